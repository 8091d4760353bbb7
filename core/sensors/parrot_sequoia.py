"""The Parrot Sequoia.

Radiometry, in relative units:

    radiance = f² (counts - B) / ((A x t x ISO + C) x V)

f is the f-number, t is the exposure in seconds, and A, B and C are the tag `SensorModel`. V is the vignetting, a
polynomial in column and row. Early firmware does not write `SensorModel`. B is then the frame's own black level, C is
zero, and the bands' sensitivities are not known. The lens is a fisheye, which `pix4d_tags.py` reads.

The sunshine sensor has no absolute scale, so it tells only how the light changes.

Source: Parrot's application notes SEQ-AN-01 (pixel value to irradiance) and SEQ-AN-02 (vignetting).
"""

from __future__ import annotations

import base64
import binascii
import re

import numpy as np

from ..data.misalignment import SensorGeometry
from ..data.quantities import RELATIVE_RADIANCE
from . import pix4d_tags
from .interface import CameraTags, LightReading, NameInfo, Radiometry, SensorFamily, Tag
from .tag_text import parse_time

FILE_NAME = re.compile(r"IMG_(\d{6}_\d{6})_\d{4}_(GRE|RED|REG|NIR)$", re.IGNORECASE)  # IMG_180413_080658_0000_NIR
BANDS = {"GRE": ("Green", 550.0), "RED": ("Red", 660.0), "REG": ("Red edge", 735.0), "NIR": ("NIR", 790.0)}
SATURATION = 65_472  # ten bits, stored at the top of sixteen
NOMINAL_A = 3e5  # about what later firmware states, so that the values have the same order of magnitude
# One record of the tag IrradianceList. The records lead up to the moment of the exposure.
LIGHT_RECORD = np.dtype(
    [
        ("time_us", "<u8"),
        ("count", "<u2"),
        ("infrared", "<u2"),
        ("gain", "<u2"),
        ("time_ms", "<u2"),
        ("angles", "<f4", 3),
    ]
)
FULL_LIGHT_COUNT = 65_535


def parse_name(stem: str) -> NameInfo | None:
    match = FILE_NAME.match(stem)
    if not match:
        return None
    band, wavelength_nm = BANDS[match[2].upper()]
    return NameInfo(band, wavelength_nm, parse_time(match[1], "%y%m%d_%H%M%S"))


def radiometry(tags: CameraTags) -> Radiometry:
    if tags.find("Camera:SensorModel"):
        a, b, c = tags.require(3, "Camera:SensorModel")[:3]
    elif (black_level := tags.black_level()) is not None:
        a, b, c = NOMINAL_A, black_level, 0.0
    else:
        raise tags.missing("Camera:SensorModel")
    exposure_s, gain = tags.require_exposure_and_gain()
    f_number = tags.require(1, "FNumber")[0]
    constant = f_number**2 / (a * exposure_s * 100 * gain + c)  # the ISO speed is 100 times the gain
    return Radiometry(b, constant, pix4d_tags.falloff(tags), RELATIVE_RADIANCE, SATURATION)


def light(tags: CameraTags) -> LightReading | None:
    """Read the sunshine sensor's last record. Its angles do not follow the aircraft's heading, and are not used."""
    try:
        data = base64.b64decode("".join(tags.xmp.get("Camera:IrradianceList", [])))
    except binascii.Error:
        return None
    if not data or len(data) % LIGHT_RECORD.itemsize:
        return None
    last = np.frombuffer(data, LIGHT_RECORD)[-1]
    # For each setting of the gain, the maker has recorded its index, a time and two counts under one light.
    measured = tags.find("Camera:IrradianceCalibrationMeasurement")
    gain = dict(zip(measured[::4], measured[2::4])).get(float(last["gain"]), 0)
    if not (0 < last["count"] < FULL_LIGHT_COUNT and 0 < gain < FULL_LIGHT_COUNT and last["time_ms"]):
        return None
    return LightReading(on_sensor=float(last["count"]) / (gain * float(last["time_ms"])))


FAMILY = SensorFamily(
    parse_name=parse_name,
    presets={"parrot-sequoia": SensorGeometry(pixel_pitch_um=3.75)},
    tags={"capture_id": Tag("Camera:CaptureUUID")},
    band_tag_words=("sensormodel",),
    radiometry=radiometry,
    xmp_signature="Camera:SensorModel",
    make="parrot",
    light=light,
)
