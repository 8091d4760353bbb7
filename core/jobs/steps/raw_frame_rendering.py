"""A stack or a mosaic rendered again from its raw frames onto another grid, so that they are resampled only once."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...catalogue.mosaic_options import MOSAIC
from ...data.mosaic_result import MosaicResult
from ...data.verdict import Verdict
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.grid import Grid
from ...geometry.transforms import Projective, Transform
from ...io.raster.fingerprints import bears
from ...io.raster.frames import Frame
from ...radiometry.calibrated_frames import with_products
from ...rendering.balanced_frames import balanced_frames, band_info
from ...rendering.mosaic_renderer import render_mosaic
from ...rendering.seamlines import with_seams
from ...rendering.stack_renderer import render_stack
from ...rendering.tiles import RenderParameters
from ...review.mosaic_review import MosaicReview
from ...review.saved_results import read_result
from ...review.stack_review import StackReview
from ...tasks import ON_THREADS
from .stack_outputs import written_bands


def raw_review(solution: Path, image: Sequence[Frame]) -> tuple[StackReview | MosaicReview, list[Frame]]:
    """Open the result that made `image`, and return it with its raw frames. Refuse the report of another image."""
    saved = read_result(solution)
    if isinstance(saved, MosaicResult):
        _piece(saved, image)
        mosaic = MosaicReview(saved)
        return mosaic, list(mosaic.mission.band_of)
    if saved.anchorage or saved.grid.box != image[0].grid.box or not bears(image, saved.fingerprint):
        raise InputError(
            f"{image[0].path.name} is not what align wrote with {solution}. Give that job's image and report."
        )
    stack = StackReview(saved)
    return stack, stack.frames


def raw_verdicts(raw: StackReview | MosaicReview, image: Sequence[Frame]) -> tuple[Verdict, ...]:
    """Return the verdict that the earlier job gave each band of the image."""
    if isinstance(raw, StackReview):
        return tuple(band.verdict for band in raw.rendered.bands)
    return tuple(band.verdict for band in raw.rendered.pieces[_piece(raw.rendered, image)].bands)


def render_raw(
    raw: StackReview | MosaicReview,
    image: Sequence[Frame],
    path: Path,
    grid: Grid,
    to_image: Transform,
    parameters: RenderParameters,
    feedback: Feedback,
) -> None:
    """Render the raw frames onto `grid`. `to_image` maps `grid` to the pixels of the earlier job's image."""
    if isinstance(raw, StackReview):
        window = raw.rendered.window
        bands, camera = written_bands(
            with_products(raw.frames, raw.recorded.calibration, raw.recorded.units, raw.rendered.skipped).frames,
            raw.rendered,
        )
        start = to_image.then(Projective.scaling(1, (window.left, window.top)))
        moved = [(frame.after("alignment"), transform and start.then(transform)) for frame, transform in bands]
        render_stack(path, moved, grid, grid.box, camera=camera, parameters=parameters, feedback=feedback)
        return
    saved, mission, piece = raw.rendered, raw.mission, _piece(raw.rendered, image)
    leads = {shot: frame for shot, frame in saved.leads.items() if frame.piece == piece}
    transforms = {shot: to_image.then(frame.transform) for shot, frame in leads.items() if frame.transform}
    earlier = MOSAIC.inherited(saved.settings)
    mosaic_bands = list(mission.bands[: len(saved.bands)])
    layers, _ = balanced_frames(
        mission,
        transforms,
        {n: f.verdict for n, f in leads.items()},
        mosaic_bands,
        feedback.between(0, 0.2),
        tone=earlier.tone,
        blend_only=earlier.blend_only,
    )
    if saved.has_cameras and earlier.blend != "sequential":
        layers = with_seams(mission, layers, grid.box, ON_THREADS, feedback.between(0.2, 0.2))[0]
    infos = [band_info(mission, band) for band in mosaic_bands]
    render_mosaic(
        path,
        list(zip(infos, layers)),
        grid,
        grid.box,
        blend=earlier.blend,
        only_common=earlier.extent == "common",
        parameters=parameters,
        feedback=feedback.between(0.2, 1),
    )


def _piece(saved: MosaicResult, image: Sequence[Frame]) -> int:
    """Return the index of the mosaic's connected component that `image` is."""
    name, box = image[0].path.name, image[0].grid.box
    fitting = [n for n, piece in enumerate(saved.pieces) if piece.grid.box == box and bears(image, piece.fingerprint)]
    if not fitting:
        raise InputError(
            f"{name} is not what mosaic wrote with {saved.report} as its output. "
            "Give that job's report, and its image with all the bands."
        )
    return next((n for n in fitting if saved.pieces[n].output.name == name), fitting[0])
