"""The job that puts an image on the map."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

from .declarations import Job, Kind, Options, declare, reuse
from .shared_options import (
    ERROR_MAP,
    HTML,
    MANIFEST,
    MAX_SHIFT,
    MODEL,
    REPORT,
    TIEPOINTS,
    TOLERANCE,
    RenderingOptions,
    geotiff,
    rasters,
)


@dataclass(frozen=True)
class GeoreferenceOptions(Options):
    to: Path | None = declare(
        "Reference",
        "The reference image, in any CRS and of any size. In QGIS it may also be a basemap, which needs a hint or a "
        "rough georeference.",
        Kind.RASTER,
        takes_basemap=True,
        is_usual=True,
    )
    near: str | None = declare(
        "Near the point",
        "A hint: the map coordinates of any place that the image shows. Give them in the reference's CRS, in "
        "degrees, or followed by a CRS such as [EPSG:4326].",
        Kind.PLACE,
        example="X,Y",
    )
    within: str | None = declare(
        "Within the extent",
        "A hint: an area of the map that contains the image.",
        Kind.AREA,
        example="XMIN,XMAX,YMIN,YMAX",
    )
    gsd: float | None = declare(
        "Ground pixel (m)",
        "A hint: the size of the image's pixels on the ground, in metres, to within 20%.",
        Kind.POSITIVE,
        limits=(1e-6, 1e6),
    )
    model: str = reuse(
        MODEL,
        help="The form of the correction. auto takes the simplest that held-out points support. homography is "
        "projective. local follows relief, by a smooth field or, through seeds alone, a thin-plate spline.",
        choices=tuple(name for name in MODEL.choices if name != "pushbroom"),
    )
    tolerance: float = reuse(
        TOLERANCE, help="The largest error that is still called aligned, in the coarser image's pixels."
    )
    write: str = declare(
        "Output form",
        "How the result is stored. warped resamples the image. geotransform and gcps (ground control points) leave "
        "the pixels untouched and change only the georeferencing. auto is gcps for a VRT, and otherwise warped.",
        Kind.CHOICE,
        "auto",
        ("auto", "warped", "geotransform", "gcps"),
    )
    grid: str = declare(
        "Output grid",
        "The grid of a warped output. own keeps the image's pixel size, in the reference's CRS. reference is the "
        "whole grid of the reference image.",
        Kind.CHOICE,
        "own",
        ("own", "reference"),
    )
    solution: Path | None = declare(
        "Render from raw frames",
        "The JSON report of the align or mosaic job that made the image. The output is then rendered from that "
        "job's raw frames, so that they are resampled only once.",
        Kind.FILE_IN,
        advanced=True,
        suffix=".json",
    )
    seeds: Path | None = declare(
        "Seed points",
        "Ground control points to start matching from, as a .points file of the QGIS Georeferencer.",
        Kind.FILE_IN,
        advanced=True,
        suffix=".points",
    )
    seeds_only: bool = declare(
        "Seeds are the whole solution",
        "Fit the model to the seed points alone, without matching. No reference is needed.",
        Kind.FLAG,
        advanced=True,
    )
    manifest: Path | None = reuse(MANIFEST)
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    tiepoints: Path | None = reuse(TIEPOINTS)
    points: Path | None = declare(
        "Georeferencer points", "A .points file that the QGIS Georeferencer opens.", Kind.FILE_OUT, suffix=".points"
    )
    report: Path | None = reuse(REPORT)
    error_map: Path | None = reuse(ERROR_MAP)
    max_shift: float | None = reuse(MAX_SHIFT)
    dem: Path | None = declare(
        "Elevation model",
        "A raster of heights (DEM) in any CRS, over which the image is orthorectified. The image's RPCs are used if "
        "it has any. Otherwise its camera is found from the tie points.",
        Kind.RASTER,
    )
    mask: Path | None = declare(
        "Areas not to match on",
        "Areas that must not be used for matching, such as ground that has changed: polygons, or a raster's non-zero "
        "pixels, over the reference. They are still written to the output.",
        Kind.LAYER,
        advanced=True,
    )
    html: Path | None = reuse(HTML)


GEOREFERENCE = Job(
    "georeference",
    "georeference",
    "Georeference",
    "Put a stack or a mosaic on the map, by matching it to a reference image.",
    "The image may have a rough georeference, a wrong one, or none. It is searched for at any rotation, with "
    "pixels up to 4 times larger or smaller than the reference's, or 10 times with a hint. The reference may be "
    "from another season or sensor. An image that is not found gets the verdict failed and is written as "
    "nodata.",
    replace(
        rasters(
            "Image", "One image. If a solution is given, the default is the image that its job wrote.", required=False
        ),
        is_usual=True,
    ),
    replace(geotiff("Georeferenced image"), help="A GeoTIFF, or a VRT with control points.", other_suffix=".vrt"),
    GeoreferenceOptions,
    group="Georeference",
)
