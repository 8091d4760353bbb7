"""Lens fall-off (vignetting), fitted to a flat field: a picture of uniform light.

The result is the factor F that evens out the flat field. With r as the distance from a centre, in pixels:

    linear   F = k1 r + k2, about the frame's centre, as published in the Diwata-1 pre-launch calibration study
    radial   F = a polynomial of the fourth degree in r, about a centre that is fitted too
    flat     F = 1 / flat field, for each pixel

The polynomials minimise the sum of (F x flat field - 1)² on the median-filtered flat field. Two-fold cross-validation
chooses between the models.
"""

from __future__ import annotations

import cv2
import numpy as np

from ..data.calibration import Falloff, radii
from ..geometry.boxes import Box
from ..lazy_scipy import optimize

MODELS = ("linear", "radial", "flat")  # from the simplest to the most flexible
MAX_FITTED_PIXELS = 40_000  # ample for five coefficients, and it keeps the search for the centre fast
RADIAL_DEGREE = 4  # enough to follow the cos⁴ law of an ordinary lens
LEAST_IMPROVEMENT = 0.0005  # the relative RMS error, in quadrature, that a more flexible model must remove
PROFILE_RINGS = 40  # for the plot in the report


def fit_falloff(flat: np.ndarray, usable: np.ndarray, model: str) -> Falloff:
    """Fit one model to the `usable` pixels of a float32 flat field with a mean near 1. It is 1 at its centre."""
    height, width = flat.shape
    box = Box(0, 0, width, height)
    corner_px = float(np.hypot(*box.centre))
    smooth = cv2.medianBlur(flat, 5)
    inner = np.pad(usable[2:-2, 2:-2], 2)  # the median is one-sided at the edge
    stride = inner.sum() // MAX_FITTED_PIXELS + 1
    rows, cols = (axis[::stride] for axis in np.nonzero(inner))
    brightness = smooth[rows, cols].astype(float)

    def fit_about(centre: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients by rising power of r in pixels, and the residuals."""
        radius = np.hypot(cols - centre[0], rows - centre[1]) / corner_px  # near 1, for a well-conditioned fit
        design = np.vander(radius, degree + 1, increasing=True) * brightness[:, None]
        coefficients = np.linalg.lstsq(design, np.ones(len(brightness)), rcond=None)[0]
        return coefficients / corner_px ** np.arange(degree + 1), design @ coefficients - 1

    centre, degree = box.centre, 1
    if model == "radial":
        degree, bounds = RADIAL_DEGREE, ([0, 0], [width, height])
        centre = optimize.least_squares(lambda at: fit_about(at, degree)[1], centre, bounds=bounds, max_nfev=15).x
    coefficients, _ = fit_about(centre, degree)
    coefficients = coefficients / coefficients[0]
    if model != "flat":
        return Falloff(model, centre, coefficients)
    at_centre = float(np.median(smooth[radii(box, centre) <= max(corner_px / 20, 2)]))
    return Falloff(model, centre, coefficients, at_centre / np.maximum(np.where(usable, flat, smooth), 1e-3))


def held_out_errors(halves: list[np.ndarray], usable: np.ndarray) -> dict[str, float]:
    """Return each model's relative RMS error when it is fitted on one flat field and applied to the other.

    A single flat field is fitted and tested on itself. The per-pixel model would fit it exactly, and is left out.
    """
    box = Box(0, 0, *usable.shape[::-1])
    errors = {}
    for model in MODELS if len(halves) > 1 else MODELS[:2]:
        relative_variances = []
        for training, test in zip(halves, halves[::-1]):
            evened = (test * fit_falloff(training, usable, model).on(box))[usable]
            relative_variances.append(evened.var(dtype=float) / evened.mean(dtype=float) ** 2)
        errors[model] = float(np.sqrt(np.mean(relative_variances)))
    return errors


def simplest(errors: dict[str, float]) -> str:
    """Return the first model whose error is within LEAST_IMPROVEMENT of the best one's, in quadrature."""
    best = min(errors.values())
    return next(model for model, error in errors.items() if error**2 <= best**2 + LEAST_IMPROVEMENT**2)


def radial_profile(flat: np.ndarray, usable: np.ndarray, falloff: Falloff) -> np.ndarray:
    """Return a row for each ring about the centre: its radius in pixels, and its measured and modelled brightness."""
    box = Box(0, 0, *flat.shape[::-1])
    radius, modelled = radii(box, falloff.centre)[usable], 1 / falloff.on(box)[usable]
    ring = np.unique((radius * (PROFILE_RINGS / radius.max())).astype(int), return_inverse=True)[1]
    measured = flat[usable] * (modelled.mean() / flat[usable].mean())
    return np.column_stack([np.bincount(ring, each) / np.bincount(ring) for each in (radius, measured, modelled)])
