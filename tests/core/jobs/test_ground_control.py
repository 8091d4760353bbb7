"""Control points as surveyors bring them, and what they do to the verdict."""

import re
import shutil

import numpy as np
import pytest
import surveys
from findings import doubts

from bandlock.core import InputError, mosaic, refit
from bandlock.core.reporting.summary import summarise

pytestmark = pytest.mark.slow

PLACES = [(230, 200), (500, 200), (230, 480), (500, 480), (365, 340), (365, 210), (365, 470), (240, 340)]
CHECKS = [(300, 280), (440, 420)]
NAMES = [*"ABCDEFGH", "CHK-1", "CHK-2"]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return surveys.fly(tmp_path_factory.mktemp("survey") / "frames")


def without_gps(survey, tmp_path):
    rows = (row.split(",") for row in survey.manifest.read_text().split())
    (path := tmp_path / "bare.csv").write_text("".join(f"{row[0]},{row[-1]}\n" for row in rows))
    return path


def roles(result):
    return [point.role for point in result.pieces[0].position.points]


def test_rough_points_are_weighed_and_place_the_block_without_bending_it(survey, tmp_path, out):
    errors_m = dict(enumerate(np.random.default_rng(1).normal(0, 0.7, (len(PLACES), 2))))
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES, wrong_m=errors_m)
    result = mosaic(survey.files, out, manifest=without_gps(survey, tmp_path), gcps=gcps)
    assert (roles(result), result.status) == (["control"] * 8, "aligned")
    assert survey.error_px(result) < 0.5
    assert result.pieces[0].position.error_m == pytest.approx(0.7, abs=0.3)


def test_a_point_that_states_that_it_is_rough_yields_to_the_good_ones(survey, tmp_path, out):
    names = [*"ABCD", "E accuracy=3"]
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES[:5], names=names, wrong_m={4: 2.0})
    result = mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps)
    assert roles(result) == ["control"] * 5
    assert survey.error_px(result, absolute=True) < 0.5


def test_rejecting_many_points_is_a_doubt_and_claims_no_fit(survey, tmp_path, out):
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES, names=NAMES, wrong_m={5: 4.0, 6: -3.0, 7: [3, -5]})
    result = mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps)
    assert roles(result) == ["control"] * 5 + ["rejected"] * 3
    assert (result.status, doubts(result.bands[0])[0]) == ("doubtful", "rejected_control")
    assert not any("fits to" in note for note in result.notes)
    assert len(result.warnings) == 3


@pytest.mark.parametrize(
    ("axis", "wrong"), [("east_m", {"wrong_m": {8: [5, 0], 9: [5, 0]}}), ("up_m", {"up_m": {8: 5, 9: 5}})]
)
def test_check_points_that_lie_off_are_a_doubt_that_is_logged_once(survey, tmp_path, out, axis, wrong):
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES + CHECKS, names=NAMES, **wrong)
    result = mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps)
    assert [getattr(point, axis) for point in result.pieces[0].position.points[8:]] == pytest.approx([-5, -5], abs=0.1)
    assert {(frame.status, doubts(frame)[0]) for frame in result.frames} == {("doubtful", "check_points_off")}
    assert sum(result.frames[0].findings[0].text in text for text, _ in summarise(result).remarks) == 1


def test_one_rough_point_does_not_excuse_the_check_points(survey, tmp_path, out):
    names = [*"ABCD", "E accuracy=1.5", "CHK-1", "CHK-2"]
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES[:5] + CHECKS, names=names, wrong_m={5: [4, 0], 6: [4, 0]})
    assert doubts(mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps).bands[0])[0] == "check_points_off"
    gcps.write_text(re.sub(r"(CHK-\d)", r"\1 accuracy=3", gcps.read_text()))
    assert mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps).status == "aligned"


@pytest.mark.parametrize(
    ("count", "wrong_m", "code"), [(2, [0, 12], "control_against_gps"), (3, [5, 0], "control_misfit")]
)
def test_a_wrong_point_among_too_few_to_outvote_it_is_a_doubt(survey, tmp_path, out, count, wrong_m, code):
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES[:count], wrong_m={1: wrong_m})
    result = mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps)
    assert (code in doubts(result.bands[0]), result.pieces[0].position.error_m) == (True, None)


def test_x_and_y_swapped_without_gps_are_named(survey, tmp_path, out):
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES[:5])
    gcps.write_text(re.sub(r"^500(\S+) 3999(\S+)", r"500\2 3999\1", gcps.read_text(), flags=re.MULTILINE))
    result = mosaic(survey.files, out, manifest=without_gps(survey, tmp_path), gcps=gcps)
    assert (result.status, doubts(result.bands[0])[0]) == ("doubtful", "mirrored_control")
    assert result.grid.geotransform[1] == pytest.approx(0.1, rel=0.1)


def test_every_mark_is_used_or_named(survey, tmp_path, out):
    files = [shutil.copy(file, tmp_path / file.name.replace("_", " ")) for file in survey.files]
    (manifest := tmp_path / "m.csv").write_text(survey.manifest.read_text().replace("frame_", "frame "))
    gcps = survey.gcp_list(tmp_path / "g.txt", PLACES[:5], names=NAMES)
    rows = gcps.read_text().replace("frame_", "frame%20").replace(".tif ", ".tiff ").splitlines()
    words = rows[-1].split()
    rows[-1] = " ".join([*words[:3], str(float(words[3]) + 40 * np.sign(160 - float(words[3]))), *words[4:]])
    gcps.write_text("\n".join([*rows, "500030 3999970 120 5 5 lost.tif Z"]))
    result = mosaic(files, out, manifest=manifest, gcps=gcps)
    assert roles(result) == ["control"] * 5
    assert survey.error_px(result, absolute=True) < 0.3
    wrong_mark, lost_point = result.warnings
    assert (f"E in {words[5].replace('%20', ' ')[:-1]}" in wrong_mark, lost_point.endswith(": Z.")) == (True, True)
    assert any("lost.tif" in note for note in result.notes)


def test_a_cards_folders_are_one_flight_whose_frames_are_known_by_their_paths(survey, tmp_path, out):
    gcps, manifest = survey.gcp_list(tmp_path / "g.txt", PLACES[:5]), tmp_path / "m.csv"
    shutil.copy(survey.manifest, manifest)
    for number, file in enumerate(survey.files):
        path = f"DCIM/{100 + number // 4}MEDIA/DJI_000{number % 4}.tif"
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, tmp_path / path)
        for listing in (gcps, manifest):
            listing.write_text(listing.read_text().replace(file.name, path))
    saved = {"report": tmp_path / "r.json", "tiepoints": tmp_path / "t.gpkg"}
    result = mosaic(tmp_path / "DCIM", out, manifest=manifest, gcps=gcps, **saved)
    assert [frame.status for frame in result.frames] == ["aligned"] * 8
    assert survey.error_px(result, absolute=True) < 0.3

    with pytest.raises(InputError, match=r"Several frames are called 'DJI_0001\.tif'"):
        refit([], out, solution=result.report, tiepoints=result.tiepoints, leave_out="DJI_0001.tif")
    gcps.write_text(re.sub(r"DCIM/\w+/", "", gcps.read_text()).rsplit("\n", 12)[0])
    with pytest.raises(InputError, match=r"several frames have that name. Write 100MEDIA/DJI_000\d.tif or 101MEDIA"):
        mosaic(tmp_path / "DCIM", out, manifest=manifest, gcps=gcps)
