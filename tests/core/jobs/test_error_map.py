"""The error map of whole jobs, on images of which a known part is torn out of place."""

import json
import shutil

import maps
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.cli.main import main
from bandlock.core import InputError, align, georeference, mosaic, refit

pytestmark = pytest.mark.slow

AGREES, DISAGREES, TEAR_PX = 1, 2, 4


def torn(where):
    """The same pose, but the bottom rows lie further right."""
    return lambda xy: where(xy) + (xy[..., 1:] > 190) * [TEAR_PX, 0]


def corners(path):
    file = gdal.Open(str(path))
    geotransform = file.GetGeoTransform(can_return_null=True) or (0, 1, 0, 0, 0, -1)
    return np.array([gdal.ApplyGeoTransform(geotransform, x * file.RasterXSize, x * file.RasterYSize) for x in (0, 1)])


def assert_shows_a_tear_at_the_bottom(result):
    assert corners(result.error_map) == pytest.approx(corners(result.output), abs=1e-6)
    errors_px, states = sim.read(result.error_map)
    top, bottom = slice(len(states) // 2), slice(-len(states) // 4, None)
    assert (states[top] == AGREES).sum() > 10 * (states[top] == DISAGREES).sum()
    assert np.nanmedian(errors_px[top]) < 0.3
    assert (states[bottom] == DISAGREES).sum() > 3 * (states[bottom] == AGREES).sum()
    assert np.nanmedian(errors_px[bottom]) == pytest.approx(TEAR_PX, abs=0.5)


def test_of_a_stack_and_its_refit(tmp_path, out):
    files = sim.write_all(tmp_path, sim.frames(poses=[sim.pose(), sim.pose(3, -2), torn(sim.pose(5, 3))]))
    saved = {"report": tmp_path / "r.json", "tiepoints": tmp_path / "t.gpkg"}
    result = align(files, out, reference=1, model="shift", extent="common", error_map=tmp_path / "e.tif", **saved)
    assert_shows_a_tear_at_the_bottom(result)
    _, green, red = json.loads(saved["report"].read_text())["bands"]
    assert green["verified_share"] > 0.9 > red["verified_share"] > 0.4
    assert red["findings"]
    assert red["error_map"]
    assert_shows_a_tear_at_the_bottom(
        refit([], out, solution=saved["report"], tiepoints=saved["tiepoints"], error_map=tmp_path / "again.tif")
    )


def test_of_a_georeferenced_image(tmp_path, out):
    image = maps.frame(tmp_path / "red.tif", torn(sim.pose(5, 3)), geotransform=maps.declared(), epsg=32618)[0]
    result = georeference(image, out, to=maps.SCENE, model="shift", error_map=tmp_path / "e.tif")
    assert_shows_a_tear_at_the_bottom(result)
    assert gdal.Open(str(result.error_map)).GetProjection() == gdal.Open(str(out)).GetProjection()


def test_each_piece_of_a_mosaic_has_one_that_is_measured_where_frames_meet(tmp_path, out):
    frames = [maps.frame(tmp_path / f"{n}_red.tif", sim.pose(0, 140 * n - 140))[0] for n in range(3)]
    frames += sim.write_all(tmp_path, sim.frames(sim.fields()[[2, 2]], [sim.pose(), sim.pose(140)]), ["8_red", "9_red"])
    first, second = mosaic(frames, out, error_map=tmp_path / "e.tif").pieces
    assert second.error_map == tmp_path / "e_piece2.tif"
    for piece in (first, second):
        assert corners(piece.error_map) == pytest.approx(corners(piece.output), abs=1e-6)
    errors_px, states = sim.read(first.error_map)
    assert np.isnan(errors_px[[0, -1]]).all()
    assert (states[len(states) // 3 : -len(states) // 3] == AGREES).mean() > 0.5
    assert np.nanmedian(errors_px) < 0.2


def test_a_batch_writes_one_for_each_capture_and_none_is_taken_for_an_input(capture, tmp_path, out):
    (tmp_path / "in").mkdir()
    files = [shutil.copy(file, tmp_path / "in" / f"c_{file.name}") for file in capture.files[:2]]
    assert main(["batch", "align", str(tmp_path / "in"), "--error-map", "-o", str(tmp_path / "all")]) == 0
    assert corners(tmp_path / "all/c.error_map.tif") == pytest.approx(corners(tmp_path / "all/c.tif"))
    shutil.copy(tmp_path / "all/c.error_map.tif", tmp_path / "in")
    assert len(align(tmp_path / "in", out).bands) == 2
    for path, message in ((files[0], "one of the inputs"), (out, "two outputs"), (tmp_path / "e.png", "ends in .tif")):
        with pytest.raises(InputError, match=message):
            align(files, out, error_map=path)
