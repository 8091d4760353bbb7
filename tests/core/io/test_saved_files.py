"""Files of each format version, as a release wrote them. They must open for ever, so they are never written again."""

import json
import shutil

import cameras
import maps
import numpy as np
import pytest
import relief
import scanners
import simulator as sim
from osgeo import gdal

from bandlock.core import InputError, apply, correct, georeference, refit

V1, V2 = (sim.ROOT / "tests/fixtures" / version for version in ("v1", "v2"))


@pytest.mark.parametrize("name", ["solution", "profile"])
@pytest.mark.slow
def test_a_solution_and_a_profile(capture, out, name):
    assert sim.error_px(apply(capture.files[::3], out, solution=V1 / f"{name}.json").bands[1], sim.POSES[3]) < 0.1


@pytest.mark.slow
def test_a_scanners_solution(tmp_path, out):
    band = apply(scanners.scene(tmp_path, [scanners.ccds()]), out, solution=V1 / "pushbroom.json").bands[1]
    assert scanners.error_px(band, scanners.ccds()) < 0.05


@pytest.mark.slow
def test_tie_points_of_a_stack(capture, out):
    band = refit(capture.files[::3], out, solution=V1 / "solution.json", tiepoints=V1 / "solution.gpkg").bands[1]
    assert (band.status, sim.error_px(band, sim.POSES[3]) < 0.1) == ("aligned", True)
    with pytest.raises(InputError, match="does not show what"):
        refit(capture.files[1:3], out, solution=V1 / "solution.json", tiepoints=V1 / "solution.gpkg")


@pytest.mark.slow
def test_a_solution_with_parallax_and_jitter(tmp_path, out):
    bands = refit(relief.capture(tmp_path), out, solution=V2 / "solution.json", tiepoints=V2 / "solution.gpkg").bands
    assert [(bands[n].status, relief.error_px(n, bands[n]) < 0.05) for n in (1, 2)] == [("aligned", True)] * 2


@pytest.mark.slow
def test_a_mosaic(tmp_path, out):
    frames = [maps.frame(tmp_path / f"{n}_red.tif", sim.pose(15 * n, 180 * n))[0] for n in range(2)]
    assert refit(frames, out, solution=V1 / "mosaic.json", tiepoints=V1 / "mosaic.gpkg").status == "aligned"
    assert sim.read(out).shape == (1, 460, 375)


@pytest.mark.slow
def test_a_georeference_and_its_points(tmp_path, out):
    image = maps.frame(tmp_path / "red.tif", sim.pose(5, 3), geotransform=maps.declared(), epsg=32618)[0]
    refit(image, out, solution=V1 / "georeference.json", tiepoints=V1 / "georeference.gpkg")
    assert maps.off_px(out) < 0.03
    georeference(image, out, seeds=V1 / "georeference.points", seeds_only=True)
    assert maps.off_px(out) < 0.03


@pytest.mark.slow
def test_calibrations_and_a_lens(tmp_path, out):
    imager = cameras.Imager(size=(120, 100), shape="flat")
    frame = sim.write(tmp_path / "490nm.tif", imager.counts(imager.full_radiance(490), 490, 0.012, 3))
    correct(frame, out, calibration=V1 / "sphere.json", exposure=0.012, gain=3)
    assert cameras.block_means(sim.read(out)[0]) == pytest.approx(imager.full_radiance(490), rel=0.003)
    correct(cameras.micasense(tmp_path / "a.tif", np.full((280, 360), 0.01)), out, calibration=V1 / "panel.json")
    assert sim.read(out) == pytest.approx(0.25, rel=1e-3)
    correct(sim.write(tmp_path / "b.tif", sim.pixels((640, 480))[..., 0].astype("f4") + 1), out, lens=V1 / "lens.json")
    assert sim.read(out)[0, 235, 596] - 1 == pytest.approx(326 + 270 * (1 - 0.2 / 4), abs=0.5)


@pytest.mark.parametrize(
    ("name", "option"), [("solution", "solution"), ("profile", "solution"), ("sphere", "calibration"), ("lens", "lens")]
)
@pytest.mark.slow
def test_a_newer_format_is_refused_by_name(capture, tmp_path, out, name, option):
    (tmp_path / "new.json").write_text(
        json.dumps({**json.loads((V1 / f"{name}.json").read_text()), "format_version": 3})
    )
    with pytest.raises(InputError, match=r"new\.json has format version 3.*Update Bandlock"):
        apply(capture.files[::3], out, **{"solution": V1 / "solution.json", option: tmp_path / "new.json"})


@pytest.mark.slow
def test_newer_tie_points_are_refused_by_name(capture, tmp_path, out):
    gdal.OpenEx(str(shutil.copy(V1 / "solution.gpkg", tmp_path / "new.gpkg")), gdal.OF_UPDATE).SetMetadataItem(
        "BANDLOCK_FORMAT_VERSION", "2"
    )
    with pytest.raises(InputError, match=r"new\.gpkg has format version 2"):
        refit(capture.files[::3], out, solution=V1 / "solution.json", tiepoints=tmp_path / "new.gpkg")
