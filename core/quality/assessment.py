"""The verdict. `assess` is the only place that turns the measurements of a band or a frame into a status.

The checks that it runs, with their limits, are in `checks`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.findings import Code, Effect, Finding, doubts
from ..data.verdict import Status, Verdict
from .checks import FIT_CHECKS, MATCH_CHECKS, VERIFICATION_CHECKS, Check, Measured
from .evidence import Evidence, MatchEvidence
from .scene import Scene
from .sentences import acceptance_sentence, worded

# These doubts name their cause, or quote a verdict that does. Verification's own guess at a cause would mislead.
COMPLETE_REASONS = (
    Code.MODEL_TOO_SIMPLE,
    Code.NOT_CONFIRMED,
    Code.AGAINST_GEOREFERENCING,
    Code.HAZE_LOCK,
    Code.CLOUD_LOCK,
    Code.NO_GROUND,
    Code.DETECTOR_LOCK,
)
REFERENCE_VERDICT = Verdict(Status.REFERENCE, "The other bands are placed on this one.")


def assess(evidence: Evidence, scene: Scene, tolerance_px: float) -> Verdict:
    """Run every check that applies to the scene. The result is `aligned` if none of them raises a doubt.

    The reason gives the first doubt and what verification found, or else the grounds for acceptance. The remarks
    follow.
    """
    fit, match, verification = evidence.fit, evidence.match, evidence.verification
    found = [*map(worded, evidence.carried), *(check_match(match, scene, tolerance_px) if match else ())]
    found += _run(FIT_CHECKS, fit, scene, tolerance_px)
    verified = _run(VERIFICATION_CHECKS, verification, scene, tolerance_px) if verification else ()
    findings = tuple(dict.fromkeys([*found, *verified]))
    # Verification says where the error lies, and more about its cause than the check points do.
    raised = [doubt for doubt in doubts(found) if doubt.code != Code.CHECK_POINT_ERROR or not doubts(verified)][:1]
    if not any(doubt.code in COMPLETE_REASONS for doubt in raised):
        raised += doubts(verified)[:1]
    opening = " ".join(doubt.text for doubt in raised) or acceptance_sentence(fit, verification, tolerance_px)
    remarks = [finding.text for finding in findings if finding.effect == Effect.REMARK]
    rmse_px = fit.rmse_px
    if scene.in_mosaic and verification:  # a frame shows the figure that decided its verdict
        rmse_px = max(fit.error_px if fit.check_points else 0.0, verification.error_px) or None
    return Verdict(
        Status.DOUBTFUL if raised else Status.ALIGNED,
        " ".join([opening, *remarks]),
        rmse_px,
        fit.ce90_px,
        fit.points,
        fit.check_points,
        fit.coverage,
        match.loop.misclosure_px if match and match.loop else None,
        findings,
        verification.verified_share if verification else None,
    )


def check_match(match: MatchEvidence, scene: Scene, tolerance_px: float = TOLERANCE_PX) -> tuple[Finding, ...]:
    """Return the findings about a match alone. A pair of a mosaic has these before it has a verdict."""
    return _run(MATCH_CHECKS, match, scene, tolerance_px)


def _run(
    checks: Iterable[Check[Measured]], measured: Measured, scene: Scene, tolerance_px: float
) -> tuple[Finding, ...]:
    outcomes = (check.run(measured, scene, tolerance_px) for check in checks if check.condition.holds(scene))
    return tuple(worded(finding) for finding in outcomes if finding)


def with_remark(verdict: Verdict, code: Code, value: float | None = None) -> Verdict:
    """Return the verdict with one more remark, which leaves its status as it is."""
    remark = worded(Finding(code, value, effect=Effect.REMARK))
    return replace(verdict, reason=f"{verdict.reason} {remark.text}", findings=(*verdict.findings, remark))


def failed_verdict(reason: str) -> Verdict:
    """Return the verdict on an image that could not be placed."""
    return Verdict(Status.FAILED, reason, findings=(Finding(Code.NOT_PLACED, effect=Effect.FAILURE, text=reason),))


def predicted_verdict(reason: str) -> Verdict:
    """Return the verdict on an image that was placed without being measured."""
    finding = Finding(Code.NOT_MEASURED, effect=Effect.PREDICTION, text=reason)
    return Verdict(Status.PREDICTED, reason, findings=(finding,))


def unmatched_verdict() -> Verdict:
    """Return the verdict on a frame that its tags place, and that has texture, but matches none of those around it."""
    finding = worded(Finding(Code.UNMATCHED_FRAME))
    return Verdict(Status.DOUBTFUL, finding.text, findings=(finding,))
