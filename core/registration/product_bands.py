"""The bands that are placed without matching: codes, masks, and whatever a satellite product cannot match.

An orthorectified product's bands already lie on each other to a fraction of a pixel. So where matching one of them
fails or is in doubt, its georeferencing is the better evidence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..data.band_roles import Role
from ..data.solution import BandResult
from ..geometry.transforms import IDENTITY
from ..io.raster.frames import Frame
from ..io.raster.masks import Mask, cloud_mask
from ..quality.assessment import failed_verdict, predicted_verdict
from .band_results import unplaced
from .pair import priors

MOST_CLOUD = 0.9  # of a scene; with more, the checks on rival motions are left to say what was matched
WHY_NOT_MATCHED = {
    Role.CLASSES: "It holds classes, which are neither matched nor interpolated.",
    Role.QUALITY: "It holds quality flags, which are neither matched nor interpolated.",
    Role.MASK: "It is a mask, which is neither matched nor interpolated.",
    Role.BAD: "Its file lists it as a bad band.",
}


def to_be_matched(frames: Sequence[Frame]) -> list[Frame]:
    """Return the pictures of the ground. If there are none, the user must have meant the others."""
    return [frame for frame in frames if frame.info.can_be_matched] or list(frames)


def with_unmatched(
    found: dict[Frame, BandResult], frames: Sequence[Frame], reference: Frame
) -> dict[Frame, BandResult]:
    """Return a result for each of the frames, in their order, given those for the frames that were matched."""
    results = {}
    for frame in frames:
        band, is_of_product = (
            found.get(frame),
            frame.info.product and frame.info.shared_name == reference.info.shared_name,
        )
        if frame.info.role == Role.MISSING:
            band = unplaced(frame, failed_verdict("This capture has no file for it, so it is written as nodata."))
        elif band is None:
            band = _as_it_lies(frame, reference, WHY_NOT_MATCHED.get(frame.info.role, "It does not see the ground."))
        elif is_of_product and band.status.needs_a_look:
            band = _as_it_lies(frame, reference, f"Matching could not improve on that. {band.reason}")
        results[frame] = band
    return results


def product_cloud(frames: Sequence[Frame], reference: Frame) -> Mask | None:
    """Return the cloud that the product's own masks mark, on the reference's grid, unless it leaves too little."""
    mask, box = cloud_mask(frames, reference.grid), reference.grid.box
    step = min(max(box.width, box.height) // 200 + 1, box.width, box.height)
    whole_steps = replace(box, right=box.right - box.width % step, bottom=box.bottom - box.height % step)
    return mask if mask and mask(whole_steps, step).mean() < MOST_CLOUD else None


def _as_it_lies(frame: Frame, reference: Frame, cause: str) -> BandResult:
    is_on_map = frame.grid.is_georeferenced and reference.grid.is_georeferenced
    verdict = predicted_verdict(f"{'Placed by its georeferencing' if is_on_map else 'Left as it lies'}. {cause}")
    return replace(unplaced(frame, verdict), correction=IDENTITY, prior=priors(reference.grid, frame)[0])
