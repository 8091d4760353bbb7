"""Bands that no smooth transform aligns, with exact truth."""

import hazards
import numpy as np
import pytest
import relief
import scanners
import simulator as sim
from findings import doubts, remarks
from hazards import PIXELS, POSES, ground, patches, random_field

from bandlock.core import InputError, align, refit
from bandlock.core.data.error_map import Cell
from bandlock.core.geometry.dense_transforms import heights_of

pytestmark = pytest.mark.slow

ALONG_TRACK, HILLS = np.array([0.5, -0.6]), random_field(6, 35, 14)


def on_hills(band, flat, height=1.0):
    xy = flat
    for _ in range(5):
        xy = flat + band * height * ALONG_TRACK * HILLS(xy)[..., None]
    return xy


def hills(band, flat):
    xy = on_hills(band, flat)
    return ground(band, xy), xy, True


def flat_ground(band, xy):
    return ground(band, xy), xy, True


def shaking(period, amplitude_px=1.0):
    def hazard(band, xy):
        xy = xy + (band > 0) * amplitude_px * np.sin(2 * np.pi * PIXELS[..., 1:] / period + [band, 2]) * [1, 0.5]
        return ground(band, xy), xy, True

    return hazard


def statuses(bands):
    return [str(band.status) for band in bands[1:]]


def test_auto_follows_hills_with_one_height_map_which_a_refit_keeps(tmp_path, out):
    capture = hazards.capture(tmp_path, hills)
    first = align(capture.files, out, reference=1, report=tmp_path / "r.json", tiepoints=tmp_path / "t.gpkg")
    again = refit([], tmp_path / "again.tif", solution=first.report, tiepoints=first.tiepoints)
    for bands in (first.bands, again.bands):
        assert [(str(band.status), band.model) for band in bands[1:]] == [("aligned", "parallax")] * 3
        assert max(capture.error_px(number, bands[number]) for number in (1, 2, 3)) < 0.35
        assert len({heights_of(band.transform).mark for band in bands[1:]}) == 1


def test_hills_in_a_georeferenced_product_are_not_taken_for_cloud(tmp_path, out):
    """The product was registered at one height, so a part of it agrees with its georeferencing."""
    places = [on_hills(band, PIXELS + 1.2 * band * ALONG_TRACK) for band in range(3)]
    frames = [sim.expose(ground(band, xy), band) for band, xy in enumerate(places)]
    files = sim.write_all(tmp_path, frames, geotransform=sim.UTM, epsg=32618)
    band = align(files, out, reference=1).bands[2]
    misses = (band.transform(places[2]) - PIXELS)[15:-15, 15:-15]
    assert (band.status, band.model, np.sqrt((misses**2).sum(-1).mean()) < 0.3) == ("aligned", "parallax", True)


def test_two_bands_are_enough(tmp_path, out):
    capture = hazards.capture(tmp_path, lambda band, xy: hills(2 * band, xy), POSES[:2])
    band = align(capture.files, out, reference=1).bands[1]
    assert (band.status, band.model, capture.error_px(1, band) < 0.3) == ("aligned", "parallax", True)


def test_a_tower_stands_up_sharply_and_what_it_hides_is_nodata(tmp_path, out):
    bands = align(relief.capture(tmp_path), out, reference=1, model="parallax", jitter=True).bands
    assert [sorted(remarks(band)) for band in bands[1:]] == [
        ["parallax_followed", "steady_rows"],
        ["jitter_followed", "parallax_followed"],
    ]
    across_the_wall = heights_of(bands[1].transform).at(np.array([175.0, 184]), np.array([140.0, 140]))
    assert np.diff(across_the_wall) == pytest.approx(relief.TOWER_HEIGHT, abs=0.5)
    clear = sim.pixels(relief.SIZE)[10:110:3, 10:240:3]
    for number in (1, 2):
        assert np.sqrt(((bands[number].transform(clear) - relief.in_band(number, clear)) ** 2).sum(-1).mean()) < 0.25

    green, red, _ = sim.read(out)
    behind, before = np.s_[125:155, 221:225], np.s_[125:155, 172:178]  # red sees the roof 6 px further right
    assert np.isnan(red[behind]).mean() > 0.5
    assert np.isfinite(green[behind]).all()
    assert np.isfinite(red[before]).all()


