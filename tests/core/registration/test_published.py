import numpy as np
import pytest
import simulator as sim
from findings import doubts
from scipy import ndimage

from bandlock.core import align

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("method", "model"), [("phase", "polynomial2"), ("sift", "homography")])
def test_the_visible_bands_align(capture, out, method, model):
    bands = align(capture.files[:3], out, reference=2, method=method).bands
    assert [(band.status, band.model) for band in bands[::2]] == [("aligned", model)] * 2
    xy = sim.pixels()[50:-50:20, 50:-50:20]
    for band, where in zip(bands, capture.poses):
        assert np.abs(where(band.transform(xy)) - capture.poses[1](xy)).mean() < 0.15


@pytest.mark.parametrize("method", ["phase", "sift"])
def test_nir_with_reversed_contrast_defeats_them_and_they_say_so(capture, out, method):
    band = align(capture.files, out, reference=1, method=method).bands[3]
    assert (band.status, band.transform) == ("failed", None)


def test_real_nir_is_aligned_only_if_it_is_within_the_tolerance(tmp_path, out):
    files = sim.write_all(tmp_path, sim.frames(sim.sentinel()[2:]), ["red", "nir"])
    band = align(files, out, reference=1, method="phase", tolerance=1).bands[1]
    error_px = sim.error_px(band, sim.POSES[1])
    assert (band.status, error_px < 1) == ("aligned", True)
    assert align(files, out, reference=1, method="phase", tolerance=error_px / 2).bands[1].status == "doubtful"


@pytest.mark.parametrize("method", ["auto", "phase"])
def test_a_method_that_follows_broken_cloud_is_caught(tmp_path, out, method):
    rng = np.random.default_rng(3)
    density = sum(sim.noise(rng, (760, 760), sigma) * sigma**0.9 for sigma in (1.5, 4, 12))
    opacity = np.clip((density - np.quantile(density, 0.3)) / (0.3 * density.std()), 0, 1)
    cloud = 650 + 90 * density / density.std() + 25 * sim.noise(rng, density.shape, 1)
    scene = []
    for band, drift in zip(sim.sentinel()[:, 100:860, :760], (0, 2.6)):
        thick, white = (ndimage.shift(layer, (drift, 0)) for layer in (opacity, cloud))
        scene.append(0.35 * band * (1 - thick) + thick * white)
    band = align(sim.write_all(tmp_path, sim.frames(scene)), out, reference=1, method=method).bands[1]
    assert sim.error_px(band, sim.POSES[1]) < 0.3 if band.status == "aligned" else "cloud_lock" in doubts(band)
