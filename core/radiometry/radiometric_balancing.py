"""Radiometric balancing: making the overlapping frames of one band agree in brightness.

Light scales with exposure, so each frame i gets a gain g. All frames share a black level b and a vignetting profile:

    value = b + g_i x exp(v2 r² + v4 r⁴) x light,    where r is 0 at the frame's centre and 1 at its corner

Where two frames see the same ground, the light must be equal. This is the gain compensation of Brown and Lowe (2007),
with its prior on the gains, extended by vignetting as in Goldman and Chen (2005). It is solved by Gauss-Newton steps
with Cauchy weights, so that cloud and moving objects count little. Temperatures and decibels have no such zero, and
drift by addition, so each of their frames gets an offset instead.

In a camera mosaic the exponent has a term for the direction of view too (`view_angle`), and the gains follow the
frames' exposures e: log g_i is held near c log e_i. The power c is fitted, since it is under 1 for a JPEG.

An even slope of brightness within every frame gives the same overlaps as a trend of the gains across the mosaic. So a
trend is taken as that slope, and nothing builds up along a strip. Frames are changed only if they then agree better.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from ..geometry.perspective import view_slopes
from ..geometry.robust_weights import cauchy_weights, robust_scale
from .overlap_samples import OverlapSamples, PlacedFrame
from .tone_correction import SHADING_NODES, RadiometricBalance
from .view_angle import lattice_prior, lattice_weights

MEDIAN_TO_SCATTER = 1.5  # from the median size of normal residuals to their standard deviation, rounded
HALF_WEIGHT_SCATTERS = 2.0  # near the usual 2.385, at which Cauchy weights lose 5% of efficiency on normal residuals
LEAST_SCATTER = 0.003  # of relative residuals; this keeps the weights finite when frames agree exactly
DARK_FLOOR = 0.2  # of the mean value; residuals are relative to brightness plus this, or dark ground would dominate
ITERATIONS = 8
# Prior standard deviations. That of the gains keeps a slight bias from building up along a strip.
GAIN_SIGMA = 0.1  # of a gain's logarithm
TAGGED_GAIN_SIGMA = 0.03  # the same, about what a frame's exposure explains
POWER_SIGMA = 1.0  # of c
SLOPE_SIGMAS = (1.0, 1.0)  # of the logarithm of the brightness, across a frame
VIGNETTING_SIGMAS = (0.3, 0.1)  # of v2 and v4
BLACK_SIGMA = 0.1  # as a share of the mean value
OFFSET_SIGMA = 1.0  # in spreads of the values
KNOWN_SIGMA = 1e-7  # of whatever calibration has settled already
FLIGHT_SAMPLES_ACROSS = 14  # a flight's frames overlap many others
# A trend counts if frames that differ at random would show it less often than this. Every band is one more trial.
CHANCE = 2e-4
LEAST_GAIN = 0.9  # of their disagreement may be left, or the frames stay as they are
AGREEING = 5e-4  # as a share of the brightness, which is about what sampling two frames of equal values leaves
NEGATIVE_SHARE = 0.02  # with more values below zero than noise would give, the quantity is not light
OFFSET_ADVANTAGE = 0.7  # offsets are taken for any quantity, if they leave at most this share of what gains do


@dataclass(frozen=True)
class Quantity:
    """What is known about a band's values."""

    is_light: bool | None = None  # False for temperatures, decibels and heights
    zero: float | None = None  # the stored value that means no light, if the band is calibrated
    is_flat_fielded: bool = False


@dataclass(frozen=True, eq=False)
class _Solved:
    balances: list[RadiometricBalance]
    left: float  # the share of the disagreement that remains


def balance(frames: Sequence[PlacedFrame], quantity: Quantity | None = None) -> list[RadiometricBalance]:
    """Return each frame's correction. Without overlaps, nothing is changed."""
    samples, quantity = OverlapSamples(frames), quantity or Quantity()
    return _best(samples, quantity, lambda: _by_gains(samples, quantity))


def balance_flight(
    frames: Sequence[PlacedFrame], exposures: Sequence[float | None], quantity: Quantity | None = None
) -> list[RadiometricBalance]:
    """As `balance`, with the view angle too. The transforms must have cameras. `exposures` are in any one unit."""
    samples, quantity = OverlapSamples(frames, FLIGHT_SAMPLES_ACROSS), quantity or Quantity()
    return _best(samples, quantity, lambda: _by_view_angle(samples, exposures, quantity))