def test_on_flat_ground_the_dense_models_change_nothing(tmp_path, out):
    files = hazards.capture(tmp_path, flat_ground).files
    plain = align(files, tmp_path / "plain.tif", reference=1)
    bands = align(files, out, reference=1, model="parallax", jitter=True).bands
    assert np.array_equal(sim.read(out), sim.read(plain.output), equal_nan=True)
    assert [sorted(remarks(band)) for band in bands[1:]] == [["flat_ground", "steady_rows"]] * 3


def test_an_error_that_only_one_band_has_is_not_taken_for_height(tmp_path, out):
    """With relief the other bands would show it too, unless they looked from the reference's own place."""

    def warped_at_random(band, xy):
        xy = xy + (band == 2) * 0.9 * np.stack([random_field(seed, 12)(xy) for seed in (1, 2)], -1)
        return ground(band, xy), xy, True

    bands = align(hazards.capture(tmp_path, warped_at_random).files, out, reference=1).bands
    assert statuses(bands) == ["aligned", "doubtful", "aligned"]
    assert not any(heights_of(band.transform) for band in bands)


def test_blank_snow_on_hills_is_not_vouched_for(tmp_path, out):
    snow = patches(3, 0.45, 40)

    def snowfields(band, flat):
        xy = on_hills(band, flat, 1.5)
        return (1 - snow(xy)) * ground(band, xy) + snow(xy) * 600, xy, True

    capture = hazards.capture(tmp_path, snowfields)
    band = align(capture.files, out, reference=1).bands[3]
    assert (band.model, capture.error_px(3, band) > 0.7, "extrapolation_error" in doubts(band)) == (
        "parallax",
        True,
        True,
    )
    centres = band.error_map.centres
    is_deep_in_snow = np.min([snow(centres + [dx, dy]) for dx in (-14, 0, 14) for dy in (-14, 0, 14)], axis=0) == 1
    assert is_deep_in_snow.sum() > 50
    assert not (band.error_map.states[is_deep_in_snow] == Cell.AGREES).any()


@pytest.mark.parametrize(("period", "amplitude_px"), [(30, 1.0), (75, 1.2), (160, 4.0)])
def test_auto_follows_jitter(tmp_path, out, period, amplitude_px):
    capture = hazards.capture(tmp_path, shaking(period, amplitude_px))
    bands = align(capture.files, out, reference=1).bands
    assert statuses(bands) == ["aligned"] * 3
    assert all(remarks(band) == ["jitter_followed"] for band in bands[1:])
    assert max(capture.error_px(number, bands[number]) for number in (1, 2, 3)) < 0.25


def test_a_chosen_model_follows_jitter_only_if_asked(tmp_path, out):
    capture = hazards.capture(tmp_path, shaking(50), POSES[:2])
    assert "row_jitter" in doubts(align(capture.files, out, reference=1, model="affine").bands[1])
    band = align(capture.files, out, reference=1, model="affine", jitter=True).bands[1]
    assert (band.status, band.model, capture.error_px(1, band) < 0.12) == ("aligned", "affine", True)
    half_a_period = np.s_[100:125, 40:440]
    assert sim.shift_px(sim.read(out)[1][half_a_period], ground(1, PIXELS[half_a_period])) < 0.1


def test_the_jitter_of_the_reference_is_followed_across_turned_rows(tmp_path, out):
    def sway(xy):
        return xy + np.sin(xy[..., 1:] / 9) * [1, 0.4]

    turned = sim.pose(4, -6, 5, size=hazards.SIZE)
    frames = [sim.expose(ground(band, xy), band) for band, xy in enumerate([sway(PIXELS), turned(PIXELS)])]
    band = align(sim.write_all(tmp_path, frames), out, reference=1).bands[1]
    inside = PIXELS[40:-40:3, 40:-40:7]
    assert band.status == "aligned"
    assert np.sqrt(((turned(band.transform(inside)) - sway(inside)) ** 2).sum(-1).mean()) < 0.15


def test_a_scanner_follows_a_period_of_30_rows(tmp_path, out):
    def where(xy):
        return scanners.ccds()(xy) + np.sin(2 * np.pi * xy[..., 1:] / 30 + [0, 1]) * [0.8, 0.4]

    band = align(scanners.scene(tmp_path, [where]), out, reference=1, model="pushbroom", jitter=True).bands[1]
    assert (band.status, scanners.error_px(band, where) < 0.12) == ("aligned", True)


@pytest.mark.parametrize("options", [{"model": "parallax"}, {"jitter": True}])
def test_the_published_methods_stay_as_published(capture, out, options):
    with pytest.raises(InputError, match="kept as published"):
        align(capture.files[:2], out, method="phase", **options)
