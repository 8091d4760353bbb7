"""The captures of a reflectance panel among a flight's frames, and the calibration that they give each frame.

    reflectance = radiance x the panel's reflectance / the panel's mean radiance

This is the empirical line through the origin. The panel's radiance follows the light, so between a panel capture before
a frame and one after it, it is interpolated linearly in time.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..data.calibration import LineBand, PanelBand
from ..data.solution import Skipped
from ..errors import InputError
from ..io.products.captures import capture_name, group_captures
from ..io.raster.camera_tags import tagged_panel
from ..io.raster.frames import Frame
from ..sensors.interface import TaggedPanel
from ..threads import on_threads
from .panel_detection import panel_beside_code, same_panel, within
from .sensor_response import SAME_FILTER_NM

FROM_PANELS = "auto"  # in the place of a calibration file
PANEL_CAPTURE = "a capture of the reflectance panel"  # the reason why its files are skipped
MOST_SATURATED = 0.01  # the share of the panel's pixels that may be saturated or missing
MOST_VARIATION = 0.05  # the standard deviation over the mean; a clean panel varies by 1 to 3%
BANDS_SEARCHED = 2  # of each capture in a flight, since one lens may miss the code


def asks_for_panels(calibration: Path | None) -> bool:
    return calibration is not None and calibration.name == FROM_PANELS and not calibration.is_file()


def without_panels(frames: Sequence[Frame]) -> tuple[list[Frame], list[Skipped]]:
    """Set the panel captures aside, unless there is nothing else."""
    panels = {frame for capture in panel_captures(frames) for frame in capture}
    if len(panels) == len(frames):
        return list(frames), []
    files = dict.fromkeys(frame.path for frame in frames if frame in panels)
    return [frame for frame in frames if frame not in panels], [Skipped(file, PANEL_CAPTURE) for file in files]


def panel_captures(frames: Sequence[Frame]) -> list[list[Frame]]:
    """Return the raw captures of a multispectral camera that show a panel."""
    raw = [frame for frame in frames if frame.info.capture_id and frame.alone]
    captures = group_captures(raw, by_time=False)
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


def measure_within(radiance: Frame, corners: np.ndarray, reflectance: float) -> PanelBand:
    window = radiance.pixels.read(radiance.grid.box)
    inside = within(corners, window.valid.shape)
    radiance.release()
    return measure(radiance, window.values[inside & window.valid], int(inside.sum()), reflectance)


def measure(radiance: Frame, values: np.ndarray, pixels: int, reflectance: float) -> PanelBand:
    """Return the line of one band, given the valid `values` among so many `pixels` of the panel."""
    if len(values) <= (1 - MOST_SATURATED) * pixels or not values.mean() > 0:
        raise InputError(f"The panel is saturated, black or cut off in {radiance.label}. Use another capture of it.")
    mean = float(values.mean(dtype=float))
    variation = float(values.std(dtype=float)) / mean
    uneven = f"It varies by {variation:.0%} inside the outline, which may take in shadow or an edge."
    line = LineBand(radiance.info.name, radiance.info.wavelength_nm, reflectance / mean, 0.0)
    return PanelBand(line, reflectance, mean, variation, uneven if variation > MOST_VARIATION else "")


@dataclass(frozen=True)
class PanelReading:
    """One band of one panel capture."""

    capture: str
    seconds: float | None  # since 1970
    band: PanelBand

    def is_of(self, frame: Frame) -> bool:
        line, info = self.band.line, frame.info
        if line.wavelength_nm and info.wavelength_nm:
            return abs(line.wavelength_nm - info.wavelength_nm) <= SAME_FILTER_NM
        return line.name == info.name


def read_panel(raw: Sequence[Frame], radiances: Sequence[Frame]) -> list[PanelReading]:
    """Measure one capture's panel in each band, by the reflectance in its tags, or raise InputError."""
    readings, name = [], capture_name(raw)
    for frame, panel in zip(radiances, find_panels(raw)):
        if panel is None:
            raise InputError(f"The panel is hidden or cut off in {frame.label}.")
        if panel.reflectance is None:
            raise InputError(
                f"{name} shows a panel, but its tags do not give the panel's reflectance. Run calibrate-panel on it "
                "with --reflectance, and give the file that this saves as the calibration."
            )
        seconds = frame.info.time.timestamp() if frame.info.time else None
        readings.append(PanelReading(name, seconds, measure_within(frame, panel.corners, panel.reflectance)))
    return readings


def line_between(readings: Sequence[PanelReading], frame: Frame) -> tuple[LineBand, list[PanelReading]]:
    """Return a frame's line, and the readings that it rests on: the nearest before and after, of its own band."""
    own = [reading for reading in readings if reading.is_of(frame)]
    if not own:
        raise InputError(f"No usable capture of the panel has the band {frame.info.name} of {frame.label}.")
    own = [reading for reading in own if not reading.band.doubt] or own
    weights = np.full(len(own), 1 / len(own))
    if frame.info.time and all(reading.seconds for reading in own):
        own.sort(key=lambda reading: reading.seconds or 0)
        times = [reading.seconds or 0 for reading in own]
        weights = np.array([np.interp(frame.info.time.timestamp(), times, unit) for unit in np.eye(len(own))])
    gain = 1 / sum(weight / reading.band.line.gain for weight, reading in zip(weights.tolist(), own))
    return LineBand(frame.info.name, frame.info.wavelength_nm, gain, 0.0), [
        r for r, weight in zip(own, weights) if weight > 0
    ]
