"""Sub-pixel matching against a prediction of the band from the bands that are already placed.

In each small neighbourhood the band's fine detail is regressed on its peers' detail. The factors may
have any sign and change from place to place, so NIR is predicted well from the visible bands. Each
window then takes one Newton step toward the shift at which the prediction fits best.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ..geometry.matches import Matches
from ..geometry.robust_fitting import Fit
from .coarse_to_fine_correlation import displaced
from .image_pyramid import SampledImage
from .preprocessing import square
from .sampling_grid import SamplingGrid

RIDGE = 0.01  # of each peer's local energy, as peers are nearly collinear
MISFIT_WINDOW_PX = 9
MISFIT_FLOOR = 0.2  # of the median, so that no lucky pixel outweighs its window
CURVATURE_SIGMAS = 6.0  # unrelated detail rarely curves the misfit this much
COMPANY, LONE_SIGMAS = 3, 10.0  # but over open water it sometimes does, so a window far from others needs more
MAX_STEP_PX = 1.5
MERGES = 2  # windows that show too little alone are joined two by two, this many times
DERIVATIVE = np.array([1, -8, 0, 8, -1], np.float32) / 12
ONE = np.ones(1, np.float32)


@dataclass(frozen=True, eq=False)
class BandPassImage:
    """A band-passed sample and its slopes, zero where it is not valid."""

    image: np.ndarray
    across: np.ndarray
    down: np.ndarray
    valid: np.ndarray

    @classmethod
    def of(cls, sample: SampledImage, blur_px: float) -> BandPassImage:
        valid = cv2.erode(sample.valid, square(5), borderValue=0)
        smooth = (
            cv2.GaussianBlur(sample.image, (2 * int(3 * blur_px + 0.5) + 1,) * 2, blur_px) if blur_px else sample.image
        )
        image = smooth - cv2.GaussianBlur(smooth, (5, 5), max(blur_px, 0.8))
        across, down = cv2.sepFilter2D(image, -1, DERIVATIVE, ONE), cv2.sepFilter2D(image, -1, ONE, DERIVATIVE)
        weight = valid.astype(np.float32)
        for part in (image, across, down):
            part *= weight
        return cls(image, across, down, valid)


class LocalRegression:
    """The local regressions on some peers. Their normal equations are factored once, at half the resolution."""

    def __init__(self, peers: Sequence[BandPassImage]) -> None:
        self.valid = np.bitwise_or.reduce([peer.valid for peer in peers])
        self._images = np.array([peer.image for peer in peers])
        self._across = np.array([peer.across for peer in peers])
        self._down = np.array([peer.down for peer in peers])
        self._lower: dict[tuple[int, int], np.ndarray] = {}
        self._pivots: list[np.ndarray] = []
        for i, image in enumerate(self._images):
            energy = cv2.pyrDown(image * image)
            pivot = energy * (1 + RIDGE) + (1e-3 * float(np.median(energy[::5, ::5])) + 1e-12)
            for j in range(i):
                shared = cv2.pyrDown(image * self._images[j])
                for k in range(j):
                    shared -= self._lower[i, k] * self._lower[j, k] * self._pivots[k]
                self._lower[i, j] = shared / self._pivots[j]
                pivot -= self._lower[i, j] * shared
            self._pivots.append(pivot)

    def predict(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the peers leave unexplained in an image, and the two slopes of what they do explain."""
        count = len(self._images)
        small = [cv2.pyrDown(peer * image) for peer in self._images]
        for i in range(count):
            for k in range(i):
                small[i] -= self._lower[i, k] * small[k]
        factors = np.empty_like(self._images)
        for i in reversed(range(count)):
            small[i] /= self._pivots[i]
            for k in range(i + 1, count):
                small[i] -= self._lower[k, i] * small[k]
            cv2.pyrUp(small[i], factors[i], image.shape[::-1])
        fitted, across, down = (np.einsum("kij,kij->ij", factors, x) for x in (self._images, self._across, self._down))
        return image - fitted, across, down


