import importlib.util
import os
import signal
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# With the root on the path, our processing/ would hide QGIS's own.
sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT]
sys.path.append(str(ROOT / "tests" / "support"))
if importlib.util.find_spec("bandlock") is None:
    spec = importlib.util.spec_from_file_location("bandlock", ROOT / "__init__.py")
    sys.modules["bandlock"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["bandlock"])

import every_job  # noqa: E402
import flights  # noqa: E402
import simulator  # noqa: E402

from bandlock.core.jobs.workers.journal import journals_folder  # noqa: E402

FORBID_SKIPS = "BANDLOCK_TEST_FORBID_SKIPS"

# A shell's background jobs ignore Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def fail_if_skipped(report):
    """In CI every tool should be installed, so a skip there means that something went untested."""
    if os.environ.get(FORBID_SKIPS) and report.skipped and not hasattr(report, "wasxfail"):
        _file, _line, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"{reason}. A skip is a failure while {FORBID_SKIPS} is set."
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    """A whole module can be skipped while it is imported."""
    return fail_if_skipped((yield))


@pytest.fixture(scope="session", autouse=True)
def own_journals(tmp_path_factory):
    """Interrupted mosaics leave no journals in the cache of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BANDLOCK_CACHE", os.environ.get("BANDLOCK_CACHE") or str(journals_folder().parent))
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def capture(tmp_path_factory):
    """Four bands of 16 bits, tens of pixels apart. Tests must not change the files."""
    return simulator.capture(tmp_path_factory.mktemp("capture"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.tif"


@pytest.fixture(scope="session")
def flight(tmp_path_factory):
    """Sixteen frames through four filters, with changing exposure and vignetting. Tests must not change the files."""
    return flights.fly(tmp_path_factory.mktemp("flight"), flights.strip(), gains=0.12, vignetting=0.2)


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """Inputs and options for every job. Tests must not change the files."""
    return every_job.prepare(tmp_path_factory.mktemp("cases"))
