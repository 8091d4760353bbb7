"""The tone of a mosaic's bands: what each band's values allow, how far they may be raised, and what was changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.band_roles import Role
from ..data.quantities import RADIANCE_UNITS, REFLECTANCE, RELATIVE_RADIANCE
from ..geometry.perspective import perspective_of
from ..io.raster.camera_tags import relative_exposure
from ..io.raster.frames import Frame
from ..radiometry.correction_chain import known_unit
from ..radiometry.histogram_matching import match_histograms
from ..radiometry.overlap_samples import PlacedFrame
from ..radiometry.radiometric_balancing import Quantity, balance, balance_flight
from ..radiometry.tone_correction import RadiometricBalance
from .layers import BlendedFrame

LIGHT_UNITS = (REFLECTANCE, RELATIVE_RADIANCE, *RADIANCE_UNITS)
ADDITIVE_UNITS = ("db", "k", "kelvin", "c", "°c", "degc", "celsius", "f", "°f", "m", "metre", "meter", "ft")


def tones_of(frames: Sequence[Frame], views: Sequence[PlacedFrame], method: str) -> list[RadiometricBalance]:
    """Return the correction for each frame of one band. `method` is the job's option `tone`."""
    if not frames or method == "none" or not frames[0].info.role.is_measurement:
        return [RadiometricBalance()] * len(frames)
    if method == "histogram":
        return match_histograms(views)
    quantity = _quantity(frames[0].product)
    if perspective_of(views[0][1]):  # a calibrated frame's exposure has been divided out
        exposures = [relative_exposure(frame) if quantity.zero is None else 1.0 for frame in frames]
        return balance_flight(views, exposures, quantity)
    return balance(views, quantity)


def _quantity(frame: Frame) -> Quantity:
    info = frame.info
    is_flat_fielded = "falloff" in info.steps or bool(info.product)
    if info.role == Role.THERMAL or info.unit.lower() in ADDITIVE_UNITS:
        return Quantity(is_light=False)
    if known_unit(info.unit) in LIGHT_UNITS:
        return Quantity(True, -info.offset / info.scale, is_flat_fielded)
    return Quantity(None, -info.offset / info.scale if info.is_scaled else None, is_flat_fielded)


def within_range(bands: Sequence[Sequence[BlendedFrame]]) -> list[list[BlendedFrame]]:
    """Dim all bands of uncalibrated counts alike, until no more of their pixels are clipped than were in the frames."""

    def may_dim(layers: Sequence[BlendedFrame]) -> bool:
        is_counts = bool(layers) and layers[0].frame.dtype.kind == "u" and _quantity(layers[0].frame).zero is None
        return (
            is_counts
            and not any(x.tone.curve or x.tone.offset for x in layers)
            and not all(x.tone.is_neutral for x in layers)
        )

    excess = max((_excess(layers) for layers in bands if may_dim(layers)), default=1.0)
    return [
        [replace(x, tone=replace(x.tone, gain=x.tone.gain * excess)) for x in layers]
        if excess > 1 and may_dim(layers)
        else list(layers)
        for layers in bands
    ]


def _excess(layers: Sequence[BlendedFrame]) -> float:
    """Return by what factor the balanced values overshoot the data type, leaving aside as many as were clipped."""
    top, black = float(np.iinfo(layers[0].frame.dtype).max), layers[0].tone.black
    before = np.concatenate([x.survey.pixels.ravel() for x in layers])
    after = np.concatenate([x.tone.at(x.survey.pixels, *x.survey.pixel_axes, x.survey.box).ravel() for x in layers])
    is_valid = np.isfinite(before)
    if not is_valid.any():
        return 1.0
    highest = np.quantile(after[is_valid], 1 - (before[is_valid] >= top).mean())
    return float((highest - black) / (top - 1 - black))


def tone_note(name: str, layers: Sequence[BlendedFrame]) -> str | None:
    """Say what balancing did to a band, or return None if it did nothing."""
    tones = [layer.tone for layer in layers]
    if all(tone.is_neutral or tone.curve for tone in tones):
        return None
    info, changes = layers[0].frame.info, []
    if any(tone.offset for tone in tones):
        offsets = [-tone.offset * info.scale for tone in tones]
        changes.append(f"added {min(offsets):+.3g} to {max(offsets):+.3g} {info.unit}".strip() + " to its frames")
    elif any(tone.gain != 1 for tone in tones):
        factors = [1 / tone.gain for tone in tones]
        changes.append(f"multiplied its frames by {min(factors):.3f} to {max(factors):.3f}")
    if any(tones[0].vignetting):
        changes.append(f"evened out corners that were {tones[0].corner_brightness:.0%} as bright as the centre")
    if tones[0].shading is not None or tones[0].tilt is not None:
        changes.append("took out a slope within each frame")
    return f"{name}: balancing {', and '.join(changes)}."
