"""Smooth local warps that make overlapping shots meet where the ground is not flat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .block_adjustment import PairObservations
from .boxes import Box
from .robust_weights import cauchy_weights, robust_scale
from .transforms import IDENTITY, LocalField, Transform, spline_weights

KNOTS_ACROSS = 20
# Against a point's weight of 1: neighbouring knots keep together, and all keep to the adjusted place.
STIFFNESS, PULL = 0.1, 0.003
REWEIGHTINGS = 4
HALF_WEIGHT_MEDIANS = 3.0


def fit_local_warps(
    transforms: dict[int, Transform], boxes: dict[int, Box], ties: Sequence[PairObservations]
) -> dict[int, Transform]:
    """The ties are in the shots' own pixels, which the transforms lead to."""
    fields, starts, size = {}, {}, 0
    for shot, transform in transforms.items():
        footprint = Box.around(transform.inverse()(boxes[shot].lattice(3)))
        spacing = max(footprint.width, footprint.height) / KNOTS_ACROSS
        shape = (int(footprint.height / spacing) + 4, int(footprint.width / spacing) + 4, 2)
        fields[shot] = LocalField(
            IDENTITY, np.array([footprint.left, footprint.top]) - spacing, spacing, np.zeros(shape)
        )
        starts[shot], size = size, size + shape[0] * shape[1]
    rows, gaps = [], []
    for tie in ties:
        ours, theirs = transforms[tie.first].inverse()(tie.xy), transforms[tie.second].inverse()(tie.other_xy)
        one, other = (_basis(fields[shot], (ours + theirs) / 2, starts[shot], size) for shot in (tie.first, tie.second))
        rows.append(one - other)
        gaps.append(ours - theirs)
    design, gap = sparse.vstack(rows).tocsr(), np.concatenate(gaps)
    penalty = sparse.block_diag([_roughness(*field.knots.shape[:2]) for field in fields.values()])
    misses = np.hypot(*gap.T)
    for _ in range(REWEIGHTINGS):
        weights = cauchy_weights(misses**2, HALF_WEIGHT_MEDIANS * robust_scale(misses) + 1e-6)
        weighted = design.T @ sparse.diags(weights)
        normal = (weighted @ design + penalty).tocsc()
        knots = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(weighted @ gap)
        misses = np.hypot(*(gap - design @ knots).T)
    for shot, field in fields.items():
        field.knots[:] = knots[starts[shot] :][: field.knots.size // 2].reshape(field.knots.shape)
    return {shot: field.then(transforms[shot]) for shot, field in fields.items()}


def _basis(field: LocalField, xy: np.ndarray, start: int, size: int) -> sparse.csr_matrix:
    knots = (xy - field.origin) / field.spacing
    across, down = spline_weights(knots[:, 0], field.knots.shape[1]), spline_weights(knots[:, 1], field.knots.shape[0])
    own = sparse.coo_matrix((down[:, :, None] * across[:, None]).reshape(len(xy), -1))
    return sparse.csr_matrix((own.data, (own.row, own.col + start)), (len(xy), size))


def _roughness(rows: int, cols: int) -> sparse.spmatrix:
    down, across = (sparse.diags([1.0, -1.0], [0, 1], (count - 1, count)) for count in (rows, cols))
    return STIFFNESS * sparse.kronsum(across.T @ across, down.T @ down) + PULL * sparse.identity(rows * cols)
