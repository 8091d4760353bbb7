"""The jobs that measure images and write a page about them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .declarations import Job, Kind, Options, declare, reuse
from .shared_options import FIGURES, MANIFEST, METHOD, NO_VERDICT, SEGMENTS, TOLERANCE, rasters, web_page
from .stack_options import REFERENCE


@dataclass(frozen=True)
class ReportOptions(Options):
    reference: str | None = reuse(
        REFERENCE, help="The band that the others are measured against. By default the first."
    )
    tolerance: float = reuse(TOLERANCE, help="The largest RMSE between two bands, in pixels, that passes.")
    sensor: str = declare(
        "Sensor",
        "A known sensor, which supplies the pixel pitch, ground pixel and altitude. auto takes them from the files' "
        "names, tags and georeferencing.",
        Kind.CHOICE,
        "auto",
        ("auto", "diwata-2-hpt", "diwata-2-smi", "micasense-rededge", "parrot-sequoia", "dji-p4m"),
    )
    pixel_pitch: float | None = declare(
        "Pixel pitch (µm)", "A pixel's size on the sensor, in micrometres.", Kind.POSITIVE, limits=(0.1, 1000)
    )
    gsd: float | None = declare(
        "Ground pixel (m)", "A pixel's size on the ground, in metres.", Kind.POSITIVE, limits=(1e-6, 1e6)
    )
    altitude: float | None = declare(
        "Orbit altitude (km)",
        "A satellite's altitude in kilometres. With the ground pixel it gives the delay between exposures.",
        Kind.POSITIVE,
        advanced=True,
        limits=(0.001, 1e6),
    )
    delay: float | None = declare(
        "Known delay (ms)",
        "The time from one band's exposure to the next, in milliseconds. Its effect is removed in place of the "
        "estimated delay's.",
        Kind.POSITIVE,
        advanced=True,
        limits=(0.001, 1e7),
    )
    method: str = reuse(METHOD)
    model: str = declare(
        "Model",
        "The model that is fitted to each band. pushbroom measures each CCD of a scanner separately.",
        Kind.CHOICE,
        "auto",
        ("auto", "pushbroom"),
        advanced=True,
    )
    segments: tuple[float, ...] | None = reuse(SEGMENTS)
    manifest: Path | None = reuse(MANIFEST)
    csv: Path | None = declare(
        "Table", "A CSV of every figure of every band and capture.", Kind.FILE_OUT, suffix=".csv"
    )
    footprints: Path | None = declare(
        "Band footprints",
        "A GeoPackage of each band's mean outline, and of the area common to all.",
        Kind.FILE_OUT,
        suffix=".gpkg",
    )
    save_profile: Path | None = declare(
        "Sensor profile",
        "A sensor profile: the bands' mean geometry with its uncertainty. It serves as the solution of apply and as "
        "the profile of align. It is not saved if the captures disagree.",
        Kind.FILE_OUT,
        suffix=".json",
    )
    report: Path | None = reuse(FIGURES)


MISALIGNMENT = Job(
    "report",
    "misalignmentreport",
    "Misalignment report",
    "Measure how the bands of a sensor lie against each other, in one capture or over years.",
    "Files are grouped into captures by capture id, time or name. A capture or band that cannot be measured "
    "reliably is listed, and left out of the statistics. The report says whether the unaligned bands lie within "
    "the tolerance, and whether the misalignment has a trend over time.",
    rasters("Captures", "Raw bands or stacks of one sensor: files, or a folder with any folders below it."),
    web_page("Report page"),
    ReportOptions,
    group="Measure",
    takes_folder=True,
    answers=("STATUS", "RMSE", "NEEDS_A_LOOK", "PASSED"),
)


@dataclass(frozen=True)
class CompareOptions(Options):
    to: Path = declare(
        "Reference",
        "The image to compare with, or a folder of its bands. It is resampled if its georeferencing differs.",
        Kind.RASTER,
        required=True,
    )
    classes: int = declare(
        "Classes", "How many classes the k-means classifier has.", Kind.COUNT, 6, advanced=True, limits=(1, 256)
    )
    difference: Path | None = declare(
        "Percent difference", "A GeoTIFF of the difference.", Kind.FILE_OUT, suffix=".tif"
    )
    report: Path | None = reuse(FIGURES)


COMPARE = Job(
    "compare",
    "compare",
    "Compare images",
    "Give a product's percent difference from a reference, and what aligning gained.",
    "The difference is (image / reference - 1) x 100, wherever both have data and the reference is not zero. With the "
    "unaligned bands as the reference, the page shows the benefit of aligning: steadier correlation between bands, "
    "smaller lossless files, and how many pixels change class.",
    rasters("Image", "The product: one file, or its bands."),
    web_page("Report page"),
    CompareOptions,
    group="Measure",
    answers=NO_VERDICT,
)
