"""The sun's angle over one frame, and the topographic correction of its slopes.

The correction is the C-correction of Teillet, Guindon and Goodenough (1982):

    corrected = value x (cos z + c) / (cos i + c)

z is the sun's zenith angle, and i is the angle between the sun and the ground's normal. c = b / m comes from the
regression value = m cos i + b, and stands for diffuse light. With c = 0 this is the cosine correction. The slopes are
the 3 x 3 differences of Horn (1981).
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ..errors import InputError, RemediableError
from ..geometry.boxes import Box
from ..geometry.least_squares import estimate_polynomial
from ..io.raster.elevation import Elevation
from ..io.raster.frames import Frame
from ..io.raster.geodesy import degrees_at, is_on_earth, metres_per_pixel
from .sun import elevation_and_azimuth, from_angles, towards_sun

GIVE_TIME = "Give --time.", "Give a manifest with the column time."
LEAST_LIGHT = 0.1  # of that on level ground: a slope that gets less would be brightened without bound
LEAST_RELIEF = 1e-3  # the standard deviation of cos i; on flatter ground the regression has nothing to fit


@dataclass(frozen=True)
class GivenSun:
    """What the user says about the sun. It overrules what the frame's time and position give."""

    elevation_deg: float | None = None
    azimuth_deg: float | None = None
    place: tuple[float, ...] | None = None  # latitude and longitude, in degrees


class Sunlight:
    """The direction of the sun over a frame. It varies between pixels only if the frame is georeferenced."""

    def __init__(self, frame: Frame, given: GivenSun, *, needs_azimuth: bool) -> None:
        xy = frame.grid.box.grown(1).lattice(5)
        vectors = np.broadcast_to(_sun_vectors(frame, xy, given, needs_azimuth=needs_azimuth), (len(xy), 3))
        self.middle = vectors[len(xy) // 2]
        self.elevation_deg, self.azimuth_deg = elevation_and_azimuth(self.middle)
        if not vectors[:, 2].min() > 0:
            when = f" at {frame.info.time:%Y-%m-%d %H:%M} UTC" if frame.info.time else ""
            raise InputError(
                f"The sun is below the horizon for {frame.label}{when}. Check the place, and that the time is in UTC."
            )
        # A quadratic through the lattice gives every pixel's value. It fits two outputs, so both are the same here.
        self._cos_zenith = estimate_polynomial(xy, vectors[:, [2, 2]], 2)

    def cos_zenith(self, box: Box) -> np.ndarray:
        """Return cos z for each pixel of a box."""
        cols, rows = (np.arange(part.start, part.stop, dtype=np.float32) for part in box.slices[::-1])
        return self._cos_zenith.at(cols[None], rows[:, None])[0]


def _sun_vectors(frame: Frame, xy: np.ndarray, given: GivenSun, *, needs_azimuth: bool) -> np.ndarray:
    """Return the unit vector (east, north, up) to the sun: one for each position, or a single one for the frame."""
    elevation, azimuth, place = given.elevation_deg, given.azimuth_deg, given.place
    if elevation is not None:
        if azimuth is None and needs_azimuth:
            raise InputError("Terrain needs the sun's azimuth as well as its elevation. Give both, or neither.")
        return from_angles(elevation, azimuth or 0)
    if frame.info.time is None:
        raise RemediableError(
            f"{frame.label} does not say when it was taken, and the sun's angle needs that.", *GIVE_TIME
        )
    if not frame.info.has_hour:
        raise RemediableError(
            f"Only the date of {frame.label} is known, and the sun's angle needs the hour.", *GIVE_TIME
        )
    if place and not (abs(place[0]) <= 90 and abs(place[1]) <= 360):
        raise InputError(f"The place {place[0]:g},{place[1]:g} is not a latitude and a longitude, in that order.")
    if place:
        degrees = np.array(place[::-1])
    elif is_on_earth(frame.grid):
        degrees = degrees_at(frame.grid, xy)
    elif frame.info.position:
        degrees = np.array([frame.info.position.longitude, frame.info.position.latitude])
    else:
        raise RemediableError(
            f"{frame.label} has no georeferencing or GPS tag, and the sun's angle needs one.",
            "Give --place.",
            "Give a manifest with the columns latitude and longitude.",
        )
    return towards_sun(frame.info.time, degrees)


class Terrain:
    """The slopes of a DEM under a frame, and how the sun lights them."""

    def __init__(self, dem: Path, frame: Frame, sun: Sunlight) -> None:
        ground = metres_per_pixel(frame.grid)
        if ground is None or frame.grid.geotransform is None:
            raise InputError(
                f"{frame.label} has no geotransform and CRS, and terrain needs both. Georeference it first."
            )
        self._elevation, self._sun = Elevation(dem, frame.grid), sun
        self._to_ground = np.linalg.inv(ground).T.tolist()

    def illumination(self, box: Box) -> np.ndarray:
        """Return cos i for each pixel of a box, or NaN where the DEM has no height."""
        heights = self._elevation.heights(box.grown(1))
        rise_per_col = cv2.Sobel(heights, -1, 1, 0, scale=1 / 8)[1:-1, 1:-1]
        rise_per_row = cv2.Sobel(heights, -1, 0, 1, scale=1 / 8)[1:-1, 1:-1]
        slope_east, slope_north = (a * rise_per_col + b * rise_per_row for a, b in self._to_ground)
        sun_east, sun_north, _ = self._sun.middle.tolist()
        # The ground's normal is (-slope_east, -slope_north, 1), scaled to unit length.
        along_normal = self._sun.cos_zenith(box) - sun_east * slope_east - sun_north * slope_north
        return np.asarray(along_normal / np.sqrt(1 + slope_east**2 + slope_north**2))

    def factor(self, box: Box, c: float) -> np.ndarray:
        """Return (cos z + c) / (cos i + c) for each pixel of a box, or NaN where a slope gets almost no light."""
        lit, level = np.maximum(self.illumination(box), 0) + c, self._sun.cos_zenith(box) + c
        return np.asarray(level / np.where(lit > LEAST_LIGHT * level, lit, np.float32(np.nan)))


def fit_c(cos_incidence: np.ndarray, values: np.ndarray) -> float | None:
    """Return the c of the C-correction, which is never negative, or None if sunlit slopes are no brighter."""
    light = np.maximum(cos_incidence, 0)
    if light.std() < LEAST_RELIEF:
        return None
    slope = np.mean((light - light.mean()) * values) / (light.var() + 1e-12)
    return max(float(values.mean() / slope - light.mean()), 0) if slope > 0 else None
