"""Telling from an error map whether what looks like cloud is displaced against the ground, as real cloud is.

Cloud at the height h, seen a time t later from a platform with the speed v and the altitude H, is displaced by

    parallax = (wind - v h / H) t

which is much the same vector all over the frame, and differs between bands only in its length.

What is bright in every band is taken for cloud only if its cells are displaced against the cells of ground right beside
them. Comparing neighbours cancels whatever the transform has absorbed, and neither relief nor a lens displaces things
by their appearance. Haze has no outline, so it is told from the ground by scale instead.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.error_map import Cell, ErrorMap, nearest_centre
from ..data.tie_points import TiePoints
from ..lazy_scipy import spatial
from ..matching.surface_classes import SurfaceMask
from .verification import set_aside

NEIGHBOURHOOD_CELLS = 3.0  # a cell of ground is compared with the cloud cells within this distance
LEAST_NEIGHBOURS = 8  # cells overlap, so fewer than this may all rest on one feature
LEAST_PARALLAX_PX = 0.4  # shadows and shading displace broad features between bands by up to about this
PARALLAX_SCATTER = 0.45  # cloud tops differ in height, so the median departure may be this share of the parallax
LEAST_STEP_SHARE = 0.85  # of the displacement between cells that are twice as far apart
MOST_CROSSWISE = 0.4  # the sine of the angle by which the parallaxes of one cloud may differ in direction
LEAST_TRACE = 0.1  # of the longest parallax; less is what noise gives
HARDLY_CLOUD, MOSTLY_CLOUD = 0.15, 0.7  # shares of a cell; one with a share between them is mixed
LEAST_GROUND_SHARE = 0.15  # of the dark cells
MOST_BRIGHT_IN_GROUND = 0.05  # the fringes of a cloud keep its core out of the cells that follow the ground
LEAST_DELAY_SHARE = 0.3  # of the longest parallax; a flexible model absorbs less of a tear than this difference
FRINGED_SCATTER = 0.35  # stricter, because these cells are not neighbours
LEAST_HAZE_PX = 0.25  # a mean over the frame, and so less than the haze's true parallax
LEAST_HAZE_CELLS = 30  # the mean of fewer is swayed by single shadows
LEAST_HAZE_SHARE = 0.3  # of the cells, whose broad detail is displaced with the haze
HAZE_ODDS = 8.0  # and those must outnumber the cells that are displaced against it by this much
FURTHEST_CLOUD = 2.0  # times the median parallax; the tops of one cloud field differ in height by no more
FURTHEST_HAZE = 6.0  # times its mean parallax, in which the cells that follow the ground count as zero
BEHIND_HAZE_PX = 0.5  # noise alone does not displace a cell's finest detail this far
MOST_BEHIND_HAZE = 0.025  # of the measured cells; a transform that follows the ground leaves almost none


def parallax_against_ground(error_map: ErrorMap, cloud_share: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the median displacement of cloud against the ground beside it, and whether it is large and consistent.

    `cloud_share` has the share of each cell that the proposed class covers. Cells of mixed content are left out.
    """
    is_measured = np.isfinite(error_map.error_px)
    is_ground, is_cloud = is_measured & (cloud_share < HARDLY_CLOUD), is_measured & (cloud_share > MOSTLY_CLOUD)
    if min(is_ground.sum(), is_cloud.sum()) < LEAST_NEIGHBOURS:
        return np.zeros(2), False
    on_cloud, on_ground = error_map.shift_px[is_cloud], error_map.shift_px[is_ground]
    pairs = spatial.cKDTree(np.argwhere(is_ground)).sparse_distance_matrix(
        spatial.cKDTree(np.argwhere(is_cloud)), 2 * NEIGHBOURHOOD_CELLS, output_type="ndarray"
    )
    steps, is_near = on_cloud[pairs["j"]] - on_ground[pairs["i"]], pairs["v"] <= NEIGHBOURHOOD_CELLS
    if len(np.unique(pairs["i"][is_near])) < LEAST_NEIGHBOURS:
        return np.zeros(2), False
    parallax = np.median(steps[is_near], axis=0)
    length_px, scatter_px = np.hypot(*parallax), np.median(np.hypot(*(steps[is_near] - parallax).T))
    # Snow on a mountain is displaced against the valley too, but the more the further apart the two cells are.
    further_px = np.hypot(*np.median(steps[~is_near], axis=0)) if (~is_near).any() else length_px

    is_step = length_px > max(LEAST_PARALLAX_PX, LEAST_STEP_SHARE * further_px)
    return parallax, bool(is_step and scatter_px < PARALLAX_SCATTER * length_px)


