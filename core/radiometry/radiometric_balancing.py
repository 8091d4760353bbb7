"""Radiometric balancing of frames on a plane: making the overlapping frames of one band agree in brightness.

Light scales with exposure, so each frame i gets a gain g. All frames share a black level b and a vignetting profile:

    value = b + g_i x exp(v2 r² + v4 r⁴) x light,    where r is 0 at the frame's centre and 1 at its corner

Where two frames see the same ground, the light must be equal. This is the gain compensation of Brown and Lowe (2007),
with its prior on the gains, extended by vignetting as in Goldman and Chen (2005). The gains are held near what the
exposure and the light sensor say. Temperatures and decibels have no such zero, and drift by addition, so each of their
frames gets an offset instead.

An even slope of brightness within every frame gives the same overlaps as a trend of the gains across the mosaic. So a
trend is taken as that slope, and nothing builds up along a strip. Frames are changed only if they then agree better.
Frames with cameras have a fuller model, in `flight_tone.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from .overlap_samples import OverlapSamples
from .tone_correction import SHADING_NODES, RadiometricBalance
from .tone_fit import DARK_FLOOR, KNOWN_SIGMA, LEAST_SCATTER, ToneModel, fit_differences, fit_ratios

# Prior standard deviations. That of the gains keeps a slight bias from building up along a strip.
GAIN_SIGMA = 0.1  # of a gain's logarithm
VIGNETTING_SIGMAS = (0.3, 0.1)  # of v2 and v4
OFFSET_SIGMA = 1.0  # in spreads of the values
# The power of the exposure that the values follow, with its standard deviation. A picture of bytes has a tone curve.
LINEAR_POWER, PICTURE_POWER = (1.0, 0.03), (0.5, 1.0)
# A trend counts if frames that differ at random would show it less often than this. Every band is one more trial.
CHANCE = 2e-4
LEAST_GAIN = 0.9  # of their disagreement may be left, or the frames stay as they are
AGREEING = 5e-4  # as a share of the brightness, which is about what sampling two frames of equal values leaves
NEGATIVE_SHARE = 0.02  # with more values below zero than noise would give, the quantity is not light
OFFSET_ADVANTAGE = 0.7  # offsets are taken for any quantity, if they leave at most this share of what gains do

Balances = list[RadiometricBalance]


@dataclass(frozen=True, eq=False)
class Quantity:
    """What is known about a band's values."""

    is_light: bool | None = None  # False for temperatures, decibels and heights
    zero: float | None = None  # the stored value that means no light, if the band is calibrated
    is_flat_fielded: bool = False
    is_picture: bool = False
    # For each frame, the exposure and the light that its values still hold, in any one unit. NaN where unknown.
    exposures: np.ndarray | None = None

    def log_exposures(self, count: int) -> np.ndarray:
        logs = np.full(count, np.nan) if self.exposures is None else np.log(self.exposures)
        return np.nan_to_num(logs - np.nanmedian(logs)) if np.isfinite(logs).any() else np.zeros(count)

    @property
    def power(self) -> tuple[float, float]:
        return PICTURE_POWER if self.is_picture else LINEAR_POWER

    @property
    def vignetting_sigmas(self) -> tuple[float, float]:
        return (KNOWN_SIGMA, KNOWN_SIGMA) if self.is_flat_fielded else VIGNETTING_SIGMAS

    def shared(self, black: float, vignetting: np.ndarray) -> RadiometricBalance:
        """Return the part of the correction that all frames have."""
        v2, v4 = (0.0, 0.0) if self.is_flat_fielded or np.abs(vignetting).sum() < LEAST_SCATTER else vignetting.tolist()
        return RadiometricBalance(1.0, black, (v2, v4))


def balance(samples: OverlapSamples, quantity: Quantity | None = None) -> Balances:
    """Return each frame's correction. Without overlaps, nothing is changed."""
    known = quantity or Quantity()
    return best_balances(samples, known, lambda: _by_gains(samples, known), lambda: by_offsets(samples))


def best_balances(
    samples: OverlapSamples, quantity: Quantity, gains: Callable[[], Balances], offsets: Callable[[], Balances]
) -> Balances:
    """Choose among gains, offsets and no change."""
    unchanged = [RadiometricBalance()] * len(samples.frames)
    if not samples.overlaps:
        return unchanged

    def left_by(balances: Balances) -> float:
        return samples.disagreement(np.subtract(*samples.corrected(balances)))

    values, before = samples.values - (quantity.zero or 0), left_by(unchanged)
    if before <= AGREEING * (values.std() if quantity.is_light is False else np.abs(values).mean()):
        return unchanged
    if _has_no_zero(samples, quantity):
        best = offsets()
    else:
        best = gains()
        if quantity.is_light is None and left_by(plain := by_offsets(samples)) < OFFSET_ADVANTAGE * left_by(best):
            best = plain
    return best if left_by(best) < LEAST_GAIN * before else unchanged


