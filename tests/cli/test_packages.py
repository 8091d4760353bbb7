import configparser
import shutil
import subprocess
import sys
import zipfile

import pytest
import simulator as sim

from bandlock.core.version import VERSION

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zip")
    subprocess.run([sys.executable, sim.ROOT / "scripts/package", folder], check=True)
    with zipfile.ZipFile(folder / f"bandlock-{VERSION}.zip") as archive:
        archive.extractall(folder / "plugins")
    return folder


def test_the_zip_meets_the_plugin_repositorys_rules(plugin):
    assert (plugin / f"bandlock-{VERSION}.zip").stat().st_size < 25e6
    (top,) = (plugin / "plugins").iterdir()
    assert (top.name, "GNU GENERAL PUBLIC" in (top / "LICENSE").read_text(), (top / "tests").exists()) == (
        "bandlock",
        True,
        False,
    )
    kinds = {".py", ".txt", ".qrc", ".md", ".html", ".json", ".model3", ".svg", ".jpg", ".tif", ""}
    assert {path.suffix for path in top.rglob("*")} <= kinds
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(top / "metadata.txt")
    needed = (
        "name",
        "qgisMinimumVersion",
        "description",
        "about",
        "version",
        "author",
        "email",
        "repository",
        "tracker",
        "homepage",
    )
    assert all(metadata["general"][key] for key in needed)
    assert (metadata["general"]["qgisMaximumVersion"], (top / metadata["general"]["icon"]).is_file()) == ("4.99", True)
    done = subprocess.run([sys.executable, "-m", "bandit", "-q", "-r", top], capture_output=True, text=True, cwd=plugin)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_an_installed_command_runs_the_demo(plugin, tmp_path, how):
    source = shutil.copytree(plugin / "plugins/bandlock", tmp_path / "any-name")
    shutil.copy(sim.ROOT / "pyproject.toml", source)
    environment = sim.away_environment()

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    pip, alone = (sys.executable, "-m", "pip"), ("-q", "--no-deps", "--no-build-isolation", "--no-index")
    if how == "wheel":
        run(*pip, "wheel", *alone, source)
    else:
        for words in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=Test", "-c", "user.email=test@example.org", "commit", "-qm", "All"],
        ):
            run("git", "-C", source, *words)
    site = tmp_path / "site"
    run(
        *pip,
        "install",
        *alone,
        "--target",
        site,
        f"git+file://{source}" if how == "git" else f"bandlock-{VERSION}-py3-none-any.whl",
    )
    shipped = [path.relative_to(plugin / "plugins") for path in plugin.glob("plugins/bandlock/[cpru]*/**/*.*")]
    assert [path for path in shipped if not (site / path).exists()] == []
    environment["PYTHONPATH"] = str(site)
    assert "NIR    aligned" in run(site / "bin/bandlock", "demo")
