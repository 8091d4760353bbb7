"""The direction in which each part of a flight's frames looks, against the sun.

Ground looks brightest with the sun behind the camera (the hot spot), and darkest towards the sun. That factor is a
function of the ray's slopes, and is the same for every frame of a flight, once the slopes are turned with the sun's
azimuth. It is an empirical bidirectional reflectance, as in Honkavaara et al. (2012).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry.perspective import view_slopes
from ..io.raster.band_metadata import BandInfo
from .overlap_samples import PLACES_ACROSS, Footprints, OverlapSamples, on_shading_lattice
from .sun import towards_sun
from .tone_correction import RadiometricBalance

WIDEST_SLOPE = 1.2  # 50 degrees from the vertical; rays beyond it count as at it
STRIP_WIDTH = 0.08  # in frame widths: frames that scatter less than this about a line are one strip
EDGE_SHARE = 0.15  # of a strip's width, on each side


def view_directions(footprints: Footprints, infos: Sequence[BandInfo]) -> np.ndarray:
    """Return the slopes on each frame's lattice of shading, turned with the sun, and scaled to lie from -1 to 1."""
    few = np.array([view_slopes(to_frame, box.lattice(PLACES_ACROSS)) for box, to_frame in footprints.frames])
    turned = (on_shading_lattice(few) @ [1, 1j]) * _turns_of_sun(infos).conj()[:, None]
    slopes = np.stack([turned.real, turned.imag], -1)
    return np.asarray(slopes / min(np.quantile(np.abs(slopes).max((1, 2)), 0.9), WIDEST_SLOPE))


def _turns_of_sun(infos: Sequence[BandInfo]) -> np.ndarray:
    """Return how far the sun's azimuth has turned since the middle frame, as a complex factor on the mosaic's plane."""
    suns = np.array(
        [
            towards_sun(info.time, np.array([info.position.longitude, info.position.latitude]))
            for info in infos
            if info.time and info.position
        ]
    )
    if len(suns) < len(infos) or suns[:, 2].min() <= 0:  # the camera's clock is then in another zone
        return np.ones(len(infos), complex)
    azimuths = np.arctan2(suns[:, 0], suns[:, 1])
    return np.asarray(np.exp(1j * (azimuths - azimuths[len(azimuths) // 2])))


def change_across_strip(samples: OverlapSamples, balances: Sequence[RadiometricBalance]) -> float | None:
    """Return the brightness at a lone strip's right edge over that at its left, or None if there are several strips.

    All its frames see a place at the same angle across the track. So the overlaps cannot tell how much of this is the
    view angle, and how much the ground.
    """
    places = samples.footprints.places
    middles = places.mean(1) @ [1, 1j]
    track = middles[-1] - middles[0]
    if not samples.overlaps or abs(track) < STRIP_WIDTH or (middles * abs(track) / track).imag.std() > STRIP_WIDTH:
        return None
    right = ((samples.from_lattices(places) @ [1, 1j]) / track).imag
    values, (least, most) = (
        samples.corrected(balances) - balances[0].black,
        np.quantile(right, [EDGE_SHARE, 1 - EDGE_SHARE]),
    )
    left_value, right_value = np.median(values[right <= least]), np.median(values[right >= most])
    return float(right_value / left_value) if min(left_value, right_value) > 0 else None
