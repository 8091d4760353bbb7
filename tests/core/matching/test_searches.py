"""The searches that need no close first guess."""

import numpy as np
import pytest
from in_memory import shifted, texture, warped_image
from scipy import ndimage

from bandlock.core.feedback import Feedback
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.robust_fitting import FitError
from bandlock.core.matching.coarse_search import search_near, search_wide
from bandlock.core.matching.global_search import GlobalSearch, SearchRange
from bandlock.core.matching.sift_keypoints import Keypoints, frame_keypoints, match_keypoints

SCENE = texture(140, 140)
BOX = Box(0, 0, 140, 140)
XY = BOX.grown(-30).lattice(3)


def near(moving, fixed=SCENE):
    return search_near(warped_image(fixed), warped_image(moving), BOX)


@pytest.mark.parametrize("contrast", [1, -1])
def test_a_large_offset_is_found_at_either_contrast(contrast):
    scene = texture(200, 200)
    [guess] = near(contrast * scene[:140, 45:185], fixed=scene[30:170, :140])
    np.testing.assert_allclose(guess.correction(XY), XY + [-45, 30], atol=0.5)


def test_a_small_rotation_is_found():
    guess = near(ndimage.rotate(SCENE, 4, reshape=False, mode="reflect"))[0]
    (a, b), _ = guess.correction.jacobian(BOX.centre)
    assert np.degrees(np.arctan2(b, a)) == pytest.approx(4, abs=0.5)


def test_an_unrelated_scene_gives_no_guess():
    assert near(texture(140, 140, seed=1)) == []


def test_a_repeating_pattern_gives_rivals_a_period_apart():
    pattern = np.tile(texture(20, 20), (7, 7))
    offsets = np.array([guess.correction([0, 0]) for guess in near(pattern, fixed=pattern)])
    assert len(np.unique(offsets.round(), axis=0)) > 1
    np.testing.assert_allclose(offsets, 20 * np.round(offsets / 20), atol=0.5)


@pytest.mark.parametrize(
    ("moving", "truth"),
    [(np.rot90(SCENE), XY[:, ::-1] * [1, -1] + [0, 139]), (SCENE[:, ::-1], XY * [-1, 1] + [139, 0])],
    ids=["rotated", "mirrored"],
)
def test_the_wide_search_finds_any_pose(moving, truth):
    guess = search_wide(warped_image(SCENE), warped_image(moving), BOX, Feedback())[0]
    np.testing.assert_allclose(guess.correction(XY), truth, atol=1.5)


def global_search(image, reference):
    return GlobalSearch(warped_image(reference), Box(0, 0, 300, 300), warped_image(image).source, Feedback())


@pytest.mark.parametrize("method", ["by_keypoints", "by_orientation"])
def test_a_rotated_part_is_found_on_a_larger_reference(method):
    reference = texture(300, 300)
    search = global_search(np.rot90(reference[40:180, 150:290]), reference)
    guess = next(getattr(search, method)(SearchRange(Box(0, 0, 300, 300), (1, 1))))
    np.testing.assert_allclose(guess(XY + [150, 40]), XY[:, ::-1] * [1, -1] + [0, 139], atol=1.5)
    assert not search.gave_up


@pytest.mark.parametrize("method", ["by_keypoints", "by_orientation"])
def test_an_image_of_another_place_is_not_found(method):
    search = global_search(texture(140, 140, seed=1), texture(300, 300))
    assert list(getattr(search, method)(SearchRange(Box(0, 0, 300, 300), (1, 1)))) == []


@pytest.mark.parametrize(
    ("moving", "truth"), [(shifted(SCENE, 7.3, -4.6), XY + [7.3, -4.6]), (SCENE[::-1, ::-1], 139 - XY)]
)
def test_keypoints_keep_the_pixel_convention(moving, truth):
    """A rotation by 180 degrees doubles any constant error in the keypoints' positions."""
    homography, _, _ = match_keypoints(*(frame_keypoints(warped_image(image).source) for image in (SCENE, moving)))
    np.testing.assert_allclose(homography(XY), truth, atol=0.15)


def test_a_homography_needs_twelve_keypoints_that_agree():
    random = np.random.default_rng(0)
    xy, descriptors = random.uniform(0, 500, (14, 2)), random.integers(0, 255, (14, 128), np.uint8)
    target = xy + 5
    target[:2] += [(80, 0), (0, -90)]
    fixed = Keypoints(xy, descriptors, 1)
    assert len(match_keypoints(fixed, Keypoints(target, descriptors, 1))[1]) == 12
    target[2] += (-70, 60)
    with pytest.raises(FitError):
        match_keypoints(fixed, Keypoints(target, descriptors, 1))
