"""The controls that change tie points."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qgis.gui import QgsDoubleSpinBox
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QKeyEvent, QKeySequence
from qgis.PyQt.QtWidgets import QAction, QCheckBox, QFormLayout, QToolBar, QWidget

from ...core.catalogue.shared_options import MODEL
from ...core.review.stack_review import StackReview
from ..widgets import SPACING_PX, button, combo, row, theme_icon, tr
from .screen import centre_on
from .session import Session
from .tool import PointTool


class EditBar(QToolBar):
    """The editing toolbar. Its shortcuts work while `scope` has the focus, or the map canvas with the point tool."""

    def __init__(self, session: Session, tool: PointTool, scope: QWidget) -> None:
        super().__init__()
        self._session, self._tool, self._scope = session, tool, scope
        self.setIconSize(QSize(18, 18))
        self._modes = {
            mode: self._add(mode, icon, text, partial(tool.use, mode), key)
            for mode, icon, text, key in (
                ("select", "mActionSelect", tr("Select or drag points on the map"), "V"),
                ("area", "mActionSelectFreehand", tr("Switch off the points in a drawn area"), "O"),
                ("add", "mActionCapturePoint", tr("Add a point with two clicks"), "P"),
            )
        }
        for action in self._modes.values():
            action.setCheckable(True)
        self._add("next", "mActionArrowDown", tr("Next worst point"), self._next_worst, "N")
        self._toggle = self._add(
            "toggle",
            "mActionHideSelectedLayers",
            tr("Switch the selected points off or on"),
            session.toggle_selection,
            "X",
        )
        delete = self._add(
            "delete", "mActionDeleteSelected", tr("Delete the selected points"), session.delete_selection, "Del"
        )
        self.removeAction(delete)  # the key and the table's menu are enough
        self._undo = self._add("undo", "mActionUndo", tr("Undo"), session.undo, "Ctrl+Z")
        self._redo = self._add("redo", "mActionRedo", tr("Redo"), session.redo, "Ctrl+Shift+Z")
        for signal in (session.changed, session.selected, session.busy, tool.asked, tool.deactivated):
            signal.connect(self._show_state)
        tool.key_pressed.connect(self._forward)
        self._show_state()

    def _add(self, name: str, icon: str, text: str, act: Callable[[], None], key: str) -> QAction:
        action = QAction(theme_icon(icon), text, self)
        action.setObjectName(name)
        action.setShortcut(QKeySequence(key))
        action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        action.setToolTip(f"{text} ({action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)})")
        action.triggered.connect(lambda: act())
        self.addAction(action)
        self._scope.addAction(action)
        return action

    def _forward(self, event: QKeyEvent) -> None:
        """Trigger the action whose shortcut was pressed on the map canvas, which lies outside the shortcuts' scope."""
        held = [
            name
            for name, flag in (
                ("Ctrl", Qt.KeyboardModifier.ControlModifier),
                ("Shift", Qt.KeyboardModifier.ShiftModifier),
            )
            if event.modifiers() & flag
        ]
        pressed = QKeySequence("+".join([*held, QKeySequence(event.key()).toString()]))
        for action in self._scope.actions():
            if action.isEnabled() and not action.isSeparator() and action.shortcut() == pressed:
                action.trigger()

    def _next_worst(self) -> None:
        session = self._session
        session.select_next_worst()
        if len(session.selection):
            centre_on(self._tool.canvas(), session.result.grid, session.rows.on_map[session.selection[0]])

    def _show_state(self, *_: object) -> None:
        self._toggle.setEnabled(len(self._session.selection) > 0)
        self._undo.setEnabled(self._session.can_undo)
        self._redo.setEnabled(self._session.can_redo)
        for mode, action in self._modes.items():
            action.setChecked(self._tool.is_in_use and self._tool.mode == mode)


class FitControls(QWidget):
    """The Fit tab, which chooses the model, switches off points by their residual, and leaves frames out."""

    def __init__(self, session: Session, tool: PointTool) -> None:
        super().__init__()
        self._session = session
        self._limit = QgsDoubleSpinBox()
        self._limit.setRange(0.01, 1000)
        self._limit.setSingleStep(0.1)
        self._limit.setSuffix(tr(" px"))
        self._limit.setShowClearButton(False)
        self._limit.setValue(session.review.tolerance_px)
        self._limit.setToolTip(tr("Points on show with a larger residual are switched off."))
        above = button(tr("Switch off"), self._limit.toolTip(), lambda: session.switch_off_above(self._limit.value()))
        above.setObjectName("above")
        snap = QCheckBox(tr("Snap new points to a fraction of a pixel"))
        snap.setToolTip(tr("Moves the second click to the best match within 5 pixels."))
        snap.setChecked(tool.snaps)
        snap.toggled.connect(lambda is_on: setattr(tool, "snaps", is_on))
        self._model = combo(tr(MODEL.help), {tr(name): name for name in MODEL.choices})
        self._model.setObjectName("model")
        self._model.activated.connect(self._choose_model)
        self._leave = button(
            tr("Leave this frame out"), tr("Choose a frame in the list or on the map first."), self._leave_out
        )
        self._leave.setObjectName("leave_out")
        form = QFormLayout(self)
        form.setContentsMargins(*[SPACING_PX] * 4)
        if isinstance(session.review, StackReview):
            form.addRow(tr("Model"), self._model)
        else:
            form.addRow(self._leave)
        form.addRow(tr("Residuals above"), row(self._limit, above))
        form.addRow(snap)
        form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
        session.changed.connect(self._show_state)
        self._show_state()

    def _bands(self) -> list[int]:
        """Return the numbers of the bands whose points are shown."""
        if self._session.keys is None:
            return [key[0] for entry in self._session.entries for key in entry.keys]
        return [key[0] for key in self._session.keys]

    def _shot(self) -> int | None:
        return None if self._session.entry is None else self._session.entries[self._session.entry].shot

    def _choose_model(self) -> None:
        self._session.edit(self._session.edits.with_model(self._bands(), self._model.currentData()))

    def _leave_out(self) -> None:
        if shot := self._shot():
            self._session.edit(self._session.edits.toggled(shot))

    def _show_state(self) -> None:
        review, edits = self._session.review, self._session.edits
        if isinstance(review, StackReview):
            models = {review.model(edits, number) for number in self._bands()}
            self._model.setEnabled(bool(models))
            self._model.setCurrentIndex(self._model.findData(models.pop()) if len(models) == 1 else -1)
        self._leave.setEnabled(bool(self._shot()))
        self._leave.setText(
            tr("Take this frame back") if self._shot() in edits.left_out else tr("Leave this frame out")
        )
