"""The special cases in the makers' documents, and the tags that other programs read in our outputs."""

from datetime import datetime, timezone

import cameras
import numpy as np
import pytest
from osgeo import gdal
from PIL import Image, TiffImagePlugin

from bandlock.core import correct
from bandlock.core.geometry.boxes import Box
from bandlock.core.io.raster import xmp
from bandlock.core.io.raster.exif_values import time_in
from bandlock.core.io.raster.frames import open_frames
from bandlock.core.sensors import dji, micasense, pix4d_tags
from bandlock.core.sensors.interface import CameraTags

MICASENSE = {
    "MicaSense:RadiometricCalibration": "1,0,0",
    "Camera:VignettingCenter": "0,0",
    "Camera:VignettingPolynomial": "0",
}
DJI = {"drone-dji:SensorGainAdjustment": "1", "drone-dji:VignettingData": "0", "Camera:VignettingCenter": "0,0"}
SECOND_SENSOR = {"DLS:HorizontalIrradiance": "50", "DLS:DirectIrradiance": "90", "DLS:ScatteredIrradiance": "10"}


def tags(items, bits=16, exposure_s=0.001, exif=None, tiff=None):
    lists = {name: [text] for name, text in items.items()}
    return CameraTags(
        "a.tif", Box(0, 0, 1280, 960), bits, lists, exif or {}, {50714: (256,), **(tiff or {})}, exposure_s, 1
    )


def test_the_divisor_and_the_saturation_follow_the_bit_depth():
    twelve, sixteen = (micasense.radiometry(tags(MICASENSE, bits)) for bits in (12, 16))
    assert (twelve.constant / sixteen.constant, twelve.saturation, sixteen.saturation) == (16, 4095, 65520)


def test_the_first_rededges_shortest_exposure_is_longer_than_it_says():
    assert micasense.radiometry(tags(MICASENSE, exposure_s=1 / 6329)).constant == pytest.approx(1 / 65536 / 0.000274)


def test_the_light_sensors_stated_scale_is_used():
    assert micasense.light(tags(SECOND_SENSOR)).horizontal == 0.5
    assert micasense.light(tags(SECOND_SENSOR | {"DLS:IrradianceScaleToSIUnits": "1"})).horizontal == 50


@pytest.mark.parametrize(
    ("model", "firmware", "horizontal"),
    [("Altum", "v1.2.2", None), ("Altum", "v1.2.3", 0.5), ("RedEdge-M", "v5.1.6", None), ("RedEdge-M", "v5.10.0", 0.5)],
)
def test_old_firmwares_horizontal_irradiance_is_not_trusted(model, firmware, horizontal):
    reading = micasense.light(tags(SECOND_SENSOR, tiff={272: model, 305: firmware}))
    assert (reading.horizontal, reading.direct_and_scattered) == (horizontal, None if horizontal else (0.9, 0.1))


def test_dji_black_level_saturation_and_dewarped_frames():
    model = dji.radiometry(tags(DJI))
    assert (model.black_level, model.saturation) == (256, 64000)
    lens = {"drone-dji:DewarpData": "2020-01-01;1900,1900,1,2,-0.4,0.3,0,0,0.1"}
    assert dji.lens(tags(lens)).distortion[0] == -0.4
    assert not any(dji.lens(tags(lens | {"drone-dji:DewarpFlag": "1"})).distortion)


def test_a_clock_is_turned_into_utc():
    local, utc = {"EXIF_DateTimeOriginal": "2023:04:05 12:00:00"}, datetime(2023, 4, 5, 4, tzinfo=timezone.utc)
    assert time_in(local | {"EXIF_OffsetTimeOriginal": "+08:00"}, {}) == utc
    assert time_in(local, {"drone-dji:UTCAtExposure": ["2023-04-05T04:00:00.000000"]}) == utc


@pytest.mark.parametrize(
    ("focal", "resolution", "unit"), [("5.4", "266.667", "4"), ("5.4", "6773.33", "2"), ("1440", "266.667", "4")]
)
def test_a_focal_length_without_a_unit_is_told_by_its_size(focal, resolution, unit):
    items = {
        "Camera:PrincipalPoint": "2.4,1.8",
        "Camera:PerspectiveDistortion": "0,0,0,0,0",
        "Camera:PerspectiveFocalLength": focal,
    }
    lens = pix4d_tags.lens(
        tags(items, exif={"EXIF_FocalPlaneXResolution": resolution, "EXIF_FocalPlaneResolutionUnit": unit})
    )
    assert [lens.focal_length_px[0], *lens.principal_point_px] == pytest.approx([1440, 640, 480], abs=0.01)


def test_gps_in_decimal_degrees_is_exact(tmp_path):
    exif, zero = Image.Exif(), TiffImagePlugin.IFDRational(0)
    latitude, longitude = (TiffImagePlugin.IFDRational(n, 10**7) for n in (471234567, 1221234567))
    exif[34853] = {1: "N", 2: (latitude, zero, zero), 3: "W", 4: (longitude, zero, zero)}
    Image.new("L", (8, 8)).save(tmp_path / "a.jpg", exif=exif)
    position = open_frames(tmp_path / "a.jpg")[0].info.position
    assert (position.latitude, position.longitude) == pytest.approx((47.1234567, -122.1234567), abs=1e-9)


def test_xmp_attributes_stay_attributes(tmp_path):
    packet = '<x xmlns:rdf="r"><rdf:Description xmlns:drone-dji="j" drone-dji:RtkStdLon="0.012"/></x>'
    assert 'drone-dji:RtkStdLon="0.012"' in xmp.serialise(xmp.parse(packet, tmp_path))


def test_an_output_describes_itself(tmp_path, out):
    raw = cameras.micasense(tmp_path / "a.tif", np.full((40, 50), 0.02), **{"Camera:SunSensor": 7})
    correct(raw, out, units="reflectance")
    assert "SunSensor" not in gdal.Open(str(out)).GetMetadata_List("xml:XMP")[0]
    exif = Image.Exif()
    with out.open("rb") as file:
        exif.load_from_fp(file)
        assert exif[271] == "MicaSense"
