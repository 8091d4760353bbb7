"""The list of each band's or frame's verdict. Choosing a row shows only its tie points."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...core import Status
from ...core.reporting.text_tables import fixed_point
from ..widgets import tr
from .session import Session
from .symbols import status_icon, status_word

WIDTHS_PX = {1: 72, 2: 46, 3: 44, 4: 48}  # by column; the first column takes the width that is left


class VerdictList(QTreeWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._icons = session, {status: status_icon(status) for status in Status}
        self.setObjectName("verdicts")
        self.setAccessibleName(tr("Verdicts"))
        self.setHeaderLabels([tr("Name"), tr("Status"), tr("RMSE"), tr("CE90"), tr("Points")])
        self.headerItem().setToolTip(2, tr("The RMS residual of the check points, in pixels."))
        self.headerItem().setToolTip(3, tr("Nine check points in ten lie within this, in pixels."))
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.header().setStretchLastSection(False)
        self.header().setMinimumSectionSize(30)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for column, width in WIDTHS_PX.items():
            self.setColumnWidth(column, width)
        self.addTopLevelItems([QTreeWidgetItem([tr("All")]), *(QTreeWidgetItem() for _ in session.entries)])
        self.setMinimumHeight(70)
        self._reload()
        session.changed.connect(self._reload)
        self.currentItemChanged.connect(self._chosen)

    def _reload(self) -> None:
        self.blockSignals(True)
        for place, entry in enumerate(self._session.entries, 1):
            item, verdict = self.topLevelItem(place), entry.verdict
            count = verdict.points + verdict.check_points
            name = f"{entry.name} ({entry.shot})" if entry.shot else entry.name
            for column, text in enumerate(
                (
                    name,
                    status_word(verdict.status),
                    fixed_point(verdict.rmse_px),
                    fixed_point(verdict.ce90_px),
                    str(count or ""),
                )
            ):
                item.setText(column, text)
                if column > 1:
                    item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            item.setIcon(0, self._icons[verdict.status])
        self.setCurrentItem(self.topLevelItem(0 if self._session.entry is None else self._session.entry + 1))
        self.blockSignals(False)

    def _chosen(self, item: QTreeWidgetItem | None, _earlier: QTreeWidgetItem | None) -> None:
        place = self.indexOfTopLevelItem(item) if item else 0
        self._session.show(place - 1 if place > 0 else None)
