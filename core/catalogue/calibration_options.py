"""The jobs that find a calibration, apply one, or check its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ..data.quantities import RADIANCE, RADIANCE_UNITS, STEPS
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
    "The centre wavelength of each band, in nm, if the files do not give them.",
    Kind.NUMBERS,
    advanced=True,
    example="NM,...",
    limits=(0.001, 1e6),
)


def _saved(label: str) -> Option:
    return Option(
        "output", label, "A JSON file, for correct, align and mosaic.", Kind.FILE_OUT, required=True, suffix=".json"
    )


@dataclass(frozen=True)
class CalibrateSphereOptions(Options):
    radiance_unit: str = declare(
        "Unit of the radiance",
        "The unit of the manifest's radiance column.",
        Kind.CHOICE,
        RADIANCE,
        tuple(RADIANCE_UNITS),
    )
    falloff: str = declare(
        "Fall-off model",
        "How brightness falls off towards the corners. linear is the published model, k1 r + k2. radial is a "
        "polynomial of fourth order with a free centre. flat has a factor for each pixel. auto takes the simplest "
        "model that held-out frames support.",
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
        "Bandwidth (nm)",
        "The width of each band, in nm. It is used when all bands share one transmittance curve.",
        Kind.POSITIVE,
        10.0,
        advanced=True,
        limits=(0.01, 10000),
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
    "Saturated frames are left out. With frames at three or more gains, the data decide how the calibration "
    "constant depends on the gain.",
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
    group="Calibrate",
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class CalibrateLensOptions(Options):
    pattern: str = declare(
        "Inner corners",
        "The number of the board's inner corners across and down. Each is one less than the number of squares.",
        Kind.TEXT,
        required=True,
        example="9x6",
    )
    report: Path | None = reuse(FIGURES)


CALIBRATE_LENS = Job(
    "calibrate-lens",
    "calibratelens",
    "Calibrate a lens",
    "Find a lens's focal length, centre and distortion from pictures of a chessboard, by Zhang's method.",
    "Take ten or more pictures, with the board tilted in different ways and near every corner of the frame. "
    "Pictures that cannot be used are listed.",
    rasters("Chessboard pictures", "Pictures of one flat board through one lens: files, or a folder."),
    _saved("Lens"),
    CalibrateLensOptions,
    group="Calibrate",
    takes_folder=True,
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class CalibratePanelOptions(Options):
    reflectance: str | None = declare(
        "Panel's reflectance",
        "The panel's reflectance, from 0 to 1. Give one value for all bands, one for each band in order, or values "
        "by name, as in blue=0.67,nir=0.61. By default it is read from the capture's tags.",
        Kind.TEXT,
        example="0.67,0.69,...",
    )
    box: tuple[float, ...] | None = declare(
        "Panel's box",
        "A rectangle just inside the panel, in pixels, if the panel is not found unaided.",
        Kind.NUMBERS,
        example="LEFT,TOP,RIGHT,BOTTOM",
        count=4,
        limits=(-1e7, 1e7),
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
    "Turn the captures of a reflectance panel into a calibration for the whole flight.",
    "The panel is found from the capture's tags, or else beside its QR code. Any other panel must be outlined on one "
    "band. The other lenses see it at other positions, so their bands are then aligned to find it.",
    rasters("Bands of the panel capture", "A drone camera's raw bands or its whole flight, or a stack in radiance."),
    _saved("Calibration"),
    CalibratePanelOptions,
    group="Calibrate",
    answers=NO_VERDICT,
)


@dataclass(frozen=True)
class CorrectOptions(Options):
    calibration: Path | None = reuse(CALIBRATION, advanced=False)
    units: str = reuse(UNITS, advanced=False)
    lens: Path | None = reuse(LENS, advanced=False)
    sun: bool = declare(
        "Divide by the sun's height",
        "Divide by the cosine of the sun's zenith angle. A conversion to reflectance includes this step.",
        Kind.FLAG,
    )
    dem: Path | None = declare(
        "DEM",
        "Heights in any CRS, to correct the terrain's shading. They are in metres, unless the file gives another unit.",
        Kind.RASTER,
    )
    terrain: str = declare(
        "Terrain method",
        "How the terrain's shading is removed. c is the C-correction, fitted to each band. cosine is the cosine "
        "correction, which makes dimly lit slopes too bright.",
        Kind.CHOICE,
        "c",
        ("c", "cosine"),
        advanced=True,
    )
    wavelength: tuple[float, ...] | None = reuse(WAVELENGTH)
    exposure: tuple[float, ...] | None = declare(
        "Exposure (s)",
        "The exposure time in seconds: one for all bands, or one for each.",
        Kind.NUMBERS,
        advanced=True,
        example="S,...",
        limits=(1e-9, 100000),
    )
    gain: tuple[float, ...] | None = declare(
        "Gain",
        "The sensor's gain, in the unit that the calibration used: one for all bands, or one for each.",
        Kind.NUMBERS,
        advanced=True,
        example="GAIN,...",
        limits=(-1000, 1e6),
    )
    time: str | None = declare(
        "Time",
        "When the image was taken. A time without a zone is UTC.",
        Kind.TEXT,
        advanced=True,
        example="2020-05-06T05:47:40",
    )
    place: tuple[float, ...] | None = declare(
        "Place",
        "The latitude and longitude in degrees, for a frame without georeferencing or a GPS tag.",
        Kind.NUMBERS,
        advanced=True,
        example="LAT,LON",
        count=2,
        limits=(-360, 360),
    )
    sun_elevation: float | None = declare(
        "Sun's elevation",
        "The sun's elevation in degrees. It replaces the value computed from the time and place.",
        Kind.NUMBER,
        advanced=True,
        limits=(-90, 90),
    )
    sun_azimuth: float | None = declare(
        "Sun's azimuth",
        "The sun's azimuth in degrees, clockwise from north. It is used only together with the sun's elevation.",
        Kind.NUMBER,
        advanced=True,
        limits=(-360, 360),
    )
    solar_irradiance: tuple[float, ...] | None = declare(
        "Solar irradiance",
        "Each band's solar irradiance at the top of the atmosphere and at 1 AU, in W/m2/nm. By default it comes "
        "from a standard spectrum.",
        Kind.NUMBERS,
        advanced=True,
        example="E,...",
        limits=(1e-6, 10000),
    )
    field_of_view: float | None = declare(
        "Field of view",
        "The camera's field of view from corner to corner, in degrees. Each pixel is divided by the cosine of its "
        "angle from the optical axis.",
        Kind.POSITIVE,
        advanced=True,
        limits=(0.01, 360),
    )
    input_unit: str = declare(
        "Unit of the input",
        "The unit of an input that is radiance already, if its file does not give it.",
        Kind.CHOICE,
        "auto",
        ("auto", *RADIANCE_UNITS),
        advanced=True,
    )
    skip: str | None = declare(
        "Steps to leave out",
        f"The correction steps to leave out, with commas. The steps are: {', '.join(STEPS)}.",
        Kind.TEXT,
        advanced=True,
        example="STEPS",
    )
    keep_saturated: bool = declare(
        "Keep saturated pixels",
        "Keep the values of saturated pixels. By default they become nodata, because their true radiance is not known.",
        Kind.FLAG,
        advanced=True,
    )
    manifest: Path | None = reuse(MANIFEST)
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    report: Path | None = reuse(FIGURES)


CORRECT = Job(
    "correct",
    "correct",
    "Correct to radiance or reflectance",
    "Turn counts into radiance or reflectance, and remove the lens, the sun's angle and the terrain.",
    "MicaSense, Sequoia and DJI frames need no calibration file. The output is float32. It records its unit and "
    "the steps that were applied, so that none is applied twice. This job does not align the bands: to do both, "
    "give the calibration to align or mosaic.",
    rasters("Bands", "One frame, one multi-band file, or the bands of one capture."),
    geotiff("Corrected image"),
    CorrectOptions,
    group="Calibrate",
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
    window: int = declare(
        "Window (pixels)", "The side of the square that is averaged at each point.", Kind.COUNT, 1, limits=(1, 1001)
    )
    bandwidth: float | None = declare(
        "Bandwidth (nm)",
        "The bands' full width at half maximum, in nm. By default each band's own, or else 10.",
        Kind.POSITIVE,
        advanced=True,
        limits=(0.01, 10000),
    )
    wavelength: tuple[float, ...] | None = reuse(WAVELENGTH)
    manifest: Path | None = reuse(MANIFEST)
    save_correction: Path | None = declare(
        "Empirical line",
        "A calibration file with the empirical line that converts this image's values to the field's.",
        Kind.FILE_OUT,
        suffix=".json",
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
    group="Measure",
    answers=NO_VERDICT,
)
