"""SIFT keypoints (Lowe 2004) and a homography by RANSAC (Fischler and Bolles 1981).

They give a first guess at any rotation and tilt, and are the published `sift` method of Monay et al. Two keypoints are
paired if the distance between their descriptors passes the ratio test:

    distance to the nearest < LOWE_RATIO x distance to the second nearest
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.matches import Matches
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Projective
from .coarse_search import search_step
from .image_pyramid import ImagePyramid, WarpedImage
from .preprocessing import square
from .sampling_grid import SamplingGrid

GUESS_SIDE_PX = 600  # a frame is reduced to about this many pixels square
MAX_KEYPOINTS = 4000  # every pair of descriptors is compared, so the work grows with the square of this
LOWE_RATIO = 0.75  # a little stricter than Lowe's 0.8
RELIEF_RATIO = 0.8  # Lowe's own, since a bundle adjustment finds the wrong matches that remain
INLIER_PX = 3.0  # RANSAC's threshold, in samples; OpenCV's default
LEAST_INLIERS = 12  # any four points fit a homography, and chance adds a few
LARGEST_AREA_CHANGE = 4.0  # between the corners of the matched area; a view of flat ground changes less
RELIEF_INLIER_PX = 12.0  # over relief, ground lies this far from the homography that fits most of it
STILL_PX = 1.0  # in samples; a keypoint that moves less between two frames is on the camera, such as dust or a caption
CONTRAST_PX = 12  # contrast is evened out over this distance, which is larger than most keypoints


@dataclass(frozen=True, eq=False)
class Keypoints:
    xy: np.ndarray  # in the reference's pixels
    descriptors: np.ndarray  # uint8, of shape (n, 128)
    step: float  # the sampling step at which they were found


def find_keypoints(
    placement: WarpedImage, region: Box, step: float, *, even_contrast: bool, most: int = MAX_KEYPOINTS
) -> Keypoints:
    """Find the keypoints in a region. `even_contrast` finds them in dim parts too, and beside bright cloud."""
    grid = SamplingGrid(region, step)
    sample = placement.sample(grid)
    image = sample.image
    if even_contrast:
        image = image - cv2.GaussianBlur(image, (0, 0), CONTRAST_PX)
        spread = cv2.GaussianBlur(np.abs(image), (0, 0), CONTRAST_PX)
        image = 0.5 + 0.12 * image / (spread + 0.3 * float(spread.mean()) + 1e-9)
    grey = np.clip(image * 255, 0, 255).astype(np.uint8)
    found, descriptors = cv2.SIFT_create(most).detectAndCompute(grey, cv2.erode(sample.valid, square(5)))
    # OpenCV doubles the image first, in a way that moves every keypoint by a quarter of a pixel.
    xy = grid.to_grid(np.array([point.pt for point in found]).reshape(-1, 2) - 0.25)
    return Keypoints(xy, np.zeros((0, 128), np.uint8) if descriptors is None else descriptors.astype(np.uint8), step)


def frame_keypoints(source: ImagePyramid, most: int = MAX_KEYPOINTS, side_px: int = GUESS_SIDE_PX) -> Keypoints:
    """Find the keypoints of a whole frame, in its own pixels, on a reduced copy."""
    box = source.frame.grid.box
    return find_keypoints(WarpedImage(source), box, search_step(box, side_px), even_contrast=True, most=most)


def match_keypoints(fixed: Keypoints, moving: Keypoints) -> tuple[Projective, np.ndarray, np.ndarray]:
    """Return the homography from fixed to moving, and its inliers on each. Raises FitError if there is none."""
    return _consensus(*_distinctive_pairs(fixed, moving), INLIER_PX * moving.step)


def match_over_relief(fixed: Keypoints, moving: Keypoints) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in each image of the keypoints that lie roughly on one plane, or raise FitError.

    A flight has thousands of pairs, so all distances between descriptors are taken as one product of matrices.
    """
    if min(len(fixed.xy), len(moving.xy)) < LEAST_INLIERS:
        raise FitError("it has too few SIFT keypoints")
    ours, theirs = (_root_descriptors(each) for each in (fixed, moving))
    likeness, rows = ours @ theirs.T, np.arange(len(ours))
    nearest = likeness.argmax(1)
    best, likeness[rows, nearest] = likeness[rows, nearest], 0
    # For unit vectors, the squared distance is 2 (1 - likeness).
    distinctive = np.flatnonzero(1 - best < RELIEF_RATIO**2 * (1 - likeness.max(1)))
    distinctive = distinctive[np.argsort(-best[distinctive], kind="stable")]
    xy, target = fixed.xy[distinctive], moving.xy[nearest[distinctive]]
    is_kept = np.hypot(*(target - xy).T) > STILL_PX * moving.step
    for each in (xy, target):  # a place counts once, with its best match
        is_kept &= np.isin(np.arange(len(xy)), np.unique(each @ [1, 1j], return_index=True)[1])
    return _consensus(xy[is_kept], target[is_kept], RELIEF_INLIER_PX * moving.step)[1:]


def _root_descriptors(keypoints: Keypoints) -> np.ndarray:
    """Return unit vectors, whose product is the Hellinger kernel (Arandjelović and Zisserman 2012)."""
    histograms = keypoints.descriptors.astype(np.float32)
    return np.asarray(np.sqrt(histograms / (histograms.sum(1, keepdims=True) + 1)))


def _consensus(xy: np.ndarray, target: np.ndarray, inlier_px: float) -> tuple[Projective, np.ndarray, np.ndarray]:
    if len(xy) >= LEAST_INLIERS:
        matrix, inliers = cv2.findHomography(xy, target, cv2.RANSAC, inlier_px, maxIters=5000)
        if matrix is not None and inliers.sum() >= LEAST_INLIERS:
            kept = inliers.ravel() > 0
            areas = np.linalg.det(Projective(matrix).jacobian(Box.around(xy[kept]).lattice(2)))
            if 0 < areas.max() < LARGEST_AREA_CHANGE * areas.min():
                return Projective(matrix), xy[kept], target[kept]
    raise FitError("too few of its SIFT keypoints match")


def _distinctive_pairs(fixed: Keypoints, moving: Keypoints) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the pairs that pass the ratio test, with only the best for each moving position."""
    if min(len(fixed.xy), len(moving.xy)) < LEAST_INLIERS:
        return np.zeros((0, 2)), np.zeros((0, 2))
    nearest = cv2.BFMatcher().knnMatch(fixed.descriptors.astype(np.float32), moving.descriptors.astype(np.float32), k=2)
    distinctive = [best for best, second in nearest if best.distance < LOWE_RATIO * second.distance]
    worst_first = sorted(distinctive, key=lambda pair: -pair.distance)
    pairs = {tuple(moving.xy[pair.trainIdx]): pair for pair in worst_first}.values()
    return fixed.xy[[pair.queryIdx for pair in pairs]], moving.xy[[pair.trainIdx for pair in pairs]]


def keypoint_shifts(fixed: WarpedImage, moving: WarpedImage, grid: SamplingGrid, feedback: Feedback) -> Matches:
    """Return the matched keypoints within one sampling grid, for a band that already lies nearly right."""
    feedback.check()
    fixed_keypoints, moving_keypoints = (
        find_keypoints(each, grid.region, grid.step, even_contrast=False) for each in (fixed, moving)
    )
    _, xy, target = match_keypoints(fixed_keypoints, moving_keypoints)
    return Matches.alike(xy, moving.fit.transform(target), np.ones(len(xy)))[np.lexsort(xy.T)]
