"""The verdict. `assess` is the only place that turns measurements into a status."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.findings import Code, Effect, Finding, doubts
from ..data.verdict import Status, Verdict
from .checks import FIT_CHECKS, MATCH_CHECKS, Check, Measured
from .evidence import Evidence, MatchEvidence
from .scene import Scene
from .sentences import acceptance_sentence, worded

REFERENCE_VERDICT = Verdict(Status.REFERENCE, "The other bands are placed on this one.")


def assess(evidence: Evidence, scene: Scene, tolerance_px: float) -> Verdict:
    """Run every check that applies to the scene. The result is `aligned` if none of them raises a doubt.

    The reason gives the first doubt, or else the grounds for acceptance, and then every remark.
    """
    fit, match = evidence.fit, evidence.match
    found = [*map(worded, evidence.carried), *(check_match(match, scene, tolerance_px) if match else ())]
    findings = tuple(dict.fromkeys([*found, *_run(FIT_CHECKS, fit, scene, tolerance_px)]))
    raised = doubts(findings)
    opening = raised[0].text if raised else acceptance_sentence(fit, tolerance_px)
    remarks = [finding.text for finding in findings if finding.effect == Effect.REMARK]
    return Verdict(
        Status.DOUBTFUL if raised else Status.ALIGNED,
        " ".join([opening, *remarks]),
        fit.rmse_px,
        fit.ce90_px,
        fit.points,
        fit.check_points,
        fit.coverage,
        match.loop.misclosure_px if match and match.loop else None,
        findings,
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
    """Return the verdict on a georeferenced frame that has texture, but matches none of the frames around it."""
    finding = worded(Finding(Code.UNMATCHED_FRAME))
    return Verdict(Status.DOUBTFUL, finding.text, findings=(finding,))
