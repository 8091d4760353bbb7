"""A result as a short table and a few remarks, for the terminal and for QGIS's log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path

from ..data.batch_result import BatchResult
from ..data.calibration import CorrectResult, LensResult, PanelResult, SphereResult, ValidateResult
from ..data.comparison import CompareResult
from ..data.misalignment import ReportResult
from ..data.mosaic_result import MosaicResult
from ..data.solution import Georeference, Skipped, StackResult
from ..data.verdict import Status
from .text_tables import digits, figure, signed

LISTED_FRAMES = 20

Remark = tuple[str, bool]  # a line, and whether it needs a look


@dataclass(frozen=True)
class Summary:
    rows: list[list[str]]  # the first is the heading
    remarks: list[Remark]
    files: list[Path]


@singledispatch
def summarise(result: object) -> Summary:
    raise TypeError(f"{type(result).__name__} is no job's result")


@summarise.register(StackResult)
def _stack(result: StackResult) -> Summary:
    if result.anchorage:
        return _georeference(result, result.anchorage)
    rows = [["#", "Band", "Status", "Shift px", "RMSE px", "Points", "Model"]]
    for number, band in enumerate(result.bands, 1):
        shift = "" if band.status == Status.REFERENCE else signed(band.shift_px)
        count = band.verdict.points + band.verdict.check_points
        rows.append(
            [str(number), band.name, str(band.status), shift, figure(band.rmse_px), str(count or ""), band.model or ""]
        )
    lines = [(f"Reference: {b.name} ({b.file.name})", False) for b in result.bands if b.status == Status.REFERENCE]
    others = [band for band in result.bands if band.status != Status.REFERENCE]
    lines += [(f"{band.name} ({band.status}): {band.reason}", band.status.needs_a_look) for band in others]
    return Summary(
        rows, lines + _skipped(result.skipped), _given(result.output, result.tiepoints, result.html, result.report)
    )


def _georeference(result: StackResult, anchorage: Georeference) -> Summary:
    band = result.bands[anchorage.lead]
    errors = band.verdict.rmse_px, band.verdict.ce90_px
    figures = [*map(figure, errors), *(figure(anchorage.in_metres(px)) for px in errors)]
    rows = [["Status", "RMSE px", "CE90 px", "RMSE m", "CE90 m", "Points", "Model"]]
    rows.append([str(band.status), *figures, str(band.verdict.points + band.verdict.check_points), band.model or ""])
    lines = [(band.reason, band.status.needs_a_look)]
    if anchorage.reference and not result.settings["seeds_only"]:
        lines.append(
            (f"{band.name} was matched to {anchorage.reference.name} of {anchorage.reference.file.name}.", False)
        )
    if (metres := anchorage.moved_m) is not None:
        lines.append((f"Its middle was {f'{metres:.2f} m' if metres < 1e4 else f'{metres / 1e3:.0f} km'} off.", False))
    lines += [(other.reason, other.status.needs_a_look) for other in result.bands if other.status != band.status]
    return Summary(rows, lines, _given(result.output, result.tiepoints, anchorage.points, result.report))


@summarise.register(MosaicResult)
def _mosaic(result: MosaicResult) -> Summary:
    rows = [["#", "Band", "Status", "Frames", "RMSE px", "Points"]]
    for number, band in enumerate(result.bands, 1):
        count = band.verdict.points + band.verdict.check_points
        rows.append(
            [str(number), band.name, str(band.status), str(band.frames), figure(band.rmse_px), str(count or "")]
        )
    lines = [
        (frame_counts(result), False),
        *((note, len(result.pieces) > 1 and not n) for n, note in enumerate(result.notes)),
    ]
    lines += [
        (f"{b.name} ({b.status}): {b.reason}", b.status.needs_a_look) for b in result.bands if not b.status.vouched
    ]
    odd = [frame for frame in result.frames if not frame.status.vouched]
    lines += [(f"{f.file.name} ({f.status}): {f.reason}", f.status.needs_a_look) for f in odd[:LISTED_FRAMES]]
    if len(odd) > LISTED_FRAMES:
        lines.append((f"And {len(odd) - LISTED_FRAMES} more, which a report lists.", True))
    rasters = [path for piece in result.pieces for path in (piece.output, *piece.singles)]
    files = _given(*rasters, result.tiepoints, result.pairs, result.html, result.report)
    return Summary(rows, lines + _skipped(result.skipped)[:LISTED_FRAMES], files)


@summarise.register(ReportResult)
def _misalignment(result: ReportResult) -> Summary:
    from .misalignment.conclusions import conclusions  # needs SciPy, and this module loads without it

    rows = [["Band", "dx px", "dy px", "Turn deg", "Length", "Width"]]
    columns = (("dx_px", 2), ("dy_px", 2), ("rotation_deg", 3), ("length_ratio", 4), ("width_ratio", 4))
    moved = [band for band in result.bands if band.name != result.reference]
    rows += [[band.name, *(figure(band.mean[key], decimals) for key, decimals in columns)] for band in moved]
    lines = [*conclusions(result), (f"Against {result.reference}, with y upward and turns anticlockwise.", False)]
    problems = [(f"{each.name}: {problem}", True) for each in result.captures for problem in each.problems]
    lines += problems[:LISTED_FRAMES]
    files = _given(result.output, result.csv, result.footprints, result.profile, result.report)
    return Summary(rows, lines + _skipped(result.skipped)[:LISTED_FRAMES], files)


@summarise.register(CompareResult)
def _comparison(result: CompareResult) -> Summary:
    rows = [["Band", "Mean %", "Median %", "Deviation %", "Pixels"]]
    rows += [[b.name, *(figure(x, 3) for x in (b.mean, b.median, b.deviation)), str(b.pixels)] for b in result.bands]
    lines = [(note, result.needs_a_look) for note in result.notes]
    if result.image and result.reference:
        sizes = f"{result.image.compressed_bits:.2f} bits a value, against {result.reference.compressed_bits:.2f}"
        lines.append((f"Lossless size: {sizes}. Pixels that change class: {result.changed_class_share:.1%}.", False))
    return Summary(rows, lines, _given(result.output, result.difference, result.report))


@summarise.register(SphereResult)
def _sphere(result: SphereResult) -> Summary:
    rows = [["Band", "Frames", "Gain", "Fall-off", "k1 / k2", "Bad pixels", "RMSE before", "After"]]
    for band, seen in zip(result.calibration.spheres, result.evidence):
        gain = band.law.form if len(band.law.gains) > 1 else f"only {band.law.gains[0]:g}"
        figures = (
            digits(band.k1 / band.k2),
            str(len(band.bad_pixels)),
            digits(seen.rmse_before),
            digits(seen.rmse_after),
        )
        rows.append([band.name, str(seen.frames), gain, band.falloff.model, *figures])
    return Summary(rows, _skipped(result.skipped), _given(result.output, result.html, result.report))


@summarise.register(LensResult)
def _lens(result: LensResult) -> Summary:
    rows = [["Picture", "RMS px"], *([file.name, figure(error_px)] for file, error_px in result.pictures.items())]
    found = "Focal length {:.1f}, {:.1f} px; centre {:.1f}, {:.1f}; k1 {:.4f}; RMS {:.2f} px."
    lines = [(found.format(*result.lens.focal, *result.lens.centre, result.lens.factors[0], result.rms_px), False)]
    lines += [(result.doubt, True)] if result.doubt else []
    return Summary(rows, lines + _skipped(result.skipped), _given(result.output, result.report))


@summarise.register(PanelResult)
def _panel(result: PanelResult) -> Summary:
    rows = [["Band", "Reflectance", "Radiance", "Varies by"]]
    rows += [[b.line.name, digits(b.reflectance), digits(b.radiance), f"{b.variation:.1%}"] for b in result.bands]
    lines = [(f"{band.line.name}: {band.doubt}", True) for band in result.bands if band.doubt]
    lines.append(("Give this calibration to align, mosaic or correct, for any capture under the same light.", False))
    return Summary(rows, lines, _given(result.output, result.report))


@summarise.register(CorrectResult)
def _correction(result: CorrectResult) -> Summary:
    rows = [
        ["Band", "Unit", "Saturated"],
        *([b.name, b.unit or "as the input", str(b.saturated_pixels)] for b in result.bands),
    ]
    kinds = {b.steps: ", ".join(other.name for other in result.bands if other.steps == b.steps) for b in result.bands}
    lines = [
        (f"Steps{f' of {names}' if len(kinds) > 1 else ''}: {', '.join(steps)}.", False)
        for steps, names in kinds.items()
        if steps
    ]
    if "sun_elevation_deg" in (figures := result.bands[0].figures):
        lines.append((f"The sun stood {figures['sun_elevation_deg']:.2f} degrees high.", False))
    lines += [(note, False) for note in result.notes]
    return Summary(rows, lines + _skipped(result.skipped), _given(result.output, result.report))


@summarise.register(ValidateResult)
def _validation(result: ValidateResult) -> Summary:
    rows = [["Band", "Points", "R2", "RMSE", "Bias", "Deviation"]]
    rows += [
        [b.name, str(b.points), figure(b.r_squared, 3), *map(digits, (b.rmse, b.bias, b.deviation))]
        for b in result.bands
    ]
    return Summary(
        rows, [(note, True) for note in result.notes], _given(result.output, result.correction, result.report)
    )


@summarise.register(BatchResult)
def _batch(result: BatchResult) -> Summary:
    rows = [
        ["Status", "Count"],
        *([status, str(count)] for status, count in Counter(r.status for r in result.rows).items()),
    ]
    lines = [
        (f"{row.name} ({row.status}): {row.reason}", True) for row in result.rows[:LISTED_FRAMES] if row.needs_a_look
    ]
    lines += [(f"Done already, and kept: {result.kept}.", False)] if result.kept else []
    return Summary(rows, lines, _given(result.summary, result.index, result.report))


def frame_counts(result: MosaicResult) -> str:
    counts = Counter(frame.status for frame in result.frames)
    parts = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
    return f"{len(result.frames)} frames: {parts}."


def _skipped(entries: Iterable[Skipped]) -> list[Remark]:
    return [(f"Skipped {entry.file.name}: {entry.reason}", entry.needs_a_look) for entry in entries]


def _given(*paths: Path | None) -> list[Path]:
    return [path for path in paths if path]
