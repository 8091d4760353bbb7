"""Georeference an image against a reference image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..catalogue.georeference_options import GeoreferenceOptions
from ..data.solution import BandResult, Georeference, Solution, StackResult
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.models import MODELS
from ..io.formats.manifest import with_manifest
from ..io.formats.points_file import read_points
from ..io.products.location_hints import hint_for
from ..io.raster.fingerprints import fingerprint
from ..io.raster.frames import Frame, open_frames
from ..io.raster.masks import open_mask
from ..io.raster.terrain import open_elevation_model, read_rpcs
from ..matching.image_pyramid import ImagePyramid
from ..registration.band_results import as_reference
from ..registration.ground_control import fit_control_points, on_map_of, seed_from
from ..registration.over_terrain import placed_by_rpcs, register_over_terrain
from ..registration.product_bands import to_be_matched
from ..registration.reference_band import reason_unusable
from ..registration.reference_image import ReferencePlacement, ReferenceRegistration, band_pairs
from ..review.georeference_review import placement_for_all_bands
from ..review.saved_results import read_result
from .steps.georeference_outputs import AFFINE_MODELS, georeference_writer
from .steps.raw_frame_rendering import raw_verdicts


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: GeoreferenceOptions) -> StackResult:
    frames = with_manifest(open_frames(image_path(inputs, options.solution)), options.manifest)
    # QGIS's dialog always names some layer as the reference, which is the image itself if there is no other.
    references = [
        frame for frame in _open_reference(options) if not (options.seeds_only and frame.path == frames[0].path)
    ]
    with georeference_writer(frames, references, output, options) as writer:
        lead, reference, placement = _register(frames, references, options, feedback.between(0, 0.7))
        earlier_verdicts = raw_verdicts(writer.raw, frames) if writer.raw else ()
        bands = placement_for_all_bands(placement.band, frames, earlier_verdicts)
        reference_band = _reference_record(reference, placement) if reference else None
        georeference = Georeference(frames.index(lead), reference_band, options.solution, raw_verdicts=earlier_verdicts)
        return writer.write(Solution(placement.grid, bands), georeference, feedback.between(0.7, 1))


def _open_reference(options: GeoreferenceOptions) -> list[Frame]:
    """Return the bands of the reference image. There may be none if the control points are the whole solution."""
    needed = options.seeds if options.seeds_only else options.to
    if not needed:
        raise InputError(
            "Give a reference image (--to), or a .points file as the whole solution (--seeds, --seeds-only)."
        )
    if options.dem and options.seeds_only:
        raise InputError("A DEM needs a reference to match on. Leave out either it or --seeds-only.")
    if options.dem and options.points:
        raise InputError("The Georeferencer cannot follow a DEM, so no .points file can be written. Use --tiepoints.")
    return open_frames(options.to) if options.to else []


def _reference_record(reference: Frame, placement: ReferencePlacement) -> BandResult:
    """Describe the reference band well enough that a refit can open it again and see whether it has changed."""
    return replace(as_reference(reference), prior=placement.to_reference, fingerprint=fingerprint([reference]))


def image_path(inputs: Sequence[Path], solution: Path | None) -> Path:
    """Return the image to georeference: the one input, or else the output of the job that wrote `solution`."""
    if len(inputs) == 1:
        return inputs[0]
    if inputs or not solution:
        raise InputError("Give one image to georeference. Separate bands or frames need align or mosaic first.")
    return read_result(solution).output


def _register(
    frames: Sequence[Frame], references: Sequence[Frame], options: GeoreferenceOptions, feedback: Feedback
) -> tuple[Frame, Frame | None, ReferencePlacement]:
    """Return the band of the image and the band of the reference that were matched, and the image's placement."""
    grid, model, tolerance = references[0].grid if references else None, options.model, options.tolerance
    seeds = on_map_of(read_points(options.seeds, frames[0].grid), grid, options.seeds) if options.seeds else None
    models = tuple(name for name in MODELS if name in AFFINE_MODELS) if options.write == "geotransform" else None
    if seeds is not None and (options.seeds_only or grid is None):
        return (
            frames[0],
            next(iter(references), None),
            fit_control_points(frames[0], seeds, grid, model, tolerance, models),
        )
    grid = references[0].grid
    feedback.report(0, "Reading")
    terrain = open_elevation_model(options.dem) if options.dem else None
    mask = open_mask(options.mask, grid) if options.mask else None
    hint, causes = hint_for(frames[0], grid, near=options.near, within=options.within, gsd_m=options.gsd), []
    for frame, peers in band_pairs(to_be_matched(frames), to_be_matched(references)):
        image, targets = ImagePyramid(frame), [ImagePyramid(peer, mask) for peer in peers]
        unusable = [
            f"{each.frame.label} cannot be matched: {cause}."
            for each, near in ((image, None), (targets[0], hint.area))
            if (cause := reason_unusable(each, near))
        ]
        if unusable:
            causes += unusable
            continue
        camera = read_rpcs(frame) if terrain else None
        if terrain and camera:
            placement = placed_by_rpcs(frame, camera, grid, terrain)
        else:
            flat_model = "auto" if terrain else model
            flat = ReferenceRegistration(image, targets, flat_model, tolerance, feedback, models, options.max_shift)
            placement = flat.solve(hint, seed_from(seeds, grid) if seeds else None)
        if terrain:
            limit_px = options.max_shift if camera else None  # the flat match has kept to it already
            placement = register_over_terrain(image, targets, placement, terrain, model, tolerance, limit_px, feedback)
        return frame, peers[0], placement
    raise InputError(causes[0])
