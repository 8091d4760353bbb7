"""The irradiance of level ground, from a drone's downwelling light sensor.

    level = direct x sin(sun's elevation) + scattered

A sensor that measures only the light on its own diffuser tilts with the aircraft. The diffuser passes the share T(i) of
light that arrives at the angle i, by Fresnel's equations, and a clear sky adds a sixth of the direct light:

    reading = T(i) x direct x (cos i + 1/6)

Source: MicaSense's open image-processing library, for its sensors DLS 1 and DLS 2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..io.products.missions import band_name
from ..io.raster.camera_tags import light_reading_of, make_of
from ..io.raster.frames import Frame
from ..lazy_scipy import rotations
from ..sensors.interface import LightReading
from ..sensors.table import family_of
from .sun import towards_sun

SCATTERED_SHARE = 1 / 6
REFRACTIVE_INDICES = (1.000277, 1.6, 1.38)  # of air, and of the diffuser's two layers
LEAST_COSINE = 0.1  # of the sun's angle from the vertical or the sensor's axis; a grazing ray cannot be corrected for


def irradiances(frames: Sequence[Frame]) -> dict[Frame, float]:
    """Return the light on each frame of the bands that have any reading. A missing one is interpolated in time."""
    by_band: dict[tuple[str, float | None], list[Frame]] = {}
    for frame in frames:
        by_band.setdefault((band_name(frame), frame.info.wavelength_nm), []).append(frame)
    found = {frame: light for frame in frames if (light := level_irradiance(frame))}
    for own in by_band.values():
        seconds = {frame: frame.info.time.timestamp() for frame in own if frame.info.time}
        if readings := sorted((seconds[frame], found[frame]) for frame in seconds if frame in found):
            times, lights = np.transpose(readings)
            found |= {f: float(np.interp(seconds[f], times, lights)) for f in seconds if f not in found}
    return found


def compares_bands(frame: Frame) -> bool:
    """Return whether the frame's radiance over its light sensor's reading has the same scale in every band."""
    family = family_of(frame.info.xmp, make_of(frame))
    return bool(family and family.light_compares_bands)


def level_irradiance(frame: Frame) -> float | None:
    """Return the irradiance in the unit that goes with the camera's radiance, or None if the frame has no reading."""
    info, reading = frame.info, light_reading_of(frame)
    if reading is None:
        return info.irradiance
    if not (info.time and info.position):
        return reading.horizontal or reading.on_sensor
    return on_level_ground(reading, towards_sun(info.time, np.array([info.position.longitude, info.position.latitude])))


def on_level_ground(reading: LightReading, sun: np.ndarray) -> float | None:
    """`sun` is the unit vector to the sun: east, north and up."""
    east, north, up = sun.tolist()
    if reading.horizontal:
        return reading.horizontal
    if reading.direct_and_scattered:
        direct, scattered = reading.direct_and_scattered
        return float(direct * max(up, 0) + scattered)
    if not reading.on_sensor or len(reading.attitude) < 3:
        return reading.on_sensor
    axis = rotations.Rotation.from_euler("ZYX", reading.attitude).apply([0, 0, -1])  # north, east and down
    cosine = float(axis @ [north, east, -up])
    if min(cosine, up) < LEAST_COSINE:
        return reading.on_sensor
    return float(reading.on_sensor / transmittance(cosine) * (up + SCATTERED_SHARE) / (cosine + SCATTERED_SHARE))


def transmittance(cosine: float) -> float:
    """Return the share of unpolarised light that enters the diffuser, for the cosine of its angle of incidence."""
    share = 1.0
    for outer, inner in zip(REFRACTIVE_INDICES, REFRACTIVE_INDICES[1:]):
        refracted = math.sqrt(1 - (outer / inner) ** 2 * (1 - cosine**2))
        across = (outer * cosine - inner * refracted) / (outer * cosine + inner * refracted)
        along = (outer * refracted - inner * cosine) / (outer * refracted + inner * cosine)
        share, cosine = share * (1 - (across**2 + along**2) / 2), refracted
    return share
