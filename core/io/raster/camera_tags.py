"""Reads a frame's tags from its file, for the sensor modules in `sensors/` to interpret."""

from __future__ import annotations

from ...geometry.transforms import Lens
from ...sensors.interface import CameraTags, Radiometry
from ...sensors.table import family_of, lens_from_tags
from .exif import MAKE, exact_tags
from .frames import Frame


def camera_tags(frame: Frame) -> CameraTags:
    """The exposure and gain are the frame's, so a manifest or an option overrides the tags."""
    info = frame.info
    return CameraTags(
        label=frame.label,
        box=frame.grid.box,
        bits=8 * frame.dtype.itemsize,
        xmp=info.xmp,
        exif=info.exif,
        tiff=exact_tags(frame.path),
        exposure_s=info.exposure_s,
        gain=info.gain,
    )


def radiometry_of(frame: Frame) -> Radiometry | None:
    """Return the calibration in the frame's tags, or None unless it is a raw band of a known camera."""
    is_raw = frame.alone and not frame.info.steps and frame.dtype.kind == "u"
    if not is_raw:
        return None
    make = str(exact_tags(frame.path).get(MAKE, "")) if frame.info.exif else ""
    family = family_of(frame.info.xmp, make)
    return family.radiometry(camera_tags(frame)) if family and family.radiometry else None


def lens_of(frame: Frame) -> Lens:
    """Return the lens that the frame's tags describe. Raises InputError if they are missing or damaged."""
    return lens_from_tags(camera_tags(frame))
