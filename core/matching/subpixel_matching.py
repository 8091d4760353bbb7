"""Sub-pixel matching by local regression on the bands that are already placed, which are called the peers.

In each small neighbourhood, the band-pass image m of the moving band is regressed on those of its peers, p_k. The
factors a_k may have any sign and change from place to place, so the visible bands predict even NIR well:

    r = m - sum(a_k p_k)          the misfit
    g = sum(a_k grad p_k)         the gradient of the prediction
    w = 1 / local variance of r

Each window then takes one Newton step d towards the shift at which the prediction fits best:

    b = sum(w g r)        H = the derivative of b by the shift        d = -H^-1 b

J = sum(w g g') is the covariance of b, so a window is kept only where H is large against sqrt(J). This is least-squares
matching (Lucas and Kanade 1981; Gruen 1985), with the local linear model of the guided filter (He et al. 2013) in place
of one gain and offset.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.matches import Matches
from ..geometry.neighbours import nearest_neighbours
from ..geometry.robust_fitting import Fit
from .coarse_to_fine_correlation import matches_from_shifts
from .image_pyramid import SampledImage
from .preprocessing import square
from .sampling_grid import SamplingGrid

RIDGE = 0.01  # as a share of each peer's local energy; needed because the peers are nearly collinear
MISFIT_WINDOW_PX = 9  # the residual's variance is averaged over this side, about that of a local regression
MISFIT_FLOOR = 0.2  # as a share of the median variance; keeps a pixel that fits by luck from outweighing its window
CURVATURE_SIGMAS = 6.0  # unrelated detail rarely curves the misfit this much
ISOLATED_SIGMAS = 10.0  # over open water it sometimes does, so an isolated window needs more
NEIGHBOURS = 3  # isolation is judged by the distance to this many matched windows, so that a chance pair counts too
ISOLATED_MEDIANS = 2.5  # a window is isolated if that distance is this many times the usual one
MAX_STEP_PX = 1.5  # band-passed detail is not linear in the shift beyond about this distance
MERGES = 2  # windows that show too little alone are joined two by two, this many times
DERIVATIVE = np.array([1, -8, 0, 8, -1], np.float32) / 12  # the five-point central difference
ONE = np.ones(1, np.float32)  # the filter that leaves the other axis alone


@dataclass(frozen=True, eq=False)
class BandPassImage:
    """A sampled image's fine detail, as a difference of Gaussians, and its derivatives. All are 0 where not valid."""

    image: np.ndarray
    across: np.ndarray  # the derivative by the column
    down: np.ndarray  # the derivative by the row
    valid: np.ndarray

    @classmethod
    def of(cls, sample: SampledImage, blur_px: float) -> BandPassImage:
        """Filter a sample. `blur_px` is the standard deviation of the narrower Gaussian, and may be 0."""
        valid = cv2.erode(sample.valid, square(5), borderValue=0)
        smooth = sample.image
        if blur_px:
            side = 2 * int(3 * blur_px + 0.5) + 1
            smooth = cv2.GaussianBlur(smooth, (side, side), blur_px)
        image = smooth - cv2.GaussianBlur(smooth, (5, 5), max(blur_px, 0.8))
        across, down = cv2.sepFilter2D(image, -1, DERIVATIVE, ONE), cv2.sepFilter2D(image, -1, ONE, DERIVATIVE)
        weight = valid.astype(np.float32)
        for part in (image, across, down):
            part *= weight
        return cls(image, across, down, valid)


class LocalRegression:
    """A ridge regression on the peers around every pixel.

    The normal matrices are formed at half the resolution, and factored once as L D L'. `_lower` holds L and `_pivots`
    holds D, with an image for each element.
    """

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
        """Regress an image on the peers. Return the misfit, and the prediction's derivatives across and down."""
        count = len(self._images)
        solution = [cv2.pyrDown(peer * image) for peer in self._images]
        for i in range(count):  # forward substitution
            for k in range(i):
                solution[i] -= self._lower[i, k] * solution[k]
        factors = np.empty_like(self._images)
        for i in reversed(range(count)):  # back substitution
            solution[i] /= self._pivots[i]
            for k in range(i + 1, count):
                solution[i] -= self._lower[k, i] * solution[k]
            cv2.pyrUp(solution[i], factors[i], image.shape[::-1])
        fitted, across, down = (np.einsum("kij,kij->ij", factors, x) for x in (self._images, self._across, self._down))
        return image - fitted, across, down