def _best(samples: OverlapSamples, quantity: Quantity, by_gains: Callable[[], _Solved]) -> list[RadiometricBalance]:
    """Choose among gains, offsets and no change."""
    unchanged = [RadiometricBalance()] * len(samples.frames)
    if not samples.overlaps:
        return unchanged
    size = (
        np.abs(samples.values - (quantity.zero or 0)).mean() if quantity.is_light is not False else samples.values.std()
    )
    if samples.disagreement(samples.values[0] - samples.values[1]) <= AGREEING * size:
        return unchanged
    is_signed = (samples.values < (quantity.zero or 0)).mean() > NEGATIVE_SHARE
    if quantity.is_light is False or (quantity.is_light is None and is_signed):
        best = _by_offsets(samples)
    else:
        best = by_gains()
        if quantity.is_light is None and (offsets := _by_offsets(samples)).left < OFFSET_ADVANTAGE * best.left:
            best = offsets
    return best.balances if best.left < LEAST_GAIN else unchanged


def _by_gains(samples: OverlapSamples, quantity: Quantity) -> _Solved:
    count, design = len(samples.frames), sparse.hstack([samples.by_frame(), samples.by_vignetting()]).tocsr()
    prior = sparse.diags(np.r_[np.full(count, GAIN_SIGMA), _vignetting_sigmas(quantity)] ** -2.0)
    unknowns, black, left = _gains_solved(samples, design, prior, quantity.zero)
    logs, slopes = _without_trend(unknowns[:count], samples)
    shared = _shared(black, unknowns[count:], quantity)
    gains = np.exp(_anchored(logs, AGREEING, by_median=quantity.zero is not None)).tolist()
    shadings = [None if each is None else np.exp(-each) for each in slopes]
    return _Solved([replace(shared, gain=gain, shading=each) for gain, each in zip(gains, shadings)], left)


def _by_offsets(samples: OverlapSamples) -> _Solved:
    spread, design = float(samples.values.std()) or 1.0, samples.by_frame()
    differences = (samples.values[0] - samples.values[1]) / spread
    offsets, prior = np.zeros(len(samples.frames)), sparse.identity(len(samples.frames)) / OFFSET_SIGMA**2
    for iteration in range(ITERATIONS):
        weighted = design.T @ sparse.diags(_weights(differences - design @ offsets, samples, iteration))
        offsets = spsolve((weighted @ design + prior).tocsc(), weighted @ differences)
    left = samples.disagreement(differences - design @ offsets) / samples.disagreement(differences)
    offsets, tilts = _without_trend(offsets * spread, samples)
    offsets = _anchored(offsets, LEAST_SCATTER * spread, by_median=False)
    return _Solved([RadiometricBalance(offset=each, tilt=tilt) for each, tilt in zip(offsets.tolist(), tilts)], left)


