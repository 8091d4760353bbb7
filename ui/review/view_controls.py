"""The Compare tab, which chooses the evidence on the map, and the two bands that are compared over it."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QFormLayout, QLabel, QSlider, QWidget

from ...core.reporting.map_layers import EXAGGERATIONS
from ..widgets import SPACING_PX, combo, row, tr
from .evidence_layers import EvidenceLayers
from .overlay import BandComparison, Overlay
from .session import Session


class ViewControls(QWidget):
    swipe_wanted = pyqtSignal()

    def __init__(self, session: Session, evidence: EvidenceLayers, overlay: Overlay) -> None:
        super().__init__()
        self._session, self._evidence, self._overlay = session, evidence, overlay
        self._forced, self._is_active = "", False
        self._errors = QCheckBox(tr("Error map"))
        self._errors.setToolTip(tr("Colour the map by the misalignment of the chosen band or frame, or of the worst."))
        self._errors.setObjectName("view_errors")
        self._errors.setChecked(evidence.shows_errors)
        self._errors.clicked.connect(evidence.show_errors)
        evidence.errors_toggled.connect(self._errors.setChecked)
        self._vectors = combo(
            tr("Which arrows are drawn."), {tr("Residuals (after)"): False, tr("Shifts (before)"): True}
        )
        self._factor = _slider(len(EXAGGERATIONS) - 1, tr("How much the arrows are lengthened."))
        self._factor_text = QLabel()
        modes = {
            tr("Off"): "",
            tr("Flicker"): "flicker",
            tr("Swipe"): "swipe",
            tr("Checkerboard"): "checkerboard",
            tr("Red and cyan"): "anaglyph",
        }
        self._mode = combo(tr("Draws two bands over the map, as the edits place them."), modes)
        self._first, self._second = combo(tr("The first band to compare.")), combo(tr("The second band to compare."))
        self._when = combo(
            tr("Show the bands as aligned, or as they came."),
            {tr("After aligning"): False, tr("Before aligning"): True},
        )
        self._swipe = _slider(100, tr("Where the two bands meet."))
        self._swipe.setValue(50)
        form = QFormLayout(self)
        form.setContentsMargins(*[SPACING_PX] * 4)
        form.setVerticalSpacing(SPACING_PX)
        form.addRow(self._errors)
        form.addRow(tr("Vectors"), self._vectors)
        form.addRow(tr("Exaggeration"), row(self._factor, self._factor_text))
        form.addRow(tr("Compare"), self._mode)
        form.addRow(tr("Bands"), row(self._first, self._second))
        form.addRow(tr("Show"), self._when)
        form.addRow(tr("Swipe"), self._swipe)
        self._vectors.setObjectName("view_vectors")
        self._factor.setObjectName("view_factor")
        self._mode.setObjectName("view_mode")
        self._when.setObjectName("view_when")
        self._vectors.currentIndexChanged.connect(self._choose_vectors)
        self._factor.valueChanged.connect(self._exaggerate)
        self._swipe.valueChanged.connect(lambda percent: overlay.swipe(percent / 100))
        for choice in (self._mode, self._first, self._second, self._when):
            choice.currentIndexChanged.connect(self._compare)
        self._mode.currentIndexChanged.connect(self._offer_swipe_tool)
        self._key = session.key
        session.changed.connect(self._reload)
        session.selected.connect(self._follow_selection)
        self._choose_vectors()
        self._reload()

    def set_active(self, is_active: bool) -> None:
        """Say whether the review is visible. While it is not, nothing is drawn over the map."""
        self._is_active = is_active
        self._exaggerate()
        self._compare()

    def force(self, picture: str) -> None:
        """Show only the "first" or the "second" image of the current pair while a point is added. "" ends this."""
        self._forced = picture
        self._compare()

    def swipe_to(self, share: float) -> None:
        self._swipe.setValue(round(100 * share))

    def _offer_swipe_tool(self) -> None:
        if self._mode.currentData() == "swipe":
            self.swipe_wanted.emit()

    def _follow_selection(self) -> None:
        if self._session.key != self._key:
            self._reload()

    def _choose_vectors(self) -> None:
        self._evidence.show_vectors(shifts=bool(self._vectors.currentData()))
        self._factor.setValue(EXAGGERATIONS.index(round(self._evidence.factor)))
        self._exaggerate()

    def _exaggerate(self) -> None:
        factor = EXAGGERATIONS[self._factor.value()]
        self._factor_text.setText(f"\N{MULTIPLICATION SIGN} {factor}")
        if factor != self._evidence.factor:
            self._evidence.exaggerate(factor)
        self._overlay.scale_vectors(factor if self._is_active else 0)

    def _reload(self) -> None:
        session = self._session
        self._pictures = session.review.pictures(session.result, session.key)
        names, choices = [picture.name for picture in self._pictures], (self._first, self._second)
        wanted = [choice.currentText() for choice in choices]
        if session.key and (session.key != self._key or not wanted[0]):
            wanted = [picture.name for picture in session.review.pair(session.result, session.key)]
        for choice, name, otherwise in zip(choices, wanted, (0, len(names) - 1)):
            choice.blockSignals(True)
            choice.clear()
            choice.addItems(names)
            choice.setCurrentIndex(names.index(name) if name in names else otherwise)
            choice.blockSignals(False)
        self._key = session.key
        self._compare()

    def _compare(self) -> None:
        session, mode, comparison = self._session, self._mode.currentData(), None
        for widget in (self._first, self._second, self._when):
            widget.setEnabled(bool(mode))
        self._swipe.setEnabled(mode == "swipe")
        if self._forced and session.key:
            comparison = BandComparison(self._forced, *session.review.pair(session.result, session.key))
        elif mode and self._pictures:
            first, second = (self._pictures[choice.currentIndex()] for choice in (self._first, self._second))
            comparison = BandComparison(mode, first, second, bool(self._when.currentData()))
        self._overlay.compare(comparison if self._is_active else None)


def _slider(most: int, tip: str) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setRange(0, most)
    slider.setToolTip(tip)
    slider.setAccessibleName(tip)
    return slider