def match_windows(
    moving: BandPassImage,
    predictor: LocalRegression,
    view: SamplingGrid,
    current: Fit,
    window_px: int,
    cloud: np.ndarray | None,
) -> Matches:
    """`cloud` is 1 where the band was sampled with the cloud's drift and 0 on the ground. Between, it is not used."""
    misfit, gx, gy = predictor.predict(moving.image)
    misfit_x, gx_x, gy_x = predictor.predict(moving.across)
    misfit_y, gx_y, gy_y = predictor.predict(moving.down)
    valid = moving.valid & predictor.valid
    variance = cv2.blur(misfit * misfit, (MISFIT_WINDOW_PX, MISFIT_WINDOW_PX))
    some = variance[::5, ::5][valid[::5, ::5] > 0]
    floor = MISFIT_FLOOR * float(np.median(some)) + 1e-3 * float(some.mean()) if some.size else 0.0
    weight = valid / (variance + (floor + 1e-14))

    def layer(weight: np.ndarray) -> Matches:
        def sums(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return _window_sums(one, other, window_px)

        wx, wy, wm = weight * gx, weight * gy, weight * misfit
        # The curvature includes how the regression itself follows a shift. Without that, noise would seem to match.
        terms = [
            sums(wx, misfit),
            sums(wy, misfit),
            sums(wx, misfit_x) + sums(wm, gx_x),
            (sums(wx, misfit_y) + sums(wm, gx_y) + sums(wy, misfit_x) + sums(wm, gy_x)) / 2,
            sums(wy, misfit_y) + sums(wm, gy_y),
            sums(wx, gx),
            sums(wx, gy),
            sums(wy, gy),
            sums(wm, misfit),
            sums(weight * moving.image, moving.image),
        ]
        return _newton_steps(np.stack(terms, -1).astype(float), window_px, view, current)

    if cloud is None:
        return layer(weight)
    ground, aloft = layer(weight * (cloud <= 0)), layer(weight * (cloud >= 1))
    return Matches.joined(
        [ground, replace(aloft, target=aloft.target + current.cloud_parallax, on_cloud=~aloft.on_cloud)]
    )


def _window_sums(one: np.ndarray, other: np.ndarray, side: int) -> np.ndarray:
    rows, cols = one.shape[0] // side, one.shape[1] // side
    a, b = (image[: rows * side, : cols * side].reshape(rows, side, cols * side) for image in (one, other))
    return np.einsum("rik,rik->rk", a, b).reshape(rows, cols, side).sum(-1)


def _newton_steps(sums: np.ndarray, side: int, view: SamplingGrid, current: Fit) -> Matches:
    rows, cols = sums.shape[:2]
    centres = (np.stack(np.meshgrid(np.arange(cols), np.arange(rows)), -1) + 0.5) * side - 0.5
    information = sums[..., 5:6] + sums[..., 7:8] + 1e-9
    sums = np.concatenate([sums, centres * information, information], -1)
    found = []
    for merge in range(MERGES + 1):
        if merge:
            sums = np.pad(sums, ((0, len(sums) % 2), (0, sums.shape[1] % 2), (0, 0)))
            sums = sums.reshape(len(sums) // 2, 2, -1, 2, sums.shape[2]).sum((1, 3))
        clear = _principal(sums)[2][..., 1] > CURVATURE_SIGMAS
        found.append(sums[clear])
        sums = sums * ~clear[..., None]
    sums = np.concatenate(found)
    sums = sums[_has_company(sums[:, 10:12] / sums[:, 12:]) | (_principal(sums)[2][:, 1] > LONE_SIGMAS)]
    axes, noise, sigmas = _principal(sums)
    pull = np.einsum("nik,ni->nk", axes, sums[:, :2])
    along = np.clip(-pull / (noise * np.maximum(sigmas, CURVATURE_SIGMAS)), -MAX_STEP_PX, MAX_STEP_PX)
    covariance = np.einsum("nik,nk,njk->nij", axes, np.maximum(sigmas, 1) ** -2.0, axes)
    score = np.sqrt(np.clip(1 - sums[:, 8] / (sums[:, 9] + 1e-9), 0, 1))
    index = sums[:, 10:12] / sums[:, 12:]
    return displaced(view, current, index, np.einsum("nik,nk->ni", axes, along), covariance, score)


def _has_company(xy: np.ndarray) -> np.ndarray:
    if len(xy) <= COMPANY:
        return np.zeros(len(xy), bool)
    reach = cKDTree(xy).query(xy, [COMPANY + 1])[0][:, 0]
    return np.asarray(reach < 2.5 * np.median(reach))


def _principal(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The curvature's axes as columns, weakest first; the noise of the pull along each; and curvature over noise."""
    curvature, information = (sums[..., [i, i + 1, i + 1, i + 2]].reshape(*sums.shape[:-1], 2, 2) for i in (2, 5))
    values, axes = np.linalg.eigh(curvature)
    noise = np.sqrt(np.maximum((axes * (information @ axes)).sum(-2), 0) + 1)
    return axes, noise, values / noise
