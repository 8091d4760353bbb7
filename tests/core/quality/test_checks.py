"""Every check on plain numbers, on both sides of its limit."""

from dataclasses import replace

import numpy as np
import pytest

from bandlock.core.data.findings import Code, Effect, Finding, about_the_match, doubts
from bandlock.core.io.formats.verdict_file import findings_from
from bandlock.core.io.raster.band_metadata import BandInfo
from bandlock.core.io.raster.exif_values import Position
from bandlock.core.quality.assessment import assess
from bandlock.core.quality.checks import check_ccd_cloud, check_ccd_columns
from bandlock.core.quality.evidence import (
    Basis,
    Evidence,
    FitEvidence,
    LoopClosure,
    MatchEvidence,
    VerificationEvidence,
)
from bandlock.core.quality.scene import TWO_DATES, Scene, capture_scene, mosaic_scene
from bandlock.core.quality.sentences import worded

CAPTURE, MOSAIC, ONE_BAND_MOSAIC = Scene(), Scene(in_mosaic=True), Scene(same_band=True, in_mosaic=True)
GOOD_FIT = FitEvidence(
    200, 50, 0.15, 0.2, coverage=0.9, measured_error_px=0.1, model="affine", supported_model="affine"
)
GOOD_MATCH = MatchEvidence(loop=LoopClosure(0.1, 2.0, "Red"))


def verdict(scene=CAPTURE, match=(), fit=(), carried=()):
    return assess(Evidence(replace(GOOD_FIT, **dict(fit)), replace(GOOD_MATCH, **dict(match)), carried), scene, 0.5)


def doubted(result):
    assert (result.status == "doubtful") == bool(doubts(result.findings))
    return [finding.code for finding in doubts(result.findings)]


@pytest.mark.parametrize("scene", [CAPTURE, MOSAIC, ONE_BAND_MOSAIC, TWO_DATES])
def test_sound_evidence_is_aligned_without_a_finding(scene):
    result = verdict(scene)
    assert (result.status, result.findings, result.rmse_px, result.closure_px) == ("aligned", (), 0.15, 0.1)


@pytest.mark.parametrize(
    ("scene", "name", "passes", "fails", "code"),
    [
        (CAPTURE, "doubtful_relay", "", "Red", Code.DOUBTFUL_RELAY),
        (CAPTURE, "outlier_fraction", 0.069, 0.071, Code.OUTLIER_FRACTION),
        (MOSAIC, "outlier_fraction", 0.069, 0.071, Code.OUTLIER_FRACTION),
        (TWO_DATES, "outlier_fraction", 0.19, 0.21, Code.OUTLIER_FRACTION),
        (CAPTURE, "is_ambiguous", False, True, Code.AMBIGUOUS_OFFSET),
        (TWO_DATES, "is_ambiguous", False, True, Code.AMBIGUOUS_OFFSET),
        (CAPTURE, "dark_offset_px", 0.0, 1.0, Code.CLOUD_LOCK),
        (MOSAIC, "dark_offset_px", 0.0, 1.0, Code.CLOUD_LOCK),
        (CAPTURE, "off_georeferencing_px", 0.49, 0.51, Code.AGAINST_GEOREFERENCING),
        (CAPTURE, "behind_haze_px", 0.0, 0.6, Code.HAZE_LOCK),
        (CAPTURE, "instead_of_ground", "", "cloud", Code.NO_GROUND),
        (CAPTURE, "is_locked_on_detector", False, True, Code.DETECTOR_LOCK),
        (CAPTURE, "loop", LoopClosure(1.9, 2.0, "Red"), LoopClosure(2.1, 2.0, "Red"), Code.LOOP_CLOSURE),
        (CAPTURE, "overlap", 0.16, 0.14, Code.SMALL_OVERLAP),
        (TWO_DATES, "overlap", 0.16, 0.14, Code.SMALL_OVERLAP),
    ],
)
def test_a_check_of_the_match(scene, name, passes, fails, code):
    assert doubted(verdict(scene, match={name: passes})) == []
    assert doubted(verdict(scene, match={name: fails})) == [code]


