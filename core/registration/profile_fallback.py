"""Placing a band by a sensor profile where the pixels cannot place it: over open sea, and under full cloud."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.findings import Code
from ..data.solution import BandResult, Solution
from ..geometry.error_statistics import rms_length
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..matching.coarse_search import search_step
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.sampling_grid import SamplingGrid
from ..quality.assessment import predicted_verdict, with_remark
from ..quality.checks import GOOD_COVERAGE
from .pair import priors

THIN_POINTS = 30  # a doubtful band with fewer tie points than this is better placed by the profile
CLOUD_CORRELATION = 0.9  # cloud looks the same in every band
CLOUD_FLOOR = 0.35  # and its darkest parts are this bright, against its brightest: ground has water and shadow
MOST_CLOUD_PARALLAX_PX = 8.0  # further off than this, it is the profile that is wrong


def expected_places(expected: Solution, frames: Sequence[Frame], reference: Frame) -> dict[Frame, Transform]:
    """Return the transform from this reference's pixels to each other band that the profile has."""
    known = {frame: band.transform for frame, band in zip(frames, expected.bands) if band.transform}
    if reference not in known:
        return {}
    back = known.pop(reference).inverse()
    return {frame: back.then(transform) for frame, transform in known.items()}


def with_fallback(
    found: dict[Frame, BandResult], places: dict[Frame, Transform], reference: ImagePyramid, tolerance_px: float
) -> dict[Frame, BandResult]:
    """Return each band as it was measured, or `predicted` where the evidence is thin or is only cloud."""
    grid, results = reference.frame.grid, dict(found)
    xy = grid.box.lattice(8)
    apart_px = {
        frame: rms_length(place.smooth_inverse()(measured.smooth(xy)) - xy)
        for frame, place in places.items()
        if (measured := found[frame].transform)
    }
    suspect = {frame for frame, px in apart_px.items() if tolerance_px < px < MOST_CLOUD_PARALLAX_PX}
    overcast = bool(suspect) and _is_overcast(reference, found)
    for frame, place in places.items():
        band, prior = found[frame], priors(grid, frame)[0]
        is_thin = band.verdict.points < THIN_POINTS or (band.verdict.coverage or 0) < GOOD_COVERAGE
        if overcast and frame in suspect:
            cause = f"It shows only cloud, which lies {apart_px[frame]:.1f} px off."
        elif not band.status.vouched and is_thin:
            cause = "It has too little to match on."
        else:
            results[frame] = replace(band, verdict=with_remark(band.verdict, Code.PROFILE_DISTANCE, apart_px[frame]))
            continue
        verdict = predicted_verdict(f"Placed by the profile. {cause}")
        correction = place.then(prior.inverse())
        results[frame] = replace(
            band, verdict=verdict, model="profile", correction=correction, prior=prior, tie_points=None, error_map=None
        )
    return results


def _is_overcast(reference: ImagePyramid, found: dict[Frame, BandResult]) -> bool:
    """Whether the capture shows only cloud: every band looks like the reference, and none has anything dark."""
    box = reference.frame.grid.box
    view = SamplingGrid(box, search_step(box))
    ours = WarpedImage(reference).sample(view)
    for frame, band in found.items():
        if band.transform:
            source = ImagePyramid(frame)
            theirs = WarpedImage(source, band.transform).sample(view)
            both = (ours.valid & theirs.valid) > 0
            low, span = source.levels or (0, 1)
            alike = both.sum() > 2 and np.corrcoef(ours.image[both], theirs.image[both])[0, 1] > CLOUD_CORRELATION
            if not alike or low < CLOUD_FLOOR * (low + span):
                return False
    return True
