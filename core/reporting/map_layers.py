"""The layers that show a result on a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path

import numpy as np

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.calibration import CorrectResult
from ..data.comparison import CompareResult
from ..data.misalignment import ReportResult
from ..data.mosaic_result import MosaicResult
from ..data.solution import StackResult
from ..data.tie_points import TiePoints
from ..geometry.grid import Grid
from ..io.formats.tiepoint_file import FOOTPRINTS_LAYER, POINTS_LAYER, RESIDUALS_LAYER
from .composite import colour_composite
from .layer_styles import (
    area_style,
    arrow_style,
    colours_for,
    difference_style,
    footprint_style,
    outline_style,
    point_style,
    raster_style,
)
from .misalignment.files import COMMON_LAYER

EXAGGERATIONS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class MapLayer:
    name: str
    path: Path
    sublayer: str | None  # of a GeoPackage; None for a raster
    style: str  # the children of a QML file's root
    has_crs: bool
    output: str  # the option that it is loaded with
    is_first: bool = True  # the layer that QGIS itself loads for that option

    @property
    def source(self) -> str:
        return f"{self.path}|layername={self.sublayer}" if self.sublayer else str(self.path)


@singledispatch
def map_layers(_result: object) -> list[MapLayer]:
    """From the bottom up."""
    return []


@map_layers.register(StackResult)
def _stack(result: StackResult) -> list[MapLayer]:
    name = "Georeferenced image" if result.anchorage else "Aligned stack"
    return [raster_layer(name, result.output, result.grid), *_evidence(result)]


@map_layers.register(MosaicResult)
def _mosaic(result: MosaicResult) -> list[MapLayer]:
    layers = [
        raster_layer(
            f"Mosaic, piece {number + 1}" if number else "Mosaic", piece.output, piece.grid, is_first=not number
        )
        for number, piece in enumerate(result.pieces)
    ]
    if result.tiepoints:
        style, has_crs = footprint_style(), bool(result.grid.crs_wkt)
        layers.append(MapLayer("Footprints", result.tiepoints, FOOTPRINTS_LAYER, style, has_crs, "tiepoints", False))
    return layers + _evidence(result)


@map_layers.register(ReportResult)
def _misalignment(result: ReportResult) -> list[MapLayer]:
    if not result.footprints:
        return []
    names, has_crs = [band.name for band in result.bands if band.homography], bool(result.grid.crs_wkt)
    classes = [(name, f'"number" = {n}', colour) for n, (name, colour) in enumerate(zip(names, colours_for(names)), 1)]
    return [
        MapLayer(
            "Common area", result.footprints, COMMON_LAYER, area_style("In all bands"), has_crs, "footprints", False
        ),
        MapLayer("Band footprints", result.footprints, FOOTPRINTS_LAYER, outline_style(classes), has_crs, "footprints"),
    ]


@map_layers.register(CompareResult)
def _comparison(result: CompareResult) -> list[MapLayer]:
    style, has_crs = difference_style(float(np.abs(result.bands[0].edges).max(initial=0.01))), bool(result.grid.crs_wkt)
    return (
        [MapLayer("Percent difference", result.difference, None, style, has_crs, "difference")]
        if result.difference
        else []
    )


@map_layers.register(CorrectResult)
def _correction(result: CorrectResult) -> list[MapLayer]:
    return [raster_layer("Corrected image", result.output, result.grid)]


def raster_layer(name: str, path: Path, grid: Grid, *, is_first: bool = True) -> MapLayer:
    return MapLayer(name, path, None, raster_style(colour_composite(path)), bool(grid.crs_wkt), "output", is_first)


def arrows_name(title: str, factor: float) -> str:
    return f"{title} \N{MULTIPLICATION SIGN} {factor:g}"


def _evidence(result: StackResult | MosaicResult) -> list[MapLayer]:
    if not result.tiepoints:
        return []
    factor, has_crs = exaggeration(result), bool(result.grid.crs_wkt)
    arrows = arrow_style(factor, result.settings.get("tolerance", TOLERANCE_PX))
    return [
        MapLayer(
            arrows_name("Residuals", factor), result.tiepoints, RESIDUALS_LAYER, arrows, has_crs, "tiepoints", False
        ),
        MapLayer("Tie points", result.tiepoints, POINTS_LAYER, point_style(), has_crs, "tiepoints"),
    ]


def exaggeration(result: StackResult | MosaicResult) -> int:
    """The round factor at which nine arrows in ten stop short of the next point."""
    sets: Sequence[TiePoints | None] = (
        [band.tie_points for band in result.bands]
        if isinstance(result, StackResult)
        else [x.points for x in result.links]
    )
    points = [each for each in sets if each]
    if not points:
        return 1
    long_px = np.percentile(np.hypot(*np.concatenate([each.residual for each in points]).T), 90)
    most = max(points, key=len)
    spacing_px = np.sqrt(np.ptp(most.xy, axis=0).prod() / len(most))
    return max((factor for factor in EXAGGERATIONS if factor * long_px <= spacing_px), default=1)
