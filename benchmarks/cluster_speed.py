"""A camera mosaic on one Dask worker and on two: the times, the serial share, and whether the pixels agree. Linux only.

    scripts/run python benchmarks/cluster_speed.py [--frames 200] [--flight FOLDER] [--kill]

Each worker is held to a core of its own, and the cluster is running before the clock starts. With --kill, one of
the two workers is killed in a third run, while tracks are being matched.

The serial share is that of the time in which the one worker has no task. The command's share is an upper limit to it,
since it includes what the command does meanwhile, such as compressing. Amdahl's law gives a third figure from the
speed-up, which also counts what both workers read twice, and any change in the machine's speed between the runs.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster, get_task_stream
from flight_speed import simulated_survey
from harness import timed
from osgeo import gdal, gdal_array

from bandlock.core import Feedback, mosaic


@contextmanager
def cluster_on(cores: list[int]) -> Iterator[tuple[Client, list[subprocess.Popen[bytes]]]]:
    """Yield a client of the scheduler, and a worker process for each core."""
    with LocalCluster(n_workers=0, processes=True, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in cores]
        try:
            for worker, core in zip(workers, cores):
                os.sched_setaffinity(worker.pid, [core])
            with cluster.get_client() as client:
                client.wait_for_workers(len(cores), timeout=60)
                yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def measure(frames: Path, manifest: Path | None, output: Path, cores: list[int], *, kill: bool = False) -> float:
    """Print the cost of one mosaic, and return its seconds. The command itself has only the workers' cores."""
    os.sched_setaffinity(0, cores)
    with cluster_on(cores) as (client, workers):
        address = client.scheduler.address

        def progress(_: float, text: str) -> None:
            if kill and text == "Matching tracks":
                workers[0].kill()

        with get_task_stream(client) as stream:
            before = time.process_time()
            seconds = timed(
                lambda: mosaic([frames], output, manifest=manifest, scheduler=address, feedback=Feedback(progress))
            )
            own_share = (time.process_time() - before) / seconds
        alive = sum(worker.poll() is None for worker in workers)
    print(f"{alive} of {len(cores)} workers alive {seconds:7.1f} s", flush=True)
    if len(cores) == 1:
        spans = [span for task in stream.data for span in task["startstops"] if span["action"] == "compute"]
        serial_share = 1 - sum(span["stop"] - span["start"] for span in spans) / seconds
        print(f"  {serial_share:.1%} of it is serial, and {own_share:.1%} is in the command.", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=200, help="of a simulated survey")
    parser.add_argument("--flight", type=Path, help="a folder of pictures with GPS tags, instead")
    parser.add_argument("--kill", action="store_true")
    gdal.UseExceptions()
    options, cores = parser.parse_args(), sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as scratch:
        manifest = None if options.flight else simulated_survey(options.frames, Path(scratch, "frames"))
        frames = manifest.parent if manifest else options.flight
        outputs = [Path(scratch, f"{name}.tif") for name in ("one", "two", "killed")[: 2 + options.kill]]
        one, two = (measure(frames, manifest, outputs[count - 1], cores[:count]) for count in (1, 2))
        print(f"Two workers are {one / two:.2f} times as fast. Amdahl's law makes that {2 * two / one - 1:.0%}.")
        if options.kill:
            measure(frames, manifest, outputs[2], cores, kill=True)
        first, *others = (gdal_array.LoadFile(str(output)) for output in outputs)
        print("The same pixels in all:", all(np.array_equal(first, other) for other in others))


if __name__ == "__main__":
    main()
