"""Reads the metadata of the project's rasters or of a folder, and sorts the frames into captures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...core import Feedback, InputError
from ...core.gdal_names import path_or_name
from ...core.io.products.captures import captures_of
from ...core.io.products.folder_tree import gather_tree, is_card
from ...core.io.products.gathering import gather_frames, recognised
from ...core.io.raster.camera_tags import tagged_panel
from ...core.io.raster.frames import Frame
from ...core.radiometry.panels import panel_captures

ENDS_SEARCHED = 6  # captures at each end of a flight, in which a panel without tags is sought

Source = tuple[str, bool]  # a file or a folder, and whether its subfolders count


@dataclass(frozen=True)
class Detected:
    by_source: dict[Source, list[Frame]] = field(default_factory=dict)
    captures: list[list[Frame]] = field(default_factory=list)
    panels: list[list[Frame]] = field(default_factory=list)  # those of the captures that show one


def detect(sources: Sequence[Source], results: Sequence[Path], earlier: Detected, feedback: Feedback) -> Detected:
    """Read only the sources that are new. Each of the `results`, which Bandlock made, is a capture of its own."""
    by_source = {source: earlier.by_source.get(source) or _frames_in(source, feedback) for source in sources}
    frames = recognised([frame for own in by_source.values() for frame in own])[0]
    loose, whole = [], dict[Path, list[Frame]]()
    for frame in frames:
        if frame.path not in results and (frame.alone or frame.info.product or frame.info.time):
            loose.append(frame)
        else:
            whole.setdefault(frame.path, []).append(frame)
    by_file = {(frame.path, frame.band): frame for frame in loose}
    captures = [[by_file[f.path, f.band] for f in each] for each in captures_of(loose)] if loose else []
    captures = [
        sorted(each, key=lambda f: f.info.colour_nm or math.inf) if each[0].alone else each for each in captures
    ]
    likely = [
        each
        for n, each in enumerate(captures)
        if min(n, len(captures) - 1 - n) < ENDS_SEARCHED or tagged_panel(each[0])
    ]
    try:
        panels = [each for each in likely if panel_captures(each)]
    except InputError:  # a damaged frame is named when a job reads it
        panels = []
    return Detected(by_source, [*captures, *whole.values()], panels)


def _frames_in(source: Source, feedback: Feedback) -> list[Frame]:
    feedback.check()
    path, has_subfolders = path_or_name(source[0]), source[1]
    try:
        return (gather_tree([path], [], feedback) if has_subfolders or is_card(path) else gather_frames([path]))[0]
    except InputError:  # a layer that is not an image file is not offered
        return []
