"""Split an archive into units (captures, missions or images), and make an order for each."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto
from pathlib import Path
from typing import Any

from ...budget import Needs
from ...catalogue.batch_options import BATCHED
from ...catalogue.declarations import Job, Options
from ...io.products.captures import capture_name, captures_of, group_captures
from ...io.products.folder_tree import LEDGER_FOLDER
from ...io.raster.frames import Frame
from ...matching.memory_needs import matching_needs
from ...radiometry.panels import panel_captures
from ...registration.rig_geometry import pilots_for, rig_of
from .missing_bands import lacking

MISSION_GAP_S = 600  # frames of one folder that are further apart belong to two missions
LONGEST_NAME = 100
STACKING_JOBS = ("align", "apply", "correct")
PANEL_HOLDS_FOR = timedelta(hours=2)  # a panel capture that is further from a frame is of another flight
PANELS_EACH_SIDE = 3  # the nearest may prove to be saturated or shaded

Order = dict[str, Any]  # only texts and numbers, so that it travels as JSON


class Panels(Enum):
    """The captures of a panel that a job is to be calibrated by."""

    NONE = auto()
    TAGGED = auto()  # only these can state their reflectance, and finding them reads no pixels
    ALL = auto()


@dataclass(frozen=True)
class MissingBand:
    place: int  # among the capture's bands, from 0
    band: Frame  # the same band in a complete capture
    beside: Frame  # a band that this capture has


@dataclass(frozen=True)
class Unit:
    name: str  # its path below the batch's folder, without a suffix
    files: tuple[Path, ...]
    parts: tuple[Path, ...]  # every file that is read with them, such as the sources of a VRT
    needs: Needs
    missing: tuple[MissingBand, ...] = ()
    rig: tuple[object, ...] = ()  # equal in the captures of one camera, if they are to learn from each other

    def stand_in(self, gap: MissingBand, folder: Path) -> Path:
        """Return the path of the empty raster that holds a missing band's place."""
        return folder / LEDGER_FOLDER / f"{self.name}.missing-{gap.place + 1}.tif"

    def order(self, job: Job, job_options: Options, written: Sequence[str], folder: Path) -> Order:
        """Return the order for this unit. `written` names the job's optional outputs that are wanted."""
        stem = (folder / self.name).absolute()
        options = {
            name: str(v.absolute()) if isinstance(v, Path) else v
            for name, v in job_options.values().items()
            if v is not None
        }
        for option in (option for option in job.options if option.name in written):
            is_plain = option.name in ("report", option.suffix[1:])
            options[option.name] = f"{stem}{'' if is_plain else f'.{option.name}'}{option.suffix}"
        files = [str(file.absolute()) for file in self.files]
        for gap in self.missing:
            files.insert(gap.place, str(self.stand_in(gap, folder).absolute()))
        return {
            "name": self.name,
            "job": job.name,
            "inputs": files,
            "missing": [gap.band.info.name for gap in self.missing],
            "output": f"{stem}{job.output.suffix}",
            "options": options,
            "folder": str(folder.absolute()),
        }


def units_of(job: Job, frames: Sequence[Frame], archive: Path, panels: Panels = Panels.NONE) -> list[Unit]:
    """Return the units of each folder, with names that are safe as file names and differ in more than case.

    Panel captures are never part of a mission. Each unit is given the `panels` that were taken around it.
    """
    are_sought = panels == Panels.ALL or job.name == "mosaic"
    found = panel_captures(frames, only_tagged=not are_sought) if are_sought or panels == Panels.TAGGED else []
    of_panels = {frame for capture in found for frame in capture}
    by_folder = _by_folder(job, [frame for frame in frames if frame not in of_panels] or list(frames))
    groups = [(folder, group) for folder, own in by_folder.items() for group in _groups(job, own)]
    gaps = lacking([group for _, group in groups]) if job.name in STACKING_JOBS else [{}] * len(groups)
    units, taken = [], Counter({"summary": 1, "index": 1})
    for (folder, group), lacks in zip(groups, gaps):
        stem = (folder.resolve().name or "mosaic") if job is BATCHED["mosaic"] else capture_name(group)
        safe_stem = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", stem).lstrip(".")[:LONGEST_NAME] or "_"
        name = (folder.relative_to(archive) / safe_stem).as_posix()
        taken[name.casefold()] += 1
        while (count := taken[name.casefold()]) > 1:
            name = f"{name}-{count}"
            taken[name.casefold()] += 1
        read = [*group, *(() if panels == Panels.NONE else _panels_around(group, found))]
        parts = dict.fromkeys(part for frame in read for part in frame.parts)
        missing = tuple(MissingBand(place, band, group[0]) for place, band in lacks.items())
        rig = rig_of(group) if job.name == "align" else ()
        units.append(
            Unit(
                name,
                tuple(dict.fromkeys(frame.path for frame in read)),
                tuple(parts),
                matching_needs(group),
                missing,
                rig,
            )
        )
    return units


