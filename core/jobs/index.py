"""Compute spectral indices."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..catalogue.index_options import IndexOptions
from ..data.band_roles import Role
from ..data.index_result import IndexBand, IndexInput, IndexResult
from ..data.quantities import ALIGNMENT, REFLECTANCE, RELATIVE_RADIANCE, RELATIVE_REFLECTANCE, UNALIGNED
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.json_documents import Format, figures_of, write_document
from ..io.raster.frames import Frame, open_frames
from ..io.raster.masks import cloud_mask
from ..quality.spot_check import WINDOW_PX, WINDOWS, typical_offset_px
from ..radiometry.calibrated_frames import with_products
from ..radiometry.correction_chain import known_unit
from ..radiometry.plausibility import BRIGHTEST_MEDIAN, implausible_values
from ..radiometry.spectral_indices import (
    COLOURS_NM,
    INDICES,
    SpectralIndex,
    band_key,
    band_of_colour,
    colour_named,
    is_of_colour,
    named_indices,
)
from ..registration.reference_band import named_band
from ..rendering.index_renderer import PhysicalBand, render_indices
from .steps.common_grid import are_raw_lenses, common_grid
from .steps.job_context import job_workspace
from .steps.stack_outputs import capture_frames

REPORT = Format("bandlock-index")
LARGEST_OFFSET_PX = 1.0  # in the coarser band's pixels


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: IndexOptions) -> IndexResult:
    indices = named_indices(options.index)
    frames, skipped = capture_frames(inputs, options.manifest)
    stored = _chosen_bands(frames, indices, options)
    calibrated = with_products(list(dict.fromkeys(stored.values())), skipped=skipped)
    products = dict(zip(dict.fromkeys(stored.values()), calibrated.frames))
    chosen = {name: products[frame].product for name, frame in stored.items()}
    _require_one_exposure(chosen, indices)
    grid, transforms = common_grid(list(chosen.values()))
    bands = {colour: PhysicalBand(frame, each, grid.box) for (colour, frame), each in zip(chosen.items(), transforms)}
    cloud = None if options.keep_cloud else cloud_mask(frames, grid)
    with job_workspace(output, options, [*frames, *calibrated.frames], skipped) as scratch:
        feedback.report(0, "Checking the bands")
        warnings = (*_about_colours(chosen), *_about_values(chosen, indices), *_about_alignment(stored, bands, indices))
        warnings = tuple(dict.fromkeys((*calibrated.warnings, *warnings)))
        notes = (*calibrated.notes, *["What the product's mask marks as cloud or shadow is nodata."] * bool(cloud))
        described = tuple(
            IndexBand(i.name, tuple(_input(colour, chosen[colour]) for colour in i.bands)) for i in indices
        )
        render_indices(scratch[output], list(zip(indices, described)), bands, grid, cloud, feedback)
        described = tuple(
            band if index in INDICES else replace(band, limits=_limits(scratch[output], number))
            for number, (index, band) in enumerate(zip(indices, described), 1)
        )
        result = IndexResult(output, options.report, grid, described, notes, warnings, tuple(skipped))
        if result.report:
            write_document(scratch[result.report], result.report, REPORT, figures_of("index", result))
        feedback.report(1, "Done")
        return result


def _limits(path: Path, band: int) -> tuple[float, float] | None:
    if not (frame := next((frame for frame in open_frames(path) if frame.band == band), None)):
        return None
    windows = [frame.pixels.read(box) for box in frame.grid.box.spread(WINDOW_PX, WINDOWS)]
    values = np.concatenate([window.values[window.valid] for window in windows])
    frame.release()
    low, high = np.percentile(values, [2, 98]).tolist() if values.size else (0, 0)
    return (low, high) if low < high else None


def _input(colour: str, frame: Frame) -> IndexInput:
    return IndexInput(colour, frame.info.name, frame.info.wavelength_nm, frame.path, frame.band)


def _chosen_bands(frames: Sequence[Frame], indices: Sequence[SpectralIndex], options: IndexOptions) -> dict[str, Frame]:
    """Return the band for each colour that is needed: the user's choice, or else the one of that wavelength."""
    given: dict[str, Frame] = {}
    if options.order and not any(frame.info.colour_nm for frame in frames):
        given = dict(zip(map(colour_named, options.order.split(",")), frames))
    for pair in filter(str.strip, (options.bands or "").split(",")):
        colour, _, band = pair.partition("=")
        if not band.strip():
            raise InputError(f"'{pair}' names no band. Write the bands as in: red=3,nir=4")
        given[band_key(colour)] = frames[named_band(frames, band.strip())]
    needed = dict.fromkeys(name for index in indices for name in index.bands)
    if unknown := [name for name in given if name not in COLOURS_NM and name not in needed]:
        raise InputError(f"'{unknown[0]}' is no band of an index. Those are: {', '.join(COLOURS_NM).lower()}.")
    chosen = {}
    for index in indices:
        for name in index.bands:
            frame = chosen[name] = _band_for(name, given, frames, index)
            if not frame.pixels.has_data(Feedback()):
                raise InputError(f"{index.name} needs the band {name}, and {frame.label} has no data.")
        colours = [name for name in dict.fromkeys(index.bands) if name in COLOURS_NM]
        if len({chosen[colour] for colour in colours}) < len(colours):
            raise InputError(f"{index.name} needs different bands for {' and '.join(colours)}. Check --bands.")
    return chosen


