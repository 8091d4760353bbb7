"""Seamlines: which frame supplies each part of a camera mosaic.

Each place first goes to the frame that looks down on it most steeply, among those with the best verdict and then
the finest pixels. Where that frame and the runner-up show different things, something stands above the surface or has
moved: a tree, a roof, a car. Each such obstacle is then given whole to one frame, so that the seams go around it. The
most evident obstacles are given out first, and then the wider areas around them, wherever one frame shows all of such
an area.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.perspective import view_slopes
from ..geometry.transforms import Projective
from ..io.products.missions import Mission
from ..lazy_scipy import ndimage
from ..tasks import Tasks
from .layers import BlendedFrame, SeamShare

NO_FRAME = -1
CELLS_ACROSS_FRAME = 150
MOST_CELLS = 12_000_000
EDGE_CELLS = 3  # a seam keeps this far inside a frame where it can, which leaves room for the blend
COARSE_PENALTY, EDGE_PENALTY, TIER_PENALTY = 2.0, 10.0, 100.0  # in slopes of the ray, which stay under 3
TONE_CELLS = 12  # differences that are wider than this are of tone, and show no obstacle
OBSTACLE_MEDIANS = (16, 8, 4)  # of the difference
LEAST_DIFFERENCE = 0.002  # as a share of the brightness, for frames that agree almost exactly
CLEARANCE_CELLS = 2  # around an obstacle
MOST_DETOUR = 0.35  # by how much more obliquely a frame may see an obstacle than the best frames do, on average
BLEND_CELLS = 0.7  # the standard deviation of the blend across a seam
BLEND_STEPS = 64  # the weights are rounded, so that no frame is resampled where it would hardly show


@dataclass(frozen=True, eq=False)
class _View:
    """What one frame shows on the lattice of cells."""

    cells: Box
    claim: np.ndarray  # the higher the better; minus infinity where it shows nothing
    brightness: np.ndarray


@dataclass(frozen=True, eq=False)
class Seams:
    """The index of the layer that supplies each cell. The first cell lies at the corner of the canvas."""

    labels: np.ndarray
    canvas: Box
    cell_px: int

    @classmethod
    def between(cls, layers: Sequence[BlendedFrame], canvas: Box, tasks: Tasks, feedback: Feedback) -> Seams:
        sides_px = [np.sqrt(layer.source.grid.box.area) / layer.scale for layer in layers]
        cell_px = int(max(np.median(sides_px) / CELLS_ACROSS_FRAME, np.sqrt(canvas.area / MOST_CELLS), 1) + 0.5)
        empty = cls(np.full((-(-canvas.height // cell_px), -(-canvas.width // cell_px)), NO_FRAME), canvas, cell_px)
        views = tasks.run(lambda n: empty._view(layers[n]), range(len(layers)), feedback, "Laying the seams")
        labels, claims, difference = _best_views(views, empty.labels.shape)
        usual = max(float(np.median(difference[difference > 0])) if difference.any() else 0, LEAST_DIFFERENCE)
        for medians in OBSTACLE_MEDIANS:
            _give_out_obstacles(difference > medians * usual, views, labels, claims)
        return replace(empty, labels=labels)

    def shares(self, count: int) -> list[SeamShare]:
        """Return the weights of each of `count` layers, which add up to 1 across every seam."""
        shares, margin = [], int(4 * BLEND_CELLS) + 1
        for label, found in enumerate(ndimage.find_objects(self.labels + 1, count)):
            rows, cols = found or (slice(0, 0), slice(0, 0))
            weights = np.pad((self.labels[rows, cols] == label).astype(np.float32), margin)
            cells = Box(cols.start, rows.start, cols.stop, rows.stop).grown(margin)
            edges = (self.cell_px * edge for edge in (cells.left, cells.top, cells.right, cells.bottom))
            box = Box(*edges).moved(self.canvas.left, self.canvas.top) if found else Box(0, 0, 0, 0)
            weights = np.rint(cv2.GaussianBlur(weights, (0, 0), BLEND_CELLS) * BLEND_STEPS) / BLEND_STEPS
            shares.append(SeamShare(weights, box, self.cell_px))
        return shares

    def grid_on(self, mosaic: Grid) -> Grid:
        """Return the grid of the cells, given that of the canvas."""
        return mosaic.resampled(
            Projective.scaling(self.cell_px, np.full(2, (self.cell_px - 1) / 2)), *self.labels.shape[::-1]
        )

    def _view(self, layer: BlendedFrame) -> _View:
        corner = np.array([self.canvas.left, self.canvas.top])
        cells = Box.around((layer.outline - corner + 0.5) / self.cell_px - 0.5).grown(1) & Box(
            0, 0, *self.labels.shape[::-1]
        )
        cols, rows = (
            (np.arange(s.start, s.stop) + 0.5) * self.cell_px - 0.5 + at for s, at in zip(cells.slices[::-1], corner)
        )
        if not cells.area:
            return _View(cells, *np.zeros((2, cells.height, cells.width), np.float32))
        xy, survey = layer.transform(np.stack(np.meshgrid(cols, rows), -1)), layer.survey
        x, y = np.moveaxis(np.clip(xy, -1e6, 1e6), -1, 0)
        is_seen = survey.box.holds(xy)
        if (is_hidden := layer.transform.hidden(cols[None], rows[:, None])) is not None:
            is_seen &= ~is_hidden
        if survey.inside_px is not None:
            is_seen &= survey.look_up(survey.inside_px, x, y) > survey.reduction / 2
        side = 2 * EDGE_CELLS + 1
        is_inner = cv2.erode(is_seen.view(np.uint8), np.ones((side, side), np.uint8), borderValue=0)
        # The slopes change smoothly over a frame, so they are taken at a few of its pixels.
        lattice = survey.box.lattice(17)
        steepness = np.hypot(*view_slopes(layer.transform, lattice).T).reshape(17, 17)
        at = np.array([y / (survey.box.height - 1), x / (survey.box.width - 1)]) * 16
        claim = -ndimage.map_coordinates(steepness, at, order=1, mode="nearest") - EDGE_PENALTY * (1 - is_inner)
        thumbnail = layer.tone.on_thumbnail(survey)
        if survey.saturation is not None:  # as on a white roof or car, where a thumbnail has no value
            is_known = np.isfinite(thumbnail)
            thumbnail[ndimage.binary_fill_holes(is_known) & ~is_known] = survey.saturation
        brightness = survey.look_up(thumbnail, x, y)
        return _View(
            cells,
            np.where(is_seen, claim - TIER_PENALTY * layer.tier - COARSE_PENALTY * layer.coarseness, -np.inf).astype(
                np.float32
            ),
            brightness,
        )


def with_seams(
    mission: Mission, bands: Sequence[Sequence[BlendedFrame]], canvas: Box, tasks: Tasks, feedback: Feedback
) -> tuple[list[list[BlendedFrame]], list[tuple[list[int], Seams]]]:
    """Give the layers of each band their shares. Bands that have the same shots, as a rig's do, get the same seams.

    Also return each set of seams, labelled by shot, with the indices of its bands.
    """
    shot_of = {frame: number for number, shot in enumerate(mission.shots) for frame in shot.frames}
    bands_of: dict[tuple[int, ...], list[int]] = {}
    for index, layers in enumerate(bands):
        if layers:
            bands_of.setdefault(tuple(shot_of[layer.source] for layer in layers), []).append(index)
    shared, found = [list(layers) for layers in bands], list[tuple[list[int], Seams]]()
    for shots, own in bands_of.items():
        lead = next((n for n in own if bands[n][0].source is mission.shots[shots[0]].lead), own[0])
        worst = [
            replace(each[own.index(lead)], tier=max(x.tier for x in each)) for each in zip(*(bands[n] for n in own))
        ]
        seams = Seams.between(worst, canvas, tasks, feedback.between(*((1, 1) if found else (0, 1))))
        shares = seams.shares(len(shots))
        for index in own:
            shared[index] = [replace(layer, share=share) for layer, share in zip(bands[index], shares)]
        found.append((own, replace(seams, labels=np.array([*shots, NO_FRAME], np.int32)[seams.labels])))
    return shared, found


def _best_views(views: Sequence[_View], shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best view of each cell, its claim, and its relative difference from the runner-up."""
    labels = np.full(shape, NO_FRAME, np.int32)
    claims, brightness = np.full((2, *shape), -np.inf, np.float32), np.full((2, *shape), np.nan, np.float32)
    for label, view in enumerate(views):
        place = view.cells.slices
        is_best, is_second = (view.claim > claims[rank][place] for rank in (0, 1))
        for ranked, own in ((claims, view.claim), (brightness, view.brightness)):
            np.copyto(ranked[1][place], np.where(is_best, ranked[0][place], own), where=is_second)
            np.copyto(ranked[0][place], own, where=is_best)
        labels[place][is_best] = label
    is_shared = np.isfinite(brightness).all(0)
    level = float(np.abs(brightness[0][is_shared]).mean()) if is_shared.any() else 1.0
    difference = np.nan_to_num(brightness[0] - brightness[1]) / (level or 1.0)
    side = 2 * TONE_CELLS + 1
    size = np.abs(difference)
    tone = cv2.morphologyEx(size, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    return labels, claims[0], cv2.GaussianBlur(size - tone, (0, 0), 1) * is_shared


def _give_out_obstacles(
    is_obstacle: np.ndarray, views: Sequence[_View], labels: np.ndarray, claims: np.ndarray
) -> None:
    """Give each obstacle that a seam crosses to one frame, by changing `labels`."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * CLEARANCE_CELLS + 1,) * 2)
    obstacles = ndimage.label(cv2.dilate(is_obstacle.view(np.uint8), disc))[0]
    edges = np.array([(view.cells.left, view.cells.top, view.cells.right, view.cells.bottom) for view in views]).T
    for number, (rows, cols) in enumerate(ndimage.find_objects(obstacles), 1):
        # A roof differs only along its outline, so what that encloses belongs to it.
        is_inside = ndimage.binary_fill_holes(obstacles[rows, cols] == number) & (labels[rows, cols] != NO_FRAME)
        if len(np.unique(labels[rows, cols][is_inside])) < 2:
            continue
        box, losses = Box(cols.start, rows.start, cols.stop, rows.stop), {}
        holds = (edges[0] <= box.left) & (edges[1] <= box.top) & (edges[2] >= box.right) & (edges[3] >= box.bottom)
        for label in np.flatnonzero(holds).tolist():
            view = views[label]
            own = view.claim[box.moved(-view.cells.left, -view.cells.top).slices]
            losses[label] = float((claims[rows, cols][is_inside] - own[is_inside]).mean())
        if losses and min(losses.values()) < MOST_DETOUR:
            labels[rows, cols][is_inside] = min(losses, key=losses.__getitem__)
