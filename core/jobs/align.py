"""Align the bands of one capture."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..catalogue.stack_options import AlignOptions
from ..data.solution import Skipped, Solution, StackResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.raster.frames import Frame
from ..registration.capture import CaptureMethod, register_capture
from ..registration.rig_geometry import geometry_of_pilots
from ..registration.saved_geometry import transferred
from ..registration.smooth_part import with_profile_remarks
from .steps.stack_outputs import capture_frames, stack_writer


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: AlignOptions) -> StackResult:
    frames, skipped = capture_frames(inputs, options.manifest)
    if options.by_wavelength:
        frames.sort(key=lambda frame: frame.info.colour_nm or math.inf)
    with stack_writer("align", frames, skipped, output, options) as writer:
        _require_two_bands(frames, skipped)
        profile = _sensor_profile(writer.frames, options)
        solution = register_capture(
            writer.frames,
            _method(options),
            feedback.between(0, 0.8),
            reference_band=options.reference,
            profile=profile,
            mask=options.mask,
            rig=geometry_of_pilots(writer.frames, options.pilots),
        )
        if profile:
            solution = replace(solution, bands=tuple(map(with_profile_remarks, solution.bands, profile.bands)))
        return writer.write(solution, feedback.between(0.8, 1))


def _require_two_bands(frames: Sequence[Frame], skipped: Sequence[Skipped]) -> None:
    if len(frames) < 2:
        left_out = "".join(f" {entry.reason}" for entry in skipped if entry.needs_a_look)
        raise InputError(f"{frames[0].path} has only one band. Give two or more bands to align.{left_out}")


def _method(options: AlignOptions) -> CaptureMethod:
    return CaptureMethod(
        options.method,
        options.model,
        options.tolerance,
        options.rounds,
        options.segments,
        options.jitter,
        options.max_shift,
    )


def _sensor_profile(frames: Sequence[Frame], options: AlignOptions) -> Solution | None:
    """Return where the sensor profile puts these frames, or None if no profile is given."""
    if options.profile:
        return transferred(frames, options.profile, options.crop_offset, "profile")
    if any(options.crop_offset or ()):
        raise InputError("A crop offset says where the frames lie in a profile's. Give a profile, or leave it out.")
    return None
