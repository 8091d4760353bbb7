"""Compare an image with field spectra, and fit an empirical line to each band.

The empirical line is field = gain * image + offset, by least squares (Smith and Milton, 1999).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..catalogue.calibration_options import ValidateOptions
from ..data.calibration import Calibration, LineBand, ValidatedBand, ValidateResult
from ..data.quantities import REFLECTANCE
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.formats.calibration_file import write_calibration
from ..io.formats.field_spectra import Spectrum, read_spectra
from ..io.formats.json_documents import Format, figures_of, write_document
from ..io.formats.manifest import with_manifest, with_options
from ..io.products.captures import require_one_capture
from ..io.products.gathering import gather_frames
from ..io.raster.frames import Frame
from ..radiometry.correction_chain import known_unit
from ..radiometry.sun import band_mean
from ..reporting.calibration_pages import write_validation_page
from .steps.job_context import job_workspace

REPORT = Format("bandlock-validation")
WIDTH_NM = 10.0  # of a band that does not give its own
BRIGHTEST_REFLECTANCE = 1.5  # field values above this are taken to be in some other unit
# A larger ratio between image and field means different units. Haze makes dark water only several times brighter.
OTHER_UNITS = 20.0
# Below the first a line is of no use. Above the second it is, even if one far point defeats cross-validation.
LEAST_R_SQUARED, SURE_R_SQUARED = 0.25, 0.9


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: ValidateOptions) -> ValidateResult:
    frames, skipped = gather_frames(inputs)
    frames = with_options(with_manifest(frames, options.manifest), wavelengths_nm=options.wavelength)
    frames = [frame for frame in frames if frame.info.role.is_measurement] or frames
    require_one_capture(inputs, frames)
    _require_comparable(frames, inputs, options)
    spectra = read_spectra(options.spectra, frames[0].grid)
    with job_workspace(output, options, frames, skipped, [each.file for each in spectra if each.file]) as scratch:
        feedback.report(0, "Reading the points")
        bands = tuple(_validated(frame, spectra, options, feedback) for frame in frames)
        if not any(band.points for band in bands):
            raise InputError(
                f"No point of {options.spectra} lies on the image with a value at its wavelengths. "
                "x and y must be in the image's CRS; or give lon and lat, or col and row."
            )
        notes, unexplained = _notes(bands, spectra, options), [band.name for band in bands if _explains_nothing(band)]
        if unexplained:
            notes.append(
                f"The image does not explain the spectra in {', '.join(unexplained)}"
                f"{', so no correction was saved' if options.save_correction else ''}. Check the points' positions."
            )
        if unexplained and options.save_correction:
            scratch.withdraw(options.save_correction)
        files, unit = (
            (output, options.report, None if unexplained else options.save_correction),
            known_unit(frames[0].info.unit),
        )
        result = ValidateResult(*files, unit, tuple(each.name for each in spectra), bands, tuple(notes), tuple(skipped))
        write_validation_page(scratch[output], result)
        if result.correction:
            write_calibration(scratch[result.correction], result.correction, _correction(result, frames[0]))
        if result.report:
            write_document(scratch[result.report], result.report, REPORT, figures_of("validate", result))
        feedback.report(1, "Done")
        return result


def _require_comparable(frames: Sequence[Frame], inputs: Sequence[Path], options: ValidateOptions) -> None:
    if odd := next((frame for frame in frames if frame.grid != frames[0].grid), None):
        raise InputError(f"{odd.label} is not on the grid of {frames[0].label}. Align the bands first.")
    if not any(frame.info.wavelength_nm for frame in frames):
        raise InputError(
            f"{inputs[0]} does not give its bands' wavelengths. Give --wavelength, with one for each band."
        )
    if options.save_correction and "line" in frames[0].info.steps:
        raise InputError(
            f"{frames[0].label} has been through a line already, and cannot take a second. "
            "Save the correction from the image as it was before."
        )


def _notes(bands: Sequence[ValidatedBand], spectra: Sequence[Spectrum], options: ValidateOptions) -> list[str]:
    seen = np.isfinite([band.image for band in bands]).any(0)
    notes = [f"{each.name} lies off the image, or on nodata." for each, is_seen in zip(spectra, seen) if not is_seen]
    notes += [f"No spectrum covers {band.name}." for band in bands if not band.points]
    if not options.save_correction and any(map(_is_in_other_units, bands)):
        notes.append("The image and the spectra seem to be in different units. Calibrate it, or save a correction.")
    return notes


def _validated(
    frame: Frame, spectra: Sequence[Spectrum], options: ValidateOptions, feedback: Feedback
) -> ValidatedBand:
    """Compare one band with the spectra, and fit its empirical line.

    The line's RMSE is by leave-one-out cross-validation: each residual is divided by 1 - h, where h is the point's
    leverage.
    """
    info, width_nm = frame.info, options.bandwidth or frame.info.bandwidth_nm or WIDTH_NM
    feedback.check()
    image = np.array([_value_at(frame, each.xy, options.window) for each in spectra])
    field = np.array(
        [band_mean(each.wavelengths_nm, each.values, info.wavelength_nm or 0, width_nm) for each in spectra]
    )
    x, y = (each[np.isfinite(image + field)] for each in (image, field))
    errors, line, r_squared, line_rmse = x - y, None, None, None
    if len(x) > 1 and x.std() > 0 and y.std() > 0:
        line = LineBand(info.name, info.wavelength_nm, *np.polyfit(x, y, 1).tolist())
        leverage = (1 + ((x - x.mean()) / x.std()) ** 2) / len(x)
        if leverage.max() < 1 - 1e-9:  # two points always lie on their line
            r_squared = float(np.corrcoef(x, y)[0, 1] ** 2)
            line_rmse = math.sqrt(np.mean(((line.gain * x + line.offset - y) / (1 - leverage)) ** 2))
    rmse, bias = (math.sqrt(np.mean(errors**2)), float(errors.mean())) if len(x) else (None, None)
    deviation = float(errors.std(ddof=1)) if len(x) > 1 else None
    return ValidatedBand(
        info.name, info.wavelength_nm, len(x), r_squared, rmse, bias, deviation, line, line_rmse, image, field
    )


def _explains_nothing(band: ValidatedBand) -> bool:
    """Return whether the line falls, or predicts held-out points no better than their mean does."""
    if band.line is None:
        return False
    field = band.field[np.isfinite(band.image + band.field)]
    mean_rmse = field.std() * len(field) / (len(field) - 1)  # also by leave-one-out
    is_no_better = band.line_rmse is not None and band.line_rmse >= mean_rmse and (band.r_squared or 0) < SURE_R_SQUARED
    return band.line.gain <= 0 or is_no_better or (band.r_squared is not None and band.r_squared < LEAST_R_SQUARED)


def _is_in_other_units(band: ValidatedBand) -> bool:
    return bool(band.points) and not 1 / OTHER_UNITS < np.nanmedian(band.image / (band.field + 1e-30)) < OTHER_UNITS


def _value_at(frame: Frame, xy: np.ndarray, side: int) -> float:
    """Return the mean of a square of `side` pixels around a position, in the band's unit, or NaN without data."""
    if not frame.grid.box.holds(xy):
        return math.nan
    window = frame.pixels.read(Box.around(xy + np.array([[-1], [1]]) * (side - 1) / 2) & frame.grid.box)
    values = window.values[window.valid]
    return float(values.mean(dtype=float)) * frame.info.scale + frame.info.offset if len(values) else math.nan


def _correction(result: ValidateResult, frame: Frame) -> Calibration:
    """Return the empirical lines as a calibration. Its unit is the image's if every gain is near 1."""
    lines = tuple(band.line for band in result.bands if band.line)
    if not lines:
        raise InputError("An empirical line needs two or more points that differ in brightness. Add some.")
    is_reflectance = np.nanmax([band.field for band in result.bands if band.line]) <= BRIGHTEST_REFLECTANCE
    is_alike = all(0.5 < line.gain < 2 for line in lines)
    field_unit = REFLECTANCE if is_reflectance else "field units"
    unit = result.unit if result.unit and is_alike else field_unit
    return Calibration(unit, lines=lines, basis=result.unit, after_panel="panel" in frame.info.steps)
