from dataclasses import replace

import flights
import numpy as np
import pytest
import simulator as sim
from findings import doubts
from scipy import ndimage

from bandlock.core import InputError, mosaic
from bandlock.core.registration.mosaic.pair_matching import PairMatcher

pytestmark = pytest.mark.slow

GREEN = [("V550", 1)]


def statuses(result):
    return [str(frame.status) for frame in result.frames]


def test_a_strip_keeps_its_shape_and_its_bands_together(flight, out):
    result = mosaic(flight.folder, out)
    assert set(statuses(result)) == {"aligned"}
    assert flights.error_px(result, flight.views) < 0.06
    for written, band in zip(sim.read(out), sim.fields()):
        assert sim.shift_px(written, flights.truth_on(result, flight.views, band)) < 0.05


def test_a_shared_lens_distortion_is_found(tmp_path, out):
    views = flights.strip(barrel_px=4)
    result = mosaic(flights.fly(tmp_path / "f", views).folder, out)
    assert flights.error_px(result, views) < 0.08
    assert result.pieces[0].lens[0] == pytest.approx(-4 / 150, abs=0.003)


def test_strips_side_by_side_close_their_loop(tmp_path, out):
    down = [flights.at(200, 110 + 65 * n) for n in range(8)]
    turn = [flights.at(280, 580, 60), flights.at(340, 580, 120)]
    views = down + turn + [flights.at(370, 565 - 65 * n, 180) for n in range(8)]
    result = mosaic(flights.fly(tmp_path / "f", views, filters=GREEN).folder, out)
    assert any(link.first <= 1 and link.second >= 16 for link in result.links)
    assert len(result.links) < 5 * len(views)
    assert set(statuses(result)) == {"aligned"}
    assert flights.error_px(result, views) < 0.06


def test_a_later_strip_that_crosses_the_first_joins_it(tmp_path, out):
    views = [flights.at(380, 110 + 75 * n) for n in range(8)] + [flights.at(110 + 75 * n, 300, 90) for n in range(8)]
    result = mosaic(flights.fly(tmp_path / "f", views, filters=GREEN).folder, out)
    assert len(result.pieces) == 1
    assert flights.error_px(result, views) < 0.15


def test_duds_are_bridged_and_left_out(tmp_path, out):
    duds = {5: sim.expose(300 * (1 - 0.2 * flights.RADIUS2)), 6: np.full(flights.SIZE[::-1], 1023, "u2")}
    duds[12] = sim.expose(flights.light(sim.fields(seed=9)[0], flights.at(300, 300)))
    flight = flights.fly(tmp_path / "f", flights.strip(20), spoil=lambda n, frame: duds.get(n, frame))
    flight.files[11].write_bytes(flight.files[11].read_bytes()[:30_000])
    result = mosaic(flight.files, out)
    said = {frame.file: frame for frame in result.frames}
    assert [n for n, file in enumerate(flight.files) if said[file].status != "aligned"] == [5, 6, 11, 12]
    for n, cause in ((5, "does not show the ground"), (6, "saturated"), (11, "cut short"), (12, "Left out")):
        assert (said[flight.files[n]].status, cause in said[flight.files[n]].reason) == ("failed", True)
    assert (result.status, result.needs_a_look, len(result.pieces)) == ("aligned", True, 1)
    assert flights.error_px(result, flight.views) < 0.08


def test_water_is_predicted_from_the_trajectory_and_only_fills_gaps(tmp_path, out):
    scene = sim.fields().copy()
    scene[:, 400:] = 60
    views = [flights.at(300, 120 + 55 * n) for n in range(10)]
    result = mosaic(flights.fly(tmp_path / "f", views, filters=GREEN, scene=scene).folder, out)
    assert statuses(result)[:5] == ["aligned"] * 5
    assert statuses(result)[-3:] == ["predicted"] * 3
    assert result.bands[0].status != "aligned"
    centres = [frame.transform.inverse()(np.array([119.5, 89.5])) for frame in result.frames]
    assert centres[-1] - centres[0] == pytest.approx([0, 55 * 9], abs=3)
    assert sim.read(out)[0, -20, 120] == pytest.approx(76, abs=10)


def test_a_mission_in_pieces_writes_each_and_says_so(tmp_path, out):
    views = [flights.at(150, 110 + 50 * n) for n in range(4)] + [flights.at(600, 500 + 50 * n) for n in range(3)]
    result = mosaic(flights.fly(tmp_path / "f", views, filters=GREEN).folder, out, tiepoints=tmp_path / "t.gpkg")
    assert [piece.output.name for piece in result.pieces] == ["out.tif", "out_piece2.tif"]
    assert [sim.read(piece.output).shape[1] for piece in result.pieces] == pytest.approx([330, 280], abs=2)
    assert [frame.piece for frame in result.frames] == [0] * 4 + [1] * 3
    assert "2 pieces" in result.notes[0]
    assert result.needs_a_look


