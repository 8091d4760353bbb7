"""The jobs, with their options and help. This loads without OpenCV or GDAL."""

from __future__ import annotations

from .options import Job, Kind, Option

TOLERANCE_PX = 0.5

MODEL = Option(
    "model",
    "Model",
    "The form of each band's transform. auto takes the simplest one that held-out points support. "
    "local is a homography plus a smooth field.",
    Kind.CHOICE,
    "auto",
    ("auto", "shift", "similarity", "affine", "homography", "polynomial2", "polynomial3", "local"),
)
RESAMPLING = Option(
    "resampling",
    "Resampling",
    "The kernel of the one resampling. nearest keeps the original values; lanczos and kaiser keep most detail.",
    Kind.CHOICE,
    "lanczos",
    ("nearest", "bilinear", "cubic", "lanczos", "kaiser"),
    advanced=True,
)
EXTENT = Option(
    "extent",
    "Output extent",
    "The reference band's frame, a rectangle common to all bands, or their union.",
    Kind.CHOICE,
    "reference",
    ("reference", "common", "union"),
)
REPORT = Option(
    "report",
    "Report and solution",
    "A JSON file with each band's verdict and transform, which can be applied to other files.",
    Kind.JSON_OUT,
)

ALIGN = Job(
    "align",
    "alignbands",
    "Align bands",
    "Align the bands of one capture, NIR included, and write them as one stack.",
    "The bands may lie up to half a frame apart, and be turned, scaled or mirrored. Each gets a verdict. "
    "aligned: check points that the fit never saw put its error within the tolerance. "
    "doubtful: it was placed, but the evidence is thin or disagrees. "
    "failed: it was not found, and is written as nodata so that band numbers stay the same.",
    "Bands of one capture",
    "The bands of one capture: separate files, one multi-band file, or a folder.",
    "Aligned stack",
    (
        Option(
            "reference",
            "Reference band",
            "The band that stays in place: its number from 1, its name or its wavelength in nm. "
            "By default, the band nearest to green among those with the finest pixels.",
            Kind.TEXT,
        ),
        Option(
            "method",
            "Method",
            "How tie points are found. auto matches edge orientation, then a prediction from the other bands.",
            Kind.CHOICE,
            "auto",
            ("auto",),
            advanced=True,
        ),
        MODEL,
        Option(
            "tolerance",
            "Tolerance (pixels)",
            "The largest error, in the reference's pixels, at which a band is called aligned.",
            Kind.POSITIVE,
            TOLERANCE_PX,
        ),
        Option(
            "mask",
            "Areas not to match on",
            "Polygons, or a raster's non-zero pixels, drawn over the reference band. They are still written.",
            Kind.LAYER,
            advanced=True,
        ),
        RESAMPLING,
        EXTENT,
        Option(
            "tiepoints", "Tie points", "A GeoPackage of the tie points and their residual vectors.", Kind.POINTS_OUT
        ),
        REPORT,
    ),
)

APPLY = Job(
    "apply",
    "applysolution",
    "Apply solution",
    "Stack other files with the transforms of an earlier alignment, without matching.",
    "Use it for other captures of a rigid camera, or for other products of the same capture. Bands are paired with "
    "the solution's by name, or else in order. Nothing is measured, so a placed band is called predicted.",
    "Bands to stack",
    "Bands of the same sensor as the solution's: separate files, one multi-band file, or a folder.",
    "Aligned stack",
    (
        Option("solution", "Solution", "The JSON report of an earlier alignment.", Kind.JSON_IN, required=True),
        RESAMPLING,
        EXTENT,
        REPORT,
    ),
)

JOBS = (ALIGN, APPLY)
