from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bandlock.core.geometry.bundle_adjustment import Prior, Priors, adjust_bundle, pose_errors_px, position_weights
from bandlock.core.geometry.camera_block import NADIR, CameraBlock, Term
from bandlock.core.geometry.cameras import FrameCamera
from bandlock.core.geometry.first_poses import Overlap, headings_and_nadirs, robust_similarity
from bandlock.core.geometry.height_map import HeightMap
from bandlock.core.geometry.perspective import Perspective, view_slopes
from bandlock.core.geometry.surface_fitting import fit_surface
from bandlock.core.geometry.tracks import Tracks, intersected

LENS = np.array([[0.9, 0.01, -0.005, -0.08, 0.02, 0.004, 0.001, -0.002, 0.001]])


def block():
    rng = np.random.default_rng(0)
    centres = np.array([(20.0 * a, 12.0 * b, 60) for a in range(3) for b in range(4)]) + rng.normal(0, 1, (12, 3))
    rotations = NADIR @ Rotation.from_rotvec(rng.normal(0, [0.04, 0.04, 2], (12, 3))).as_matrix()
    return CameraBlock(rotations, centres, np.tile([800, 600], (12, 1)), np.zeros(12, int), LENS, np.zeros((12, 2)))


def observed(cameras, noise_px=0.0):
    rng = np.random.default_rng(1)
    points = rng.uniform([-10, -10, -6], [50, 46, 6], (300, 3))
    point, camera = np.indices((len(points), len(cameras))).reshape(2, -1)
    xy = cameras.project(camera, points[point]) + rng.normal(0, noise_px, (len(point), 2))
    tracks = Tracks(point, camera, xy, np.tile(np.eye(2) / 0.2, (len(xy), 1, 1)), len(points))
    tracks = tracks[((xy > 0) & (xy < [800, 600])).all(1)]
    return points, tracks[tracks.lengths[tracks.point] > 1]


def test_a_level_camera_has_north_at_the_top_and_east_at_the_right():
    level = CameraBlock(
        NADIR[None], np.array([[0, 0, 100.0]]), np.array([[801, 601]]), np.zeros(1, int), np.eye(1, 9), np.zeros((1, 2))
    )
    assert level.project(np.zeros(1, int), np.array([[10.0, 20, 0]]))[0] == pytest.approx([480.1, 139.8])


def test_rays_the_pinhole_and_the_lens_agree_with_the_projection():
    cameras = replace(block(), skews=np.full((12, 2), [0.002, -0.003]))
    points, tracks = observed(cameras)
    assert intersected(cameras, tracks, 0)[tracks.point] == pytest.approx(points[tracks.point], abs=1e-5)
    own, (pinhole, lens) = tracks[tracks.camera == 5], cameras.pinhole_and_lens(5)
    assert lens(np.column_stack(pinhole.world_to_pixel(*points[own.point].T))) == pytest.approx(own.xy)


@pytest.mark.parametrize("unknown", range(8 + len(Term)))
def test_each_derivative_is_that_of_the_projection(unknown):
    cameras, step = block(), 1e-7 * np.eye(8 + len(Term))[unknown]
    points, tracks = observed(cameras)
    turned = Rotation.from_rotvec(step[:3]).as_matrix() @ cameras.rotations
    moved = replace(
        cameras,
        rotations=turned,
        centres=cameras.centres + step[3:6],
        skews=cameras.skews + step[6:8],
        lenses=LENS + step[8:],
    )
    slopes = cameras.derivatives(tracks.camera, points[tracks.point])
    expected = np.concatenate([slopes.by_pose, slopes.by_lens], 2)[..., unknown]
    assert -tracks.residuals(moved, points) / 1e-7 == pytest.approx(expected, abs=1e-3)


