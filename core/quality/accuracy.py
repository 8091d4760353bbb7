"""Accuracy statistics of a fitted transform: the RMSE and CE90 of its check points, and how much its points cover.

The RMSE of check points includes each point's own noise, which says nothing about the transform. So the error that is
held against the tolerance weighs every residual r by the precision of its point:

    error² = Σ w |r|² / Σ w,    w = 1 / (σ² + median σ²)

where σ² is the point's variance in its worst direction. The median keeps a few very sharp points from deciding alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..data.tie_points import PointState, TiePoints
from ..geometry.boxes import Box
from ..geometry.error_statistics import ce90, rms_length
from ..geometry.neighbours import nearest_neighbours
from ..matching.iterative_refinement import PairRegistration
from .evidence import FitEvidence
from .scene import Scene

COVERAGE_CELLS = 24  # each way, which gives a frame's coverage to a few percent
AVERAGED_NEIGHBOURS = 3  # check points whose residuals are averaged, between two dates


def measure_fit(registration: PairRegistration, scene: Scene, supported_model: str | None = None) -> FitEvidence:
    """Return the accuracy of a pair's transform. `supported_model` is the points' choice, if the user's was fitted."""
    matches, fit, scale = registration.matches, registration.fit, correction_scale(registration)
    checks, residuals = matches[registration.check], residuals_px(registration)[registration.check]
    fitted_xy = matches.xy[~registration.check]
    inlier_xy = fitted_xy if fit.outliers is None else fitted_xy[~fit.outliers]
    systematic = residuals if scene.same_time else averaged_with_neighbours(checks.xy, residuals)
    return FitEvidence(
        points=len(fitted_xy),
        check_points=len(checks),
        rmse_px=rms_length(residuals) if len(checks) else None,
        ce90_px=ce90(residuals) if len(checks) else None,
        coverage=coverage(inlier_xy, registration.evaluation_points, registration.window_px),
        measured_error_px=weighted_rms(systematic, checks.worst_variance),
        standard_error_px=fit.standard_error_px / scale,
        crosswise_information=float(np.linalg.eigvalsh(matches.normalised_information.mean(0))[0]),
        model=fit.model,
        supported_model=supported_model or fit.model,
        own_pixels_per_px=registration.placement.transform.scale(registration.located.region.centre),
        cloud_parallax_px=float(np.hypot(*fit.cloud_parallax)) / scale if matches.on_cloud.any() else None,
    )


def measure_pooled_points(point_sets: Sequence[TiePoints]) -> FitEvidence:
    """Return the accuracy that the check points of several pairs of a mosaic show together."""
    points = TiePoints.joined([TiePoints.none(), *point_sets])
    checks = points[points.state == PointState.CHECK]
    return FitEvidence(
        points=int(points.fitted.sum()),
        check_points=len(checks),
        rmse_px=rms_length(checks.residual) if len(checks) else None,
        ce90_px=ce90(checks.residual) if len(checks) else None,
        measured_error_px=weighted_rms(checks.residual, np.linalg.eigvalsh(checks.covariance)[:, 1]),
    )


def weighted_rms(residuals: np.ndarray, variances: np.ndarray) -> float:
    """Return the error of the equation above, or infinity if there are no residuals."""
    if not len(residuals):
        return float("inf")
    return float(np.sqrt(np.average((residuals**2).sum(1), weights=1 / (variances + np.median(variances)))))


def coverage(xy: np.ndarray, evaluation_points: np.ndarray, window_px: float = 0.0) -> float:
    """Return the share of the evaluation points that lie inside the convex hull of the windows centred on `xy`."""
    if not len(xy):
        return 0.0
    corners = window_px / 2 * np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
    outermost = cv2.convexHull(xy.astype(np.float32))
    hull = cv2.convexHull((outermost + corners).reshape(-1, 2).astype(np.float32))
    inside = [cv2.pointPolygonTest(hull, tuple(point), measureDist=False) >= 0 for point in evaluation_points.tolist()]
    return float(np.mean(inside))


def frame_coverage(xy: np.ndarray, frame: Box) -> float:
    """Return the coverage of a whole frame, evaluated at the centres of a lattice of equal cells."""
    centres = (Box(0, 0, COVERAGE_CELLS, COVERAGE_CELLS).lattice(COVERAGE_CELLS) + 0.5) / COVERAGE_CELLS
    return coverage(xy, centres * [frame.width, frame.height] + [frame.left - 0.5, frame.top - 0.5])


def residuals_px(registration: PairRegistration) -> np.ndarray:
    """Return the residual of every match, in the reference's pixels."""
    linear = registration.fit.transform.jacobian(registration.located.region.centre)
    return registration.fit.residuals(registration.matches) @ np.linalg.inv(linear).T


def correction_scale(registration: PairRegistration) -> float:
    """Return by how much the fitted correction magnifies. Dividing by it takes a length to the reference's pixels."""
    return registration.fit.transform.scale(registration.located.region.centre)


def averaged_with_neighbours(xy: np.ndarray, residuals: np.ndarray, least: int = 4 * AVERAGED_NEIGHBOURS) -> np.ndarray:
    """Return each residual averaged with those nearest to it, if there are more than `least`.

    Between two dates every point has an error of its own, from changed shadows and crops, and so it has between
    two views of grass or gravel. Averaging removes most of
    that, and keeps the error of the transform, which neighbouring points share.
    """
    if len(xy) <= least:
        return residuals
    return np.asarray(residuals[nearest_neighbours(xy, AVERAGED_NEIGHBOURS)[1]].mean(1))
