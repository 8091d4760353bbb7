"""The JSON report of a stack, which is also its saved solution."""

from __future__ import annotations

from dataclasses import asdict, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path

import numpy as np

from ...data.solution import BandResult, Georeference, Skipped, Solution, StackResult
from ...data.verdict import Status
from ...gdal_names import path_or_name
from ...geometry.boxes import Box
from ...geometry.dense_transforms import heights_of, is_dense
from ...geometry.height_map import HeightMap
from ...geometry.surfaces import is_over_surface
from ..raster.band_metadata import BandInfo
from ..raster.fingerprints import fingerprint_from
from ..raster.height_geotiff import read_height_map
from .error_map_file import error_map_entry, error_map_from
from .json_documents import Document, Format, grid_from, optional, settings_from, write_document
from .transform_file import HeightsByMark, transform_from_json
from .verdict_file import verdict_from

SOLUTION = Format("bandlock-solution", 2)
# Version 2 adds jitter, parallax and DEMs. A solution without any is written as version 1, which earlier releases read.
SMOOTH_SOLUTION = replace(SOLUTION, version=1)
NO_RELIEF = HeightMap(np.zeros((1, 1), np.float32), np.zeros((1, 1), bool))


def write_report(scratch: Path, path: Path, job: str, result: StackResult, infos: list[BandInfo]) -> None:
    window, anchorage = result.window, result.anchorage
    from_output = anchorage.from_output if anchorage else result.from_output

    def band_entry(band: BandResult, info: BandInfo) -> Document:
        transform = band.transform and from_output.then(band.transform)
        transforms = {"transform": transform, "correction": band.correction, "prior": band.prior}
        errors = {"rmse_m": band.verdict.rmse_px, "ce90_m": band.verdict.ce90_px}
        return {
            "name": band.name,
            **asdict(band.verdict),
            **{key: anchorage.in_metres(px) for key, px in errors.items() if anchorage},
            "wavelength_nm": band.wavelength_nm,
            "unit": info.unit,
            "time": info.time,
            "position": info.position and asdict(info.position),
            "file": band.file,
            "file_band": band.file_band,
            "fingerprint": band.fingerprint,
            "model": band.model,
            "doubt": band.doubt,
            "shift_px": band.shift_px,
            "grid": asdict(band.grid),
            **{key: value and value.to_json() for key, value in transforms.items()},
            "error_map": band.error_map and error_map_entry(band.error_map),
        }

    content: Document = {
        "job": job,
        "status": result.status,
        "rmse_px": result.rmse_px,
        "output": result.output,
        "fingerprint": result.fingerprint,
        "tiepoints": result.tiepoints,
        "error_map": result.error_map,
        "run": result.run,
        "settings": result.settings,
        "reference_grid": asdict(result.solution.grid),
        "window": {"left": window.left, "top": window.top, "width": window.width, "height": window.height},
        "lens": result.lens and result.lens.to_json(),
        "georeference": anchorage
        and {
            **vars(anchorage),
            "lead": anchorage.lead + 1,
            "reference": anchorage.reference and band_entry(anchorage.reference, BandInfo("")),
            "grid": asdict(anchorage.grid),
            "from_output": anchorage.from_output.to_json(),
            "raw_verdicts": list(map(asdict, anchorage.raw_verdicts)),
        },
        "bands": [band_entry(band, info) for band, info in zip(result.bands, infos)],
        "skipped": [asdict(entry) for entry in result.skipped],
        "notes": result.notes,
        "warnings": result.warnings,
    }
    if any(is_dense(band.correction) for band in result.bands):
        heights = result.solution.heights
        if any(heights_of(band.correction) not in (None, heights) for band in result.bands):
            raise ValueError("the bands of a solution must share one height map, or it could not be opened again")
        content["height_map"] = heights and {"file": result.height_map, "step_px": heights.step_px}
    is_version_2 = "height_map" in content or any(is_over_surface(band.prior) for band in result.bands)
    write_document(scratch, path, SOLUTION if is_version_2 else SMOOTH_SOLUTION, content)


def stack_from(saved: Document, folder: Path) -> StackResult:
    """Return the result with its height map, but without its tie points, which are in a file of their own."""
    entry = saved.get("height_map")
    if entry is None:
        return _stack(saved, folder, None)
    path, step_px = folder / entry["file"], int(entry["step_px"])
    if step_px < 1:
        raise ValueError("the step of its height map is not positive")
    read_once = cache(partial(read_height_map, path, step_px))
    return replace(_stack(saved, folder, read_once), height_map=path)


def solution_without_heights(saved: Document, folder: Path) -> Solution:
    """Return the solution with all heights at zero. Another capture has no use for them, so their file is not read."""
    return _stack(saved, folder, lambda _mark: NO_RELIEF).solution


def _stack(saved: Document, folder: Path, heights: HeightsByMark | None) -> StackResult:
    left, top, width, height = (int(saved["window"][key]) for key in ("left", "top", "width", "height"))
    if not saved["bands"]:
        raise ValueError("it has no bands")
    return StackResult(
        folder / saved["output"],
        None,
        optional(folder.joinpath, saved["tiepoints"]),
        Solution(grid_from(saved["reference_grid"]), tuple(_band(entry, folder, heights) for entry in saved["bands"])),
        Box(left, top, left + width, top + height),
        skipped_from(saved, folder),
        settings_from(saved, folder),
        optional(transform_from_json, saved["lens"]),
        optional(lambda entry: _anchorage(entry, len(saved["bands"]), folder), saved["georeference"]),
        run=str(saved.get("run") or ""),
        fingerprint=fingerprint_from(saved.get("fingerprint")),
        error_map=optional(folder.joinpath, saved.get("error_map")),
        notes=tuple(map(str, saved.get("notes") or ())),
        warnings=tuple(map(str, saved.get("warnings") or ())),
    )


def _anchorage(saved: Document, bands: int, folder: Path) -> Georeference:
    return Georeference(
        range(1, bands + 1).index(saved["lead"]),
        optional(lambda entry: _band(entry, folder), saved["reference"]),
        optional(folder.joinpath, saved["raw_solution"]),
        grid_from(saved["grid"]),
        transform_from_json(saved["from_output"]),
        optional(float, saved["pixel_m"]),
        moved_m=optional(float, saved.get("moved_m")),
        raw_verdicts=tuple(map(verdict_from, saved.get("raw_verdicts", ()))),
    )


def skipped_from(saved: Document, folder: Path) -> tuple[Skipped, ...]:
    return tuple(Skipped(folder / e["file"], str(e["reason"]), bool(e["needs_a_look"])) for e in saved["skipped"])


def _band(saved: Document, folder: Path, heights: HeightsByMark | None = None) -> BandResult:
    verdict = verdict_from(saved)
    placed = verdict.status != Status.FAILED
    return BandResult(
        str(saved["name"]),
        optional(float, saved["wavelength_nm"]),
        path_or_name(saved["file"], folder),
        int(saved["file_band"]),
        grid_from(saved["grid"]),
        verdict,
        saved["model"],
        transform_from_json(saved["correction"], heights) if placed else None,
        transform_from_json(saved["prior"], folder=folder) if placed or saved["prior"] else None,
        time=optional(datetime.fromisoformat, saved["time"]),
        fingerprint=fingerprint_from(saved.get("fingerprint")),
        error_map=optional(error_map_from, saved.get("error_map")),
    )
