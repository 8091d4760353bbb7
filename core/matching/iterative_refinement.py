"""Iterative refinement of one image's registration: rounds of resampling, sub-pixel matching and fitting.

Each round resamples the moving image through the latest fit, so the shift that remains to be measured shrinks, as in
Lucas and Kanade (1981). The rounds end when the RMS change of the transform is below `CONVERGED_PX`. A fifth of the
matches are check points, which are kept out of the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.error_statistics import rms_length
from ..geometry.even_choice import is_chosen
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
    """The standard deviations with which the band and its peers are blurred before band-pass filtering."""

    band_px: float
    peers_px: float


SOFT = Focus(0.9, 0.9)  # converges from furthest away, and stands noise best
SHARP = Focus(0.0, 0.0)  # is less biased, because shadows and shading displace broad features between bands
CLOSE = Focus(0.5, 0.5)  # between those two
DEFOCUSED = Focus(0.4, 1.3)  # blurs the peers to look like a band that is out of focus
SHARP_SHARE = 0.5  # sharp detail is used if it keeps this share of the soft detail's information
DEFOCUSED_SHARE = 0.12  # a band whose sharp detail keeps less than this may be out of focus
LEAST_DEFOCUSED_POINTS = 80  # the defocused filter loses windows, and must leave enough for every model
ROUNDS = 5  # a band that has not converged by then is limited by noise
# A band that is very like the reference, and has very clear windows, has no bias for sharper detail to remove.
ALIKE_CORRELATION = 0.55  # of the orientation fields
ALIKE_INFORMATION = 500.0  # the mean of 1 / variance, which is a standard deviation of about 0.045 px
CONVERGED_PX = 0.1  # a round leaves about a fifth of the step that it takes
ALIKE_CONVERGED_PX = 0.2  # for a band that is alike, it leaves about a twentieth
CLOSE_PX = 0.5  # fine detail overshoots from further away than this, so a band that is close takes no longer step
WINDOWS_PX = (12, 16, 24, 32)  # each divides the side of a sampling grid's block
WANTED_WINDOWS = 450  # the window size is chosen to give about this many
CHECK_SHARE = 0.2  # enough to measure the error, while most points remain for the fit
EVALUATION_POINTS_ACROSS = 16  # finer than the local field can vary


@dataclass(frozen=True, eq=False)
class PairRegistration:
    """The refined registration of a moving image on a fixed one, with its tie points."""

    located: Located
    placement: WarpedImage
    matches: Matches
    check: np.ndarray  # which matches the fit never saw
    evaluation_points: np.ndarray  # spread over where the band and the reference both have data
    window_px: float  # the side of a matching window, in the reference's pixels

    @property
    def fit(self) -> Fit:
        return self.placement.fit

    def with_model(self, *models: str) -> PairRegistration:
        """Fit the same tie points again, choosing among other models."""
        found = fit(self.matches[~self.check], self.located.region, self.evaluation_points, self.fit, models)
        return replace(self, placement=replace(self.placement, fit=found))


def fit_matches(
    grid: Grid, moving: WarpedImage, region: Box, matches: Matches, models: Sequence[str], window_px: float
) -> PairRegistration:
    """Fit the matches that another method found, keeping check points out."""
    check = check_points(matches)
    moving = replace(moving, fit=fit(matches[~check], region, moving.evaluation_points(region), moving.fit, models))
    return registration_from_fit(grid, moving, region, matches, check, window_px)


def registration_from_fit(
    grid: Grid, moving: WarpedImage, region: Box, matches: Matches, check: np.ndarray, window_px: float
) -> PairRegistration:
    """Wrap a fit that did not come from coarse-to-fine correlation, and so has no matches of that stage."""
    located = Located(moving, region, [(finest_step(moving, region), matches[:0])], 1.0, grid.box.area)
    return PairRegistration(located, moving, matches, check, moving.evaluation_points(region), window_px)


def refine_iteratively(
    located: Located,
    peers: Sequence[WarpedImage],
    cloud: CloudMap | None,
    feedback: Feedback,
    models: Sequence[str] = MODELS,
    strips: int = 0,
    *,
    is_close: bool = False,
) -> PairRegistration:
    """Refine a located image against its peers, of which the first is the reference, on all rows or on some `strips`.

    One that `is_close` lies within a fraction of a pixel already, and needs no trial of the focus.
    Raises FitError if too few windows match.
    """
    moving = located.placement
    view = SamplingGrid(located.region, finest_step(moving, located.region), strips)
    window = min(WINDOWS_PX, key=lambda side: abs(side - np.sqrt(np.prod(view.shape) / WANTED_WINDOWS)))
    cover = cloud.on(view) if cloud else None
    sampled_peers = peer_samples(peers, view, cover)
    predictors: dict[Focus, LocalRegression] = {}

    def measure(sample: SampledImage, focus: Focus) -> Matches:
        feedback.check()
        if focus not in predictors:
            predictors.clear()  # each is large, so only one is kept
            predictors[focus] = LocalRegression([BandPassImage.of(other, focus.peers_px) for other in sampled_peers])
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

    sample, focus = moving.sample(view, cover, exact=True), CLOSE if is_close else SOFT
    evaluation_points = _evaluation_points(view, (sample.state != GAP) & (sampled_peers[0].state > MASKED))
    matches = measure(sample, focus)
    alike = is_close or (
        located.correlation > ALIKE_CORRELATION
        and not cloud
        and _information(matches) > ALIKE_INFORMATION * len(matches)
    )
    for round_number in range(ROUNDS):
        if round_number:
            sample = moving.sample(view, cover, exact=True)
            if round_number == 1 and not alike:  # the band now lies close enough for sharp detail to match
                focus, matches = best_focus(sample, matches)
            else:
                matches = measure(sample, focus)
        if is_close and len(matches):
            matches = _shortened(matches, moving.fit, CLOSE_PX * view.step)
        check = check_points(matches)
        before = moving.fit.transform(evaluation_points)
        rough = not round_number and not alike
        moving = replace(
            moving, fit=fit(matches[~check], located.region, evaluation_points, moving.fit, models, rough=rough)
        )
        moved_px = rms_length(moving.fit.transform(evaluation_points) - before)
        if not rough and moved_px < (ALIKE_CONVERGED_PX if alike else CONVERGED_PX) * view.step:
            break
    return PairRegistration(located, moving, matches, check, evaluation_points, window * view.step)


def _shortened(matches: Matches, current: Fit, most_px: float) -> Matches:
    """Return the matches drawn towards the current fit, if most of them ask for a longer step than this."""
    misses = matches.target - (start := current.transform(matches.xy))
    usual_px = float(np.median(np.hypot(*misses.T)))
    return replace(matches, target=start + misses * (most_px / usual_px)) if usual_px > most_px else matches


def peer_samples(
    peers: Sequence[WarpedImage], view: SamplingGrid, cover: np.ndarray | None = None
) -> list[SampledImage]:
    """Sample the peers. The mask of the first, which is the reference, applies to the others too."""
    samples = [peer.sample(view, cover, exact=True) for peer in peers]
    masked = samples[0].state == MASKED
    if not masked.any():
        return samples
    return [SampledImage(sample.image, np.where(masked, samples[0].state, sample.state)) for sample in samples]


def _information(matches: Matches) -> float:
    """Return the sum of 1 / variance over the matches on the ground."""
    return float((1 / matches.variance[~matches.on_cloud]).sum())


def _evaluation_points(view: SamplingGrid, seen: np.ndarray) -> np.ndarray:
    """Return a lattice of positions over the samples that are marked as `seen`."""
    stride = max(int(np.sqrt(seen.sum()) / EVALUATION_POINTS_ACROSS), 1)
    rows, cols = np.nonzero(seen[stride // 2 :: stride, stride // 2 :: stride])
    index = np.column_stack([cols, rows]) * stride + stride // 2
    return view.to_grid(index) if len(index) >= 4 else view.region.lattice(2)


def check_points(matches: Matches) -> np.ndarray:
    """Mark a share of the ground points as check points, evenly whatever the number of windows in a row."""
    ground = ~matches.on_cloud
    return ground & is_chosen(np.cumsum(ground), CHECK_SHARE)
