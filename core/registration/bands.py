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
    in_rig: Mapping[Frame, Transform] | None = None,
) -> dict[Frame, BandResult]:
    """Return a result for the reference and for each other band.

    A profile may say where some are `expected`. If those places are `is_exact`, as a user's clicks make them, they are
    followed without a search, unless that fails. No band is sought further than `max_shift_px` from its place.

    `in_rig` has the bands' places in another capture of the same camera. The search starts there.
    """
    with threads_needing(matching_needs([image.frame for image in (reference, *bands)]).working):
        scene = scene_without_pattern([reference, *bands])
        capture = None
        if in_rig and not expected and max_shift_px is None:
            capture = _as_in_rig(Capture(WarpedImage(reference), bands, scene, tolerance_px, in_rig), feedback)
        if capture is None:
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


def _as_in_rig(capture: Capture, feedback: Feedback) -> Capture | None:
    """Return the capture if every band is found at its expected place and verified there, and otherwise None.

    No loop is closed. Agreement with another capture, of other ground, rules out a chance peak as a loop does. It does
    not rule out the next row of an orchard, so the coarse search is still made, and must leave no rival.
    """
    quiet = feedback.between(0, 0)
    if not capture.locate_as_expected(quiet):
        return None
    capture.refine(quiet)
    capture.verify(quiet)
    return capture if all(capture.result(band, "auto").status.vouched for band in capture.bands) else None
