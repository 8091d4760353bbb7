"""The jobs that find a calibration, apply one, or check its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ..data.calibration import RADIANCE, RADIANCE_UNITS, STEPS
from .declarations import Job, Kind, Option, Options, declare, reuse
from .shared_options import (
    CALIBRATION,
    FIGURES,
    LENS,
    MANIFEST,
    NO_VERDICT,
    UNITS,
    RenderingOptions,
    geotiff,
    rasters,
    web_page,
)
from .stack_options import REFERENCE

WAVELENGTH = Option(
    "wavelength",
    "Wavelengths (nm)",
    "One for each band, if the files do not give them.",
    Kind.NUMBERS,
    advanced=True,
    example="NM,...",
)


def _saved(label: str) -> Option:
    return Option(
        "output", label, "A JSON file, for correct, align and mosaic.", Kind.FILE_OUT, required=True, suffix=".json"
    )


@dataclass(frozen=True)
class CalibrateSphereOptions(Options):
    radiance_unit: str = declare(
        "Unit of the radiance", "That of the manifest.", Kind.CHOICE, RADIANCE, tuple(RADIANCE_UNITS)
    )
    falloff: str = declare(
        "Fall-off model",
        "linear is the published k1 r + k2. radial is of fourth order, with a free centre. flat has a factor for "
        "each pixel. auto takes the simplest that held-out frames support.",
        Kind.CHOICE,
        "auto",
        ("auto", "linear", "radial", "flat"),
    )
    transmittance: Path | None = declare(
        "Filter transmittance",
        "A CSV with wavelength_nm and transmittance, and band_nm if each band has a curve of its own.",
        Kind.FILE_IN,
        suffix=".csv",
    )
    bandwidth: float = declare(
        "Bandwidth (nm)", "Of each band, where all share one curve.", Kind.POSITIVE, 10.0, advanced=True
    )
    html: Path | None = declare(
        "Report page", "A web page with the radial profiles, linearity and RMSE.", Kind.FILE_OUT, suffix=".html"
    )
    report: Path | None = reuse(FIGURES)


CALIBRATE_SPHERE = Job(
    "calibrate-sphere",
    "calibratesphere",
    "Calibrate from an integrating sphere",
    "Fit each band's dark offset, calibration constant, filter factor, lens fall-off and bad pixels.",
    "Saturated frames are left out. With three or more gains, the data choose how the constant follows the gain.",
    Option(
        "input",
        "Manifest of frames",
        "A CSV with the columns file, wavelength_nm, exposure_s, gain and radiance. Radiance 0 marks a dark frame.",
        Kind.FILE_IN,
        required=True,
        suffix=".csv",
    ),
    _saved("Calibration"),
    CalibrateSphereOptions,
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class CalibrateLensOptions(Options):
    pattern: str = declare(
        "Inner corners", "Across and down, one less than the squares.", Kind.TEXT, required=True, example="9x6"
    )
    report: Path | None = reuse(FIGURES)


CALIBRATE_LENS = Job(
    "calibrate-lens",
    "calibratelens",
    "Calibrate a lens",
    "Find a lens's focal length, centre and distortion from pictures of a chessboard, by Zhang's method.",
    "Take ten or more, with the board tilted differently and near every corner. Those that cannot be used are named.",
    rasters("Chessboard pictures", "Pictures of one flat board through one lens: files, or a folder."),
    _saved("Lens"),
    CalibrateLensOptions,
    takes_folder=True,
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class CalibratePanelOptions(Options):
    reflectance: str = declare(
        "Panel's reflectance",
        "From 0 to 1: one for all bands, one for each in their order, or by name, as in blue=0.67,nir=0.61.",
        Kind.TEXT,
        required=True,
        example="0.67,0.69,...",
    )
    box: tuple[float, ...] | None = declare(
        "Panel's box", "The pixels just inside the panel.", Kind.NUMBERS, example="LEFT,TOP,RIGHT,BOTTOM", count=4
    )
    outline: Path | None = declare("Or its outline", "A polygon just inside the panel.", Kind.LAYER)
    reference: str | None = reuse(
        REFERENCE, label="Drawn on the band", help="The band that the box or outline lies on. By default the first."
    )
    manifest: Path | None = reuse(MANIFEST)
    report: Path | None = reuse(FIGURES)


CALIBRATE_PANEL = Job(
    "calibrate-panel",
    "calibratepanel",
    "Calibrate from a panel",
    "Turn a capture of a reflectance panel into a calibration for the whole flight.",
    "Outline the panel on one band. The other lenses see it elsewhere, and are aligned to find it.",
    rasters("Bands of the panel capture", "A drone camera's raw bands, or a stack in radiance."),
    _saved("Calibration"),
    CalibratePanelOptions,
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class CorrectOptions(Options):
    calibration: Path | None = reuse(CALIBRATION, advanced=False)
    units: str = reuse(UNITS, advanced=False)
    lens: Path | None = reuse(LENS, advanced=False)
    sun: bool = declare(
        "Divide by the sun's height", "Divide by the cosine of its zenith angle. Reflectance does so anyway.", Kind.FLAG
    )
    dem: Path | None = declare("DEM", "Heights in metres, in any CRS, to correct the terrain's shading.", Kind.RASTER)
    terrain: str = declare(
        "Terrain method",
        "c is the C-correction, fitted to each band. cosine overcorrects dim slopes.",
        Kind.CHOICE,
        "c",
        ("c", "cosine"),
        advanced=True,
    )
    wavelength: tuple[float, ...] | None = reuse(WAVELENGTH)
    exposure: tuple[float, ...] | None = declare(
        "Exposure (s)", "In seconds: one for all bands, or one for each.", Kind.NUMBERS, advanced=True, example="S,..."
    )
    gain: tuple[float, ...] | None = declare(
        "Gain",
        "As in the calibration: one for all bands, or one for each.",
        Kind.NUMBERS,
        advanced=True,
        example="GAIN,...",
    )
    time: str | None = declare(
        "Time", "When it was taken. Without a zone it is UTC.", Kind.TEXT, advanced=True, example="2020-05-06T05:47:40"
    )
    place: tuple[float, ...] | None = declare(
        "Place",
        "In degrees, for a frame without georeferencing or GPS.",
        Kind.NUMBERS,
        advanced=True,
        example="LAT,LON",
        count=2,
    )
    sun_elevation: float | None = declare(
        "Sun's elevation", "In degrees, instead of what time and place give.", Kind.NUMBER, advanced=True
    )
    sun_azimuth: float | None = declare(
        "Sun's azimuth", "In degrees clockwise from north, with its elevation.", Kind.NUMBER, advanced=True
    )
    solar_irradiance: tuple[float, ...] | None = declare(
        "Solar irradiance",
        "Each band's, above the air at 1 AU, in W/m2/nm. By default from a standard spectrum.",
        Kind.NUMBERS,
        advanced=True,
        example="E,...",
    )
    field_of_view: float | None = declare(
        "Field of view",
        "In degrees from corner to corner. Pixels are divided by the cosine of their angle off the axis.",
        Kind.POSITIVE,
        advanced=True,
    )
    input_unit: str = declare(
        "Unit of the input",
        "For radiance whose file does not say so.",
        Kind.CHOICE,
        "auto",
        ("auto", *RADIANCE_UNITS),
        advanced=True,
    )
    skip: str | None = declare(
        "Steps to leave out", f"With commas, of: {', '.join(STEPS)}.", Kind.TEXT, advanced=True, example="STEPS"
    )
    keep_saturated: bool = declare(
        "Keep saturated pixels", "By default they become nodata, as their light is not known.", Kind.FLAG, advanced=True
    )
    manifest: Path | None = reuse(MANIFEST)
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    report: Path | None = reuse(FIGURES)


CORRECT = Job(
    "correct",
    "correct",
    "Correct to radiance or reflectance",
    "Turn counts into radiance or reflectance, and remove the lens, the sun's angle and the terrain.",
    "MicaSense, Sequoia and DJI frames need no calibration file. The output is float32, and records its unit and the "
    "steps applied, so that none is applied twice. Bands stay where they lie: align and mosaic calibrate too.",
    rasters("Bands", "One frame, one multi-band file, or the bands of one capture."),
    geotiff("Corrected image"),
    CorrectOptions,
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class ValidateOptions(Options):
    spectra: Path = declare(
        "Field spectra",
        "A point layer, or a CSV with x and y, lon and lat, or col and row. It has a column for each wavelength, "
        "or the columns wavelength_nm and value.",
        Kind.POINTS,
        required=True,
    )
    window: int = declare("Window (pixels)", "The side of the square that is averaged at each point.", Kind.COUNT, 1)
    bandwidth: float | None = declare(
        "Bandwidth (nm)", "At half height. By default each band's own, or else 10.", Kind.POSITIVE, advanced=True
    )
    wavelength: tuple[float, ...] | None = reuse(WAVELENGTH)
    manifest: Path | None = reuse(MANIFEST)
    save_correction: Path | None = declare(
        "Empirical line", "A calibration that takes this image to the field's values.", Kind.FILE_OUT, suffix=".json"
    )
    report: Path | None = reuse(FIGURES)


VALIDATE = Job(
    "validate",
    "validatespectra",
    "Validate against field spectra",
    "Compare an image with spectra measured on the ground, and fit an empirical line.",
    "Each spectrum is resampled to the image's bands. For each band the page gives R², RMSE, bias and deviation.",
    rasters("Image", "A calibrated image with wavelengths: one file, or its bands."),
    web_page("Report page"),
    ValidateOptions,
    answers=NO_VERDICT,
)
