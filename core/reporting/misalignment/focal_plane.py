"""The figures of Monay et al., from a homography that takes a band to the reference."""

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
UPWARD = np.array([1.0, -1.0])
EARTH_RADIUS_KM, EARTH_GM = 6371.0, 398_600.44  # km³/s²


def corners(box: Box) -> np.ndarray:
    return box.lattice(2)[[0, 2, 3, 1]]


def figures(homography: Projective, box: Box, sensor: SensorGeometry) -> Figures:
    before, after = corners(box) * UPWARD, homography(corners(box)) * UPWARD
    top_left, bottom_left, bottom_right, top_right = (after @ [1, 1j]).tolist()
    left, right = top_left - bottom_left, top_right - bottom_right
    bottom, top = bottom_right - bottom_left, top_right - top_left
    dx, dy = (after - before).mean(0).tolist()
    pitch, gsd = sensor.pixel_pitch_um or math.nan, sensor.gsd_m or math.nan
    quarters = [_area(homography(corners(box) / 2 + corner / 2)) for corner in corners(box)]
    return {
        "dx_px": dx,
        "dy_px": dy,
        "dx_um": dx * pitch,
        "dy_um": dy * pitch,
        "dx_m": dx * gsd,
        "dy_m": dy * gsd,
        "rotation_deg": _degrees(left / 1j),
        "length_ratio": abs(left) / (box.height - 1),
        "width_ratio": abs(bottom) / (box.width - 1),
        "shear_deg": _degrees(left / 1j / bottom),
        "top_edge_px": float((after - before)[[0, 3], 1].mean()),
        "parallel_error_deg": max(abs(_degrees(left / right)), abs(_degrees(top / bottom))),
        "length_ratio_error": max(abs(abs(left / right) - 1), abs(abs(top / bottom) - 1)),
        "area_ratio_error": max(quarters) / min(quarters) - 1,
        "from_affine_px": _from_affine_px(homography, box),
        **{f"{name}_{axis}": value for name, xy in zip(CORNERS, after.tolist()) for axis, value in zip("xy", xy)},
    }


def _degrees(turn: complex) -> float:
    return math.degrees(math.atan2(turn.imag, turn.real))


def _area(xy: np.ndarray) -> float:
    return abs(float(xy[:, 0] @ np.roll(xy[:, 1], 1) - xy[:, 1] @ np.roll(xy[:, 0], 1))) / 2


def _from_affine_px(transform: Transform, box: Box) -> float:
    xy = box.lattice(8)
    return rms_length(affine_residuals(xy, transform(xy)))


def ground_speed_m_s(altitude_km: float) -> float:
    """Under a circular orbit, without the Earth's own turning."""
    radius_km = EARTH_RADIUS_KM + altitude_km
    return 1000 * math.sqrt(EARTH_GM / radius_km) * EARTH_RADIUS_KM / radius_km


def timing(
    means: Mapping[str, Figures], places: Mapping[str, int], sensor: SensorGeometry, delay_s: float | None
) -> Timing | None:
    """`places` counts each band's exposure from the reference's. Without a known delay, all of the step is delay."""
    steps = [means[name]["top_edge_px"] / place for name, place in places.items() if place and name in means]
    if not (sensor.altitude_km and sensor.gsd_m and steps):
        return None
    speed, step_px = ground_speed_m_s(sensor.altitude_km), float(np.mean(steps))
    step_px = math.copysign(delay_s * speed / sensor.gsd_m, step_px) if delay_s else step_px
    static = {name: means[name]["dy_px"] - place * step_px for name, place in places.items() if name in means}
    return Timing(step_px, delay_s or abs(step_px) * sensor.gsd_m / speed, bool(delay_s), speed, static)
