"""Warnings about calibrated values that cannot be true, each with its likely cause."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..data.quantities import KELVIN, REFLECTANCE
from ..io.products.missions import band_name
from ..io.raster.frames import Frame

BRIGHTEST_MEDIAN = 1.3  # fresh snow reflects about 1, and a little more towards some directions
DARKEST_MEDIAN = 0.004  # in the brightest band; clear water still reflects more than this in the visible
LEAST_MEDIAN = -0.02  # in any band; atmospheric correction leaves water a little below zero
COLDEST_K, HOTTEST_K = 180.0, 400.0  # for the median of a scene, which a fire does not raise
MOST_FRAMES = 8  # of each band, that are sampled


def implausible_values(products: Iterable[Frame]) -> tuple[str, ...]:
    """Return a warning for each kind of impossible value among some calibrated frames."""
    by_band: dict[str, list[Frame]] = {}
    for frame in products:
        if frame.info.role.is_measurement and frame.info.sees_ground and frame.info.unit in (REFLECTANCE, KELVIN):
            by_band.setdefault(band_name(frame), []).append(frame)
    medians = {frames[0]: median for frames in by_band.values() if (median := _median(frames)) is not None}
    reflectances = {frame: median for frame, median in medians.items() if frame.info.unit == REFLECTANCE}
    warnings = [
        f"{frame.info.name} has a median temperature of {median:.0f} K, which cannot be true. Its file may not be raw."
        for frame, median in medians.items()
        if frame.info.unit == KELVIN and not COLDEST_K < median < HOTTEST_K
    ]
    if reflectances:
        frame, median = max(reflectances.items(), key=lambda item: item[1])
        if not DARKEST_MEDIAN < median < BRIGHTEST_MEDIAN:
            found = f"{frame.info.name} has a median reflectance of {median:.3g}, which cannot be true."
            warnings.append(f"{found} {_likely_cause(frame, is_too_bright=median > DARKEST_MEDIAN)}")
        frame, median = min(reflectances.items(), key=lambda item: item[1])
        if median < LEAST_MEDIAN:
            found = f"{frame.info.name} has a median reflectance of {median:.3g}, which cannot be true."
            warnings.append(f"{found} An offset may have been taken from it twice, as some archives remove it.")
    return tuple(warnings)


def _median(frames: list[Frame]) -> float | None:
    sampled = frames[:: len(frames) // MOST_FRAMES + 1]
    values = np.concatenate([frame.pixels.sample() * frame.info.scale + frame.info.offset for frame in sampled])
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def _likely_cause(frame: Frame, *, is_too_bright: bool) -> str:
    steps = frame.info.steps
    if "line" in steps:
        return "The empirical line may have been fitted on another image."
    if "panel" in steps:
        return "The panel may have lain in shade." if is_too_bright else "Check the panel's reflectance and outline."
    if "reflectance" in steps and frame.info.capture_id:
        fault = "was probably shaded or covered" if is_too_bright else "may have recorded in another unit"
        return f"The light sensor {fault}. Calibrate by a panel instead."
    if "reflectance" in steps:
        return "Check the unit of the radiance, the solar irradiance and the time."
    return "Check the scale and the offset of its values."
