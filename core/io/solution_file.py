"""A job's JSON report, which is also its saved solution."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..geometry.grid import Grid
from ..geometry.transforms import Projective, transform_from_json
from ..solution import BandResult, Solution, StackResult, Status, Verdict
from ..version import VERSION
from .metadata import BandInfo

FORMAT, FORMAT_VERSION = "bandlock-solution", 1
MAX_BYTES = 200_000_000  # a band with a local field takes about 50 kB


def write_report(scratch: Path, path: Path, job: str, result: StackResult, infos: list[BandInfo]) -> None:
    """Write to `scratch` the report whose place is `path`."""
    window = result.window
    from_output = Projective.scaling(1, (window.left, window.top))

    def relative(file: Path) -> str:
        try:
            return Path(os.path.relpath(file.absolute(), path.absolute().parent)).as_posix()
        except ValueError:  # on another drive
            return file.absolute().as_posix()

    def band_entry(band: BandResult, info: BandInfo) -> dict[str, Any]:
        transform = band.transform and from_output.then(band.transform)
        transforms = {"transform": transform, "correction": band.correction, "prior": band.prior}
        return {
            "name": band.name,
            **asdict(band.verdict),
            "wavelength_nm": band.wavelength_nm,
            "time": info.time and info.time.isoformat(),
            "position": info.position and asdict(info.position),
            "file": relative(band.file),
            "file_band": band.file_band,
            "model": band.model,
            "shift_px": band.shift_px,
            "grid": asdict(band.grid),
            **{key: value and value.to_json() for key, value in transforms.items()},
        }

    report = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "software": f"Bandlock {VERSION}",
        "job": job,
        "status": result.status,
        "rmse_px": result.rmse_px,
        "output": relative(result.output),
        "tiepoints": result.tiepoints and relative(result.tiepoints),
        "reference_grid": asdict(result.solution.grid),
        "window": {"left": window.left, "top": window.top, "width": window.width, "height": window.height},
        "bands": [band_entry(band, info) for band, info in zip(result.bands, infos)],
        "skipped": [{"file": relative(entry.file), "reason": entry.reason} for entry in result.skipped],
    }
    scratch.write_text(json.dumps(report, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_solution(path: Path) -> Solution:
    advice = "Give the JSON report that an align job wrote."
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB, too large for a solution. {advice}")
        saved = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"The solution {path} cannot be read: {error.strerror}. {advice}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"The solution {path} is not JSON. {advice}") from error
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f"{path} is not a Bandlock solution. {advice}")
    if saved.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {saved.get('format_version')}, and this Bandlock reads version "
            f"{FORMAT_VERSION}. Update Bandlock."
        )
    try:
        return Solution(_grid(saved["reference_grid"]), tuple(_band(entry, path.parent) for entry in saved["bands"]))
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"The solution {path} is damaged: {cause}. {advice}") from error


def _grid(saved: dict[str, Any]) -> Grid:
    geotransform = saved["geotransform"] and tuple(map(float, saved["geotransform"]))
    points = tuple(tuple(map(float, point)) for point in saved["control_points"])
    grid = Grid(int(saved["width"]), int(saved["height"]), geotransform, str(saved["crs_wkt"]), points)
    if not grid.box.area or (geotransform is not None and len(geotransform) != 6) or any(len(p) != 5 for p in points):
        raise ValueError("a grid has no size, or broken georeferencing")
    return grid


def _band(saved: dict[str, Any], folder: Path) -> BandResult:
    verdict = Verdict(
        **{**{field.name: saved[field.name] for field in fields(Verdict)}, "status": Status(saved["status"])}
    )
    placed = verdict.status != Status.FAILED
    return BandResult(
        str(saved["name"]),
        saved["wavelength_nm"] and float(saved["wavelength_nm"]),
        folder / saved["file"],
        int(saved["file_band"]),
        _grid(saved["grid"]),
        verdict,
        saved["model"],
        transform_from_json(saved["correction"]) if placed else None,
        transform_from_json(saved["prior"]) if placed else None,
    )
