"""Cloud that moves against the ground between bands.

Brightness alone would take snow, sand and roofs for cloud too. So cloud is declared only where the
windows show two distinct motions, and the brighter windows share one of them. Cloud is then a second
layer, which follows the band's transform plus one drift, and so still helps where it hides the ground.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.fitting import fit
from ..geometry.matches import Matches
from ..geometry.models import POWERS
from .orientation import orientation_field
from .sources import Placement
from .tracking import ROUGH_MODELS, Track
from .views import View

LEAST_DRIFT_PX = 0.6  # less cannot be told from a band's own distortion
LEAST_POINTS, LEAST_SHARE = 10, 0.05  # in each layer; a smaller one is left to the robust fit
SEPARATION = 4.5  # the drift over the points' median scatter; smooth distortion cut in two reaches about 4
LEAST_SCORE = 0.6  # cloud looks the same in every band; shadows that mimic a second motion match badly
LEAST_GROUND_SCORE = 0.45
# Cloud has thin, dark fringes, so the layers are compared by their brightest windows.
# Setting most of a frame aside as cloud takes a clearer difference than setting a little aside.
BRIGHTER, BRIGHTER_IF_MOST, OBVIOUSLY_BRIGHTER = 1.15, 1.5, 2.5
SPLITS = (0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94)  # the shares of ground on trial
SCATTER_PX = 0.2  # of tracked points, in the pixels of their level
BEND_STIFFNESS = 3e-4  # lets the smooth motion take up a lens's distortion, but not a cloud's outline
EVIDENCE_BLUR_PX = 2.5
MOTION_WEIGHT = 1.6  # clear motion overrules brightness: a beach is ground, and thin cloud over water is cloud
UNSURE = 0.4  # a pixel whose evidence is weaker than this belongs to neither layer


@dataclass(frozen=True, eq=False)
class CloudMap:
    view: View
    cover: np.ndarray  # 0 on the ground, 1 on cloud, and between where it is unsure
    is_bright: bool  # if not, the lesser of two motions is set aside in the same way, but may be parallax

    def on(self, view: View) -> np.ndarray:
        return np.clip(self.view.resample(self.cover, view) * 1.02 - 0.01, 0, 1)


@dataclass(frozen=True, eq=False)
class _Layers:
    on_cloud: np.ndarray
    separation: float
    is_bright: bool


def find_cloud(reference: Placement, tracks: Sequence[Track]) -> CloudMap | None:
    """The cloud's outline on the reference, from the band that shows its motion best."""
    view = max((View(track.region, track.step) for track in tracks), key=lambda view: view.region.area / view.step)
    fixed = reference.sample(view)
    brightness = fixed.image.copy()
    for track in tracks:  # cloud is bright in every band
        sample = track.placement.sample(view)
        np.minimum(brightness, sample.image, out=brightness, where=sample.valid > 0)
    in_windows = cv2.blur(brightness, (11, 11))
    found = [(_split(track, view.lookup(in_windows, track.matches.xy)), track) for track in tracks]
    credible = [(layers, track) for layers, track in found if layers]
    if not credible:
        return None
    layers, track = max(credible, key=lambda pair: pair[0].separation)
    placement = _refitted(track, replace(track.matches, on_cloud=layers.on_cloud))
    field = orientation_field(fixed)
    ground, cloud = (orientation_field(placement.sample(view, np.full(view.shape, k, np.float32))) for k in (0, 1))
    motion = cv2.GaussianBlur((np.conj(field) * (cloud - ground)).real, (0, 0), EVIDENCE_BLUR_PX)
    motion /= np.percentile(np.abs(motion[::3, ::3]), 60) + 1e-9
    seen = view.lookup(in_windows, track.matches.xy)
    dark, bright = float(np.median(seen[~layers.on_cloud])), float(np.percentile(seen[layers.on_cloud], 50))
    contrast = max(bright - dark, 0.02) / 2
    whiteness = (cv2.GaussianBlur(brightness, (0, 0), 1) - dark - contrast) / contrast
    evidence = MOTION_WEIGHT * np.tanh(motion) + np.tanh(whiteness) * layers.is_bright
    return CloudMap(view, np.clip(0.5 + evidence / (2 * UNSURE), 0, 1).astype(np.float32), layers.is_bright)


