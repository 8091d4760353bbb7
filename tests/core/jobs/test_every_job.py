"""What users' files and machines do to us, for every job that it concerns."""

import csv
import os
import resource
import shutil
import signal
import subprocess
import time

import maps
import numpy as np
import pytest
import simulator as sim
from every_job import ON_FILES, ON_RASTERS, contents, each, run
from osgeo import gdal

from bandlock import core
from bandlock.core import CancelledError, Feedback, InputError
from bandlock.core.catalogue import JOBS
from bandlock.core.reporting.summary import summarise

pytestmark = pytest.mark.slow


@each(JOBS)
def test_awkward_names_stay_text_and_a_second_run_gives_the_same_files(job, cases, tmp_path):
    folder = tmp_path / "Año <i>影像"
    folder.mkdir()
    run(job, cases, folder)
    first = contents(folder)
    assert not [path for path, data in first.items() if path.suffix == ".html" and b"<i>" in data]
    version = 2 if job.name == "mosaic" else 1  # asking for its surface gives a mosaic cameras
    assert f'"format_version": {version}'.encode() in first[folder / "report.json"]
    shutil.rmtree(folder)
    folder.mkdir()
    run(job, cases, folder)
    assert contents(folder) == first


@each([job for job in JOBS if job.name in ("mosaic", "report", "batch")])
def test_a_name_that_looks_like_a_formula_reaches_a_table_as_text(job, cases, tmp_path):
    run(job, cases, tmp_path)
    (table,) = tmp_path.glob("*.csv") if job.name != "batch" else (tmp_path / "out").glob("*.csv")
    cells = [cell for row in csv.reader(table.read_text(encoding="utf-8-sig").splitlines()) for cell in row]
    names = [cell for cell in cells if cell.lstrip("'").startswith("=")]
    assert names
    assert all(name.startswith("'=") for name in names)


@each(ON_FILES)
def test_an_output_that_cannot_be_written(job, cases, tmp_path):
    inputs, _ = cases[job.name]
    before = inputs[0].read_bytes()
    with pytest.raises(InputError, match="one of the inputs" if inputs[0].suffix == ".csv" else "an image's name"):
        run(job, cases, tmp_path, report=inputs[0])
    with pytest.raises(InputError, match="does not exist"):
        run(job, cases, tmp_path, output=tmp_path / "missing" / f"out{job.output.suffix}")
    with pytest.raises(InputError, match="cannot be written"):
        run(job, cases, tmp_path, output=f"/proc/out{job.output.suffix}")  # read-only, for root too
    assert (inputs[0].read_bytes(), contents(tmp_path)) == (before, {})


@each(ON_FILES)
@pytest.mark.parametrize("mishap", ["cancel", "full disk"])
def test_a_run_that_stops_leaves_the_earlier_output_whole(job, cases, tmp_path, mishap):
    (tmp_path / f"out{job.output.suffix}").write_text("earlier")
    before, shares = contents(tmp_path), [0]
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    feedback = Feedback(lambda share, _: shares.append(share), lambda: mishap == "cancel" and shares[-1] > 0.95)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100 if mishap == "full disk" else limits[0], limits[1]))
        with pytest.raises(
            CancelledError if mishap == "cancel" else InputError, match=r"Cancelled|could not be written"
        ):
            run(job, cases, tmp_path, feedback=feedback)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_run_that_is_killed_leaves_no_partial_output(flight, tmp_path, out, how):
    out.write_text("earlier")
    process = subprocess.Popen(
        [sim.ROOT / "scripts/run", "bandlock", "mosaic", flight.folder, "-o", out], stderr=subprocess.DEVNULL
    )
    while process.poll() is None and not list(tmp_path.glob(".bandlock-*/out.tif")):
        time.sleep(0.001)
    process.send_signal(how)
    assert process.wait() == (143 if how == signal.SIGTERM else -signal.SIGKILL)
    assert out.read_text() == "earlier"
    assert all(name == "out.tif" or (how == signal.SIGKILL and name[0] == ".") for name in os.listdir(tmp_path))  # noqa: PTH208
    core.mosaic(flight.files[:3], out)
    assert list(tmp_path.iterdir()) == [out]


