"""Whether a band's transform can be trusted, and in plain words why."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ..data.tie_points import PointState, TiePoints
from ..data.verdict import Status, Verdict
from ..geometry.error_statistics import ce90, hull_area, rms_length
from ..matching.iterative_refinement import PairRegistration

LEAST_CHECK_POINTS = 4
LEAST_OVERLAP = 0.15  # of the smaller frame
LEAST_COVERAGE, GOOD_COVERAGE = 0.15, 0.5  # of the overlap, enclosed by tie points
LEAST_CROSSWISE = 0.08  # the mean sureness of the points in their worst direction
CONFIDENT_SCORE = 0.6  # a tracked window this alike is not a shadow or a chance match
COARSE_CONFIDENT_SCORE = 0.75  # shadows displace broad features more
DISSENT_PX = 0.75  # in the pixels of a tracking level, which scatter by a quarter of one
MOST_DISSENT, MOST_CHANGE = 0.07, 0.2
NEIGHBOURS = 3
CLOSURE_PX = 1.0  # in the same pixels
AMBIGUOUS = "Another offset fits almost as well: a repeating pattern may be a whole period off, or there is parallax."


@dataclass(frozen=True)
class Context:
    """What the other bands say about one."""

    closure_px: float | None = None
    closed_through: str = ""
    unexplained_motion: bool = False
    doubtful_relay: str = ""
    dark_offset_px: float = 0.0
    displaced_share: float = 0.0
    earlier_doubt: str = ""
    has_changed: bool = False  # between two dates, things that moved are expected, and only a large share is parallax
    is_edited: bool = False  # then the match was judged before, and only the fit is now


def judge(best: PairRegistration, used: PairRegistration, tolerance_px: float, context: Context) -> Verdict:
    """`best` has the model that the points support; `used` is the same, or has the model that was asked for."""
    checks = used.matches[used.check]
    residuals = residuals_px(used)[used.check]
    points, coverage = int((~used.check).sum()), _coverage(used)
    rmse_px = ce90_px = None
    error_px = np.inf
    if len(checks):
        rmse_px, ce90_px = rms_length(residuals), ce90(residuals)
        # The best-measured check points say most about the transform, and the rest mostly about their own noise.
        weights = 1 / (checks.worst_variance + np.median(checks.worst_variance))
        squares = _shared_squares(checks.xy, residuals) if context.has_changed else (residuals**2).sum(1)
        error_px = np.hypot(np.sqrt(np.average(squares, weights=weights)), used.fit.standard_error_px / _scale(used))
    doubt = doubt_about_the_match(best, context) or _doubt_about_the_fit(best, used, error_px, tolerance_px, coverage)
    reason = doubt or f"{len(checks)} check points put the error within {tolerance_px:g} px."
    if not doubt and coverage < GOOD_COVERAGE:
        reason += f" Tie points enclose only {coverage:.0%} of the overlap, and the rest is extrapolated."
    if not doubt and used.matches.on_cloud.any():
        reason += (
            f" Cloud lies {np.hypot(*used.fit.cloud_parallax) / _scale(used):.1f} px off; the ground was followed."
        )
    status = Status.DOUBTFUL if doubt else Status.ALIGNED
    return Verdict(status, reason, rmse_px, ce90_px, points, len(checks), coverage, context.closure_px)


def _shared_squares(xy: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Between dates each point errs by its own shadows and crops, and only a wrong transform moves neighbours alike."""
    if len(xy) <= 4 * NEIGHBOURS:
        return np.asarray((residuals**2).sum(1))
    return np.asarray((residuals[cKDTree(xy).query(xy, NEIGHBOURS)[1]].mean(1) ** 2).sum(1))


def doubt_about_the_match(best: PairRegistration, context: Context, least_overlap: float = LEAST_OVERLAP) -> str | None:
    located = best.located
    if context.is_edited:
        return context.earlier_doubt or None
    if context.doubtful_relay:
        return f"It matches only {context.doubtful_relay}, which is itself doubtful."
    share = max(dissent(best), context.displaced_share)
    if share > (MOST_CHANGE if context.has_changed else MOST_DISSENT):
        return (
            f"{share:.0%} of the clear matches lie well off any smooth transform. That is parallax, from a scene "
            "too close to the camera, or something that moved. Mask it, or use only the part that lines up."
        )
    if located.ambiguous:
        return AMBIGUOUS
    if context.dark_offset_px:
        return (
            f"The darkest parts lie about {context.dark_offset_px:.0f} px off. If the rest is cloud, "
            "the cloud was followed, as its gaps are too small to match on."
        )
    if context.unexplained_motion:
        return "Two parts of the frame move differently, from parallax or thin cloud. The larger part was followed."
    if context.closure_px is not None and context.closure_px > CLOSURE_PX * located.step:
        return (
            f"Matched by way of {context.closed_through} it lands {context.closure_px:.1f} px elsewhere. "
            "Parallax or a repeating pattern can cause this."
        )
    if least_overlap and (overlap := _overlap(best)) < least_overlap:
        return f"It overlaps the reference by only {overlap:.0%}, too little to place the rest."
    return None


