"""The files that resources.qrc lists. It is read at run time, as Qt 6 has no compiler for it."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtXml import QDomDocument

from ..core.version import ROOT


@cache
def assets() -> dict[str, Path]:
    document = QDomDocument()
    document.setContent((ROOT / "resources.qrc").read_text(encoding="utf-8"))
    files = document.elementsByTagName("file")
    elements = [files.at(index).toElement() for index in range(files.count())]
    return {element.attribute("alias"): ROOT / element.text() for element in elements}


def icon(alias: str = "icon") -> QIcon:
    return QIcon(str(assets()[alias]))
