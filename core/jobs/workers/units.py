"""Split an archive into units (captures, missions or images), and make an order for each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...catalogue.batch_options import BATCHED
from ...catalogue.declarations import Job, Options
from ...io.products.captures import capture_name, captures_of, group_captures
from ...io.raster.frames import Frame

MISSION_GAP_S = 600  # frames of one folder that are further apart belong to two missions
LONGEST_NAME = 100

Order = dict[str, Any]  # only texts and numbers, so that it travels as JSON


@dataclass(frozen=True)
class Unit:
    name: str  # its path below the batch's folder, without a suffix
    files: tuple[Path, ...]
    parts: tuple[Path, ...]  # every file that is read with them, such as the sources of a VRT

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
        return {
            "name": self.name,
            "job": job.name,
            "inputs": files,
            "output": f"{stem}{job.output.suffix}",
            "options": options,
            "folder": str(folder.absolute()),
        }


def units_of(job: Job, frames: Sequence[Frame], archive: Path) -> list[Unit]:
    """Return the units of each folder, with names that are safe as file names and differ in more than case."""
    by_folder: dict[Path, list[Frame]] = {}
    for frame in frames:
        by_folder.setdefault(frame.path.parent, []).append(frame)
    units, taken = [], Counter({"summary": 1, "index": 1})
    for folder, own in by_folder.items():
        for group in _groups(job, own):
            stem = (folder.resolve().name or "mosaic") if job is BATCHED["mosaic"] else capture_name(group)
            name = (
                folder.relative_to(archive)
                / (re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", stem).lstrip(".")[:LONGEST_NAME] or "_")
            ).as_posix()
            taken[name.casefold()] += 1
            while (count := taken[name.casefold()]) > 1:
                name = f"{name}-{count}"
                taken[name.casefold()] += 1
            parts = dict.fromkeys(part for frame in group for part in frame.parts if not part.name.endswith(".aux.xml"))
            units.append(Unit(name, tuple(dict.fromkeys(frame.path for frame in group)), tuple(parts)))
    return units


def _groups(job: Job, frames: list[Frame]) -> list[list[Frame]]:
    if job.name == "mosaic":
        return list(_missions(frames))
    if job.name == "georeference":
        return [[frame] for frame in {frame.path: frame for frame in frames}.values()]
    return group_captures(frames, by_time=False) if job.name == "correct" else captures_of(frames)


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
