"""The rescue of an image that automatic matching could not place, from a few points that the user has clicked.

The clicks serve only as a first guess. From there the image goes through the same stages and checks as in a fresh run.
If that finds nothing near the clicks, they stay as its fit.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..data.findings import Code
from ..data.solution import BandResult
from ..data.tie_points import PointState, TiePoints
from ..data.verdict import Status
from ..feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.robust_fitting import FitError
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..quality.assessment import with_remark
from .bands import register_bands
from .capture_stages import MAX_PEERS
from .edited_points import agrees, is_seed
from .pair import as_given, locate, nearby
from .reference_image import judged_on_reference, refine_on_reference


def needs_rescue(band: BandResult) -> bool:
    return bool(band.tie_points and is_seed(band.tie_points) and band.transform and band.status != Status.REFERENCE)


def rescue_bands(bands: Mapping[ImagePyramid, BandResult], tolerance_px: float, feedback: Feedback) -> list[BandResult]:
    """Return the bands of a capture in their order, with those that have only manual points matched automatically.

    A few accepted bands are registered again beside them, to find the cloud, to predict them and to close loops.
    """
    reference = next((image for image, band in bands.items() if band.status == Status.REFERENCE), None)
    seeded = [image for image, band in bands.items() if needs_rescue(band)]
    if reference is None or not seeded:
        return list(bands.values())
    images = [*[image for image, band in bands.items() if band.status == Status.ALIGNED][:MAX_PEERS], *seeded]
    guesses = {image.frame: guess.smooth for image in images if (guess := bands[image].transform)}
    found = register_bands(reference, images, "auto", tolerance_px, feedback, guesses, is_exact=True)
    return [_rescued(band, found[image.frame]) if image in seeded else band for image, band in bands.items()]


def rescue_on_reference(
    band: BandResult, image: ImagePyramid, grid: Grid, reference: WarpedImage, tolerance_px: float, feedback: Feedback
) -> BandResult:
    """Match an image to a reference image automatically, if it has only manual points."""
    if not (needs_rescue(band) and band.prior):
        return band
    try:
        located = locate(grid, reference, image, [as_given, nearby], feedback, band.transform).rebased(band.prior)
        pair = refine_on_reference(located, [reference], feedback)
    except FitError:
        return _rescued(band, None)
    return _rescued(band, judged_on_reference(pair, pair.registration, reference, tolerance_px, feedback))


def _rescued(band: BandResult, found: BandResult | None) -> BandResult:
    """Return the automatic result if it agrees with the band's manual points, and otherwise the band with a remark."""
    points = band.tie_points or TiePoints.none()
    seeds = points[points.state == PointState.MANUAL]
    if not (found and found.transform and found.tie_points and agrees(seeds, found.transform)):
        return replace(band, verdict=with_remark(band.verdict, Code.SEEDS_NOT_CONFIRMED))
    # The clicks are far less precise than the points that they led to, so they are switched off.
    spent = replace(seeds, state=np.full(len(seeds), PointState.DISABLED), reason=seeds.state)
    return replace(found, tie_points=TiePoints.joined([found.tie_points, spent]))
