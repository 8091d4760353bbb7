"""A basemap layer, such as XYZ or WMS, drawn into a file over the area where an image should lie."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsFeedback, QgsMapLayer, QgsRasterBlockFeedback, QgsRasterLayer, QgsRectangle
from qgis.PyQt.QtCore import Qt

from ..core import Feedback, InputError
from ..core.dependencies import require_libraries
from ..core.geometry.grid import Grid

WORLD_PX = 2**30  # the side of a grid over the whole layer, which is finer than any basemap's own pixels
MAP_TILE_PX = 256  # the side of a web map's tiles
MARGIN_PX = 0.001  # added around a drawn area, so that rounding cannot cut off its edge


def is_basemap(layer: QgsMapLayer | None) -> bool:
    return isinstance(layer, QgsRasterLayer) and layer.providerType() != "gdal"


class Basemap:
    """A basemap layer that can be drawn on any thread. It must be created on the main thread."""

    def __init__(self, layer: QgsRasterLayer) -> None:
        extent = layer.extent()
        size = max(extent.width(), extent.height()) / WORLD_PX
        self.name, self._provider = layer.name(), layer.dataProvider().clone()
        corner = (extent.xMinimum(), size, 0.0, extent.yMaximum(), 0.0, -size)
        self._world = Grid(round(extent.width() / size), round(extent.height() / size), corner, layer.crs().toWkt())
        self._fetching = QgsRasterBlockFeedback()

    def cancel(self) -> None:
        self._fetching.cancel()

    def draw(self, path: Path, inputs: list[str], options: dict[str, Any], feedback: Feedback) -> None:
        from ..core.jobs.steps.basemap import write_basemap  # imported late, because it needs GDAL

        write_basemap(path, self.name, self._world, self._picture, inputs, options, feedback)

    def _picture(self, grid: Grid) -> np.ndarray:
        """Return the basemap on a grid, with the channels blue, green, red and opacity."""
        picture = self._drawn(grid).copy()
        # QGIS stretches each tile outward to whole pixels, which can move it by half a pixel. The first drawing
        # fetches all the tiles. Each is then drawn again alone, where it is not stretched.
        for tile in grid.box.tiles(MAP_TILE_PX, MAP_TILE_PX) if self._provider.nativeResolutions() else ():
            picture[tile.slices] = self._drawn(grid.window(tile))
        return picture

    def _drawn(self, grid: Grid) -> np.ndarray:
        (left, top), (right, bottom) = grid.pixel_to_map(
            grid.box.outline(1)[[0, 2]] + [[-MARGIN_PX], [MARGIN_PX]]
        ).tolist()
        block = self._provider.block(1, QgsRectangle(left, bottom, right, top), grid.width, grid.height, self._fetching)
        image = block.image()
        if image.isNull() or image.depth() != 32:
            raise InputError(f"The layer {self.name} gives no picture. Export it as a GeoTIFF, and use that.")
        data = image.constBits().asstring(image.sizeInBytes())
        return np.frombuffer(data, np.uint8).reshape(grid.height, grid.width, 4)


@contextmanager
def drawn_basemaps(
    inputs: list[str], options: dict[str, Any], output: object, events: QgsFeedback, feedback: Feedback
) -> Iterator[dict[str, Any]]:
    """Yield the options, with a basemap reference replaced by a GeoTIFF of it.

    The file stays beside the output, where the review needs it. It is deleted if the job fails.
    """
    basemap = options.get("to")
    if not isinstance(basemap, Basemap):
        yield options
        return
    require_libraries()
    names = (Path(str(output)).with_name(f"{Path(str(output)).stem}_basemap{number or ''}.tif") for number in count())
    path = next(name for name in names if not name.exists())
    events.canceled.connect(basemap.cancel, Qt.ConnectionType.DirectConnection)
    try:
        basemap.draw(path, inputs, {**options, "to": None}, feedback.between(0, 0))
        yield {**options, "to": path}
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    finally:
        events.canceled.disconnect(basemap.cancel)
