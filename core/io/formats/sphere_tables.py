"""Reads the tables of a sphere calibration: the manifest of its frames, and the filter's transmittance curve."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...data.solution import Skipped
from ...errors import InputError
from ..raster.frames import Frame, open_frames
from .csv_tables import RADIANCE_UNIT, read_table
from .manifest import COLUMNS, exposures, listed_file, unused_columns, wavelengths

SPHERE_COLUMNS = {**COLUMNS, "radiance": ("l", "sphere_radiance")}
CURVE_COLUMNS = {
    "wavelength_nm": COLUMNS["wavelength_nm"],
    "wavelength_um": COLUMNS["wavelength_um"],
    "transmittance": ("transmission", "t", "tau", "transmittance_percent"),
    "band_nm": ("band", "filter", "filter_nm", "centre_nm", "center_nm"),
}
WAVELENGTHS = ("wavelength_nm", "wavelength_um")
PERCENT_FROM = 1.5  # a share cannot exceed 1 by more than noise, so a curve that passes this is in per cent
CURVE_SAMPLES = 2000  # over one band, for its mean transmittance


@dataclass(frozen=True, eq=False)
class Exposure:
    """One frame of the sphere, with the camera's settings and the sphere's radiance. A dark frame has radiance 0."""

    frame: Frame
    wavelength_nm: float | None  # a dark frame may have none, and then serves every band
    exposure_s: float
    gain: float
    radiance: float


def read_sphere_manifest(path: Path) -> tuple[list[Exposure], list[Skipped], str]:
    """Return the frames that a manifest lists, what of it is not used, and the unit in the radiance's header."""
    table = read_table(path, "manifest", SPHERE_COLUMNS, *(["file", name, "gain", "radiance"] for name in WAVELENGTHS))
    columns = table.needed_numbers("gain"), table.needed_numbers("radiance"), table.numbers("file_band")
    found, skipped = [], unused_columns(path, SPHERE_COLUMNS)
    for row, (text, nm, seconds, gain, radiance, band) in enumerate(
        zip(table.texts("file"), wavelengths(table), exposures(table), *columns)
    ):
        if seconds is None or (radiance and not (nm and seconds)):
            raise table.error(row, f"the {'wavelength_nm' if seconds else 'exposure_s'} is missing. Fill it in")
        if radiance < 0:
            raise table.error(row, "the radiance is below zero. Write 0 for a dark frame")
        try:
            frames = open_frames(listed_file(table, text))
        except InputError as error:
            skipped.append(Skipped(listed_file(table, text), str(error), needs_a_look=True))
            continue
        frames = [frame for frame in frames if band in (None, frame.band)]
        if len(frames) != 1:
            raise table.error(row, f"{text} has several bands, or not that one. Say which in a column file_band")
        found.append(Exposure(frames[0], nm, seconds, gain, radiance))
    if not any(each.radiance for each in found):
        raise InputError(
            f"The manifest {path} lists no lit frame that can be read. {skipped[-1].reason if skipped else ''}"
        )
    unit = RADIANCE_UNIT.search(table.header("radiance"))
    return found, skipped, unit[1] if unit else ""


def filter_factors(path: Path, bands_nm: list[float], width_nm: float) -> list[float]:
    """Return each band's filter factor, which is 1 over its mean transmittance.

    A band with its own curve, by the column band_nm, is averaged over all of that curve. Any other band is averaged
    over `width_nm` of the shared curve.
    """
    table = read_table(path, "transmittance curve", CURVE_COLUMNS, *([name, "transmittance"] for name in WAVELENGTHS))
    nm, shares = np.array(wavelengths(table), float), np.array(table.needed_numbers("transmittance"))
    curve_bands_nm = np.array(table.numbers("band_nm"), float)
    if not np.isfinite(nm).all():
        raise table.error(int(np.argmin(np.isfinite(nm))), "the wavelength_nm is missing. Fill it in")
    in_percent = shares.max() > PERCENT_FROM  # although its header does not say so
    shares = shares / (100 if in_percent else 1)
    factors = []
    for band in bands_nm:
        is_own = np.abs(curve_bands_nm - band) < 1
        chosen = np.flatnonzero(is_own if is_own.any() else np.isnan(curve_bands_nm))
        chosen = chosen[np.argsort(nm[chosen])]
        if not len(chosen) or not nm[chosen[0]] <= band <= nm[chosen[-1]]:
            raise InputError(f"The transmittance curve {path} does not cover {band:g} nm. Extend it, or leave it out.")
        low, high = nm[chosen[[0, -1]]] if is_own.any() else (band - width_nm / 2, band + width_nm / 2)
        samples_nm = low + (high - low) * (np.arange(CURVE_SAMPLES) + 0.5) / CURVE_SAMPLES
        mean = np.interp(samples_nm, nm[chosen], shares[chosen]).mean()
        if not mean > 0:
            raise InputError(f"By the curve {path}, the filter passes no light at {band:g} nm.")
        factors.append(float(1 / mean))
    return factors
