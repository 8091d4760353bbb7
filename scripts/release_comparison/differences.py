"""What differs between two folders of outputs."""

from __future__ import annotations

import csv
import json
import math
import re
import sqlite3
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from .plans import OUT

TOLERANCE = 1e-6
# A small number may be a coefficient that multiplies a large one, so its leading digits must agree as well.
RELATIVE_TOLERANCE, ROUNDING_NOISE = 1e-3, 1e-10
# These keys must be present, but their values are not compared.
UNSTABLE_KEYS = (
    *("seconds", "update_time"),  # read from the clock
    *("run", "BANDLOCK_RUN"),  # a digest of the transforms, which changes with their last bit
    "sizes",  # a batch's record of its files' lengths, which grow with every added key
)
SHOWN_CHARACTERS = 200


@dataclass(frozen=True)
class Change:
    file: str
    path: str  # of keys and indices within the file
    text: str


@dataclass
class Differences:
    ignored_keys: Collection[str]
    files: int = 0
    changes: list[Change] = field(default_factory=list)
    additions: set[str] = field(default_factory=set)

    def change(self, file: str, path: str, text: str) -> None:
        self.changes.append(Change(file, path, text))

    def compare(self, file: str, path: str, old: object, new: object) -> None:
        """Walk through two values of nested lists and dictionaries."""
        if isinstance(old, dict) and isinstance(new, dict):
            for key in new.keys() - old.keys():
                general_path = re.sub(r"\[\d+\]", "[]", f"{path}.{key}")
                self.additions.add(f"{Path(file).suffix} files: {general_path}")
            for key in old:
                if key not in new:
                    self.change(file, f"{path}.{key}", "is gone")
                elif key not in self.ignored_keys:
                    self.compare(file, f"{path}.{key}", old[key], new[key])
        elif isinstance(old, list) and isinstance(new, list):
            if len(old) != len(new):
                self.change(file, path, f"{len(old)} items -> {len(new)} items")
                return
            for index, pair in enumerate(zip(old, new)):
                self.compare(file, f"{path}[{index}]", *pair)
        elif not is_same(old, new):
            self.change(file, path, both_values(old, new))


def compare_folders(release: Path, tree: Path, ignored_keys: Collection[str] = ()) -> Differences:
    gdal.UseExceptions()
    old_files, new_files = (
        {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
        for folder in (release, tree)
    )
    found = Differences({*UNSTABLE_KEYS, *ignored_keys}, len(old_files))
    found.additions = {f"file {name}" for name in new_files - old_files}
    for name in sorted(old_files):
        old, new = release / name, tree / name
        if name not in new_files:
            found.change(name, "", "is not written")
        elif old.read_bytes() != new.read_bytes():
            found.compare(name, "", contents(old, release), contents(new, tree))
            if old.suffix == ".tif" and (change := pixel_change(old, new)):
                found.change(name, "pixels", change)
    return found


def is_same(old: object, new: object) -> bool:
    if type(old) not in (int, float) or type(new) not in (int, float):
        return type(old) is type(new) and old == new
    if old == new or (math.isnan(old) and math.isnan(new)):
        return True
    return abs(old - new) <= min(TOLERANCE, RELATIVE_TOLERANCE * abs(old) + ROUNDING_NOISE)


def both_values(old: object, new: object) -> str:
    """Long values are shown from shortly before the place where they part."""
    texts = [repr(old), repr(new)]
    parting = next((index for index, (a, b) in enumerate(zip(*texts)) if a != b), min(map(len, texts)))
    start = max(parting - 40, 0) if max(map(len, texts)) > SHOWN_CHARACTERS else 0
    return " -> ".join(text[start : start + SHOWN_CHARACTERS] for text in texts)


def contents(path: Path, folder: Path) -> object:
    """A file as nested lists and dictionaries, without the name of the folder that its tree wrote to."""
    if path.suffix == ".tif":
        text = json.dumps(gdal.Info(str(path), format="json"))
    elif path.suffix == ".gpkg":
        text = json.dumps(geopackage(path))
    else:
        text = path.read_text(encoding="utf-8")
    text = text.replace(folder.as_posix(), OUT)
    if path.suffix in (".json", ".tif", ".gpkg"):
        return json.loads(text)
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in text.splitlines()]
    if path.suffix in (".csv", ".points"):
        comments = [line for line in text.splitlines() if line.startswith("#")]
        rows = csv.DictReader(line for line in text.splitlines() if not line.startswith("#"))
        return {"comments": comments, "rows": [{key: number(cell) for key, cell in row.items()} for row in rows]}
    return {"lines": text.splitlines()}


def number(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return cell


def geopackage(path: Path) -> dict[str, Any]:
    """The attributes are read by SQLite, which is many times faster than through OGR's Python bindings."""
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    tables: dict[str, Any] = {"metadata": dataset.GetMetadata()}
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        database.row_factory = sqlite3.Row
        for layer in map(dataset.GetLayer, range(dataset.GetLayerCount())):
            name, crs = layer.GetName(), layer.GetSpatialRef()
            rows = [dict(row) for row in database.execute(f'SELECT * FROM "{name}" ORDER BY rowid')]  # noqa: S608
            if column := layer.GetGeometryColumn():
                for row, feature in zip(rows, layer):
                    geometry = feature.GetGeometryRef()
                    row[column] = None if geometry is None else json.loads(geometry.ExportToJson())
            tables[name] = {"crs": crs and crs.ExportToWkt(), "rows": rows}
    return tables


def pixel_change(old: Path, new: Path) -> str:
    before, after = (gdal.Open(str(path)).ReadAsArray() for path in (old, new))
    if before.shape != after.shape:
        return f"shape {before.shape} -> {after.shape}"
    if before.tobytes() == after.tobytes():
        return ""
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    largest = np.nanmax(np.abs(before.astype(float) - after))
    return f"{differs.sum()} of {before.size} differ, by up to {largest:.3g}"
