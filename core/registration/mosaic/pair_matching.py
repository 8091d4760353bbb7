"""Matching two shots of a mission, and the first look at each shot.

A pair is rough if its points are good to a pixel or two, and only have to hold the block together. It has no check
points. Otherwise it has been through all the stages of `registration.pair`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Optional

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...feedback import Feedback
from ...geometry.robust_fitting import MEDIAN_CHI2, FitError
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...io.raster.fingerprints import fingerprint
from ...io.raster.frames import Frame
from ...matching.image_pyramid import ImagePyramid, WarpedImage
from ...matching.iterative_refinement import PairRegistration
from ...matching.sift_keypoints import Keypoints, frame_keypoints, match_over_relief
from ...quality.assessment import check_match
from ...quality.scene import mosaic_scene
from ...radiometry.frame_statistics import Survey, survey
from ...tasks import ON_THREADS, Tasks
from ..band_results import tie_points
from ..edited_points import agrees, seed_transform
from ..pair import Search, as_given, at_any_heading, at_any_rotation, locate, nearby, register_pair
from ..reference_band import reason_unreadable, texture
from ..shared_detector import MOST_FRAMES, leave_out_pattern

HALVED_FROM_PX, WORKING_PX = 1_200_000, 500_000  # a frame is halved once, and again while it keeps the second
PAIR_MODELS = ("similarity", "homography", "polynomial3")  # a pair's own fit only guides its matching
LEAST_POINTS = 10  # fewer could be a chance match
THINNING_CELLS = 9  # each way; a rough pair keeps one point in each
LARGE_PX = 2_000_000  # matching a larger frame takes seconds, so at first it is matched only roughly
LEAST_NOISE_PX = 0.02  # resampling and the lens model are no truer than this
LEAST_TEXTURE = 0.03  # noise stays under 0.01, and land gives 0.1 or more

# Why a shot is unusable and whether it has texture; its keypoints; and the statistics and fingerprint of some bands.
_FirstLook = tuple[tuple[Optional[str], bool], Optional[Keypoints], list[tuple[Optional[Survey], str]]]


class Effort(NamedTuple):
    """How many keypoints a frame gets, on a copy of what side."""

    keypoints: int
    side_px: int


QUICK, THOROUGH = Effort(1000, 360), Effort(2500, 600)  # the first ties nine pairs in ten, in a quarter of the time


def working_step(area_px: float) -> int:
    """Return the level of its pyramid on which a drone's frame is matched."""
    return int(2 ** max(int(np.log2(area_px / WORKING_PX) / 2), int(area_px >= HALVED_FROM_PX)))


