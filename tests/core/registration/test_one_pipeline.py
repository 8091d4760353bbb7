"""Every way to a result gets the checks and the care that a fresh run of the default method gets."""

import json

import maps
import numpy as np
import pytest
import simulator as sim
from findings import doubts, remarks
from osgeo import gdal, ogr
from scipy import ndimage

from bandlock.core import align, georeference, refit

pytestmark = pytest.mark.slow


def saved(job, inputs, folder, **options):
    return job(inputs, folder / "first.tif", report=folder / "first.json", tiepoints=folder / "first.gpkg", **options)


def again(first, out):
    return refit([], out, solution=first.report, tiepoints=first.tiepoints)


@pytest.mark.parametrize("model", ["auto", "pushbroom"])
def test_a_loop_that_does_not_close_is_doubtful_with_any_model_and_after_a_refit(tmp_path, out, model):
    """Each pair shares a texture of its own, and the three offsets cannot all be true."""
    ab, ac, bc = (sim.fields(seed=seed)[1] for seed in (0, 4, 5))
    scene = np.array([ab + 0.8 * ac, ab + bc, 0.8 * ac + ndimage.shift(bc, (0, 12), mode="mirror")]) / 2
    files = sim.write_all(tmp_path, sim.frames(scene, [sim.pose(), sim.pose(14.3, -9.6), sim.pose(-5.2, 24.4)]))
    first = saved(align, files, tmp_path, reference=1, model=model)
    for band in (first.bands[2], again(first, out).bands[2]):
        assert (band.status, "loop_closure" in doubts(band)) == ("doubtful", True)
        assert band.verdict.closure_px == pytest.approx(12, abs=0.5)


@pytest.mark.parametrize("rescued", [(3,), (2, 3)])
def test_a_band_that_is_rescued_by_three_clicks_follows_the_ground_under_cloud(tmp_path, out, rescued):
    rng, size = np.random.default_rng(3), (520, 400)
    density = sum(sim.noise(rng, (760, 760), sigma) * sigma**0.9 for sigma in (1.5, 4, 12, 35))
    edge = np.quantile(sim.view(density, size=size, reference_size=size), 0.35)
    opacity = np.clip((density - edge) / (0.3 * density.std()), 0, 1)
    cloud = 650 + 90 * (density - density.mean()) / density.std() + 12 * sim.noise(rng, density.shape, 1.5)
    scene = []
    for band, parallax in zip(sim.fields(), (0, 1.3, 2.6)):
        hidden, light = (ndimage.shift(layer, (parallax * 0.6, parallax * 0.8)) for layer in (opacity, cloud))
        scene.append(0.35 * band * (1 - hidden) + hidden * light)
    poses = [sim.pose(size=size), sim.pose(8, 9, 0.3, size=size), sim.pose(-14, 9, 0.3, size=size)]
    first = saved(align, sim.write_all(tmp_path, sim.frames(scene, poses, size)), tmp_path, reference=1)

    package = ogr.Open(str(first.tiepoints), 1)
    for number in rescued:
        package.ExecuteSQL(f"DELETE FROM tiepoints WHERE band = {number}")
        for source in ([100.0, 70.0], [420.0, 90.0], [270.0, 330.0]):
            feature = ogr.Feature(package.GetLayer("tiepoints").GetLayerDefn())
            values = (number, *poses[number - 1](np.array(source)).tolist(), *source)
            for name, value in zip(("band", "col", "row", "source_col", "source_row"), values):
                feature.SetField(name, value)
            package.GetLayer("tiepoints").CreateFeature(feature)
    del package

    band = again(first, out).bands[2]
    assert (band.status, "cloud_parallax" in remarks(band)) == ("aligned", True)
    assert sim.error_px(band, poses[2], size) < 0.15


@pytest.mark.parametrize("as_released", [False, True])
def test_a_refit_keeps_the_remark_that_a_part_is_extrapolated(tmp_path, out, as_released):
    image = maps.frame(tmp_path / "red.tif", sim.pose(5, 3), geotransform=maps.declared(), epsg=32618)[0]
    left, _, _, top, _, _ = maps.declared()
    reference = tmp_path / "cut.tif"
    gdal.Translate(str(reference), str(maps.SCENE), projWin=[left - 500, top + 500, left + 2750, top - 3300])
    first = saved(georeference, image, tmp_path, to=reference)
    if as_released:
        report = json.loads(first.report.read_text())
        del report["bands"][0]["findings"]
        first.report.write_text(json.dumps(report))
    for band in (first.bands[0], again(first, out).bands[0]):
        (remark,) = (finding for finding in band.findings if finding.code == "beyond_reference")
        assert remark.value == pytest.approx(0.25, abs=0.02)
        assert remark.text in band.reason
