"""Carry out the plans of some cases with whichever `bandlock` is on the path, through its public interface."""

from __future__ import annotations

import argparse
import json
import shutil
import sys
import time
import traceback
from pathlib import Path

import numpy as np
from osgeo import gdal

from bandlock import core

from .plans import OUT, Step

# The attributes that docs/python.md promises, of a result and of the items in its lists.
ATTRIBUTES = (
    *("output", "report", "needs_a_look", "status", "reason", "rmse_px", "tiepoints", "notes", "name", "file"),
    *("bands", "frames", "pieces", "rows", "wavelength_nm", "model", "shift_px", "passed", "has_drifted", "profile"),
    *("mean", "variance", "median", "deviation", "changed_class_share", "skipped", "rms_px", "pictures", "radiance"),
    *("variation", "unit", "steps", "saturated_pixels", "r_squared", "rmse", "bias", "summary", "index"),
)
POSITIONS = np.array([(0.0, 0.0), (200.0, 30.0), (60.0, 170.0)])  # at which each transform is recorded


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", action="store_true", help="check that each step does what it is made for")
    parser.add_argument("inputs", type=Path)
    parser.add_argument("outputs", type=Path)
    parser.add_argument("cases", nargs="+")
    arguments = parser.parse_args()
    gdal.UseExceptions()
    started, exit_code = time.monotonic(), 0
    for case in arguments.cases:
        records = run_case(arguments.inputs / f"{case}.json", arguments.outputs / case)
        faults = [fault for step, record in records if arguments.release and (fault := fault_of(step, record))]
        for fault in faults:
            print(f"{case}: {fault}", file=sys.stderr)
            exit_code = 1
        if not faults:
            (arguments.outputs / f"{case}.done").touch()
    side = "release" if arguments.release else "working tree"
    print(f"The {side} ran {len(arguments.cases)} cases in {time.monotonic() - started:.0f} s.", file=sys.stderr)
    return exit_code


def run_case(plan: Path, folder: Path) -> list[tuple[Step, str]]:
    """Return each job's step with the record of its result, which is also written beside the outputs."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    records = []
    for step in json.loads(plan.read_text().replace(OUT, folder.as_posix())):
        if "edit" not in step:
            record = json.dumps(outcome(step), indent=1)
            (folder / f"{step['label']}.result.json").write_text(record)
            records.append((step, record))
        elif Path(step["edit"]).exists():  # if not, the job that should have written it shows as a difference
            gdal.OpenEx(step["edit"], gdal.OF_UPDATE).ExecuteSQL(step["sql"])
    return records


def outcome(step: Step) -> object:
    try:
        return public_values(getattr(core, step["job"])(**step["arguments"]))
    except core.BandlockError as error:
        return {"raised": f"{type(error).__name__}: {error}"}
    except Exception as error:  # noqa: BLE001  A crash is a difference, and must not hide those of the other cases.
        traceback.print_exc()
        return {"raised": repr(error)}


def public_values(value: object) -> object:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, (str, Path)):
        return str(value)
    if value is None or isinstance(value, (int, float)):
        return value
    if isinstance(value, (list, tuple)):
        return [public_values(item) for item in value]
    if isinstance(value, dict):
        return {str(key): public_values(item) for key, item in value.items()}
    values = {name: getattr(value, name) for name in ATTRIBUTES if hasattr(value, name)}
    if isinstance(value, (core.BandResult, core.FrameResult)) and value.transform:
        values["transform"] = value.transform(POSITIONS)
    return public_values({name: item for name, item in values.items() if not callable(item)})


def fault_of(step: Step, record: str) -> str:
    """Why this step of the release is no use as a standard, or an empty text."""
    if step["says"] not in record or ('"raised"' in record and not step["says"]):
        said = [line.strip() for line in record.splitlines() if '"reason"' in line or '"raised"' in line]
        return f"{step['label']} should say '{step['says']}', but says {' '.join(dict.fromkeys(said))}"
    return ""


if __name__ == "__main__":
    raise SystemExit(main())
