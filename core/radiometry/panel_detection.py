"""Finds a reflectance panel in a picture: an even, bright square with a QR code beside it.

Squares are sought first, since that is cheap and an ordinary frame has none. The surroundings of each are then
rectified to one size, at which OpenCV's detector looks for the code.
"""

from __future__ import annotations

import cv2
import numpy as np

LEVELS = (0.85, 0.7, 0.55, 0.4, 0.3, 0.2)  # the thresholds that are tried, as shares of the picture's brightest values
LEAST_SIDE_PX = 16
LONGEST_SIDE_RATIO = 1.4  # between a square's sides, in perspective
MEASURED_SHARE = 0.7  # of the side; the rest may have the frame's shadow, or blur from it
MOST_VARIATION = 0.15  # the standard deviation over the mean
MOST_SQUARES = 4  # the largest are tried
RECTIFIED_SIDES_PX, REACH_SIDES = (150, 90), 2.5  # the square's side, and how far from its centre the code is sought
CODE_SIDES = (0.4, 1.7)  # the least and the greatest side of the code, in sides of the square
SAME_SIDE_SHARE = 0.2  # all lenses of a camera see the panel at about one size
UNIT_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)], np.float32)


def panel_beside_code(image: np.ndarray) -> np.ndarray | None:
    """Return four corners, as columns and rows, well inside the panel. `image` is float32, and 0 where it is black."""
    return next((corners for corners in even_squares(image)[:MOST_SQUARES] if _has_code_beside(image, corners)), None)


def same_panel(image: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """Return the panel's corners in another lens's picture, given the corners at which one lens has `seen` it."""
    alike = [each for each in even_squares(image) if abs(_side(each) / _side(seen) - 1) < SAME_SIDE_SHARE]
    return min(alike, key=lambda corners: float(np.linalg.norm(corners.mean(0) - seen.mean(0))), default=None)


def even_squares(image: np.ndarray) -> list[np.ndarray]:
    """Return the inner corners of each even square that is brighter than its surroundings, the largest first."""
    smooth, squares = cv2.medianBlur(image, 3), list[np.ndarray]()
    brightest = np.percentile(smooth[::4, ::4], 99.95)
    for level in LEVELS:
        is_bright = cv2.medianBlur((smooth > level * brightest).view(np.uint8), 5)  # specks would take most of the time
        contours, _ = cv2.findContours(is_bright, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
        for contour in contours:
            if cv2.contourArea(contour, oriented=True) > -(LEAST_SIDE_PX**2):  # an outer contour's area is negative
                continue
            corners = cv2.approxPolyDP(contour, 0.03 * cv2.arcLength(contour, closed=True), closed=True)[::-1, 0]
            if not _is_square(corners) or any(
                cv2.pointPolygonTest(s, tuple(corners.mean(0).tolist()), measureDist=False) > 0 for s in squares
            ):
                continue
            inner = (corners.mean(0) + MEASURED_SHARE * (corners - corners.mean(0))).astype(np.float32)
            values = smooth[within(inner, image.shape)]
            if values.std() < MOST_VARIATION * values.mean():
                squares.append(inner)
    return sorted(squares, key=_side, reverse=True)


def within(corners: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of the pixels that some corners enclose, in whichever order they are given."""
    mask = np.zeros(shape, np.uint8)
    cv2.fillConvexPoly(mask, cv2.convexHull(np.rint(corners).astype(np.int32)), (1,))
    return mask > 0


def _side(corners: np.ndarray) -> float:
    return float(np.sqrt(cv2.contourArea(corners.astype(np.float32))))


def _is_square(corners: np.ndarray) -> bool:
    if len(corners) != 4:
        return False
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    return bool(sides.max() < LONGEST_SIDE_RATIO * sides.min() and _side(corners) > 0.9 * sides.mean())


def _has_code_beside(image: np.ndarray, inner: np.ndarray) -> bool:
    white = float(np.median(image[within(inner, image.shape)]))
    # The detector that OpenCV has had since version 4.8 is the faster and the surer.
    detector = getattr(cv2, "QRCodeDetectorAruco", cv2.QRCodeDetector)()
    for side_px in RECTIFIED_SIDES_PX:
        size = round(2 * REACH_SIDES * side_px)
        rectifying = cv2.getPerspectiveTransform(inner, UNIT_SQUARE * (MEASURED_SHARE * side_px) + size / 2)
        around = cv2.warpPerspective(image, rectifying, (size, size), flags=cv2.INTER_CUBIC)
        is_found, code = detector.detect((255 * np.clip(around / white, 0, 1)).astype(np.uint8))
        if is_found and _is_square(code[0]) and CODE_SIDES[0] < _side(code[0]) / side_px < CODE_SIDES[1]:
            return True
    return False
