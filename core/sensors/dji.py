"""DJI's multispectral drones: the P4 Multispectral (P4M) and the Mavic 3M.

Radiometry, in relative units:

    radiance = (counts - black level) x SensorGainAdjustment x V / (2^bits x SensorGain x t)

t is the exposure in seconds; its tag is in microseconds. V = 1 + k1 r + ... + k6 r⁶, with r in pixels from the
calibrated optical centre. DJI's V is the correction, so it multiplies. MicaSense's is the vignetting, and divides.

Over the light sensor's reading, this is reflectance up to a factor that all bands share.

Source: DJI (2020), "P4 Multispectral Image Processing Guide".
"""

from __future__ import annotations

import re

import numpy as np

from ..data.misalignment import SensorGeometry
from ..data.quantities import RELATIVE_RADIANCE
from ..lazy_scipy import rotations
from . import pix4d_tags
from .interface import Attitude, CameraTags, LensParameters, NameInfo, Radiometry, SensorFamily, Tag
from .tag_text import numbers_in, parse_time

P4M_FILE_NAME = re.compile(r"DJI_\d{3}([1-5])$", re.IGNORECASE)  # DJI_0011
P4M_BANDS = ("Blue", "Green", "Red", "Red edge", "NIR")  # by the name's last digit
MAVIC_FILE_NAME = re.compile(r"DJI_(\d{14})_", re.IGNORECASE)  # DJI_20230405101112_0001_MS_NIR
MAVIC_BANDS = {"G": "Green", "R": "Red", "RE": "Red edge", "NIR": "NIR"}
SATURATED_SHARE = 64_000 / 2**16  # of the range; no tag gives it, and a P4M's clipped pixels lie from 64,128 to 65,280


def parse_name(stem: str) -> NameInfo | None:
    if match := P4M_FILE_NAME.match(stem):
        return NameInfo(P4M_BANDS[int(match[1]) - 1], ends_in_band_number=True, may_be_counter=True)
    if match := MAVIC_FILE_NAME.search(stem):
        band = MAVIC_BANDS.get(stem.upper().rpartition("_MS_")[2])
        return NameInfo(band, time=parse_time(match[1], "%Y%m%d%H%M%S"))
    return None


def radiometry(tags: CameraTags) -> Radiometry:
    black_level = next(iter(tags.find("drone-dji:BlackLevel", "Camera:BlackCurrent")), tags.black_level())
    if black_level is None:
        raise tags.missing("drone-dji:BlackLevel")
    exposure_s, gain = tags.require_exposure_and_gain()
    gain_adjustment = tags.require(1, "drone-dji:SensorGainAdjustment")[0]
    coefficients = tags.require(1, "Camera:VignettingPolynomial", "drone-dji:VignettingData")
    centre_px = _optical_centre_px(tags)
    if len(centre_px) != 2:
        centre_px = pix4d_tags.vignetting_centre_px(tags)
    falloff = pix4d_tags.radial_polynomial(coefficients, centre_px, tags.box, power=1)
    constant = gain_adjustment / (2**tags.bits * gain * exposure_s)
    return Radiometry(black_level, constant, falloff, RELATIVE_RADIANCE, SATURATED_SHARE * 2**tags.bits)


def lens(tags: CameraTags) -> LensParameters | None:
    """Read `DewarpData`, which is "date;fx,fy,cx,cy,k1,k2,p1,p2,k3". cx and cy count from the optical centre."""
    text = ",".join(tags.xmp.get("drone-dji:DewarpData", []))
    numbers = numbers_in(text.split(";")[-1])
    if not numbers:
        return None
    if len(numbers) < 9:
        raise tags.missing("drone-dji:DewarpData")
    fx, fy, cx, cy, *distortion = numbers[:9]
    if tags.find("drone-dji:DewarpFlag") == [1]:  # the drone has removed the distortion, but still lists it
        distortion = [0.0] * len(distortion)
    principal_point_px = np.add([cx, cy], _optical_centre_px(tags) or tags.box.centre)
    return LensParameters(principal_point_px.tolist(), [fx, fy], distortion)


def attitude(tags: CameraTags) -> Attitude | None:
    """Read the gimbal's angles, which turn a camera that looks north about the axes down, east and north, in turn.

    At the nadir, where the pitch is -90, yaw and roll turn about the same axis, and some drones write a roll of 180
    with the opposite yaw. So the angles are made into a rotation, and the attitude is read from that.
    """
    angles = [n for axis in ("Yaw", "Pitch", "Roll") for n in tags.find(f"drone-dji:Gimbal{axis}Degree")[:1]]
    if len(angles) < 3:
        return None
    view, _, bottom = (
        rotations.Rotation.from_euler("ZYX", angles, degrees=True).as_matrix().T
    )  # each as north, east and down
    yaw = np.arctan2(-bottom[1], -bottom[0])
    ahead, left = view[:2] @ [[np.cos(yaw), np.sin(yaw)], [np.sin(yaw), -np.cos(yaw)]]
    return Attitude(*np.degrees([yaw, np.arctan2(ahead, view[2]), np.arctan2(left, view[2])]).tolist())


def _optical_centre_px(tags: CameraTags) -> list[float]:
    return tags.find("drone-dji:CalibratedOpticalCenterX") + tags.find("drone-dji:CalibratedOpticalCenterY")


FAMILY = SensorFamily(
    parse_name=parse_name,
    # The lenses of one Mavic capture may be stamped with different seconds.
    varies_within_capture=re.compile(r"(?<=DJI_)\d{14}_", re.IGNORECASE),
    presets={"dji-p4m": SensorGeometry(pixel_pitch_um=3.0)},
    namespaces={"drone-dji": "http://www.dji.com/drone-dji/1.0/"},
    tags={
        "band_name": Tag("drone-dji:BandName"),
        "wavelength_nm": Tag("drone-dji:BandFreq"),
        "capture_id": Tag("drone-dji:CaptureUUID"),
        "exposure_s": Tag("drone-dji:ExposureTime", 1e-6),
        "gain": Tag("drone-dji:SensorGain"),
        "irradiance": Tag("drone-dji:Irradiance"),
        "utc": Tag("drone-dji:UTCAtExposure"),
        "latitude": Tag("drone-dji:GpsLatitude"),
        "longitude": Tag("drone-dji:GpsLongitude"),
        "flying_height_m": Tag("drone-dji:RelativeAltitude"),
        "level_sigma_m": Tag("drone-dji:RtkStdLon"),
        "vertical_sigma_m": Tag("drone-dji:RtkStdHgt"),
    },
    band_tag_words=("sensorgain", "relativeoptical", "hmatrix"),
    radiometry=radiometry,
    xmp_signature="drone-dji:",
    make="dji",
    lens=lens,
    attitude=attitude,
    light_compares_bands=True,
)
