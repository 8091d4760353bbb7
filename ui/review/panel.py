"""The panel that brings together all the views and tools for reviewing one result."""

from __future__ import annotations

from qgis.core import QgsProject, QgsRasterLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QSplitter, QTabWidget, QWidget

from ...core import MosaicResult
from ...core.data.edits import Key
from ...core.reporting.summary import frame_counts
from ...core.review.display import Display
from ...core.review.georeference_review import ReferenceReview
from ...core.review.hand_points import manual_points_of, with_manual_points
from ..control_points.editor import ControlPointEditor
from ..runs import RunRecord
from ..widgets import button, column, combo, paragraph, row, scrolling, tr
from .edit_controls import EditBar, FitControls
from .evidence_layers import EvidenceLayers
from .magnifier import Magnifier
from .overlay import Overlay
from .scatter import Scatter
from .session import Session
from .table import PointTable
from .tool import PointTool
from .verdict_list import VerdictList
from .view_controls import ViewControls


class ReviewPanel(QWidget):
    apply_wanted = pyqtSignal()
    failed = pyqtSignal(str)

    def __init__(self, canvas: QgsMapCanvas, record: RunRecord, display: Display) -> None:
        super().__init__()
        self.setObjectName(f"{record.job.name}_review")
        self.session = session = Session(display, self)
        self.evidence = EvidenceLayers(canvas, session, record)
        self.overlay = Overlay(canvas, session)
        self.tool = PointTool(canvas, session)
        self.magnifier = Magnifier(session)
        self._view_controls = ViewControls(session, self.evidence, self.overlay)
        self._reason, self._hint = paragraph(), paragraph()
        self._reason.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._pair_keys: list[Key | None] = []
        self._pairs = combo(tr("Show one pair of shots only."))
        self._pairs.setObjectName("pairs")
        self._pairs.setVisible(isinstance(session.result, MosaicResult))
        self._pairs.activated.connect(lambda place: session.show(session.entry, self._pair_keys[place]))
        self._apply = button(
            tr("Apply"),
            tr("Render every output anew from the edited points."),
            self.apply_wanted.emit,
            "mActionRefresh",
        )
        self._apply.setObjectName("apply")
        views = QTabWidget()
        views.setObjectName("views")
        views.setDocumentMode(True)
        views.addTab(column(QWidget(), PointTable(session, canvas), self.magnifier, stretch=0, margin=0), tr("Points"))
        views.addTab(Scatter(session), tr("Scatter"))
        views.addTab(scrolling(self._view_controls), tr("Compare"))
        views.addTab(scrolling(FitControls(session, self.tool)), tr("Fit"))
        reason = scrolling(self._reason)
        reason.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 2)
        self._by_hand = button(
            tr("Side by side"), tr("Place control points on the image and the map, side by side."), self._edit_by_hand
        )
        self._by_hand.setObjectName("side_by_side")
        self._canvas = canvas
        bar = row(EditBar(session, self.tool, self), self._pairs, self._by_hand, stretch=1)
        self._by_hand.setHidden(not isinstance(session.review, ReferenceReview))
        splitter = QSplitter(Qt.Orientation.Vertical)
        splitter.setChildrenCollapsible(False)
        splitter.addWidget(VerdictList(session))
        splitter.addWidget(column(QWidget(), reason, bar, views, stretch=2, margin=0))
        splitter.setStretchFactor(1, 1)
        splitter.setSizes([min(45 + 18 * len(session.entries), 150), 400])
        column(self, splitter, row(self._hint, self._apply, stretch=0), stretch=0, margin=0)
        self._connect()

    def _connect(self) -> None:
        for source in (self.session, self.overlay.background, self.magnifier.background):
            source.failed.connect(self.failed)
        self.session.changed.connect(self._show_state)
        self.session.changed.connect(self._restart_adding)
        self.session.busy.connect(self._show_state)
        self.session.edited.connect(lambda: QgsProject.instance().setDirty(True))
        self.tool.asked.connect(self._ask)
        self.tool.swiped.connect(self._view_controls.swipe_to)
        self._view_controls.swipe_wanted.connect(lambda: self.tool.use("swipe"))
        self._asked = ""
        self._show_state()

    def shut(self) -> None:
        """Remove the panel's tool and graphics from the map canvas, and stop its threads."""
        self._drop_tool()
        for part in (self.overlay, self.evidence, self.magnifier.background, self.session):
            part.close()
        sip.delete(self.tool)

    def showEvent(self, _event: QEvent) -> None:
        self._view_controls.set_active(True)
        self.evidence.highlight.show()

    def hideEvent(self, _event: QEvent) -> None:
        if not sip.isdeleted(self.tool):
            self._view_controls.set_active(False)
            self.evidence.highlight.hide()
            self._drop_tool()

    def _edit_by_hand(self) -> None:
        session = self.session
        lead, grid = session.result.anchorage.lead, session.result.solution.grid
        target = session.result.anchorage.reference
        reference = [QgsRasterLayer(str(target.file), target.file.stem)] if target else []
        points = manual_points_of(session.result, session.edits, lead)
        editor = ControlPointEditor(
            self, [session.review.frames[lead]], reference or self._canvas.layers(), points, grid.crs_wkt
        )
        editor.is_edit = True

        def take() -> None:
            if editor.points != points:
                session.edit(with_manual_points(session.result, session.edits, lead, editor.points))

        editor.accepted.connect(take)
        editor.show()

    def _restart_adding(self) -> None:
        """Ask for the first click again, because the band or pair that the new point was for may have changed."""
        if self.tool.is_in_use and self.tool.mode == "add":
            self.tool.prompt()

    def _drop_tool(self) -> None:
        if self.tool.is_in_use:
            self.tool.canvas().unsetMapTool(self.tool)

    def _ask(self, text: str, picture: str) -> None:
        self._asked = text
        self._view_controls.force(picture)
        self._show_state()

    def _show_state(self, *_: object) -> None:
        session = self.session
        self._reason.setText(self._reason_text())
        thinned = tr("One point in {} is shown.").format(session.rows.stride) if session.rows.stride > 1 else ""
        edited = tr("The image does not show the edits yet.") if session.is_edited else ""
        self._hint.setText(tr("Refitting…") if session.is_busy else self._asked or edited or thinned)
        self._apply.setEnabled(session.is_edited and not session.is_busy)
        entries = session.entries if session.entry is None else [session.entries[session.entry]]
        self._pair_keys = [None, *sorted({key for entry in entries for key in entry.keys})]
        self._pairs.clear()
        self._pairs.addItems([session.review.key_name(key) if key else tr("All pairs") for key in self._pair_keys])
        self._pairs.setCurrentIndex(
            self._pair_keys.index(session.only_key) if session.only_key in self._pair_keys else 0
        )

    def _reason_text(self) -> str:
        """Return the reason for the chosen verdict. If none is chosen, return any notes and the first doubt."""
        session = self.session
        if session.entry is not None:
            entry = session.entries[session.entry]
            model = tr(" Model: {}.").format(entry.model) if entry.model else ""
            reason = tr("You have left this frame out.") if entry.is_left_out else entry.verdict.reason
            return f"{entry.name}: {reason}{model}"
        sentences = list(session.result.warnings)
        if isinstance(session.result, MosaicResult):
            sentences += [frame_counts(session.result), *session.result.notes]
        if doubted := [
            entry for entry in session.entries if entry.verdict.status.needs_a_look and not entry.is_left_out
        ]:
            sentences.append(f"{doubted[0].name}: {doubted[0].verdict.reason}")
        if not sentences and len(session.entries) == 1:
            return session.entries[0].verdict.reason
        if not sentences:
            return tr("Nothing needs a look. Click a band to see its points alone.")
        return " ".join(sentences)
