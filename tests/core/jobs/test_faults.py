"""No fault costs a user a file: a write that fails, a signal, Cancel, or an output that is pointed at an input."""

import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from every_job import ON_FILES, contents, each, run
from osgeo import gdal

from bandlock.cli.main import main
from bandlock.core import CancelledError, Feedback, InputError
from bandlock.core.catalogue import JOBS
from bandlock.core.catalogue.mosaic_options import MOSAIC

pytestmark = pytest.mark.slow

KB = 1024
WRITE_RASTERS = [job for job in ON_FILES if job.output.suffix == ".tif" or job.name == "compare"]


@contextmanager
def files_limited_to(size):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def command(job, cases, folder):
    """The words of a command that writes the job's raster, and nothing that it need not."""
    inputs, options = cases[job.name]
    options = {**options, **({"difference": folder / "out.tif"} if job.name == "compare" else {})}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    return [job.name, *map(str, inputs), "-o", str(folder / f"out{job.output.suffix}"), *flags]


def with_earlier_outputs(job, cases, folder):
    """Run the job, and mark its outputs so that a second run could not write the same bytes."""
    run(job, cases, folder)
    for path in (path for path in folder.iterdir() if path.suffix != ".gpkg"):
        path.write_bytes(path.read_bytes() + b"\n")
    return contents(folder)


@each(WRITE_RASTERS)
def test_a_disk_that_fills_near_the_end_of_the_raster_leaves_the_old_outputs(job, cases, tmp_path, capsys):
    words = command(job, cases, tmp_path)
    assert main(words) in (0, 1)
    before, size = contents(tmp_path), max(path.stat().st_size for path in tmp_path.glob("*.tif"))
    for limit in range(size - 1, max(size - 64 * KB - 2, 0), -4 * KB):
        with files_limited_to(limit):
            code = main(words)
        assert (code, contents(tmp_path) == before) == (2, True), f"{size - limit} bytes short"
        assert "could not be written" in capsys.readouterr().err


@each(ON_FILES)
def test_a_disk_that_fills_in_any_other_output_leaves_the_old_outputs(job, cases, tmp_path):
    before = with_earlier_outputs(job, cases, tmp_path)
    with files_limited_to(max(map(len, before.values())) - 3), pytest.raises(InputError, match="could not be written"):
        run(job, cases, tmp_path)
    assert contents(tmp_path) == before


@each(ON_FILES)
def test_a_signal_or_cancel_in_any_phase_leaves_the_old_outputs(job, cases, tmp_path):
    before, phases = with_earlier_outputs(job, cases, tmp_path), []
    (tmp_path / "again").mkdir()
    run(job, cases, tmp_path / "again", feedback=Feedback(lambda _, phase: phases.append(phase)))
    before = contents(tmp_path)
    # Phases that differ only in a band's or a file's name are alike.
    for number, phase in enumerate({phase.split()[0]: phase for phase in phases if phase}.values()):
        reached = []

        def stop(_, now, phase=phase, number=number, reached=reached):
            if now == phase and not reached:
                reached.append(now)
                if number % 2 == 0:
                    os.kill(os.getpid(), signal.SIGINT)

        with pytest.raises((KeyboardInterrupt, CancelledError)):
            run(job, cases, tmp_path, feedback=Feedback(stop, lambda reached=reached: bool(reached)))
        assert contents(tmp_path) == before, phase


@pytest.mark.parametrize("fault", ["signal", "refusal"])
def test_the_outputs_are_replaced_together_or_not_at_all(cases, tmp_path, monkeypatch, fault):
    job = next(job for job in JOBS if job.name == "align")
    before, replace, done = with_earlier_outputs(job, cases, tmp_path), Path.replace, []

    def failing(self, target):
        done.append(target)
        if len(done) == 3 and fault == "refusal":
            raise PermissionError(13, "The file is in use")
        if len(done) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(KeyboardInterrupt if fault == "signal" else InputError):
        run(job, cases, tmp_path)
    assert contents(tmp_path) == before


@each(ON_FILES)
def test_no_output_replaces_any_input(job, cases, tmp_path):
    """A link gives each input a name that suits the output."""
    given, options = cases[job.name]
    inputs = [
        *given,
        *(value for value in options.values() if isinstance(value, (str, Path)) and Path(value).is_file()),
    ]
    if job.name == "calibrate-sphere":
        inputs.append(next(given[0].parent.rglob("*.tif")))
    before = [Path(path).read_bytes() for path in inputs]
    for option in (job.output, *(option for option in job.options if option.is_output)):
        if job.name == "refit" and option.name in ("points", "pairs"):  # the refit of a stack writes neither
            continue
        for number, path in enumerate(inputs):
            link = tmp_path / f"{option.name}-{number}{option.suffix}"
            link.symlink_to(path)
            with pytest.raises(InputError, match="one of the inputs"):
                run(job, cases, tmp_path, **{"output" if option is job.output else option.name: link})
    assert [Path(path).read_bytes() for path in inputs] == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("flag", ["--cog", "--single-bands"])
def test_a_signal_inside_gdals_callback_is_not_swallowed(cases, tmp_path, monkeypatch, number, flag):
    words, copy = [*command(MOSAIC, cases, tmp_path), flag], gdal.Driver.CreateCopy
    assert main(words) == 0
    before = contents(tmp_path)

    def signalled(*arguments, callback, **options):
        def meanwhile(*progress):
            os.kill(os.getpid(), number)
            return callback(*progress)

        return copy(*arguments, callback=meanwhile, **options)

    monkeypatch.setattr(gdal.Driver, "CreateCopy", signalled)
    assert main([*words, "--tone=none"]) == 128 + number
    assert contents(tmp_path) == before
