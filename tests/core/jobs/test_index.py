import json
import shutil

import numpy as np
import products
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import InputError, align, correct, index

pytestmark = pytest.mark.slow

NAMES = ("a_850nm", "a_480nm", "a_720nm", "a_660nm", "a_550nm")


def true_ndvi():
    _, _, red, nir = products.reflectance()
    return (nir - red) / (nir + red)


def test_every_index_has_its_value_whatever_the_order_of_the_bands(tmp_path, out):
    bands = [np.full((40, 50), value, "f4") for value in (0.5, 0.04, 0.3, 0.1, 0.125)]
    bands[3][0, 0] = np.nan
    result = index(sim.write_all(tmp_path, bands, NAMES), out, index="NDVI, ndre,gndvi,ndwi,savi,evi")
    assert sim.read(out)[:, 5, 5] == pytest.approx([2 / 3, 0.25, 0.6, -0.6, 0.6 / 1.1, 1 / 1.8], abs=1e-6)
    assert np.isnan(sim.read(out)[:, 0, 0]).tolist() == [True, False, False, False, True, True]
    written = gdal.Open(str(out))
    band = written.GetRasterBand(2)
    assert (band.GetDescription(), band.DataType) == ("NDRE", gdal.GDT_Float32)
    assert band.GetMetadataItem("BANDLOCK_INDEX_BANDS") == "NIR: 850 nm; Red edge: 720 nm"
    assert not result.needs_a_look


@pytest.mark.parametrize("form", ["folder", "zip"])
def test_a_sentinel_product_gives_its_index_without_offset_or_cloud(tmp_path, out, form):
    safe = products.sentinel_safe(tmp_path)
    given = safe if form == "folder" else shutil.make_archive(str(tmp_path / "s2"), "zip", tmp_path, safe.name)
    result = index(given, out, index="ndvi,ndre", report=tmp_path / "r.json")
    expected = true_ndvi()
    expected[products.CLOUD] = np.nan
    np.testing.assert_allclose(sim.read(out)[0], expected, atol=0.005)
    saved = json.loads(result.report.read_text())
    assert [[each["name"] for each in band["inputs"]] for band in saved["bands"]] == [["B08", "B04"], ["B08", "B05"]]
    assert not result.needs_a_look
    assert np.isfinite(sim.read(index(given, out, keep_cloud=True).output)).all()


def test_the_soil_and_chlorophyll_indices_and_formulas(tmp_path, out):
    bands = [np.full((40, 50), value, "f4") for value in (0.5, 0.04, 0.3, 0.1, 0.125, 0.25)]
    files = sim.write_all(tmp_path, bands, (*NAMES, "a_1610nm"))
    formulas = "NDMI = (nir - swir) / (NIR + swir); max(red, nm550)^2 * -2, nir / (red - red) + sqrt(rededge)"
    result = index(files, out, index=f"osavi msavi, vari, CIre, {formulas.rpartition(',')[0]}", bands="swir=1610")
    expected = [0.4 / 0.76, 1 - 0.2**0.5, 0.025 / 0.185, 2 / 3, 1 / 3, -0.03125]
    assert sim.read(out)[:, 5, 5] == pytest.approx(expected, abs=1e-6)
    assert [band.name for band in result.bands[3:5]] == ["CIre", "NDMI"]
    with pytest.raises(InputError, match="has no value at any pixel"):
        index(files, out, index=formulas.rpartition(",")[2])


def test_an_inferred_reflectance_is_tested_like_a_stated_one(tmp_path, out):
    files = sim.write_all(tmp_path, (products.reflectance() * 1e-4).astype("f4"))
    assert "which cannot be true" in index(files, out, index="savi").warnings[0]


@pytest.mark.parametrize("job", [index, correct])
def test_an_image_without_a_valid_pixel_is_refused(tmp_path, out, job):
    files = sim.write_all(tmp_path, np.full((4, 40, 50), np.nan, "f4"))
    with pytest.raises(InputError, match=r"has no (data|pixel that is valid)"):
        job(files, out, **({"field_of_view": 40} if job is correct else {}))
    assert not out.exists()


def test_counts_and_unaligned_bands_each_get_a_warning(capture, tmp_path, out):
    assert ["counts" in text for text in index(capture.files, out).warnings] == [True, False]
    assert "not aligned" in index(capture.files, out).warnings[1]
    stack = align(capture.files, tmp_path / "stack.tif").output
    assert ["counts" in text for text in index(stack, out).warnings] == [True]


def test_a_stack_that_correct_made_of_raw_lenses_is_known_to_be_unaligned(tmp_path, out):
    raw = products.drone_capture(tmp_path, 1, np.full((3, 280, 360), 0.2))
    corrected = correct(raw, tmp_path / "stack.tif", units="reflectance")
    assert "not aligned. The job align does both" in corrected.notes[-1]
    assert ["not aligned" in text for text in index(corrected.output, out).warnings] == [True]


def test_unnamed_bands_are_given_by_number_or_in_order(tmp_path, out):
    stack = sim.write(tmp_path / "plain.tif", products.reflectance().astype("f4"))
    with pytest.raises(InputError, match="NDVI needs the band NIR"):
        index(stack, out)
    for options in ({"bands": "red=3, NIR=4"}, {"order": "blue,green,red,nir"}):
        np.testing.assert_allclose(sim.read(index(stack, out, **options).output)[0], true_ndvi(), atol=1e-6)


def test_a_choice_against_the_wavelengths_is_followed_and_needs_a_look(tmp_path, out):
    result = index(sim.write_all(tmp_path, products.reflectance().astype("f4")), out, bands="red=4,nir=3")
    np.testing.assert_allclose(sim.read(out)[0], -true_ndvi(), atol=1e-6)
    assert result.needs_a_look


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"index": "ndre"}, "needs the band Red edge"),
        ({"index": "ndxi"}, "Choose among"),
        ({"index": "x=__import__('os').getcwd()"}, "cannot be used"),
        ({"index": "x=nir.real"}, "cannot be used"),
        ({"index": "x=(nir-red"}, "cannot be read"),
        ({"index": "x=nir/swir"}, "needs the band swir"),
        ({"bands": "red"}, "names no"),
    ],
)
def test_what_cannot_be_computed_is_named(capture, out, options, cause):
    with pytest.raises(InputError, match=cause):
        index(capture.files, out, **options)
    assert not out.exists()
