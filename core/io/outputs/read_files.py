"""The files that a run reads, with those that they read in turn: a VRT's sources, and the archive around a member."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from ...gdal_names import file_behind
from ..raster.vrt_validation import MAX_NESTING, vrt_sources

# QGIS rewrites these while it merely shows a layer.
RESTLESS_ENDINGS = (".aux.xml", ".gpkg", ".ovr")


class ReadFiles:
    def __init__(self, paths: Iterable[Path]) -> None:
        self._states = {path: _state(path) for given in dict.fromkeys(paths) for path in with_sources(given)}

    @cached_property
    def _identities(self) -> set[tuple[int, int]]:
        return {(state.st_dev, state.st_ino) for state in self._states.values() if state}

    def __contains__(self, path: Path) -> bool:
        """Whether the file is read, under any of its names. Some drives number no files, so paths decide there."""
        if (state := _state(path)) is None:
            return False
        if state.st_ino:
            return (state.st_dev, state.st_ino) in self._identities
        return path.resolve() in {each.resolve() for each in self._states}

    def require_unchanged(self) -> None:
        for path, before in self._states.items():
            if before and not (path.name.endswith(RESTLESS_ENDINGS) or path.is_dir()):
                after = _state(path)
                if after is None or (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                    raise InputError(f"{path} changed while it was being read, so nothing was written. Run this again.")


def _state(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (OSError, ValueError):
        return None


def with_sources(path: Path, depth: int = 0) -> Iterator[Path]:
    """Yield the file behind a name, and if it is a VRT, the files that it reads."""
    yield file_behind(path)
    if path.suffix.lower() == ".vrt" and depth < MAX_NESTING:
        with suppress(InputError):  # it is refused when it is opened
            for source in vrt_sources(path):
                yield from with_sources(source, depth + 1)
