"""Calibrates a job's frames together, so that all of them come out in one unit.

The unit auto is the best that the files allow: reflectance by the panels among them, or else by the light sensor, or
else radiance by the camera's tags, or else the counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..data.calibration import Calibration, PanelBand, PanelLine
from ..data.quantities import COUNTS, KELVIN, RADIANCE, REFLECTANCE, RELATIVE_RADIANCE, RELATIVE_REFLECTANCE
from ..data.solution import Skipped
from ..errors import InputError
from ..io.formats.calibration_file import read_calibration
from ..io.products.captures import group_captures
from ..io.products.file_names import name_key
from ..io.products.gathering import gather_frames
from ..io.products.missions import band_name
from ..io.raster.frames import Frame
from .correction_chain import CorrectionRequest, Corrections, corrections_for
from .light_sensor import irradiances
from .panel_lines import contradicts_sensor, is_same_band
from .panels import PANEL_CAPTURE, asks_for_panels, panel_captures, read_panel, reflective, soundest
from .plausibility import implausible_values
from .sensor_response import camera_response

UNITS_IN_WORDS = {
    "": "uncalibrated counts",
    RADIANCE: f"radiance in {RADIANCE}",
    RELATIVE_RADIANCE: "relative radiance, which has a scale of its own in each band",
    RELATIVE_REFLECTANCE: "relative reflectance, which is reflectance times one unknown factor",
    KELVIN: "temperatures in kelvin",
}
SENSOR_ALONE = "Without a panel, a light sensor's reflectance may be off by a fifth, and differently in each band."


@dataclass(frozen=True)
class Plan:
    """The corrections of each frame, and what the user should know about them."""

    chains: list[Corrections]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # these need a look


@dataclass(frozen=True)
class CalibratedFrames:
    """Frames with their products. Matching uses a frame's counts, and rendering its product."""

    frames: list[Frame]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def with_products(
    frames: Sequence[Frame], calibration: Path | None = None, units: str = "auto", skipped: Sequence[Skipped] = ()
) -> CalibratedFrames:
    """Attach a calibrated product to each frame that needs one.

    Stored values with a scale are kept as they are, unless others are calibrated or one band has several scales.
    """
    planned = plan(frames, CorrectionRequest(calibration, units, prefers_reflectance=True), skipped)
    chains = planned.chains
    is_physical = units not in ("auto", COUNTS) or any(chain.steps for chain in chains) or _has_mixed_scales(frames)
    products = {c.frame: c.corrected() for c in chains if c.steps or (is_physical and c.frame.info.is_scaled)}
    return CalibratedFrames(
        [replace(frame, corrected=products[frame]) if frame in products else frame for frame in frames],
        planned.notes,
        (*planned.warnings, *implausible_values(products.values())),
    )


def plan(frames: Sequence[Frame], request: CorrectionRequest, skipped: Sequence[Skipped] = ()) -> Plan:
    """Plan the corrections of all frames. `skipped` lists the panel captures that were set aside."""
    solar = request.solar_irradiances or (None,) * len(frames)
    if len(solar) != len(frames):
        raise InputError(f"There are {len(frames)} bands, and {len(solar)} solar irradiances. Give one for each.")
    if request.units == COUNTS and request.calibration:
        raise InputError("The unit counts keeps the raw values, and a calibration changes them. Leave out one of them.")
    is_automatic = request.prefers_reflectance and request.units == "auto" and not request.calibration
    if is_automatic and (cause := _why_not_calibrated(frames)):
        return replace(plan(frames, replace(request, units=COUNTS)), warnings=(cause,))
    # A colour picture beside a camera's raw bands is not calibrated by their panel or their light sensor.
    is_unasked = not request.calibration and request.units == "auto"
    served = {frame for frame in frames if frame.alone or not is_unasked}
    calibration, notes, warnings = _calibration([frame for frame in frames if frame in served], request, skipped)
    lights = irradiances(reflective(frames))

    def chains_for(wanted: CorrectionRequest, by: Calibration | None) -> list[Corrections]:
        return [
            corrections_for(f, wanted, by, each, lights.get(f)) if f in served else corrections_for(f, request)
            for f, each in zip(frames, solar)
        ]

    chains = without_sensor = chains_for(request, calibration)
    lit = [chain for chain in chains if chain.frame in served and chain.frame.info.role.is_reflective]
    panels = [line for line in calibration.lines if isinstance(line, PanelLine)] if calibration else []
    if calibration and lights and any(panel.irradiance for panel in panels):
        alone = replace(calibration, lines=tuple(replace(panel, irradiance=None) for panel in panels))
        without_sensor = chains_for(request, alone)
    elif (
        is_automatic
        and not calibration
        and lit
        and all(c.steps and c.frame.info.capture_id and c.can_use_light_sensor for c in lit)
    ):
        chains = chains_for(replace(request, units=REFLECTANCE), None)
    if chains is not without_sensor and _faults(chains) and not _faults(without_sensor):
        chains = without_sensor
        warnings.append(
            "The light sensor gives a reflectance that cannot be true, and was not used. "
            "It was probably shaded or covered."
        )
    return Plan(chains, (*_units_in_words(chains), *notes), tuple(warnings))


