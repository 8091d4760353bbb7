"""The panel for a result that has no tie points to review. It shows the result's remarks and its table."""

from __future__ import annotations

import html
from contextlib import suppress
from pathlib import Path

from qgis.PyQt.QtWidgets import QTextBrowser

from ..core.io.formats.json_documents import Document, Format, read_document, write_document
from ..core.reporting.summary import Summary
from .widgets import tr

FILE = "summary.json"  # kept in the run's folder, so that the dock can show the summary when a project is reopened
SUMMARY = Format("bandlock-summary")


class SummaryPanel(QTextBrowser):
    def __init__(self, summary: Summary) -> None:
        super().__init__()
        self.setObjectName("summary")
        self.setAccessibleName(tr("Summary"))
        paragraphs = []
        for line, needs_a_look in summary.remarks:
            text = html.escape(line)
            paragraphs.append(f"<p><b>{text}</b></p>" if needs_a_look else f"<p>{text}</p>")
        if summary.files and summary.files[0].suffix == ".json":  # such an output has no layer or page to show it
            paragraphs.append(f"<p>{html.escape(tr('Saved as {}').format(summary.files[0]))}</p>")
        rows = [_table_row(cells, "td" if index else "th") for index, cells in enumerate(summary.rows)]
        self.setHtml(f'{"".join(paragraphs)}<table width="100%" cellpadding="2">{"".join(rows)}</table>')


def _table_row(cells: list[str], tag: str) -> str:
    """Return a row of HTML, with the name in its first cell on the left and the numbers on the right."""
    parts = []
    for column, cell in enumerate(cells):
        alignment = "right" if column else "left"
        parts.append(f'<{tag} align="{alignment}">{html.escape(cell)}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"


def save_summary(folder: Path, summary: Summary) -> None:
    """Save the summary for when the project is reopened. The job has succeeded, so a failure here is ignored."""
    with suppress(OSError):
        write_document(folder / FILE, folder / FILE, SUMMARY, {"rows": summary.rows, "remarks": summary.remarks})


def load_summary(folder: Path) -> Summary | None:
    """Return the summary that was saved in a run's folder, or None if there is none."""

    def parsed(saved: Document, _folder: Path) -> Summary:
        remarks = [(str(line), bool(bold)) for line, bold in saved["remarks"]]
        return Summary([list(map(str, row)) for row in saved["rows"]], remarks, [])

    path = folder / FILE
    return read_document(path, "summary", "Run the job again.", {SUMMARY: parsed}) if path.exists() else None
