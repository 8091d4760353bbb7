"""Lenses from tags. Each takes an undistorted position to the place where the camera shows it."""

import numpy as np
import pytest

from bandlock.core import InputError
from bandlock.core.geometry.boxes import Box
from bandlock.core.sensors.interface import CameraTags
from bandlock.core.sensors.table import lens_from_tags

PERSPECTIVE = {
    "Camera:PrincipalPoint": "2.4, 1.8",  # 600, 450 px
    "Camera:PerspectiveFocalLength": "1000",
    "Camera:PerspectiveDistortion": "0,0,0,0,0",
}


def lens(xmp):
    exif = {"EXIF_FocalPlaneXResolution": "(250)"}
    return lens_from_tags(CameraTags("a.tif", Box(0, 0, 1201, 901), 16, {k: [v] for k, v in xmp.items()}, exif))


@pytest.mark.parametrize(
    ("distortion", "displacement_px"),
    [  # at u = 0.5 and v = 0 in Brown's model, with a focal length of 1000 px
        ("-0.1,0,0,0,0", (-12.5, 0)),  # k1 u³
        ("0,0.16,0,0,0", (5, 0)),  # k2 u⁵
        ("0,0,0.128,0,0", (1, 0)),  # k3 u⁷
        ("0,0,0,0.004,0", (0, 1)),  # p1 u²
        ("0,0,0,0,0.004", (3, 0)),  # 3 p2 u²
    ],
)
def test_the_perspective_terms_are_k1_k2_k3_p1_p2(distortion, displacement_px):
    ideal = np.array([1100.0, 450])
    seen = lens(PERSPECTIVE | {"Camera:PerspectiveDistortion": distortion})(ideal)
    assert seen - ideal == pytest.approx(displacement_px, abs=1e-9)


def test_a_focal_length_in_millimetres():
    in_mm = {"Camera:PerspectiveFocalLength": "5.4", "Camera:PerspectiveFocalLengthUnits": "mm"}
    assert lens(PERSPECTIVE | in_mm).focal == pytest.approx([1350, 1350])


@pytest.mark.parametrize("angle_deg", [5, 20, 30])
def test_an_equidistant_fisheye_puts_a_ray_at_the_focal_length_times_its_angle(angle_deg):
    fisheye = {"Camera:FisheyePolynomial": "0, 1, 0, 0", "Camera:FisheyeAffineMatrix": f"{500 * np.pi}, 0, 0, 1"}
    angle = np.radians(angle_deg)
    seen = lens(PERSPECTIVE | fisheye)(np.array([600 + 1000 * np.tan(angle), 450]))
    assert seen == pytest.approx([600 + 1000 * angle, 450], abs=0.2)


@pytest.mark.parametrize(
    ("centre_tags", "principal_point"),
    [
        ({}, [603, 446]),
        ({"drone-dji:CalibratedOpticalCenterX": "800", "drone-dji:CalibratedOpticalCenterY": "650"}, [803, 646]),
    ],
)
def test_dji_counts_its_principal_point_from_the_optical_centre(centre_tags, principal_point):
    dewarp = {"drone-dji:DewarpData": "2020-01-02;1900,1910,3,-4,-0.1,0.02,0.003,0.004,0.005"}
    found = lens(PERSPECTIVE | dewarp | centre_tags)
    assert found.centre.tolist() == principal_point
    assert found.focal.tolist() == [1900, 1910]
    assert found.factors.tolist() == [-0.1, 0.02, 0.003, 0.004, 0.005]


@pytest.mark.parametrize(
    ("xmp", "message"),
    [
        ({}, "lacks the tag Camera:PrincipalPoint"),
        ({"drone-dji:DewarpData": "2020-01-02;1900,1910"}, "lacks the tag drone-dji:DewarpData"),
        (PERSPECTIVE | {"Camera:PerspectiveFocalLength": "0"}, "are damaged"),
    ],
)
def test_unusable_lens_tags_are_refused(xmp, message):
    with pytest.raises(InputError, match=message):
        lens(xmp)
