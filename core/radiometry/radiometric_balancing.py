"""Making the overlapping frames of one band agree in brightness."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from ..geometry.boxes import Box
from ..geometry.transforms import Transform
from .frame_statistics import Survey

SAMPLES_ACROSS, LEAST_SAMPLES = 24, 12
NEIGHBOURS = 16
LEAST_SCATTER = 0.003  # of brightness, between two views of the same ground
INDEPENDENT_SAMPLES = 20.0  # in one overlap, however many are taken
# What is expected before any overlap is seen. The gains' keeps a slight bias from building up along a strip.
GAIN_SIGMA, BLACK_SIGMA, VIGNETTING_SIGMAS = 0.1, 0.1, (0.3, 0.1)
ITERATIONS = 8
QUANTILES = np.linspace(0.01, 0.99, 25)

Placed = tuple[Survey, Transform]  # a frame, and the map from the mosaic's plane to it


@dataclass(frozen=True, eq=False)
class RadiometricBalance:
    """value = black + gain x vignetting x light. The black level stays in the result, as it was in the frames."""

    gain: float = 1.0
    black: float = 0.0
    vignetting: tuple[float, float] = (0.0, 0.0)  # its logarithm's factors of r² and r⁴, with r = 1 at the corner
    curve: tuple[np.ndarray, np.ndarray] | None = None  # instead of all that: values before and after

    @property
    def is_neutral(self) -> bool:
        return self.gain == 1 and not any(self.vignetting) and self.curve is None

    @property
    def corner_brightness(self) -> float:
        return float(np.exp(sum(self.vignetting)))

    def apply(self, values: np.ndarray, window: Box, frame: Box) -> np.ndarray:
        """For float values that were read from a window of the frame."""
        if self.curve:
            return np.interp(values, *self.curve).astype(values.dtype)
        if self.is_neutral:
            return values
        cols, rows = (np.arange(part.start, part.stop, dtype=np.float32) for part in window.slices[::-1])
        return (values - self.black) * self._factor(_radius2(cols[None], rows[:, None], frame), frame) + self.black

    def limits(self, survey: Survey) -> tuple[float, float]:
        """Bounds on what `apply` makes of a frame."""
        if self.curve:
            values = np.interp(survey.limits, *self.curve)
        else:
            factors = self._factor(np.linspace(0, 1, 20), survey.box)
            values = np.outer(np.subtract(survey.limits, self.black), factors) + self.black
        return float(values.min()), float(values.max())

    def _factor(self, r2: np.ndarray, frame: Box) -> np.ndarray:
        """Vignetting is evened out about its mean, so a frame keeps its overall brightness."""
        (v2, v4), spread = self.vignetting, _radius2_of(frame.lattice(33), frame)
        mean = float(np.exp(spread * (v2 + v4 * spread)).mean())
        return np.exp(r2 * (-v2 - v4 * r2)) * (mean / self.gain)


def _radius2(x: np.ndarray, y: np.ndarray, frame: Box) -> np.ndarray:
    (cx, cy), corner = frame.centre.tolist(), max(float((frame.centre**2).sum()), 1)
    return (x - cx) ** 2 / corner + (y - cy) ** 2 / corner


def _radius2_of(xy: np.ndarray, frame: Box) -> np.ndarray:
    return _radius2(xy[:, 0], xy[:, 1], frame)


def _overlaps(views: Sequence[Placed]) -> Iterator[tuple[int, int, np.ndarray]]:
    """A frame, an earlier one, and for the places that both see: each one's value and squared radius."""
    lattices = [survey.box.lattice(SAMPLES_ACROSS + 2) for survey, _ in views]
    spots = [transform.inverse()(xy) for (_, transform), xy in zip(views, lattices)]
    centres = np.array([each.mean(0) for each in spots])
    tree = cKDTree(centres)
    for index, (survey, _) in enumerate(views):
        ours = survey.look_up(survey.small, *lattices[index].T[:, None])[0]
        reach = float(np.hypot(*np.ptp(spots[index], axis=0)))
        for other in tree.query(centres[index], NEIGHBOURS + 1, distance_upper_bound=reach)[1]:
            if other < index:
                second, xy = views[other][0], views[other][1](spots[index])
                theirs = second.look_up(second.small, *xy.T[:, None])[0]
                both = second.box.holds(xy) & np.isfinite(ours + theirs)
                if both.sum() >= LEAST_SAMPLES:
                    radii = _radius2_of(lattices[index], survey.box), _radius2_of(xy, second.box)
                    yield index, int(other), np.array([ours, theirs, *radii])[:, both]


