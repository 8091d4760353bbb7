"""Render an image by tiles or strips on a pool of threads, in bounded memory, and write them in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Optional

import numpy as np

from ..budget import MB, budget
from ..errors import CancelledError, RemediableError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.raster.geotiff import BLOCK_PX, GeoTiff
from ..threads import with_budget
from .data_types import Encoding

TILE_PX = 512  # a multiple of the file's own blocks
BLOCK_BYTES = 32 * MB  # the most that a task returns, and that waits in GDAL's cache to be compressed
QUEUED = 2  # tasks for each thread, under way or waiting to be written
ATTEMPTS = 3  # a failure, such as a lack of memory, may pass once other tiles are done

Render = Callable[[Box], Optional[np.ndarray]]  # None leaves a tile as nodata
Part = tuple[int, Box]  # a band's number, and a tile or a strip of it
Rendered = list[list[np.ndarray]]  # for each part of a task: its pixels and their overviews, or nothing for nodata
# Carries out some tasks by a function, and yields their pixels in order.
Executor = Callable[[Callable[[list[Part]], Rendered], list[list[Part]]], Generator[Rendered, None, None]]


@dataclass(frozen=True)
class RenderParameters:
    """How an image is rendered. Only `resampling` has any effect on its pixels."""

    resampling: str = "auto"
    strip_height: int | None = None  # in rows; by default the image is rendered in tiles


def write_tiles(
    file: GeoTiff,
    box: Box,
    bands: Mapping[int, Render],
    parameters: RenderParameters,
    feedback: Feedback,
    *,
    by_band: bool = False,
) -> None:
    """Fill a file that covers `box`. `bands` has the function that renders each band, by the band's number.

    `by_band` finishes each band before the next, so that less of a large input is in memory at once.
    """
    width = height = TILE_PX
    if parameters.strip_height:
        affordable = BLOCK_BYTES // (box.width * file.dtype.itemsize)
        width, height = box.width, int(np.clip(affordable, 1, parameters.strip_height))
    groups = [[number] for number in bands] if by_band else [list(bands)]
    tasks = [[(number, tile)] for together in groups for tile in box.tiles(width, height) for number in together]
    write_tasks(file, box, bands, tasks, feedback, lambda done: feedback.report((done + 1) / len(tasks), "Writing"))


def write_tasks(
    file: GeoTiff,
    box: Box,
    bands: Mapping[int, Render],
    tasks: list[list[Part]],
    feedback: Feedback,
    when_written: Callable[[int], None],
    executor: Executor | None = None,
) -> None:
    """Render the tasks and write them in their order. `when_written` is given the index of each.

    An `executor` renders in place of the pool of threads.
    """
    encoding, overviews = Encoding(file.dtype, file.nodata), file.overviews

    def render(parts: list[Part]) -> Rendered:
        rendered = []
        for number, tile in parts:
            feedback.check()
            pixels = _in_pieces(bands[number], tile, encoding.nodata, encoding.dtype)
            rendered.append([] if pixels is None else [pixels, *encoding.overviews(pixels, overviews)])
        return rendered

    writer = _Writer(file, box)
    feedback.report(0, "Writing")
    with closing((executor or _on_threads)(render, tasks)) as rendered:
        for index, (parts, answer) in enumerate(zip(tasks, rendered)):
            for (number, tile), levels in zip(parts, answer):
                writer.add(number, tile, levels[0] if levels else None)
                for halvings, pixels in enumerate(levels[1:], 1):
                    file.write(number, tile.left - box.left, tile.top - box.top, pixels, halvings)
            when_written(index)


def _on_threads(render: Callable[[list[Part]], Rendered], tasks: list[list[Part]]) -> Generator[Rendered, None, None]:
    count, render = budget().threads, with_budget(render, budget().share(budget().threads))
    pool, waiting, left = ThreadPoolExecutor(count), deque[Future[Rendered]](), iter(tasks)
    try:
        for task in tasks:
            waiting.extend(pool.submit(render, each) for each in islice(left, QUEUED * count + 1 - len(waiting)))
            yield _result_with_retries(waiting.popleft(), render, task)
    finally:
        pool.shutdown(cancel_futures=True)


def _in_pieces(render: Render, part: Box, nodata: float, dtype: np.dtype) -> np.ndarray | None:
    """Render a part of the output in pieces of no more pixels than a tile has."""
    if part.area <= TILE_PX**2:
        return render(part)
    height = min(part.height, TILE_PX)
    pixels = np.full((part.height, part.width), nodata, dtype)
    for piece in part.tiles(TILE_PX**2 // height, height):
        if (found := render(piece)) is not None:
            pixels[piece.moved(-part.left, -part.top).slices] = found
    return pixels


def _result_with_retries(
    future: Future[Rendered], render: Callable[[list[Part]], Rendered], task: list[Part]
) -> Rendered:
    """Return a task's pixels. If rendering them failed, it is retried up to twice on another thread."""
    for _ in range(ATTEMPTS - 1):
        if future.exception() is None or isinstance(future.exception(), CancelledError):
            break
        with ThreadPoolExecutor(1) as spare:
            future = spare.submit(render, task)
    try:
        return future.result()
    except MemoryError as error:
        raise RemediableError(
            "There is too little memory to write the image.",
            "Give the job less, with --memory.",
            "Close other programs.",
        ) from error


class _Writer:
    """Writes only whole blocks, because a compressed block that is written twice takes up room in the file twice."""

    def __init__(self, file: GeoTiff, box: Box) -> None:
        self._file, self._box, self._unflushed = file, box, 0
        self._held: dict[int, list[np.ndarray]] = {}

    def add(self, number: int, part: Box, pixels: np.ndarray | None) -> None:
        held, bottom = self._held.setdefault(number, []), part.bottom - self._box.top
        # `spare` counts the last rows of a strip that do not complete a row of blocks. They wait for the next strip.
        spare = 0 if part.bottom == self._box.bottom or part.width < self._box.width else bottom % BLOCK_PX
        if held or spare:
            held.append(
                np.full((part.height, part.width), self._file.nodata, self._file.dtype) if pixels is None else pixels
            )
            if sum(map(len, held)) <= spare:
                return
            rows = np.concatenate(held)
            pixels = rows[: len(rows) - spare]
            held[:] = [rows[len(pixels) :].copy()] if spare else []
        if pixels is not None:
            self._file.write(number, part.left - self._box.left, bottom - spare - len(pixels), pixels)
            self._unflushed += pixels.nbytes
        if self._unflushed > min(BLOCK_BYTES, budget().gdal_bytes / 2):
            self._file.flush()
            self._unflushed = 0
