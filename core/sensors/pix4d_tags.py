"""The XMP tags with the prefix `Camera`, which Pix4D defined and several camera makers write.

Source: Pix4D's specification of the XMP tags for multispectral cameras.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..data.calibration import polynomial, radii
from ..data.quantities import RELATIVE_RADIANCE
from ..geometry.boxes import Box
from .interface import Attitude, CameraTags, LensParameters, PixelField, Radiometry, TaggedPanel

NAMESPACES = {"Camera": "http://pix4d.com/camera/1.0/"}
MOST_LENSES = 11  # of one rig. Every frame of a lens has the same vignetting, so that is computed once
SHORTEST_FOCAL_LENGTH = 0.15  # in frame widths; a smaller number without a unit is in millimetres
FISHEYE_FIT_RADIUS = 1.2  # times the radius of the frame's corner, so that the fit does not end at the corner


def falloff(tags: CameraTags) -> PixelField:
    """Return the factor that removes the vignetting V, which the tags give in one of two forms."""
    if not tags.find("Camera:VignettingPolynomial2D"):
        coefficients = tags.require(1, "Camera:VignettingPolynomial")
        return radial_polynomial(coefficients, vignetting_centre_px(tags), tags.box, power=-1)
    coefficients = tags.require(1, "Camera:VignettingPolynomial2D")
    powers = tags.require(2 * len(coefficients), "Camera:VignettingPolynomial2DName")[: 2 * len(coefficients)]
    return lambda box: _over_surface(tuple(coefficients), tuple(powers), tags.box)[box.slices]


def radial_polynomial(coefficients: Sequence[float], centre_px: Sequence[float], frame: Box, power: int) -> PixelField:
    """Return a power of 1 + k1 r + k2 r² + ..., where r is a pixel's distance from the centre, in pixels."""
    return lambda box: _radial(tuple(coefficients), tuple(centre_px), frame, power)[box.slices]


def vignetting_centre_px(tags: CameraTags) -> list[float]:
    return tags.require(2, "Camera:VignettingCenter")[:2]


@lru_cache(maxsize=MOST_LENSES)
def _radial(coefficients: tuple[float, ...], centre_px: tuple[float, ...], frame: Box, power: int) -> np.ndarray:
    return np.asarray(polynomial([1, *coefficients], radii(frame, np.array(centre_px))) ** power, np.float32)


@lru_cache(maxsize=MOST_LENSES)
def _over_surface(coefficients: tuple[float, ...], powers: tuple[float, ...], frame: Box) -> np.ndarray:
    """Return 1 / V, where V is the sum of c (column / width)^m (row / height)^n over all terms.

    `VignettingPolynomial2D` lists each term's c, and `VignettingPolynomial2DName` lists its m and n.
    """
    x_powers, y_powers = np.reshape(powers, (-1, 2)).T
    x, y = np.arange(frame.width) / frame.width, np.arange(frame.height) / frame.height
    return 1 / np.asarray((y[:, None] ** y_powers * coefficients) @ (x[:, None] ** x_powers).T, np.float32)


def radiometry(tags: CameraTags) -> Radiometry | None:
    """Return what any camera's tags allow, or None unless they give a band, its exposure and its black level.

    relative radiance = f² (counts - black level) / (2^bits x gain x t x V)
    """
    black_level = tags.black_level() or next(iter(tags.find("Camera:BlackCurrent")), tags.black_level())
    is_normalised = "".join(tags.xmp.get("Camera:IsNormalized", [])).lower() in ("1", "true")
    if black_level is None or not tags.exposure_s or "Camera:BandName" not in tags.xmp or is_normalised:
        return None
    f_number = next(iter(tags.find("FNumber")), 0) or 1
    constant = f_number**2 / (2**tags.bits * (tags.gain or 1) * tags.exposure_s)
    if not tags.find("Camera:VignettingPolynomial2D", "Camera:VignettingPolynomial"):
        return Radiometry(black_level, constant, None, RELATIVE_RADIANCE, 2**tags.bits - 1)
    return Radiometry(black_level, constant, falloff(tags), RELATIVE_RADIANCE, 2**tags.bits - 1)