def parallax_across_fringes(error_map: ErrorMap, cloud_share: np.ndarray) -> tuple[np.ndarray, bool]:
    """As `parallax_against_ground`, for cloud whose dim fringes keep its bright core away from any ground.

    The bright cells must share one displacement, and a good part of the dark cells another. A torn frame can pass
    this test too, so `is_no_tear` must follow it.
    """
    is_measured = np.isfinite(error_map.error_px)
    on_cloud = error_map.shift_px[is_measured & (cloud_share > MOSTLY_CLOUD)]
    on_dark = error_map.shift_px[is_measured & (cloud_share < HARDLY_CLOUD)]
    if len(on_cloud) < LEAST_NEIGHBOURS:
        return np.zeros(2), False
    of_cloud = np.median(on_cloud, axis=0)
    on_ground = on_dark[np.hypot(*(on_dark - of_cloud).T) > 1.5 * LEAST_PARALLAX_PX]
    if len(on_ground) < max(LEAST_NEIGHBOURS, LEAST_GROUND_SHARE * len(on_dark)):
        return np.zeros(2), False
    of_ground = np.median(on_ground, axis=0)
    scatter_px = max(
        np.percentile(np.hypot(*(on_cloud - of_cloud).T), 80), np.median(np.hypot(*(on_ground - of_ground).T))
    )
    return of_cloud - of_ground, bool(scatter_px < FRINGED_SCATTER * np.hypot(*(of_cloud - of_ground)))


def is_no_tear(
    parallaxes: Sequence[np.ndarray], error_map: ErrorMap, cloud_share: np.ndarray, unclear: Sequence[np.ndarray]
) -> bool:
    """Whether two displacements are those of cloud and ground, and not of the two parts of a torn frame.

    `parallaxes` are those of the bands that show two displacements, the longest first. The map is that first band's.
    `unclear` are those of the other bands, whose cells scatter too much to show two displacements by themselves.
    A tear shows in one band, or equally in all if it is in the reference. Cloud's parallax grows with each band's
    delay. Where the bands cannot settle it, a tear still displaces bright and dark things alike.
    """
    length_px = np.hypot(*parallaxes[0])
    traces_px = [abs(each @ parallaxes[0]) / length_px for each in unclear]
    if len(parallaxes) == 1 and max(traces_px, default=np.inf) < 2 * LEAST_PARALLAX_PX:
        return False
    if any(np.hypot(*(parallaxes[0] - each)) > LEAST_DELAY_SHARE * length_px for each in parallaxes):
        return True
    of_ground = np.nanmedian(error_map.shift_px[cloud_share > MOSTLY_CLOUD], axis=0) - parallaxes[0]
    is_ground = np.linalg.norm(error_map.shift_px - of_ground, axis=-1) < length_px / 2
    return bool(is_ground.any() and cloud_share[is_ground].mean() < MOST_BRIGHT_IN_GROUND)


def is_along_one_line(parallaxes: Sequence[np.ndarray]) -> bool:
    """Whether the bands' parallaxes can be those of cloud, which is displaced by one velocity times each band's delay.

    The lenses of a multi-lens camera displace near things each along its own baseline, and cloud not at all.
    """
    longest = max(parallaxes, key=lambda parallax: float(np.hypot(*parallax)))
    across = longest[::-1] * [1, -1] / np.hypot(*longest)
    return all(abs(each @ across) <= max(LEAST_PARALLAX_PX, MOST_CROSSWISE * np.hypot(*each)) for each in parallaxes)


