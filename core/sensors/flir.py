"""FLIR's radiometric JPEGs, which DJI's Zenmuse XT and XT2 write too.

Beside a picture for display, they hold the detector's counts S and the constants of its Planck curve:

    T = B / ln(R1 / (R2 (S + O)) + F)

T is the brightness temperature in kelvin: that of a black body which would give the same signal. The emissivity, the
distance and the air's temperature in the file are what someone typed into the camera, mostly its defaults, and are not
applied.

Source: FLIR's radiometric model, with the constants as GDAL's JPEG driver names them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .tag_text import first_number

BAND_NAME, WAVELENGTH_NM = "LWIR", 10_500.0  # an uncooled detector sees from 7.5 to 13.5 µm


@dataclass(frozen=True)
class PlanckCurve:
    r1: float
    r2: float
    b: float
    f: float
    o: float

    @classmethod
    def of(cls, items: Mapping[str, str]) -> PlanckCurve | None:
        """Read the metadata domain FLIR. Return None for a camera that was not calibrated."""
        r1, r2, b, f, o = (first_number(items.get(f"Planck{name}")) or 0.0 for name in ("R1", "R2", "B", "F", "O"))
        return cls(r1, r2, b, f, o) if min(r1, r2, b) > 0 else None

    def kelvin(self, counts: np.ndarray) -> np.ndarray:
        """Return NaN for counts that no temperature gives."""
        with np.errstate(divide="ignore", invalid="ignore"):
            kelvin = self.b / np.log(self.r1 / self.r2 / (counts + self.o) + self.f)
        return np.asarray(np.where((counts + self.o > 0) & (kelvin > 0), kelvin, np.nan))
