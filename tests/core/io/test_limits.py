import cameras
import numpy as np
import pytest
import simulator as sim

from bandlock import core
from bandlock.core import InputError, align, apply, correct, mosaic, validate
from bandlock.core.io import limits
from bandlock.core.io.formats.transform_file import transform_from_json
from bandlock.core.io.raster.vrt_validation import require_harmless

VRT = '<VRTDataset rasterXSize="{}" rasterYSize="{}">'
VRT += '<VRTRasterBand dataType="Byte" band="1"{}>{}</VRTRasterBand></VRTDataset>'


def vrt(path, source="", attributes="", size=(64, 64)):
    path.write_text(VRT.format(*size, attributes, source))
    return path


def simple(name):
    return f"<SimpleSource><SourceFilename>{name}</SourceFilename></SimpleSource>"


def test_a_canvas_that_is_too_large(tmp_path, out):
    with pytest.raises(InputError, match="2000000 x 2000000 pixels, and the limit"):
        correct(vrt(tmp_path / "a.vrt", size=(2_000_000, 2_000_000)), out, sun=True, sun_elevation=30)


@pytest.mark.slow
def test_too_many_frames(flight, out, monkeypatch):
    monkeypatch.setattr("bandlock.core.io.limits.MAX_FRAMES", 10)
    with pytest.raises(InputError, match="16 files, and the limit is 10"):
        mosaic(flight.folder, out)


@pytest.mark.slow
def test_json_that_is_too_large_or_too_deep(capture, tmp_path, out):
    (tmp_path / "deep.json").write_text("[" * 1_000_000 + "]" * 1_000_000)
    with pytest.raises(InputError, match="is not JSON"):
        apply(capture.files, out, solution=tmp_path / "deep.json")
    with (tmp_path / "large.json").open("w") as file:
        file.truncate(300_000_000)
    with pytest.raises(InputError, match="over 200 MB"):
        apply(capture.files, out, solution=tmp_path / "large.json")


def test_transforms_may_nest_64_deep_and_no_more():
    saved = {"type": "projective", "matrix": [[1, 0, 5], [0, 1, 0], [0, 0, 1]]}
    for _ in range(64):
        saved = {"type": "inverse", "of": saved}
    assert transform_from_json(saved)(np.zeros(2)) == pytest.approx([5, 0])
    with pytest.raises(ValueError, match="nest over 64 deep"):
        transform_from_json({"type": "inverse", "of": saved})


@pytest.mark.parametrize("value", ["x" * 1_100_000, "<a>" * 70 + "</a>" * 70], ids=["large", "deep"])
def test_xmp_that_is_too_large_or_too_deep(tmp_path, out, value):
    with pytest.raises(InputError, match=r"XMP of .*a\.tif"):
        correct(cameras.tagged(tmp_path / "a.tif", np.ones((9, 9), "u2"), {"Camera:BandName": value}), out)


@pytest.mark.parametrize(
    ("name", "source", "attributes", "message"),
    [
        ("a.tif", simple("{0}/secret.tif"), "", "a recipe"),
        (
            "a.vrt",
            "<SourceFilename>{0}/secret.tif</SourceFilename>",
            ' subClass="VRTRawRasterBand"',
            "outside the folder",
        ),
        ("a.vrt", simple("/vsicurl/http://127.0.0.1:9/a.tif"), "", "on a server"),
        (
            "a.vrt",
            "<PixelFunctionLanguage>Python</PixelFunctionLanguage>",
            ' subClass="VRTDerivedRasterBand"',
            "holds code",
        ),
        ("a.vrt", simple("{0}/in/a.vrt"), "", "nests over"),
    ],
)
@pytest.mark.slow
def test_a_file_cannot_lead_to_code_a_server_or_other_bytes(capture, tmp_path, out, name, source, attributes, message):
    (tmp_path / "in").mkdir()
    sim.write(tmp_path / "secret.tif", capture.arrays[0])
    recipe = vrt(tmp_path / "in" / name, source.format(tmp_path), attributes)
    with pytest.raises(InputError, match=message):
        align([capture.files[0], recipe], out)
    with pytest.raises(InputError, match=message):
        align(capture.files, out, mask=recipe)


@pytest.mark.slow
def test_a_vrt_that_was_only_found_in_a_folder_stays_inside_it(capture, tmp_path):
    sim.write_all(tmp_path, capture.arrays[:2])
    vrt(tmp_path / "red.vrt", simple(capture.files[2]))
    (skipped,) = align(tmp_path, tmp_path / "out.tif").skipped
    assert "outside the folder" in skipped.reason


@pytest.mark.parametrize(
    "source",
    [
        simple("../other.tif"),
        simple("&#46;&#46;/other.tif"),
        simple("../other.tif").lower(),
        '<SimpleSource SourceFilename="../other.tif"/>',
        '<SimpleSource><SourceFilename note=">"><!-- a remark -->../other.tif</SourceFilename></SimpleSource>',
    ],
    ids=["plain", "character references", "lower case", "attribute", "after a comment"],
)
def test_a_source_outside_the_folder_is_found_however_it_is_written(tmp_path, source):
    with pytest.raises(InputError, match="outside the folder"):
        require_harmless(vrt(tmp_path / "a.vrt", source), tmp_path)
    require_harmless(vrt(tmp_path / "a.vrt", source.replace("/other", f"/{tmp_path.name}/other")), tmp_path)


def test_a_vrt_that_is_not_well_formed_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.vrt is not a VRT that can be read"):
        require_harmless(vrt(tmp_path / "a.vrt", "<SimpleSource>"))


@pytest.mark.slow
def test_a_vector_recipe_is_refused(capture, tmp_path):
    (tmp_path / "s.gpkg").write_text("<OGRVRTDataSource><OGRVRTLayer name='a'/></OGRVRTDataSource>")
    with pytest.raises(InputError, match="a recipe"):
        validate(capture.files[0], tmp_path / "v.html", spectra=tmp_path / "s.gpkg", wavelength=500)


@pytest.mark.parametrize("job", ["align", "mosaic"])
@pytest.mark.parametrize("is_named", [True, False])
def test_an_image_that_declares_too_many_pixels(tmp_path, out, job, is_named):
    layers = '<VRTRasterBand dataType="Byte"/>' * 2
    (huge := tmp_path / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="1000000" rasterYSize="1000000">{layers}</VRTDataset>'
    )
    with pytest.raises(InputError, match="1000000 x 1000000"):
        getattr(core, job)(huge if is_named else tmp_path, out)


def test_the_files_of_a_folder_are_counted_before_any_is_opened(tmp_path, out, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FRAMES", 3)
    for number in range(4):
        (tmp_path / f"{number}.tif").touch()
    with pytest.raises(InputError, match="the limit is 3"):
        core.mosaic(tmp_path, out)
