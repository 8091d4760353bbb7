"""The folders for the dock's results. Each run gets a new one, so no file that QGIS has open is ever replaced."""

from __future__ import annotations

from contextlib import suppress
from itertools import count
from pathlib import Path

from qgis.core import QgsApplication, QgsProject, QgsSettings

SETTING = "bandlock/folder"
REPORT, TIEPOINTS, EDITS, ERROR_MAP = "report.json", "tiepoints.gpkg", "edits.gpkg", "error_map.tif"


def default_folder() -> Path:
    """Return a folder beside the project, or one in the user's QGIS profile if the project is not saved."""
    home = QgsProject.instance().homePath()
    return Path(home) / "bandlock" if home else Path(QgsApplication.qgisSettingsDirPath()) / "bandlock"


def results_folder() -> Path:
    return Path(QgsSettings().value(SETTING, "") or default_folder())


def next_folder(name: str) -> Path:
    """Return the first numbered folder with this name that does not exist yet, such as plot7-align-003."""
    candidates = (results_folder() / f"{name}-{number:03}" for number in count(1))
    return next(path for path in candidates if not path.exists())


def discard(folder: Path) -> None:
    """Remove the folder of a run that wrote nothing, with the input files that the dock put there for the job."""
    with suppress(OSError):
        for name in ("manifest.csv", "edited.gpkg"):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
