"""A user's changes to the tie points of a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .tie_points import PointState, TiePoints

Key = tuple[int, ...]  # a stack's band as (number,), or a mosaic's image pair as (shot, shot); all count from 1
STATES = (PointState.USED, PointState.CHECK, PointState.REJECTED, PointState.DISABLED, PointState.MANUAL)


@dataclass(frozen=True, eq=False)
class Edits:
    """The tie points, models and left-out shots after editing.

    Each change returns a new object, so undo keeps the old one.
    """

    points: Mapping[Key, TiePoints]
    models: Mapping[int, str] = field(default_factory=dict)  # the models that the user chose, by band number
    left_out: frozenset[int] = frozenset()  # the shots that the user left out of a mosaic, counted from 1

    def of(self, key: Key) -> TiePoints:
        """Return the points of one band or image pair, which may be none."""
        return self.points.get(key) or TiePoints.none()

    def with_points(self, key: Key, points: TiePoints) -> Edits:
        return replace(self, points={**self.points, key: points})

    def switched(self, chosen: Mapping[Key, np.ndarray], *, on: bool) -> Edits:
        """Return the edits with these points switched on or off. `chosen` has their indices for each band or pair.

        While a point is off, its `reason` holds its former state, so that a check point or a manual point comes back as
        one. A point on cloud keeps the reason "cloud" instead.
        """
        edits = self
        for key, indices in chosen.items():
            points = self.of(key)
            is_chosen = np.isin(np.arange(len(points)), indices)
            is_off = points.state == PointState.DISABLED
            changes = is_chosen & (is_off if on else ~is_off)
            if not changes.any():
                continue
            is_on_cloud = points.reason == "cloud"
            if on:
                is_mosaic = len(key) > 1  # a mosaic never fits a point on cloud
                state = np.where(is_on_cloud & is_mosaic, PointState.REJECTED, PointState.USED)
                was_check_or_manual = np.isin(points.reason, (PointState.CHECK, PointState.MANUAL))
                state = np.where(was_check_or_manual, points.reason, state)
                reason = np.where(is_on_cloud, "cloud", "")
            else:
                state = np.array(PointState.DISABLED)
                reason = np.where(is_on_cloud, "cloud", points.state)
            state, reason = np.where(changes, state, points.state), np.where(changes, reason, points.reason)
            edits = edits.with_points(key, replace(points, state=state, reason=reason))
        return edits

    def placed(self, key: Key, xy: np.ndarray, source_xy: np.ndarray, index: int | None = None) -> Edits:
        """Return the edits with a manual point added at the end, or replacing the point at `index`."""
        points = self.of(key)
        new = TiePoints.manual(xy[None], source_xy[None])
        if index is None:
            order = np.arange(len(points) + 1)
        else:
            order = np.arange(len(points))
            order[index] = len(points)  # the new point is the last of the joined ones
        return self.with_points(key, TiePoints.joined([points, new])[order])

    def without(self, chosen: Mapping[Key, np.ndarray]) -> Edits:
        """Return the edits with these points deleted."""
        edits = self
        for key, indices in chosen.items():
            edits = edits.with_points(key, self.of(key)[~np.isin(np.arange(len(self.of(key))), indices)])
        return edits

    def with_model(self, bands: list[int], model: str) -> Edits:
        """Return the edits with this model chosen for these bands."""
        return replace(self, models={**self.models, **dict.fromkeys(bands, model)})

    def toggled(self, shot: int) -> Edits:
        """Return the edits with a shot left out of the mosaic, or taken back if it was left out."""
        return replace(self, left_out=self.left_out ^ {shot})
