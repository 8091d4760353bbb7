"""One tile of a mosaic's band, from all the frames that show it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.transforms import Transform
from ..io.raster.frame_cache import FrameCache
from ..io.raster.frames import Frame
from ..io.raster.pixels import Window
from ..radiometry.frame_statistics import Survey
from ..radiometry.radiometric_balancing import RadiometricBalance
from .warping import Sampling, read_floats, sampling

# A defect is used only where no other frame has anything better. Each has its weight and how far that reaches.
HOT_RINGING, SATURATED, HOT = (1e-3, 3), (1e-2, 1), (1e-6, 1)
NARROW_POWER = 24  # of the feather weights, for frames that may not meet: a seam of a few pixels, and no ghosts
SEQUENTIAL_SIDE_PX = 800  # the distances of the sequential blend are measured on a canvas no larger than this


@dataclass(frozen=True, eq=False)
class BlendedFrame:
    """A frame as a mosaic takes it. A later `tier` only fills the gaps that the earlier ones leave."""

    source: Frame
    transform: Transform
    survey: Survey
    tone: RadiometricBalance
    tier: int

    @property
    def frame(self) -> Frame:
        return self.source.product

    @cached_property
    def outline(self) -> np.ndarray:
        return self.transform.inverse()(self.frame.grid.box.outline(16))

    @cached_property
    def footprint(self) -> Box:
        return Box.around(self.outline).grown(1)

    @cached_property
    def scale(self) -> float:
        return self.transform.scale(self.footprint.centre)


class Blender:
    """The layers come in the order they were taken. Safe to share between threads."""

    def __init__(self, layers: Sequence[BlendedFrame], blend: str, kernel: str, residents: FrameCache) -> None:
        self.layers, self._blend, self._kernel, self._residents = layers, blend, kernel, residents
        self.used: set[BlendedFrame] = set()
        self._edges = np.array([(f.left, f.top, f.right, f.bottom) for f in (layer.footprint for layer in layers)])
        self._shares = lru_cache(maxsize=16)(self._sequential_share)

    def over(self, box: Box) -> list[BlendedFrame]:
        left, top, right, bottom = self._edges.reshape(-1, 4).T
        meets = (left < box.right) & (right > box.left) & (top < box.bottom) & (bottom > box.top)
        return [self.layers[index] for index in np.flatnonzero(meets).tolist()]

    def tile(self, tile: Box) -> Window:
        layers, shape = self.over(tile), (tile.height, tile.width)
        result, filled = np.zeros(shape), np.zeros(shape, bool)
        for tier in sorted({layer.tier for layer in layers}):
            total, weights = np.zeros(shape), np.zeros(shape)
            for layer, part, values, feather, trust in self._warped(
                [x for x in layers if x.tier == tier], tile, filled
            ):
                if self._blend == "feather":
                    weight = trust * (feather.astype(float) ** NARROW_POWER if tier else feather)
                    total[part] += weight * values
                    weights[part] += weight
                elif self._blend == "sequential":
                    share = self._share_on(layer, layer.footprint & tile)
                    ours, theirs = share * trust, (1 - share) * weights[part]
                    share = ours / np.maximum(ours + theirs, 1e-30)
                    total[part] += share * (values - total[part])
                    weights[part] += share * (trust - weights[part])
                else:
                    np.copyto(total[part], values, where=feather * trust > weights[part])
                    np.maximum(weights[part], feather * trust, out=weights[part])
            fresh = (weights > 0) & ~filled
            np.divide(total, weights if self._blend == "feather" else 1, out=result, where=fresh)
            filled |= fresh
        return Window(result, filled)

    def _warped(
        self, layers: Sequence[BlendedFrame], tile: Box, filled: np.ndarray
    ) -> Iterator[tuple[BlendedFrame, tuple[slice, slice], np.ndarray, np.ndarray, np.ndarray]]:
        """For each layer that can fill something: its part of the tile, values, feather and trust, 0 without data."""
        for layer in layers:
            box = layer.footprint & tile
            part = box.moved(-tile.left, -tile.top).slices
            if filled[part].all():
                continue
            where = sampling(layer.frame.grid.box, layer.transform, box, self._kernel, layer.scale)
            if where is None:
                continue
            self._residents.use(layer.frame)
            raw = read_floats(layer.frame.pixels, where.box)
            values = raw.values if raw.valid.all() else np.where(raw.valid, raw.values, 0)
            layer.survey.mend(values, where.box)
            warped = where.resample(Window(layer.tone.apply(values, where.box, layer.frame.grid.box), raw.valid))
            if (warped.valid & ~filled[part]).any():
                self.used.add(layer)
                trust = _trust(layer.survey, where, values) * warped.valid
                yield layer, part, warped.values, _feather(layer.survey, where), trust

    def _sequential_share(self, layer: BlendedFrame) -> tuple[np.ndarray, Box, float]:
        """As published, d1 / (d1 + d2): the distances to what only the mosaic so far, and only this frame, covers."""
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
        ours, theirs = covered(layer), np.zeros((len(rows), len(cols)), bool)
        for earlier in near[: near.index(layer)]:
            theirs |= covered(earlier) if earlier.tier == layer.tier else False
        d1, d2 = (
            np.minimum(cv2.distanceTransform((~only).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE), 1e6)
            for only in (theirs & ~ours, ours & ~theirs)
        )
        return np.clip(d1 / (d1 + d2), 1e-4, 1 - 1e-4), canvas, step

    def _share_on(self, layer: BlendedFrame, box: Box) -> np.ndarray:
        share, canvas, step = self._shares(layer)
        cols, rows = (np.arange(p.start, p.stop) / step for p in box.moved(-canvas.left, -canvas.top).slices[::-1])
        col, row = np.meshgrid(cols.astype(np.float32), rows.astype(np.float32))
        return cv2.remap(share, col, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _feather(survey: Survey, where: Sampling) -> np.ndarray:
    """The distance to the nearer side times that to the nearer end, from near 0 to 1.

    Unlike the distance to the nearest edge of all, this has no creases, and an edge that two frames share cancels out.
    """
    x, y = where.col + where.box.left, where.row + where.box.top
    across, down = (
        np.maximum(1 - np.abs(axis - (side - 1) / 2) * (2 / side), 1e-4)
        for axis, side in ((x, survey.box.width), (y, survey.box.height))
    )
    if survey.inside_px is None:
        return across * down
    inside = survey.look_up(survey.inside_px, x, y) * (2 / min(survey.box.width, survey.box.height))
    return np.minimum(across * down, np.maximum(inside, 1e-4))


def _trust(survey: Survey, where: Sampling, values: np.ndarray) -> np.ndarray | np.float32:
    col, row = (survey.hot[where.box.grown(HOT_RINGING[1]).holds(survey.hot)] - [where.box.left, where.box.top]).T
    if not len(col) and survey.saturation is None:
        return np.float32(1)
    trust = np.ones(values.shape, np.float32)
    if survey.saturation is not None:
        side = 2 * SATURATED[1] + 1
        saturated = cv2.dilate((values >= survey.saturation).view(np.uint8), np.ones((side, side), np.uint8))
        trust[saturated > 0] = SATURATED[0]
    for weight, reach in (HOT_RINGING, HOT):
        steps = np.arange(-reach, reach + 1)
        rows, cols = (np.clip(axis[:, None] + steps, 0, side - 1) for axis, side in zip((row, col), values.shape))
        trust[rows[:, :, None], cols[:, None]] = weight
    return cv2.remap(trust, where.col, where.row, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
