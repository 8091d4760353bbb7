"""SciPy's modules, each of which is loaded when it is first used.

Together they take longer to load than a small capture takes to align, and such a capture needs none of them.
"""

from __future__ import annotations

import threading
from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["csgraph", "fft", "interpolate", "ndimage", "optimize", "rotations", "sparse", "sparse_linalg", "spatial"]

_loading = threading.RLock()  # the modules import each other, so two threads must not begin with different ones


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = f"scipy.{name}"

    def __getattr__(self, attribute: str) -> object:
        with _loading:
            return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    from scipy import fft, interpolate, ndimage, optimize, sparse, spatial
    from scipy.sparse import csgraph
    from scipy.sparse import linalg as sparse_linalg
    from scipy.spatial import transform as rotations
else:
    fft, interpolate, ndimage, optimize = map(_LazyModule, ("fft", "interpolate", "ndimage", "optimize"))
    sparse, csgraph, sparse_linalg = map(_LazyModule, ("sparse", "sparse.csgraph", "sparse.linalg"))
    spatial, rotations = map(_LazyModule, ("spatial", "spatial.transform"))
