"""Findings: what the checks found about a band or a frame, in a form that a program can act on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum


class Code(str, Enum):
    """What was found. Reports store these values, so none may change. docs/verdicts.md explains each."""

    # About the match: whether the images were matched on the right thing at all.
    DOUBTFUL_RELAY = "doubtful_relay"
    OUTLIER_FRACTION = "outlier_fraction"
    AMBIGUOUS_OFFSET = "ambiguous_offset"
    CLOUD_LOCK = "cloud_lock"
    LOOP_CLOSURE = "loop_closure"
    SMALL_OVERLAP = "small_overlap"
    MISSING_CCD_BOUNDARY = "missing_ccd_boundary"
    CCD_UNDER_CLOUD = "ccd_under_cloud"
    CLOUD_LEFT_OUT = "cloud_left_out"
    BEYOND_REFERENCE = "beyond_reference"
    NOT_CONFIRMED = "not_confirmed"
    DIFFERS_FROM_DEFAULT = "differs_from_default"
    PROFILE_DISTANCE = "profile_distance"
    SAVED_DOUBT = "saved_doubt"
    NO_GROUND = "no_ground"
    DETECTOR_PATTERN = "detector_pattern"
    DETECTOR_LOCK = "detector_lock"
    AGAINST_GEOREFERENCING = "against_georeferencing"
    HAZE_LOCK = "haze_lock"
    PARALLAX_FOLLOWED = "parallax_followed"
    JITTER_FOLLOWED = "jitter_followed"
    FLAT_GROUND = "flat_ground"
    STEADY_ROWS = "steady_rows"

    # About the fit: how well the transform follows the tie points.
    LOW_COVERAGE = "low_coverage"
    FEW_CHECK_POINTS = "few_check_points"
    ONE_WAY_TEXTURE = "one_way_texture"
    RELIEF = "relief"
    MODEL_TOO_SIMPLE = "model_too_simple"
    EXTRAPOLATION_ERROR = "extrapolation_error"
    COARSER_PIXELS = "coarser_pixels"
    CHECK_POINT_ERROR = "check_point_error"
    BAND_OFFSET = "band_offset"
    CLOUD_PARALLAX = "cloud_parallax"
    CHECK_POINTS_DISABLED = "check_points_disabled"
    LEAVE_ONE_OUT = "leave_one_out"
    SEEDS_NOT_CONFIRMED = "seeds_not_confirmed"

    # From verification: where the registered images really lie, cell by cell.
    MISALIGNED_GROUND = "misaligned_ground"
    PARALLAX_LEFT = "parallax_left"
    DISPLACED_PART = "displaced_part"
    ROW_JITTER = "row_jitter"
    UNMATCHED_TEXTURE = "unmatched_texture"
    UNVERIFIED_GROUND = "unverified_ground"
    LITTLE_GROUND = "little_ground"
    MOSTLY_WATER = "mostly_water"
    WRONG_FRAME = "wrong_frame"
    WRONG_NEIGHBOUR = "wrong_neighbour"
    REFUTED_PARTS = "refuted_parts"
    OFF_SURFACE = "off_surface"
    BLURRED = "blurred"
    WRONG_DEM = "wrong_dem"

    # About a mosaic's place on the map.
    LOST_SCALE = "lost_scale"
    CHECK_POINTS_OFF = "check_points_off"
    REJECTED_CONTROL = "rejected_control"
    CONTROL_MISFIT = "control_misfit"
    MIRRORED_CONTROL = "mirrored_control"
    CONTROL_AGAINST_GPS = "control_against_gps"

    # About an image that was not measured.
    NOT_PLACED = "not_placed"
    BEYOND_MAX_SHIFT = "beyond_max_shift"
    NOT_MEASURED = "not_measured"
    UNMATCHED_FRAME = "unmatched_frame"
    SMOOTH_PART_ONLY = "smooth_part_only"

    def __str__(self) -> str:
        return str(self.value)


class Effect(str, Enum):
    """What a finding does to the verdict."""

    FAILURE = "failure"  # the status is `failed`
    DOUBT = "doubt"  # the status is `doubtful`
    PREDICTION = "prediction"  # the status is `predicted`
    REMARK = "remark"  # the reason mentions it, and the status is unchanged
    NOT_APPLICABLE = "not_applicable"  # the check could not be made, like loop closure with two bands

    def __str__(self) -> str:
        return str(self.value)


# Editing tie points cannot change what they were matched on, so a refit keeps these, and measures the rest anew.
ABOUT_THE_MATCH = frozenset(
    {
        Code.DOUBTFUL_RELAY,
        Code.OUTLIER_FRACTION,
        Code.AMBIGUOUS_OFFSET,
        Code.CLOUD_LOCK,
        Code.LOOP_CLOSURE,
        Code.SMALL_OVERLAP,
        Code.MISSING_CCD_BOUNDARY,
        Code.CCD_UNDER_CLOUD,
        Code.CLOUD_LEFT_OUT,
        Code.BEYOND_REFERENCE,
        Code.NOT_CONFIRMED,
        Code.DIFFERS_FROM_DEFAULT,
        Code.PROFILE_DISTANCE,
        Code.SAVED_DOUBT,
        Code.NO_GROUND,
        Code.WRONG_NEIGHBOUR,
        Code.DETECTOR_PATTERN,
        Code.DETECTOR_LOCK,
        Code.AGAINST_GEOREFERENCING,
        Code.HAZE_LOCK,
        Code.PARALLAX_FOLLOWED,
        Code.JITTER_FOLLOWED,
    }
)


@dataclass(frozen=True)
class Finding:
    """The outcome of one check: the measured `value`, and the `limit` that it was held against."""

    code: Code
    value: float | None = None
    limit: float | None = None
    effect: Effect = Effect.DOUBT
    detail: str = ""  # what its sentence names: another band, a model or a part of the frame
    text: str = field(default="", compare=False)  # the finding in words, for people only


def doubts(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Return the findings that make a verdict doubtful."""
    return tuple(finding for finding in findings if finding.effect == Effect.DOUBT)


def about_the_match(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Return the findings that a refit keeps."""
    return tuple(finding for finding in findings if finding.code in ABOUT_THE_MATCH)


def doubt_in_words(findings: Iterable[Finding]) -> str:
    """Return the sentence of the first doubt about the match, or an empty text. Reports hold it as `doubt`."""
    return next((finding.text for finding in doubts(about_the_match(findings))), "")
