"""What differs between two folders of outputs."""

from __future__ import annotations

import csv
import json
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from .plans import OUT

TOLERANCE = 1e-6
# A small number may be a coefficient that multiplies a large one, so its leading digits must agree as well.
RELATIVE_TOLERANCE, ROUNDING_NOISE = 1e-3, 1e-10
# These keys must be present, but their values are not compared. One is how long a job took. The others are a digest
# of the transforms, which changes with their last bit; the transforms themselves are compared.
UNSTABLE_KEYS = ("seconds", "run", "BANDLOCK_RUN")
SHOWN_CHARACTERS = 200


@dataclass
class Differences:
    files: int = 0
    changes: dict[str, list[str]] = field(default_factory=dict)  # for each file that differs
    additions: set[str] = field(default_factory=set)

    def change(self, file: str, text: str) -> None:
        self.changes.setdefault(file, []).append(text)

    def compare(self, file: str, path: str, old: object, new: object) -> None:
        """Walk through two values of nested lists and dictionaries."""
        if isinstance(old, dict) and isinstance(new, dict):
            for key in new.keys() - old.keys():
                general_path = re.sub(r"\[\d+\]", "[]", f"{path}.{key}")
                self.additions.add(f"{Path(file).suffix} files: {general_path}")
            for key in old:
                if key not in new:
                    self.change(file, f"{path}.{key} is gone")
                elif key not in UNSTABLE_KEYS:
                    self.compare(file, f"{path}.{key}", old[key], new[key])
        elif isinstance(old, list) and isinstance(new, list):
            if len(old) != len(new):
                self.change(file, f"{path}: {len(old)} items -> {len(new)} items")
                return
            for index, pair in enumerate(zip(old, new)):
                self.compare(file, f"{path}[{index}]", *pair)
        elif not is_same(old, new):
            self.change(file, f"{path}: {both_values(old, new)}")


def compare_folders(release: Path, tree: Path) -> Differences:
    gdal.UseExceptions()
    old_files, new_files = (
        {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
        for folder in (release, tree)
    )
    found = Differences(len(old_files), additions={f"file {name}" for name in new_files - old_files})
    for name in sorted(old_files):
        old, new = release / name, tree / name
        if name not in new_files:
            found.change(name, "is not written")
        elif old.read_bytes() != new.read_bytes():
            found.compare(name, "", contents(old, release), contents(new, tree))
            if old.suffix == ".tif" and (change := pixel_change(old, new)):
                found.change(name, change)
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
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    tables: dict[str, Any] = {"metadata": dataset.GetMetadata()}
    for index in range(dataset.GetLayerCount()):
        layer = dataset.GetLayer(index)
        crs = layer.GetSpatialRef()
        features = [feature.ExportToJson(as_object=True) for feature in layer]
        for feature in features:
            feature["properties"].pop("update_time", None)  # when a layer's style was saved
        tables[layer.GetName()] = {"crs": crs and crs.ExportToWkt(), "features": features}
    return tables


def pixel_change(old: Path, new: Path) -> str:
    before, after = (gdal.Open(str(path)).ReadAsArray() for path in (old, new))
    if before.shape != after.shape:
        return f"pixels: shape {before.shape} -> {after.shape}"
    if before.tobytes() == after.tobytes():
        return ""
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    largest = np.nanmax(np.abs(before.astype(float) - after))
    return f"{differs.sum()} of {before.size} pixels differ, by up to {largest:.3g}"
