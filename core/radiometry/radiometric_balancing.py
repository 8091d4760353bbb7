"""Radiometric balancing: making the overlapping frames of one band agree in brightness.

`balance` fits a gain g for each frame i. All frames share a black level b and a vignetting profile:

    value = b + g_i x exp(v2 r² + v4 r⁴) x light,    where r is 0 at the frame's centre and 1 at its corner

Where two frames see the same ground, the light must be equal. This is the gain compensation of Brown and Lowe (2007),
with its prior on the gains, extended by vignetting as in Goldman and Chen (2005). It is solved by Gauss-Newton steps
with Cauchy weights, so that cloud and moving objects count little.

In a camera mosaic the exponent has a term for the direction of view too (`view_angle`), and the gains follow the
frames' exposures e: log g_i is held near c log e_i. The power c is fitted, since it is under 1 for a JPEG.

`match_histograms` is the alternative without a model. It maps each frame's quantiles to those of the frames before it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from ..geometry.boxes import Box
from ..geometry.perspective import view_slopes
from ..geometry.robust_weights import cauchy_weights, robust_scale
from ..geometry.transforms import Transform
from .frame_statistics import Survey
from .view_angle import lattice_prior, lattice_weights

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
TAGGED_GAIN_SIGMA = 0.03  # the same, about what a frame's exposure explains
POWER_SIGMA = 1.0  # of c
SLOPE_SIGMAS = (1.0, 1.0)  # of the logarithm of the brightness, across a frame
VIGNETTING_SIGMAS = (0.3, 0.1)  # of v2 and v4
BLACK_SIGMA = 0.1  # as a share of the mean value
FLIGHT_SAMPLES_ACROSS = 14  # a flight's frames overlap many others
SHADING_NODES = 33  # each way across a frame
QUANTILES = np.linspace(0.01, 0.99, 25)  # the extremes are left out, because they are noisy

PlacedFrame = tuple[Survey, Transform]  # a frame's statistics, and the transform from the mosaic to its pixels


@dataclass(frozen=True, eq=False)
class RadiometricBalance:
    """One frame's correction. It removes the gain and the vignetting, and leaves the black level in the values."""

    gain: float = 1.0
    black: float = 0.0
    vignetting: tuple[float, float] = (0.0, 0.0)  # v2 and v4
    curve: tuple[np.ndarray, np.ndarray] | None = None  # from histogram matching: values before and after
    shading: np.ndarray | None = None  # the factor that removes the view angle's effect, from corner to corner

    @property
    def is_neutral(self) -> bool:
        return self.gain == 1 and not any(self.vignetting) and self.curve is None and self.shading is None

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
        return self._corrected(values, cols, rows, frame)

    def on_thumbnail(self, survey: Survey) -> np.ndarray:
        """Return the frame's thumbnail, corrected."""
        if self.curve:
            return np.interp(survey.thumbnail, *self.curve).astype(np.float32)
        rows, cols = ((np.arange(n, dtype=np.float32) + 0.5) * survey.reduction - 0.5 for n in survey.thumbnail.shape)
        return self._corrected(survey.thumbnail, cols, rows, survey.box)

    def _corrected(self, values: np.ndarray, cols: np.ndarray, rows: np.ndarray, frame: Box) -> np.ndarray:
        factor = self._factor(_squared_radius(cols[None], rows[:, None], frame), frame)
        if self.shading is not None:
            last = len(self.shading) - 1
            at = np.meshgrid(cols * (last / max(frame.width - 1, 1)), rows * (last / max(frame.height - 1, 1)))
            factor *= cv2.remap(self.shading, *at, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return (values - self.black) * factor + self.black

    def limits(self, survey: Survey) -> tuple[float, float]:
        """Return the least and the greatest value that the frame can have after `apply`."""
        if self.curve:
            values = np.interp(survey.limits, *self.curve)
        else:
            factors = self._factor(np.linspace(0, 1, 20), survey.box)
            factors = factors if self.shading is None else np.outer(factors, [self.shading.min(), self.shading.max()])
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
    xy: np.ndarray  # in the frame, and in the earlier one


def _overlaps(frames: Sequence[PlacedFrame], samples_across: int = SAMPLES_ACROSS) -> Iterator[_Overlap]:
    lattices = [survey.box.lattice(samples_across + 2) for survey, _ in frames]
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
                samples, xy = np.array([values, other_values, r2, other_r2]), np.array([lattices[index], other_xy])
                yield _Overlap(index, int(earlier), samples[:, in_both], xy[:, in_both])


def _brightness_at(survey: Survey, xy: np.ndarray) -> np.ndarray:
    return survey.look_up(survey.thumbnail, xy[None, :, 0], xy[None, :, 1])[0]


def balance(frames: Sequence[PlacedFrame]) -> list[RadiometricBalance]:
    """Return each frame's gain, with the shared black level and vignetting. Without overlaps, nothing is changed."""
    overlaps = list(_overlaps(frames))
    if not overlaps:
        return [RadiometricBalance()] * len(frames)
    prior = sparse.diags(np.r_[np.full(len(frames), GAIN_SIGMA), VIGNETTING_SIGMAS] ** -2.0)
    unknowns, black = _solved(overlaps, _log_ratio_matrix(overlaps, len(frames)), prior)
    v2, v4 = unknowns[len(frames) :].tolist()
    return [RadiometricBalance(float(gain), black, (v2, v4)) for gain in np.exp(unknowns[: len(frames)])]


def balance_flight(frames: Sequence[PlacedFrame], exposures: Sequence[float | None]) -> list[RadiometricBalance]:
    """As `balance`, with the view angle too. The transforms must have cameras. `exposures` are in any one unit."""
    overlaps, count = list(_overlaps(frames, FLIGHT_SAMPLES_ACROSS)), len(frames)
    if not overlaps:
        return [RadiometricBalance()] * count
    logs = np.log(np.array(exposures, float))
    is_tagged = np.isfinite(logs)
    logs = np.where(is_tagged, logs - (logs[is_tagged].mean() if is_tagged.any() else 0), 0)[:, None]
    slopes = [view_slopes(to_frame, survey.box.lattice(SHADING_NODES)) for survey, to_frame in frames]

    def weights_in(side: int) -> sparse.csr_matrix:
        """Return the weights of the view angle's nodes at every sample, in the frame (0) or in the earlier one (1)."""
        sampled = []
        for overlap in overlaps:
            own = overlap.earlier if side else overlap.frame
            at = overlap.xy[side] / frames[own][0].box.centre * ((SHADING_NODES - 1) / 2)
            image = slopes[own].reshape(SHADING_NODES, SHADING_NODES, 2).astype(np.float32)
            sampled.append(
                cv2.remap(image, at[None].astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[
                    0
                ]
            )
        return lattice_weights(np.concatenate(sampled).astype(float))

    # An even slope of brightness across every frame, along the ground, is exactly a ramp of the gains. As an unknown of
    # its own it takes any such ramp out of them, even where relief keeps the view angle's nodes from fitting it.
    places = np.array([to_frame.smooth_inverse()(survey.box.lattice(SHADING_NODES)) for survey, to_frame in frames])
    places = (places - places.mean((0, 1))) / np.median(np.ptp(places, axis=1))
    middles = places.mean(1)

    # The unknowns are each log gain less c log e; v2 and v4; c; that slope; and the view angle's nodes.
    plain = _log_ratio_matrix(overlaps, count)
    design = sparse.hstack(
        [plain, plain[:, :count] @ np.hstack([logs, -middles]), weights_in(0) - weights_in(1)]
    ).tocsr()
    sigmas = np.r_[np.where(is_tagged, TAGGED_GAIN_SIGMA, GAIN_SIGMA), VIGNETTING_SIGMAS, POWER_SIGMA, SLOPE_SIGMAS]
    unknowns, black = _solved(overlaps, design, sparse.block_diag([sparse.diags(sigmas**-2.0), lattice_prior()]))
    own, (v2, v4, power), slope, nodes = np.split(unknowns, [count, count + 3, count + 5])
    shadings = np.array([lattice_weights(each) @ nodes for each in slopes]) + (places - middles[:, None]) @ slope
    factors = np.exp(shadings.mean() - shadings).astype(np.float32).reshape(count, SHADING_NODES, SHADING_NODES)
    shared = RadiometricBalance(1.0, black, (float(v2), float(v4)))
    gains = np.exp(own + power * logs[:, 0]).tolist()
    return [replace(shared, gain=gain, shading=each) for gain, each in zip(gains, factors)]


def _solved(
    overlaps: Sequence[_Overlap], to_log_ratio: sparse.csr_matrix, prior: sparse.spmatrix
) -> tuple[np.ndarray, float]:
    """Return the unknowns of a model and the black level. All have priors of zero, with the normal matrix `prior`."""
    values, other_values = np.concatenate([overlap.samples[:2] for overlap in overlaps], 1)
    mean_value = float(np.abs(values).mean()) or 1.0
    darkest = min(values.min(), other_values.min()) / mean_value
    values, other_values = values / mean_value, other_values / mean_value
    scale = (np.abs(values) + np.abs(other_values)) / 2 + DARK_FLOOR
    counts = np.array([overlap.samples.shape[1] for overlap in overlaps])
    sample_weights = np.repeat(np.minimum(INDEPENDENT_SAMPLES / counts, 1), counts)
    prior = sparse.block_diag([prior, [[BLACK_SIGMA**-2.0]]])
    unknowns = np.zeros(prior.shape[0])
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
        normal_matrix = (weighted @ jacobian + prior).tocsc()
        unknowns -= spsolve(normal_matrix, weighted @ residuals + prior @ unknowns)
        unknowns[-1] = min(unknowns[-1], darkest)  # light cannot be negative
    return unknowns[:-1], float(unknowns[-1]) * mean_value


def _log_ratio_matrix(overlaps: Sequence[_Overlap], frame_count: int) -> sparse.csr_matrix:
    """Return the matrix that takes the log gains, v2 and v4 to the log ratio of the two values of each sample."""
    counts = [overlap.samples.shape[1] for overlap in overlaps]
    frame = np.repeat([overlap.frame for overlap in overlaps], counts)
    earlier = np.repeat([overlap.earlier for overlap in overlaps], counts)
    rows = np.arange(len(frame))
    signs = np.repeat([1.0, -1.0], len(rows))
    gains = sparse.csr_matrix((signs, (np.tile(rows, 2), np.r_[frame, earlier])), (len(rows), frame_count))
    r2, other_r2 = np.concatenate([overlap.samples[2:] for overlap in overlaps], 1)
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
