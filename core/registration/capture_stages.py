"""The stages that place the bands of one capture on the reference band: locating, refining and verifying.

All the bands are located first, and cloud is found from them together. They are then refined in order, from the most
like the reference to the least, each against the best of those before it. That is what lets NIR be predicted from the
visible bands. The order comes from the pixels, so the result does not depend on the order of the inputs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..data.solution import BandResult
from ..feedback import Feedback
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..matching.cloud_map import CloudMap
from ..matching.coarse_search import search_step
from ..matching.coarse_to_fine_correlation import Located
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration
from ..matching.orientation_fields import correlation, orientation_field
from ..matching.sampling_grid import SamplingGrid
from ..quality.accuracy import measure_fit
from ..quality.assessment import assess
from ..quality.error_map_statistics import systematic_error_px
from ..quality.evidence import Evidence, LoopClosure, MatchEvidence
from ..quality.ground_verification import CaptureVerification, Surfaces, verify_capture
from ..quality.parallax_checks import outlier_fraction, overlap
from ..quality.scene import Scene
from ..quality.verification import after_refit
from ..threads import in_parallel
from .band_results import dense_remarks, failed
from .ground_selection import cloud_remark, ground_only, judged, located_on_ground, measure_match_on_ground
from .pair import SAME_PLACE_PX, Search, at_any_rotation, find_moving_cloud, locate, nearby, priors, refine
from .shared_detector import is_locked_on_detector
from .shift_limit import shift_from_px

Answer = TypeVar("Answer")
Refinement = Callable[[Located, list[WarpedImage]], PairRegistration]  # of a band, against its peers

MAX_PEERS = 3  # bands that one is predicted from; more add cost, but little that the best three do not show
MAX_RELAYS = 3  # bands through which a band is sought if it does not match the reference
SIMILAR_SHARE = 0.6  # bands that correlate nearly as well as the best gain little from it, and are refined beside it
PEER_TOLERANCE_PX = 0.5  # a band that is placed worse than this would mislead the next
REAL_PARALLAX_PX = 0.4  # if sub-pixel matching finds less in every band, what looked like cloud was distortion
MISCLOSURE_PX = 1.0  # in the pixels of the finest pyramid level, where matches scatter by a quarter of a pixel
CLOSURE_POINTS = 50
GROUND_ERROR_PX = 0.15  # a band whose ground is this far off, on average over neighbouring cells, is refined again
GAIN = 0.8  # the new result is kept if it has this share of the error; the first had more points to extrapolate from
SCATTERED_GAIN = 1.2  # or this share, if tie points on water or cloud put the first over the tolerance


@dataclass
class Capture:
    """The state of one capture's registration, which the stages fill in."""

    reference: WarpedImage
    bands: Sequence[ImagePyramid]
    scene: Scene
    tolerance_px: float
    expected: Mapping[Frame, Transform]
    searches: Sequence[Search] = (nearby,)  # around an expected place
    max_shift_px: float | None = None
    located: dict[ImagePyramid, Located] = field(default_factory=dict)  # the most like the reference first
    relays: dict[ImagePyramid, ImagePyramid] = field(default_factory=dict)  # for a band that matched only another band
    refined: dict[ImagePyramid, PairRegistration] = field(default_factory=dict)
    failures: dict[ImagePyramid, str] = field(default_factory=dict)
    loops: dict[ImagePyramid, LoopClosure] = field(default_factory=dict)
    cloud: CloudMap | None = None
    verification: CaptureVerification = field(default_factory=lambda: CaptureVerification({}, Surfaces()))

    def locate(self, feedback: Feedback) -> None:
        """Seek each band near the reference; failing that, near the bands that were found; failing that, anywhere."""
        self._search(self.reference, feedback.between(0, 0.7), "Finding the bands")
        self._search_through_relays(feedback.between(0.7, 0.7))
        if self.max_shift_px is None and self._search(
            self.reference, feedback.between(0.7, 1), "Searching all rotations and scales", wide=True
        ):
            self._search_through_relays(feedback.between(1, 1))

    def locate_as_expected(self, feedback: Feedback) -> bool:
        """Seek each band from its expected place, and return whether all of them lie there, and fit nowhere else."""

        def at_its_place(band: ImagePyramid) -> Located:
            found, is_as_expected = self._near_expected(band, self.reference, feedback)
            if found.ambiguous or not is_as_expected:
                raise FitError("it does not clearly lie where it was expected")
            return found

        self.add_located(self.attempt(at_its_place, self.bands, feedback, "Finding the bands"))
        return not self.failures

    def close_loops(self, feedback: Feedback) -> dict[ImagePyramid, LoopClosure]:
        """Locate each band again from nothing, by way of the best band, and measure how far away it lands."""
        direct = [band for band in self.located if band not in self.relays]
        loops: dict[ImagePyramid, LoopClosure] = {}
        for band in direct[1:]:
            try:
                again = self._locate(band, self.located[direct[0]].placement, feedback, to_confirm=True)
            except FitError:
                continue
            if again.ambiguous:
                continue
            first = self.located[band]
            xy = first.matches.xy[:: len(first.matches) // CLOSURE_POINTS + 1]
            back = first.placement.transform.smooth_inverse()(again.placement.transform(xy))
            misclosure_px = float(np.median(np.hypot(*(back - xy).T)))
            loops[band] = LoopClosure(misclosure_px, MISCLOSURE_PX * first.step, direct[0].frame.info.name)
        if loops:  # every loop runs through the best band, so one that closes is enough to clear it
            other = min(loops, key=lambda band: loops[band].misclosure_px)
            limit_px = MISCLOSURE_PX * self.located[direct[0]].step
            loops[direct[0]] = LoopClosure(loops[other].misclosure_px, limit_px, other.frame.info.name)
        return loops

    def refine(self, feedback: Feedback) -> None:
        direct = [located for band, located in self.located.items() if band not in self.relays]
        self.cloud = find_moving_cloud(self.reference, direct, self.scene)
        self.refine_in_order(
            feedback.between(0, 0.9),
            partial(refine, cloud=self.cloud, feedback=feedback, tolerance_px=self.tolerance_px),
        )
        if self.cloud and all(np.hypot(*band.fit.cloud_parallax) < REAL_PARALLAX_PX for band in self.refined.values()):
            self.cloud, self.refined = None, {}
            self.refine_in_order(feedback.between(0.9, 1))

    def verify(self, feedback: Feedback) -> None:
        """Verify the bands. If water or cloud has drawn any off the ground, refine them again on the ground alone."""
        first = self.verification = self.verified(feedback)
        surfaces, first_pass = first.surfaces, self.refined
        errors_px = {band: systematic_error_px(error_map) for band, error_map in first.maps.items()}
        drawn_off = [band for band, error_px in errors_px.items() if GROUND_ERROR_PX < error_px < np.inf]
        scattered = [
            band for band in first_pass if measure_fit(first_pass[band], self.scene).error_px > self.tolerance_px
        ]
        if not (surfaces.left_out or surfaces.is_haze) or not (drawn_off or scattered):
            return
        on_ground = {}
        for band, registration in first_pass.items():
            with suppress(FitError):
                on_ground[band] = located_on_ground(registration, first.maps[band], surfaces.detail)
        again = self.refined_again(on_ground, surfaces, feedback)
        second = again.verified(feedback, surfaces)
        for band, error_px in errors_px.items():
            if systematic_error_px(second.maps[band]) < error_px * (SCATTERED_GAIN if band in scattered else GAIN):
                self.refined[band], self.verification.maps[band] = again.refined[band], second.maps[band]
                surfaces.off_georeferencing_px.pop(band, None)

    def refined_again(self, starts: Mapping[ImagePyramid, Located], surfaces: Surfaces, feedback: Feedback) -> Capture:
        """Return a copy that is refined on the ground alone, from new starts. A band that fails stays as it was."""
        again = replace(self, located={**self.located, **starts}, refined={}, failures={}, cloud=ground_only(surfaces))
        again.reference = replace(self.reference, detail=surfaces.detail)
        again.refine_in_order(feedback)
        refined = {band: again.refined.get(band, registration) for band, registration in self.refined.items()}
        return replace(again, reference=self.reference, refined=refined, failures=self.failures)

    @property
    def placements(self) -> list[WarpedImage]:
        """The bands that are placed, with the most like the reference first."""
        return [self.refined[band].placement for band in self.located if band in self.refined]

    def is_within_reach(self, band: WarpedImage) -> bool:
        """Whether a band lies within the largest shift of where it was expected."""
        frame = band.source.frame
        expected = self.expected.get(frame, band.prior)
        return self.max_shift_px is None or shift_from_px(expected, band.transform, frame.grid) <= self.max_shift_px

    def result(self, band: ImagePyramid, model: str) -> BandResult:
        """Return the band with its verdict. The match is judged with the model that the points support."""
        if band not in self.refined:
            return failed(band.frame, self.failures[band])
        supported = self.refined[band]
        try:
            used = supported if model in ("auto", supported.fit.model) else supported.with_model(model)
        except FitError as error:
            return failed(band.frame, str(error))
        surfaces, error_map = self.verification.surfaces, self.verification.maps[band]
        if used is not supported:
            error_map = after_refit(
                error_map, supported.placement.transform, used.placement.transform, self.tolerance_px
            )
        loop = self.loops.get(band)
        match = measure_match_on_ground(self.reference, supported, self.cloud, self.verification, self.scene, loop)
        match = replace(match, is_locked_on_detector=is_locked_on_detector(supported.placement, error_map))
        relay = self.relays.get(band)
        if relay and not self.result(relay, "auto").status.vouched:
            match = replace(match, doubtful_relay=relay.frame.info.name)
        remarks = (*cloud_remark(used, surfaces), *dense_remarks(used))
        return judged(used, error_map, self.scene, self.tolerance_px, match, remarks, supported.fit.model)

    def verified(self, feedback: Feedback, surfaces: Surfaces | None = None) -> CaptureVerification:
        return verify_capture(
            self.reference, self.placements, self.scene, self.tolerance_px, feedback, surfaces, second_layer=self.cloud
        )

    def _search(self, fixed: WarpedImage, feedback: Feedback, text: str, *, wide: bool = False) -> list[ImagePyramid]:
        """Seek the bands that are still missing, and return those that were found."""
        missing = [b for b in self.bands if b not in self.located and not (wide and b.frame in self.expected)]
        if not missing:
            return []
        found = self.attempt(lambda band: self._locate(band, fixed, feedback, wide=wide), missing, feedback, text)
        self.add_located(found)
        return list(found)

    def add_located(self, found: Mapping[ImagePyramid, Located]) -> None:
        self.located.update(sorted(found.items(), key=lambda item: -item[1].correlation))

    def _search_through_relays(self, feedback: Feedback) -> None:
        """The bands that are least like the reference come first, because they show the most that it does not."""
        for relay in list(self.located)[::-1][:MAX_RELAYS]:
            found = self._search(self.located[relay].placement, feedback, "Searching through other bands")
            self.relays.update(dict.fromkeys(found, relay))

    def _locate(
        self,
        band: ImagePyramid,
        fixed: WarpedImage,
        feedback: Feedback,
        *,
        wide: bool = False,
        to_confirm: bool = False,
    ) -> Located:
        if band.frame in self.expected and not wide:
            with suppress(FitError):
                found, is_as_expected = self._near_expected(band, fixed, feedback)
                # If several places fit and the expected one is the chosen one, that settles it.
                return replace(found, ambiguous=found.ambiguous and not is_as_expected)
        grid, search = self.reference.source.frame.grid, at_any_rotation(feedback) if wide else nearby
        return locate(grid, fixed, band, [search], feedback, None, self.max_shift_px, to_confirm=to_confirm)

    def _near_expected(self, band: ImagePyramid, fixed: WarpedImage, feedback: Feedback) -> tuple[Located, bool]:
        """Locate a band from its expected place. Return it, and whether it lies there."""
        grid = self.reference.source.frame.grid
        found = locate(grid, fixed, band, self.searches, feedback, self.expected[band.frame], self.max_shift_px)
        xy = found.matches.xy
        from_expected_px = float(np.median(np.hypot(*(found.placement.fit.transform(xy) - xy).T)))
        return found.rebased(priors(grid, band.frame)[0]), from_expected_px <= SAME_PLACE_PX

    def refine_in_order(self, feedback: Feedback, how: Refinement | None = None) -> None:
        """Refine the bands in groups. Those of a group run in parallel, and then serve as peers for the later ones.

        By default, each is refined on all of its windows.
        """
        waiting, refined = list(self.located), how or partial(refine, cloud=self.cloud, feedback=feedback)
        trusted: list[WarpedImage] = []

        def refine_one(band: ImagePyramid) -> PairRegistration:
            relay = self.refined.get(self.relays[band]) if band in self.relays else None
            peers = [relay.placement] if relay else []
            others = [peer for peer in trusted if peer not in peers]
            peers += _most_alike(self.located[band], others, MAX_PEERS - 1 - len(peers))
            return refined(self.located[band], [self.reference, *peers])

        while waiting:
            ready = [band for band in waiting if self.relays.get(band) not in waiting]
            best = max(self.located[band].correlation for band in ready)
            group = [band for band in ready if self.located[band].correlation >= min(SIMILAR_SHARE * best, best)]
            start, end = (1 - (len(waiting) - count) / len(self.located) for count in (0, len(group)))
            found = self.attempt(refine_one, group, feedback.between(start, end), "Matching tie points")
            self.refined.update(found)
            trusted += [registration.placement for registration in found.values() if self._is_sound_peer(registration)]
            waiting = [band for band in waiting if band not in group]

    def _is_sound_peer(self, registration: PairRegistration) -> bool:
        """Whether later bands may be matched against this one. Only the checks that need no more pixels are made."""
        match = MatchEvidence(
            outlier_fraction(registration), registration.located.ambiguous, overlap=overlap(registration)
        )
        evidence = Evidence(measure_fit(registration, self.scene), match)
        return assess(evidence, self.scene, PEER_TOLERANCE_PX).status.vouched

    def attempt(
        self, work: Callable[[ImagePyramid], Answer], bands: Sequence[ImagePyramid], feedback: Feedback, text: str
    ) -> dict[ImagePyramid, Answer]:
        """Do the work for each band in parallel. Return the answers, and record the reason for each failure."""

        def tried(band: ImagePyramid) -> Answer | None:
            try:
                return work(band)
            except FitError as error:
                self.failures[band] = str(error)
                return None

        answers = in_parallel(tried, bands, feedback, text)
        return {band: answer for band, answer in zip(bands, answers) if answer is not None}


def _most_alike(located: Located, peers: list[WarpedImage], count: int) -> list[WarpedImage]:
    """Return the `count` peers whose edges correlate best with the located band's."""
    if len(peers) <= count:
        return peers
    grid = SamplingGrid(located.region, max(search_step(located.region), located.step))
    own = orientation_field(located.placement.sample(grid))
    return sorted(peers, key=lambda peer: -correlation(own, orientation_field(peer.sample(grid))))[:count]
