"""The page that the dock shows while a library is missing."""

from __future__ import annotations

from qgis.PyQt.QtWidgets import QApplication, QPlainTextEdit, QWidget

from .widgets import button, column, paragraph, tr


def install_page(advice: str) -> QWidget:
    """Return a page with the advice. If it has a second line, that is a command, which a button copies."""
    before, *rest = advice.splitlines()
    parts = [paragraph(before)]
    if rest:
        command = QPlainTextEdit(rest[0])
        command.setReadOnly(True)
        command.setMaximumHeight(110)
        copy = button(
            tr("Copy command"),
            tr("Copy it for a terminal."),
            lambda: QApplication.clipboard().setText(rest[0]),
            "mActionEditCopy",
        )
        parts += [command, copy, paragraph(" ".join([*rest[1:], tr("QGIS's own NumPy is left as it is.")]))]
    return column(QWidget(), *parts, None)
