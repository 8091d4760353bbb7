"""Smooth local warps that make overlapping shots meet where the ground is not flat.

After the block adjustment, two shots put a tie point at places on the plane that differ by a gap. Each shot i gets a
displacement field d_i, a cubic B-spline as in free-form deformation (Rueckert et al. 1999). All the fields are solved
together, with Cauchy weights w, by minimising

    sum(w |d_i - d_j - gap|^2) + STIFFNESS sum(|difference of neighbouring knots|^2) + PULL sum(|knot|^2)
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..lazy_scipy import sparse, sparse_linalg
from .block_adjustment import PairObservations
from .boxes import Box
from .robust_weights import cauchy_weights, robust_scale
from .transforms import IDENTITY, LocalField, Transform, spline_weights

KNOTS_ACROSS = 20  # along a frame's longer side: about the spacing of its tie points
STIFFNESS = 0.1  # against a point's weight of 1; it keeps neighbouring knots together where points are few
PULL = 0.003  # much weaker; it returns the warp to zero far from the overlaps
REWEIGHTINGS = 4  # the first weights come from the gaps themselves, so real relief needs a few rounds to regain weight
HALF_WEIGHT_MEDIANS = 3.0  # lenient, because relief gives the gaps a long tail


def fit_local_warps(
    transforms: dict[int, Transform], boxes: dict[int, Box], ties: Sequence[PairObservations]
) -> dict[int, Transform]:
    """Return each transform with a warp put before it. Transforms lead from the plane to the pixels of the ties."""
    fields, starts, size = {}, {}, 0
    for shot, transform in transforms.items():
        footprint = Box.around(transform.smooth_inverse()(boxes[shot].lattice(3)))
        spacing = max(footprint.width, footprint.height) / KNOTS_ACROSS
        shape = (int(footprint.height / spacing) + 4, int(footprint.width / spacing) + 4, 2)
        fields[shot] = LocalField(
            IDENTITY, np.array([footprint.left, footprint.top]) - spacing, spacing, np.zeros(shape)
        )
        starts[shot], size = size, size + shape[0] * shape[1]
    rows, gaps = [], []
    for tie in ties:
        from_first, from_second = (
            transforms[tie.first].smooth_inverse()(tie.xy),
            transforms[tie.second].smooth_inverse()(tie.other_xy),
        )
        one, other = (
            _basis(fields[shot], (from_first + from_second) / 2, starts[shot], size) for shot in (tie.first, tie.second)
        )
        rows.append(one - other)
        gaps.append(from_first - from_second)
    design, gap = sparse.vstack(rows).tocsr(), np.concatenate(gaps)
    penalty = sparse.block_diag([_roughness(*field.knots.shape[:2]) for field in fields.values()])
    residuals_px = np.hypot(*gap.T)
    for _ in range(REWEIGHTINGS):
        weights = cauchy_weights(residuals_px**2, HALF_WEIGHT_MEDIANS * robust_scale(residuals_px) + 1e-6)
        weighted = design.T @ sparse.diags(weights)
        normal = (weighted @ design + penalty).tocsc()
        knots = sparse_linalg.splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(weighted @ gap)
        residuals_px = np.hypot(*(gap - design @ knots).T)
    for shot, field in fields.items():
        field.knots[:] = knots[starts[shot] :][: field.knots.size // 2].reshape(field.knots.shape)
    return {shot: field.then(transforms[shot]) for shot, field in fields.items()}


def _basis(field: LocalField, xy: np.ndarray, start: int, size: int) -> sparse.csr_matrix:
    """Return each position's weights on a field's knots, which begin at column `start` among `size` unknowns."""
    knots = (xy - field.origin) / field.spacing
    across, down = spline_weights(knots[:, 0], field.knots.shape[1]), spline_weights(knots[:, 1], field.knots.shape[0])
    products = sparse.coo_matrix((down[:, :, None] * across[:, None]).reshape(len(xy), -1))
    return sparse.csr_matrix((products.data, (products.row, products.col + start)), (len(xy), size))


def _roughness(rows: int, cols: int) -> sparse.spmatrix:
    """Return the penalty matrix of one field's knots."""
    down, across = (sparse.diags([1.0, -1.0], [0, 1], (count - 1, count)) for count in (rows, cols))
    return STIFFNESS * sparse.kronsum(across.T @ across, down.T @ down) + PULL * sparse.identity(rows * cols)
