"""The list of each band's or frame's verdict, with the worst first. Choosing a row shows only its tie points."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...core import Status
from ...core.reporting.text_tables import differing_parts, fixed_point, percent
from ...core.review.base import Entry
from ...core.review.display import Display
from ..widgets import tr
from .session import Session
from .symbols import status_icon, status_word

NAME, STATUS, RMSE, VERIFIED, REJECTED = range(5)  # the list's columns
WIDTHS_PX = {STATUS: 68, RMSE: 44, VERIFIED: 48, REJECTED: 40}  # the first column takes the width that is left
UNDOUBTED = (Status.REFERENCE, Status.ALIGNED)


class VerdictList(QTreeWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._icons = session, {status: status_icon(status) for status in Status}
        self._listed: Display | None = None
        self._column, self._is_reversed = STATUS, False
        self.order: list[int] = []  # the index of the entry in each row below the first
        self.setObjectName("verdicts")
        self.setAccessibleName(tr("Verdicts"))
        self.setHeaderLabels([tr("Name"), tr("Status"), tr("RMSE"), tr("Ver."), tr("Rej.")])
        self.headerItem().setToolTip(STATUS, tr("Click a column's title to sort by it, with the worst first."))
        self.headerItem().setToolTip(RMSE, tr("The RMS residual of the check points, in pixels."))
        self.headerItem().setToolTip(VERIFIED, tr("Verified: the share of the ground that was found to agree."))
        self.headerItem().setToolTip(REJECTED, tr("Rejected: the share of the tie points that are outliers."))
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.header().setStretchLastSection(False)
        self.header().setMinimumSectionSize(30)
        self.header().setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.header().setSectionsClickable(True)
        self.header().sectionClicked.connect(self._sort_by)
        for column, width in WIDTHS_PX.items():
            self.setColumnWidth(column, width)
        self.addTopLevelItems([QTreeWidgetItem([tr("All")]), *(QTreeWidgetItem() for _ in session.entries)])
        self.setMinimumHeight(70)
        self._reload()
        session.changed.connect(self._reload)
        self.currentItemChanged.connect(self._chosen)

    def _sort_by(self, column: int) -> None:
        self._is_reversed = column == self._column and not self._is_reversed
        self._column, self._listed = column, None
        self._reload()

    def _badness(self, index: int) -> Any:  # noqa: ANN401
        """Return a key that is greatest for the worst entry. Bands that are in no doubt keep their order."""
        entry = self._session.entries[index]
        verdict = entry.verdict
        rank = -1 if entry.is_left_out else 0 if verdict.status in UNDOUBTED else list(Status).index(verdict.status)
        unverified, rejected, rmse_px = (
            1 - (verdict.verified_share or 0),
            entry.rejected_share or 0,
            verdict.rmse_px or 0,
        )
        by_status = (rank, round(unverified + rejected, 1), rmse_px) if entry.shot else (rank, 0, 0)
        return (-index, by_status, rmse_px, unverified, rejected)[self._column]

    def _reload(self) -> None:
        session = self._session
        self.blockSignals(True)
        if self._listed is not session.display:
            self._listed = session.display
            self._fill()
        self.setCurrentItem(self.topLevelItem(0 if session.entry is None else self.order.index(session.entry) + 1))
        self.blockSignals(False)

    def _fill(self) -> None:
        """A mosaic's bands stay above its frames."""
        entries = self._session.entries
        self.order = sorted(range(len(entries)), key=self._badness, reverse=not self._is_reversed)
        self.order.sort(key=lambda index: entries[index].shot is not None)
        files = [entry.name for entry in entries if entry.shot]
        short = dict(zip(files, differing_parts(files)))
        for place, index in enumerate(self.order, 1):
            entry = entries[index]
            self._show(
                self.topLevelItem(place), entry, f"{entry.shot}: {short[entry.name]}" if entry.shot else entry.name
            )

    def _show(self, item: QTreeWidgetItem, entry: Entry, name: str) -> None:
        verdict = entry.verdict
        status = tr("left out") if entry.is_left_out else status_word(verdict.status)
        texts = (
            name,
            status,
            fixed_point(verdict.rmse_px),
            percent(verdict.verified_share),
            percent(entry.rejected_share),
        )
        for column, text in enumerate(texts):
            item.setText(column, text)
            if column > STATUS:
                item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        item.setIcon(NAME, QIcon() if entry.is_left_out else self._icons[verdict.status])
        item.setToolTip(NAME, entry.name)
        points = verdict.points + verdict.check_points
        item.setToolTip(
            RMSE, tr("CE90 {} px, {} points").format(fixed_point(verdict.ce90_px), points) if verdict.ce90_px else ""
        )

    def _chosen(self, item: QTreeWidgetItem | None, _earlier: QTreeWidgetItem | None) -> None:
        place = self.indexOfTopLevelItem(item) if item else 0
        self._session.show(self.order[place - 1] if place > 0 else None)
