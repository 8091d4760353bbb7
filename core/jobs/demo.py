"""Simulate a capture, align it, and show the result against the truth."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..catalogue import ALIGN
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.transforms import IDENTITY
from ..io.frames import open_frames
from ..io.staging import staged
from ..rendering.stack import render_stack
from ..reporting.composite import colour_composite
from ..reporting.pictures import write_before_and_after
from ..reporting.project import write_project
from ..reporting.styles import StyledLayer, raster_style, stack_layer, tie_point_layers
from ..solution import BandResult, StackResult
from . import align
from .sample import CREDIT, GRID, SENSORS, Sensor, write_capture

FALSE_COLOUR = (3, 2, 1)  # NIR, red and green, so that the hardest band shows


@dataclass(frozen=True)
class Truth:
    shift_px: tuple[float, float]
    error_px: float  # RMS over the frame, of the transform that was found


@dataclass(frozen=True)
class Demo:
    result: StackResult
    truths: list[Truth]
    frames: Path
    picture: Path
    project: Path
    credit: str = CREDIT


def run(folder: Path, feedback: Feedback) -> Demo:
    raw = make_frames(folder / "frames")
    evidence = {"reference": 1, "tiepoints": folder / "tiepoints.gpkg", "report": folder / "report.json"}
    settings = ALIGN.settings(evidence)
    result = align.run(raw, folder / "aligned.tif", feedback.between(0.2, 0.8), **settings)
    frames = [open_frames(path)[0] for path in raw]
    unaligned, picture, project = (folder / name for name in ("unaligned.tif", "before-after.png", "demo.qgs"))
    with staged([unaligned, picture, project], raw) as scratch:
        as_they_lie = [(frame, IDENTITY) for frame in frames]
        part = feedback.between(0.8, 1)
        render_stack(
            scratch[unaligned], as_they_lie, GRID, GRID.box, camera=frames[0].info, kernel="nearest", feedback=part
        )
        before, after = ([bands[i] for i in FALSE_COLOUR] for bands in (frames, open_frames(result.output)))
        write_before_and_after(scratch[picture], before, after, "NIR, red, green")
        layers = [("tiepoints.gpkg", layer) for layer in tie_point_layers(result, settings["tolerance"])[::-1]]
        layers.append((result.output.name, stack_layer(result)))
        layers.append((unaligned.name, StyledLayer("Before alignment", None, raster_style(colour_composite(result)))))
        write_project(scratch[project], "Bandlock demo: a simulated misalignment", layers, GRID.box)
    return Demo(result, [_truth(*pair) for pair in zip(SENSORS, result.bands)], folder / "frames", picture, project)


def make_frames(folder: Path) -> list[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another place.") from error
    paths = [folder / f"sample_{sensor.name.lower()}.tif" for sensor in SENSORS]
    with staged(paths, []) as scratch:
        write_capture([scratch[path] for path in paths])
    return paths


def _truth(sensor: Sensor, band: BandResult) -> Truth:
    xy = GRID.box.lattice(20)
    errors = band.transform(xy) - sensor.from_blue(xy) if band.transform else np.full(xy.shape, np.nan)
    return Truth(sensor.shift_px, float(np.sqrt((errors**2).sum(1).mean())))
