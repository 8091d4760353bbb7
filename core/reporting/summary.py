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
from ..data.findings import doubts
from ..data.index_result import IndexResult
from ..data.misalignment import ReportResult
from ..data.mosaic_result import MosaicResult
from ..data.solution import Georeference, Skipped, StackResult
from ..data.verdict import Status
from ..io.products.file_names import shortest_names
from .text_tables import fixed_point, percent, signed, significant

LEFT_OUT = "left out"
MAX_LISTED = 20  # longer lists of frames or problems are cut; the JSON report has them all
MAX_NAMED = 12  # frames that share one reason

Remark = tuple[str, bool]  # a line of text, and whether it is a warning that needs a look


@dataclass(frozen=True)
class Summary:
    rows: list[list[str]]  # the first row is the table's heading
    remarks: list[Remark]
    files: list[Path]  # the files that were written, with the main output first


@singledispatch
def summarise(result: object) -> Summary:
    """Return the summary of any job's result."""
    raise TypeError(f"{type(result).__name__} is no job's result")


@summarise.register(StackResult)
def _stack(result: StackResult) -> Summary:
    if result.anchorage:
        return _georeference(result, result.anchorage)
    rows = [["#", "Band", "Status", "Shift px", "RMSE px", "Verified", "Points", "Model"]]
    for number, band in enumerate(result.bands, 1):
        shift = "" if band.status == Status.REFERENCE else signed(band.shift_px)
        count = band.verdict.points + band.verdict.check_points
        rows.append(
            [
                str(number),
                band.name,
                str(band.status),
                shift,
                fixed_point(band.rmse_px),
                percent(band.verdict.verified_share),
                str(count or ""),
                band.model or "",
            ]
        )
    remarks = [
        (f"Reference: {band.name} ({band.file.name})", False)
        for band in result.bands
        if band.status == Status.REFERENCE
    ]
    others = [band for band in result.bands if band.status != Status.REFERENCE]
    remarks += [(f"{band.name} ({band.status}): {band.reason}", band.status.needs_a_look) for band in others]
    files = _written(result.output, result.error_map, result.tiepoints, result.html, result.report, result.height_map)
    return Summary(rows, remarks + _notes(result.notes, result.warnings) + _skipped(result.skipped), files)


def _georeference(result: StackResult, anchorage: Georeference) -> Summary:
    band = result.bands[anchorage.lead]
    errors = band.verdict.rmse_px, band.verdict.ce90_px
    figures = [*map(fixed_point, errors), *(fixed_point(anchorage.in_metres(px)) for px in errors)]
    figures.append(percent(band.verdict.verified_share))
    rows = [["Status", "RMSE px", "CE90 px", "RMSE m", "CE90 m", "Verified", "Points", "Model"]]
    rows.append([str(band.status), *figures, str(band.verdict.points + band.verdict.check_points), band.model or ""])
    remarks = [(band.reason, band.status.needs_a_look)]
    if anchorage.reference and not result.settings["seeds_only"]:
        remarks.append(
            (f"{band.name} was matched to {anchorage.reference.name} of {anchorage.reference.file.name}.", False)
        )
    if (metres := anchorage.moved_m) is not None:
        distance = f"{metres:.2f} m" if metres < 1e4 else f"{metres / 1e3:.0f} km"
        remarks.append((f"Its middle was {distance} off.", False))
    remarks += [(other.reason, other.status.needs_a_look) for other in result.bands if other.status != band.status]
    files = _written(result.output, result.error_map, result.tiepoints, anchorage.points, result.html, result.report)
    return Summary(rows, remarks + _skipped(result.skipped), files)


@summarise.register(MosaicResult)
def _mosaic(result: MosaicResult) -> Summary:
    rows = [["#", "Band", "Status", "Frames", "RMSE px", "Verified", "Points"]]
    for number, band in enumerate(result.bands, 1):
        count = band.verdict.points + band.verdict.check_points
        figures = str(band.frames), fixed_point(band.rmse_px), percent(band.verdict.verified_share), str(count or "")
        rows.append([str(number), band.name, str(band.status), *figures])
    remarks = [(frame_counts(result), False), *_notes((), result.warnings)]
    for index, note in enumerate(result.notes):
        is_about_pieces = index == 0 and len(result.pieces) > 1  # the first note says that the mosaic is in pieces
        remarks.append((note, is_about_pieces))
    remarks += frame_remarks(result)
    remarks += [  # a band that only has its frames' status needs no line of its own
        (f"{band.name} ({band.status}): {band.reason}", band.status.needs_a_look)
        for band in result.bands
        if not band.status.vouched and not any(frame.reason in band.reason for frame in result.frames)
    ]
    rasters = [
        path
        for piece in result.pieces
        for path in (piece.output, *piece.singles, piece.error_map, piece.surface, piece.overlap)
    ]
    files = _written(*rasters, result.tiepoints, result.pairs, result.html, result.report)
    return Summary(rows, remarks + _skipped(result.skipped)[:MAX_LISTED], files)


