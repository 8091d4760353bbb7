"""The shortcuts that make registration fast, and the cases in which each must give way."""

import subprocess
import sys
from dataclasses import replace

import flights
import in_memory
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import Feedback, align, batch, georeference, mosaic
from bandlock.core.geometry.neighbours import nearest_neighbours
from bandlock.core.geometry.transforms import Projective
from bandlock.core.io.formats.profile_file import read_geometry
from bandlock.core.io.raster.pixels import Pixels
from bandlock.core.jobs.workers import processes
from bandlock.core.matching.image_pyramid import ImagePyramid
from bandlock.core.registration.bands import register_bands
from bandlock.core.registration.capture_stages import Capture
from bandlock.core.registration.rig_start import Rig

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


def of_a_drone(array):
    frame = in_memory.frame(array.astype(np.float32))
    return ImagePyramid(replace(frame, info=replace(frame.info, capture_id="a")))


@pytest.mark.slow
@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize(
    ("rig_off_px", "tear_px", "is_searched", "status"),
    [(0.6, 0, False, "aligned"), (25, 0, True, "aligned"), (0, 5, True, "doubtful")],
)
def test_a_drones_capture_is_searched_only_if_it_is_not_as_in_its_rig(
    full_searches, is_kept, rig_off_px, tear_px, is_searched, status
):
    scene, xy = in_memory.texture(420, 420), np.array([(20.0, 20), (300, 150), (90, 280)])
    moved = np.roll(scene, (-4, 9), (0, 1))
    moved[:130] = np.roll(moved[:130], tear_px, 1)
    reference, band = (of_a_drone(1000 * each[40:360, 40:380]) for each in (scene, moved))
    rig = Rig({band.frame: Projective.scaling(1, (9 + rig_off_px, -4))}, is_kept)
    found = register_bands(reference, [band], "auto", 0.5, Feedback(), rig=rig)[band.frame]
    assert (bool(full_searches), found.status) == (is_searched, status)
    assert tear_px or np.abs(found.transform(xy) - xy - (9, -4)).max() < 0.08


@pytest.mark.slow
def test_a_vast_reference_that_is_mostly_empty_is_read_only_around_the_image(tmp_path, out, monkeypatch):
    scene, path, read_px = sim.expose(sim.fields()[1]), tmp_path / "vast.tif", []
    file = gdal.GetDriverByName("GTiff").Create(
        str(path), 90_000, 90_000, 1, gdal.GDT_UInt16, ["TILED=YES", "SPARSE_OK=YES"]
    )
    file.SetGeoTransform((400_000, 1, 0, 5_000_000, 0, -1))
    file.SetProjection(sim.wkt(32631))
    file.GetRasterBand(1).SetNoDataValue(0)
    file.GetRasterBand(1).WriteArray(scene, 30_000, 30_000)
    del file
    place = (430_200 + 6, 1, 0, 4_969_800 - 4, 0, -1)
    image = sim.write(tmp_path / "image.tif", scene[200:500, 200:500], geotransform=place, epsg=32631)
    read = Pixels._read
    monkeypatch.setattr(Pixels, "_read", lambda band, box, step: read_px.append(box.area) or read(band, box, step))
    assert georeference(image, out, to=path).status == "aligned"
    assert sum(read_px) < 20 * scene.size
