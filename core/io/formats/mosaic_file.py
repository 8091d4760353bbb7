"""The JSON report of a mosaic, which is also its saved solution."""

from __future__ import annotations

from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from pathlib import Path

from ...data.map_position import ControlResult, MapPosition
from ...data.mosaic_result import (
    ConnectedComponent,
    FileBand,
    FrameResult,
    ImagePair,
    MosaicBand,
    MosaicResult,
    SavedHeights,
)
from ...data.tie_points import TiePoints
from ...gdal_names import path_or_name
from ..raster.fingerprints import fingerprint_from
from ..raster.height_geotiff import read_height_map
from .error_map_file import error_map_entry, error_map_from
from .json_documents import Document, Format, grid_from, optional, settings_from, write_document
from .solution_file import skipped_from
from .transform_file import HeightsByMark, transform_from_json
from .verdict_file import findings_from, verdict_from

MOSAIC = Format("bandlock-mosaic", 2)  # version 2 adds cameras and surfaces, and is written only for those
CAMERA_KEYS = ("position", "surface", "heights")


def write_mosaic_report(scratch: Path, path: Path, result: MosaicResult, pairs: Document) -> None:
    content = {
        "job": "mosaic",
        "status": result.status,
        "rmse_px": result.rmse_px,
        "output": result.output,
        "tiepoints": result.tiepoints,
        "error_map": result.error_map,
        "run": result.run,
        "settings": result.settings,
        "notes": result.notes,
        "warnings": result.warnings,
        "bands": [_band_entry(band) for band in result.bands],
        "pieces": [_piece_entry(piece) for piece in result.pieces],
        "frames": [_frame_entry(frame) for frame in result.frames],
        **pairs,
        "pairs": [
            {**figures, "findings": [asdict(finding) for finding in pair.findings]}
            for figures, pair in zip(pairs["pairs"], result.links)
        ],
        "skipped": [asdict(entry) for entry in result.skipped],
    }
    write_document(scratch, path, MOSAIC if result.has_cameras else replace(MOSAIC, version=1), content)


def _piece_entry(piece: ConnectedComponent) -> Document:
    entry = {key: value for key, value in asdict(piece).items() if piece.position or key not in CAMERA_KEYS}
    return {**entry, "bands": [_band_entry(band) for band in piece.bands]}


def _band_entry(band: MosaicBand) -> Document:
    entry = {key: value for key, value in asdict(band).items() if key != "verdict"}
    return {**entry, **asdict(band.verdict), "transform": None}


def _frame_entry(frame: FrameResult) -> Document:
    return {
        "file": frame.file,
        **asdict(frame.verdict),
        "time": frame.time,
        "shot": None if frame.shot is None else frame.shot + 1,
        "piece": None if frame.piece is None else frame.piece + 1,
        "sources": [asdict(source) for source in frame.sources],
        "lead_band": frame.lead_band,
        "lens": frame.lens and {"transform": frame.lens[0] and frame.lens[0].to_json(), **asdict(frame.lens[1])},
        "grid": frame.grid and asdict(frame.grid),
        "transform": frame.transform and frame.transform.to_json(),
        "error_map": frame.error_map and error_map_entry(frame.error_map),
    }


def mosaic_from(saved: Document, folder: Path) -> MosaicResult:
    """Its links have no tie points: those are in a file of their own."""
    if not saved["pieces"]:
        raise ValueError("it has no pieces")
    pieces = tuple(_piece(entry, folder) for entry in saved["pieces"])
    surfaces = {own.mark: read_height_map(own.file, own.step_px, own.mark) for p in pieces if (own := p.heights)}
    return MosaicResult(
        pieces,
        tuple(_frame(entry, folder, surfaces.__getitem__) for entry in saved["frames"]),
        tuple(
            ImagePair(
                int(pair["shot"]) - 1,
                int(pair["other_shot"]) - 1,
                TiePoints.none(),
                findings_from(pair),
                float(pair["dissent"]),
            )
            for pair in saved["pairs"]
        ),
        skipped_from(saved, folder),
        tuple(map(str, saved["notes"])),
        settings_from(saved, folder),
        tiepoints=optional(folder.joinpath, saved["tiepoints"]),
        run=str(saved.get("run") or ""),
        warnings=tuple(map(str, saved.get("warnings") or ())),
    )


def _piece(saved: Document, folder: Path) -> ConnectedComponent:
    bands = tuple(
        MosaicBand(
            str(band["name"]),
            optional(float, band["wavelength_nm"]),
            verdict_from(band),
            int(band["frames"]),
            optional(float, band["black_level"]),
            optional(float, band["corner_brightness"]),
            str(band.get("unit") or ""),
            optional(float, band.get("disagreement_percent")),
            optional(float, band.get("disagreement")),
        )
        for band in saved["bands"]
    )
    singles = tuple(folder / file for file in saved["singles"])
    lens, fingerprint = optional(tuple, saved["lens"]), fingerprint_from(saved.get("fingerprint"))
    grid, error_map = grid_from(saved["grid"]), optional(folder.joinpath, saved.get("error_map"))
    position, surface = optional(_position, saved.get("position")), optional(folder.joinpath, saved.get("surface"))
    heights = optional(partial(_heights, folder), saved.get("heights"))
    return ConnectedComponent(
        folder / saved["output"],
        grid,
        bands,
        singles,
        lens,
        fingerprint,
        error_map,
        position,
        surface,
        heights,
        optional(folder.joinpath, saved.get("overlap")),
    )


def _position(saved: Document) -> MapPosition:
    points = tuple(ControlResult(**point) for point in saved["points"])
    return MapPosition(str(saved["basis"]), optional(float, saved["error_m"]), points, tuple(saved["ignored_fixes"]))


def _heights(folder: Path, saved: Document) -> SavedHeights:
    if int(saved["step_px"]) < 1:
        raise ValueError("the step of a surface is not positive")
    return SavedHeights(folder / saved["file"], int(saved["step_px"]), str(saved["mark"]))


def _source(saved: Document) -> FileBand:
    fingerprint = fingerprint_from(saved.get("fingerprint"))
    return FileBand(int(saved["file_band"]), str(saved["name"]), saved["wavelength_nm"], saved["gain"], fingerprint)


def _frame(saved: Document, folder: Path, surfaces: HeightsByMark) -> FrameResult:
    return FrameResult(
        path_or_name(saved["file"], folder),
        verdict_from(saved),
        tuple(map(_source, saved["sources"])),
        optional(datetime.fromisoformat, saved["time"]),
        optional(grid_from, saved["grid"]),
        optional(lambda number: int(number) - 1, saved["shot"]),
        optional(lambda number: int(number) - 1, saved["piece"]),
        optional(partial(transform_from_json, heights=surfaces), saved["transform"]),
        optional(int, saved["lead_band"]),
        optional(lambda lens: (optional(transform_from_json, lens["transform"]), verdict_from(lens)), saved["lens"]),
        optional(error_map_from, saved.get("error_map")),
    )
