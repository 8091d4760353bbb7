"""Radiometric balancing: making the overlapping frames of one band agree in brightness.

`balance` fits a gain g for each frame i. All frames share a black level b and a vignetting profile:

    value = b + g_i x exp(v2 r² + v4 r⁴) x light,    where r is 0 at the frame's centre and 1 at its corner

Where two frames see the same ground, the light must be equal. This is the gain compensation of Brown and Lowe (2007),
with its prior on the gains, extended by vignetting as in Goldman and Chen (2005). It is solved by Gauss-Newton steps
with Cauchy weights, so that cloud and moving objects count little.

`match_histograms` is the alternative without a model. It maps each frame's quantiles to those of the frames before it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from ..geometry.boxes import Box
from ..geometry.robust_weights import cauchy_weights, robust_scale
from ..geometry.transforms import Transform
from .frame_statistics import Survey

SAMPLES_ACROSS = 24  # each frame is sampled on a lattice of this side, plus a border
LEAST_SAMPLES = 12  # an overlap with fewer is too small to give a reliable ratio
NEIGHBOURS = 16  # the nearest frames that each is compared with, so the work grows only linearly with the mission
MEDIAN_TO_SCATTER = 1.5  # from the median size of normal residuals to their standard deviation, rounded
HALF_WEIGHT_SCATTERS = 2.0  # near the usual 2.385, at which Cauchy weights lose 5% of efficiency on normal residuals
LEAST_SCATTER = 0.003  # of relative residuals; this keeps the weights finite when frames agree exactly
INDEPENDENT_SAMPLES = 20.0  # the samples of one overlap are correlated, so together they weigh no more than this many
DARK_FLOOR = 0.2  # of the mean value; residuals are relative to brightness plus this, or dark ground would dominate
ITERATIONS = 8
# Prior standard deviations. That of the gains keeps a slight bias from building up along a strip.
GAIN_SIGMA = 0.1  # of a gain's logarithm
VIGNETTING_SIGMAS = (0.3, 0.1)  # of v2 and v4
BLACK_SIGMA = 0.1  # as a share of the mean value
QUANTILES = np.linspace(0.01, 0.99, 25)  # the extremes are left out, because they are noisy

PlacedFrame = tuple[Survey, Transform]  # a frame's statistics, and the transform from the mosaic to its pixels


@dataclass(frozen=True, eq=False)
class RadiometricBalance:
    """One frame's correction. It removes the gain and the vignetting, and leaves the black level in the values."""

    gain: float = 1.0
    black: float = 0.0
    vignetting: tuple[float, float] = (0.0, 0.0)  # v2 and v4
    curve: tuple[np.ndarray, np.ndarray] | None = None  # from histogram matching: values before and after

    @property
    def is_neutral(self) -> bool:
        return self.gain == 1 and not any(self.vignetting) and self.curve is None

    @property
    def corner_brightness(self) -> float:
        """The brightness at a frame's corner, relative to its centre."""
        return float(np.exp(sum(self.vignetting)))

    def apply(self, values: np.ndarray, window: Box, frame: Box) -> np.ndarray:
        """Return the corrected values of one window of a frame. `values` must be floats."""
        if self.curve:
            return np.interp(values, *self.curve).astype(values.dtype)
        if self.is_neutral:
            return values
        cols, rows = (np.arange(part.start, part.stop, dtype=np.float32) for part in window.slices[::-1])
        factor = self._factor(_squared_radius(cols[None], rows[:, None], frame), frame)
        return (values - self.black) * factor + self.black

    def limits(self, survey: Survey) -> tuple[float, float]:
        """Return the least and the greatest value that the frame can have after `apply`."""
        if self.curve:
            values = np.interp(survey.limits, *self.curve)
        else:
            factors = self._factor(np.linspace(0, 1, 20), survey.box)
            values = np.outer(np.subtract(survey.limits, self.black), factors) + self.black
        return float(values.min()), float(values.max())

    def _factor(self, r2: np.ndarray, frame: Box) -> np.ndarray:
        """Return the correction at these squared radii. It keeps the vignetting's mean brightness."""
        v2, v4 = self.vignetting
        lattice_r2 = _squared_radius_at(frame.lattice(33), frame)
        mean = float(np.exp(lattice_r2 * (v2 + v4 * lattice_r2)).mean())
        return np.exp(r2 * (-v2 - v4 * r2)) * (mean / self.gain)


