"""Map layers of the tie points, their vectors, the footprints and the error map, which follow the user's edits.

They are memory layers, because rewriting a file after each edit is too slow. A project saves only their styles and
their positions in the layer tree. They are filled again from the result's files when it is opened.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Union

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFields,
    QgsGeometry,
    QgsLayerTreeLayer,
    QgsPalLayerSettings,
    QgsProject,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor

from ...core import Feedback, MosaicResult, Status
from ...core.data.tie_points import PointState
from ...core.io.formats.geopackage import well_known_binary
from ...core.io.formats.tiepoint_file import FOOTPRINT_FIELDS
from ...core.reporting.layer_styles import (
    EXAGGERATION_VARIABLE,
    Style,
    arrow_style,
    error_square_style,
    footprint_style,
    point_style,
)
from ...core.reporting.map_layers import arrows_name
from ...core.review.display import Display
from ...core.review.error_cells import error_squares
from ...processing import compat
from ...processing.loading import import_style
from .. import groups
from ..background import Background
from ..runs import RunRecord
from ..widgets import tr
from .session import Session
from .symbols import SELECTED

FIELDS = {"name": str, "state": str, "reason": str, "residual_px": float}
FIRST_FILL_MS = 60
ERROR_FIELDS = {"state": str, "error_px": float}
TYPES = {int: "integer", str: "string", float: "double"}
GEOMETRIES = {"point": "Point", "line": "LineString", "polygon": "Polygon"}

Paths = Union[Sequence[np.ndarray], np.ndarray]


class EvidenceLayers(QObject):
    errors_toggled = pyqtSignal(bool)  # the error map was shown or hidden, in the dock or in QGIS's list of layers

    def __init__(self, canvas: QgsMapCanvas, session: Session, record: RunRecord) -> None:
        super().__init__(session)
        self._canvas, self._session, self._record = canvas, session, record
        self.background = Background(self)
        self._outlined: Display | None = None  # the one whose footprints are in their layer
        self.highlight = QgsRubberBand(canvas, compat.POLYGON_GEOMETRY)
        self.highlight.setStrokeColor(SELECTED)
        self.highlight.setFillColor(QColor(0, 0, 0, 0))
        self.highlight.setWidth(3)
        self._changed_while_drawing = False
        canvas.mapCanvasRefreshed.connect(self._repaint_if_outdated)
        self.shows_shifts, self.factor = False, float(session.display.exaggeration)
        is_new = groups.find_layer(record.key, "errors") is None
        style = error_square_style(session.review.tolerance_px)
        self.errors = self._layer("errors", tr("Error map"), "polygon", ERROR_FIELDS, style)
        if is_new:
            self.show_errors(session.result.needs_a_look)
        self._were_errors_shown = self.shows_errors
        self._footprints = None
        if isinstance(session.result, MosaicResult):
            self._footprints = self._layer(
                "footprints", tr("Footprints"), "polygon", FOOTPRINT_FIELDS, footprint_style()
            )
            _label_by_shot(self._footprints)
        self._vectors = self._layer("vectors", "", "line", FIELDS, [])
        self.points = self._layer("points", tr("Tie points"), "point", FIELDS, point_style())
        self._ids = np.zeros(0, int)  # the feature id of each row of the session
        self._is_stale, self._was_filled = True, False
        self.points.selectionChanged.connect(self._picked)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._fill)
        session.changed.connect(self._refresh)
        session.selected.connect(self._select)
        QgsProject.instance().layerTreeRoot().visibilityChanged.connect(self._follow_layer_list)
        self.show_vectors(shifts=False)

    def close(self) -> None:
        self._timer.stop()
        self.background.close()
        QgsProject.instance().layerTreeRoot().visibilityChanged.disconnect(self._follow_layer_list)
        if not sip.isdeleted(self._canvas):
            self._canvas.mapCanvasRefreshed.disconnect(self._repaint_if_outdated)
            self._canvas.scene().removeItem(self.highlight)
        if not sip.isdeleted(self.points):
            self.points.selectionChanged.disconnect(self._picked)

    def show_vectors(self, *, shifts: bool) -> None:
        """Draw the shifts before alignment, or else the residuals after it."""
        self.shows_shifts = shifts
        if not sip.isdeleted(self._vectors):
            tolerance_px = None if shifts else self._session.review.tolerance_px
            import_style(self._vectors, arrow_style(1, tolerance_px))
        self.exaggerate(1 if shifts else self._session.display.exaggeration)
        self._refresh()

    @property
    def shows_errors(self) -> bool:
        node = self._errors_node()
        return node is not None and node.itemVisibilityChecked()

    def show_errors(self, is_shown: bool) -> None:
        if (node := self._errors_node()) is not None:
            node.setItemVisibilityChecked(is_shown)
            node.setExpanded(is_shown)  # its legend is long

    def _errors_node(self) -> QgsLayerTreeLayer | None:
        """Return the error map's entry in the list of layers, or None if the user has removed it."""
        return None if sip.isdeleted(self.errors) else QgsProject.instance().layerTreeRoot().findLayer(self.errors.id())

    def _follow_layer_list(self, *_: object) -> None:
        if self.shows_errors != self._were_errors_shown:
            self._were_errors_shown = self.shows_errors
            self._fill_errors()
            self.errors_toggled.emit(self.shows_errors)

    def _fill_errors(self) -> None:
        """Fill the error map with the chosen band's or frame's cells. It stays empty while it is hidden."""
        if sip.isdeleted(self.errors):
            return
        session, fields, is_shown = self._session, self.errors.fields(), self.shows_errors
        result, entry = session.result, None if session.entry is None else session.entries[session.entry]

        def features(_: Feedback) -> list[QgsFeature]:
            squares = list(error_squares(result, entry)) if is_shown else []
            values = [(state.name.lower(), None if math.isnan(px) else px) for _, px, state in squares]
            return _features(fields, "polygon", values, [corners for corners, _, _ in squares])

        def show(found: list[QgsFeature]) -> None:
            self._changed_while_drawing |= self._canvas.isDrawing()
            _replace(self.errors, found)

        if isinstance(result, MosaicResult):  # the cells of hundreds of frames take seconds to combine
            self.background.request(features, show)
        else:
            show(features(Feedback()))
        is_part = entry is not None and entry.verdict.status != Status.REFERENCE
        self.errors.setName(tr("Error map: {}").format(entry.name) if entry and is_part else tr("Error map"))

    def exaggerate(self, factor: float) -> None:
        self.factor = factor
        self._changed_while_drawing |= self._canvas.isDrawing()
        if not sip.isdeleted(self._vectors):
            QgsExpressionContextUtils.setLayerVariable(self._vectors, EXAGGERATION_VARIABLE, factor)
            self._vectors.setName(arrows_name(tr("Shifts") if self.shows_shifts else tr("Residuals"), factor))
            self._vectors.triggerRepaint()

    def _layer(self, role: str, name: str, shape: str, fields: Mapping[str, type], style: Style) -> QgsVectorLayer:
        """Return the project's layer with this role, and create it if there is none."""
        layer = groups.find_layer(self._record.key, role)
        if layer is None:
            columns = "&".join(f"field={field}:{TYPES[kind]}" for field, kind in fields.items())
            layer = QgsVectorLayer(f"{GEOMETRIES[shape]}?{columns}", name, "memory")
            import_style(layer, style)
            layer.setCustomProperty("skipMemoryLayersCheck", 1)
            layer.setReadOnly(True)
            groups.add_layer(self._record, layer, role)
        layer.setCrs(QgsCoordinateReferenceSystem.fromWkt(self._session.result.grid.crs_wkt))
        return layer

    def _refresh(self) -> None:
        self._is_stale = True
        # The layers are slow to fill, so the table and the verdicts are painted first, and a new panel as a whole.
        self._timer.start(0 if self._was_filled else FIRST_FILL_MS)

    def _repaint_if_outdated(self) -> None:
        """Repaint layers that changed while the canvas was drawing, because the canvas then caches their old image."""
        if not self._changed_while_drawing:
            return
        self._changed_while_drawing = False
        for layer in (self.errors, self._footprints, self._vectors, self.points):
            if layer is not None and not sip.isdeleted(layer):
                layer.triggerRepaint()

    def _fill(self) -> None:
        self._changed_while_drawing |= self._canvas.isDrawing()
        rows, review = self._session.rows, self._session.review
        names = np.array([review.key_name(key) for key in rows.keys], object)[rows.owner].tolist()
        values = list(zip(names, rows.points.state.tolist(), rows.points.reason.tolist(), rows.lengths_px.tolist()))
        self._ids = _replace_features(self.points, "point", values, rows.on_map[:, None])
        enabled = np.flatnonzero(rows.points.state != PointState.DISABLED)
        lines = np.stack([rows.on_map, rows.shift_on_map if self.shows_shifts else rows.residual_on_map], 1)
        _replace_features(self._vectors, "line", [values[row] for row in enabled], lines[enabled])
        if self._footprints is not None:
            self._fill_footprints(self._footprints)
        self._fill_errors()
        self._is_stale, self._was_filled = False, True
        self._select()

    def _fill_footprints(self, layer: QgsVectorLayer) -> None:
        """Fill the layer if the result has changed, and outline the chosen frame and pair."""
        session = self._session
        values, outlines = session.display.footprints
        if self._outlined is not session.display:
            _replace_features(layer, "polygon", values, outlines)
            self._outlined = session.display
        shots = {*(session.only_key or ()), None if session.entry is None else session.entries[session.entry].shot}
        self.highlight.reset(compat.POLYGON_GEOMETRY)
        for row, outline in zip(values, outlines):
            if row[0] in shots and not sip.isdeleted(layer):
                self.highlight.addGeometry(_geometry("polygon", outline), layer)

    def _select(self) -> None:
        if not (self._is_stale or sip.isdeleted(self.points)):
            self.points.selectByIds(self._ids[self._session.selection].tolist())

    def _picked(self, *_: object) -> None:
        if not self._is_stale:
            self._session.select(np.flatnonzero(np.isin(self._ids, self.points.selectedFeatureIds())))


