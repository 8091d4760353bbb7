"""Which bands of a file hold pictures, and which only say where the pictures have data. The tags alone often mislead.

GDAL tags the fourth band of any Byte GeoTIFF as alpha, though it is often NIR. Export services append a mask without
tagging it. Grey frames are saved as three equal colours. So a few pixels are looked at wherever one of these could be.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...geometry.boxes import Box
from .gdal_environment import gdal

GLIMPSE_PX, GLIMPSES = 24, 49
PICTURE_SHARE = 0.5  # of its non-zero pixels lie between its extremes; even a feathered mask has far fewer
MASK_NAMES = ("mask", "datamask", "data_mask", "alpha")
FULL_SCALES = (255, 65535)
RGB = [gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand]


@dataclass(frozen=True)
class BandLayout:
    numbers: list[int]  # of the bands that are frames, from 1
    mask: int | None = None  # a band that is 0 where the others have no data, if GDAL does not know it as such
    has_false_alpha: bool = False  # GDAL takes one of the pictures for the others' mask


def band_layout(dataset: gdal.Dataset) -> BandLayout:
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    if len(bands) < 2:
        return BandLayout([1] * len(bands))
    alphas = [band for band in bands if band.GetColorInterpretation() == gdal.GCI_AlphaBand]
    masks = [band for band in alphas if not _is_picture(_glimpse(band))]
    has_false_alpha = len(masks) < len(alphas)
    if not masks and _is_untagged_mask(bands):
        masks = bands[-1:]
    mask_numbers = [band.GetBand() for band in masks]
    pictures = [band for band in bands if band.GetBand() not in mask_numbers]
    is_known = bool(pictures and pictures[0].GetMaskFlags() & gdal.GMF_ALPHA)
    numbers = [band.GetBand() for band in (pictures[:1] if _is_grey(pictures) else pictures)]
    return BandLayout(numbers, None if is_known else next(iter(mask_numbers), None), has_false_alpha)


def _glimpse(band: gdal.Band) -> np.ndarray:
    """Return the pixels of some small windows, which are read from the top down."""
    windows = Box(0, 0, band.XSize, band.YSize).spread(GLIMPSE_PX, GLIMPSES)
    return np.concatenate([band.ReadAsArray(box.left, box.top, box.width, box.height).ravel() for box in windows])


def _is_picture(values: np.ndarray) -> bool:
    shown = values[values != 0]
    return bool(shown.size and ((shown > shown.min()) & (shown < shown.max())).mean() > PICTURE_SHARE)


def _is_untagged_mask(bands: list[gdal.Band]) -> bool:
    """Whether the last band is a mask. Among several bands, one at full scale is more likely a saturated picture."""
    last = bands[-1]
    if name := last.GetDescription().strip():
        return name.casefold() in MASK_NAMES
    if last.GetColorInterpretation() in RGB or last.GetMetadataItem("wavelength"):
        return False
    levels = np.unique(_glimpse(last)).tolist()
    is_binary = len(levels) <= 2 and levels[0] in (0, levels[-1])
    is_mask = is_binary and levels[-1] in ((1, *FULL_SCALES) if len(bands) == 2 else (1,))
    return is_mask and len(np.unique(_glimpse(bands[0]))) > 2


def _is_grey(bands: list[gdal.Band]) -> bool:
    if [band.GetColorInterpretation() for band in bands] != RGB or any(band.GetDescription() for band in bands):
        return False
    # Colour nearly always shows in the first row, which costs nothing to decode.
    for look in (lambda band: band.ReadAsArray(0, 0, min(band.XSize, 4096), 1), _glimpse):
        red, green, blue = map(look, bands)
        if not (np.array_equal(red, green) and np.array_equal(red, blue)):
            return False
    return bool(np.ptp(red))
