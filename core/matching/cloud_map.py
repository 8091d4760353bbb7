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

from ..geometry.error_statistics import rms_length
from ..geometry.least_squares import affine_residuals
from ..geometry.matches import Matches
from ..geometry.robust_fitting import fit
from .coarse_to_fine_correlation import REACH_PX, ROUGH_MODELS, Located, correlate_windows, finest_step
from .image_pyramid import WarpedImage
from .motion_segmentation import (
    LEAST_POINTS,
    LEAST_SCORE,
    SEPARATION,
    MotionLayers,
    cloud_parallax_between,
    split_by_fit,
    split_by_jumps,
)
from .orientation_fields import orientation_field
from .sampling_grid import SamplingGrid

EVIDENCE_BLUR_PX = 2.5
MOTION_WEIGHT = 1.6  # clear motion overrules brightness: a beach is ground, and thin cloud over water is cloud
UNSURE = 0.4  # a pixel whose evidence is weaker than this belongs to neither layer
BENT_PX = 0.4  # a band that lies this far from an affine map may have had a cloud taken for distortion


@dataclass(frozen=True, eq=False)
class CloudMap:
    view: SamplingGrid
    cover: np.ndarray  # 0 on the ground, 1 on cloud, and between where it is unsure
    is_bright: bool  # if not, the lesser of two motions is set aside in the same way, but may be parallax

    def on(self, view: SamplingGrid) -> np.ndarray:
        return np.clip(self.view.resample(self.cover, view) * 1.02 - 0.01, 0, 1)


def find_cloud(reference: WarpedImage, located_bands: Sequence[Located]) -> CloudMap | None:
    """The cloud's outline on the reference, from the band that shows its motion best."""
    view = max(
        (SamplingGrid(located.region, located.step) for located in located_bands),
        key=lambda view: view.region.area / view.step,
    )
    fixed = reference.sample(view)
    brightness = fixed.image.copy()
    for located in located_bands:  # cloud is bright in every band
        sample = located.placement.sample(view)
        np.minimum(brightness, sample.image, out=brightness, where=sample.valid > 0)
    in_windows = cv2.blur(brightness, (11, 11))
    found = _best_layers(reference, located_bands, view, in_windows)
    if not found:
        return None
    layers, located = found
    placement = _refitted(located, replace(located.matches, on_cloud=layers.on_cloud), layers.cloud_parallax)
    field = orientation_field(fixed)
    ground, cloud = (orientation_field(placement.sample(view, np.full(view.shape, k, np.float32))) for k in (0, 1))
    motion = cv2.GaussianBlur((np.conj(field) * (cloud - ground)).real, (0, 0), EVIDENCE_BLUR_PX)
    motion /= np.percentile(np.abs(motion[::3, ::3]), 60) + 1e-9
    seen = view.lookup(in_windows, located.matches.xy)
    dark, bright = float(np.median(seen[~layers.on_cloud])), float(np.median(seen[layers.on_cloud]))
    contrast = max(bright - dark, 0.02) / 2
    whiteness = (cv2.GaussianBlur(brightness, (0, 0), 1) - dark - contrast) / contrast
    evidence = MOTION_WEIGHT * np.tanh(motion) + np.tanh(whiteness) * layers.is_bright
    return CloudMap(view, np.clip(0.5 + evidence / (2 * UNSURE), 0, 1).astype(np.float32), layers.is_bright)


def with_cloud_parallax(located: Located, cloud: CloudMap) -> Located:
    """The track refitted with the cloud as a layer of its own."""
    cover = cloud.view.lookup(cv2.blur(cloud.cover, (11, 11)), located.matches.xy)
    matches = replace(located.matches, on_cloud=cover > 0.5)[np.abs(cover - 0.5) > 0.25]
    if min(matches.on_cloud.sum(), (~matches.on_cloud).sum()) < LEAST_POINTS / 2:
        return located
    return replace(located, placement=_refitted(located, matches, cloud_parallax_between(matches, located.step)))


def _best_layers(
    reference: WarpedImage, located_bands: Sequence[Located], view: SamplingGrid, brightness: np.ndarray
) -> tuple[MotionLayers, Located] | None:
    splits = [(split_by_fit(t.matches, view.lookup(brightness, t.matches.xy), t.step), t) for t in located_bands]
    best = max(((layers, t) for layers, t in splits if layers), key=lambda pair: pair[0].separation, default=None)
    if best and best[0].separation > 2 * SEPARATION:
        return best
    suspect = best[1] if best else max(located_bands, key=_bend_px)
    if not best and _bend_px(suspect) < BENT_PX:
        return None
    # At full resolution sharp ground wins over thin cloud, so the two motions meet in a step and not a slope.
    close = SamplingGrid(suspect.region, finest_step(suspect.placement, suspect.region))
    fixed, moving = (orientation_field(placement.sample(close)) for placement in (reference, suspect.placement))
    matches = correlate_windows(fixed, moving, close, suspect.placement.fit, REACH_PX)
    matches = matches[matches.score > LEAST_SCORE - 0.1]
    layers = split_by_jumps(matches, view.lookup(brightness, matches.xy))
    return (layers, replace(suspect, levels=[(close.step, matches)])) if layers else best


def _bend_px(located: Located) -> float:
    """For a band that matches well enough to show cloud: the RMS distance of its fit from an affine map."""
    if np.median(located.matches.score) < LEAST_SCORE:
        return 0.0
    return rms_length(affine_residuals(located.matches.xy, located.placement.fit.transform(located.matches.xy)))


def _refitted(located: Located, matches: Matches, cloud_parallax: np.ndarray) -> WarpedImage:
    target = matches.target - matches.on_cloud[:, None] * cloud_parallax
    grounded = replace(matches, target=target, on_cloud=np.zeros(len(matches), bool))
    evaluation_points = located.placement.evaluation_points(located.region)
    found = fit(grounded, located.region, evaluation_points, located.placement.fit, ROUGH_MODELS, rough=True)
    return replace(located.placement, fit=replace(found, cloud_parallax=cloud_parallax))
