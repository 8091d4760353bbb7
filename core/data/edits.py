"""Tie points as a user has changed them. Every change gives a new value, so undoing is keeping the old one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .tie_points import PointState, TiePoints

Key = tuple[int, ...]  # a band's number, or those of two shots, counted from 1
STATES = (PointState.USED, PointState.CHECK, PointState.REJECTED, PointState.DISABLED, PointState.MANUAL)


@dataclass(frozen=True, eq=False)
class Edits:
    points: Mapping[Key, TiePoints]
    models: Mapping[int, str] = field(default_factory=dict)  # by band number, where the user chose one
    left_out: frozenset[int] = frozenset()  # shots, counted from 1

    def of(self, key: Key) -> TiePoints:
        return self.points.get(key) or TiePoints.none()

    def _with(self, key: Key, points: TiePoints) -> Edits:
        return replace(self, points={**self.points, key: points})

    def switched(self, chosen: Mapping[Key, np.ndarray], *, on: bool) -> Edits:
        """While a point is off, its reason remembers what it was."""
        edits = self
        for key, indices in chosen.items():
            points = self.of(key)
            changes = np.isin(np.arange(len(points)), indices) & ((points.state == PointState.DISABLED) == on)
            if on:
                is_unfit = len(key) > 1 and points.reason == "cloud"  # a mosaic fits no point on cloud
                state = np.where(
                    np.isin(points.reason, (PointState.CHECK, PointState.MANUAL)),
                    points.reason,
                    np.where(is_unfit, PointState.REJECTED, PointState.USED),
                )
                reason = np.where(points.reason == "cloud", "cloud", "")
            else:
                state, reason = np.array(PointState.DISABLED), np.where(points.reason == "cloud", "cloud", points.state)
            if changes.any():
                state, reason = np.where(changes, state, points.state), np.where(changes, reason, points.reason)
                edits = edits._with(key, replace(points, state=state, reason=reason))
        return edits

    def placed(self, key: Key, xy: np.ndarray, source_xy: np.ndarray, index: int | None = None) -> Edits:
        """With a manual point added at the end, or in the place of the one at `index`."""
        points = self.of(key)
        new = TiePoints.manual(xy[None], source_xy[None])
        order = np.arange(len(points) + (index is None))
        order[-1 if index is None else index] = len(points)
        return self._with(key, TiePoints.joined([points, new])[order])

    def with_model(self, bands: list[int], model: str) -> Edits:
        return replace(self, models={**self.models, **dict.fromkeys(bands, model)})

    def toggled(self, shot: int) -> Edits:
        return replace(self, left_out=self.left_out ^ {shot})
