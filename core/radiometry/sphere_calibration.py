"""Radiometric calibration of one band, from frames of an integrating sphere and dark frames.

    radiance = s (1 + q s) / exposure x C(gain) x filter factor x fall-off,    where s = counts - dark

This is the model of the Diwata-1 pre-launch calibration study, which has q = 0 and a C that is linear in the gain. The
parts are fitted in turn: the dark level, the bad pixels, the nonlinearity q, the fall-off (see `falloff.py`), and C.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..data.calibration import Falloff, GainLaw, SphereBand, SphereEvidence
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.error_statistics import robust_sigma
from ..io.formats.sphere_tables import Exposure
from .falloff import fit_falloff, held_out_errors, radial_profile, simplest
from .sensor_response import sphere_steps

CLIPPED_SHARE = 0.0002  # a frame is saturated if this share lies in patches at its greatest value; lone pixels are hot
# A pixel is bad if it departs from its neighbours by more than noise can explain, and by enough to matter.
BAD_SIGMAS = 7.0  # Gaussian noise does not reach this, even among millions of pixels
BAD_RESPONSE = 0.08  # the least relative departure, in lit frames
BAD_DARK_COUNTS = 4.0  # the least departure in dark frames
LEAST_PATTERN_SHARE = 0.2  # of the mean dark frame's variance; a weaker fixed pattern is mostly noise, and is dropped
LEAST_SPREAD = 0.2  # of the exposures, relative to the longest; a line through closer ones has an unreliable slope
# A nonlinearity is kept only if it matters and is significant.
LEAST_NONLINEARITY = 0.002  # its relative effect on the brightest frame
NONLINEARITY_SIGMAS = 4.0
LAW_MISFIT = 0.002  # gain laws whose relative errors differ by less than this cannot be told apart
DECIBEL_SLOPE = -1 / 20  # of log10 C against a gain in decibels
DECIBEL_SLOPE_TOLERANCE = 0.03  # relative
INVERSE_OFFSET_TOLERANCE = 0.02  # of 1 / C at gain 0, relative to its rise up to the greatest gain


def counts(exposure: Exposure) -> np.ndarray:
    """Return a frame's raw counts. Gaps are ignored, because a row of zeros is dark here, and not lost."""
    return np.nan_to_num(exposure.frame.pixels.read(exposure.frame.grid.box).values.astype(np.float32))


def is_saturated(exposure: Exposure) -> bool:
    """Return whether the frame has patches of at least 2 x 2 pixels at its greatest value."""
    values = counts(exposure)
    return bool(cv2.erode((values == values.max()).view(np.uint8), np.ones((2, 2), np.uint8)).mean() > CLIPPED_SHARE)


