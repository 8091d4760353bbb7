"""Bands whose values are indices into a colour table, such as a class map or a map with few colours."""

from __future__ import annotations

import json
from contextlib import suppress

import numpy as np

from .gdal_environment import gdal

ColourTable = tuple[tuple[int, ...], ...]  # red, green, blue and opacity for each index

# A GeoTIFF can have a colour table only if it has one band. In any other, the table is kept as this metadata item.
TABLE_ITEM = "BANDLOCK_COLOUR_TABLE"
LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


def read_colour_table(band: gdal.Band) -> ColourTable:
    """Return the band's table. One that only lists each value's grey, as a BMP file's does, counts as none."""
    if table := band.GetColorTable():
        entries = tuple(tuple(table.GetColorEntry(index)) for index in range(table.GetCount()))
        is_grey_ramp = len(entries) > 2 and all(entry[:3] == (index,) * 3 for index, entry in enumerate(entries))
        used = max((index for index, entry in enumerate(entries) if any(entry[:3])), default=0)
        return () if is_grey_ramp else entries[: used + 2]  # TIFF pads a table with black
    with suppress(ValueError, TypeError):
        saved = json.loads(band.GetMetadataItem(TABLE_ITEM) or "[]")
        return tuple(map(tuple, np.array(saved, int).reshape(-1, 4).tolist()))
    return ()


def write_colour_table(band: gdal.Band, entries: ColourTable) -> None:
    if band.GetDataset().RasterCount > 1 or band.DataType not in (gdal.GDT_Byte, gdal.GDT_UInt16):
        band.SetMetadataItem(TABLE_ITEM, json.dumps(entries))
        return
    table = gdal.ColorTable()
    for index, entry in enumerate(entries):
        table.SetColorEntry(index, entry)
    band.SetColorTable(table)


def brightness_of(indices: np.ndarray, entries: ColourTable) -> np.ndarray:
    """Return how bright each pixel's colour is. An index beyond the table takes its last colour."""
    return np.take(
        (np.array(entries)[:, :3] @ LUMA).astype(np.float32), np.nan_to_num(indices).astype(int), mode="clip"
    )
