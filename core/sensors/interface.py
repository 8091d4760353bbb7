"""The records through which a sensor's module describes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from ..data.misalignment import SensorGeometry
from ..errors import InputError
from ..geometry.boxes import Box
from .tag_text import numbers_in

BLACK_LEVEL_TAG = 50714
MILLIMETRES_PER = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # by EXIF's code for the unit of the focal plane's resolution
FINEST_PX_PER_MM = 1500  # a larger number is for an inch

PixelField = Callable[[Box], np.ndarray]  # gives a value for each pixel of a box, indexed [row, column]


@dataclass(frozen=True)
class NameInfo:
    """What a file's name says about the file."""

    band: str | None = None
    wavelength_nm: float | None = None
    time: datetime | None = None
    bandwidth_nm: float | None = None
    preset: str | None = None  # the key of the sensor's geometry in `SensorFamily.presets`
    # These say how to find the other files of the same capture.
    capture: str | None = None  # what their names share
    may_be_counter: bool = False  # the same camera also numbers single pictures in this way
    ends_in_band_number: bool = False  # their names differ only in the last digit
    only_time_tells_capture: bool = False  # their names share no counter
    fires_in_turn: bool = False  # they come from separate detectors, which are exposed milliseconds apart


@dataclass(frozen=True)
class Tag:
    """An XMP or EXIF tag, and the factor that converts its number to Bandlock's unit."""

    name: str
    factor: float = 1


@dataclass(frozen=True, eq=False)
class CameraTags:
    """The metadata of one raw frame."""

    label: str  # names the frame in error messages
    box: Box
    bits: int  # for each of the file's samples, which may be more than the detector's
    xmp: Mapping[str, Sequence[str]]  # by `prefix:Name`
    exif: Mapping[str, str] = field(default_factory=dict)  # by `EXIF_Name`
    tiff: Mapping[int, Any] = field(default_factory=dict)  # by tag number
    exposure_s: float | None = None
    gain: float | None = None  # 1 is ISO 100

    def find(self, *names: str) -> list[float]:
        """Return the numbers in the first of these XMP or EXIF tags that has any, or an empty list."""
        for name in names:
            text = " ".join(self.xmp.get(name, [])) or self.exif.get(f"EXIF_{name}")
            if numbers := numbers_in(text):
                return numbers
        return []

    def require(self, count: int, *names: str) -> list[float]:
        """Return what `find` does, but raise InputError if there are fewer than `count` numbers."""
        numbers = self.find(*names)
        if len(numbers) < count:
            raise self.missing(names[0])
        return numbers

    def black_level(self) -> float | None:
        """Return the mean of the TIFF tag BlackLevel, which has a value for each pixel of a small pattern."""
        levels = np.array(self.tiff.get(BLACK_LEVEL_TAG, ()), float)
        return float(levels.mean()) if levels.size else None

    def pixels_per_mm(self) -> float:
        """Return the focal plane's resolution, or 0 if it is not given. Without a unit, its size tells."""
        resolution, unit = (
            (self.find(name) or [0.0])[0] for name in ("FocalPlaneXResolution", "FocalPlaneResolutionUnit")
        )
        likely = MILLIMETRES_PER[2] if resolution > FINEST_PX_PER_MM else 1.0
        return resolution / MILLIMETRES_PER.get(int(unit), likely)

    def require_exposure_and_gain(self) -> tuple[float, float]:
        if not self.exposure_s:
            raise self.missing("ExposureTime")
        if not self.gain:
            raise self.missing("ISOSpeed or SensorGain")
        return self.exposure_s, self.gain

    def missing(self, name: str) -> InputError:
        return InputError(
            f"{self.label} lacks the tag {name}. Use the camera's original file: editing or converting drops it."
        )


@dataclass(frozen=True, eq=False)
class Radiometry:
    """A frame's radiometric calibration: radiance = (counts - black_level) x constant x falloff."""

    black_level: float
    constant: float
    falloff: PixelField | None  # the factor that removes vignetting, if the tags give it
    unit: str  # of the radiance
    saturation: float  # the count at which the detector clips


@dataclass(frozen=True, eq=False)
class LensParameters:
    """A pinhole camera with the distortion model of Brown (1971)."""

    principal_point_px: Sequence[float]  # column, row
    focal_length_px: Sequence[float]  # along columns and along rows
    distortion: Sequence[float]  # k1, k2, p1, p2, k3, which is OpenCV's order


@dataclass(frozen=True)
class Attitude:
    """A camera's angles, in degrees. At zero it looks straight down, with north at the top of the frame."""

    yaw: float  # clockwise
    pitch: float | None = None  # towards the top of the frame
    roll: float | None = None  # towards its left


@dataclass(frozen=True)
class LightReading:
    """What a drone's light sensor gives, in the unit that goes with the camera's radiance. The best comes first."""

    horizontal: float | None = None  # on level ground
    direct_and_scattered: tuple[float, float] | None = None  # the first on a plane that faces the sun
    on_sensor: float | None = None  # behind a diffuser that has the attitude below
    attitude: Sequence[float] = ()  # yaw, pitch and roll in radians, about the axes down, east and north


@dataclass(frozen=True)
class TaggedPanel:
    """A reflectance panel that the camera found in a frame."""

    corners: np.ndarray  # four columns and rows, inside the panel
    reflectance: float | None


@dataclass(frozen=True, eq=False)
class SensorFamily:
    """Cameras or products that share their conventions. A family gives only the parts that it has."""

    # Takes a file's name without its suffix. Returns None if the name is not one of this family's.
    parse_name: Callable[[str], NameInfo | None]
    # The part of a name, other than the band, that may differ between the files of one capture.
    varies_within_capture: re.Pattern[str] | None = None
    # The pixel pitch, ground sample distance and altitude, by the name that the option `sensor` gives them.
    presets: Mapping[str, SensorGeometry] = field(default_factory=dict)
    # The XMP prefixes to read and to keep in outputs, with their namespaces.
    namespaces: Mapping[str, str] = field(default_factory=dict)
    # Its own tags for any of: band_name, wavelength_nm, capture_id, exposure_s, gain, irradiance, latitude, longitude,
    # flying_height_m, level_sigma_m, vertical_sigma_m, utc.
    tags: Mapping[str, Tag] = field(default_factory=dict)
    # A tag whose name has one of these lower-case words describes a single band, and is not copied to outputs.
    band_tag_words: tuple[str, ...] = ()
    # `radiometry` applies to a frame with an XMP tag that starts with `xmp_signature`, or with `make` in its Make tag.
    radiometry: Callable[[CameraTags], Radiometry] | None = None
    xmp_signature: str | None = None
    make: str | None = None
    # Only for a family with lens tags of its own. Returns None if the frame lacks them.
    lens: Callable[[CameraTags], LensParameters | None] | None = None
    # Only for a family with attitude tags of its own. Returns None if the frame lacks them.
    attitude: Callable[[CameraTags], Attitude | None] | None = None
    # Only for a family whose light sensor needs more than the tag `irradiance`. Returns None without a reading.
    light: Callable[[CameraTags], LightReading | None] | None = None
    # Whether the light sensor and the camera have the same scale in every band, so that their ratio compares the bands.
    # Any other sensor tells only how the light has changed.
    light_compares_bands: bool = False
    kelvin_per_count: float | None = None  # of its thermal band
