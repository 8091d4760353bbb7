"""The job that writes a mosaic."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from .declarations import Job, Kind, Options, declare, reuse
from .shared_options import (
    ERROR_MAP,
    MANIFEST,
    METHOD,
    REPORT,
    ROUNDS,
    TIEPOINTS,
    TOLERANCE,
    RadiometryOptions,
    RenderingOptions,
    geotiff,
    rasters,
)


@dataclass(frozen=True)
class MosaicOptions(Options):
    bands: str | None = declare(
        "Bands to write",
        "The bands to write, as wavelengths in nm or names, with commas, in the order wanted. By default all. The "
        "other bands are still used for matching.",
        Kind.TEXT,
        example="490,550,670",
    )
    merge_within: float = declare(
        "Merge wavelengths within (nm)",
        "Wavelengths within this many nm of each other count as one band, such as 778 and 780.",
        Kind.POSITIVE,
        3.0,
        advanced=True,
    )
    manifest: Path | None = reuse(MANIFEST)
    radiometry: RadiometryOptions = field(default_factory=RadiometryOptions)
    method: str = reuse(METHOD)
    rounds: int | None = reuse(ROUNDS)
    tolerance: float = reuse(TOLERANCE)
    tone: str = declare(
        "Tone",
        "How the frames' brightness is evened out. balance fits a gain for each frame, and a black level and "
        "vignetting for each band, and keeps the overall brightness. histogram matches each frame's histogram to "
        "the frames before it.",
        Kind.CHOICE,
        "balance",
        ("balance", "histogram", "none"),
    )
    blend: str = declare(
        "Blending",
        "How overlapping frames are combined. feather weights each frame by the distance to its edges. sequential "
        "is the published blend of each frame into the mosaic so far. none takes each pixel from the frame whose "
        "centre is nearest.",
        Kind.CHOICE,
        "feather",
        ("feather", "sequential", "none"),
    )
    blend_only: str = declare(
        "Frames to blend",
        "Which frames are blended. vouched blends only the frames whose alignment was accepted: doubtful and "
        "predicted frames just fill the gaps, with narrow seams. placed blends all frames alike.",
        Kind.CHOICE,
        "vouched",
        ("vouched", "placed"),
        advanced=True,
    )
    grid: str = declare(
        "Output grid",
        "The mosaic's georeferencing. auto keeps the frames' CRS, or else derives a rough one from their GPS tags, "
        "or else is pixel. pixel has no georeferencing. dummy-utm is the published grid of 1 m pixels from (1000, "
        "1000) in UTM zone 51N.",
        Kind.CHOICE,
        "auto",
        ("auto", "pixel", "dummy-utm"),
        advanced=True,
    )
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    cog: bool = declare("Cloud Optimized GeoTIFF", "Write Cloud Optimized GeoTIFFs.", Kind.FLAG, advanced=True)
    single_bands: bool = declare(
        "Single-band mosaics too", "Also write each band as a file of its own.", Kind.FLAG, advanced=True
    )
    tiepoints: Path | None = reuse(
        TIEPOINTS, help="A GeoPackage of the tie points, their residual vectors and the frames' footprints."
    )
    pairs: Path | None = declare(
        "Table of pairs", "A CSV of each pair's offset, points and RMSE.", Kind.FILE_OUT, suffix=".csv"
    )
    html: Path | None = declare(
        "Report page", "A web page with a quicklook, the track and the residuals.", Kind.FILE_OUT, suffix=".html"
    )
    report: Path | None = reuse(REPORT)
    error_map: Path | None = reuse(ERROR_MAP)


MOSAIC = Job(
    "mosaic",
    "mosaic",
    "Mosaic",
    "Join the frames of a mission into one seamless multi-band image.",
    "The frames may be single bands of a tunable filter, colour pictures, stacks, or raw multi-lens captures. "
    "One block adjustment places them all, so errors do not accumulate along the strip. Each frame gets a "
    "verdict, and a band has the worst verdict of the frames that it took pixels from. If the frames form "
    "several unconnected groups, each further group is written as a file beside the output.",
    rasters("Frames", "The frames of one mission: a folder, or files."),
    geotiff("Mosaic"),
    MosaicOptions,
    takes_folder=True,
)
