"""One band's calibration, from frames of an integrating sphere and of darkness."""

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

CLIPPED_SHARE = 0.0002  # of a frame, in patches at its greatest value. Lone pixels there are hot
BAD_SIGMAS, BAD_RESPONSE, BAD_DARK_COUNTS = 7.0, 0.08, 4.0
LEAST_BEND, BEND_SIGMAS = 0.002, 4.0  # a nonlinearity is kept if it is this large at the top, and this sure
LAW_MISFIT = 0.002  # forms that fit the gains this well cannot be told apart
DECIBEL_SLOPE = -1 / 20


def counts(exposure: Exposure) -> np.ndarray:
    """A row of zeros is dark here, and not lost."""
    return np.nan_to_num(exposure.frame.pixels.read(exposure.frame.grid.box).values.astype(np.float32))


def is_saturated(exposure: Exposure) -> bool:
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
    nm, box = lit[0].wavelength_nm or 0.0, lit[0].frame.grid.box
    pattern, hot = _dark_pattern(darks) if darks else (None, np.zeros((box.height, box.width), bool))
    dark = _dark_table(darks or lit, ~hot)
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
        feedback.check()
        values = (
            counts(exposure) - band.dark_level(exposure.exposure_s, exposure.gain) - (0 if pattern is None else pattern)
        )
        return np.asarray(values * (1 + band.nonlinearity * values))

    total = sum(map(signal, lit), np.zeros(hot.shape, np.float32))
    sound = ~(hot | _strays(total / np.maximum(cv2.medianBlur(total, 5), 1e-6), BAD_RESPONSE))
    for _ in range(2):  # the dark level between two gains needs their law
        band = replace(band, nonlinearity=0)
        levels = np.array([signal(each)[sound].mean(dtype=float) for each in lit])
        if not levels.max() > 0 or (levels < -0.01 * levels.max()).any():
            raise InputError(f"The frames at {nm:g} nm are no brighter than the dark ones. Check the radiance column.")
        band = replace(band, nonlinearity=_nonlinearity(lit, levels))
        band = replace(band, law=_gain_law(lit, levels * (1 + band.nonlinearity * levels)))
    order = np.argsort(levels)
    halves = [sum((signal(lit[n]) for n in part), 0 * total) for part in (order[::2], order[1::2]) if len(part)]
    flat = sum(halves, 0 * total)
    flat, halves = flat / flat[sound].mean(), [half / half[sound].mean() for half in halves]
    errors = held_out_errors(halves, sound)
    falloff = fit_falloff(flat, sound, simplest(errors) if model == "auto" else model)
    evened = np.array([(signal(each) * falloff.on(box))[sound].mean(dtype=float) for each in lit])
    k2, k1 = fit_falloff(flat, sound, "linear").factors.tolist()
    law = _gain_law(lit, evened * filter_factor)  # only the product is seen, so the filter is not counted twice
    band = replace(band, bad_pixels=np.argwhere(~sound)[:, ::-1], law=law, falloff=falloff, k1=k1, k2=k2)
    return band, _evidence(band, lit, levels, errors, radial_profile(flat, sound, falloff), feedback)


def _strays(picture: np.ndarray, least: float) -> np.ndarray:
    departures = np.abs(picture - np.median(picture))
    return np.asarray(departures > max(BAD_SIGMAS * float(robust_sigma(departures.ravel())), least))


def _dark_pattern(darks: Sequence[Exposure]) -> tuple[np.ndarray | None, np.ndarray]:
    """What the dark frames share about their level, weakened as far as it is only noise; and their hot pixels."""
    total, squares = (np.zeros(counts(darks[0]).shape) for _ in range(2))
    for values in map(counts, darks):
        values -= np.median(values)
        total, squares = total + values, squares + values**2
    mean = (total / len(darks)).astype(np.float32)
    smooth = cv2.medianBlur(mean, 5)
    hot = _strays(mean - smooth, BAD_DARK_COUNTS)
    mean = np.where(hot, smooth, mean) - mean[~hot].mean()
    if len(darks) < 2:
        return None, hot
    noise = float((squares / len(darks) - (total / len(darks)) ** 2)[~hot].mean()) / (len(darks) - 1)
    share = 1 - noise / max(float(mean.var()), 1e-12)
    return (mean * np.float32(share) if share > 0.2 else None), hot


