"""Render an image by tiles or strips on a pool of threads, in bounded memory, and write them in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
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
Part = tuple[int, Box]  # a band's number, and a tile or a strip of it
# Renders some parts by a function, and yields their pixels in order.
Executor = Callable[[Callable[[Part], Optional[np.ndarray]], list[Part]], Generator[Optional[np.ndarray], None, None]]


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
    executor: Executor | None = None,
) -> None:
    """Fill a file that covers `box`. `bands` has the function that renders each band, by the band's number.

    `by_band` finishes each band before the next, so that less of a large input is in memory at once. An
    `executor` renders in place of the pool of threads.
    """
    workers, budget_bytes = parameters.workers or thread_count(), parameters.memory_mb * 2**20
    most_px = int(np.clip(budget_bytes // BYTES_PER_PX, 64**2, TILE_PX**2))
    width = height = TILE_PX if most_px == TILE_PX**2 else min(TILE_PX, BLOCK_PX)
    if parameters.strip_height:
        affordable = int(budget_bytes // (2 * QUEUED * box.width * file.dtype.itemsize))
        width, height = box.width, int(np.clip(affordable, 1, parameters.strip_height))

    nodata, dtype = file.nodata, file.dtype

    def render(part: Part) -> np.ndarray | None:
        feedback.check()
        return _in_pieces(bands[part[0]], part[1], most_px, nodata, dtype)

    writer, parts = (
        _Writer(file, box, budget_bytes // 2),
        list(_parts(box, list(bands), width, height, by_band=by_band)),
    )
    feedback.report(0, "Writing")
    with closing(executor(render, parts) if executor else _on_threads(render, parts, workers)) as rendered:
        for done, ((number, tile), pixels) in enumerate(zip(parts, rendered), 1):
            writer.add(number, tile, pixels)
            feedback.report(done / len(parts), "Writing")


def _on_threads(
    render: Callable[[Part], np.ndarray | None], parts: list[Part], workers: int
) -> Generator[np.ndarray | None, None, None]:
    pool, waiting, left = ThreadPoolExecutor(workers), deque[Future[Optional[np.ndarray]]](), iter(parts)
    try:
        for part in parts:
            waiting.extend(pool.submit(render, each) for each in islice(left, QUEUED * workers - len(waiting)))
            yield _result_with_retries(waiting.popleft(), render, part)
    finally:
        pool.shutdown(cancel_futures=True)


def _parts(box: Box, numbers: list[int], width: int, height: int, *, by_band: bool) -> Iterator[Part]:
    for together in [[number] for number in numbers] if by_band else [numbers]:
        for top in range(box.top, box.bottom, height):
            for tile in (Box(box.left, top, box.right, top + height) & box).tiles(width, height):
                yield from ((number, tile) for number in together)


def _in_pieces(render: Render, part: Box, most_px: int, nodata: float, dtype: np.dtype) -> np.ndarray | None:
    """Render a part of the output in pieces of at most `most_px` pixels."""
    if part.area <= most_px:
        return render(part)
    height = min(part.height, int(np.sqrt(most_px)))
    pixels = np.full((part.height, part.width), nodata, dtype)
    for piece in part.tiles(most_px // height, height):
        if (found := render(piece)) is not None:
            pixels[piece.moved(-part.left, -part.top).slices] = found
    return pixels


def _result_with_retries(
    future: Future[np.ndarray | None], render: Callable[[Part], np.ndarray | None], part: Part
) -> np.ndarray | None:
    """Return a rendered tile. If rendering it failed, it is retried up to twice on another thread."""
    for _ in range(ATTEMPTS - 1):
        if future.exception() is None or isinstance(future.exception(), CancelledError):
            break
        with ThreadPoolExecutor(1) as spare:
            future = spare.submit(render, part)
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
