"""A band's or a frame's error map as our JSON reports hold it: its arrays are compressed and written as Base64."""

from __future__ import annotations

import base64
import math
import zlib

import numpy as np

from ...data.error_map import Cell, ErrorMap
from ..limits import MAX_CELLS
from .json_documents import Document, finite

SHIFT_TYPE, STATE_TYPE = np.dtype("<f2"), np.dtype("u1")  # half precision keeps a shift to 0.05% of its length


def error_map_entry(error_map: ErrorMap) -> Document:
    largest_px = float(np.finfo(SHIFT_TYPE).max)
    return {
        "cols": error_map.cols,
        "rows": error_map.rows,
        "cell_px": error_map.cell_px,
        "shift_px": _packed(np.clip(error_map.shift_px, -largest_px, largest_px).astype(SHIFT_TYPE)),
        "states": _packed(error_map.states.astype(STATE_TYPE)),
    }


def error_map_from(saved: Document) -> ErrorMap:
    """Return the error map, or raise ValueError if it is damaged."""
    cols, rows, cell_px = _centres(saved["cols"]), _centres(saved["rows"]), finite(saved["cell_px"])
    if cell_px <= 0 or len(rows) * len(cols) > MAX_CELLS:
        raise ValueError("an error map has cells without a size, or too many")
    shift_px = _unpacked(saved["shift_px"], SHIFT_TYPE, (len(rows), len(cols), 2))
    states = _unpacked(saved["states"], STATE_TYPE, (len(rows), len(cols)))
    if np.isinf(shift_px).any() or not np.isin(states, list(Cell)).all():
        raise ValueError("an error map has an infinite shift or an unknown state")
    return ErrorMap(cols, rows, cell_px, shift_px.astype(np.float32), states.copy())


def _centres(saved: list[float]) -> np.ndarray:
    centres = np.array([finite(position) for position in saved])
    if not len(centres) or (np.diff(centres) <= 0).any():
        raise ValueError("an error map has no cells, or their positions do not rise")
    return centres


def _packed(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode("ascii")


def _unpacked(text: str, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    """Return the array in a text. It is never inflated much beyond the expected size, whatever the text holds."""
    size, inflater = math.prod(shape) * dtype.itemsize, zlib.decompressobj()
    try:
        data = inflater.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, zlib.error) as error:
        raise ValueError("an error map's values cannot be decoded") from error
    if len(data) != size or not inflater.eof:
        raise ValueError("an error map does not have one value for each cell")
    return np.frombuffer(data, dtype).reshape(shape)
