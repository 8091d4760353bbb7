"""Mosaic the frames of a mission."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.mosaic_options import MosaicOptions
from ..data.mosaic_result import MosaicResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.manifest import with_manifest
from ..io.products.missions import chosen_bands, sort_mission
from ..io.raster.frames import gather_frames
from ..radiometry.correction_chain import with_lens, with_products
from ..registration.block.pair_selection import match_mission
from ..registration.block.poses import adjust_block
from ..registration.block.rig_lenses import align_captures
from ..registration.block.sequential_chain import chain
from ..registration.published_methods import published_method
from .steps.mosaic_outputs import mosaicking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: MosaicOptions) -> MosaicResult:
    frames, skipped = gather_frames(inputs, skip_damaged=True)
    frames = with_products(
        with_manifest(frames, options.manifest), options.radiometry.calibration, options.radiometry.units
    )
    mission = sort_mission(frames, skipped, options.merge_within)
    chosen_bands(mission, options.bands, options.merge_within)  # a wrong name should not wait for the matching
    if len(mission.shots) < 2:
        left_out = "".join(f" {entry.reason}" for entry in skipped if entry.needs_a_look)
        raise InputError(f"{frames[0].path} is one frame or capture, and a mosaic needs two or more.{left_out}")
    with mosaicking(mission, output, options, feedback) as job:
        aligned = 0.5 if any(shot.is_raw_capture for shot in mission.shots) else 0
        job.start(
            with_lens(align_captures(mission, options.tolerance, feedback.between(0, aligned)), options.radiometry.lens)
        )
        feedback = feedback.between(aligned, 1)
        links = match_mission(job.mission, job.matcher, feedback.between(0, 0.7))
        groups, links = adjust_block(job.mission, links, feedback.between(0.7, 0.7))
        if options.method != "auto":
            method = published_method(options.method, options.rounds or 1)
            groups, links = chain(job.mission, job.matcher, method, links, feedback.between(0.7, 0.75))
        return job.write(groups, links, feedback.between(0.75, 1))
