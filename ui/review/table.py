"""The sortable table of tie points."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from qgis.PyQt.QtWidgets import QAbstractItemView, QAction, QTableView

from ...core.review.export import measurements
from ..widgets import tr
from .screen import zoom_to
from .session import Session
from .symbols import STATE_COLOURS, state_words

NAME, STATE, RESIDUAL, COL, ROW, MAP_X, MAP_Y = range(7)  # the first of the table's columns
FORMATS = ("", "", ".2f", ".1f", ".1f", ".9g", ".9g", "+.2f", "+.2f", "+.3f", "+.3f")
WIDTHS_PX = (56, 86, 72, 52, 52, 86, 86, 52, 52, 60, 60)
ROW_PX = 20


class PointModel(QAbstractTableModel):
    """A table model that sorts with NumPy. Qt's sorting proxy would call into Python for every comparison."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._words = session, state_words()
        self._headers = (
            tr("Of"),
            tr("State"),
            tr("Residual"),
            tr("Col"),
            tr("Row"),
            tr("Map X"),
            tr("Map Y"),
            tr("dX px"),
            tr("dY px"),
            tr("dX m"),
            tr("dY m"),
        )
        self._sorting = RESIDUAL, Qt.SortOrder.DescendingOrder
        self.reload()

    def reload(self) -> None:
        self.beginResetModel()
        rows, (column, direction) = self._session.rows, self._sorting
        self._keys = rows.keys
        self._columns = [
            rows.owner,
            rows.points.state,
            rows.lengths_px,
            *measurements(rows, self._session.display.metres_per_pixel).T,
        ]
        order = np.argsort(self._columns[column], kind="stable")
        self.order = order[::-1] if direction == Qt.SortOrder.DescendingOrder else order
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = column, order
        self.reload()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return 0 if parent and parent.isValid() else len(self.order)

    def columnCount(self, _parent: QModelIndex | None = None) -> int:
        return len(self._headers)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        is_title = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return self._headers[section] if is_title else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:  # noqa: ANN401
        column = index.column()
        value = self._columns[column][self.order[index.row()]]
        if role == Qt.ItemDataRole.DisplayRole:
            if column == NAME:
                return self._session.review.key_name(self._keys[value])
            if column == STATE:
                return self._words[value]
            return "" if np.isnan(value) else format(value, FORMATS[column])
        if role == Qt.ItemDataRole.DecorationRole and column == STATE:
            return STATE_COLOURS[value]
        if role == Qt.ItemDataRole.TextAlignmentRole and column >= RESIDUAL:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None


class PointTable(QTableView):
    def __init__(self, session: Session, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self._canvas = canvas
        self.setObjectName("points")
        self.setAccessibleName(tr("Tie points"))
        self.setToolTip(
            tr(
                "Col and Row are the image's own pixel. Metres count east and north. Double-click to zoom. "
                "N goes to the next worst point, X switches the selection off or on, and Delete removes it."
            )
        )
        self._session, self._model, self._is_updating = session, PointModel(session), False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.horizontalHeader().setSortIndicator(RESIDUAL, Qt.SortOrder.DescendingOrder)
        self.setSortingEnabled(True)
        self.setTabKeyNavigation(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(ROW_PX)
        self.verticalHeader().setDefaultSectionSize(ROW_PX)
        self.horizontalHeader().setMinimumSectionSize(30)
        self.horizontalHeader().setHighlightSections(False)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        for column, width in enumerate(WIDTHS_PX):
            self.setColumnWidth(column, width)
        self.setColumnHidden(NAME, len(session.entries) == 1)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for text, act in (
            (tr("Zoom to the point"), self._zoom),
            (tr("Switch off or on"), session.toggle_selection),
            (tr("Delete"), session.delete_selection),
        ):
            action = QAction(text, self)
            action.triggered.connect(lambda _checked, act=act: act())
            self.addAction(action)
        self.doubleClicked.connect(lambda _: self._zoom())
        self.setMinimumHeight(4 * ROW_PX)
        session.changed.connect(self._model.reload)
        session.selected.connect(self._selection_from_session)
        self._model.modelReset.connect(self._selection_from_session)
        self.selectionModel().selectionChanged.connect(self._selection_to_session)

    def _zoom(self) -> None:
        session = self._session
        if len(session.selection):
            zoom_to(self._canvas, session.result.grid, session.rows.on_map[session.selection[0]])

    def _selected_rows(self) -> np.ndarray:
        spans = [np.arange(span.top(), span.bottom() + 1) for span in self.selectionModel().selection()]
        return np.unique(self._model.order[np.concatenate([np.zeros(0, int), *spans])])

    def _selection_to_session(self, *_: object) -> None:
        if not self._is_updating:
            self._session.select(self._selected_rows())

    def _selection_from_session(self) -> None:
        if np.array_equal(self._selected_rows(), self._session.selection):
            return
        places, selection = np.flatnonzero(np.isin(self._model.order, self._session.selection)), QItemSelection()
        # Consecutive rows are selected as one range.
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
        for run in runs:
            selection.select(self._model.index(int(run[0]), 0), self._model.index(int(run[-1]), len(FORMATS) - 1))
        self._is_updating = True
        self.selectionModel().select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        if len(places):
            self.selectionModel().setCurrentIndex(
                self._model.index(int(places[0]), 0), QItemSelectionModel.SelectionFlag.NoUpdate
            )
            self.scrollTo(self._model.index(int(places[0]), 0))
        self._is_updating = False
