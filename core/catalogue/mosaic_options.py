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
    SCHEDULER,
    TIEPOINTS,
    TOLERANCE,
    TOLERANCE_PX,
    RadiometryOptions,
    RenderingOptions,
    geotiff,
    rasters,
)

CAMERA_TOLERANCE_PX = 1.5  # between frames; docs/benchmarks.md has what good real surveys leave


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
        limits=(0.001, 1000),
    )
    manifest: Path | None = reuse(MANIFEST)
    radiometry: RadiometryOptions = field(default_factory=RadiometryOptions)
    method: str = reuse(METHOD)
    rounds: int | None = reuse(ROUNDS)
    tolerance: float | None = reuse(
        TOLERANCE,
        default=None,
        help=f"{TOLERANCE.help} By default {TOLERANCE_PX:g} between bands and on a plane, and {CAMERA_TOLERANCE_PX:g} "
        "between the frames of a camera mosaic.",
    )
    geometry: str = declare(
        "Geometry",
        "flat lays the frames on one plane. camera finds each frame's camera by a bundle adjustment, and makes a true "
        "orthomosaic over the ground's surface. direct places each frame by its GPS position and attitude alone. auto "
        "chooses camera for a drone and where a plane does not explain the matches, and direct for frames that match "
        "nothing.",
        Kind.CHOICE,
        "auto",
        ("auto", "flat", "camera", "direct"),
    )
    gcps: Path | None = declare(
        "Ground control points",
        "Surveyed points and their marks in the frames, as in OpenDroneMap's gcp_list.txt. Those whose names begin "
        "with CHK are check points, which only measure the result.",
        Kind.FILE_IN,
        suffix=".txt",
    )
    dem: Path | None = declare(
        "Elevation model",
        "A raster of heights (DEM) in any CRS, to use instead of the surface that the frames give.",
        Kind.RASTER,
        advanced=True,
    )
    mask: Path | None = declare(
        "Parts of each frame to leave out",
        "Polygons, or a raster's non-zero pixels, in the frames' own pixels and the same for all, such as a landing "
        "leg or a caption. They are neither matched nor drawn.",
        Kind.LAYER,
        advanced=True,
    )
    boundary: Path | None = declare(
        "Boundary",
        "Polygons that limit the map, such as a field's outline. Frames beyond it still help to place the others.",
        Kind.LAYER,
    )
    tone: str = declare(
        "Tone",
        "How the frames' brightness is evened out. balance fits a gain for each frame, and a black level and "
        "vignetting for each band, and keeps the overall brightness. In a camera mosaic it also removes the effect of "
        "the view angle. histogram matches each frame's histogram to the frames before it.",
        Kind.CHOICE,
        "balance",
        ("balance", "histogram", "none"),
    )
    blend: str = declare(
        "Blending",
        "How overlapping frames are combined. feather weights each frame by the distance to its edges. sequential "
        "is the published blend of each frame into the mosaic so far. none takes each pixel from the frame whose "
        "centre is nearest. A camera mosaic has seamlines instead: feather blends narrowly across them, and none does "
        "not.",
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
        "The mosaic's georeferencing. auto keeps the frames' CRS, or else derives one from their GPS tags, "
        "or else is pixel. pixel has no georeferencing. dummy-utm is the published grid of 1 m pixels from (1000, "
        "1000) in UTM zone 51N.",
        Kind.CHOICE,
        "auto",
        ("auto", "pixel", "dummy-utm"),
        advanced=True,
    )
    crs: str | None = declare(
        "Output CRS",
        "The mosaic's CRS, as a code or as WKT. By default the frames' own, or the UTM zone of their GPS positions.",
        Kind.TEXT,
        example="EPSG:25832",
        advanced=True,
    )
    pixel_size: float | None = declare(
        "Pixel size",
        "In the unit of the mosaic's CRS. By default that of the finest frames.",
        Kind.POSITIVE,
        advanced=True,
        limits=(1e-12, 1e6),
    )
    extent: str = declare(
        "Extent",
        "union keeps all that any band shows. common keeps only the ground that every band shows.",
        Kind.CHOICE,
        "union",
        ("union", "common"),
        advanced=True,
    )
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    cog: bool = declare("Cloud Optimized GeoTIFF", "Write Cloud Optimized GeoTIFFs.", Kind.FLAG, advanced=True)
    single_bands: bool = declare(
        "Single-band mosaics too", "Also write each band as a file of its own.", Kind.FLAG, advanced=True
    )
    tiepoints: Path | None = reuse(
        TIEPOINTS,
        help="A GeoPackage of the tie points, their residual vectors, the frames' footprints and cameras, and a "
        "camera mosaic's seamlines.",
    )
    pairs: Path | None = declare(
        "Table of pairs", "A CSV of each pair's offset, points and RMSE.", Kind.FILE_OUT, suffix=".csv"
    )
    html: Path | None = declare(
        "Report page", "A web page with a quicklook, the track and the residuals.", Kind.FILE_OUT, suffix=".html"
    )
    report: Path | None = reuse(REPORT)
    error_map: Path | None = reuse(ERROR_MAP)
    surface: Path | None = declare(
        "Surface", "A GeoTIFF of the heights that a camera mosaic was made over.", Kind.FILE_OUT, suffix=".tif"
    )
    overlap: Path | None = declare(
        "Overlap", "A GeoTIFF of the number of frames that see each place.", Kind.FILE_OUT, suffix=".tif"
    )
    scheduler: str | None = reuse(SCHEDULER)


MOSAIC = Job(
    "mosaic",
    "mosaic",
    "Mosaic",
    "Join the frames of a mission into one seamless multi-band image.",
    "The frames may be single bands of a tunable filter, colour pictures, stacks, or raw multi-lens captures. "
    "One block adjustment places them all, so errors do not accumulate along the strip. Each frame gets a "
    "verdict, and a band has the worst verdict of the frames that it took pixels from. If the frames form "
    "several unconnected groups, each further group is written as a file beside the output. An "
    "interrupted run resumes when it is given again.",
    rasters("Frames", "The frames of one mission: files, a folder, or a card's folder of folders."),
    geotiff("Mosaic"),
    MosaicOptions,
    takes_folder=True,
)
