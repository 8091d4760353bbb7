"""Whatever frames, points and priors are missing or wrong, an adjustment gives a result or an InputError."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import surveys
from in_memory import mission_of
from scipy import sparse

from bandlock.core import Feedback, InputError
from bandlock.core.data.mosaic_result import ImagePair
from bandlock.core.data.tie_points import TiePoints
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.bundle_adjustment import Prior
from bandlock.core.geometry.damped_steps import damped_step
from bandlock.core.io.products.camera_priors import camera_priors
from bandlock.core.io.raster.exif_values import Position
from bandlock.core.registration.mosaic.camera_solver import CameraSolver
from bandlock.core.registration.mosaic.layout import MosaicSettings
from bandlock.core.registration.mosaic.plane_solver import PlaneSolver

FLOWN, FRAME = surveys.cameras(2, 4), Box(0, 0, *surveys.SIZE)
GROUND = Box(150, 110, 580, 570).lattice(17)
SEEN = [np.array([camera.pixel(xy) for xy in GROUND]) for camera in FLOWN]


def pair_of(first, second, xy, other_xy):
    points = TiePoints.manual(xy, other_xy)
    return ImagePair(first, second, replace(points, state=np.where(np.arange(len(xy)) % 5 == 4, "check", "used")))


def spoiled_pairs(rng):
    """Some frames lose all their points, and some pairs keep a few, a line of them, one spot, or wrong ones."""
    lost, pairs, fault_rate = rng.random(len(FLOWN)) < rng.uniform(0, 0.4), [], rng.choice([0.1, 0.5, 1])
    for first, second in combinations(np.flatnonzero(~lost).tolist(), 2):
        shared = np.flatnonzero(FRAME.holds(SEEN[first]) & FRAME.holds(SEEN[second]))
        xy, other_xy = SEEN[first][shared], SEEN[second][shared] + rng.normal(0, 0.2, (len(shared), 2))
        fault = (
            rng.choice(["none", "few", "line", "spot", "shuffled", "shrunk", "still"])
            if rng.random() < fault_rate
            else ""
        )
        kept = {"none": [], "few": rng.permutation(len(xy))[: rng.integers(1, 6)], "line": np.arange(len(xy))[:7]}
        xy, other_xy = (each[kept.get(fault, slice(None))] for each in (xy, other_xy))
        wrong = {
            "spot": other_xy[:1] + 0 * xy,
            "shuffled": rng.permutation(other_xy),
            "shrunk": other_xy / 300,
            "still": xy,
        }
        if len(xy):
            pairs.append(pair_of(first, second, xy, wrong.get(fault, other_xy)))
    return pairs


def spoiled_priors(mission, rng):
    """Fixes and their altitudes go missing, stick to one place or lie far off, and the focal length may be wrong."""
    priors, count = camera_priors(mission), len(FLOWN)
    values = np.array([[*(camera.nadir * [0.1, -0.1]), 150] for camera in FLOWN]) + rng.normal(0, 0.3, (count, 3))
    values[rng.random(count) < rng.choice([0, 0.3, 1])] = values[0]
    values += (rng.random((count, 1)) < 0.1) * rng.normal(0, 500, (count, 3))
    sigmas = np.full((count, 3), rng.choice([0.02, 2, 10]))
    sigmas[rng.random(count) < rng.choice([0, 0.5, 1])] = np.inf
    sigmas[rng.random(count) < rng.choice([0, 0.5, 1]), 2] = np.inf
    lenses = priors.lenses.values * rng.choice([1, 1, 0.4, 3])
    return replace(
        priors,
        cameras=replace(priors.cameras, lenses=lenses),
        lenses=Prior(lenses, priors.lenses.sigmas),
        positions=Prior(values, sigmas),
        yaws=rng.uniform(0, 7, count) * rng.choice([1, np.nan]),
        flying_heights_m=np.full(count, rng.choice([30, -5, np.nan])),
    )


def placed(solver, mission, priors, pairs):
    if solver == "plane":
        return PlaneSolver(mission, priors, MosaicSettings()).adjusted(pairs, Feedback())
    cameras = CameraSolver(mission, priors, MosaicSettings(), {})
    return cameras.placed(cameras.oriented(pairs, Feedback(), is_tracked=True), Feedback())


@pytest.fixture(scope="module")
def mission():
    return mission_of(len(FLOWN), surveys.SIZE, surveys.FOCAL)


@pytest.mark.parametrize("solver", ["plane", "cameras"])
@pytest.mark.parametrize("seed", range(16))
def test_a_spoiled_block_gives_finite_places_or_an_input_error(mission, solver, seed):
    rng = np.random.default_rng(seed)
    pairs, priors, pieces = spoiled_pairs(rng), spoiled_priors(mission, rng), []
    with suppress(InputError):
        pieces = placed(solver, mission, priors, pairs).pieces
    for transform in (each for poses in pieces for each in poses.transforms.values()):
        assert np.isfinite(transform.smooth_inverse()(FRAME.lattice(3))).all()


@pytest.mark.parametrize("sigma_m", [0.5, 529])
@pytest.mark.parametrize("solver", ["plane", "cameras"])
def test_however_weak_its_gps_a_block_keeps_that_scale(solver, sigma_m):
    shared = {(a, b): FRAME.holds(SEEN[a]) & FRAME.holds(SEEN[b]) for a, b in combinations(range(len(FLOWN)), 2)}
    pairs = [pair_of(a, b, SEEN[a][both], SEEN[b][both]) for (a, b), both in shared.items() if both.sum() > 9]
    fixes = [Position(*surveys.in_degrees(*surveys.on_map(camera.nadir)), 150, sigma_m, sigma_m) for camera in FLOWN]
    tagged = mission_of(len(FLOWN), surveys.SIZE, surveys.FOCAL, fixes)
    (poses,) = placed(solver, tagged, camera_priors(tagged), pairs).pieces
    seen = FRAME.holds(SEEN[1])
    on_map = poses.grid.pixel_to_map(poses.transforms[1].smooth_inverse()(SEEN[1][seen]))
    assert on_map.std(0) == pytest.approx(
        surveys.on_map(GROUND[seen]).std(0), rel=0.02 if solver == "cameras" else 0.08
    )


@pytest.mark.parametrize(("sensor_deg", "expected_deg"), [([np.nan] * 2, [180, 0]), ([20, 205], [200, 25])])
def test_without_a_yaw_a_frame_faces_forward_as_the_course_and_the_light_sensor_say(sensor_deg, expected_deg):
    fixes = [Position(*surveys.in_degrees(*surveys.on_map(camera.nadir)), 150) for camera in FLOWN]
    priors = camera_priors(mission_of(len(FLOWN), surveys.SIZE, surveys.FOCAL, fixes))
    headings = replace(priors, airframe_yaws=np.radians(np.repeat(sensor_deg, 4))).headings
    assert np.abs(np.angle(headings * np.exp(1j * np.radians(np.repeat(expected_deg, 4))), deg=True)).max() < 8


def test_an_unknown_that_nothing_observes_stays_where_it_is():
    normal = sparse.csr_matrix(np.array([[4.0, 0, 0], [0, 0, 0], [0, 0, 1e-12]]))
    assert damped_step(normal, normal.diagonal(), np.array([2, 0, 1e-12]), 1e-10) == pytest.approx([0.5, 0, 1])
