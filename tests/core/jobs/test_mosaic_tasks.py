"""A mosaic on a cluster, and one that is interrupted and resumed."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import simulator as sim
import surveys
from osgeo import gdal

from bandlock.core import CancelledError, Feedback, InputError, mosaic
from bandlock.core.jobs.workers.journal import FileJournal, journal_of, journals_folder

pytestmark = pytest.mark.slow

MATCHING = ("Matching", "Finding keypoints", "Aligning", "Looking", "Verifying")


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return surveys.fly(tmp_path_factory.mktemp("survey") / "frames")


@pytest.fixture(scope="module")
def on_threads(survey):
    return mosaic(survey.files, survey.folder.parent / "plain.tif", manifest=survey.manifest)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers in a folder of their own, which nothing restarts. Yields the address and their processes."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, processes=True, host="127.0.0.1", dashboard_address=None) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        folder = tmp_path_factory.mktemp("workers")
        workers = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with local.get_client() as client:
                client.wait_for_workers(2, timeout=60)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def assert_same(result, other):
    np.testing.assert_array_equal(sim.read(result.output), sim.read(other.output))
    assert [frame.verdict for frame in result.frames] == [frame.verdict for frame in other.frames]
    assert result.bands == other.bands


def steps_of(*arguments, stop_at=None, **options):
    """Run a mosaic, and return its result and the names of its steps. It is cancelled once `stop_at` has begun."""
    texts = []
    feedback = Feedback(lambda _, text: texts.append(text), lambda: texts.count(stop_at) > 1)
    return mosaic(*arguments, feedback=feedback, **options), texts


def test_a_camera_mosaic_survives_a_killed_worker_with_the_same_pixels(survey, on_threads, cluster, out):
    address, workers = cluster
    reports = []

    def kill_one_at_work(_, text):
        reports.append(text)
        if text == "Matching tracks" and reports.count(text) == 2:
            workers[0].kill()

    result = mosaic(survey.files, out, manifest=survey.manifest, scheduler=address, feedback=Feedback(kill_one_at_work))
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert_same(result, on_threads)
    assert "scheduler" not in result.settings
    assert list(out.parent.iterdir()) == [out]


def test_a_flat_mosaic_on_a_cluster_from_relative_paths(flight, cluster, tmp_path, monkeypatch):
    options = {"blend": "sequential", "extent": "common", "strip_height": 64}
    monkeypatch.chdir(tmp_path)
    files = [os.path.relpath(file) for file in flight.files[:8]]
    assert_same(mosaic(files, "a.tif", scheduler=cluster[0], **options), mosaic(files, "b.tif", **options))


def test_a_scheduler_that_does_not_answer_is_named(flight, out):
    with pytest.raises(InputError, match="No Dask scheduler answers at nonsense://"):
        mosaic(flight.files, out, scheduler="nonsense://")


def test_an_interrupted_mosaic_resumes_without_matching_again(survey, on_threads, out):
    for stop_at in ("Matching tracks", "Writing"):
        with pytest.raises(CancelledError):
            steps_of(survey.files, out, manifest=survey.manifest, stop_at=stop_at)
        assert not list(out.parent.iterdir())
    journals = set(journals_folder().iterdir())
    result, texts = steps_of(survey.files, out, manifest=survey.manifest)
    assert not [text for text in texts if text.startswith(MATCHING)]
    assert_same(result, on_threads)
    assert len(journals - set(journals_folder().iterdir())) == 1


@pytest.mark.parametrize("change", ["frame", "option"])
def test_it_matches_again_if_anything_has_changed(flight, out, change):
    files = [shutil.copy(file, out.parent) for file in flight.files[:3]]
    with pytest.raises(CancelledError):
        steps_of(files, out, stop_at="Writing")
    if change == "frame":
        shutil.copy(flight.files[6], files[2])
    texts = steps_of(files, out, **({"tolerance": 0.4} if change == "option" else {}))[1]
    assert "Matching neighbours in time" in texts


def test_it_matches_again_if_the_source_of_a_virtual_mask_has_changed(flight, out):
    covered = np.zeros(sim.read(flight.files[0]).shape[-2:], np.uint8)
    source, mask = sim.write(out.with_name("mask.tif"), covered), out.with_name("mask.vrt")
    gdal.Translate(str(mask), str(source))
    with pytest.raises(CancelledError):
        steps_of(flight.files[:3], out, mask=mask, stop_at="Writing")
    covered[:40] = 1
    sim.write(source, covered)
    assert "Matching neighbours in time" in steps_of(flight.files[:3], out, mask=mask)[1]


def test_an_answer_that_was_cut_short_is_sought_again(tmp_path):
    def resumed():
        journal = FileJournal(tmp_path, "inputs")
        return journal, journal.begin_step("pairs")

    journal, _ = resumed()
    for answer in ("first", "second" * 9):
        journal.add(answer)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    journal, answers = resumed()
    assert answers == ["first"]
    journal.add("again")
    assert resumed()[1] == ["first", "again"]


def test_a_forgotten_journal_is_removed(out):
    forgotten = journals_folder() / "forgotten"
    forgotten.mkdir(parents=True)
    os.utime(forgotten, (0, 0))
    with journal_of(out, "inputs"):
        assert not forgotten.exists()
