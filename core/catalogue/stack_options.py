"""The jobs that write a stack of one capture's bands."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from .declarations import Job, Kind, Option, Options, declare, reuse
from .shared_options import (
    ERROR_MAP,
    HTML,
    MANIFEST,
    MAX_SHIFT,
    METHOD,
    MODEL,
    REPORT,
    ROUNDS,
    SEGMENTS,
    TIEPOINTS,
    TOLERANCE,
    RadiometryOptions,
    RenderingOptions,
    geotiff,
    rasters,
)

REFERENCE = Option(
    "reference",
    "Reference band",
    "The band that stays in place: its number from 1, its name or its wavelength in nm. "
    "By default, the band nearest to green among those with the finest pixels.",
    Kind.TEXT,
    example="N|NAME",
)
MASK = Option(
    "mask",
    "Areas not to match on",
    "Areas that must not be used for matching: polygons, or a raster's non-zero pixels, over the reference "
    "band. They are still written to the output.",
    Kind.LAYER,
    advanced=True,
)
EXTENT = Option(
    "extent",
    "Output extent",
    "The area to write: the reference band's frame, a rectangle that all bands cover, or the union of all bands.",
    Kind.CHOICE,
    "reference",
    ("reference", "common", "union"),
)
PROFILE = Option(
    "profile",
    "Sensor profile",
    "A sensor profile that report saved, or the built-in diwata-2-hpt. Matching starts from it. A band that "
    "cannot be matched, as over open sea or full cloud, is placed by the profile and gets the verdict "
    "predicted.",
    Kind.FILE_IN,
    advanced=True,
    suffix=".json",
)
CROP_OFFSET = Option(
    "crop_offset",
    "Crop offset",
    "For frames that were cropped to another size than the profile's: the column and row of their first pixel "
    "in the profile's frame.",
    Kind.NUMBERS,
    advanced=True,
    example="COL,ROW",
    count=2,
    limits=(-1e7, 1e7),
)


@dataclass(frozen=True)
class AlignOptions(Options):
    reference: str | None = reuse(REFERENCE)
    by_wavelength: bool = declare(
        "Order the bands by wavelength",
        "Order the bands by wavelength, as those of a folder always are. By default named files keep their order.",
        Kind.FLAG,
        advanced=True,
    )
    method: str = reuse(METHOD)
    rounds: int | None = reuse(ROUNDS)
    model: str = reuse(
        MODEL,
        help=f"{MODEL.help} parallax adds a height map, for relief or a scene close to the camera. auto follows "
        "parallax and jitter too, where a smooth transform proves not to be enough.",
        choices=(*MODEL.choices, "parallax"),
    )
    segments: tuple[float, ...] | None = reuse(SEGMENTS)
    jitter: bool = declare(
        "Follow jitter",
        "Give each row a shift of its own, for a scanner or a rolling shutter on a platform that shakes. It "
        "works with any model, down to periods of about 30 rows.",
        Kind.FLAG,
        advanced=True,
    )
    tolerance: float = reuse(TOLERANCE)
    mask: Path | None = reuse(MASK)
    profile: Path | None = reuse(PROFILE)
    crop_offset: tuple[float, ...] | None = reuse(CROP_OFFSET)
    manifest: Path | None = reuse(MANIFEST)
    radiometry: RadiometryOptions = field(default_factory=RadiometryOptions)
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    extent: str = reuse(EXTENT)
    tiepoints: Path | None = reuse(TIEPOINTS)
    html: Path | None = reuse(HTML)
    report: Path | None = reuse(REPORT)
    error_map: Path | None = reuse(ERROR_MAP)
    max_shift: float | None = reuse(MAX_SHIFT)
    pilots: tuple[Path, ...] = ()  # not an option: a batch gives the solutions of other captures of the same camera


ALIGN = Job(
    "align",
    "alignbands",
    "Align bands",
    "Align the bands of one capture, NIR included, and write them as one stack.",
    "The bands may lie up to half a frame apart, and be rotated, scaled or mirrored. Each gets a verdict. "
    "aligned: check points and a comparison cell by cell both put its error within the tolerance. "
    "doubtful: it was placed, but the evidence is thin or disagrees. "
    "failed: it was not found, and is written as nodata so that band numbers stay the same.",
    rasters("Bands of one capture", "The bands of one capture: separate files, one multi-band file, or a folder."),
    geotiff("Aligned stack"),
    AlignOptions,
)


@dataclass(frozen=True)
class ApplyOptions(Options):
    solution: Path = declare(
        "Solution",
        "The JSON report of an earlier alignment, a profile that report saved, or the built-in diwata-2-hpt.",
        Kind.FILE_IN,
        required=True,
        suffix=".json",
    )
    crop_offset: tuple[float, ...] | None = reuse(CROP_OFFSET)
    manifest: Path | None = reuse(MANIFEST)
    radiometry: RadiometryOptions = field(default_factory=RadiometryOptions)
    rendering: RenderingOptions = field(default_factory=RenderingOptions)
    extent: str = reuse(EXTENT)
    report: Path | None = reuse(REPORT)
    html: Path | None = reuse(HTML)


APPLY = Job(
    "apply",
    "applysolution",
    "Apply solution",
    "Stack other files with the transforms of an earlier alignment or a sensor profile, without matching.",
    "Use it for other captures of a rigid camera, or for other products of the same capture. Bands are paired with "
    "the solution's by name, or else in order. Nothing is measured, so a placed band is called predicted. "
    "Parallax and jitter belong to one capture, so only the smooth part of each transform is used.",
    rasters(
        "Bands to stack",
        "Bands of the same sensor as the solution's: separate files, one multi-band file, or a folder.",
    ),
    geotiff("Aligned stack"),
    ApplyOptions,
)
