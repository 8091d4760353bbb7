"""A sensor's pixel pitch, ground sample distance and altitude: as given, from a preset, or from the files."""

from __future__ import annotations

import numpy as np

from ...data.misalignment import SensorGeometry
from ...sensors.table import PRESETS
from ...sensors.tag_text import first_number
from ..raster.frames import Frame
from ..raster.geodesy import metres_per_pixel
from .band_names import parse_file_name

MICROMETRES_PER = {"2": 25_400, "3": 10_000, "4": 1000, "5": 1}  # by EXIF's code for inch, cm, mm and µm


def sensor_of(frame: Frame, name: str, given: SensorGeometry) -> SensorGeometry:
    """Take each figure from `given`, or else from the preset `name`, or else from the frame's metadata.

    The name "auto" takes the preset from the file's name, if that tells one.
    """
    if name == "auto":
        name = parse_file_name(frame.path.stem).preset or name
    preset = PRESETS.get(name, SensorGeometry())
    return SensorGeometry(
        given.pixel_pitch_um or preset.pixel_pitch_um or _pixel_pitch_um(frame.info.exif),
        given.gsd_m or preset.gsd_m or _gsd_m(frame),
        given.altitude_km or preset.altitude_km,
    )


def _pixel_pitch_um(exif: dict[str, str]) -> float | None:
    px_per_unit = first_number(exif.get("EXIF_FocalPlaneXResolution")) or 0
    um_per_unit = MICROMETRES_PER.get(exif.get("EXIF_FocalPlaneResolutionUnit", "").strip())
    return round(um_per_unit / px_per_unit, 3) if um_per_unit and px_per_unit > 0 else None


def _gsd_m(frame: Frame) -> float | None:
    """Return the side of a square that has the area of one pixel on the ground."""
    ground = metres_per_pixel(frame.grid)
    return None if ground is None else float(np.sqrt(abs(np.linalg.det(ground))))