@summarise.register(ReportResult)
def _misalignment(result: ReportResult) -> Summary:
    from .misalignment.conclusions import conclusions  # imported late, because scipy.stats is slow to load

    rows = [["Band", "dx px", "dy px", "Turn deg", "Length", "Width"]]
    columns = (("dx_px", 2), ("dy_px", 2), ("rotation_deg", 3), ("length_ratio", 4), ("width_ratio", 4))
    moved = [band for band in result.bands if band.name != result.reference]
    rows += [[band.name, *(fixed_point(band.mean[key], decimals) for key, decimals in columns)] for band in moved]
    remarks = [*conclusions(result), (f"Against {result.reference}, with y upward and turns anticlockwise.", False)]
    problems = [(f"{each.name}: {problem}", True) for each in result.captures for problem in each.problems]
    remarks += problems[:MAX_LISTED]
    files = _written(result.output, result.csv, result.footprints, result.profile, result.report)
    return Summary(rows, remarks + _skipped(result.skipped)[:MAX_LISTED], files)


@summarise.register(CompareResult)
def _comparison(result: CompareResult) -> Summary:
    rows = [["Band", "Mean %", "Median %", "Deviation %", "Pixels"]]
    rows += [
        [band.name, *(fixed_point(x, 3) for x in (band.mean, band.median, band.deviation)), str(band.pixels)]
        for band in result.bands
    ]
    remarks = [(note, result.needs_a_look) for note in result.notes]
    if result.image and result.reference:
        sizes = f"{result.image.compressed_bits:.2f} bits a value, against {result.reference.compressed_bits:.2f}"
        remarks.append((f"Lossless size: {sizes}. Pixels that change class: {result.changed_class_share:.1%}.", False))
    return Summary(rows, remarks, _written(result.output, result.difference, result.report))


@summarise.register(SphereResult)
def _sphere(result: SphereResult) -> Summary:
    rows = [["Band", "Frames", "Gain", "Fall-off", "k1 / k2", "Bad pixels", "RMSE before", "After"]]
    for band, evidence in zip(result.calibration.spheres, result.evidence):
        gain = band.law.form if len(band.law.gains) > 1 else f"only {band.law.gains[0]:g}"
        figures = (
            significant(band.k1 / band.k2),
            str(len(band.bad_pixels)),
            significant(evidence.rmse_before),
            significant(evidence.rmse_after),
        )
        rows.append([band.name, str(evidence.frames), gain, band.falloff.model, *figures])
    return Summary(rows, _skipped(result.skipped), _written(result.output, result.html, result.report))


@summarise.register(LensResult)
def _lens(result: LensResult) -> Summary:
    rows = [["Picture", "RMS px"], *([file.name, fixed_point(error_px)] for file, error_px in result.pictures.items())]
    template = "Focal length {:.1f}, {:.1f} px; centre {:.1f}, {:.1f}; k1 {:.4f}; RMS {:.2f} px."
    remarks = [(template.format(*result.lens.focal, *result.lens.centre, result.lens.factors[0], result.rms_px), False)]
    if result.doubt:
        remarks.append((result.doubt, True))
    return Summary(rows, remarks + _skipped(result.skipped), _written(result.output, result.report))


@summarise.register(PanelResult)
def _panel(result: PanelResult) -> Summary:
    rows = [["Band", "Reflectance", "Radiance", "Varies by", "Capture"]]
    rows += [
        [
            band.line.name,
            significant(band.reflectance),
            significant(band.radiance),
            f"{band.variation:.1%}",
            band.line.capture,
        ]
        for band in result.bands
    ]
    remarks = [(f"{band.line.name}: {band.doubt}", True) for band in result.bands if band.doubt]
    has_sensor = all(band.line.irradiance for band in result.bands)
    light = "It follows the light by the light sensor." if has_sensor else "It holds only under the same light."
    remarks.append((f"Give this calibration to align, mosaic or correct. {light}", False))
    return Summary(rows, remarks + _skipped(result.skipped)[:MAX_LISTED], _written(result.output, result.report))


