"""Place every band of one capture on the reference.

Bands are refined from the most like the reference to the least, each against the best of those
before it. That order comes from the pixels, so the result does not depend on the order of the inputs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..data.solution import BandResult
from ..data.verdict import Status, Verdict
from ..feedback import Feedback
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import IDENTITY, Transform
from ..io.raster.frames import Frame
from ..matching.cloud_map import CloudMap, find_cloud, with_cloud_parallax
from ..matching.coarse_search import search_step
from ..matching.coarse_to_fine_correlation import Located
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, refine_iteratively
from ..matching.orientation_fields import correlation, orientation_field
from ..matching.sampling_grid import SamplingGrid
from ..quality.assessment import Context, doubt_about_the_match, judge, tie_points
from ..quality.parallax_checks import dark_offset_px
from ..threads import in_parallel
from .pair import SAME_PLACE_PX, locate, priors

Answer = TypeVar("Answer")

MAX_PEERS = 3  # more add cost but little that the best three do not show
MAX_RELAYS = 3
KIN_SHARE = 0.6  # bands this near the best in likeness gain little from each other, and are refined side by side
PEER_TOLERANCE_PX = 0.5  # a band that is placed worse than this would mislead the next
REAL_DRIFT_PX = 0.4  # if the fine matcher finds less in every band, what looked like cloud was distortion


def solve_capture(
    reference: ImagePyramid,
    bands: Sequence[ImagePyramid],
    model: str,
    tolerance_px: float,
    feedback: Feedback,
    expected: Mapping[Frame, Transform] | None = None,
) -> dict[Frame, BandResult]:
    """A result for the reference and for each of the other bands. A profile may say where some are `expected`."""
    capture = _Capture(WarpedImage(reference), bands, tolerance_px, expected or {})
    capture.locate(feedback.between(0, 0.4))
    with ThreadPoolExecutor(1) as aside:
        closures = aside.submit(capture.close_loops, Feedback(cancelled=feedback.cancelled))
        capture.refine_iteratively(feedback.between(0.4, 1))
        contexts = closures.result()
    results = {band.frame: capture.result(band, model, contexts.get(band, Context())) for band in bands}
    return {reference.frame: as_reference(reference.frame), **results}


def as_reference(frame: Frame) -> BandResult:
    verdict = Verdict(Status.REFERENCE, "The other bands are placed on this one.")
    return replace(unplaced(frame, verdict), correction=IDENTITY, prior=IDENTITY)


def unplaced(frame: Frame, verdict: Verdict) -> BandResult:
    return BandResult(frame.info.name, frame.info.wavelength_nm, frame.path, frame.band, frame.grid, verdict)


def placed(refined: PairRegistration, verdict: Verdict) -> BandResult:
    return replace(
        unplaced(refined.placement.source.frame, verdict),
        model=refined.fit.model,
        correction=refined.fit.transform,
        prior=refined.placement.prior,
        tie_points=tie_points(refined),
    )


def failed(frame: Frame, cause: str) -> BandResult:
    return unplaced(frame, Verdict(Status.FAILED, f"Could not place {frame.label}: {cause}."))


@dataclass
class _Capture:
    reference: WarpedImage
    bands: Sequence[ImagePyramid]
    tolerance_px: float
    expected: Mapping[Frame, Transform]
    located_bands: dict[ImagePyramid, Located] = field(default_factory=dict)  # the most like the reference first
    relays: dict[ImagePyramid, ImagePyramid] = field(default_factory=dict)  # for bands that matched only another band
    refined: dict[ImagePyramid, PairRegistration] = field(default_factory=dict)
    failures: dict[ImagePyramid, str] = field(default_factory=dict)
    cloud: CloudMap | None = None

    def _each(
        self, work: Callable[[ImagePyramid], Answer], bands: Sequence[ImagePyramid], feedback: Feedback, text: str
    ) -> dict[ImagePyramid, Answer]:
        """The answers for the bands that have one. For the others the reason is kept."""

        def attempt(band: ImagePyramid) -> Answer | None:
            try:
                return work(band)
            except FitError as error:
                self.failures[band] = str(error)
                return None

        answers = in_parallel(attempt, bands, feedback, text)
        return {band: answer for band, answer in zip(bands, answers) if answer is not None}

    def _locate(self, band: ImagePyramid, fixed: WarpedImage, feedback: Feedback, *, wide: bool = False) -> Located:
        grid, guess = self.reference.source.frame.grid, self.expected.get(band.frame)
        if guess and not wide:
            with suppress(FitError):
                found = locate(grid, fixed, band, feedback, wide=False, guess=guess)
                xy = found.matches.xy
                off_px = np.median(np.hypot(*(found.placement.fit.transform(xy) - xy).T))
                found = replace(found, ambiguous=found.ambiguous and off_px > SAME_PLACE_PX)  # the profile breaks a tie
                return found.rebased(priors(grid, band.frame)[0])
        return locate(grid, fixed, band, feedback, wide=wide)

    def locate(self, feedback: Feedback) -> None:
        """Near the reference; failing that, near the bands that were found; failing that, anywhere."""

        def search(fixed: WarpedImage, part: Feedback, text: str, *, wide: bool = False) -> dict[ImagePyramid, Located]:
            lost = [b for b in self.bands if b not in self.located_bands and not (wide and b.frame in self.expected)]
            if not lost:
                return {}
            found = self._each(lambda band: self._locate(band, fixed, part, wide=wide), lost, part, text)
            self.located_bands.update(sorted(found.items(), key=lambda item: -item[1].correlation))
            return found

        def search_through_others(part: Feedback) -> None:
            for relay in list(self.located_bands)[::-1][
                :MAX_RELAYS
            ]:  # the least like the reference see most that it does not
                found = search(self.located_bands[relay].placement, part, "Searching through other bands")
                self.relays.update(dict.fromkeys(found, relay))

        search(self.reference, feedback.between(0, 0.7), "Finding the bands")
        search_through_others(feedback.between(0.7, 0.7))
        if search(self.reference, feedback.between(0.7, 1), "Searching all rotations and scales", wide=True):
            search_through_others(feedback.between(1, 1))

    def close_loops(self, feedback: Feedback) -> dict[ImagePyramid, Context]:
        """Find each band again, from scratch, by way of the best band, and see whether it lands in the same place."""
        direct = [band for band in self.located_bands if band not in self.relays]
        contexts: dict[ImagePyramid, Context] = {}
        for band in direct[1:]:
            try:
                again = self._locate(band, self.located_bands[direct[0]].placement, feedback)
            except FitError:
                continue
            if again.ambiguous:
                continue
            xy, first = self.located_bands[band].matches.xy, self.located_bands[band].placement
            back = first.transform.inverse()(again.placement.transform(xy[:: len(xy) // 50 + 1]))
            closure_px = float(np.median(np.hypot(*(back - xy[:: len(xy) // 50 + 1]).T)))
            contexts[band] = Context(closure_px, direct[0].frame.info.name)
        if contexts:  # one loop that closes clears the band that all of them share
            other = min(contexts, key=lambda band: contexts[band].closure_px or 0)
            contexts[direct[0]] = Context(contexts[other].closure_px, other.frame.info.name)
        return contexts

    def refine_iteratively(self, feedback: Feedback) -> None:
        direct = [located for band, located in self.located_bands.items() if band not in self.relays]
        self.cloud = find_cloud(self.reference, direct) if direct else None
        self._refine_in_waves(feedback.between(0, 0.9))
        if self.cloud and all(np.hypot(*band.fit.cloud_parallax) < REAL_DRIFT_PX for band in self.refined.values()):
            self.cloud, self.refined = None, {}
            self._refine_in_waves(feedback.between(0.9, 1))

    def _refine_in_waves(self, feedback: Feedback) -> None:
        waiting = list(self.located_bands)
        trusted: list[WarpedImage] = []

        def refine_one(band: ImagePyramid) -> PairRegistration:
            located = (
                with_cloud_parallax(self.located_bands[band], self.cloud) if self.cloud else self.located_bands[band]
            )
            relay = self.refined.get(self.relays.get(band, band))
            peers = [relay.placement] if relay else []
            peers += _most_alike(located, [peer for peer in trusted if peer not in peers], MAX_PEERS - 1 - len(peers))
            return refine_iteratively(located, [self.reference, *peers], self.cloud, feedback)

        while waiting:
            ready = [band for band in waiting if self.relays.get(band) not in waiting]
            best = max(self.located_bands[band].correlation for band in ready)
            wave = [band for band in ready if self.located_bands[band].correlation >= min(KIN_SHARE * best, best)]
            start, end = (1 - (len(waiting) - count) / len(self.located_bands) for count in (0, len(wave)))
            found = self._each(refine_one, wave, feedback.between(start, end), "Matching tie points")
            self.refined.update(found)
            trusted += [r.placement for r in found.values() if judge(r, r, PEER_TOLERANCE_PX, Context()).status.vouched]
            waiting = [band for band in waiting if band not in wave]

    def result(self, band: ImagePyramid, model: str, context: Context) -> BandResult:
        try:
            if band not in self.refined:
                raise FitError(self.failures[band])
            best = self.refined[band]
            used = best if model in ("auto", best.fit.model) else best.with_model(model)
        except FitError as error:
            return failed(band.frame, str(error))
        relay = self.relays.get(band)
        if relay and not self.result(relay, "auto", Context()).status.vouched:
            context = replace(context, doubtful_relay=relay.frame.info.name)
        may_be_cloud = self.cloud and self.cloud.is_bright and not band.frame.info.capture_id  # drones fly below it
        moves_apart = not may_be_cloud and bool(np.hypot(*best.fit.cloud_parallax) > self.tolerance_px)
        dark_px = dark_offset_px(self.reference, best)
        context = replace(context, unexplained_motion=moves_apart, dark_offset_px=dark_px)
        verdict = judge(best, used, self.tolerance_px, context)
        return replace(placed(used, verdict), doubt=doubt_about_the_match(best, context) or "")


def _most_alike(located: Located, peers: list[WarpedImage], count: int) -> list[WarpedImage]:
    if len(peers) <= count:
        return peers
    view = SamplingGrid(located.region, max(search_step(located.region), located.step))
    own = orientation_field(located.placement.sample(view))
    return sorted(peers, key=lambda peer: -correlation(own, orientation_field(peer.sample(view))))[:count]
