"""The order of a mosaic's tiles, and the overviews that are made from them."""

import resource
import signal
from types import SimpleNamespace

import numpy as np
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import Feedback, InputError
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.grid import Grid
from bandlock.core.io.raster.band_metadata import BandInfo
from bandlock.core.io.raster.geotiff import FILLS_OVERVIEWS, add_overviews, create_geotiff
from bandlock.core.rendering.mosaic_blocks import write_blocks
from bandlock.core.rendering.mosaic_renderer import render_mosaic
from bandlock.core.rendering.tiles import RenderParameters


def written(path, image, nodata, *, masked=False, layers=(), order=None):
    """Write two bands as a mosaic's are written. Return the tiles in their order, and how many overviews they gave."""
    grid, order = Grid(*image.shape[::-1]), [] if order is None else order

    def render(tile):
        order.append(tile)
        return None if np.array_equal(image[tile.slices], 0 * image[tile.slices] + nodata) else image[tile.slices]

    infos = [BandInfo("a"), BandInfo("b")]
    with create_geotiff(
        path, grid, image.dtype, nodata, infos, BandInfo(""), masked_as=np.dtype("u1") if masked else None
    ) as file:
        write_blocks(file, grid.box, {1: render, 2: render}, layers, Feedback(), with_overviews=True)
    add_overviews(path, "AVERAGE", Feedback(), file.overviews)
    return order[::2], file.overviews


def test_each_tile_lies_beside_the_one_before(out, monkeypatch):
    monkeypatch.setenv("BANDLOCK_THREADS", "1")
    order, _ = written(out, np.ones((2048, 2048), np.uint8), 0)
    assert len(set(order)) == 16
    assert {abs(one.left - other.left) + abs(one.top - other.top) for one, other in zip(order, order[1:])} == {512}


@pytest.mark.parametrize("shape", [(1024, 6144), (6144, 1024)])
def test_a_frame_is_freed_soon_after_its_last_tile_and_not_before(out, monkeypatch, shape):
    monkeypatch.setenv("BANDLOCK_THREADS", "1")
    order, whole = [], Box(0, 0, *shape[::-1])
    freed_after = {box: [] for box in whole.tiles(700, 700)}

    def layer(box):
        source = SimpleNamespace(release=lambda: freed_after[box].append(len(order)))
        frame, share = SimpleNamespace(path=box), SimpleNamespace(box=box)
        return SimpleNamespace(share=share, footprint=box.grown(1500), frame=frame, source=source)

    written(out, np.ones(shape, np.uint8), 0, layers=list(map(layer, freed_after)), order=order)
    for box, (once, again) in freed_after.items():
        first, *_, last = (count for count, tile in enumerate(order, 1) if (tile & box).area)
        assert last <= once <= first + len(order) / 3
        assert not any((tile & box.grown(1500)).area for tile in order[again:])  # it may have filled a gap until then


@pytest.mark.parametrize(("dtype", "nodata", "masked"), [("u2", 65535, True), ("u2", 0, False), ("f4", np.nan, False)])
@pytest.mark.parametrize(("width", "from_tiles"), [(2208, 2 * FILLS_OVERVIEWS), (2207, 0)])
def test_overviews_are_the_means_of_the_pixels_that_have_data(out, dtype, nodata, masked, width, from_tiles):
    rows, cols = np.indices((1120, width))
    has_data = cols + 2 * rows > 1900
    image = np.where(has_data, 40 + cols // 16 + 20 * (cols % 2), nodata).astype(dtype)
    assert written(out, image, nodata, masked=masked)[1] == from_tiles
    dataset = gdal.Open(str(out))
    band = dataset.GetRasterBand(2)
    assert band.GetOverviewCount() == 4
    for level in range(4):
        overview, factor = band.GetOverview(level), 2 ** (level + 1)
        values, is_shown = overview.ReadAsArray(), overview.GetMaskBand().ReadAsArray() > 0
        down, across = np.indices(values.shape) * factor
        assert is_shown[across + 2 * down > 1900].all()
        assert not is_shown[across + 2 * down < 1900 - 3 * factor].any()
        is_inner = (across + 2 * down > 1900) & (across < width - 2 * factor)
        assert np.abs(values - (50 + across // 16))[is_inner].max() <= 1
        assert values[is_shown].min() >= 40 or not from_tiles  # no dark rim


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("room_bytes", [100, 700, 1450, 5000])
def test_a_disk_that_fills_within_the_header_is_an_error_and_no_crash(out, masked, room_bytes):
    image = np.random.default_rng(0).integers(1, 99, (600, 1200), np.uint16)
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
        with pytest.raises(InputError, match="disk may be full"):
            written(out, image, 65535, masked=masked)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_mosaic_of_no_frames_is_all_nodata(out):
    grid = Grid(600, 600)
    options = {"blend": "feather", "parameters": RenderParameters(), "feedback": Feedback()}
    assert render_mosaic(out, [(BandInfo("a"), [])], grid, grid.box, **options) == [[]]
    assert np.isnan(sim.read(out)).all()
