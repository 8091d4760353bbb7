import csv
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import simulator as sim

from bandlock.cli.main import main
from bandlock.core import CancelledError, Feedback, InputError, batch
from bandlock.core.jobs.workers import processes

pytestmark = pytest.mark.slow


@pytest.fixture
def archive(capture, tmp_path):
    """Six captures in two folders."""
    for number in range(6):
        folder = tmp_path / "in" / f"day {number // 3 + 1}"
        folder.mkdir(parents=True, exist_ok=True)
        for file in capture.files[::3]:
            shutil.copy(file, folder / f"c{number}_{file.name}")
    return tmp_path / "in"


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_one_bad_capture_stops_nothing_and_comes_first(archive, capture, tmp_path, capsys):
    sim.write(archive / "day 1/c1_nir.tif", sim.frames(sim.fields(seed=5))[3])
    (archive / "day 2/c4_nir.tif").write_bytes(b"II*\0")
    sim.write(archive / "=<b>#1.tif", sim.read(capture.files[0]).repeat(2, 0))
    out = archive / "results"
    assert main(["batch", "align", str(archive), "-o", str(out), "--reference", "blue", "--tiepoints"]) == 3
    rows = list(csv.DictReader((out / "summary.csv").open(encoding="utf-8-sig")))
    assert [row["status"] for row in rows] == ["failed"] * 3 + ["aligned"] * 4
    reasons = {row["name"]: row["reason"] for row in rows[:3]}
    assert set(reasons) == {"'=_b_#1", "day 1/c1", "day 2/c4_blue"}
    assert "c4_nir.tif is not an image that can be read" in reasons["day 2/c4_blue"]
    assert [float(row["rmse_px"]) for row in rows[3:]] == sorted(
        (float(row["rmse_px"]) for row in rows[3:]), reverse=True
    )
    assert sim.shift_px(sim.read(out / "day 2/c5.tif")[1], sim.view(sim.fields()[3])) < 0.05
    assert "./day%202/c5.tiepoints.gpkg" in (out / "index.html").read_text()
    assert "nothing in common" in capsys.readouterr().out
    assert len(batch(archive, out, reference="blue", tiepoints=True).rows) == 7  # its own results are no inputs


def test_only_what_is_left_or_changed_is_done_again(archive, capture, tmp_path):
    out, done = tmp_path / "out", []
    with pytest.raises(CancelledError, match="2 of 6 done"):
        batch(archive, out, workers=1, feedback=Feedback(lambda share, _: done.append(share), lambda: done[-1] > 0.3))
    assert not list(out.rglob(".bandlock-*"))
    assert batch(archive, out).kept == 2
    assert batch(archive, out, options="--memory 32").kept == 6
    sim.write(archive / "day 1/c0_nir.tif", capture.arrays[2])
    (out / "day 2/c3.tif").unlink()
    assert batch(archive, out).kept == 4
    assert batch(archive, out, options="--model=affine --resampling 'nearest'").kept == 0


def test_missions_are_told_apart_by_folder_and_by_time(flight, tmp_path):
    (tmp_path / "in/north").mkdir(parents=True)
    for number, file in enumerate(flight.files[:6]):
        shutil.copy(file, tmp_path / f"in/north/D2_SMI_2020-01-01T1{number // 3}000{number}000_V550.tif")
    rows = batch(tmp_path / "in", tmp_path / "out", job="mosaic").rows
    assert sorted((row.name, row.inputs, row.status) for row in rows) == [
        ("north/north", 3, "aligned"),
        ("north/north-2", 3, "aligned"),
    ]


def test_a_worker_that_dies_is_replaced_and_none_is_needed(archive, tmp_path, monkeypatch):
    started, start = [], processes._started

    def doomed():
        started.append(start())
        if len(started) == 1:
            started[0].kill()
        return started[-1]

    monkeypatch.setattr(processes, "_started", doomed)
    assert not batch(archive, tmp_path / "a", workers=1).needs_a_look
    assert [process.poll() for process in started] == [-signal.SIGKILL, 0]
    monkeypatch.setattr(processes, "_started", start)
    monkeypatch.setattr(processes, "python_program", lambda: str(tmp_path / "none"))
    batch(archive, tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_dask_worker_is_killed_in_mid_run(archive, tmp_path):
    from distributed import LocalCluster

    batch(archive, tmp_path / "plain", tiepoints=True)
    with LocalCluster(n_workers=0, processes=True, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        killed = []

        def kill_one_at_work():
            """Each capture that is under way has three scratch folders, so a fourth shows that both are at work."""
            if not killed and len(list((tmp_path / "dask").glob("day*/.bandlock-*"))) > 3:
                killed.append(workers[0])
                os.kill(workers[0].pid, signal.SIGKILL)
            return False

        try:
            with cluster.get_client() as client:
                client.wait_for_workers(2, timeout=60)
            options = {"scheduler": cluster.scheduler_address, "feedback": Feedback(cancelled=kill_one_at_work)}
            batch(archive, tmp_path / "dask", tiepoints=True, **options)
            assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert killed
    assert contents(tmp_path / "dask") == contents(tmp_path / "plain")


def test_a_local_cluster_from_the_command(archive, tmp_path):
    command = [
        sim.ROOT / "scripts/run",
        "bandlock",
        "batch",
        "align",
        archive / "day 1",
        "-o",
        tmp_path / "out",
        "--scheduler",
        "local",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout.split()[2:4]) == (0, ["aligned", "3"]), done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colour": 1}, "align has no option 'colour'"),
        ({"options": "--reference"}, "needs a value"),
        ({"options": "--reference 1 2"}, "belongs to no option"),
        ({"job": "apply"}, "'solution' is needed"),
    ],
)
def test_bad_options_are_refused_before_any_work(archive, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        batch(archive, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_results_never_lie_among_the_inputs(archive):
    with pytest.raises(InputError, match="another that does not hold"):
        batch(archive, archive)


def test_the_results_of_another_batch_are_no_captures(archive):
    batch(archive / "day 1", archive / "day 1/first")
    rows = batch(archive / "day 1", archive / "day 1/second", html=True).rows
    assert {row.name: row.status for row in rows if row.status != "aligned"} == {"first": "skipped"}
    assert len(rows) == 4
    assert (archive / "day 1/second/c0.html").is_file()


def test_a_stack_beside_single_bands_is_a_capture_too(archive, capture, tmp_path):
    sim.write(archive / "day 1/stack.tif", np.array(capture.arrays))
    rows = batch(archive / "day 1", tmp_path / "out").rows
    assert sorted((row.name, row.status) for row in rows) == [(n, "aligned") for n in ("c0", "c1", "c2", "stack")]


def test_bands_that_were_only_measured_are_not_called_aligned(archive, tmp_path):
    rows = batch(archive / "day 1", tmp_path / "out", job="report").rows
    assert {(row.status, row.needs_a_look, row.rmse_px > 10) for row in rows} == {("done", True, True)}


def test_files_that_no_batch_wrote_are_kept(archive, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/c0.tif").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="is a part of the archive"):
        batch(archive, archive / "day 1")
    with pytest.raises(InputError, match=r"c0\.tif is not from a batch"):
        batch(archive / "day 1", tmp_path / "out")
    assert contents(tmp_path) == before
