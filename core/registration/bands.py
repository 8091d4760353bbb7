"""Band-to-band registration: every band of one capture is placed on the reference band, and judged.

The stages are in `capture_stages`. They give each band a smooth transform, to which `dense_models` may add jitter and
parallax.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from ..budget import budget, threads_needing
from ..data.solution import BandResult
from ..feedback import Feedback
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.memory_needs import matching_needs
from ..threads import with_budget
from .band_results import as_reference
from .capture_stages import Capture
from .dense_models import SMOOTH_ONLY, DenseModels, results_with_dense_models
from .pair import as_given, nearby
from .rig_start import Rig, as_in_rig
from .shared_detector import scene_without_pattern


def register_bands(
    reference: ImagePyramid,
    bands: Sequence[ImagePyramid],
    model: str,
    tolerance_px: float,
    feedback: Feedback,
    expected: Mapping[Frame, Transform] | None = None,
    *,
    is_exact: bool = False,
    max_shift_px: float | None = None,
    dense: DenseModels = SMOOTH_ONLY,
    rig: Rig | None = None,
) -> dict[Frame, BandResult]:
    """Return a result for the reference and for each other band.

    A profile may say where some are `expected`. If those places are `is_exact`, as a user's clicks make them, they are
    followed without a search, unless that fails. No band is sought further than `max_shift_px` from its place.

    With a `rig`, the bands are searched for only if they prove not to lie as in it.
    """
    with threads_needing(matching_needs([image.frame for image in (reference, *bands)]).working):
        scene = scene_without_pattern([reference, *bands])
        capture = Capture(WarpedImage(reference), bands, scene, tolerance_px, rig.places if rig else {})
        if not (rig and not expected and max_shift_px is None and as_in_rig(capture, rig, feedback.between(0, 0))):
            searches = [as_given, nearby] if is_exact else [nearby]
            capture = Capture(
                WarpedImage(reference), bands, scene, tolerance_px, expected or {}, searches, max_shift_px
            )
            _by_full_search(capture, feedback)
        results = results_with_dense_models(capture, model, dense, feedback.between(1, 1))
    return {reference.frame: as_reference(reference.frame), **results}


def _by_full_search(capture: Capture, feedback: Feedback) -> None:
    capture.locate(feedback.between(0, 0.3))
    with ThreadPoolExecutor(1) as aside:
        closing = aside.submit(with_budget(capture.close_loops, budget()), Feedback(cancelled=feedback.cancelled))
        capture.refine(feedback.between(0.3, 0.75))
        capture.loops = closing.result()
    capture.verify(feedback.between(0.75, 1))
