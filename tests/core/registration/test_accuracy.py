import numpy as np
import pytest
import simulator as sim
from findings import doubts, remarks
from scipy import ndimage

from bandlock.core import align

pytestmark = pytest.mark.slow


def aligned(tmp_path, arrays, **options):
    return align(sim.write_all(tmp_path, arrays), tmp_path / "out.tif", reference=1, **options).bands


def assert_true_within(bands, poses, limit_px, size=sim.SIZE):
    assert [band.status for band in bands[1:]] == ["aligned"] * (len(bands) - 1), [band.reason for band in bands]
    assert max(sim.error_px(band, where, size) for band, where in zip(bands, poses)) < limit_px


def test_the_written_pixels_lie_on_the_truth(capture, out):
    result = align(capture.files, out, reference=1)
    assert_true_within(result.bands, capture.poses, 0.05)
    for written, band in zip(sim.read(out), sim.fields()):
        assert sim.shift_px(written, sim.view(band)) < 0.04


def test_a_real_scene_aligns_with_its_nir(tmp_path):
    size = (600, 450)
    poses = [sim.pose(size=size), *(sim.pose(d, -d / 2, d / 30, 1.01, size=size) for d in (15, -25, 41))]
    bands = aligned(tmp_path, sim.frames(sim.sentinel(), poses, size))
    assert_true_within(bands[:3], poses, 0.08, size)
    assert_true_within(bands, poses, 0.2, size)


@pytest.mark.parametrize("fraction", [0.1, 0.25, 0.5, 0.8])
def test_a_known_fraction_of_a_pixel_comes_back(tmp_path, fraction):
    poses = [sim.pose(), sim.pose(7 + fraction, -3 - fraction)]
    band = aligned(tmp_path, sim.frames(sim.sentinel()[[2, 2]], poses))[1]
    assert band.model == "shift"
    assert band.shift_px == pytest.approx((-7 - fraction, 3 + fraction), abs=0.015)


@pytest.mark.parametrize(
    "where",
    [
        sim.pose(175, 10, 2),
        sim.pose(-120, 100, -3),
        sim.pose(10, -5, 90),
        sim.pose(-8, 12, 203),
        sim.pose(5, 5, 0, mirrored=True),
        sim.pose(0, 9, 47, 1.3, mirrored=True),
        sim.pose(4, -6, -20, 0.52),
        sim.pose(4, -6, 130, 1.9),
    ],
    ids=["half a frame", "diagonal", "quarter turn", "any turn", "mirrored", "all at once", "half", "double"],
)
def test_nir_is_found_without_a_first_guess(tmp_path, where):
    poses = [sim.pose(), where]
    assert_true_within(aligned(tmp_path, sim.frames(sim.fields()[[2, 3]], poses)), poses, 0.25)


def test_saturated_nir(tmp_path):
    arrays = sim.frames()
    light = sim.view(sim.fields()[3], sim.POSES[3])
    arrays[3] = sim.expose(light, gain=1007 / np.percentile(light, 40))
    assert (arrays[3] == 1023).mean() > 0.55
    assert_true_within(aligned(tmp_path, arrays), sim.POSES, 0.12)


def test_dim_and_defocused(tmp_path):
    lights = [sim.view(band, where) for band, where in zip(sim.fields(), sim.POSES)]
    blurs = (0.7, 0.7, 0.7, 1.6)
    arrays = [sim.expose(ndimage.gaussian_filter(x, blur), n, 0.25) for n, (x, blur) in enumerate(zip(lights, blurs))]
    assert_true_within(aligned(tmp_path, arrays), sim.POSES, 0.2)


def test_hot_pixels_that_all_bands_share_and_lost_rows(tmp_path):
    arrays, rng = sim.frames(), np.random.default_rng(1)
    hot = rng.random(arrays[0].shape) < 0.004
    for array in arrays:
        array[hot] = 1023
        array[[40, 41, 42, 150, 211]] = 0
    assert_true_within(aligned(tmp_path, arrays), sim.POSES, 0.08)


def test_a_bent_band_gets_a_flexible_model(tmp_path):
    poses = [*sim.POSES[:3], sim.bent(sim.POSES[3])]
    bands = aligned(tmp_path, sim.frames(poses=poses))
    assert_true_within(bands, poses, 0.15)
    assert bands[3].model == "local"
    assert bands[1].model == "similarity"


