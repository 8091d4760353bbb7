"""The text in which a batch is given its job's options."""

import pytest

from bandlock.core import InputError
from bandlock.core.catalogue.command_words import with_dashed_values_joined
from bandlock.core.catalogue.stack_options import ALIGN
from bandlock.core.jobs.steps.batch_job_options import checked_job_options, parse_options


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", {}),
        ("--reference 2 --model=affine", {"reference": "2", "model": "affine"}),
        ("--jitter --tolerance 1", {"jitter": True, "tolerance": "1"}),
        ("--strip-height 8 --crop_offset=1,2", {"strip_height": "8", "crop_offset": "1,2"}),
        (r"--mask C:\new\#1\Bob's.gpkg", {"mask": r"C:\new\#1\Bob's.gpkg"}),
        (r'--mask "\\server\my maps\"', {"mask": "\\\\server\\my maps\\"}),
        ("--reference 'Red edge'", {"reference": "Red edge"}),
        ("--crop-offset -3,4 --mask -a.tif", {"crop_offset": "-3,4", "mask": "-a.tif"}),
        ("--reference '' --mask=", {"reference": "", "mask": ""}),
        ("--reference 1\n--reference\N{NO-BREAK SPACE}2", {"reference": "2"}),
        ('--reference "NIR --jitter', {"reference": "NIR", "jitter": True}),
    ],
)
def test_the_spellings_of_options(text, expected):
    assert parse_options(ALIGN, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("affine", "'affine' belongs to no option"),
        ("--model=affine -2", "'-2' belongs to no option"),
        ("--ref 2", "has no option 'ref'"),
        ("--help", "has no option 'help'"),
        ("--reference --jitter", "'reference' needs a value"),
        ("--model curved", "Choose one of"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError, match=message):
        checked_job_options(ALIGN, {}, text)


@pytest.mark.parametrize("text", ["--jitter -o a.tif", "--jitter -oa.tif", "--jitter -h", "-o a.tif -- -1.tif"])
def test_the_commands_own_flags_and_inputs_are_not_taken_for_values(text):
    assert with_dashed_values_joined(text.split(), ("-o", "-h")) == text.split()


def test_the_text_overrules_keywords_and_outputs_become_a_list():
    options, written = checked_job_options(ALIGN, {"tolerance": 2, "model": "shift"}, "--tolerance 3 --tiepoints")
    assert (options.tolerance, options.model, options.tiepoints) == (3.0, "shift", None)
    assert written == ["tiepoints", "report"]
