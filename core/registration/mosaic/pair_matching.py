"""Matching two shots of a mission: the stages of `registration.pair`, with frames read through a bounded cache."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.robust_fitting import MEDIAN_CHI2, FitError
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...io.raster.frame_cache import FrameCache, all_fit
from ...matching.image_pyramid import ImagePyramid, WarpedImage
from ...matching.iterative_refinement import PairRegistration
from ...matching.sift_keypoints import Keypoints, frame_keypoints, match_keypoints
from ...quality.assessment import check_match
from ...quality.scene import mosaic_scene
from ...tasks import ON_THREADS, Tasks
from ..band_results import tie_points
from ..edited_points import agrees, seed_transform
from ..pair import Search, as_given, at_any_rotation, locate, nearby, register_pair
from ..reference_band import reason_unusable, texture
from ..shared_detector import MOST_FRAMES, leave_out_pattern

CACHED_PX = 6_000_000  # a frame that is being matched takes about 25 bytes a pixel
PAIR_MODELS = ("similarity", "homography", "polynomial3")  # a pair's own fit only guides its matching
LEAST_POINTS = 10  # fewer could be a chance match
LEAST_NOISE_PX = 0.02  # resampling and the lens model are no truer than this
LEAST_TEXTURE = 0.03  # noise stays under 0.01, and land gives 0.1 or more


class PairMatcher:
    """Matches pairs of shots. Each method returns None if they show nothing in common. Threads may share one."""

    def __init__(self, mission: Mission, feedback: Feedback, tasks: Tasks = ON_THREADS) -> None:
        self._mission, self._feedback = mission, feedback
        self.tasks = tasks  # where the steps that use this matcher run
        self._sources = [ImagePyramid(shot.lead) for shot in mission.shots]
        self._cache = FrameCache(CACHED_PX, keep_pixels=all_fit(mission.band_of))
        self._is_pattern_sought = False
        self._keypoints: dict[int, Keypoints] = {}
        self._inspected: dict[int, tuple[str | None, bool]] = {}

    def source(self, shot: int) -> ImagePyramid:
        """Return the image pyramid of a shot's lead, and drop those of other shots if memory runs short."""
        source = self._sources[shot]
        self._cache.use(source.frame, source.release)
        return source

    def leave_out_pattern(self) -> None:
        """Take the detector's fixed pattern out of every shot's matched copy, if they share one. This is done once."""
        if self._is_pattern_sought:
            return
        self._is_pattern_sought = True
        spread = np.unique(np.linspace(0, len(self._sources) - 1, MOST_FRAMES).round().astype(int)).tolist()
        usable = [self.source(shot) for shot in spread if not self.reason_unusable(shot)]
        if len(usable) > 1 and leave_out_pattern(self._sources, usable):
            self._inspected.clear()

    def release(self) -> None:
        self._cache.clear()

    def reason_unusable(self, shot: int) -> str | None:
        """Return why a shot cannot be matched at all, or None if it can."""
        return self._inspect(shot)[0]

    def has_texture(self, shot: int) -> bool:
        return self._inspect(shot)[1]

    def inspect_all(self, feedback: Feedback) -> None:
        """Look at the shots that this process has not looked at yet, in parallel."""
        unseen = [shot for shot in range(len(self._sources)) if shot not in self._inspected]
        self._inspected.update(zip(unseen, self.tasks.run(self._inspect, unseen, feedback, "Reading")))

    def _inspect(self, shot: int) -> tuple[str | None, bool]:
        if shot not in self._inspected:
            source = self.source(shot)
            try:
                cause = reason_unusable(source)
                self._inspected[shot] = cause, not cause and texture(source) > LEAST_TEXTURE
            except InputError as error:
                self._inspected[shot] = str(error).rstrip("."), False
        return self._inspected[shot]

    def near(self, first: int, second: int, guess: Transform | None = None, *, wide: bool = False) -> ImagePair | None:
        """Match two shots that lie up to half a frame from the guess, or without one from their priors.

        `wide` also searches every rotation, and half to twice the scale.
        """
        if self.reason_unusable(first) or self.reason_unusable(second):
            return None
        return self._matched(first, second, at_any_rotation(self._feedback) if wide else nearby, guess)

    def at(self, first: int, second: int, guess: Transform) -> ImagePair | None:
        """Match two shots that lie within a few pixels of the guess."""
        return self._matched(first, second, as_given, guess)

    def from_seed(self, pair: ImagePair) -> ImagePair:
        """Match a pair automatically from its manual points. If nothing is found near them, they stay as they are."""
        seeds = pair.points[pair.points.state == PointState.MANUAL]
        guess = seed_transform(seeds.xy, seeds.source_xy)
        found = self.at(pair.first, pair.second, guess) or self.near(pair.first, pair.second, guess)
        return found if found and agrees(seeds, seed_transform(found.points.xy, found.points.source_xy)) else pair

    def by_keypoints(self, first: int, second: int) -> ImagePair | None:
        """Match two shots at any rotation and tilt, from SIFT keypoints. Their bands must look alike."""
        if not (self.has_texture(first) and self.has_texture(second)):
            return None
        for shot in {first, second} - set(self._keypoints):
            self._keypoints[shot] = frame_keypoints(self.source(shot))
        try:
            return self.near(first, second, match_keypoints(self._keypoints[first], self._keypoints[second])[0])
        except FitError:
            return None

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
