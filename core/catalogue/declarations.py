"""A job's options, declared once for Python, the command line, the toolbox, the dock and the manual.

Each job has a frozen dataclass of options. To add an option, add one field to that class:

    jitter: bool = declare("Follow jitter", "What the option does.", Kind.FLAG)

The field's name is the option's name, and the order of the fields is the order in every front end.
An option that several jobs have is an `Option` constant, which each class takes with `reuse`.
A field whose default factory is another class of options is a group, and its options stand in its place.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from enum import Enum, auto
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..errors import InputError
from ..gdal_names import GdalName, path_or_name

FORMATS = {
    ".tif": "GeoTIFF",
    ".gpkg": "GeoPackage",
    ".html": "web page",
    ".json": "JSON file",
    ".csv": "CSV file",
    ".points": "Georeferencer points",
}
# The files that a result's settings record, because rendering it again needs them.
KEPT_FILES = ("calibration", "lens", "manifest", "dem", "gcps", "mask", "boundary")
IMAGE_SUFFIXES = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".jpeg", ".vrt", ".img", ".bmp", ".pgm")
LARGEST = 1e9
SAME_SUFFIX = {".tiff": ".tif", ".htm": ".html"}


class Kind(Enum):
    TEXT = auto()
    CHOICE = auto()
    FLAG = auto()
    NUMBER = auto()
    POSITIVE = auto()  # a number above zero
    COUNT = auto()  # a whole number above zero
    PLACE = auto()  # X,Y and perhaps [CRS], as a text
    AREA = auto()  # XMIN,XMAX,YMIN,YMAX and perhaps [CRS], as a text
    NUMBERS = auto()  # several numbers, separated by commas
    LAYER = auto()  # a raster or vector file to read
    RASTER = auto()
    POINTS = auto()  # a point layer, or a CSV
    FILE_IN = auto()
    FILE_OUT = auto()
    FOLDER_IN = auto()
    FOLDER_OUT = auto()


NUMERIC = (Kind.NUMBER, Kind.POSITIVE, Kind.COUNT)
LAYERS = (Kind.LAYER, Kind.RASTER, Kind.POINTS)
FILES = (*LAYERS, Kind.FILE_IN, Kind.FILE_OUT, Kind.FOLDER_IN, Kind.FOLDER_OUT)


@dataclass(frozen=True)
class Option:
    """One option, with all that a front end needs to show it and to check its value."""

    name: str
    label: str
    help: str
    kind: Kind
    default: str | float | None = None
    choices: tuple[str, ...] = ()  # saved models refer to these by position, so the list grows only at its end
    required: bool = False
    is_usual: bool = False  # it is needed, unless a rarer option takes its place
    advanced: bool = False
    suffix: str = ""  # the ending of a file's name
    other_suffix: str = ""  # a second ending that an output may have
    example: str = ""  # a sample value, shown in the command's help and in messages
    takes_basemap: bool = False
    count: int = 0  # how many NUMBERS there must be, or 0 for any number
    limits: tuple[float, float] = (-LARGEST, LARGEST)  # the least and the greatest value of a number, or of each

    @property
    def is_output(self) -> bool:
        return self.kind in (Kind.FILE_OUT, Kind.FOLDER_OUT)

    def checked(self, value: object) -> Any:  # noqa: ANN401
        """Return the value in its proper type. None and an empty text give the default."""
        if value is None or (isinstance(value, str) and not value):
            if self.required:
                raise InputError(f"The option '{self.name}' is needed. {self.help}")
            return False if self.kind == Kind.FLAG else self.default
        if self.kind == Kind.CHOICE and value not in self.choices:
            raise InputError(f"'{value}' is no {self.name}. Choose one of: {', '.join(self.choices)}.")
        if self.kind == Kind.FLAG and value not in (True, False):
            raise InputError(f"The option '{self.name}' must be True or False, not {value!r}.")
        if self.kind in NUMERIC:
            return self._number(value)
        if self.kind in (Kind.TEXT, Kind.PLACE, Kind.AREA, Kind.NUMBERS):
            text = ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)
            return self._numbers(text) if self.kind == Kind.NUMBERS else text
        return self._path(value) if self.kind in FILES else value

    def _number(self, value: object) -> float:
        number = _finite(str(value))
        if not number > (-math.inf if self.kind == Kind.NUMBER else 0) or (self.kind == Kind.COUNT and number % 1):
            kinds = {Kind.NUMBER: "number", Kind.POSITIVE: "number above zero", Kind.COUNT: "whole number above zero"}
            raise InputError(f"The {self.name} must be a {kinds[self.kind]}, not '{value}'.")
        self._require_within_limits(number)
        return int(number) if self.kind == Kind.COUNT else number

    def _numbers(self, text: str) -> tuple[float, ...]:
        numbers = tuple(map(_finite, text.replace(",", " ").split()))
        if not numbers or any(map(math.isnan, numbers)) or self.count not in (0, len(numbers)):
            raise InputError(f"The {self.name} must be numbers with commas, as in {self.example}, not '{text}'.")
        self._require_within_limits(*numbers)
        return numbers

    def _require_within_limits(self, *numbers: float) -> None:
        least, most = self.limits
        if (odd := next((number for number in numbers if not least <= number <= most), None)) is not None:
            raise InputError(f"The {self.name} must lie between {least:g} and {most:g}, and {odd:g} does not.")

    def _path(self, value: object) -> Path:
        path = as_path(value, self.name)
        suffix = SAME_SUFFIX.get(path.suffix.lower(), path.suffix.lower())
        if (
            self.is_output
            and self.suffix in (".tif", ".gpkg", ".html")
            and suffix not in (self.suffix, self.other_suffix or self.suffix)
        ):
            raise InputError(f"{path} would be a {FORMATS[self.suffix]}. Give it a name that ends in {self.suffix}.")
        if self.kind == Kind.FILE_OUT and self.suffix != ".tif" and suffix in IMAGE_SUFFIXES:
            raise InputError(
                f"{path} is an image's name, and the {self.name} is a {FORMATS[self.suffix]}. Was its name left out?"
            )
        if self.is_output and isinstance(path, GdalName):
            raise InputError(f"{path} is no file, so the {self.name} cannot be written there.")
        return path


def declare(
    label: str,
    help_text: str,
    kind: Kind,
    default: str | float | None = None,
    choices: tuple[str, ...] = (),
    **details: Any,  # noqa: ANN401
) -> Any:  # noqa: ANN401
    """Return a dataclass field that declares an option. `details` are further attributes of `Option`."""
    return reuse(Option(label, label, help_text, kind, default, choices, **details))


def reuse(option: Option, **changes: Any) -> Any:  # noqa: ANN401
    """Return a dataclass field for an option that several jobs have, with any of its attributes changed."""
    option = replace(option, **changes)
    return field(default_factory=partial(option.checked, None), metadata={"option": option})


OptionsT = TypeVar("OptionsT", bound="Options")


@dataclass(frozen=True)
class Options:
    """The base class of each job's checked options, and of the groups within them."""

    @classmethod
    def declarations(cls) -> tuple[Option, ...]:
        """Return every option in order, with those of each group in the group's place."""
        found: list[Option] = []
        for member in fields(cls):
            if "option" in member.metadata:
                found.append(replace(member.metadata["option"], name=member.name))
            elif group := _group_class(member):
                found += group.declarations()
        return tuple(found)

    @classmethod
    def from_values(cls: type[OptionsT], values: Mapping[str, Any]) -> OptionsT:
        """Build the options from checked values by name. This is the inverse of `values`."""
        arguments = {}
        for member in fields(cls):
            if group := _group_class(member):
                arguments[member.name] = group.from_values(values)
            elif "option" in member.metadata or member.name in values:
                arguments[member.name] = values[member.name]
        return cls(**arguments)

    def values(self) -> dict[str, Any]:
        """Return each option's value by name, in the order of `declarations`."""
        found = {}
        for member in fields(self):
            if "option" in member.metadata:
                found[member.name] = getattr(self, member.name)
            elif _group_class(member):
                found.update(getattr(self, member.name).values())
        return found

    def recorded(self) -> dict[str, Any]:
        """Return the `settings` of a result: every value that is set, but only the files that rendering again needs."""
        return {
            name: value
            for name, value in self.values().items()
            if value is not None and (name in KEPT_FILES or not isinstance(value, Path))
        }

    def input_files(self) -> list[Path]:
        """Return the files that these options name for the job to read."""
        return self._files(is_output=False)

    def output_files(self) -> list[Path]:
        """Return the files that these options name for the job to write."""
        return self._files(is_output=True)

    def _files(self, *, is_output: bool) -> list[Path]:
        values = self.values()
        chosen = [values[option.name] for option in self.declarations() if option.is_output == is_output]
        return [value for value in chosen if isinstance(value, Path)]


