"""Where an image lies on a reference, as far as the options, its georeferencing or its GPS tag tell before matching."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ..raster.frames import Frame
from ..raster.geodesy import WGS_84, crs_from_text, crs_wkt, is_on_earth, metres_per_pixel, reprojected
from ..raster.grid_mapping import map_to_pixels, pixel_to_pixel

FAR_PX = 1e10  # positions are clipped to this, which is off any reference and still safe as an integer
WORLD_MAP_PX = 1e6  # a wider reference is taken to be a basemap of the world


@dataclass(frozen=True, eq=False)
class Hint:
    """A first guess of an image's place and scale, in the reference's pixels. None means that it is unknown."""

    area: Box | None  # contains the image's centre
    scale: float | None  # the side of one of the image's pixels
    is_given: bool  # the user gave the area, so no other place is searched


def hint_for(image: Frame, reference: Grid, *, near: str | None, within: str | None, gsd_m: float | None) -> Hint:
    """Return the hint for an image. The options `near`, `within` and `gsd_m` override its own metadata."""
    area = scale = None
    if image.grid.is_georeferenced and reference.is_georeferenced:
        try:
            to_reference = pixel_to_pixel(image.grid, reference, image.label)
            area = Box.around(np.clip(to_reference(image.grid.box.lattice(3)), -FAR_PX, FAR_PX))
            scale = to_reference.scale(image.grid.box.centre)
        except InputError:  # the image's georeferencing is too wrong to relate to the reference, so it is ignored
            area = None
    elif image.info.position and is_on_earth(reference):
        degrees = np.array([[image.info.position.longitude, image.info.position.latitude]])
        area = _box(reprojected(degrees, crs_wkt(WGS_84), reference.crs_wkt), reference)
    given = _given_area(near, within, reference)
    if gsd_m:
        ground = metres_per_pixel(reference if given is None else reference.window(given))
        ground = reference.pixel_to_map.matrix[:2, :2] if ground is None else ground
        scale = gsd_m / float(np.sqrt(abs(np.linalg.det(ground))))
    return Hint(given or area, scale, given is not None)


def _given_area(near: str | None, within: str | None, reference: Grid) -> Box | None:
    """Return the area that the option `within` or `near` gives, or None if neither is set.

    Coordinates without a CRS are in the reference's. If that puts them off the reference, they are tried as degrees.
    """
    name, place = ("within", within) if within else ("near", near)
    if not place:
        return None
    text, _, crs = place.strip().removesuffix("]").partition("[")
    try:
        numbers = np.array([float(word) for word in re.split(r"[,\s]+", text.strip())])
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != (4 if name == "within" else 2) or not np.isfinite(numbers).all():
        form = "XMIN,XMAX,YMIN,YMAX" if name == "within" else "X,Y"
        raise InputError(f"The option {name} must be {form}, and may end in a CRS such as [EPSG:4326]. Not '{text}'.")
    xy = np.stack(np.meshgrid(*np.split(numbers, 2)), -1).reshape(-1, 2)
    wkt = crs_from_text(crs, f"The CRS of {name}") if crs else ""
    if not (wkt and is_on_earth(reference)):
        area = _box(xy, reference)
        may_be_degrees = is_on_earth(reference) and (np.abs(xy) <= [180, 90]).all()
        # A world map includes its projection's origin, but such small numbers are far more likely to be degrees.
        is_metres_on_a_world_map = may_be_degrees and reference.width > WORLD_MAP_PX
        if area and (area & reference.box).area and not is_metres_on_a_world_map:
            return area
        wkt = crs_wkt(WGS_84) if may_be_degrees else ""
    area = _box(reprojected(xy, wkt, reference.crs_wkt), reference) if wkt else None
    if area is None or not (area.grown(max(reference.width, reference.height) // 2) & reference.box).area:
        raise InputError(f"The place '{place}' is not on the reference. x or the longitude comes first.")
    return area


def _box(on_map: np.ndarray, reference: Grid) -> Box | None:
    """Return the box of the reference's pixels around some map positions, or None if one is not finite."""
    return Box.around(np.clip(map_to_pixels(reference, on_map), -FAR_PX, FAR_PX)) if np.isfinite(on_map).all() else None
