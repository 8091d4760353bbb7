"""The layers that show a result on a map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from pathlib import Path

import numpy as np

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.calibration import CorrectResult
from ..data.comparison import CompareResult
from ..data.error_map import Cell
from ..data.index_result import IndexResult
from ..data.misalignment import ReportResult
from ..data.mosaic_result import MosaicResult
from ..data.output_solution import output_solutions
from ..data.solution import StackResult
from ..geometry.error_statistics import ce90
from ..geometry.grid import Grid
from ..io.formats.tiepoint_file import CAMERAS_LAYER, FOOTPRINTS_LAYER, POINTS_LAYER, RESIDUALS_LAYER, SEAMLINES_LAYER
from ..io.raster.frames import Frame, open_frames
from ..io.raster.geotiff import has_shared_mask
from ..io.raster.height_geotiff import bands_on_stack
from ..lazy_scipy import ndimage
from ..rendering.error_overlay import error_raster
from .composite import STRETCH_SAMPLE_PX, colour_composite
from .height_legend import height_range
from .layer_styles import (
    Rule,
    Style,
    area_style,
    arrow_style,
    camera_style,
    colours_for,
    difference_style,
    error_style,
    footprint_style,
    height_style,
    index_style,
    outline_style,
    overlap_style,
    point_style,
    raster_style,
    seamline_style,
    state_style,
)

COMMON_LAYER = "common"  # the layer of a report's GeoPackage that outlines the area seen by all bands
# Processing loads each source only once, so a file's second layer is opened with an option that changes nothing.
SECOND_OPENING = "GEOREF_SOURCES=INTERNAL"
EXAGGERATIONS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class MapLayer:
    """A layer that shows part of a result, with its style."""

    name: str
    path: Path
    sublayer: str | None  # the name of a layer in a GeoPackage, or None for a raster
    style: Style
    has_crs: bool
    output: str  # the name of the output option whose file holds the layer
    is_first: bool = True  # whether Processing loads this layer by itself; the option's other layers are added to it
    open_option: str = ""  # for GDAL, as NAME=VALUE
    is_ticked: bool = True  # whether it is drawn from the start

    @property
    def source(self) -> str:
        if self.sublayer:
            return f"{self.path}|layername={self.sublayer}"
        return f"{self.path}|option:{self.open_option}" if self.open_option else str(self.path)


@singledispatch
def map_layers(_result: object) -> list[MapLayer]:
    """Return the layers that show a job's result, from the bottom up. Some jobs have none."""
    return []


@map_layers.register(StackResult)
def _stack(result: StackResult) -> list[MapLayer]:
    name = "Georeferenced image" if result.anchorage else "Aligned stack"
    errors = _error_layers(result, result.error_map, result.grid)
    return [
        raster_layer(name, result.output, result.grid, is_cloud=_cloud_in(result)),
        *_height_layers(result),
        *errors,
        *_tie_point_layers(result),
    ]


@map_layers.register(MosaicResult)
def _mosaic(result: MosaicResult) -> list[MapLayer]:
    layers = []
    for number, piece in enumerate(result.pieces, 1):
        name = "Mosaic" if number == 1 else f"Mosaic, piece {number}"
        layers.append(
            raster_layer(name, piece.output, piece.grid, is_first=number == 1, is_cloud=_cloud_in(result, number - 1))
        )
    for number, piece in enumerate(result.pieces, 1):
        if piece.surface:
            name = "Surface" if number == 1 else f"Surface, piece {number}"
            layers.append(
                replace(
                    raster_layer(name, piece.surface, piece.grid, is_first=number == 1),
                    output="surface",
                    is_ticked=False,
                )
            )
        if piece.overlap:
            name, has_crs = "Overlap" if number == 1 else f"Overlap, piece {number}", bool(piece.grid.crs_wkt)
            layers.append(
                MapLayer(name, piece.overlap, None, overlap_style(), has_crs, "overlap", number == 1, is_ticked=False)
            )
        layers += _error_layers(result, piece.error_map, piece.grid, number)
    if path := result.tiepoints:
        style, has_crs = footprint_style(), bool(result.grid.crs_wkt)
        layers.append(MapLayer("Footprints", path, FOOTPRINTS_LAYER, style, has_crs, "tiepoints", is_first=False))
        if result.seamlines:
            layers.append(
                MapLayer("Cameras", path, CAMERAS_LAYER, camera_style(), has_crs, "tiepoints", is_first=False)
            )
            names = dict.fromkeys(", ".join(seams.bands) for seams in result.seamlines)
            style = seamline_style(list(names))
            layers.append(MapLayer("Seamlines", path, SEAMLINES_LAYER, style, has_crs, "tiepoints", is_first=False))
    return layers + _tie_point_layers(result)


@map_layers.register(ReportResult)
def _misalignment(result: ReportResult) -> list[MapLayer]:
    if not result.footprints:
        return []
    path, has_crs = result.footprints, bool(result.grid.crs_wkt)
    names = [band.name for band in result.bands if band.homography]
    rules = [
        Rule(name, f'"number" = {number}', colour)
        for number, (name, colour) in enumerate(zip(names, colours_for(names)), 1)
    ]
    return [
        MapLayer("Common area", path, COMMON_LAYER, area_style("In all bands"), has_crs, "footprints", is_first=False),
        MapLayer("Band footprints", path, FOOTPRINTS_LAYER, outline_style(rules), has_crs, "footprints"),
    ]