class PairMatcher:
    """Matches pairs of shots. Each method returns None if they show nothing in common. Threads may share one."""

    def __init__(self, mission: Mission, feedback: Feedback, tasks: Tasks = ON_THREADS) -> None:
        self._mission, self._feedback = mission, Feedback(cancelled=feedback.cancelled)
        self.tasks = tasks  # where the steps that use this matcher run
        self._is_pattern_sought = False
        # A drone's frames will be matched again on the ground, where their relief does no harm.
        is_large = mission.shots[0].lead.grid.box.area > LARGE_PX
        self.is_rough = not mission.is_georeferenced and (mission.is_flight or is_large)
        leads = [shot.lead for shot in mission.shots]
        self._sources = [ImagePyramid(f, working=working_step(f.grid.box.area) if self.is_rough else 1) for f in leads]
        self.surveys: dict[Frame, Survey | None] = {}  # of the frames that would be costly to read again for this
        self.fingerprints: dict[Frame, str] = {}  # of the same frames
        self._keypoints: dict[Effort, dict[int, Keypoints | None]] = {QUICK: {}, THOROUGH: {}}
        self._inspected: dict[int, tuple[str | None, bool]] = {}

    def source(self, shot: int) -> ImagePyramid:
        """Return the image pyramid of a shot's lead."""
        return self._sources[shot]

    def leave_out_pattern(self) -> None:
        """Take the detector's fixed pattern out of every shot's matched copy, if they share one. This is done once."""
        if self._is_pattern_sought or not self._sources[0].frame.pixels.is_small:
            return
        self._is_pattern_sought = True
        spread = np.unique(np.linspace(0, len(self._sources) - 1, MOST_FRAMES).round().astype(int)).tolist()
        usable = [self.source(shot) for shot in spread if not self.reason_unusable(shot)]
        if len(usable) > 1 and leave_out_pattern(self._sources, usable):
            self._inspected.clear()

    def forget_keypoints(self) -> None:
        """They are a large part of the matcher, of which a cluster's workers get a copy for every step."""
        for found in self._keypoints.values():
            found.clear()

    def release(self) -> None:
        """Free what only matching needs."""
        for source in self._sources:
            source.release()

    def reason_unusable(self, shot: int) -> str | None:
        """Return why a shot cannot be matched at all, or None if it can."""
        return self._inspect(shot)[0]

    def has_texture(self, shot: int) -> bool:
        return self._inspect(shot)[1]

    def inspect(self, shots: Iterable[int], feedback: Feedback, effort: Effort | None = None) -> None:
        """Look at those of the shots that this process has not looked at yet, in parallel.

        With an `effort`, their keypoints are found too.
        """

        def inspected(shot: int) -> _FirstLook:
            found, frames = self._inspect(shot), self._to_survey(shot)
            keypoints = frame_keypoints(self.source(shot), *effort) if effort and not found[0] else None
            surveys = [(survey(frame.product, self._feedback), fingerprint([frame])) for frame in frames]
            for frame in frames if self.is_rough else []:
                frame.release()  # its working level serves until it is rendered
            return found, keypoints, surveys

        unseen = sorted({*shots} - (self._keypoints[effort] if effort else self._inspected).keys())
        text = "Finding keypoints" if effort else "Reading"
        for shot, (found, keypoints, surveys) in zip(
            unseen, self.tasks.run_or_resume(inspected, unseen, feedback, text)
        ):
            self._inspected[shot] = found
            if effort:
                self._keypoints[effort][shot] = keypoints
            for frame, (statistics, mark) in zip(self._to_survey(shot), surveys):
                self.surveys[frame], self.fingerprints[frame] = statistics, mark

    def _to_survey(self, shot: int) -> list[Frame]:
        """Return the bands that were decoded to inspect a shot, unless they are surveyed already."""
        lead, frames = self._mission.shots[shot].lead, self._mission.shots[shot].frames
        is_wanted = lead.pixels.decoded and lead not in self.surveys and not self.reason_unusable(shot)
        return [frame for frame in frames if frame.path == lead.path] if is_wanted else []

    def _inspect(self, shot: int) -> tuple[str | None, bool]:
        if shot not in self._inspected:
            cause = reason_unreadable(source := self.source(shot))
            self._inspected[shot] = cause, not cause and texture(source) > LEAST_TEXTURE
        return self._inspected[shot]

    def near(self, first: int, second: int) -> ImagePair | None:
        """Match two shots that have about the same heading, whatever their bands."""
        return self._roughly(first, second, nearby) if self.is_rough else self._matched(first, second, nearby, None)

    def at_any_rotation(self, first: int, second: int) -> ImagePair | None:
        """Match two shots by the slow search. A satellite's detector may also be mirrored, or have another scale."""
        if self.is_rough:
            return self._roughly(first, second, at_any_heading(self._feedback))
        return self._matched(first, second, at_any_rotation(self._feedback), None)

    def from_guess(self, first: int, second: int, guess: Transform, *, is_close: bool = True) -> ImagePair | None:
        """Match two shots to sub-pixel precision. They may lie up to half a frame from the guess."""
        if self.reason_unusable(first) or self.reason_unusable(second):
            return None
        found = self._matched(first, second, as_given, guess) if is_close else None
        return found or self._matched(first, second, nearby, guess)

    def from_seed(self, pair: ImagePair) -> ImagePair:
        """Match a pair automatically from its manual points. If nothing is found near them, they stay as they are."""
        seeds = pair.points[pair.points.state == PointState.MANUAL]
        guess = seed_transform(seeds.xy, seeds.source_xy)
        found = self.from_guess(pair.first, pair.second, guess)
        return found if found and agrees(seeds, seed_transform(found.points.xy, found.points.source_xy)) else pair

    def by_keypoints(self, first: int, second: int, effort: Effort) -> ImagePair | None:
        """Match two shots roughly at any rotation and tilt, from the keypoints that `inspect` has found."""
        ours, theirs = self._keypoints[effort][first], self._keypoints[effort][second]
        if not (ours and theirs):
            return None
        try:
            return self._rough_pair(first, second, *match_over_relief(ours, theirs), theirs.step / 2)
        except FitError:
            return None

    def _roughly(self, first: int, second: int, search: Search) -> ImagePair | None:
        fixed, moving = WarpedImage(self.source(first)), self.source(second)
        try:
            found = locate(fixed.source.frame.grid, fixed, moving, [search], self._feedback, to_confirm=True)
        except FitError:
            return None
        ends = found.matches.xy, found.placement.prior(found.matches.target)
        # Crop rows can match a whole period off.
        return None if found.ambiguous else self._rough_pair(first, second, *ends, found.step / 2)

    def _rough_pair(
        self, first: int, second: int, xy: np.ndarray, other_xy: np.ndarray, noise_px: float
    ) -> ImagePair | None:
        box = self._mission.shots[first].lead.grid.box
        cells = ((xy + 0.5) * THINNING_CELLS // [box.width, box.height]) @ [1, THINNING_CELLS]
        kept = np.unique(cells, return_index=True)[1]
        kept = kept if len(kept) >= 3 * LEAST_POINTS else np.arange(len(xy))[: THINNING_CELLS**2]
        if (count := len(kept)) < LEAST_POINTS:
            return None
        covariance, states = np.tile(noise_px**2 * np.eye(2), (count, 1, 1)), np.full(count, PointState.USED.value)
        unjudged = np.zeros((count, 2)), covariance, np.ones(count), states, np.full(count, "")
        return ImagePair(first, second, TiePoints(xy[kept], other_xy[kept], *unjudged))

    def _matched(self, first: int, second: int, search: Search, guess: Transform | None) -> ImagePair | None:
        fixed = WarpedImage(self.source(first))
        frame = fixed.source.frame
        scene = mosaic_scene(frame.info, same_band=self._mission.same_band(first, second))
        try:
            located = locate(frame.grid, fixed, self.source(second), [search], self._feedback, guess)
            registered = register_pair(located, [fixed], scene, self._feedback, PAIR_MODELS)
        except FitError:
            return None
        points = pair_points(registered.registration)
        if points.fitted.sum() < LEAST_POINTS:
            return None
        return ImagePair(first, second, points, check_match(registered.match, scene), registered.match.outlier_fraction)


def pair_points(registration: PairRegistration) -> TiePoints:
    """Return a pair's tie points for the block adjustment, with those on cloud rejected.

    The matcher's covariances are right only relative to each other. They are scaled here to the scatter of the
    residuals, so that different pairs can be weighed against each other.
    """
    points, is_ground = tie_points(registration), ~registration.matches.on_cloud
    covariance = points.covariance + np.eye(2) * np.percentile(np.linalg.eigvalsh(points.covariance)[:, 0], 25)
    misses = points.source_xy - registration.placement.transform(points.xy)
    squares = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(covariance), misses)
    covariance = covariance * np.median(squares[is_ground]) / MEDIAN_CHI2 + np.eye(2) * LEAST_NOISE_PX**2
    return replace(points, covariance=covariance, state=np.where(is_ground, points.state, PointState.REJECTED))
