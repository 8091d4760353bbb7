"""A case's plan: the steps that both trees take, as data that can be saved beside the inputs."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

OUT = "<out>"  # stands for the folder in which a tree writes this case's outputs
Step = dict[str, Any]
Case = Callable[[Path], list[Step]]  # writes its inputs into the folder, and returns its steps
CASES: dict[str, Case] = {}

# For each job: the suffix of its main output, and the options that name further outputs.
OUTPUTS = {
    "align": (".tif", {"tiepoints": ".gpkg"}),
    "apply": (".tif", {}),
    "mosaic": (".tif", {"tiepoints": ".gpkg", "pairs": ".csv"}),
    "georeference": (".tif", {"tiepoints": ".gpkg", "points": ".points"}),
    "refit": (".tif", {"new_tiepoints": ".gpkg"}),
    "report": (".html", {"csv": ".csv", "footprints": ".gpkg", "save_profile": ".profile.json"}),
    "compare": (".html", {"difference": ".tif"}),
    "calibrate_sphere": (".calibration.json", {"html": ".html"}),
    "calibrate_lens": (".lens.json", {}),
    "calibrate_panel": (".calibration.json", {}),
    "correct": (".tif", {}),
    "validate": (".html", {"save_correction": ".calibration.json"}),
    "batch": ("", {}),
}


def case(function: Case) -> Case:
    CASES[function.__name__] = function
    return function


def job(name: str, inputs: object, label: str = "", *, says: str = "", **options: object) -> Step:
    """Run a job, and call its outputs by the label.

    `says` is a phrase that the release's result must contain. It proves that a scene gives the doubt it is made for.
    """
    label = label or name
    suffix, others = OUTPUTS[name]
    outputs = {option: out(label + ending) for option, ending in {"report": ".json", **others}.items()}
    arguments = {"inputs": inputs, "output": out(label + suffix), **outputs, **options}
    return {"job": name, "label": label, "says": says, "arguments": arguments}


def refit(earlier: str, label: str = "refit", *, says: str = "", **options: object) -> Step:
    saved = {"solution": out(f"{earlier}.json"), "tiepoints": out(f"{earlier}.gpkg")}
    return job("refit", [], label, says=says, **saved, **options)


def edit(earlier: str, sql: str) -> Step:
    """Change the tie points that an earlier step wrote, as a user would."""
    return {"edit": out(f"{earlier}.gpkg"), "sql": sql}


def add_point(earlier: str, **fields: float) -> Step:
    values = ", ".join(str(float(value)) for value in fields.values())
    return edit(earlier, f"INSERT INTO tiepoints ({', '.join(fields)}) VALUES ({values})")  # noqa: S608


def out(name: str) -> str:
    return f"{OUT}/{name}"
