"""The evidence on each pose of a camera mosaic: its held-out tracks, and the tracks that it should have had.

A check track is intersected from the adjusted cameras, and projected back into each frame. Its residuals show errors of
pose and lens, and are blind to the height of the point, so a tree does not count against a frame.

Tracks exist only where matching succeeded. So each frame is also divided into parts, and a part is refuted if the frame
lacks nearly all of the points that other frames agree on there. Where the overlap is small, a part has too few tracks
for that, so the same test is made with the cells of verification, which lie much closer together.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...data.error_map import Cell
from ...data.mosaic_result import ImagePair
from ...data.verdict import Verdict
from ...geometry.boxes import Box
from ...geometry.bundle_adjustment import pose_errors_px
from ...geometry.error_statistics import ce90, rms_length
from ...quality.accuracy import frame_coverage
from ...quality.assessment import assess
from ...quality.error_map_statistics import measure_error_map
from ...quality.evidence import Evidence, FitEvidence, PoseEvidence
from .frame_verdicts import BLOCK
from .ground_plane import GroundPlane
from .orientation import OrientedBlock, effective_errors_px
from .ortho_verification import VerifiedFrame

PARTS = 4  # each way
LEAST_PART_POINTS = 6  # a part with fewer is not judged
LEAST_FOUND_SHARE = 0.2  # of a part's points; unlike bands miss many of each other's, but not nearly all
EDGE_SHARE = 0.04  # of the frame's side; windows this near its edge are not expected to match
PROBES = 5  # each way


def assess_poses(
    block: OrientedBlock, plane: GroundPlane, verified: dict[int, VerifiedFrame], tolerance_px: float
) -> dict[int, Verdict]:
    every, inliers = block.tied.tracks, block.tied.tracks[block.is_inlier]
    residuals = inliers.residuals(block.cameras, block.points) * inliers.inflation[:, None]
    errors_px, is_check = effective_errors_px(inliers, residuals), block.tied.is_check[inliers.point]
    boxes = [Box(0, 0, *size) for size in block.cameras.sizes.tolist()]
    probes = np.array([_on_ground(plane, shot, box.lattice(PROBES)) for shot, box in zip(block.shots, boxes)])
    standard_errors_px = pose_errors_px(block.cameras, block.points, block.fitted, probes)
    agreed = np.flatnonzero(inliers.lengths > 1)
    tree = cKDTree(block.points[agreed, :2])
    verdicts = {}
    for camera, (shot, box) in enumerate(zip(block.shots, boxes)):
        is_own, is_observed = inliers.camera == camera, every.camera == camera
        checks, middle = is_own & is_check, probes[camera, :, :2].mean(0)
        fit = FitEvidence(
            points=int((is_own & ~is_check).sum()),
            check_points=int(checks.sum()),
            rmse_px=rms_length(residuals[checks]) if checks.any() else None,
            ce90_px=ce90(residuals[checks]) if checks.any() else None,
            coverage=frame_coverage(inliers.xy[is_own], box),
            measured_error_px=float(np.sqrt(np.mean(errors_px[checks] ** 2))) if checks.any() else np.inf,
            standard_error_px=float(standard_errors_px[camera]),
        )
        near = agreed[tree.query_ball_point(middle, np.linalg.norm(probes[camera, :, :2] - middle, axis=1).max())]
        missing = np.setdiff1d(near, every.point[is_observed])
        missing_xy = block.cameras.project(np.full(len(missing), camera), block.points[missing])
        is_expected = box.grown(-round(EDGE_SHARE * box.width)).holds(missing_xy)
        own = verified[shot]
        is_expected &= own.error_map.at(missing_xy)[1] != Cell.OUTSIDE  # the frame has a gap there, or is masked
        lacking = np.concatenate([missing_xy[is_expected], every.xy[is_observed & ~block.is_inlier]])
        measured = measure_error_map(own.error_map)
        states = own.error_map.states
        unfollowed = float((states == Cell.DISAGREES).sum() / max((states != Cell.OUTSIDE).sum(), 1))
        by_tracks = refuted_share(inliers.xy[is_own], lacking, box)
        pose = PoseEvidence(max(by_tracks, refuted_share(own.matched_xy, own.unmatched_xy, box)), unfollowed)
        verdict = assess(Evidence(fit, pose=pose), BLOCK, tolerance_px)
        verdicts[shot] = replace(verdict, verified_share=measured.verified_share)
    return verdicts


def refuted_share(found_xy: np.ndarray, lacking_xy: np.ndarray, frame: Box) -> float:
    """Return the share of a frame's judged parts in which it has too few of the points that it should have."""
    extent = [(-0.5, frame.width - 0.5), (-0.5, frame.height - 0.5)]
    found, lacking = (np.histogram2d(xy[:, 0], xy[:, 1], PARTS, extent)[0] for xy in (found_xy, lacking_xy))
    is_judged = found + lacking >= LEAST_PART_POINTS
    is_refuted = found < LEAST_FOUND_SHARE * (found + lacking)
    return float(is_refuted[is_judged].mean()) if is_judged.any() else 0.0


def with_residuals(block: OrientedBlock, plane: GroundPlane) -> list[ImagePair]:
    """Return the block's pairs. A point's residual is its second frame's less its first's, turned onto the plane."""
    tracks = block.tied.tracks
    on_plane = np.zeros((len(tracks) + 1, 2))  # the last row serves the points that are switched off
    slopes = block.cameras.derivatives(tracks.camera, block.points[tracks.point]).by_point[:, :, :2]
    slopes = slopes * [plane.pixel_size, -plane.pixel_size] + 1e-9 * np.eye(2)
    on_plane[:-1] = np.linalg.solve(slopes, tracks.residuals(block.cameras, block.points)[..., None])[..., 0]
    first, second = block.tied.observations.T
    pairs = block.pairs
    parts = np.split(on_plane[second] - on_plane[first], np.cumsum([len(pair.points) for pair in pairs])[:-1])
    return [replace(pair, points=replace(pair.points, residual=own)) for pair, own in zip(pairs, parts)]


def _on_ground(plane: GroundPlane, shot: int, xy: np.ndarray) -> np.ndarray:
    """Return the points of the surface that a shot shows at some of its pixels."""
    on_plane = plane.transforms[shot].smooth_inverse()(xy)
    return np.column_stack([plane.to_world(on_plane), plane.surface.at(*on_plane.T)])
