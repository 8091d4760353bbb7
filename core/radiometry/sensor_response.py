"""The steps that turn a sensor's counts into radiance, from a sphere calibration or from the camera's own tags.

Each camera's equation is in its module in `sensors/`. That of a sphere calibration is in `sphere_calibration.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..data.calibration import Calibration, LineBand, SphereBand
from ..data.quantities import ALIGNMENT
from ..errors import InputError, RemediableError
from ..geometry.boxes import Box
from ..io.products.band_pairing import counterpart, is_anonymous
from ..io.raster.camera_tags import camera_tags, radiometry_of
from ..io.raster.frames import Frame
from ..sensors import pix4d_tags
from .corrected_pixels import Step, bad_pixel_step, scaling_step

CalibratedBand = TypeVar("CalibratedBand", SphereBand, LineBand)

GIVE_WAVELENGTH = "Give --wavelength.", "Give a manifest with the column wavelength_nm."
SAME_FILTER_NM = 3.0  # allows for rounded wavelengths, and still tells apart filter settings that are 10 nm apart


@dataclass(frozen=True)
class Response:
    """The steps from counts to radiance, with remarks for the user."""

    steps: list[Step]
    unit: str
    saturation: float | None  # in counts
    notes: tuple[str, ...] = ()


def calibration_for(frame: Frame, bands: Sequence[CalibratedBand], path: Path) -> CalibratedBand:
    """Return the frame's band of the calibration in `path`: by wavelength if all have one, and else by name."""
    info, bands = frame.info, list({(band.name, band.wavelength_nm): band for band in bands}.values())
    if info.wavelength_nm and all(band.wavelength_nm for band in bands):
        gaps_nm = [abs((band.wavelength_nm or 0) - info.wavelength_nm) for band in bands]
        if min(gaps_nm) <= SAME_FILTER_NM:
            return bands[int(np.argmin(gaps_nm))]
    else:
        paired_index = counterpart(info, bands)
        for index, band in enumerate(bands):
            if index == paired_index or (is_anonymous(info) and band.name == info.name):
                return band
    known = f"{path} calibrates {', '.join(band.name for band in bands)}, and {frame.label} is"
    if info.wavelength_nm:
        nearest = min(bands, key=lambda band: abs((band.wavelength_nm or 0) - (info.wavelength_nm or 0)))
        at = f", where {nearest.name} is at {nearest.wavelength_nm:g} nm" if nearest.wavelength_nm else ""
        raise InputError(f"{known} {info.wavelength_nm:g} nm{at}. Give a calibration of this camera.")
    raise RemediableError(f"{known} a band of unknown wavelength.", *GIVE_WAVELENGTH)


def calibrates(calibration: Calibration, frame: Frame) -> bool:
    """Return whether the calibration has an entry for the frame's band."""
    return counterpart(frame.info, calibration.spheres or calibration.lines) is not None


def sphere_response(frame: Frame, calibration: Calibration, path: Path) -> Response:
    """Return the steps of a sphere calibration, after checking that it applies to this frame."""
    band, info, label = calibration_for(frame, calibration.spheres, path), frame.info, frame.label
    was_resampled = bool({ALIGNMENT, "lens"} & set(info.steps))
    if was_resampled and not {"dark", "constant", "falloff"} <= set(info.steps):
        raise InputError(f"{label} was resampled, so it is off its sensor's pixels. Give the calibration to that job.")
    if Box(0, 0, *band.size) != frame.grid.box:
        raise InputError(
            f"{label} is {frame.grid.width} x {frame.grid.height} pixels, "
            f"and the calibration is for {band.size[0]} x {band.size[1]}."
        )
    if not info.exposure_s or info.gain is None:
        lacking = "gain" if info.exposure_s else "exposure"
        raise RemediableError(
            f"{label} does not give its {lacking}.",
            "Give --gain." if info.exposure_s else "Give --exposure, and --gain if that is missing too.",
            "Give a manifest with the columns exposure_s and gain.",
        )
    gains = band.law.gains
    if (len(gains) == 1 and not np.isclose(info.gain, gains[0])) or not band.law.constant(info.gain) > 0:
        measured = ", ".join(f"{gain:g}" for gain in gains)
        raise InputError(f"{label} has the gain {info.gain:g}, and {band.name} was calibrated only at {measured}.")
    notes = () if min(gains) <= info.gain <= max(gains) else (f"The gain {info.gain:g} is outside those calibrated.",)
    return Response(sphere_steps(band, info.exposure_s, info.gain), calibration.unit, band.saturation, notes)


def sphere_steps(band: SphereBand, exposure_s: float, gain: float) -> list[Step]:
    """Return the equation of `SphereBand` as steps, for one exposure and gain."""
    dark_level, dark_pattern = band.dark_level(exposure_s, gain), band.dark_pattern
    constant = band.law.constant(gain) / exposure_s

    def subtract_dark(values: np.ndarray, box: Box) -> None:
        values -= dark_level if dark_pattern is None else dark_pattern[box.slices] + dark_level

    def linearise_and_scale(values: np.ndarray, _box: Box) -> None:
        values *= constant * (1 + band.nonlinearity * values) if band.nonlinearity else constant

    steps = [Step("dark", subtract_dark), bad_pixel_step(band.bad_pixels), Step("constant", linearise_and_scale)]
    if band.filter_factor != 1:
        steps.append(scaling_step("filter", band.filter_factor))
    return [*steps, scaling_step("falloff", band.falloff.on)]


def camera_response(frame: Frame) -> Response | None:
    """Return the steps that the frame's own tags give, or None unless it is a raw band whose tags give them."""
    radiometry = radiometry_of(frame)
    if radiometry is None:
        return None
    black_level, bad_pixels = radiometry.black_level, pix4d_tags.bad_pixels(camera_tags(frame))
    steps = [Step("dark", lambda values, _: np.subtract(values, black_level, out=values))]
    if len(bad_pixels):
        steps.append(bad_pixel_step(bad_pixels))
    steps.append(scaling_step("constant", radiometry.constant))
    if radiometry.falloff:
        steps.append(scaling_step("falloff", radiometry.falloff))
    return Response(steps, radiometry.unit, min(radiometry.saturation, np.iinfo(frame.dtype).max))
