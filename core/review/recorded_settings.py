"""The settings that a result recorded, as far as fitting and rendering it again needs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.mosaic_result import MosaicResult
from ..data.quantities import COUNTS
from ..data.solution import StackResult


@dataclass(frozen=True)
class RecordedSettings:
    """The fields are named as the keys of a result's `settings`. A job without such an option leaves the default."""

    tolerance: float = TOLERANCE_PX
    band_tolerance: float | None = None  # of a camera mosaic that took the defaults, which differ
    method: str = "auto"
    model: str = "auto"
    write: str = "auto"
    seeds_only: bool = False
    grid: str = "auto"
    left_out: Sequence[int] = ()  # the shots of a mosaic, counted from 1
    manifest: Path | None = None
    calibration: Path | None = None
    units: str = "auto"
    lens: Path | None = None
    mask: Path | None = None
    gcps: Path | None = None
    dem: Path | None = None

    @classmethod
    def of(cls, result: StackResult | MosaicResult) -> RecordedSettings:
        return cls(**{each.name: result.settings[each.name] for each in fields(cls) if each.name in result.settings})

    @property
    def given_tolerance(self) -> float | None:
        return None if self.band_tolerance else self.tolerance

    @property
    def calibration_manifest(self) -> Path | None:
        """The manifest, if calibrating may need its exposures and gains. The result has the names and times itself."""
        is_at_hand = self.units != COUNTS and self.manifest and self.manifest.exists()
        return self.manifest if self.calibration or is_at_hand else None
