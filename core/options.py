"""A job's options, declared once for Python, the command line, the toolbox and the manual."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from .errors import InputError


class Kind(Enum):
    TEXT = auto()
    CHOICE = auto()
    POSITIVE = auto()  # a number
    LAYER = auto()  # a raster or vector file to read
    JSON_IN = auto()
    JSON_OUT = auto()
    POINTS_OUT = auto()


PATH_KINDS = (Kind.LAYER, Kind.JSON_IN, Kind.JSON_OUT, Kind.POINTS_OUT)


@dataclass(frozen=True)
class Option:
    name: str
    label: str
    help: str
    kind: Kind
    default: str | float | None = None
    choices: tuple[str, ...] = ()  # saved models refer to these by position, so the list grows only at its end
    required: bool = False
    advanced: bool = False

    @property
    def is_output(self) -> bool:
        return self.kind in (Kind.JSON_OUT, Kind.POINTS_OUT)

    def checked(self, value: object) -> Any:  # noqa: ANN401
        """The value in its proper type, or the default for None or an empty text."""
        if value is None or value == "":
            if self.required:
                raise InputError(f"The option '{self.name}' is needed. {self.help}")
            return self.default
        if self.kind == Kind.CHOICE and value not in self.choices:
            raise InputError(f"'{value}' is no {self.name}. Choose one of: {', '.join(self.choices)}.")
        if self.kind == Kind.POSITIVE:
            return self._positive(value)
        return as_path(value, self.name) if self.kind in PATH_KINDS else value

    def _positive(self, value: object) -> float:
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(f"The {self.name} must be a number above zero, not '{value}'.")
        return number


@dataclass(frozen=True)
class Job:
    name: str
    algorithm: str
    title: str
    summary: str
    details: str
    inputs_label: str
    inputs_help: str
    output_label: str
    options: tuple[Option, ...]

    def settings(self, given: Mapping[str, object]) -> dict[str, Any]:
        known = [option.name for option in self.options]
        if unknown := sorted(set(given) - set(known)):
            raise InputError(f"{self.name} has no option '{unknown[0]}'. It has: {', '.join(known)}.")
        return {option.name: option.checked(given.get(option.name)) for option in self.options}


def as_path(value: object, role: str) -> Path:
    if not isinstance(value, (str, os.PathLike)) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"The {role} must be the path of a file, not {value!r}.")
    try:
        str(value).encode()
    except UnicodeEncodeError as error:
        raise InputError(f"The name of the {role} {str(value)!a} is not valid UTF-8. Rename it.") from error
    # A path has no double slash, so GDAL's other spelling of an archive's absolute path is used.
    return Path(re.sub(r"^/vsizip/(/.+?\.zip)/", r"/vsizip/{\1}/", os.fspath(value), flags=re.IGNORECASE))