def _has_no_zero(samples: OverlapSamples, quantity: Quantity) -> bool:
    if quantity.is_light is None:
        return bool((samples.values < (quantity.zero or 0)).mean() > NEGATIVE_SHARE)
    return not quantity.is_light


def disagreement(samples: OverlapSamples, balances: Balances, quantity: Quantity) -> tuple[float | None, bool]:
    """Return how far overlapping frames differ after their corrections, and whether that is in the values' own unit.

    Otherwise it is a share of the light.
    """
    if not samples.overlaps:
        return None, False
    values = samples.corrected(balances) - (quantity.zero or balances[0].black)
    if _has_no_zero(samples, quantity) or any(each.offset for each in balances):
        return samples.disagreement(values[0] - values[1]), True
    brightness = np.maximum(np.abs(values).mean(0), DARK_FLOOR * np.abs(values).mean() or 1)
    return samples.disagreement((values[0] - values[1]) / brightness), False


def _by_gains(samples: OverlapSamples, quantity: Quantity) -> Balances:
    count, by_frame = len(samples.frames), samples.by_frame()
    logs, (power, power_sigma) = quantity.log_exposures(count), quantity.power
    design = sparse.hstack([by_frame, np.column_stack([by_frame @ logs, samples.by_vignetting()])]).tocsr()
    prior = sparse.diags(np.r_[np.full(count, GAIN_SIGMA), power_sigma, quantity.vignetting_sigmas] ** -2.0)
    fit = fit_ratios(samples, ToneModel(design, np.r_[np.zeros(count), power, 0, 0], lambda _: prior), quantity.zero)
    own, slopes = _without_trend(fit.unknowns[:count], samples)
    gains = np.exp(_anchored(own + fit.unknowns[count] * logs, AGREEING, by_median=quantity.zero is not None)).tolist()
    shared, shadings = quantity.shared(fit.black, fit.unknowns[-2:]), (x if x is None else np.exp(-x) for x in slopes)
    return [replace(shared, gain=gain, shading=each) for gain, each in zip(gains, shadings)]


def by_offsets(samples: OverlapSamples) -> Balances:
    spread, count = float(samples.values.std()) or 1.0, len(samples.frames)
    model = ToneModel(samples.by_frame(), np.zeros(count), lambda _: sparse.identity(count) / OFFSET_SIGMA**2)
    offsets, tilts = _without_trend(fit_differences(samples, model, spread).unknowns * spread, samples)
    offsets = _anchored(offsets, LEAST_SCATTER * spread, by_median=False)
    return [RadiometricBalance(offset=each, tilt=tilt) for each, tilt in zip(offsets.tolist(), tilts)]


def _without_trend(steps: np.ndarray, samples: OverlapSamples) -> tuple[np.ndarray, list[np.ndarray | None]]:
    """Split the frames' log gains or offsets into what differs at random, and a slope on each frame's lattice.

    The slope is that of a plane through them, if an F-test finds one. A single strip is too narrow to slope across.
    """
    places = samples.footprints.places
    middles = places.mean(1)
    axes, spreads, directions = np.linalg.svd(middles, full_matrices=False)
    is_wide = (spreads > 0.2 * spreads[0]) & (spreads > 0.1 * np.sqrt(len(steps)))
    along = axes[:, is_wide].T @ (steps - steps.mean())
    unexplained, freedom = ((steps - steps.mean()) ** 2).sum() - along @ along, len(steps) - 1 - len(along)
    ratio = (along @ along) * freedom / max(unexplained * len(along), 1e-30)
    if not len(along) or freedom < 1 or not special.fdtrc(len(along), freedom, ratio) < CHANCE:
        return steps, [None] * len(steps)
    slope = (along / spreads[is_wide]) @ directions[is_wide]
    lattices = ((middles[:, None] - places) @ slope).astype(np.float32).reshape(-1, SHADING_NODES, SHADING_NODES)
    return steps - middles @ slope, list(lattices)


def _anchored(steps: np.ndarray, negligible: float, *, by_median: bool) -> np.ndarray:
    """Fix the level of the whole: that of most frames if they agree or are calibrated, and otherwise the mean."""
    from_median = steps - np.median(steps)
    agree = np.abs(from_median) < negligible
    return np.where(agree, 0, from_median) if by_median or agree.mean() > 0.5 else steps - steps.mean()
