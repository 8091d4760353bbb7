"""One result under review: its edits with their history, what is on show, and what is selected."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...core import Feedback
from ...core.data.edits import Edits, Key
from ...core.data.tie_points import PointState
from ...core.io.formats.tiepoint_file import write_tie_points
from ...core.io.safe_outputs import staged
from ...core.review.base import Entry, Review
from ...core.review.point_table import Rows, rows_of
from ...core.threads import single_threaded_libraries
from ..background import Background

MAX_HISTORY = 200


@dataclass
class _Step:
    edits: Edits
    result: Any = None  # None until it is refitted


class Session(QObject):
    changed = pyqtSignal()  # the result, or what is on show
    selected = pyqtSignal()
    edited = pyqtSignal()
    busy = pyqtSignal(bool)
    failed = pyqtSignal(str)

    def __init__(self, review: Review[Any], parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.review = review
        self._steps, self._place = [_Step(review.unedited(), review.rendered)], 0
        self._unedited = self._shown = self._steps[0]
        self._background = Background(self)
        self._background.failed.connect(self._refused)
        self._chosen: dict[Key, np.ndarray] = {}
        self.selection: np.ndarray = np.zeros(0, int)
        self.entry: int | None = None  # the verdict that the view is filtered to
        self.only_key: Key | None = None
        self._update()

    @property
    def result(self) -> Any:  # noqa: ANN401
        return self._shown.result

    @property
    def edits(self) -> Edits:
        return self._steps[self._place].edits

    @property
    def is_edited(self) -> bool:
        return self._steps[self._place] is not self._unedited

    @property
    def is_busy(self) -> bool:
        return self._background.is_busy

    @property
    def can_undo(self) -> bool:
        return self._place > 0

    @property
    def can_redo(self) -> bool:
        return self._place < len(self._steps) - 1

    @property
    def keys(self) -> tuple[Key, ...] | None:
        """Those on show, or None for all."""
        return (self.only_key,) if self.only_key else None if self.entry is None else self.entries[self.entry].keys

    @property
    def key(self) -> Key | None:
        """The band or pair in hand: the selected point's, or the only one on show."""
        keys = self.keys or self.rows.keys
        return self.rows.key(self.selection[0]) if len(self.selection) else keys[0] if len(keys) == 1 else None

    def close(self) -> None:
        self._background.close()

    def show(self, entry: int | None, key: Key | None = None) -> None:
        self.entry, self.only_key = entry, key
        self._update()

    def select(self, rows: np.ndarray) -> None:
        if not np.array_equal(np.sort(rows), self.selection):
            self._chosen, self.selection = self.rows.by_key(rows), np.sort(rows)
            self.selected.emit()

    def select_next_worst(self) -> None:
        order = np.argsort(-self.rows.lengths_px, kind="stable")
        order = order[self.rows.points.state[order] != PointState.DISABLED]
        after = np.flatnonzero(np.isin(order, self.selection))
        if len(order):
            self.select(order[[(after[-1] + 1) % len(order) if len(after) else 0]])

    def toggle_selection(self) -> None:
        """Off, unless all of it is off already."""
        if len(self.selection):
            self.switch(self.selection, on=bool((self.rows.points.state[self.selection] == PointState.DISABLED).all()))

    def switch(self, rows: np.ndarray, *, on: bool) -> None:
        self.edit(self.edits.switched(self.rows.by_key(rows), on=on))

    def switch_off_above(self, limit_px: float) -> None:
        every = rows_of(self.result, self.keys, np.inf)
        self.edit(self.edits.switched(every.by_key(np.flatnonzero(every.lengths_px > limit_px)), on=False))

    def place(self, key: Key, xy: np.ndarray, source_xy: np.ndarray, index: int | None = None) -> None:
        self._chosen = {key: np.array([len(self.edits.of(key)) if index is None else index])}
        self.edit(self.edits.placed(key, xy, source_xy, index))

    def edit(self, edits: Edits) -> None:
        if edits is not self.edits:
            self._steps = [*self._steps[: self._place + 1][-MAX_HISTORY:], _Step(edits)]
            self._go(len(self._steps) - 1)

    def undo(self) -> None:
        if self.can_undo:
            self._go(self._place - 1)

    def redo(self) -> None:
        if self.can_redo:
            self._go(self._place + 1)

    def save_edits(self, path: Path) -> None:
        """As a tie-point layer that the refit job takes."""
        step = self._steps[self._place]
        with staged([path], []) as scratch:
            write_tie_points(scratch[path], step.result or self._refit(step, self._shown, Feedback()), step.edits)

    def _refit(self, step: _Step, earlier: _Step, feedback: Feedback) -> Any:  # noqa: ANN401
        with single_threaded_libraries():
            return self.review.refitted(step.edits, (earlier.edits, earlier.result), feedback)

    def _go(self, place: int) -> None:
        self._place, step, earlier = place, self._steps[place], self._shown
        self._background.drop()
        self.edited.emit()

        def done(result: object) -> None:
            step.result, self._shown = result, step
            self._update()
            self.busy.emit(False)

        if step.result is not None:
            done(step.result)
        elif self.review.is_quick(step.edits, earlier.edits):
            done(self._refit(step, earlier, Feedback()))
        else:
            self._background.request(lambda feedback: self._refit(step, earlier, feedback), done)
            self.busy.emit(True)

    def _refused(self, message: str) -> None:
        del self._steps[self._place :]
        self._go(self._place - 1)
        self.failed.emit(message)

    def _update(self) -> None:
        self.entries: list[Entry] = self.review.entries(self.result)
        self.rows: Rows = rows_of(self.result, self.keys)
        self.selection = self.rows.find(self._chosen)
        self.changed.emit()
