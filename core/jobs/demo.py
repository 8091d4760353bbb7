"""Simulate a capture and a mission, align and mosaic them, and show the results against the truth."""

from __future__ import annotations

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..catalogue.mosaic_options import MOSAIC
from ..catalogue.stack_options import ALIGN
from ..data.mosaic_result import MosaicResult
from ..data.solution import BandResult, StackResult
from ..feedback import Feedback
from ..geometry.control_points import estimate_transform
from ..geometry.error_statistics import rms_length
from ..geometry.least_squares import estimate_homography
from ..geometry.transforms import IDENTITY
from ..io.outputs.staging import staged
from ..io.raster.frames import open_frames
from ..rendering.stack_renderer import render_stack
from ..rendering.tiles import RenderParameters
from ..reporting.before_and_after import write_before_and_after
from ..reporting.map_layers import map_layers
from ..reporting.qgis_project import write_project
from . import align, mosaic
from .steps.sample_data import (
    CREDIT,
    GRID,
    SCENE,
    SENSORS,
    SHOTS,
    SimulatedSensor,
    flight,
    make_frames,
    make_mission,
    sample_scene,
)
from .steps.sample_flight import make_flight, survey

FLIGHT_SIZE = (2, 4)  # strips, and frames in each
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
    mission: MosaicResult
    mission_error_px: float
    credit: str = CREDIT
    flight: MosaicResult | None = None
    flight_error_px: float | None = None


def run(folder: Path, feedback: Feedback) -> Demo:
    raw = make_frames(folder / "frames")
    evidence = {"reference": 1, "tiepoints": folder / "tiepoints.gpkg", "report": folder / "report.json"}
    options = ALIGN.checked(evidence)
    result = align.run(raw, folder / "aligned.tif", feedback.between(0.1, 0.25), options)
    frames = [open_frames(path)[0] for path in raw]
    unaligned, picture, project = (folder / name for name in ("unaligned.tif", "before-after.png", "demo.qgs"))
    with staged([unaligned, picture, project], raw) as scratch:
        as_they_lie = [(frame, IDENTITY) for frame in frames]
        part = feedback.between(0.25, 0.3)
        render_stack(
            scratch[unaligned],
            as_they_lie,
            GRID,
            GRID.box,
            camera=frames[0],
            parameters=RenderParameters(),
            feedback=part,
        )
        before, after = ([bands[i] for i in FALSE_COLOUR] for bands in (frames, open_frames(result.output)))
        write_before_and_after(scratch[picture], before, after, "NIR, red, green")
        *evidence_layers, stack = map_layers(result)[::-1]
        layers = [*evidence_layers, stack, replace(stack, name="Before alignment", path=unaligned)]
        write_project(scratch[project], "Bandlock demo: a simulated misalignment", layers, GRID.box)
    mission = _mission(folder, feedback.between(0.3, 0.7))
    flown = _flight(folder, feedback.between(0.7, 1))
    truths = [_truth(*pair) for pair in zip(SENSORS, result.bands)]
    return Demo(
        result,
        truths,
        folder / "frames",
        picture,
        project,
        mission,
        _mission_error_px(mission),
        CREDIT,
        flown,
        _flight_error_px(flown),
    )


def _mission(folder: Path, feedback: Feedback) -> MosaicResult:
    files = {"tiepoints": "mosaic.gpkg", "html": "mosaic.html", "report": "mosaic.json"}
    options = MOSAIC.checked({name: folder / file for name, file in files.items()})
    result = mosaic.run(make_mission(folder / "mission"), folder / "mosaic.tif", feedback, options)
    with staged([folder / "mosaic.qgs", folder / "scene.tif"], [SCENE]) as scratch:
        shutil.copyfile(SCENE, scratch[folder / "scene.tif"])  # to georeference against
        title = "Bandlock demo: a simulated mission"
        write_project(scratch[folder / "mosaic.qgs"], title, map_layers(result)[::-1], result.grid.box)
    return result


def _flight(folder: Path, feedback: Feedback) -> MosaicResult:
    frames, manifest = make_flight(folder / "flight", sample_scene(), survey(*FLIGHT_SIZE))
    files = {"tiepoints": "flight.gpkg", "html": "flight.html", "report": "flight.json", "surface": "surface.tif"}
    options = MOSAIC.checked({"manifest": manifest, **{name: folder / file for name, file in files.items()}})
    result = mosaic.run(frames, folder / "flight.tif", feedback, options)
    with staged([folder / "flight.qgs"], frames) as scratch:
        title = "Bandlock demo: a simulated flight"
        write_project(scratch[folder / "flight.qgs"], title, map_layers(result)[::-1], result.grid.box)
    return result


def _flight_error_px(result: MosaicResult) -> float:
    """Return the RMS error where frames overlap, after the similarity that the noise of GPS leaves open."""
    cameras = survey(*FLIGHT_SIZE)
    seen = [(pair.second, pair.points.source_xy[pair.points.fitted]) for pair in result.links]
    found = np.concatenate([to_frame.inverse()(xy) for n, xy in seen if (to_frame := result.leads[n].transform)])
    true = np.concatenate([cameras[n].ground_at(xy) for n, xy in seen])
    return rms_length(estimate_transform(found, true, "similarity")(found) - true)


def _mission_error_px(result: MosaicResult) -> float:
    """Return the RMS error over all frames, after a fitted homography.

    A mosaic without control points is only defined up to a homography, so that part is no error.
    """
    xy = GRID.box.lattice(8)
    pairs = [(f.transform.inverse()(xy), view(xy)) for f, view in zip(result.frames, flight(SHOTS)) if f.transform]
    found, true = (np.concatenate(part) for part in zip(*pairs))
    return rms_length(estimate_homography(found, true)(found) - true)


def _truth(sensor: SimulatedSensor, band: BandResult) -> Truth:
    xy = GRID.box.lattice(20)
    errors = band.transform(xy) - sensor.from_blue(xy) if band.transform else np.full(xy.shape, np.nan)
    return Truth(sensor.shift_px, rms_length(errors))
