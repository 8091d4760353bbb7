"""What the views of a review show of one result. Each part is computed once, and can be prepared early."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..data.edits import Key
from ..data.mosaic_result import MosaicResult
from ..data.solution import StackResult
from ..io.formats.tiepoint_file import footprints
from ..io.raster.geodesy import metres_per_pixel
from ..reporting.map_layers import exaggeration
from .base import Entry, Review
from .point_table import Rows, rows_of

KEPT_TABLES = 40


class Display:
    def __init__(self, review: Review[Any], result: StackResult | MosaicResult) -> None:
        self.review, self.result = review, result
        self._recent_rows = lru_cache(KEPT_TABLES)(lambda keys: rows_of(result, keys))
        self._prepared_rows: dict[tuple[Key, ...] | None, Rows] = {}

    def prepared(self) -> Display:
        """Compute whatever takes long for a large mosaic, so that the user interface's thread need not."""
        wide = (
            [entry.keys for entry in self.entries if entry.shot is None]
            if isinstance(self.result, MosaicResult)
            else []
        )
        self._prepared_rows = {keys: rows_of(self.result, keys) for keys in {None, *wide}}
        _ = self.footprints, self.exaggeration, self.metres_per_pixel
        return self

    def rows(self, keys: tuple[Key, ...] | None) -> Rows:
        return self._prepared_rows[keys] if keys in self._prepared_rows else self._recent_rows(keys)

    @cached_property
    def entries(self) -> list[Entry]:
        return self.review.entries(self.result)

    @cached_property
    def footprints(self) -> tuple[list[Sequence[object]], list[np.ndarray]]:
        return footprints(self.result) if isinstance(self.result, MosaicResult) else ([], [])

    @cached_property
    def exaggeration(self) -> int:
        return exaggeration(self.result)

    @cached_property
    def metres_per_pixel(self) -> np.ndarray | None:
        """From a residual in pixels to metres east and north, if the result is on the map."""
        return metres_per_pixel(self.result.grid)
