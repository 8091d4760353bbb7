"""Ordinary slips at the command line lose nothing, and no file is left out in silence."""

import csv
import os
import shutil
import subprocess
import zipfile

import flights
import numpy as np
import pytest
import simulator as sim
from every_job import contents
from osgeo import gdal, ogr
from PIL import Image

from bandlock import core
from bandlock.cli.main import main
from bandlock.core import Feedback, InputError

pytestmark = pytest.mark.slow


@pytest.fixture
def bands(tmp_path):
    (tmp_path / "raw").mkdir()
    return sim.write_all(tmp_path / "raw", sim.frames()[:3], ["a_blue", "a_green", "a_red"])


def refused(folder, message, job, /, *arguments, **options):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        job(*arguments, **options)
    assert contents(folder) == before


def test_a_forgotten_name_never_costs_a_frame(bands, tmp_path, out, flight):
    refused(tmp_path, "left out", core.align, bands[1:], out, report=bands[0])
    refused(tmp_path, "left out", core.align, bands[1:], bands[0])
    frames = sorted(shutil.copytree(flight.folder, tmp_path / "flight").glob("*.tif"))
    refused(tmp_path, "left out", core.mosaic, frames[1:], frames[0])


def test_an_earlier_result_beside_its_bands_is_replaced(bands):
    for _ in range(2):
        assert core.align(bands, bands[0].with_name("a_aligned.tif")).status == "aligned"


def test_a_geopackage_with_the_users_layers_is_kept(bands, tmp_path, out):
    project = ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "project.gpkg"))
    project.CreateLayer("parcels")
    del project
    refused(tmp_path, "parcels", core.align, bands, out, tiepoints=tmp_path / "project.gpkg")


@pytest.mark.parametrize("through", ["nested", "mask", "archive"])
def test_a_file_that_an_input_depends_on_is_kept(bands, tmp_path, through):
    source, inner, outer = sim.write(tmp_path / "source.tif", sim.frames()[0]), tmp_path / "i.vrt", tmp_path / "o.vrt"
    gdal.Translate(str(inner), str(source))
    if through == "archive":
        with zipfile.ZipFile(archive := tmp_path / "bands.zip", "w") as packed:
            packed.write(source, "blue.tif")
        refused(
            tmp_path,
            "one of the inputs",
            core.align,
            [f"/vsizip/{archive}/blue.tif", *bands[1:]],
            tmp_path / "x.tif",
            report=archive,
        )
        return
    outer.write_text(inner.read_text().replace("source.tif", "i.vrt" if through == "nested" else "raw/a_blue.tif"))
    mask = f'<MaskBand><VRTRasterBand dataType="Byte"><SimpleSource><SourceFilename>{inner}</SourceFilename></SimpleSource></VRTRasterBand></MaskBand>'  # noqa: E501
    if through == "mask":
        outer.write_text(outer.read_text().replace("</VRTDataset>", f"{mask}</VRTDataset>"))
    refused(tmp_path, "one of the inputs", core.align, [outer, *bands[1:]], source)


def test_a_derived_name_replaces_only_our_own_and_stale_pieces_go(tmp_path):
    (tmp_path / "frames").mkdir()
    files = flights.fly(tmp_path / "frames", flights.strip(8)).files
    made = core.mosaic(files, tmp_path / "m.tif", single_bands=True)
    derived = sorted(set(tmp_path.glob("m_*.tif")) - {made.output})
    stale = shutil.copy(derived[0], tmp_path / "m_piece2.tif")
    core.mosaic(files, tmp_path / "m.tif", single_bands=True)
    assert not stale.exists()
    sim.write(derived[-1], sim.frames()[0])
    phases = []
    refused(
        tmp_path,
        "not Bandlock's",
        core.mosaic,
        files,
        tmp_path / "m.tif",
        single_bands=True,
        feedback=Feedback(lambda _, p: phases.append(p)),
    )
    assert not [phase for phase in phases if "Match" in phase]


def test_a_second_run_with_the_same_output_is_refused_and_the_first_finishes(bands, tmp_path, out):
    errors = []

    def meanwhile(*_):
        if not errors and list(tmp_path.glob(".bandlock-*")):
            with pytest.raises(InputError, match="Another run is writing") as error:
                core.align(bands, out)
            errors.append(error)

    assert core.align(bands, out, feedback=Feedback(meanwhile)).status == "aligned"
    assert (len(errors), sim.read(out).shape[0]) == (1, 3)


def test_an_input_that_changes_during_the_run(bands, out):
    def meanwhile(share, _):
        if share > 0.9:
            sim.write(bands[1], sim.frames()[3])

    with pytest.raises(InputError, match=r"a_green\.tif.*changed"):
        core.align(bands, out, feedback=Feedback(meanwhile))
    assert not out.exists()


def summary_of(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text(encoding="utf-8-sig").splitlines()))


