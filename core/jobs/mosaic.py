"""Mosaic the frames of a mission."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..feedback import Feedback
from ..io.frames import gather_frames
from ..io.manifest import with_manifest
from ..io.missions import chosen_bands, sort_mission
from ..matching.chaining import chain
from ..matching.lenses import align_captures, with_lens
from ..matching.network import link_mission
from ..matching.poses import settle
from ..matching.published import published_method
from ..mission import MosaicResult
from ..options import Settings
from ..radiometry.chain import with_products
from .mosaicking import mosaicking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, settings: Settings) -> MosaicResult:
    frames, skipped = gather_frames(inputs, skip_damaged=True)
    frames = with_products(with_manifest(frames, settings["manifest"]), settings)
    mission = sort_mission(frames, skipped, settings["merge_within"])
    chosen_bands(mission, settings["bands"], settings["merge_within"])  # a wrong name should not wait for the matching
    if len(mission.shots) < 2:
        left_out = "".join(f" {entry.reason}" for entry in skipped if entry.needs_a_look)
        raise InputError(f"{frames[0].path} is one frame or capture, and a mosaic needs two or more.{left_out}")
    with mosaicking(mission, output, settings, feedback) as job:
        aligned = 0.5 if any(shot.is_raw_capture for shot in mission.shots) else 0
        job.start(with_lens(align_captures(mission, settings["tolerance"], feedback.between(0, aligned)), settings))
        feedback = feedback.between(aligned, 1)
        links = link_mission(job.mission, job.linker, feedback.between(0, 0.7))
        groups, links = settle(job.mission, links, feedback.between(0.7, 0.7))
        if settings["method"] != "auto":
            method = published_method(settings["method"], settings["rounds"] or 1)
            groups, links = chain(job.mission, job.linker, method, links, feedback.between(0.7, 0.75))
        return job.write(groups, links, feedback.between(0.75, 1))
