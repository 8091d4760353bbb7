"""What must hold for any input. The examples are seeded, so a run is repeatable."""

import json
import math
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
import simulator as sim
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bandlock.core import InputError, align
from bandlock.core.catalogue import JOBS
from bandlock.core.data.calibration import Calibration, LineBand
from bandlock.core.data.profile import Profile, ProfileBand
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.grid import Grid
from bandlock.core.geometry.transforms import Jitter, Lens, LocalField, Polynomial, Projective, Pushbroom
from bandlock.core.io.formats import numbers_and_dates
from bandlock.core.io.formats.calibration_file import read_calibration, read_lens, write_calibration
from bandlock.core.io.formats.field_spectra import read_spectra
from bandlock.core.io.formats.manifest import with_manifest
from bandlock.core.io.formats.points_file import ControlPoints, read_points, write_points
from bandlock.core.io.formats.profile_file import read_geometry, write_profile
from bandlock.core.io.formats.sphere_tables import filter_factors, read_sphere_manifest
from bandlock.core.io.formats.transform_file import transform_from_json
from bandlock.core.io.products.band_names import parse_file_name
from bandlock.core.io.raster import xmp
from bandlock.core.io.raster.frames import open_frames
from bandlock.core.rendering.warping import warp_tile
from bandlock.core.review.saved_results import read_result
from bandlock.core.sensors import diwata

settings.register_profile(
    "ours", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("ours")

BOX = Box(0, 0, 360, 280)
XY = BOX.lattice(7)
FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"


def small(shape, size):
    return arrays(float, shape, elements=st.floats(-1, 1, width=32)).map(lambda array: array * size)


projectives = small((3, 3), [[0.2, 0.2, 40], [0.2, 0.2, 40], [2e-4, 2e-4, 0]]).map(lambda d: Projective(np.eye(3) + d))
UNBENT = np.zeros((3, 3, 2))
UNBENT[0, 0], UNBENT[0, 1, 0], UNBENT[1, 0, 1] = BOX.centre, 200, 200
simple = st.one_of(
    projectives,
    small((3, 3, 2), 1.5).map(lambda d: Polynomial(BOX.centre, 200.0, UNBENT + d)),
    st.builds(LocalField, projectives, st.just(np.full(2, -100.0)), st.just(100.0), small((6, 7, 2), 2)),
    small(5, [0.1, 0.01, 1e-3, 1e-3, 0]).map(lambda k: Lens.for_frame(BOX.centre, np.full(2, 700.0), k, (900, 900))),
    small((30, 2), 0.8).map(lambda shifts: Jitter(10.0, shifts)),
    small((1, 2, 2), [0.01, 9]).map(lambda lines: Pushbroom(np.zeros(0), lines)),
)
smooth = st.one_of(simple, st.builds(lambda a, b: a.then(b), simple, simple), simple.map(lambda each: each.inverse()))
scanners = small((3, 2, 2), [0.005, 4]).map(lambda lines: Pushbroom(np.array([110.0, 230]), lines))
CELLS = [
    "file",
    "wavelength_nm",
    "gain",
    "radiance",
    "exposure_s",
    "time",
    "x",
    "y",
    "550",
    "transmittance",
    "blue.tif",
]
CELLS += ["mapX", "mapY", "sourceX", "sourceY", "#CRS: a", "", "1", "-2,5", "1e999", "nan", '"', "2020-13-01", "600"]
cells = st.one_of(st.sampled_from(CELLS), st.text(max_size=6), st.floats().map(str))
HEADERS = [
    "file,wavelength_nm,exposure_s,gain,radiance,time",
    "mapX,mapY,sourceX,sourceY,enable",
    "x,y,550,560",
    "wavelength_nm,transmittance",
]
tables = st.builds(
    lambda header, rows: "\n".join([header, *map(",".join, rows)]),
    st.sampled_from(HEADERS),
    st.lists(st.lists(cells, min_size=2, max_size=6), max_size=3),
)
leaves = st.one_of(
    st.none(), st.booleans(), st.integers(-3, 10**30), st.floats(), st.text(max_size=4), st.just([]), st.just({})
)


@given(smooth, simple)
@pytest.mark.slow
def test_transforms_invert_and_compose(first, second):
    np.testing.assert_allclose(first.inverse()(first(XY)), XY, atol=1e-4)
    np.testing.assert_allclose(first.then(second)(XY), second(first(XY)), atol=1e-6)


@given(st.one_of(smooth, scanners), st.text(min_size=1))
@pytest.mark.slow
def test_a_profile_round_trips(tmp_path, transform, name):
    path = tmp_path / "p.json"
    write_profile(
        path, path, Profile(name, name, name, (ProfileBand(name, None, (360, 280), transform, transform, 1, None),))
    )
    saved = read_geometry(path, "profile")
    assert (saved.name, saved.bands[0].name) == (name, name)
    np.testing.assert_allclose(saved.bands[0].correction(XY), transform(XY), atol=1e-9)
    assert transform_from_json(transform.to_json()).to_json() == transform.to_json()


@given(st.text(), st.floats(-1e30, 1e30), st.floats(-1e30, 1e30), small((4, 2), 1e7), small((4, 2), 130), projectives)
@pytest.mark.slow
def test_calibrations_and_points_round_trip(tmp_path, name, gain, offset, on_map, xy, placing):
    path, line = tmp_path / "saved", LineBand(name, 550.0, gain, offset)
    write_calibration(path, path, Calibration(name, lines=(line,)))
    assert read_calibration(path).lines == (line,)
    grid = Grid(360, 280, tuple(placing.matrix[:2, [2, 0, 1]].ravel()))
    write_points(path, ControlPoints(on_map, xy + 140, sim.wkt(32633)), grid)
    saved = read_points(path, grid)
    np.testing.assert_array_equal(saved.on_map, on_map)
    np.testing.assert_allclose(saved.source_xy, xy + 140, atol=1e-9)


@given(
    st.one_of(smooth, scanners),
    st.sampled_from(["nearest", "bilinear", "cubic", "lanczos", "kaiser"]),
    st.integers(1, 119),
    st.integers(1, 89),
)
@pytest.mark.slow
def test_no_pixel_depends_on_the_tiling(capture, transform, kernel, width, height):
    pixels, box = open_frames(capture.files[0])[0].pixels, Box(60, -20, 180, 70)

    def rendered(tiles):
        image = np.full((box.height, box.width), np.nan)
        for tile in tiles:
            if window := warp_tile(pixels, transform, tile, kernel, 1):
                image[tile.moved(-box.left, -box.top).slices] = np.where(window.valid, window.values, np.nan)
        return image

    np.testing.assert_array_equal(rendered(box.tiles(max(width, 9), max(height, 9))), rendered([box]))


@pytest.fixture(scope="module")
def shifts_px(capture, tmp_path_factory):
    return {b.name: b.shift_px for b in align(capture.files, tmp_path_factory.mktemp("plain") / "a.tif").bands}


@pytest.mark.slow
@settings(max_examples=6)
@given(st.permutations(range(4)), st.lists(st.floats(-6, 6), min_size=4, max_size=4), st.floats(0, 1000))
def test_the_order_and_the_scale_of_the_bands_change_nothing(capture, shifts_px, tmp_path, order, exponents, offset):
    files = sim.write_all(tmp_path, [((a + offset) * 10**e).astype("f4") for a, e in zip(capture.arrays, exponents)])
    for band in align([files[index] for index in order], tmp_path / "out.tif").bands:
        assert band.shift_px == pytest.approx(shifts_px[band.name], abs=0.005)


texts = st.one_of(
    st.text(),
    st.text("0123456789-+.,:/eTZ _", max_size=30),
    st.from_regex(diwata.FILE_NAME),
    st.from_regex(numbers_and_dates.COMPACT),
    st.sampled_from(["1e999", "nan", "2020-02-30", "0001-01-01 00:00+01:00"]),
)
OUR_REASONS = ("is not a number", "is not a time", "is not on the calendar", "may have ")


def value_or_reason(parse, text):
    try:
        return parse(text), None
    except ValueError as error:
        return None, str(error)


@pytest.mark.slow
@settings(max_examples=300)
@given(texts)
def test_any_text_gives_a_usable_value_or_a_reason_in_our_own_words(text):
    """A table shows the reason to the user, so Python's own "could not convert" must never be one."""
    number, reason = value_or_reason(numbers_and_dates.number, text)
    assert reason.startswith(OUR_REASONS) if reason else math.isfinite(number)
    time, reason = value_or_reason(numbers_and_dates.time, text)
    assert reason.startswith(OUR_REASONS) if reason else time.utcoffset() == timedelta(0)


@given(st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_reads_back_in_every_convention(hundredths, marks):
    thousands, decimal = marks
    text = f"{hundredths / 100:,.2f}".translate({ord(","): thousands, ord("."): decimal})
    assert numbers_and_dates.number(text) == hundredths / 100


@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2100, 1, 1)),
    st.integers(-24, 28),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%d.%m.%Y %H:%M:%S,%f %z", "%Y/%m/%d %I:%M:%S.%f %p %z"]),
)
def test_a_time_reads_back_in_every_zone(clock, half_hours, layout):
    time = clock.replace(tzinfo=timezone(timedelta(minutes=30 * half_hours)))
    assert numbers_and_dates.time(time.strftime(layout)) == time


