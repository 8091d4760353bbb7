"""Self-contained web pages. Every text is escaped."""

from __future__ import annotations

from pathlib import Path

import jinja2

from ..version import ROOT, VERSION
from .text_tables import digits, figure


def write_page(path: Path, template: str, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(str(ROOT / "resources" / "templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(figure=figure, digits=digits)
    path.write_text(environment.get_template(template).render(version=VERSION, **values), encoding="utf-8")
