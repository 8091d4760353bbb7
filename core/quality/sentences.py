"""The sentence for each finding. It says what was found and what to try. No code branches on a sentence."""

from __future__ import annotations

import math
from dataclasses import replace

from ..data.findings import Code, Effect, Finding
from .evidence import Basis, FitEvidence, VerificationEvidence

_OVER_TOLERANCE = "The error is about {value:.2f} px, over the tolerance of {limit:g} px. "

_VERIFIED_ERROR = "Compared cell by cell, it lies about {value:.2f} px off, {detail}; the tolerance is {limit:g} px. "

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
        "its gaps are too small to match on. For a stack, "
        "use a profile, or apply the solution of a clearer capture."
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
        _OVER_TOLERANCE + "Tie points are too few, or much of the ground is blank, so the transform is extrapolated."
    ),
    Code.COARSER_PIXELS: "It is judged in its own pixels, which are {value:.1f} times as large as the reference's.",
    Code.MISALIGNED_GROUND: (
        _VERIFIED_ERROR + "The model is too stiff, or it is parallax from relief or from things close to the camera. "
        "Use the model auto or parallax, or else the part that the error map shows to agree."
    ),
    Code.PARALLAX_LEFT: (
        _VERIFIED_ERROR + "The height map has not followed everything: thin or very near things, or things that moved. "
        "Use the part that the error map shows to agree."
    ),
    Code.DISPLACED_PART: (
        _VERIFIED_ERROR
        + "What disagrees is displaced as a whole: the frame is torn, or it is the parallax of something that "
        "stands higher, such as cloud. Mask that part, or replace the frame."
    ),
    Code.ROW_JITTER: (
        _VERIFIED_ERROR + "Whole rows are displaced alike, as by jitter of the platform or a torn frame. "
        "Follow jitter, and for a scanner use the pushbroom model."
    ),
    Code.UNMATCHED_TEXTURE: (
        "{value:.0%} of the ground has texture in both images that matches nowhere, {detail}. It may lie far off, or "
        "differ too much between the bands. Try a reference band that is more like this one."
    ),
    Code.UNVERIFIED_GROUND: (
        "Only {value:.0%} of the ground could be verified. The rest, {detail}, is saturated or has no shared texture, "
        "and is extrapolated. Use only the verified part or, for a stack, a profile."
    ),
    Code.LITTLE_GROUND: (
        "Too little ground shows to verify it: {value:.0f} cells match, and {limit:.0f} are needed. For a stack, "
        "use a profile, or apply the solution of another capture."
    ),
    Code.MOSTLY_WATER: "Water covers {value:.0%} of the overlap, and the result is extrapolated there.",
    Code.WRONG_FRAME: "It disagrees with the frames around it, which agree with each other. Leave it out.",
    Code.WRONG_NEIGHBOUR: "Its place rests on shot {detail}, which disagrees with the frames around it.",
    Code.REFUTED_PARTS: (
        "In {value:.0%} of the ground, {detail}, it does not show what the frames around it agree on. It may be torn "
        "there, or something hides the ground. Look at it, and leave it out if so."
    ),
    Code.BLURRED: "It is blurred: it has {value:.0%} of the fine detail that the frames around it show. Leave it out.",
    Code.WRONG_DEM: (
        "Over the DEM {detail} it lies about {value:.2f} px from its neighbours; the tolerance is {limit:g} px. The "
        "DEM is too coarse, or does not fit this ground. Leave it out, so that the frames give the surface."
    ),
    Code.LOST_SCALE: (
        "The map's scale or heading may be {value:.0%} off, because the GPS positions hardly fix them. Add control "
        "points."
    ),
    Code.CHECK_POINTS_OFF: (
        "The check points lie {value:.2f} m off {detail}, and their accuracy explains only {limit:.2f} m. Check "
        "their coordinates, add control points near them, or state the accuracy of rough points."
    ),
    Code.REJECTED_CONTROL: (
        "{value:.0%} of the control points contradict the rest, and were rejected: {detail}. Check their coordinates "
        "and their marks."
    ),
    Code.CONTROL_MISFIT: (
        "The control points miss the frames by {value:.2f} m, which is too much for their number and their spread. "
        "Check their coordinates and their marks, add more, or state the accuracy of rough points."
    ),
    Code.CONTROL_AGAINST_GPS: (
        "The few control points turn or stretch the map by {value:.0%} against the GPS positions, whose errors explain "
        "only {limit:.0%}. Check their coordinates and their marks, or add more."
    ),
    Code.MIRRORED_CONTROL: (
        "The control points fit the frames only as a mirror image, so their x and y are probably swapped. x must be "
        "the easting or the longitude."
    ),
    Code.OFF_SURFACE: (
        "{value:.0%} of what it shows lies off the surface, as trees and roofs do. The error map shows where."
    ),
    Code.BEYOND_MAX_SHIFT: (
        "The match lies {value:.1f} px from where it was expected, over the limit of {limit:g} px. If that may be "
        "right, raise the largest shift."
    ),
    Code.NO_GROUND: (
        "It seems to show only {detail}, which moves between exposures, so the ground's place is not known. "
        "For a stack, use a profile, or apply the solution of a capture over land."
    ),
    Code.DETECTOR_PATTERN: "The frames share their detector's fixed pattern, which was left out of the matching.",
    Code.DETECTOR_LOCK: (
        "It matches at exactly zero shift, but only on what looks like the detector's own pattern or dust. "
        "For a stack, use a profile, or apply the solution of a capture over land."
    ),
    Code.HAZE_LOCK: (
        "Thick haze covers the frame. Where the ground shows best it lies {value:.1f} px off, so the haze was "
        "followed. For a stack, use a profile, or apply the solution of a clearer capture."
    ),
    Code.AGAINST_GEOREFERENCING: (
        "A part of it lines up where its georeferencing puts it, and the rest {value:.1f} px away. That rest is "
        "probably cloud, and was followed. Mask the cloud, or keep the band as it is. If it is relief, use the model "
        "parallax."
    ),
    Code.PARALLAX_FOLLOWED: (
        "Parallax of up to {value:.1f} px was followed pixel by pixel. Beside any step in height, a fringe and blank "
        "patches may still lie off by that step."
    ),
    Code.JITTER_FOLLOWED: "Jitter of up to {value:.1f} px was followed row by row.",
    Code.FLAT_GROUND: "No parallax was found that a height map would remove, so the transform is a smooth one.",
    Code.STEADY_ROWS: "No jitter was found, so the rows are not shifted.",
    Code.SMOOTH_PART_ONLY: (
        "Only the smooth part of the transform was used: the {detail} belonged to the capture that it was measured on."
    ),
    Code.CHECK_POINT_ERROR: _OVER_TOLERANCE + "Noise, blur or parallax keeps the check points from agreeing better.",
    Code.BAND_OFFSET: "Its frames agree with each other, but lie about {value:.2f} px from the other bands.",
    Code.CLOUD_PARALLAX: "Cloud lies {value:.1f} px off; the ground was followed.",
    Code.LEAVE_ONE_OUT: "Each manual point lies {value:.2f} px RMS from a fit that is made without it.",
    Code.CHECK_POINTS_DISABLED: "Check points switched off by hand: {value:.0f}.",
    Code.SEEDS_NOT_CONFIRMED: "Automatic matching found nothing near the manual points.",
    Code.UNMATCHED_FRAME: "It is placed by its own tags, but does not match the frames that it overlaps there.",
}


