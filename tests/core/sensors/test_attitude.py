"""What the tags and a manifest say about a camera before anything is matched."""

from pathlib import Path

import cameras
import numpy as np
import pytest

from bandlock.core import InputError
from bandlock.core.io.formats.manifest import with_manifest
from bandlock.core.io.raster.camera_tags import attitude_of, focal_length_px
from bandlock.core.io.raster.exif_values import Position, position_in
from bandlock.core.io.raster.frames import open_frames


def frame(folder, xmp=(), tags=()):
    return open_frames(cameras.tagged(folder / "a.tif", np.ones((300, 400), "u2"), dict(xmp), tags))[0]


@pytest.mark.parametrize(
    ("gimbal", "attitude"),
    [
        ((30, -90, 0), (30, 0, 0)),
        ((-150, -90, 180), (30, 0, 0)),  # the same view, as some drones write it
        ((-100, -70, 0), (-100, 20, 0)),
        ((80, -100, 0), (80, -10, 0)),
    ],
)
def test_a_dji_gimbal(tmp_path, gimbal, attitude):
    xmp = {f"drone-dji:Gimbal{axis}Degree": f"{angle:+.2f}" for axis, angle in zip(("Yaw", "Pitch", "Roll"), gimbal)}
    assert attitude_of(frame(tmp_path, xmp)) == pytest.approx(attitude, abs=1e-6)


def test_the_camera_tags_give_a_heading_and_a_light_sensors_give_none(tmp_path):
    assert attitude_of(frame(tmp_path, {"Camera:Yaw": 90, "Camera:Roll": 7})) == (90, None, None)
    assert attitude_of(frame(tmp_path, {"DLS:Yaw": 1.5})) == (None, None, None)


def test_a_manifest_overrides_the_tags(tmp_path):
    tagged, manifest = frame(tmp_path, {"Camera:Yaw": 90}), tmp_path / "m.csv"
    manifest.write_text("File;Lat;Lon;Altitude;Yaw;Pitch;focal_length_px\na.tif;-33,5;200;81,5;12;-3;350\n")
    (listed,) = with_manifest([tagged], manifest)
    position = listed.info.position
    assert (position.latitude, position.longitude, position.altitude_m) == (-33.5, -160, 81.5)
    assert (attitude_of(listed), focal_length_px(listed)) == ((12, -3, None), 350)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("latitude\na.tif,3", "both a latitude and a longitude"),
        ("latitude,longitude\na.tif,4000000,500000", "in degrees"),
        ("focal_length_px\na.tif,4.3", "not in pixels"),
    ],
)
def test_a_manifest_in_other_units_is_refused(tmp_path, columns, cause):
    (tmp_path / "m.csv").write_text(f"file,{columns}\n")
    with pytest.raises(InputError, match=cause):
        with_manifest([frame(tmp_path)], tmp_path / "m.csv")


FOCAL_MM, RESOLUTION, UNIT, WIDTH, FILM_MM = 37386, 41486, 41488, 40962, 41989


@pytest.mark.parametrize(
    ("tags", "expected_px"),
    [
        ({FOCAL_MM: 4.0, RESOLUTION: 100.0, UNIT: 4}, 400),
        ({FOCAL_MM: 4.0, RESOLUTION: 10160.0, UNIT: 2, WIDTH: 1600}, 400),  # reduced to a quarter since
        ({FOCAL_MM: 4.0, FILM_MM: 26}, 300.4),
        ({FOCAL_MM: 4.0}, None),
    ],
)
def test_the_focal_length_is_in_the_frames_own_pixels(tmp_path, tags, expected_px):
    assert focal_length_px(frame(tmp_path, tags=tags)) == pytest.approx(expected_px, abs=0.1)


def test_an_accuracy_that_is_written_as_a_fraction_and_the_flying_height():
    xmp = {"Camera:GPSXYAccuracy": ["529/1000"], "drone-dji:RelativeAltitude": ["+39.90"]}
    xmp |= {"drone-dji:GpsLatitude": ["46.4"], "drone-dji:GpsLongitude": ["6.2"], "Camera:GPSZAccuracy": ["1/0"]}
    assert position_in(Path("frame.jpg"), {}, xmp) == Position(46.4, 6.2, None, 0.529, None, 39.9)
