"""Reads a frame's tags from its file, for the sensor modules in `sensors/` to interpret."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.transforms import Lens
from ...sensors import pix4d_tags
from ...sensors.interface import CameraTags, LightReading, Radiometry, TaggedPanel
from ...sensors.table import attitude_from_tags, family_of, lens_from_tags
from .exif import MAKE, exact_tags
from .frames import Frame

BITS_PER_SAMPLE, MODEL = 258, 272
FILM_DIAGONAL_MM = 43.27
PLAUSIBLE_FOCAL_LENGTHS = (0.2, 500.0)  # in frame widths


def camera_tags(frame: Frame) -> CameraTags:
    """The exposure and gain are the frame's, so a manifest or an option overrides the tags."""
    info, tiff = frame.info, exact_tags(frame.path)
    return CameraTags(
        label=frame.label,
        box=frame.grid.box,
        bits=int(np.min(tiff.get(BITS_PER_SAMPLE) or 8 * frame.dtype.itemsize)),
        xmp=info.xmp,
        exif=info.exif,
        tiff=tiff,
        exposure_s=info.exposure_s,
        gain=info.gain,
    )


def radiometry_of(frame: Frame) -> Radiometry | None:
    """Return the calibration in the frame's tags, or None unless it is a raw band whose tags give one."""
    if not _is_raw(frame):
        return None
    family = family_of(frame.info.xmp, make_of(frame))
    return (family.radiometry if family and family.radiometry else pix4d_tags.radiometry)(camera_tags(frame))


def light_reading_of(frame: Frame) -> LightReading | None:
    """Return what the light sensor recorded in a raw band, if its maker's tags need more than reading."""
    family = family_of(frame.info.xmp, make_of(frame)) if _is_raw(frame) else None
    return family.light(camera_tags(frame)) if family and family.light else None


def tagged_panel(frame: Frame) -> TaggedPanel | None:
    return pix4d_tags.panel(CameraTags(frame.label, frame.grid.box, 0, frame.info.xmp))


def make_of(frame: Frame) -> str:
    return str(exact_tags(frame.path).get(MAKE, "")).strip("\0 ") if frame.info.exif else ""


def camera_name(frame: Frame) -> str:
    """Return the camera's make and model, or the series of a satellite product, or nothing."""
    make, model = make_of(frame), str(exact_tags(frame.path).get(MODEL, "")).strip("\0 ") if frame.info.exif else ""
    return frame.info.product or f"{make} {model.removeprefix(make).strip()}".strip()


def _is_raw(frame: Frame) -> bool:
    is_untouched = frame.alone and frame.dtype.kind == "u" and not frame.info.steps
    return is_untouched and frame.info.role.is_reflective and bool(frame.info.xmp or frame.info.exif)


def lens_of(frame: Frame) -> Lens:
    """Return the lens that the frame's tags describe. Raises InputError if they are missing or damaged."""
    return lens_from_tags(camera_tags(frame))


def attitude_of(frame: Frame) -> tuple[float | None, float | None, float | None]:
    """Return the yaw, the pitch and the roll as `Attitude` defines them, from a manifest or else from the tags."""
    given = frame.info.yaw, frame.info.pitch, frame.info.roll
    tagged = attitude_from_tags(camera_tags(frame)) if given == (None, None, None) else None
    return (tagged.yaw, tagged.pitch, tagged.roll) if tagged else given


def focal_length_px(frame: Frame) -> float | None:
    """Return the nominal focal length in the frame's own pixels, from a manifest or from EXIF.

    A frame that was reduced usually keeps the camera's tags, so the size that those state is compared with its own.
    """
    if frame.info.focal_length_px:
        return frame.info.focal_length_px
    tags, side = camera_tags(frame), max(frame.grid.width, frame.grid.height)
    millimetres, film = ((tags.find(name) or [0.0])[0] for name in ("FocalLength", "FocalLengthIn35mmFilm"))
    stated_side = max(tags.find("PixelXDimension") + tags.find("PixelYDimension"), default=0) or side
    candidates = (
        millimetres * tags.pixels_per_mm() * side / stated_side,
        film / FILM_DIAGONAL_MM * math.hypot(frame.grid.width, frame.grid.height),
    )
    least, most = PLAUSIBLE_FOCAL_LENGTHS
    return next((each for each in candidates if least < each / side < most), None)


def relative_exposure(frame: Frame) -> float | None:
    """Return the exposure time, times the gain, over the square of the f-number, or None if the time is not known."""
    tags = camera_tags(frame)
    seconds, speed, f_number = (
        (tags.find(name) or [0.0])[0] for name in ("ExposureTime", "ISOSpeedRatings", "FNumber")
    )
    exposure = (frame.info.exposure_s or seconds) * (frame.info.gain or speed / 100 or 1) / (f_number or 1) ** 2
    return exposure if exposure > 0 else None
