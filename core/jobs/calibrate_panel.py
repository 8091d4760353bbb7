"""Calibrate a flight from its captures of a reflectance panel. The equation is in `radiometry/panel_lines.py`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..catalogue.calibration_options import CalibratePanelOptions
from ..data.calibration import Calibration, PanelBand, PanelResult
from ..data.quantities import REFLECTANCE
from ..data.solution import Skipped
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.calibration_file import write_calibration
from ..io.formats.json_documents import Format, write_document
from ..io.formats.manifest import with_manifest
from ..io.formats.numbers_and_dates import number
from ..io.products.captures import capture_name, require_one_capture
from ..io.products.gathering import gather_frames
from ..io.raster.camera_tags import tagged_panel
from ..io.raster.frames import Frame
from ..io.raster.masks import open_mask
from ..radiometry.correction_chain import CorrectionRequest, corrections_for
from ..radiometry.panels import measure, panel_captures, read_panel, reflective, soundest
from ..registration.capture import CaptureMethod, register_capture
from ..registration.reference_band import named_band
from ..rendering.warping import warp_tile
from .steps.job_context import job_workspace

REPORT = Format("bandlock-panel-report")
NO_PANEL, NOT_OUTLINED = "it shows no panel", "not of the first capture that shows a panel, on which the outline lies"
LEAST_PX = 25  # inside the outline; the mean of fewer pixels is too noisy


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CalibratePanelOptions) -> PanelResult:
    if options.box and options.outline:
        raise InputError("Say where the panel is with either a box or an outline, and not with both.")
    is_outlined = bool(options.box or options.outline)
    captures, skipped = _panel_captures(inputs, options.manifest, only_first=is_outlined)
    if not reflective(captures[0]):
        raise InputError(f"{captures[0][0].label} does not hold reflected light, so a panel cannot calibrate it.")
    to_radiance = CorrectionRequest(units="radiance")
    radiance = {f: corrections_for(f, to_radiance).corrected() for capture in captures for f in reflective(capture)}
    every, others = [frame for capture in captures for frame in capture], [entry.file for entry in skipped]
    with job_workspace(output, options, [*every, *radiance.values()], skipped, others) as scratch:
        measured, faults = list[PanelBand](), list[Skipped]()
        for frames in map(reflective, captures):
            products = [radiance[frame] for frame in frames]
            try:
                if is_outlined:
                    measured += _as_outlined(frames, products, options, feedback)
                else:
                    measured += read_panel(frames, products, _reflectances(options.reflectance, frames))
            except InputError as error:
                faults.append(Skipped(frames[0].path, str(error), needs_a_look=True))
        if not measured:
            raise InputError(faults[0].reason)
        bands, basis = tuple(soundest(measured)), next(iter(radiance.values())).info.unit
        calibration = Calibration(REFLECTANCE, lines=tuple(band.line for band in bands), basis=basis, step="panel")
        write_calibration(scratch[output], output, calibration)
        if report := options.report:
            write_document(
                scratch[report], report, REPORT, {"job": "calibrate-panel", "bands": list(map(asdict, bands))}
            )
        feedback.report(1, "Done")
        return PanelResult(output, report, bands, (*faults, *skipped))


def _panel_captures(
    inputs: Sequence[Path], manifest: Path | None, *, only_first: bool
) -> tuple[list[list[Frame]], list[Skipped]]:
    """Open the bands of one capture, or among a whole flight's frames those of the captures that show a panel."""
    frames, skipped = gather_frames(inputs)
    frames = with_manifest(frames, manifest)
    if len({frame.info.capture_id for frame in frames}) > 1 and (panels := panel_captures(frames)):
        used = panels[:1] if only_first else panels
        of_panels, reason = {frame for capture in used for frame in capture}, NOT_OUTLINED if only_first else NO_PANEL
        return used, skipped + [Skipped(frame.path, reason) for frame in frames if frame not in of_panels]
    require_one_capture(inputs, frames)
    return [frames], skipped


def _as_outlined(
    frames: Sequence[Frame], products: Sequence[Frame], options: CalibratePanelOptions, feedback: Feedback
) -> tuple[PanelBand, ...]:
    reflectances, drawn_on = _reflectances(options.reflectance, frames), named_band(frames, options.reference or 1)
    box, inside = _outline(frames[drawn_on], options)
    places = _band_transforms(frames, drawn_on, feedback)
    return tuple(_measured(*each, capture_name(frames), box, inside) for each in zip(products, places, reflectances))


def _band_transforms(frames: Sequence[Frame], drawn_on: int, feedback: Feedback) -> list[Transform | None]:
    """Return each band's transform from the band with the outline, since each lens sees the panel elsewhere."""
    is_one_stack = len({frame.path for frame in frames}) == 1
    if is_one_stack:
        return [IDENTITY] * len(frames)
    solution = register_capture(frames, CaptureMethod(stays_smooth=True), feedback, reference_band=str(drawn_on + 1))
    return [band.transform for band in solution.bands]


def _reflectances(text: str | None, frames: Sequence[Frame]) -> list[float]:
    """Return each band's reflectance from a text with one value, a value for each band, or NAME=VALUE pairs.

    Without a text, it is the one in the band's tags.
    """
    if text is None:
        tagged = [panel.reflectance for panel in map(tagged_panel, frames) if panel and panel.reflectance]
        if len(tagged) < len(frames):
            raise InputError(
                "The capture's tags do not give the panel's reflectance. Give --reflectance, from the panel's "
                f"certificate, for: {', '.join(frame.info.name for frame in frames)}."
            )
        return tagged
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
    if options.outline:
        inside = open_mask(options.outline, frame.grid)(whole, 1)
    else:
        inside = np.zeros((whole.height, whole.width), bool)
        inside[(Box(*map(round, options.box or ())) & whole).slices] = True
    if inside.sum() < LEAST_PX:
        raise InputError(f"The panel's outline covers under {LEAST_PX} pixels of {frame.label}. Draw it on that band.")
    box = Box.around(np.argwhere(inside)[:, ::-1])
    return box, inside[box.slices]


def _measured(
    frame: Frame, place: Transform | None, reflectance: float, capture: str, box: Box, inside: np.ndarray
) -> PanelBand:
    """Measure the panel's mean radiance in one band, and return the gain that turns radiance into reflectance."""
    window = place and warp_tile(frame.pixels, place, box, "nearest", 1)
    if not window:
        raise InputError(
            f"The panel was not found in {frame.label}. Take it from further away, so that all lenses see it."
        )
    return measure(frame, capture, window.values[inside & window.valid], int(inside.sum()), reflectance)
