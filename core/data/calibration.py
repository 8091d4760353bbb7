"""What turns a sensor's counts into radiance or reflectance, and what the jobs that find or use it return."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Lens
from .solution import Skipped

# In the order in which they are applied.
SENSOR_STEPS = ("dark", "bad-pixels", "constant", "filter", "falloff", "field-of-view")
STEPS = (*SENSOR_STEPS, "sun", "reflectance", "panel", "line", "terrain", "lens")
ALIGNMENT = "alignment"  # recorded with them, for a band that no longer lies on its sensor's pixels
RADIANCE_UNITS = {
    "W/m2/sr/nm": 1.0,
    "W/m2/sr/um": 1e-3,
    "mW/m2/sr/nm": 1e-3,
    "uW/cm2/sr/nm": 1e-2,
    "pW/m2/sr/nm": 1e-12,
}
RADIANCE, RELATIVE_RADIANCE, REFLECTANCE = "W/m2/sr/nm", "relative radiance", "reflectance"


def radii(box: Box, centre: np.ndarray) -> np.ndarray:
    cols, rows = (
        np.arange(p.start, p.stop, dtype=np.float32) - np.float32(c) for p, c in zip(box.slices[::-1], centre)
    )
    return np.sqrt(cols[None] ** 2 + rows[:, None] ** 2)


def polynomial(factors: np.ndarray | list[float], x: np.ndarray) -> np.ndarray:
    """By rising power, in the type of x."""
    total = np.zeros_like(x)
    for factor in np.asarray(factors, float)[::-1].tolist():
        total *= x
        total += factor
    return total


@dataclass(frozen=True, eq=False)
class Falloff:
    """What each pixel is multiplied by: a polynomial in its distance from `centre`, or a picture."""

    model: str  # linear, radial or flat
    centre: np.ndarray
    factors: np.ndarray
    flat: np.ndarray | None = None

    def on(self, box: Box) -> np.ndarray:
        return polynomial(self.factors, radii(box, self.centre)) if self.flat is None else self.flat[box.slices]


@dataclass(frozen=True)
class GainLaw:
    """The calibration constant against the gain g: a + b g, 10^(a + b g), or 1 / (a + b g)."""

    form: str  # linear, decibel or inverse
    a: float
    b: float
    gains: tuple[float, ...]  # that were measured

    def constant(self, gain: float) -> float:
        value = self.a + self.b * gain
        return {"linear": value, "decibel": 10.0 ** min(value, 99), "inverse": 1 / value if value else 0.0}[self.form]


@dataclass(frozen=True, eq=False)
class SphereBand:
    """radiance = s (1 + nonlinearity s) / exposure x constant x filter_factor x falloff, where s = counts - dark."""

    name: str
    wavelength_nm: float
    size: tuple[int, int]
    dark: np.ndarray  # a row for each gain: the gain, the offset, and the counts a second
    dark_pattern: np.ndarray | None
    bad_pixels: np.ndarray
    saturation: float | None
    nonlinearity: float
    law: GainLaw
    filter_factor: float
    falloff: Falloff
    k1: float  # of the published fall-off k1 r + k2, whichever model was chosen
    k2: float

    def dark_level(self, exposure_s: float, gain: float) -> float:
        """Between two gains it is taken to follow the amplification."""
        levels = self.dark[:, 1] + self.dark[:, 2] * exposure_s
        nearest = np.argsort(np.abs(self.dark[:, 0] - gain))[:2]
        wanted, *known = (1 / self.law.constant(each) for each in (gain, *self.dark[nearest, 0].tolist()))
        share = (wanted - known[0]) / (known[-1] - known[0]) if known[-1] != known[0] else 0
        return float(levels[nearest[0]] + share * (levels[nearest[-1]] - levels[nearest[0]]))


@dataclass(frozen=True)
class LineBand:
    """value = gain x (what the other steps give) + offset."""

    name: str
    wavelength_nm: float | None
    gain: float
    offset: float


@dataclass(frozen=True, eq=False)
class Calibration:
    unit: str  # of its result
    spheres: tuple[SphereBand, ...] = ()
    lines: tuple[LineBand, ...] = ()
    basis: str = ""  # the unit that its lines start from
    step: str = "line"  # that its lines are recorded as: panel or line
    after_panel: bool = False  # whether they start from what a panel gave


@dataclass(frozen=True, eq=False)
class SphereEvidence:
    frames: int
    held_out: dict[str, float]  # each fall-off model's RMS relative error, on frames that it never saw
    rmse_before: float  # as published: the counts themselves against the sphere's radiance
    rmse_scaled: float  # with the dark offset and the constant alone
    rmse_after: float
    profile: np.ndarray  # rows of a radius, and the measured and the modelled brightness there
    linearity: np.ndarray  # rows of a frame's mean counts, and its relative error without and with the nonlinearity


@dataclass(frozen=True, eq=False)
class SphereResult:
    """What `calibrate_sphere` returns."""

    output: Path
    report: Path | None
    html: Path | None
    calibration: Calibration
    evidence: tuple[SphereEvidence, ...]
    skipped: tuple[Skipped, ...]

    @property
    def needs_a_look(self) -> bool:
        return any(entry.needs_a_look for entry in self.skipped)


@dataclass(frozen=True, eq=False)
class LensResult:
    """What `calibrate_lens` returns."""

    output: Path
    report: Path | None
    lens: Lens
    size: tuple[int, int]
    rms_px: float
    focal_sigma_px: float
    pictures: dict[Path, float]  # each one's RMS error
    skipped: tuple[Skipped, ...]
    doubt: str

    @property
    def needs_a_look(self) -> bool:
        return bool(self.doubt) or any(entry.needs_a_look for entry in self.skipped)


@dataclass(frozen=True)
class PanelBand:
    line: LineBand
    reflectance: float
    radiance: float
    variation: float  # the standard deviation inside the outline, over the mean
    doubt: str


@dataclass(frozen=True)
class PanelResult:
    """What `calibrate_panel` returns."""

    output: Path
    report: Path | None
    bands: tuple[PanelBand, ...]

    @property
    def needs_a_look(self) -> bool:
        return any(band.doubt for band in self.bands)


@dataclass(frozen=True)
class CorrectedBand:
    name: str
    wavelength_nm: float | None
    unit: str
    steps: tuple[str, ...]
    saturated_pixels: int
    figures: dict[str, float]  # what the steps used, such as the sun's elevation


@dataclass(frozen=True)
class CorrectResult:
    """What `correct` returns."""

    output: Path
    report: Path | None
    grid: Grid
    bands: tuple[CorrectedBand, ...]
    notes: tuple[str, ...]
    skipped: tuple[Skipped, ...]

    @property
    def needs_a_look(self) -> bool:
        return any(entry.needs_a_look for entry in self.skipped)


@dataclass(frozen=True, eq=False)
class ValidatedBand:
    """The image against the field. A figure is None where the points are too few for it."""

    name: str
    wavelength_nm: float | None
    points: int
    r_squared: float | None
    rmse: float | None
    bias: float | None
    deviation: float | None
    line: LineBand | None
    line_rmse: float | None  # at each point, by the line through the others
    image: np.ndarray  # for each point; NaN where there is none
    field: np.ndarray


@dataclass(frozen=True, eq=False)
class ValidateResult:
    """What `validate` returns."""

    output: Path
    report: Path | None
    correction: Path | None
    unit: str
    points: tuple[str, ...]
    bands: tuple[ValidatedBand, ...]
    notes: tuple[str, ...]

    @property
    def needs_a_look(self) -> bool:
        return bool(self.notes)
