"""The state that all views of a review share: the edits and their history, the shown points, and the selection."""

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
from ...core.io.outputs.staging import staged
from ...core.review.base import Entry
from ...core.review.display import Display
from ...core.review.point_table import Rows, rows_of
from ...core.threads import single_threaded_libraries
from ..background import Background

MAX_HISTORY = 200


@dataclass
class _Step:
    edits: Edits
    display: Display | None = None  # None until the edits have been refitted


class Session(QObject):
    """One result under review. Each edit refits the result, and the views follow through the signals."""

    changed = pyqtSignal()  # the result has changed, or another part of it is shown
    selected = pyqtSignal()
    edited = pyqtSignal()
    busy = pyqtSignal(bool)
    failed = pyqtSignal(str)

    def __init__(self, display: Display, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.review, self.display = display.review, display
        self._steps = [_Step(self.review.unedited(), display)]  # the history for undo and redo
        self._current = 0  # the index of the current step
        self._unedited = self._shown = self._steps[0]
        self._background = Background(self)
        self._background.failed.connect(self._refused)
        self._chosen: dict[Key, np.ndarray] = {}  # the selection by band or pair, which stays valid when rows change
        self.selection: np.ndarray = np.zeros(0, int)
        self.entry: int | None = None  # the index of the band or frame whose points are shown, or None for all
        self.only_key: Key | None = None  # the one image pair of a mosaic whose points are shown
        self._update()

    @property
    def result(self) -> Any:  # noqa: ANN401
        return self.display.result

    @property
    def edits(self) -> Edits:
        return self._steps[self._current].edits

    @property
    def is_edited(self) -> bool:
        return self._steps[self._current] is not self._unedited

    @property
    def is_busy(self) -> bool:
        return self._background.is_busy

    @property
    def can_undo(self) -> bool:
        return self._current > 0

    @property
    def can_redo(self) -> bool:
        return self._current < len(self._steps) - 1

    @property
    def keys(self) -> tuple[Key, ...] | None:
        """The bands or image pairs whose points are shown, or None if all are."""
        if self.only_key:
            return (self.only_key,)
        return None if self.entry is None else self.entries[self.entry].keys

    @property
    def key(self) -> Key | None:
        """The current band or image pair: that of the selected point, or else the only one that is shown, if any."""
        if len(self.selection):
            return self.rows.key(self.selection[0])
        keys = self.keys or self.rows.keys
        return keys[0] if len(keys) == 1 else None

    def close(self) -> None:
        self._background.close()

    def show(self, entry: int | None, key: Key | None = None) -> None:
        """Show only the points of one band or frame, or of one image pair. None shows all."""
        self.entry, self.only_key = entry, key
        self._update()

    def select(self, rows: np.ndarray) -> None:
        if not np.array_equal(np.sort(rows), self.selection):
            self._chosen, self.selection = self.rows.by_key(rows), np.sort(rows)
            self.selected.emit()

    def select_next_worst(self) -> None:
        """Select the point with the next smaller residual, starting from the largest.

        Points that are off are skipped.
        """
        order = np.argsort(-self.rows.lengths_px, kind="stable")
        order = order[self.rows.points.state[order] != PointState.DISABLED]
        selected_ranks = np.flatnonzero(np.isin(order, self.selection))
        if len(order):
            rank = (selected_ranks[-1] + 1) % len(order) if len(selected_ranks) else 0
            self.select(order[[rank]])

    def toggle_selection(self) -> None:
        """Switch the selected points off, or on if all of them are off already."""
        if len(self.selection):
            is_off = self.rows.points.state[self.selection] == PointState.DISABLED
            self.switch(self.selection, on=bool(is_off.all()))

    def delete_selection(self) -> None:
        chosen, self._chosen = self.rows.by_key(self.selection), {}
        self.edit(self.edits.without(chosen))

    def switch(self, rows: np.ndarray, *, on: bool) -> None:
        self.edit(self.edits.switched(self.rows.by_key(rows), on=on))

    def switch_off_above(self, limit_px: float) -> None:
        """Switch off the shown bands' or pairs' points with a larger residual, even those that the view thins out."""
        every = rows_of(self.result, self.keys, np.inf)
        self.edit(self.edits.switched(every.by_key(np.flatnonzero(every.lengths_px > limit_px)), on=False))

    def place(self, key: Key, xy: np.ndarray, source_xy: np.ndarray, index: int | None = None) -> None:
        """Add a manual point, or replace the point at `index` with one, and select it."""
        self._chosen = {key: np.array([len(self.edits.of(key)) if index is None else index])}
        self.edit(self.edits.placed(key, xy, source_xy, index))

    def edit(self, edits: Edits) -> None:
        if edits is not self.edits:
            history = self._steps[: self._current + 1]  # a new edit discards the steps that were undone
            self._steps = [*history[-MAX_HISTORY:], _Step(edits)]
            self._go_to_step(len(self._steps) - 1)

    def undo(self) -> None:
        if self.can_undo:
            self._go_to_step(self._current - 1)

    def redo(self) -> None:
        if self.can_redo:
            self._go_to_step(self._current + 1)

    def save_edits(self, path: Path) -> None:
        """Write the edited points as a tie-point file for the refit job."""
        step = self._steps[self._current]
        with staged([path], []) as scratch:
            display = step.display or self._refit(step, self._shown, Feedback())
            write_tie_points(scratch[path], display.result, step.edits)

    def _refit(self, step: _Step, earlier: _Step, feedback: Feedback) -> Display:
        with single_threaded_libraries():
            before = (earlier.edits, earlier.display.result) if earlier.display else None
            return Display(self.review, self.review.refitted(step.edits, before, feedback))

    def _go_to_step(self, place: int) -> None:
        """Make a step of the history current, and refit it if necessary. A slow refit runs in the background."""
        self._current, step, earlier = place, self._steps[place], self._shown
        self._background.drop()
        self.edited.emit()

        def done(display: Display) -> None:
            step.display, self.display, self._shown = display, display, step
            self._update()
            self.busy.emit(False)

        if step.display is not None:
            done(step.display)
        elif self.review.is_quick(step.edits, earlier.edits):
            done(self._refit(step, earlier, Feedback()))
        else:
            self._background.request(lambda feedback: self._refit(step, earlier, feedback).prepared(), done)
            self.busy.emit(True)

    def _refused(self, message: str) -> None:
        """Take back an edit that could not be refitted, and pass the reason on."""
        del self._steps[self._current :]
        self._go_to_step(self._current - 1)
        self.failed.emit(message)

    def _update(self) -> None:
        self.entries: list[Entry] = self.display.entries
        self.rows: Rows = self.display.rows(self.keys)
        self.selection = self.rows.find(self._chosen)
        self.changed.emit()