def _band_for(name: str, given: dict[str, Frame], frames: Sequence[Frame], index: SpectralIndex) -> Frame:
    """A formula may also use a band's own name, or its wavelength as in nm550."""
    frame = given.get(name)
    if not frame and name in COLOURS_NM:
        frame = band_of_colour(frames, name)
    elif not frame:
        with suppress(InputError):
            frame = frames[named_band(frames, re.sub(r"^nm(\d+)$", r"\1nm", name))]
    if frame is None or frame.info.role == Role.MISSING:
        limits = ", from {} to {} nm".format(*COLOURS_NM[name][::2]) if name in COLOURS_NM else ""
        names = ", ".join(_with_wavelength(f) for f in frames if f.info.role != Role.MISSING)
        raise InputError(
            f"{index.name} needs the band {name}{limits}, and the bands are: {names}. If it is one of them, give its "
            f"number as in --bands {name.lower().replace(' ', '')}={len(frames)}."
        )
    return frame


def _with_wavelength(frame: Frame) -> str:
    name, wavelength_nm = frame.info.name, frame.info.wavelength_nm
    return f"{name} ({wavelength_nm:g} nm)" if wavelength_nm and not name.endswith("nm") else name


def _require_one_exposure(chosen: dict[str, Frame], indices: Sequence[SpectralIndex]) -> None:
    """Refuse counts of unlike exposure, whose black level is not known. Their ratio would say nothing of the ground."""
    for index in indices:
        first, *others = (chosen[name].info for name in index.bands)
        for other in others:
            if (
                first.role == other.role == Role.SPECTRAL
                and first.unit != other.unit
                and "constant" in (*first.steps, *other.steps)
            ):
                raise InputError(
                    f"{first.name} is in {first.unit or 'counts'} and {other.name} in {other.unit or 'counts'}, so "
                    f"{index.name} would be wrong. Calibrate both alike."
                )
            settings = [(a, b) for a, b in ((first.exposure_s, other.exposure_s), (first.gain, other.gain)) if a and b]
            if not (first.unit or other.unit) and not all(math.isclose(*pair, rel_tol=0.01) for pair in settings):
                raise InputError(
                    f"{first.name} and {other.name} hold counts of unlike exposure or gain, so {index.name} would be "
                    "wrong. Make them from the raw frames with the units left at auto. A camera whose tags do not "
                    "calibrate it needs a calibration from calibrate-sphere or validate."
                )


def _about_colours(chosen: dict[str, Frame]) -> list[str]:
    return [
        f"{frame.info.name} was used as {colour}, as asked, but it lies at {frame.info.colour_nm:g} nm."
        for colour, frame in chosen.items()
        if colour in COLOURS_NM and frame.info.colour_nm and not is_of_colour(frame, colour)
    ]


def _about_values(chosen: dict[str, Frame], indices: Sequence[SpectralIndex]) -> list[str]:
    lit = [frame for frame in chosen.values() if frame.info.role.is_reflective]
    units = {frame: _unit_of(frame) for frame in lit}
    absolute = [index.name for index in indices if not index.is_scale_free]
    is_relative_enough = not absolute and {*units.values()} == {RELATIVE_REFLECTANCE}
    odd = next((frame for frame, unit in units.items() if unit != REFLECTANCE and not is_relative_enough), None)
    if odd is None:  # a unit that was inferred is tested like one that is stated
        return list(implausible_values(replace(f, info=replace(f.info, unit=unit)) for f, unit in units.items()))
    effect = f"{' and '.join(absolute)} cannot be right" if absolute else "the index cannot be compared with others"
    if absolute and len(absolute) < len(indices) and odd.info.unit != RELATIVE_REFLECTANCE:
        effect += ", and the rest are only relative"
    if odd.info.product and not odd.info.unit:
        remedy = "Put its product's own metadata file beside it."
    elif odd.info.unit in (RELATIVE_RADIANCE, RELATIVE_REFLECTANCE):
        remedy = "This camera needs a reflectance panel: give what calibrate-panel saves to align or mosaic."
    else:
        remedy = "Give the bands to align, mosaic or correct first, and choose reflectance as the units."
    return [
        f"{odd.info.name} holds {odd.info.unit or 'uncalibrated counts'} and not reflectance, so {effect}. {remedy}"
    ]


def _unit_of(frame: Frame) -> str:
    """A band without a unit is taken for reflectance if its physical values are fractions."""
    info = frame.info
    if info.unit:
        return known_unit(info.unit.lower())
    values = frame.pixels.sample() * info.scale + info.offset
    has_fractions = (info.is_scaled or frame.dtype.kind == "f") and (values > BRIGHTEST_MEDIAN).mean() < 0.1
    return REFLECTANCE if has_fractions else ""


def _about_alignment(
    stored: dict[str, Frame], bands: dict[str, PhysicalBand], indices: Sequence[SpectralIndex]
) -> list[str]:
    frames, advice = list(stored.values()), "The index is wrong along every edge. Run align first."
    if are_raw_lenses(frames) or any(UNALIGNED in f.info.steps and ALIGNMENT not in f.info.steps for f in frames):
        return [f"The bands come from separate lenses, and are not aligned. {advice}"]
    for first, other in dict.fromkeys((index.bands[0], colour) for index in indices for colour in index.bands[1:]):
        pair = bands[first], bands[other]
        boxes = pair[0].box.spread(WINDOW_PX, WINDOWS)
        offset_px = typical_offset_px((pair[0].read(box), pair[1].read(box)) for box in boxes)
        if offset_px and offset_px * min(band.scale for band in pair) > LARGEST_OFFSET_PX:
            return [f"{first} and {other} are not aligned: they lie about {offset_px:.1f} px apart. {advice}"]
    return []
