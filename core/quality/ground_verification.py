"""Verification of the bands of a capture on the ground alone, apart from the water and the cloud that move against it.

1. Water is found by its appearance (`matching.surface_classes`), and the bands are verified without it.
2. If an error remains, cloud and haze are sought as its cause (`cloud_parallax`). Where they prove to be displaced
   against the ground, the bands are verified again: without the cloud, and under haze on their finest detail only.
3. Georeferenced bands have one more rival, which is that they lay right before they were matched.
4. What is left may be no ground at all (`groundless_scenes`).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..data.error_map import Cell, ErrorMap
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..matching.cell_correlation import CELL, cell_means
from ..matching.cloud_map import CloudMap
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.preprocessing import Detail
from ..matching.sampling_grid import SamplingGrid
from ..matching.surface_classes import Appearance, SurfaceMask, find_bright, find_water
from ..threads import in_parallel
from .cloud_parallax import (
    LEAST_NEIGHBOURS,
    is_along_one_line,
    is_no_tear,
    parallax_across_fringes,
    parallax_against_ground,
    parallax_of_haze,
    shows_in_another_band,
    with_fringes,
    without_thin_cloud,
)
from .error_map_statistics import measure_error_map, systematic_error_px
from .groundless_scenes import has_only_waves_between, what_shows_instead_of_ground
from .scene import Scene
from .verification import KEPT_IMAGES, FieldCache, verification_grid, verify

APPEARANCE_BANDS = 4  # spread over the capture; more show nothing new
FIRST_BANDS = 2  # these are verified against the reference alone, and may then stand beside it for the rest
PEER_ERROR_PX = 0.15  # a band may do so only if it lies this close, since its error passes to the others
WELL_MEASURED = 0.8  # a band with a smaller share of its ground measured is tried again with other peers
SUSPECT_BEST_ERROR_PX = 0.1  # cloud is sought if the band that is most like the reference shows this much error
SUSPECT_ERROR_PX = 0.35  # or if any band shows this much
OPAQUE_CLOUD_RATIO = 1.8  # cloud is this many times as bright as the ground in every band; haze evens out the fields
RIVAL_AGREEMENT_PX = 0.3  # a cell this near its georeferenced place is not there by chance
LEAST_RIVAL_SHARE = 0.04  # of the measured cells
CLOUD_MARGIN_PX = 3  # the filters reach this far beyond the edge of a cloud


@dataclass(frozen=True, eq=False)
class Surfaces:
    """What a capture shows besides the ground."""

    water: SurfaceMask | None = None
    cloud: SurfaceMask | None = None
    is_haze: bool = False  # thin cloud lies over the ground, which shows through it in the finest detail
    parallax: dict[ImagePyramid, np.ndarray] = field(default_factory=dict)  # of the cloud in each band
    instead_of_ground: str = ""  # "cloud" or "water", if that is all that shows
    # For a band of which a part agrees with its georeferencing and not with the result: how far apart those two are.
    off_georeferencing_px: dict[ImagePyramid, float] = field(default_factory=dict)

    @property
    def left_out(self) -> dict[Cell, SurfaceMask]:
        return {state: mask for state, mask in ((Cell.WATER, self.water), (Cell.CLOUD, self.cloud)) if mask}

    @property
    def detail(self) -> Detail:
        return Detail.FINEST if self.is_haze else Detail.ALL

    def is_ground(self, xy: np.ndarray) -> np.ndarray:
        """Whether each position on the reference lies on the ground, which includes the ground under haze."""
        masks = self.left_out.values()
        return ~np.any([np.zeros(len(xy), bool), *(mask.grid.lookup(mask.is_member, xy) for mask in masks)], axis=0)


@dataclass(frozen=True, eq=False)
class CaptureVerification:
    maps: dict[ImagePyramid, ErrorMap]
    surfaces: Surfaces


def verify_capture(
    reference: WarpedImage,
    bands: Sequence[WarpedImage],
    scene: Scene,
    tolerance_px: float,
    feedback: Feedback,
    surfaces: Surfaces | None = None,
    *,
    region: Box | None = None,
    reduction: int = 1,
    second_layer: CloudMap | None = None,
) -> CaptureVerification:
    """Verify images against a reference. They come with the most like the reference first.

    The `surfaces` are found unless they are given. The `region` of their common grid is by default the reference's
    frame, and `reduction` is that of `verification.verify`. `second_layer` is what matching has found to move.
    """
    if not bands:
        return CaptureVerification({}, Surfaces())
    verifier = _Verifier(reference, bands, region or reference.source.frame.grid.box, tolerance_px, reduction, feedback)
    appearance = Appearance.of([reference, *_spread_over_the_spectrum(bands)], verifier.regions[bands[0]])
    water = find_water(appearance)
    if surfaces:  # the shoreline is drawn again, since the band that shows it has moved
        surfaces = replace(surfaces, water=surfaces.water and (water or surfaces.water))
        return CaptureVerification(verifier.maps(surfaces), surfaces)

    surfaces = Surfaces(water)
    maps = verifier.maps(surfaces)
    if scene.may_show_cloud_parallax and _is_suspect(maps, scene, tolerance_px):
        cloudy = verifier.with_cloud(surfaces, maps, appearance, second_layer)
        cloudy = cloudy or verifier.by_georeferencing(surfaces, maps)
        if cloudy:
            surfaces, maps = cloudy, verifier.maps(cloudy) if cloudy.parallax else maps
    if scene.same_time and not scene.in_mosaic:
        instead = what_shows_instead_of_ground(appearance, surfaces.left_out, scene)
        if not (instead or surfaces.left_out) and (second_layer or _is_suspect(maps, scene, tolerance_px)):
            instead = "water" if has_only_waves_between(appearance, find_bright(appearance), scene) else ""
        is_land_dark = instead == "cloud" and water is not None and not surfaces.cloud
        if is_land_dark and (cloudy := verifier.between_clouds(appearance)):
            surfaces, maps = cloudy, verifier.maps(cloudy)
        else:
            surfaces = replace(surfaces, instead_of_ground=instead)
    return CaptureVerification(maps, surfaces)


def _is_suspect(maps: dict[ImagePyramid, ErrorMap], scene: Scene, tolerance_px: float) -> bool:
    """Whether cloud is worth seeking. A mosaic is not fitted again, so there it matters only to a failing verdict."""
    errors_px = [measure_error_map(error_map).error_px for error_map in maps.values()]
    if scene.in_mosaic:
        return max(errors_px) > tolerance_px
    return errors_px[0] > SUSPECT_BEST_ERROR_PX or max(errors_px) > SUSPECT_ERROR_PX


def _spread_over_the_spectrum(bands: Sequence[WarpedImage]) -> list[WarpedImage]:
    """Return a few of the bands, among them the first in the infrared, which shows water best."""
    ordered = sorted(bands, key=lambda band: band.source.frame.info.colour_nm or 0)
    visible = [band for band in ordered if (band.source.frame.info.colour_nm or 0) < 760]
    candidates = ordered[: len(visible) + 1]
    chosen = np.unique(np.linspace(0, len(candidates) - 1, APPEARANCE_BANDS - 1).round().astype(int))
    return [candidates[index] for index in chosen]


class _Verifier:
    """The bands of one capture with their present transforms, which can be verified with any surfaces left out."""

    def __init__(
        self,
        reference: WarpedImage,
        bands: Sequence[WarpedImage],
        whole: Box,
        tolerance_px: float,
        reduction: int,
        feedback: Feedback,
    ) -> None:
        self._reference, self._bands, self._tolerance_px = reference, bands, tolerance_px
        self._quiet = feedback.between(1, 1)
        self._cache = FieldCache()
        self._whole, self._reduction, self._feedback = whole, reduction, feedback
        footprints = {band: band.footprint() & whole for band in bands}
        # Bands that share a region share the reference's field, which saves time.
        self.regions: dict[WarpedImage, Box] = {
            band: box if 0 < box.area < whole.area / 2 else whole for band, box in footprints.items()
        }

    def maps(self, surfaces: Surfaces) -> dict[ImagePyramid, ErrorMap]:
        """Verify the first bands against the reference, and the others with the best of those beside it."""
        first = self._bands[: min(FIRST_BANDS, max(len(self._bands) - 1, 1))]
        self._sample_ahead(surfaces.detail)
        maps = self._against([], first, surfaces)
        peers = self._peers(maps)
        maps |= self._against(peers, self._bands[len(first) :], surfaces)
        weak = [band for band in self._bands if measure_error_map(maps[band]).measured_share < WELL_MEASURED]
        others = [peer for peer in self._peers(maps) if peer not in weak][::-1][:FIRST_BANDS]
        weak = [band for band in weak if band in first or set(others) != set(peers)]
        for band, again in self._against(others, weak if others else [], surfaces).items():
            maps[band] = max(maps[band], again, key=lambda each: measure_error_map(each).measured_share)
        return {band.source: maps[band] for band in self._bands}

    def with_cloud(
        self,
        surfaces: Surfaces,
        maps: dict[ImagePyramid, ErrorMap],
        appearance: Appearance,
        second_layer: CloudMap | None = None,
    ) -> Surfaces | None:
        """Return the surfaces with the cloud or the haze that proves to be displaced, or None if neither does."""
        bright = find_bright(appearance)
        cloudy = bright and self._with_bright_cloud(surfaces, maps, bright.grown(CLOUD_MARGIN_PX))
        if bright and not cloudy and second_layer and second_layer.is_bright:
            # Sand and concrete are as bright as cloud, and hide its one displacement. So try only the part that moves.
            bright = SurfaceMask(bright.grid, bright.is_member & (second_layer.on(bright.grid) > 0.5))
            cloudy = self._with_bright_cloud(surfaces, maps, bright.grown(CLOUD_MARGIN_PX))
        hazy = self._with_haze(surfaces)
        if not (bright and cloudy and hazy):
            return cloudy or hazy
        # Under haze it can be the dark, dull ground that follows the haze, and the bright fields that do not.
        of_cloud, of_haze = (np.ravel([each.parallax[band] for band in hazy.parallax]) for each in (cloudy, hazy))
        ratios = (
            appearance.ratio(band, bright.is_member, ~bright.is_member) for band in range(len(appearance.samples))
        )
        if of_cloud @ of_haze < 0 and min(ratios) < OPAQUE_CLOUD_RATIO:
            return hazy
        return replace(cloudy, is_haze=self._with_haze(cloudy) is not None)

    def between_clouds(self, appearance: Appearance) -> Surfaces | None:
        """Seek land again in the gaps between clouds. Beside the clouds' brightness, it may have passed for water."""
        bright = find_bright(appearance)
        if bright is None:
            return None
        bright = bright.grown(CLOUD_MARGIN_PX)
        water = find_water(replace(appearance, is_hidden=bright.grown(CLOUD_MARGIN_PX).is_member))
        return self._with_bright_cloud(Surfaces(water), self.maps(Surfaces(water)), bright) if water else None

    def _with_haze(self, surfaces: Surfaces) -> Surfaces | None:
        measure = partial(self._haze_in, surfaces)
        found = in_parallel(measure, self._bands[:FIRST_BANDS], self._quiet, "Verifying")
        if not any(is_haze for _, is_haze in found):
            return None
        found += in_parallel(measure, self._bands[FIRST_BANDS:], self._quiet, "Verifying")
        return replace(surfaces, is_haze=True, parallax={b.source: each[0] for b, each in zip(self._bands, found)})

    def by_georeferencing(self, surfaces: Surfaces, maps: dict[ImagePyramid, ErrorMap]) -> Surfaces | None:
        """Try the rival motion that georeferenced bands have: that they lay right before they were matched.

        Cloud that a flexible model has absorbed shows plainly against that rival. If it does not, but a part of the
        frame still agrees with the rival and not with the result, nothing says which of the two is the ground.
        """
        if self._reference.transform.is_identity and self._reference.source.frame.grid.is_georeferenced:
            moved = [
                band
                for band in self._bands
                if band.source.frame.grid.is_georeferenced and not band.fit.transform.is_identity
            ]
        else:
            moved = []
        if not moved:
            return None
        unmoved = [WarpedImage(band.source, band.prior) for band in moved]
        rival = _Verifier(self._reference, unmoved, self._whole, self._tolerance_px, self._reduction, self._feedback)
        rival_maps, apart_px = rival.maps(surfaces), {}
        for band in moved:
            ours, theirs = maps[band.source], rival_maps[band.source]
            xy = theirs.centres[theirs.error_px < RIVAL_AGREEMENT_PX]
            distances_px = np.hypot(*(band.fit.transform(xy) - xy).T) * CELL / theirs.cell_px
            is_contested = (distances_px > self._tolerance_px) & (ours.at(xy)[1] != Cell.AGREES)
            if is_contested.sum() > max(LEAST_NEIGHBOURS, LEAST_RIVAL_SHARE * np.isfinite(ours.error_px).sum()):
                apart_px[band.source] = float(np.median(distances_px[is_contested]))
        if not apart_px:
            return None
        appearance = Appearance.of([self._reference, *_spread_over_the_spectrum(unmoved)], rival.regions[unmoved[0]])
        cloudy = rival.with_cloud(surfaces, rival_maps, appearance) if len(moved) == len(self._bands) else None
        return replace(cloudy or surfaces, off_georeferencing_px=apart_px)

    def _haze_in(self, surfaces: Surfaces, band: WarpedImage) -> tuple[np.ndarray, bool]:
        return parallax_of_haze(
            *(self._map([], band, surfaces.left_out, each) for each in (Detail.FINEST, Detail.BROAD))
        )

    def _with_bright_cloud(
        self, surfaces: Surfaces, maps: dict[ImagePyramid, ErrorMap], bright: SurfaceMask
    ) -> Surfaces | None:
        shares = {grid: cell_means(bright.on(grid)) for grid in {self._grid(band) for band in self._bands}}
        measured = {band.source: (maps[band.source], shares[self._grid(band)]) for band in self._bands}
        for parallax_of in (parallax_against_ground, parallax_across_fringes):
            found = {band: parallax_of(*each) for band, each in measured.items()}
            parallax = {band: each[0] for band, each in found.items()}
            clear = sorted((band for band in found if found[band][1]), key=lambda band: -np.hypot(*parallax[band]))
            clear_parallaxes = [parallax[band] for band in clear]
            if not (clear and is_along_one_line(clear_parallaxes)):
                continue
            if not shows_in_another_band(parallax[clear[0]], [parallax[b] for b in found if b is not clear[0]]):
                continue
            cloud = bright.grown(float(np.hypot(*clear_parallaxes[0])))
            if parallax_of is parallax_across_fringes:
                unclear = [parallax[band] for band in found if band not in clear]
                if not is_no_tear(clear_parallaxes, *measured[clear[0]], unclear):
                    continue
                cloud = with_fringes(cloud, *measured[clear[0]], clear_parallaxes[0])
            return replace(surfaces, cloud=cloud, parallax=parallax)
        return None

    def _sample_ahead(self, detail: Detail) -> None:
        """Sample the first images side by side. Otherwise each thread would sample the reference for itself."""
        wanted = [(self._reference, self._grid(self._bands[0]))]
        wanted += [(band, self._grid(band)) for band in self._bands[: KEPT_IMAGES - 1]]
        if len(wanted) > 2:
            in_parallel(
                lambda each: self._cache.of(replace(each[0], detail=detail), each[1]), wanted, self._quiet, "Verifying"
            )

    def _grid(self, band: WarpedImage) -> SamplingGrid:
        return verification_grid(band, self.regions[band], self._reduction)

    def _peers(self, maps: dict[WarpedImage, ErrorMap]) -> list[WarpedImage]:
        return [band for band, error_map in maps.items() if systematic_error_px(error_map) < PEER_ERROR_PX]

    def _against(
        self, peers: Sequence[WarpedImage], bands: Sequence[WarpedImage], surfaces: Surfaces
    ) -> dict[WarpedImage, ErrorMap]:
        def verified(band: WarpedImage) -> ErrorMap:
            found = self._map(peers, band, surfaces.left_out, surfaces.detail)
            if surfaces.cloud:
                return without_thin_cloud(found, self._displacement_of(surfaces.cloud, band))
            return (
                without_thin_cloud(found, surfaces.parallax[band.source], is_haze=True) if surfaces.is_haze else found
            )

        return dict(zip(bands, in_parallel(verified, bands, self._quiet, "Verifying")))

    def _displacement_of(self, cloud: SurfaceMask, band: WarpedImage) -> np.ndarray:
        """Return the median displacement of the cloud under the band's present transform."""
        all_else = {Cell.HIDDEN: SurfaceMask(cloud.grid, ~cloud.is_member)}
        shifts = self._map([], band, all_else, reduction=2).shift_px.reshape(-1, 2)
        shifts = shifts[np.isfinite(shifts[:, 0])]
        return np.median(shifts, axis=0) if len(shifts) else np.zeros(2)

    def _map(
        self,
        peers: Sequence[WarpedImage],
        band: WarpedImage,
        left_out: Mapping[Cell, SurfaceMask],
        detail: Detail = Detail.ALL,
        reduction: int | None = None,
    ) -> ErrorMap:
        moving, *fixed = (replace(image, detail=detail) for image in (band, self._reference, *peers))
        region, reduction = self.regions[band], reduction or self._reduction
        return verify(fixed, moving, region, self._tolerance_px, left_out, reduction=reduction, cache=self._cache)