def with_pilots(orders: dict[Unit, Order]) -> dict[Unit, Order]:
    """Tell the orders of each camera where its pilots' solutions will be, and mark those pilots."""
    pilots, marked = pilots_for((unit, unit.rig) for unit in orders), dict(orders)
    for unit, own in pilots.items():
        marked[unit] = {**orders[unit], "pilots": [orders[pilot]["options"]["report"] for pilot in own]}
        marked.update({pilot: {**orders[pilot], "is_pilot": True} for pilot in own})
    return marked


def in_stages(orders: Sequence[Order]) -> list[list[Order]]:
    """Return the pilots' orders, and then the others, none of which may begin before all the pilots have ended."""
    return [[order for order in orders if order.get("is_pilot", False) is is_pilot] for is_pilot in (True, False)]


def _by_folder(job: Job, frames: Sequence[Frame]) -> dict[Path, list[Frame]]:
    """Sort frames by folder. A capture whose bands lie in several folders belongs to the one that holds those."""
    homes = {frame: frame.path.parent for frame in frames}
    for capture in group_captures(frames, by_time=False) if job.name != "georeference" else []:
        homes |= dict.fromkeys(capture, Path(os.path.commonpath([homes[frame] for frame in capture])))
    by_folder: dict[Path, list[Frame]] = {}
    for frame, home in homes.items():
        by_folder.setdefault(home, []).append(frame)
    return by_folder


def _panels_around(group: Sequence[Frame], panels: Sequence[Sequence[Frame]]) -> list[Frame]:
    """Return the frames of the panel captures that one camera took shortly before, during and after some frames."""
    serials = {frame.info.serial_number for frame in group}
    own = [panel for panel in panels if serials & {frame.info.serial_number for frame in panel}]
    times = [frame.info.time for frame in group if frame.info.time]
    if not times:
        return [frame for panel in own for frame in panel if frame.path.parent == group[0].path.parent]
    start, end = min(times), max(times)
    dated = sorted(((time, panel) for panel in own if (time := panel[0].info.time)), key=lambda each: each[0])
    before = [panel for time, panel in dated if start - PANEL_HOLDS_FOR < time < start][-PANELS_EACH_SIDE:]
    after = [panel for time, panel in dated if end < time < end + PANEL_HOLDS_FOR][:PANELS_EACH_SIDE]
    during = [panel for time, panel in dated if start <= time <= end]
    return [frame for panel in (*before, *during, *after) for frame in panel]


def _groups(job: Job, frames: list[Frame]) -> list[list[Frame]]:
    if job.name == "mosaic":
        return list(_missions(frames))
    if job.name == "georeference":
        return [[frame] for frame in {frame.path: frame for frame in frames}.values()]
    return group_captures(frames, by_time=False) if job.name in ("correct", "index") else captures_of(frames)


def _missions(frames: list[Frame]) -> Iterator[list[Frame]]:
    """Split a folder's frames at long gaps in time. If any frame lacks a time, all are one mission."""
    seconds = {frame: frame.info.time.timestamp() for frame in frames if frame.info.time}
    frames = sorted(frames, key=seconds.__getitem__) if len(seconds) == len(frames) else frames
    first = 0
    for place, (earlier, later) in enumerate(zip(frames, frames[1:]), 1):
        if len(seconds) == len(frames) and seconds[later] - seconds[earlier] > MISSION_GAP_S:
            yield frames[first:place]
            first = place
    yield frames[first:]