def _group_class(member: Field[Any]) -> type[Options] | None:
    factory: object = member.default_factory
    return factory if isinstance(factory, type) and issubclass(factory, Options) else None


@dataclass(frozen=True)
class Job(Generic[OptionsT]):
    """One job: its command's name, its algorithm's id, its help, and its inputs, output and options."""

    name: str
    algorithm: str
    title: str
    summary: str
    details: str
    inputs: Option
    output: Option
    options_class: type[OptionsT]
    group: str = "Align and mosaic"  # in the toolbox
    takes_folder: bool = False  # its usual input is a folder, so the toolbox offers one beside the layers
    answers: tuple[str, ...] = ("STATUS", "RMSE", "NEEDS_A_LOOK")  # the outputs that a model can branch on
    passes_options_on: bool = False  # options that it does not know are meant for the job that it runs

    @cached_property
    def options(self) -> tuple[Option, ...]:
        return self.options_class.declarations()

    def checked(self, given: Mapping[str, object]) -> OptionsT:
        """Return the typed options for the values that a user gave, or raise an InputError that names the bad one."""
        known = [option.name for option in self.options]
        unknown = sorted(set(given) - set(known))
        if unknown and not self.passes_options_on:
            raise self.unknown_option(unknown[0])
        others = {"passed_on": {name: given[name] for name in unknown}} if self.passes_options_on else {}
        values = {option.name: option.checked(given.get(option.name)) for option in self.options}
        return self.options_class.from_values({**values, **others})

    def unknown_option(self, name: str) -> InputError:
        known = ", ".join(option.name for option in self.options)
        return InputError(f"{self.name} has no option '{name}'. It has: {known}.")

    def inherited(self, saved: Mapping[str, object]) -> OptionsT:
        """Return the options that an earlier run recorded in its `settings`, checked again."""
        names = {option.name for option in self.options if option.kind not in FILES or option.name in KEPT_FILES}
        return self.checked({name: value for name, value in saved.items() if name in names})


def _finite(text: str) -> float:
    """Return the number in a text, or NaN if it is not a finite number."""
    try:
        return float(text) if math.isfinite(float(text)) else math.nan
    except ValueError:
        return math.nan


def as_path(value: object, role: str) -> Path:
    """Return the value as a path. `role` names it in the error message."""
    if not isinstance(value, (str, os.PathLike)) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"The {role} must be the path of a file, not {value!r}.")
    try:
        str(value).encode()
    except UnicodeEncodeError as error:
        raise InputError(f"The name of the {role} {str(value)!a} is not valid UTF-8. Rename it.") from error
    return value if isinstance(value, GdalName) else path_or_name(os.fspath(value))
