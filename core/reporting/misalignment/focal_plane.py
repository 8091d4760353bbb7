"""A band's misalignment on the focal plane, in the parameters of Monay et al.

The four corner pixels of the frame are mapped through the homography from the band to the reference. With x to the
right, y upward and angles anticlockwise, these definitions reproduce the paper's tables:

    dx, dy        = the mean displacement of the four corners
    rotation      = the tilt of the left edge
    shear         = the tilt of the left edge - the tilt of the bottom edge
    length ratio  = |left edge after| / |left edge before|
    width ratio   = |bottom edge after| / |bottom edge before|

An affine transform keeps parallel lines parallel, and keeps ratios of parallel lengths and ratios of areas. The three
parameters named "error" say how far the homography departs from each of these.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...data.misalignment import Figures, SensorGeometry, Timing
from ...geometry.boxes import Box
from ...geometry.error_statistics import rms_length
from ...geometry.least_squares import affine_residuals
from ...geometry.transforms import Projective, Transform

CORNERS = ("top_left", "bottom_left", "bottom_right", "top_right")
UPWARD = np.array([1.0, -1.0])  # multiplies (column, row) to give (x, y) with y upward
EARTH_RADIUS_KM = 6371.0
EARTH_GM_KM3_S2 = 398_600.44  # the Earth's gravitational parameter


def corners(box: Box) -> np.ndarray:
    """Return the centres of the four corner pixels, in the order of CORNERS."""
    return box.lattice(2)[[0, 2, 3, 1]]


def figures(homography: Projective, box: Box, sensor: SensorGeometry) -> Figures:
    """Return the misalignment parameters by name. Those in micrometres or metres are NaN if their scale is unknown."""
    before, after = corners(box) * UPWARD, homography(corners(box)) * UPWARD
    # Corners and edges are complex numbers x + iy, so the quotient of two edges has the angle between them, and the
    # ratio of their lengths. The upward direction is 1j.
    top_left, bottom_left, bottom_right, top_right = (after @ [1, 1j]).tolist()
    left, right = top_left - bottom_left, top_right - bottom_right
    bottom, top = bottom_right - bottom_left, top_right - top_left
    dx, dy = (after - before).mean(0).tolist()
    pitch_um, gsd_m = sensor.pixel_pitch_um or math.nan, sensor.gsd_m or math.nan
    quarter_areas = [_area(homography(corners(box) / 2 + corner / 2)) for corner in corners(box)]
    top_edge_px = float((after - before)[[0, 3], 1].mean())  # the mean dy of the two top corners
    return {
        "dx_px": dx,
        "dy_px": dy,
        "dx_um": dx * pitch_um,
        "dy_um": dy * pitch_um,
        "dx_m": dx * gsd_m,
        "dy_m": dy * gsd_m,
        "rotation_deg": _degrees(left / 1j),
        "length_ratio": abs(left) / (box.height - 1),
        "width_ratio": abs(bottom) / (box.width - 1),
        "shear_deg": _degrees(left / 1j / bottom),
        "top_edge_px": top_edge_px,
        "parallel_error_deg": max(abs(_degrees(left / right)), abs(_degrees(top / bottom))),
        "length_ratio_error": max(abs(abs(left / right) - 1), abs(abs(top / bottom) - 1)),
        "area_ratio_error": max(quarter_areas) / min(quarter_areas) - 1,
        "from_affine_px": _from_affine_px(homography, box),
        **{f"{name}_{axis}": value for name, xy in zip(CORNERS, after.tolist()) for axis, value in zip("xy", xy)},
    }


def _degrees(rotation: complex) -> float:
    return math.degrees(math.atan2(rotation.imag, rotation.real))


def _area(xy: np.ndarray) -> float:
    """Return the area of a polygon, by the shoelace formula."""
    return abs(float(xy[:, 0] @ np.roll(xy[:, 1], 1) - xy[:, 1] @ np.roll(xy[:, 0], 1))) / 2


def _from_affine_px(transform: Transform, box: Box) -> float:
    """Return the RMS distance over the frame between a transform and the affine transform that fits it best."""
    xy = box.lattice(8)
    return rms_length(affine_residuals(xy, transform(xy)))


def ground_speed_m_s(altitude_km: float) -> float:
    """Return the speed of the point below a satellite in a circular orbit, ignoring the Earth's rotation.

    v = sqrt(GM / r) * R / r,    r = R + altitude
    """
    radius_km = EARTH_RADIUS_KM + altitude_km
    return 1000 * math.sqrt(EARTH_GM_KM3_S2 / radius_km) * EARTH_RADIUS_KM / radius_km


def timing(
    means: Mapping[str, Figures], places: Mapping[str, int], sensor: SensorGeometry, delay_s: float | None
) -> Timing | None:
    """Split each band's dy into the part that the delay between exposures causes and a static part (Monay et al.).

        step = mean(shift of the top edge / place)
        delay = |step| * ground sample distance / ground speed
        static dy = dy - place * step

    A band's place is its position in the firing order, counted from the reference band. Images cannot separate a delay
    from a static offset, so the whole step is taken as delay unless `delay_s` is given. The result is None if the
    altitude or the ground sample distance is unknown, or if no band was measured.
    """
    steps = [means[name]["top_edge_px"] / place for name, place in places.items() if place and name in means]
    if not (sensor.altitude_km and sensor.gsd_m and steps):
        return None
    speed_m_s, step_px = ground_speed_m_s(sensor.altitude_km), float(np.mean(steps))
    is_given = bool(delay_s)
    if delay_s:
        step_px = math.copysign(delay_s * speed_m_s / sensor.gsd_m, step_px)
    else:
        delay_s = abs(step_px) * sensor.gsd_m / speed_m_s
    static_dy_px = {name: means[name]["dy_px"] - place * step_px for name, place in places.items() if name in means}
    return Timing(step_px, delay_s, is_given, speed_m_s, static_dy_px)
