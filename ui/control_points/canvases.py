"""The editor's two canvases: the image in its own pixels, and the map. Once there is a fit, each follows the other."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsPointXY,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsMapCanvas, QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QSplitter

from ...core.geometry.grid import Grid
from ...core.geometry.transforms import Transform
from ...core.io.raster.stand_ins import write_in_pixels
from ...core.review.hand_points import Position
from ..review.symbols import cross

PIXELS_TO_CANVAS = Grid(1, 1).pixel_to_map


class SideBySide(QSplitter):
    image_clicked = pyqtSignal(tuple)  # a column and a row
    map_clicked = pyqtSignal(tuple)

    def __init__(self, layers: Sequence[QgsMapLayer], crs: QgsCoordinateReferenceSystem) -> None:
        super().__init__()
        self.image, self.map = QgsMapCanvas(), QgsMapCanvas()
        self._layers, self._image_layer = list(layers), None  # a canvas does not keep its layers alive
        self._to_image: Transform | None = None  # from the map's canvas to the image's
        self._is_following, self._markers, self._tools = False, list[tuple[QgsMapCanvas, QgsVertexMarker]](), []
        for canvas, name in ((self.image, "image_canvas"), (self.map, "map_canvas")):
            canvas.setObjectName(name)
            canvas.setMinimumSize(200, 200)
            self._tools.append(QgsMapToolEmitPoint(canvas))
            canvas.setMapTool(self._tools[-1])
            canvas.extentsChanged.connect(lambda canvas=canvas: self._follow(canvas))
            self._tools[-1].canvasClicked.connect(
                lambda place, button, canvas=canvas: self._clicked(canvas, place, button)
            )
            self.addWidget(canvas)
        self.setSizes([1000, 1000])
        self.map.setDestinationCrs(crs)
        self.map.setLayers(self._layers)

    def show_image(self, file: Path) -> None:
        """Show the whole of another image."""
        path = Path(QgsProcessingUtils.generateTempFilename("image.vrt"))
        write_in_pixels(file, path)
        options = QgsRasterLayer.LayerOptions()
        options.skipCrsValidation = True
        self._to_image, self._image_layer = None, QgsRasterLayer(str(path), file.stem, "gdal", options)
        self.image.setLayers([self._image_layer])
        self.image.zoomToFullExtent()

    def link(self, map_to_pixels: Transform | None) -> None:
        """The first link brings the map to what the image's canvas shows."""
        is_first = self._to_image is None
        self._to_image = map_to_pixels and map_to_pixels.then(PIXELS_TO_CANVAS)
        if is_first:
            self._follow(self.image)

    def follow_image(self) -> None:
        self._follow(self.image)

    def mark(self, points: Sequence[tuple[Position | None, Position | None, QColor]]) -> None:
        """Draw each point at its pixel and at its map position, where it has them."""
        for canvas, marker in self._markers:
            canvas.scene().removeItem(marker)
        self._markers = []
        for pixel, on_map, colour in points:
            for canvas, place in (
                (self.image, pixel and PIXELS_TO_CANVAS(np.array(pixel)).tolist()),
                (self.map, on_map),
            ):
                if place:
                    self._markers.append((canvas, cross(canvas, QgsPointXY(*place), colour)))

    def zoom_to(self, pixel: Position | None, on_map: Position | None, reach_px: float) -> None:
        if pixel:
            x, y = PIXELS_TO_CANVAS(np.array(pixel)).tolist()
            self.image.setExtent(QgsRectangle(x - reach_px, y - reach_px, x + reach_px, y + reach_px))
        if on_map and not (pixel and self._to_image):
            self.map.setCenter(QgsPointXY(*on_map))
        self.image.refresh()
        self.map.refresh()

    def shut(self) -> None:
        for canvas, tool in zip((self.image, self.map), self._tools):
            canvas.stopRendering()
            canvas.unsetMapTool(tool)
            canvas.setLayers([])

    def _clicked(self, canvas: QgsMapCanvas, place: QgsPointXY, button: Qt.MouseButton) -> None:
        if button != Qt.MouseButton.LeftButton:
            return
        if canvas is self.map:
            self.map_clicked.emit((place.x(), place.y()))
        else:
            self.image_clicked.emit(tuple(PIXELS_TO_CANVAS.inverse()(np.array([place.x(), place.y()])).tolist()))

    def _follow(self, leader: QgsMapCanvas) -> None:
        """Give the other canvas the leader's centre and scale."""
        if self._is_following or self._to_image is None:
            return
        other, transform = (
            (self.image, self._to_image) if leader is self.map else (self.map, self._to_image.smooth_inverse())
        )
        centre = np.array([leader.center().x(), leader.center().y()])
        there, size = transform(centre), transform.scale(centre) * leader.mapUnitsPerPixel()
        if np.isfinite([*there, size]).all():
            half = size * np.array([other.width(), other.height()]) / 2
            self._is_following = True
            other.setExtent(QgsRectangle(*(there - half).tolist(), *(there + half).tolist()))
            other.refresh()
            self._is_following = False
