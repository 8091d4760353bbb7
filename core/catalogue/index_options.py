"""The job that computes spectral indices."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .declarations import Job, Kind, Options, declare, reuse
from .shared_options import FIGURES, MANIFEST, NO_VERDICT, geotiff, rasters


@dataclass(frozen=True)
class IndexOptions(Options):
    index: str = declare(
        "Indices",
        "Any of ndvi, ndre, gndvi, ndwi, savi, evi, osavi, msavi, vari and cire, or formulas such as ratio=nir/red, "
        "with commas. Each becomes one band of the output.",
        Kind.TEXT,
        "ndvi",
        example="ndvi,ndre",
    )
    bands: str | None = declare(
        "Bands to use",
        "The band to take for a colour or for a name in a formula, by its number, name or wavelength. By default a "
        "colour is chosen by wavelength.",
        Kind.TEXT,
        example="red=3,nir=4",
    )
    order: str | None = declare(
        "Order of unnamed bands",
        "The bands' colours in order, for files that give neither wavelengths nor colours.",
        Kind.TEXT,
        advanced=True,
        example="blue,green,red,nir",
    )
    keep_cloud: bool = declare(
        "Keep cloud",
        "Keep the pixels that a satellite product's own mask marks as cloud or shadow. By default they become nodata.",
        Kind.FLAG,
        advanced=True,
    )
    manifest: Path | None = reuse(MANIFEST)
    report: Path | None = reuse(FIGURES)


INDEX = Job(
    "index",
    "spectralindex",
    "Spectral index",
    "Compute NDVI and other spectral indices, from bands that are chosen by their wavelengths.",
    "The output is float32, and names the bands that it was made from. Bands that are not reflectance, or that do "
    "not lie on each other, need a look: give raw bands to align or mosaic first.",
    rasters("Bands", "An aligned stack, a mosaic, or a satellite product."),
    geotiff("Index map"),
    IndexOptions,
    group="Measure",
    answers=NO_VERDICT,
)
