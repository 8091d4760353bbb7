"""The sentence for each finding. It says what was found and what to try. No code branches on a sentence."""

from __future__ import annotations

import math
from dataclasses import replace

from ..data.findings import Code, Effect, Finding
from .evidence import Basis, FitEvidence

_OVER_TOLERANCE = "The error is about {value:.2f} px, over the tolerance of {limit:g} px. "

_SENTENCES = {
    Code.DOUBTFUL_RELAY: "It matches only {detail}, which is itself doubtful. Try {detail} as the reference.",
    Code.OUTLIER_FRACTION: (
        "{value:.0%} of the clear matches lie well off any smooth transform. That is parallax, from a scene too close "
        "to the camera, or something that moved. Mask it, or use only the part that lines up."
    ),
    Code.AMBIGUOUS_OFFSET: (
        "Another offset fits almost as well: a repeating pattern may be a whole period off, or there is parallax."
    ),
    Code.CLOUD_LOCK: (
        "The darkest parts lie about {value:.0f} px off. If the rest is cloud, then the cloud was followed, because "
        "its gaps are too small to match on. Use a profile, or the solution of a clearer capture."
    ),
    Code.SECOND_MOTION: (
        "Two parts of the frame lie {value:.1f} px apart, from parallax or thin cloud. The larger part was followed. "
        "Mask the part that does not matter."
    ),
    Code.LOOP_CLOSURE: (
        "Matched by way of {detail} it lands {value:.1f} px elsewhere. Parallax or a repeating pattern can cause this. "
        "Try another reference band."
    ),
    Code.SMALL_OVERLAP: "It overlaps the reference by only {value:.0%}, too little to place the rest.",
    Code.MISSING_CCD_BOUNDARY: (
        "{value:.0%} of the columns lie well off the line of their CCD. A boundary between two CCDs may be missing: "
        "give the first column of each CCD as the segments."
    ),
    Code.CCD_UNDER_CLOUD: (
        "Cloud hides {value:.0%} of CCD {detail}, so its line may follow the cloud. "
        "Apply the solution of a clearer scene."
    ),
    Code.CLOUD_LEFT_OUT: "Cloud lies {value:.1f} px off, and was left out.",
    Code.BEYOND_REFERENCE: "{value:.0%} of it lies beyond the reference, and is extrapolated.",
    Code.NOT_CONFIRMED: "The default method cannot confirm it. {detail}",
    Code.DIFFERS_FROM_DEFAULT: (
        "Against the default method its error is about {value:.2f} px, over the tolerance of {limit:g} px. "
        "Use the method auto."
    ),
    Code.PROFILE_DISTANCE: "It lies {value:.2f} px from the profile's place.",
    Code.LOW_COVERAGE: "Tie points enclose only {value:.0%} of the overlap, and the rest is extrapolated.",
    Code.FEW_CHECK_POINTS: (
        "There are too few points to check the result: {value:.0f} can serve as check points, and {limit:.0f} are "
        "needed. Add points by hand."
    ),
    Code.ONE_WAY_TEXTURE: "All the texture runs one way, so the position along it is not known.",
    Code.RELIEF: (
        "{value:.0%} of the clear matches lie well off the rest. That is parallax or movement: tall or moving things "
        "may show as ghosts, or be cut at a seam."
    ),
    Code.MODEL_TOO_SIMPLE: _OVER_TOLERANCE + "The points suggest the {detail} model instead.",
    Code.EXTRAPOLATION_ERROR: (
        _OVER_TOLERANCE + "Tie points are too few or too close together, and much of the frame is extrapolated."
    ),
    Code.COARSER_PIXELS: _OVER_TOLERANCE + "That is {detail} of the band's own, coarser pixels.",
    Code.CHECK_POINT_ERROR: _OVER_TOLERANCE + "Noise, blur or parallax keeps the check points from agreeing better.",
    Code.BAND_OFFSET: "Its frames agree with each other, but lie about {value:.2f} px from the other bands.",
    Code.CLOUD_PARALLAX: "Cloud lies {value:.1f} px off; the ground was followed.",
    Code.CHECK_POINTS_DISABLED: "Check points switched off by hand: {value:.0f}.",
    Code.SEEDS_NOT_CONFIRMED: "Automatic matching found nothing near the manual points.",
    Code.UNMATCHED_FRAME: "It is placed by its georeferencing, but does not match the frames that it overlaps there.",
}


def worded(finding: Finding) -> Finding:
    """Return a finding with its sentence. A check that could not be made has none."""
    if finding.text or finding.effect == Effect.NOT_APPLICABLE:
        return finding
    value, limit = (math.nan if figure is None else figure for figure in (finding.value, finding.limit))
    return replace(finding, text=_SENTENCES[finding.code].format(value=value, limit=limit, detail=finding.detail))


def acceptance_sentence(fit: FitEvidence, tolerance_px: float) -> str:
    """Return the grounds on which a result is called aligned."""
    if fit.basis == Basis.CONTROL_POINTS:
        return f"Each of the {fit.points} control points lies about {fit.error_px:.2f} px off a fit to the others."
    if fit.basis == Basis.DEFAULT_METHOD:
        return f"It lies {fit.measured_error_px:.2f} px from the default method's place, which check points confirm."
    if fit.basis == Basis.OTHER_BANDS:
        return f"Check points put each of its frames within {tolerance_px:g} px."
    return f"{fit.check_points} check points put the error within {tolerance_px:g} px."
