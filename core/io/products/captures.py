"""Groups frames into captures. A capture is the set of bands that a camera took at one moment."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import datetime, timezone
from itertools import takewhile
from pathlib import Path

from ...data.band_roles import Role
from ...errors import InputError
from ..raster.frames import Frame
from .band_names import parse_file_name
from .file_names import colour_word, date_in, natural_order

TOGETHER_S = 0.25  # the detectors of one capture fire within this time; successive frames of a mission do not
RIG_S = 1.0  # cameras that write files of their own are less well synchronised
APART_S = 60.0  # frames whose clocks differ by more are never taken for one capture
NO_TIME = datetime.min.replace(tzinfo=timezone.utc)


def group_captures(frames: Sequence[Frame], *, by_time: bool = True) -> list[list[Frame]]:
    """Return the captures, in order of time if all have one, and else in order of name.

    Frames are grouped by the first of these that applies: the manifest, a multi-band file, the camera's capture id, the
    files' names, and the time. Without `by_time`, the time joins only detectors that are known to fire in turn.
    """
    groups: dict[Hashable, list[Frame]] = {}
    for frame in sorted(frames, key=lambda frame: natural_order(str(frame.path))):
        groups.setdefault(_capture_key(frame), []).append(frame)
    captures: list[list[Frame]] = []
    for group in groups.values():
        captures += [group] if _has_distinct_bands(group) and _lie_together(group) else [[frame] for frame in group]
    captures = _joined_across_folders(captures)
    if all(capture[0].info.time for capture in captures):
        captures.sort(key=_time)
        captures = _joined_by_time(captures, any_band=by_time)
    return [
        sorted(each, key=_band_order if each[0].alone or each[0].path != each[-1].path else lambda frame: frame.band)
        for each in captures
    ]


def _capture_key(frame: Frame) -> Hashable:
    """Return a value that all frames of one capture share."""
    info = frame.info
    return info.capture or (frame.alone and info.capture_id) or info.shared_name or frame.path


def _has_distinct_bands(frames: Sequence[Frame]) -> bool:
    return not frames[0].alone or len({frame.info.name for frame in frames}) == len(frames)


def _lie_together(frames: Sequence[Frame]) -> bool:
    """Whether files that are named like the bands of a capture are not in fact tiles, side by side on the map."""
    first = frames[0]
    if first.info.capture or not (first.info.name_is_guessed and first.grid.geotransform):
        return True
    grids = [f.grid for f in frames if f.grid.geotransform and f.grid.crs_wkt == first.grid.crs_wkt]
    return all(first.grid.box.holds(first.grid.pixel_to_map.inverse()(g.pixel_to_map(g.box.centre))) for g in grids)


def _joined_across_folders(captures: list[list[Frame]]) -> list[list[Frame]]:
    """Join the pictures of one name that a rig's cameras write into a folder each, if their bands all differ."""
    joined: list[list[Frame]] = []
    by_place: dict[Hashable, list[Frame]] = {}
    for capture in captures:
        first = capture[0]
        place = first.path.parent.parent, first.path.name
        earlier = by_place.get(place)
        if earlier and not first.info.capture and _is_same_shot(earlier, capture):
            earlier += capture
        else:
            joined.append(capture)
            by_place[place] = capture
    return joined


def _is_same_shot(one: Sequence[Frame], other: Sequence[Frame]) -> bool:
    ours, theirs = ({(frame.info.name, frame.info.wavelength_nm) for frame in each} for each in (one, other))
    have_times = bool(one[0].info.time and other[0].info.time)
    return (
        have_times
        and abs((_time(one) - _time(other)).total_seconds()) < RIG_S
        and not ours & theirs
        and not one[0].alone
    )


def require_one_capture(inputs: Sequence[Path], frames: Sequence[Frame]) -> None:
    """Raise InputError if the inputs hold several captures. Two files of one band may be two dates, and pass."""
    for folder in filter(Path.is_dir, inputs):
        for name, count in Counter(f.info.name for f in frames if f.path.parent == folder).most_common(1):
            if count > 1:
                raise InputError(
                    f"The folder {folder} holds {count} bands called {name}, so it has several captures. "
                    "Name the files of one capture instead."
                )
    frames = [frame for frame in frames if frame.info.role != Role.MISSING]
    captures = [each for each in group_captures(frames) if len({frame.path for frame in each}) > 1]
    if len(captures) > 1 and not _has_distinct_bands([frame for each in captures for frame in each]):
        raise InputError(
            f"These files are {len(captures)} captures, such as {capture_name(captures[0])} and "
            f"{capture_name(captures[1])}. Give the bands of one, or use batch for a stack of each, "
            "or mosaic to join them."
        )


def _time(capture: Sequence[Frame]) -> datetime:
    return min(frame.info.time or NO_TIME for frame in capture)


def _band_order(frame: Frame) -> tuple[float, list[tuple[int, str]]]:
    return frame.info.colour_nm or float("inf"), natural_order(frame.info.name)


