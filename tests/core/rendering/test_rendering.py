import numpy as np
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import Feedback, align
from bandlock.core.catalogue.shared_options import RESAMPLING
from bandlock.core.geometry.transforms import Projective
from bandlock.core.io.raster.frames import open_frames
from bandlock.core.rendering import stack_renderer as stack
from bandlock.core.rendering.tiles import RenderParameters

KERNELS = RESAMPLING.choices
TURN = Projective.affine(np.array([[0.999, -0.03], [0.03, 0.999]]), np.array([2.3, -1.6]))


def rendered(tmp_path, array, kernel, transform=TURN, **options):
    frame, path = open_frames(sim.write(tmp_path / "in.tif", array, **options))[0], tmp_path / "out.tif"
    bands = [(frame, transform)]
    stack.render_stack(
        path, bands, frame.grid, frame.grid.box, camera=frame, parameters=RenderParameters(kernel), feedback=Feedback()
    )
    return sim.read(path)[0]


def waves(xy):
    return 500 + 100 * np.sin(xy[..., 0] / 2.5) + 100 * np.cos(xy[..., 1] / 3)


@pytest.mark.parametrize(("kernel", "limit"), list(zip(KERNELS, (37, 4.5, 4.5, 2.2, 0.5))))
def test_each_kernel_reproduces_smooth_waves(tmp_path, kernel, limit):
    image = rendered(tmp_path, waves(sim.pixels()).astype("f4"), kernel)
    assert np.abs(image - waves(TURN(sim.pixels())))[20:-20, 20:-20].max() < limit


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("dtype", "hole", "nodata"),
    [
        ("f4", np.nan, None),
        ("f4", -9999, None),
        ("f4", -9999, -9999),
        ("i2", -32768, None),
        ("f4", 3.4e38, None),
        ("f8", -np.inf, None),
        ("u2", 65535, 65535),
        ("u1", 7, 7),
    ],
)
def test_holes_stay_holes_and_never_bleed(tmp_path, kernel, dtype, hole, nodata):
    array = np.full((90, 120), 100, dtype)
    array[2, 2], array[3, 3] = 1, 250  # so that clipping to the band's range hides nothing
    array[40:50, 50:70] = hole
    image = rendered(tmp_path, array, kernel, nodata=nodata)[20:70, 20:100]
    assert np.isnan(image).sum() == pytest.approx(200, abs=6)
    np.testing.assert_allclose(image[np.isfinite(image)], 100, atol=1e-3)


@pytest.mark.parametrize("kernel", ["cubic", "lanczos", "kaiser"])
def test_overshoot_is_clipped_and_real_zeros_stay_data(tmp_path, kernel):
    rows, cols = np.indices((90, 120))
    array = np.where((cols // 10 + rows // 10) % 2, 255, 0).astype("u1")
    image = rendered(tmp_path, array, kernel, Projective.scaling(1, (0.3, 0)))[10:-10, 10:-10]
    assert np.isfinite(image).all()
    assert (image.min(), image.max()) == (0, 255)
    assert np.abs(image - array[10:-10, 10:-10]).max() < 90
    dataset = gdal.Open(str(tmp_path / "out.tif"))
    band = dataset.GetRasterBand(1)
    assert (band.DataType, band.GetMaskFlags()) == (gdal.GDT_Byte, gdal.GMF_PER_DATASET)


def test_a_value_that_lands_on_nodata_is_moved_off_it(tmp_path):
    array = np.tile(np.array([99, 101], "u1"), (40, 30))
    image = rendered(tmp_path, array, "bilinear", Projective.scaling(1, (0.5, 0)), nodata=100)
    assert np.isfinite(image[:, :-1]).all()


def test_a_collar_and_lost_rows_are_gaps_but_a_dark_lake_is_not(tmp_path):
    rows, cols = np.indices((120, 160))
    collar = (cols + rows < 50) | (cols > 150)
    array = np.where(collar, 0, 300).astype("u2")
    array[70:73] = array[90:100, 60:80] = 0
    image = rendered(tmp_path, array, "lanczos", Projective.scaling(1))
    np.testing.assert_array_equal(np.isnan(image), collar | ((rows >= 70) & (rows < 73)))
    assert (image[90:100, 60:80] == 0).all()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("transform", [TURN, Projective.scaling(2.1, (-9, 3))], ids=["turned", "reduced"])
@pytest.mark.slow
def test_the_result_does_not_depend_on_the_tiles(tmp_path, monkeypatch, kernel, transform):
    array = sim.frames()[0]
    array[100:104] = 0
    whole = rendered(tmp_path, array, kernel, transform)
    monkeypatch.setattr("bandlock.core.rendering.tiles.TILE_PX", 47)
    monkeypatch.setattr("bandlock.core.io.raster.pixels.SMALL_FRAME_PX", 0)
    np.testing.assert_array_equal(rendered(tmp_path, array, kernel, transform), whole)


@pytest.mark.slow
def test_the_reference_is_copied_bit_for_bit(capture, out):
    align(capture.files, out, reference=2)
    np.testing.assert_array_equal(sim.read(out)[1], capture.arrays[1])
    dataset = gdal.Open(str(out))
    assert dataset.GetRasterBand(1).DataType == gdal.GDT_UInt16
    assert dataset.GetRasterBand(1).GetBlockSize() == [256, 256]
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert dataset.GetGeoTransform(can_return_null=True) is None


@pytest.mark.slow
def test_common_and_union_extents(capture, tmp_path):
    files = sim.write_all(tmp_path, capture.arrays, geotransform=sim.UTM, epsg=32633)
    common = align(files, tmp_path / "common.tif", reference=1, extent="common")
    assert np.isfinite(sim.read(common.output)).all()
    assert common.window.area > 0.7 * np.prod(sim.SIZE)
    np.testing.assert_array_equal(sim.read(common.output)[0], capture.arrays[0][common.window.slices])
    union = align(files, tmp_path / "union.tif", reference=1, extent="union")
    assert np.isfinite(sim.read(union.output)).sum((1, 2)) == pytest.approx([np.prod(sim.SIZE)] * 4, rel=0.025)
    for result in (common, union):
        x, _, _, y, _, _ = gdal.Open(str(result.output)).GetGeoTransform()
        assert (x, y) == (sim.UTM[0] + 10 * result.window.left, sim.UTM[3] - 10 * result.window.top)
