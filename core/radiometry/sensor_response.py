"""The steps from a sensor's counts to radiance, by a sphere calibration or by the camera's own tags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..data.calibration import ALIGNMENT, Calibration, LineBand, SphereBand
from ..errors import InputError
from ..geometry.boxes import Box
from ..io.products.band_pairing import counterpart, is_anonymous
from ..io.raster.camera_tags import camera_of
from ..io.raster.frames import Frame
from .corrected_pixels import Step, mending, times

Band = TypeVar("Band", SphereBand, LineBand)

SAME_FILTER_NM = 3.0


@dataclass(frozen=True)
class Response:
    steps: list[Step]
    unit: str
    saturation: float | None
    notes: tuple[str, ...] = ()


def band_in(frame: Frame, bands: Sequence[Band], path: Path) -> Band:
    info = frame.info
    if info.wavelength_nm and all(band.wavelength_nm for band in bands):
        nearest = min(bands, key=lambda band: abs((band.wavelength_nm or 0) - (info.wavelength_nm or 0)))
        found = [nearest] if abs((nearest.wavelength_nm or 0) - info.wavelength_nm) <= SAME_FILTER_NM else []
    else:
        index = counterpart(info, bands)
        found = [b for n, b in enumerate(bands) if n == index or (is_anonymous(info) and b.name == info.name)]
    if not found:
        what = f"{info.wavelength_nm:g} nm" if info.wavelength_nm else "a band of unknown wavelength: give --wavelength"
        raise InputError(f"{path} calibrates {', '.join(band.name for band in bands)}, and {frame.label} is {what}.")
    return found[0]


def sphere_response(frame: Frame, calibration: Calibration, path: Path) -> Response:
    band, info, label = band_in(frame, calibration.spheres, path), frame.info, frame.label
    if {ALIGNMENT, "lens"} & set(info.steps) and not {"dark", "constant", "falloff"} <= set(info.steps):
        raise InputError(f"{label} was resampled, so it is off its sensor's pixels. Give the calibration to that job.")
    if Box(0, 0, *band.size) != frame.grid.box:
        sizes = frame.grid.width, frame.grid.height, *band.size
        raise InputError("{} is {} x {} pixels, and the calibration is for {} x {}.".format(label, *sizes))
    if not info.exposure_s or info.gain is None:
        lacking = "gain" if info.exposure_s else "exposure"
        raise InputError(
            f"{label} does not give its {lacking}. Give --{lacking}, or a manifest with exposure_s and gain."
        )
    gains = band.law.gains
    if (len(gains) == 1 and not np.isclose(info.gain, gains[0])) or not band.law.constant(info.gain) > 0:
        measured = ", ".join(f"{gain:g}" for gain in gains)
        raise InputError(f"{label} has the gain {info.gain:g}, and {band.name} was calibrated only at {measured}.")
    notes = () if min(gains) <= info.gain <= max(gains) else (f"The gain {info.gain:g} is outside those calibrated.",)
    return Response(sphere_steps(band, info.exposure_s, info.gain), calibration.unit, band.saturation, notes)


def sphere_steps(band: SphereBand, exposure_s: float, gain: float) -> list[Step]:
    level, pattern = band.dark_level(exposure_s, gain), band.dark_pattern
    constant = band.law.constant(gain) / exposure_s

    def darken(values: np.ndarray, box: Box) -> None:
        values -= level if pattern is None else pattern[box.slices] + level

    def scale(values: np.ndarray, _box: Box) -> None:
        values *= constant * (1 + band.nonlinearity * values) if band.nonlinearity else constant

    filtering = [times("filter", band.filter_factor)] if band.filter_factor != 1 else []
    return [
        Step("dark", darken),
        mending(band.bad_pixels),
        Step("constant", scale),
        *filtering,
        times("falloff", band.falloff.on),
    ]


def camera_response(frame: Frame, maker: str) -> Response:
    camera = camera_of(frame, maker)
    steps = [
        Step("dark", lambda values, _: np.subtract(values, camera.black, out=values)),
        *([mending(camera.bad_pixels)] if len(camera.bad_pixels) else []),
        times("constant", camera.constant),
        times("falloff", camera.falloff),
    ]
    return Response(steps, camera.unit, camera.saturation)
