"""Tie points between two shots of a mission."""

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
from ...matching.cloud_map import find_cloud, with_cloud_parallax
from ...matching.coarse_to_fine_correlation import Located, correlate_coarse_to_fine
from ...matching.image_pyramid import ImagePyramid, WarpedImage
from ...matching.iterative_refinement import PairRegistration, refine_iteratively
from ...matching.sift_keypoints import Keypoints, frame_keypoints, match_keypoints
from ...quality.assessment import Context, dissent, doubt_about_the_match, tie_points
from ...quality.parallax_checks import dark_offset_px, displaced_share
from ..edited_points import agrees, seed_transform
from ..pair import locate, search_region
from ..reference_band import reason_unusable, texture

RESIDENT_PX = 6_000_000  # a frame that is being matched takes about 25 bytes a pixel
MODELS = ("similarity", "homography", "polynomial3")  # a pair's own fit only guides its matching
LEAST_POINTS = 10
LEAST_NOISE_PX = 0.02  # resampling and the lens model are no truer than this
LEAST_TEXTURE = 0.03  # noise stays under 0.01, and land gives 0.1 or more


class PairMatcher:
    """Each way of linking returns None if the shots show nothing in common. Safe to share between threads."""

    def __init__(self, mission: Mission, feedback: Feedback) -> None:
        self._mission, self._feedback = mission, feedback
        self._sources = [ImagePyramid(shot.lead) for shot in mission.shots]
        self._residents = FrameCache(RESIDENT_PX, keep_pixels=all_fit(mission.band_of))
        self._keypoints: dict[int, Keypoints] = {}
        self._inspected: dict[int, tuple[str | None, bool]] = {}

    def source(self, shot: int) -> ImagePyramid:
        source = self._sources[shot]
        self._residents.use(source.frame, source.release)
        return source

    def release(self) -> None:
        self._residents.clear()

    def reason_unusable(self, shot: int) -> str | None:
        """Why a shot cannot be used at all."""
        return self._inspect(shot)[0]

    def has_texture(self, shot: int) -> bool:
        return self._inspect(shot)[1]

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
        """Up to half a frame from the guess, or from where size or georeferencing puts it."""
        if self.reason_unusable(first) or self.reason_unusable(second):
            return None
        fixed = WarpedImage(self.source(first))
        try:
            found = locate(fixed.source.frame.grid, fixed, self.source(second), self._feedback, wide=wide, guess=guess)
            return self._refined(first, second, fixed, found)
        except FitError:
            return None

    def at(self, first: int, second: int, guess: Transform) -> ImagePair | None:
        """Within a few pixels of the guess."""
        fixed, moving = WarpedImage(self.source(first)), WarpedImage(self.source(second), guess)
        grid = fixed.source.frame.grid
        try:
            found = correlate_coarse_to_fine(fixed, moving, search_region(grid, moving))
            return self._refined(first, second, fixed, replace(found, reference_area=grid.box.area))
        except FitError:
            return None

    def from_seed(self, link: ImagePair) -> ImagePair:
        """Automatic points from a pair's manual ones, which stay if nothing is found near them."""
        seeds = link.points[link.points.state == PointState.MANUAL]
        guess = seed_transform(seeds.xy, seeds.source_xy)
        found = self.at(link.first, link.second, guess) or self.near(link.first, link.second, guess)
        return found if found and agrees(seeds, seed_transform(found.points.xy, found.points.source_xy)) else link

    def by_keypoints(self, first: int, second: int) -> ImagePair | None:
        """At any turn and tilt, for bands that look alike."""
        if not (self.has_texture(first) and self.has_texture(second)):
            return None
        for shot in {first, second} - set(self._keypoints):
            self._keypoints[shot] = frame_keypoints(self.source(shot))
        try:
            return self.near(first, second, match_keypoints(self._keypoints[first], self._keypoints[second])[0])
        except FitError:
            return None

    def _refined(self, first: int, second: int, fixed: WarpedImage, found: Located) -> ImagePair | None:
        is_drone = fixed.source.frame.info.capture_id or fixed.source.frame.info.position
        cloud = None if is_drone else find_cloud(fixed, [found])
        refined = refine_iteratively(
            with_cloud_parallax(found, cloud) if cloud else found, [fixed], cloud, self._feedback, MODELS
        )
        points = link_points(refined)
        if points.fitted.sum() < LEAST_POINTS:
            return None
        if not self._mission.same_band(first, second):
            context = Context(dark_offset_px=dark_offset_px(fixed, refined))
        else:
            context = Context(displaced_share=0 if cloud and cloud.is_bright else displaced_share(fixed, refined))
        doubt = doubt_about_the_match(refined, context, least_overlap=0) or ""
        return ImagePair(first, second, points, doubt, max(dissent(refined), context.displaced_share))


def link_points(refined: PairRegistration) -> TiePoints:
    """Without those on cloud, and with covariances in pixels, so that pairs can be weighed against each other."""
    points, ground = tie_points(refined), ~refined.matches.on_cloud
    covariance = points.covariance + np.eye(2) * np.percentile(np.linalg.eigvalsh(points.covariance)[:, 0], 25)
    misses = points.source_xy - refined.placement.transform(points.xy)
    squares = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(covariance), misses)
    covariance = covariance * np.median(squares[ground]) / MEDIAN_CHI2 + np.eye(2) * LEAST_NOISE_PX**2
    return replace(points, covariance=covariance, state=np.where(ground, points.state, PointState.REJECTED))
