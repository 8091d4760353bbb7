"""Compare an image with a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..catalogue.report_options import CompareOptions
from ..data.comparison import CompareResult
from ..data.quantities import KELVIN, LIGHT_UNITS, RADIANCE, RELATIVE_RADIANCE
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.json_documents import Format, figures_of, write_document
from ..io.outputs.completeness import require_complete
from ..io.products.band_pairing import paired
from ..io.products.captures import require_one_capture
from ..io.products.gathering import gather_frames
from ..io.raster.band_metadata import BandInfo
from ..io.raster.frames import Frame
from ..io.raster.geotiff import create_geotiff
from ..io.raster.grid_mapping import pixel_to_pixel
from ..io.raster.pixels import Window
from ..radiometry.calibrated_frames import with_products
from ..rendering.tiles import RenderParameters, write_tiles
from ..rendering.warping import warp_tile
from ..reporting.alignment_benefit import changed_class_share, qualities
from ..reporting.comparison_page import write_comparison_page
from ..reporting.differences import Tally, percent_difference
from .steps.job_context import job_workspace

REPORT = Format("bandlock-comparison")
PATCH_PX, PATCH_VALUES = 256, 4_000_000  # the benefit is measured on a spread of patches, with about this many values


@dataclass(frozen=True)
class _Band:
    frame: Frame
    transform: Transform  # from the image's grid

    def read(self, tile: Box) -> Window:
        """Return a tile in the band's physical unit, since the two files may be scaled differently."""
        found = warp_tile(self.frame.pixels, self.transform, tile, "bilinear", self.transform.scale(tile.centre))
        if found is None:
            return Window(np.zeros((tile.height, tile.width)), np.zeros((tile.height, tile.width), bool))
        values = np.where(found.valid, found.values, 0).astype(float)
        return Window(values * self.frame.info.scale + self.frame.info.offset, found.valid)


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CompareOptions) -> CompareResult:
    (image, skipped), (reference, others) = gather_frames(inputs), gather_frames([options.to])
    require_one_capture(inputs, image)
    require_one_capture([options.to], reference)
    image, reference = _like(image, reference), _like(reference, image)
    grid = image[0].grid
    pairs, notes = _pair_bands(image, reference, inputs[0], options.to)
    notes += [f"{entry.file.name} was skipped: {entry.reason}" for entry in (*skipped, *others) if entry.needs_a_look]
    with job_workspace(output, options, [*image, *reference]) as scratch:
        raster = scratch[options.difference] if options.difference else scratch[output].with_suffix(".tif")
        tallies = _write_difference(raster, grid, pairs, feedback.between(0, 0.6))
        require_complete(raster, options.difference or output)  # the page is drawn from it
        bands = tuple(tally.result(a.frame.info.name, b.frame.info.name) for tally, (a, b) in zip(tallies, pairs))
        if not any(band.pixels for band in bands):
            raise InputError(f"{inputs[0]} and {options.to} have no pixel with data in common.")
        notes += [f"{band.name} has no pixel to compare." for band in bands if not band.pixels]
        files = output, options.report, options.difference
        result = CompareResult(*files, grid, inputs[0].name, options.to.name, bands, tuple(notes))
        usable = [pair for pair, band in zip(pairs, bands) if band.pixels]
        result = _with_benefit(result, grid.box, usable, options.classes, feedback.between(0.6, 0.7))
        feedback.report(0.9, "Writing the report")
        write_comparison_page(scratch[output], result, raster)
        if result.report:
            write_document(scratch[result.report], result.report, REPORT, figures_of("compare", result))
        feedback.report(1, "Done")
        return result


def _like(frames: list[Frame], others: Sequence[Frame]) -> list[Frame]:
    """Calibrate a camera's raw bands if the others are calibrated, since counts cannot be compared with those."""
    units = {frame.info.unit for frame in others if frame.info.steps} & {*LIGHT_UNITS, KELVIN}
    if not units or any(frame.info.unit for frame in frames if frame.info.role.is_reflective):
        return frames
    is_radiance = units & {RADIANCE, RELATIVE_RADIANCE} and all(frame.info.capture_id for frame in frames)
    return [frame.product for frame in with_products(frames, units="radiance" if is_radiance else "auto").frames]