def test_the_adjustment_finds_poses_and_lens_despite_wrong_matches_and_a_wild_fix():
    true, rng = block(), np.random.default_rng(2)
    points, tracks = observed(true, 0.2)
    tracks.xy[::25] += rng.normal(0, 15, tracks.xy[::25].shape)
    gps = Prior(true.centres + rng.normal(0, 0.02, (12, 3)), np.full((12, 3), 0.02))
    gps.values[3, 0] += 50
    turned = Rotation.from_rotvec(rng.normal(0, 0.02, (12, 3))).as_matrix() @ true.rotations
    start = replace(true, rotations=turned, centres=true.centres + rng.normal(0, 1, (12, 3)), lenses=0.9 * np.eye(1, 9))
    priors = Priors(gps, Prior(start.lenses, np.full((1, 9), 0.1)), Prior.unknown(len(points)))
    found, _ = adjust_bundle(start, points + rng.normal(0, 1, points.shape), tracks, priors, 40)
    assert found.centres == pytest.approx(true.centres, abs=0.08)
    assert found.lenses[0, Term.K1] == pytest.approx(-0.08, abs=0.01)
    assert np.flatnonzero(position_weights(gps, found)[:, 0] == 0).tolist() == [3]


def test_a_pose_is_less_sure_if_its_points_lie_in_one_corner():
    cameras = block()
    points, tracks = observed(cameras, 0.2)
    probes = cameras.centres[:, None] * [1, 1, 0] + [(20, 15, 0), (-20, 15, 0), (20, -15, 0), (-20, -15, 0)]
    cornered = tracks[(tracks.camera != 5) | (tracks.xy < [300, 250]).all(1)]
    spread_px = pose_errors_px(cameras, points, tracks, probes)[5]
    assert spread_px < 0.1
    assert pose_errors_px(cameras, points, cornered, probes)[5] > 3 * spread_px


def test_first_poses_close_a_loop_at_any_heading_and_outvote_a_wrong_pair():
    rng, nadirs = np.random.default_rng(3), np.exp(2j * np.pi * np.arange(10) / 10)
    headings, overlaps = 1j * nadirs, []
    for first, second in [(n, (n + gap) % 10) for n in range(10) for gap in (1, 2)]:
        ground = nadirs[first] + rng.normal(0, 0.3, (30, 2)) @ [1, 1j]
        overlaps.append(Overlap(first, second, *((ground - nadirs[n]) / headings[n] for n in (first, second))))
    overlaps.append(Overlap(0, 5, overlaps[0].p[:12], 1j * overlaps[0].q[:12]))
    found_headings, found = headings_and_nadirs(overlaps, 10)
    assert found * headings[0] / found_headings[0] == pytest.approx(nadirs, abs=0.01)


def test_a_similarity_ignores_a_wild_position():
    ours = np.random.default_rng(4).normal(size=(12, 2)) @ [1, 1j]
    theirs = 60j * ours + 5
    theirs[7] = 2e6
    assert robust_similarity(ours, theirs) == pytest.approx((60j, 5), abs=1e-3)


def test_the_surface_follows_hills_but_not_stray_points_and_bridges_a_gap():
    def hills(xy):
        return 10 * np.sin(xy[..., 0] / 9) * np.cos(xy[..., 1] / 12)

    cells = np.stack(np.meshgrid(*[np.arange(0, 99, 2.7)] * 2), -1).reshape(-1, 2)
    cells = cells[np.hypot(*(cells - 50).T) > 6]
    heights = hills(cells)
    heights[::23] += 15
    errors = fit_surface(cells, heights, np.ones(len(cells)), (100, 100)) - hills(np.indices((100, 100)).T)
    assert np.abs(errors[5:-5, 5:-5]).mean() < 0.1
    assert np.abs(errors[5:-5, 5:-5]).max() < 1.5


def test_a_perspective_and_its_inverse_meet_on_a_sloping_surface():
    surface = HeightMap(np.tile(np.arange(50, dtype="f4"), (50, 1)) / 5, np.ones((50, 50), bool), 10)
    to_world = np.diag([0.1, -0.1, 1, 1])  # the camera is 60 m above the column 250 and the row 200
    matrix = np.diag([600, 600, 1.0]) @ NADIR @ np.column_stack([np.eye(3), [-25, 20, -60]]) @ to_world
    perspective = Perspective(FrameCamera(matrix), surface, 0.1)
    assert perspective(np.array([354.5, 200])) == pytest.approx([600 * 10.45 / 53, 0])
    xy = np.array([[-150.0, 80], [170, -120]])
    assert perspective(perspective.inverse()(xy)) == pytest.approx(xy, abs=1e-3)
    assert view_slopes(perspective, xy) == pytest.approx(xy / 600)
