"""Reads what orthorectification needs: a digital elevation model, and the RPCs of an image."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.cameras import RPC_POWERS, RationalCamera
from ...geometry.grid import Grid
from ...geometry.height_continuation import pulled_and_pushed
from ...geometry.surfaces import Surface
from .frames import Frame, open_frames
from .gdal_environment import failing_as, gdal, osr
from .heights import heights_of_model

MOST_CELLS = 9_000_000  # of a finer model, cells are averaged
EARTHLY_HEIGHTS_M = (-500, 9000)  # any other value is a void that the file does not declare, such as -32768
RPC_AXES = ("LONG", "LAT", "HEIGHT", "SAMP", "LINE")
RPC_POLYNOMIALS = ("SAMP_NUM", "SAMP_DEN", "LINE_NUM", "LINE_DEN")


def open_elevation_model(path: Path) -> Frame:
    frames = open_frames(path)
    if len(frames) > 1:
        raise InputError(f"The DEM {path} has {len(frames)} bands. Give the heights themselves, not a picture of them.")
    if not frames[0].grid.is_georeferenced:
        raise InputError(f"The DEM {path} has no georeferencing.")
    return frames[0]


def read_surface(model: Frame, box: Box) -> Surface:
    """Return the heights within a box of the model's pixels, which must overlap it."""
    box = box & model.grid.box
    reduction = min(math.ceil(math.sqrt(box.area / MOST_CELLS)), box.width, box.height)
    box = replace(box, right=box.right - box.width % reduction, bottom=box.bottom - box.height % reduction)
    return _read(model, box, reduction, heights_of_model(model).metres_per_unit)


def read_saved_surface(path: Path, box: Box, reduction: int, mark: str) -> Surface:
    """Return the heights that a solution was made over, or raise InputError if the file no longer holds them."""
    if not path.exists():
        raise InputError(f"The solution was made over the DEM {path}, which is missing. Put it back there.")
    model = open_elevation_model(path)
    # A solution keeps the unit that it was made with. Version 0.1 took some names of the foot for metres.
    units = (heights_of_model(model).metres_per_unit, 1.0) if box & model.grid.box == box and box.area else ()
    surface = next((each for unit in units if (each := _read(model, box, reduction, unit)).mark == mark), None)
    if surface is None:
        raise InputError(f"The DEM {path} has changed since the solution was made. Georeference the image again.")
    return surface


def read_rpcs(frame: Frame) -> RationalCamera | None:
    """Return the image's RPCs, if it has any. GDAL finds them in its tags, or in an .RPB or _RPC.TXT file beside it."""
    with failing_as(f"{frame.path} cannot be read"):
        items = gdal.Open(str(frame.path)).GetMetadata("RPC")
    if not items:
        return None
    try:  # in an _RPC.TXT file, a value is followed by its unit
        offsets, scales = (
            np.array([items[f"{a}_{kind}"].split()[0] for a in RPC_AXES], float) for kind in ("OFF", "SCALE")
        )
        coefficients = np.array([items[f"{name}_COEFF"].split() for name in RPC_POLYNOMIALS], float)
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"The RPCs of {frame.path} are incomplete: {error}. Copy the product again.") from error
    if coefficients.shape[1] != len(RPC_POWERS) or not (scales.all() and coefficients.any(1).all()):
        raise InputError(f"The RPCs of {frame.path} are incomplete. Copy the product again.")
    return RationalCamera(offsets, scales, coefficients)


def longitude_latitude_grid(camera: RationalCamera, cells: int = 1000) -> Grid:
    """Return a grid in degrees over the area that some RPCs are valid in."""
    (lon, lat), (half_width, half_height) = camera.offsets[:2].tolist(), np.abs(camera.scales[:2]).tolist()
    geotransform = (lon - half_width, 2 * half_width / cells, 0.0, lat + half_height, 0.0, -2 * half_height / cells)
    return Grid(cells, cells, geotransform, osr.SRS_WKT_WGS84_LAT_LONG)


def _read(model: Frame, box: Box, reduction: int, metres_per_unit: float) -> Surface:
    window, info = model.pixels.read(box, reduction), model.info
    heights = ((window.values.astype(float) * info.scale + info.offset) * metres_per_unit).astype(np.float32)
    is_known = window.valid & (heights > EARTHLY_HEIGHTS_M[0]) & (heights < EARTHLY_HEIGHTS_M[1])
    return Surface(pulled_and_pushed(np.where(is_known, heights, 0), is_known), ~is_known, model.path, box, reduction)
