"""Comparing two frames of a mosaic where they overlap, as they will be drawn: cell by cell, and in their sharpness.

Blur takes the finest detail and leaves the coarser. So a frame's sharpness is the ratio of the two, and it is compared
with that of another frame on the same ground:

    sharpness = RMS(fine detail) / RMS(coarse detail)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..data.error_map import Cell, ErrorMap
from ..data.tie_points import TiePoints
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..matching.cell_correlation import CELL
from ..matching.coarse_to_fine_correlation import finest_step
from ..matching.image_pyramid import WarpedImage
from ..matching.preprocessing import square
from ..matching.sampling_grid import SamplingGrid
from ..matching.surface_classes import Appearance, find_bright
from .cloud_parallax import without_thin_cloud
from .error_map_statistics import measure_error_map
from .ground_verification import verify_capture
from .scene import Scene
from .verification import judged_cells

REDUCED_FROM_PX = 200_000  # larger frames are compared at half their resolution, which is four times faster
LEAST_SAMPLES = 500_000  # and a frame is halved again only while it keeps this many
SAMPLES_PER_TOLERANCE = 0.3  # and while the tolerance is at least this share of a sample, which can still be measured
MOST_CELLS_ACROSS = 48  # bounds the size of a large frame's map, of which a mission keeps thousands
BRIGHT_SHARE_GAP = 0.3  # this much more of the points on cloud than of the others must lie on what is bright
SHARPNESS_SIDE = 256  # in samples, in the middle of the overlap
LEAST_SHARPNESS = 0.65  # against the neighbours; a Gaussian blur of just over one sample leaves this much
# Where no pair has measured a cell and they say different things of it, the first of these wins.
PRECEDENCE = (Cell.DISAGREES, Cell.OFF_SURFACE, Cell.CLOUD, Cell.WATER, Cell.NO_TEXTURE, Cell.HIDDEN, Cell.OUTSIDE)


@dataclass(frozen=True, eq=False)
class FrameComparison:
    maps: tuple[ErrorMap, ErrorMap]  # of the two frames, each on its own lattice
    sharpness: float | None  # of the second against the first


def compare_frames(
    fixed: WarpedImage,
    moving: WarpedImage,
    scene: Scene,
    tolerance_px: float,
    feedback: Feedback,
    points: TiePoints | None = None,
) -> FrameComparison:
    """Compare two frames on a flat mosaic's plane. `points` are their tie points, with the residuals there."""
    region, frame = _overlap(fixed, moving), fixed.source.frame.grid.box
    if finest_step(fixed, region) > 1.01 * finest_step(moving, region):  # the second one's pixels set the resolution
        found_back = compare_frames(moving, fixed, scene, tolerance_px, feedback)
        return FrameComparison(found_back.maps[::-1], found_back.sharpness and 1 / found_back.sharpness)
    reduction = comparison_reduction(frame, tolerance_px)
    found = verify_capture(fixed, [moving], scene, tolerance_px, feedback, region=region, reduction=reduction)
    on_plane = found.maps[moving.source]
    if points and scene.may_show_cloud_parallax and measure_error_map(on_plane).error_px > tolerance_px:
        on_plane = without_thin_cloud(on_plane, _parallax_of_bright_points(points, fixed, moving))

    def on_frame(image: WarpedImage, sign: int) -> ErrorMap:
        lattice = frame_lattice(image.source.frame.grid.box)
        shift_px, states = on_plane.shifts_at(image.transform.smooth_inverse()(lattice.centres))
        return judged_cells(replace(lattice, shift_px=sign * shift_px.astype(np.float32), states=states), tolerance_px)

    sharpness = relative_sharpness(fixed, moving, region, reduction * finest_step(moving, region))
    return FrameComparison((on_frame(fixed, -1), on_frame(moving, 1)), sharpness)


def comparison_reduction(frame: Box, tolerance_px: float) -> int:
    """Return the level of the pyramid at which frames of this size are compared."""
    reduction = 2 if frame.area > REDUCED_FROM_PX else 1
    while frame.area >= LEAST_SAMPLES * (2 * reduction) ** 2 and tolerance_px >= 2 * reduction * SAMPLES_PER_TOLERANCE:
        reduction *= 2
    return reduction


