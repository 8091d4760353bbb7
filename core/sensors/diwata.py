"""The Diwata microsatellites.

The High Precision Telescope (HPT) has four CCDs, which are exposed in turn. The Spaceborne Multispectral Imager (SMI)
has tunable filters, so each of its frames shows another band and another place.

A file's name gives the satellite, the payload, the time to the millisecond and the band. The band is a letter, as in
`D2_HPT_2019-06-04T050736022_N`, or a detector (V or N) with a wavelength, as in `D1_SMI_2018-06-22T053111055_V550_L1A`.
No radiometry is read from the files. It comes from an integrating sphere: see `radiometry/sphere_calibration.py`.
"""

from __future__ import annotations

import re
from dataclasses import replace

from ..data.misalignment import SensorGeometry
from .interface import NameInfo, SensorFamily
from .tag_text import parse_time

FILE_NAME = re.compile(r"D(\d)_([A-Z]+)_(\d{4}-\d\d-\d\dT\d{9})_(?:[VN](\d{3,4})|([BGRN]))(?:_|$)", re.IGNORECASE)
BANDS = {"B": "Blue", "G": "Green", "R": "Red", "N": "NIR"}
HPT_PASS_BANDS_NM = {"B": (340.0, 500.0), "G": (500.0, 630.0), "R": (600.0, 700.0), "N": (700.0, 1000.0)}  # Diwata-2's


def parse_name(stem: str) -> NameInfo | None:
    match = FILE_NAME.match(stem)
    if not match:
        return None
    satellite, payload, stamp, nanometres, letter = match.groups()
    info = NameInfo(
        time=parse_time(stamp, "%Y-%m-%dT%H%M%S%f"),
        preset=f"diwata-{satellite}-{payload.lower()}",
        only_time_tells_capture=True,
    )
    if nanometres:
        return replace(info, band=f"{nanometres} nm", wavelength_nm=float(nanometres))
    info = replace(info, band=BANDS[letter.upper()], fires_in_turn=True)
    if payload.upper() != "HPT":
        return info
    shortest_nm, longest_nm = HPT_PASS_BANDS_NM[letter.upper()]
    return replace(info, wavelength_nm=(shortest_nm + longest_nm) / 2, bandwidth_nm=longest_nm - shortest_nm)


FAMILY = SensorFamily(
    parse_name=parse_name,
    presets={
        "diwata-2-hpt": SensorGeometry(pixel_pitch_um=7.4, gsd_m=4.7, altitude_km=621),
        "diwata-2-smi": SensorGeometry(pixel_pitch_um=7.4, gsd_m=126.9, altitude_km=621),
    },
)