def _dark_table(frames: Sequence[Exposure], sound: np.ndarray) -> np.ndarray:
    """For each gain an offset and a rate. Without dark frames, the offset is where the lit ones' line starts."""
    rows = []
    for gain in sorted({each.gain for each in frames}):
        some = [each for each in frames if each.gain == gain]
        x = np.array([each.exposure_s * (each.radiance or 1) for each in some])
        levels = [counts(each)[sound].mean(dtype=float) for each in some]
        is_spread = np.ptp(x) > 0.2 * x.max()
        slope, offset = np.polyfit(x, levels, 1) if is_spread else (0, np.mean(levels))
        if is_spread or not some[0].radiance:
            rows.append((gain, offset, 0 if some[0].radiance else slope))
    if not rows:
        raise InputError(
            f"The dark offset at {frames[0].wavelength_nm:g} nm cannot be found. List dark frames, with radiance 0, "
            "or lit ones at two exposures."
        )
    return np.array(rows)


def _nonlinearity(lit: Sequence[Exposure], levels: np.ndarray) -> float:
    """The q for which s (1 + q s) is in proportion to the light, at every gain."""
    gains = np.array([each.gain for each in lit])
    light = (gains[:, None] == np.unique(gains)) * np.array([each.radiance * each.exposure_s for each in lit])[:, None]
    top = levels.max()
    design = np.column_stack([light / light.max(0), -((levels / top) ** 2)])
    freedom = len(np.unique(np.column_stack([gains, light.sum(1)]), axis=0)) - design.shape[1]
    if freedom < 2:
        return 0.0
    factors = np.linalg.lstsq(design, levels / top, rcond=None)[0]
    variance = ((design @ factors - levels / top) ** 2).sum() / freedom * np.linalg.pinv(design.T @ design)[-1, -1]
    return float(factors[-1] / top) if abs(factors[-1]) > max(LEAST_BEND, BEND_SIGMAS * math.sqrt(variance)) else 0.0


def _gain_law(lit: Sequence[Exposure], levels: np.ndarray) -> GainLaw:
    """Any form passes through two gains. Then one that has its natural slope wins, or else the published line."""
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
    natural = [False, abs(laws[1].b / DECIBEL_SLOPE - 1) < 0.03, abs(laws[2].a) < 0.02 * abs(laws[2].b) * gains.max()]
    misfits = [np.abs([law.constant(gain) for gain in measured] / constants - 1).max() for law in laws]
    return laws[int(np.argmin(np.array(misfits) - LAW_MISFIT * np.array(natural) + [0, 1e-6, 2e-6]))]


def _evidence(
    band: SphereBand,
    lit: Sequence[Exposure],
    levels: np.ndarray,
    errors: dict[str, float],
    profile: np.ndarray,
    feedback: Feedback,
) -> SphereEvidence:
    squares, misses = [], []
    for each in lit:
        feedback.check()
        values, stages = counts(each), [float(np.mean((counts(each) - each.radiance) ** 2, dtype=float))]
        for step in sphere_steps(band, each.exposure_s, each.gain):
            if step.name == "falloff":
                stages.append(float(np.nanmean((values - each.radiance) ** 2, dtype=float)))
            step.apply(values, each.frame.grid.box)
        squares.append([*stages, np.nanmean((values - each.radiance) ** 2, dtype=float)])
        misses.append(np.nanmean(values, dtype=float) / each.radiance)
    before, scaled, after = np.sqrt(np.mean(squares, 0)).tolist()
    unbent = np.array(misses) / (1 + band.nonlinearity * levels)
    linearity = np.column_stack([levels, unbent / np.average(unbent, weights=levels**2) - 1, np.array(misses) - 1])
    return SphereEvidence(len(lit), errors, before, scaled, after, profile, linearity)
