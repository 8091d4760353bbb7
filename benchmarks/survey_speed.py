"""The cost of a real survey at its full size, against other programs in the same run. Linux only.

    scripts/run python benchmarks/survey_speed.py FOLDER... [--peers planar 3d colmap] [--commit 64923d0]

planar and 3d are the two commands of pyOrthomosaic. colmap is COLMAP's global mapper, which only finds the poses.
They are installed in an environment of their own. --commit adds Bandlock as it was at a commit. Each time is that of a
whole command with its default options, start-up included.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import venv
import zlib
from pathlib import Path

from harness import BANDLOCK, NEEDS_A_LOOK, cost_of

PEER_PACKAGES = ("pyorthomosaic==0.9.3", "pycolmap==4.2.*")
COLMAP = """
import sys, pycolmap
images, work = sys.argv[1:]
pycolmap.extract_features(work + "/db", images)
pycolmap.match_spatial(work + "/db", pairing_options=pycolmap.SpatialPairingOptions(max_num_neighbors=12))
raise SystemExit(not pycolmap.global_mapping(work + "/db", images, work))
"""
ROOT = Path(__file__).resolve().parents[1]


def peer_command(name: str, frames: Path, work: Path) -> list[object]:
    prefix = Path(sys.prefix).with_name(f"survey-peers-{zlib.crc32(str(PEER_PACKAGES).encode())}")
    if not (prefix / ".ready").exists():
        venv.create(prefix, clear=True, with_pip=True)
        subprocess.run([prefix / "bin/python", "-I", "-m", "pip", "install", "-q", *PEER_PACKAGES], check=True)
        (prefix / ".ready").touch()
    arguments = {
        "planar": [prefix / "bin/orthomosaic", frames, "-o", work / "out.tif", "--no-preview"],
        "3d": [prefix / "bin/orthomosaic-3d", frames, "-o", work],
        "colmap": ["-c", COLMAP, frames, work],
    }
    return [
        "env",
        "-u",
        "PROJ_DATA",
        "-u",
        "GDAL_DATA",
        "-u",
        "GDAL_DRIVER_PATH",
        prefix / "bin/python",
        "-I",
        *arguments[name],
    ]


def earlier_command(commit: str, frames: Path, work: Path) -> list[object]:
    subprocess.run(["git", "clone", "-q", ROOT, work / "bandlock"], check=True)
    subprocess.run(["git", "-C", work / "bandlock", "checkout", "-q", commit], check=True)
    return ["env", f"PYTHONPATH={work}", *BANDLOCK, "mosaic", frames, "-o", work / "out.tif"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("surveys", type=Path, nargs="+", help="folders of frames")
    parser.add_argument("--peers", nargs="*", choices=("planar", "3d", "colmap"), default=["planar"])
    parser.add_argument("--commit", nargs="*", default=[])
    options = parser.parse_args()
    for frames in options.surveys:
        with tempfile.TemporaryDirectory() as scratch:
            ours = cost_of([*BANDLOCK, "mosaic", frames, "-o", Path(scratch, "out.tif")], also_accepted=NEEDS_A_LOOK)
        print(f"{frames}\n  Bandlock {ours}", flush=True)
        for name in [*options.peers, *options.commit]:
            with tempfile.TemporaryDirectory() as scratch:
                command = (peer_command if name in options.peers else earlier_command)(name, frames, Path(scratch))
                theirs = cost_of(command, also_accepted=NEEDS_A_LOOK)
            ratios = theirs.seconds / ours.seconds, theirs.processor_s / ours.processor_s
            print(f"  {name:8} {theirs} {ratios[0]:6.2f} times as long, {ratios[1]:.2f} times the work", flush=True)


if __name__ == "__main__":
    main()
