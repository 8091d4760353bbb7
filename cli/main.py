"""The `bandlock` command: parse the arguments, run the job, print its summary and return an exit code."""

from __future__ import annotations

import argparse
import glob
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from .. import core
from ..core.catalogue import JOBS
from ..core.catalogue.batch_options import BATCH, BATCHED
from ..core.catalogue.command_words import with_dashed_values_joined
from ..core.catalogue.declarations import LAYERS, Job, Kind, Option
from ..core.dependencies import require_libraries
from ..core.version import VERSION
from . import display

ALL_WELL, BAD_INPUT, NEEDS_A_LOOK = 0, 2, 3
SIGNALLED = 128  # plus the signal's number: 130 after Ctrl-C, and 143 after SIGTERM
EXIT_CODES = (
    "Exit codes: 0 all is well; 3 outputs were written, but a band or file needs a look; 2 bad input, nothing written."
)
PLACEHOLDERS = {
    Kind.NUMBER: "NUMBER",
    Kind.POSITIVE: "NUMBER",
    Kind.COUNT: "N",
    Kind.FOLDER_OUT: "FOLDER",
    **dict.fromkeys(LAYERS, "FILE"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bandlock", description="Align and mosaic image bands.", epilog=EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"bandlock {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="JOB")
    for job in JOBS:
        description = f"{job.summary} {job.details}"
        command = commands.add_parser(job.name, help=job.summary, description=description, epilog=EXIT_CODES)
        if job is BATCH:
            _add_batched_jobs(command, description)
        else:
            _add_arguments(command, job, job.options)
    summary = "Simulate a capture and a mission from a real scene, run them, and compare the results with the truth."
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.add_argument("-o", "--output", default="bandlock-demo", metavar="FOLDER", help="default: %(default)s")
    return parser


def _add_batched_jobs(parser: argparse.ArgumentParser, description: str) -> None:
    """Add `batch JOB` for each job. It takes the options of both, and the job's optional outputs become flags."""
    commands = parser.add_subparsers(dest="job", required=True, metavar="JOB")
    batch_options = [option for option in BATCH.options if option.name not in ("job", "options")]
    taken = {option.name for option in batch_options}
    for job in BATCHED.values():
        job_options = [
            replace(option, kind=Kind.FLAG) if option.is_output else option
            for option in job.options
            if option.name not in taken
        ]
        command = commands.add_parser(job.name, help=job.summary, description=description)
        _add_arguments(command, BATCH, batch_options + job_options)


def _add_arguments(parser: argparse.ArgumentParser, job: Job, options: Sequence[Option]) -> None:
    parser.add_argument("inputs", nargs="+" if job.inputs.required else "*", metavar="INPUT", help=job.inputs.help)
    for option in (job.output, *options):
        flags = [*(["-o"] if option is job.output else []), f"--{option.name.replace('_', '-')}"]
        text = option.help.replace("%", "%%") + ("" if option.default is None else f" Default: {option.default}.")
        if option.kind == Kind.FLAG:
            parser.add_argument(*flags, action="store_true", help=text)
            continue
        placeholder = option.example or (f"X{option.suffix}" if option.suffix else PLACEHOLDERS.get(option.kind))
        parser.add_argument(
            *flags, choices=option.choices or None, required=option.required, metavar=placeholder, help=text
        )


def _expanded(word: str) -> list[str]:
    """Return the files that a wildcard stands for, since the shells of Windows leave that to the program."""
    is_pattern = bool(re.search(r"[*?]", word)) and not os.path.lexists(word)
    return (sorted(glob.glob(word.replace("[", "[[]"))) if is_pattern else []) or [word]  # noqa: PTH207


@contextmanager
def _signals_as_interrupts() -> Iterator[list[int]]:
    """Yield the signals that have come. The first raises KeyboardInterrupt, and the job polls too in case that is lost.

    Later ones do not, so that they cannot interrupt the removal of scratch files.
    """
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _say(text: str, stream: TextIO) -> None:
    """A reader such as head may have closed the pipe. Python would complain of that again when it exits."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    words = with_dashed_values_joined(sys.argv[1:] if arguments is None else arguments, ("-o", "-h"))
    options = vars(build_parser().parse_args(words))
    job = options.pop("command")
    display.tolerate_any_encoding()
    if "inputs" in options:
        options["inputs"] = [path for word in options["inputs"] for path in _expanded(word)]
    with _signals_as_interrupts() as received:
        try:
            with display.progress_bar() as shown_progress:
                feedback = core.Feedback(shown_progress.progress, lambda: bool(received))
                if job == "demo":
                    require_libraries()
                    from ..core.jobs import demo

                    shown = demo.run(Path(options["output"]), feedback)
                    result, text = shown.result, display.demo_summary(shown)
                else:
                    result = getattr(core, job.replace("-", "_"))(feedback=feedback, **options)
                    text = display.summary(result)
        except (core.BandlockError, KeyboardInterrupt) as error:
            is_stopped = received or isinstance(error, (core.CancelledError, KeyboardInterrupt))
            advice = " The same command resumes." if is_stopped and job == "mosaic" else ""
            _say(f"bandlock: {str(error) or 'Interrupted. Nothing was written.'}{advice}", sys.stderr)
            return SIGNALLED + (received[0] if received else signal.SIGINT) if is_stopped else BAD_INPUT
    _say(text, sys.stdout)
    return NEEDS_A_LOOK if result.needs_a_look else ALL_WELL
