"""Image-to-reference registration: an image is placed on a georeferenced image, which may be of another date or sensor.

First guesses come from the user's seed points, from the image's own georeferencing, or from a global search of the
reference. Each is taken through the stages of `pair`, until one gives a convincing match.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.error_map import ErrorMap
from ..data.solution import BandResult
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.control_points import estimate_transform
from ..geometry.error_statistics import hull_area
from ..geometry.grid import Grid
from ..geometry.models import MODELS
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import IDENTITY, Projective, Transform
from ..io.products.band_pairing import paired
from ..io.products.location_hints import Hint
from ..io.raster.frames import Frame
from ..io.raster.geodesy import metres_per_pixel
from ..io.raster.grid_mapping import pixel_to_pixel
from ..matching.cell_correlation import correlate_cells
from ..matching.coarse_to_fine_correlation import Located
from ..matching.global_search import GlobalSearch, SearchRange
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration
from ..matching.orientation_fields import orientation_field
from ..matching.sampling_grid import SamplingGrid
from ..quality.ground_verification import verify_capture
from ..quality.scene import TWO_DATES
from .band_results import failed
from .ground_selection import judged
from .pair import RegisteredPair, as_given, locate, nearby, register_pair
from .shift_limit import within_limit

STEADIEST_NM = 620.0  # between green and red: sharp, and less changed by the seasons than NIR
MAX_PEERS = 3  # bands of the reference that the image's band is predicted from
PEER_PATCH_PX = 640  # the side of the area in which the shift between those bands is measured
SCALE_RATIO = 4.2  # without a hint, the image's pixel may be this many times larger or smaller than the reference's
HINTED_SCALE_RATIO = 10.5  # with a hint the area is small, so more scales are affordable
GSD_SLACK = 1.2  # a ground pixel that the user gives may be off by this factor
EXTENT_SLACK = 2.0  # and the image may be this many times as wide as an extent that is said to hold it
CONVINCING_POINTS = 30  # chance does not give this many matches
CONVINCING_SHARE = 0.5  # together with this share of the coarse windows in agreement
FAR_FRAMES = 10  # a georeference that is this many frames off says nothing of the image's shape either


@dataclass(frozen=True, eq=False)
class ReferencePlacement:
    grid: Grid  # on the reference's map: around the image, with the coarser one's pixels
    to_reference: Transform
    band: BandResult


def band_pairs(image: Sequence[Frame], reference: Sequence[Frame]) -> list[tuple[Frame, list[Frame]]]:
    """Return the image's bands, the best for matching first, each with the reference's bands that predict it.

    A band that the reference has too is best, and among those the one nearest to `STEADIEST_NM`. Any other band is
    predicted from the reference's bands that are nearest to it in wavelength.
    """
    ranked = []
    for frame, place in zip(image, paired([f.info for f in image], [f.info for f in reference])):
        nm = frame.info.colour_nm
        gaps = {other: abs((other.info.colour_nm or 1e4) - (nm or STEADIEST_NM)) for other in reference}
        peers = sorted(reference, key=gaps.__getitem__)[:MAX_PEERS] if place is None else [reference[place]]
        gap = 0 if place is not None else 1e3 + gaps[peers[0]]
        ranked.append((gap + abs((nm or 1e3) - STEADIEST_NM), frame, peers))
    return [(frame, peers) for _, frame, peers in sorted(ranked, key=lambda each: each[0])]


def square_pixels(reference: Grid) -> Projective:
    """Return the transform from pixels that are square on the ground to the reference's, which in degrees are not."""
    ground = metres_per_pixel(reference)
    sides = np.hypot(*(reference.pixel_to_map.matrix[:2, :2] if ground is None else ground))
    sides = sides.max() / sides if sides.max() > 1.01 * sides.min() else np.ones(2)
    return Projective.affine(np.diag(sides), (sides - 1) / 2)


