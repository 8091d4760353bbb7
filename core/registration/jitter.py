"""Following the jitter of a frame: rounds of matching in thin windows, and of fitting a shift to each row.

Sub-pixel matching reaches about a sample and a half. So the first rounds are made on reduced images, where they follow
the wide, slow swings, and the last at full resolution, where they follow periods down to about 30 rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.jitter_fitting import KNOT_ROWS, fit_frame_jitter
from ..geometry.matches import Matches
from ..geometry.robust_fitting import FitError
from ..matching.cloud_map import CloudMap
from ..matching.coarse_to_fine_correlation import finest_step
from ..matching.image_pyramid import WarpedImage
from ..matching.iterative_refinement import peer_samples
from ..matching.sampling_grid import WHOLE_GRID_PX, SamplingGrid
from ..matching.subpixel_matching import BandPassImage, LocalRegression, match_windows
from ..threads import in_parallel

REDUCTIONS = (4, 2, 1, 1, 1)  # of each round
WINDOW = (40, KNOT_ROWS)  # the width and the height, in samples
BLUR = 0.6
LEAST_POINTS = 60  # several times the terms of the polynomial under the jitter
MAX_PEERS = 3
RIBBONS = 5  # a large frame is matched on this many ribbons along it, which is enough for a cubic across
RIBBON_SAMPLES = (4 * WINDOW[0], 2048)  # the width of a ribbon, and the length that is matched at a time
TEXT = "Following jitter"


def follow_jitter(
    reference: WarpedImage,
    bands: Sequence[WarpedImage],
    ground: CloudMap | None,
    most_left: float,
    feedback: Feedback,
) -> list[WarpedImage]:
    """Return those of the bands that shake, with their jitter. They come with the most like the reference first.

    A band shakes if, in held-out columns, its jitter leaves at most the share `most_left` of the misalignment.
    """
    peers, shaking = [reference], []
    for band in bands:
        with suppress(FitError):
            steadied, share_left = _steadied(band, peers[:MAX_PEERS], ground, feedback)
            if share_left <= most_left:
                shaking.append(steadied)
                peers.append(steadied)
    return shaking


def _steadied(
    band: WarpedImage, peers: Sequence[WarpedImage], ground: CloudMap | None, feedback: Feedback
) -> tuple[WarpedImage, float]:
    """Return the band with its jitter, and the share of its misalignment that this leaves. Raises FitError."""
    frame, moving = peers[0].source.frame.grid.box, band
    region = band.footprint() & frame
    for reduction in REDUCTIONS:
        step = finest_step(band, region) * reduction
        matches = _thin_matches(moving, peers, region, step, ground, feedback)
        if len(matches) >= LEAST_POINTS:
            found = fit_frame_jitter(matches, frame, moving.fit.transform, KNOT_ROWS * step)
            moving = replace(moving, fit=replace(moving.fit, transform=found.transform))
        elif reduction == 1:
            raise FitError("too few of its rows match")
    before, after = (
        np.average(np.abs(residuals), weights=matches.axis_precisions)
        for residuals in (band.fit.residuals(matches), found.held_out_residuals)
    )
    return moving, float(after / before)


def _thin_matches(
    moving: WarpedImage,
    peers: Sequence[WarpedImage],
    region: Box,
    step: float,
    ground: CloudMap | None,
    feedback: Feedback,
) -> Matches:
    def measure(box: Box) -> Matches:
        view = SamplingGrid(box, step)
        samples = peer_samples([peer.with_own_cache() for peer in peers], view)
        predictor = LocalRegression([BandPassImage.of(sample, BLUR) for sample in samples])
        own = BandPassImage.of(moving.with_own_cache().sample(view, exact=True), BLUR)
        matches = match_windows(own, predictor, view, moving.fit, WINDOW, ground.on(view) if ground else None)
        return matches[~matches.on_cloud]

    return Matches.joined(in_parallel(measure, _over_every_row(region, step), feedback, TEXT))


def _over_every_row(region: Box, step: float) -> list[Box]:
    """Return the region itself, or ribbons along it if it is too large to be sampled whole."""
    if region.area <= WHOLE_GRID_PX * step**2:
        return [region]
    width, length = (int(side * step) for side in RIBBON_SAMPLES)
    count = int(np.clip(region.width // width, 1, RIBBONS))
    lefts = np.linspace(region.left, region.right - width, count).astype(int).tolist()
    ribbons = [replace(region, left=left, right=left + width) & region for left in lefts]
    return [piece for ribbon in ribbons for piece in ribbon.tiles(width, length)]
