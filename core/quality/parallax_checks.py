"""Parts of a frame that match clearly, but somewhere else than the fitted transform says.

Tracked windows see neither far enough for a tree's parallax, nor finely enough for the gaps in broken cloud.
"""

from __future__ import annotations

import cv2
import numpy as np

from ..matching.coarse_search import search_step
from ..matching.image_pyramid import SampledImage, WarpedImage
from ..matching.iterative_refinement import PairRegistration
from ..matching.orientation_fields import orientation_field
from ..matching.sampling_grid import SamplingGrid

SIDE_PX, CELL_PX, REACH_PX = 280, 10, 14
UNLIKE, ALIKE = 0.4, 0.75  # correlations of a cell: where it lies, and where it is found instead
TRIED_CELLS = 40
OVERCAST_LEVEL = 0.6  # the median, on the scale from a band's darkest to its brightest
DARK_SHARE, DARK_REACH_PX, DARK_SIGMAS = 0.12, 4, 8.0


def displaced_share(fixed: WarpedImage, refined: PairRegistration) -> float:
    """For two frames of one band: the share of their textured cells that are found well off their place."""
    view = SamplingGrid(refined.located.region, max(search_step(refined.located.region, SIDE_PX), 1))
    samples = fixed.sample(view), refined.placement.sample(view)
    ours, theirs = (cv2.GaussianBlur(s.image, (0, 0), 0.7) - cv2.GaussianBlur(s.image, (0, 0), 2) for s in samples)
    rows, cols = (side // CELL_PX for side in view.shape)
    if not rows * cols:
        return 0.0

    def cells(image: np.ndarray) -> np.ndarray:
        return cv2.resize(image[: rows * CELL_PX, : cols * CELL_PX], (cols, rows), interpolation=cv2.INTER_AREA)

    whole, energy = cells((samples[0].valid & samples[1].valid).astype(np.float32)) > 0.999, cells(ours * ours)
    correlation = cells(ours * theirs) / np.sqrt(energy * cells(theirs * theirs) + 1e-20)
    matched = whole & (correlation > ALIKE)
    if not matched.any():
        return 0.0
    textured = whole & (energy > np.percentile(energy[matched], 10))
    unlike = np.argwhere(textured & (correlation < UNLIKE)) * CELL_PX
    found = []
    for top, left in unlike[:: len(unlike) // TRIED_CELLS + 1].tolist():
        around = theirs[
            max(top - REACH_PX, 0) : top + CELL_PX + REACH_PX, max(left - REACH_PX, 0) : left + CELL_PX + REACH_PX
        ]
        cell = ours[top : top + CELL_PX, left : left + CELL_PX]
        found.append(cv2.matchTemplate(around, cell, cv2.TM_CCOEFF_NORMED).max() > ALIKE)
    return float(np.mean(found) * len(unlike) / textured.sum()) if found else 0.0


def dark_offset_px(fixed: WarpedImage, refined: PairRegistration) -> float:
    """In a frame that is mostly bright: how far off its darkest parts lie, if they clearly do. That is the ground."""
    region = refined.located.region
    if (
        min(_median(each.sample(SamplingGrid(region, search_step(region, 60)))) for each in (fixed, refined.placement))
        < OVERCAST_LEVEL
    ):
        return 0.0
    view = SamplingGrid(region, search_step(region, 600))
    samples = fixed.sample(view), refined.placement.sample(view)
    brightest = cv2.dilate(np.maximum(samples[0].image, samples[1].image), np.ones((5, 5), np.uint8))
    dark = brightest < np.quantile(brightest[::3, ::3], DARK_SHARE)
    ours, theirs = (orientation_field(sample)[..., None].view(np.float32) for sample in samples)
    padded = np.pad(theirs, ((DARK_REACH_PX,) * 2, (DARK_REACH_PX,) * 2, (0, 0)))
    scores = cv2.matchTemplate(padded, ours * dark[..., None], cv2.TM_CCORR)
    chance = np.sqrt(2 * ((ours[dark] * theirs[dark]) ** 2).sum()) + 1e-9
    _, peak, _, at = cv2.minMaxLoc(scores)
    if peak < max(DARK_SIGMAS * chance, 1.3 * scores[DARK_REACH_PX, DARK_REACH_PX]):
        return 0.0
    return float(np.hypot(*(np.array(at) - DARK_REACH_PX)) * view.step)


def _median(sample: SampledImage) -> float:
    seen = sample.state > 0
    return float(np.median(sample.image[seen])) if seen.any() else 0.0