def test_frames_with_nothing_in_common_are_refused(tmp_path, out):
    flight = flights.fly(tmp_path / "f", [flights.at(150, 150), flights.at(600, 600)], filters=GREEN)
    with pytest.raises(InputError, match="same ground"):
        mosaic(flight.folder, out)
    assert [path.name for path in tmp_path.iterdir()] == ["f"]


@pytest.mark.parametrize(
    ("ends", "spoil"), [((5, 6), lambda xy: xy + 17), ((14, 15), lambda xy: xy / 300)], ids=["off", "wild"]
)
def test_a_wrong_pair_is_rejected_before_the_canvas_is_made(flight, out, monkeypatch, ends, spoil):
    near = PairMatcher.near

    def spoiled(self, first, second, *guess, **options):
        link = near(self, first, second, *guess, **options)
        if (first, second) != ends:
            return link
        return replace(link, points=replace(link.points, source_xy=spoil(link.points.source_xy)))

    monkeypatch.setattr(PairMatcher, "near", spoiled)
    result = mosaic(flight.folder, out)
    assert not any(link.points.fitted.any() for link in result.links if link.ends == ends)
    assert statuses(result).count("aligned") >= 15
    assert flights.error_px(result, flight.views) < 0.08
    assert result.grid.width < 330


def test_relief_is_warped_to_meet_and_tall_things_are_doubtful(tmp_path, out):
    hills = 14 * sim.noise(np.random.default_rng(0), (760, 760), 45)
    hills += 45 * (sim.noise(np.random.default_rng(1), (760, 760), 14) > 1.2)

    def leaning(where):
        return lambda xy: where(xy) + flights.light(hills, where)[..., None] * (xy - [120, 90]) / 450

    views = [leaning(flights.at(300, 150 + 50 * n)) for n in range(6)]
    result = mosaic(flights.fly(tmp_path / "f", views, filters=GREEN).folder, out, geometry="flat")
    assert result.status == "doubtful"
    assert "relief" in doubts(result.bands[0])
    assert "local" in str(result.frames[0].transform.to_json())


def test_the_published_chain_works_and_is_audited(tmp_path, out):
    views = flights.strip(8)
    flight = flights.fly(tmp_path / "f", views, filters=flights.FILTERS[:2])
    result = mosaic(flight.folder, out, method="phase")
    assert [link.ends for link in result.links if link.points.fitted.any()] == [(n, n + 1) for n in range(7)]
    assert statuses(result).count("aligned") >= 4
    assert flights.error_px(result, views) < 0.5
    assert "doubtful" in statuses(mosaic(flight.folder, out, method="phase", tolerance=0.03))


def test_raw_multi_lens_captures(tmp_path, out):
    views = flights.strip(4, step=70)
    for number, where in enumerate(views):
        for band, shift in enumerate([(6.3, -4), (0, 0), (-9, 5.5), (4, 12.2)]):
            seen = flights.light(sim.fields()[band], lambda xy, where=where, shift=shift: where(xy + shift))
            sim.write(tmp_path / f"IMG_000{number}_{band + 1}.tif", sim.expose(seen, band))
    result = mosaic(tmp_path, out)
    assert [(band.name, band.status) for band in result.bands] == [
        (n, "aligned") for n in ("Blue", "Green", "Red", "NIR")
    ]
    greens = replace(result, frames=result.frames[1::4])
    for written, band in zip(sim.read(out), sim.fields()):
        assert sim.shift_px(written, flights.truth_on(greens, views, band)) < 0.06


def test_a_mirrored_detector(tmp_path, out):
    views = flights.strip(6)
    views[3] = lambda xy, where=views[3]: where(xy * [-1, 1] + [239, 0])
    result = mosaic(flights.fly(tmp_path / "f", views, filters=GREEN).folder, out)
    assert set(statuses(result)) == {"aligned"}
    assert flights.error_px(result, views) < 0.06


def test_cloud_that_moves_between_bands_is_not_followed(tmp_path, out):
    density = sum(sim.noise(np.random.default_rng(3), (760, 760), sigma) * sigma**0.9 for sigma in (1.5, 4, 12))
    opacity = np.clip((density - np.quantile(density, 0.65)) / (0.3 * density.std()), 0, 1)
    cloud = 650 + 90 * density / density.std()
    scene = []
    for band, drift in zip(sim.fields(), (0, 2.2)):
        thick, white = (ndimage.shift(layer, (drift, 0)) for layer in (opacity, cloud))
        scene.append(0.35 * band * (1 - thick) + thick * white)
    views = flights.strip(10)
    result = mosaic(flights.fly(tmp_path / "f", views, filters=flights.FILTERS[:2], scene=scene).folder, out)
    assert result.status == "aligned"
    assert flights.error_px(result, views) < 0.15