def _faults(chains: Sequence[Corrections]) -> tuple[str, ...]:
    return implausible_values(chain.corrected() for chain in chains if chain.unit == REFLECTANCE)


def _why_not_calibrated(frames: Sequence[Frame]) -> str | None:
    """Say why the raw bands of a multispectral camera must all stay counts, which is if any lacks a tag."""
    raw, causes = [frame for frame in reflective(frames) if frame.alone], dict[Frame, str]()
    calibrated = []
    for frame in raw:
        try:
            calibrated.append(bool(camera_response(frame)))
        except InputError as error:
            calibrated.append(False)
            causes[frame] = str(error)
    if all(calibrated) or not (any(calibrated) or causes):
        return None
    odd = raw[calibrated.index(False)]
    return f"No band was calibrated. {causes.get(odd, f'{odd.label} lacks the tags that the others have.')}"


def _calibration(
    frames: Sequence[Frame], request: CorrectionRequest, skipped: Sequence[Skipped]
) -> tuple[Calibration | None, list[str], list[str]]:
    """Return the user's calibration, or else that of the panels among the inputs, with notes and warnings."""
    is_asked_for = asks_for_panels(request.calibration)
    if request.calibration and not is_asked_for:
        saved = read_calibration(request.calibration)
        return saved, [], [*_about_shade(saved), *_about_camera(saved, frames)]
    if not (is_asked_for or (request.prefers_reflectance and request.units in ("auto", REFLECTANCE))):
        return None, [], []
    files = [entry.file for entry in skipped if entry.reason == PANEL_CAPTURE]
    captures = (
        group_captures(gather_frames(files)[0], by_time=False)
        if files
        else panel_captures(frames, only_tagged=not is_asked_for)
    )
    bands, basis, faults = _measured(captures, request.skip)
    calibration = Calibration(REFLECTANCE, lines=tuple(band.line for band in bands), basis=basis, step="panel")
    lacking = next((f for f in reflective(frames) if not any(is_same_band(f.info, b.line) for b in bands)), None)
    if lacking and bands:
        faults.insert(0, f"No usable capture of the panel has the band {lacking.info.name} of {lacking.label}.")
    if lacking and is_asked_for:
        raise InputError(
            faults[0]
            if faults
            else "The calibration auto needs a capture of the reflectance panel among the inputs, and none was found. "
            "Add one, or outline the panel for calibrate-panel and give the file that this saves."
        )
    notes = [f"A panel capture was not used. {fault}" for fault in faults]
    if lacking or not bands:
        return None, [*notes, *[SENSOR_ALONE] * bool(notes)], []
    doubts = [f"The panel in {band.line.capture}, {band.line.name}: {band.doubt}" for band in bands if band.doubt]
    return calibration, notes, [*doubts, *_about_shade(calibration), *_about_camera(calibration, frames)]


def _measured(captures: Sequence[Sequence[Frame]], skip: str | None) -> tuple[list[PanelBand], str, list[str]]:
    """Measure the usable panel captures. Return their bands, the unit of their radiance, and what ails the others."""
    bands, basis, faults = list[PanelBand](), "", []
    for capture in filter(None, map(reflective, captures)):
        try:
            radiances = [
                corrections_for(f, CorrectionRequest(units="radiance", skip=skip)).corrected() for f in capture
            ]
            bands += read_panel(capture, radiances)
            basis = radiances[0].info.unit
        except InputError as error:
            faults.append(str(error))
    return soundest(bands), basis, faults


def _about_shade(calibration: Calibration) -> list[str]:
    panels = [line for line in calibration.lines if isinstance(line, PanelLine) and calibration.basis == RADIANCE]
    return list({panel.capture: text for panel in panels if (text := contradicts_sensor(panel))}.values())


def _about_camera(calibration: Calibration, frames: Sequence[Frame]) -> list[str]:
    cameras = {line.camera for line in calibration.lines if isinstance(line, PanelLine)} - {""}
    other = next((f for f in reflective(frames) if cameras and f.info.serial_number not in (*cameras, "")), None)
    return [f"The panel was taken by another camera than {other.label}. Use a capture by the same."] if other else []


def _units_in_words(chains: Sequence[Corrections]) -> list[str]:
    """Say what the values are and what they rest on, if any band is a camera's own."""
    infos = [chain.frame.info for chain in chains]
    are_raw = any(not info.unit and (info.exposure_s or info.planck or info.hides_temperatures) for info in infos)
    if not (are_raw or any(chain.source for chain in chains)):
        return []
    names: dict[str, dict[str, None]] = {}
    for chain in (chain for chain in chains if chain.frame.info.role.is_measurement):
        text = UNITS_IN_WORDS.get(chain.unit, chain.unit) + (f", by {chain.source}" if chain.source else "")
        text = "those of a display picture, and not temperatures" if chain.frame.info.hides_temperatures else text
        names.setdefault(text, {})[band_name(chain.frame)] = None
    subjects = [f"The values of {', '.join(own)}" if len(names) > 1 else "The values" for own in names.values()]
    return [f"{subject} are {text}." for subject, text in zip(subjects, names)]


def _has_mixed_scales(frames: Sequence[Frame]) -> bool:
    scalings = {(name_key(band_name(frame)), frame.info.scale, frame.info.offset) for frame in frames}
    return len(scalings) > len({name for name, _, _ in scalings})
