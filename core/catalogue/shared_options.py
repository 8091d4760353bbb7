"""The options that several jobs have."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .declarations import Kind, Option, Options, declare, reuse

TOLERANCE_PX = 0.5

METHOD = Option(
    "method",
    "Method",
    "How tie points are found. auto matches edge orientation, and then refines each match against a prediction "
    "from the other bands. The rest are published methods, for comparison. Their results are checked against "
    "those of auto.",
    Kind.CHOICE,
    "auto",
    ("auto", "sift", "phase", "gradient"),
    advanced=True,
)
ROUNDS = Option(
    "rounds",
    "Rounds of the phase method",
    "How many times the phase method measures local shifts and warps the image. The default is as published: 2 "
    "for a capture and 1 for a mission.",
    Kind.COUNT,
    advanced=True,
    limits=(1, 20),
)
MODEL = Option(
    "model",
    "Model",
    "The form of each band's transform. auto takes the simplest one that held-out points support. "
    "local is a homography plus a smooth field. pushbroom is a line across the track for each CCD of a scanner. "
    "rigid is a shift and a rotation.",
    Kind.CHOICE,
    "auto",
    (
        "auto",
        "shift",
        "similarity",
        "affine",
        "homography",
        "polynomial2",
        "polynomial3",
        "local",
        "pushbroom",
        "rigid",
    ),
)
MAX_SHIFT = Option(
    "max_shift",
    "Largest shift (pixels)",
    "How far the image's centre may lie from where the georeferencing, a profile or the pixel grid puts it. "
    "Nothing further off is sought, which keeps a match from locking on cloud or on the wrong row of a crop.",
    Kind.POSITIVE,
    advanced=True,
    limits=(0.001, 1e7),
)
TOLERANCE = Option(
    "tolerance",
    "Tolerance (pixels)",
    "The largest error, in the output's pixels, that is still called aligned.",
    Kind.POSITIVE,
    TOLERANCE_PX,
    limits=(1e-6, 1000),
)
MANIFEST = Option(
    "manifest",
    "Manifest",
    "A CSV that overrules the files' metadata, with the column file and any of band, wavelength_nm, time, capture, "
    "exposure_s and gain. For a flight also latitude, longitude, altitude_m, flying_height_m, yaw, pitch, roll and "
    "focal_length_px.",
    Kind.FILE_IN,
    advanced=True,
    suffix=".csv",
)
RESAMPLING = Option(
    "resampling",
    "Resampling",
    "The interpolation kernel. Pixels are resampled only once. nearest keeps the original values, and lanczos "
    "and kaiser keep the most detail. auto is kaiser for the pushbroom model, cubic for a mosaic of JPEGs, and "
    "otherwise lanczos.",
    Kind.CHOICE,
    "auto",
    ("nearest", "bilinear", "cubic", "lanczos", "kaiser", "auto"),
    advanced=True,
)

SCHEDULER = Option(
    "scheduler",
    "Dask scheduler",
    "The address of a Dask scheduler, or local to start one on this machine, with a process for each worker. "
    "By default Dask is not used.",
    Kind.TEXT,
    advanced=True,
    example="local|ADDRESS",
)


@dataclass(frozen=True)
class RenderingOptions(Options):
    """How an output image is resampled, and with how many threads and how much memory."""

    resampling: str = reuse(RESAMPLING)
    workers: int | None = declare(
        "Workers",
        "The most threads that work at once, if the memory allows. By default one for each core, up to 8.",
        Kind.COUNT,
        advanced=True,
        limits=(1, 1024),
    )
    memory: int | None = declare(
        "Memory (MB)",
        "The memory for the whole job, in MB. Less than 512 counts as 512. By default 2,000, or a sixteenth of a "
        "large machine's, and at most half of a small one's.",
        Kind.COUNT,
        advanced=True,
        limits=(1, 1e6),
    )
    strip_height: int | None = declare(
        "Strip height",
        "Render in strips of the full width and this many rows, and not in tiles. The result is the same. A "
        "mosaic is always rendered in tiles.",
        Kind.COUNT,
        advanced=True,
        limits=(1, 1e7),
    )


SEGMENTS = Option(
    "segments",
    "First column of each CCD",
    "For the pushbroom model: the first column of each CCD. By default the CCD boundaries are found from steps "
    "in the measured shifts.",
    Kind.NUMBERS,
    advanced=True,
    example="0,1500,3000",
    limits=(0, 1e7),
)
CALIBRATION = Option(
    "calibration",
    "Calibration",
    "A file that calibrate-sphere, calibrate-panel or validate saved, or the word auto to insist on the captures "
    "of a reflectance panel among the inputs.",
    Kind.FILE_IN,
    advanced=True,
    suffix=".json",
)
UNITS = Option(
    "units",
    "Units",
    "The unit of the output. auto is the best that the files allow: reflectance by a calibration, by the panels among "
    "the inputs or by a drone's light sensor, or else radiance, and kelvin for a thermal camera. In correct, auto "
    "stops at radiance unless it is given a calibration. Without a panel or a light sensor, reflectance is that at "
    "the top of the atmosphere. counts keeps the raw values.",
    Kind.CHOICE,
    "auto",
    ("auto", "radiance", "reflectance", "counts"),
    advanced=True,
)
LENS = Option(
    "lens",
    "Lens",
    "Remove this lens's distortion. Give a file that calibrate-lens saved, or the word tags to use a drone "
    "camera's own lens tags.",
    Kind.FILE_IN,
    advanced=True,
    suffix=".json",
)


@dataclass(frozen=True)
class RadiometryOptions(Options):
    """The corrections that a job applies to the pixels while it writes them."""

    calibration: Path | None = reuse(CALIBRATION)
    units: str = reuse(UNITS)
    lens: Path | None = reuse(LENS)


TIEPOINTS = Option(
    "tiepoints",
    "Tie points",
    "A GeoPackage of the tie points and their residual vectors.",
    Kind.FILE_OUT,
    suffix=".gpkg",
)
REPORT = Option(
    "report",
    "Report and solution",
    "A JSON file with each verdict and transform, which other jobs can reuse.",
    Kind.FILE_OUT,
    suffix=".json",
)
ERROR_MAP = Option(
    "error_map",
    "Error map",
    "A coarse GeoTIFF over the output. Band 1 is the worst misalignment that was measured there, in pixels. Band 2 "
    "says whether the images agree or disagree, or why nothing was measured: no texture, cloud, water or hidden.",
    Kind.FILE_OUT,
    suffix=".tif",
)
HTML = Option(
    "html",
    "Report page",
    "A web page with the verdict, the shifts, the error map, the tie points, the inputs and the settings.",
    Kind.FILE_OUT,
    suffix=".html",
)
FIGURES = Option("report", "Figures as JSON", "A JSON file with every figure.", Kind.FILE_OUT, suffix=".json")
NO_VERDICT = ("NEEDS_A_LOOK",)  # the answers of a job that places no band


def web_page(label: str) -> Option:
    return Option("output", label, "A self-contained web page.", Kind.FILE_OUT, required=True, suffix=".html")


def rasters(label: str, help_text: str, *, required: bool = True) -> Option:
    return Option("input", label, help_text, Kind.LAYER, required=required)


def geotiff(label: str) -> Option:
    return Option("output", label, "A tiled, compressed GeoTIFF.", Kind.FILE_OUT, required=True, suffix=".tif")
