"""Jobs on the capture of `relief`, with its true geometry in place of a measured one."""

from dataclasses import replace
from unittest import mock

import numpy as np
import relief
import simulator as sim

from bandlock.core import align
from bandlock.core.data.findings import Code
from bandlock.core.data.solution import Solution
from bandlock.core.data.tie_points import TiePoints
from bandlock.core.data.verdict import Status, Verdict
from bandlock.core.geometry.dense_transforms import Jittered, Parallax
from bandlock.core.geometry.height_map import HeightMap
from bandlock.core.geometry.transforms import Jitter, Polynomial, Projective
from bandlock.core.quality.assessment import with_remark
from bandlock.core.registration.band_results import as_reference

UNMEASURED_ROWS = 20  # at the top of the frame


def height_map(step_px):
    centres = (sim.pixels(np.array(relief.SIZE) // step_px) + 0.5) * step_px - 0.5
    return HeightMap(relief.height(centres).astype("f4"), centres[..., 1] > UNMEASURED_ROWS - 0.5, step_px)


def tie_points(number):
    xy = sim.pixels(relief.SIZE)[14:-10:11, 14:-10:11].reshape(-1, 2)
    noise, count = np.random.default_rng(number).normal(0, 0.03, xy.shape), len(xy)
    covariance, state = np.tile(np.eye(2) * 0.03**2, (count, 1, 1)), np.where(np.arange(count) % 5, "used", "check")
    return TiePoints(
        xy, relief.in_band(number, xy) + noise, noise, covariance, np.ones(count), state, np.full(count, "")
    )


def solution(frames, step_px=1, has_heights=True):
    heights, bands = height_map(step_px), [as_reference(frame) for frame in frames]
    places = {frame.path.stem: place for place, frame in enumerate(frames)}
    for number in (1, 2):
        correction, verdict = (
            Projective.scaling(1, relief.OFFSETS[number]),
            Verdict(Status.ALIGNED, "It is true.", 0.04),
        )
        if relief.JITTER_PX[number]:
            by_row = Jitter(1.0, relief.jitter(number, np.arange(relief.SIZE[1])))
            correction = Jittered(correction, by_row, Jitter(1.0, np.zeros((1, 2))))
            verdict = with_remark(verdict, Code.JITTER_FOLLOWED, relief.JITTER_PX[number])
        if has_heights:
            coefficients = np.zeros((2, 2, 2))
            coefficients[0, 0] = relief.VECTORS[number]
            correction = Parallax(correction, heights, Polynomial(np.zeros(2), 1.0, coefficients))
            verdict = with_remark(verdict, Code.PARALLAX_FOLLOWED, relief.TOWER_HEIGHT * coefficients.max())
        found = {"model": "parallax" if has_heights else "shift", "tie_points": tie_points(number)}
        place = places[relief.NAMES[number]]
        bands[place] = replace(bands[place], verdict=verdict, correction=correction, **found)
    return Solution(frames[0].grid, tuple(bands))


def instead_of_matching(module="bandlock.core.jobs.align", **form):
    return mock.patch(f"{module}.register_capture", lambda frames, *_, **__: solution(frames, **form))


def aligned(files, folder, name="solution", form=None, **options):
    evidence = {"report": folder / f"{name}.json", "tiepoints": folder / f"{name}.gpkg"}
    with instead_of_matching(**form or {}):
        return align(files, folder / f"{name}.tif", **evidence, **options)
