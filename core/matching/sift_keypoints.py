"""SIFT keypoints and a robust homography: a first guess under any turn and tilt, and the published `sift` method."""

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
MAX_KEYPOINTS = 4000
LOWE_RATIO = 0.75
INLIER_PX = 3.0
LEAST_INLIERS = 12  # any four points fit a homography, and chance adds a few
LARGEST_AREA_CHANGE = 4.0  # between the corners of one frame: more is no view of flat ground
CONTRAST_PX = 12


@dataclass(frozen=True, eq=False)
class Keypoints:
    xy: np.ndarray
    descriptors: np.ndarray
    step: float


def find_keypoints(
    placement: WarpedImage, region: Box, step: float, *, even_contrast: bool, most: int = MAX_KEYPOINTS
) -> Keypoints:
    """On the reference's grid. `even_contrast` finds them in dim parts too, and beside bright cloud."""
    view = SamplingGrid(region, step)
    sample = placement.sample(view)
    image = sample.image
    if even_contrast:
        image = image - cv2.GaussianBlur(image, (0, 0), CONTRAST_PX)
        spread = cv2.GaussianBlur(np.abs(image), (0, 0), CONTRAST_PX)
        image = 0.5 + 0.12 * image / (spread + 0.3 * float(spread.mean()) + 1e-9)
    grey = np.clip(image * 255, 0, 255).astype(np.uint8)
    found, descriptors = cv2.SIFT_create(most).detectAndCompute(grey, cv2.erode(sample.valid, square(5)))
    # OpenCV doubles the image first, in a way that moves every keypoint by a quarter of a pixel.
    xy = view.to_grid(np.array([point.pt for point in found]).reshape(-1, 2) - 0.25)
    return Keypoints(xy, np.zeros((0, 128), np.uint8) if descriptors is None else descriptors.astype(np.uint8), step)


def frame_keypoints(source: ImagePyramid) -> Keypoints:
    box = source.frame.grid.box
    return find_keypoints(WarpedImage(source), box, search_step(box, GUESS_SIDE_PX), even_contrast=True)


def match_keypoints(fixed: Keypoints, moving: Keypoints) -> tuple[Projective, np.ndarray, np.ndarray]:
    """The homography from fixed to moving, and its inliers on both. Raises FitError if there is none."""
    if min(len(fixed.xy), len(moving.xy)) >= LEAST_INLIERS:
        nearest = cv2.BFMatcher().knnMatch(*(k.descriptors.astype(np.float32) for k in (fixed, moving)), k=2)
        clear = sorted((a for a, b in nearest if a.distance < LOWE_RATIO * b.distance), key=lambda a: -a.distance)
        once = {tuple(moving.xy[pair.trainIdx]): pair for pair in clear}  # the best for each place
        xy = fixed.xy[[pair.queryIdx for pair in once.values()]]
        target = moving.xy[[pair.trainIdx for pair in once.values()]]
        if len(xy) >= LEAST_INLIERS:
            matrix, inliers = cv2.findHomography(xy, target, cv2.RANSAC, INLIER_PX * moving.step, maxIters=5000)
            if matrix is not None and inliers.sum() >= LEAST_INLIERS:
                kept = inliers.ravel() > 0
                areas = np.linalg.det(Projective(matrix).jacobian(Box.around(xy[kept]).lattice(2)))
                if 0 < areas.max() < LARGEST_AREA_CHANGE * areas.min():
                    return Projective(matrix), xy[kept], target[kept]
    raise FitError("too few of its SIFT keypoints match")


def keypoint_shifts(fixed: WarpedImage, moving: WarpedImage, view: SamplingGrid, feedback: Feedback) -> Matches:
    """Within one view, where the band already lies nearly right."""
    feedback.check()
    ours, theirs = (find_keypoints(each, view.region, view.step, even_contrast=False) for each in (fixed, moving))
    _, xy, landed = match_keypoints(ours, theirs)
    return Matches.alike(xy, moving.fit.transform(landed), np.ones(len(xy)))[np.lexsort(xy.T)]