@dataclass(frozen=True, eq=False)
class _WindowSums:
    """Weighted sums over each window. The first axes count the windows, and sums of adjacent windows can be added."""

    gradient: np.ndarray  # b, of shape (..., 2)
    curvature: np.ndarray  # H, of shape (..., 2, 2)
    information: np.ndarray  # J, of shape (..., 2, 2)
    misfit_energy: np.ndarray  # the sum of w r^2
    image_energy: np.ndarray  # the sum of w m^2
    centre_moment: np.ndarray  # the window's (column, row), times `centre_weight`
    centre_weight: np.ndarray  # the trace of J, so that a merged window is centred where its detail is

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> _WindowSums:
        return _WindowSums(*(change(values) for values in vars(self).values()))

    def __getitem__(self, chosen: np.ndarray) -> _WindowSums:
        return self.map(lambda values: values[chosen])

    @classmethod
    def joined(cls, parts: Sequence[_WindowSums]) -> _WindowSums:
        return cls(*(np.concatenate(values) for values in zip(*(vars(part).values() for part in parts))))

    def merged(self, left_out: np.ndarray) -> _WindowSums:
        """Add up a lattice of windows two by two, without those that are marked `left_out`."""
        rows, cols = left_out.shape

        def add_up(values: np.ndarray) -> np.ndarray:
            even = np.zeros((rows + rows % 2, cols + cols % 2, *values.shape[2:]))
            even[:rows, :cols][~left_out] = values[~left_out]
            return even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]

        return self.map(add_up)

    @property
    def centres(self) -> np.ndarray:
        return self.centre_moment / self.centre_weight[..., None]

    def principal_axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the axes of H as columns, the weaker first; the noise of b along each; and H over that noise."""
        values, axes = np.linalg.eigh(self.curvature)
        noise = np.sqrt(np.maximum((axes * (self.information @ axes)).sum(-2), 0) + 1)
        return axes, noise, values / noise

    def significance(self) -> np.ndarray:
        """Return the curvature along each window's stronger axis, in standard deviations of the noise."""
        return self.principal_axes()[2][..., 1]


