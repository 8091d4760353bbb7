import json

import numpy as np
import pytest
import simulator as sim

from bandlock.core import InputError, align, compare

pytestmark = pytest.mark.slow


def test_percent_difference_with_zeros_and_nodata(tmp_path):
    theirs = sim.fields()[:2, :600, :700].astype("f4")
    ours = theirs * np.array([1.02, 0.9], "f4")[:, None, None]
    theirs[0, 100:110, 100:110], ours[0, 200:220, 200:220] = 0, -9999
    files = sim.write(tmp_path / "a.tif", ours, nodata=-9999), sim.write(tmp_path / "b.tif", theirs)
    result = compare(
        files[0], tmp_path / "c.html", to=files[1], difference=tmp_path / "d.tif", report=tmp_path / "c.json"
    )
    first, second = json.loads(result.report.read_text())["bands"]
    assert (first["mean"], second["mean"], first["deviation"]) == pytest.approx((2, -10, 0), abs=1e-4)
    assert (first["zero_pixels"], first["nodata_pixels"], first["pixels"]) == (100, 400, 420_000 - 500)
    assert sum(first["shares"]) == pytest.approx(0.99, abs=0.011)
    written = sim.read(result.difference)
    assert np.isnan(written[0]).sum() == 500
    assert written[1] == pytest.approx(-10, abs=1e-4)


def test_bands_are_paired_by_name_and_pixels_by_georeferencing(tmp_path):
    scene = sim.fields().astype("f4")
    (tmp_path / "theirs").mkdir()
    sim.write_all(tmp_path / "theirs", scene, geotransform=sim.UTM, epsg=32633)
    moved = (500_100, 10, 0, 3_999_800, 0, -10)
    ours = sim.write_all(tmp_path, scene[[3, 0], 20:300, 10:300], ["nir", "blue"], geotransform=moved, epsg=32633)
    bands = compare(ours, tmp_path / "c.html", to=tmp_path / "theirs").bands
    assert [(band.reference_name, band.minimum, band.maximum) for band in bands] == [("NIR", 0, 0), ("Blue", 0, 0)]


def test_the_benefit_of_aligning(tmp_path, out):
    poses = [sim.pose(), sim.pose(1, 0), sim.pose(0, 2)]
    raw = sim.write(tmp_path / "raw.tif", np.array(sim.frames(sim.sentinel(), poses)))
    result = compare(align(raw, out, reference=1, resampling="nearest").output, tmp_path / "c.html", to=raw)
    assert result.image.compressed_bits < result.reference.compressed_bits - 0.1
    assert result.image.correlation_deviation[7] < result.reference.correlation_deviation[7]
    assert result.image.correlation_mean[7] > result.reference.correlation_mean[7]
    assert 0.03 < result.changed_class_share < 0.4
    same = compare(raw, tmp_path / "c.html", to=raw)
    assert (same.changed_class_share, same.image) == (0, same.reference)


def test_what_cannot_be_compared(capture, tmp_path):
    page, array = tmp_path / "c.html", capture.arrays[0]
    with pytest.raises(InputError, match="must be the same size"):
        compare(capture.files[0], page, to=sim.write(tmp_path / "blue.tif", array[:99]))
    with pytest.raises(InputError, match="None is in both"):
        compare(capture.files[0], page, to=capture.files[3])
    here, there = (sim.write(tmp_path / f"{x}.tif", array, geotransform=(x, 1, 0, 0, 0, -1)) for x in (5, 9000))
    with pytest.raises(InputError, match="no pixel with data in common"):
        compare(here, page, to=there)
    assert not page.exists()


def test_a_reference_folder_of_several_captures_is_refused(capture, tmp_path):
    for name in ("a_red", "a_nir", "b_red", "b_nir"):
        sim.write(tmp_path / f"{name}.tif", capture.arrays[0])
    with pytest.raises(InputError, match="several captures"):
        compare(capture.files, tmp_path / "c.html", to=tmp_path)
