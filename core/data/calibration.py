"""Radiometric and lens calibrations, and the results of the jobs that fit or apply them."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Lens
from .solution import Skipped


def radii(box: Box, centre: np.ndarray) -> np.ndarray:
    """Return each pixel's distance from `centre` (column, row), in pixels, as float32 indexed [row, column]."""
    cols, rows = (
        np.arange(p.start, p.stop, dtype=np.float32) - np.float32(c) for p, c in zip(box.slices[::-1], centre)
    )
    return np.sqrt(cols[None] ** 2 + rows[:, None] ** 2)


def polynomial(factors: np.ndarray | list[float], x: np.ndarray) -> np.ndarray:
    """Evaluate a polynomial whose `factors` are listed by rising power. The result keeps the data type of x."""
    total = np.zeros_like(x)
    for factor in np.asarray(factors, float)[::-1].tolist():
        total *= x
        total += factor
    return total


@dataclass(frozen=True, eq=False)
class Falloff:
    """The factor that removes vignetting: a polynomial in the distance from `centre`, or one value for each pixel."""

    model: str  # linear, radial or flat
    centre: np.ndarray  # column, row
    factors: np.ndarray  # by rising power of the distance in pixels
    flat: np.ndarray | None = None  # the factor for each pixel; if it is given, the polynomial is not used

    def on(self, box: Box) -> np.ndarray:
        """Return the factor for each pixel of a box."""
        return polynomial(self.factors, radii(box, self.centre)) if self.flat is None else self.flat[box.slices]


@dataclass(frozen=True)
class GainLaw:
    """The calibration constant C as a function of the gain g.

    The form "linear" is a + b g, "decibel" is 10^(a + b g), and "inverse" is 1 / (a + b g).
    """

    form: str  # linear, decibel or inverse
    a: float
    b: float
    gains: tuple[float, ...]  # those at which the constant was measured

    def constant(self, gain: float) -> float:
        value = self.a + self.b * gain
        if self.form == "decibel":
            return float(10.0 ** min(value, 99))  # an absurd gain must not overflow
        if self.form == "inverse":
            return 1 / value if value else 0.0
        return value


@dataclass(frozen=True, eq=False)
class SphereBand:
    """One band's calibration from an integrating sphere.

    radiance = s (1 + nonlinearity x s) / exposure x constant x filter_factor x falloff, where s = counts - dark.
    """

    name: str
    wavelength_nm: float
    size: tuple[int, int]  # width, height
    dark: np.ndarray  # a row for each gain: the gain, the offset in counts, and the dark current in counts per second
    dark_pattern: np.ndarray | None  # each pixel's departure from the dark level, in counts
    bad_pixels: np.ndarray  # a column and a row for each
    saturation: float | None  # in counts
    nonlinearity: float
    law: GainLaw
    filter_factor: float
    falloff: Falloff
    k1: float  # of the published fall-off k1 r + k2, whichever model was chosen
    k2: float

    def dark_level(self, exposure_s: float, gain: float) -> float:
        """Return the dark level in counts. Between the two nearest gains, it is linear in the amplification 1 / C."""
        levels = self.dark[:, 1] + self.dark[:, 2] * exposure_s
        nearest = np.argsort(np.abs(self.dark[:, 0] - gain))[:2]
        wanted = 1 / self.law.constant(gain)
        first, second = (1 / self.law.constant(float(self.dark[row, 0])) for row in nearest[[0, -1]])
        share = (wanted - first) / (second - first) if second != first else 0
        return float(levels[nearest[0]] + share * (levels[nearest[-1]] - levels[nearest[0]]))


@dataclass(frozen=True)
class LineBand:
    """One band's empirical line: result = gain x value + offset. The value is what the earlier steps give."""

    name: str
    wavelength_nm: float | None
    gain: float
    offset: float


@dataclass(frozen=True)
class PanelLine(LineBand):
    """The line of one band of one panel capture, with the light in which that was taken."""

    capture: str = ""
    time: datetime | None = None
    irradiance: float | None = None  # by the drone's light sensor
    camera: str = ""  # its serial number


@dataclass(frozen=True, eq=False)
class Calibration:
    """The content of a calibration file. It has either `spheres` or `lines`."""

    unit: str  # of its result
    spheres: tuple[SphereBand, ...] = ()
    lines: tuple[LineBand, ...] = ()  # a panel calibration has one for each band of each capture
    basis: str = ""  # the unit of the values that its lines apply to; empty for counts
    step: str = "line"  # the name under which its lines are recorded: panel or line
    after_panel: bool = False  # whether its lines apply to reflectance that came from a panel


@dataclass(frozen=True, eq=False)
class SphereEvidence:
    """How well a sphere calibration fits its own frames. The RMS errors are against the sphere's radiance."""

    frames: int
    held_out: dict[str, float]  # each fall-off model's RMS relative error, on frames that it was not fitted to
    rmse_before: float  # of the raw counts, which is how the Diwata-1 study reports it
    rmse_scaled: float  # after every step except the fall-off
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
    """One band of a panel calibration: the known reflectance, the measured radiance, and the line between them."""

    line: PanelLine
    reflectance: float
    radiance: float
    variation: float  # the standard deviation inside the outline, over the mean
    doubt: str
    corners: tuple[tuple[float, ...], ...] = ()  # of the measured area, as columns and rows, if it was found unaided


@dataclass(frozen=True)
class PanelResult:
    """What `calibrate_panel` returns."""

    output: Path
    report: Path | None
    bands: tuple[PanelBand, ...]
    skipped: tuple[Skipped, ...] = ()

    @property
    def needs_a_look(self) -> bool:
        return any(band.doubt for band in self.bands) or any(entry.needs_a_look for entry in self.skipped)


@dataclass(frozen=True)
class CorrectedBand:
    """What `correct` did to one band."""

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
    warnings: tuple[str, ...] = ()  # about values that cannot be true

    @property
    def needs_a_look(self) -> bool:
        return bool(self.warnings) or any(entry.needs_a_look for entry in self.skipped)


@dataclass(frozen=True, eq=False)
class ValidatedBand:
    """One band of the image compared with field spectra. A figure is None if there are too few points for it."""

    name: str
    wavelength_nm: float | None
    points: int
    r_squared: float | None
    rmse: float | None
    bias: float | None
    deviation: float | None
    line: LineBand | None
    line_rmse: float | None  # leave-one-out: each point is predicted by the line through the others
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
    skipped: tuple[Skipped, ...] = ()

    @property
    def needs_a_look(self) -> bool:
        return bool(self.notes)
