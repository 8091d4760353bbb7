"""The sun over one frame, and on its slopes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ..errors import InputError
from ..geometry.boxes import Box
from ..geometry.least_squares import estimate_polynomial
from ..io.raster.elevation import Elevation
from ..io.raster.frames import Frame
from ..io.raster.geodesy import degrees_at, is_on_earth, metres_per_pixel
from .sun import elevation_and_azimuth, from_angles, towards_sun

LEAST_LIGHT = 0.1  # of that on level ground: a slope that gets less would be brightened without bound


@dataclass(frozen=True)
class GivenSun:
    """What the user says about the sun. It overrules what the frame's time and position give."""

    elevation_deg: float | None = None
    azimuth_deg: float | None = None
    place: tuple[float, ...] | None = None  # latitude and longitude, in degrees


class Sunlight:
    """For each pixel where there is georeferencing, or else for one place."""

    def __init__(self, frame: Frame, given: GivenSun, *, needs_azimuth: bool) -> None:
        xy = frame.grid.box.grown(1).lattice(5)
        vectors = np.broadcast_to(_vectors(frame, xy, given, needs_azimuth=needs_azimuth), (len(xy), 3))
        self.middle = vectors[len(xy) // 2]
        self.elevation_deg, self.azimuth_deg = elevation_and_azimuth(self.middle)
        if not vectors[:, 2].min() > 0:
            when = f" at {frame.info.time:%Y-%m-%d %H:%M} UTC" if frame.info.time else ""
            raise InputError(
                f"The sun is below the horizon for {frame.label}{when}. Check the place, and that the time is in UTC."
            )
        self._height = estimate_polynomial(xy, vectors[:, [2, 2]], 2)

    def cos_zenith(self, box: Box) -> np.ndarray:
        cols, rows = (np.arange(part.start, part.stop, dtype=np.float32) for part in box.slices[::-1])
        return self._height.at(cols[None], rows[:, None])[0]


def _vectors(frame: Frame, xy: np.ndarray, given: GivenSun, *, needs_azimuth: bool) -> np.ndarray:
    elevation, azimuth, place = given.elevation_deg, given.azimuth_deg, given.place
    if elevation is not None:
        if azimuth is None and needs_azimuth:
            raise InputError("Terrain needs the sun's azimuth as well as its elevation. Give both, or neither.")
        return from_angles(elevation, azimuth or 0)
    if frame.info.time is None:
        raise InputError(f"{frame.label} does not say when it was taken, and the sun's angle needs that. Give --time.")
    if place and not (abs(place[0]) <= 90 and abs(place[1]) <= 360):
        raise InputError(f"The place {place[0]:g},{place[1]:g} is not a latitude and a longitude, in that order.")
    if place:
        degrees = np.array(place[::-1])
    elif is_on_earth(frame.grid):
        degrees = degrees_at(frame.grid, xy)
    elif frame.info.position:
        degrees = np.array([frame.info.position.longitude, frame.info.position.latitude])
    else:
        raise InputError(
            f"{frame.label} has no georeferencing or GPS tag, and the sun's angle needs one. Give --place."
        )
    return towards_sun(frame.info.time, degrees)


class Terrain:
    def __init__(self, dem: Path, frame: Frame, sun: Sunlight) -> None:
        ground = metres_per_pixel(frame.grid)
        if ground is None or frame.grid.geotransform is None:
            raise InputError(
                f"{frame.label} has no geotransform and CRS, and terrain needs both. Georeference it first."
            )
        self._elevation, self._sun = Elevation(dem, frame.grid), sun
        self._to_ground = np.linalg.inv(ground).T.tolist()

    def illumination(self, box: Box) -> np.ndarray:
        """The cosine of the angle between the sun and the ground's normal. NaN off the DEM."""
        heights = self._elevation.heights(box.grown(1))
        across, down = (cv2.Sobel(heights, -1, *axis, scale=1 / 8)[1:-1, 1:-1] for axis in ((1, 0), (0, 1)))
        east, north = (a * across + b * down for a, b in self._to_ground)
        facing = self._sun.cos_zenith(box) - float(self._sun.middle[0]) * east - float(self._sun.middle[1]) * north
        return np.asarray(facing / np.sqrt(1 + east**2 + north**2))

    def factor(self, box: Box, c: float) -> np.ndarray:
        """Teillet's C-correction, which for c = 0 is the cosine correction. NaN where a slope is in shadow."""
        lit, level = np.maximum(self.illumination(box), 0) + c, self._sun.cos_zenith(box) + c
        return np.asarray(level / np.where(lit > LEAST_LIGHT * level, lit, np.float32(np.nan)))
