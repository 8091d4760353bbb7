"""The figures of each pair of a mosaic, with their mean, deviation, minimum and maximum."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.mosaic_result import ImagePair, MosaicResult
from ..data.tie_points import PointState

FIGURES = ("offset_col_px", "offset_row_px", "offset_px", "points", "rmse_px")
STATISTICS = ("mean", "deviation", "minimum", "maximum")


def pair_document(result: MosaicResult) -> dict[str, Any]:
    leads = result.leads

    def entry(link: ImagePair) -> dict[str, Any]:
        first, second, points = leads[link.first], leads[link.second], link.points
        offset: list[float | None] = [None] * 3
        if first.transform and second.transform and first.grid and second.grid and first.piece == second.piece:
            moved = first.transform(second.transform.inverse()(second.grid.box.centre)) - first.grid.box.centre
            offset = [*moved.tolist(), float(np.hypot(*moved))]
        squares = (points.residual[points.state == PointState.CHECK] ** 2).sum(1)
        figures = (
            *offset,
            int(points.fitted.sum()) + len(squares),
            float(np.sqrt(squares.mean())) if len(squares) else None,
        )
        names = {
            "shot": link.first + 1,
            "other_shot": link.second + 1,
            "file": first.file.name,
            "other_file": second.file.name,
        }
        return {**names, **dict(zip(FIGURES, figures)), "doubt": link.doubt, "dissent": link.dissent}

    pairs = [entry(link) for link in result.links]
    columns = {
        name: np.array([pair[name] for pair in pairs if pair["points"] and pair[name] is not None], float)
        for name in FIGURES
    }
    figures = {
        name: (x.mean(), x.std(ddof=1) if len(x) > 1 else None, x.min(), x.max()) if len(x) else (None,) * 4
        for name, x in columns.items()
    }
    summary = {word: {name: figures[name][k] for name in FIGURES} for k, word in enumerate(STATISTICS)}
    return {"pairs": pairs, "pair_statistics": summary}


def pair_rows(result: MosaicResult) -> list[list[object]]:
    document, columns = pair_document(result), ("file", "other_file", *FIGURES, "doubt")
    rows = [*document["pairs"], *({"file": word, **row} for word, row in document["pair_statistics"].items())]
    return [list(columns), *([row.get(name) for name in columns] for row in rows)]
