"""Time one edit of a band with 5,000 tie points, from the key to the repainted table, beside a bare least-squares fit.

scripts/run python benchmarks/edit_speed.py
"""

from __future__ import annotations

import gc
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from harness import print_ratios, timed
from qgis.core import QgsApplication
from qgis.gui import QgsMapCanvas

from bandlock.core import StackResult, align
from bandlock.core.catalogue.stack_options import ALIGN
from bandlock.core.data.edits import Edits
from bandlock.core.jobs.steps.sample_data import make_frames
from bandlock.core.review.display import Display
from bandlock.core.review.saved_results import review_of, with_points
from bandlock.ui.review.panel import ReviewPanel
from bandlock.ui.review.table import PointTable
from bandlock.ui.runs import RunRecord

POINTS, REPEATS = 5000, 15


def crowded(result: StackResult) -> Edits:
    """The band's own points, each repeated at places nearby."""
    band, rng = result.bands[1], np.random.default_rng(0)
    if band.tie_points is None or band.transform is None:
        raise SystemExit("The sample did not align.")
    points = band.tie_points[rng.integers(0, len(band.tie_points), POINTS)]
    xy = points.xy + rng.uniform(-10, 10, (POINTS, 2))
    return Edits({(2,): replace(points, xy=xy, source_xy=band.transform(xy) + rng.normal(0, 0.1, (POINTS, 2)))})


def edit_seconds(panel: ReviewPanel, model: str, *, with_layers: bool) -> float:
    session, times = panel.session, []
    session.edit(session.edits.with_model([2], model))

    def edit(row: int) -> None:
        session.switch(np.array([row]), on=session.rows.points.state[row] == "disabled")
        panel.findChild(PointTable).viewport().repaint()
        if session.is_busy:
            raise SystemExit("The refit went to the background, so its time would mean nothing.")
        if with_layers:
            QgsApplication.processEvents()

    for row in range(REPEATS):
        QgsApplication.processEvents()
        times.append(timed(partial(edit, row)))
    return statistics.median(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        result = align(make_frames(Path(scratch))[:2], Path(scratch) / "out.tif", reference=1)
        edits, canvas = crowded(result), QgsMapCanvas()
        crowd, record = with_points(result, edits), RunRecord.new(ALIGN, "crowd", [])
        panel, points = ReviewPanel(canvas, record, Display(review_of(crowd), crowd)), edits.of((2,))
        panel.show()
        contenders: dict[str, Callable[[], float]] = {
            "Edit, homography": partial(edit_seconds, panel, "homography", with_layers=False),
            "Edit, polynomial3": partial(edit_seconds, panel, "polynomial3", with_layers=False),
            "Edit and refill the layers": partial(edit_seconds, panel, "homography", with_layers=True),
            "Bare homography by OpenCV": lambda: timed(lambda: cv2.findHomography(points.xy, points.source_xy)),
        }
        print_ratios(contenders, 3)
        panel.shut()


if __name__ == "__main__":
    application = QgsApplication([], True)  # must outlive the widgets
    application.initQgis()
    main()
    gc.collect()