def _joined_by_time(captures: list[list[Frame]], *, any_band: bool) -> list[list[Frame]]:
    """Join single frames that were taken within TOGETHER_S of each other, if their bands differ.

    Without `any_band`, this applies only to detectors that fire in turn. A tunable filter's frames stay apart.
    """

    def may_join(capture: list[Frame]) -> bool:
        frame = capture[0]
        fires_in_turn = parse_file_name(frame.path.stem).fires_in_turn
        return len(capture) == 1 and frame.alone and not frame.info.capture and (any_band or fires_in_turn)

    joined: list[list[Frame]] = []
    may_join_previous = False
    for capture in captures:
        is_soon_after = may_join_previous and (_time(capture) - _time(joined[-1][-1:])).total_seconds() < TOGETHER_S
        may_join_previous = may_join(capture)
        if is_soon_after and may_join_previous and _has_distinct_bands(joined[-1] + capture):
            joined[-1] = joined[-1] + capture
        else:
            joined.append(capture)
    return joined


def captures_of(frames: Sequence[Frame], named: Sequence[Path] = ()) -> list[list[Frame]]:
    """Return the captures for a job in which every capture must have several bands.

    If `group_captures` leaves files on their own, they are grouped by the endings of their names, or else by their
    folders. Within a capture, the files that the user `named` one by one keep that order.
    """
    captures = group_captures(frames)
    lone = [capture[0] for capture in captures if len(capture) == 1 and not capture[0].info.capture]
    unnamed = [frame for frame in frames if frame.alone and frame.info.name == frame.path.stem]
    if len(lone) > 1 or unnamed:
        captures = _by_endings(frames) or _by_folders(frames) or captures
    places = {path: place for place, path in enumerate(named)}
    return [sorted(each, key=lambda frame: places.get(frame.path, 0)) for each in captures]


def _by_endings(frames: Sequence[Frame]) -> list[list[Frame]] | None:
    """Group names such as may_a, may_b, june_a and june_b, whose last part is the band. None if they do not fit."""
    groups: dict[Hashable, list[Frame]] = {}
    for frame in sorted(frames, key=lambda frame: natural_order(str(frame.path))):
        parts = re.fullmatch(r"(.*)[_ .-]([^_ .-]+)", frame.path.stem)
        if not (parts and frame.alone) or frame.info.wavelength_nm or colour_word(parts[2]):
            return None
        renamed = replace(frame, info=replace(frame.info, name=parts[2]))
        groups.setdefault(frame.info.capture or (frame.path.parent, parts[1]), []).append(renamed)
    endings = Counter(frame.info.name for group in groups.values() for frame in group)
    is_grid = 1 < len(endings) <= max(map(len, groups.values())) and len(groups) > 1
    return list(groups.values()) if is_grid else None


def _by_folders(frames: Sequence[Frame]) -> list[list[Frame]] | None:
    """Take all frames as one capture, or else each folder as one. Return None if neither is plausible."""
    by_folder: dict[Path, list[Frame]] = {}
    for frame in frames:
        by_folder.setdefault(frame.path.parent, []).append(frame)
    for groups in ([list(frames)], list(by_folder.values())):
        if all(len(group) > 1 and _may_be_one_capture(group) for group in groups):
            return groups
    return None


def _may_be_one_capture(frames: Sequence[Frame]) -> bool:
    """Return whether these are single-band files of different bands, whose ids and times do not set them apart."""
    times = [frame.info.time.timestamp() for frame in frames if frame.info.time]
    ids = {frame.info.capture or frame.info.capture_id for frame in frames}
    return (
        all(f.alone for f in frames)
        and _has_distinct_bands(frames)
        and len(ids) == 1
        and (not times or max(times) - min(times) < APART_S)
    )


def capture_name(frames: Sequence[Frame]) -> str:
    """Return the capture's name in the manifest, or else the start of its files' names, or its folder's name."""
    stems = list(dict.fromkeys(frame.path.stem for frame in frames))
    start = "".join(letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, zip(*stems)))
    first = parse_file_name(stems[0])
    if len(stems) > 1 and first.only_time_tells_capture:
        start = re.sub(r"(?<=T\d{6})\d+$", "", start)  # drop the fraction of a second
    elif len(stems) > 1 and not first.ends_in_band_number:
        start = re.sub(r"[^_ .-]*$", "", start)  # drop the letters that the bands' names happen to share
    return frames[0].info.capture or start.strip("_ .-") or frames[0].path.resolve().parent.name


def capture_time(frames: Sequence[Frame]) -> datetime | None:
    """Return the earliest time, or else a date in the file's or folder's name. A date is enough to plot a trend."""
    times = [frame.info.time for frame in frames if frame.info.time]
    return min(times) if times else date_in(frames[0].path.stem) or date_in(frames[0].path.resolve().parent.name)
