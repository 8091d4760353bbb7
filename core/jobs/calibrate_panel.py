"""Calibrate a flight from its capture of a reflectance panel.

This is the empirical line through the origin: gain = the panel's reflectance / its mean radiance, for each band.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..catalogue.calibration_options import CalibratePanelOptions
from ..data.calibration import REFLECTANCE, Calibration, LineBand, PanelBand, PanelResult
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.calibration_file import write_calibration
from ..io.formats.json_documents import Format, write_document
from ..io.formats.numbers_and_dates import number
from ..io.raster.frames import Frame
from ..io.raster.masks import open_mask
from ..radiometry.correction_chain import CorrectionRequest, plan
from ..registration.capture import CaptureMethod, register_capture
from ..registration.reference_band import named_band
from ..rendering.warping import warp_tile
from .steps.job_context import job_workspace
from .steps.stack_outputs import capture_frames

REPORT = Format("bandlock-panel-report")
LEAST_PX = 25  # inside the outline; the mean of fewer pixels is too noisy
MOST_SATURATED = 0.01  # the share of the panel's pixels that may be saturated or missing
MOST_VARIATION = 0.05  # the standard deviation over the mean; a clean panel varies by 1 to 3%


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CalibratePanelOptions) -> PanelResult:
    frames, skipped = capture_frames(inputs, options.manifest)
    reflectances = _reflectances(options.reflectance, frames)
    drawn_on = named_band(frames, options.reference or 1)
    box, inside = _outline(frames[drawn_on], options)
    products = [chain.corrected() for chain in plan(frames, CorrectionRequest(units="radiance"))]
    with job_workspace(output, options, products, skipped) as scratch:
        places = _band_transforms(frames, drawn_on, feedback)
        bands = tuple(_measured(*each, box, inside) for each in zip(products, places, reflectances))
        lines = tuple(band.line for band in bands)
        calibration = Calibration(REFLECTANCE, lines=lines, basis=products[0].info.unit, step="panel")
        write_calibration(scratch[output], output, calibration)
        if report := options.report:
            write_document(
                scratch[report], report, REPORT, {"job": "calibrate-panel", "bands": list(map(asdict, bands))}
            )
        feedback.report(1, "Done")
        return PanelResult(output, report, bands)


def _band_transforms(frames: Sequence[Frame], drawn_on: int, feedback: Feedback) -> list[Transform | None]:
    """Return each band's transform from the band with the outline, since each lens sees the panel elsewhere."""
    is_one_stack = len({frame.path for frame in frames}) == 1
    if is_one_stack:
        return [IDENTITY] * len(frames)
    solution = register_capture(frames, CaptureMethod(stays_smooth=True), feedback, reference_band=str(drawn_on + 1))
    return [band.transform for band in solution.bands]


def _reflectances(text: str, frames: Sequence[Frame]) -> list[float]:
    """Return each band's reflectance from a text with one value, a value for each band, or NAME=VALUE pairs."""
    parts = [part.rpartition("=") for part in text.replace(";", ",").split(",")]
    try:
        found = {named_band(frames, name) if name else n: number(value) for n, (name, _, value) in enumerate(parts)}
    except ValueError as error:
        raise InputError(f"The reflectance '{text}' has a value that {error}.") from error
    is_one_for_all = len(parts) == 1 and not parts[0][0]
    if is_one_for_all:
        found = dict.fromkeys(range(len(frames)), found[0])
    if sorted(found) != list(range(len(frames))) or not all(0 < value <= 1.2 for value in found.values()):
        names = ", ".join(frame.info.name for frame in frames)
        raise InputError(f"Give one reflectance from 0 to 1 for each band: {names}. In that order, or as NAME=0.67.")
    return [found[index] for index in range(len(frames))]


def _outline(frame: Frame, options: CalibratePanelOptions) -> tuple[Box, np.ndarray]:
    """Return the box around the panel, and a mask of the box's pixels that lie on the panel."""
    whole = frame.grid.box
    if bool(options.box) == bool(options.outline):
        raise InputError("Say where the panel is, with either a box or an outline.")
    if options.outline:
        inside = open_mask(options.outline, frame.grid)(whole, 1)
    else:
        inside = np.zeros((whole.height, whole.width), bool)
        inside[(Box(*map(round, options.box or ())) & whole).slices] = True
    if inside.sum() < LEAST_PX:
        raise InputError(f"The panel's outline covers under {LEAST_PX} pixels of {frame.label}. Draw it on that band.")
    box = Box.around(np.argwhere(inside)[:, ::-1])
    return box, inside[box.slices]


def _measured(frame: Frame, place: Transform | None, reflectance: float, box: Box, inside: np.ndarray) -> PanelBand:
    """Measure the panel's mean radiance in one band, and return the gain that turns radiance into reflectance."""
    window = place and warp_tile(frame.pixels, place, box, "nearest", 1)
    if not window:
        raise InputError(
            f"The panel was not found in {frame.label}. Take it from further away, so that all lenses see it."
        )
    values = window.values[inside & window.valid].astype(float)
    if len(values) < (1 - MOST_SATURATED) * inside.sum() or not values.mean() > 0:
        raise InputError(f"The panel is saturated, black or cut off in {frame.label}. Use another capture of it.")
    mean, variation = float(values.mean()), float(values.std() / values.mean())
    uneven = f"It varies by {variation:.0%} inside the outline, which may take in shadow or an edge."
    line = LineBand(frame.info.name, frame.info.wavelength_nm, reflectance / mean, 0.0)
    return PanelBand(line, reflectance, mean, variation, uneven if variation > MOST_VARIATION else "")
