"""Which frames were taken together."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from datetime import datetime, timezone

from .frames import Frame
from .names import capture_in, natural_order, parse_file_name

TOGETHER_S = 0.25  # the sensors of one capture fire within this; frames of a mission are further apart
NO_TIME = datetime.min.replace(tzinfo=timezone.utc)


def group_captures(frames: Sequence[Frame], *, by_time: bool = True) -> list[list[Frame]]:
    """By the manifest, the file, the capture id, the name, and last the time. Earliest first, or else by name."""
    groups: dict[Hashable, list[Frame]] = {}
    for frame in sorted(frames, key=lambda frame: natural_order(str(frame.path))):
        groups.setdefault(_key(frame), []).append(frame)
    captures = [part for group in groups.values() for part in ([group] if _is_one(group) else [[f] for f in group])]
    if all(capture[0].info.time for capture in captures):
        captures.sort(key=_time)
        captures = _joined_by_time(captures, any_band=by_time)
    return [sorted(each, key=_band_order if each[0].alone else lambda frame: frame.band) for each in captures]


def _key(frame: Frame) -> Hashable:
    if frame.info.capture or not frame.alone:
        return frame.info.capture or frame.path
    name = capture_in(frame.path.stem)
    return frame.info.capture_id or (frame.path if name is None else (frame.path.parent, name))


def _is_one(frames: Sequence[Frame]) -> bool:
    return not frames[0].alone or len({frame.info.name for frame in frames}) == len(frames)


def _time(capture: Sequence[Frame]) -> datetime:
    return min(frame.info.time or NO_TIME for frame in capture)


def _band_order(frame: Frame) -> tuple[float, list[tuple[int, str]]]:
    return frame.info.colour_nm or float("inf"), natural_order(frame.info.name)


def _joined_by_time(captures: list[list[Frame]], *, any_band: bool) -> list[list[Frame]]:
    """Unless `any_band`, only the lettered sensors of a satellite are joined, and not a tunable filter's frames."""

    def is_loose(capture: list[Frame]) -> bool:
        frame = capture[0]
        lettered = parse_file_name(frame.path.stem).lettered
        return len(capture) == 1 and frame.alone and not frame.info.capture and (any_band or lettered)

    joined: list[list[Frame]] = []
    was_loose = False
    for capture in captures:
        soon = was_loose and (_time(capture) - _time(joined[-1][-1:])).total_seconds() < TOGETHER_S
        was_loose = is_loose(capture)
        if soon and was_loose and _is_one(joined[-1] + capture):
            joined[-1] = joined[-1] + capture
        else:
            joined.append(capture)
    return joined
