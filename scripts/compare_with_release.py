"""Compare the outputs of the working tree with those of a release, for every job and every kind of doubt.

    scripts/run python scripts/compare_with_release.py [--release COMMIT] [--only CASE...] [--keep FOLDER]
        [--ignore KEY...]

Each case makes its inputs once, with the release's simulators, and both trees then run the same jobs on them.
Outputs must be equal in bytes. Numbers in JSON, CSV and GeoPackage files may differ by 1e-6, which allows for sums
taken in another order. Keys, columns and files that only the working tree writes are listed, and are no failure.
The exit code is 1 if anything else differs. To look past a change of wording, give `--ignore reason doubt notes lines`;
the last stands for the text of web pages.
"""

from __future__ import annotations

import argparse
import fcntl
import fnmatch
import hashlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from release_comparison.differences import Differences, compare_folders

ROOT = Path(__file__).resolve().parent.parent
PARTS = ROOT / "scripts" / "release_comparison"
RELEASE = "8b29db3"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", default=RELEASE, metavar="COMMIT", help="default: %(default)s")
    parser.add_argument("--only", nargs="+", default=["*"], metavar="CASE", help="names, or patterns like 'mosaic*'")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep inputs and outputs here, and reuse them")
    parser.add_argument("--list", action="store_true", help="print the names of the cases, and run nothing")
    parser.add_argument("--lines", type=int, default=6, metavar="N", help="differences to print for each file")
    parser.add_argument(
        "--ignore", nargs="+", default=[], metavar="KEY", help="keys or columns whose values may differ"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve() / cache_name(arguments.release)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder / "release.lock"):
            release = extract(arguments.release, folder / "source" / "bandlock")
        names = case_names(release)
        for pattern in arguments.only:
            if not fnmatch.filter(names, pattern):
                parser.error(f"No case is called {pattern}. There are: {', '.join(names)}")
        chosen = [name for name in names if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.only)]
        if arguments.list:
            print("\n".join(chosen))
            return 0
        return compare(chosen, release, folder, arguments.ignore, arguments.lines)


def compare(cases: list[str], release: Path, folder: Path, ignored_keys: list[str], lines: int) -> int:
    """Run the cases in both trees, print what differs, and return the exit code."""
    inputs, expected = folder / "inputs", folder / "release"
    with locked(folder / "release.lock"):
        missing = [case for case in cases if not (expected / f"{case}.done").exists()]
        if missing:
            run_module("cases", release, inputs, *missing)
            run_module("runner", release, "--release", inputs, expected, *missing)
    # Each checkout has a folder of its own, so several can share the release's outputs at once.
    found = folder / f"tree-{hashlib.sha256(bytes(ROOT)).hexdigest()[:8]}"
    with locked(found.with_suffix(".lock")), tempfile.TemporaryDirectory() as plugins:
        package = Path(plugins) / "bandlock"
        package.symlink_to(ROOT)
        run_module("runner", package, inputs, found, *cases)
        results = {case: compare_folders(expected / case, found / case, ignored_keys) for case in cases}
    print_differences(results, lines)
    differing = [case for case, result in results.items() if result.changes]
    files = sum(result.files for result in results.values())
    print(f"{len(differing)} of {len(cases)} cases differ ({files} files compared). {' '.join(differing)}")
    if differing:
        print(f"With --keep, the outputs stay in {expected} and {found}.")
    return 1 if differing else 0


def print_differences(results: dict[str, Differences], lines: int) -> None:
    """Print at most `lines` for each file. The same change of the same key is printed once, with its count."""
    places: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for case, result in results.items():
        for change in result.changes:
            key = change.path.rpartition(".")[2]
            places.setdefault((key, change.text), []).append((f"{case}: {change.file}", change.path))
    counts: Counter[str] = Counter()
    for (_, text), ((file, path), *others) in places.items():
        counts[file] += 1
        if counts[file] <= lines:
            print(f"{file}: {path}: {text}" + (f" (and in {len(others)} more places)" if others else ""))
    for file, count in counts.items():
        if count > lines:
            print(f"{file}: and {count - lines} more differences")
    for addition in sorted(set().union(*(result.additions for result in results.values()))):
        print(f"added: {addition}")


def cache_name(commit: str) -> str:
    """A folder's name that changes with the release, the cases and the environment, so nothing stale is reused."""
    full_name = subprocess.check_output(["git", "-C", ROOT, "rev-parse", f"{commit}^{{commit}}"], text=True)
    recipe = b"".join((PARTS / name).read_bytes() for name in ("cases.py", "doubts.py", "plans.py", "runner.py"))
    return f"{full_name[:7]}-{hashlib.sha256(recipe + sys.prefix.encode()).hexdigest()[:8]}"


def extract(commit: str, package: Path) -> Path:
    if not package.exists():
        unfinished = package.with_name("unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "-C", ROOT, "archive", commit]))) as tar:
            tar.extractall(unfinished, filter="data")
        unfinished.rename(package)
    return package


def case_names(release: Path) -> list[str]:
    command = [sys.executable, "-m", "release_comparison.cases"]
    return subprocess.check_output(command, env=environment(release), cwd=PARTS.parent, text=True).split()


def run_module(module: str, package: Path, *arguments: str | Path) -> None:
    command = [sys.executable, "-m", f"release_comparison.{module}", *map(str, arguments)]
    if subprocess.run(command, env=environment(package), cwd=PARTS.parent, check=False).returncode:
        raise SystemExit(f"The comparison stopped: release_comparison.{module} failed.")


def environment(package: Path) -> dict[str, str]:
    """The environment in which `import bandlock` finds this package, and the simulators are its own."""
    paths = [str(package.parent), str(package / "tests" / "support"), os.environ.get("PYTHONPATH", "")]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}


@contextmanager
def locked(path: Path) -> Iterator[None]:
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


if __name__ == "__main__":
    raise SystemExit(main())
