"""The coarse search: cross-correlation of whole orientation fields, which needs no close first guess.

For each trial rotation, scale and mirroring, one FFT gives the correlation at every offset. With F and M the spectra of
the fixed and the moving field, and C = M conj(F):

    surface = Re IFFT(C / (|C| + floor)) / sqrt(area of the overlap)

Dividing by |C| whitens the spectrum, as in phase correlation (Kuglin and Hines 1975). The wide search leaves out both
divisions, and confirms its best poses with the near search. A peak's height is measured in standard deviations of its
surface.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.transforms import Projective
from .fourier import spectrum_of, surface_of
from .image_pyramid import UNMOVED, WarpedImage
from .orientation_fields import orientation_field
from .sampling_grid import SamplingGrid

NEAR_SIDE_PX = 140  # the near search reduces a frame to about this many pixels square
NEAR_ROTATIONS_DEG = (0.0, -2.0, 2.0, -4.0, 4.0)  # at that size, an error of 1 degree moves a typical pixel by 1
WIDE_SIDE_PX = 56  # the wide search tries thousands of poses, so it reduces a frame further
WIDE_ROTATIONS_DEG = np.arange(0, 180, 5.0)  # each spectrum also serves the opposite rotation
WIDE_SCALES = 2 ** (np.array(sorted(range(-9, 10), key=abs)) / 9)  # from half to double, those nearest to 1 first
WIDE_FINALISTS = 5  # the best poses of the wide search, which are searched again more finely
CONFIRMING_SCALES = (1, 2 ** (1 / 27), 2 ** (-1 / 27))  # these divide a step of the wide search's scales in three
CONFIRMING_ROTATIONS_DEG = (0.0, -2.0, 2.0)  # these cover a step of its rotations
LARGE_STEP = 32  # only whole scenes are searched more coarsely than this
NARROWEST = 3  # a strip is reduced to no less than the usual side over this, however long it is
PADDING = 0.55  # as a share of the frame; the FFT wraps around, and this keeps offsets of up to half a frame distinct
LEAST_OVERLAP = 0.1  # as a share of the greatest overlap; a smaller one has too few pixels to trust
LEAST_PEAK = 6.5  # in standard deviations; among the million poses of a search, chance reaches about 5.5
CERTAIN_PEAK = 20.0  # so far beyond chance that the remaining poses need not be tried
PEAK_RADIUS_PX = 3  # values this near to a peak are its own slopes, and not rival peaks
WHITENING_FLOOR = 3.0  # times the median magnitude: weaker frequencies are mostly noise, and are not raised
RIVAL_SHARE = 0.7  # in a pattern that repeats, a peak with this share of the highest may be the true one
RIVALS = 4  # each rival is followed to full resolution, so their number is limited
REPEATING_AUTOCORRELATION = 0.3  # an image that correlates this well with itself at some offset is repetitive
REPEATING_RIVAL_SHARE = 0.3  # there the true peak may be much lower than the highest
REPEATING_RIVALS = 15  # and many peaks are alike


@dataclass(frozen=True, eq=False)
class Guess:
    """A pose that the search found."""

    correction: Projective  # is applied before the moving image's transform
    peak: float  # its height, in standard deviations of the correlation surface


def search_step(region: Box, side_px: float = NEAR_SIDE_PX) -> float:
    """Return the sampling step that reduces a region to about `side_px` square. It is never below 1."""
    step = float(np.sqrt(region.area)) / side_px
    if step > LARGE_STEP:  # a long strip is seen up to twice as finely, or it would be too narrow for windows
        step = float(np.clip(2 * min(region.width, region.height) / side_px, step / 2, step))
    return max(min(step, NARROWEST * min(region.width, region.height) / side_px), 1.0)


def search_near(
    fixed: WarpedImage, moving: WarpedImage, region: Box, turns: Iterable[float] = NEAR_ROTATIONS_DEG
) -> list[Guess]:
    """Search all offsets at a few small rotations, which `turns` gives in degrees.

    Returns the best guess and then any rival peaks, or an empty list if no peak stands out.
    """
    footprint = moving.footprint() & region.grown(max(region.width, region.height) // 2)
    if not footprint.area:
        return []
    step = search_step(min(region, footprint, key=lambda box: box.area))
    pair = _FieldPair(fixed, SamplingGrid(region, step), moving, SamplingGrid(footprint, step))
    weight = pair.overlap_weight()
    is_allowed = None if moving.max_shift_px is None else pair.offsets_within(moving.max_shift_px + step)
    share, rivals = RIVAL_SHARE, RIVALS
    if pair.autocorrelation_peak() > REPEATING_AUTOCORRELATION:
        share, rivals = REPEATING_RIVAL_SHARE, REPEATING_RIVALS
    best: list[Guess] = []
    for degrees in turns:
        surface, to_rotated = pair.correlate(degrees, mirrored=False, whiten=True)
        surface *= weight
        surface /= surface[::3, ::3][weight[::3, ::3] > 0].std() + 1e-12
        if is_allowed is not None:
            surface *= is_allowed
        if surface.max() > (best[0].peak if best else LEAST_PEAK):
            best = [
                Guess(pair.correction(position, to_rotated), peak) for position, peak in _peaks(surface, share, rivals)
            ]
            if len(best) == 1 and best[0].peak > CERTAIN_PEAK:
                break
    return best


def search_wide(fixed: WarpedImage, moving: WarpedImage, region: Box, feedback: Feedback) -> list[Guess]:
    """Search as `search_near` does, but at any rotation, mirrored or not, and at half to twice the scale."""
    found: list[Guess] = []
    for scale in WIDE_SCALES:
        feedback.check()
        scaling = Projective.scaling(scale, region.centre * (1 - scale))
        scaled = replace(moving, fit=replace(UNMOVED, transform=scaling))
        found += [
            Guess(Projective(scaling.matrix @ g.correction.matrix), g.peak)
            for g in search_rotations(fixed, scaled, region, feedback)
        ]
        found = best_first(found)[:WIDE_FINALISTS]
        if found and found[0].peak > CERTAIN_PEAK:
            break
    return max((confirmed(fixed, moving, region, guess) for guess in found), key=_best_peak, default=[])


def search_rotations(fixed: WarpedImage, moving: WarpedImage, region: Box, feedback: Feedback) -> list[Guess]:
    """Search very coarsely at one scale, at every rotation, mirrored or not. Returns the guesses, the best first."""
    footprint = moving.footprint() & region.grown(max(region.width, region.height))
    if not footprint.area:
        return []
    step = search_step(min(region, footprint, key=lambda box: box.area), WIDE_SIDE_PX)
    pair = _FieldPair(fixed, SamplingGrid(region, step), moving, SamplingGrid(footprint, step), any_rotation=True)
    found = []
    for degrees in WIDE_ROTATIONS_DEG:
        feedback.check()
        found += pair.four_poses(degrees)
    return best_first(found)


def confirmed(fixed: WarpedImage, moving: WarpedImage, region: Box, guess: Guess) -> list[Guess]:
    """Search more finely around a coarse guess, which replaces the moving image's fit. Empty if it was wrong."""
    found = []
    for scale in CONFIRMING_SCALES:
        start = guess.correction.matrix @ Projective.scaling(scale, region.centre * (1 - scale)).matrix
        near = search_near(
            fixed, replace(moving, fit=replace(UNMOVED, transform=Projective(start))), region, CONFIRMING_ROTATIONS_DEG
        )
        found.append([Guess(Projective(start @ each.correction.matrix), each.peak) for each in near])
    return max(found, key=_best_peak)


