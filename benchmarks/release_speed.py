"""Time this tree against a release: one capture warm, the same from a cold command, a batch of it, and a mission.

    scripts/run python benchmarks/release_speed.py [FRAME...] [--commit 8b29db3] [--cases warm cold batch mission start]

Both take turns, each in processes of its own, and each from compiled bytecode as an installed plugin runs. By default
the capture is the demo's. The batch holds copies of it, and the mission is always the demo's. The case `start` is the
time that the plugin adds to the start of the QGIS desktop, after the first start of a profile. It needs xvfb-run.
"""

from __future__ import annotations

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import print_ratios, timed

from bandlock.core.jobs.steps.sample_data import make_frames, make_mission
from bandlock.core.version import ROOT

CAPTURES, MISSION_FRAMES = 8, 40
COMMAND = "import sys; from bandlock.cli.main import main; sys.exit(main(sys.argv[1:]))"
WARM = """
import sys, timeit, bandlock.core
job, frames, output, repeats = sys.argv[1:]
times = timeit.repeat(lambda: getattr(bandlock.core, job)([frames], output), number=1, repeat=1 + int(repeats))[1:]
print(sorted(times)[len(times) // 2])
"""
START = """
import os, time, qgis.utils
started = time.perf_counter()
is_running = qgis.utils.loadPlugin("bandlock") and qgis.utils.startPlugin("bandlock")
os.write(1, str(time.perf_counter() - started).encode())
qgis.core.QgsSettings().sync()
os._exit(0 if is_running else 1)
"""


def output_of(package: Path, script: str, *arguments: object) -> str:
    """Run a script with the package that lies in a folder."""
    command, environment = [sys.executable, "-c", script, *map(str, arguments)], {"PYTHONPATH": str(package)}
    return subprocess.check_output(command, env={**os.environ, **environment}, cwd=package, text=True)


def seconds_at_start(package: Path, scratch: Path) -> float:
    """Start QGIS twice with a new profile, and return how long the plugin took to load the second time."""
    settings, script = scratch / "profiles/default/QGIS/QGIS3.ini", scratch / "start.py"
    settings.parent.mkdir(parents=True)
    settings.write_text((ROOT / "scripts/qgis-profile.ini").read_text().replace("bandlock=true\n", ""))
    script.write_text(START)
    environment = {key: value for key, value in os.environ.items() if key != "QT_QPA_PLATFORM"}
    environment["QGIS_PLUGINPATH"] = str(package)
    environment["PYTHONPATH"] = os.pathsep.join([str(package), os.environ["PYTHONPATH"]])
    command = ["xvfb-run", "-a", "qgis", "--nologo", "--noversioncheck"]
    command += ["--profiles-path", str(scratch), "--code", str(script)]
    outputs = [subprocess.check_output(command, env=environment, cwd=scratch, text=True) for _ in range(2)]
    return float(outputs[-1].split()[-1])


def seconds_of(case: str, package: Path, inputs: Path) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        capture, output = inputs / "archive" / "0", Path(scratch, "out.tif")
        if case == "warm":
            return float(output_of(package, WARM, "align", capture, output, 5))
        if case == "mission":
            return float(output_of(package, WARM, "mosaic", inputs / "mission", output, 1))
        if case == "start":
            return seconds_at_start(package, Path(scratch))
        if case == "cold":
            return timed(lambda: output_of(package, COMMAND, "align", capture, "-o", output))
        return timed(lambda: output_of(package, COMMAND, "batch", "align", capture.parent, "-o", scratch))


def install(commit: str, release: Path, tree: Path) -> None:
    (release / "bandlock").mkdir(parents=True)
    archive = subprocess.check_output(["git", "-C", str(ROOT), "archive", commit])
    subprocess.run(["tar", "-x", "-C", str(release / "bandlock")], input=archive, check=True)
    shutil.copytree(ROOT, tree / "bandlock", ignore=shutil.ignore_patterns(".*", "tests", "docs"))
    for package in (release, tree):
        compileall.compile_dir(package, quiet=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("frames", nargs="*", type=Path)
    parser.add_argument("--commit", default="8b29db3")
    parser.add_argument("--cases", nargs="+", default=["warm", "cold", "batch", "mission", "start"])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        inputs, release, tree = (Path(scratch, name) for name in ("inputs", "release", "tree"))
        install(options.commit, release, tree)
        make_mission(inputs / "mission", MISSION_FRAMES)
        frames = options.frames or make_frames(inputs / "demo")
        for number in range(CAPTURES):
            (folder := inputs / "archive" / str(number)).mkdir(parents=True)
            for frame in frames:
                shutil.copy(frame, folder)
        for case in options.cases:
            packages = {f"This tree, {case}": tree, f"The release, {case}": release}
            contenders = {name: partial(seconds_of, case, package, inputs) for name, package in packages.items()}
            print_ratios(contenders, options.rounds)


if __name__ == "__main__":
    main()
