"""Which units are done: a small file for each, with what it was made from."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from ...catalogue.declarations import Options
from ...data.batch_result import BatchRow
from ...errors import InputError
from ...io.formats.json_documents import Document, Format, read_document, relative, write_document
from ...io.products.folder_tree import LEDGER_FOLDER
from ...io.safe_outputs import make_folder, staged
from ...version import VERSION
from .units import Unit

ENTRY = Format("bandlock-batch-entry")
WITHOUT_EFFECT = ("workers", "memory", "strip_height")


class Ledger:
    def __init__(self, folder: Path, job: str, job_options: Options, written: Iterable[str]) -> None:
        self._folder = folder
        options = {
            k: self._state([v]) if isinstance(v, Path) else v
            for k, v in job_options.values().items()
            if k not in WITHOUT_EFFECT
        }
        self._recipe = [VERSION, job, options, sorted(written)]

    def fingerprint(self, unit: Unit) -> str:
        return hashlib.sha256(json.dumps([self._recipe, self._state(unit.parts)]).encode()).hexdigest()

    def done(self, unit: Unit, fingerprint: str) -> BatchRow | None:
        """Its row, if it was made from the same inputs and options, and its outputs are as they were left."""

        def parsed(saved: Document, _folder: Path) -> BatchRow | None:
            row = BatchRow(**{**saved["row"], "outputs": tuple(saved["row"]["outputs"])})
            return row if [saved["fingerprint"], saved["sizes"]] == [fingerprint, self._sizes(row)] else None

        try:
            return read_document(self._path(unit.name), "entry", "", {ENTRY: parsed})
        except InputError:
            return None

    def forget(self, unit: Unit) -> None:
        """Before it is done anew, so that an interruption cannot leave new outputs under an old entry."""
        make_folder((self._folder / unit.name).parent)
        make_folder(self._path(unit.name).parent)
        self._path(unit.name).unlink(missing_ok=True)

    def record(self, row: BatchRow, fingerprint: str) -> None:
        """One that wrote nothing is tried again next time, since its cause may have passed."""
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

    def _state(self, files: Iterable[Path]) -> list[object]:
        """A folder stands for its files, and a name that is no file, such as a built-in profile's, for itself."""
        every = [each for file in files for each in (sorted(file.iterdir()) if file.is_dir() else [file])]
        return [
            [relative(file, self._folder), file.stat().st_size, file.stat().st_mtime_ns] if file.exists() else file.name
            for file in every
        ]
