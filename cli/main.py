"""The `bandlock` command: parse the arguments, run the job, print its summary and return an exit code."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .. import core
from ..core.catalogue import JOBS
from ..core.catalogue.batch_options import BATCH, BATCHED
from ..core.catalogue.command_words import with_dashed_values_joined
from ..core.catalogue.declarations import LAYERS, Job, Kind, Option
from ..core.dependencies import require_libraries
from ..core.version import VERSION
from . import display

ALL_WELL, BAD_INPUT, NEEDS_A_LOOK, INTERRUPTED = 0, 2, 3, 130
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


def main(arguments: Sequence[str] | None = None) -> int:
    words = with_dashed_values_joined(sys.argv[1:] if arguments is None else arguments, ("-o", "-h"))
    options = vars(build_parser().parse_args(words))
    job = options.pop("command")
    display.tolerate_any_encoding()
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files are removed
    try:
        with display.progress_bar() as feedback:
            if job == "demo":
                require_libraries()
                from ..core.jobs import demo

                shown = demo.run(Path(options["output"]), feedback)
                result, text = shown.result, display.demo_summary(shown)
            else:
                result = getattr(core, job.replace("-", "_"))(feedback=feedback, **options)
                text = display.summary(result)
    except core.BandlockError as error:
        print(f"bandlock: {error}", file=sys.stderr)
        return INTERRUPTED if isinstance(error, core.CancelledError) else BAD_INPUT
    except KeyboardInterrupt:
        print("bandlock: Interrupted. Nothing was written.", file=sys.stderr)
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, earlier)
    print(text)
    return NEEDS_A_LOOK if result.needs_a_look else ALL_WELL
