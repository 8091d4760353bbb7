"""What the captures of one multi-lens camera can learn from each other.

The lenses are fixed to one body, so at a steady distance from the ground each band lies at the same place in every
capture. A few captures, the pilots, are registered by the full search. The others start from the first pilot that is
aligned. The pilots are chosen by their places in the flight, so no result depends on the order of the work.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ..data.solution import Solution
from ..errors import InputError
from ..geometry.dense_transforms import DenseTransform
from ..io.formats.profile_file import read_geometry
from ..io.raster.frames import Frame
from .saved_geometry import transferred

Capture = TypeVar("Capture")

LEAST_CAPTURES = 6  # with fewer, waiting for the pilots costs more than it saves


def rig_of(frames: Sequence[Frame]) -> tuple[object, ...]:
    """Return what is equal in all the captures of one camera. It is empty for a product that lies on the map."""
    if any(frame.grid.is_georeferenced for frame in frames):
        return ()
    return tuple((each.info.name, each.grid.box, each.info.serial_number) for each in frames)


def pilots_for(rigs: Iterable[tuple[Capture, tuple[object, ...]]]) -> dict[Capture, list[Capture]]:
    """Return the pilots of each capture that has any. Each capture comes with its `rig_of`, in the order of the flight.

    The pilots lie a third and two thirds of the way through, because a flight begins and ends near the ground.
    """
    by_rig: dict[tuple[object, ...], list[Capture]] = {}
    for capture, rig in rigs:
        by_rig.setdefault(rig, []).append(capture)
    found = {}
    for rig, captures in by_rig.items():
        if rig and len(captures) >= LEAST_CAPTURES:
            pilots = [captures[len(captures) * thirds // 3] for thirds in (1, 2)]
            found.update({capture: pilots for capture in captures if capture not in pilots})
    return found


def geometry_of_pilots(frames: Sequence[Frame], solutions: Iterable[Path]) -> Solution | None:
    """Place the frames as in the first of the pilots' saved solutions that is aligned by smooth transforms."""
    for path in solutions:
        with suppress(InputError):  # a pilot that has failed may have no solution
            saved = read_geometry(path, "solution")
            if isinstance(saved, Solution) and all(
                band.status.vouched and not isinstance(band.correction, DenseTransform) for band in saved.bands
            ):
                return transferred(frames, path, None, "solution")
    return None
