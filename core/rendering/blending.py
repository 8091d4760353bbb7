"""Blend one tile of a mosaic's band from all the frames that show it.

feather     A weighted mean, sum(w v) / sum(w), of the frames' values v (Szeliski, 2006). The weight falls from 1 at a
            frame's centre to 0 at its edges: w = (1 - |u|) (1 - |t|), where u and t run from -1 to 1 across and down.
sequential  Each frame is blended into the mosaic so far, as in the published Diwata-2 mosaicking method:
            w frame + (1 - w) mosaic, with w = d1 / (d1 + d2). d1 is the distance to the area that only the mosaic
            covers, and d2 the distance to the area that only the frame covers.
none        Each pixel comes from the frame with the largest feather weight.

In a camera mosaic the seamlines decide instead (`seam_blending`), and these only fill the gaps that are left.

Every weight is multiplied by the pixel's reliability, which is small at hot and saturated pixels. Such a pixel
therefore shows only where no other frame has a better one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..io.raster.pixels import Window
from ..radiometry.frame_statistics import Survey
from .layers import BlendedFrame, box_of
from .seam_blending import Tile, along_seams
from .warping import Sampling, as_floats, sampling


class Defect(NamedTuple):
    """The reliability of the pixels at and around a defect."""

    reliability: float
    reach_px: int


SATURATED = Defect(1e-2, 1)
HOT = Defect(1e-6, 1)
HOT_RINGING = Defect(1e-3, 3)  # a sinc kernel spreads a hot pixel over its neighbours
# Doubtful frames may not line up, so their feather weights are raised to this power. That narrows each seam to a few
# pixels, and avoids double images.
NARROW_POWER = 24
LEAST_WEIGHT = 1e-4  # above zero, so that the edge of a frame still shows where no other frame covers it
SEQUENTIAL_SIDE_PX = 800  # the distances of the sequential blend are measured on a canvas no larger than this


class Blender:
    """Blends the layers of one band, which must be in the order of capture. Threads may share one blender."""

    def __init__(self, layers: Sequence[BlendedFrame], blend: str, kernel: str) -> None:
        self._is_coded = any(layer.frame.info.role.is_coded for layer in layers)
        self._blend, self._kernel = ("none", "nearest") if self._is_coded else (blend, kernel)
        self.layers = layers
        self.used: set[BlendedFrame] = set()
        self._edges = np.array([(f.left, f.top, f.right, f.bottom) for f in (layer.footprint for layer in layers)])
        self._shares = lru_cache(maxsize=16)(self._sequential_share)

    def over(self, box: Box) -> list[BlendedFrame]:
        """Return the layers whose footprints meet the box."""
        left, top, right, bottom = self._edges.reshape(-1, 4).T
        meets = (left < box.right) & (right > box.left) & (top < box.bottom) & (bottom > box.top)
        return [self.layers[index] for index in np.flatnonzero(meets).tolist()]

    def tile(self, shared: Tile) -> Window:
        """Return the blended tile, less what is outside, and add the layers that gave it pixels to `used`."""
        tile = shared.box
        layers, shape = self.over(tile), (tile.height, tile.width)
        has_seams = any(layer.share for layer in layers)
        is_outside = np.zeros(shape, bool) if shared.is_outside is None else shared.is_outside
        result, filled = np.zeros(shape), is_outside
        if has_seams:
            supplied, used = along_seams(layers, shared, self._kernel, is_feathered=self._blend != "none")
            self.used.update(used)
            result, filled = supplied.values, supplied.valid | is_outside
            layers = shared.able_to_fill(layers, filled)
        for tier, coarseness in sorted({layer.rank for layer in layers}):
            total, weights = np.zeros((2, *shape))
            for layer, part, values, feather, reliability in self._warped(
                [x for x in layers if x.rank == (tier, coarseness)], tile, filled
            ):
                if self._blend == "feather":
                    weight = reliability * (feather.astype(float) ** NARROW_POWER if tier or has_seams else feather)
                    total[part] += weight * values
                    weights[part] += weight
                elif self._blend == "sequential":
                    share = self._share_on(layer, layer.footprint & tile)
                    new, old = share * reliability, (1 - share) * weights[part]
                    share = new / np.maximum(new + old, 1e-30)
                    total[part] += share * (values - total[part])
                    weights[part] += share * (reliability - weights[part])
                else:
                    np.copyto(total[part], values, where=feather * reliability > weights[part])
                    np.maximum(weights[part], feather * reliability, out=weights[part])
            fresh = (weights > 0) & ~filled
            result[fresh] = total[fresh] / (weights[fresh] if self._blend == "feather" else 1)
            filled = filled | fresh
        return Window(result, filled & ~is_outside)

    def _warped(
        self, layers: Sequence[BlendedFrame], tile: Box, filled: np.ndarray
    ) -> Iterator[tuple[BlendedFrame, tuple[slice, slice], np.ndarray, np.ndarray, np.ndarray]]:
        """Resample each layer that can fill a part of the tile.

        Yield the layer, its slice of the tile, its values, their feather weights and their reliability, which is 0
        without data.
        """
        for layer in layers:
            box = layer.footprint & tile
            part = box.moved(-tile.left, -tile.top).slices
            is_wanted = layer.reached(~filled[part], box) if layer.share else ~filled[part]
            if layer.share:  # it only fills a few pixels that the seams have left
                tight = box_of(is_wanted)
                box, is_wanted = tight.moved(box.left, box.top), is_wanted[tight.slices]
                part = box.moved(-tile.left, -tile.top).slices
            frame = layer.frame.grid.box
            if not (
                is_wanted.any()
                and (where := sampling(frame, layer.transform, box, self._kernel, layer.scale, 0, is_wanted))
            ):
                continue
            raw = as_floats(layer.frame.pixels.read(where.box))
            if not self._is_coded:
                layer.survey.mend(raw.values, where.box)
            warped = where.resample(Window(layer.tone.apply(raw.values, where.box, frame), raw.valid))
            if warped.valid.any():
                self.used.add(layer)
                reliability = warped.valid * (
                    1 if self._is_coded else pixel_reliability(layer.survey, where, raw.values)
                )
                yield layer, part, warped.values, feather_weights(layer.survey, where), reliability

    def _sequential_share(self, layer: BlendedFrame) -> tuple[np.ndarray, Box, float]:
        """Return the weight d1 / (d1 + d2) on a reduced canvas, that canvas's box, and its pixel size."""
        canvas = layer.footprint.grown(8)
        step = max(max(canvas.width, canvas.height) / SEQUENTIAL_SIDE_PX, 1.0)
        cols, rows = (np.arange(part.start, part.stop, step) for part in canvas.slices[::-1])

        def covered(some: BlendedFrame) -> np.ndarray:
            x, y = np.broadcast_arrays(*some.transform.at(cols[None], rows[:, None]))
            inside = some.frame.grid.box.holds(np.stack([x, y], -1))
            collar = some.survey.inside_px
            return (
                inside if collar is None else inside & (some.survey.look_up(collar, x, y) > some.survey.reduction / 4)
            )

        near = self.over(canvas)
        by_frame, by_mosaic = covered(layer), np.zeros((len(rows), len(cols)), bool)
        for earlier in near[: near.index(layer)]:
            by_mosaic |= covered(earlier) if earlier.rank == layer.rank else False
        d1, d2 = (
            np.minimum(cv2.distanceTransform((~only).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE), 1e6)
            for only in (by_mosaic & ~by_frame, by_frame & ~by_mosaic)
        )
        return np.clip(d1 / (d1 + d2), LEAST_WEIGHT, 1 - LEAST_WEIGHT), canvas, step

    def _share_on(self, layer: BlendedFrame, box: Box) -> np.ndarray:
        """Return the layer's sequential weight at each pixel of the box."""
        share, canvas, step = self._shares(layer)
        cols, rows = (np.arange(p.start, p.stop) / step for p in box.moved(-canvas.left, -canvas.top).slices[::-1])
        col, row = np.meshgrid(cols.astype(np.float32), rows.astype(np.float32))
        return cv2.remap(share, col, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def feather_weights(survey: Survey, where: Sampling) -> np.ndarray:
    """Return the distance to the nearer side times the distance to the nearer end, scaled to 1 at the centre.

    Unlike the distance to the nearest of all four edges, this product has no creases along the diagonals, and an
    edge that two frames share cancels out. The weight also falls towards a collar without data.
    """
    x, y = where.col + where.box.left, where.row + where.box.top
    across, down = (
        np.maximum(1 - np.abs(axis - (side - 1) / 2) * (2 / side), LEAST_WEIGHT)
        for axis, side in ((x, survey.box.width), (y, survey.box.height))
    )
    if survey.inside_px is None:
        return across * down
    inside = survey.look_up(survey.inside_px, x, y) * (2 / min(survey.box.width, survey.box.height))
    return np.minimum(across * down, np.maximum(inside, LEAST_WEIGHT))


def pixel_reliability(survey: Survey, where: Sampling, values: np.ndarray) -> np.ndarray | np.float32:
    """Return the reliability of each pixel of a tile: 1, or less at and around a defect."""
    col, row = (survey.hot[where.box.grown(HOT_RINGING.reach_px).holds(survey.hot)] - [where.box.left, where.box.top]).T
    if not len(col) and survey.saturation is None:
        return np.float32(1)
    reliability = np.ones(values.shape, np.float32)
    if survey.saturation is not None:
        side = 2 * SATURATED.reach_px + 1
        saturated = cv2.dilate((values >= survey.saturation).view(np.uint8), np.ones((side, side), np.uint8))
        reliability[saturated > 0] = SATURATED.reliability
    for weight, reach in (HOT_RINGING, HOT):
        steps = np.arange(-reach, reach + 1)
        rows, cols = (np.clip(axis[:, None] + steps, 0, side - 1) for axis, side in zip((row, col), values.shape))
        reliability[rows[:, :, None], cols[:, None]] = weight
    # OpenCV would round a half to the even pixel, and which that is depends on where the window starts.
    return cv2.remap(
        reliability,
        np.floor(where.col + 0.5),
        np.floor(where.row + 0.5),
        cv2.INTER_NEAREST,
        borderMode=cv2.BORDER_REPLICATE,
    )
