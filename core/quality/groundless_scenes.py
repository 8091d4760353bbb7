"""Recognising a capture that shows no ground at all, but only cloud or only waves.

Such a capture matches well, and has no second motion to betray it. What tells it from land is colour and scale.
Cloud and the glitter of waves scatter all wavelengths alike, so their detail is the same in the infrared as in the
blue, while land's is not. Bare desert is nearly as colourless, but it has sharp detail, and structure at every scale.
Cloud lacks the first, and waves lack the second. Without an infrared and a visible band, this cannot be told.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..data.error_map import Cell
from ..matching.preprocessing import square
from ..matching.surface_classes import Appearance, SurfaceMask, detail_within
from .scene import Scene

EDGE_SAMPLES = 6  # the outline of a cloud over water is sharp, so only its inside is examined
LEAST_SAMPLES = 400  # fewer do not give a steady correlation
QUICK_CORRELATION = 0.65  # of the two bands' slopes; this settles most scenes of land at little cost
COLOURLESS_CORRELATION = 0.9  # of the detail in the infrared with that in the bluest band
WAVE_CORRELATION = 0.7  # lower, because short waves are faint against the noise
SMALL_CLOUD_CORRELATION = 0.8  # lower too, because the inside of a small cloud has little detail
CLOUD_FLOOR = 0.35  # the darkest parts of cloud have this share of the brightest; land has water and shadow
STRAY_LAND_PERCENT = 5  # among clouds over water, this much may be a beach, which is too little to hold the fit
MOST_CLOUD_SHARPNESS = 0.45  # the energy of the fine detail that the bands share, against that of the broad detail
MOST_SMALL_CLOUD_SHARPNESS = 1.0  # for clouds over water, which are too small to hold much broad detail
LEAST_WAVE_SHARPNESS = 4.0  # at full resolution, land stays below about 2.5
LONG_WAVE_REDUCTION = 3  # longer waves show the same in an image that is reduced by this


class _SharedDetail(NamedTuple):
    """What two bands have in common. Products of two bands leave out the noise, which they do not share."""

    fine_correlation: float
    broad_correlation: float
    sharpness: float

    @classmethod
    def of(cls, images: Sequence[np.ndarray], is_inside: np.ndarray) -> _SharedDetail:
        ours, theirs = ([part[is_inside] for part in detail_within(image, is_inside)] for image in images)
        shared = [float(one @ other) for one, other in zip(ours, theirs)]
        fine, broad = (
            product / float(np.sqrt((one @ one) * (other @ other) + 1e-20))
            for product, one, other in zip(shared, ours, theirs)
        )
        return cls(fine, broad, shared[0] / max(shared[1], 1e-20))

    def is_like_waves(self, least_correlation: float) -> bool:
        is_colourless = min(self.fine_correlation, self.broad_correlation) > least_correlation
        return is_colourless and self.sharpness > LEAST_WAVE_SHARPNESS


def what_shows_instead_of_ground(appearance: Appearance, left_out: Mapping[Cell, SurfaceMask], scene: Scene) -> str:
    """Return "cloud" or "water" if what is left of the frame is only that, and otherwise an empty text."""
    infrared, bluest = appearance.infrared_band, appearance.bluest_band
    if infrared is None or bluest is None:
        return ""
    is_left = (appearance.samples[infrared].valid & appearance.samples[bluest].valid) > 0
    for mask in left_out.values():
        is_left &= ~mask.on(appearance.grid)
    is_inner = cv2.erode(is_left.view(np.uint8), square(2 * EDGE_SAMPLES + 1), borderValue=0) > 0
    if is_inner.sum() < LEAST_SAMPLES:
        return ""
    images = [appearance.samples[band].image for band in (infrared, bluest)]
    ours, theirs = (cv2.Sobel(image, -1, 1, 0)[is_inner] for image in images)
    if not left_out and ours @ theirs < QUICK_CORRELATION * np.sqrt((ours @ ours) * (theirs @ theirs)):
        return ""

    detail, step = _SharedDetail.of(images, is_inner), LONG_WAVE_REDUCTION
    reduced = [cv2.blur(image, (step, step))[::step, ::step] for image in images]
    long_detail = _SharedDetail.of(reduced, is_inner[::step, ::step])
    # Waves may lie between what was taken for cloud too. Over the sea, that may really have been the islands.
    is_like_waves = detail.is_like_waves(WAVE_CORRELATION) or long_detail.is_like_waves(COLOURLESS_CORRELATION)
    if is_like_waves and Cell.WATER not in left_out:
        return "water"
    if scene.below_clouds or detail.broad_correlation < (
        SMALL_CLOUD_CORRELATION if left_out else COLOURLESS_CORRELATION
    ):
        return ""
    most_sharpness = MOST_SMALL_CLOUD_SHARPNESS if left_out else MOST_CLOUD_SHARPNESS
    darkest_percent = STRAY_LAND_PERCENT if left_out else 1
    ranges = [np.percentile(appearance.counts[band][is_inner], [darkest_percent, 99]) for band in (infrared, bluest)]
    has_nothing_dark = all(darkest > CLOUD_FLOOR * brightest for darkest, brightest in ranges)
    return "cloud" if has_nothing_dark and detail.sharpness < most_sharpness else ""


def has_only_waves_between(appearance: Appearance, bright: SurfaceMask | None, scene: Scene) -> bool:
    """Whether all but the bright things are waves.

    Marsh and mud are so dark in the infrared that the sea around them is not found. The fit then follows the waves,
    and the islands are too few to refute it.
    """
    return bright is not None and what_shows_instead_of_ground(appearance, {Cell.CLOUD: bright}, scene) == "water"
