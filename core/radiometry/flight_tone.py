"""The tone of a flight's frames as a physical model, which is fitted to their overlaps.

For light, in the frame i, and in the direction d:

    log(value - black level) = log ground + c log e_i + g_i + vignetting + V(d)

e is the exposure and the light, as far as the tags state them and calibration has left them in. g is the change of the
light that they do not explain, and V the effect of the view angle (`view_angle.py`). Calibrated values come out as they
are seen straight down.

An even slope of V gives the same overlaps as a trend of g across the map. The prior settles it: most frames had the
same light, and those that did not, as under a cloud, count little. Each band is fitted alone first. It is then fitted
again with g held near the mean of all bands, as near as the data allow. So no ramp can build up between bands.

A thermal camera adds instead, with a pattern P of its own over the frame's columns u and rows v:

    value = ground + g_i + P(u, v) + V(d)

Its g drifts by several kelvin as it warms or cools, so a trend is expected there: see `thermal_drift.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .overlap_samples import OverlapSamples
from .radiometric_balancing import Balances, Quantity
from .smooth_lattice import IN_FRAME, lattice_prior, lattice_weights
from .thermal_drift import ground_slope
from .tone_correction import SHADING_NODES, RadiometricBalance
from .tone_fit import ToneFit, ToneModel, fit_differences, fit_ratios, robust_precisions

LEAST_SPREAD_K = 0.5  # even a uniform field may have a trend of this size
VIEW_NODES, PATTERN_NODES = 17, 13  # each way


# Prior standard deviations, of logarithms for light and in kelvin for heat.
FIRST_GAIN_SIGMA = 0.3  # of g, until the data have shown its scatter
LEAST_GAIN_SIGMA, LEAST_AMONG_BANDS = 0.01, 0.005  # of that scatter, and of that about the mean of all bands
OFFSET_SIGMA_K = 5.0
BENDING_SIGMA, BENDING_SIGMA_K = 0.015, 0.1  # of a second difference of V or P
# Of the even slope, over a frame's width. Were it looser, a strip's few differences in light could be put down to a
# steep slope across the track, which the small sideways shifts of its frames cannot refute.
SLOPE_SIGMA, SLOPE_SIGMA_K = 0.1, 1.0
NODE_SIGMA = 1.0  # this only fixes what no overlap shows


class _Shading:
    """What varies within a frame. The unknowns are an even slope on the ground, and the nodes of smooth functions.

    Each function comes as its pair of arguments on each frame's lattice, and its number of nodes each way. The slope
    takes any trend out of g, even where relief keeps V from doing so.
    """

    def __init__(
        self, samples: OverlapSamples, functions: Sequence[tuple[np.ndarray, int]], bending: float, slope: float
    ) -> None:
        places = samples.footprints.places
        self._within, self._functions = places - places.mean(1, keepdims=True), functions
        designs = [np.subtract(*samples.from_lattices(self._within))]
        for lattices, nodes in functions:
            own, earlier = (lattice_weights(pairs, nodes) for pairs in samples.from_lattices(lattices))
            designs.append(own - earlier)
        self.design = sparse.hstack(designs)
        smooth = [lattice_prior(nodes, bending, NODE_SIGMA) for _, nodes in functions]
        self.prior = sparse.block_diag([sparse.identity(2) / slope**2, *smooth])

    def on_frames(self, unknowns: np.ndarray) -> np.ndarray:
        slope, *others = np.split(unknowns, np.cumsum([2, *(nodes**2 for _, nodes in self._functions)])[:-1])
        values = (self._within @ slope).ravel()
        for (lattices, nodes), own in zip(self._functions, others):
            values += lattice_weights(lattices.reshape(-1, 2), nodes) @ own
        return np.asarray(values.reshape(-1, SHADING_NODES, SHADING_NODES), np.float32)


def shared_light(fits: Sequence[ToneFit], count: int) -> np.ndarray:
    """Return the mean of g over some bands that have the same `count` shots."""
    return np.asarray(np.mean([fit.unknowns[:count] for fit in fits], 0))


def balance_light(
    samples: OverlapSamples,
    directions: np.ndarray,
    quantity: Quantity,
    earlier: tuple[ToneFit, np.ndarray] | None = None,
) -> tuple[Balances, ToneFit]:
    """Fit one band alone, or else again from its `earlier` fit, and near the `shared_light` that comes with that."""
    count, by_frame = len(samples.frames), samples.by_frame()
    shading = _Shading(samples, [(directions, VIEW_NODES)], BENDING_SIGMA, SLOPE_SIGMA)
    logs, (power, power_sigma) = quantity.log_exposures(count), quantity.power
    of_camera = np.column_stack([by_frame @ logs, samples.by_vignetting()])
    design = sparse.hstack([by_frame, shading.design, of_camera]).tocsr()  # g, the shading, c, v2 and v4
    others = [shading.prior, sparse.diags(np.r_[power_sigma, quantity.vignetting_sigmas] ** -2.0)]
    expected = np.r_[np.zeros(design.shape[1] - 3), power, 0, 0]
    if earlier:
        expected[:count] = earlier[1]

    def prior(unknowns: np.ndarray | None) -> sparse.spmatrix:
        weights = np.full(count, FIRST_GAIN_SIGMA**-2.0)
        if unknowns is not None:
            weights = robust_precisions(
                (unknowns - expected)[:count], LEAST_AMONG_BANDS if earlier else LEAST_GAIN_SIGMA
            )
        return sparse.block_diag([sparse.diags(weights), *others])

    fit = fit_ratios(samples, ToneModel(design, expected, prior), quantity.zero, earlier[0] if earlier else None)
    own, of_shading, (power,), vignetting = np.split(fit.unknowns, [count, -3, -2])
    shadings, is_calibrated = shading.on_frames(of_shading), quantity.zero is not None
    level = float(of_shading[2 + VIEW_NODES**2 // 2] if is_calibrated else shadings.mean())  # V's middle node
    # The bands keep their ratios only if they all take their level from the same frames.
    gains = np.exp(own + power * logs - (np.median if is_calibrated else np.mean)(expected[:count] if earlier else own))
    shared = quantity.shared(fit.black, vignetting)
    return [replace(shared, gain=g, shading=np.exp(level - each)) for g, each in zip(gains.tolist(), shadings)], fit


def balance_heat(samples: OverlapSamples, directions: np.ndarray, kelvin: float) -> Balances:
    """Fit a thermal band, of whose stored values `kelvin` make one kelvin. Its frames must be in the order of time."""
    count, in_frame = len(samples.frames), np.broadcast_to(IN_FRAME, directions.shape)
    shading = _Shading(samples, [(directions, VIEW_NODES), (in_frame, PATTERN_NODES)], BENDING_SIGMA_K, SLOPE_SIGMA_K)
    design = sparse.hstack([samples.by_frame(), shading.design]).tocsr()
    prior = sparse.block_diag([sparse.identity(count) / OFFSET_SIGMA_K**2, shading.prior])
    unknowns = fit_differences(samples, ToneModel(design, np.zeros(design.shape[1]), lambda _: prior), kelvin).unknowns
    offsets, tilts, places = unknowns[:count], shading.on_frames(unknowns[count:]), samples.footprints.places
    ground = samples.corrected(_added(offsets * kelvin, tilts * kelvin)).ravel() / kelvin
    seen = np.bincount(samples.frame.ravel(), minlength=count)
    levels = np.bincount(samples.frame.ravel(), ground - ground.mean(), count) / np.maximum(seen, 1)
    spread = float(np.std(ground - levels[samples.frame.ravel()]))
    on_ground = places @ ground_slope(places, offsets, tilts, levels, max(spread, LEAST_SPREAD_K))
    of_frames = on_ground.mean(1)
    tilts = tilts - (on_ground - of_frames[:, None]).reshape(tilts.shape).astype(np.float32)
    return _added(kelvin * (offsets - of_frames - (offsets - of_frames).mean()), kelvin * (tilts - tilts.mean()))


def _added(offsets: np.ndarray, tilts: np.ndarray) -> Balances:
    return [RadiometricBalance(offset=offset, tilt=tilt) for offset, tilt in zip(offsets.tolist(), tilts)]