def worded(finding: Finding) -> Finding:
    """Return a finding with its sentence. A check that could not be made has none."""
    if finding.text or finding.effect == Effect.NOT_APPLICABLE:
        return finding
    value, limit = (math.nan if figure is None else figure for figure in (finding.value, finding.limit))
    return replace(finding, text=_SENTENCES[finding.code].format(value=value, limit=limit, detail=finding.detail))


def acceptance_sentence(fit: FitEvidence, verification: VerificationEvidence | None, tolerance_px: float) -> str:
    """Return the grounds on which a result is called aligned."""
    if not verification:
        return _grounds(fit, tolerance_px)
    where = ", in blocks that are spread over the scene" if verification.is_on_blocks else ""
    verified = f" {math.floor(round(100 * verification.verified_share, 6))}% of the ground was verified{where}."
    return _grounds(fit, tolerance_px) + verified


def _grounds(fit: FitEvidence, tolerance_px: float) -> str:
    if fit.basis == Basis.CONTROL_POINTS:
        return f"Each of the {fit.points} control points lies about {fit.error_px:.2f} px off a fit to the others."
    if fit.basis == Basis.DEFAULT_METHOD:
        return f"It lies {fit.measured_error_px:.2f} px from the default method's place, which check points confirm."
    return f"{fit.check_points} check points put the error within {tolerance_px:g} px."
