"""Each capture of a batch is calibrated as far as its own files allow, so one may come out unlike its neighbours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...data.batch_result import BatchRow
from ...data.quantities import COUNTS
from ...errors import InputError
from ...io.raster.band_metadata import ROLE_ITEM
from ...io.raster.gdal_environment import failing_as, gdal


def with_odd_units(rows: Sequence[BatchRow], folder: Path) -> list[BatchRow]:
    """Return the rows, of which those need a look whose unit is not the usual one of their band in their folder."""
    units = [_units(folder / row.outputs[0]) if row.outputs else {} for row in rows]
    counts: dict[tuple[Path, str], Counter[str]] = {}
    for row, own in zip(rows, units):
        for band, unit in own.items():
            counts.setdefault((Path(row.name).parent, band), Counter())[unit] += 1

    def checked(row: BatchRow, own: dict[str, str]) -> BatchRow:
        for band, unit in own.items():
            if unit != (usual := counts[Path(row.name).parent, band].most_common(1)[0][0]):
                odd = f"{band} is in {unit}, and in other captures in {usual}. A tag or a light reading may be missing."
                return replace(row, needs_a_look=True, reason=f"{odd} {row.reason}".strip())
        return row

    return list(map(checked, rows, units))


def _units(image: Path) -> dict[str, str]:
    """Return the unit of each spectral band, by its name."""
    with suppress(InputError), failing_as(f"{image} cannot be read"):
        dataset = gdal.Open(str(image))
        bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
        return {b.GetDescription(): b.GetUnitType() or COUNTS for b in bands if not b.GetMetadataItem(ROLE_ITEM)}
    return {}