def bad_pixels(tags: CameraTags) -> np.ndarray:
    """Return the column and row of each pixel that the maker lists as defective, with the shape (n, 2)."""
    numbers = tags.find("Camera:InvalidPixel")
    whole_pairs = numbers[: len(numbers) // 2 * 2]
    return np.array(whole_pairs).reshape(-1, 2).astype(int)


def panel(tags: CameraTags) -> TaggedPanel | None:
    corners = tags.find("Camera:ReflectArea")
    reflectance = next((value for value in tags.find("Camera:Albedo") if value > 0), None)
    return TaggedPanel(np.reshape(corners, (4, 2)), reflectance) if len(corners) == 8 and any(corners) else None


def attitude(tags: CameraTags) -> Attitude | None:
    """Return the heading alone. Makers disagree on the sign of the tilts, and a wrong sign is worse than no tilt."""
    return next(map(Attitude, tags.find("Camera:Yaw")), None)


def airframe_yaw(tags: CameraTags) -> float | None:
    """Return the heading of the light sensor in degrees. The camera may be mounted at any right angle to it."""
    return next(iter(tags.find("Camera:IrradianceYaw")), None)


def lens(tags: CameraTags) -> LensParameters:
    """Return the perspective or the fisheye lens that the tags describe."""
    principal_point_mm = tags.require(2, "Camera:PrincipalPoint")[:2]
    if not (px_per_mm := tags.pixels_per_mm()):
        raise tags.missing("FocalPlaneXResolution")
    principal_point_px = [mm * px_per_mm for mm in principal_point_mm]
    if tags.find("Camera:FisheyePolynomial"):
        focal_length_px, distortion = _fisheye(tags)
    else:
        focal_length_px, distortion = _perspective(tags, px_per_mm)
    return LensParameters(principal_point_px, [focal_length_px, focal_length_px], distortion)


def _perspective(tags: CameraTags, px_per_mm: float) -> tuple[float, list[float]]:
    """Return the focal length in pixels and the distortion. The tag's order of terms is not OpenCV's."""
    k1, k2, k3, p1, p2 = tags.require(5, "Camera:PerspectiveDistortion")[:5]
    focal_length = tags.require(1, "Camera:PerspectiveFocalLength")[0]
    unit = "".join(tags.xmp.get("Camera:PerspectiveFocalLengthUnits", [])).lower()
    is_in_mm = unit == "mm" if unit else focal_length < SHORTEST_FOCAL_LENGTH * max(tags.box.width, tags.box.height)
    return focal_length * px_per_mm if is_in_mm else focal_length, [k1, k2, p1, p2, k3]


def _fisheye(tags: CameraTags) -> tuple[float, list[float]]:
    """Return the focal length in pixels, and the radial distortion terms that best imitate the fisheye model.

    A ray at the angle a from the axis lands at the radius C P(2 a / pi), in pixels. P is `FisheyePolynomial`, and C is
    the first element of `FisheyeAffineMatrix`. Near the axis this is a pinhole camera with the focal length 2 C / pi.
    With r = tan(a), k1 r³ + k2 r⁵ + k3 r⁷ is fitted to the difference between the two by least squares.
    """
    focal_length_px = max(tags.require(1, "Camera:FisheyeAffineMatrix")[0] * 2 / np.pi, 1)
    pinhole = np.linspace(0.01, FISHEYE_FIT_RADIUS * np.hypot(*tags.box.centre) / focal_length_px, 100)
    fisheye = polynomial(tags.find("Camera:FisheyePolynomial"), np.arctan(pinhole) * 2 / np.pi) * np.pi / 2
    k1, k2, k3 = np.linalg.lstsq(pinhole[:, None] ** [3, 5, 7], fisheye - pinhole, rcond=None)[0].tolist()
    return focal_length_px, [k1, k2, 0, 0, k3]