@summarise.register(CorrectResult)
def _correction(result: CorrectResult) -> Summary:
    rows = [
        ["Band", "Unit", "Saturated"],
        *([band.name, band.unit or "as the input", str(band.saturated_pixels)] for band in result.bands),
    ]
    names_by_steps: dict[tuple[str, ...], list[str]] = {}
    for band in result.bands:
        names_by_steps.setdefault(band.steps, []).append(band.name)
    remarks = []
    for steps, names in names_by_steps.items():
        if steps:
            title = f"Steps of {', '.join(names)}" if len(names_by_steps) > 1 else "Steps"
            remarks.append((f"{title}: {', '.join(steps)}.", False))
    if "sun_elevation_deg" in (figures := result.bands[0].figures):
        remarks.append((f"The sun stood {figures['sun_elevation_deg']:.2f} degrees high.", False))
    remarks += _notes(result.notes, result.warnings)
    return Summary(rows, remarks + _skipped(result.skipped), _written(result.output, result.report))


@summarise.register(IndexResult)
def _index(result: IndexResult) -> Summary:
    rows = [["#", "Index", "From"]]
    rows += [[str(n), band.name, "; ".join(map(str, band.inputs))] for n, band in enumerate(result.bands, 1)]
    remarks = _notes(result.notes, result.warnings) + _skipped(result.skipped)[:MAX_LISTED]
    return Summary(rows, remarks, _written(result.output, result.report))


@summarise.register(ValidateResult)
def _validation(result: ValidateResult) -> Summary:
    rows = [["Band", "Points", "R2", "RMSE", "Bias", "Deviation"]]
    rows += [
        [
            band.name,
            str(band.points),
            fixed_point(band.r_squared, 3),
            *map(significant, (band.rmse, band.bias, band.deviation)),
        ]
        for band in result.bands
    ]
    return Summary(
        rows,
        [(note, True) for note in result.notes] + _skipped(result.skipped),
        _written(result.output, result.correction, result.report),
    )


@summarise.register(BatchResult)
def _batch(result: BatchResult) -> Summary:
    counts = Counter(row.status for row in result.rows)
    rows = [["Status", "Count"], *([status, str(count)] for status, count in counts.items())]
    remarks = [
        (f"{row.name} ({row.status}): {row.reason}", True) for row in result.rows[:MAX_LISTED] if row.needs_a_look
    ]
    if result.kept:
        remarks.append((f"Done already, and kept: {result.kept}.", False))
    return Summary(rows, remarks, _written(result.summary, result.index, result.report))


def frame_counts(result: MosaicResult) -> str:
    """Return a sentence that says how many of a mosaic's frames have each status."""
    counts = Counter(LEFT_OUT if result.is_left_out(frame) else str(frame.status) for frame in result.frames)
    parts = ", ".join(f"{counts[word]} {word}" for word in (*map(str, Status), LEFT_OUT) if counts[word])
    return f"{len(result.frames)} frames: {parts}."


def frame_remarks(result: MosaicResult) -> list[Remark]:
    """Return one remark for each reason why frames are not aligned. It names a few, and quotes the first one's."""
    names, groups = shortest_names([frame.file for frame in result.frames]), dict[object, list[int]]()
    for number, frame in enumerate(result.frames):
        if not frame.status.vouched:
            cause = next((finding.code for finding in doubts(frame.findings)), None) or frame.reason.replace(
                frame.file.name, ""
            )
            groups.setdefault((frame.status, cause), []).append(number)
    remarks = []
    for first, *others in list(groups.values())[:MAX_LISTED]:
        frame, listing = result.frames[first], ", ".join(names[number] for number in others[:MAX_NAMED])
        more = f" and {len(others) - MAX_NAMED} more, which a report lists" if len(others) > MAX_NAMED else ""
        likewise = f" Likewise {listing}{more}." if others else ""
        remarks.append((f"{names[first]} ({frame.status}): {frame.reason}{likewise}", frame.status.needs_a_look))
    if len(groups) > MAX_LISTED:
        remarks.append((f"And {len(groups) - MAX_LISTED} more reasons, which a report lists.", True))
    return remarks


def _notes(notes: Iterable[str], warnings: Iterable[str]) -> list[Remark]:
    return [*((note, False) for note in notes), *((warning, True) for warning in warnings)]


def _skipped(entries: Iterable[Skipped]) -> list[Remark]:
    return [(f"Skipped {entry.file.name}: {entry.reason}", entry.needs_a_look) for entry in entries]


def _written(*paths: Path | None) -> list[Path]:
    return [path for path in paths if path]
