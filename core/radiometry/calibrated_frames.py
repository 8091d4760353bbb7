"""Gives a job's frames the corrections that the user asks for, by a calibration file or by the flight's own panels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..data.calibration import Calibration
from ..data.quantities import REFLECTANCE
from ..data.solution import Skipped
from ..errors import InputError
from ..io.formats.calibration_file import read_calibration
from ..io.products.captures import group_captures
from ..io.products.file_names import name_key
from ..io.products.gathering import gather_frames
from ..io.products.missions import band_name
from ..io.raster.frames import Frame
from .correction_chain import CorrectionRequest, Corrections, corrections_for
from .panels import PANEL_CAPTURE, PanelReading, asks_for_panels, line_between, panel_captures, read_panel, reflective
from .plausibility import implausible_values


@dataclass(frozen=True)
class CalibratedFrames:
    """Frames with their products. Matching uses a frame's counts, and rendering its product."""

    frames: list[Frame]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # these need a look


def plan(
    frames: Sequence[Frame], request: CorrectionRequest, skipped: Sequence[Skipped] = (), *, always: bool = False
) -> list[Corrections]:
    """Return each frame's corrections. With `always`, a camera's tags are applied even if no unit is asked for.

    `skipped` lists the panel captures that were set aside.
    """
    irradiances = request.solar_irradiances or (None,) * len(frames)
    if len(irradiances) != len(frames):
        raise InputError(f"There are {len(frames)} bands, and {len(irradiances)} solar irradiances. Give one for each.")
    if asks_for_panels(request.calibration):
        readings, basis, passed_over = _panel_readings(frames, skipped, request)
        chains = [_by_panels(frame, request, readings, basis) for frame in frames]
        chains[0].notes += passed_over
        return chains
    calibration = read_calibration(request.calibration) if request.calibration else None
    return [corrections_for(f, request, calibration, each, always=always) for f, each in zip(frames, irradiances)]


def with_products(
    frames: Sequence[Frame], calibration: Path | None, units: str, skipped: Sequence[Skipped] = ()
) -> CalibratedFrames:
    """Attach a calibrated product to each frame that needs one.

    Stored values with a scale are kept as they are, unless others are calibrated or one band has several scales.
    """
    chains = plan(frames, CorrectionRequest(calibration, units), skipped)
    is_physical = units != "auto" or any(chain.steps for chain in chains) or _has_mixed_scales(frames)
    products = {c.frame: c.corrected() for c in chains if c.steps or (is_physical and c.frame.info.is_scaled)}
    notes = tuple(dict.fromkeys(note for chain in chains for note in chain.notes))
    return CalibratedFrames(
        [replace(frame, corrected=products[frame]) if frame in products else frame for frame in frames],
        notes if asks_for_panels(calibration) else (),
        warnings_about(chains, list(products.values())),
    )


def warnings_about(chains: Sequence[Corrections], products: Sequence[Frame]) -> tuple[str, ...]:
    return (*dict.fromkeys(warning for chain in chains for warning in chain.warnings), *implausible_values(products))


def _has_mixed_scales(frames: Sequence[Frame]) -> bool:
    scalings = {(name_key(band_name(frame)), frame.info.scale, frame.info.offset) for frame in frames}
    return len(scalings) > len({name for name, _, _ in scalings})


def _panel_readings(
    frames: Sequence[Frame], skipped: Sequence[Skipped], request: CorrectionRequest
) -> tuple[list[PanelReading], str, list[str]]:
    """Measure the usable panel captures. Return the readings, the unit of their radiance, and notes on the others."""
    files = [entry.file for entry in skipped if entry.reason == PANEL_CAPTURE]
    captures = group_captures(gather_frames(files)[0], by_time=False) if files else panel_captures(frames)
    if not captures:
        raise InputError(
            "The calibration auto needs a capture of the reflectance panel among the inputs, and none was found. "
            "Add one, or outline the panel for calibrate-panel and give the file that this saves."
        )
    readings, basis, faults = list[PanelReading](), "", []
    to_radiance = CorrectionRequest(units="radiance", skip=request.skip)
    for capture in map(reflective, captures):
        try:
            radiances = [corrections_for(frame, to_radiance).corrected() for frame in capture]
            readings += read_panel(capture, radiances)
            basis = radiances[0].info.unit
        except InputError as error:
            faults.append(str(error))
    if not readings:
        raise InputError(faults[0])
    return readings, basis, [f"A panel capture was not used. {fault}" for fault in faults]


def _by_panels(frame: Frame, request: CorrectionRequest, readings: Sequence[PanelReading], basis: str) -> Corrections:
    if not frame.info.role.is_reflective:
        return corrections_for(frame, request)
    line, used = line_between(readings, frame)
    chain = corrections_for(frame, request, Calibration(REFLECTANCE, lines=(line,), basis=basis, step="panel"))
    chain.notes.append(f"Calibrated by the panel in {' and '.join(reading.capture for reading in used)}.")
    chain.warnings += [f"The panel in {r.capture}, {line.name}: {r.band.doubt}" for r in used if r.band.doubt]
    chain.figures["panel_gain"] = line.gain
    return chain
