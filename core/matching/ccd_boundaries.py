"""Measuring a push-broom band: its shift column by column, and the exact column of each CCD boundary.

A scan line is made of several CCDs, and the shift between bands steps at each boundary (see
`geometry.pushbroom_model`). `scan_columns` measures the shifts by cross-correlation of orientation fields.
`refine_boundaries` finds each step as a change point, by a cumulative sum (Page 1954). With L and R the squared misfits
under the left and the right CCD's line, the left CCD's last column is the c that maximises

    sum over columns <= c, and over rows, of (R - L) / local mean of (R + L)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.error_statistics import robust_sigma
from ..geometry.pushbroom_model import COLUMN_PX, ColumnShifts
from ..geometry.transforms import Pushbroom, Transform
from ..lazy_scipy import fft
from .image_pyramid import UNMOVED, WarpedImage
from .orientation_fields import orientation_field
from .peak_interpolation import peak_fraction
from .pushbroom_cloud import ColumnCloud, brightness_of
from .sampling_grid import SamplingGrid
from .subpixel_matching import BandPassImage, LocalRegression

STRIP_PX = 80  # the height of a strip of rows; several windows fit in it
LEAST_STRIPS = 3  # so that one strip over water or cloud does not decide
STRIPS_PX = 1_500_000  # the area of all the strips, which bounds the work on a long scene
CHUNK_PX = 2048  # a strip is correlated in pieces of this width, which bounds the memory
REACH_PX = 16  # the largest offset of a CCD from the first guess that can be found
CLEAR_SIGMAS = 5.0  # the best of the thousand trial shifts rarely gets this high by chance
NEAR_BOUNDARY_PX = 56  # a rough boundary may be a few windows off, so this much is searched on each side
SEAM_REACH_PX = 6  # a visible seam moves the boundary by no more than this
SEAM_SIGMAS = 6.0  # it must stand out this much from the differences between the other columns


def strips(region: Box, area_px: float = STRIPS_PX) -> list[Box]:
    """Return strips of whole rows, spread along the track, that cover about `area_px`. A small region is one strip."""
    count = max(int(area_px / max(region.width, 1) / STRIP_PX), LEAST_STRIPS)
    if count * STRIP_PX >= region.height:
        return [region]
    tops = np.linspace(region.top, region.bottom - STRIP_PX, 2 * count + 1)[1::2].astype(int).tolist()
    return [Box(region.left, top, region.right, top + STRIP_PX) for top in tops]


def placed_by(
    moving: WarpedImage, transform: Transform, cloud_parallax: np.ndarray = UNMOVED.cloud_parallax
) -> WarpedImage:
    """Return the moving band with its fit replaced by a transform."""
    return replace(moving, fit=replace(UNMOVED, transform=transform, cloud_parallax=cloud_parallax))


def scan_columns(fixed: WarpedImage, moving: WarpedImage, region: Box, feedback: Feedback) -> ColumnShifts:
    """Measure the shift of each narrow band of columns, by summing its correlation surfaces along the track.

    Columns without a clear peak are left out.
    """
    span = 2 * REACH_PX + 1
    scores = np.zeros((region.width // COLUMN_PX, span, span), np.float32)
    for chunk in (chunk for strip in strips(region) for chunk in strip.tiles(CHUNK_PX, 6 * STRIP_PX)):
        feedback.check()
        fixed_field, moving_field = (
            orientation_field(image.with_own_cache().sample(SamplingGrid(box, 1)))
            for image, box in ((fixed, chunk), (moving, chunk.grown(REACH_PX)))
        )
        if chunk.width >= COLUMN_PX:
            shape = fft.next_fast_len(len(moving_field)), COLUMN_PX + span - 1
            fixed_spectra, moving_spectra = (
                fft.fft2(sliding_window_view(field, width, 1)[:, ::COLUMN_PX].transpose(1, 0, 2), shape)
                for field, width in ((fixed_field, COLUMN_PX), (moving_field, shape[1]))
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
    """Move each boundary to the column where one CCD's line stops fitting and the next one's begins.

    `rough` is returned unchanged if two boundaries would cross or nearly meet.
    """
    cloud_parallax = overcast.cloud_parallax if overcast else UNMOVED.cloud_parallax
    if overcast:  # cloud steps at a boundary too, but each peer sees the cloud in another place
        peers = peers[:1]
    boundaries = []
    for number, boundary in enumerate(rough.boundaries.tolist()):
        sides = [placed_by(moving, rough.ccd(ccd), cloud_parallax) for ccd in (number, number + 1)]
        dx = float(np.mean([(line @ [boundary, 1])[0] for line in rough.lines[number : number + 2]]))
        on_reference = round(boundary - dx)
        near = Box(on_reference - NEAR_BOUNDARY_PX, region.top, on_reference + NEAR_BOUNDARY_PX, region.bottom)
        first_of_right = near.left + np.cumsum(_left_advantage(peers, sides, near, overcast)).argmax() + 1
        boundaries.append(_at_the_seam(moving, round(first_of_right + dx), region))
    is_in_order = (np.diff(boundaries) > 2 * COLUMN_PX).all()
    return replace(rough, boundaries=np.array(boundaries, float)) if is_in_order else rough


def _left_advantage(
    peers: Sequence[WarpedImage], sides: Sequence[WarpedImage], near: Box, overcast: ColumnCloud | None
) -> np.ndarray:
    """Return, for each column of `near`, how much better the left of two CCDs' lines fits than the right."""
    advantage = np.zeros(near.width)
    for strip in strips(near, STRIPS_PX / 8):
        grid = SamplingGrid(strip, 1)
        predictor = LocalRegression([BandPassImage.of(peer.sample(grid, exact=True), 0.5) for peer in peers])
        cover = None
        if overcast:
            cover = (brightness_of(peers[0], sides[0], grid, 5) > overcast.level).astype(np.float32)
        details = [BandPassImage.of(side.sample(grid, cover, exact=True), 0.5) for side in sides]
        left, right = (predictor.predict(detail.image)[0] ** 2 for detail in details)
        valid = predictor.valid & details[0].valid & details[1].valid
        advantage += ((right - left) / (cv2.blur(left + right, (5, 5)) + 1e-12) * valid).sum(0)
    # A line that falls between pixels smooths the noise, and so fits better on both sides. Subtract that bias.
    return advantage - np.append(advantage[: near.width // 4], advantage[-near.width // 4 :]).mean()


def _at_the_seam(moving: WarpedImage, boundary: int, region: Box) -> int:
    """Return the column of a visible seam near `boundary`, or else `boundary` itself.

    A large step shows in the band alone, as two adjacent columns that differ more than the others do.
    """
    near = Box(boundary - NEAR_BOUNDARY_PX, region.top, boundary + NEAR_BOUNDARY_PX, region.bottom)
    raw = replace(moving, fit=UNMOVED)
    images = np.vstack([raw.sample(SamplingGrid(strip, 1)).image for strip in strips(near, STRIPS_PX / 4)])
    steps = np.abs(np.diff(images)).mean(0) + 1e-9
    # excess[k] compares the step into the column near.left + 2 + k with the steps on either side of it.
    excess = np.log(2 * steps[1:-1] / (steps[:-2] + steps[2:]))
    first = NEAR_BOUNDARY_PX - 2 - SEAM_REACH_PX
    best = first + int(excess[first : first + 2 * SEAM_REACH_PX + 1].argmax())
    return near.left + 2 + best if excess[best] > SEAM_SIGMAS * robust_sigma(excess) else boundary
