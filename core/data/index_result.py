"""What `index` returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..geometry.grid import Grid
from .solution import Skipped


@dataclass(frozen=True)
class IndexInput:
    """The band that stood for one colour of an index."""

    colour: str
    name: str
    wavelength_nm: float | None
    file: Path
    file_band: int

    def __str__(self) -> str:
        has_wavelength = self.wavelength_nm and not self.name.endswith("nm")
        return (self.name if self.name == self.colour else f"{self.colour}: {self.name}") + (
            f" ({self.wavelength_nm:g} nm)" if has_wavelength else ""
        )


@dataclass(frozen=True)
class IndexBand:
    name: str
    inputs: tuple[IndexInput, ...]
    limits: tuple[float, float] | None = None  # of most values of a user's own formula, which has no usual range


@dataclass(frozen=True)
class IndexResult:
    """The indices that were written, in the order of the output's bands."""

    output: Path
    report: Path | None
    grid: Grid
    bands: tuple[IndexBand, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    skipped: tuple[Skipped, ...]

    @property
    def needs_a_look(self) -> bool:
        return bool(self.warnings) or any(entry.needs_a_look for entry in self.skipped)
