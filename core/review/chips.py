"""Make small pictures (chips) of the raw bands through any transform, and snap a manual tie point to its match."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.least_squares import estimate_homography
from ..geometry.transforms import Projective, Transform
from ..matching.image_pyramid import UNMOVED, SampledImage, WarpedImage
from ..matching.orientation_fields import orientation_field
from ..matching.peak_interpolation import peak_fraction
from ..matching.preprocessing import GAP, MASKED
from ..matching.sampling_grid import SamplingGrid
from ..matching.subpixel_matching import BandPassImage, LocalRegression, match_windows
from .base import Picture

SNAP_HALF_PX = 16  # half the side of the window that is matched
SNAP_REACH_PX = 5  # how far from the click the match is sought
SNAP_SCORE = 0.2  # a lower normalised cross-correlation is no clear match, and the click is kept
CHECKER_PX = 48


def sampled(picture: Picture, transform: Transform, width: int, height: int) -> SampledImage:
    """Return a chip of the picture. `transform` leads from the chip's pixels to the picture's."""
    source, transform = picture.source, transform.then(picture.inner)
    box = Box(0, 0, width, height)
    return WarpedImage(source.with_own_cache(), transform).sample(
        SamplingGrid(box, 1), exact=transform.scale(box.centre) < 1
    )


def grey(sample: SampledImage, *, stretch: bool = False) -> np.ndarray:
    """Return brightness and opacity as bytes. `stretch` fits the contrast to this chip and not to the whole band.

    What the band cannot see behind a step in height is transparent, as it is nodata in the stack.
    """
    seen = (sample.state != GAP) & (sample.state != MASKED)
    low, high = np.percentile(sample.image[seen], [1, 99]) if stretch and seen.any() else (0, 1)
    brightness = np.clip((sample.image - low) / (high - low + 1e-9), 0, 1) ** 0.8
    return (np.dstack([brightness * seen, seen]) * 255).astype(np.uint8)


def as_rgba(one: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """Return one chip in grey, or two as a colour composite with the first in red and the other in cyan."""
    other = one if other is None else other
    return np.dstack([one[..., 0], other[..., 0], other[..., 0], one[..., 1] | other[..., 1]])


def greys_to_compare(samples: Sequence[SampledImage]) -> list[np.ndarray]:
    """Return `grey` of each chip, without what any of them cannot see. That would look like a misalignment."""
    is_hidden = np.any([sample.state == MASKED for sample in samples], axis=0)
    return [grey(replace(sample, state=np.where(is_hidden, MASKED, sample.state))) for sample in samples]


def checkered(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    rows, cols = np.ogrid[: one.shape[0], : one.shape[1]]
    return as_rgba(np.where(((rows // CHECKER_PX + cols // CHECKER_PX) % 2 == 0)[..., None], one, other))


def around(picture: Picture, xy: np.ndarray, side: int, zoom: float) -> Transform:
    """Return the transform from a square chip to a band. The chip is centred on `xy` and oriented as the output.

    It follows only the smooth part of the band's transform, so that it shows the band's own pixels undistorted.
    """
    box = Box(0, 0, side, side)
    centre = picture.after.smooth_inverse()(xy)
    chip = Projective.scaling(1 / zoom, centre - box.centre / zoom)
    return estimate_homography(box.lattice(3), picture.after.smooth(chip(box.lattice(3))))


def snapped(first: Picture, second: Picture, xy: np.ndarray, source_xy: np.ndarray) -> np.ndarray | None:
    """Return the sub-pixel position near `source_xy` that matches `xy`, or None if no match is clear.

    The match is the peak of the normalised cross-correlation of the two orientation fields.
    """
    side = 2 * (SNAP_HALF_PX + SNAP_REACH_PX) + 1
    inner, middle = slice(SNAP_REACH_PX, -SNAP_REACH_PX), np.full(2, side // 2)
    template = orientation_field(sampled(first, around(first, xy, side, 1), side, side))[inner, inner]
    for _ in range(3):  # the sub-pixel fit is accurate only near the peak, so the chip is centred again
        chip = around(second, source_xy, side, 1)
        searched = orientation_field(sampled(second, chip, side, side))
        fields = [np.ascontiguousarray(field)[..., None].view(np.float32) for field in (searched, template)]
        scores = cv2.matchTemplate(fields[0], fields[1], cv2.TM_CCORR_NORMED)
        _, peak, _, (col, row) = cv2.minMaxLoc(scores)
        if not SNAP_SCORE < peak <= 1.001 or {col, row} & {0, 2 * SNAP_REACH_PX}:
            return None
        fraction = peak_fraction(scores[None, row - 1 : row + 2, col - 1 : col + 2])[0]
        source_xy = chip(middle + [col, row] + fraction - SNAP_REACH_PX)
    return _refined(first, second, xy, source_xy)


def _refined(first: Picture, second: Picture, xy: np.ndarray, source_xy: np.ndarray) -> np.ndarray:
    """Refine a match by local regression, since edge orientation alone leaves NIR a few tenths of a pixel off."""
    side = 2 * (SNAP_HALF_PX + SNAP_REACH_PX)
    view = SamplingGrid(Box(0, 0, side, side), 1)

    def band_pass(picture: Picture, centre: np.ndarray) -> BandPassImage:
        return BandPassImage.of(
            WarpedImage(picture.source, around(picture, centre, side, 1).then(picture.inner)).sample(view, exact=True),
            0.9,
        )

    predictor = LocalRegression([band_pass(first, xy)])
    for _ in range(3):
        found = match_windows(band_pass(second, source_xy), predictor, view, UNMOVED, side, None)
        if not len(found):
            break
        source_xy = around(second, source_xy, side, 1)(view.region.centre + found.target[0] - found.xy[0])
    return source_xy
