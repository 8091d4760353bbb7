"""Which way is up. Heights h with vectors v displace the bands exactly as -h with -v do, but they hide other things.

Where two places are displaced onto one, a band shows the nearer. So of the two sets of places that the two signs would
hide, the true one matches the reference worse. Where nothing is hidden, as over gentle hills, the sign is a guess: that
things stand out from the ground more often than they sink into it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.dense_transforms import Parallax
from ..geometry.height_map import HeightMap
from .image_pyramid import WarpedImage
from .orientation_fields import orientation_field
from .sampling_grid import SamplingGrid

CLEAR_SIGMAS = 6.0  # neighbouring samples are alike, so this is about three true standard deviations
VOTING_BANDS = 2  # those with the longest vectors, from which most is hidden
LEAST_HIDDEN = 50  # samples


def upward_sign(reference: WarpedImage, bands: Sequence[WarpedImage], heights: HeightMap) -> float:
    """Return 1 if the greater heights are the nearer ones, and otherwise -1. The bands must hide nothing.

    They come with the longest vector last.
    """
    grid = SamplingGrid(reference.source.frame.grid.box, heights.step_px)
    ours, inverted = orientation_field(reference.sample(grid)), replace(heights, values=-heights.values)
    as_given, if_inverted = [np.zeros(0)], [np.zeros(0)]
    for band in bands[-VOTING_BANDS:]:
        if not isinstance(transform := band.fit.transform, Parallax):
            continue
        score = (ours * orientation_field(band.sample(grid)).conj()).real
        backwards = replace(transform.vector, coefficients=-transform.vector.coefficients)
        for scores, rival, vector in ((as_given, heights, transform.vector), (if_inverted, inverted, backwards)):
            is_hidden = rival.nearest(rival.occluded(vector).view(np.uint8), grid.cols[None], grid.rows[:, None]) > 0
            scores.append(score[is_hidden])
    one, other = np.concatenate(as_given), np.concatenate(if_inverted)
    if min(len(one), len(other)) >= LEAST_HIDDEN:
        difference = other.mean() - one.mean()
        if abs(difference) > CLEAR_SIGMAS * np.sqrt(one.var() / len(one) + other.var() / len(other)):
            return float(np.sign(difference))
    measured = heights.values[heights.is_measured]
    return 1.0 if measured.mean() >= np.median(measured) else -1.0
