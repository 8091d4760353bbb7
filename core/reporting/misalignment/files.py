"""A misalignment report as JSON, as CSV and as map layers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import cv2
import numpy as np

from ...data.misalignment import BandStatistics, Capture, Disagreement, ReportResult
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
    """Write the JSON report to `scratch`. The file names in it are relative to `path`, where it will be moved."""
    content = {
        "job": "report",
        "status": result.status,
        "rmse_px": result.rmse_px,
        "passed": result.passed,
        "has_drifted": result.has_drifted,
        "captures_agree": result.captures_agree,
        "profile": result.profile,
        "conclusions": [line for line, _ in conclusions(result)],
        "reference": result.reference,
        "tolerance_px": result.tolerance_px,
        "frame": {"width": result.grid.width, "height": result.grid.height},
        "sensor": asdict(result.sensor),
        "timing": result.timing and asdict(result.timing),
        "common_share": common_share(result),
        "bands": [_band_entry(band, result) for band in result.bands],
        "pairs": [asdict(pair) for pair in result.pairs],
        "captures": [_capture_entry(capture) for capture in result.captures],
        "skipped": [asdict(entry) for entry in result.skipped],
    }
    write_document(scratch, path, REPORT, content)


def _band_entry(band: BandStatistics, result: ReportResult) -> Document:
    return {
        **{key: getattr(band, key) for key in ("name", "status", "reason", "rmse_px", "wavelength_nm", "captures")},
        "findings": [asdict(finding) for finding in band.findings],
        "verified_share": band.verdict.verified_share,
        "disagreement": band.disagreement and _disagreement_entry(band.disagreement),
        "mean": band.mean,
        "variance": band.variance,
        "confidence_95": band.interval,
        "homography": band.homography and band.homography.matrix,
        "transform": band.homography and band.homography.inverse().to_json(),
        "outliers": [result.captures[index].name for index in band.outliers],
        "trends": {key: asdict(trend) for key, trend in band.trends.items()},
    }


def _disagreement_entry(found: Disagreement) -> Document:
    captures = [{"name": name, "distance_px": distance_px} for name, distance_px in found.captures]
    return {**asdict(found), "captures": captures}


def _capture_entry(capture: Capture) -> Document:
    bands = [
        {
            "name": name,
            **asdict(band.verdict),
            "homography": band.homography.matrix,
            "is_affine": band.is_affine,
            **band.figures,
        }
        for name, band in capture.bands.items()
    ]
    return {
        **{key: getattr(capture, key) for key in ("name", "time", "files", "status", "problems")},
        "bands": bands,
        "left_out": [{"name": name, **asdict(verdict)} for name, verdict in capture.left_out.items()],
    }


def csv_rows(result: ReportResult) -> Iterator[Sequence[object]]:
    """Yield the heading, a row for each band of each capture, and then each band's mean and variance."""
    matrix = [f"h{row}{col}" for row in "123" for col in "123"]
    yield ["capture", "time", "band", "status", "reason", *result.bands[0].mean, "rmse_px", "is_affine", *matrix]
    for capture in result.captures:
        start = capture.name, capture.time.isoformat() if capture.time else ""
        for name, measurement in capture.bands.items():
            values = [
                *measurement.figures.values(),
                measurement.verdict.rmse_px,
                measurement.is_affine,
                *measurement.homography.matrix.ravel().tolist(),
            ]
            yield [*start, name, str(measurement.verdict.status), "", *values]
        for problem in capture.problems:
            yield [*start, "", "failed", problem]
    for statistic in ("mean", "variance"):
        for band in result.bands:
            yield [statistic, "", band.name, str(band.status), "", *getattr(band, statistic).values()]


def outlines(result: ReportResult) -> dict[str, np.ndarray]:
    """Return each measured band's mean outline, in the reference's pixels."""
    return {band.name: band.homography(result.grid.box.outline(1)) for band in result.bands if band.homography}


def common_area(result: ReportResult) -> np.ndarray:
    """Return the outline of the area that all measured bands see. It has no points if they do not all overlap."""
    common, *others = (cv2.convexHull(each.astype(np.float32)) for each in outlines(result).values())
    for other in others:
        area, common = cv2.intersectConvexConvex(common, other)
        if area <= 0 or common is None:
            return np.zeros((0, 2))
    return np.asarray(common, float).reshape(-1, 2)


def common_share(result: ReportResult) -> float:
    """Return the common area as a share of the reference's frame."""
    common = common_area(result)
    return hull_area(common) / result.grid.box.area if len(common) else 0.0


def write_footprints(path: Path, result: ReportResult) -> None:
    """Write the bands' mean outlines and their common area, placed on the first measured capture's reference band."""
    grid, shapes = result.grid, outlines(result)
    bands = [band for band in result.bands if band.homography]
    rows = [[number, band.name, *(band.mean[key] for key in FOOTPRINT_FIGURES)] for number, band in enumerate(bands, 1)]
    fields = {"number": int, "name": str, **dict.fromkeys(FOOTPRINT_FIGURES, float)}
    with create_geopackage(path, grid) as file:
        file.add(FOOTPRINTS_LAYER, "polygon", fields, rows, [pixels_to_map(grid, xy) for xy in shapes.values()])
        common = [pixels_to_map(grid, common_area(result))]
        file.add(COMMON_LAYER, "polygon", {"share": float}, [[common_share(result)]], common)
