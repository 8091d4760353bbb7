"""The result of a job that has no tie points to review: its remarks and its table."""

from __future__ import annotations

import html
from contextlib import suppress
from pathlib import Path

from qgis.PyQt.QtWidgets import QTextBrowser

from ..core.io.formats.json_documents import Document, Format, read_document, write_document
from ..core.reporting.summary import Summary
from .widgets import tr

FILE = "summary.json"  # the dock's own note, so that a project reopens with it
SUMMARY = Format("bandlock-summary")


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
        write_document(folder / FILE, folder / FILE, SUMMARY, {"rows": summary.rows, "remarks": summary.remarks})


def load_summary(folder: Path) -> Summary | None:
    def parsed(saved: Document, _folder: Path) -> Summary:
        remarks = [(str(line), bool(bold)) for line, bold in saved["remarks"]]
        return Summary([list(map(str, row)) for row in saved["rows"]], remarks, [])

    path = folder / FILE
    return read_document(path, "summary", "Run the job again.", {SUMMARY: parsed}) if path.exists() else None