def shows_in_another_band(parallax: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Whether a trace of one band's parallax shows in a second band, as a cloud's does. A single other may lack it."""
    shares = [abs(each @ parallax) / (parallax @ parallax) for each in others]
    return len(shares) < 2 or max(shares) > LEAST_TRACE


def with_fringes(cloud: SurfaceMask, error_map: ErrorMap, cloud_share: np.ndarray, parallax: np.ndarray) -> SurfaceMask:
    """Add to the cloud the cells that are displaced with its bright core."""
    of_cloud = np.nanmedian(error_map.shift_px[cloud_share > MOSTLY_CLOUD], axis=0)
    is_fringe = np.linalg.norm(error_map.shift_px - of_cloud, axis=-1) < np.hypot(*parallax) / 2
    rows, cols = (
        nearest_centre(*axes) for axes in ((cloud.grid.rows, error_map.rows), (cloud.grid.cols, error_map.cols))
    )
    return SurfaceMask(cloud.grid, cloud.is_member | is_fringe[np.ix_(rows, cols)])


def parallax_of_haze(finest: ErrorMap, broad: ErrorMap) -> tuple[np.ndarray, bool]:
    """Return the mean displacement of broad detail against the finest detail in the same cells, and whether it is haze.

    Haze is smooth and the ground shows through it, so the haze sways a match of broad detail all over the frame, and
    always the same way. Where nothing is transparent, the two matches differ only here and there, and either way.
    """
    steps = (broad.shift_px - finest.shift_px).reshape(-1, 2)
    steps = steps[np.isfinite(steps[:, 0])]
    if len(steps) < LEAST_HAZE_CELLS:
        return np.zeros(2), False
    parallax = steps.mean(0)
    length_px = float(np.hypot(*parallax))
    along_px = steps @ parallax / max(length_px, 1e-9)
    with_it, against_it = (along_px > length_px / 2).mean(), (along_px < -length_px / 2).mean()

    return parallax, bool(length_px > LEAST_HAZE_PX and with_it > max(LEAST_HAZE_SHARE, HAZE_ODDS * against_it))


def ground_behind_haze_px(error_map: ErrorMap, parallax: np.ndarray) -> float:
    """Return how far the cells lie that are displaced against the haze, or 0 if they are too few to count.

    Where haze is thick, even a cell's finest detail follows it. The ground then shows only where the haze is thinnest,
    as a minority of cells that lie off in the opposite direction.
    """
    shifts, length_px = error_map.shift_px[np.isfinite(error_map.error_px)], float(np.hypot(*parallax))
    if length_px < LEAST_HAZE_PX:
        return 0.0
    against_px = -shifts @ parallax / length_px
    is_behind = against_px > BEHIND_HAZE_PX
    return float(np.median(against_px[is_behind])) if is_behind.sum() > MOST_BEHIND_HAZE * len(shifts) else 0.0


def without_thin_cloud(error_map: ErrorMap, parallax: np.ndarray, *, is_haze: bool = False) -> ErrorMap:
    """Set aside the cells that are displaced as the cloud is, which the thin fringes of a cloud do not look like.

    A transform that follows the cloud leaves the ground displaced the opposite way, so this cannot hide that fault.
    Nor can it hide a part that lies much further off than the cloud does.
    """
    if np.hypot(*parallax) < LEAST_HAZE_PX:
        return error_map
    along = error_map.shift_px @ parallax / (parallax @ parallax)
    across_px = np.abs(error_map.shift_px @ (parallax[::-1] * [1, -1])) / np.hypot(*parallax)
    is_as_far = (along > 0) & (along < (FURTHEST_HAZE if is_haze else FURTHEST_CLOUD))
    is_cloud = (error_map.states == Cell.DISAGREES) & is_as_far & (across_px < 0.5 * error_map.error_px)
    return set_aside(error_map, is_cloud, Cell.CLOUD)


def without_cloud_seen_elsewhere(point_sets: Sequence[TiePoints]) -> list[TiePoints]:
    """Return the points of several pairs of the same two bands, without those on cloud that their own pair missed.

    Cloud has much the same parallax all through a mission. So in a pair that has found none, a point lies on cloud if
    its residual is nearer to the parallax that the other pairs have found than to zero.
    """
    on_cloud = np.concatenate([np.zeros((0, 2)), *(each.residual[each.reason == "cloud"] for each in point_sets)])
    if len(on_cloud) < LEAST_NEIGHBOURS or np.hypot(*(parallax := np.median(on_cloud, axis=0))) < 2 * LEAST_PARALLAX_PX:
        return list(point_sets)
    return [
        each if (each.reason == "cloud").any() else each[~(each.residual @ parallax > parallax @ parallax / 2)]
        for each in point_sets
    ]