@map_layers.register(CompareResult)
def _comparison(result: CompareResult) -> list[MapLayer]:
    if not result.difference:
        return []
    limit_percent = float(np.abs(result.bands[0].edges).max(initial=0.01))
    style, has_crs = difference_style(limit_percent), bool(result.grid.crs_wkt)
    return [MapLayer("Percent difference", result.difference, None, style, has_crs, "difference")]


@map_layers.register(CorrectResult)
def _correction(result: CorrectResult) -> list[MapLayer]:
    return [raster_layer("Corrected image", result.output, result.grid)]


@map_layers.register(IndexResult)
def _index(result: IndexResult) -> list[MapLayer]:
    """Return a layer for each index. Only the first starts ticked, and it lies on top."""
    layers: list[MapLayer] = []
    for number, band in enumerate(result.bands):
        style, option = (
            index_style(band.name, number + 1, band.limits),
            f"{SECOND_OPENING}{',INTERNAL' * number}" if number else "",
        )
        layer = MapLayer(
            band.name, result.output, None, style, bool(result.grid.crs_wkt), "output", not number, option, not number
        )
        layers.insert(0, layer)
    return layers


def raster_layer(
    name: str, path: Path, grid: Grid, *, is_first: bool = True, is_cloud: np.ndarray | None = None
) -> MapLayer:
    frames = {frame.band: frame for frame in open_frames(path)}
    # QGIS draws a colour table by itself, and stretches physical values.
    channels = [] if frames[min(frames)].info.colour_table else colour_composite(path, is_cloud)
    style = raster_style(
        [channel.in_physical_values(frames[channel.band].info) for channel in channels], _mask_band(path, frames)
    )
    return MapLayer(name, path, None, style, bool(grid.crs_wkt), "output", is_first)


def _cloud_in(result: StackResult | MosaicResult, piece: int = 0) -> np.ndarray | None:
    """Return where verification found cloud in any band or frame, widened by a cell for its rim, or None if nowhere."""
    solution = output_solutions(result)[piece]
    cloudy = [
        replace(each, error_map=replace(each.error_map, states=np.where(is_cloud, Cell.CLOUD, Cell.OUTSIDE)))
        for each in solution.error_maps
        if (is_cloud := each.error_map.states == Cell.CLOUD).any()
    ]
    if not cloudy:
        return None
    return np.asarray(
        ndimage.maximum_filter(error_raster(solution.grid, cloudy, STRETCH_SAMPLE_PX).states == Cell.CLOUD, 3)
    )


def _mask_band(path: Path, frames: Mapping[int, Frame]) -> int:
    """Return the number under which QGIS offers a file's own mask, as a band after the last, or -1 if it has none."""
    return len(frames) + 1 if has_shared_mask(path) else -1


def arrows_name(title: str, factor: float) -> str:
    return f"{title} \N{MULTIPLICATION SIGN} {factor:g}"


def _error_layers(result: StackResult | MosaicResult, path: Path | None, grid: Grid, piece: int = 1) -> list[MapLayer]:
    """Return a layer for each band of an error map: the states, and above them the measured errors."""
    if not path:
        return []
    ending, has_crs = "" if piece == 1 else f", piece {piece}", bool(grid.crs_wkt)
    ramp = error_style(result.settings.get("tolerance", TOLERANCE_PX))
    return [
        MapLayer(f"Not measured{ending}", path, None, state_style(), has_crs, "error_map", False, SECOND_OPENING),
        MapLayer(f"Error map{ending}", path, None, ramp, has_crs, "error_map", is_first=piece == 1),
    ]


def _height_layers(result: StackResult) -> list[MapLayer]:
    """Return the layer of a height map, which is loaded with the stack. It starts unticked, since it would cover it."""
    if not (result.height_map and (heights := result.solution.heights)):
        return []
    style, has_crs = height_style(*height_range(heights), *bands_on_stack(result)), bool(result.grid.crs_wkt)
    return [
        MapLayer("Relative height", result.height_map, None, style, has_crs, "output", is_first=False, is_ticked=False)
    ]


def _tie_point_layers(result: StackResult | MosaicResult) -> list[MapLayer]:
    if not result.tiepoints:
        return []
    path, factor, has_crs = result.tiepoints, exaggeration(result), bool(result.grid.crs_wkt)
    arrows = arrow_style(factor, result.settings.get("tolerance", TOLERANCE_PX))
    return [
        MapLayer(arrows_name("Residuals", factor), path, RESIDUALS_LAYER, arrows, has_crs, "tiepoints", is_first=False),
        MapLayer("Tie points", path, POINTS_LAYER, point_style(), has_crs, "tiepoints"),
    ]


def exaggeration(result: StackResult | MosaicResult) -> int:
    """Return the largest round factor at which 90% of the residual arrows are shorter than the points' spacing."""
    if isinstance(result, StackResult):
        point_sets = [band.tie_points for band in result.bands if band.tie_points]
    else:
        point_sets = [pair.points for pair in result.links if pair.points]
    if not point_sets:
        return 1
    long_residual_px = ce90(np.concatenate([points.residual for points in point_sets]))
    largest = max(point_sets, key=len)
    spacing_px = np.sqrt(np.ptp(largest.xy, axis=0).prod() / len(largest))
    return max((factor for factor in EXAGGERATIONS if factor * long_residual_px <= spacing_px), default=1)
