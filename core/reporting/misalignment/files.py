"""A misalignment report as JSON, as CSV and as map layers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import cv2
import numpy as np

from ...data.misalignment import BandStatistics, Capture, ReportResult
from ...geometry.error_statistics import hull_area
from ...io.formats.geopackage import create_geopackage
from ...io.formats.json_documents import Document, Format, write_document
from ...io.formats.tiepoint_file import FOOTPRINTS_LAYER
from ...io.raster.grid_mapping import pixels_to_map
from ..map_layers import COMMON_LAYER
from .conclusions import conclusions

REPORT = Format("bandlock-misalignment")
FOOTPRINT_FIGURES = ("dx_px", "dy_px", "rotation_deg")


def write_json(scratch: Path, path: Path, result: ReportResult) -> None:
    content = {
        "job": "report",
        "status": result.status,
        "rmse_px": result.rmse_px,
        "passed": result.passed,
        "has_drifted": result.has_drifted,
        "conclusions": [line for line, _ in conclusions(result)],
        "reference": result.reference,
        "tolerance_px": result.tolerance_px,
        "frame": {"width": result.grid.width, "height": result.grid.height},
        "sensor": asdict(result.sensor),
        "timing": result.timing and asdict(result.timing),
        "common_share": common_share(result),
        "bands": [_band(band, result) for band in result.bands],
        "pairs": [asdict(pair) for pair in result.pairs],
        "captures": [_capture(capture) for capture in result.captures],
        "skipped": [asdict(entry) for entry in result.skipped],
    }
    write_document(scratch, path, REPORT, content)


def _band(band: BandStatistics, result: ReportResult) -> Document:
    return {
        **{key: getattr(band, key) for key in ("name", "status", "reason", "rmse_px", "wavelength_nm", "captures")},
        "mean": band.mean,
        "variance": band.variance,
        "confidence_95": band.interval,
        "homography": band.homography and band.homography.matrix,
        "transform": band.homography and band.homography.inverse().to_json(),
        "outliers": [result.captures[place].name for place in band.outliers],
        "trends": {key: asdict(trend) for key, trend in band.trends.items()},
    }


def _capture(capture: Capture) -> Document:
    bands = [
        {"name": name, **asdict(b.verdict), "homography": b.homography.matrix, "is_affine": b.is_affine, **b.figures}
        for name, b in capture.bands.items()
    ]
    return {**{key: getattr(capture, key) for key in ("name", "time", "files", "status", "problems")}, "bands": bands}


def csv_rows(result: ReportResult) -> Iterator[Sequence[object]]:
    """A row for each band of each capture, then for each band's mean and variance."""
    matrix = [f"h{row}{col}" for row in "123" for col in "123"]
    yield ["capture", "time", "band", "status", "reason", *result.bands[0].mean, "rmse_px", "is_affine", *matrix]
    for capture in result.captures:
        start = capture.name, capture.time.isoformat() if capture.time else ""
        for name, band in capture.bands.items():
            values = [
                *band.figures.values(),
                band.verdict.rmse_px,
                band.is_affine,
                *band.homography.matrix.ravel().tolist(),
            ]
            yield [*start, name, str(band.verdict.status), "", *values]
        yield from ([*start, "", "failed", problem] for problem in capture.problems)
    for title in ("mean", "variance"):
        yield from ([title, "", b.name, str(b.status), "", *getattr(b, title).values()] for b in result.bands)


def outlines(result: ReportResult) -> dict[str, np.ndarray]:
    """Each measured band's mean outline on the reference."""
    return {band.name: band.homography(result.grid.box.outline(1)) for band in result.bands if band.homography}


def common_area(result: ReportResult) -> np.ndarray:
    """The outline of what all measured bands see. Empty if there is nothing."""
    common, *others = (cv2.convexHull(each.astype(np.float32)) for each in outlines(result).values())
    for other in others:
        area, common = cv2.intersectConvexConvex(common, other)
        if area <= 0 or common is None:
            return np.zeros((0, 2))
    return np.asarray(common, float).reshape(-1, 2)


def common_share(result: ReportResult) -> float:
    common = common_area(result)
    return hull_area(common) / result.grid.box.area if len(common) else 0.0


def write_footprints(path: Path, result: ReportResult) -> None:
    """The mean geometry, drawn where the first measured capture's reference band lies."""
    grid, shapes, bands = result.grid, outlines(result), [band for band in result.bands if band.homography]
    rows = [[n, band.name, *(band.mean[key] for key in FOOTPRINT_FIGURES)] for n, band in enumerate(bands, 1)]
    fields = {"number": int, "name": str, **dict.fromkeys(FOOTPRINT_FIGURES, float)}
    with create_geopackage(path, grid) as file:
        file.add(FOOTPRINTS_LAYER, "polygon", fields, rows, [pixels_to_map(grid, xy) for xy in shapes.values()])
        common = [pixels_to_map(grid, common_area(result))]
        file.add(COMMON_LAYER, "polygon", {"share": float}, [[common_share(result)]], common)