def frame_lattice(frame: Box) -> ErrorMap:
    """Return an empty map on a frame's own lattice of cells, which all of its pairs share."""
    side_px = max(CELL * (2 if frame.area > REDUCED_FROM_PX else 1), int(np.sqrt(frame.area) / MOST_CELLS_ACROSS))
    cols, rows = (np.arange(0, side - side_px / 2, side_px) + (side_px - 1) / 2 for side in (frame.width, frame.height))
    shape = len(rows), len(cols)
    return ErrorMap(cols, rows, side_px, np.full((*shape, 2), np.nan, np.float32), np.zeros(shape, np.uint8))


def median_disagreement(maps: Sequence[ErrorMap]) -> ErrorMap:
    """Merge maps that lie on one lattice, taking in each cell the median of the measurements there.

    Of an even number, the lesser of the middle two is taken, so that one wrong neighbour of two casts no doubt.
    The least of all would let two frames with the same fault vouch for each other.
    """
    errors_px = np.array([each.error_px for each in maps])
    measurements = np.isfinite(errors_px).sum(0)
    chosen = np.take_along_axis(errors_px.argsort(0), np.maximum(measurements - 1, 0)[None] // 2, 0)  # NaN sorts last
    shift_px = np.take_along_axis(np.array([each.shift_px for each in maps]), chosen[..., None], 0)[0]
    states = np.array([each.states for each in maps])
    unmeasured = np.select([(states == state).any(0) for state in PRECEDENCE], PRECEDENCE)
    merged = np.where(measurements > 0, np.take_along_axis(states, chosen, 0)[0], unmeasured)
    return replace(maps[0], shift_px=shift_px, states=merged.astype(np.uint8))


def _overlap(one: WarpedImage, other: WarpedImage) -> Box:
    """Return the box around the ground that both images show."""
    outlines = [
        cv2.convexHull(each.transform.smooth_inverse()(each.source.frame.grid.box.outline(4)).astype(np.float32))
        for each in (one, other)
    ]
    area, shared = cv2.intersectConvexConvex(*outlines)
    return Box.around(shared) if area > CELL**2 else one.footprint()


def relative_sharpness(fixed: WarpedImage, moving: WarpedImage, region: Box, step: float) -> float | None:
    """Return the sharpness of the moving image against the fixed one's, in the middle of a region."""
    middle = np.array([region.left, region.top]) + np.array([region.width, region.height]) // (2 * step) * step
    half = round(SHARPNESS_SIDE * step / 2)
    grid = SamplingGrid(Box(-half, -half, half, half).moved(*map(round, middle.tolist())) & region, step)
    samples = [each.as_rendered().sample(grid, exact=True) for each in (fixed, moving)]
    is_shared = cv2.erode(samples[0].valid & samples[1].valid, square(13), borderValue=0) > 0
    if is_shared.sum() < (2 * CELL) ** 2:
        return None

    def sharpness(image: np.ndarray) -> float:
        # The first blur takes out most of the noise, which a lens that is out of focus leaves as it is.
        finest, fine, coarse, coarsest = (cv2.GaussianBlur(image, (0, 0), sigma)[is_shared] for sigma in (0.7, 1, 3, 5))
        return float((finest - fine).std() + 1e-9) / float((coarse - coarsest).std() + 1e-9)

    return sharpness(samples[1].image) / sharpness(samples[0].image)


def _parallax_of_bright_points(points: TiePoints, fixed: WarpedImage, moving: WarpedImage) -> np.ndarray:
    """Return the displacement of the tie points that matching took for cloud, if they are the bright ones, or zero.

    This serves where the overlap has too few cells for verification to find the cloud by itself.
    """
    points = replace(points, xy=fixed.transform.smooth_inverse()(points.xy))
    on_cloud, on_ground = points[points.reason == "cloud"], points[points.fitted]
    if not (on_cloud and on_ground):
        return np.zeros(2)
    bright = find_bright(Appearance.of([fixed, moving], Box.around(points.xy).grown(CELL)))
    if bright is None:
        return np.zeros(2)
    cloud_share, ground_share = (bright.grid.lookup(bright.is_member, each.xy).mean() for each in (on_cloud, on_ground))
    return np.median(on_cloud.residual, axis=0) if cloud_share - ground_share >= BRIGHT_SHARE_GAP else np.zeros(2)
