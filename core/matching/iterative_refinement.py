"""Rounds of fine matching and fitting for one band, with check points kept out of every fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.error_statistics import rms_length
from ..geometry.grid import Grid
from ..geometry.matches import Matches
from ..geometry.models import MODELS
from ..geometry.robust_fitting import Fit, fit
from .cloud_map import CloudMap
from .coarse_to_fine_correlation import Located, finest_step
from .image_pyramid import SampledImage, WarpedImage
from .preprocessing import GAP, MASKED
from .sampling_grid import SamplingGrid
from .subpixel_matching import BandPassImage, LocalRegression, match_windows


@dataclass(frozen=True)
class Focus:
    """How much the band and its peers are blurred before their detail is taken."""

    band_px: float
    peers_px: float


# Soft detail pulls in from furthest and stands noise best. Sharp detail is truer, because shadows and
# shading displace broad features between bands. A band that is out of focus needs peers that look like it.
SOFT, SHARP, DEFOCUSED = Focus(0.9, 0.9), Focus(0.0, 0.0), Focus(0.4, 1.3)
SHARP_SHARE, DEFOCUSED_SHARE = 0.5, 0.12  # of the soft detail's information, which each must keep to be used
LEAST_DEFOCUSED_POINTS = 80
ROUNDS = 5
# A band this like the reference, with windows this clear, has no bias for sharper detail to mend.
ALIKE, ALIKE_INFORMATION = 0.55, 500.0
SETTLED_PX, ALIKE_SETTLED_PX = 0.1, 0.2  # a round leaves a fifth of the step that it takes, or a twentieth if alike
WINDOWS_PX = (12, 16, 24, 32)  # each divides a view's block
WANTED_WINDOWS = 450
CHECK_SHARE = 0.2
GOLDEN_RATIO = (1 + 5**0.5) / 2
PROBES_ACROSS = 16


@dataclass(frozen=True, eq=False)
class PairRegistration:
    located: Located
    placement: WarpedImage
    matches: Matches
    check: np.ndarray  # which matches the fit never saw
    evaluation_points: np.ndarray  # spread over where the band and the reference both have data
    window_px: float  # on the reference's grid

    @property
    def fit(self) -> Fit:
        return self.placement.fit

    def with_model(self, *models: str) -> PairRegistration:
        found = fit(self.matches[~self.check], self.located.region, self.evaluation_points, self.fit, models)
        return replace(self, placement=replace(self.placement, fit=found))


def fitted_once(
    grid: Grid, moving: WarpedImage, region: Box, matches: Matches, models: Sequence[str], window_px: float
) -> PairRegistration:
    """For a method that brings its own matches."""
    check = check_points(matches)
    moving = replace(moving, fit=fit(matches[~check], region, moving.evaluation_points(region), moving.fit, models))
    return as_refined(grid, moving, region, matches, check, window_px)


def as_refined(
    grid: Grid, moving: WarpedImage, region: Box, matches: Matches, check: np.ndarray, window_px: float
) -> PairRegistration:
    """A fit that no tracking led to."""
    located = Located(moving, region, [(finest_step(moving, region), matches[:0])], 1.0, grid.box.area)
    return PairRegistration(located, moving, matches, check, moving.evaluation_points(region), window_px)


def refine_iteratively(
    located: Located,
    peers: Sequence[WarpedImage],
    cloud: CloudMap | None,
    feedback: Feedback,
    models: Sequence[str] = MODELS,
) -> PairRegistration:
    """The first of the peers is the reference. Raises FitError if too few windows match."""
    moving = located.placement
    view = SamplingGrid(located.region, finest_step(moving, located.region))
    window = min(WINDOWS_PX, key=lambda side: abs(side - np.sqrt(np.prod(view.shape) / WANTED_WINDOWS)))
    cover = cloud.on(view) if cloud else None
    others = peer_samples(peers, view, cover)
    predictors: dict[Focus, LocalRegression] = {}

    def measure(sample: SampledImage, focus: Focus) -> Matches:
        feedback.check()
        if focus not in predictors:
            predictors.clear()
            predictors[focus] = LocalRegression([BandPassImage.of(other, focus.peers_px) for other in others])
        return match_windows(
            BandPassImage.of(sample, focus.band_px), predictors[focus], view, moving.fit, window, cover
        )

    def best_focus(sample: SampledImage, soft: Matches) -> tuple[Focus, Matches]:
        sharp = measure(sample, SHARP)
        if _information(sharp) > SHARP_SHARE * _information(soft):
            return SHARP, sharp
        if _information(sharp) < DEFOCUSED_SHARE * _information(soft):
            blurred = measure(sample, DEFOCUSED)
            enough = (~blurred.on_cloud).sum() >= LEAST_DEFOCUSED_POINTS
            if enough and _information(blurred) > DEFOCUSED_SHARE * _information(soft):
                return DEFOCUSED, blurred
        return SOFT, measure(sample, SOFT)

    sample, focus = moving.sample(view, cover, exact=True), SOFT
    evaluation_points = _probes(view, (sample.state != GAP) & (others[0].state > MASKED))
    matches = measure(sample, focus)
    alike = located.correlation > ALIKE and not cloud and _information(matches) > ALIKE_INFORMATION * len(matches)
    for number in range(ROUNDS):
        if number:
            sample = moving.sample(view, cover, exact=True)
            focus, matches = (
                best_focus(sample, matches) if number == 1 and not alike else (focus, measure(sample, focus))
            )
        check = check_points(matches)
        before = moving.fit.transform(evaluation_points)
        rough = not number and not alike
        moving = replace(
            moving, fit=fit(matches[~check], located.region, evaluation_points, moving.fit, models, rough=rough)
        )
        moved_px = rms_length(moving.fit.transform(evaluation_points) - before)
        if not rough and moved_px < (ALIKE_SETTLED_PX if alike else SETTLED_PX) * view.step:
            break
    return PairRegistration(located, moving, matches, check, evaluation_points, window * view.step)


def peer_samples(
    peers: Sequence[WarpedImage], view: SamplingGrid, cover: np.ndarray | None = None
) -> list[SampledImage]:
    """A mask lies on the reference, which is the first, and binds its stand-ins too."""
    samples = [peer.sample(view, cover, exact=True) for peer in peers]
    masked = samples[0].state == MASKED
    return (
        [SampledImage(s.image, np.where(masked, samples[0].state, s.state)) for s in samples]
        if masked.any()
        else samples
    )


def _information(matches: Matches) -> float:
    return float((1 / matches.variance[~matches.on_cloud]).sum())


def _probes(view: SamplingGrid, seen: np.ndarray) -> np.ndarray:
    stride = max(int(np.sqrt(seen.sum()) / PROBES_ACROSS), 1)
    rows, cols = np.nonzero(seen[stride // 2 :: stride, stride // 2 :: stride])
    index = np.column_stack([cols, rows]) * stride + stride // 2
    return view.to_grid(index) if len(index) >= 4 else view.region.lattice(2)


def check_points(matches: Matches) -> np.ndarray:
    """A share of the ground points. Steps of the golden ratio scatter them evenly, whatever the length of a row."""
    ground = ~matches.on_cloud
    return ground & ((np.cumsum(ground) * GOLDEN_RATIO) % 1 < CHECK_SHARE)
