"""The offset, number of tie points and check-point RMSE of each image pair in a mosaic, and their statistics."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.mosaic_result import FrameResult, ImagePair, MosaicResult
from ..data.tie_points import PointState
from ..geometry.error_statistics import rms_length

COLUMNS = ("offset_col_px", "offset_row_px", "offset_px", "points", "rmse_px")
STATISTICS = ("mean", "deviation", "minimum", "maximum")


def pair_document(result: MosaicResult) -> dict[str, Any]:
    """Return the part of a mosaic's JSON report that lists its image pairs and their statistics."""
    frames = result.leads
    pairs = [_pair_entry(pair, frames[pair.first], frames[pair.second]) for pair in result.links]
    summary: dict[str, dict[str, float | None]] = {statistic: {} for statistic in STATISTICS}
    for column in COLUMNS:
        values = [pair[column] for pair in pairs if pair["points"] and pair[column] is not None]
        for statistic, value in describe(np.array(values, float)).items():
            summary[statistic][column] = value
    return {"pairs": pairs, "pair_statistics": summary}


def pair_rows(result: MosaicResult) -> list[list[object]]:
    """Return the same as rows of a CSV file: the heading, the pairs, and then one row for each statistic."""
    document, heading = pair_document(result), ("file", "other_file", *COLUMNS, "doubt")
    statistics = [{"file": statistic, **row} for statistic, row in document["pair_statistics"].items()]
    rows = [[entry.get(column) for column in heading] for entry in document["pairs"] + statistics]
    return [list(heading), *rows]


def describe(values: np.ndarray) -> dict[str, float | None]:
    """Return the mean, the sample standard deviation (over n - 1) and the extremes, or None where undefined."""
    if not len(values):
        return dict.fromkeys(STATISTICS)
    deviation = values.std(ddof=1) if len(values) > 1 else None
    return {"mean": values.mean(), "deviation": deviation, "minimum": values.min(), "maximum": values.max()}


def _pair_entry(pair: ImagePair, first: FrameResult, second: FrameResult) -> dict[str, Any]:
    offset = _centre_offset_px(first, second)
    check_residuals = pair.points.residual[pair.points.state == PointState.CHECK]
    return {
        "shot": pair.first + 1,
        "other_shot": pair.second + 1,
        "file": first.file.name,
        "other_file": second.file.name,
        "offset_col_px": None if offset is None else float(offset[0]),
        "offset_row_px": None if offset is None else float(offset[1]),
        "offset_px": None if offset is None else float(np.hypot(*offset)),
        "points": int(pair.points.fitted.sum()) + len(check_residuals),
        "rmse_px": rms_length(check_residuals) if len(check_residuals) else None,
        "doubt": pair.doubt,
        "dissent": pair.dissent,
    }


def _centre_offset_px(first: FrameResult, second: FrameResult) -> np.ndarray | None:
    """Return the vector from the first frame's centre to the second's, in the first frame's pixels.

    It is None unless both frames were placed, in the same connected component of the mosaic.
    """
    if not (first.transform and second.transform and first.grid and second.grid and first.piece == second.piece):
        return None
    on_mosaic = second.transform.smooth_inverse()(second.grid.box.centre)
    return first.transform(on_mosaic) - first.grid.box.centre
