"""Measure the misalignment of one capture or of many, and report it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from ..catalogue.report_options import ReportOptions
from ..data.misalignment import ReportResult, SensorGeometry
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.csv_tables import write_table
from ..io.formats.manifest import with_manifest
from ..io.formats.profile_file import write_profile
from ..io.products.captures import captures_of
from ..io.products.folder_tree import causes, gather_tree
from ..io.products.sensor_geometry import sensor_of
from ..io.safe_outputs import Stage
from ..reporting.misalignment.files import csv_rows, write_footprints, write_json
from ..reporting.misalignment.focal_plane import timing
from ..reporting.misalignment.page import write_report_page
from ..reporting.misalignment.statistics import band_pair, band_statistics, mean_profile
from .steps.capture_measurement import Pattern, measure
from .steps.job_context import running


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: ReportOptions) -> ReportResult:
    frames, skipped = gather_tree(inputs, [output], feedback)
    groups = captures_of(with_manifest(frames, options.manifest), inputs)
    if max(map(len, groups)) < 2:
        advice = causes(skipped) or " A manifest can say which make a capture."
        raise InputError(f"No other band belongs with {groups[0][0].label}.{advice}")
    pattern = Pattern.of(groups, options.reference)
    sensor, tolerance_px = (
        sensor_of(
            pattern.frames[pattern.reference],
            options.sensor,
            SensorGeometry(options.pixel_pitch, options.gsd, options.altitude),
        ),
        options.tolerance,
    )
    if options.delay and not (sensor.altitude_km and sensor.gsd_m):
        raise InputError("A delay can be removed only with the altitude and the ground pixel. Give both, or a sensor.")
    with running(output, options, frames, skipped) as scratch:
        parts = feedback.between(0, 0.9).shares(len(groups))
        captures = tuple(measure(group, pattern, sensor, options, part) for group, part in zip(groups, parts))
        grid = next((capture.grid for capture in captures if capture.bands), None)
        if grid is None:
            raise InputError(f"No capture could be measured. {captures[0].name}: {' '.join(captures[0].problems)}")
        bands = tuple(
            band_statistics(name, frame.info.wavelength_nm, captures, grid.box, len(pattern.names))
            for name, frame in zip(pattern.names, pattern.frames)
        )
        means = {band.name: band.mean for band in bands if band.captures}
        result = ReportResult(
            output,
            pattern.names[pattern.reference],
            grid,
            sensor,
            tolerance_px,
            bands,
            captures,
            tuple(band_pair(*pair, captures, grid.box, tolerance_px) for pair in combinations(pattern.names, 2)),
            timing(means, pattern.firing_places, sensor, options.delay and options.delay / 1000),
            tuple(skipped),
            options.report,
            options.csv,
            options.footprints,
            options.save_profile,
        )
        feedback.report(0.9, "Writing the report")
        _write(result, scratch)
        feedback.report(1, "Done")
        return result


def _write(result: ReportResult, scratch: Stage) -> None:
    write_report_page(scratch[result.output], result)
    if result.report:
        write_json(scratch[result.report], result.report, result)
    if result.csv:
        write_table(scratch[result.csv], csv_rows(result))
    if result.footprints:
        write_footprints(scratch[result.footprints], result)
    if result.profile:
        write_profile(scratch[result.profile], result.profile, mean_profile(result, result.profile.stem))