@pytest.mark.slow
@settings(max_examples=300)
@given(texts)
def test_no_text_crashes_the_readers_of_names_tags_and_options(text):
    """Any exception other than InputError fails this test."""
    parse_file_name(text)
    xmp.parse(text.encode(errors="ignore").decode(), "a file")
    for option in {option for job in JOBS for option in job.options}:
        with suppress(InputError):
            option.checked(text)


@settings(max_examples=200)
@given(st.one_of(tables.map(lambda text: text.encode(errors="ignore")), st.binary()))
@pytest.mark.slow
def test_any_table_gives_a_value_or_our_own_error(capture, tmp_path, data):
    path, frames = tmp_path / "t.csv", open_frames(capture.files[0])
    path.write_bytes(data)
    readers = [read_sphere_manifest, lambda p: with_manifest(frames, p), lambda p: filter_factors(p, [550], 10)]
    for read in (*readers, lambda p: read_spectra(p, frames[0].grid), lambda p: read_points(p, frames[0].grid)):
        with suppress(InputError):
            assert read(path)


@settings(max_examples=300)
@given(st.sampled_from(sorted(FIXTURES.glob("*.json"))), st.randoms(use_true_random=False), leaves)
@pytest.mark.slow
def test_any_damage_to_a_saved_file_gives_a_value_or_our_own_error(tmp_path, file, random, value):
    node = saved = json.loads(file.read_text())
    while True:
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], (dict, list)) and node[key]) or random.random() < 0.15:
            break
        node = node[key]
    node[key] = value
    (tmp_path / "s.json").write_text(json.dumps(saved))
    for read in (read_result, read_calibration, read_lens, lambda path: read_geometry(path, "solution")):
        with suppress(InputError):
            assert read(tmp_path / "s.json")
