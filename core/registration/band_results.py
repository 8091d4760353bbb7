"""From a registration, or the lack of one, to the record that a job returns for a band."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.findings import Code, Effect, Finding
from ..data.solution import BandResult
from ..data.tie_points import PointState, TiePoints
from ..data.verdict import Verdict
from ..geometry.dense_transforms import DenseTransform, Parallax, heights_of
from ..geometry.transforms import IDENTITY
from ..io.raster.frames import Frame
from ..matching.iterative_refinement import PairRegistration
from ..quality.accuracy import residuals_px
from ..quality.assessment import REFERENCE_VERDICT, failed_verdict


def unplaced(frame: Frame, verdict: Verdict) -> BandResult:
    """Return a band's record without any transform."""
    return BandResult(frame.info.name, frame.info.wavelength_nm, frame.path, frame.band, frame.grid, verdict)


def as_reference(frame: Frame) -> BandResult:
    return replace(unplaced(frame, REFERENCE_VERDICT), correction=IDENTITY, prior=IDENTITY)


def failed(frame: Frame, cause: str) -> BandResult:
    return unplaced(frame, failed_verdict(f"Could not place {frame.label}: {cause}."))


def placed(registration: PairRegistration, verdict: Verdict) -> BandResult:
    return replace(
        unplaced(registration.placement.source.frame, verdict),
        model="parallax" if heights_of(registration.fit.transform) else registration.fit.model,
        correction=registration.fit.transform,
        prior=registration.placement.prior,
        tie_points=tie_points(registration),
    )


def dense_remarks(registration: PairRegistration) -> tuple[Finding, ...]:
    """Return a remark for the parallax and one for the jitter that a band follows, with their largest displacements."""
    points, remarks = registration.matches.xy, []
    every_row = np.linspace(points.min(0), points.max(0), int(np.ptp(points[:, 1])) + 1)  # also those between blocks
    for part in registration.fit.transform.walk():
        if isinstance(part, DenseTransform):
            is_parallax = isinstance(part, Parallax)
            code, xy = (Code.PARALLAX_FOLLOWED, points) if is_parallax else (Code.JITTER_FOLLOWED, every_row)
            remarks.append(Finding(code, float(np.hypot(*(part(xy) - part.base(xy)).T).max()), effect=Effect.REMARK))
    return tuple(remarks)


def tie_points(registration: PairRegistration) -> TiePoints:
    """Return the matches as tie points, which lie in the pixels of the band's own file."""
    matches, prior = registration.matches, registration.placement.prior
    is_outlier = np.zeros(len(matches), bool)
    is_outlier[~registration.check] = registration.fit.outliers
    state = np.select([registration.check, is_outlier], [PointState.CHECK, PointState.REJECTED], PointState.USED)
    reason = np.select([is_outlier, matches.on_cloud], ["outlier", "cloud"], "")
    linear = prior.jacobian(registration.located.region.centre)
    covariance = linear @ matches.covariance @ linear.T
    residuals = residuals_px(registration)
    return TiePoints(matches.xy, prior(matches.target), residuals, covariance, matches.score, state, reason)
