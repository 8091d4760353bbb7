"""Blend one tile of a mosaic's band from all the frames that show it.

feather     A weighted mean, sum(w v) / sum(w), of the frames' values v (Szeliski, 2006). The weight falls from 1 at a
            frame's centre to 0 at its edges: w = (1 - |u|) (1 - |t|), where u and t run from -1 to 1 across and down.
sequential  Each frame is blended into the mosaic so far, as in the published Diwata-2 mosaicking method:
            w frame + (1 - w) mosaic, with w = d1 / (d1 + d2). d1 is the distance to the area that only the mosaic
            covers, and d2 the distance to the area that only the frame covers.
none        Each pixel comes from the frame with the largest feather weight.

In a camera mosaic each frame has a share instead, which is 1 between its seamlines and falls to 0 just across them.
`feather` weighs by that share, and `none` takes the largest.

Every weight is multiplied by the pixel's reliability, which is small at hot and saturated pixels. Such a pixel
therefore shows only where no other frame has a better one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.lattices import bilinear
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..io.raster.pixels import Window
from ..radiometry.frame_statistics import Survey
from ..radiometry.tone_correction import RadiometricBalance
from .warping import Sampling, read_floats, sampling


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
NEEDED_MARGIN = 3  # in cells of the seams
SEQUENTIAL_SIDE_PX = 800  # the distances of the sequential blend are measured on a canvas no larger than this


@dataclass(frozen=True, eq=False)
class SeamShare:
    """A frame's weights on a lattice of cells, which covers a box of the mosaic."""

    weights: np.ndarray
    box: Box
    cell_px: int

    def within(self, tile: Box) -> tuple[Box, np.ndarray]:
        """Return the part of a tile in which the weights are not all 0, and the weights there."""
        inside = (self.box & tile).moved(-self.box.left, -self.box.top)
        cols, rows = ((np.arange(s.start, s.stop) + 0.5) / self.cell_px - 0.5 for s in inside.slices[::-1])
        cells = Box.around(np.array([[cols[0], rows[0]], [cols[-1], rows[-1]]])).grown(1) & Box(
            0, 0, *self.weights.shape[::-1]
        )
        used = _around(self.weights[cells.slices] > 0).moved(cells.left, cells.top)
        if not used.area:
            return used, np.zeros((0, 0), np.float32)
        left, right = np.searchsorted(cols, [used.left - 1, used.right]).tolist()
        top, bottom = np.searchsorted(rows, [used.top - 1, used.bottom]).tolist()
        box = Box(left, top, right, bottom).moved(self.box.left + inside.left, self.box.top + inside.top)
        return box, bilinear(self.weights, cols[left:right], rows[top:bottom]) if box.area else np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class BlendedFrame:
    """One frame as a layer of a mosaic. It only fills the gaps that the layers of a lower `rank` leave."""

    source: Frame
    transform: Transform
    survey: Survey
    tone: RadiometricBalance
    tier: int  # by its verdict
    coarseness: int = 0  # 0 for the band's finest frames, and more for each coarser kind
    share: SeamShare | None = None

    @property
    def rank(self) -> tuple[int, int]:
        return self.tier, self.coarseness

    @property
    def frame(self) -> Frame:
        return self.source.product

    @cached_property
    def outline(self) -> np.ndarray:
        """The frame's outline on the mosaic's plane."""
        return self.transform.smooth_inverse()(self.frame.grid.box.outline(16))

    @cached_property
    def footprint(self) -> Box:
        return Box.around(self.outline).grown(1)

    def reached(self, is_wanted: np.ndarray, box: Box) -> np.ndarray:
        """Mark those of the wanted pixels of a box that the frame's outline encloses."""
        corners = np.rint(self.outline - [box.left, box.top]).astype(np.int32)
        return np.asarray(cv2.fillPoly(np.zeros(is_wanted.shape, np.uint8), [corners], 1).view(bool) & is_wanted)

    @cached_property
    def needed(self) -> Box | None:
        """The part of the frame that its seams give it, with a margin."""
        if not (self.share and self.share.weights.any()):
            return None
        is_used, cell_px = (self.share.weights > 0).view(np.uint8), self.share.cell_px
        edge = np.concatenate(cv2.findContours(is_used, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0])[:, 0]
        xy = self.transform((edge + 0.5) * cell_px + [self.share.box.left, self.share.box.top])
        margin_px = round(NEEDED_MARGIN * (cell_px * self.scale + 4))
        return Box.around(np.clip(np.nan_to_num(xy), -1e6, 1e6)).grown(margin_px) & self.frame.grid.box

    @cached_property
    def scale(self) -> float:
        return self.transform.scale(self.footprint.centre)


