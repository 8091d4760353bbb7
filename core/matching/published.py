"""The published methods, and their audit.

Their own check points share their errors: they follow cloud, and phase correlation locks on to a wrong
peak in every window alike. So a band is vouched for only where the default method agrees with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..feedback import Feedback
from ..geometry.fitting import FitError
from ..geometry.grid import Grid
from ..geometry.matches import Matches
from ..geometry.measures import rms_length
from ..io.frames import Frame
from ..solution import BandResult, Status, Verdict
from .capture import failed, placed
from .gradient import gradient_shifts, match_by_gradient
from .keypoints import keypoint_shifts, match_by_sift
from .phase import local_shifts, match_by_phase
from .refining import Refined
from .sources import Placement, Source
from .verdict import Context, judge
from .views import View

Method = Callable[[Grid, Placement, Source, str, Feedback], Refined]
Windows = Callable[[Placement, Placement, View, Feedback], Matches]  # a method's tie points within one view

WINDOWS: dict[str, Windows] = {"sift": keypoint_shifts, "phase": local_shifts, "gradient": gradient_shifts}


def published_method(name: str, rounds: int) -> Method:
    methods: dict[str, Method] = {
        "sift": match_by_sift,
        "phase": partial(match_by_phase, rounds=rounds),
        "gradient": match_by_gradient,
    }
    return methods[name]


def solve_as_published(
    sources: Sequence[Source],
    reference: Source,
    audit: dict[Frame, BandResult],
    method: Method,
    model: str,
    tolerance_px: float,
    feedback: Feedback,
    *,
    chained: bool,
) -> dict[Frame, BandResult]:
    """`chained` matches each band to the one before it, outward from the reference, and not to the reference."""
    results = {reference.frame: audit[reference.frame]}
    start = [source.frame for source in sources].index(reference.frame)
    for side in (sources[start + 1 :], sources[:start][::-1]):
        fixed = Placement(reference)
        for source in side:
            feedback.report(len(results) / len(sources), "Matching as published")
            try:
                refined = method(reference.frame.grid, fixed, source, model, feedback)
            except FitError as error:
                results[source.frame] = failed(source.frame, str(error))
                continue
            results[source.frame] = audited(refined, audit[source.frame], tolerance_px)
            fixed = refined.placement if chained else fixed
    return results


def audited(refined: Refined, audit: BandResult, tolerance_px: float) -> BandResult:
    verdict = _audited(judge(refined, refined, tolerance_px, Context()), refined, audit, tolerance_px)
    return replace(placed(refined, verdict), doubt="" if verdict.status.vouched else verdict.reason)


def _audited(verdict: Verdict, refined: Refined, audit: BandResult, tolerance_px: float) -> Verdict:
    """The figures stay those of the method's own check points."""
    if audit.transform is None or not audit.status.vouched:
        return replace(verdict, status=Status.DOUBTFUL, reason=f"The default method cannot confirm it. {audit.reason}")
    back = audit.transform.inverse()(refined.placement.transform(refined.probes))
    apart_px = rms_length(back - refined.probes)
    if np.hypot(apart_px, audit.rmse_px or 0) <= tolerance_px:
        reason = f"It lies {apart_px:.2f} px from the default method's place, which check points confirm."
        return replace(verdict, status=Status.ALIGNED, reason=reason)
    reason = f"The default method places it {apart_px:.2f} px elsewhere, so it may be off by over {tolerance_px:g} px."
    return replace(verdict, status=Status.DOUBTFUL, reason=reason)
