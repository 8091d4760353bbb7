"""What is done to a mission's frames before they are sorted into shots: masks, a shared border, and calibration."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...data.solution import Skipped
from ...errors import InputError
from ...io.products.missions import band_name
from ...io.raster.frames import Frame
from ...io.raster.masked_frames import only_within, with_mask
from ...matching.shared_border import shared_border
from ...radiometry.calibrated_frames import CalibratedFrames, with_products

LEAST_FOR_A_BORDER = 3  # frames


def prepared(
    frames: Sequence[Frame], skipped: Sequence[Skipped], mask: Path | None, calibration: Path | None, units: str
) -> CalibratedFrames:
    """Return the frames in their order. A user's mask replaces the search for a border."""
    first, notes = frames[0], []
    alike = [f for f in frames if (f.grid.box, f.band, band_name(f)) == (first.grid.box, first.band, band_name(first))]
    if mask is None and len(alike) >= LEAST_FOR_A_BORDER and not first.grid.is_georeferenced:
        with suppress(InputError):  # a damaged frame is named when it is matched
            if (border := shared_border(alike)) is not None:
                frames = only_within(frames, {first.grid.box: ~border})
                notes.append(f"A border that all frames share, {border.mean():.0%} of each, was left out.")
    calibrated = with_products(with_mask(frames, mask), calibration, units, skipped)
    return replace(calibrated, notes=(*notes, *calibrated.notes))