def _by_view_angle(samples: OverlapSamples, exposures: Sequence[float | None], quantity: Quantity) -> _Solved:
    frames, count = samples.frames, len(samples.frames)
    logs = np.log(np.array(exposures, float))
    is_tagged = np.isfinite(logs)
    logs = np.where(is_tagged, logs - (logs[is_tagged].mean() if is_tagged.any() else 0), 0)[:, None]
    slopes = [view_slopes(to_frame, survey.box.lattice(SHADING_NODES)) for survey, to_frame in frames]
    images = [each.reshape(SHADING_NODES, SHADING_NODES, 2).astype(np.float32) for each in slopes]

    def weights_in(side: int) -> sparse.csr_matrix:
        """Return the weights of the view angle's nodes at every sample, in the frame (0) or in the earlier one (1)."""
        sampled = []
        for overlap in samples.overlaps:
            own = overlap.earlier if side else overlap.frame
            at = (overlap.xy[side, None] / frames[own][0].box.centre * ((SHADING_NODES - 1) / 2)).astype(np.float32)
            sampled.append(cv2.remap(images[own], at, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[0])
        return lattice_weights(np.concatenate(sampled).astype(float))

    # The even slope is an unknown of its own here. It takes any trend out of the gains, even where relief keeps the
    # view angle's nodes from fitting it.
    places, by_frame = samples.places, samples.by_frame()
    middles = places.mean(1)

    # The unknowns are each log gain less c log e; v2 and v4; c; that slope; and the view angle's nodes.
    shared_columns = np.hstack([samples.by_vignetting(), by_frame @ np.hstack([logs, -middles])])
    design = sparse.hstack([by_frame, shared_columns, weights_in(0) - weights_in(1)]).tocsr()
    gain_sigmas = np.where(is_tagged, TAGGED_GAIN_SIGMA, GAIN_SIGMA)
    sigmas = np.r_[gain_sigmas, _vignetting_sigmas(quantity), POWER_SIGMA, SLOPE_SIGMAS]
    prior = sparse.block_diag([sparse.diags(sigmas**-2.0), lattice_prior()])
    unknowns, black, left = _gains_solved(samples, design, prior, quantity.zero)
    own, vignetting, (power,), slope, nodes = np.split(unknowns, [count, count + 2, count + 3, count + 5])
    shadings = np.array([lattice_weights(each) @ nodes for each in slopes]) + (places - middles[:, None]) @ slope
    factors = np.exp(shadings.mean() - shadings).astype(np.float32).reshape(count, SHADING_NODES, SHADING_NODES)
    gains = np.exp(_anchored(own + power * logs[:, 0], AGREEING, by_median=quantity.zero is not None)).tolist()
    shared = _shared(black, vignetting, quantity)
    return _Solved([replace(shared, gain=gain, shading=each) for gain, each in zip(gains, factors)], left)


def _vignetting_sigmas(quantity: Quantity) -> tuple[float, float]:
    return (KNOWN_SIGMA, KNOWN_SIGMA) if quantity.is_flat_fielded else VIGNETTING_SIGMAS


def _shared(black: float, vignetting: np.ndarray, quantity: Quantity) -> RadiometricBalance:
    v2, v4 = (0.0, 0.0) if quantity.is_flat_fielded or np.abs(vignetting).sum() < LEAST_SCATTER else vignetting.tolist()
    return RadiometricBalance(1.0, black, (v2, v4))


def _without_trend(steps: np.ndarray, samples: OverlapSamples) -> tuple[np.ndarray, list[np.ndarray | None]]:
    """Split the frames' log gains or offsets into what differs at random, and a slope on each frame's lattice.

    The slope is that of a plane through them, if an F-test finds one. A single strip is too narrow to slope across.
    """
    places = samples.places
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


def _weights(residuals: np.ndarray, samples: OverlapSamples, iteration: int) -> np.ndarray:
    """The first step is plain least squares."""
    scatter = max(float(robust_scale(np.abs(residuals), MEDIAN_TO_SCATTER)), LEAST_SCATTER)
    robust = cauchy_weights(residuals**2, HALF_WEIGHT_SCATTERS * scatter) if iteration else 1
    return np.asarray(samples.weights / scatter**2 * robust)


def _gains_solved(
    samples: OverlapSamples, to_log_ratio: sparse.csr_matrix, prior: sparse.spmatrix, zero: float | None
) -> tuple[np.ndarray, float, float]:
    """Return the unknowns of a model, the black level, and the share of the disagreement that is left.

    All unknowns have priors of zero, with the normal matrix `prior`. If `zero` is given, it is the black level.
    """
    values, other_values = samples.values - (zero or 0)
    mean_value = float(np.abs(values).mean()) or 1.0
    darkest = min(values.min(), other_values.min()) / mean_value if zero is None else 0
    values, other_values = values / mean_value, other_values / mean_value
    scale = (np.abs(values) + np.abs(other_values)) / 2 + DARK_FLOOR
    prior = sparse.block_diag([prior, [[(BLACK_SIGMA if zero is None else KNOWN_SIGMA) ** -2.0]]])
    unknowns = np.zeros(prior.shape[0])
    for iteration in range(ITERATIONS):
        # Each of two samples is corrected by half of their ratio, and the results are subtracted. Comparing their
        # logarithms would fail: a very low black level would bring every ratio near 1.
        half_ratio, black = np.exp(to_log_ratio @ unknowns[:-1] / 2), unknowns[-1]
        light, other_light = (values - black) / half_ratio, (other_values - black) * half_ratio
        residuals = (light - other_light) / scale
        by_ratio = sparse.diags(-(light + other_light) / 2 / scale) @ to_log_ratio
        by_black = (half_ratio - 1 / half_ratio) / scale
        jacobian = sparse.hstack([by_ratio, by_black[:, None]], "csr")
        weighted = jacobian.T @ sparse.diags(_weights(residuals, samples, iteration))
        normal_matrix = (weighted @ jacobian + prior).tocsc()
        unknowns -= spsolve(normal_matrix, weighted @ residuals + prior @ unknowns)
        unknowns[-1] = min(unknowns[-1], darkest)  # light cannot be negative
    left = samples.disagreement(residuals * scale) / samples.disagreement(values - other_values)
    return unknowns[:-1], float(unknowns[-1]) * mean_value if zero is None else zero, left
