"""Error maps in the JSON reports."""

import base64
import json
import zlib
from dataclasses import replace

import numpy as np
import pytest
import simulator as sim

from bandlock.core import InputError
from bandlock.core.data.error_map import Cell, ErrorMap
from bandlock.core.io.formats.mosaic_file import write_mosaic_report
from bandlock.core.io.formats.solution_file import write_report
from bandlock.core.io.raster.band_metadata import BandInfo
from bandlock.core.review.saved_results import read_result

V1 = sim.ROOT / "tests/fixtures/v1"
SHIFTS = np.array([[[0.123, -0.05], [np.nan, np.nan], [-61.7, 8.2]], [[0, 0], [np.nan, np.nan], [1.5, 2]]])
STATES = np.array([[Cell.AGREES, Cell.CLOUD, Cell.DISAGREES], [Cell.AGREES, Cell.HIDDEN, Cell.DISAGREES]], "u1")
CELLS = ErrorMap(np.array([15.5, 47.5, 300.5]), np.array([15.5, 47.5]), 32, SHIFTS, STATES)


def packed(values, dtype):
    return base64.b64encode(zlib.compress(np.array(values, dtype).tobytes())).decode()


def assert_same(found):
    assert (found.cols.tolist(), found.rows.tolist(), found.cell_px) == ([15.5, 47.5, 300.5], [15.5, 47.5], 32)
    np.testing.assert_allclose(found.shift_px, SHIFTS, rtol=5e-4)
    np.testing.assert_array_equal(found.states, STATES)


@pytest.fixture
def report(tmp_path):
    result, path = read_result(V1 / "solution.json"), tmp_path / "r.json"
    bands = result.bands[0], replace(result.bands[1], error_map=CELLS)
    write_report(
        path, path, "align", replace(result, solution=replace(result.solution, bands=bands)), [BandInfo("")] * 2
    )
    return path


def test_a_bands_cells_come_back_and_are_stored_as_the_manual_says(report):
    reference, band = read_result(report).bands
    assert reference.error_map is None
    assert_same(band.error_map)
    saved = json.loads(report.read_text())["bands"][1]["error_map"]
    shifts = np.frombuffer(zlib.decompress(base64.b64decode(saved["shift_px"])), "<f2")
    assert shifts[-2:].tolist() == [1.5, 2]


def test_a_frames_cells_come_back(tmp_path):
    result, path = read_result(V1 / "mosaic.json"), tmp_path / "r.json"
    frames = result.frames[0], replace(result.frames[1], error_map=CELLS)
    write_mosaic_report(path, path, replace(result, frames=frames), {"pairs": []})
    first, second = read_result(path).frames
    assert first.error_map is None
    assert_same(second.error_map)


@pytest.mark.parametrize(
    "damage",
    [
        {"cols": []},
        {"cols": [47.5, 15.5, 300.5]},
        {"cols": [15.5, 47.5]},
        {"rows": [15.5, None]},
        {"cols": list(range(3000)), "rows": list(range(3000))},
        {"cell_px": 0},
        {"states": "not Base64"},
        {"states": "AAAA"},
        {"states": 7},
        {"states": packed([1, 1, 1, 1, 1, 9], "u1")},
        {"states": packed([1] * 5, "u1")},
        {"states": packed([1] * 100_000, "u1")},
        {"shift_px": packed([np.inf] * 12, "<f2")},
    ],
)
def test_damaged_cells_are_refused_by_the_files_name(report, damage):
    saved = json.loads(report.read_text())
    saved["bands"][1]["error_map"].update(damage)
    report.write_text(json.dumps(saved))
    with pytest.raises(InputError, match=r"r\.json is damaged"):
        read_result(report)
