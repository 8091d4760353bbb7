"""The tracks of a flight, measured on the ground: each frame is matched against the reference orthophoto.

A wide search on the orientation fields finds every cell, in any band (`matching.cell_correlation`). For the final
tracks, sub-pixel matching then starts from what that search found (`matching.subpixel_matching`). So a position does
not lean towards the poses that it will correct or check.

Frames that were flown much higher than the finest are matched in a round of their own, on a coarser orthophoto.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.transforms import Projective, Transform
from ...io.products.camera_priors import CameraPriors
from ...io.products.file_names import NOMINAL_NM
from ...io.products.missions import Mission
from ...matching.cell_correlation import CELL, correlate_cells
from ...matching.image_pyramid import UNMOVED
from ...matching.orientation_fields import orientation_field
from ...matching.reference_orthophoto import OrthoFrame, Part, ReferenceOrthophoto
from ...matching.subpixel_matching import BandPassImage, LocalRegression, match_windows
from .ground_plane import ground_plane
from .orientation import LEAST_OBSERVATIONS, OrientedBlock, adjusted, calibrated
from .overlaps import scale_classes
from .pair_matching import PairMatcher

WINDOW = 2 * CELL  # in samples
BLUR = 0.6  # of the band-pass, in samples; frames are resampled differently, so the very finest detail differs
STEP_SAMPLES = 2.5  # a window whose cells lie further apart than this is on the edge of something tall
LEAST_NOISE = 0.05  # in samples
CHECK_EVERY = 5  # one track in this many is held out of the adjustment
LEAST_TIE_POINTS = 5  # between two frames, for their match on the ground to replace their rough one
BAND_PREFERENCE = 1.0  # tiles are taken from one band where it sees them, so that no bias builds up from band to band


@dataclass(frozen=True, eq=False)
class _Found:
    """The matches of one part of a frame. Lengths are in the plane's pixels."""

    xy: np.ndarray
    shift: np.ndarray
    covariance: np.ndarray
    owners: np.ndarray


def tracked(
    mission: Mission, block: OrientedBlock, priors: CameraPriors, matcher: PairMatcher, feedback: Feedback
) -> OrientedBlock:
    """Return the block adjusted to tracks: first to those of half the resolution, and then to the final ones."""
    for is_final, part in ((False, feedback.between(0, 0.25)), (True, feedback.between(0.25, 1))):
        plane, pairs = ground_plane(block), []
        turn = _along_frames(block)
        transforms = {shot: turn.then(each) for shot, each in plane.transforms(block.shots, block.cameras).items()}
        classes = scale_classes(mission, transforms)
        for doublings, share in zip(levels := sorted({*classes.values()}), part.shares(len(levels))):
            step = (plane.step if is_final else 2 * plane.step) << doublings
            own = {shot for shot in classes if classes[shot] == doublings}
            seen = {shot: each for shot, each in transforms.items() if classes[shot] <= doublings}
            reference = _reference_orthophoto(mission, matcher, seen, own, step, share.between(0, 0.1), exact=is_final)
            found = _match_on_ground(reference, share.between(0.1, 1), is_final=is_final)
            pairs += [pair for pair in found if own & {*pair.ends}]
        part.report(1, "Adjusting")
        block = adjusted(block, _with_needed(pairs, block), priors.symmetric, part)
    return calibrated(block, priors, feedback)


def _along_frames(block: OrientedBlock) -> Projective:
    """Return the turn onto the plane from axes that run along most frames' edges, so that few samples are empty."""
    angle = np.angle((block.cameras.headings**4).sum()) / 4
    return Projective.affine(np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), np.zeros(2))


def _with_needed(pairs: list[ImagePair], block: OrientedBlock) -> list[ImagePair]:
    """Add the block's earlier pairs where the new ones do not hold it together."""
    ties = [pair for pair in pairs if len(pair.points) >= LEAST_TIE_POINTS]
    counts = Counter(shot for pair in ties for shot in pair.ends * len(pair.points))
    ties = [pair for pair in ties if min(counts[shot] for shot in pair.ends) >= 2 * LEAST_OBSERVATIONS]
    groups = connected_components(block.shots, [pair.ends for pair in ties])
    group_of = {shot: number for number, group in enumerate(groups) for shot in group}
    needed = {pair.ends: pair for pair in block.pairs if group_of[pair.first] != group_of[pair.second]}
    return sorted([*needed.values(), *(p for p in pairs if p.ends not in needed)], key=lambda pair: pair.ends[::-1])


def _reference_orthophoto(
    mission: Mission,
    matcher: PairMatcher,
    transforms: Mapping[int, Transform],
    owners: Collection[int],
    step: int,
    feedback: Feedback,
    *,
    exact: bool,
) -> ReferenceOrthophoto:
    """The tiles are taken from the `owners` where those see them."""
    bands = {shot: mission.lead_bands[shot] for shot in transforms}
    counts = Counter(bands.values())
    common = [band for band, count in counts.items() if count > max(counts.values()) / 2]
    best = min(common, key=lambda band: abs((band.wavelength_nm or 0) - NOMINAL_NM["Green"]))
    frames = {
        shot: OrthoFrame(
            mission.shots[shot].lead.grid.box,
            transform,
            partial(matcher.source, shot),
            BAND_PREFERENCE * ((bands[shot] is best) + 2 * (shot in owners)),
        )
        for shot, transform in transforms.items()
    }
    return ReferenceOrthophoto(frames, step, matcher.tasks, feedback, exact=exact)


