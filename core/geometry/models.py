"""The geometric models, as subsets of the columns of one linear design.

Every model gives the displacement `target - xy` as a weighted sum of columns, so one
matrix of normal equations serves all the models and all the folds that compare them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .boxes import Box
from .transforms import LocalField, Polynomial, Projective, Transform, spline_weights

MODELS = ("shift", "similarity", "affine", "homography", "polynomial2", "polynomial3", "local")

POWERS = [(i - j, j) for i in range(4) for j in range(i + 1)]  # of u and v, by rising degree
TERMS = {"shift": 1, "affine": 3, "homography": 3, "polynomial2": 6, "polynomial3": 10, "local": 3}
CLOUD_PARALLAX = slice(2 * len(POWERS), 2 * len(POWERS) + 2)
PERSPECTIVE = slice(CLOUD_PARALLAX.stop, CLOUD_PARALLAX.stop + 2)
FIXED_COLUMNS = PERSPECTIVE.stop

WAVE_MARGIN = 1.3  # the waves span more than the frame, so that the field may slope at its edges
WAVE_FALLOFF = 4.0  # the field's power falls as this power of frequency: lens and relief errors are mostly broad
WAVE_CORNER = 3.0  # half-waves across the frame at which that fall begins


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with its stiffness: `mix` turns its parameters into factors of the design's `columns`."""

    model: str
    columns: np.ndarray
    mix: np.ndarray | None
    prior_precision: np.ndarray  # of each parameter; 0 leaves it free


class Design:
    """The columns for a region of the output grid, with about `waves` smooth waves for the local field."""

    def __init__(self, region: Box, waves: int, *, mirrored: bool) -> None:
        self.centre, self.unit = region.centre, max(region.width, region.height) / 2
        self.handedness = np.array([-1.0 if mirrored else 1.0, 1.0])
        size = np.array([region.width, region.height]) / (2 * self.unit)
        across, down = np.meshgrid(np.arange(waves + 1), np.arange(waves + 1))
        frequency = np.hypot(across / size[0], down / size[1]).ravel()
        kept = np.argsort(frequency, kind="stable")[1 : waves + 1]
        self._orders = across.ravel()[kept], down.ravel()[kept]
        power = (1 + (frequency[kept] / WAVE_CORNER) ** 2) ** (-WAVE_FALLOFF / 2)
        self._power = 4 * power / max(power.sum(), 1e-9)  # a product of two cosines has a mean square of 1/4
        self._spacing = 2 * self.unit / np.ceil(1.5 * frequency[kept].max(initial=2))
        counts = np.ceil(2 * self.unit * size / self._spacing).astype(int) + 3
        self._origin = self.centre - (counts - 1) / 2 * self._spacing
        self._cosines = [
            np.cos(np.pi * np.outer(0.5 + (np.arange(n) - (n - 1) / 2) / ((n - 3) * WAVE_MARGIN), orders))
            for n, orders in zip(counts, self._orders)
        ]
        self.width = FIXED_COLUMNS + 2 * len(kept)

    def rest(self, xy: np.ndarray) -> np.ndarray:
        """Where positions go when every factor is zero."""
        return self.centre + (xy - self.centre) * self.handedness

    def columns(self, xy: np.ndarray, target: np.ndarray, on_cloud: np.ndarray) -> np.ndarray:
        """Of shape (n, 2, width). The homography is made linear by multiplying out its denominator."""
        uv = (xy - self.centre) / self.unit
        design = np.zeros((len(xy), 2, self.width))
        powers = [np.vander(axis, 4, increasing=True) for axis in uv.T]
        scalars = np.column_stack([*(powers[0][:, i] * powers[1][:, j] for i, j in POWERS), on_cloud])
        design[:, 0, 0 : CLOUD_PARALLAX.stop : 2] = design[:, 1, 1 : CLOUD_PARALLAX.stop : 2] = scalars
        design[:, :, PERSPECTIVE] = -((target - self.centre) / self.unit)[:, :, None] * uv[:, None, :]
        if self.width > FIXED_COLUMNS:
            knots = (xy - self._origin) / self._spacing
            across, down = (spline_weights(k, len(cosines)) @ cosines for k, cosines in zip(knots.T, self._cosines))
            design[:, 0, FIXED_COLUMNS::2] = design[:, 1, FIXED_COLUMNS + 1 :: 2] = across * down
        return design

    def candidate(self, model: str, *, cloud_parallax: bool, amplitude_px: float = 1.0) -> Candidate:
        """`amplitude_px` is the expected size of the local field, which pulls it toward its homography."""
        columns = list(range(2 * TERMS.get(model, 3)))
        if model in ("homography", "local"):
            columns += range(PERSPECTIVE.start, PERSPECTIVE.stop)
        if cloud_parallax:
            columns += range(CLOUD_PARALLAX.start, CLOUD_PARALLAX.stop)
        precision = np.zeros(len(columns))
        mix = None
        if model == "local":
            columns += range(FIXED_COLUMNS, self.width)
            precision = np.concatenate([precision, np.repeat(1 / (self._power * amplitude_px**2), 2)])
        elif model == "similarity":
            free, hand = np.eye(len(columns)), self.handedness[0]
            mix = np.column_stack([*free[:2], hand * free[2] + free[5], hand * free[3] - free[4], *free[6:]])
            precision = precision[2:]
        return Candidate(model, np.array(columns), mix, precision)

    def transform(self, model: str, factors: np.ndarray) -> Transform:
        """The transform for a factor of each column."""
        terms = factors[: CLOUD_PARALLAX.start].reshape(-1, 2).copy()
        terms[1:3] += np.diag(self.handedness) * self.unit
        if model.startswith("polynomial"):
            order = int(model[-1])
            coefficients = np.zeros((order + 1, order + 1, 2))
            for (i, j), term in zip(POWERS[: TERMS[model]], terms):
                coefficients[j, i] = term
            coefficients[0, 0] += self.centre
            return Polynomial(self.centre, self.unit, coefficients)
        centred = np.vstack([terms[[1, 2, 0]].T, [*factors[PERSPECTIVE] / self.unit, 1]])
        to_unit = Projective.scaling(1 / self.unit, -self.centre / self.unit)
        matrix = Projective.scaling(1, self.centre).matrix @ centred @ to_unit.matrix
        base = Projective(matrix / matrix[2, 2])
        if model != "local":
            return base
        across, down = self._cosines
        knots = np.einsum("rw,cw,wk->rck", down, across, factors[FIXED_COLUMNS:].reshape(-1, 2))
        cols, rows = (start + self._spacing * np.arange(len(c)) for start, c in zip(self._origin, self._cosines))
        u, v = to_unit.at(cols[None], rows[:, None])
        denominator = centred[2, 0] * u + centred[2, 1] * v + 1
        return LocalField(base, self._origin, float(self._spacing), knots / denominator[..., None])