def _doubt_about_the_fit(
    best: PairRegistration, used: PairRegistration, error_px: float, tolerance_px: float, coverage: float
) -> str | None:
    checks = int(used.check.sum())
    if coverage < LEAST_COVERAGE:
        return f"Tie points enclose only {coverage:.0%} of the overlap, and the rest is extrapolated."
    if checks < LEAST_CHECK_POINTS:
        return f"There is too little shared texture to check the result. Check points: {checks}."
    if np.linalg.eigvalsh(used.matches.normalised_information.mean(0))[0] < LEAST_CROSSWISE:
        return "All the texture runs one way, so the position along it is not known."
    if error_px <= tolerance_px:
        return None
    finding = f"The error is about {error_px:.2f} px, over the tolerance of {tolerance_px:g} px."
    own_px = used.placement.transform.scale(used.located.region.centre)
    if used.fit.model != best.fit.model:
        return f"{finding} The points suggest the {best.fit.model} model instead of {used.fit.model}."
    if used.fit.standard_error_px / _scale(used) > error_px / np.sqrt(2):
        return f"{finding} Tie points are too few or too far apart, and much of the frame is extrapolated."
    if error_px * own_px <= tolerance_px:
        return f"{finding} That is {error_px * own_px:.2f} of the band's own, coarser pixels."
    return f"{finding} Noise, blur or parallax keeps the check points from agreeing better."


def residuals_px(refined: PairRegistration) -> np.ndarray:
    """Of every match, in the reference's pixels."""
    linear = refined.fit.transform.jacobian(refined.located.region.centre)
    return refined.fit.residuals(refined.matches) @ np.linalg.inv(linear).T


def tie_points(refined: PairRegistration) -> TiePoints:
    matches, prior = refined.matches, refined.placement.prior
    rejected = np.zeros(len(matches), bool)
    rejected[~refined.check] = refined.fit.outliers
    state = np.select([refined.check, rejected], [PointState.CHECK, PointState.REJECTED], PointState.USED)
    reason = np.select([rejected, matches.on_cloud], ["outlier", "cloud"], "")
    linear = prior.jacobian(refined.located.region.centre)
    covariance = linear @ matches.covariance @ linear.T
    return TiePoints(matches.xy, prior(matches.target), residuals_px(refined), covariance, matches.score, state, reason)


def _scale(refined: PairRegistration) -> float:
    return refined.fit.transform.scale(refined.located.region.centre)


def dissent(refined: PairRegistration) -> float:
    """The greatest share, at any level, of confident windows that follow neither the ground nor the cloud.

    Shadows and repeating rows can draw a window off too, but there the fine matcher still finds the true place.
    """
    shares, fit, scale = [0.0], refined.fit, _scale(refined)
    confirmed = refined.matches.xy[np.hypot(*residuals_px(refined).T) < DISSENT_PX * refined.located.step / 2]
    for step, matches in refined.located.levels:
        confident = matches.score >= (CONFIDENT_SCORE if step == refined.located.step else COARSE_CONFIDENT_SCORE)
        residuals, cloud_parallax = fit.residuals(matches) / scale, fit.cloud_parallax / scale
        # Windows on a cloud's edge, and cloud at other heights, lie along the drift.
        residuals -= (
            np.clip(residuals @ cloud_parallax / max(cloud_parallax @ cloud_parallax, 1e-9), 0, 1.5)[:, None]
            * cloud_parallax
        )
        off = np.einsum("ni,nij,nj->n", residuals, matches.normalised_information, residuals) > (DISSENT_PX * step) ** 2
        apart = np.abs(matches.xy[off & confident][:, None] - confirmed).max(-1).min(-1, initial=np.inf)
        shares.append(float((apart > 0.6 * refined.window_px).sum() / max(confident.sum(), len(matches) / 2, 1)))
    return max(shares)


def _coverage(refined: PairRegistration) -> float:
    corners = refined.window_px / 2 * np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
    outer = cv2.convexHull(_kept_positions(refined).astype(np.float32))
    hull = cv2.convexHull((outer + corners).reshape(-1, 2).astype(np.float32))
    return float(
        np.mean(
            [cv2.pointPolygonTest(hull, probe, measureDist=False) >= 0 for probe in refined.evaluation_points.tolist()]
        )
    )


def _kept_positions(refined: PairRegistration) -> np.ndarray:
    fitted = refined.matches.xy[~refined.check]
    return fitted if refined.fit.outliers is None else fitted[~refined.fit.outliers]


def _overlap(refined: PairRegistration) -> float:
    own = refined.placement.transform.inverse()(refined.placement.source.frame.grid.box.lattice(2))
    return hull_area(refined.evaluation_points) / min(hull_area(own), refined.located.reference_area)
