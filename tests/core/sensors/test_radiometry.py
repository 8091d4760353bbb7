"""Each camera's equation, on tags whose answer can be worked out by hand."""

import numpy as np
import pytest

from bandlock.core import InputError
from bandlock.core.geometry.boxes import Box
from bandlock.core.sensors import dji, micasense, parrot_sequoia, pix4d_tags
from bandlock.core.sensors.interface import CameraTags
from bandlock.core.sensors.table import family_of

FRAME = Box(0, 0, 200, 100)
MICASENSE = {
    "MicaSense:RadiometricCalibration": "0.65536, 0, 0",
    "Camera:VignettingCenter": "100, 50",
    "Camera:VignettingPolynomial": "0",
}
SEQUOIA = {
    "Camera:SensorModel": "1000, 4000, 300",
    "Camera:VignettingPolynomial2D": "1",
    "Camera:VignettingPolynomial2DName": "0,0",
}
DJI = {
    "drone-dji:BlackLevel": "4000",
    "drone-dji:SensorGainAdjustment": "1.31072",
    "drone-dji:VignettingData": "0",
    "drone-dji:CalibratedOpticalCenterX": "100",
    "drone-dji:CalibratedOpticalCenterY": "50",
}
# 1 - 0.4 x - 0.8 x y², which is 0.7 at the frame's middle.
SURFACE = {"Camera:VignettingPolynomial2D": "1, -0.4, -0.8", "Camera:VignettingPolynomial2DName": "0,0,1,0,1,2"}


def tags(xmp, **changes):
    usual = {
        "exif": {"EXIF_FNumber": "(2)"},
        "tiff": {50714: (3990, 4010, 3980, 4020)},
        "exposure_s": 0.001,
        "gain": 2,
    }
    return CameraTags("a.tif", FRAME, 16, {name: [text] for name, text in xmp.items() if text}, **usual | changes)


def radiance(camera, frame_tags, col=100, row=50):
    """Of a pixel with 5000 counts, which is 1000 above the black level."""
    model = camera.radiometry(frame_tags)
    return (5000 - model.black_level) * model.constant * model.falloff(Box(col, row, col + 1, row + 1))[0, 0]


@pytest.mark.parametrize(
    ("camera", "xmp", "changes", "expected"),
    [
        (micasense, MICASENSE, {}, 5),  # 1000 x 0.65536 / (65536 x 2 x 0.001)
        (micasense, MICASENSE, {"exposure_s": 0.004, "gain": 1}, 2.5),
        (parrot_sequoia, SEQUOIA, {}, 8),  # 2² x 1000 / (1000 x 0.001 x 200 + 300)
        (parrot_sequoia, SEQUOIA, {"gain": 7}, 4),
        (parrot_sequoia, SEQUOIA, {"exif": {"EXIF_FNumber": "(3)"}}, 18),
        (dji, DJI, {}, 10),  # 1000 x 1.31072 / (65536 x 2 x 0.001)
        (dji, DJI, {"exposure_s": 0.002, "gain": 4}, 2.5),
        (dji, DJI | {"drone-dji:BlackLevel": None, "Camera:BlackCurrent": "4500"}, {}, 5),
    ],
)
def test_radiance_at_the_optical_centre(camera, xmp, changes, expected):
    assert radiance(camera, tags(xmp, **changes)) == pytest.approx(expected)


def test_micasense_divides_by_its_radial_polynomial_and_dji_multiplies():
    polynomial = {"Camera:VignettingPolynomial": "0.003, 0.00004"}  # 1.25 at a radius of 50 px
    assert radiance(micasense, tags(MICASENSE | polynomial), 140, 80) == pytest.approx(5 / 1.25)
    assert radiance(dji, tags(DJI | polynomial), 140, 80) == pytest.approx(10 * 1.25)


def test_dji_prefers_its_calibrated_centre_to_the_vignetting_centre():
    xmp = DJI | {"drone-dji:VignettingData": "0.01", "Camera:VignettingCenter": "100, 0"}
    assert radiance(dji, tags(xmp)) == pytest.approx(10)
    assert radiance(dji, tags(xmp | {"drone-dji:CalibratedOpticalCenterX": None})) == pytest.approx(15)


@pytest.mark.parametrize(("row", "expected"), [(0, 5), (50, 5 / 1.1)])
def test_micasense_corrects_a_gradient_down_the_rows(row, expected):
    xmp = MICASENSE | {"MicaSense:RadiometricCalibration": "0.65536, 3e-6, 0.001"}  # a2 / t - a3 is 0.002 for each row
    assert radiance(micasense, tags(xmp), row=row) == pytest.approx(expected)


@pytest.mark.parametrize(("camera", "xmp", "unvignetted"), [(micasense, MICASENSE, 5), (parrot_sequoia, SEQUOIA, 8)])
def test_a_vignetting_surface_divides(camera, xmp, unvignetted):
    assert radiance(camera, tags(xmp | SURFACE)) == pytest.approx(unvignetted / 0.7)
    assert radiance(camera, tags(xmp | SURFACE), 50, 0) == pytest.approx(unvignetted / 0.9)


@pytest.mark.parametrize(
    ("camera", "xmp", "unit"),
    [
        (micasense, MICASENSE, "W/m2/sr/nm"),
        (parrot_sequoia, SEQUOIA, "relative radiance"),
        (dji, DJI, "relative radiance"),
    ],
)
def test_only_micasense_gives_an_absolute_unit(camera, xmp, unit):
    assert camera.radiometry(tags(xmp)).unit == unit


@pytest.mark.parametrize(
    ("camera", "frame_tags", "missing"),
    [
        (micasense, tags(MICASENSE, tiff={}), "BlackLevel"),
        (micasense, tags(MICASENSE | {"MicaSense:RadiometricCalibration": "1, 2"}), "MicaSense:RadiometricCalibration"),
        (parrot_sequoia, tags(SEQUOIA, exif={}), "FNumber"),
        (dji, tags(DJI, exposure_s=None), "ExposureTime"),
        (dji, tags(DJI, gain=None), "ISOSpeed or SensorGain"),
    ],
)
def test_a_missing_tag_is_named(camera, frame_tags, missing):
    with pytest.raises(InputError, match=f"a.tif lacks the tag {missing}"):
        camera.radiometry(frame_tags)


def test_bad_pixels_are_pairs_of_column_and_row():
    np.testing.assert_array_equal(pix4d_tags.bad_pixels(tags({"Camera:InvalidPixel": "3,4,50,6,7"})), [[3, 4], [50, 6]])


@pytest.mark.parametrize(
    ("xmp_names", "make", "family"),
    [
        (["Camera:SensorModel"], "", parrot_sequoia.FAMILY),
        (["Camera:BandName"], "DJI", dji.FAMILY),
        (["MicaSense:CaptureId"], "DJI", micasense.FAMILY),
        (["Camera:BandName"], "Canon", None),
    ],
)
def test_the_family_is_known_by_its_tags_or_else_its_make(xmp_names, make, family):
    assert family_of(xmp_names, make) is family
