"""Keeps the band order of a batch's stacks the same, where a capture lacks a band that its camera has.

The job is given an empty raster in the missing file's place, so that the gap is written as a band of nodata.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...data.band_roles import Role
from ...io.outputs.staging import make_folder, staged
from ...io.raster.band_metadata import BandInfo
from ...io.raster.frames import Frame
from ...io.raster.geotiff import create_geotiff

Bands = tuple[tuple[str, "float | None"], ...]  # the name and the wavelength of each, in order


def lacking(captures: Sequence[Sequence[Frame]]) -> list[dict[int, Frame]]:
    """Return for each capture the bands that it lacks, by their places from 0, each as a frame of a complete capture.

    A set of bands is incomplete if a larger set of that frame size includes it, and is at least as common. Where two
    cameras' captures lie in one archive, the commoner is therefore never taken for the other's with gaps.
    """
    examples = {(_bands(capture), capture[0].grid.box): capture for capture in captures if capture[0].alone}
    counts = Counter(_bands(capture) for capture in captures)

    def gaps(capture: Sequence[Frame]) -> dict[int, Frame]:
        own = _bands(capture)
        fuller = [
            example
            for (bands, box), example in examples.items()
            if set(own) < set(bands)
            and counts[bands] >= counts[own]
            and len(bands) < 2 * len(own) + 1
            and (box == capture[0].grid.box or capture[0].info.product)
        ]
        complete = max(fuller, key=lambda example: counts[_bands(example)], default=[])
        return {place: frame for place, frame in enumerate(complete) if _bands([frame])[0] not in own}

    return [gaps(capture) if len(capture) > 1 and capture[0].alone else {} for capture in captures]


def _bands(capture: Sequence[Frame]) -> Bands:
    return tuple((frame.info.name, frame.info.wavelength_nm) for frame in capture)


def write_stand_in(path: Path, band: Frame, beside: Frame) -> None:
    """Write an empty raster that is named as `band`, on the grid of a band that the capture has."""
    info = BandInfo(band.info.name, band.info.wavelength_nm, role=Role.MISSING)
    make_folder(path.parent)
    with (
        staged([path], []) as scratch,
        create_geotiff(scratch[path], beside.grid, beside.dtype, beside.nodata or 0, [info], BandInfo("")),
    ):
        pass
