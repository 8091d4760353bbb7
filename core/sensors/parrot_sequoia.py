"""The Parrot Sequoia.

Radiometry, in relative units:

    radiance = f² (counts - B) / ((A x t x ISO + C) x V)

f is the f-number, t is the exposure in seconds, and A, B and C are the tag `SensorModel`. V is the vignetting, a
polynomial in column and row. The lens is a fisheye, which `pix4d_tags.py` reads.

Source: Parrot's application notes SEQ-AN-01 (pixel value to irradiance) and SEQ-AN-02 (vignetting).
"""

from __future__ import annotations

import re

from ..data.misalignment import SensorGeometry
from ..data.quantities import RELATIVE_RADIANCE
from . import pix4d_tags
from .interface import CameraTags, NameInfo, Radiometry, SensorFamily, Tag
from .tag_text import parse_time

FILE_NAME = re.compile(r"IMG_(\d{6}_\d{6})_\d{4}_(GRE|RED|REG|NIR)$", re.IGNORECASE)  # IMG_180413_080658_0000_NIR
BANDS = {"GRE": ("Green", 550.0), "RED": ("Red", 660.0), "REG": ("Red edge", 735.0), "NIR": ("NIR", 790.0)}
SATURATION = 65_472  # ten bits, stored at the top of sixteen


def parse_name(stem: str) -> NameInfo | None:
    match = FILE_NAME.match(stem)
    if not match:
        return None
    band, wavelength_nm = BANDS[match[2].upper()]
    return NameInfo(band, wavelength_nm, parse_time(match[1], "%y%m%d_%H%M%S"))


def radiometry(tags: CameraTags) -> Radiometry:
    a, b, c = tags.require(3, "Camera:SensorModel")[:3]
    exposure_s, gain = tags.require_exposure_and_gain()
    vignetting = pix4d_tags.vignetting_surface(tags)
    f_number = tags.require(1, "FNumber")[0]
    constant = f_number**2 / (a * exposure_s * 100 * gain + c)  # the ISO speed is 100 times the gain
    return Radiometry(b, constant, lambda box: 1 / vignetting(box), RELATIVE_RADIANCE, SATURATION)


FAMILY = SensorFamily(
    parse_name=parse_name,
    presets={"parrot-sequoia": SensorGeometry(pixel_pitch_um=3.75)},
    tags={"capture_id": Tag("Camera:CaptureUUID")},
    band_tag_words=("sensormodel",),
    radiometry=radiometry,
    xmp_signature="Camera:SensorModel",
    make="parrot",
)
