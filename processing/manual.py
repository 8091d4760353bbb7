"""The manual that ships with the plugin, as web pages for the Help buttons. Qt converts its Markdown."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingUtils
from qgis.PyQt.QtGui import QTextDocument

from ..core.version import ROOT

DOCS = ROOT / "docs"
STYLE = """<style>body { max-width: 60rem; margin: 2rem auto !important; padding: 0 1rem; }
body { font: 15px/1.45 system-ui !important; }
table { border-collapse: collapse; } td { border: 1px solid #ddd; padding: .2rem .5rem; } img { max-width: 100%; }
h1, h2, h3 { margin: 1.4rem 0 .5rem !important; }</style>"""


def manual_url(page: str, section: str = "") -> str:
    """Return the address of a page. Without a window, or a place to write, that is its Markdown file."""
    path = DOCS / f"{page}.md"
    if QgsApplication.platform() == "desktop":
        with suppress(OSError):
            path = _converted() / f"{page}.html"
    return f"{path.as_uri()}#{section}" if section else path.as_uri()


@cache
def _converted() -> Path:
    folder = Path(QgsProcessingUtils.tempFolder()) / "bandlock-manual"
    folder.mkdir(exist_ok=True)
    for page in DOCS.glob("*.md"):
        document = QTextDocument()
        document.setMarkdown(page.read_text(encoding="utf-8"))
        text = re.sub(r'(href|src)="(?!\w+:|#)([^"]+)"', _link, document.toHtml())
        text = re.sub(r"<(h[1-4])\b([^>]*>)(.*?)</\1>", _heading, text)
        text = text.replace("<head>", '<head><meta charset="utf-8">').replace("</head>", f"{STYLE}</head>")
        (folder / f"{page.stem}.html").write_text(text, encoding="utf-8")
    return folder


def _link(found: re.Match[str]) -> str:
    """Lead to another converted page, or else to the file in the plugin's folder."""
    page = re.fullmatch(r"(\w+)\.md(#.*)?", found[2])
    target = f"{page[1]}.html{page[2] or ''}" if page else (DOCS / found[2]).resolve().as_uri()
    return f'{found[1]}="{target}"'


def _heading(found: re.Match[str]) -> str:
    """Give a heading the anchor that the manual's links expect."""
    anchor = re.sub(r"[^\w -]", "", re.sub(r"<[^>]+>", "", found[3])).strip().lower().replace(" ", "-")
    return f'<{found[1]} id="{anchor}"{found[2]}{found[3]}</{found[1]}>'
