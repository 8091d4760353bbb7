"""Run a job on every capture or mission of an archive."""

from __future__ import annotations

import os
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from ..catalogue.batch_options import BATCH, BATCHED, BatchOptions
from ..catalogue.declarations import Job, Kind, Options
from ..data.batch_result import BatchResult, BatchRow
from ..data.solution import Skipped
from ..data.verdict import Status
from ..errors import CancelledError, InputError
from ..feedback import Feedback
from ..io.formats.csv_tables import write_table
from ..io.formats.json_documents import Format, write_document
from ..io.formats.manifest import with_manifest
from ..io.products.folder_tree import LEDGER_FOLDER, gather_tree
from ..io.safe_outputs import make_folder, staged
from ..reporting.html_templates import write_page
from .workers import cluster, processes
from .workers.ledger import Ledger
from .workers.order_execution import Answer
from .workers.units import Order, units_of

REPORT = Format("bandlock-batch")
SUMMARY, INDEX = "summary.csv", "index.html"
WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s"']\S*)""")  # not shlex, which would eat the backslashes of a path


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: BatchOptions) -> BatchResult:
    job, top = BATCHED[options.job], inputs[0]
    job_options, written = _job_options(job, options)
    manifest = job_options.values().get("manifest")
    if len(inputs) > 1 or not top.is_dir() or output.resolve() in (top.resolve(), *top.resolve().parents):
        raise InputError(f"Give one folder as the archive, and for the results another that does not hold {top}.")
    feedback.report(0, "Reading the archive")
    frames, skipped = gather_tree([top], [output], feedback, keep_stacks=job.name != "mosaic")
    units = units_of(job, with_manifest(frames, manifest), top)
    _require_free(output, top, [f"{unit.name}{job.output.suffix}" for unit in units])
    make_folder(output)
    files = [output / SUMMARY, output / INDEX, options.report]
    ledger = Ledger(output, job.name, job_options, written)
    with staged(filter(None, files), [*(frame.path for frame in frames), *filter(None, [manifest])]) as scratch:
        prints = {unit.name: ledger.fingerprint(unit) for unit in units}
        rows = {unit.name: row for unit in units if (row := ledger.done(unit, prints[unit.name]))}
        kept, left = len(rows), [unit for unit in units if unit.name not in rows]
        for unit in left:
            ledger.forget(unit)
        orders = [unit.order(job, job_options, written, output) for unit in left]
        try:
            with closing(_answers(orders, options, feedback)) as answers:
                for answer in answers:
                    row = rows[answer["name"]] = BatchRow(**{**answer, "outputs": tuple(answer["outputs"])})
                    ledger.record(row, prints[row.name])
                    feedback.report(len(rows) / len(units), "Working through the archive")
        except (CancelledError, KeyboardInterrupt) as error:
            raise CancelledError(
                f"Stopped with {len(rows)} of {len(units)} done. The same command does the rest."
            ) from error
        every = [
            *(rows[unit.name] for unit in units),
            *(_damaged(entry, top) for entry in skipped if entry.needs_a_look),
        ]
        result = BatchResult(
            output,
            job.name,
            output / SUMMARY,
            output / INDEX,
            options.report,
            tuple(sorted(every, key=lambda row: row.badness, reverse=True)),
            kept,
        )
        table = [
            [row.name, row.status, row.needs_a_look, row.rmse_px, row.inputs, "".join(row.outputs[:1]), row.reason]
            for row in result.rows
        ]
        write_table(
            scratch[result.summary],
            [["name", "status", "needs_a_look", "rmse_px", "inputs", "output", "reason"], *table],
        )
        write_page(
            scratch[result.index],
            "batch.html",
            result=result,
            skipped=[entry for entry in skipped if not entry.needs_a_look],
        )
        if result.report:
            content = {"job": "batch", "ran": job.name, "status": result.status, "rows": list(map(asdict, result.rows))}
            write_document(scratch[result.report], result.report, REPORT, content)
        return result


def _require_free(output: Path, top: Path, names: Sequence[str]) -> None:
    """The user named only the folder, so no file in it may be lost unless a batch wrote it."""
    if not output.is_dir() or os.path.lexists(output / LEDGER_FOLDER):
        return
    if top.resolve() in output.resolve().parents and any(files for _, _, files in os.walk(output)):
        raise InputError(f"{output} is a part of the archive, and holds files. Give a new folder for the results.")
    if taken := next((name for name in (*names, SUMMARY, INDEX) if os.path.lexists(output / name)), None):
        raise InputError(f"{output / taken} is not from a batch, and would be overwritten. Give a new folder.")


def _job_options(job: Job, options: BatchOptions) -> tuple[Options, list[str]]:
    """Checked before any work; and the names of the outputs to write for each capture."""
    given, name = {**options.passed_on}, ""
    for word in ("".join(parts) for parts in WORD.findall(options.options or "")):
        if word.startswith("--"):
            name, has_value, value = word[2:].partition("=")
            given[name.replace("-", "_")] = value if has_value else True
        elif given.get(name.replace("-", "_")) is True:
            given[name.replace("-", "_")] = word
        else:
            raise InputError(f"'{word}' belongs to no option. Write them as in: {BATCH.options[1].example}")
    outputs = [option.name for option in job.options if option.is_output]
    written = [name for name in outputs if given.pop(name, False) or name == "report"]
    if bare := [o.name for o in job.options if given.get(o.name) is True and o.kind != Kind.FLAG]:
        raise InputError(f"The option '{bare[0]}' needs a value.")
    return job.checked(given), written


def _answers(orders: Sequence[Order], options: BatchOptions, feedback: Feedback) -> Generator[Answer, None, None]:
    if orders and options.scheduler:
        yield from cluster.answers(orders, options.scheduler, options.workers, feedback)
    elif orders:
        yield from processes.answers(orders, options.workers, feedback)


def _damaged(entry: Skipped, top: Path) -> BatchRow:
    return BatchRow(entry.file.relative_to(top).as_posix(), str(Status.FAILED), True, entry.reason, inputs=1)
