"""Timing, memory, and AROSICS in an environment of its own."""

from __future__ import annotations

import os
import shutil
import statistics
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

GEOTIFF_OPTIONS = ["TILED=YES", "INTERLEAVE=BAND", "COMPRESS=DEFLATE", "ZLEVEL=1", "NUM_THREADS=ALL_CPUS"]  # as ours
PEER_PACKAGES = ("python=3.12", "gdal=3.12", "libgdal-jp2openjpeg=3.12", "numpy", "scipy", "pip")
PEER_VERSION = "arosics==1.13.*"


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def write_image(path: Path, pixels: np.ndarray, options: Sequence[str] = ()) -> Path:
    source = gdal_array.OpenArray(pixels)
    gdal.GetDriverByName("GTiff").CreateCopy(str(path), source, options=list(options))
    return path


def print_ratios(contenders: Mapping[str, Callable[[], float]], rounds: int) -> None:
    """Each contender returns its seconds. The first is the unit."""
    times = [[run() for run in contenders.values()] for _ in range(rounds)]
    medians = [statistics.median(column) for column in zip(*times)]
    print(f"Median of {rounds} rounds on {os.cpu_count()} cores")
    for name, seconds in zip(contenders, medians):
        print(f"{name:28} {seconds:8.3f} s {seconds / medians[0]:7.2f} times")


def command_cost(*arguments: object, also_accepted: int = 0) -> tuple[float, float]:
    """The seconds and the peak megabytes of a `bandlock` command in a process of its own. Linux only."""
    script = (
        "from bandlock.cli.main import main; code = main(); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]); raise SystemExit(code)"
    )
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True, check=False
    )
    if done.returncode not in (0, also_accepted):
        raise SystemExit(f"It did not succeed, so its cost would mean nothing.\n{done.stdout}{done.stderr}")
    return time.perf_counter() - started, int(done.stdout.split()[-1]) / 1024


class Arosics:
    """A process that has imported AROSICS and waits to be asked. The first use installs it."""

    def __init__(self, job: str, output: Path, frames: Sequence[Path]) -> None:
        prefix = _peer_environment()
        environment = {
            key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "GDAL", "PROJ"))
        }
        environment |= {
            "PROJ_NETWORK": "OFF",
            "PROJ_DATA": str(prefix / "share/proj"),
            "GDAL_DATA": str(prefix / "share/gdal"),
        }
        self._process = subprocess.Popen(
            [prefix / "bin/python", Path(__file__).with_name("arosics_peer.py"), job, output, *frames],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            text=True,
        )

    def seconds(self, setting: str) -> float:
        print(setting, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline() if self._process.stdout else ""
        if not answer:
            raise SystemExit("AROSICS stopped: see its error above.")
        return float(answer)

    def __enter__(self) -> Arosics:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def _peer_environment() -> Path:
    prefix = Path(sys.prefix).with_name(f"arosics-{zlib.crc32(str((PEER_PACKAGES, PEER_VERSION)).encode())}")
    if not (prefix / ".ready").exists():
        conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
        if conda is None:
            raise SystemExit("AROSICS needs an environment of its own: install micromamba, mamba or conda.")
        channels = ["--override-channels", "-c", "conda-forge"]
        subprocess.run([conda, "create", "-y", "-q", "-p", prefix, *channels, *PEER_PACKAGES], check=True)
        subprocess.run([prefix / "bin/python", "-I", "-m", "pip", "install", "-q", PEER_VERSION], check=True)
        (prefix / ".ready").touch()
    return prefix
