"""The brightness of the ground that two frames of a mosaic both see, which is all that balancing has to go on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.boxes import Box
from ..geometry.lattices import bilinear
from ..geometry.transforms import Transform
from ..lazy_scipy import ndimage, sparse, spatial
from .frame_statistics import Survey
from .tone_correction import SHADING_NODES, RadiometricBalance, squared_radius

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
    xy: np.ndarray
    values: np.ndarray

    def only(self, kept: np.ndarray) -> Overlap:
        return Overlap(self.frame, self.earlier, self.xy[:, kept], self.values[:, kept])


class Footprints:
    """Where some frames lie on the mosaic, and where they overlap. The bands of one file have the same."""

    def __init__(self, frames: Sequence[tuple[Box, Transform]], samples_across: int = SAMPLES_ACROSS) -> None:
        self.frames, self.shared = frames, list(_shared_ground(frames, samples_across))

    @cached_property
    def places(self) -> np.ndarray:
        """Where each frame's lattice of shading lies on the mosaic, in frame widths from the middle of all."""
        few = np.array([to_frame.smooth_inverse()(box.lattice(PLACES_ACROSS)) for box, to_frame in self.frames])
        xy = on_shading_lattice(few)
        return np.asarray((xy - xy.mean((0, 1))) / np.median(np.ptp(xy, axis=1)))


class OverlapSamples:
    """The samples of all overlaps, in one row. `frame`, `xy` and `values` have a row for each of the two frames."""

    def __init__(self, frames: Sequence[PlacedFrame], footprints: Footprints | None = None) -> None:
        self.frames = frames
        self.footprints = footprints or Footprints([(survey.box, to_frame) for survey, to_frame in frames])
        self.overlaps = []
        for *ends, xy in self.footprints.shared:
            values = np.array([_brightness_at(frames[n][0], at) for n, at in zip(ends, xy)])
            if (in_both := np.isfinite(values).all(0)).sum() >= LEAST_SAMPLES:
                self.overlaps.append(Overlap(ends[0], ends[1], xy, values).only(in_both))
        if sum(each.values.shape[1] for each in self.overlaps) > MOST_SAMPLES:
            steps = np.linspace(0, 1, max(MOST_SAMPLES // len(self.overlaps), INDEPENDENT_SAMPLES))
            self.overlaps = [x.only(np.unique(np.rint(steps * (x.xy.shape[1] - 1)).astype(int))) for x in self.overlaps]
        self.counts = np.array([each.values.shape[1] for each in self.overlaps], int)
        self.values = np.concatenate([np.zeros((2, 0)), *(each.values for each in self.overlaps)], 1)
        self.xy = np.concatenate([np.zeros((2, 0, 2)), *(each.xy for each in self.overlaps)], 1)
        pairs = np.array([(each.frame, each.earlier) for each in self.overlaps], int).reshape(-1, 2)
        self.frame = np.repeat(pairs, self.counts, axis=0).T
        self.weights = np.repeat(np.minimum(INDEPENDENT_SAMPLES / self.counts, 1), self.counts)

    def by_frame(self) -> sparse.csr_matrix:
        """Return the matrix that takes a value for each frame to the frame's less the earlier one's, at each sample."""
        count = self.frame.shape[1]
        signs, starts = np.tile([1.0, -1.0], count), 2 * np.arange(count + 1)
        return sparse.csr_matrix((signs, self.frame.T.ravel(), starts), (count, len(self.frames)))

    def by_vignetting(self) -> np.ndarray:
        """Return the same for the terms v2 and v4 of the vignetting."""
        r2 = np.zeros(self.frame.shape)
        for number, own in self._of_each_frame():
            r2[own] = squared_radius(self.xy[own][:, 0], self.xy[own][:, 1], self.frames[number][0].box)
        return np.column_stack([r2[0] - r2[1], r2[0] ** 2 - r2[1] ** 2])

    def from_lattices(self, lattices: np.ndarray) -> np.ndarray:
        """Interpolate a pair of numbers at both ends of each sample, from each frame's lattice of shading."""
        centres = np.array([survey.box.centre for survey, _ in self.frames])
        col, row = np.moveaxis(self.xy / np.maximum(centres[self.frame], 0.5) * ((SHADING_NODES - 1) / 2), -1, 0)
        planes = np.moveaxis(lattices, -1, 0).reshape(2, -1, SHADING_NODES, SHADING_NODES)
        found = [ndimage.map_coordinates(plane, [self.frame, row, col], order=1, mode="nearest") for plane in planes]
        return np.stack(found, -1)

    def corrected(self, balances: Sequence[RadiometricBalance]) -> np.ndarray:
        """Return `values` as the frames show them after their corrections."""
        values = self.values.copy()
        for number, own in self._of_each_frame():
            x, y = self.xy[own].T.astype(np.float32)[:, :, None]
            values[own] = balances[number].at_places(values[own][:, None], x, y, self.frames[number][0].box)[:, 0]
        return values

    def disagreement(self, differences: np.ndarray) -> float:
        """Return the RMS, over the overlaps, of the median size of each one's differences."""
        sizes, starts = np.abs(differences), np.cumsum(self.counts) - self.counts
        ordered = sizes[np.lexsort([sizes, np.repeat(starts, self.counts)])]
        return float(np.sqrt(np.mean(ordered[starts + self.counts // 2] ** 2)))

    def _of_each_frame(self) -> Iterator[tuple[int, tuple[np.ndarray, ...]]]:
        """Yield the number of each frame that has samples, and their indices in `frame`."""
        order = np.argsort(self.frame, axis=None, kind="stable")
        numbers, starts = np.unique(self.frame.ravel()[order], return_index=True)
        for number, own in zip(numbers.tolist(), np.split(order, starts[1:])):
            yield number, np.unravel_index(own, self.frame.shape)


def on_shading_lattice(few: np.ndarray) -> np.ndarray:
    """Interpolate pairs of numbers, of the shape (frames, PLACES_ACROSS², 2), on each frame's lattice of shading."""
    at = np.linspace(0, PLACES_ACROSS - 1, SHADING_NODES)
    planes = few.transpose(0, 2, 1).reshape(-1, PLACES_ACROSS, PLACES_ACROSS)
    return np.array([bilinear(plane, at, at) for plane in planes]).reshape(len(few), 2, -1).transpose(0, 2, 1)


def _shared_ground(frames: Sequence[tuple[Box, Transform]], across: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield a frame, an earlier one, and the positions in both of the ground that they share."""
    lattices = [box.lattice(across + 2) for box, _ in frames]
    on_mosaic = [transform.smooth_inverse()(xy) for (_, transform), xy in zip(frames, lattices)]
    centres = np.array([xy.mean(0) for xy in on_mosaic])
    tree = spatial.cKDTree(centres)
    for index, xy in enumerate(lattices):
        diagonal = float(np.hypot(*np.ptp(on_mosaic[index], axis=0)))
        _, nearest = tree.query(centres[index], NEIGHBOURS + 1, distance_upper_bound=diagonal)
        for earlier in nearest[nearest < index].tolist():
            box, to_other = frames[earlier]
            other_xy = to_other(on_mosaic[index])
            if (in_both := box.holds(other_xy)).sum() >= LEAST_SAMPLES:
                yield index, earlier, np.array([xy[in_both], other_xy[in_both]])


def _brightness_at(survey: Survey, xy: np.ndarray) -> np.ndarray:
    return survey.look_up(survey.thumbnail, xy[None, :, 0], xy[None, :, 1])[0]
