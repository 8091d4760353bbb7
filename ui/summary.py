"""The result of a job that has no tie points to review: its remarks and its table."""

from __future__ import annotations

import html
import json
from contextlib import suppress
from pathlib import Path

from qgis.PyQt.QtWidgets import QTextBrowser

from ..core.reporting.summary import Summary
from .widgets import tr

FILE = "summary.json"  # the dock's own note, so that a project reopens with it


class SummaryPanel(QTextBrowser):
    def __init__(self, summary: Summary) -> None:
        super().__init__()
        self.setObjectName("summary")
        self.setAccessibleName(tr("Summary"))
        remarks = [
            ("<p><b>{}</b></p>" if bold else "<p>{}</p>").format(html.escape(line)) for line, bold in summary.remarks
        ]
        remarks += [
            f"<p>{html.escape(tr('Saved as {}').format(file))}</p>"
            for file in summary.files[:1]
            if file.suffix == ".json"
        ]
        rows = [
            "".join(
                f'<{tag} align="{"right" if column else "left"}">{html.escape(cell)}</{tag}>'
                for column, cell in enumerate(row)
            )
            for row, tag in zip(summary.rows, ["th"] + ["td"] * len(summary.rows))
        ]
        self.setHtml(f'{"".join(remarks)}<table width="100%" cellpadding="2"><tr>{"</tr><tr>".join(rows)}</tr></table>')


def save_summary(folder: Path, summary: Summary) -> None:
    with suppress(OSError):
        (folder / FILE).write_text(json.dumps([summary.rows, summary.remarks]), encoding="utf-8")


def load_summary(folder: Path) -> Summary | None:
    try:
        rows, remarks = json.loads((folder / FILE).read_bytes())
        return Summary([list(map(str, row)) for row in rows], [(str(line), bool(bold)) for line, bold in remarks], [])
    except (OSError, ValueError, TypeError, RecursionError):
        return None
