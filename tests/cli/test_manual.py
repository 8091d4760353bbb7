import re
import subprocess
import sys

import simulator as sim

from bandlock.cli import manual
from bandlock.cli.main import main

PAGES = [sim.ROOT / "README.md", *sorted((sim.ROOT / "docs").glob("*.md"))]


def test_the_page_of_options_is_current():
    assert manual.PAGE.read_text(encoding="utf-8") == manual.page()


def test_every_link_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_python_example_runs(tmp_path):
    main(["demo", "-o", str(tmp_path / "bandlock-demo")])
    code = re.search(r"```python\n(.*?)```", (sim.ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    done = subprocess.run([sim.ROOT / "scripts/run", sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert b"NIR aligned" in done.stdout, done.stderr
