"""The unit and the datum of the heights in a DEM or a list of points. Within Bandlock all heights are in metres.

A datum is never converted. Each job fits the offset between two sources of heights, and so needs no geoid model.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from .frames import Frame
from .gdal_environment import osr
from .grid_mapping import spatial_reference

FOOT_M, SURVEY_FOOT_M = 0.3048, 1200 / 3937
# Each pattern fits the whole name of a unit, once that is in lower case and has only its letters.
METRES_PER = {
    r"(m|met(er|re)s?)(a?msl|a[sg]l|above[a-z]*)?": 1.0,  # also as in "m a.s.l." and "metres above sea level"
    r"(us|survey|ussurvey)(ft|f(oo|ee)t)|(ft|f(oo|ee)t)(us|survey|ussurvey)|sft": SURVEY_FOOT_M,
    r"(international|intl?)?(ft|f(oo|ee)t)(international|intl?|a?msl|a[sg]l|above[a-z]*)?": FOOT_M,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"km|kilomet(er|re)s?": 1000.0,
}
NO_UNIT = ("", "unknown", "unspecified", "undefined", "none", "elevation", "height")


@dataclass(frozen=True)
class HeightSystem:
    metres_per_unit: float = 1.0
    is_stated: bool = False
    datum: str = ""  # its name, if that is stated
    metres_per_map_unit: float = 1.0  # of x and y; 1 for degrees

    @property
    def unit_name(self) -> str:
        size_m = abs(self.metres_per_unit)
        return "metres" if size_m == 1 else "feet" if math.isclose(size_m, FOOT_M, rel_tol=1e-4) else f"{size_m:g} m"


def metres_per(unit: str) -> float | None:
    """Return the length of a unit, or None if that is no unit of length."""
    name = re.sub(r"[^a-z]", "", unit.lower())
    return next((factor for pattern, factor in METRES_PER.items() if re.fullmatch(pattern, name)), None)


def heights_of_points(crs: osr.SpatialReference) -> HeightSystem:
    """Return what a CRS says about heights. Without a vertical axis they have the unit of x and y, as in a survey."""
    level = float(crs.GetLinearUnits()) if crs.IsProjected() else 1.0
    for part in _parts(json.loads(crs.ExportToPROJJSON())):
        for axis in part.get("coordinate_system", {}).get("axis", ()):
            if axis["direction"] in ("up", "down"):
                factor = axis["unit"]["conversion_factor"] if isinstance(axis["unit"], dict) else 1.0
                datums = {"VerticalCRS": part.get("datum", {}).get("name", ""), "GeographicCRS": "the ellipsoid"}
                datum = datums.get(part.get("type", ""), "")
                return HeightSystem(-factor if axis["direction"] == "down" else factor, True, datum, level)
    return HeightSystem(level, metres_per_map_unit=level)


def heights_of_model(model: Frame) -> HeightSystem:
    """Return what a DEM's band says about its heights, or else its CRS. If neither does, they are metres."""
    crs, name = spatial_reference(model.grid), re.sub(r"[^a-z]", "", model.info.unit.lower())
    by_crs = heights_of_points(crs) if crs else HeightSystem()
    if name in NO_UNIT:
        return by_crs if by_crs.is_stated else HeightSystem(metres_per_map_unit=by_crs.metres_per_map_unit)
    factor = metres_per(name)
    if not (factor or by_crs.is_stated):
        raise InputError(f"The DEM {model.path} gives its heights in '{model.info.unit}'. Set its unit to m or ft.")
    return HeightSystem(math.copysign(factor or by_crs.metres_per_unit, by_crs.metres_per_unit), True, by_crs.datum)


def doubt_about_unit(model: Frame) -> str | None:
    """Say so if a DEM does not state the unit of its heights, and its x and y are not in metres."""
    system = heights_of_model(model)
    if system.is_stated or system.metres_per_map_unit == 1:
        return None
    return (
        f"The DEM {model.path.name} has x and y in feet, and does not give the unit of its heights. They were taken "
        "as metres. Set the unit of its band to m or ft, as gdal_edit -units does."
    )


def _parts(tree: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a CRS, and those that it is made of."""
    yield tree
    for part in (*tree.get("components", ()), *filter(None, [tree.get("source_crs")])):
        yield from _parts(part)
