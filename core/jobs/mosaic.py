"""Mosaic the frames of a mission."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

from ..budget import Needs, budget, core_count
from ..catalogue.mosaic_options import MosaicOptions
from ..catalogue.shared_options import TOLERANCE_PX
from ..data.mosaic_result import MosaicResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.manifest import with_manifest
from ..io.products.folder_tree import gather_flight
from ..io.products.missions import Mission, chosen_bands, sort_mission
from ..matching.memory_needs import matching_needs
from ..radiometry.correction_chain import with_lens
from ..radiometry.panels import without_panels
from ..registration.mosaic.camera_solver import NO_OVERLAP
from ..registration.mosaic.frame_preparation import prepared
from ..registration.mosaic.rig_lenses import align_captures
from ..registration.mosaic.stages import place_mission
from ..tasks import Cluster, Tasks
from .steps.mosaic_outputs import mosaic_settings, mosaic_writer
from .steps.mosaic_progress import parts_of_mosaic
from .workers.cluster import workers_for
from .workers.cluster_tasks import dask_cluster
from .workers.journal import journal_of
from .workers.ledger import fingerprint_of_work, recipe_of


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: MosaicOptions) -> MosaicResult:
    geometry, mission = _geometry(options), _read_mission(inputs, options, feedback)
    with (
        journal_of(output, _fingerprint(mission, geometry, output, options)) as journal,
        mosaic_writer(mission, output, options, feedback) as writer,
        _cluster(mission, options, writer.scratch_folder) as cluster,
    ):
        tasks = Tasks(cluster, journal)
        aligning, placing, writing = parts_of_mosaic(mission, feedback)
        mission = align_captures(mission, options.tolerance or TOLERANCE_PX, tasks, aligning)
        mission = with_lens(mission, options.radiometry.lens)
        writer.set_mission(mission, tasks)
        layout = place_mission(
            mission,
            writer.matcher,
            mosaic_settings(options),
            placing,
            geometry=geometry,
            method=options.method,
            rounds=options.rounds,
        )
        if options.geometry == "camera" and not layout.error_maps:
            raise InputError(f"{NO_OVERLAP} With GPS, the geometry direct needs no overlap.")
        return writer.write(layout, writing)


def _cluster(mission: Mission, options: MosaicOptions, folder: Path) -> AbstractContextManager[Cluster | None]:
    if not options.scheduler:
        return nullcontext()
    needs = Needs.greatest(matching_needs(shot.frames) for shot in mission.shots)
    count, each = workers_for(options.scheduler, options.rendering.workers or core_count(), needs, budget())
    return dask_cluster(options.scheduler, count, each, folder)


def _fingerprint(mission: Mission, geometry: str, output: Path, options: MosaicOptions) -> str:
    """Return a hash of the inputs and the options, which must be the same for a run to resume."""
    outputs = {option.name for option in options.declarations() if option.is_output}
    values = {name: value for name, value in options.values().items() if name not in outputs}
    recipe = recipe_of("mosaic", {**values, "geometry": geometry}, (), output.parent)
    parts = [part for shot in mission.shots for frame in shot.frames for part in frame.parts]
    return fingerprint_of_work(recipe, list(dict.fromkeys(parts)), output.parent)


def _geometry(options: MosaicOptions) -> str:
    """Return the geometry that the options ask for or imply, and refuse those that contradict each other."""
    needs = [name for name in ("gcps", "dem", "surface") if getattr(options, name)]
    if needs and options.geometry == "flat":
        raise InputError(f"The option {needs[0]} needs the geometry camera, and flat was chosen.")
    if options.gcps and options.geometry == "direct":
        raise InputError("Control points need the geometry camera, and direct was chosen.")
    geometry = "camera" if needs and options.geometry == "auto" else options.geometry
    if geometry in ("camera", "direct") and options.method != "auto":
        raise InputError(f"The published method {options.method} assumes flat ground. A camera mosaic needs auto.")
    if (options.crs or options.pixel_size) and options.grid != "auto":
        raise InputError(f"A CRS and a pixel size refine the grid auto, and {options.grid} was chosen.")
    return geometry


def _read_mission(inputs: Sequence[Path], options: MosaicOptions, feedback: Feedback) -> Mission:
    """Open the frames, plan their radiometric corrections, and sort them into shots and bands."""
    frames, skipped = gather_flight(inputs, feedback)
    frames, panels = without_panels(with_manifest(frames, options.manifest))
    skipped += panels
    ready = prepared(frames, skipped, options.mask, options.radiometry.calibration, options.radiometry.units)
    mission = replace(
        sort_mission(ready.frames, skipped, options.merge_within), notes=ready.notes, warnings=ready.warnings
    )
    chosen_bands(mission, options.bands, options.merge_within)  # refuses a wrong band name before the slow matching
    if len(mission.shots) < 2:
        left_out = "".join(f" {entry.reason}" for entry in skipped if entry.needs_a_look)
        left_out += " The captures of the panel do not count." if panels else ""
        raise InputError(f"{frames[0].path} is one frame or capture, and a mosaic needs two or more.{left_out}")
    return mission