@dataclass(frozen=True, eq=False)
class Tile:
    """A box of the mosaic, with what its bands have in common. Those of one file lie at the same positions."""

    box: Box
    is_outside: np.ndarray | None = None  # of the boundary
    shares: dict[SeamShare, tuple[Box, np.ndarray]] = field(default_factory=dict)
    positions: dict[tuple[SeamShare, Transform, Box, str], Sampling | None] = field(default_factory=dict)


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
        result, filled = self._along_seams(layers, shared) if has_seams else (np.zeros(shape), is_outside)
        filled = filled | is_outside
        for tier, coarseness in [] if filled.all() else sorted({layer.rank for layer in layers}):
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
            filled |= fresh
        return Window(result, filled & ~is_outside)

    def _along_seams(self, layers: Sequence[BlendedFrame], tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that the frames supply within their shares, and where they do.

        A defect is not filled from another frame here, which may show something else where things are tall.
        """
        dtype = np.result_type(np.float32, *(layer.frame.dtype for layer in layers))
        total, weights = np.zeros((2, tile.box.height, tile.box.width), dtype)
        for layer in layers:
            if not (layer.share and (layer.share.box & tile.box).area):
                continue
            if layer.share not in tile.shares:
                tile.shares[layer.share] = layer.share.within(tile.box)
            box, share = tile.shares[layer.share]
            part, key = (
                box.moved(-tile.box.left, -tile.box.top).slices,
                (layer.share, layer.transform, layer.frame.grid.box, self._kernel),
            )
            if key not in tile.positions:
                is_wanted = share > 0 if tile.is_outside is None else (share > 0) & ~tile.is_outside[part]
                tile.positions[key] = self._positions(layer, box, is_wanted)
            if not ((where := tile.positions[key]) and (warped := self._resampled(layer, where)[0]).valid.any()):
                continue
            self.used.add(layer)
            weight = share * warped.valid
            if self._blend == "none":
                np.copyto(total[part], warped.values * weight, where=weight > weights[part])
                np.maximum(weights[part], weight, out=weights[part])
            else:
                total[part] += weight * warped.values
                weights[part] += weight
        return total / np.maximum(weights, dtype.type(1e-30)), weights > 0

    def _positions(self, layer: BlendedFrame, box: Box, is_wanted: np.ndarray) -> Sampling | None:
        if not is_wanted.any():
            return None
        return sampling(layer.frame.grid.box, layer.transform, box, self._kernel, layer.scale, is_wanted=is_wanted)

    def _resampled(self, layer: BlendedFrame, where: Sampling) -> tuple[Window, np.ndarray]:
        """Return a layer's balanced values at some positions, and the frame's own that they came from."""
        if decoded := layer.frame.pixels.decoded:
            decoded.needed = decoded.needed or layer.needed
        raw = read_floats(layer.frame.pixels, where.box)
        values = raw.values if raw.valid.all() else np.where(raw.valid, raw.values, 0)
        if not self._is_coded:
            layer.survey.mend(values, where.box)
        return where.resample(Window(layer.tone.apply(values, where.box, layer.frame.grid.box), raw.valid)), values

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
                tight = _around(is_wanted)
                box, is_wanted = tight.moved(box.left, box.top), is_wanted[tight.slices]
                part = box.moved(-tile.left, -tile.top).slices
            if not (where := self._positions(layer, box, is_wanted)):
                continue
            warped, values = self._resampled(layer, where)
            if warped.valid.any():
                self.used.add(layer)
                reliability = warped.valid * (1 if self._is_coded else pixel_reliability(layer.survey, where, values))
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


def _around(mask: np.ndarray) -> Box:
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    return Box(left, top, left + width, top + height)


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
