"""Render an image by tiles or strips on a pool of threads, in bounded memory, and write them in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Optional

import numpy as np

from ..catalogue.shared_options import MEMORY_MB
from ..errors import CancelledError, InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.raster.geotiff import BLOCK_PX, GeoTiff
from ..threads import thread_count

TILE_PX = 512  # a multiple of the file's own blocks
BYTES_PER_PX = 100  # a worker's peak memory for each output pixel: positions, samples and weights
QUEUED = 3  # tasks for each worker, under way or waiting to be written
ATTEMPTS = 3  # a failure, such as a lack of memory, may pass once other tiles are done

Render = Callable[[Box], Optional[np.ndarray]]  # None leaves a tile as nodata


@dataclass(frozen=True)
class RenderParameters:
    """How an image is rendered. Only `resampling` has any effect on its pixels."""

    resampling: str = "auto"
    workers: int | None = None  # by default one for each core
    memory_mb: int = MEMORY_MB  # for each worker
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
    workers, budget_bytes = parameters.workers or thread_count(), parameters.memory_mb * 2**20
    most_px = int(np.clip(budget_bytes // BYTES_PER_PX, 64**2, TILE_PX**2))
    width = height = TILE_PX if most_px == TILE_PX**2 else min(TILE_PX, BLOCK_PX)
    if parameters.strip_height:
        affordable = int(budget_bytes // (2 * QUEUED * box.width * file.dtype.itemsize))
        width, height = box.width, int(np.clip(affordable, 1, parameters.strip_height))

    def render(number: int, part: Box) -> np.ndarray | None:
        feedback.check()
        return _in_pieces(bands[number], part, most_px, file)

    writer, total = _Writer(file, box, budget_bytes // 2), len(bands) * box.area
    feedback.report(0, "Writing")
    pool, waiting, done = ThreadPoolExecutor(workers), deque[tuple[int, Box, Future[Optional[np.ndarray]]]](), 0
    tasks = _tasks(box, list(bands), width, height, by_band=by_band)
    try:
        while True:
            while len(waiting) < QUEUED * workers and (task := next(tasks, None)):
                waiting.append((*task, pool.submit(render, *task)))
            if not waiting:
                return
            number, part, future = waiting.popleft()
            writer.add(number, part, _result_with_retries(future, render, number, part))
            done += part.area
            feedback.report(done / total, "Writing")
    finally:
        pool.shutdown(cancel_futures=True)


def _tasks(box: Box, numbers: list[int], width: int, height: int, *, by_band: bool) -> Iterator[tuple[int, Box]]:
    for together in [[number] for number in numbers] if by_band else [numbers]:
        for top in range(box.top, box.bottom, height):
            for tile in (Box(box.left, top, box.right, top + height) & box).tiles(width, height):
                yield from ((number, tile) for number in together)


def _in_pieces(render: Render, part: Box, most_px: int, file: GeoTiff) -> np.ndarray | None:
    """Render a part of the output in pieces of at most `most_px` pixels."""
    if part.area <= most_px:
        return render(part)
    height = min(part.height, int(np.sqrt(most_px)))
    pixels = np.full((part.height, part.width), file.nodata, file.dtype)
    for piece in part.tiles(most_px // height, height):
        if (found := render(piece)) is not None:
            pixels[piece.moved(-part.left, -part.top).slices] = found
    return pixels


def _result_with_retries(
    future: Future[np.ndarray | None], render: Callable[[int, Box], np.ndarray | None], number: int, part: Box
) -> np.ndarray | None:
    """Return a rendered tile. If rendering it failed, it is retried up to twice on another thread."""
    for _ in range(ATTEMPTS - 1):
        if future.exception() is None or isinstance(future.exception(), CancelledError):
            break
        with ThreadPoolExecutor(1) as spare:
            future = spare.submit(render, number, part)
    try:
        return future.result()
    except MemoryError as error:
        raise InputError(
            "There is too little memory to write the image. Use fewer workers, or less memory for each."
        ) from error


class _Writer:
    """Writes only whole blocks, because a compressed block that is written twice takes up room in the file twice."""

    def __init__(self, file: GeoTiff, box: Box, flush_bytes: float) -> None:
        self._file, self._box, self._flush_bytes, self._unflushed = file, box, flush_bytes, 0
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
        if self._unflushed > self._flush_bytes:
            self._file.flush()
            self._unflushed = 0
