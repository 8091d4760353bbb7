"""Tie points as results and files hold them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import Enum

import numpy as np

MANUAL_VARIANCE = 0.3**2  # of a position that a user clicked, in square pixels


class PointState(str, Enum):
    """The part that a tie point plays. The values are those that the GeoPackage stores."""

    USED = "used"  # it took part in the fit
    CHECK = "check"  # it was held out of the fit, to measure the error
    REJECTED = "rejected"  # the robust fit took it for an outlier
    DISABLED = "disabled"  # the user switched it off
    MANUAL = "manual"  # the user placed it

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class TiePoints:
    """One band's points, as arrays with a row for each."""

    xy: np.ndarray  # on the reference band
    source_xy: np.ndarray  # in the band's own file
    residual: np.ndarray  # where the point lies in the output, less where it should, in output pixels
    covariance: np.ndarray  # of source_xy
    score: np.ndarray
    state: np.ndarray  # "used", "check" or "rejected"; or by a user's hand "disabled" or "manual"
    reason: np.ndarray  # why a point was rejected, or "cloud" for one that was used with the cloud's drift

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, chosen: np.ndarray | slice) -> TiePoints:
        return TiePoints(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def none(cls) -> TiePoints:
        pairs, texts = np.zeros((0, 2)), np.zeros(0, str)
        return cls(pairs, pairs, pairs, np.zeros((0, 2, 2)), np.zeros(0), texts, texts)

    @classmethod
    def manual(cls, xy: np.ndarray, source_xy: np.ndarray) -> TiePoints:
        count, covariance = len(xy), np.tile(MANUAL_VARIANCE * np.eye(2), (len(xy), 1, 1))
        return cls(
            xy, source_xy, 0 * xy, covariance, np.ones(count), np.full(count, PointState.MANUAL), np.full(count, "")
        )

    @classmethod
    def joined(cls, parts: Sequence[TiePoints]) -> TiePoints:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @property
    def fitted(self) -> np.ndarray:
        return (self.state == PointState.USED) | (self.state == PointState.MANUAL)
