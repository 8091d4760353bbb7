"""Run a job on every capture or mission of an archive."""

from __future__ import annotations

import os
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..budget import MAX_THREADS, Needs, core_count, usual_threads
from ..catalogue.batch_options import BATCHED, BatchOptions
from ..data.batch_result import BatchResult, BatchRow
from ..data.quantities import REFLECTANCE
from ..data.solution import Skipped
from ..errors import CancelledError, InputError
from ..feedback import Feedback
from ..io.formats.csv_tables import write_table
from ..io.formats.json_documents import Format, write_document
from ..io.formats.manifest import unused_columns, with_manifest
from ..io.outputs.protection import job_of_report, require_ours_or_free
from ..io.outputs.staging import Stage, make_folder, staged
from ..io.products.folder_tree import LEDGER_FOLDER, gather_tree
from ..io.products.gathering import NO_IMAGES
from ..radiometry.panels import PANEL_CAPTURE, asks_for_panels
from ..reporting.html_templates import write_page
from .dispatch import budget_for
from .steps.batch_job_options import checked_job_options
from .workers import cluster, processes
from .workers.ledger import Ledger
from .workers.missing_bands import write_stand_in
from .workers.odd_units import with_odd_units
from .workers.order_execution import Answer
from .workers.passed_over import with_passed_over
from .workers.units import Order, Panels, Unit, units_of, with_pilots

REPORT = Format("bandlock-batch")
SUMMARY, INDEX = "summary.csv", "index.html"


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: BatchOptions) -> BatchResult:
    job, archive = BATCHED[options.job], inputs[0]
    job_options, written = checked_job_options(job, options.passed_on, options.options)
    manifest = job_options.values().get("manifest")
    _require_separate_folders(inputs, output)
    feedback.report(0, "Reading the archive")
    frames, skipped = gather_tree([archive], [output], feedback, keep_stacks=job.name != "mosaic")
    units = units_of(
        job,
        with_manifest(frames, manifest),
        archive,
        panels=_panels_wanted(job.name, job_options.values()),
    )
    _require_free(output, archive, [f"{unit.name}{job.output.suffix}" for unit in units])
    _require_own_results(job.name, [unit.order(job, job_options, written, output) for unit in units])
    make_folder(output)
    ledger = Ledger(output, job.name, job_options, written)
    summaries = [output / SUMMARY, output / INDEX, *options.output_files()]
    with staged(
        summaries, [*(frame.path for frame in frames), *filter(None, [manifest])], inputs_may_change=True
    ) as scratch:
        orders = with_pilots({unit: unit.order(job, job_options, written, output) for unit in units})
        rows, kept = _work_through(orders, ledger, output, options, feedback)
        used = {file for unit in units for file in unit.files}
        unused = dict.fromkeys(frame.path for frame in frames if frame.path not in used)
        skipped += [*(Skipped(file, PANEL_CAPTURE) for file in unused), *unused_columns(manifest)]
        rows = with_passed_over(with_odd_units(rows, output), units, skipped, archive)
        worst_first = tuple(sorted(rows, key=lambda row: row.badness, reverse=True))
        result = BatchResult(output, job.name, output / SUMMARY, output / INDEX, options.report, worst_first, kept)
        _write_summaries(
            result, [entry for entry in skipped if entry.reason in NO_IMAGES and entry.file.name.isprintable()], scratch
        )
        return result


def _panels_wanted(job_name: str, options: Mapping[str, Any]) -> Panels:
    if asks_for_panels(options.get("calibration")):
        return Panels.ALL
    is_automatic = options.get("units", "auto") in ("auto", REFLECTANCE) and not options.get("calibration")
    return Panels.TAGGED if is_automatic and job_name not in ("correct", "georeference") else Panels.NONE


