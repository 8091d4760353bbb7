"""Refinement on some strips of a large frame, which is enough where the ground is clear and the geometry smooth.

The standard error of a fit falls only with the root of the number of windows, and a few hundred usually put it far
within the tolerance. Verification still compares all of the frame.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..feedback import Feedback
from ..geometry.dense_transforms import DenseTransform
from ..geometry.error_statistics import rms_length
from ..geometry.robust_fitting import FitError
from .coarse_to_fine_correlation import Located, finest_step
from .image_pyramid import WarpedImage
from .iterative_refinement import WINDOWS_PX, PairRegistration, refine_iteratively
from .sampling_grid import STRIP_PX, SamplingGrid

STRIP_WINDOWS = 550  # the strips hold about this many of the largest windows
LEAST_STRIPS = 7  # a cubic polynomial down the rows then has three to spare
MOST_ROW_SHARE = 0.55  # strips that cover more of the rows save too little to risk a second pass
LEAST_MATCHED_SHARE = 0.8  # where more windows are blank, the rows between the strips may hold what texture there is
STANDARD_ERROR_SHARE = 0.1  # of the tolerance
RESIDUAL_SHARE = 0.5  # of the tolerance. Larger residuals mean relief or jitter, which may also lie between the strips


def suitable_strips(located: Located) -> int:
    """Return how many strips to match, or 0 if the frame is not suited to them."""
    moving = located.placement
    strips = max(round(STRIP_WINDOWS / _windows_per_strip(located)), LEAST_STRIPS)
    is_suited = moving.source.frame.pixels.is_small and not isinstance(moving.fit.transform, DenseTransform)
    return strips if is_suited and strips * STRIP_PX <= MOST_ROW_SHARE * _samples(located)[0] else 0


def _samples(located: Located) -> tuple[int, int]:
    return SamplingGrid(located.region, finest_step(located.placement, located.region)).shape


def _windows_per_strip(located: Located) -> int:
    return max(_samples(located)[1] // WINDOWS_PX[-1], 1) * (STRIP_PX // WINDOWS_PX[-1])


def refine_on_strips(
    located: Located, peers: Sequence[WarpedImage], feedback: Feedback, models: Sequence[str], tolerance_px: float
) -> PairRegistration | None:
    """Return the registration from strips, or None if the frame is not suited to them or they leave any doubt."""
    if not (strips := suitable_strips(located)):
        return None
    try:
        found = refine_iteratively(located, peers, None, feedback, models, strips)
    except FitError:
        return None
    if len(found.matches) < LEAST_MATCHED_SHARE * strips * _windows_per_strip(located):
        return None
    is_precise = found.fit.standard_error_px < STANDARD_ERROR_SHARE * tolerance_px
    is_smooth = rms_length(found.fit.residuals(found.matches[found.check])) < RESIDUAL_SHARE * tolerance_px
    return found if is_precise and is_smooth else None
