"""Mosaic the frames of a mission."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.mosaic_options import MosaicOptions
from ..data.mosaic_result import MosaicResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.manifest import with_manifest
from ..io.products.missions import Mission, chosen_bands, sort_mission
from ..io.raster.frames import gather_frames
from ..radiometry.correction_chain import with_lens, with_products
from ..registration.block.pair_selection import match_mission
from ..registration.block.poses import adjust_block
from ..registration.block.rig_lenses import align_captures
from ..registration.block.sequential_chain import chain
from ..registration.published_methods import published_method
from .steps.mosaic_outputs import mosaic_writer

PUBLISHED_ROUNDS = 1  # the published phase method measures and warps a mission once


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: MosaicOptions) -> MosaicResult:
    mission = _read_mission(inputs, options)
    with mosaic_writer(mission, output, options, feedback) as writer:
        # The lenses of a multi-lens camera are aligned first, which takes about half of the work.
        rig_share = 0.5 if any(shot.is_raw_capture for shot in mission.shots) else 0
        mission = align_captures(mission, options.tolerance, feedback.between(0, rig_share))
        mission = with_lens(mission, options.radiometry.lens)
        writer.set_mission(mission)
        feedback = feedback.between(rig_share, 1)
        pairs = match_mission(mission, writer.matcher, feedback.between(0, 0.7))
        blocks, pairs = adjust_block(mission, pairs, feedback.between(0.7, 0.7))
        if options.method != "auto":
            method = published_method(options.method, options.rounds or PUBLISHED_ROUNDS)
            blocks, pairs = chain(mission, writer.matcher, method, pairs, feedback.between(0.7, 0.75))
        return writer.write(blocks, pairs, feedback.between(0.75, 1))


def _read_mission(inputs: Sequence[Path], options: MosaicOptions) -> Mission:
    """Open the frames, plan their radiometric corrections, and sort them into shots and bands."""
    frames, skipped = gather_frames(inputs, skip_damaged=True)
    frames = with_manifest(frames, options.manifest)
    frames = with_products(frames, options.radiometry.calibration, options.radiometry.units)
    mission = sort_mission(frames, skipped, options.merge_within)
    chosen_bands(mission, options.bands, options.merge_within)  # refuses a wrong band name before the slow matching
    if len(mission.shots) < 2:
        left_out = "".join(f" {entry.reason}" for entry in skipped if entry.needs_a_look)
        raise InputError(f"{frames[0].path} is one frame or capture, and a mosaic needs two or more.{left_out}")
    return mission
