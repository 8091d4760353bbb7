"""The first look at a scanner's band: its shift column by column, and the exact place of each joint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.error_statistics import robust_sigma
from ..geometry.pushbroom_model import COLUMN_PX, ColumnShifts
from ..geometry.transforms import Pushbroom, Transform
from .image_pyramid import UNMOVED, WarpedImage
from .orientation_fields import orientation_field
from .peak_interpolation import peak_fraction
from .pushbroom_cloud import ColumnCloud, brightness_of
from .sampling_grid import SamplingGrid
from .subpixel_matching import BandPassImage, LocalRegression

STRIP_PX, LEAST_STRIPS, STRIPS_PX = 80, 3, 1_500_000  # the rows that are looked at, and their area
CHUNK_PX = 2048
REACH_PX, CLEAR_SIGMAS = 16, 5.0
NEAR_JOINT_PX, SEAM_REACH_PX, SEAM_SIGMAS = 56, 6, 6.0


def strips(region: Box, area_px: float = STRIPS_PX) -> list[Box]:
    """Whole rows from along the track: all of them, or a spread."""
    count = max(int(area_px / max(region.width, 1) / STRIP_PX), LEAST_STRIPS)
    if count * STRIP_PX >= region.height:
        return [region]
    tops = np.linspace(region.top, region.bottom - STRIP_PX, 2 * count + 1)[1::2].astype(int).tolist()
    return [Box(region.left, top, region.right, top + STRIP_PX) for top in tops]


def placed_by(
    moving: WarpedImage, transform: Transform, cloud_parallax: np.ndarray = UNMOVED.cloud_parallax
) -> WarpedImage:
    return replace(moving, fit=replace(UNMOVED, transform=transform, cloud_parallax=cloud_parallax))


def scan_columns(fixed: WarpedImage, moving: WarpedImage, region: Box, feedback: Feedback) -> ColumnShifts:
    """Narrow, tall windows, whose correlations are summed along the track. Each may lie far from the first guess."""
    span = 2 * REACH_PX + 1
    scores = np.zeros((region.width // COLUMN_PX, span, span), np.float32)
    for chunk in (chunk for strip in strips(region) for chunk in strip.tiles(CHUNK_PX, 6 * STRIP_PX)):
        feedback.check()
        ours, theirs = (
            orientation_field(placement.for_one_view().sample(SamplingGrid(box, 1)))
            for placement, box in ((fixed, chunk), (moving, chunk.grown(REACH_PX)))
        )
        if chunk.width >= COLUMN_PX:
            shape = fft.next_fast_len(len(theirs)), COLUMN_PX + span - 1
            fixed_spectra, moving_spectra = (
                fft.fft2(sliding_window_view(field, width, 1)[:, ::COLUMN_PX].transpose(1, 0, 2), shape)
                for field, width in ((ours, COLUMN_PX), (theirs, shape[1]))
            )
            first = (chunk.left - region.left) // COLUMN_PX
            surfaces = fft.ifft2(moving_spectra * np.conj(fixed_spectra)).real
            scores[first : first + len(surfaces)] += surfaces[:, :span, :span]
    row, col = np.divmod(scores.reshape(len(scores), -1).argmax(1), span)
    heights = scores.max((1, 2)) / (scores.std((1, 2)) + 1e-9)
    clear = np.flatnonzero((heights > CLEAR_SIGMAS) & (np.minimum(row, col) > 0) & (np.maximum(row, col) < span - 1))
    around = np.array([scores[n, row[n] - 1 : row[n] + 2, col[n] - 1 : col[n] + 2] for n in clear]).reshape(-1, 3, 3)
    offsets = np.column_stack([col, row])[clear] - REACH_PX + peak_fraction(around)
    xy = np.column_stack([region.left + (clear + 0.5) * COLUMN_PX - 0.5, np.full(len(clear), region.centre[1])])
    return ColumnShifts(xy[:, 0], moving.fit.transform(xy + offsets) - xy, np.repeat(heights[clear, None] ** 2, 2, 1))


def refine_boundaries(
    peers: Sequence[WarpedImage], moving: WarpedImage, rough: Pushbroom, region: Box, overcast: ColumnCloud | None
) -> Pushbroom:
    """Each joint moves to the column where the one CCD's line stops fitting and the next one's begins."""
    boundaries, cloud_parallax = [], overcast.cloud_parallax if overcast else UNMOVED.cloud_parallax
    peers = peers[:1] if overcast else peers  # the cloud steps at a joint too, but each peer sees it elsewhere
    for number, boundary in enumerate(rough.boundaries.tolist()):
        sides = [placed_by(moving, rough.ccd(number + side), cloud_parallax) for side in (0, 1)]
        dx = float(np.mean([(each @ [boundary, 1])[0] for each in rough.lines[number : number + 2]]))
        near = Box(
            round(boundary - dx) - NEAR_JOINT_PX, region.top, round(boundary - dx) + NEAR_JOINT_PX, region.bottom
        )
        gains = np.zeros(near.width)
        for view in (SamplingGrid(strip, 1) for strip in strips(near, STRIPS_PX / 8)):
            predictor = LocalRegression([BandPassImage.of(peer.sample(view, exact=True), 0.5) for peer in peers])
            cover = (
                (brightness_of(peers[0], sides[0], view, 5) > overcast.level).astype(np.float32) if overcast else None
            )
            details = [BandPassImage.of(side.sample(view, cover, exact=True), 0.5) for side in sides]
            left, right = (predictor.predict(detail.image)[0] ** 2 for detail in details)
            seen = predictor.valid & details[0].valid & details[1].valid
            gains += ((right - left) / (cv2.blur(left + right, (5, 5)) + 1e-12) * seen).sum(0)
        # A line that falls between pixels smooths the noise, and so fits better on both sides.
        gains -= np.append(gains[: near.width // 4], gains[-near.width // 4 :]).mean()
        boundaries.append(_at_the_seam(moving, round(near.left + np.cumsum(gains).argmax() + 1 + dx), region))
    is_in_order = (np.diff(boundaries) > 2 * COLUMN_PX).all()
    return replace(rough, boundaries=np.array(boundaries, float)) if is_in_order else rough


def _at_the_seam(moving: WarpedImage, boundary: int, region: Box) -> int:
    """A large step also shows in the band itself, as one pair of columns that differ more than the rest."""
    near = Box(boundary - NEAR_JOINT_PX, region.top, boundary + NEAR_JOINT_PX, region.bottom)
    raw = replace(moving, fit=UNMOVED)
    images = np.vstack([raw.sample(SamplingGrid(strip, 1)).image for strip in strips(near, STRIPS_PX / 4)])
    steps = np.abs(np.diff(images)).mean(0) + 1e-9
    excess = np.log(2 * steps[1:-1] / (steps[:-2] + steps[2:]))  # the first is that before the column near.left + 2
    first = NEAR_JOINT_PX - 2 - SEAM_REACH_PX
    best = first + int(excess[first : first + 2 * SEAM_REACH_PX + 1].argmax())
    return near.left + 2 + best if excess[best] > SEAM_SIGMAS * robust_sigma(excess) else boundary
