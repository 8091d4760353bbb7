"""Radiometric JPEGs, which hold a thermal camera's counts beside a picture for display.

That picture is stretched anew for each frame, and may have a palette or a logo, so its values mean nothing.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...data.band_roles import Role
from ...geometry.boxes import Box
from ...sensors import flir
from .band_metadata import BandInfo
from .exif import jpeg_segment_bytes
from .gdal_environment import failing_as, gdal
from .pixels import Pixels, Window

RAW_IMAGE = "FLIR_RAW_THERMAL_IMAGE"  # the end of the name under which GDAL opens the counts
DJI_SEGMENT, LEAST_DJI_BYTES = "APP3", 2**15  # DJI keeps its counts there, or in the XT S a table for them


class ThermalCounts(Pixels):
    """The counts in one of FLIR's files."""

    def __init__(self, path: Path, name: str) -> None:
        self._name, raw = name, gdal.Open(name)
        super().__init__(path, 1, Box(0, 0, raw.RasterXSize, raw.RasterYSize))

    def read(self, box: Box, reduction: int = 1) -> Window:
        return self._averaged(box, reduction) if reduction > 1 else super().read(box)

    def data_box(self) -> Box:
        return self.box

    def _read(self, box: Box, _reduction: int) -> Window:
        with failing_as(self._problem):
            raw = gdal.Open(self._name)
            counts = raw.ReadAsArray()
        if raw.GetDriver().ShortName == "PNG":  # FLIR's have the wrong byte order, which only newer GDALs mend
            counts = min(counts, counts.byteswap(), key=lambda each: np.abs(np.diff(each.astype(int))).sum())
        return Window(counts[box.slices], counts[box.slices] > 0)

    def require_last_pixel(self) -> None:
        self._read(self.box, 1)


def thermal_counts(path: Path, dataset: gdal.Dataset, picture: BandInfo) -> tuple[ThermalCounts, BandInfo] | None:
    """Return the counts of a file that says how to turn them into temperatures. `picture` describes its picture."""
    name = next((name for name, _ in dataset.GetSubDatasets() if name.endswith(RAW_IMAGE)), None)
    if not (name and (planck := flir.PlanckCurve.of(dataset.GetMetadata("FLIR")))):
        return None
    info = replace(
        picture,
        name=flir.BAND_NAME,
        name_is_guessed=False,
        wavelength_nm=flir.WAVELENGTH_NM,
        wavelength_is_guessed=False,
        role=Role.THERMAL,
        exposure_s=None,
        gain=None,
        shared_name=None,
        planck=planck,
    )
    return ThermalCounts(path, name), info


def hides_temperatures(path: Path, dataset: gdal.Dataset) -> bool:
    """Return whether a JPEG holds a thermal camera's counts, whether or not they can be converted."""
    if any(name.endswith(RAW_IMAGE) for name, _ in dataset.GetSubDatasets()):
        return True
    is_by_dji = (dataset.GetMetadataItem("EXIF_Make") or "").strip() == "DJI"
    return is_by_dji and jpeg_segment_bytes(path, DJI_SEGMENT) >= LEAST_DJI_BYTES
