"""Following the jitter of a frame: rounds of matching in thin windows, and of fitting a shift to each row.

Sub-pixel matching reaches about a sample and a half. So the start comes from the cells of verification, which reach
much further. The first rounds are made on reduced images, where they follow the wide, slow swings, and the last at full
resolution, where they follow periods down to about 30 rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..data.error_map import ErrorMap
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.error_statistics import rms_length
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
from .ground_selection import matches_of_cells

REDUCTIONS = (4, 2, 1)
MOST_ROUNDS = 6  # at each of them
CONVERGED = 0.05  # in samples
WINDOW = (32, KNOT_ROWS)  # the width and the height, in samples
BLUR = 0.6
LEAST_POINTS = 30  # several times the terms of the polynomial under the jitter
MAX_PEERS = 3
RIBBONS = 5  # a large frame is matched on this many ribbons along it, which is enough for a cubic across
RIBBON_SAMPLES = (5 * WINDOW[0], 2048)  # the width of a ribbon, and the length that is matched at a time
TEXT = "Following jitter"


def follow_jitter(
    reference: WarpedImage,
    bands: Mapping[WarpedImage, ErrorMap],
    ground: CloudMap | None,
    most_left: float,
    feedback: Feedback,
) -> list[WarpedImage]:
    """Return those of the bands that shake, with their jitter. They come with the most like the reference first.

    A band shakes if, in held-out columns, its jitter leaves at most the share `most_left` of the misalignment.
    """
    peers, shaking = [reference], []
    for band, error_map in bands.items():
        with suppress(FitError):
            steadied, share_left = _steadied(band, error_map, peers[:MAX_PEERS], ground, feedback)
            if share_left <= most_left:
                shaking.append(steadied)
                peers.append(steadied)
    return shaking


def _steadied(
    band: WarpedImage, error_map: ErrorMap, peers: Sequence[WarpedImage], ground: CloudMap | None, feedback: Feedback
) -> tuple[WarpedImage, float]:
    """Return the band with its jitter, and the share of its misalignment that this leaves. Raises FitError."""
    frame = peers[0].source.frame.grid.box
    region, moving = band.footprint() & frame, _as_cells_show(band, error_map, frame)
    for reduction in REDUCTIONS:
        step = finest_step(band, region) * reduction
        for _ in range(MOST_ROUNDS):
            matches = _thin_matches(moving, peers, region, step, ground, feedback)
            if len(matches) < LEAST_POINTS:
                break
            found = fit_frame_jitter(matches, frame, moving.fit.transform, KNOT_ROWS * step)
            moved_px = rms_length(found.transform(matches.xy) - moving.fit.transform(matches.xy))
            moving = replace(moving, fit=replace(moving.fit, transform=found.transform))
            if moved_px < CONVERGED * step:
                break
    if len(matches) < LEAST_POINTS:
        raise FitError("too few of its rows match")
    return moving, found.share_left(matches, band.fit.transform)


def _as_cells_show(band: WarpedImage, error_map: ErrorMap, frame: Box) -> WarpedImage:
    """Return the band with the jitter that verification saw, if that covered every row."""
    matches = matches_of_cells(band, error_map, frame)
    if len(matches) < LEAST_POINTS or len(error_map.rows) * error_map.cell_px < frame.height:
        return band
    found = fit_frame_jitter(matches, frame, band.fit.transform, error_map.cell_px)
    return replace(band, fit=replace(band.fit, transform=found.transform))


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
