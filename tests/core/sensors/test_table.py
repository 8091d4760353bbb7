import pytest

from bandlock.core.catalogue import JOBS
from bandlock.core.io.products.band_names import parse_file_name
from bandlock.core.sensors.table import PRESETS, parse_sensor_name


def capture_in(stem):
    return parse_file_name(stem).capture


def test_the_option_sensor_offers_every_preset():
    (option,) = {option for job in JOBS for option in job.options if option.name == "sensor"}
    assert set(option.choices) == {"auto", *PRESETS}


def test_a_diwata_name_gives_the_pass_band_and_the_geometry():
    info = parse_sensor_name("D2_HPT_2019-06-04T050736022_G")
    assert (info.wavelength_nm, info.bandwidth_nm) == (565, 130)
    assert PRESETS[info.preset].gsd_m == 4.7
    assert parse_sensor_name("D1_HPT_2019-06-04T050736022_G").preset not in PRESETS


@pytest.mark.parametrize("prefix", ["", "plot7_"])
def test_the_lenses_of_a_mavic_capture_may_be_stamped_a_second_apart(prefix):
    capture = capture_in(f"{prefix}DJI_20230405101112_0001_MS_G")
    assert capture_in(f"{prefix}DJI_20230405101113_0001_MS_NIR") == capture
    assert capture_in(f"{prefix}DJI_20230405101112_0002_MS_NIR") != capture
