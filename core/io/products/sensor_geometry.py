"""A sensor's pixel pitch, ground pixel and altitude: as given, from a preset, or from the files."""

from __future__ import annotations

import numpy as np

from ...data.misalignment import SensorGeometry
from ..raster.band_metadata import numbers_in
from ..raster.frames import Frame
from ..raster.geodesy import metres_per_pixel
from .file_names import DIWATA

PRESETS = {
    "diwata-2-hpt": SensorGeometry(7.4, 4.7, 621),
    "diwata-2-smi": SensorGeometry(7.4, 126.9, 621),
    "micasense-rededge": SensorGeometry(3.75),
    "parrot-sequoia": SensorGeometry(3.75),
    "dji-p4m": SensorGeometry(3.0),
}
MICROMETRES_PER = {"2": 25_400, "3": 10_000, "4": 1000, "5": 1}  # by EXIF's code for the unit


def sensor_of(frame: Frame, name: str, given: SensorGeometry) -> SensorGeometry:
    if name == "auto" and (found := DIWATA.match(frame.path.stem)) and frame.path.stem[1] == "2":
        name = f"diwata-2-{found[1].lower()}"
    preset, exif = PRESETS.get(name, SensorGeometry()), frame.info.exif
    density = next(iter(numbers_in(exif.get("EXIF_FocalPlaneXResolution"))), 0)
    unit = MICROMETRES_PER.get(exif.get("EXIF_FocalPlaneResolutionUnit", "").strip())
    ground = metres_per_pixel(frame.grid)
    return SensorGeometry(
        given.pixel_pitch_um or preset.pixel_pitch_um or (round(unit / density, 3) if unit and density > 0 else None),
        given.gsd_m or preset.gsd_m or (None if ground is None else float(np.sqrt(abs(np.linalg.det(ground))))),
        given.altitude_km or preset.altitude_km,
    )
