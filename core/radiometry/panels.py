"""Finds and measures the captures of a reflectance panel among a flight's frames. See also `panel_lines.py`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.calibration import PanelBand, PanelLine
from ..data.solution import Skipped
from ..errors import InputError
from ..io.products.captures import capture_name, group_captures
from ..io.raster.camera_tags import tagged_panel
from ..io.raster.frames import Frame
from ..sensors.interface import TaggedPanel
from ..threads import on_threads
from .panel_detection import panel_beside_code, same_panel, within
from .panel_lines import is_same_band

FROM_PANELS = "auto"  # in the place of a calibration file
PANEL_CAPTURE = "a capture of the reflectance panel"  # the reason why its files are skipped
MOST_SATURATED = 0.01  # the share of the panel's pixels that may be saturated or missing
MOST_VARIATION = 0.05  # the standard deviation over the mean; a clean panel varies by 1 to 3%
BANDS_SEARCHED = 2  # of each capture in a flight, since one lens may miss the code


def asks_for_panels(calibration: Path | None) -> bool:
    return calibration is not None and calibration.name == FROM_PANELS and not calibration.is_file()


def without_panels(frames: Sequence[Frame]) -> tuple[list[Frame], list[Skipped]]:
    """Set the panel captures aside, unless there is nothing else."""
    if len({frame.info.capture_id for frame in frames}) < 2:
        return list(frames), []
    panels = {frame for capture in panel_captures(frames) for frame in capture}
    if len(panels) == len(frames):
        return list(frames), []
    files = dict.fromkeys(frame.path for frame in frames if frame in panels)
    return [frame for frame in frames if frame not in panels], [Skipped(file, PANEL_CAPTURE) for file in files]


def panel_captures(frames: Sequence[Frame], *, only_tagged: bool = False) -> list[list[Frame]]:
    """Return the raw captures of a multispectral camera that show a panel. For `only_tagged` no pixel is read."""
    raw = [frame for frame in frames if frame.info.capture_id and frame.alone]
    captures = group_captures(raw, by_time=False)
    if only_tagged:
        return [capture for capture in captures if any(map(tagged_panel, capture))]
    return [capture for capture, shows in zip(captures, on_threads(_shows_panel, captures)) if shows]


def _shows_panel(capture: Sequence[Frame]) -> bool:
    if any(map(tagged_panel, capture)):
        return True
    return any(panel_beside_code(_picture(frame)) is not None for frame in reflective(capture)[:BANDS_SEARCHED])


def reflective(frames: Iterable[Frame]) -> list[Frame]:
    return [frame for frame in frames if frame.info.role.is_reflective]


def find_panels(frames: Sequence[Frame]) -> list[TaggedPanel | None]:
    """Return the panel in each band of one capture: from its tags, or else beside the QR code that any band shows."""
    panels = [tagged_panel(frame) for frame in frames]
    pictures = {n: _picture(frame) for n, frame in enumerate(frames) if not panels[n]}
    found = {n: panel_beside_code(picture) for n, picture in pictures.items()}
    seen = next((corners for corners in found.values() if corners is not None), None)
    for n, corners in found.items():
        own = same_panel(pictures[n], seen) if corners is None and seen is not None else corners
        panels[n] = None if own is None else TaggedPanel(own, None)
    return panels


def _picture(frame: Frame) -> np.ndarray:
    window = frame.pixels.read(frame.grid.box)
    frame.pixels.release()
    values = np.where(window.valid, window.values, 0).astype(np.float32)
    return np.maximum(values - np.float32(np.percentile(values[::4, ::4], 0.1)), 0)


def measure(radiance: Frame, capture: str, values: np.ndarray, pixels: int, reflectance: float) -> PanelBand:
    """Return the line of one band, given the valid `values` among so many `pixels` of the panel."""
    if len(values) <= (1 - MOST_SATURATED) * pixels or not values.mean() > 0:
        raise InputError(f"The panel is saturated, black or cut off in {radiance.label}. Use another capture of it.")
    mean = float(values.mean(dtype=float))
    variation = float(values.std(dtype=float)) / mean
    uneven = f"It varies by {variation:.0%} inside the outline, which may take in shadow or an edge."
    info, gain = radiance.info, reflectance / mean
    line = PanelLine(info.name, info.wavelength_nm, gain, 0.0, capture, info.time, info.irradiance, info.serial_number)
    return PanelBand(line, reflectance, mean, variation, uneven if variation > MOST_VARIATION else "")


def read_panel(raw: Sequence[Frame], radiances: Sequence[Frame], known: Sequence[float] = ()) -> list[PanelBand]:
    """Measure one capture's panel in each band, or raise InputError. Unless it is `known`, the tags give its value."""
    bands, name = [], capture_name(raw)
    for number, (frame, panel) in enumerate(zip(radiances, find_panels(raw))):
        if panel is None:
            raise InputError(
                f"No panel was found in {frame.label}: its tags outline none, and it shows no even square beside a QR "
                "code. If it does show a panel, tell calibrate-panel where, with a box or an outline."
            )
        if not (reflectance := known[number] if known else panel.reflectance):
            raise InputError(
                f"{name} shows a panel, but its tags do not give the panel's reflectance. Run calibrate-panel on it "
                "with the reflectance from its certificate, and give the file that this saves as the calibration."
            )
        window = frame.pixels.read(frame.grid.box)
        inside = within(panel.corners, window.valid.shape)
        frame.release()
        band = measure(frame, name, window.values[inside & window.valid], int(inside.sum()), reflectance)
        bands.append(replace(band, corners=tuple(map(tuple, panel.corners.tolist()))))
    return bands


def soundest(bands: Sequence[PanelBand]) -> list[PanelBand]:
    """Leave out the measurements that are in doubt, in each band that has others."""
    sound = [band.line for band in bands if not band.doubt]
    return [band for band in bands if not (band.doubt and any(is_same_band(band.line, line) for line in sound))]
