"""The record of which units are done: a small file for each, with a fingerprint of its inputs and options."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from ...catalogue.declarations import Options
from ...data.batch_result import BatchRow
from ...errors import InputError
from ...gdal_names import file_behind
from ...io.formats.json_documents import Document, Format, read_document, relative, write_document
from ...io.limits import MAX_TEXT_BYTES
from ...io.outputs.read_files import with_sources
from ...io.outputs.staging import make_folder, staged
from ...io.products.folder_tree import LEDGER_FOLDER
from ...io.raster.virtual_files import first_bytes
from ...version import VERSION
from .units import Unit

ENTRY = Format("bandlock-batch-entry")
AUXILIARY = ".aux.xml"
WITHOUT_EFFECT = ("workers", "memory", "strip_height", "scheduler")  # options that do not change the outputs


def _without_statistics(auxiliary: Path) -> str:
    """Return what a GDAL sidecar says, such as a CRS or a nodata value. QGIS adds statistics whenever it likes."""
    text = first_bytes(auxiliary, MAX_TEXT_BYTES).decode("utf-8", "replace")
    text = re.sub(r'<Histograms>.*?</Histograms>|<MDI key="STATISTICS_.*?</MDI>', "", text, flags=re.DOTALL)
    return " ".join(re.sub(r"</?(PAMDataset|PAMRasterBand|Metadata)\b[^>]*>", "", text).split())


def fingerprint_of_work(recipe: object, parts: Sequence[Path], folder: Path, missing: Sequence[str] = ()) -> str:
    """Return a hash that changes with the `recipe_of` a job, and with any of the files that it reads."""
    files = [part for part in parts if not part.name.endswith(AUXILIARY)]
    said = filter(None, (_without_statistics(part) for part in parts if part.name.endswith(AUXILIARY)))
    return hashlib.sha256(json.dumps([recipe, _state(files, folder), *missing, *said]).encode()).hexdigest()


def recipe_of(job: str, options: Mapping[str, object], written: Iterable[str], folder: Path) -> list[object]:
    """Return what decides a job's result besides its inputs. `written` names the optional outputs that are wanted."""
    decisive = {name: value for name, value in options.items() if name not in WITHOUT_EFFECT}
    states = {
        name: _state(with_sources(value), folder) if isinstance(value, Path) else value
        for name, value in decisive.items()
    }
    return [VERSION, job, states, sorted(written)]


def _state(files: Iterable[Path], folder: Path) -> list[object]:
    """Return each file's path from a folder, its size and its time of change.

    A folder stands for its files. A name that is no file, such as that of a built-in profile, stands for itself.
    """
    every = [each for file in files for each in (sorted(file.iterdir()) if file.is_dir() else [file_behind(file)])]
    return [
        [relative(file, folder), file.stat().st_size, file.stat().st_mtime_ns] if file.exists() else file.name
        for file in every
    ]


class Ledger:
    def __init__(self, folder: Path, job: str, job_options: Options, written: Iterable[str]) -> None:
        self._folder, self._recipe = folder, recipe_of(job, job_options.values(), written, folder)

    def fingerprint(self, unit: Unit) -> str:
        return fingerprint_of_work(self._recipe, unit.parts, self._folder, [gap.band.info.name for gap in unit.missing])

    def done(self, unit: Unit, fingerprint: str) -> BatchRow | None:
        """Return the unit's row if it was made from the same inputs and options, and its outputs have kept their
        sizes.
        """

        def parsed(saved: Document, _folder: Path) -> BatchRow | None:
            row = BatchRow(**{**saved["row"], "outputs": tuple(saved["row"]["outputs"])})
            return row if [saved["fingerprint"], saved["sizes"]] == [fingerprint, self._sizes(row)] else None

        try:
            return read_document(self._path(unit.name), "entry", "", {ENTRY: parsed})
        except InputError:
            return None

    def forget(self, unit: Unit) -> None:
        """Remove a unit's entry before it is redone, so that an interruption cannot leave it beside new outputs."""
        make_folder((self._folder / unit.name).parent)
        make_folder(self._path(unit.name).parent)
        self._path(unit.name).unlink(missing_ok=True)

    def record(self, row: BatchRow, fingerprint: str) -> None:
        """Record a finished unit. One that wrote nothing is not recorded, so the next run tries it again."""
        path = self._path(row.name)
        content = {"fingerprint": fingerprint, "sizes": self._sizes(row), "row": asdict(row)}
        if row.outputs:
            with staged([path], []) as scratch:
                write_document(scratch[path], path, ENTRY, content)

    def _path(self, name: str) -> Path:
        return self._folder / LEDGER_FOLDER / f"{name}.json"

    def _sizes(self, row: BatchRow) -> list[int]:
        files = (self._folder / name for name in row.outputs)
        return [file.stat().st_size if file.is_file() else -1 for file in files]