def _pair_bands(
    image: Sequence[Frame], reference: Sequence[Frame], image_path: Path, reference_path: Path
) -> tuple[list[tuple[_Band, _Band]], list[str]]:
    """Return the bands that both have, on the image's grid, and a note for each band that the reference lacks."""
    grid, places = image[0].grid, paired([frame.info for frame in image], [frame.info for frame in reference])
    pairs = [
        (_on_grid(grid, frame), _on_grid(grid, reference[place]))
        for frame, place in zip(image, places)
        if place is not None
    ]
    if not pairs:
        names = [", ".join(frame.info.name for frame in each) for each in (image, reference)]
        raise InputError(
            f"{image_path} has the bands {names[0]}, and {reference_path} has {names[1]}. None is in both."
        )
    return pairs, [f"The reference has no {frame.info.name}." for frame, place in zip(image, places) if place is None]


def _with_benefit(
    result: CompareResult, box: Box, pairs: Sequence[tuple[_Band, _Band]], classes: int, feedback: Feedback
) -> CompareResult:
    """Add what aligning gained, taking the reference as the unaligned bands. This needs two or more bands."""
    patches = _patches(box, pairs, feedback) if len(pairs) > 1 else []
    if not patches:
        return result
    after, before = [patch[0] for patch in patches], [patch[1] for patch in patches]
    image, reference = qualities(after, before)
    share = changed_class_share(after, before, classes)
    return replace(result, image=image, reference=reference, changed_class_share=share)


def _on_grid(grid: Grid, frame: Frame) -> _Band:
    if grid.is_georeferenced and frame.grid.is_georeferenced:
        return _Band(frame, pixel_to_pixel(grid, frame.grid, frame.label))
    if grid.box != frame.grid.box:
        raise InputError(
            f"{frame.label} is {frame.grid.width} x {frame.grid.height} pixels and the image is "
            f"{grid.width} x {grid.height}. Without georeferencing on both, they must be the same size."
        )
    return _Band(frame, IDENTITY)


def _write_difference(path: Path, grid: Grid, pairs: Sequence[tuple[_Band, _Band]], feedback: Feedback) -> list[Tally]:
    tallies = [Tally(grid.box, len(pairs)) for _ in pairs]

    def render(index: int, tile: Box) -> np.ndarray:
        ours, theirs = (band.read(tile) for band in pairs[index])
        percent = percent_difference(ours, theirs)
        tallies[index].add(percent, int((ours.valid & theirs.valid).sum()))
        return np.clip(percent, -1e30, 1e30).astype(np.float32)

    infos = [BandInfo(band.frame.info.name, band.frame.info.wavelength_nm, unit="%") for band, _ in pairs]
    with create_geotiff(path, grid, np.dtype(np.float32), np.nan, infos, BandInfo("")) as file:
        write_tiles(
            file,
            grid.box,
            {n + 1: partial(render, n) for n in range(len(pairs))},
            RenderParameters(),
            feedback,
            by_band=True,
        )
    return tallies


def _patches(box: Box, pairs: Sequence[tuple[_Band, _Band]], feedback: Feedback) -> list[np.ndarray]:
    """Return patches of the shape (image or reference, band, row, column), with NaN where any band has a gap."""
    patches = []
    side = int(np.clip(np.sqrt(PATCH_VALUES / len(pairs) / 2), 8, PATCH_PX))
    for tile in box.spread(side, max(PATCH_VALUES // len(pairs) // side**2, 2)):
        feedback.report(0, "Measuring the benefit")
        windows = [[band.read(tile) for band in image] for image in zip(*pairs)]
        valid = np.all([window.valid for image in windows for window in image], 0)
        if valid.any():
            patches.append(np.where(valid, [[window.values for window in image] for image in windows], np.nan))
    return patches
