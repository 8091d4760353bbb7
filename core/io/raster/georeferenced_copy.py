"""A raster under new georeferencing, with its pixels untouched."""

from __future__ import annotations

import html
import re
from pathlib import Path

from ...feedback import Feedback
from ...geometry.grid import Grid
from ..formats.json_documents import relative
from .gdal_environment import gdal
from .geotiff import cancellable, creation_options
from .grid_mapping import place_dataset

SOURCE = re.compile(r'<SourceFilename relativeToVRT="\d"([^>]*)>[^<]*<')


def write_copy(source: Path, scratch: Path, path: Path, grid: Grid, feedback: Feedback) -> None:
    """Write to `scratch` the VRT or GeoTIFF whose place is `path`."""
    with cancellable(scratch, feedback) as callback:
        bare = gdal.Translate("", str(source), format="VRT", nogcp=True)
        text = re.sub(r"<(SRS|GeoTransform)\b.*?</\1>", "", bare.GetMetadata("xml:VRT")[0], flags=re.DOTALL)
        placed = gdal.Open(text)
        place_dataset(placed, grid)
        if path.suffix.lower() != ".vrt":
            options = creation_options(
                is_float=placed.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
            )
            options.remove("PHOTOMETRIC=MINISBLACK")
            gdal.GetDriverByName("GTiff").CreateCopy(str(scratch), placed, options=options, callback=callback)
            return
        name = relative(source, path.parent)
        link = f'<SourceFilename relativeToVRT="{int(not Path(name).is_absolute())}"{{}}>{{}}<'
        text = SOURCE.sub(lambda found: link.format(found[1], html.escape(name)), placed.GetMetadata("xml:VRT")[0])
    scratch.write_text(text, encoding="utf-8")
