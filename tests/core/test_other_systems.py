"""What differs on Windows and macOS, imitated on Linux."""

import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import Mock

import cv2
import numpy as np
import pytest
import simulator as sim

from bandlock import core
from bandlock.core import InputError, dependencies
from bandlock.core.io.outputs.staging import staged
from bandlock.core.jobs.workers import cluster

WORKER = """
import os, stat, sys
from bandlock.core.jobs.workers import order_execution
order_execution.carry_out = lambda *_: {"is_piped": stat.S_ISFIFO(os.fstat(0).st_mode)}
order_execution.serve()
"""


def test_a_worker_does_not_read_its_orders_from_standard_input():
    with subprocess.Popen([sys.executable, "-c", WORKER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        worker.stdin.write(b"{}\n")
        worker.stdin.flush()
        worker.stdout.readline()  # it says that it is ready
        assert b'"is_piped": false' in worker.stdout.readline()


def test_a_scratch_folder_has_ordinary_permissions(out, monkeypatch):
    monkeypatch.delattr(tempfile, "mkdtemp")
    (plain := out.with_name("plain")).mkdir()
    with staged([page := out.with_suffix(".html")], []) as scratch:
        scratch[page].write_text("page")
        assert stat.S_IMODE(scratch[page].parent.stat().st_mode) == stat.S_IMODE(plain.stat().st_mode)


def test_an_output_that_is_open_elsewhere_is_refused_before_the_work(capture, out, monkeypatch):
    def shared(*_):
        raise PermissionError(13, "The process cannot access the file")

    out.write_text("earlier")
    monkeypatch.setattr(Path, "rename", shared)
    shares = [0]
    with pytest.raises(InputError, match="Remove its layer"):
        core.align(capture.files, out, feedback=core.Feedback(lambda share, _: shares.append(share)))
    assert (max(shares), out.read_text()) == (0, "earlier")


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_an_old_library_is_named_and_the_advice_keeps_numpy(platform, tmp_path, monkeypatch):
    """A newer bundle for macOS calls its interpreter python, and puts it beside QGIS."""
    (tmp_path / "python").touch()
    for name, value in (("platform", platform), ("prefix", str(tmp_path)), ("executable", str(tmp_path / "QGIS"))):
        monkeypatch.setattr(sys, name, value)
    monkeypatch.setattr(dependencies.sysconfig, "get_path", lambda _: os.devnull)
    monkeypatch.setattr(cv2, "__version__", "4.3.0")
    advice = dependencies.missing_library_advice()
    assert "OpenCV 4.5.1 or later (this is 4.3.0)" in advice
    assert f"numpy=={np.__version__}" in advice
    assert ("OSGeo4W" if platform == "win32" else f"{tmp_path}/python -m pip") in advice


def test_nothing_invites_qpip_to_replace_numpy():
    assert not (sim.ROOT / "requirements.txt").exists()
    assert "qpip" not in (sim.ROOT / "metadata.txt").read_text()


def test_the_minimum_versions_are_those_that_are_tested_and_declared():
    tested, declared = ((sim.ROOT / name).read_text() for name in ("scripts/oldest-pip-packages.txt", "pyproject.toml"))
    for library in dependencies.LIBRARIES:
        assert f"{library.pip}=={library.least}." in tested
        assert f'"{library.pip}>={library.least.removesuffix(".0")}"' in declared


class BlamingCluster:
    """Like Dask, it blames every task that is out when one of them kills its worker."""

    def __init__(self):
        self.out = []

    def nthreads(self):
        return {"worker": 2}

    def submit(self, _function, order, **_):
        future = Mock(status="finished", **{"result.return_value": {"name": order["name"], "status": "aligned"}})
        self.out = [*(each for each in self.out if not each[1].done.called), (order["name"], future)]
        for _, blamed in self.out if "killer" in dict(self.out) else ():
            blamed.status = "error"
        return future


def test_a_capture_that_kills_its_worker_takes_no_other_with_it(monkeypatch):
    monkeypatch.setattr(cluster, "connect", lambda *_: BlamingCluster())
    orders = [{"name": name, "inputs": []} for name in ("beside", "killer", "later")]
    found = {answer["name"]: answer["status"] for answer in cluster.answers(orders, "local", 1, core.Feedback())}
    assert found == {"beside": "aligned", "killer": "failed", "later": "aligned"}
