"""Self-contained web pages, made from the Jinja templates in resources/templates."""

from __future__ import annotations

from pathlib import Path

import jinja2

from ..version import ROOT, VERSION
from .text_tables import fixed_point, percent, significant


def write_page(path: Path, template: str, **values: object) -> None:
    """Fill a template with these values and write it. All text is escaped, and a missing value is an error."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(str(ROOT / "resources" / "templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(fixed_point=fixed_point, percent=percent, significant=significant)
    path.write_text(environment.get_template(template).render(version=VERSION, **values), encoding="utf-8")
