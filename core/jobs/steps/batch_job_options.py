"""The options of the job that a batch runs, from a text written as on the command line."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Mapping
from typing import Any

from ...catalogue.command_words import with_dashed_values_joined
from ...catalogue.declarations import Job, Kind, Options
from ...errors import InputError

QUOTES = ('"', "'")


def checked_job_options(job: Job[Any], keywords: Mapping[str, object], text: str | None) -> tuple[Options, list[str]]:
    """Return the job's checked options, and the names of the outputs to write for each capture.

    The options come from the `keywords` of a Python call and from `text`, which wins where both name an option.
    """
    given = {**keywords, **parse_options(job, text or "")}
    if given.get("scheduler"):
        raise InputError("The scheduler is an option of the batch itself, and not of the job that it runs.")
    outputs = [option.name for option in job.options if option.is_output]
    written = [name for name in outputs if given.pop(name, False) or name == "report"]
    for option in job.options:
        if given.get(option.name) is True and option.kind != Kind.FLAG:
            raise InputError(f"The option '{option.name}' needs a value.")
    return job.checked(given), written


def parse_options(job: Job[Any], text: str) -> dict[str, object]:
    """Return the unchecked value of each option in the text, by name. An option without a value gives True."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, argument_default=argparse.SUPPRESS)
    for option in job.options:
        spellings = {f"--{option.name}", f"--{option.name.replace('_', '-')}"}
        parser.add_argument(*spellings, dest=option.name, nargs="?", const=True)
    parsed, left_over = parser.parse_known_args(with_dashed_values_joined(_words(text)))
    if not left_over:
        return vars(parsed)
    if left_over[0].startswith("--"):
        raise job.unknown_option(left_over[0][2:].partition("=")[0].replace("-", "_"))
    raise InputError(f"'{left_over[0]}' belongs to no option. Write them as in: --reference 2")


def _words(text: str) -> list[str]:
    """Split a text at the spaces outside quotes. Unlike in a POSIX shell, a Windows path keeps its backslashes."""
    lexer = shlex.shlex(text, posix=False)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.whitespace = "".join(letter for letter in text if letter.isspace())  # a pasted no-break space too
    words = []
    try:
        for word in lexer:
            words.append(word[1:-1] if word.startswith(QUOTES) else word)
    except ValueError:  # a quote that is never closed is ignored
        words += _words(lexer.token[1:])
    return words
