"""Band-to-band registration: every band of one capture is placed on the reference band, and judged.

The stages are in `capture_stages`. They give each band a smooth transform, to which `dense_models` may add jitter and
parallax.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from ..data.solution import BandResult
from ..feedback import Feedback
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..matching.image_pyramid import ImagePyramid, WarpedImage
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
) -> dict[Frame, BandResult]:
    """Return a result for the reference and for each other band.

    A profile may say where some are `expected`. If those places are `is_exact`, as a user's clicks make them, they are
    followed without a search, unless that fails. No band is sought further than `max_shift_px` from its place.
    """
    scene = scene_without_pattern([reference, *bands])
    capture = Capture(WarpedImage(reference), bands, scene, tolerance_px, expected or {})
    capture.searches = [as_given, nearby] if is_exact else [nearby]
    capture.max_shift_px = max_shift_px
    capture.locate(feedback.between(0, 0.4))
    with ThreadPoolExecutor(1) as aside:
        closing = aside.submit(capture.close_loops, Feedback(cancelled=feedback.cancelled))
        capture.refine(feedback.between(0.4, 1))
        capture.loops = closing.result()
    capture.verify(feedback.between(1, 1))
    results = results_with_dense_models(capture, model, dense, feedback.between(1, 1))
    return {reference.frame: as_reference(reference.frame), **results}
