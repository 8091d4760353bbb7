"""The sun's position, distance and irradiance.

The position follows Meeus (1998), "Astronomical Algorithms", chapters 12 and 25, with a term for the Moon's pull on the
Earth. It has no atmospheric refraction. With the declination d, the latitude p and the local hour angle h:

    cos(zenith) = sin p sin d + cos p cos d cos h

The irradiance is the extraterrestrial spectrum of ASTM G173-03.
"""

from __future__ import annotations

import math
from datetime import datetime, timezone
from functools import lru_cache

import numpy as np

from ..version import ROOT

J2000 = datetime(2000, 1, 1, 12, tzinfo=timezone.utc)
DELTA_T_S = 69.0  # terrestrial time less universal time. An error of a minute moves the sun by 0.0007 degrees
PARALLAX = math.radians(8.794 / 3600)  # the Earth's radius, as seen from the sun
LEAST_SAMPLES = 3  # within one bandwidth of a band's centre; a spectrum with fewer is interpolated, not averaged


def _sin(degrees: float) -> float:
    return math.sin(math.radians(degrees))


def _cos(degrees: float) -> float:
    return math.cos(math.radians(degrees))


def _orbit(time: datetime) -> tuple[float, float, float]:
    """Return the sun's Greenwich hour angle and declination in degrees, and its distance in astronomical units."""
    days = (time - J2000).total_seconds() / 86_400
    t = (days + DELTA_T_S / 86_400) / 36_525  # in Julian centuries; the angles below are in degrees
    anomaly = 357.52911 + t * (35_999.05029 - 0.0001537 * t)
    eccentricity = 0.016708634 - 0.000042037 * t
    equation_of_centre = (1.914602 - 0.004817 * t) * _sin(anomaly) + (0.019993 - 0.000101 * t) * _sin(2 * anomaly)
    equation_of_centre += 0.000289 * _sin(3 * anomaly)
    moon_node, moon_elongation = 125.04 - 1934.136 * t, 297.85 + 445_267.1115 * t
    nutation, aberration = -0.00478 * _sin(moon_node), -0.00569
    mean_longitude = 280.46646 + t * (36_000.76983 + 0.0003032 * t)
    longitude = mean_longitude + equation_of_centre + aberration + nutation + 0.00179 * _sin(moon_elongation)
    obliquity = 23.4392911 - 0.0130042 * t + 0.00256 * _cos(moon_node)
    right_ascension = math.degrees(math.atan2(_cos(obliquity) * _sin(longitude), _cos(longitude)))
    declination = math.degrees(math.asin(_sin(obliquity) * _sin(longitude)))
    sidereal_time = 280.46061837 + 360.98564736629 * days + nutation * _cos(obliquity)
    distance = 1.000001018 * (1 - eccentricity**2) / (1 + eccentricity * _cos(anomaly + equation_of_centre))
    return sidereal_time - right_ascension, declination, distance + 3.076e-5 * _cos(moon_elongation)


def sun_distance_au(time: datetime) -> float:
    return _orbit(time)[2]


def towards_sun(time: datetime, degrees: np.ndarray) -> np.ndarray:
    """Return unit vectors (east, north, up) to the sun, for places whose last axis is longitude and latitude."""
    greenwich, declination, _ = _orbit(time)
    hour, latitude = np.radians(greenwich + degrees[..., 0]), np.radians(degrees[..., 1])
    north = np.cos(latitude) * _sin(declination) - np.sin(latitude) * _cos(declination) * np.cos(hour)
    up = np.sin(latitude) * _sin(declination) + np.cos(latitude) * _cos(declination) * np.cos(hour)
    vector = np.stack([-_cos(declination) * np.sin(hour), north, up - PARALLAX], -1)
    return np.asarray(vector / np.linalg.norm(vector, axis=-1, keepdims=True))


def elevation_and_azimuth(vector: np.ndarray) -> tuple[float, float]:
    """Return the angles of a vector (east, north, up) in degrees. The azimuth counts clockwise from north."""
    east, north, up = vector.tolist()
    return math.degrees(math.atan2(up, math.hypot(east, north))), math.degrees(math.atan2(east, north)) % 360


def from_angles(elevation_deg: float, azimuth_deg: float) -> np.ndarray:
    """Return the unit vector (east, north, up) that has these angles."""
    return np.array(
        [_cos(elevation_deg) * _sin(azimuth_deg), _cos(elevation_deg) * _cos(azimuth_deg), _sin(elevation_deg)]
    )


def band_mean(wavelengths_nm: np.ndarray, values: np.ndarray, centre_nm: float, width_nm: float) -> float:
    """Return a spectrum's mean over a band, or NaN if the band lies outside the spectrum.

    The band's response is a Gaussian whose full width at half maximum is `width_nm`. The wavelengths must rise.
    """
    if not wavelengths_nm[0] - width_nm / 4 <= centre_nm <= wavelengths_nm[-1] + width_nm / 4:
        return math.nan
    offsets = (wavelengths_nm - centre_nm) / width_nm
    if (np.abs(offsets) <= 1).sum() < LEAST_SAMPLES:
        return float(np.interp(centre_nm, wavelengths_nm, values))
    return float(np.average(values, weights=0.5 ** np.minimum(4 * offsets**2, 99) * np.gradient(wavelengths_nm)))


@lru_cache(maxsize=1)
def _solar_spectrum() -> np.ndarray:
    return np.loadtxt(ROOT / "resources" / "solar" / "irradiance.txt").T


def solar_irradiance(centre_nm: float, width_nm: float) -> float:
    """Return a band's irradiance at the top of the atmosphere at 1 AU, in W/m²/nm. It is NaN outside 300 to 2500 nm."""
    return band_mean(_solar_spectrum()[0], _solar_spectrum()[1], centre_nm, width_nm)
