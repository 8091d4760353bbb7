"""Timing, memory, and AROSICS in an environment of its own."""

from __future__ import annotations

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from osgeo import gdal, gdal_array

GEOTIFF_OPTIONS = ["TILED=YES", "INTERLEAVE=BAND", "COMPRESS=DEFLATE", "ZLEVEL=1", "NUM_THREADS=ALL_CPUS"]  # as ours
PEER_PACKAGES = ("python=3.12", "gdal=3.12", "libgdal-jp2openjpeg=3.12", "numpy", "scipy", "pip")
PEER_VERSION = "arosics==1.13.*"
BANDLOCK = (sys.executable, "-c", "from bandlock.cli.main import main; raise SystemExit(main())")
NEEDS_A_LOOK = 3  # the exit code of a result with a doubt, whose cost still counts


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


class Cost(NamedTuple):
    seconds: float
    processor_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:7.1f} s {self.processor_s:7.1f} CPU s {self.peak_mb:6.0f} MB"


def cost_of(command: Sequence[object], also_accepted: int = 0) -> Cost:
    """Run a command. Its peak is that of all its processes together, which are looked at ten times a second."""
    with tempfile.TemporaryFile("w+") as said:
        before, started, peak_bytes = os.times(), time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=said, stderr=said)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                own_kb = int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
                together = sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
                peak_bytes = max(peak_bytes, together, 1024 * own_kb)
                time.sleep(0.1)
        if process.returncode not in (0, also_accepted):
            said.seek(0)
            raise SystemExit(f"It did not succeed, so its cost would mean nothing.\n{said.read()[-3000:]}")
    return Cost(time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4]), peak_bytes / 2**20)


def command_cost(*arguments: object, also_accepted: int = 0) -> tuple[float, float]:
    """The seconds and the peak megabytes of a `bandlock` command in a process of its own. Linux only."""
    cost = cost_of([*BANDLOCK, *arguments], also_accepted)
    return cost.seconds, cost.peak_mb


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
