"""Small VRT files that stand for a raster as a GIS shows it, where that differs from what its file says."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...geometry.grid import UNPLACED
from .gdal_environment import failing_as, gdal

GAP_RANGES_ITEM = "BANDLOCK_NODATA_RANGES"  # of a band: a JSON list of the least and the greatest value of each range

Ranges = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Overrides:
    """What a user has set on a layer. The sequences have an entry for each band."""

    crs_wkt: str = ""
    gap_ranges: Sequence[Ranges] = ()  # further stored values that mean no data
    ignores_nodata: Sequence[bool] = ()  # whether the file's own nodata value counts as data


def write_with_overrides(source: str, path: Path, overrides: Overrides) -> None:
    with failing_as(f"{source} cannot be read"):
        dataset = gdal.Translate(str(path), source, format="VRT", outputSRS=overrides.crs_wkt or None)
        for number, (ranges, ignores) in enumerate(zip(overrides.gap_ranges, overrides.ignores_nodata), 1):
            band = dataset.GetRasterBand(number)
            if ignores:
                band.DeleteNoDataValue()
            if ranges:
                band.SetMetadataItem(GAP_RANGES_ITEM, json.dumps(list(ranges)))
        del dataset


def gap_ranges_of(band: gdal.Band) -> tuple[tuple[float, float], ...]:
    try:
        return tuple(
            (float(low), float(high)) for low, high in json.loads(band.GetMetadataItem(GAP_RANGES_ITEM) or "[]")
        )
    except (TypeError, ValueError) as error:
        raise RuntimeError(f"its item {GAP_RANGES_ITEM} is damaged") from error


def write_in_pixels(source: Path, path: Path) -> None:
    """Write a raster without its georeferencing, so that a map draws it at x = column and y = -row."""
    with failing_as(f"{source} cannot be read"):
        dataset = gdal.Translate(str(path), str(source), format="VRT", nogcp=True)
        dataset.SetGeoTransform(UNPLACED)
        dataset.SetProjection("")
        dataset.SetMetadata({}, "RPC")
        del dataset
