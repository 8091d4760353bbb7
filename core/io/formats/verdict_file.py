"""Verdicts and their findings as our JSON files hold them.

A report of the first release has no `findings`. It holds a doubt about the match as a sentence under `doubt`, and its
remarks inside `reason`. `findings_from` turns those into findings, so that a refit of such a report keeps them.
"""

from __future__ import annotations

import re

from ...data.findings import Code, Effect, Finding
from ...data.verdict import Status, Verdict
from .json_documents import Document, optional

# The remarks of the first release that a refit cannot measure again, each with the factor from its figure to the value.
RELEASED_REMARKS = (
    (Code.BEYOND_REFERENCE, r"(\d+)% of it lies beyond the reference", 0.01),
    (Code.CLOUD_LEFT_OUT, r"Cloud lies (\d+\.\d) px off, and was left out", 1.0),
    (Code.PROFILE_DISTANCE, r"It lies (\d+\.\d+) px from the profile's place", 1.0),
)


def verdict_from(saved: Document) -> Verdict:
    return Verdict(
        Status(saved["status"]),
        str(saved["reason"]),
        optional(float, saved["rmse_px"]),
        optional(float, saved["ce90_px"]),
        int(saved["points"]),
        int(saved["check_points"]),
        optional(float, saved["coverage"]),
        optional(float, saved["closure_px"]),
        findings_from(saved),
        optional(float, saved.get("verified_share")),
    )


def findings_from(saved: Document) -> tuple[Finding, ...]:
    """Return the findings of a band, a frame or a pair."""
    if "findings" in saved:
        return tuple(_finding(entry) for entry in saved["findings"])
    findings = [Finding(Code.SAVED_DOUBT, text=str(saved["doubt"]))] if saved.get("doubt") else []
    for code, pattern, factor in RELEASED_REMARKS:
        if found := re.search(pattern, str(saved.get("reason", ""))):
            findings.append(Finding(code, float(found[1]) * factor, effect=Effect.REMARK))
    return tuple(findings)


def _finding(saved: Document) -> Finding:
    value, limit = optional(float, saved["value"]), optional(float, saved["limit"])
    return Finding(Code(saved["code"]), value, limit, Effect(saved["effect"]), str(saved["detail"]), str(saved["text"]))