def _squared_radius(x: np.ndarray, y: np.ndarray, frame: Box) -> np.ndarray:
    """Return r², which is 0 at the frame's centre and 1 at its corners."""
    (cx, cy), corner = frame.centre.tolist(), max(float((frame.centre**2).sum()), 1)
    return (x - cx) ** 2 / corner + (y - cy) ** 2 / corner


def _squared_radius_at(xy: np.ndarray, frame: Box) -> np.ndarray:
    return _squared_radius(xy[:, 0], xy[:, 1], frame)


@dataclass(frozen=True, eq=False)
class _Overlap:
    """Samples of the ground that a frame and an earlier one both see."""

    frame: int
    earlier: int
    samples: np.ndarray  # four rows: the values in the frame and in the earlier one, then r² in each


def _overlaps(frames: Sequence[PlacedFrame]) -> Iterator[_Overlap]:
    lattices = [survey.box.lattice(SAMPLES_ACROSS + 2) for survey, _ in frames]
    on_mosaic = [transform.smooth_inverse()(xy) for (_, transform), xy in zip(frames, lattices)]
    centres = np.array([xy.mean(0) for xy in on_mosaic])
    tree = cKDTree(centres)
    for index, (survey, _) in enumerate(frames):
        values = _brightness_at(survey, lattices[index])
        diagonal = float(np.hypot(*np.ptp(on_mosaic[index], axis=0)))
        _, nearest = tree.query(centres[index], NEIGHBOURS + 1, distance_upper_bound=diagonal)
        for earlier in nearest[nearest < index]:
            other, to_other = frames[earlier]
            other_xy = to_other(on_mosaic[index])
            other_values = _brightness_at(other, other_xy)
            in_both = other.box.holds(other_xy) & np.isfinite(values + other_values)
            if in_both.sum() >= LEAST_SAMPLES:
                r2, other_r2 = _squared_radius_at(lattices[index], survey.box), _squared_radius_at(other_xy, other.box)
                yield _Overlap(index, int(earlier), np.array([values, other_values, r2, other_r2])[:, in_both])


def _brightness_at(survey: Survey, xy: np.ndarray) -> np.ndarray:
    return survey.look_up(survey.thumbnail, xy[None, :, 0], xy[None, :, 1])[0]


