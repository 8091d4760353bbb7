"""The web pages of an integrating-sphere calibration, and of a validation against field spectra."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..data.calibration import SphereBand, SphereEvidence, SphereResult, ValidateResult
from .html_templates import write_page
from .layer_styles import PALETTE
from .plots import INK, embedded, label, legend, new_figure

PANELS_PER_ROW = 3
MAX_PANELS = 24  # a hyperspectral image has too many bands to plot them all
MAX_BIAS_RATIO = 3  # a bias of this many times the largest field value means that the units differ


def write_sphere_page(path: Path, result: SphereResult) -> None:
    rows = list(zip(result.calibration.spheres, result.evidence))
    write_page(path, "sphere.html", result=result, rows=rows, pictures=[_plot_sphere_band(*row) for row in rows])


def _plot_sphere_band(band: SphereBand, evidence: SphereEvidence) -> str:
    """Plot a band's vignetting against radius, and its linearity error against signal."""
    drawing, (profile, linearity) = new_figure(9, 2.6, 1, 2)
    radius, measured, modelled = evidence.profile.T
    profile.plot(radius, measured, "o", color=PALETTE[0], markersize=3, label="measured")
    profile.plot(radius, modelled, color=INK, linewidth=1, label=band.falloff.model)
    legend(profile)
    label(profile, f"{band.name}: radial profile", "Pixels from the centre", "Brightness")
    counts, error_if_linear, error_calibrated = evidence.linearity.T
    if band.nonlinearity:
        linearity.plot(
            counts, 100 * error_if_linear, "o", color=INK, markersize=4, fillstyle="none", label="taken as linear"
        )
    linearity.plot(counts, 100 * error_calibrated, "o", color=PALETTE[0], markersize=4, label="calibrated")
    linearity.axhline(0, color=INK, linewidth=0.6)
    legend(linearity)
    label(linearity, "Linearity", "Mean counts above the dark", "Error (%)")
    return embedded(drawing)


def write_validation_page(path: Path, result: ValidateResult) -> None:
    write_page(path, "validation.html", result=result, scatter=_plot_scatter(result), spectra=_plot_spectra(result))


def _plot_scatter(result: ValidateResult) -> str:
    """Plot the image's values against the field's, with one panel for each band."""
    bands = [band for band in result.bands if band.points]
    shown = bands[:: len(bands) // MAX_PANELS + 1]
    rows = math.ceil(len(shown) / PANELS_PER_ROW)
    drawing, panels = new_figure(9, 2.8 * rows, rows, PANELS_PER_ROW)
    for axes, band in zip(panels, shown):
        axes.plot(band.field, band.image, "o", color=PALETTE[0], markersize=4)
        has_same_units = band.bias is not None and abs(band.bias) < MAX_BIAS_RATIO * np.nanmax(np.abs(band.field))
        if has_same_units:
            ends = np.array([np.nanmin([band.field, band.image]), np.nanmax([band.field, band.image])])
            axes.plot(ends, ends, color=INK, linewidth=0.8, linestyle="--")
        title = band.name if band.r_squared is None else f"{band.name}: R² {band.r_squared:.3f}"
        label(axes, title, "Field", "Image")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    return embedded(drawing)


def _plot_spectra(result: ValidateResult) -> str:
    """Plot the mean spectra of the image and the field, and the errors against wavelength."""
    bands = sorted((band for band in result.bands if band.points), key=lambda band: band.wavelength_nm or 0)
    drawing, (means, errors) = new_figure(9, 2.8, 1, 2)
    wavelengths_nm = [band.wavelength_nm for band in bands]
    for key, colour in (("field", INK), ("image", PALETTE[0])):
        values = [getattr(band, key)[np.isfinite(band.field + band.image)].mean() for band in bands]
        means.plot(wavelengths_nm, values, "o-", color=colour, markersize=4, label=key)
    for key, title, colour in zip(("rmse", "bias", "deviation"), ("RMSE", "bias", "deviation"), PALETTE):
        statistic = np.array([getattr(band, key) for band in bands], float)
        errors.plot(wavelengths_nm, statistic, "o-", color=colour, markersize=4, label=title)
    for axes, title in ((means, "The mean spectrum"), (errors, "Image less field")):
        legend(axes)
        label(axes, title, "Wavelength (nm)", result.unit)
    return embedded(drawing)
