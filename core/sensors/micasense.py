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

from ..data.misalignment import SensorGeometry
from ..data.quantities import RADIANCE
from ..geometry.boxes import Box
from . import pix4d_tags
from .interface import BLACK_LEVEL_TAG, CameraTags, LightReading, NameInfo, Radiometry, SensorFamily, Tag

FILE_NAME = re.compile(r"IMG_\d{4}_([1-5])$", re.IGNORECASE)  # IMG_0001_4
BANDS = ("Blue", "Green", "Red", "NIR", "Red edge")  # by the name's last digit; not in order of wavelength
DETECTOR_BITS = 12  # a file of sixteen has them at its top
# The first RedEdge firmware records its shortest exposure wrongly.
RECORDED_SHORTEST_S, TRUE_SHORTEST_S = 1 / 6329, 0.000274
MODEL_TAG, SOFTWARE_TAG = 272, 305
# Before these firmware versions, the tag HorizontalIrradiance was computed wrongly.
MENDED_FIRMWARE = {"Altum": [1, 2, 3], "RedEdge": [5, 1, 7], "RedEdge-M": [5, 1, 7]}
SECOND_SENSOR_TO_SI = 0.01  # the DLS 2 writes µW/cm²/nm, unless a tag says otherwise


def parse_name(stem: str) -> NameInfo | None:
    match = FILE_NAME.match(stem)
    return NameInfo(BANDS[int(match[1]) - 1], ends_in_band_number=True) if match else None


def radiometry(tags: CameraTags) -> Radiometry:
    a1, a2, a3 = tags.require(3, "MicaSense:RadiometricCalibration")[:3]
    exposure_s, gain = tags.require_exposure_and_gain()
    if abs(exposure_s - RECORDED_SHORTEST_S) < 1e-6 and _model(tags) != "Altum":
        exposure_s = TRUE_SHORTEST_S
    if (black_level := tags.black_level()) is None:
        raise tags.missing(f"BlackLevel ({BLACK_LEVEL_TAG})")
    if black_level >= 2**tags.bits:  # it was left as for sixteen bits
        black_level /= 2 ** (16 - tags.bits)
    of_lens = pix4d_tags.falloff(tags)

    def falloff(box: Box) -> np.ndarray:
        rows = np.arange(box.top, box.bottom, dtype=np.float32)[:, None]
        return of_lens(box) * (1 / (1 + (a2 / exposure_s - a3) * rows))

    constant = a1 / (2**tags.bits * gain * exposure_s)
    return Radiometry(black_level, constant, falloff, RADIANCE, 2**tags.bits - 2 ** max(tags.bits - DETECTOR_BITS, 0))


def light(tags: CameraTags) -> LightReading | None:
    """Read the downwelling light sensor (DLS). Only the second generation tells direct light from scattered light."""
    horizontal, direct, scattered, on_sensor = (
        next(iter(tags.find(f"DLS:{name}Irradiance")), 0.0)
        for name in ("Horizontal", "Direct", "Scattered", "Spectral")
    )
    on_sensor = on_sensor or next(iter(tags.find("Camera:Irradiance")), 0.0)
    stated = tags.find("DLS:IrradianceScaleToSIUnits", "Camera:IrradianceScaleToSIUnits")
    to_si = stated[0] if stated else SECOND_SENSOR_TO_SI if tags.find("DLS:HorizontalIrradiance") else 1.0
    firmware = [int(part) for part in re.findall(r"\d+", str(tags.tiff.get(SOFTWARE_TAG, "")))[:3]]
    is_wrong = bool(firmware) and firmware < MENDED_FIRMWARE.get(_model(tags), [])
    if horizontal > 0 and not is_wrong:
        return LightReading(horizontal * to_si)
    if direct > 0 and scattered > 0:
        return LightReading(direct_and_scattered=(direct * to_si, scattered * to_si))
    attitude = [angle for axis in ("Yaw", "Pitch", "Roll") for angle in tags.find(f"DLS:{axis}")[:1]]
    return LightReading(on_sensor=on_sensor * to_si, attitude=attitude) if on_sensor > 0 else None


def _model(tags: CameraTags) -> str:
    return str(tags.tiff.get(MODEL_TAG, "")).strip("\0 ")


FAMILY = SensorFamily(
    parse_name=parse_name,
    presets={"micasense-rededge": SensorGeometry(pixel_pitch_um=3.75)},
    namespaces={"MicaSense": "http://micasense.com/MicaSense/1.0/", "DLS": "http://micasense.com/DLS/1.0/"},
    tags={
        "capture_id": Tag("MicaSense:CaptureId"),
        # Only the second generation of the downwelling light sensor (DLS 2) writes this tag, and in µW/cm²/nm.
        "irradiance": Tag("DLS:HorizontalIrradiance", SECOND_SENSOR_TO_SI),
    },
    band_tag_words=("radiometric", "dls:", "panelserial"),
    radiometry=radiometry,
    xmp_signature="MicaSense:",
    make="micasense",
    light=light,
    light_compares_bands=True,
    kelvin_per_count=0.01,
)