@pytest.mark.parametrize("share", [0.25, 0.65])
@pytest.mark.parametrize("bend_px", [0, 0.5])
def test_the_ground_is_followed_and_not_the_cloud(tmp_path, share, bend_px):
    rng, ground, size = np.random.default_rng(3), sim.fields(), (520, 400)
    density = sum(sim.noise(rng, ground.shape[1:], sigma) * sigma**0.9 for sigma in (1.5, 4, 12, 35))
    seen = sim.view(density, size=size, reference_size=size)
    opacity = np.clip((density - np.quantile(seen, 1 - share)) / (0.3 * density.std()), 0, 1)
    cloud = 650 + 90 * (density - density.mean()) / density.std() + 12 * sim.noise(rng, density.shape, 1.5)
    scene = []
    for band, drift in zip(ground, (0, 1.3, 2.6, 0.7)):
        moved = [ndimage.shift(layer, (drift * 0.6, drift * 0.8)) for layer in (opacity, cloud)]
        scene.append(0.35 * band * (1 - moved[0]) + moved[0] * moved[1])
    poses = [sim.pose(size=size), *(sim.bent(sim.pose(d, 9, 0.3, size=size), bend_px) for d in (8, -14, 20))]
    bands = aligned(tmp_path, sim.frames(scene, poses, size))
    assert_true_within(bands, poses, 0.45 if bend_px else 0.15, size)
    assert "cloud_parallax" in remarks(bands[2])


def test_bright_ground_that_does_not_move_is_not_cloud(tmp_path):
    snow = sim.noise(np.random.default_rng(3), sim.fields().shape[1:], 30) > 0
    bands = aligned(tmp_path, sim.frames(0.4 * sim.fields() + 600 * ndimage.gaussian_filter(snow * 1.0, 1)))
    assert_true_within(bands, sim.POSES, 0.1)
    assert not any((band.tie_points.reason == "cloud").any() for band in bands[1:])


def orchard():
    rows, cols = np.indices(sim.fields().shape[1:])
    trees = ndimage.gaussian_filter((np.hypot(cols % 17 - 8, rows % 21 - 10) < 5) * 1.0, 0.8)
    return 0.12 * sim.fields() + 350 + np.multiply.outer([-120, -80, -200, 300], trees)


def test_an_orchard_is_not_one_period_off(tmp_path):
    assert_true_within(aligned(tmp_path, sim.frames(orchard())), sim.POSES, 0.1)


@pytest.mark.parametrize("reference", [0, 1, 2])
def test_an_orchard_with_no_third_band_is_placed_on_the_right_row(tmp_path, out, reference):
    poses = [sim.pose(), sim.POSES[3]]
    band = align(sim.write_all(tmp_path, sim.frames(orchard()[[reference, 3]], poses)), out, reference=1).bands[1]
    assert sim.error_px(band, poses[1]) < 0.1
    assert doubts(band) in ([], ["ambiguous_offset"])


def test_a_band_that_matches_only_another_band_goes_through_it(tmp_path):
    one, other = sim.fields()[2], sim.fields(seed=5)[2]
    bands = aligned(tmp_path, sim.frames([one, (one + other) / 2, other]))
    assert_true_within(bands, sim.POSES, 0.1)


def test_the_order_of_the_inputs_changes_nothing(capture, tmp_path):
    anonymous = sim.write_all(tmp_path, capture.arrays, "wxyz")
    one = align(anonymous, tmp_path / "one.tif")
    other = align(anonymous[::-1], tmp_path / "other.tif")
    assert [band.status for band in one.bands] == [band.status for band in other.bands[::-1]]
    np.testing.assert_array_equal(sim.read(one.output), sim.read(other.output)[::-1])


def test_nir_as_the_reference(capture, out):
    bands = align(capture.files, out, reference="nir").bands
    xy = sim.pixels()[40:-60:20, 40:-60:20]
    for band, where in zip(bands, capture.poses):
        assert np.abs(where(band.transform(xy)) - capture.poses[3](xy)).max() < 0.15


def test_a_large_scene_is_matched_on_a_spread_of_blocks(tmp_path, monkeypatch):
    from bandlock.core.io.raster import pixels
    from bandlock.core.matching import sampling_grid

    monkeypatch.setattr(pixels, "SMALL_FRAME_PX", 100_000)
    monkeypatch.setattr(sampling_grid, "WHOLE_GRID_PX", 500_000)
    monkeypatch.setattr(sampling_grid, "BLOCKS", 9)
    size = (1200, 1100)
    poses = [sim.pose(size=size), sim.pose(33.3, -41.6, 0.4, size=size)]
    bands = aligned(tmp_path, sim.frames(sim.fields(side=1340)[[2, 3]], poses, size))
    assert_true_within(bands, poses, 0.05, size)
    assert len(np.unique(bands[1].tie_points.xy[:, 0] // 96)) < 11