def _label_by_shot(layer: QgsVectorLayer) -> None:
    text, halo, settings = QgsTextFormat(), QgsTextBufferSettings(), QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setColor(QColor("black"))
    halo.setSize(0.7)
    text.setColor(QColor("white"))
    text.setBuffer(halo)
    settings.fieldName = "shot"
    settings.setFormat(text)
    if not layer.labelsEnabled():
        layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
        layer.setLabelsEnabled(True)


def _geometry(shape: str, path: np.ndarray) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(well_known_binary(shape, path))
    return geometry


def _features(fields: QgsFields, shape: str, rows: Sequence[Sequence[object]], paths: Paths) -> list[QgsFeature]:
    features = []
    for row, path in zip(rows, paths):
        features.append(QgsFeature(fields))
        features[-1].setGeometry(_geometry(shape, path))
        features[-1].setAttributes(list(row))
    return features


def _replace_features(layer: QgsVectorLayer, shape: str, rows: Sequence[Sequence[object]], paths: Paths) -> np.ndarray:
    return _replace(layer, [] if sip.isdeleted(layer) else _features(layer.fields(), shape, rows, paths))


def _replace(layer: QgsVectorLayer, features: list[QgsFeature]) -> np.ndarray:
    """Replace all features of a layer, and return the new ids. A layer that the user has removed is left alone."""
    if sip.isdeleted(layer):
        return np.zeros(0, int)
    layer.dataProvider().truncate()
    added = layer.dataProvider().addFeatures(features)[1]
    layer.updateExtents()
    layer.triggerRepaint()
    return np.array([feature.id() for feature in added], int)