def refine_on_reference(
    located: Located, peers: Sequence[WarpedImage], feedback: Feedback, models: Sequence[str] = MODELS
) -> RegisteredPair:
    """Register a located image on the bands of a reference image."""
    pair = register_pair(located, _on_first(peers, located), TWO_DATES, feedback, models)
    return replace(pair, registration=_within_image(pair.registration))


def _on_first(peers: Sequence[WarpedImage], located: Located) -> list[WarpedImage]:
    """Shift the reference's further bands onto its first, which the image is said to lie on.

    Even a finished product's bands lie a tenth of a pixel apart, and a prediction from their difference magnifies that.
    Bands of unknown colours are left as they are, since none of them is a better datum than another.
    """
    if len(peers) == 1 or not peers[0].source.frame.info.colour_nm:
        return list(peers)
    middle = Box.around(located.matches.xy.mean(0, keepdims=True))
    grid = SamplingGrid(middle.grown(PEER_PATCH_PX // 2) & located.region, 1)
    first, *others = (orientation_field(peer.sample(grid, exact=True)) for peer in peers)
    moved = [peers[0]]
    for peer, field in zip(peers[1:], others):
        cells = correlate_cells(first, field, 1)
        shifts = cells.shift[cells.is_measured]
        shift = np.median(shifts, axis=0) if len(shifts) >= CONVINCING_POINTS else np.zeros(2)
        moved.append(replace(peer, fit=replace(peer.fit, transform=Projective.scaling(1, shift))))
    return moved


def judged_on_reference(
    pair: RegisteredPair, used: PairRegistration, reference: WarpedImage, tolerance_px: float, feedback: Feedback
) -> BandResult:
    """Return the image's result. `used` is the pair's own registration, or the same points with the user's model."""
    moving = used.placement
    on_reference = reference.transform(moving.transform.smooth_inverse()(moving.source.frame.grid.box.lattice(20)))
    beyond = float(1 - reference.source.frame.grid.box.holds(on_reference).mean())
    error_map = verify_on_reference(reference, moving, used.located.region, tolerance_px, feedback)
    match = replace(pair.match, beyond_reference=beyond)
    return judged(used, error_map, TWO_DATES, tolerance_px, match, supported_model=pair.registration.fit.model)


def verify_on_reference(
    reference: WarpedImage, image: WarpedImage, region: Box, tolerance_px: float, feedback: Feedback
) -> ErrorMap:
    """Verify an image within a region of the grid that it was matched on."""
    overlap = image.footprint() & region
    found = verify_capture(
        reference, [image], TWO_DATES, tolerance_px, feedback, region=overlap if overlap.area else region
    )
    return found.maps[image.source]


class ReferenceRegistration:
    """The search for one image on one reference."""

    def __init__(
        self,
        image: ImagePyramid,
        peers: Sequence[ImagePyramid],
        model: str,
        tolerance_px: float,
        feedback: Feedback,
        models: Sequence[str] | None,
        max_shift_px: float | None = None,
    ) -> None:
        """If only some `models` can be written, auto chooses among those."""
        self._image, self._peers, self._feedback = image, peers, feedback
        self._model, self._models, self._tolerance_px = model, models, tolerance_px
        self._max_shift_px = max_shift_px
        self._reference = peers[0].frame.grid
        self._square = square_pixels(self._reference)
        self._extent = Box.around(self._square.inverse()(peers[0].frame.pixels.data_box().lattice(2)))
        self._global_search = GlobalSearch(
            WarpedImage(peers[0], self._square), self._extent, image, feedback.between(0.2, 0.2)
        )

    def solve(self, hint: Hint, seed: Transform | None) -> ReferencePlacement:
        """Return the first convincing placement. A `seed` is a guess, from the reference's pixels to the image's.

        Failing that, a weak match near a place that was given is returned, but never one that a blind search found.
        """
        if self._max_shift_px and not (seed or self._own_place(self._reference)):
            raise InputError(
                f"{self._image.frame.label} has no georeferencing to measure the largest shift from. "
                "Leave that option out, or give seed points."
            )
        doubtful: list[ReferencePlacement] = []
        for guess, is_blind in self._guesses(hint, seed):
            self._feedback.report(0.2, "Matching tie points")
            try:
                found, is_convincing = self._followed(guess, is_blind=is_blind)
            except FitError:
                continue
            if is_convincing:
                return found
            if not is_blind:
                doubtful.append(found)
        return doubtful[0] if doubtful else self._failed(hint)

    def _guesses(self, hint: Hint, seed: Transform | None) -> Iterator[tuple[Transform, bool]]:
        """Yield transforms from the square pixels to the image's, each with whether a blind search found it."""
        if seed:
            yield self._square.then(seed), False
            return
        own = self._own_place(self._reference)
        if own and (not hint.is_given or self._max_shift_px):
            yield self._square.then(own), False
        if self._max_shift_px:
            return
        for search in self._searches(hint):
            for method in (self._global_search.by_keypoints, self._global_search.by_orientation):
                yield from ((guess, True) for guess in method(search))

    def _own_place(self, grid: Grid) -> Transform | None:
        """Return the transform from a grid to the image by its own georeferencing, if it has a usable one."""
        frame = self._image.frame
        try:
            return (
                pixel_to_pixel(grid, frame.grid, frame.label)
                if grid.is_georeferenced and frame.grid.is_georeferenced
                else None
            )
        except InputError:
            return None

    def _searches(self, hint: Hint) -> list[SearchRange]:
        """Return ever wider searches, each of which trusts the hint less. None leaves a place that the user gave."""
        near = hint.area and Box.around(self._square.inverse()(hint.area.lattice(2)))
        scale = hint.scale and hint.scale / self._square.scale(self._extent.centre)
        known = (scale / GSD_SLACK, scale * GSD_SLACK) if scale else None
        largest = HINTED_SCALE_RATIO
        if near and hint.is_given and near.area > 1:  # an extent holds the image
            largest = min(largest, EXTENT_SLACK * np.sqrt(near.area / self._image.frame.grid.box.area))
        searches = [
            (near, known),
            (None if hint.is_given else self._extent, known),
            (near, (1 / HINTED_SCALE_RATIO, largest) if hint.is_given else None),
        ]
        searches.append((None if hint.is_given else self._extent, (1 / SCALE_RATIO, SCALE_RATIO)))
        return [SearchRange(area, scales) for area, scales in searches if area and scales]

    def _followed(self, guess: Transform, *, is_blind: bool) -> tuple[ReferencePlacement, bool]:
        """Register the image from one guess. Return its placement, and whether the match is convincing."""
        box, feedback = self._image.frame.grid.box, self._feedback
        footprint = Box.around(np.clip(guess.smooth_inverse()(box.lattice(3)), -1e9, 1e9))
        grid, to_square = _working_grid(self._reference, footprint, 1 / guess.scale(footprint.centre))
        to_reference, start = to_square.then(self._square), to_square.then(guess)
        peers = [WarpedImage(peer, to_reference) for peer in self._peers]
        searches = [as_given, nearby] if is_blind else [nearby]
        located = locate(grid, peers[0], self._image, searches, feedback, start, self._max_shift_px)
        own = self._own_place(grid)
        if own and not box.grown(FAR_FRAMES * max(box.width, box.height)).holds(own(located.region.centre)):
            own = None
        located = located.rebased(own or _nearest_similarity(located.placement.transform, located.region))
        models = [name for name in MODELS if own or name != "shift"]
        pair = refine_on_reference(located, peers, feedback, models)
        supported = pair.registration
        allowed = (self._models or MODELS) if self._model == "auto" else [self._model]
        used = supported if supported.fit.model in allowed else supported.with_model(*allowed)
        band = judged_on_reference(pair, used, peers[0], self._tolerance_px, feedback)
        band = within_limit(band, start, self._max_shift_px)
        return ReferencePlacement(grid, to_reference, band), _is_convincing(supported, is_accepted=band.status.vouched)

    def _failed(self, hint: Hint) -> ReferencePlacement:
        """Return a failure that lays the image in the middle of the searched area, for adding points by hand."""
        box = self._image.frame.grid.box
        near = Box.around(self._square.inverse()(hint.area.lattice(2))) if hint.area else self._extent
        side = round((hint.scale or 1) * max(box.width, box.height))
        area = near.grown(side) if (near & self._extent).area else self._extent
        step = max(np.sqrt((area & self._extent).area / max(4 * box.area, 4e6)), 1)
        grid, to_square = _working_grid(
            self._reference, area, min(step, min(self._extent.width, self._extent.height) / 32)
        )
        scale = 1.5 * max(box.width / grid.width, box.height / grid.height)
        prior = self._own_place(grid) if area is not self._extent and not hint.is_given else None
        cause = "it shows nothing in common with the reference, at any place, rotation or scale that was tried"
        if self._max_shift_px:
            cause = (
                f"it shows nothing in common with the reference, within the largest shift of {self._max_shift_px:g} px"
            )
        if self._global_search.gave_up:
            cause += ". The reference is too large to search whole: say roughly where it lies"
        band = failed(self._image.frame, cause)
        prior = prior or Projective.scaling(scale, box.centre - scale * grid.box.centre)
        return ReferencePlacement(grid, to_square.then(self._square), replace(band, prior=prior))


def working_grid_around(reference: Grid, outline: np.ndarray, image: Box) -> tuple[Grid, Transform]:
    """Return the grid to match on, and its transform to the reference's, given an image's outline on the reference."""
    square = square_pixels(reference)
    outline = np.clip(square.inverse()(outline), -1e9, 1e9)
    grid, to_square = _working_grid(reference, Box.around(outline), float(np.sqrt(hull_area(outline) / image.area)))
    return grid, to_square.then(square)


def _working_grid(reference: Grid, footprint: Box, scale: float) -> tuple[Grid, Projective]:
    """Return the grid to match on, and the transform from it to the square pixels.

    It surrounds the image's footprint, and has the pixel size of the coarser image. `scale` is the side of the image's
    pixel, in square pixels.
    """
    square = square_pixels(reference)
    extent = Box.around(square.inverse()(reference.box.lattice(2)))
    box = footprint.grown(max(footprint.width, footprint.height) // 2) & extent
    step = scale if scale > 1.25 else 1.0
    if min(box.width, box.height) < 16 * step:
        raise FitError("it does not overlap the reference")
    to_square = Projective.scaling(step, np.array([box.left, box.top]) + (step - 1) / 2)
    size = int(box.width / step), int(box.height / step)
    return reference.resampled(Projective(square.matrix @ to_square.matrix), *size), to_square


def _nearest_similarity(transform: Transform, region: Box) -> Transform:
    """Return the rotation, scale and shift that lie nearest to a transform, mirrored if it is."""
    xy = region.lattice(5)
    flip = IDENTITY if np.linalg.det(transform.jacobian(region.centre)) > 0 else Projective(np.diag([-1.0, 1, 1]))
    return flip.then(estimate_transform(flip(xy), transform(xy), "similarity"))


def _within_image(registration: PairRegistration) -> PairRegistration:
    """Fit again without the points whose windows hang so far over a rotated image's edge that they lie outside it."""
    moving = registration.placement
    inside = moving.source.frame.grid.box.holds(moving.transform(registration.matches.xy))
    kept = replace(registration, matches=registration.matches[inside], check=registration.check[inside])
    return kept.with_model(registration.fit.model)


def _is_convincing(registration: PairRegistration, *, is_accepted: bool) -> bool:
    """Whether the images surely show the same ground, however well or badly the model fits."""
    located = registration.located
    agreeing = np.hypot(*registration.fit.residuals(located.matches).T) < 1.5 * located.step
    needed = CONVINCING_POINTS / 2 if is_accepted else CONVINCING_POINTS
    has_enough = min(len(registration.matches), int(agreeing.sum())) >= needed
    return has_enough and agreeing.mean() > CONVINCING_SHARE and not located.ambiguous
