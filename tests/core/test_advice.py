"""Advice in a message can be followed: each option that it names exists in the job that shows it, and helps."""

import ast
from functools import cache

import cameras
import numpy as np
import pytest
import simulator as sim

from bandlock.core import InputError, align, correct
from bandlock.core.catalogue import JOBS
from bandlock.core.errors import FLAG, RemediableError
from bandlock.core.version import ROOT

CORE = ROOT / "core"
OPTIONS = {job.name: {f"--{option.name.replace('_', '-')}" for option in job.options} for job in JOBS}
NOT_ABOUT_A_JOB = (CORE / "dependencies.py", CORE / "jobs/steps/batch_job_options.py")  # about pip, and the batched job


@cache
def tree(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imported_by(path):
    for node in ast.walk(tree(path)):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [base.with_suffix(".py"), *(base / f"{alias.name}.py" for alias in node.names)]
            yield from (each for each in candidates if each.is_file() and each.parent.name != "catalogue")


def modules_of(job):
    found, waiting = set(), [CORE / "jobs" / f"{job.replace('-', '_')}.py"]
    while waiting:
        found.add(path := waiting.pop())
        waiting += [each for each in imported_by(path) if each not in found and each.parent != CORE / "jobs"]
    return found - {*NOT_ABOUT_A_JOB}


@cache
def flags_in(path):
    """Return the flags in a module's texts: those that are always shown, and those in a choice of remedies."""
    remedies, docstrings = [], set()
    for node in ast.walk(tree(path)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "RemediableError":
            remedies += node.args[1:]
        elif isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "").startswith("GIVE_"):
            remedies.append(node.value)
        elif isinstance(node, ast.Expr):
            docstrings.add(node.value)
    chosen = {node for remedy in remedies for node in ast.walk(remedy)}
    texts = [n for n in ast.walk(tree(path)) if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    flags = [(node in chosen, flag) for node in texts if node not in docstrings for flag in FLAG.findall(node.value)]
    return tuple({flag for is_chosen, flag in flags if is_chosen == kind} for kind in (False, True))


@pytest.mark.parametrize("job", OPTIONS)
def test_no_message_that_a_job_can_reach_names_an_option_that_it_lacks(job):
    assert len(modules_of(job)) > 20
    assert not {(path.name, flag) for path in modules_of(job) for flag in flags_in(path)[0] - OPTIONS[job]}


def test_every_remedy_is_for_some_job_that_can_reach_it():
    for path in CORE.rglob("*.py"):
        offered = {
            flag for job, flags in OPTIONS.items() if flags_in(path)[1] and path in modules_of(job) for flag in flags
        }
        assert flags_in(path)[1] <= offered, path.name


def test_a_job_shows_the_first_remedy_that_it_can_follow():
    error = RemediableError("No time.", "Give --time.", "Give a manifest.")
    assert (error.message(["--time"]), error.message(["--place"])) == (
        "No time. Give --time.",
        "No time. Give a manifest.",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "advice"),
    [
        (correct, ["--wavelength", "--time", "--place"]),
        (align, ["column wavelength_nm", "column time", "columns latitude and longitude"]),
    ],
)
def test_following_each_advice_in_turn_leads_to_a_result(tmp_path, out, job, advice):
    def in_radiance(dataset):
        dataset.GetRasterBand(1).SetUnitType("W/m2/sr/nm")

    files = sim.write_all(tmp_path, [frame.astype("f4") / 8000 for frame in sim.frames()[:2]], "ab", edit=in_radiance)
    steps = [
        ({"wavelength": "550,660"}, "wavelength_nm", ("550", "660")),
        ({"time": "2020-06-01T10:00:00"}, "time", ["2020-06-01 10:00:00"] * 2),
        ({"place": "45,15"}, "latitude,longitude", ["45,15"] * 2),
    ]
    options, rows = {"units": "reflectance"}, ["file", "a.tif", "b.tif"]
    for words, (option, heading, cells) in zip(advice, steps):
        with pytest.raises(InputError, match=words):
            job(files, out, **options)
        rows = [f"{row},{cell}" for row, cell in zip(rows, [heading, *cells])]
        (tmp_path / "m.csv").write_text("\n".join(rows))
        options |= option if job is correct else {"manifest": tmp_path / "m.csv"}
    assert not job(files, out, **options).needs_a_look


@pytest.mark.slow
def test_a_camera_without_a_light_sensor_can_be_had_in_radiance(tmp_path, out):
    file = cameras.micasense(tmp_path / "a.tif", np.full((40, 50), 0.05), **{"Camera:Irradiance": None})
    with pytest.raises(InputError, match="--units radiance"):
        correct(file, out, units="reflectance")
    assert correct(file, out, units="radiance").bands[0].unit == "W/m2/sr/nm"