def with_drift(track: Track, cloud: CloudMap) -> Track:
    """The track refitted with the cloud as a layer of its own."""
    cover = cloud.view.lookup(cv2.blur(cloud.cover, (11, 11)), track.matches.xy)
    matches = replace(track.matches, on_cloud=cover > 0.5)[np.abs(cover - 0.5) > 0.25]
    if min(matches.on_cloud.sum(), (~matches.on_cloud).sum()) < LEAST_POINTS / 2:
        return track
    return replace(track, placement=_refitted(track, matches))


def _refitted(track: Track, matches: Matches) -> Placement:
    drift = _TwoMotions(matches, track.step).fit(matches.on_cloud[None])[1][0]
    grounded = replace(matches, target=matches.target - matches.on_cloud[:, None] * drift, on_cloud=np.zeros(len(matches), bool))
    probes = track.placement.probes(track.region)
    found = fit(grounded, track.region, probes, track.placement.fit, (*ROUGH_MODELS, "polynomial3"))
    return replace(track.placement, fit=replace(found, drift=drift))


def _split(track: Track, brightness: np.ndarray) -> _Layers | None:
    """Two motions, from the best of several first guesses at which points share the second."""
    matches = track.matches
    least = max(LEAST_POINTS, LEAST_SHARE * len(matches))
    if len(matches) < 4 * LEAST_POINTS:
        return None
    motions = _TwoMotions(matches, track.step)
    strays = motions.fit(np.zeros((1, len(matches)), bool))[2] > 2 * SCATTER_PX * track.step
    splits = np.vstack([strays, brightness > np.quantile(brightness, SPLITS)[:, None]])
    splits, drifts, misses = motions.fit(splits, relabel=True)
    for trial in np.log1p((misses / (SCATTER_PX * track.step)) ** 2).mean(1).argsort():
        drift_px = float(np.hypot(*drifts[trial]))
        lesser = splits[trial] if splits[trial].mean() < 0.5 else ~splits[trial]
        if drift_px < LEAST_DRIFT_PX or lesser.sum() < least:
            continue
        separation = drift_px / (float(np.median(misses[trial])) + 1e-3)
        few, many = (float(np.percentile(brightness[layer], 90)) for layer in (lesser, ~lesser))
        most_is_cloud = many > BRIGHTER_IF_MOST * few
        on_cloud = ~lesser if most_is_cloud else lesser
        cloud_score, ground_score = (np.median(matches.score[layer]) for layer in (on_cloud, ~on_cloud))
        obvious = max(few, many) > OBVIOUSLY_BRIGHTER * min(few, many) and lesser.mean() > 3 * LEAST_SHARE
        needed = SEPARATION / 2 if obvious else 1.5 * SEPARATION if most_is_cloud else SEPARATION
        if separation > needed and cloud_score > LEAST_SCORE and ground_score > LEAST_GROUND_SCORE:
            return _Layers(on_cloud, separation, most_is_cloud or few > BRIGHTER * many)
    return None


class _TwoMotions:
    """Quick robust fits of a polynomial and a drift, for several labellings of the points at once."""

    def __init__(self, matches: Matches, step: float) -> None:
        u, v = ((matches.xy - matches.xy.mean(0)) / np.ptp(matches.xy)).T
        self.terms = np.column_stack([u**i * v**j for i, j in POWERS])
        self.target, self.scatter_px = matches.target, SCATTER_PX * step

    def fit(self, splits: np.ndarray, *, relabel: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of `splits`: the labels, the drift, and each point's distance from its layer's motion."""
        design = np.empty((*splits.shape, self.terms.shape[1] + 1))
        design[..., :-1] = self.terms
        weights = np.ones(splits.shape)
        for round_, leniency in enumerate((4, 2, 1, 1, 1)):
            # The polynomial may bend only once the layers are sorted, or it would follow the cloud.
            stiffness = np.full(design.shape[2], 1e-6)
            stiffness[3:-1] = BEND_STIFFNESS * splits.shape[1] if round_ > 2 else 1e6
            design[..., -1] = splits
            weighted = design.transpose(0, 2, 1) * weights[:, None]
            factors = np.linalg.solve(weighted @ design + np.diag(stiffness), weighted @ self.target)
            drift, residuals = factors[:, -1:], self.target - self.terms @ factors[:, :-1]
            if relabel and round_:
                splits = (residuals @ drift.transpose(0, 2, 1))[..., 0] > (drift**2).sum(-1) / 2
            misses = np.hypot(*(residuals - splits[..., None] * drift).transpose(2, 0, 1))
            weights = 1 / (1 + (misses / (self.scatter_px * leniency)) ** 2)
        return splits, drift[:, 0], misses
