"""How a job's options are declared, checked and recorded."""

from __future__ import annotations

from dataclasses import FrozenInstanceError, dataclass, field
from pathlib import Path

import pytest

from bandlock.core import InputError
from bandlock.core.catalogue import JOBS
from bandlock.core.catalogue.declarations import Kind, Option, Options, declare, reuse
from bandlock.core.catalogue.shared_options import TOLERANCE, RenderingOptions
from bandlock.core.catalogue.stack_options import ALIGN, APPLY, AlignOptions
from bandlock.core.gdal_names import GdalName


def option(kind, **details):
    return Option("x", "X", "Help.", kind, **details)


@pytest.mark.parametrize(
    ("declared", "given", "expected"),
    [
        (option(Kind.COUNT), "3", 3),
        (option(Kind.COUNT), 4.0, 4),
        (option(Kind.NUMBER), "-1.5", -1.5),
        (option(Kind.POSITIVE, default=0.5), "", 0.5),
        (option(Kind.FLAG), None, False),
        (option(Kind.NUMBERS), "1, -2 3", (1.0, -2.0, 3.0)),
        (option(Kind.NUMBERS, count=2), [1, 2], (1.0, 2.0)),
        (option(Kind.TEXT), 2, "2"),
        (option(Kind.FILE_OUT, suffix=".tif"), "a.TIFF", Path("a.TIFF")),
        (option(Kind.RASTER), "/vsizip//data/a.zip/b.tif", GdalName("/vsizip/{/data/a.zip}/b.tif")),
    ],
)
def test_a_value_gets_its_proper_type(declared, given, expected):
    checked = declared.checked(given)
    assert (checked, type(checked)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("declared", "given", "message"),
    [
        (option(Kind.COUNT), 1.5, "whole number"),
        (option(Kind.POSITIVE), 0, "above zero"),
        (option(Kind.NUMBER), "inf", "must be a number"),
        (option(Kind.FLAG), "yes", "True or False"),
        (option(Kind.CHOICE, choices=("a", "b")), "c", "one of: a, b"),
        (option(Kind.NUMBERS, count=2), "1,2,3", "numbers with commas"),
        (option(Kind.FILE_OUT, suffix=".tif"), "a.png", "ends in .tif"),
        (option(Kind.TEXT, required=True), None, "is needed"),
    ],
)
def test_a_bad_value_is_refused(declared, given, message):
    with pytest.raises(InputError, match=message):
        declared.checked(given)


def test_fields_give_the_options_their_names_and_order():
    @dataclass(frozen=True)
    class Example(Options):
        first: bool = declare("First", "Help.", Kind.FLAG)
        rendering: RenderingOptions = field(default_factory=RenderingOptions)
        last: float = reuse(TOLERANCE, default=2.0)

    names = ["first", "resampling", "workers", "memory", "strip_height", "last"]
    assert [each.name for each in Example.declarations()] == names
    assert list(Example().values().items()) == list(zip(names, [False, "auto", None, None, None, 2.0]))


def test_checked_options_are_grouped_and_frozen():
    options = ALIGN.checked({"workers": "2", "units": "radiance"})
    assert (options.rendering.workers, options.radiometry.units) == (2, "radiance")
    assert ALIGN.checked({}) == AlignOptions()
    with pytest.raises(FrozenInstanceError):
        options.tolerance = 1
    with pytest.raises(InputError, match="no option 'rendering'"):
        ALIGN.checked({"rendering": 1})


def test_only_the_files_that_rendering_needs_are_recorded():
    options = APPLY.checked({"solution": "s.json", "lens": "l.json", "report": "r.json"})
    expected = {"units": "auto", "lens": Path("l.json"), "resampling": "auto", "extent": "reference"}
    assert list(options.recorded().items()) == list(expected.items())
    assert (options.input_files(), options.output_files()) == ([Path("s.json"), Path("l.json")], [Path("r.json")])


def test_a_saved_report_cannot_name_an_output_for_a_later_run():
    options = ALIGN.inherited({"tolerance": 2, "html": "other.html", "left_out": [1]})
    assert options == AlignOptions(tolerance=2.0)


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.name)
def test_every_number_has_a_range(job):
    for each in (each for each in job.options if each.kind in (Kind.NUMBER, Kind.POSITIVE, Kind.COUNT, Kind.NUMBERS)):
        for absurd in ("1e308", "-1e308"):
            with pytest.raises(InputError, match=each.name):
                each.checked(",".join([absurd] * max(each.count, 1)))


@pytest.mark.parametrize(("name", "value"), [("solar_irradiance", 0), ("sun_elevation", 120), ("rounds", 100_000)])
def test_a_number_that_cannot_be_true_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        next(each for job in JOBS for each in job.options if each.name == name).checked(value)
