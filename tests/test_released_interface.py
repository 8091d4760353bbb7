"""What a release offered is still offered. Additions are allowed; removals and reorderings are not.

Of the Python classes, only the attributes that docs/python.md shows are pinned.
The fixture was written by the release itself. With a release on the path as `bandlock`, this file prints it:

    python tests/test_released_interface.py > tests/fixtures/released_interface.json
"""

import contextlib
import enum
import inspect
import io
import json
import re
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingParameterDefinition

from bandlock import core
from bandlock.cli.main import main
from bandlock.core.version import ROOT
from bandlock.processing.provider import BandlockProvider

FIXTURE = Path(__file__).parent / "fixtures" / "released_interface.json"
# Callers and saved models refer to the items of these lists by position, so each may grow only at its end.
ORDERED = ("choices", "positional")
# Deliberate changes, each of which has its upgrade step in CHANGELOG.md.
CHANGED = ("/bandlock:Raw bands to a calibrated stack/parameters/UNITS/default was 1 and is 0",)


def describe_signature(function):
    parameters = inspect.signature(function).parameters.values()
    described = {
        each.name: {"kind": each.kind.name, **({} if each.default is each.empty else {"default": repr(each.default)})}
        for each in parameters
    }
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return {
        "positional": [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD],
        "required": [each.name for each in parameters if each.default is each.empty and each.kind not in variadic],
        "parameters": described,
    }


def shown_attributes(name):
    """The words in code type in the manual's rows and sections on a class, and those that it gives every result."""
    manual = (ROOT / "docs" / "python.md").read_text()
    sections = [each for each in manual.split("\n## ")[1:] if f"`{name}`" in each]
    rows = [line for line in manual.splitlines() if re.search(rf"`{name}[`(]", line)]
    shared = ["output", "report", "needs_a_look"] if name.endswith("Result") else []
    return {*re.findall(r"`(\w+)[`(]", " ".join(rows + sections)), *shared}


def describe_class(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("bandlock")]
    names = {name for base in own for name in (*vars(base), *getattr(base, "__annotations__", ()))}
    described = {
        "attributes": sorted(names & shown_attributes(cls.__name__)),
        "bases": [base.__name__ for base in cls.__mro__[1:] if base.__name__ in (*core.__all__, "Exception", "str")],
    }
    if issubclass(cls, enum.Enum):
        described["members"] = {member.name: member.value for member in cls}
    if cls is core.Feedback:  # the only class that a caller constructs
        described["positional"] = describe_signature(cls)["positional"][:2]
    return described


def describe_python():
    public = {name: getattr(core, name) for name in core.__all__}
    return {name: (describe_class if inspect.isclass(it) else describe_signature)(it) for name, it in public.items()}


def describe_command(*words):
    """From the usage line of its help, with all the commands below it."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit):
        main([*words, "--help"])
    text = re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue())
    usage = " ".join(text.split("\n\n")[0].split())
    flags = {}
    for flag, value in re.findall(r"^  (?:-\w(?: \S+)?, )?(--[\w-]+)(?: (\S+))?", text, re.MULTILINE):
        flags[flag] = {"takes_value": bool(value)}
        if value.startswith("{"):
            flags[flag]["choices"] = value.strip("{}").split(",")
    commands = re.findall(r"^    ([a-z][\w-]*)", text, re.MULTILINE) if "JOB ..." in usage else []
    return {
        "flags": flags,
        "short_flags": re.findall(r"^  (-\w)\b", text, re.MULTILINE),
        "required": re.findall(r" (--?[a-z][\w-]*)", usage),
        "commands": {name: describe_command(*words, name) for name in commands},
    }


def describe_algorithm(algorithm):
    parameters, required = {}, []
    for parameter in algorithm.parameterDefinitions():
        parameters[parameter.name()] = {"type": parameter.type()}
        if parameter.type() == "enum":
            parameters[parameter.name()].update(choices=parameter.options(), default=parameter.defaultValue())
        is_optional = parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional
        if not is_optional and parameter.defaultValue() is None:
            required.append(parameter.name())
    return {
        "is_model": isinstance(algorithm, QgsProcessingModelAlgorithm),
        "parameters": parameters,
        "required": sorted(required),
        "outputs": {output.name(): output.type() for output in algorithm.outputDefinitions()},
    }


def describe_toolbox():
    provider = BandlockProvider()
    provider.register()
    try:
        return {algorithm.id(): describe_algorithm(algorithm) for algorithm in provider.algorithms()}
    finally:
        QgsApplication.processingRegistry().removeProvider(provider)


def broken_promises(released, today, path=""):
    """Yield a sentence for each part of the released description that today's lacks or has changed."""
    name = path.rpartition("/")[2]
    if isinstance(released, dict):
        for key, value in released.items():
            if key in today:
                yield from broken_promises(value, today[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif not isinstance(released, list):
        if today != released:
            yield f"{path} was {released!r} and is {today!r}"
    elif name in ORDERED:
        if today[: len(released)] != released:
            yield f"{path} must start with {released}, but is {today}"
    elif name == "required":
        yield from (f"{path} has gained {item}" for item in today if item not in released)
    else:
        yield from (f"{path} has lost {item}" for item in released if item not in today)


def assert_kept(part, today):
    broken = [each for each in broken_promises(json.loads(FIXTURE.read_text())[part], today) if each not in CHANGED]
    assert not broken, "\n".join(broken)


def test_python_names_signatures_and_attributes_are_kept():
    assert_kept("python", describe_python())


def test_commands_flags_and_choices_are_kept():
    assert_kept("command", describe_command())


def test_algorithms_and_models_keep_their_parameters_choices_and_outputs(qgis_app, qgis_processing):
    assert_kept("toolbox", describe_toolbox())


@pytest.mark.parametrize(
    ("released", "today", "is_kept"),
    [
        ({"choices": ["a", "b"]}, {"choices": ["a", "b", "c"], "new": 1}, True),
        ({"choices": ["a", "b"]}, {"choices": ["b", "a"]}, False),
        ({"choices": ["a", "b"]}, {"choices": ["a", "c", "b"]}, False),
        ({"attributes": ["a", "c"]}, {"attributes": ["a", "b", "c"]}, True),
        ({"attributes": ["a", "c"]}, {"attributes": ["a"]}, False),
        ({"required": ["a"]}, {"required": []}, True),
        ({"required": ["a"]}, {"required": ["a", "b"]}, False),
        ({"a": {"type": "enum"}}, {"a": {"type": "string"}}, False),
        ({"a": {"type": "enum"}}, {}, False),
    ],
)
def test_only_additions_keep_the_promise(released, today, is_kept):
    assert (not list(broken_promises(released, today))) == is_kept


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    from processing.core.Processing import Processing

    Processing.initialize()  # the shipped models use QGIS's own algorithms too
    interface = {"python": describe_python(), "command": describe_command(), "toolbox": describe_toolbox()}
    print(json.dumps(interface, indent=1, sort_keys=True))
