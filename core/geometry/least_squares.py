"""The transform of each plain kind that lies nearest to some points, all of which are trusted alike."""

from __future__ import annotations

import numpy as np

from .transforms import Polynomial, Projective


def estimate_similarity(xy: np.ndarray, target: np.ndarray) -> Projective:
    centred = xy - xy.mean(0)
    factor = np.vdot(centred @ [1, 1j], target @ [1, 1j]) / (centred**2).sum()
    linear = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    return Projective.affine(linear, target.mean(0) - linear @ xy.mean(0))


def estimate_affine(xy: np.ndarray, target: np.ndarray) -> Projective:
    linear = np.linalg.lstsq(xy - xy.mean(0), target - target.mean(0), rcond=None)[0].T
    return Projective.affine(linear, target.mean(0) - linear @ xy.mean(0))


def affine_residuals(xy: np.ndarray, target: np.ndarray) -> np.ndarray:
    """What no affine map explains."""
    return target - estimate_affine(xy, target)(xy)


def estimate_homography(xy: np.ndarray, target: np.ndarray) -> Projective:
    """Made linear, so only for positions that a homography nearly fits."""
    ours, theirs = (Projective.scaling(float(np.ptp(each, axis=0).max()), each.mean(0)) for each in (xy, target))
    uv, landed = np.column_stack([ours.inverse()(xy), np.ones(len(xy))]), theirs.inverse()(target)
    design = np.block([[uv, 0 * uv, -landed[:, :1] * uv[:, :2]], [0 * uv, uv, -landed[:, 1:] * uv[:, :2]]])
    factors = np.linalg.lstsq(design, landed.T.ravel(), rcond=None)[0]
    matrix = theirs.matrix @ np.append(factors, 1).reshape(3, 3) @ ours.inverse().matrix
    return Projective(matrix / matrix[2, 2])


def estimate_polynomial(xy: np.ndarray, target: np.ndarray, order: int) -> Polynomial:
    centre, unit = xy.mean(0), float(np.ptp(xy, axis=0).max() / 2)
    u, v = ((xy - centre) / unit).T
    factors = np.linalg.lstsq(np.polynomial.polynomial.polyvander2d(v, u, [order, order]), target, rcond=None)[0]
    return Polynomial(centre, unit, factors.reshape(order + 1, order + 1, 2))
