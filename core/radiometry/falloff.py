"""Lens fall-off from flat frames: the published line, a radial polynomial, or the flat itself."""

from __future__ import annotations

import cv2
import numpy as np
from scipy.optimize import least_squares

from ..data.calibration import Falloff, radii
from ..geometry.boxes import Box

MODELS = ("linear", "radial", "flat")
FITTED_PX = 40_000
RADIAL_ORDER = 4
WORTHWHILE = 0.0005  # a richer model must remove this much relative error
RINGS = 40


def fit_falloff(flat: np.ndarray, sound: np.ndarray, model: str) -> Falloff:
    """`flat` is a picture of even light, with a mean near 1. The result is 1 at the centre."""
    box = Box(0, 0, *flat.shape[::-1])
    smooth = cv2.medianBlur(flat, 5)
    inner = np.pad(sound[2:-2, 2:-2], 2)  # the median is one-sided at the edge
    rows, cols = (axis[:: inner.sum() // FITTED_PX + 1] for axis in np.nonzero(inner))
    seen, unit = smooth[rows, cols].astype(float), float(np.hypot(*box.centre))

    def solved(centre: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        design = np.vander(np.hypot(cols - centre[0], rows - centre[1]) / unit, order + 1, True) * seen[:, None]
        factors = np.linalg.lstsq(design, np.ones(len(seen)), rcond=None)[0]
        return factors / unit ** np.arange(order + 1), design @ factors - 1

    centre = box.centre
    if model == "radial":
        limits = [0, 0], [box.width, box.height]
        centre = least_squares(lambda at: solved(at, RADIAL_ORDER)[1], centre, bounds=limits, max_nfev=15).x
    factors = solved(centre, RADIAL_ORDER if model == "radial" else 1)[0]
    if model != "flat":
        return Falloff(model, centre, factors / factors[0])
    middle = float(np.median(smooth[radii(box, centre) <= max(unit / 20, 2)]))
    return Falloff(model, centre, factors / factors[0], middle / np.maximum(np.where(sound, flat, smooth), 1e-3))


def held_out_errors(halves: list[np.ndarray], sound: np.ndarray) -> dict[str, float]:
    """Each model is fitted on one flat and tried on the other. With one alone, no per-pixel model can be checked."""
    box, errors = Box(0, 0, *sound.shape[::-1]), {}
    for model in MODELS if len(halves) > 1 else MODELS[:2]:
        evened = [(other * fit_falloff(one, sound, model).on(box))[sound] for one, other in zip(halves, halves[::-1])]
        errors[model] = float(
            np.sqrt(np.mean([each.var(dtype=float) / each.mean(dtype=float) ** 2 for each in evened]))
        )
    return errors


def simplest(errors: dict[str, float]) -> str:
    return next(model for model, error in errors.items() if error**2 <= min(errors.values()) ** 2 + WORTHWHILE**2)


def radial_profile(flat: np.ndarray, sound: np.ndarray, falloff: Falloff) -> np.ndarray:
    """Rows of a radius, and the measured and the modelled brightness there."""
    box = Box(0, 0, *flat.shape[::-1])
    radius, modelled = radii(box, falloff.centre)[sound], 1 / falloff.on(box)[sound]
    ring = np.unique((radius * (RINGS / radius.max())).astype(int), return_inverse=True)[1]
    measured = flat[sound] * (modelled.mean() / flat[sound].mean())
    return np.column_stack([np.bincount(ring, each) / np.bincount(ring) for each in (radius, measured, modelled)])
