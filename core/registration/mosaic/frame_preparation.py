"""What is done to a mission's frames before they are sorted into shots: masks, a border, calibration and cloud."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...data.solution import Skipped
from ...errors import InputError
from ...io.products.missions import band_name
from ...io.raster.frames import Frame
from ...io.raster.masked_frames import only_within, with_mask, without
from ...matching.shared_border import shared_border
from ...radiometry.calibrated_frames import CalibratedFrames, with_products
from ..product_bands import product_cloud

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
    return replace(calibrated, frames=_matched_on_clear_ground(calibrated.frames), notes=(*notes, *calibrated.notes))


def _matched_on_clear_ground(frames: Sequence[Frame]) -> list[Frame]:
    """Hide from matching what a product's own mask calls cloud. The frame's product, which is drawn, stays whole."""
    scenes: dict[str | None, list[Frame]] = {}
    for frame in frames:
        if frame.info.product:
            scenes.setdefault(frame.info.shared_name, []).append(frame)
    clouds = {f: product_cloud(own, f) for own in scenes.values() for f in own if f.info.can_be_matched}
    return [replace(without(f, cloud), corrected=f.product) if (cloud := clouds.get(f)) else f for f in frames]
