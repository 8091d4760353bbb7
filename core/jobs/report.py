"""Measure the misalignment of one capture or of many, and report it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from ..catalogue.report_options import ReportOptions
from ..catalogue.shared_options import TOLERANCE_PX
from ..data.misalignment import Capture, ReportResult, SensorGeometry
from ..data.solution import Skipped
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.csv_tables import write_table
from ..io.formats.manifest import with_manifest
from ..io.formats.profile_file import write_profile
from ..io.outputs.staging import Stage
from ..io.products.captures import captures_of
from ..io.products.folder_tree import causes, gather_tree
from ..io.products.sensor_geometry import sensor_of
from ..io.raster.frames import Frame
from ..registration.capture import CaptureMethod
from ..registration.product_bands import to_be_matched
from ..reporting.misalignment.files import csv_rows, write_footprints, write_json
from ..reporting.misalignment.focal_plane import timing
from ..reporting.misalignment.page import write_report_page
from ..reporting.misalignment.statistics import band_pair, band_statistics, mean_profile
from .steps.capture_measurement import BandLayout, measure
from .steps.job_context import job_workspace


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: ReportOptions) -> ReportResult:
    frames, skipped = gather_tree(inputs, [output], feedback)
    groups = _group_into_captures(with_manifest(frames, options.manifest), inputs, skipped)
    layout = BandLayout.of(groups, options.reference)
    sensor = _sensor_geometry(layout.frames[layout.reference], options)
    with job_workspace(output, options, frames, skipped) as scratch:
        shares = feedback.between(0, 0.9).shares(len(groups))
        captures = tuple(measure(group, layout, sensor, _method(options), part) for group, part in zip(groups, shares))
        result = _statistics(captures, layout, sensor, skipped, output, options)
        if result.profile and not result.captures_agree:
            scratch.withdraw(result.profile)
            result = replace(result, profile=None)
        feedback.report(0.9, "Writing the report")
        _write(result, scratch)
        feedback.report(1, "Done")
        return result


def _group_into_captures(frames: Sequence[Frame], inputs: Sequence[Path], skipped: list[Skipped]) -> list[list[Frame]]:
    groups = captures_of(to_be_matched(frames), inputs)
    if max(map(len, groups)) < 2:
        advice = causes(skipped) or " A manifest can say which make a capture."
        raise InputError(f"No other band belongs with {groups[0][0].label}.{advice}")
    return groups


def _sensor_geometry(reference: Frame, options: ReportOptions) -> SensorGeometry:
    sensor = sensor_of(reference, options.sensor, SensorGeometry(options.pixel_pitch, options.gsd, options.altitude))
    if options.delay and not (sensor.altitude_km and sensor.gsd_m):
        raise InputError("A delay can be removed only with the altitude and the ground pixel. Give both, or a sensor.")
    return sensor


def _method(options: ReportOptions) -> CaptureMethod:
    """Return how each capture is registered.

    The report's tolerance says how well the bands must lie, and not how precisely they must be measured.
    A tight one must not make the measurement doubtful, so registration gets at least the default.
    """
    return CaptureMethod(options.method, options.model, max(options.tolerance, TOLERANCE_PX), segments=options.segments)


def _statistics(
    captures: tuple[Capture, ...],
    layout: BandLayout,
    sensor: SensorGeometry,
    skipped: Sequence[Skipped],
    output: Path,
    options: ReportOptions,
) -> ReportResult:
    """Summarise the measured captures for each band and for each pair of bands."""
    grid = next((capture.grid for capture in captures if capture.bands), None)
    if grid is None:
        raise InputError(f"No capture could be measured. {captures[0].name}: {' '.join(captures[0].problems)}")
    bands = tuple(
        band_statistics(name, frame.info.wavelength_nm, captures, grid.box, len(layout.names), options.tolerance)
        for name, frame in zip(layout.names, layout.frames)
    )
    pairs = tuple(band_pair(*pair, captures, grid.box, options.tolerance) for pair in combinations(layout.names, 2))
    means = {band.name: band.mean for band in bands if band.captures}
    delay_s = options.delay / 1000 if options.delay else None
    return ReportResult(
        output,
        layout.names[layout.reference],
        grid,
        sensor,
        options.tolerance,
        bands,
        captures,
        pairs,
        timing(means, layout.exposure_order, sensor, delay_s),
        tuple(skipped),
        options.report,
        options.csv,
        options.footprints,
        options.save_profile,
    )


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
