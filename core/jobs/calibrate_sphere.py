"""Calibrate a camera from frames of an integrating sphere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from ..catalogue.calibration_options import CalibrateSphereOptions
from ..data.calibration import Calibration, SphereBand, SphereEvidence, SphereResult
from ..data.quantities import RADIANCE, RADIANCE_UNITS
from ..data.solution import Skipped
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.calibration_file import sphere_figures, write_calibration
from ..io.formats.json_documents import Document, Format, write_document
from ..io.formats.sphere_tables import Exposure, filter_factors, read_sphere_manifest
from ..radiometry.correction_chain import known_unit
from ..radiometry.sphere_calibration import counts, fit_band, is_saturated
from .steps.job_context import job_workspace

REPORT = Format("bandlock-sphere-report")
LEAST_SIDE_PX = 16  # a smaller frame cannot show the lens's fall-off


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CalibrateSphereOptions) -> SphereResult:
    if len(inputs) > 1:
        raise InputError("Give one manifest, a CSV that lists the frames, and not the frames themselves.")
    exposures, skipped, headed_unit = read_sphere_manifest(inputs[0])
    unit = _radiance_unit(headed_unit, options.radiance_unit, inputs[0])
    with job_workspace(output, options, [each.frame for each in exposures], skipped, inputs) as scratch:
        usable, saturation = _screened(exposures, skipped, feedback.between(0, 0.1))
        bands_nm = _usable_wavelengths(exposures, usable, inputs[0], skipped)
        fits = _fit_bands(bands_nm, usable, saturation, options, feedback.between(0.1, 0.9))
        calibration = Calibration(unit, tuple(band for band, _ in fits))
        evidence = tuple(each for _, each in fits)
        result = SphereResult(output, options.report, options.html, calibration, evidence, tuple(skipped))
        write_calibration(scratch[output], output, calibration)
        if result.report:
            content = {
                "job": "calibrate-sphere",
                "unit": calibration.unit,
                "bands": [_entry(*each) for each in fits],
                "skipped": list(map(asdict, skipped)),
            }
            write_document(scratch[result.report], result.report, REPORT, content)
        if result.html:
            from ..reporting.calibration_pages import write_sphere_page  # matplotlib is slow to load

            write_sphere_page(scratch[result.html], result)
        feedback.report(1, "Done")
        return result


def _radiance_unit(headed: str, chosen: str, manifest: Path) -> str:
    """Return the unit in the manifest's header, or else the chosen one. A choice must not contradict the header."""
    unit = known_unit(headed.replace("_", "/")) or chosen
    if unit not in RADIANCE_UNITS or chosen not in (unit, RADIANCE):
        advice = f"not in {chosen}" if unit in RADIANCE_UNITS else f"which is none of {', '.join(RADIANCE_UNITS)}"
        raise InputError(f"{manifest} gives its radiance in {headed}, {advice}.")
    return unit


def _usable_wavelengths(
    exposures: Sequence[Exposure], usable: Sequence[Exposure], manifest: Path, skipped: list[Skipped]
) -> list[float]:
    """Return the wavelengths, in nm, that have a usable lit frame. Each of the others is added to `skipped`."""
    bands_nm = sorted({each.wavelength_nm or 0 for each in usable if each.radiance})
    for nm in sorted({each.wavelength_nm or 0 for each in exposures if each.radiance} - set(bands_nm)):
        skipped.append(Skipped(manifest, f"no frame at {nm:g} nm can be used, so that band is missing", True))
    if not bands_nm:
        first = next((entry for entry in skipped if entry.file != manifest), skipped[0])
        raise InputError(f"No lit frame of {manifest} can be used. {first.file.name}: {first.reason}.")
    return bands_nm


def _fit_bands(
    bands_nm: list[float],
    usable: Sequence[Exposure],
    saturation: float | None,
    options: CalibrateSphereOptions,
    feedback: Feedback,
) -> list[tuple[SphereBand, SphereEvidence]]:
    curve = options.transmittance
    factors = filter_factors(curve, bands_nm, options.bandwidth) if curve else [1.0] * len(bands_nm)
    fits = []
    for nm, factor, part in zip(bands_nm, factors, feedback.shares(len(bands_nm))):
        part.report(0, "Fitting the bands")
        lit, darks = _frames_of(nm, usable)
        fits.append(fit_band(lit, darks, saturation, factor, options.falloff, part))
        for each in (*lit, *darks):
            each.frame.pixels.release()
    return fits


def _screened(
    exposures: Sequence[Exposure], skipped: list[Skipped], feedback: Feedback
) -> tuple[list[Exposure], float | None]:
    """Return the frames that are readable and not saturated, and the count at which the sensor saturates.

    The other frames are added to `skipped`.
    """
    usable, clips, greatest = [], [], 1.0
    for number, each in enumerate(exposures):
        feedback.report(number / len(exposures), "Reading")
        try:
            top = float(counts(each).max())
            greatest = max(greatest, top)
            if each.radiance and is_saturated(each):
                clips.append(top)
                skipped.append(Skipped(each.frame.path, "it is saturated"))
            else:
                usable.append(each)
        except InputError as error:
            skipped.append(Skipped(each.frame.path, str(error), needs_a_look=True))
        each.frame.pixels.release()
    full_scale = 2.0 ** math.ceil(math.log2(greatest + 1)) - 1 if exposures[0].frame.dtype.kind in "ui" else None
    if clips:
        return usable, max(clips)
    # Frames that never reach full scale do not show how many bits the sensor has, so its saturation stays unknown.
    return usable, full_scale if full_scale == greatest else None


def _frames_of(nm: float, usable: Sequence[Exposure]) -> tuple[list[Exposure], list[Exposure]]:
    """Return a band's lit frames and dark frames. Without dark frames of its own, it takes all that have its size."""
    lit = [each for each in usable if each.radiance and each.wavelength_nm == nm]
    box = lit[0].frame.grid.box
    if odd := next((e for e in lit if e.frame.grid.box != box or min(box.width, box.height) < LEAST_SIDE_PX), None):
        raise InputError(f"{odd.frame.label} is too small, or not of the same size as the other frames at {nm:g} nm.")
    darks = [each for each in usable if not each.radiance and each.frame.grid.box == box]
    own = [each for each in darks if each.wavelength_nm in (nm, None)]
    return lit, own or darks


def _entry(band: SphereBand, evidence: SphereEvidence) -> Document:
    return {**sphere_figures(band), "bad_pixels": len(band.bad_pixels), **asdict(evidence)}