@pytest.mark.parametrize(
    ("scene", "given", "name", "passes", "fails", "code"),
    [
        (CAPTURE, {}, "coverage", 0.16, 0.14, Code.LOW_COVERAGE),
        (CAPTURE, {}, "check_points", 4, 3, Code.FEW_CHECK_POINTS),
        (MOSAIC, {}, "check_points", 4, 3, Code.FEW_CHECK_POINTS),
        (CAPTURE, {}, "crosswise_information", 0.09, 0.07, Code.ONE_WAY_TEXTURE),
        (CAPTURE, {}, "measured_error_px", 0.49, 0.51, Code.CHECK_POINT_ERROR),
        (CAPTURE, {"standard_error_px": 0.3}, "measured_error_px", 0.39, 0.41, Code.CHECK_POINT_ERROR),
        (CAPTURE, {"measured_error_px": 0.3}, "standard_error_px", 0.39, 0.41, Code.EXTRAPOLATION_ERROR),
        (CAPTURE, {"model": "shift"}, "measured_error_px", 0.49, 0.51, Code.MODEL_TOO_SIMPLE),
        (CAPTURE, {"own_pixels_per_px": 0.5}, "measured_error_px", 0.99, 1.01, Code.CHECK_POINT_ERROR),
        (CAPTURE, {"own_pixels_per_px": 0.7}, "measured_error_px", 0.49, 0.51, Code.CHECK_POINT_ERROR),
        (MOSAIC, {"has_relief": True}, "outlier_fraction", 0.009, 0.011, Code.RELIEF),
        (MOSAIC, {"basis": Basis.OTHER_BANDS}, "measured_error_px", 0.49, 0.51, Code.BAND_OFFSET),
        (CAPTURE, {"basis": Basis.DEFAULT_METHOD}, "measured_error_px", 0.49, 0.51, Code.DIFFERS_FROM_DEFAULT),
        (TWO_DATES, {"basis": Basis.CONTROL_POINTS, "check_points": 0}, "points", 4, 3, Code.FEW_CHECK_POINTS),
        (TWO_DATES, {"basis": Basis.CONTROL_POINTS}, "coverage", 0.16, 0.14, Code.LOW_COVERAGE),
        (TWO_DATES, {"basis": Basis.CONTROL_POINTS}, "measured_error_px", 0.49, 0.51, Code.CHECK_POINT_ERROR),
    ],
)
def test_a_check_of_the_fit(scene, given, name, passes, fails, code):
    assert doubted(verdict(scene, fit={**given, name: passes})) == []
    assert doubted(verdict(scene, fit={**given, name: fails})) == [code]


@pytest.mark.parametrize(
    ("scene", "match", "fit"),
    [
        (ONE_BAND_MOSAIC, {"dark_offset_px": 3.0}, {}),
        (TWO_DATES, {"dark_offset_px": 3.0, "instead_of_ground": "cloud"}, {}),
        (MOSAIC, {"overlap": 0.05}, {"coverage": 0.05, "crosswise_information": 0.0}),
        (MOSAIC, {}, {"outlier_fraction": 0.05}),
    ],
)
def test_the_scene_switches_off_a_check_that_does_not_apply(scene, match, fit):
    assert doubted(verdict(scene, match, fit)) == []


@pytest.mark.parametrize(
    ("scene", "part", "name", "silent", "remarked", "code"),
    [
        (CAPTURE, "fit", "coverage", 0.51, 0.49, Code.LOW_COVERAGE),
        (CAPTURE, "fit", "cloud_parallax_px", None, 1.3, Code.CLOUD_PARALLAX),
        (MOSAIC, "fit", "outlier_fraction", 0.009, 0.011, Code.RELIEF),
        (TWO_DATES, "match", "beyond_reference", 0.09, 0.11, Code.BEYOND_REFERENCE),
    ],
)
def test_a_remark_joins_the_reason_and_leaves_the_status(scene, part, name, silent, remarked, code):
    plain, result = (verdict(scene, **{part: {name: value}}) for value in (silent, remarked))
    (finding,) = result.findings
    assert (plain.findings, result.status) == ((), "aligned")
    assert (finding.code, finding.value, finding.effect) == (code, remarked, Effect.REMARK)
    assert result.reason == f"{plain.reason} {finding.text}"


@pytest.mark.parametrize(
    ("scene", "name", "passes", "fails", "code"),
    [
        (CAPTURE, "error_px", 0.49, 0.51, Code.MISALIGNED_GROUND),
        (MOSAIC, "error_px", 0.49, 0.51, Code.MISALIGNED_GROUND),
        (TWO_DATES, "error_px", 0.49, 0.51, Code.MISALIGNED_GROUND),
        (CAPTURE, "unmatched_share", 0.14, 0.16, Code.UNMATCHED_TEXTURE),
        (CAPTURE, "measured_cells", 6, 5, Code.LITTLE_GROUND),
        (CAPTURE, "measured_share", 0.21, 0.19, Code.UNVERIFIED_GROUND),
        (TWO_DATES, "measured_share", 0.11, 0.09, Code.UNVERIFIED_GROUND),
        (CAPTURE, "coverage", 0.71, 0.69, Code.UNVERIFIED_GROUND),
        (TWO_DATES, "coverage", 0.51, 0.49, Code.UNVERIFIED_GROUND),
    ],
)
def test_a_check_of_the_error_map(scene, name, passes, fails, code):
    good = VerificationEvidence(0.1, 900, 0.95, 0.98, 0.0, 1.0)
    results = [
        assess(Evidence(GOOD_FIT, verification=replace(good, **{name: value})), scene, 0.5) for value in (passes, fails)
    ]
    assert [doubted(result) for result in results] == [[], [code]]
    assert results[0].verified_share == 0.95