def fit_band(
    lit: Sequence[Exposure],
    darks: Sequence[Exposure],
    saturation: float | None,
    filter_factor: float,
    model: str,
    feedback: Feedback,
) -> tuple[SphereBand, SphereEvidence]:
    """Return one band's calibration, and the figures that show how well it fits.

    `model` is a fall-off model, or "auto" to choose one by cross-validation. The `lit` frames must not be saturated.
    """
    nm, box = lit[0].wavelength_nm or 0.0, lit[0].frame.grid.box
    pattern, hot = _dark_pattern(darks) if darks else (None, np.zeros((box.height, box.width), bool))
    dark = _dark_table(darks or lit, ~hot)
    # The band starts with neutral values, and each is replaced when it has been fitted.
    band = SphereBand(
        name=f"{nm:g} nm",
        wavelength_nm=nm,
        size=(box.width, box.height),
        dark=dark,
        dark_pattern=pattern,
        bad_pixels=np.zeros((0, 2), int),
        saturation=saturation,
        nonlinearity=0,
        law=GainLaw("linear", 1, 0, ()),
        filter_factor=filter_factor,
        falloff=Falloff("linear", box.centre, np.ones(1)),
        k1=0,
        k2=1,
    )

    def signal(exposure: Exposure) -> np.ndarray:
        """Return s (1 + q s), with the dark level and the q that have been fitted so far."""
        feedback.check()
        values = counts(exposure) - band.dark_level(exposure.exposure_s, exposure.gain)
        if pattern is not None:
            values = values - pattern
        return np.asarray(values * (1 + band.nonlinearity * values))

    total = sum(map(signal, lit), np.zeros(hot.shape, np.float32))
    usable = ~(hot | _outliers(total / np.maximum(cv2.medianBlur(total, 5), 1e-6), BAD_RESPONSE))
    # The gain law needs the dark levels, and a dark level between two gains needs the law. So this is done twice.
    for _ in range(2):
        band = replace(band, nonlinearity=0)
        levels = np.array([signal(each)[usable].mean(dtype=float) for each in lit])
        if not levels.max() > 0 or (levels < -0.01 * levels.max()).any():
            raise InputError(f"The frames at {nm:g} nm are no brighter than the dark ones. Check the radiance column.")
        band = replace(band, nonlinearity=_nonlinearity(lit, levels))
        band = replace(band, law=_gain_law(lit, levels * (1 + band.nonlinearity * levels)))

    # For cross-validation, alternate frames in order of brightness are summed into two flat fields.
    order = np.argsort(levels)
    halves = [sum((signal(lit[n]) for n in part), 0 * total) for part in (order[::2], order[1::2]) if len(part)]
    flat = sum(halves, 0 * total)
    flat, halves = flat / flat[usable].mean(), [half / half[usable].mean() for half in halves]
    errors = held_out_errors(halves, usable)
    falloff = fit_falloff(flat, usable, simplest(errors) if model == "auto" else model)

    evened = np.array([(signal(each) * falloff.on(box))[usable].mean(dtype=float) for each in lit])
    k2, k1 = fit_falloff(flat, usable, "linear").factors.tolist()
    # A sphere shows only the product of C and the filter factor. Dividing C by that factor avoids counting it twice.
    law = _gain_law(lit, evened * filter_factor)
    band = replace(band, bad_pixels=np.argwhere(~usable)[:, ::-1], law=law, falloff=falloff, k1=k1, k2=k2)
    return band, _evidence(band, lit, levels, errors, radial_profile(flat, usable, falloff), feedback)


def _outliers(picture: np.ndarray, least: float) -> np.ndarray:
    """Return a mask of the pixels that depart from the median by more than BAD_SIGMAS, and by more than `least`."""
    departures = np.abs(picture - np.median(picture))
    return np.asarray(departures > max(BAD_SIGMAS * float(robust_sigma(departures.ravel())), least))


