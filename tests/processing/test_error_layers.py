"""The colours in which QGIS draws an error map: from its GeoTIFF, and from the dock's squares."""

from pathlib import Path

import numpy as np
import pytest
import simulator as sim
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize

from bandlock.core import StackResult
from bandlock.core.data.error_map import Cell
from bandlock.core.data.error_raster import ErrorRaster
from bandlock.core.data.solution import Solution
from bandlock.core.geometry.grid import UNPLACED, Grid
from bandlock.core.io.raster.error_geotiff import write_error_raster
from bandlock.core.reporting.layer_styles import error_square_style
from bandlock.core.reporting.map_layers import map_layers
from bandlock.processing.loading import apply_style, import_style

TOLERANCE_PX = 2.0
CELLS = [
    *((Cell.AGREES, error_px) for error_px in (0.9, 1.1)),
    *((Cell.DISAGREES, error_px) for error_px in (2.1, 4.1, 900, None)),
    *((state, None) for state in (Cell.NO_TEXTURE, Cell.CLOUD, Cell.WATER, Cell.HIDDEN, Cell.OUTSIDE)),
]


def colours(layers):
    """The red, green and blue of each cell over white. The layers are listed from the top down."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setOutputSize(QSize(10 * len(CELLS), 10))
    settings.setExtent(QgsRectangle(0, -1, len(CELLS), 0))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.array([image.pixelColor(10 * n + 5, 5).getRgb()[:3] for n in range(len(CELLS))])


@pytest.fixture
def raster_layers(tmp_path, out):
    grid, (states, errors_px) = Grid(len(CELLS), 1, UNPLACED), zip(*CELLS)
    write_error_raster(out, ErrorRaster(grid, np.array([errors_px], "f4"), np.array([states], "u1")), TOLERANCE_PX)
    image = Path(sim.write(tmp_path / "image.tif", np.ones((1, len(CELLS)), "u1")))
    settings = {"tolerance": TOLERANCE_PX}
    result = StackResult(image, None, None, Solution(grid, ()), grid.box, settings=settings, error_map=out)
    layers = []
    for styled in map_layers(result)[1:]:
        layers.insert(0, QgsRasterLayer(styled.source, styled.name))
        apply_style(layers[0], styled)
    return QgsProject.instance().addMapLayers(layers)  # the project must own them, or QGIS crashes as they are freed


def test_every_step_and_state_has_a_colour_of_its_own_and_a_legend(raster_layers):
    drawn = colours(raster_layers)
    differences = np.abs(drawn[:, None] - drawn).sum(2)
    assert differences[~np.eye(len(CELLS), dtype=bool)].min() > 40
    assert drawn[-1].tolist() == [255, 255, 255]
    assert [[label for label, _ in layer.renderer().legendSymbologyItems()] for layer in raster_layers] == [
        ["0 to 1 px", "1 to 2 px", "2 to 4 px", "4 to 8 px", "Over 8 px"],
        ["Disagrees, no match", "No texture", "Cloud", "Water", "Off the surface", "Hidden"],
    ]


def test_the_docks_squares_have_the_same_colours(raster_layers):
    layer = QgsVectorLayer("Polygon?field=state:string&field=error_px:double", "", "memory")
    for n, (state, error_px) in enumerate(CELLS):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(n, -1, n + 1, 0)))
        feature.setAttributes([state.name.lower(), error_px])
        layer.dataProvider().addFeature(feature)
    import_style(layer, error_square_style(TOLERANCE_PX))
    np.testing.assert_allclose(colours([layer]), colours(raster_layers), atol=2)