def test_a_batch_accounts_for_every_capture(tmp_path):
    archive, two = tmp_path / "archive", sim.frames()[:2]
    for folder, stem in (
        ("archive/marked", "a"),
        ("elsewhere", "b"),
        ("archive/county", "Northumberland"),
        ("archive/damaged", "d"),
    ):
        (tmp_path / folder).mkdir(parents=True)
        files = sim.write_all(tmp_path / folder, two, [f"{stem}_red", f"{stem}_green"])
    for file in files:
        file.write_bytes(b"II*\0 damaged")
    (archive / "marked" / ".done").touch()
    (archive / "linked").symlink_to(tmp_path / "elsewhere")
    shutil.copytree(tmp_path / "elsewhere", archive / os.fsdecode(b"Espa\xf1a"))
    result = core.batch(archive, tmp_path / "out", workers=1)
    rows = summary_of(tmp_path / "out")
    assert sorted(row["status"] == "aligned" for row in rows) == [False, False, False, True, True]
    assert all(row["reason"] for row in rows if row["status"] != "aligned")
    assert result.needs_a_look


def test_a_batch_is_redone_for_a_changed_sidecar_and_keeps_the_results_of_another_job(bands, tmp_path):
    archive, results = bands[0].parent, tmp_path / "out"
    assert [core.batch(archive, results, workers=1).kept for _ in range(2)] == [0, 1]
    bands[0].with_suffix(".tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>300</NoDataValue></PAMRasterBand></PAMDataset>'
    )
    assert core.batch(archive, results, workers=1).kept == 0
    refused(results, "align", core.batch, archive, results, job="report", workers=1)


@pytest.mark.parametrize("shape", [(4000, 64), (64, 4000), (16000, 256)])
def test_a_narrow_strip_is_aligned(tmp_path, out, shape):
    rng, (height, width) = np.random.default_rng(4), shape
    ground = sum(sim.noise(rng, (height + 20, width + 20), sigma) for sigma in (1.5, 4, 12))
    ground = (2000 + 200 * ground / ground.std()).astype("u2")
    views = ground[10 : 10 + height, 10 : 10 + width], ground[5 : 5 + height, 13 : 13 + width]
    result = core.align(sim.write_all(tmp_path, views, ["green", "red"]), out)
    green, red = sim.read(out).astype(float)[:, 12:-12, 12:-12]
    assert result.status == "aligned"
    assert np.abs(green - red).mean() < 3


@pytest.mark.parametrize("kind", ["netcdf", "zip", "pages", "FITS", "NITF", "PCIDSK", "ERS", "ENVI", "netCDF"])
def test_whatever_gdal_reads_is_aligned_and_its_solution_is_applied(bands, tmp_path, out, kind):
    folder, arrays = tmp_path / "given", sim.frames()[:3]
    folder.mkdir()
    if kind == "netcdf":
        gdal.Translate(str(folder / "f.nc"), str(sim.write(tmp_path / "all.tif", np.array(arrays, "i2"))))
        inputs = [f'NETCDF:"{folder}/f.nc":Band{number}' for number in (1, 2, 3)]
    elif kind == "zip":
        inputs = [f"/vsizip/{shutil.make_archive(folder / 'f', 'zip', bands[0].parent)}/{band.name}" for band in bands]
    elif kind == "pages":
        first, *others = map(Image.fromarray, arrays)
        first.save(inputs := folder / "f.tif", save_all=True, append_images=others)
    else:
        suffix = {"FITS": ".fits", "NITF": ".ntf", "PCIDSK": ".pix", "ERS": ".ers", "ENVI": ".dat", "netCDF": ".nc"}[
            kind
        ]
        for band in bands:
            gdal.Translate(str(folder / f"{band.stem}{suffix}"), str(band), format=kind, outputType=gdal.GDT_Int16)
            if kind == "ENVI":
                (folder / f"{band.stem}.sta").write_bytes(bytes(200))
        inputs = folder
    result = core.align(inputs, out, report=tmp_path / "s.json")
    assert (result.status, len(result.bands), result.needs_a_look) == ("aligned", 3, False)
    core.apply(inputs, tmp_path / "again.tif", solution=result.report)
    np.testing.assert_array_equal(sim.read(tmp_path / "again.tif"), sim.read(out))


def test_wildcards_are_expanded_where_the_shell_does_not_and_sidecars_are_skipped(bands, out):
    for band in bands:
        gdal.Info(str(band), stats=True)
    assert len(list(bands[0].parent.glob("a_*"))) == 6
    assert main(["align", str(bands[0].parent / "a_*"), "-o", str(out)]) == 0
    assert len(sim.read(out)) == 3


@pytest.mark.parametrize("options", [{"strip_height": 37}, {"memory": 1}], ids=str)
def test_the_pixels_of_a_mosaic_do_not_depend_on_its_memory(flight, tmp_path, out, options):
    core.mosaic(flight.files, out)
    core.mosaic(flight.files, tmp_path / "parts.tif", **options)
    np.testing.assert_array_equal(sim.read(tmp_path / "parts.tif"), sim.read(out))


def test_a_closed_pipe_is_a_quiet_exit(bands, out):
    words = [sim.ROOT / "scripts/run", "bandlock", "align", *bands, "-o", out]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    process.stdout.close()
    assert "Error" not in process.stderr.read()
    assert (process.wait(), out.exists()) == (0, True)
