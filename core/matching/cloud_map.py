"""A map of the cloud that moves against the ground between bands.

Brightness alone would take snow, sand and roofs for cloud too. So cloud is declared only where the matches show two
distinct motions (see `motion_segmentation`). It is then a second layer, which follows the band's transform plus one
parallax, and so still helps to fit the transform where it hides the ground. Each pixel is classed by

    evidence = MOTION_WEIGHT tanh(motion) + tanh(whiteness)

`motion` is how much better the orientation fields agree with the parallax than without it. `whiteness` is -1 at the
ground's median brightness and 1 at the cloud's, and is left out if the second layer is not bright.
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

EVIDENCE_BLUR_PX = 2.5  # one pixel says little about motion, so the evidence is averaged over a few
WINDOW_BLUR = (11, 11)  # averages an image over about the middle of a correlation window
MOTION_WEIGHT = 1.6  # clear motion overrules brightness: a beach is ground, and thin cloud over water is cloud
UNSURE = 0.4  # a pixel whose evidence is weaker than this belongs to neither layer
BENT_PX = 0.4  # a band that lies this far from an affine map may have had a cloud taken for distortion


@dataclass(frozen=True, eq=False)
class CloudMap:
    """Which pixels of the reference are cloud."""

    grid: SamplingGrid
    cover: np.ndarray  # 0 on the ground, 1 on cloud, and between where it is unsure
    is_bright: bool  # if not, the layer is only the rarer of two motions, and may be relief instead of cloud

    def on(self, grid: SamplingGrid) -> np.ndarray:
        """Return the cover on another grid. It is stretched a little, so that sure pixels stay exactly 0 or 1."""
        return np.clip(self.grid.resample(self.cover, grid) * 1.02 - 0.01, 0, 1)


def find_cloud(reference: WarpedImage, located_bands: Sequence[Located]) -> CloudMap | None:
    """Map the cloud on the reference, from the band that shows its motion best. None if no band shows two motions."""
    grid = max(
        (SamplingGrid(located.region, located.step) for located in located_bands),
        key=lambda grid: grid.region.area / grid.step,
    )
    fixed = reference.sample(grid)
    brightness = fixed.image.copy()
    for located in located_bands:  # cloud is bright in every band
        sample = located.placement.sample(grid)
        np.minimum(brightness, sample.image, out=brightness, where=sample.valid > 0)
    window_brightness = cv2.blur(brightness, WINDOW_BLUR)
    found = _best_layers(reference, located_bands, grid, window_brightness)
    if not found:
        return None
    layers, located = found
    placement = _refitted(located, replace(located.matches, on_cloud=layers.on_cloud), layers.cloud_parallax)
    field = orientation_field(fixed)
    ground = orientation_field(placement.sample(grid, np.zeros(grid.shape, np.float32)))
    cloud = orientation_field(placement.sample(grid, np.ones(grid.shape, np.float32)))
    motion = cv2.GaussianBlur((np.conj(field) * (cloud - ground)).real, (0, 0), EVIDENCE_BLUR_PX)
    motion /= np.percentile(np.abs(motion[::3, ::3]), 60) + 1e-9
    at_matches = grid.lookup(window_brightness, located.matches.xy)
    dark, bright = float(np.median(at_matches[~layers.on_cloud])), float(np.median(at_matches[layers.on_cloud]))
    contrast = max(bright - dark, 0.02) / 2
    whiteness = (cv2.GaussianBlur(brightness, (0, 0), 1) - dark - contrast) / contrast
    evidence = MOTION_WEIGHT * np.tanh(motion) + np.tanh(whiteness) * layers.is_bright
    return CloudMap(grid, np.clip(0.5 + evidence / (2 * UNSURE), 0, 1).astype(np.float32), layers.is_bright)


def with_cloud_parallax(located: Located, cloud: CloudMap) -> Located:
    """Fit a located band again, with the cloud as a layer of its own. Unchanged if either layer has too few matches."""
    cover = cloud.grid.lookup(cv2.blur(cloud.cover, WINDOW_BLUR), located.matches.xy)
    matches = replace(located.matches, on_cloud=cover > 0.5)[np.abs(cover - 0.5) > 0.25]
    if min(matches.on_cloud.sum(), (~matches.on_cloud).sum()) < LEAST_POINTS / 2:
        return located
    return replace(located, placement=_refitted(located, matches, cloud_parallax_between(matches, located.step)))


def _best_layers(
    reference: WarpedImage, located_bands: Sequence[Located], grid: SamplingGrid, brightness: np.ndarray
) -> tuple[MotionLayers, Located] | None:
    """Return the most distinct layers and the band that shows them. A doubtful case is matched again more finely."""
    splits = []
    for band in located_bands:
        if layers := split_by_fit(band.matches, grid.lookup(brightness, band.matches.xy), band.step):
            splits.append((layers, band))
    best = max(splits, key=lambda split: split[0].separation, default=None)
    if best and best[0].separation > 2 * SEPARATION:
        return best
    suspect = best[1] if best else max(located_bands, key=_bend_px)
    if not best and _bend_px(suspect) < BENT_PX:
        return None
    # At full resolution sharp ground wins over thin cloud, so the two motions meet in a step and not a slope.
    finest_grid = SamplingGrid(suspect.region, finest_step(suspect.placement, suspect.region))
    fixed, moving = (orientation_field(placement.sample(finest_grid)) for placement in (reference, suspect.placement))
    matches = correlate_windows(fixed, moving, finest_grid, suspect.placement.fit, REACH_PX)
    matches = matches[matches.score > LEAST_SCORE - 0.1]
    layers = split_by_jumps(matches, grid.lookup(brightness, matches.xy))
    return (layers, replace(suspect, levels=[(finest_grid.step, matches)])) if layers else best


def _bend_px(located: Located) -> float:
    """Return the RMS distance of a band's fit from an affine map, or 0 if it matches too badly to show cloud."""
    if np.median(located.matches.score) < LEAST_SCORE:
        return 0.0
    return rms_length(affine_residuals(located.matches.xy, located.placement.fit.transform(located.matches.xy)))


def _refitted(located: Located, matches: Matches, cloud_parallax: np.ndarray) -> WarpedImage:
    """Fit the ground's transform to both layers, after subtracting the parallax from the matches on cloud."""
    target = matches.target - matches.on_cloud[:, None] * cloud_parallax
    grounded = replace(matches, target=target, on_cloud=np.zeros(len(matches), bool))
    evaluation_points = located.placement.evaluation_points(located.region)
    found = fit(grounded, located.region, evaluation_points, located.placement.fit, ROUGH_MODELS, rough=True)
    return replace(located.placement, fit=replace(found, cloud_parallax=cloud_parallax))
