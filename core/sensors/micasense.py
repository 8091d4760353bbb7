"""MicaSense cameras, such as the RedEdge.

Radiometry, in W/m²/sr/nm:

    radiance = a1 (counts - black level) / (2^bits x gain x t x V x (1 + a2 row / t - a3 row))

t is the exposure in seconds, and a1 to a3 are the tag `RadiometricCalibration`. The term with the row corrects a
gradient down the detector. V is the vignetting: 1 + k1 r + ... + k6 r⁶, with r in pixels from `VignettingCenter`,
or a polynomial in column and row if the file has one.

Source: MicaSense, "Radiometric Calibration Model for MicaSense Sensors".
"""

from __future__ import annotations

import re

import numpy as np

from ..data.calibration import RADIANCE
from ..data.misalignment import SensorGeometry
from ..geometry.boxes import Box
from . import pix4d_tags
from .interface import CameraTags, NameInfo, PixelField, Radiometry, SensorFamily, Tag

FILE_NAME = re.compile(r"IMG_\d{4}_([1-5])$", re.IGNORECASE)  # IMG_0001_4
BANDS = ("Blue", "Green", "Red", "NIR", "Red edge")  # by the name's last digit; not in order of wavelength
BLACK_LEVEL_TAG = 50714
SATURATION = 65_520  # twelve bits, stored at the top of sixteen


def parse_name(stem: str) -> NameInfo | None:
    match = FILE_NAME.match(stem)
    return NameInfo(BANDS[int(match[1]) - 1], ends_in_band_number=True) if match else None


def radiometry(tags: CameraTags) -> Radiometry:
    a1, a2, a3 = tags.require(3, "MicaSense:RadiometricCalibration")[:3]
    exposure_s, gain = tags.require_exposure_and_gain()
    black_levels = np.array(tags.tiff.get(BLACK_LEVEL_TAG, ()), float)
    if not black_levels.size:
        raise tags.missing(f"BlackLevel ({BLACK_LEVEL_TAG})")
    vignetting = _vignetting(tags)

    def falloff(box: Box) -> np.ndarray:
        rows = np.arange(box.top, box.bottom, dtype=np.float32)[:, None]
        return 1 / (vignetting(box) * (1 + (a2 / exposure_s - a3) * rows))

    constant = a1 / (2**tags.bits * gain * exposure_s)
    return Radiometry(float(black_levels.mean()), constant, falloff, RADIANCE, SATURATION)


def _vignetting(tags: CameraTags) -> PixelField:
    if tags.find("Camera:VignettingPolynomial2D"):
        return pix4d_tags.vignetting_surface(tags)
    coefficients = tags.require(1, "Camera:VignettingPolynomial")
    return pix4d_tags.radial_polynomial(coefficients, pix4d_tags.vignetting_centre_px(tags))


FAMILY = SensorFamily(
    parse_name=parse_name,
    presets={"micasense-rededge": SensorGeometry(pixel_pitch_um=3.75)},
    namespaces={"MicaSense": "http://micasense.com/MicaSense/1.0/", "DLS": "http://micasense.com/DLS/1.0/"},
    tags={
        "capture_id": Tag("MicaSense:CaptureId"),
        # Only the second generation of the downwelling light sensor (DLS 2) writes this tag, and in µW/cm²/nm.
        "irradiance": Tag("DLS:HorizontalIrradiance", 0.01),
    },
    band_tag_words=("radiometric", "dls:"),
    radiometry=radiometry,
    xmp_signature="MicaSense:",
    make="micasense",
)
