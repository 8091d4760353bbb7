import threading
import tracemalloc

import numpy as np
import pytest
import scanners
import simulator as sim
from osgeo import gdal

from bandlock.core import InputError, align, align_lines, apply
from bandlock.core.geometry.grid import Grid
from bandlock.core.io.raster.band_metadata import BandInfo
from bandlock.core.io.raster.geotiff import create_geotiff
from bandlock.core.rendering import stack_renderer as stack


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scanned")
    files = scanners.scene(folder, [scanners.ccds(), scanners.ccds(jitter_px=0.5)], (2, 2, 1))
    align(files, folder / "out.tif", reference=1, model="pushbroom", jitter=True, report=folder / "jitter.json")
    align(files[:2], folder / "out.tif", reference=1, model="pushbroom", report=folder / "steady.json")
    return folder, files


@pytest.mark.slow
@pytest.mark.parametrize("solution", ["steady", "jitter", "frame"])
def test_the_result_is_the_same_for_any_strips_workers_and_memory(scanned, capture, tmp_path, out, solution):
    saved, files = scanned[0] / f"{solution}.json", scanned[1][: 2 if solution == "steady" else 3]
    if solution == "frame":
        saved, files = align(capture.files, out, model="local", report=tmp_path / "s.json").report, capture.files
    if solution != "jitter":  # floats show the smallest difference, and holes take another path
        arrays = np.array([sim.read(file)[0] / 7 for file in files], "f4")
        arrays[:, 100:103, 200:260] = np.nan
        files = sim.write(tmp_path / "floats.tif", arrays)
    expected = sim.read(apply(files, out, solution=saved).output)
    size = out.stat().st_size
    for options in (
        {"strip_height": 3, "workers": 3},
        {"strip_height": 100, "workers": 1},
        {"strip_height": 999},
        {"memory": 1},
    ):
        apply(files, out, solution=saved, **options)
        np.testing.assert_array_equal(sim.read(out), expected)
        assert out.stat().st_size == pytest.approx(size, rel=0.01)


@pytest.mark.slow
def test_a_strip_whose_worker_fails_is_done_again_by_another(scanned, out, monkeypatch):
    options = {"solution": scanned[0] / "steady.json", "strip_height": 64}
    expected, threads, warp = sim.read(apply(scanned[1][:2], out, **options).output), [], stack.warp_tile

    def flaky(pixels, transform, tile, *others):
        if tile.top == 128 and not transform.is_identity:
            threads.append(threading.current_thread())
            if len(threads) <= failures:
                raise MemoryError
        return warp(pixels, transform, tile, *others)

    monkeypatch.setattr(stack, "warp_tile", flaky)
    failures = 1
    np.testing.assert_array_equal(sim.read(apply(scanned[1][:2], out, **options).output), expected)
    assert len(set(threads)) == 2
    failures = 99
    with pytest.raises(InputError, match="too little memory"):
        apply(scanned[1][:2], out, **options)
    np.testing.assert_array_equal(sim.read(out), expected)


@pytest.mark.slow
@pytest.mark.parametrize("strip_height", [1, 16])
def test_lines_come_out_aligned_after_the_stated_delay(scanned, tmp_path, out, strip_height):
    arrays, taken, lags, lines = np.array([sim.read(file)[0, :150] for file in scanned[1][:2]], "f4"), [], [], []
    apply(sim.write(tmp_path / "in.tif", arrays), out, solution=scanned[0] / "steady.json")
    arriving = (taken.append(line) or line for line in arrays.transpose(1, 0, 2))
    aligned = align_lines(arriving, scanned[0] / "steady.json", strip_height=strip_height)
    for number, line in enumerate(aligned):
        lags.append(len(taken) - 1 - number)
        lines.append(line)
    assert max(lags) == aligned.delay < strip_height + 12
    limits = arrays.min((1, 2), keepdims=True), arrays.max((1, 2), keepdims=True)  # a stream cannot know these
    np.testing.assert_array_equal(np.clip(np.stack(lines, 1), *limits), sim.read(out))


@pytest.mark.slow
def test_a_stream_keeps_only_the_lines_that_it_needs(scanned):
    tracemalloc.start()
    count = sum(1 for _ in align_lines((np.ones((2, 720)) for _ in range(4000)), scanned[0] / "steady.json"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 4000 * 2 * 720 * 4 / 10) == (4000, True)


@pytest.mark.slow
def test_lines_that_do_not_suit_the_solution(scanned, capture, tmp_path, out):
    with pytest.raises(InputError, match=r"Line 1 has the shape \(2, 700\)"):
        next(align_lines([np.ones((2, 700))], scanned[0] / "steady.json"))
    with pytest.raises(InputError, match="change along the track"):
        align_lines([], align(capture.files, out, report=tmp_path / "s.json").report)


@pytest.mark.parametrize(("side", "magic"), [(2000, b"II*\0"), (24_000, b"II+\0")])
def test_what_could_pass_4_gb_is_a_bigtiff(out, side, magic):
    with create_geotiff(out, Grid(side, side), np.dtype("f8"), np.nan, [BandInfo("a")], BandInfo("")):
        pass
    assert out.read_bytes()[:4] == magic
    assert gdal.Open(str(out)).RasterXSize == side
