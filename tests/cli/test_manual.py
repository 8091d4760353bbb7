"""The manual's commands are run as they stand. Those in `text` blocks need a user's own files, and are only parsed."""

import re
import shlex
import subprocess
import sys

import pytest
import simulator as sim

from bandlock import core
from bandlock.cli import manual
from bandlock.cli.main import build_parser, main
from bandlock.core.data.findings import Code

PAGES = [sim.ROOT / "README.md", *sorted((sim.ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page, language):
    lines = [
        shlex.split(line.removeprefix("scripts/run "), comments=True)
        for block in blocks(page, language)
        for line in block.splitlines()
    ]
    return [words[1:] for words in lines if words[:1] == ["bandlock"]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    assert main(["demo", "-o", str(folder / "bandlock-demo")]) == 0
    return folder


def test_the_page_of_options_is_current():
    assert manual.PAGE.read_text(encoding="utf-8") == manual.page()


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        (page, *link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert links
    for page, name, heading in links:
        target = page.parent / name if name else page
        assert target.exists(), (page.name, name)
        assert not heading or f"# {heading.replace('-', ' ')}\n" in target.read_text(encoding="utf-8").lower().replace(
            "-", " "
        )


def test_every_public_name_is_in_the_manual():
    text = (sim.ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in core.__all__ if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "(?:sh|text)")], ids=lambda page: page.name)
def test_the_commands_run(folder, monkeypatch, page):
    monkeypatch.chdir(folder)
    for words in commands(page, "sh"):
        assert main(words) == 0, words
    for words in commands(page, "text"):
        assert build_parser().parse_args(words).command == words[0]


@pytest.mark.slow
def test_the_python_examples_run(folder):
    code = "\n".join(blocks(sim.ROOT / "docs/python.md", "python"))
    done = subprocess.run([sim.ROOT / "scripts/run", sys.executable, "-c", code], cwd=folder, capture_output=True)
    assert (done.returncode, b"NIR aligned" in done.stdout, b"lines behind" in done.stdout) == (0, True, True), (
        done.stderr
    )


def test_the_manual_explains_every_finding():
    text = (sim.ROOT / "docs" / "verdicts.md").read_text()
    assert [code for code in Code if f"`{code}`" not in text] == []
