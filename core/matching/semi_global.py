"""Semi-global matching (Hirschmueller 2008): the choice of one height for each pixel from a volume of matching costs.

Along each of four paths r, the cost of giving pixel p the label l takes in the best way of arriving there:

    L(p, l) = C(p, l) + min(L(p - r, l),  L(p - r, l +- 1) + P1,  min over k of L(p - r, k) + P2)

P1 is the penalty for a slope, and P2 that for a step of any size. So faint texture is pooled along the paths, while a
step in height stays sharp. Each pixel takes the label with the least sum over the paths.
"""

from __future__ import annotations

import numpy as np


def semi_global_labels(
    costs: np.ndarray, slope_penalty: int, step_penalties: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Return the label of each pixel. The `costs` are int16, of shape (rows, labels, columns).

    The `step_penalties` are two int16 images: P2 between each pixel and the one to its left, and the one above it.
    """
    across, down = step_penalties
    sideways = _both_ways(_transposed(costs), slope_penalty, np.ascontiguousarray(across.T))
    total = _transposed(sideways)
    del sideways
    total += _both_ways(costs, slope_penalty, down)
    return np.array([line.argmin(0) for line in total])


def _transposed(volume: np.ndarray) -> np.ndarray:
    """Swap the rows and the columns. One label at a time stays in the processor's cache."""
    swapped = np.empty(volume.shape[::-1], volume.dtype)
    for label in range(volume.shape[1]):
        swapped[:, label] = volume[:, label].T
    return swapped


def _both_ways(costs: np.ndarray, slope_penalty: int, step_penalty: np.ndarray) -> np.ndarray:
    """Return the sum of L over the two paths along the first axis."""
    total, lines = np.zeros_like(costs), len(costs)
    for order, offset in ((range(lines), 0), (range(lines - 1, -1, -1), 1)):
        path = np.zeros_like(costs[0])
        for line in order:
            path -= path.min(0)
            sloping = path + np.int16(slope_penalty)
            np.minimum(path, step_penalty[min(line + offset, lines - 1)], out=path)
            np.minimum(path[1:], sloping[:-1], out=path[1:])
            np.minimum(path[:-1], sloping[1:], out=path[:-1])
            path += costs[line]
            total[line] += path
    return total