def _work_through(
    orders: dict[Unit, Order], ledger: Ledger, output: Path, options: BatchOptions, feedback: Feedback
) -> tuple[list[BatchRow], int]:
    """Carry out the orders that are not done yet. Return a row for each unit, and how many were done before."""
    fingerprints = {unit.name: ledger.fingerprint(unit) for unit in orders}
    rows = {unit.name: row for unit in orders if (row := ledger.done(unit, fingerprints[unit.name]))}
    kept, left = len(rows), [unit for unit in orders if unit.name not in rows]
    for unit in left:
        ledger.forget(unit)
        for gap in unit.missing:
            write_stand_in(unit.stand_in(gap, output), gap.band, gap.beside)
    try:
        if kept:
            feedback.report(kept / len(orders), "Working through the archive")
        with closing(_answers({unit: orders[unit] for unit in left}, options, feedback)) as answers:
            for answer in answers:
                row = rows[answer["name"]] = BatchRow(**{**answer, "outputs": tuple(answer["outputs"])})
                ledger.record(row, fingerprints[row.name])
                feedback.report(len(rows) / len(orders), "Working through the archive")
    except (CancelledError, KeyboardInterrupt) as error:
        raise CancelledError(
            f"Stopped with {len(rows)} of {len(orders)} done. The same command does the rest."
        ) from error
    return [rows[unit.name] for unit in orders], kept


def _write_summaries(result: BatchResult, ignored: list[Skipped], scratch: Stage) -> None:
    header = ["name", "status", "needs_a_look", "rmse_px", "inputs", "output", "reason"]
    table = [
        [row.name, row.status, row.needs_a_look, row.rmse_px, row.inputs, "".join(row.outputs[:1]), row.reason]
        for row in result.rows
    ]
    write_table(scratch[result.summary], [header, *table])
    write_page(scratch[result.index], "batch.html", result=result, skipped=ignored)
    if result.report:
        content = {"job": "batch", "ran": result.job, "status": result.status, "rows": list(map(asdict, result.rows))}
        write_document(scratch[result.report], result.report, REPORT, content)


def _require_separate_folders(inputs: Sequence[Path], output: Path) -> None:
    archive = inputs[0]
    if len(inputs) > 1 or not archive.is_dir() or output.resolve() in (archive.resolve(), *archive.resolve().parents):
        raise InputError(f"Give one folder as the archive, and for the results another that does not hold {archive}.")


def _require_free(output: Path, archive: Path, names: Sequence[str]) -> None:
    """Refuse a results folder in which a file would be overwritten that no batch wrote."""
    if not output.is_dir() or (output / LEDGER_FOLDER).is_dir():
        return
    if archive.resolve() in output.resolve().parents and any(files for _, _, files in os.walk(output)):
        raise InputError(f"{output} is a part of the archive, and holds files. Give a new folder for the results.")
    if taken := next((name for name in (*names, SUMMARY, INDEX) if os.path.lexists(output / name)), None):
        raise InputError(f"{output / taken} is not from a batch, and would be overwritten. Give a new folder.")


def _require_own_results(job_name: str, orders: Sequence[Order]) -> None:
    """Refuse to overwrite the results of another job, or a file that the user has put among the results."""
    for order in orders:
        earlier = job_of_report(Path(order["options"]["report"]))
        if earlier not in (None, job_name):
            raise InputError(f"{order['folder']} holds the results of the job {earlier}. Give {job_name} a new folder.")
        for path in (Path(order["output"]), Path(order["options"]["report"])):
            if earlier is None and path.is_file() and path.stat().st_size:
                require_ours_or_free(path)


def _answers(orders: dict[Unit, Order], options: BatchOptions, feedback: Feedback) -> Generator[Answer, None, None]:
    """The job's option `memory` is for the whole batch, and is divided among as many workers as it has room for."""
    if not orders:
        return
    given = next(iter(orders.values()))["options"]
    whole = replace(budget_for(given), threads=max(core_count(), usual_threads()))
    most, needs = min(options.workers or core_count(), len(orders)), Needs.greatest(unit.needs for unit in orders)
    count, each = cluster.workers_for(options.scheduler, most, needs, whole)
    each = replace(each, threads=min(each.threads, given.get("workers", MAX_THREADS)))
    budgeted = [{**order, "budget": asdict(each)} for order in orders.values()]
    if options.scheduler:
        yield from cluster.answers(budgeted, options.scheduler, count, feedback)
    else:
        yield from processes.answers(budgeted, count, feedback)
