"""Files that cannot be read in windows are decoded once, and give the same pixels as any other."""

import tempfile
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import simulator as sim
import surveys
from osgeo import gdal

from bandlock.core import Feedback, mosaic
from bandlock.core.budget import Budget, within
from bandlock.core.gdal_names import path_or_name
from bandlock.core.geometry.boxes import Box
from bandlock.core.io.products.gathering import folder_frames
from bandlock.core.io.raster import pixels
from bandlock.core.io.raster.frames import open_frames

PICTURE = np.clip(255 * sim.fields()[:3, :300, :400] / sim.fields().max(), 1, 255).astype(np.uint8)


@pytest.fixture
def decodings(monkeypatch):
    """How often each file is decoded, or is turned to for a window."""
    counts = Counter()

    def count(owner, name, file_of):
        function = getattr(owner, name)

        def counted(*arguments, **options):
            counts[Path(file_of(*arguments)).name] += 1
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)

    monkeypatch.setattr(pixels, "SMALL_FRAME_PX", 50_000)
    count(gdal.Dataset, "ReadAsArray", lambda dataset, *_: dataset.GetDescription())
    count(gdal.Driver, "CreateCopy", lambda _driver, _name, source, *_: source.GetDescription())
    count(gdal.Band, "ReadRaster", lambda *_: "a last pixel")
    count(pixels.Pixels, "_file", lambda band: band._path)
    return counts


def written(folder, kind):
    if kind == "zip":
        with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(sim.write(folder / "packed.tif", PICTURE, nodata=PICTURE[0, 5, 5].item()), "packed.tif")
        return path_or_name(f"/vsizip/{folder}/a.zip/packed.tif")
    if kind == "alpha":
        return sim.write(folder / "a.png", np.vstack([PICTURE, 255 * (PICTURE[:1] > 60).astype("u1")]), driver="PNG")
    return sim.write(folder / f"a.{kind[:3].lower()}", PICTURE, driver=kind)


@pytest.mark.parametrize("kept_bytes", [10**8, 10**5], ids=["in memory", "on disk"])
@pytest.mark.parametrize("kind", ["alpha", "zip", *filter(gdal.GetDriverByName, ["JPEG", "PNG", "JP2OpenJPEG"])])
def test_all_windows_of_all_bands_cost_one_decoding(tmp_path, decodings, monkeypatch, kind, kept_bytes):
    path = written(tmp_path, kind)
    expected = sim.read(path)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    frames = open_frames(path)
    decodings.clear()
    with within(Budget(kept_bytes, 0, 0, 1)):
        for frame, band in zip(frames, expected):
            assert frame.pixels.value_range(frame.grid.box, Feedback()) == (np.nanmin(band), np.nanmax(band))
            for tile in frame.grid.box.tiles(150, 110):
                window = frame.pixels.read(tile)
                np.testing.assert_array_equal(np.where(window.valid, window.values, np.nan), band[tile.slices])
    assert decodings[path.name] == 1
    frames[0].release()
    assert not list(temporary.iterdir())


def test_a_window_beyond_the_part_that_was_said_to_be_needed_is_still_right(tmp_path, decodings):
    green = open_frames(sim.write(tmp_path / "a.png", PICTURE, driver="PNG"))[1].pixels
    green.expect_only(Box(100, 50, 300, 200))
    for box in (Box(120, 60, 300, 90), Box(90, 60, 130, 260)):
        np.testing.assert_array_equal(green.read(box).values, PICTURE[1][box.slices])
    assert decodings["a.png"] == 1


@pytest.mark.parametrize("driver", ["PNG", "JPEG"][: 1 + (int(gdal.VersionInfo()) >= 3_07_00_00)])  # or it only warns
def test_a_whole_picture_is_not_decoded_to_list_it_and_one_that_is_cut_short_is_named(tmp_path, decodings, driver):
    whole, cut, padded = (
        sim.write(tmp_path / f"{n}.{driver.lower()}", PICTURE[::way], driver=driver) for n, way in enumerate((1, 1, -1))
    )
    cut.write_bytes(cut.read_bytes()[:5000])
    padded.write_bytes(padded.read_bytes() + bytes(100))
    decodings.clear()
    frames, skipped = folder_frames(tmp_path)
    assert {frame.path for frame in frames} == {whole, padded}
    assert [entry.file for entry in skipped if entry.needs_a_look] == [cut]
    assert set(decodings) == {"a last pixel"}
    assert decodings["a last pixel"] <= 2


def test_a_slanted_border_of_zeros_is_the_same_gap_with_and_without_a_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(pixels, "SMALL_FRAME_PX", 50_000)
    monkeypatch.setattr(pixels, "OUTLINE_SIDE_PX", 128)
    rows, cols = np.indices((1024, 1024))
    image = np.where(3 * cols + rows > 900, 1000 * (rows % 7 + cols % 5 > 0), 0).astype(np.uint16)
    driver, options = (
        ("JP2OpenJPEG", ["REVERSIBLE=YES", "QUALITY=100"]) if gdal.GetDriverByName("JP2OpenJPEG") else ("PNG", [])
    )
    path, box = sim.write(tmp_path / "a.img", image, driver=driver, options=options), Box(100, 100, 400, 400)
    direct, copied = (open_frames(path)[0].pixels for _ in range(2))
    copied.value_range(copied.box, Feedback())
    np.testing.assert_array_equal(copied.read(box).valid, direct.read(box).valid)
    assert 0.3 < direct.read(box).valid.mean() < 0.9


def test_a_sparse_file_tells_where_its_data_lie(tmp_path):
    path = tmp_path / "sparse.tif"
    file = gdal.GetDriverByName("GTiff").Create(str(path), 30_000, 20_000, 1, options=["TILED=YES", "SPARSE_OK=YES"])
    file.GetRasterBand(1).WriteArray(PICTURE[0], 21_000, 3000)
    del file
    found = open_frames(path)[0].pixels.data_box()
    assert found & Box(21_000, 3000, 21_400, 3300) == Box(21_000, 3000, 21_400, 3300)
    assert max(found.width, found.height) <= 2048


@pytest.mark.slow
@pytest.mark.parametrize("small_px", [50_000, pixels.SMALL_FRAME_PX], ids=["large frames", "small frames"])
def test_a_mosaic_decodes_each_picture_once_to_match_it_and_once_to_draw_it(
    tmp_path, out, decodings, monkeypatch, small_px
):
    monkeypatch.setattr(pixels, "SMALL_FRAME_PX", small_px)
    survey = surveys.fly(tmp_path / "flight")
    for file in survey.files:
        grey = sim.read(file)[0]
        sim.write(
            file.with_suffix(".jpg"),
            np.array([grey / grey.max() * k for k in (250, 200, 150)], "u1"),
            driver="JPEG",
            options=["QUALITY=95"],
        )
        file.unlink()
    survey.manifest.write_text(
        "\n".join(
            ",".join(np.delete(row.replace(".tif", ".jpg").split(","), 1))
            for row in survey.manifest.read_text().split()
        )
    )
    decodings.clear()
    result = mosaic(survey.folder, out, manifest=survey.manifest, report=tmp_path / "report.json")
    assert result.status == "aligned"
    assert survey.error_px(result) < 1
    assert [decodings[file.with_suffix(".jpg").name] for file in survey.files] == [2] * len(survey.files)
    for options in ({"workers": 1}, {"workers": 5, "memory": 600}, {"strip_height": 50}):
        mosaic(survey.folder, tmp_path / "again.tif", manifest=survey.manifest, **options)
        np.testing.assert_array_equal(sim.read(tmp_path / "again.tif"), sim.read(out))
