"""Finding out whether some frames come from one detector, and giving them copies without its fixed pattern."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.error_map import ErrorMap
from ..matching.detector_pattern import estimate_pattern, shares_pattern
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..quality.error_map_statistics import measure_error_map
from ..quality.scene import Scene, capture_scene

MOST_FRAMES = 12  # more would improve the estimate little, and all are held in memory at once
ZERO_SHIFT_PX = 0.25  # a lock on the detector lands this near to the raw pixel grid
MOST_DUST_SHARE = 0.35  # specks of dust match in fewer of the cells than this
MOST_PX = 24_000_000  # of those frames together


def scene_without_pattern(bands: Sequence[ImagePyramid]) -> Scene:
    """Return the scene of a capture, whose reference comes first, after leaving out any pattern of its detector."""
    info = bands[0].frame.info
    is_rig = bool(info.capture_id)  # each lens of a drone's camera has a detector of its own
    return replace(capture_scene(info), same_detector=not is_rig and leave_out_pattern(bands))


def leave_out_pattern(images: Sequence[ImagePyramid], sample: Sequence[ImagePyramid] | None = None) -> bool:
    """Take any pattern that the images share out of their matched copies, and return whether they have one.

    It is estimated from those of the first one's size, or from a `sample` of them. Scenes that are too large to hold in
    memory come from scanners or are resampled products, and are not tested.
    """
    if any(image.pattern for image in images):
        return True
    first = (sample or images)[0].frame
    alike = [image for image in sample or images if image.frame.grid.box == first.grid.box]
    if not first.pixels.is_small:
        return False
    count = min(len(alike), MOST_FRAMES, MOST_PX // first.grid.box.area)
    chosen = [alike[index] for index in np.linspace(0, len(alike) - 1, count).round().astype(int)]
    tested = list(dict.fromkeys([chosen[0], chosen[len(chosen) // 2], chosen[-1]]))
    if not shares_pattern([image.counts() for image in tested], may_be_aligned=first.grid.is_georeferenced):
        return False
    pattern = estimate_pattern([image.counts() for image in chosen])
    strengths = dict(zip(chosen, pattern.strengths.tolist()))
    for image in images:
        image.leave_out(pattern, strengths.get(image, 1.0))
    return True


def is_locked_on_detector(band: WarpedImage, error_map: ErrorMap) -> bool:
    """Whether a raw band lies at exactly zero shift, on evidence that a detector's pattern or dust could have given."""
    frame = band.source.frame
    xy = frame.grid.box.lattice(3)
    if np.median(np.hypot(*(band.transform(xy) - xy).T)) > ZERO_SHIFT_PX:
        return False
    if band.source.pattern:
        return not band.source.pattern.shows_ground_in_place
    return not frame.grid.is_georeferenced and measure_error_map(error_map).measured_share < MOST_DUST_SHARE
