"""A search for the parallax vector of a band that shares too little with the reference for its cells to show it.

Once the other bands have given a height map h, every vector v can be tried on all the high and low places at once:

    score(v) = Re sum of F(p) conj(f(p + h(p) v))

f is the band's orientation field, and F the sum of the other bands' fields, which follow the heights.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..geometry.height_map import HeightMap
from .image_pyramid import WarpedImage
from .orientation_fields import orientation_field
from .plane_sweep import sample_vector, without_heights
from .sampling_grid import SamplingGrid

PLACES = 4000  # enough for the faintest correlation that is of any use
EXTREME_SHARE = 0.3  # they are taken from this share of the measured heights, the furthest from zero
LONGEST_VECTOR = 2.2  # against the longest that is known; a band may lie twice as far from the reference
TRIALS_EACH_WAY = 20
SOUND_SHARE = 0.5  # a band that scores this share of what the best band does needs no search
BETTER = 1.3  # another vector must score this many times as high as the present one
CLEAR_SIGMAS = 6.0


def vector_corrections(
    reference: WarpedImage, bands: Sequence[WarpedImage], heights: HeightMap, grid: SamplingGrid
) -> list[np.ndarray]:
    """Return what should be added to each band's vector, which is zero unless another is clearly better."""
    cols, rows = grid.cols[None], grid.rows[:, None]
    height = heights.at(cols, rows)
    extremity = np.abs(height) * heights.nearest(heights.is_measured.view(np.uint8), cols, rows)
    places = np.flatnonzero(extremity > np.quantile(extremity[::3, ::3], 1 - EXTREME_SHARE))
    if not len(places):
        return [np.zeros(2) for _ in bands]
    places = places[:: len(places) // PLACES + 1]
    row, col = (axis.astype(np.float32) for axis in np.divmod(places, grid.shape[1]))
    height = height.ravel()[places]
    fields = [orientation_field(image.sample(grid)).ravel()[places] for image in (reference, *bands)]
    along = np.linspace(-LONGEST_VECTOR, LONGEST_VECTOR, 2 * TRIALS_EACH_WAY + 1, dtype=np.float32) / grid.step
    trials = np.stack(np.meshgrid(along, along), -1).reshape(-1, 2)

    total = np.sum(fields, 0)
    best_present = max(np.vdot(total - own, own).real for own in fields)

    def correction(band: WarpedImage, own: np.ndarray) -> np.ndarray:
        others = (total - own).view(np.float32)
        if others @ own.view(np.float32) > SOUND_SHARE * best_present:
            return np.zeros(2)
        flat = orientation_field(without_heights(band).sample(grid))[..., None].view(np.float32)
        across, down = (each.ravel()[places] for each in sample_vector(band, grid))
        found = cv2.remap(
            flat, col + height * (across + trials[:, :1]), row + height * (down + trials[:, 1:]), cv2.INTER_NEAREST
        )
        scores = found.reshape(len(trials), -1) @ others
        if scores.max() < max(BETTER * scores[len(trials) // 2], np.median(scores) + CLEAR_SIGMAS * scores.std()):
            return np.zeros(2)
        return np.asarray(band.fit.transform.jacobian(grid.region.centre) @ trials[scores.argmax()] * grid.step)

    return [correction(band, own) for band, own in zip(bands, fields[1:])]
