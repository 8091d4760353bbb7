"""The tie points that are displayed, as the columns of one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.edits import Key
from ..data.mosaic_result import MosaicResult
from ..data.solution import StackResult
from ..data.tie_points import TiePoints
from ..io.formats.tiepoint_file import point_sets

MOST_ROWS = 8000  # for several keys together; more points would hide the image and slow every edit


@dataclass(frozen=True, eq=False)
class Rows:
    keys: list[Key]
    owner: np.ndarray  # for each row, the index of its key in `keys`
    index: np.ndarray  # for each row, its index among that key's points
    points: TiePoints
    on_map: np.ndarray
    residual_on_map: np.ndarray  # the tip of the residual vector
    shift_px: np.ndarray  # from the point's position to its position before registration
    shift_on_map: np.ndarray
    stride: int  # one point in this many is displayed

    def __len__(self) -> int:
        return len(self.index)

    @property
    def lengths_px(self) -> np.ndarray:
        return np.hypot(*self.points.residual.T)

    def key(self, row: int) -> Key:
        return self.keys[self.owner[row]]

    def by_key(self, rows: np.ndarray) -> dict[Key, np.ndarray]:
        """Return, for each key, the indices of its points that these rows show."""
        return {self.keys[n]: self.index[rows][self.owner[rows] == n] for n in np.unique(self.owner[rows]).tolist()}

    def find(self, chosen: dict[Key, np.ndarray]) -> np.ndarray:
        """Return the rows that show the chosen points. This is the inverse of `by_key`."""
        found = np.zeros(len(self), bool)
        for number, key in enumerate(self.keys):
            if key in chosen:
                found |= (self.owner == number) & np.isin(self.index, chosen[key])
        return np.flatnonzero(found)


def rows_of(result: StackResult | MosaicResult, keys: Sequence[Key] | None, most: float = MOST_ROWS) -> Rows:
    """Return the table for some keys, or for all if `keys` is None. Several keys are thinned to about `most` rows."""
    sets = point_sets(result, keys)
    most = most / 5 if isinstance(result, MosaicResult) else most  # a mosaic's pairs overlap each other
    stride = int(sum(len(each.points) for each in sets) / most) + 1 if len(sets) > 1 else 1
    columns = [[np.zeros(0, int)] * 2 + [np.zeros((0, 2))] * 4]
    for number, each in enumerate(sets):
        index, before = np.arange(0, len(each.points), stride), each.points.source_xy
        if isinstance(result, StackResult) and (prior := result.bands[each.key[0] - 1].prior):
            before = prior.inverse()(before)
        shift = before - each.points.xy
        moved = each.on_map(), each.on_map(each.points.residual), shift, each.on_map(shift)
        columns.append([np.full(len(index), number), index, *(place[index] for place in moved)])
    owner, index, *places = (np.concatenate(column) for column in zip(*columns))
    points = TiePoints.joined([TiePoints.none(), *(each.points[::stride] for each in sets)])
    return Rows([each.key for each in sets], owner, index, points, places[0], places[1], places[2], places[3], stride)
