"""The calibration that the captures of a reflectance panel give a frame. It is the empirical line through the origin:

    reflectance = radiance / W(t),    W = the panel's radiance / the panel's reflectance

W is the radiance of white ground, and follows the light. If the drone's light sensor has recorded the irradiance E,
the panels give the scale and the sensor gives the change: W(t) = E(t) k(t), where k = W / E at each panel. Between the
panels before a frame and those after it, k, or else W itself, is interpolated linearly in time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ..data.calibration import LineBand, PanelLine
from ..io.products.band_pairing import Named
from .sensor_response import SAME_FILTER_NM

ONE_VISIT_S = 120.0  # captures of a panel within this time repeat one measurement, and are averaged
SHADE_FACTOR = 3.0  # shade leaves about a fifth of the light. A sensor's scale and its tilt are not so far off


def is_same_band(one: Named, other: Named) -> bool:
    if one.wavelength_nm and other.wavelength_nm:
        return abs(one.wavelength_nm - other.wavelength_nm) <= SAME_FILTER_NM
    return one.name == other.name


def line_in_light(panels: Sequence[PanelLine], time: datetime | None, light: float | None) -> tuple[LineBand, str]:
    """Return a frame's line from the panel captures of its band, and in words what that rests on."""
    follows_sensor = bool(light) and all(panel.irradiance for panel in panels)
    changes = [(light or 1) / (panel.irradiance or 1) if follows_sensor else 1 for panel in panels]
    weights = _weights(panels, time)
    white = sum(weight * change / panel.gain for weight, change, panel in zip(weights.tolist(), changes, panels))
    names = [panel.capture for panel in panels if panel.capture]
    source = f"the panel in {' and '.join(names)}" if names else "the panel"
    return (
        LineBand(panels[0].name, panels[0].wavelength_nm, 1 / white, 0.0),
        f"{source}, with the light sensor" if follows_sensor else source,
    )


def _weights(panels: Sequence[PanelLine], time: datetime | None) -> np.ndarray:
    """Return each capture's weight: the last visit before the time and the first after it share them."""
    after_s = np.array([(panel.time.timestamp() - time.timestamp()) for panel in panels if panel.time and time])
    if len(after_s) < len(panels):
        return np.full(len(panels), 1 / len(panels))
    sides = [side for side in (after_s <= 0, after_s > 0) if side.any()]
    visits = [side & (np.abs(after_s) <= np.abs(after_s[side]).min() + ONE_VISIT_S) for side in sides]
    middles_s = [after_s[visit].mean() for visit in visits]
    shares = [np.interp(0, middles_s, unit) for unit in np.eye(len(visits))]
    return np.asarray(sum(share * visit / visit.sum() for share, visit in zip(shares, visits)))


def contradicts_sensor(panel: PanelLine) -> str | None:
    """Say so if a panel and a light sensor with an absolute scale saw different light. The unit is W/m²/sr/nm."""
    ratio = math.pi / panel.gain / panel.irradiance if panel.irradiance else 1.0
    if 1 / SHADE_FACTOR < ratio < SHADE_FACTOR:
        return None
    return (
        f"In {panel.capture or 'its capture'}, the panel got {ratio:.2g} times the light that the light sensor "
        f"recorded, so the {'sensor' if ratio > 1 else 'panel'} probably lay in shade, and the reflectance is wrong. "
        "Use another capture of the panel."
    )