@each(ON_RASTERS)
@pytest.mark.parametrize("damage", ["missing", "empty", "text", "cut short"])
def test_a_damaged_input_is_named(job, cases, tmp_path, damage):
    good, *others = cases[job.name][0]
    bad, data = tmp_path / good.name, good.read_bytes()
    if damage != "missing":
        bad.write_bytes({"empty": b"", "text": b"no image", "cut short": data[: len(data) // 3]}[damage])
    try:
        said = " ".join(
            line for line, is_warning in summarise(run(job, cases, tmp_path, [bad, *others])).remarks if is_warning
        )
    except InputError as error:
        said = str(error)
    assert good.name in said


def converted(array, kind):
    """The array, its nodata tag, and a driver and suffix that hold it. Each has a hole, in its own way."""
    hole = np.zeros(array.shape, bool)
    hole[120:150, 150:200] = True
    return {
        "byte png": (np.where(hole, 0, array // 4 + 1).astype("u1"), 0, "PNG", ".png"),
        "signed envi": (np.where(hole, -32768, array - 500.0).astype("i2"), None, "ENVI", ".img"),
        "reflectance": (np.where(hole, np.nan, array / 1023).astype("f4"), None, "GTiff", ".tif"),
        "huge fill": (np.where(hole, 3.4e38, array).astype("f4"), None, "GTiff", ".tif"),
        "double": (np.where(hole, -9999, array * 1e-6), None, "GTiff", ".tif"),
    }[kind]


@pytest.mark.parametrize("kind", ["byte png", "signed envi", "reflectance", "huge fill", "double"])
def test_types_and_holes_change_nothing_in_the_later_jobs(cases, tmp_path, out, kind):
    def rewritten(files):
        made = []
        for file in files:
            array, nodata, driver, suffix = converted(sim.read(file)[0], kind)
            made.append(sim.write(tmp_path / f"{file.stem}{suffix}", array, nodata=nodata, driver=driver))
        return made

    bands, frames = rewritten(cases["report"][0]), rewritten(cases["mosaic"][0])
    assert core.report(bands, tmp_path / "r.html").bands[1].mean["dx_px"] == pytest.approx(21.7, abs=0.08)
    same = core.compare(bands[0], tmp_path / "c.html", to=bands[0]).bands[0]
    assert (same.minimum, same.maximum, same.nodata_pixels) == (0, 0, 1500)
    core.correct(bands[0], out, sun=True, sun_elevation=30)
    original = converted(sim.read(cases["report"][0][0])[0], kind)[0].astype(float)
    original[120:150, 150:200] = np.nan
    np.testing.assert_allclose(sim.read(out)[0], 2 * original, rtol=1e-5)
    assert core.georeference(frames[1], out, to=maps.SCENE, near=maps.declared()[::3], gsd=10).status == "aligned"
    assert maps.off_px(out) < 0.05
    assert np.isnan(sim.read(out)[0, 10:-10, 10:-10]).sum() == pytest.approx(1500, abs=90)
    assert core.mosaic(frames, out, tone="none").status == "aligned"
    ends = np.nanmin(sim.read(out)), np.nanmax(sim.read(out))
    assert ends[0] > -600 and ends[1] < 1024  # noqa: PT018


@pytest.mark.parametrize("kind", ["degrees", "rotated", "south up", "control points", "no crs"])
def test_any_georeferencing_works_in_the_later_jobs(cases, tmp_path, out, kind):
    image, changed = cases["georeference"][0][0], str(tmp_path / "red.tif")
    x, _, _, y, _, _ = maps.declared()
    pixels = sim.read(image)[0].astype("u2")
    if kind == "degrees":
        gdal.Warp(changed, str(image), dstSRS="EPSG:4326", resampleAlg="cubic", errorThreshold=0, dstNodata=0)
    elif kind == "control points":
        points = [
            gdal.GCP(x + 10 * col, y - 10 * row, 0, col, row) for col, row in ((0, 0), (360, 0), (0, 280), (360, 280))
        ]
        sim.write(changed, pixels, edit=lambda dataset: dataset.SetGCPs(points, sim.wkt(32618)))
    else:
        array, geotransform = {
            "rotated": (pixels.T, (x, 0, 10, y, -10, 0)),
            "south up": (pixels[::-1], (x, 10, 0, y - 2800, 0, 10)),
            "no crs": (pixels, maps.declared()),
        }[kind]
        sim.write(changed, array, geotransform=geotransform, epsg=None if kind == "no crs" else 32618)
    assert core.georeference(changed, out, to=maps.SCENE).status == "aligned"
    assert maps.off_px(out) < 0.06
    assert abs(core.compare(changed, tmp_path / "c.html", to=image).bands[0].median) < 0.3
    measured = core.report(
        [image, shutil.move(changed, tmp_path / "moved_green.tif")], tmp_path / "r.html", footprints=tmp_path / "r.gpkg"
    )
    assert measured.pairs[0].rmse_px < 0.06


def test_a_blank_or_constant_image(tmp_path, out):
    for value in (0, 1023):
        blank = sim.write(tmp_path / "red.tif", np.full((280, 360), value, "u2"))
        with pytest.raises(InputError, match=r"red\.tif cannot be matched: it is (blank|constant)"):
            core.georeference(blank, out, to=maps.SCENE)
        with pytest.raises(InputError, match=r"red\.tif cannot be matched"):
            core.georeference(maps.SCENE, out, to=blank)


def test_a_sliver_of_the_reference_is_not_vouched_for(cases, tmp_path, out):
    x, _, _, y, _, _ = maps.declared()
    gdal.Translate(str(tmp_path / "edge.tif"), str(maps.SCENE), projWin=(x - 2000, y + 900, x + 450, y - 3700))
    assert core.georeference(cases["georeference"][0], out, to=tmp_path / "edge.tif").needs_a_look
