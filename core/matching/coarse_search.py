"""The search that needs no first guess: correlation of whole orientation fields over trial poses."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import fft

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.transforms import Projective
from .image_pyramid import UNMOVED, WarpedImage
from .orientation_fields import orientation_field
from .sampling_grid import SamplingGrid

NEAR_SIDE_PX = 140  # the search sees a frame as about this many pixels square
NEAR_TURNS_DEG = (0.0, -2.0, 2.0, -4.0, 4.0)  # a turn of 1 degree moves a typical pixel of that size by 1
WIDE_SIDE_PX = 56
WIDE_TURNS_DEG = np.arange(0, 180, 5.0)
WIDE_SCALES = 2 ** (np.array(sorted(range(-9, 10), key=abs)) / 9)
WIDE_FINALISTS = 5
LARGE_STEP = 32  # only whole scenes are searched more coarsely than this
PADDING = 0.55  # of the frame, which keeps offsets up to half a frame apart from their aliases
LEAST_OVERLAP = 0.1
# In standard deviations. Among the million poses of a search, chance reaches about 5.5.
LEAST_PEAK, CERTAIN_PEAK = 6.5, 20.0
PEAK_RADIUS_PX = 3
WHITENING_FLOOR = 3.0  # times the median power: weaker frequencies are mostly noise, and are not raised
RIVAL_SHARE = 0.7  # a peak this near the best may be the true one, in a pattern that repeats
RIVALS = 4
# Where the picture is this like itself at some offset, the true peak may be far from the highest.
REPEATING, REPEATING_SHARE, REPEATING_RIVALS = 0.3, 0.3, 15


@dataclass(frozen=True, eq=False)
class Guess:
    correction: Projective
    peak: float


def search_step(region: Box, side_px: float = NEAR_SIDE_PX) -> float:
    step = float(np.sqrt(region.area)) / side_px
    if step > LARGE_STEP:  # a long strip is seen up to twice as finely, or it would be too narrow for windows
        step = float(np.clip(2 * min(region.width, region.height) / side_px, step / 2, step))
    return max(step, 1.0)


def search_near(
    fixed: WarpedImage, moving: WarpedImage, region: Box, turns: Iterable[float] = NEAR_TURNS_DEG
) -> list[Guess]:
    """Corrections to put before the moving band's fit: the best, then any rivals. Empty if none stands out."""
    footprint = moving.footprint() & region.grown(max(region.width, region.height) // 2)
    if not footprint.area:
        return []
    step = search_step(min(region, footprint, key=lambda box: box.area))
    pair = _Pair(fixed, SamplingGrid(region, step), moving, SamplingGrid(footprint, step))
    weight = pair.overlap_weight()
    rivals = (REPEATING_SHARE, REPEATING_RIVALS) if pair.self_likeness() > REPEATING else (RIVAL_SHARE, RIVALS)
    best: list[Guess] = []
    for degrees in turns:
        surface, to_turned = pair.correlate(degrees, mirrored=False, whiten=True)
        surface *= weight
        surface /= surface[::3, ::3][weight[::3, ::3] > 0].std() + 1e-12
        if surface.max() > (best[0].peak if best else LEAST_PEAK):
            best = [Guess(pair.correction(at, to_turned), peak) for at, peak in _peaks(surface, *rivals)]
            if len(best) == 1 and best[0].peak > CERTAIN_PEAK:
                break
    return best


def search_wide(fixed: WarpedImage, moving: WarpedImage, region: Box, feedback: Feedback) -> list[Guess]:
    """As `search_near`, at any rotation, mirrored or not, and at half to twice the scale."""
    found: list[Guess] = []
    for scale in WIDE_SCALES:
        feedback.check()
        scaling = Projective.scaling(scale, region.centre * (1 - scale))
        scaled = replace(moving, fit=replace(UNMOVED, transform=scaling))
        found += [
            Guess(Projective(scaling.matrix @ g.correction.matrix), g.peak)
            for g in search_turns(fixed, scaled, region, feedback)
        ]
        found = best_first(found)[:WIDE_FINALISTS]
        if found and found[0].peak > CERTAIN_PEAK:
            break
    return max((confirmed(fixed, moving, region, guess) for guess in found), key=_height, default=[])


def search_turns(fixed: WarpedImage, moving: WarpedImage, region: Box, feedback: Feedback) -> list[Guess]:
    """At one scale, and very coarsely: corrections at any rotation, mirrored or not, the best first."""
    footprint = moving.footprint() & region.grown(max(region.width, region.height))
    if not footprint.area:
        return []
    step = search_step(min(region, footprint, key=lambda box: box.area), WIDE_SIDE_PX)
    pair, found = _Pair(fixed, SamplingGrid(region, step), moving, SamplingGrid(footprint, step), any_turn=True), []
    for degrees in WIDE_TURNS_DEG:
        feedback.check()
        found += pair.quartet(degrees)
    return best_first(found)


def confirmed(fixed: WarpedImage, moving: WarpedImage, region: Box, guess: Guess) -> list[Guess]:
    """A finer search about a coarse guess, which takes the place of the moving band's fit."""
    found = []
    for scale in (1, 2 ** (1 / 27), 2 ** (-1 / 27)):
        start = guess.correction.matrix @ Projective.scaling(scale, region.centre * (1 - scale)).matrix
        near = search_near(
            fixed, replace(moving, fit=replace(UNMOVED, transform=Projective(start))), region, NEAR_TURNS_DEG[:3]
        )
        found.append([Guess(Projective(start @ each.correction.matrix), each.peak) for each in near])
    return max(found, key=_height)


def best_first(guesses: Iterable[Guess]) -> list[Guess]:
    return sorted(guesses, key=lambda guess: -guess.peak)


def _height(guesses: list[Guess]) -> float:
    return guesses[0].peak if guesses else 0


class _Pair:
    """Two fields, each centred on a canvas with room for the offsets between them."""

    def __init__(
        self, fixed: WarpedImage, view: SamplingGrid, moving: WarpedImage, own: SamplingGrid, *, any_turn: bool = False
    ) -> None:
        self.fixed, self.moving = orientation_field(fixed.sample(view)), orientation_field(moving.sample(own))
        self.view, self.own = view, own
        shapes = np.array([view.shape, own.shape])
        sides = shapes.max(0) + PADDING * shapes.min(0)
        if any_turn:
            sides = np.full(2, shapes.max() + PADDING * shapes.max(1).min() / 2)
        self.shape = tuple(fft.next_fast_len(int(side) + 1, real=True) for side in sides)
        self.middle = np.array(self.shape[::-1]) // 2
        self.corner = self.middle - np.array(view.shape[::-1]) // 2
        self.spectrum = np.conj(fft.fft2(self._on_canvas(self.fixed)))

    def _on_canvas(self, image: np.ndarray) -> np.ndarray:
        canvas = np.zeros(self.shape, image.dtype)
        (left, top), (height, width) = self.corner, image.shape
        canvas[top : top + height, left : left + width] = image
        return canvas

    def _canvas_to_moving(self, degrees: float, *, mirrored: bool) -> Projective:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        linear = np.array([[cos, -sin], [sin, cos]]) * [-1 if mirrored else 1, 1]
        return Projective.affine(linear, np.array(self.own.shape[::-1]) // 2 - linear @ self.middle)

    def _turned(self, image: np.ndarray, to_moving: Projective) -> np.ndarray:
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, to_moving.matrix[:2], self.shape[::-1], flags=flags)

    def _turned_spectrum(self, degrees: float, *, mirrored: bool) -> tuple[np.ndarray, Projective]:
        to_moving = self._canvas_to_moving(degrees, mirrored=mirrored)
        field = self._turned(self.moving[..., None].view(np.float32), to_moving).view(np.complex64)[..., 0]
        field *= np.complex64(np.exp(-2j * np.radians(degrees)))
        return fft.fft2(np.conj(field) if mirrored else field, overwrite_x=True), to_moving

    def correlate(self, degrees: float, *, mirrored: bool, whiten: bool) -> tuple[np.ndarray, Projective]:
        """Whitening weakens the few strong frequencies of a pattern that repeats."""
        cross, to_moving = self._turned_spectrum(degrees, mirrored=mirrored)
        cross *= self.spectrum
        if whiten:
            power = np.abs(cross)
            cross *= 1 / (power + WHITENING_FLOOR * float(np.median(power[::3, ::3])) + 1e-12)
        return np.ascontiguousarray(fft.ifft2(cross, overwrite_x=True).real), to_moving

    def quartet(self, degrees: float) -> list[Guess]:
        """The best offsets at a turn and its opposite, mirrored and not. All four come from one spectrum."""
        spectrum, to_moving = self._turned_spectrum(degrees, mirrored=False)
        flip_cols, flip_rows = (-np.arange(side) % side for side in self.shape[::-1])
        upside_down = spectrum[flip_rows]
        spectra = [spectrum, upside_down[:, flip_cols], np.conj(upside_down), np.conj(spectrum[:, flip_cols])]
        surfaces = fft.ifft2(np.array(spectra) * self.spectrum, overwrite_x=True).real
        guesses = []
        for surface, signs in zip(surfaces, np.array([(1, 1), (-1, -1), (-1, 1), (1, -1)])):
            _, peak, _, at = cv2.minMaxLoc(surface)
            peak /= float(surface[::2, ::2].std()) + 1e-12
            if peak > LEAST_PEAK:
                flip = Projective.affine(np.diag(signs), (signs < 0) * np.array(self.shape[::-1]))
                guesses.append(Guess(self.correction(at, Projective(to_moving.matrix @ flip.matrix)), peak))
        return guesses or [Guess(self.correction((0, 0), to_moving), 0.0)]

    def self_likeness(self) -> float:
        """The highest correlation of the fixed field with itself, away from no offset."""
        surface = np.ascontiguousarray(fft.ifft2(self.spectrum * np.conj(self.spectrum), overwrite_x=True).real)
        (_, whole), (_, repeat) = _peaks(surface, 0, 1, least=-np.inf)
        return repeat / (whole + 1e-12)

    def overlap_weight(self) -> np.ndarray:
        """For each offset, what makes chance correlation equally large at all of them."""
        ours = self._on_canvas((self.fixed != 0).astype(np.float32))
        theirs = self._turned((self.moving != 0).astype(np.float32), self._canvas_to_moving(0, mirrored=False))
        overlap = fft.irfft2(fft.rfft2(theirs) * np.conj(fft.rfft2(ours)), self.shape)
        return (overlap >= LEAST_OVERLAP * overlap.max()) / np.sqrt(np.maximum(overlap, 1))

    def correction(self, at: tuple[int, int], canvas_to_moving: Projective) -> Projective:
        offset = (np.array(at) + self.middle) % self.shape[::-1] - self.middle
        to_fixed = Projective.scaling(self.view.step, (self.view.cols[0], self.view.rows[0])).inverse()
        from_moving = Projective.scaling(self.own.step, (self.own.cols[0], self.own.rows[0]))
        shift = Projective.scaling(1, self.corner + offset)
        return Projective(from_moving.matrix @ canvas_to_moving.matrix @ shift.matrix @ to_fixed.matrix)


def _peaks(
    surface: np.ndarray, share: float, rivals: int, least: float = LEAST_PEAK
) -> list[tuple[tuple[int, int], float]]:
    """The highest peak and its rivals. The surface is spent."""
    peaks: list[tuple[tuple[int, int], float]] = []
    around = np.arange(-PEAK_RADIUS_PX, PEAK_RADIUS_PX + 1)
    while len(peaks) <= rivals:
        _, peak, _, (col, row) = cv2.minMaxLoc(surface)
        if peaks and peak < max(share * peaks[0][1], least):
            break
        peaks.append(((col, row), peak))
        surface[np.ix_((row + around) % surface.shape[0], (col + around) % surface.shape[1])] = 0
    return peaks