def balance(frames: Sequence[PlacedFrame]) -> list[RadiometricBalance]:
    """Return each frame's gain, with the shared black level and vignetting. Without overlaps, nothing is changed."""
    overlaps = list(_overlaps(frames))
    if not overlaps:
        return [RadiometricBalance()] * len(frames)
    values, other_values, r2, other_r2 = np.concatenate([overlap.samples for overlap in overlaps], 1)
    mean_value = float(np.abs(values).mean()) or 1.0
    darkest = min(values.min(), other_values.min()) / mean_value
    values, other_values = values / mean_value, other_values / mean_value
    scale = (np.abs(values) + np.abs(other_values)) / 2 + DARK_FLOOR
    counts = np.array([overlap.samples.shape[1] for overlap in overlaps])
    sample_weights = np.repeat(np.minimum(INDEPENDENT_SAMPLES / counts, 1), counts)
    to_log_ratio = _log_ratio_matrix(overlaps, len(frames), r2, other_r2)

    # The unknowns are the logarithm of each gain, then v2 and v4, then the black level. Their priors are all zero.
    prior_weights = np.r_[np.full(len(frames), GAIN_SIGMA), VIGNETTING_SIGMAS, BLACK_SIGMA] ** -2.0
    unknowns = np.zeros(len(prior_weights))
    for iteration in range(ITERATIONS):
        # Each of two samples is corrected by half of their ratio, and the results are subtracted. Comparing their
        # logarithms would fail: a very low black level would bring every ratio near 1.
        half_ratio, black = np.exp(to_log_ratio @ unknowns[:-1] / 2), unknowns[-1]
        light, other_light = (values - black) / half_ratio, (other_values - black) * half_ratio
        residuals = (light - other_light) / scale
        by_ratio = sparse.diags(-(light + other_light) / 2 / scale) @ to_log_ratio
        by_black = (half_ratio - 1 / half_ratio) / scale
        jacobian = sparse.hstack([by_ratio, by_black[:, None]])
        scatter = max(float(robust_scale(np.abs(residuals), MEDIAN_TO_SCATTER)), LEAST_SCATTER)
        weights = sample_weights / scatter**2
        if iteration:  # the first step is plain least squares
            weights *= cauchy_weights(residuals**2, HALF_WEIGHT_SCATTERS * scatter)
        weighted = jacobian.T @ sparse.diags(weights)
        normal_matrix = (weighted @ jacobian + sparse.diags(prior_weights)).tocsc()
        unknowns -= spsolve(normal_matrix, weighted @ residuals + prior_weights * unknowns)
        unknowns[-1] = min(unknowns[-1], darkest)  # light cannot be negative
    gains, (v2, v4, black) = np.exp(unknowns[: len(frames)]), unknowns[len(frames) :].tolist()
    return [RadiometricBalance(float(gain), black * mean_value, (v2, v4)) for gain in gains]


def _log_ratio_matrix(
    overlaps: Sequence[_Overlap], frame_count: int, r2: np.ndarray, other_r2: np.ndarray
) -> sparse.csr_matrix:
    """Return the matrix that takes the log gains, v2 and v4 to the log ratio of the two values of each sample."""
    counts = [overlap.samples.shape[1] for overlap in overlaps]
    frame = np.repeat([overlap.frame for overlap in overlaps], counts)
    earlier = np.repeat([overlap.earlier for overlap in overlaps], counts)
    rows = np.arange(len(frame))
    signs = np.repeat([1.0, -1.0], len(rows))
    gains = sparse.csr_matrix((signs, (np.tile(rows, 2), np.r_[frame, earlier])), (len(rows), frame_count))
    vignetting = np.column_stack([r2 - other_r2, r2**2 - other_r2**2])
    return sparse.hstack([gains, vignetting]).tocsr()


def match_histograms(frames: Sequence[PlacedFrame]) -> list[RadiometricBalance]:
    """Return for each frame the curve that gives it the histogram of the earlier frames, where they overlap it."""
    overlaps_of: dict[int, list[_Overlap]] = {}
    for overlap in _overlaps(frames):
        overlaps_of.setdefault(overlap.frame, []).append(overlap)
    balances: list[RadiometricBalance] = []
    for index, (survey, _) in enumerate(frames):
        if index not in overlaps_of:
            balances.append(RadiometricBalance())
            continue
        values = [overlap.samples[0] for overlap in overlaps_of[index]]
        wanted = [balances[each.earlier].apply(each.samples[1], survey.box, survey.box) for each in overlaps_of[index]]
        curve = _quantile_curve(np.concatenate(values), np.concatenate(wanted), survey.limits)
        balances.append(RadiometricBalance(curve=curve))
    return balances


def _quantile_curve(
    values: np.ndarray, wanted: np.ndarray, limits: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Pair the quantiles of two samples, and extend the curve to the frame's `limits` with its mean slope."""
    before, after = np.quantile(values, QUANTILES), np.quantile(wanted, QUANTILES)
    slope = np.ptp(after) / np.ptp(before) if np.ptp(before) else 1.0
    ends = np.array([min(limits[0], before[0]), max(limits[1], before[-1])])
    low, high = after[[0, -1]] + slope * (ends - before[[0, -1]])
    return np.r_[ends[0], before, ends[1]], np.r_[low, after, high]
