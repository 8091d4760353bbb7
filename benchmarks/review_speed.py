"""How long the window stands still while a large mosaic is in Review.

    scripts/run python benchmarks/review_speed.py [--frames 500]

A timer that fires every 5 ms measures the longest pause of the event loop, from each action until all is drawn.
"""

from __future__ import annotations

import argparse
import gc
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from flight_speed import endless_ground
from harness import write_image
from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsMapCanvas
from qgis.PyQt.QtCore import QEventLoop, QTimer

from bandlock.core import mosaic
from bandlock.core.catalogue.mosaic_options import MOSAIC
from bandlock.ui import groups
from bandlock.ui.prepared_results import prepare
from bandlock.ui.review.panel import ReviewPanel
from bandlock.ui.runs import RunRecord

WIDTH, HEIGHT, STEP_ALONG, STEP_ACROSS, PER_STRIP = 320, 240, 100, 220, 25


def fly(folder: Path, count: int) -> list[Path]:
    """Strips that are flown to and fro over flat ground."""
    ground = endless_ground(STEP_ACROSS * (count // PER_STRIP + 1) + WIDTH, STEP_ALONG * PER_STRIP + HEIGHT)[0]
    files = []
    for number in range(count):
        strip, along = divmod(number, PER_STRIP)
        left, top = strip * STEP_ACROSS, STEP_ALONG * (PER_STRIP - 1 - along if strip % 2 else along)
        files.append(
            write_image(
                folder / f"IMG_{number:04}.tif", ground[top : top + HEIGHT, left : left + WIDTH].astype(np.uint16)
            )
        )
    return files


def longest_pause_ms(act: Callable[[], object], is_busy: Callable[[], bool]) -> float:
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick() -> None:
        ticks.append(time.perf_counter())
        if len(ticks) > 20 and not is_busy():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    QTimer.singleShot(0, act)
    loop.exec()
    return 1000 * float(np.diff(ticks).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=500)
    with tempfile.TemporaryDirectory() as scratch:
        folder, canvas, panels = Path(scratch), QgsMapCanvas(), list[ReviewPanel]()
        result = mosaic(fly(folder, parser.parse_args().frames), folder / "out.tif", tiepoints=folder / "points.gpkg")
        prepared, record = prepare(result), RunRecord.new(MOSAIC, "flight", [])
        bridge = QgsLayerTreeMapCanvasBridge(QgsProject.instance().layerTreeRoot(), canvas)
        canvas.resize(800, 600)
        canvas.show()

        def present() -> None:
            groups.replace_group(record, prepared.layers)
            panels.extend(ReviewPanel(canvas, record, display) for display in [prepared.display] if display)
            panels[0].show()

        def is_busy() -> bool:
            return bool(canvas.isDrawing() or panels[0].session.is_busy or panels[0].evidence.background.is_busy)

        pauses = {"Show the result": longest_pause_ms(present, is_busy)}
        session = panels[0].session
        chosen = [partial(session.show, entry) for entry in range(5, len(session.entries), len(session.entries) // 12)]
        pauses["Choose a frame"] = max(longest_pause_ms(choose, is_busy) for choose in chosen)
        acts: dict[str, Callable[[], object]] = {
            "Choose all": partial(session.show, None),
            "Show the error map": partial(panels[0].evidence.show_errors, True),
            "Choose a frame, with it": chosen[0],
            "Switch a point off": lambda: session.switch(np.array([0]), on=False),
        }
        for title, act in acts.items():
            pauses[title] = longest_pause_ms(act, is_busy)
        print(f"{len(result.frames)} frames, {len(result.links)} pairs")
        for title, pause_ms in pauses.items():
            print(f"{title:26} {pause_ms:6.0f} ms")
        panels[0].shut()
        bridge.deleteLater()
        QgsProject.instance().clear()


if __name__ == "__main__":
    application = QgsApplication([], True)  # must outlive the widgets
    application.initQgis()
    main()
    gc.collect()
