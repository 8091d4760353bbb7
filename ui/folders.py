"""Where the dock's results go. Each run has a folder of its own, so no file that QGIS has open is ever replaced."""

from __future__ import annotations

from contextlib import suppress
from itertools import count
from pathlib import Path

from qgis.core import QgsApplication, QgsProject, QgsSettings

SETTING = "bandlock/folder"
REPORT, TIEPOINTS, EDITS = "report.json", "tiepoints.gpkg", "edits.gpkg"


def default_folder() -> Path:
    home = QgsProject.instance().homePath()
    return Path(home) / "bandlock" if home else Path(QgsApplication.qgisSettingsDirPath()) / "bandlock"


def results_folder() -> Path:
    return Path(QgsSettings().value(SETTING, "") or default_folder())


def next_folder(name: str) -> Path:
    return next(path for number in count(1) if not (path := results_folder() / f"{name}-{number:03}").exists())


def discard(folder: Path) -> None:
    """That of a run which wrote nothing: only the dock's own notes to the job are in it."""
    with suppress(OSError):
        for name in ("manifest.csv", "edited.gpkg"):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
