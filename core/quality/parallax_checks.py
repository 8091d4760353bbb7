"""Measurements of whether a pair was matched on the right thing: parallax, a lock on cloud, and overlap.

Sub-pixel matching looks only about a pixel around the fitted transform, so its points cannot contradict the transform.
The measurements here search further.
"""

from __future__ import annotations

from functools import partial

import cv2
import numpy as np

from ..geometry.block_means import block_means
from ..geometry.dense_transforms import is_dense
from ..geometry.error_statistics import hull_area
from ..matching.cloud_map import CloudMap
from ..matching.coarse_search import search_step
from ..matching.image_pyramid import SampledImage, WarpedImage
from ..matching.iterative_refinement import PairRegistration
from ..matching.orientation_fields import orientation_field
from ..matching.sampling_grid import SamplingGrid
from .accuracy import correction_scale, residuals_px
from .evidence import MatchEvidence
from .scene import Scene

CLEAR_SCORE = 0.6  # a window that correlates this well is not a shadow or a chance match
CLEAR_COARSE_SCORE = 0.75  # shadows displace broad features more, so coarse levels of the pyramid need more
OUTLIER_PX = 0.75  # in the pixels of a pyramid level, where matches scatter by a quarter of a pixel
HIGHEST_CLOUD = 1.5  # the parallax of the highest cloud, against that of typical cloud

# The search for displaced cells: the image is reduced to this side, cut into cells, and each is sought this far around.
REDUCED_SIDE_PX = 280
CELL_PX = 10
REACH_PX = 14
UNLIKE_SCORE = 0.4  # a cell that correlates less than this does not match where it lies
ALIKE_SCORE = 0.75  # a cell that correlates more than this does match
SEARCHED_CELLS = 40  # a sample of this many is enough to estimate a share

# The cloud-lock check.
OVERCAST_LEVEL = 0.6  # the median brightness of a mostly bright frame, from 0 at its darkest to 1 at its brightest
DARK_SHARE = 0.12  # this share of the pixels, the darkest, is taken for the ground in the gaps
DARK_REACH_PX = 4
DARK_SIGMAS = 8.0  # their correlation peak must stand this far above chance


def measure_match(
    fixed: WarpedImage, registration: PairRegistration, cloud: CloudMap | None, scene: Scene
) -> MatchEvidence:
    """Return what one pair of images can show about their match. Loop closure needs a third, and is left out."""
    is_cloud = bool(cloud and cloud.is_bright and not scene.below_clouds)
    outliers = outlier_fraction(registration)
    if scene.same_band and not is_cloud:
        outliers = max(outliers, displaced_share(fixed, registration))
    return MatchEvidence(
        outlier_fraction=outliers,
        is_ambiguous=registration.located.ambiguous,
        dark_offset_px=dark_offset_px(fixed, registration) if scene.same_time and not scene.same_band else 0.0,
        overlap=overlap(registration),
    )


def outlier_fraction(registration: PairRegistration) -> float:
    """Return the share of clear coarse matches that follow neither the ground nor the cloud, at the worst level.

    Shadows and crop rows can draw a coarse window off too. So a window does not count if sub-pixel matching has
    confirmed the transform at the same place. Nor can a coarse window speak against parallax or jitter that is
    followed, since those vary within it.
    """
    fit, located, scale = registration.fit, registration.located, correction_scale(registration)
    if is_dense(fit.transform):
        return 0.0
    confirmed_xy = registration.matches.xy[np.hypot(*residuals_px(registration).T) < OUTLIER_PX * located.step / 2]
    parallax, shares = fit.cloud_parallax / scale, [0.0]
    for step, matches in located.levels:
        is_clear = matches.score >= (CLEAR_SCORE if step == located.step else CLEAR_COARSE_SCORE)
        residuals = without_cloud_parallax(fit.residuals(matches) / scale, parallax)
        squares = np.einsum("ni,nij,nj->n", residuals, matches.normalised_information, residuals)
        outlier_xy = matches.xy[is_clear & (squares > (OUTLIER_PX * step) ** 2)]
        to_confirmed_px = np.abs(outlier_xy[:, None] - confirmed_xy).max(-1).min(-1, initial=np.inf)
        outliers = (to_confirmed_px > 0.6 * registration.window_px).sum()
        shares.append(float(outliers / max(is_clear.sum(), len(matches) / 2, 1)))
    return max(shares)


