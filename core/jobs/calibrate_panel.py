"""Calibrate a flight from its capture of a reflectance panel. The equation is in `radiometry/panels.py`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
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
from ..io.products.captures import require_one_capture
from ..io.products.gathering import gather_frames
from ..io.raster.camera_tags import tagged_panel
from ..io.raster.frames import Frame
from ..io.raster.masks import open_mask
from ..radiometry.correction_chain import CorrectionRequest, corrections_for
from ..radiometry.panels import find_panels, measure, measure_within, panel_captures, reflective
from ..registration.capture import CaptureMethod, register_capture
from ..registration.reference_band import named_band
from ..rendering.warping import warp_tile
from .steps.job_context import job_workspace

REPORT = Format("bandlock-panel-report")
OTHER_CAPTURE = "not of the first capture that shows a panel"
LEAST_PX = 25  # inside the outline; the mean of fewer pixels is too noisy


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CalibratePanelOptions) -> PanelResult:
    if options.box and options.outline:
        raise InputError("Say where the panel is with either a box or an outline, and not with both.")
    every, skipped = _panel_frames(inputs, options.manifest)
    frames = reflective(every)
    if not frames:
        raise InputError(f"{every[0].label} does not hold reflected light, so a panel cannot calibrate it.")
    products = [corrections_for(frame, CorrectionRequest(units="radiance")).corrected() for frame in frames]
    with job_workspace(
        output,
        options,
        [*every, *products],
        skipped,
        [entry.file for entry in skipped if entry.reason == OTHER_CAPTURE],
    ) as scratch:
        if options.box or options.outline:
            bands = _as_outlined(frames, products, options, feedback)
        else:
            bands = _as_found(frames, products, options)
        lines = tuple(band.line for band in bands)
        calibration = Calibration(REFLECTANCE, lines=lines, basis=products[0].info.unit, step="panel")
        write_calibration(scratch[output], output, calibration)
        if report := options.report:
            write_document(
                scratch[report], report, REPORT, {"job": "calibrate-panel", "bands": list(map(asdict, bands))}
            )
        feedback.report(1, "Done")
        return PanelResult(output, report, bands, tuple(skipped))


def _panel_frames(inputs: Sequence[Path], manifest: Path | None) -> tuple[list[Frame], list[Skipped]]:
    """Open the bands of one capture. Among a whole flight's frames, that is the first capture that shows a panel."""
    frames, skipped = gather_frames(inputs)
    frames = with_manifest(frames, manifest)
    if len({frame.info.capture_id for frame in frames}) > 1 and (panels := panel_captures(frames)):
        return panels[0], skipped + [Skipped(f.path, OTHER_CAPTURE) for f in frames if f not in panels[0]]
    require_one_capture(inputs, frames)
    return frames, skipped


def _as_found(
    frames: Sequence[Frame], products: Sequence[Frame], options: CalibratePanelOptions
) -> tuple[PanelBand, ...]:
    panels = []
    for frame, panel in zip(frames, find_panels(frames)):
        if panel is None:
            raise InputError(
                f"No panel was found in {frame.label}: its tags outline none, and it shows no even square beside a QR "
                "code. If it does show a panel, say where with a box or an outline."
            )
        panels.append(panel)
    return tuple(
        replace(measure_within(product, panel.corners, known), corners=tuple(map(tuple, panel.corners.tolist())))
        for product, panel, known in zip(products, panels, _reflectances(options.reflectance, frames))
    )


def _as_outlined(
    frames: Sequence[Frame], products: Sequence[Frame], options: CalibratePanelOptions, feedback: Feedback
) -> tuple[PanelBand, ...]:
    reflectances, drawn_on = _reflectances(options.reflectance, frames), named_band(frames, options.reference or 1)
    box, inside = _outline(frames[drawn_on], options)
    places = _band_transforms(frames, drawn_on, feedback)
    return tuple(_measured(*each, box, inside) for each in zip(products, places, reflectances))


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


def _measured(frame: Frame, place: Transform | None, reflectance: float, box: Box, inside: np.ndarray) -> PanelBand:
    """Measure the panel's mean radiance in one band, and return the gain that turns radiance into reflectance."""
    window = place and warp_tile(frame.pixels, place, box, "nearest", 1)
    if not window:
        raise InputError(
            f"The panel was not found in {frame.label}. Take it from further away, so that all lenses see it."
        )
    return measure(frame, window.values[inside & window.valid], int(inside.sum()), reflectance)
