"""The brightness of the ground that two frames of a mosaic both see, which is all that balancing has to go on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.lattices import bilinear
from ..geometry.transforms import Transform
from ..lazy_scipy import sparse, spatial
from .frame_statistics import Survey
from .tone_correction import SHADING_NODES, squared_radius

SAMPLES_ACROSS = 24  # each frame is sampled on a lattice of this side, plus a border
PLACES_ACROSS = 9  # a frame's place on the mosaic is interpolated between so many points each way
LEAST_SAMPLES = 12  # an overlap with fewer is too small to give a reliable ratio
NEIGHBOURS = 16  # the nearest frames that each is compared with, so the work grows only linearly with the mission
INDEPENDENT_SAMPLES = 20  # the samples of one overlap are correlated, so together they weigh no more than this many
MOST_SAMPLES = 40_000  # a mission with more is thinned, though never below the independent samples of an overlap

PlacedFrame = tuple[Survey, Transform]  # a frame's statistics, and the transform from the mosaic to its pixels


@dataclass(frozen=True, eq=False)
class Overlap:
    """Samples of the ground that a frame and an earlier one both see. The arrays have a row for each of the two."""

    frame: int
    earlier: int
    values: np.ndarray
    r2: np.ndarray
    xy: np.ndarray

    def thinned(self, most: int) -> Overlap:
        kept = np.unique(np.linspace(0, self.values.shape[1] - 1, most).round().astype(int))
        return Overlap(self.frame, self.earlier, self.values[:, kept], self.r2[:, kept], self.xy[:, kept])


class OverlapSamples:
    """The samples of all overlaps, in one row."""

    def __init__(self, frames: Sequence[PlacedFrame], samples_across: int = SAMPLES_ACROSS) -> None:
        self.frames, self.overlaps = frames, list(_overlaps(frames, samples_across))
        if sum(each.values.shape[1] for each in self.overlaps) > MOST_SAMPLES:
            most = max(MOST_SAMPLES // len(self.overlaps), INDEPENDENT_SAMPLES)
            self.overlaps = [each.thinned(most) for each in self.overlaps]
        self.counts = np.array([each.values.shape[1] for each in self.overlaps], int)
        self.values = np.concatenate([np.zeros((2, 0)), *(each.values for each in self.overlaps)], 1)
        self.weights = np.repeat(np.minimum(INDEPENDENT_SAMPLES / self.counts, 1), self.counts)

    def by_frame(self) -> sparse.csr_matrix:
        """Return the matrix that takes a value for each frame to the frame's less the earlier one's, at each sample."""
        ends = np.repeat([(each.frame, each.earlier) for each in self.overlaps], self.counts, axis=0)
        signs, starts = np.tile([1.0, -1.0], len(ends)), 2 * np.arange(len(ends) + 1)
        return sparse.csr_matrix((signs, ends.ravel(), starts), (len(ends), len(self.frames)))

    def by_vignetting(self) -> np.ndarray:
        """Return the same for the terms v2 and v4 of the vignetting."""
        r2, earlier_r2 = np.concatenate([each.r2 for each in self.overlaps], 1)
        return np.column_stack([r2 - earlier_r2, r2**2 - earlier_r2**2])

    @cached_property
    def places(self) -> np.ndarray:
        """Where each frame's lattice of shading lies on the mosaic, in frame widths from the middle of all."""
        few = np.array([to_frame.smooth_inverse()(each.box.lattice(PLACES_ACROSS)) for each, to_frame in self.frames])
        at, planes = (
            np.linspace(0, PLACES_ACROSS - 1, SHADING_NODES),
            few.transpose(0, 2, 1).reshape(-1, PLACES_ACROSS, PLACES_ACROSS),
        )
        xy = np.array([bilinear(plane, at, at) for plane in planes]).reshape(len(few), 2, -1).transpose(0, 2, 1)
        return np.asarray((xy - xy.mean((0, 1))) / np.median(np.ptp(xy, axis=1)))

    def disagreement(self, differences: np.ndarray) -> float:
        """Return the RMS, over the overlaps, of the median size of each one's differences."""
        parts = np.split(np.abs(differences), np.cumsum(self.counts)[:-1])
        return float(np.sqrt(np.mean([np.median(part) ** 2 for part in parts])))


def _overlaps(frames: Sequence[PlacedFrame], samples_across: int) -> Iterator[Overlap]:
    lattices = [survey.box.lattice(samples_across + 2) for survey, _ in frames]
    on_mosaic = [transform.smooth_inverse()(xy) for (_, transform), xy in zip(frames, lattices)]
    centres = np.array([xy.mean(0) for xy in on_mosaic])
    tree = spatial.cKDTree(centres)
    for index, (survey, _) in enumerate(frames):
        xy, values = lattices[index], _brightness_at(survey, lattices[index])
        diagonal = float(np.hypot(*np.ptp(on_mosaic[index], axis=0)))
        _, nearest = tree.query(centres[index], NEIGHBOURS + 1, distance_upper_bound=diagonal)
        for earlier in nearest[nearest < index]:
            other, to_other = frames[earlier]
            other_xy = to_other(on_mosaic[index])
            other_values = _brightness_at(other, other_xy)
            in_both = other.box.holds(other_xy) & np.isfinite(values + other_values)
            if in_both.sum() >= LEAST_SAMPLES:
                r2 = [squared_radius(at[:, 0], at[:, 1], box) for at, box in ((xy, survey.box), (other_xy, other.box))]
                parts = (np.array(pair)[:, in_both] for pair in ((values, other_values), r2, (xy, other_xy)))
                yield Overlap(index, int(earlier), *parts)


def _brightness_at(survey: Survey, xy: np.ndarray) -> np.ndarray:
    return survey.look_up(survey.thumbnail, xy[None, :, 0], xy[None, :, 1])[0]
