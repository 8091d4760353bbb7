"""The values of a flight's map, against the truth of the simulator."""

import json

import daylight
import numpy as np
import pytest
import simulator as sim
import surveys

from bandlock.core import InputError, index, mosaic, refit
from bandlock.core.io.raster import frames as frames_module

pytestmark = pytest.mark.slow

FLOWN = surveys.cameras(3, 5)


def worst_of_most(errors):
    return np.percentile(np.abs(errors), 95, axis=-1).max()


@pytest.mark.parametrize("has_sensor", [True, False])
def test_reflectance_under_automatic_exposure_a_cloud_and_a_hot_spot(tmp_path, out, has_sensor):
    folder = daylight.fly_multispectral(tmp_path / "flight", has_sensor=has_sensor)
    result = mosaic(folder, out, report=tmp_path / "r.json")
    found, truth = daylight.with_truth(result, FLOWN, daylight.reflectance())
    assert worst_of_most(found / truth - 1) < 0.03
    assert worst_of_most(daylight.ndvi(found) - daylight.ndvi(truth)) < 0.02
    assert any("reflectance, by the panel in IMG_0000 and IMG_0016" in note for note in result.notes)
    assert not result.needs_a_look
    for band in json.loads(result.report.read_text())["bands"]:
        assert (band["unit"], 0 < band["disagreement_percent"] < 1) == ("reflectance", True)


def test_counts_keep_the_ratios_of_their_bands_and_give_no_index(tmp_path, out):
    folder = daylight.fly_multispectral(tmp_path / "flight", has_sensor=False, has_panels=False)
    result = mosaic(folder, out, units="counts")
    found, truth = daylight.with_truth(result, FLOWN, daylight.reflectance())
    ratios = (found[2] - 4800) / (found[1] - 4800) / (truth[2] / truth[1])
    assert worst_of_most(ratios / np.median(ratios) - 1) < 0.05
    with pytest.raises(InputError, match="unlike exposure"):
        index(out, tmp_path / "ndvi.tif")


def test_drifting_shadows_make_the_values_need_a_look(tmp_path, out):
    cols, rows = np.moveaxis(surveys.PIXELS, -1, 0)

    def shadow(number, values):
        return values * (1 - 0.25 * (1 + np.sin(cols / 60 + number**2) * np.cos(rows / 50 + 2 * number)))

    result = mosaic(daylight.fly_multispectral(tmp_path / "flight", surveys.cameras(), shadow=shadow), out)
    assert result.needs_a_look
    assert "The values cannot be trusted: overlapping frames differ by" in result.warnings[0]


def test_one_strip_reports_the_change_across_it(tmp_path, out):
    """The strip is flown south, and the hot spot lies to the west, on its right. That edge is 18% brighter."""
    flown = surveys.cameras(1, 5)
    result = mosaic(daylight.fly_multispectral(tmp_path / "flight", flown), out)
    note = next(note for note in result.notes if note.startswith("One strip cannot tell the view angle"))
    assert int(note.partition("Green ")[2].partition("%")[0]) == pytest.approx(18, abs=4)


def test_light_that_flickers_along_a_strip_does_not_become_a_slope_across_it(tmp_path, out):
    flown = surveys.cameras(1, 3)
    folder = daylight.fly_multispectral(
        tmp_path / "flight", flown, shadow=lambda n, values: values * (1 + 0.04 * (-1) ** n)
    )
    found, truth = daylight.with_truth(mosaic(folder, out), flown, daylight.reflectance())
    assert worst_of_most(found / truth - 1) < 0.2  # the hot spot, which one strip cannot take out, accounts for 0.13


def test_a_thermal_flight_is_in_kelvin_without_the_cameras_drift_and_pattern(tmp_path, out):
    result = mosaic(daylight.fly_thermal(tmp_path / "flight"), out)
    assert [(band.name, band.unit) for band in result.bands] == [("LWIR", "K")]
    assert worst_of_most(np.subtract(*daylight.with_truth(result, FLOWN, [daylight.temperature()]))) < 0.2
    assert result.bands[0].disagreement < 0.05


def test_a_mosaic_that_was_made_of_the_display_pictures_still_opens(tmp_path, out, monkeypatch):
    folder = daylight.fly_thermal(tmp_path / "flight", surveys.cameras(1, 4))
    with monkeypatch.context() as first_version:
        first_version.setattr(frames_module, "hides_temperatures", lambda *_: False)
        result = mosaic(folder, out, report=tmp_path / "r.json", tiepoints=tmp_path / "r.gpkg")
    result.report.write_text(json.dumps(json.loads(result.report.read_text()) | {"software": "Bandlock 0.1.0"}))
    for moved in ([], [folder]):
        again = refit(moved, tmp_path / "again.tif", solution=result.report, tiepoints=result.tiepoints)
        assert np.nanmean(sim.read(again.output), (1, 2)) == pytest.approx(np.nanmean(sim.read(out), (1, 2)), rel=0.02)
