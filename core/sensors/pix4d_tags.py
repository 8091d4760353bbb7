"""The XMP tags with the prefix `Camera`, which Pix4D defined and several camera makers write.

Source: Pix4D's specification of the XMP tags for multispectral cameras.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.calibration import polynomial, radii
from ..geometry.boxes import Box
from .interface import Attitude, CameraTags, LensParameters, PixelField, TaggedPanel

NAMESPACES = {"Camera": "http://pix4d.com/camera/1.0/"}
SHORTEST_FOCAL_LENGTH = 0.15  # in frame widths; a smaller number without a unit is in millimetres
FISHEYE_FIT_RADIUS = 1.2  # times the radius of the frame's corner, so that the fit does not end at the corner


def radial_polynomial(coefficients: Sequence[float], centre_px: Sequence[float]) -> PixelField:
    """Return 1 + k1 r + k2 r² + ..., where r is a pixel's distance from the centre, in pixels."""
    return lambda box: polynomial([1, *coefficients], radii(box, np.array(centre_px)))


def vignetting_centre_px(tags: CameraTags) -> list[float]:
    return tags.require(2, "Camera:VignettingCenter")[:2]


def vignetting_surface(tags: CameraTags) -> PixelField:
    """Return the relative brightness, which is the sum of c (column / width)^m (row / height)^n over all terms.

    `VignettingPolynomial2D` lists each term's c, and `VignettingPolynomial2DName` lists its m and n.
    """
    coefficients = tags.require(1, "Camera:VignettingPolynomial2D")
    count = 2 * len(coefficients)
    powers = tags.require(count, "Camera:VignettingPolynomial2DName")[:count]
    x_powers, y_powers = np.reshape(powers, (-1, 2)).T

    def surface(box: Box) -> np.ndarray:
        x = np.arange(box.left, box.right) / tags.box.width
        y = np.arange(box.top, box.bottom) / tags.box.height
        return np.asarray((y[:, None] ** y_powers * coefficients) @ (x[:, None] ** x_powers).T, np.float32)

    return surface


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