def best_first(guesses: Iterable[Guess]) -> list[Guess]:
    return sorted(guesses, key=lambda guess: -guess.peak)


def _best_peak(guesses: list[Guess]) -> float:
    return guesses[0].peak if guesses else 0


class _FieldPair:
    """Two orientation fields, each centred on a canvas that has room for the offsets between them."""

    def __init__(
        self,
        fixed: WarpedImage,
        fixed_grid: SamplingGrid,
        moving: WarpedImage,
        moving_grid: SamplingGrid,
        *,
        any_rotation: bool = False,
    ) -> None:
        self.fixed, self.moving = (
            orientation_field(fixed.sample(fixed_grid)),
            orientation_field(moving.sample(moving_grid)),
        )
        self.fixed_grid, self.moving_grid = fixed_grid, moving_grid
        shapes = np.array([fixed_grid.shape, moving_grid.shape])
        sides = shapes.max(0) + PADDING * shapes.min(0)
        if any_rotation:
            sides = np.full(2, shapes.max() + PADDING * shapes.max(1).min() / 2)
        self.shape = tuple(cv2.getOptimalDFTSize(int(side) + 1) for side in sides)
        self.middle = np.array(self.shape[::-1]) // 2
        self.corner = self.middle - np.array(fixed_grid.shape[::-1]) // 2
        self.spectrum = np.conj(spectrum_of(self._on_canvas(self.fixed)))

    def _on_canvas(self, image: np.ndarray) -> np.ndarray:
        canvas = np.zeros(self.shape, image.dtype)
        (left, top), (height, width) = self.corner, image.shape
        canvas[top : top + height, left : left + width] = image
        return canvas

    def _canvas_to_moving(self, degrees: float, *, mirrored: bool) -> Projective:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        linear = np.array([[cos, -sin], [sin, cos]]) * [-1 if mirrored else 1, 1]
        return Projective.affine(linear, np.array(self.moving_grid.shape[::-1]) // 2 - linear @ self.middle)

    def _rotated(self, image: np.ndarray, to_moving: Projective) -> np.ndarray:
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, to_moving.matrix[:2], self.shape[::-1], flags=flags)

    def _rotated_spectrum(self, degrees: float, *, mirrored: bool) -> tuple[np.ndarray, Projective]:
        to_moving = self._canvas_to_moving(degrees, mirrored=mirrored)
        field = self._rotated(self.moving[..., None].view(np.float32), to_moving).view(np.complex64)[..., 0]
        # Rotating an image also rotates its gradients, and the field holds twice their angle.
        field *= np.complex64(np.exp(-2j * np.radians(degrees)))
        return spectrum_of(np.conj(field) if mirrored else field), to_moving

    def correlate(self, degrees: float, *, mirrored: bool, whiten: bool) -> tuple[np.ndarray, Projective]:
        """Return the correlation surface at one rotation, and the transform from the canvas to the moving field.

        Whitening weakens the few strong frequencies of a pattern that repeats.
        """
        cross, to_moving = self._rotated_spectrum(degrees, mirrored=mirrored)
        cross *= self.spectrum
        if whiten:
            magnitude = np.abs(cross)
            cross *= 1 / (magnitude + WHITENING_FLOOR * float(np.median(magnitude[::3, ::3])) + 1e-12)
        return surface_of(cross), to_moving

    def four_poses(self, degrees: float) -> list[Guess]:
        """Return the best offsets at a rotation and at its opposite, each mirrored and not.

        Flipping an image flips its spectrum, so all four poses come from one forward FFT.
        """
        spectrum, to_moving = self._rotated_spectrum(degrees, mirrored=False)
        flip_cols, flip_rows = (-np.arange(side) % side for side in self.shape[::-1])
        upside_down = spectrum[flip_rows]
        spectra = [spectrum, upside_down[:, flip_cols], np.conj(upside_down), np.conj(spectrum[:, flip_cols])]
        surfaces = [surface_of(each * self.spectrum) for each in spectra]
        guesses = []
        for surface, signs in zip(surfaces, np.array([(1, 1), (-1, -1), (-1, 1), (1, -1)])):
            _, peak, _, position = cv2.minMaxLoc(surface)
            peak /= float(surface[::2, ::2].std()) + 1e-12
            if peak > LEAST_PEAK:
                flip = Projective.affine(np.diag(signs), (signs < 0) * np.array(self.shape[::-1]))
                guesses.append(Guess(self.correction(position, Projective(to_moving.matrix @ flip.matrix)), peak))
        return guesses or [Guess(self.correction((0, 0), to_moving), 0.0)]

    def autocorrelation_peak(self) -> float:
        """Return the highest correlation of the fixed field with itself, apart from the peak at zero offset."""
        surface = surface_of(self.spectrum * np.conj(self.spectrum))
        (_, at_zero), (_, repeat) = _peaks(surface, 0, 1, least=-np.inf)
        return repeat / (at_zero + 1e-12)

    def overlap_weight(self) -> np.ndarray:
        """Return the weight for each offset that makes chance correlation equally large at all of them."""
        fixed_mask = self._on_canvas((self.fixed != 0).astype(np.float32))
        moving_mask = self._rotated((self.moving != 0).astype(np.float32), self._canvas_to_moving(0, mirrored=False))
        overlap = surface_of(spectrum_of(moving_mask) * np.conj(spectrum_of(fixed_mask)))
        return (overlap >= LEAST_OVERLAP * overlap.max()) / np.sqrt(np.maximum(overlap, 1))

    def offsets_within(self, reach_px: float) -> np.ndarray:
        """Mark the offsets that move the image by at most this many of the reference's pixels."""
        at_zero = self.correction((0, 0), self._canvas_to_moving(0, mirrored=False)).matrix[:2, 2]
        across, down = (
            ((np.arange(side) + middle) % side - middle) * self.fixed_grid.step + shift
            for side, middle, shift in zip(self.shape[::-1], self.middle, at_zero)
        )
        return np.asarray(np.hypot(across[None], down[:, None]) <= reach_px)

    def correction(self, position: tuple[int, int], canvas_to_moving: Projective) -> Projective:
        """Convert a peak's (column, row) on the surface to a transform in the reference's pixels."""
        offset = (np.array(position) + self.middle) % self.shape[::-1] - self.middle
        to_fixed = Projective.scaling(
            self.fixed_grid.step, (self.fixed_grid.cols[0], self.fixed_grid.rows[0])
        ).inverse()
        from_moving = Projective.scaling(self.moving_grid.step, (self.moving_grid.cols[0], self.moving_grid.rows[0]))
        shift = Projective.scaling(1, self.corner + offset)
        return Projective(from_moving.matrix @ canvas_to_moving.matrix @ shift.matrix @ to_fixed.matrix)


def _peaks(
    surface: np.ndarray, share: float, rivals: int, least: float = LEAST_PEAK
) -> list[tuple[tuple[int, int], float]]:
    """Return the position and height of the highest peak and of its rivals. This overwrites parts of `surface`."""
    peaks: list[tuple[tuple[int, int], float]] = []
    around = np.arange(-PEAK_RADIUS_PX, PEAK_RADIUS_PX + 1)
    while len(peaks) <= rivals:
        _, peak, _, (col, row) = cv2.minMaxLoc(surface)
        if peaks and peak < max(share * peaks[0][1], least):
            break
        peaks.append(((col, row), peak))
        surface[np.ix_((row + around) % surface.shape[0], (col + around) % surface.shape[1])] = 0
    return peaks
