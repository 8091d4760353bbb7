"""The tone of a flight's frames as a physical model, which is fitted to their overlaps.

For light, in the frame i, at the place (u, v) in it, and in the direction d:

    log(value - black level) = log ground + c log e_i + g_i + t_i . (u, v) + vignetting + V(d)

e is the exposure and the light, as far as the tags state them and calibration has left them in. g is the change of the
light that they do not explain, and t its slope across the frame, as at the edge of a cloud's shadow. V is the effect of
the view angle (`view_angle.py`). Calibrated values come out as they are seen straight down.

An even slope of V gives the same overlaps as a trend of g across the map. The prior settles it: most frames had the
same light, and those that did not, as under a cloud, count little. Each band is fitted alone first. It is then fitted
again with g and t held near the mean of all bands, as near as the data allow. So no ramp can build up between bands.

A thermal camera adds instead, with a pattern P of its own:

    value = ground + g_i + t_i . (u, v) + P(u, v) + V(d)

Its g drifts by several kelvin as it warms or cools, so there a trend is expected, and only g's steps are held small.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .overlap_samples import OverlapSamples
from .radiometric_balancing import AGREEING, Balances, Quantity, anchored
from .smooth_lattice import lattice_prior, lattice_weights
from .tone_correction import SHADING_NODES, RadiometricBalance
from .tone_fit import ToneFit, ToneModel, fit_differences, fit_ratios, robust_precisions

VIEW_NODES, PATTERN_NODES = 17, 13  # each way
IN_FRAME = np.stack(np.meshgrid(*[np.linspace(-1, 1, SHADING_NODES)] * 2), -1).reshape(-1, 2)  # u and v on the lattice


@dataclass(frozen=True)
class Sigmas:
    """Prior standard deviations: of logarithms for light, and in kelvin for heat."""

    first_level: float  # of g, until the data have shown its scatter
    least_level: float  # of that scatter, or of that of g's steps
    tilt: float  # from a frame's centre to its edge
    slope: float  # of V, across one frame
    bending: float  # of a second difference of V or P
    node: float  # of one of their nodes, which fixes their level, and the directions that no frame looks in


LIGHT = Sigmas(first_level=0.3, least_level=0.01, tilt=0.02, slope=1.0, bending=0.015, node=1.0)
AMONG_BANDS = replace(LIGHT, least_level=0.005, tilt=0.005)
HEAT = Sigmas(first_level=1.0, least_level=0.05, tilt=0.2, slope=0.1, bending=0.1, node=1.0)


@dataclass(frozen=True, eq=False)
class _Term:
    """A part of the model that varies within a frame: its value is `basis` of a pair of numbers, times its unknowns."""

    lattices: np.ndarray  # that pair, on each frame's lattice of shading
    nodes: int = 0  # each way, if it is a smooth function of the pair. Otherwise it is linear in the pair
    is_of_each_frame: bool = False

    def basis(self, pairs: np.ndarray, frames: np.ndarray) -> sparse.csr_matrix:
        if self.nodes:
            return lattice_weights(pairs, self.nodes)
        columns = 2 * frames[:, None] * self.is_of_each_frame + [0, 1]
        shape = len(pairs), 2 * len(self.lattices) if self.is_of_each_frame else 2
        return sparse.csr_matrix((pairs.ravel(), columns.ravel(), 2 * np.arange(len(pairs) + 1)), shape)

    def design(self, samples: OverlapSamples) -> sparse.csr_matrix:
        own, earlier = map(self.basis, samples.from_lattices(self.lattices), samples.frame)
        return own - earlier

    def on_frames(self, unknowns: np.ndarray) -> np.ndarray:
        frames = np.repeat(np.arange(len(self.lattices)), SHADING_NODES**2)
        values = self.basis(self.lattices.reshape(-1, 2), frames) @ unknowns
        return np.asarray(values.reshape(-1, SHADING_NODES, SHADING_NODES), np.float32)


class _Shading:
    """The terms that vary within a frame. Their unknowns are t, an even slope, V's nodes, and any of P's."""

    def __init__(self, samples: OverlapSamples, directions: np.ndarray, sigmas: Sigmas, *, has_pattern: bool) -> None:
        places, in_frame = samples.footprints.places, np.broadcast_to(IN_FRAME, directions.shape)
        # The even slope is an unknown of its own. It takes any trend out of g, even where relief keeps V from doing so.
        self._terms = [
            _Term(in_frame, is_of_each_frame=True),
            _Term(places - places.mean(1, keepdims=True)),
            _Term(directions, VIEW_NODES),
            *[_Term(in_frame, PATTERN_NODES)] * has_pattern,
        ]
        self.designs = [term.design(samples) for term in self._terms]
        linear = np.r_[np.full(2 * len(places), sigmas.tilt), sigmas.slope, sigmas.slope] ** -2.0
        smooth = [lattice_prior(term.nodes, sigmas.bending, sigmas.node) for term in self._terms if term.nodes]
        self.prior = sparse.block_diag([sparse.diags(linear), *smooth])

    def on_frames(self, unknowns: np.ndarray) -> np.ndarray:
        return np.asarray(sum(term.on_frames(own) for term, own in zip(self._terms, self._split(unknowns))))

    def straight_down(self, unknowns: np.ndarray) -> float:
        return float(self._split(unknowns)[2][VIEW_NODES**2 // 2])

    def _split(self, unknowns: np.ndarray) -> list[np.ndarray]:
        return np.split(unknowns, np.cumsum([design.shape[1] for design in self.designs])[:-1])


def shared_light(fits: Sequence[ToneFit], count: int) -> np.ndarray:
    """Return the mean of g and t over some bands that have the same `count` shots."""
    return np.asarray(np.mean([fit.unknowns[: 3 * count] for fit in fits], 0))


def balance_light(
    samples: OverlapSamples,
    directions: np.ndarray,
    quantity: Quantity,
    earlier: tuple[ToneFit, np.ndarray] | None = None,
) -> tuple[Balances, ToneFit]:
    """Fit one band alone, or else again from its `earlier` fit, and near the `shared_light` that comes with that."""
    count, by_frame, sigmas = len(samples.frames), samples.by_frame(), AMONG_BANDS if earlier else LIGHT
    shading = _Shading(samples, directions, sigmas, has_pattern=False)
    logs, (power, power_sigma) = quantity.log_exposures(count), quantity.power
    of_camera = np.column_stack([by_frame @ logs, samples.by_vignetting()])
    design = sparse.hstack([by_frame, *shading.designs, of_camera]).tocsr()  # g, the shading, c, v2 and v4
    others = [shading.prior, sparse.diags(np.r_[power_sigma, quantity.vignetting_sigmas] ** -2.0)]
    expected = np.r_[np.zeros(design.shape[1] - 3), power, 0, 0]
    if earlier:
        expected[: 3 * count] = earlier[1]

    def prior(unknowns: np.ndarray | None) -> sparse.spmatrix:
        weights = np.full(count, sigmas.first_level**-2.0)
        if unknowns is not None:
            weights = robust_precisions((unknowns - expected)[:count], sigmas.least_level)
        return sparse.block_diag([sparse.diags(weights), *others])

    fit = fit_ratios(samples, ToneModel(design, expected, prior), quantity.zero, earlier[0] if earlier else None)
    own, of_shading, (power,), vignetting = np.split(fit.unknowns, [count, -3, -2])
    shadings, is_calibrated = shading.on_frames(of_shading), quantity.zero is not None
    level = shading.straight_down(of_shading) if is_calibrated else shadings.mean()
    # The bands keep their ratios only if they all take their level from the same frames.
    gains = np.exp(own + power * logs - (np.median if is_calibrated else np.mean)(expected[:count] if earlier else own))
    shared = quantity.shared(fit.black, vignetting)
    return [replace(shared, gain=g, shading=np.exp(level - each)) for g, each in zip(gains.tolist(), shadings)], fit


def balance_heat(samples: OverlapSamples, directions: np.ndarray, kelvin: float) -> Balances:
    """Fit a thermal band, of whose stored values `kelvin` make one kelvin. Its frames must be in the order of time."""
    count, shading = len(samples.frames), _Shading(samples, directions, HEAT, has_pattern=True)
    design = sparse.hstack([samples.by_frame(), *shading.designs]).tocsr()
    steps = sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count)).tocsr()
    loose = sparse.identity(count) / (100 * HEAT.first_level) ** 2  # this only fixes the level

    def prior(unknowns: np.ndarray | None) -> sparse.spmatrix:
        weights = np.full(count - 1, HEAT.first_level**-2.0)
        if unknowns is not None:
            weights = robust_precisions(steps @ unknowns[:count], HEAT.least_level)
        return sparse.block_diag([steps.T @ sparse.diags(weights) @ steps + loose, shading.prior])

    unknowns = kelvin * fit_differences(samples, ToneModel(design, np.zeros(design.shape[1]), prior), kelvin).unknowns
    tilts, offsets = shading.on_frames(unknowns[count:]), anchored(unknowns[:count], AGREEING, by_median=False)
    return [RadiometricBalance(offset=each, tilt=tilt) for each, tilt in zip(offsets.tolist(), tilts - tilts.mean())]
