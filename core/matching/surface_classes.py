"""What a pixel shows, going by its appearance alone: open water, or what may be cloud.

Appearance only proposes. Snow and sand are as bright as cloud, so a class is set aside as cloud only if it is also
displaced against the rest (`registration.ground_selection`). The rules use ratios and spatial scales, which hold for
any sensor's counts:

- Water is dark, most of all in the near infrared, and has no structure at scales much larger than its waves.
- Cloud is bright in every band.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..geometry.boxes import Box
from .coarse_search import search_step
from .image_pyramid import SampledImage, WarpedImage
from .preprocessing import MASKED, square
from .sampling_grid import SamplingGrid

SIDE_PX = 280  # a frame is classed at about this size
INFRARED_NM = (740.0, 2500.0)  # from the red edge to the thermal range, water absorbs nearly all light
VISIBLE_NM = 700.0
LEAST_WATER_SHARE = 0.03  # less water does not sway a robust fit
LEAST_LAND_SHARE = 0.005  # less is glitter or a ship
MOST_WATER_RATIO = 0.75  # of the land's counts, which include the sensor's black level
MOST_WATER_STRUCTURE = 0.04  # its broad detail, as a share of the contrast between land and water
MOST_WATER_MOTTLING = 0.02  # its broad detail, as a share of its own brightness; dark land varies more
INFRARED_DARKENING = 0.8  # against the land, water is at least this much darker in the infrared than in the visible
LEAST_EXPANSE_SHARE = 0.15  # of the frame, for water that has to be told without an infrared band
LAND_STRUCTURE_RATIO = 3.0  # dark land has this many times the broad detail of the water; glitter has no more
NOISE_BROADNESS = 0.4  # noise has less broad detail than this share of its fine detail
BLANK_CORRELATION = 0.2  # calm water shows only noise, which two images do not share
SHORE_SAMPLES = 1  # a strip of water stays with the land, because the shoreline is the land's best feature
LEAST_CLOUD_RATIO = 1.25  # cloud is at least this many times as bright as the ground in some band
FINE_SIGMA, BROAD_SIGMA = 2.0, 6.0  # the Gaussians that divide fine detail from broad detail, in samples


@dataclass(frozen=True, eq=False)
class SurfaceMask:
    """The samples of a grid on the reference that belong to one class."""

    grid: SamplingGrid
    is_member: np.ndarray

    def on(self, grid: SamplingGrid) -> np.ndarray:
        return np.asarray(self.grid.resample(self.is_member.astype(np.float32), grid) > 0.5)

    def grown(self, margin_px: float) -> SurfaceMask:
        side = 2 * round(margin_px / self.grid.step) + 1
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))
        return SurfaceMask(self.grid, cv2.dilate(self.is_member.view(np.uint8), disc) > 0)


@dataclass(frozen=True, eq=False)
class Appearance:
    """Registered images of one moment on a common, reduced grid. The first is the reference."""

    grid: SamplingGrid
    samples: list[SampledImage]
    counts: list[np.ndarray]  # the images in their files' own values, so that ratios mean something
    wavelengths_nm: list[float | None]
    is_hidden: np.ndarray | bool = False  # samples that are not to be classed

    @classmethod
    def of(cls, images: Sequence[WarpedImage], region: Box) -> Appearance:
        grid = SamplingGrid(region, max(round(search_step(region, SIDE_PX)), 1))
        samples = [image.as_rendered().sample(grid) for image in images]
        ranges = [image.source.levels or (0.0, 1.0) for image in images]
        counts = [sample.image * np.float32(span) + np.float32(low) for sample, (low, span) in zip(samples, ranges)]
        return cls(grid, samples, counts, [image.source.frame.info.colour_nm for image in images])

    def has_data(self, band: int) -> np.ndarray:
        return np.asarray((self.samples[band].state > MASKED) & np.logical_not(self.is_hidden))

    @property
    def infrared_band(self) -> int | None:
        """The first band beyond the red edge, if a visible band is there to compare it with."""
        known = {band: nm for band, nm in enumerate(self.wavelengths_nm) if nm and INFRARED_NM[0] < nm < INFRARED_NM[1]}
        return min(known, key=known.__getitem__) if known and self.bluest_band is not None else None

    @property
    def bluest_band(self) -> int | None:
        known = {band: nm for band, nm in enumerate(self.wavelengths_nm) if nm and nm < VISIBLE_NM}
        return min(known, key=known.__getitem__) if known else None

    def is_redder(self, band: int, other: int) -> bool:
        """Whether a band is known to have a longer wavelength than another."""
        ours, theirs = self.wavelengths_nm[band], self.wavelengths_nm[other]
        return bool(ours and theirs and ours > theirs)

    def ratio(self, band: int, one: np.ndarray, other: np.ndarray) -> float:
        """Return the median count of one class over that of another, or 1 if either is empty."""
        first, second = (self.counts[band][each & self.has_data(band)][::7] for each in (one, other))
        if not (first.size and second.size and np.median(second) > 0):
            return 1.0
        return float(np.median(first) / np.median(second))


def find_water(appearance: Appearance) -> SurfaceMask | None:
    """Return the open water, or None unless both water and something else show."""
    infrared, bluest = appearance.infrared_band, appearance.bluest_band
    band = infrared if infrared is not None else _most_contrasting(appearance)
    has_data, image = appearance.has_data(band), appearance.samples[band].image
    # On a square-root scale the threshold lies nearer to the dark water than to the land, however varied that is.
    brightness = np.sqrt(np.maximum(cv2.blur(image, (3, 3)), 0))
    is_water = _below_otsu_threshold(brightness, has_data)
    is_land, open_water = has_data & ~is_water, _eroded(is_water, 2 * SHORE_SAMPLES)
    if open_water.sum() < LEAST_WATER_SHARE * has_data.sum() or is_land.sum() <= LEAST_LAND_SHARE * has_data.sum():
        return None

    ratio = appearance.ratio(band, open_water, is_land)
    if ratio > MOST_WATER_RATIO:
        return None
    fine_detail, broad_detail = detail_within(image, open_water)
    fine, broad = (float(np.percentile(np.abs(part[open_water]), 68)) for part in (fine_detail, broad_detail))
    contrast = float(np.median(image[is_land]) - np.median(image[open_water]))
    if broad > MOST_WATER_STRUCTURE * contrast:
        return None
    # Those tests are passed by dark ground between clouds too, and by a dark floor under bright things. But ground has
    # broad detail and does not darken towards the red, and a floor is about as dark in every band.
    others = [other for other in range(len(appearance.samples)) if other != band]
    is_infrared = band == infrared and bluest is not None
    bluer = [bluest or 0] if is_infrared else [other for other in others if not appearance.is_redder(other, band)]
    has_colour = any(ratio < INFRARED_DARKENING * appearance.ratio(other, open_water, is_land) for other in bluer)
    if not (has_colour and is_infrared):
        # Between small clouds there is no room for broad detail, so only a wide expanse can be judged by its absence.
        if _eroded(open_water, round(BROAD_SIGMA)).sum() < LEAST_EXPANSE_SHARE * has_data.sum():
            return None
        is_shared = open_water & appearance.has_data(others[0])
        theirs = detail_within(appearance.samples[others[0]].image, is_shared)[0][is_shared]
        ours = fine_detail[is_shared]
        is_blank = abs(ours @ theirs) <= BLANK_CORRELATION * np.sqrt((ours @ ours) * (theirs @ theirs))
        broad_counts = np.abs(detail_within(appearance.counts[band], open_water)[1][open_water])
        is_even = np.percentile(broad_counts, 68) < MOST_WATER_MOTTLING * np.median(appearance.counts[band][open_water])
        is_noise = is_blank and (is_even or broad < NOISE_BROADNESS * fine)
        if broad > fine or not (is_noise or (has_colour and is_even)):
            return None

    is_water = _without_dark_land(appearance, band, brightness, is_water)
    open_water = _eroded(is_water, 2 * SHORE_SAMPLES)
    # Where that band has no data, the water continues as far as the reference has the water's brightness.
    reference = cv2.blur(appearance.samples[0].image, (3, 3))
    darkest, brightest = np.percentile(reference[open_water], [0.5, 99.5])
    margin = (brightest - darkest) / 2
    is_water |= ~has_data & (reference > darkest - margin) & (reference < brightest + margin)
    return SurfaceMask(appearance.grid, _eroded(is_water, SHORE_SAMPLES))


def _without_dark_land(appearance: Appearance, band: int, brightness: np.ndarray, is_dark: np.ndarray) -> np.ndarray:
    """Split the dark class again. Beside bright sand or cloud, it holds marsh and forest as well as the water."""
    is_darkest = _below_otsu_threshold(brightness, is_dark)
    darkest, rest = (_eroded(each, 2 * SHORE_SAMPLES) for each in (is_darkest, is_dark & ~is_darkest))
    if min(darkest.mean(), rest.mean()) < LEAST_WATER_SHARE or appearance.ratio(band, darkest, rest) > MOST_WATER_RATIO:
        return is_dark
    image = appearance.samples[band].image
    on_darkest, on_rest = (np.median(np.abs(detail_within(image, each)[1][each])) for each in (darkest, rest))
    return is_darkest if on_rest > LAND_STRUCTURE_RATIO * on_darkest else is_dark


def find_bright(appearance: Appearance) -> SurfaceMask | None:
    """Return what is bright in every band, and so may be cloud, or None if nothing stands out."""
    whiteness = appearance.samples[0].image.copy()
    for band, sample in enumerate(appearance.samples):
        np.minimum(whiteness, sample.image, out=whiteness, where=appearance.has_data(band))
    is_dark = _below_otsu_threshold(whiteness, appearance.has_data(0))
    is_bright = appearance.has_data(0) & ~is_dark
    ratios = [appearance.ratio(band, is_bright, is_dark) for band in range(len(appearance.samples))]
    return SurfaceMask(appearance.grid, is_bright) if max(ratios) > LEAST_CLOUD_RATIO else None


def detail_within(image: np.ndarray, is_inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fine and the broad detail of an image, by normalised convolution, which ignores what lies outside."""
    weight = is_inside.astype(np.float32)
    near, far = (
        cv2.GaussianBlur(image * weight, (0, 0), sigma) / (cv2.GaussianBlur(weight, (0, 0), sigma) + 1e-6)
        for sigma in (FINE_SIGMA, BROAD_SIGMA)
    )
    return image - near, near - far


def _most_contrasting(appearance: Appearance) -> int:
    """Return the band whose darkest parts are darkest against its brightest."""

    def darkness(band: int) -> float:
        counts = appearance.counts[band][appearance.has_data(band)][::7]
        low, high = np.percentile(counts, [5, 99]) if counts.size else (1, 1)
        return float(low / high) if high > 0 else 1.0

    return min(range(len(appearance.samples)), key=darkness)


def _below_otsu_threshold(image: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """Split an image of values near 0 to 1 where the variance between the two classes is greatest (Otsu 1979)."""
    levels = np.clip(image * 200, 0, 255).astype(np.uint8)
    if not has_data.any():
        return has_data
    threshold = cv2.threshold(levels[has_data], 0, 255, cv2.THRESH_OTSU)[0]
    return np.asarray(has_data & (levels <= threshold))


def _eroded(mask: np.ndarray, samples: int) -> np.ndarray:
    return np.asarray(cv2.erode(mask.view(np.uint8), square(2 * samples + 1)) > 0)
