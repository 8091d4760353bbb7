"""The part of a transform that carries over to another capture, and the remark that the rest was left out.

Parallax depends on the scene, and jitter on the moment. Only the smooth part of a transform describes the sensor.
"""

from __future__ import annotations

from dataclasses import replace

from ..data.findings import Code, Effect, Finding
from ..data.solution import BandResult
from ..data.verdict import Verdict
from ..geometry.dense_transforms import Jittered, Parallax
from ..geometry.transforms import Jitter, Transform
from ..quality.sentences import worded

SMOOTH_MODEL = "smooth"  # what is left of the model `parallax`, whose base has no recorded name
# A band that was matched from a profile has a transform of its own, which the usual sentence would seem to be about.
ABOUT_A_PROFILE = "Only the smooth part of the profile was used, without its {detail}."


def smooth_only(band: BandResult) -> BandResult:
    """Return the band with only the smooth part of its transform, and a remark if anything was left out."""
    remarks = remarks_on_smoothing(band.correction)
    if not (band.correction and remarks):
        return band
    model = SMOOTH_MODEL if band.model == "parallax" else band.model
    return replace(band, correction=band.correction.smooth, model=model, verdict=with_remarks(band.verdict, remarks))


def remarks_on_smoothing(transform: Transform | None) -> tuple[Finding, ...]:
    """Return a remark that names what the smooth part of a transform lacks, or none if it lacks nothing."""
    parts = list(transform.walk()) if transform else []
    kinds = {"parallax": (Parallax,), "jitter": (Jittered, Jitter)}
    names = [name for name, kind in kinds.items() if any(isinstance(part, kind) for part in parts)]
    remark = Finding(Code.SMOOTH_PART_ONLY, effect=Effect.REMARK, detail=" and ".join(names))
    return (worded(remark),) if names else ()


def smoothing_remarks_of(verdict: Verdict) -> tuple[Finding, ...]:
    return tuple(finding for finding in verdict.findings if finding.code == Code.SMOOTH_PART_ONLY)


def with_profile_remarks(band: BandResult, in_profile: BandResult) -> BandResult:
    """Return a band that was aligned from a profile, with a remark if only a part of that profile was used."""
    remarks = smoothing_remarks_of(in_profile.verdict)
    remarks = tuple(replace(each, text=ABOUT_A_PROFILE.format(detail=each.detail)) for each in remarks)
    return replace(band, verdict=with_remarks(band.verdict, remarks))


def with_remarks(verdict: Verdict, remarks: tuple[Finding, ...]) -> Verdict:
    reason = " ".join([verdict.reason, *(remark.text for remark in remarks)])
    return replace(verdict, reason=reason, findings=(*verdict.findings, *remarks))
