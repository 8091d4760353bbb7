"""The calibration that drone cameras write into their own files."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data.calibration import RADIANCE, RELATIVE_RADIANCE, polynomial, radii
from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.transforms import Lens
from .band_metadata import numbers_in
from .exif import exact_tags
from .frames import Frame

Field = Callable[[Box], np.ndarray]

MAKE, BLACK_LEVEL = 271, 50714
MAKERS = {"micasense": "MicaSense:", "parrot": "Camera:SensorModel", "dji": "drone-dji:"}
# Twelve and ten bits, at the top of sixteen. DJI does not say, so the same ten are assumed.
SATURATION = {"micasense": 65_520, "parrot": 65_472, "dji": 65_408}


@dataclass(frozen=True, eq=False)
class Camera:
    """radiance = (counts - black) x constant x falloff."""

    black: float
    constant: float
    falloff: Field
    unit: str
    saturation: float
    bad_pixels: np.ndarray


class _Tags:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.tiff = frame, exact_tags(frame.path)

    def find(self, *names: str) -> list[float]:
        info = self.frame.info
        texts = (" ".join(info.xmp.get(name, [])) or info.exif.get(f"EXIF_{name}") for name in names)
        return next(filter(None, map(numbers_in, texts)), [])

    def need(self, count: int, *names: str) -> list[float]:
        if len(found := self.find(*names)) < count:
            raise self.lacking(names[0])
        return found

    def lacking(self, name: str) -> InputError:
        return InputError(
            f"{self.frame.label} lacks the tag {name}. Use the camera's original file: editing or converting drops it."
        )

    def exposure_and_gain(self) -> tuple[float, float]:
        info = self.frame.info
        if not (info.exposure_s and info.gain):
            raise self.lacking("ISOSpeed or SensorGain" if info.exposure_s else "ExposureTime")
        return info.exposure_s, info.gain


def maker_of(frame: Frame) -> str | None:
    """Only for a raw band of one of the cameras that are known."""
    if not frame.alone or frame.info.steps or frame.dtype.kind != "u":
        return None
    by_tag = (maker for maker, start in MAKERS.items() if any(name.startswith(start) for name in frame.info.xmp))
    make = str(exact_tags(frame.path).get(MAKE, "")).lower() if frame.info.exif else ""
    return next(by_tag, None) or next((maker for maker in MAKERS if maker in make), None)


def camera_of(frame: Frame, maker: str) -> Camera:
    tags = _Tags(frame)
    black, constant, falloff = {"micasense": _micasense, "parrot": _sequoia, "dji": _dji}[maker](tags)
    invalid = tags.find("Camera:InvalidPixel")
    bad = np.array(invalid[: len(invalid) // 2 * 2]).reshape(-1, 2).astype(int)
    unit = RADIANCE if maker == "micasense" else RELATIVE_RADIANCE
    return Camera(black, constant, falloff, unit, min(SATURATION[maker], np.iinfo(frame.dtype).max), bad)


def _micasense(tags: _Tags) -> tuple[float, float, Field]:
    a1, a2, a3 = tags.need(3, "MicaSense:RadiometricCalibration")[:3]
    exposure_s, gain = tags.exposure_and_gain()
    black = np.array(tags.tiff.get(BLACK_LEVEL, ()), float)
    if not black.size:
        raise tags.lacking("BlackLevel (50714)")
    vignetting = _surface(tags) if tags.find("Camera:VignettingPolynomial2D") else _radial(tags)

    def falloff(box: Box) -> np.ndarray:
        rows = np.arange(box.top, box.bottom, dtype=np.float32)[:, None]
        return 1 / (vignetting(box) * (1 + (a2 / exposure_s - a3) * rows))

    return float(black.mean()), a1 / (2 ** (8 * tags.frame.dtype.itemsize) * gain * exposure_s), falloff


def _sequoia(tags: _Tags) -> tuple[float, float, Field]:
    a, black, c = tags.need(3, "Camera:SensorModel")[:3]
    (exposure_s, gain), vignetting = tags.exposure_and_gain(), _surface(tags)
    return black, tags.need(1, "FNumber")[0] ** 2 / (a * exposure_s * 100 * gain + c), lambda box: 1 / vignetting(box)


def _dji(tags: _Tags) -> tuple[float, float, Field]:
    black, (exposure_s, gain) = tags.need(1, "drone-dji:BlackLevel", "Camera:BlackCurrent")[0], tags.exposure_and_gain()
    adjustment = tags.need(1, "drone-dji:SensorGainAdjustment")[0]
    return black, adjustment / (2 ** (8 * tags.frame.dtype.itemsize) * gain * exposure_s), _radial(tags)


def _optical_centre(tags: _Tags) -> list[float]:
    return tags.find("drone-dji:CalibratedOpticalCenterX") + tags.find("drone-dji:CalibratedOpticalCenterY")


def _radial(tags: _Tags) -> Field:
    factors = [1, *tags.need(1, "Camera:VignettingPolynomial", "drone-dji:VignettingData")]
    centre = _optical_centre(tags)
    centre = centre if len(centre) == 2 else tags.need(2, "Camera:VignettingCenter")[:2]
    return lambda box: polynomial(factors, radii(box, np.array(centre)))


def _surface(tags: _Tags) -> Field:
    factors, grid = tags.need(1, "Camera:VignettingPolynomial2D"), tags.frame.grid
    count = 2 * len(factors)
    powers = np.reshape(tags.need(count, "Camera:VignettingPolynomial2DName")[:count], (-1, 2))

    def surface(box: Box) -> np.ndarray:
        x, y = np.arange(box.left, box.right) / grid.width, np.arange(box.top, box.bottom) / grid.height
        return np.asarray((y[:, None] ** powers[:, 1] * factors) @ (x[:, None] ** powers[:, 0]).T, np.float32)

    return surface


def lens_of(frame: Frame) -> Lens:
    """From the tags."""
    tags, size = _Tags(frame), (frame.grid.width, frame.grid.height)
    if dewarp := numbers_in(",".join(frame.info.xmp.get("drone-dji:DewarpData", [])).split(";")[-1]):
        if len(dewarp) < 9:
            raise tags.lacking("drone-dji:DewarpData")
        centre = np.add(dewarp[2:4], _optical_centre(tags) or frame.grid.box.centre)
        focal, factors = dewarp[:2], dewarp[4:9]
    else:
        principal_mm, px_per_mm = tags.need(2, "Camera:PrincipalPoint")[:2], tags.need(1, "FocalPlaneXResolution")[0]
        centre = np.array(principal_mm) * px_per_mm
        focal, factors = _fisheye(tags) if tags.find("Camera:FisheyePolynomial") else _perspective(tags, px_per_mm)
    try:
        return Lens.for_frame(centre, np.array(focal), np.array(factors), size)
    except ValueError as error:
        raise InputError(f"The lens tags of {frame.label} are damaged: {error}. Give a lens file.") from error


def _perspective(tags: _Tags, px_per_mm: float) -> tuple[list[float], list[float]]:
    k1, k2, k3, p1, p2 = tags.need(5, "Camera:PerspectiveDistortion")[:5]
    in_mm = tags.frame.info.xmp.get("Camera:PerspectiveFocalLengthUnits") == ["mm"]
    return [tags.need(1, "Camera:PerspectiveFocalLength")[0] * (px_per_mm if in_mm else 1)] * 2, [k1, k2, p1, p2, k3]


def _fisheye(tags: _Tags) -> tuple[list[float], list[float]]:
    """The radius is a polynomial in the angle, as a share of a right angle. Brown's radial terms are fitted to that."""
    focal = max(tags.need(1, "Camera:FisheyeAffineMatrix")[0] * 2 / np.pi, 1)
    r = np.linspace(0.01, 1.2 * np.hypot(*tags.frame.grid.box.centre) / focal, 100)
    seen = polynomial(tags.find("Camera:FisheyePolynomial"), np.arctan(r) * 2 / np.pi) * np.pi / 2
    k1, k2, k3 = np.linalg.lstsq(r[:, None] ** [3, 5, 7], seen - r, rcond=None)[0].tolist()
    return [focal] * 2, [k1, k2, 0, 0, k3]
