"""The job that puts an image on the map."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

from .declarations import Job, Kind, Options, declare, reuse
from .shared_options import MANIFEST, MODEL, REPORT, TIEPOINTS, TOLERANCE, RenderingOptions, geotiff, rasters


@dataclass(frozen=True)
class GeoreferenceOptions(Options):
    to: Path | None = declare(
        "Reference",
        "A raster in any CRS and of any size. In QGIS also a basemap, which needs a hint or a rough georeference.",
        Kind.RASTER,
        takes_basemap=True,
    )
    near: str | None = declare(
        "Near the point",
        "A hint: a place on the image, in the reference's CRS, in degrees, or followed by a CRS like [EPSG:4326].",
        Kind.PLACE,
        example="X,Y",
    )
    within: str | None = declare(
        "Within the extent", "A hint: an area that holds the image.", Kind.AREA, example="XMIN,XMAX,YMIN,YMAX"
    )
    gsd: float | None = declare("Ground pixel (m)", "A hint: the image's pixel size, within a fifth.", Kind.POSITIVE)
    model: str = reuse(
        MODEL,
        help="The form of the correction. auto takes the simplest that held-out points support. homography is "
        "projective. local follows relief, by a smooth field or, through seeds alone, a thin-plate spline.",
        choices=MODEL.choices[:8],
    )
    tolerance: float = reuse(
        TOLERANCE, help="The largest error that is still called aligned, in the coarser image's pixels."
    )
    write: str = declare(
        "Output form",
        "warped resamples. geotransform and gcps keep the pixels. auto is warped, but gcps for a VRT.",
        Kind.CHOICE,
        "auto",
        ("auto", "warped", "geotransform", "gcps"),
    )
    grid: str = declare(
        "Output grid",
        "own keeps the image's pixel size, in the reference's CRS. reference is that raster's whole grid.",
        Kind.CHOICE,
        "own",
        ("own", "reference"),
    )
    solution: Path | None = declare(
        "Render from raw frames",
        "The JSON report of the align or mosaic job that made the image. Its frames are then resampled only once.",
        Kind.FILE_IN,
        advanced=True,
        suffix=".json",
    )
    seeds: Path | None = declare(
        "Seed points",
        "A .points file of the QGIS Georeferencer, to start from.",
        Kind.FILE_IN,
        advanced=True,
        suffix=".points",
    )
    seeds_only: bool = declare(
        "Seeds are the whole solution", "Match nothing. No reference is needed.", Kind.FLAG, advanced=True
    )
    manifest: Path | None = reuse(MANIFEST)
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    tiepoints: Path | None = reuse(TIEPOINTS)
    points: Path | None = declare(
        "Georeferencer points", "A .points file that the QGIS Georeferencer opens.", Kind.FILE_OUT, suffix=".points"
    )
    report: Path | None = reuse(REPORT)


GEOREFERENCE = Job(
    "georeference",
    "georeference",
    "Georeference",
    "Put a stack or a mosaic on the map, by matching it to a reference image.",
    "The image may have a rough georeference, a wrong one, or none. It is sought at any turn, with pixels up to 4 "
    "times larger or smaller than the reference's, or 10 times with a hint. The reference may be of another season or "
    "sensor. If it is not found, it is failed and written as nodata.",
    rasters("Image", "One image. With a solution, it is by default that job's output.", required=False),
    replace(geotiff("Georeferenced image"), help="A GeoTIFF, or a VRT with control points.", other_suffix=".vrt"),
    GeoreferenceOptions,
)
