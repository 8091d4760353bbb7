"""A run of a job as the dock knows it: its name, folder and files, and the list of runs that a project keeps."""

from __future__ import annotations

import hashlib
import json
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject

from ..core.catalogue import JOBS
from ..core.catalogue.declarations import Job
from . import folders

SCOPE, ENTRY, VERSION = "bandlock", "runs", 1
LONGEST_NAME = 60
# How the main output's name ends, by the job. The others end in the name of their option.
ENDINGS = {"align": "aligned", "georeference": "georeferenced", "correct": "corrected", "calibrate-panel": "panel"}
# The dock finds these again by their names.
FIXED_NAMES = {"report": folders.REPORT, "tiepoints": folders.TIEPOINTS, "error_map": folders.ERROR_MAP}


@dataclass(frozen=True)
class RunRecord:
    key: str  # a later run with the same key replaces this one
    job: Job
    name: str  # made from its inputs
    folder: Path  # the dock's own, which also holds unapplied edits
    report: Path  # it lies elsewhere if another program ran the job

    @classmethod
    def new(cls, job: Job, name: str, inputs: Iterable[Path]) -> RunRecord:
        """Return the record of a run in a folder that does not exist yet."""
        name = re.sub(r"[^\w.-]+", "_", name).strip("_.")[:LONGEST_NAME] or job.name
        mark = hashlib.sha256("\n".join(sorted(str(path.resolve()) for path in inputs)).encode()).hexdigest()[:16]
        folder = folders.next_folder(f"{name}-{job.name}")
        return cls(f"{job.name}:{mark}", job, name, folder, folder / folders.REPORT)

    def renewed(self) -> RunRecord:
        folder = folders.next_folder(f"{self.name}-{self.job.name}")
        return RunRecord(self.key, self.job, self.name, folder, folder / folders.REPORT)

    def in_lasting_folder(self) -> RunRecord:
        """Return the record with a folder that every run of the same key has."""
        folder = folders.results_folder() / f"{self.name}-{self.key[-6:]}"
        return RunRecord(self.key, self.job, self.name, folder, folder / folders.REPORT)

    @property
    def title(self) -> str:
        return f"{self.name}: {self.job.title}"

    @property
    def output(self) -> Path:
        return self.folder / f"{self.name}_{ENDINGS.get(self.job.name, self.job.name)}{self.job.output.suffix}"

    def outputs(self, names: Sequence[str]) -> dict[str, str]:
        """Return the parameters for the main output, and for those of these optional outputs that the job has."""
        paths = {"OUTPUT": self.output}
        for option in self.job.options:
            ending = {"html": "report", "points": "lattice"}.get(option.name, option.name)
            if option.name in names:
                paths[option.name.upper()] = self.folder / FIXED_NAMES.get(
                    option.name, f"{self.name}_{ending}{option.suffix}"
                )
        return {name: str(path) for name, path in paths.items()}

    def deliverables(self) -> list[Path]:
        """Return the files in its folder that are meant for others, and not for Bandlock."""
        files = sorted(self.folder.iterdir()) if self.folder.is_dir() else []
        kinds = (".tif", ".vrt", ".html", ".points")
        return [
            file
            for file in files
            if (file.name.startswith(f"{self.name}_") or file.suffix in kinds)
            and not file.name.endswith((".aux.xml", ".heights.tif"))
        ]


@dataclass(frozen=True)
class Run:
    """A job with its Processing parameters. For a refit, the record's job is the one that is refitted."""

    job: Job
    parameters: dict[str, Any]
    record: RunRecord

    def command(self) -> str:
        """Return the qgis_process command for this run, quoted for this system's shell."""
        words = [_launcher(), "run", f"bandlock:{self.job.algorithm}", "--"]
        for name, value in self.parameters.items():
            values = value if isinstance(value, list) else [value]
            for each in values:
                text = str(each).lower() if isinstance(each, bool) else str(each)
                words.append(f"{name}={text}")
        if sys.platform != "win32":
            return shlex.join(words)
        # The command prompt takes | and & as its own outside quotes. A backslash before a quote must be doubled.
        quoted = (re.sub(r"(\\+)$", r"\1\1", word).replace('"', '""') for word in words)
        return " ".join(word if re.fullmatch(r"[\w.:=/\\-]+", word) else f'"{word}"' for word in quoted)


def _launcher() -> str:
    """On Windows it is a batch file that is named after the folder of this QGIS: qgis, qgis-ltr or qgis-dev."""
    return f"qgis_process-{Path(QgsApplication.prefixPath()).name}.bat" if sys.platform == "win32" else "qgis_process"


def remember(records: Iterable[RunRecord]) -> None:
    """Keep the list in the project. Its paths are relative wherever the layers' are, so that it can be moved."""
    project = QgsProject.instance()
    runs = [
        {"key": r.key, "job": r.job.name, "name": r.name}
        | {part: project.writePath(str(getattr(r, part))) for part in ("folder", "report")}
        for r in records
    ]
    if runs or project.readEntry(SCOPE, ENTRY)[1]:
        project.writeEntry(SCOPE, ENTRY, json.dumps({"format_version": VERSION, "runs": runs}))


def remembered() -> list[RunRecord]:
    """Return the project's runs. Release 0.1.0 kept no list: it marked each job's one output layer instead."""
    project, jobs = QgsProject.instance(), {job.name: job for job in JOBS}
    saved = json.loads(project.readEntry(SCOPE, ENTRY)[0] or "{}").get("runs", [])
    records = {
        run["key"]: RunRecord(
            run["key"],
            jobs[run["job"]],
            run["name"],
            *(Path(project.readPath(run[part])) for part in ("folder", "report")),
        )
        for run in saved
        if run["job"] in jobs
    }
    for layer in project.mapLayers().values():
        name, folder = layer.customProperty("bandlock/job"), Path(layer.source().split("|")[0]).parent
        if (
            name in jobs
            and layer.customProperty("bandlock/role") == "output"
            and not layer.customProperty("bandlock/run")
        ):
            records.setdefault(name, RunRecord(name, jobs[name], folder.name, folder, folder / folders.REPORT))
    return list(records.values())
