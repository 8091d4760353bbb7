"""Time `align` on one capture in this tree and in a release: warm, and as a whole command from cold.

    scripts/run python benchmarks/release_speed.py [FRAME...] [--commit 8b29db3]

Both take turns, each in processes of its own. By default the capture is the demo's.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import print_ratios, timed

from bandlock.core.jobs.steps.sample_data import make_frames
from bandlock.core.version import ROOT

COLD = "import sys; from bandlock.cli.main import main; sys.exit(main(['align', *sys.argv[2:], '-o', sys.argv[1]]))"
WARM = """
import sys, timeit
from bandlock.core import align
print(sorted(timeit.repeat(lambda: align(sys.argv[2:], sys.argv[1]), number=1, repeat=4)[1:])[1])
"""


def output_of(script: str, folder: Path, frames: list[Path]) -> str:
    """Run a script with the package that lies in the folder."""
    command = [sys.executable, "-c", script, str(folder / "out.tif"), *(str(frame.resolve()) for frame in frames)]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True, text=True).stdout


def warm_seconds(folder: Path, frames: list[Path]) -> float:
    return float(output_of(WARM, folder, frames))


def cold_seconds(folder: Path, frames: list[Path]) -> float:
    return timed(lambda: output_of(COLD, folder, frames))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("frames", nargs="*", type=Path)
    parser.add_argument("--commit", default="8b29db3")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        release, tree = Path(scratch, "release"), Path(scratch, "tree")
        (release / "bandlock").mkdir(parents=True)
        archive = subprocess.check_output(["git", "-C", str(ROOT), "archive", options.commit])
        subprocess.run(["tar", "-x", "-C", str(release / "bandlock")], input=archive, check=True)
        tree.mkdir()
        (tree / "bandlock").symlink_to(ROOT)
        frames = options.frames or make_frames(Path(scratch))
        for state, seconds in (("warm", warm_seconds), ("cold", cold_seconds)):
            packages = {f"The release, {state}": release, f"This tree, {state}": tree}
            print_ratios({name: partial(seconds, folder, frames) for name, folder in packages.items()}, 3)


if __name__ == "__main__":
    main()