def match_windows(
    moving: BandPassImage,
    predictor: LocalRegression,
    grid: SamplingGrid,
    current: Fit,
    window_px: int | tuple[int, int],
    cloud: np.ndarray | None,
) -> Matches:
    """Return a match for each window that shows enough detail. `moving` was sampled on `grid` through `current`.

    `cloud` is 1 where the band was sampled with the cloud's parallax, and 0 on the ground. The two layers are matched
    separately, and pixels with values in between are not used. `window_px` is a side, or a width and a height.
    """
    size = (window_px, window_px) if isinstance(window_px, int) else window_px
    misfit, gx, gy = predictor.predict(moving.image)
    misfit_x, gx_x, gy_x = predictor.predict(moving.across)
    misfit_y, gx_y, gy_y = predictor.predict(moving.down)
    valid = moving.valid & predictor.valid
    variance = cv2.blur(misfit * misfit, (MISFIT_WINDOW_PX, MISFIT_WINDOW_PX))
    sampled_variance = variance[::5, ::5][valid[::5, ::5] > 0]
    floor = (
        MISFIT_FLOOR * float(np.median(sampled_variance)) + 1e-3 * float(sampled_variance.mean())
        if sampled_variance.size
        else 0.0
    )
    weight = valid / (variance + (floor + 1e-14))

    def match_layer(weight: np.ndarray) -> Matches:
        def sums(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return _sum_products(one, other, *size)

        wx, wy, wm = weight * gx, weight * gy, weight * misfit
        # The curvature includes how the regression itself follows a shift. Without that, noise would seem to match.
        gradient = np.stack([sums(wx, misfit), sums(wy, misfit)], -1)
        curvature = _symmetric(
            sums(wx, misfit_x) + sums(wm, gx_x),
            (sums(wx, misfit_y) + sums(wm, gx_y) + sums(wy, misfit_x) + sums(wm, gy_x)) / 2,
            sums(wy, misfit_y) + sums(wm, gy_y),
        )
        information = _symmetric(sums(wx, gx), sums(wx, gy), sums(wy, gy))
        rows, cols = gradient.shape[:2]
        centres = (np.stack(np.meshgrid(np.arange(cols), np.arange(rows)), -1) + 0.5) * size - 0.5
        centre_weight = information[..., 0, 0] + information[..., 1, 1] + 1e-9
        windows = _WindowSums(
            gradient=gradient.astype(float),
            curvature=curvature,
            information=information,
            misfit_energy=sums(wm, misfit).astype(float),
            image_energy=sums(weight * moving.image, moving.image).astype(float),
            centre_moment=centres * centre_weight[..., None],
            centre_weight=centre_weight,
        )
        return _newton_steps(_significant_windows(windows), grid, current)

    if cloud is None:
        return match_layer(weight)
    ground, on_cloud = match_layer(weight * (cloud <= 0)), match_layer(weight * (cloud >= 1))
    return Matches.joined(
        [ground, replace(on_cloud, target=on_cloud.target + current.cloud_parallax, on_cloud=~on_cloud.on_cloud)]
    )


def _sum_products(one: np.ndarray, other: np.ndarray, width: int, height: int) -> np.ndarray:
    """Sum the product of two images over each window of a lattice."""
    rows, cols = one.shape[0] // height, one.shape[1] // width
    a, b = (image[: rows * height, : cols * width].reshape(rows, height, cols * width) for image in (one, other))
    return np.einsum("rik,rik->rk", a, b).reshape(rows, cols, width).sum(-1)


def _symmetric(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> np.ndarray:
    """Return symmetric 2 x 2 matrices in double precision, of shape (..., 2, 2)."""
    return np.stack([xx, xy, xy, yy], -1).reshape(*xx.shape, 2, 2).astype(float)


def _significant_windows(lattice: _WindowSums) -> _WindowSums:
    """Return a list of the windows whose curvature is beyond chance. The others are merged and tested again."""
    is_clear = lattice.significance() > CURVATURE_SIGMAS
    found = [lattice[is_clear]]
    for _ in range(MERGES):
        lattice = lattice.merged(left_out=is_clear)
        is_clear = lattice.significance() > CURVATURE_SIGMAS
        found.append(lattice[is_clear])
    windows = _WindowSums.joined(found)
    return windows[_has_neighbours(windows.centres) | (windows.significance() > ISOLATED_SIGMAS)]


def _newton_steps(windows: _WindowSums, grid: SamplingGrid, current: Fit) -> Matches:
    """Step along each principal axis. Along a weak axis, such as the length of an edge, the step is damped."""
    axes, noise, sigmas = windows.principal_axes()
    gradient = np.einsum("nik,ni->nk", axes, windows.gradient)
    steps = np.clip(-gradient / (noise * np.maximum(sigmas, CURVATURE_SIGMAS)), -MAX_STEP_PX, MAX_STEP_PX)
    covariance = np.einsum("nik,nk,njk->nij", axes, np.maximum(sigmas, 1) ** -2.0, axes)
    score = np.sqrt(np.clip(1 - windows.misfit_energy / (windows.image_energy + 1e-9), 0, 1))
    return matches_from_shifts(grid, current, windows.centres, np.einsum("nik,nk->ni", axes, steps), covariance, score)


def _has_neighbours(xy: np.ndarray) -> np.ndarray:
    if len(xy) <= NEIGHBOURS:
        return np.zeros(len(xy), bool)
    distance = nearest_neighbours(xy, NEIGHBOURS + 1)[0][:, -1]
    return np.asarray(distance < ISOLATED_MEDIANS * np.median(distance))
