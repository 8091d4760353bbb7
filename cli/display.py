"""What the command prints."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..core import Feedback
from ..core.data.mosaic_result import MosaicResult
from ..core.reporting.summary import frame_counts, summarise
from ..core.reporting.text_tables import text_table
from ..core.time_left import TimeLeft

if TYPE_CHECKING:
    from ..core.jobs.demo import Demo

BAR_WIDTH = 18  # with its texts, the line fits 80 columns


def tolerate_any_encoding() -> None:
    """Escape the characters that the console cannot show, so that a file's name cannot crash the command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def progress_bar() -> Iterator[Feedback]:
    """Yield a Feedback that draws a progress bar. It draws only on a terminal, so that logs stay clean."""
    shown, time_left = sys.stderr.isatty(), TimeLeft()

    def draw(fraction: float, text: str) -> None:
        if shown:
            bar = ("#" * round(fraction * BAR_WIDTH)).ljust(BAR_WIDTH, "-")
            left = f"about {left} left" if (left := time_left.text(fraction)) else ""
            print(f"\r[{bar}] {fraction:4.0%} {text:32.32} {left:19}", end="", file=sys.stderr, flush=True)

    try:
        yield Feedback(draw)
    finally:
        if shown:
            print("\r" + " " * (BAR_WIDTH + 60), end="\r", file=sys.stderr, flush=True)


def summary(result: object) -> str:
    outcome = summarise(result)
    written = f"Wrote {', '.join(map(str, outcome.files))}"
    return "\n".join([text_table(outcome.rows), "", *(line for line, _ in outcome.remarks), written])


def demo_summary(demo: Demo) -> str:
    rows = [["Band", "Status", "True shift px", "Found shift px", "Error over the frame px"]]
    for band, truth in zip(demo.result.bands, demo.truths):
        found = "{:+.2f}, {:+.2f}".format(*band.shift_px) if band.shift_px else ""
        rows.append(
            [band.name, band.status, "{:+.2f}, {:+.2f}".format(*truth.shift_px), found, f"{truth.error_px:.3f}"]
        )
    return "\n".join(
        [
            "The scene is real, and the misalignment is simulated, so the truth is known.",
            demo.credit,
            "",
            text_table(rows),
            "",
            f"Before and after:  {demo.picture}",
            f"QGIS project:      {demo.project}",
            f"Raw frames:        {demo.frames}",
            "",
            f"A simulated mission of {frame_counts(demo.mission)}",
            f"They lie {demo.mission_error_px:.3f} px from the truth, as an RMS over the mosaic.",
            "",
            f"Report page:       {demo.mission.html}",
            f"QGIS project:      {demo.mission.output.with_suffix('.qgs')}",
            f"Raw frames:        {demo.mission.frames[0].file.parent}",
            *(_flight_lines(demo.flight, demo.flight_error_px or 0) if demo.flight else []),
        ]
    )


def _flight_lines(flight: MosaicResult, error_px: float) -> list[str]:
    return [
        "",
        f"A simulated flight over hills, with {frame_counts(flight)}",
        f"Where they overlap they lie {error_px:.3f} px from the truth, apart from what GPS leaves open.",
        "",
        f"Report page:       {flight.html}",
        f"QGIS project:      {flight.output.with_suffix('.qgs')}",
        f"Raw frames:        {flight.frames[0].file.parent}",
    ]
