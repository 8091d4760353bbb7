import json
import resource
import signal

import numpy as np
import pytest
import simulator as sim
from osgeo import ogr

from bandlock.core import CancelledError, Feedback, InputError, align, correct
from bandlock.core.io.formats.transform_file import transform_from_json

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("wanted", "index"), [(None, 1), (3, 2), ("4", 3), ("RED", 2), ("blue.tif", 0)])
def test_the_reference(capture, out, wanted, index):
    assert align(capture.files, out, reference=wanted).bands[index].status == "reference"


def test_the_reference_by_wavelength(capture, tmp_path, out):
    files = sim.write_all(tmp_path, capture.arrays[:2], ["490nm", "560nm"])
    assert align(files, out, reference=492).bands[0].status == "reference"


def test_the_report(capture, tmp_path, out):
    (tmp_path / "reports").mkdir()
    path = tmp_path / "reports" / "r.json"
    result = align(capture.files, out, reference=1, report=path, extent="common")
    report = json.loads(path.read_text())
    assert (report["format_version"], report["status"], report["output"]) == (1, "aligned", "../out.tif")
    assert report["rmse_px"] == max(band["rmse_px"] or 0 for band in report["bands"])
    for band, file, where in zip(report["bands"], capture.files, capture.poses):
        assert band["reason"]
        assert (path.parent / band["file"]).resolve() == file
        source = transform_from_json(band["transform"])(np.array([100.0, 100.0]))
        assert where(source) == pytest.approx([100 + result.window.left, 100 + result.window.top], abs=0.1)


@pytest.mark.parametrize("geotransform", [None, sim.UTM])
def test_tie_points_lie_on_the_output(capture, tmp_path, out, geotransform):
    files = sim.write_all(tmp_path, capture.arrays, geotransform=geotransform)
    result = align(files, out, reference=1, tiepoints=tmp_path / "t.gpkg", extent="union")
    dataset = ogr.Open(str(result.tiepoints))
    points, arrows = list(dataset.GetLayer("tiepoints")), list(dataset.GetLayer("residuals"))
    assert len(points) == len(arrows) == sum(len(band.tie_points) for band in result.bands[1:])
    assert {point["state"] for point in points} >= {"used", "check"}
    x, size, _, y, _, _ = geotransform or (-result.window.left, 1, 0, result.window.top, 0, 0)
    for point, arrow in list(zip(points, arrows))[::50]:
        place = x + size * (point["col"] + 0.5), y - size * (point["row"] + 0.5)
        assert point.geometry().GetPoint_2D() == pytest.approx(place, abs=1e-6)
        tip = place[0] + size * point["residual_col"], place[1] - size * point["residual_row"]
        assert arrow.geometry().GetPoint_2D(1) == pytest.approx(tip, abs=1e-6)
        source = np.array([point["source_col"], point["source_row"]])
        assert capture.poses[point["band"] - 1](source) == pytest.approx([point["col"], point["row"]], abs=0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": 9}, "no band '9'.*1 Blue, 2 Green"),
        ({"reference": 0}, "no band '0'"),
        ({"model": "rubber"}, "Choose one of: auto, shift"),
        ({"tolerance": -1}, "above zero"),
        ({"tolerance": "nan"}, "above zero"),
        ({"colour": 1}, "no option 'colour'"),
        ({"mask": "absent.gpkg"}, "absent.gpkg does not exist"),
        ({"tiepoints": "points.shp"}, "ends in .gpkg"),
        ({"report": "no/such/folder.json"}, "does not exist"),
    ],
)
def test_bad_options(capture, tmp_path, out, options, message):
    with pytest.raises(InputError, match=message):
        align(capture.files, out, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "does not exist"), (b"", "not an image"), (b"hello", "not an image"), (60_000, "cut short")],
)
def test_an_unreadable_file_is_named(capture, tmp_path, out, content, message):
    if content is not None:
        (tmp_path / "bad.tif").write_bytes(
            capture.files[1].read_bytes()[:content] if isinstance(content, int) else content
        )
    with pytest.raises(InputError, match=f"bad.tif.*{message}"):
        align([capture.files[0], tmp_path / "bad.tif"], out)
    assert not out.exists()


def test_one_band_and_a_constant_reference(capture, tmp_path, out):
    with pytest.raises(InputError, match=r"blue\.tif has only one band"):
        align(capture.files[0], out)
    flat = sim.write(tmp_path / "flat.tif", np.full((100, 100), 5, "u1"))
    with pytest.raises(InputError, match=r"flat\.tif cannot be the reference: it is constant"):
        align([flat, capture.files[0]], out, reference=1)


def test_an_output_never_replaces_an_input(capture, tmp_path):
    files = sim.write_all(tmp_path, capture.arrays)
    (tmp_path / "link.tif").symlink_to(files[1])
    before = files[1].read_bytes()
    for inputs, output in ((files, files[1]), (files, tmp_path / "link.tif"), (tmp_path, files[1])):
        (tmp_path / "link.tif").unlink() if inputs == tmp_path else None
        with pytest.raises(InputError, match="one of the inputs"):
            align(inputs, output)
    assert files[1].read_bytes() == before


@pytest.mark.parametrize("at", [0, 0.3, 0.6, 0.9])
def test_cancelling_leaves_the_earlier_output(capture, tmp_path, out, at):
    out.write_text("earlier")
    seen = []
    feedback = Feedback(lambda fraction, _: seen.append(fraction), lambda: bool(seen) and seen[-1] >= at)
    with pytest.raises(CancelledError):
        align(capture.files, out, feedback=feedback, report=tmp_path / "r.json")
    assert seen == sorted(seen)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("limit_bytes", "output"), [(100, "image"), (200_000, "image"), (480_000, "layers")])
def test_a_full_disk_leaves_the_earlier_output(capture, tmp_path, out, limit_bytes, output):
    out.write_text("earlier")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, limits[1]))
    try:
        with pytest.raises(InputError, match=f"{output} could not be written.*full"):
            align(capture.files, out, tiepoints=tmp_path / "t.gpkg")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_stale_statistics_go_with_the_file_that_they_described(capture, out):
    stale = out.with_name("out.tif.aux.xml")
    stale.write_text("<PAMDataset/>")
    align(capture.files[:2], out)
    assert not stale.exists()


def test_an_input_of_our_own_making_is_not_taken_for_an_earlier_output(capture, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for file in capture.files[:3]:
        correct(file, folder / file.name, field_of_view=40)
    before = (folder / "red.tif").read_bytes()
    with pytest.raises(InputError, match="one of the inputs"):
        align(folder, folder / "red.tif")
    assert (folder / "red.tif").read_bytes() == before
    for _ in range(2):
        assert len(align(folder, folder / "stack.tif").bands) == 3
    with pytest.raises(InputError, match="one of the inputs"):
        align(folder, sim.write(folder / "colour.tif", np.array(capture.arrays[:3])))


def test_a_crop_offset_needs_a_profile(capture, out):
    with pytest.raises(InputError, match="Give a profile"):
        align(capture.files, out, crop_offset=(10, 20))