def without_cloud_parallax(residuals: np.ndarray, parallax: np.ndarray) -> np.ndarray:
    """Remove from each residual what cloud at some height would explain, which is a multiple of the parallax."""
    heights = np.clip(residuals @ parallax / max(parallax @ parallax, 1e-9), 0, HIGHEST_CLOUD)
    return np.asarray(residuals - heights[:, None] * parallax)


def overlap(registration: PairRegistration) -> float:
    """Return the area that both images show, as a share of the smaller image."""
    moving = registration.placement
    corners = moving.transform.smooth_inverse()(moving.source.frame.grid.box.lattice(2))
    return hull_area(registration.evaluation_points) / min(hull_area(corners), registration.located.reference_area)


def displaced_share(fixed: WarpedImage, registration: PairRegistration) -> float:
    """For two frames of one band, return the share of their textured cells that match well away from their place."""
    region = registration.located.region
    grid = SamplingGrid(region, max(search_step(region, REDUCED_SIDE_PX), 1))
    samples = fixed.sample(grid), registration.placement.sample(grid)
    ours, theirs = (cv2.GaussianBlur(s.image, (0, 0), 0.7) - cv2.GaussianBlur(s.image, (0, 0), 2) for s in samples)
    rows, cols = (side // CELL_PX for side in grid.shape)
    if not rows * cols:
        return 0.0

    cell_means = partial(block_means, side=CELL_PX)
    is_whole = cell_means((samples[0].valid & samples[1].valid).astype(np.float32)) > 0.999
    energy = cell_means(ours * ours)
    scores = cell_means(ours * theirs) / np.sqrt(energy * cell_means(theirs * theirs) + 1e-20)
    is_matched = is_whole & (scores > ALIKE_SCORE)
    if not is_matched.any():
        return 0.0
    is_textured = is_whole & (energy > np.percentile(energy[is_matched], 10))
    unmatched = np.argwhere(is_textured & (scores < UNLIKE_SCORE)) * CELL_PX
    found_elsewhere = []
    for top, left in unmatched[:: len(unmatched) // SEARCHED_CELLS + 1].tolist():
        around = theirs[
            max(top - REACH_PX, 0) : top + CELL_PX + REACH_PX, max(left - REACH_PX, 0) : left + CELL_PX + REACH_PX
        ]
        cell = ours[top : top + CELL_PX, left : left + CELL_PX]
        found_elsewhere.append(cv2.matchTemplate(around, cell, cv2.TM_CCOEFF_NORMED).max() > ALIKE_SCORE)
    return float(np.mean(found_elsewhere) * len(unmatched) / is_textured.sum()) if found_elsewhere else 0.0


def dark_offset_px(fixed: WarpedImage, registration: PairRegistration) -> float:
    """In a mostly bright frame, return how far off the darkest parts lie, or 0 unless they clearly lie off.

    Under broken cloud the darkest parts are the ground. Its gaps may each be too small to hold a window, so all of them
    are correlated together.
    """
    region = registration.located.region
    glance = SamplingGrid(region, search_step(region, 60))
    if min(_median_brightness(image.sample(glance)) for image in (fixed, registration.placement)) < OVERCAST_LEVEL:
        return 0.0
    grid = SamplingGrid(region, search_step(region, 600))
    samples = fixed.sample(grid), registration.placement.sample(grid)
    brightest = cv2.dilate(np.maximum(samples[0].image, samples[1].image), np.ones((5, 5), np.uint8))
    is_dark = brightest < np.quantile(brightest[::3, ::3], DARK_SHARE)
    ours, theirs = (orientation_field(sample)[..., None].view(np.float32) for sample in samples)
    padded = np.pad(theirs, ((DARK_REACH_PX,) * 2, (DARK_REACH_PX,) * 2, (0, 0)))
    scores = cv2.matchTemplate(padded, ours * is_dark[..., None], cv2.TM_CCORR)
    chance = np.sqrt(2 * ((ours[is_dark] * theirs[is_dark]) ** 2).sum()) + 1e-9
    _, peak, _, peak_at = cv2.minMaxLoc(scores)
    if peak < max(DARK_SIGMAS * chance, 1.3 * scores[DARK_REACH_PX, DARK_REACH_PX]):
        return 0.0
    return float(np.hypot(*(np.array(peak_at) - DARK_REACH_PX)) * grid.step)


def _median_brightness(sample: SampledImage) -> float:
    has_data = sample.state > 0
    return float(np.median(sample.image[has_data])) if has_data.any() else 0.0