def test_a_check_that_cannot_be_made_is_listed_as_such():
    result = verdict(match={"loop": None})
    assert (result.status, result.findings) == ("aligned", (Finding(Code.LOOP_CLOSURE, effect=Effect.NOT_APPLICABLE),))


def test_a_fit_without_any_evidence_is_doubtful():
    assert doubted(assess(Evidence(FitEvidence(points=3)), CAPTURE, 0.5)) == [Code.FEW_CHECK_POINTS]


def test_every_doubt_is_kept_and_the_cause_leads_the_reason():
    result = verdict(match={"is_ambiguous": True}, fit={"measured_error_px": 0.8})
    assert result.findings == (Finding(Code.AMBIGUOUS_OFFSET), Finding(Code.CHECK_POINT_ERROR, 0.8, 0.5))
    assert result.reason == result.findings[0].text


def test_only_findings_about_the_match_outlast_a_better_fit():
    first = verdict(match={"is_ambiguous": True}, fit={"measured_error_px": 0.8})
    assert doubted(verdict(carried=about_the_match(first.findings))) == [Code.AMBIGUOUS_OFFSET]


@pytest.mark.parametrize(("strays", "codes"), [(9, []), (10, [Code.MISSING_CCD_BOUNDARY])])
def test_columns_off_their_line(strays, codes):
    assert [finding.code for finding in check_ccd_columns(np.arange(100) < strays, boundaries=2)] == codes


@pytest.mark.parametrize(("clear", "code"), [(0.21, Code.CLOUD_LEFT_OUT), (0.19, Code.CCD_UNDER_CLOUD)])
def test_a_ccd_under_cloud(clear, code):
    assert [finding.code for finding in check_ccd_cloud(np.array([0.9, clear]), 1.3)] == [code]


@pytest.mark.parametrize(
    ("info", "expected"),
    [
        (BandInfo("a"), False),
        (BandInfo("a", capture_id="1"), True),
        (BandInfo("a", position=Position(10, 20, None)), False),
        (BandInfo("a", position=Position(10, 20, 2900)), True),
        (BandInfo("a", position=Position(10, 20, 3100)), False),
        (BandInfo("a", position=Position(10, 20, 621_000)), False),
    ],
)
def test_the_height_and_not_the_position_says_below_the_clouds(info, expected):
    assert capture_scene(info).below_clouds == mosaic_scene(info, same_band=True).below_clouds == expected


@pytest.mark.parametrize("code", sorted(set(Code) - {Code.SAVED_DOUBT, Code.NOT_PLACED, Code.NOT_MEASURED}))
def test_every_code_has_a_whole_sentence(code):
    text = worded(Finding(code, 0.25, 0.5, detail="Red.")).text
    assert text.endswith(".")
    assert "{" not in text


def test_a_released_reports_sentences_become_findings():
    saved = {"doubt": "Another offset fits.", "reason": "Another offset fits. 24% of it lies beyond the reference, and"}
    doubt, remark = findings_from(saved)
    assert (doubt.code, doubt.effect, doubt.text) == (Code.SAVED_DOUBT, Effect.DOUBT, "Another offset fits.")
    assert remark == Finding(Code.BEYOND_REFERENCE, 0.24, effect=Effect.REMARK)


def test_over_a_surface_a_frame_is_doubted_for_refuted_parts_and_only_remarked_on_for_trees():
    def judged(unmatched, off_surface, scene=None):
        found = VerificationEvidence(0.3, 500, 0.9, 0.9, unmatched, 1.0, off_surface_share=off_surface)
        result = assess(
            Evidence(GOOD_FIT, verification=found), scene or replace(ONE_BAND_MOSAIC, over_surface=True), 0.5
        )
        assert result.rmse_px == 0.3  # the larger of the two errors, which is the one that decides
        return result.status, [finding.code for finding in result.findings]

    assert judged(0.04, 0.19) == judged(0.14, 0, MOSAIC) == ("aligned", [])
    assert judged(0.06, 0) == ("doubtful", [Code.REFUTED_PARTS])
    assert judged(0, 0.21) == ("aligned", [Code.OFF_SURFACE])
