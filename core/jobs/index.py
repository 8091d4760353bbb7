"""Compute spectral indices."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..catalogue.index_options import IndexOptions
from ..data.band_roles import Role
from ..data.index_result import IndexBand, IndexInput, IndexResult
from ..data.quantities import ALIGNMENT, REFLECTANCE, UNALIGNED
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.json_documents import Format, figures_of, write_document
from ..io.raster.frames import Frame
from ..io.raster.masks import cloud_mask
from ..quality.spot_check import WINDOW_PX, WINDOWS, typical_offset_px
from ..radiometry.correction_chain import known_unit
from ..radiometry.plausibility import BRIGHTEST_MEDIAN, implausible_values
from ..radiometry.spectral_indices import (
    COLOURS_NM,
    SpectralIndex,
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
    chosen = _chosen_bands(frames, indices, options)
    grid, transforms = common_grid(list(chosen.values()))
    bands = {colour: PhysicalBand(frame, each, grid.box) for (colour, frame), each in zip(chosen.items(), transforms)}
    cloud = None if options.keep_cloud else cloud_mask(frames, grid)
    with job_workspace(output, options, frames, skipped) as scratch:
        feedback.report(0, "Checking the bands")
        warnings = (*_about_colours(chosen), *_about_values(chosen, indices), *_about_alignment(bands, indices))
        notes = ("What the product's mask marks as cloud or shadow is nodata.",) if cloud else ()
        described = tuple(
            IndexBand(i.name, tuple(_input(colour, chosen[colour]) for colour in i.colours)) for i in indices
        )
        render_indices(scratch[output], list(zip(indices, described)), bands, grid, cloud, feedback)
        result = IndexResult(output, options.report, grid, described, notes, warnings, tuple(skipped))
        if result.report:
            write_document(scratch[result.report], result.report, REPORT, figures_of("index", result))
        feedback.report(1, "Done")
        return result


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
        given[colour_named(colour)] = frames[named_band(frames, band.strip())]
    chosen = {}
    for index in indices:
        for colour in index.colours:
            frame = given.get(colour) or band_of_colour(frames, colour)
            if frame is None or frame.info.role == Role.MISSING:
                shortest_nm, _, longest_nm = COLOURS_NM[colour]
                names = ", ".join(f.info.name for f in frames if f.info.role != Role.MISSING)
                raise InputError(
                    f"{index.name} needs the band {colour}, from {shortest_nm} to {longest_nm} nm, and the bands are: "
                    f"{names}. If it is one of them, name it as in --bands {colour.lower().replace(' ', '')}=4."
                )
            if np.isnan(frame.pixels.sample()).all() and not frame.pixels.value_range(frame.grid.box, Feedback()):
                raise InputError(f"{index.name} needs the band {colour}, and {frame.label} has no data.")
            chosen[colour] = frame
        if len({chosen[colour] for colour in index.colours}) < len(index.colours):
            raise InputError(f"{index.name} needs different bands for {' and '.join(index.colours)}. Check --bands.")
    return chosen


def _about_colours(chosen: dict[str, Frame]) -> list[str]:
    return [
        f"{frame.info.name} was used as {colour}, as asked, but it lies at {frame.info.colour_nm:g} nm."
        for colour, frame in chosen.items()
        if frame.info.colour_nm and not is_of_colour(frame, colour)
    ]


def _about_values(chosen: dict[str, Frame], indices: Sequence[SpectralIndex]) -> list[str]:
    odd = next((frame for frame in chosen.values() if not _is_reflectance(frame)), None)
    if odd is None:
        return list(implausible_values(chosen.values()))
    absolute = [index.name for index in indices if not index.is_normalised]
    effect = f"{' and '.join(absolute)} cannot be right" if absolute else "the index cannot be compared with others"
    return [
        f"{odd.info.name} holds {odd.info.unit or 'uncalibrated counts'} and not reflectance, so {effect}. "
        "Calibrate the bands first, with --units reflectance in align, mosaic or correct."
    ]


def _is_reflectance(frame: Frame) -> bool:
    """A band without a unit is taken for reflectance if its physical values are fractions."""
    info = frame.info
    if info.unit:
        return known_unit(info.unit.lower()) == REFLECTANCE
    values = frame.pixels.sample() * info.scale + info.offset
    return (info.is_scaled or frame.dtype.kind == "f") and (values > BRIGHTEST_MEDIAN).mean() < 0.1


def _about_alignment(bands: dict[str, PhysicalBand], indices: Sequence[SpectralIndex]) -> list[str]:
    frames, advice = [band.frame for band in bands.values()], "The index is wrong along every edge. Run align first."
    if are_raw_lenses(frames) or any(UNALIGNED in f.info.steps and ALIGNMENT not in f.info.steps for f in frames):
        return [f"The bands come from separate lenses, and are not aligned. {advice}"]
    for first, other in dict.fromkeys((index.colours[0], colour) for index in indices for colour in index.colours[1:]):
        pair = bands[first], bands[other]
        boxes = pair[0].box.spread(WINDOW_PX, WINDOWS)
        offset_px = typical_offset_px((pair[0].read(box), pair[1].read(box)) for box in boxes)
        if offset_px and offset_px * min(band.scale for band in pair) > LARGEST_OFFSET_PX:
            return [f"{first} and {other} are not aligned: they lie about {offset_px:.1f} px apart. {advice}"]
    return []