def _dark_pattern(darks: Sequence[Exposure]) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the fixed pattern of the dark frames about their level, or None, and a mask of their hot pixels.

    The mean dark frame holds noise as well as the pattern. It is scaled by the pattern's share of its variance, which
    is the estimate with the least squared error. One frame alone cannot tell pattern from noise.
    """
    total, squares = (np.zeros(counts(darks[0]).shape) for _ in range(2))
    for values in map(counts, darks):
        values -= np.median(values)
        total, squares = total + values, squares + values**2
    mean = (total / len(darks)).astype(np.float32)
    smooth = cv2.medianBlur(mean, 5)
    hot = _outliers(mean - smooth, BAD_DARK_COUNTS)
    mean = np.where(hot, smooth, mean) - mean[~hot].mean()
    if len(darks) < 2:
        return None, hot
    noise = float((squares / len(darks) - (total / len(darks)) ** 2)[~hot].mean()) / (len(darks) - 1)
    share = 1 - noise / max(float(mean.var()), 1e-12)
    return (mean * np.float32(share) if share > LEAST_PATTERN_SHARE else None), hot


def _dark_table(frames: Sequence[Exposure], usable: np.ndarray) -> np.ndarray:
    """Return a row for each gain: the gain, the dark offset in counts, and the dark current in counts per second.

    Dark frames give both, from a line against the exposure. Lit frames give only the offset, as the intercept of a line
    against radiance x exposure.
    """
    rows = []
    for gain in sorted({each.gain for each in frames}):
        at_gain = [each for each in frames if each.gain == gain]
        are_dark = not at_gain[0].radiance
        doses = np.array([each.exposure_s * (each.radiance or 1) for each in at_gain])
        levels = [counts(each)[usable].mean(dtype=float) for each in at_gain]
        if np.ptp(doses) > LEAST_SPREAD * doses.max():
            slope, offset = np.polyfit(doses, levels, 1)
            rows.append((gain, offset, slope if are_dark else 0))
        elif are_dark:
            rows.append((gain, np.mean(levels), 0))
    if not rows:
        raise InputError(
            f"The dark offset at {frames[0].wavelength_nm:g} nm cannot be found. List dark frames, with radiance 0, "
            "or lit ones at two exposures."
        )
    return np.array(rows)


def _nonlinearity(lit: Sequence[Exposure], levels: np.ndarray) -> float:
    """Return the q that makes s (1 + q s) proportional to the light, or 0 if it is small or not significant.

    It is the least-squares fit of s = k x radiance x exposure - q s², with one k for each gain.
    """
    gains = np.array([each.gain for each in lit])
    light = (gains[:, None] == np.unique(gains)) * np.array([each.radiance * each.exposure_s for each in lit])[:, None]
    top = levels.max()
    design = np.column_stack([light / light.max(0), -((levels / top) ** 2)])
    freedom = len(np.unique(np.column_stack([gains, light.sum(1)]), axis=0)) - design.shape[1]
    if freedom < 2:
        return 0.0
    factors = np.linalg.lstsq(design, levels / top, rcond=None)[0]
    variance = ((design @ factors - levels / top) ** 2).sum() / freedom * np.linalg.pinv(design.T @ design)[-1, -1]
    if abs(factors[-1]) > max(LEAST_NONLINEARITY, NONLINEARITY_SIGMAS * math.sqrt(variance)):
        return float(factors[-1] / top)
    return 0.0


def _gain_law(lit: Sequence[Exposure], levels: np.ndarray) -> GainLaw:
    """Fit C at each gain, and return the form of `GainLaw` that follows those values best.

    Every form fits two gains exactly. So, of forms that fit equally well, one that describes a real amplifier is
    preferred: a gain in decibels, or a gain that is a plain multiplier. If neither does, the published linear form
    wins.
    """
    gains, index = np.unique([each.gain for each in lit], return_inverse=True)
    light = np.array([each.radiance * each.exposure_s for each in lit])
    constants = np.abs(np.bincount(index, light * light) / np.bincount(index, light * levels))
    measured = tuple(gains.tolist())
    if len(gains) == 1:
        return GainLaw("linear", float(constants[0]), 0.0, measured)
    forms = {"linear": constants, "decibel": np.log10(constants), "inverse": 1 / constants}
    laws = []
    for form, y in forms.items():
        slope, offset = np.polyfit(gains, y, 1, w=None if form == "decibel" else 1 / y).tolist()
        laws.append(GainLaw(form, offset, slope, measured))
    _, decibel, inverse = laws
    is_in_decibels = abs(decibel.b / DECIBEL_SLOPE - 1) < DECIBEL_SLOPE_TOLERANCE
    is_a_multiplier = abs(inverse.a) < INVERSE_OFFSET_TOLERANCE * abs(inverse.b) * gains.max()
    misfits = np.array([np.abs([law.constant(gain) for gain in measured] / constants - 1).max() for law in laws])
    preference = LAW_MISFIT * np.array([False, is_in_decibels, is_a_multiplier])
    tie_break = [0, 1e-6, 2e-6]  # larger than rounding errors
    return laws[int(np.argmin(misfits - preference + tie_break))]


def _evidence(
    band: SphereBand,
    lit: Sequence[Exposure],
    levels: np.ndarray,
    errors: dict[str, float],
    profile: np.ndarray,
    feedback: Feedback,
) -> SphereEvidence:
    """Apply the calibration to its own lit frames, and measure their errors before, during and after the steps."""
    squared_errors, ratios = [], []
    for each in lit:
        feedback.check()
        values = counts(each)
        stages = [float(np.mean((values - each.radiance) ** 2, dtype=float))]
        for step in sphere_steps(band, each.exposure_s, each.gain):
            if step.name == "falloff":
                stages.append(float(np.nanmean((values - each.radiance) ** 2, dtype=float)))
            step.apply(values, each.frame.grid.box)
        squared_errors.append([*stages, np.nanmean((values - each.radiance) ** 2, dtype=float)])
        ratios.append(np.nanmean(values, dtype=float) / each.radiance)
    before, scaled, after = np.sqrt(np.mean(squared_errors, 0)).tolist()
    uncorrected = np.array(ratios) / (1 + band.nonlinearity * levels)
    linearity = np.column_stack(
        [levels, uncorrected / np.average(uncorrected, weights=levels**2) - 1, np.array(ratios) - 1]
    )
    return SphereEvidence(len(lit), errors, before, scaled, after, profile, linearity)
