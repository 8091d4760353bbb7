"""Turn counts into radiance or reflectance."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.calibration_options import CorrectOptions
from ..data.band_roles import Role
from ..data.calibration import CorrectedBand, CorrectResult
from ..data.quantities import STEPS, UNALIGNED
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.json_documents import Format, figures_of, write_document
from ..io.formats.manifest import with_options
from ..io.raster.frames import Frame, open_frames
from ..io.raster.heights import doubt_about_unit
from ..radiometry.calibrated_frames import plan
from ..radiometry.correction_chain import CorrectionRequest, Corrections, lens_for
from ..radiometry.illumination import GivenSun
from ..radiometry.panels import asks_for_panels
from ..radiometry.plausibility import implausible_values
from ..rendering.stack_renderer import render_stack
from .steps.common_grid import are_raw_lenses, common_grid
from .steps.job_context import job_workspace, render_parameters
from .steps.stack_outputs import capture_frames

REPORT = Format("bandlock-correction")
NOT_ALIGNED = (
    "These bands come from separate lenses, so this stack is not aligned. The job align does both: give it the raw "
    "bands, with any calibration."
)


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CorrectOptions) -> CorrectResult:
    frames, skipped = capture_frames(inputs, options.manifest, sets_panels_aside=asks_for_panels(options.calibration))
    frames = with_options(
        frames,
        wavelengths_nm=options.wavelength,
        exposures_s=options.exposure,
        gains=options.gain,
        time_text=options.time,
    )
    grid, places = common_grid(frames)
    with job_workspace(output, options, frames, skipped) as scratch:
        feedback.report(0, "Planning the corrections")
        planned = plan(frames, _request(options), skipped)
        chains = planned.chains
        lenses = [None if f.info.role == Role.MISSING else lens_for(f, options.lens, options.skip) for f in frames]
        notes = (*dict.fromkeys(note for chain in chains for note in chain.notes), *planned.notes)
        if not any(chain.steps or chain.frame.info.is_scaled for chain in chains) and not any(lenses):
            notes = (*notes, _why_nothing(chains[0], options))
        products = [
            chain.corrected().after("lens") if lens else chain.corrected() for chain, lens in zip(chains, lenses)
        ]
        bands = tuple(_describe(product, chain, feedback.between(0, 0)) for product, chain in zip(products, chains))
        _require_data(products, feedback)
        warnings = (*planned.warnings, *implausible_values(products))
        if options.dem and (doubt := doubt_about_unit(open_frames(options.dem)[0])):
            warnings = (*warnings, doubt)
        if are_raw_lenses(frames):
            products, notes = [product.after(UNALIGNED) for product in products], (*notes, NOT_ALIGNED)
        placed = [
            (product, place.then(lens) if lens else place) for product, place, lens in zip(products, places, lenses)
        ]
        camera = next(product for product in products if product.grid == grid and product.info.role != Role.MISSING)
        parameters = render_parameters(options.rendering)
        render_stack(scratch[output], placed, grid, grid.box, camera=camera, parameters=parameters, feedback=feedback)
        result = CorrectResult(output, options.report, grid, bands, notes, tuple(skipped), warnings)
        if result.report:
            write_document(scratch[result.report], result.report, REPORT, figures_of("correct", result))
        feedback.report(1, "Done")
        return result


def _require_data(products: Sequence[Frame], feedback: Feedback) -> None:
    measured = [product for product in products if product.info.role.is_measurement] or products
    if not any(product.pixels.has_data(feedback) for product in measured):
        raise InputError(f"{measured[0].label} has no pixel that is valid and not saturated, so nothing was written.")


def _describe(product: Frame, chain: Corrections, feedback: Feedback) -> CorrectedBand:
    info, saturated = product.info, _saturated_pixels(chain, feedback)
    return CorrectedBand(info.name, info.wavelength_nm, info.unit, info.steps, saturated, chain.figures)


def _request(options: CorrectOptions) -> CorrectionRequest:
    return CorrectionRequest(
        calibration=options.calibration,
        units=options.units,
        input_unit=options.input_unit,
        divide_by_sun=options.sun,
        given_sun=GivenSun(options.sun_elevation, options.sun_azimuth, options.place),
        solar_irradiances=options.solar_irradiance,
        dem=options.dem,
        terrain_method=options.terrain,
        field_of_view_deg=options.field_of_view,
        skip=options.skip,
        keep_saturated=options.keep_saturated,
    )


def _why_nothing(chain: Corrections, options: CorrectOptions) -> str:
    """Return the note that says why no correction was needed, or raise an InputError if none is known.

    A file that is corrected already passes through unchanged, so that one Processing model can take raw and
    corrected files alike.
    """
    frame = chain.frame
    if chain.notes or set(frame.info.steps) & set(STEPS) or options.units != "auto":
        return f"Nothing was left to do: {frame.label} is in {chain.unit or 'counts'}, and was written unchanged."
    raise InputError(
        f"Nothing says how to correct {frame.label}: it lacks a drone camera's tags, such as "
        "MicaSense:RadiometricCalibration, and a satellite product's metadata file. "
        "Give --calibration, --lens, --sun or --dem."
    )


def _saturated_pixels(chain: Corrections, feedback: Feedback) -> int:
    if chain.saturation is None:
        return 0
    windows = chain.frame.pixels.scan(chain.frame.grid.box, feedback)
    return sum(int((window.valid & (window.values >= chain.saturation)).sum()) for window in windows)