def balance(views: Sequence[Placed]) -> list[RadiometricBalance]:
    """A gain for each frame, and one black level and vignetting profile, by robust least squares on the overlaps."""
    overlaps = list(_overlaps(views))
    if not overlaps:
        return [RadiometricBalance()] * len(views)
    counts = [samples.shape[1] for _, _, samples in overlaps]
    first, second = (np.repeat([overlap[k] for overlap in overlaps], counts) for k in (0, 1))
    ours, theirs, r2, other_r2 = np.concatenate([samples for _, _, samples in overlaps], 1)
    level = float(np.abs(ours).mean()) or 1.0
    ours, theirs, darkest = ours / level, theirs / level, min(ours.min(), theirs.min()) / level
    scale = (np.abs(ours) + np.abs(theirs)) / 2 + 0.2
    profile = np.column_stack([r2 - other_r2, r2**2 - other_r2**2])
    rows, shares = np.arange(len(first)), np.repeat(np.minimum(INDEPENDENT_SAMPLES / np.array(counts), 1), counts)
    pairs = sparse.csr_matrix(
        (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.r_[first, second])), (len(rows), len(views))
    )
    linear = sparse.hstack([pairs, profile]).tocsr()
    precisions = np.r_[np.full(len(views), GAIN_SIGMA), VIGNETTING_SIGMAS, BLACK_SIGMA] ** -2.0
    found = np.zeros(len(precisions))
    for number in range(ITERATIONS):
        # Both sides move half way. In logarithms, a very low black level would make every ratio fit.
        half = np.exp(linear @ found[:-1] / 2)
        a, b = (ours - found[-1]) / half, (theirs - found[-1]) * half
        residuals = (a - b) / scale
        design = sparse.hstack([sparse.diags(-(a + b) / 2 / scale) @ linear, ((half - 1 / half) / scale)[:, None]])
        scatter = max(1.5 * float(np.median(np.abs(residuals))), LEAST_SCATTER)
        weights = shares / (scatter**2 + (residuals**2 / 4 if number else 0))
        weighted = design.T @ sparse.diags(weights)
        found -= spsolve(
            (weighted @ design + sparse.diags(precisions)).tocsc(), weighted @ residuals + precisions * found
        )
        found[-1] = min(found[-1], darkest)
    black, vignetting = float(found[-1] * level), (float(found[-3]), float(found[-2]))
    return [RadiometricBalance(float(gain), black, vignetting) for gain in np.exp(found[: len(views)])]


def match_histograms(views: Sequence[Placed]) -> list[RadiometricBalance]:
    """Each frame takes the histogram that the frames before it have where they overlap it."""
    earlier: dict[int, list[tuple[int, np.ndarray]]] = {}
    for index, other, samples in _overlaps(views):
        earlier.setdefault(index, []).append((other, samples))
    tones: list[RadiometricBalance] = []
    for index, (survey, _) in enumerate(views):
        if index not in earlier:
            tones.append(RadiometricBalance())
            continue
        ours = np.concatenate([samples[0] for _, samples in earlier[index]])
        theirs = np.concatenate(
            [tones[other].apply(samples[1], survey.box, survey.box) for other, samples in earlier[index]]
        )
        before, after = np.quantile(ours, QUANTILES), np.quantile(theirs, QUANTILES)
        slope = np.ptp(after) / np.ptp(before) if np.ptp(before) else 1.0
        ends = np.array([min(survey.limits[0], before[0]), max(survey.limits[1], before[-1])])
        low, high = after[[0, -1]] + slope * (ends - before[[0, -1]])
        tones.append(RadiometricBalance(curve=(np.r_[ends[0], before, ends[1]], np.r_[low, after, high])))
    return tones
