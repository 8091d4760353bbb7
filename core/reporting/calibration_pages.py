"""A sphere calibration and a validation, as web pages."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..data.calibration import SphereBand, SphereEvidence, SphereResult, ValidateResult
from .html_templates import write_page
from .layer_styles import PALETTE
from .plots import INK, embedded, label, legend, new_figure

ACROSS, MOST_PANELS = 3, 24


def write_sphere_page(path: Path, result: SphereResult) -> None:
    rows = list(zip(result.calibration.spheres, result.evidence))
    write_page(path, "sphere.html", result=result, rows=rows, pictures=[_sphere_band(*row) for row in rows])


def _sphere_band(band: SphereBand, evidence: SphereEvidence) -> str:
    drawing, (profile, linearity) = new_figure(9, 2.6, 1, 2)
    radius, measured, modelled = evidence.profile.T
    profile.plot(radius, measured, "o", color=PALETTE[0], markersize=3, label="measured")
    profile.plot(radius, modelled, color=INK, linewidth=1, label=band.falloff.model)
    legend(profile)
    label(profile, f"{band.name}: radial profile", "Pixels from the centre", "Brightness")
    counts, unbent, left = evidence.linearity.T
    if band.nonlinearity:
        linearity.plot(counts, 100 * unbent, "o", color=INK, markersize=4, fillstyle="none", label="taken as linear")
    linearity.plot(counts, 100 * left, "o", color=PALETTE[0], markersize=4, label="calibrated")
    linearity.axhline(0, color=INK, linewidth=0.6)
    legend(linearity)
    label(linearity, "Linearity", "Mean counts above the dark", "Error (%)")
    return embedded(drawing)


def write_validation_page(path: Path, result: ValidateResult) -> None:
    bands = [band for band in result.bands if band.points]
    shown = bands[:: len(bands) // MOST_PANELS + 1]
    rows = -(-len(shown) // ACROSS)
    scatter, panels = new_figure(9, 2.8 * rows, rows, ACROSS)
    for axes, band in zip(panels, shown):
        ends = np.array([np.nanmin([band.field, band.image]), np.nanmax([band.field, band.image])])
        axes.plot(band.field, band.image, "o", color=PALETTE[0], markersize=4)
        if band.bias is not None and abs(band.bias) < 3 * np.nanmax(np.abs(band.field)):  # else the units differ
            axes.plot(ends, ends, color=INK, linewidth=0.8, linestyle="--")
        label(axes, band.name + ("" if band.r_squared is None else f": R² {band.r_squared:.3f}"), "Field", "Image")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    bands.sort(key=lambda band: band.wavelength_nm or 0)
    spectra, (means, errors) = new_figure(9, 2.8, 1, 2)
    nm = [band.wavelength_nm for band in bands]
    for key, colour in (("field", INK), ("image", PALETTE[0])):
        values = [getattr(band, key)[np.isfinite(band.field + band.image)].mean() for band in bands]
        means.plot(nm, values, "o-", color=colour, markersize=4, label=key)
    for key, title, colour in zip(("rmse", "bias", "deviation"), ("RMSE", "bias", "deviation"), PALETTE):
        errors.plot(
            nm, np.array([getattr(band, key) for band in bands], float), "o-", color=colour, markersize=4, label=title
        )
    for axes, title in ((means, "The mean spectrum"), (errors, "Image less field")):
        legend(axes)
        label(axes, title, "Wavelength (nm)", result.unit)
    write_page(path, "validation.html", result=result, scatter=embedded(scatter), spectra=embedded(spectra))
