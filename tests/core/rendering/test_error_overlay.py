"""Error maps that are made by hand, combined over an output."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import BandResult, FrameResult, StackResult, Status
from bandlock.core.data.error_map import Cell, ErrorMap
from bandlock.core.data.mosaic_result import ConnectedComponent, FileBand, MosaicResult
from bandlock.core.data.output_solution import output_solutions, placed_frames
from bandlock.core.data.solution import Georeference, Solution
from bandlock.core.data.verdict import Verdict
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.grid import Grid
from bandlock.core.geometry.transforms import IDENTITY, Lens, Projective
from bandlock.core.io.raster.error_geotiff import write_error_raster
from bandlock.core.rendering.error_overlay import LONGEST_SIDE, error_raster
from bandlock.core.review.base import Entry
from bandlock.core.review.error_cells import error_squares

FRAME = Grid(320, 240)
ALIGNED = Verdict(Status.ALIGNED, "")


def cells(marked=(), grid=FRAME, cell_px=40):
    """Cells that agree to 0.1 px, but for the marked ones: (row, column, state, error)."""
    cols, rows = (np.arange((cell_px - 1) / 2, side, cell_px) for side in (grid.width, grid.height))
    shifts, states = np.full((len(rows), len(cols), 2), [0.06, -0.08]), np.ones((len(rows), len(cols)), "u1")
    for row, col, state, error_px in marked:
        states[row, col], shifts[row, col] = state, [0.6 * error_px, 0.8 * error_px]
    return ErrorMap(cols, rows, cell_px, shifts, states)


def stack(*error_maps, grid=FRAME, **changes):
    bands = tuple(BandResult("", None, Path("a.tif"), 1, grid, ALIGNED, error_map=each) for each in error_maps)
    return replace(StackResult(Path("out.tif"), None, None, Solution(grid, bands), grid.box), **changes)


def stack_error_raster(result):
    (solution,) = output_solutions(result)
    return error_raster(solution.grid, solution.error_maps)


def mosaic_error_raster(grid, frames):
    return error_raster(grid, placed_frames(frames))


def disagreeing_on_map(raster):
    rows, cols = np.nonzero(raster.states == Cell.DISAGREES)
    x, xx, xy, y, yx, yy = raster.grid.geotransform
    return np.column_stack([x + xx * (cols + 0.5) + xy * (rows + 0.5), y + yx * (cols + 0.5) + yy * (rows + 0.5)])


def test_the_worst_band_shows_in_each_cell():
    nan = np.nan
    first = cells([(0, 0, Cell.DISAGREES, 3), (0, 1, Cell.CLOUD, nan), (0, 2, Cell.CLOUD, nan), (0, 3, 2, nan)])
    second = cells([(0, 2, Cell.NO_TEXTURE, nan), (0, 3, Cell.WATER, nan), (0, 4, Cell.DISAGREES, nan)])
    raster = stack_error_raster(stack(None, first, second))
    assert raster.states.shape == (6, 8)
    assert raster.states[0, :6].tolist() == [2, 1, 4, 2, 2, 1]
    np.testing.assert_allclose(raster.error_px[0, :6], [3, 0.1, nan, nan, 0.1, 0.1], rtol=1e-6)


def test_a_window_moves_the_cells_and_is_empty_beyond_the_reference():
    raster = stack_error_raster(stack(cells([(2, 3, Cell.DISAGREES, 2)]), window=Box(-80, 40, 320, 240)))
    assert np.argwhere(raster.states == Cell.DISAGREES).tolist() == [[1, 5]]
    assert (raster.states[:, :2] == Cell.OUTSIDE).all()
    assert np.isnan(raster.error_px[:, :2]).all()
    assert (raster.states[:, 2:] != Cell.OUTSIDE).all()


def test_the_ground_between_verified_blocks_stays_empty():
    whole, kept = cells(), [0, 1, 6, 7]
    blocks = replace(whole, cols=whole.cols[kept], shift_px=whole.shift_px[:, kept], states=whole.states[:, kept])
    raster = stack_error_raster(stack(blocks))
    assert raster.states[3].tolist() == np.isfinite(raster.error_px[3]).tolist() == [1, 1, 0, 0, 0, 0, 1, 1]


def test_a_lens_moves_the_cells():
    lens = Lens.for_frame(np.array([159.5, 119.5]), np.full(2, 200.0), np.array([-0.3, 0, 0, 0, 0]), (320, 240))
    # A point 120 px right of the centre is seen at 120 (1 - 0.3 x 0.6^2) = 107 px: in column 266.5, or cell 66.
    raster = stack_error_raster(stack(cells([(30, 66, Cell.DISAGREES, 2)], cell_px=4), lens=lens))
    assert disagreeing_on_map(raster).mean(0) == pytest.approx([280, -122], abs=3)


def test_a_georeferenced_image_on_another_grid():
    output = Grid(120, 160, (500_000.0, 20.0, 0.0, 4e6, 0.0, -20.0), sim.wkt(32618))
    quarter_turn = Projective(np.array([[0, 2, 0.5], [-2, 0, 238.5], [0, 0, 1]]))
    georeference = Georeference(0, None, None, output, quarter_turn)
    raster = stack_error_raster(stack(cells([(0, 1, Cell.DISAGREES, 2)]), anchorage=georeference))
    assert raster.grid.crs_wkt == output.crs_wkt
    assert disagreeing_on_map(raster) == pytest.approx(np.array([[500_000 + 110 * 20, 4e6 - 30 * 20]]))


def test_frames_of_a_mosaic_show_where_they_lie():
    frames = [
        FrameResult(Path(), ALIGNED, grid=FRAME, transform=IDENTITY, error_map=cells()),
        FrameResult(Path(), ALIGNED, grid=FRAME, transform=None, error_map=cells([(0, 0, Cell.DISAGREES, 9)])),
        FrameResult(
            Path(),
            ALIGNED,
            grid=FRAME,
            transform=Projective.scaling(1, (-160, -80)),
            error_map=cells([(0, 1, Cell.DISAGREES, 6)]),
        ),
    ]
    raster = mosaic_error_raster(Grid(480, 320), frames)
    assert np.argwhere(raster.states == Cell.DISAGREES).tolist() == [[2, 5]]
    assert (raster.error_px[2, 5], raster.states[0, 11], raster.states[7, 0]) == (pytest.approx(6), 0, 0)


def test_a_huge_output_gives_a_small_raster_that_loses_no_cell():
    frame = FrameResult(Path(), ALIGNED, grid=FRAME, transform=Projective.scaling(1, (-500_010, -70_000)))
    raster = mosaic_error_raster(Grid(10**6, 10**5), [replace(frame, error_map=cells([(5, 0, Cell.DISAGREES, 7)]))])
    assert raster.grid.width == LONGEST_SIDE
    assert np.nanmax(raster.error_px) == pytest.approx(7)
    assert disagreeing_on_map(raster) == pytest.approx(np.array([[500_030, -70_220]]), abs=250)


@pytest.mark.parametrize(
    ("grid", "corners"),
    [
        (Grid(330, 250), [(0, 0), (330, -250)]),  # where QGIS draws an image without georeferencing
        (Grid(330, 250, (100.0, 3.0, 1.0, 900.0, 1.0, -3.0)), [(100, 900), (1340, 480)]),
        (Grid(330, 250, None, "", ((0, 0, 5, 9, 0), (330, 0, 665, 9, 0), (0, 250, 5, -491, 0))), [(5, 9), (665, -491)]),
    ],
    ids=["none", "rotated", "control points"],
)
@pytest.mark.parametrize("is_verified", [True, False])
def test_the_file_has_the_outputs_corners_and_explains_itself(grid, corners, is_verified, out):
    write_error_raster(out, stack_error_raster(stack(cells(grid=grid) if is_verified else None, grid=grid)), 0.25)
    file = gdal.Open(str(out))
    found, _ = gdal.Transformer(file, None, []).TransformPoints(0, [(0, 0), (file.RasterXSize, file.RasterYSize)])
    assert np.array(found)[:, :2] == pytest.approx(np.array(corners), abs=1e-6)
    errors, states = file.ReadAsArray()
    assert errors.dtype == np.float32
    np.testing.assert_allclose([errors[2, 2], states[2, 2]], [0.1, 1] if is_verified else [np.nan, 0], rtol=1e-6)
    assert file.GetRasterBand(1).GetMetadata()["tolerance_px"] == "0.25"
    assert file.GetRasterBand(2).GetMetadata() == {
        "flag_values": "0 1 2 3 4 5 6 7",
        "flag_meanings": "outside agrees disagrees no_texture cloud water hidden off_surface",
    }


def disagreeing_squares(result, entry):
    squares = error_squares(result, entry)
    return sorted([*corners.mean(0).round(), round(px)] for corners, px, state in squares if state == Cell.DISAGREES)


def test_the_dock_gets_the_squares_of_the_chosen_band():
    result = stack(None, cells([(0, 0, Cell.DISAGREES, 2)]), cells([(1, 2, Cell.DISAGREES, 3)]), None)
    both = [[20, -20, 2], [100, -60, 3]]
    assert disagreeing_squares(result, None) == disagreeing_squares(result, Entry("reference", ALIGNED, ())) == both
    assert disagreeing_squares(result, Entry("", ALIGNED, ((3,),))) == both[1:]
    assert not list(error_squares(result, Entry("failed", ALIGNED, ((4,),))))


def test_the_dock_gets_the_squares_of_the_chosen_frame_or_band_of_a_mosaic():
    frames = tuple(
        FrameResult(
            Path(),
            ALIGNED,
            (FileBand(1, name, None),),
            grid=FRAME,
            shot=shot,
            piece=0,
            transform=Projective.scaling(1, (-40_000 * shot, 0)),
            error_map=cells([(0, 1, Cell.DISAGREES, 2 + shot)]),
        )
        for shot, name in enumerate(("red", "nir"))
    )
    result = MosaicResult((ConnectedComponent(Path(), Grid(40_320, 240), ()),), frames, ())
    assert disagreeing_squares(result, Entry("b.tif", ALIGNED, (), shot=2)) == [[40_060, -20, 3]]
    assert disagreeing_squares(result, Entry("red", ALIGNED, ())) == [[60, -20, 2]]
    assert [px for _, _, px in disagreeing_squares(result, None)] == [2, 3]
