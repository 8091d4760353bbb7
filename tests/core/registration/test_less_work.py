"""The shortcuts that make registration fast, and the cases in which each must give way."""

import subprocess
import sys
from dataclasses import replace

import flights
import numpy as np
import pytest
import simulator as sim

from bandlock.core import align, batch, mosaic
from bandlock.core.geometry.neighbours import nearest_neighbours
from bandlock.core.io.formats.profile_file import read_geometry
from bandlock.core.jobs.workers import processes
from bandlock.core.registration.capture_stages import Capture

LARGE = (1100, 1000)
ELSEWHERE = sim.pose(-31.0, 12.4)


def test_nearest_neighbours_are_exact_far_from_the_origin():
    xy = np.random.default_rng(0).uniform(0, 500, (300, 2)) + 5e6
    apart = np.linalg.norm(xy[:, None] - xy, axis=2)
    distances, indices = nearest_neighbours(xy, 5)
    np.testing.assert_array_equal(indices, apart.argsort(1)[:, :5])
    np.testing.assert_allclose(distances, np.sort(apart, 1)[:, :5], atol=1e-3)


@pytest.mark.slow
def test_aligning_a_plain_capture_loads_none_of_scipys_large_modules(capture, out):
    script = "import sys, bandlock.core; bandlock.core.align(sys.argv[2:], sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, out, *capture.files], text=True).split()
    assert not {f"scipy.{name}" for name in ("sparse", "spatial", "ndimage", "special", "linalg")} & {*loaded}


@pytest.fixture(scope="module")
def large_pair():
    where = sim.pose(14.3, -9.6, 0.3, 1.01, size=LARGE)
    return sim.frames(sim.fields(side=1200), (sim.pose(size=LARGE), where), LARGE), where


@pytest.mark.slow
def test_strips_of_a_large_frame_are_enough_unless_the_tolerance_is_tight(large_pair, tmp_path, out):
    arrays, where = large_pair
    files = sim.write_all(tmp_path, arrays)
    usual, tight = (align(files, out, reference="1", tolerance=each).bands[1] for each in (0.5, 0.02))
    assert usual.status == "aligned"
    assert sim.error_px(usual, where, LARGE) < 0.03
    assert usual.verdict.points < 0.6 * tight.verdict.points


@pytest.mark.slow
def test_rows_that_are_displaced_between_two_strips_are_still_seen(large_pair, tmp_path, out):
    (reference, band), _ = large_pair
    torn = band.copy()
    for top in range(85, 900, 133):
        torn[top : top + 50] = np.roll(band[top : top + 50], 4, 1)
    assert (
        align(sim.write_all(tmp_path, [reference, torn]), out, reference="1", model="affine").bands[1].status
        == "doubtful"
    )


@pytest.mark.slow
def test_a_frame_that_is_matched_on_blocks_is_verified_between_them(tmp_path, out):
    size, scene = (1600, 1400), sim.fields(side=1700)
    still, moved = sim.pose(size=size), sim.pose(5.3, -3.1, size=size)
    reference, band = sim.frames(scene, (still, moved), size)
    band[680:715] = np.roll(band[680:715], 5, 1)  # between the second and the third row of blocks
    found = align(sim.write_all(tmp_path, [reference, band]), out, reference="1", model="affine").bands[1]
    assert found.status == "doubtful"


@pytest.fixture
def full_searches(monkeypatch):
    """The names of the reference files whose captures were searched from nothing."""
    names, locate = [], Capture.locate

    def recorded(self, feedback):
        names.append(self.reference.source.frame.path.name)
        locate(self, feedback)

    monkeypatch.setattr(Capture, "locate", recorded)
    return names


@pytest.fixture(scope="module")
def rig_archive(tmp_path_factory):
    """Seven captures of other ground. The first pilot, c2, fails. In c5 the lens is elsewhere, and c6 is torn."""
    folder = tmp_path_factory.mktemp("rig")
    for number in range(7):
        blue, green = sim.frames(sim.fields(number), (sim.POSES[0], ELSEWHERE if number == 5 else sim.POSES[1]))
        if number == 2:
            green = sim.frames(sim.fields(9))[1]
        if number == 6:
            green[:70] = np.roll(green[:70], 5, 1)
        sim.write_all(folder, [blue, green], [f"c{number}_blue", f"c{number}_green"])
    return folder


@pytest.mark.slow
def test_a_batch_starts_from_its_pilots_and_searches_where_that_fails(
    rig_archive, full_searches, tmp_path, monkeypatch
):
    options = {"reference": "blue", "model": "affine"}
    batch(rig_archive, tmp_path / "two", workers=2, **options)
    monkeypatch.setattr(processes, "_started", lambda: None)  # the orders then run in this process
    monkeypatch.setenv("BANDLOCK_THREADS", "2")
    rows = batch(rig_archive, tmp_path / "one", workers=1, **options).rows
    assert full_searches == [f"c{number}_blue.tif" for number in (2, 4, 5, 6)]
    assert {row.name: row.status for row in rows if row.status != "aligned"} == {"c2": "failed", "c6": "doubtful"}
    for number, where in ((0, sim.POSES[1]), (3, sim.POSES[1]), (5, ELSEWHERE)):
        assert sim.error_px(read_geometry(tmp_path / f"one/c{number}.json", "solution").bands[1], where) < 0.05
    for stack in (tmp_path / "one").glob("*.tif"):
        np.testing.assert_array_equal(sim.read(stack), sim.read(tmp_path / "two" / stack.name))


@pytest.mark.slow
@pytest.mark.parametrize(("other_texture", "status"), [(0, "doubtful"), (0.2, "aligned")])
def test_a_pilot_does_not_choose_among_the_rows_of_an_orchard(tmp_path, other_texture, status):
    """The lens of c0 lies one row of trees from the pilots', where the trees match too."""
    (archive := tmp_path / "archive").mkdir()
    rows, cols = np.indices(sim.fields().shape[1:])
    trees = np.exp(-((cols % 12 - 6) ** 2 + (rows % 12 - 6) ** 2) / 12)
    orchard = np.array([400 - 80 * trees + other_texture * (band - band.mean()) for band in sim.fields()])
    usual, own = sim.pose(14.3, -9.6), sim.pose(26.3, -9.6)
    for number in range(6):
        arrays = sim.frames(sim.fields(number) if number else orchard, (sim.pose(), usual if number else own))
        sim.write_all(archive, arrays, [f"c{number}_blue", f"c{number}_green"])
    batch(archive, tmp_path / "results", reference="blue")
    green = read_geometry(tmp_path / "results/c0.json", "solution").bands[1]
    assert green.status == status
    assert status == "doubtful" or sim.error_px(green, own) < 0.1


@pytest.mark.slow
def test_the_lenses_of_a_mosaic_start_from_their_pilots(full_searches, tmp_path, out):
    views = flights.strip(6, step=50)
    for number, where in enumerate(views):
        for band, shift in enumerate([(6.3, -4), (0, 0), (-9, 5.5)]):
            seen = flights.light(sim.fields()[band], lambda xy, where=where, shift=shift: where(xy + shift))
            sim.write(tmp_path / f"IMG_000{number}_{band + 1}.tif", sim.expose(seen, band))
    result = mosaic(tmp_path, out)
    assert result.status == "aligned"
    assert sorted(full_searches) == ["IMG_0002_2.tif", "IMG_0004_2.tif"]
    greens = replace(result, frames=result.frames[1::3])
    for written, band in zip(sim.read(out), sim.fields()):
        assert sim.shift_px(written, flights.truth_on(greens, views, band)) < 0.06