def _match_on_ground(reference: ReferenceOrthophoto, feedback: Feedback, *, is_final: bool) -> list[ImagePair]:
    """Return a pair for each frame and each owner of the tiles that it sees. Only the final ones have check points."""

    def pairs_of(shot: int) -> list[ImagePair]:
        found = [(_windows if is_final else _cells)(reference, shot, part) for part in reference.parts(shot)]
        return list(_pairs(reference, shot, found, is_final=is_final)) if found else []

    found = reference.tasks.run_or_resume(pairs_of, reference.frames, feedback, "Matching tracks")
    return [pair for pairs in found for pair in pairs]


def _cells(reference: ReferenceOrthophoto, shot: int, part: Part) -> _Found:
    grid = part.grid
    cells = correlate_cells(
        orientation_field(part.reference), orientation_field(reference.sampler(shot, grid)(exact=False)), 0
    )
    index = np.argwhere(cells.is_measured)[:, ::-1] * CELL + (CELL - 1) / 2
    variances = (cells.noise[cells.is_measured] ** 2 + (2 * LEAST_NOISE) ** 2) * grid.step**2
    shift = cells.shift[cells.is_measured] * grid.step
    return _Found(grid.to_grid(index), shift, variances[:, None] * np.eye(2), part.owner_at(index))


def _windows(reference: ReferenceOrthophoto, shot: int, part: Part) -> _Found:
    grid, transform = part.grid, reference.frames[shot].transform
    sample = reference.sampler(shot, grid)
    cells = correlate_cells(orientation_field(part.reference), orientation_field(sample(exact=False)), 1)
    rows, cols = (side // WINDOW for side in grid.shape)
    by_window = cells.shift.reshape(rows, 2, cols, 2, 2).transpose(0, 2, 1, 3, 4).reshape(rows, cols, 4, 2)
    counts = np.isfinite(by_window[..., 0]).sum(2)
    rough = np.nansum(by_window, 2) / np.maximum(counts, 1)[..., None]
    is_even = (counts > 0) & ~(np.abs(by_window - rough[:, :, None]) > STEP_SAMPLES / 2).any((2, 3))
    rough *= grid.step * is_even[..., None]

    centres = grid.to_grid(np.stack(np.meshgrid(np.arange(cols), np.arange(rows)), -1) * WINDOW + (WINDOW - 1) / 2)
    in_frame = (transform(centres + rough) - transform(centres)).astype(np.float32)
    moved = sample(cv2.resize(in_frame, grid.shape[::-1], interpolation=cv2.INTER_NEAREST), exact=True)
    predictor = LocalRegression([BandPassImage.of(part.reference, BLUR)])
    matches = match_windows(BandPassImage.of(moved, BLUR), predictor, grid, UNMOVED, WINDOW, None)

    # A window that had to be merged with its neighbours is centred elsewhere in each frame, and would make no track.
    col, row = ((matches.xy - centres[0, 0]) / (WINDOW * grid.step) + 0.5).astype(int).T
    is_kept = is_even[row, col] & (np.abs(matches.xy - centres[row, col]).max(1) < 1e-3)
    matches, col, row = matches[is_kept], col[is_kept], row[is_kept]
    covariance = matches.covariance + (LEAST_NOISE * grid.step) ** 2 * np.eye(2)
    owners = part.owner_at(np.column_stack([col, row]) * WINDOW)
    return _Found(centres[row, col], rough[row, col] + matches.target - matches.xy, covariance, owners)


def _pairs(reference: ReferenceOrthophoto, shot: int, found: list[_Found], *, is_final: bool) -> Iterator[ImagePair]:
    xy, shift, covariance, owners = map(np.concatenate, zip(*(vars(each).values() for each in found)))
    frame = reference.frames[shot]
    own_xy, linear = frame.transform(xy + shift), frame.transform.jacobian(xy)
    # A knight's move across the lattice of windows spreads the check points evenly, and alike in every frame.
    is_check = is_final & ((xy // (WINDOW * reference.step)) @ [1, 2] % CHECK_EVERY == 0)
    states = np.where(is_check, PointState.CHECK.value, PointState.USED.value)
    covariance = linear @ covariance @ linear.transpose(0, 2, 1)
    points = TiePoints(xy, own_xy, shift, covariance, np.ones(len(xy)), states, np.full(len(xy), ""))
    for owner in np.unique(owners).tolist():
        theirs = reference.frames[owner]
        shared = points[(owners == owner) & frame.box.holds(own_xy)]
        shared.xy[:] = theirs.transform(shared.xy)
        if len(shared := shared[theirs.box.holds(shared.xy)]):
            yield ImagePair(owner, shot, shared)
