"""Small inputs on which each job succeeds, for what must hold for all of them."""

import shutil

import cameras
import maps
import numpy as np
import products
import pytest
import simulator as sim

from bandlock import core
from bandlock.core.catalogue import JOBS

AWKWARD = "Año 2020/=<b>\"影像\" & 'x'"
ON_FILES = [job for job in JOBS if job.name != "batch"]
ON_RASTERS = [job for job in ON_FILES if job.name != "calibrate-sphere"]


def each(jobs):
    return pytest.mark.parametrize("job", jobs, ids=lambda job: job.name)


def run(job, cases, folder, inputs=None, output=None, **changes):
    """With every output that the job has."""
    given, options = cases[job.name]
    outputs = {option.name: folder / f"{option.name}{option.suffix}" for option in job.options if option.is_output}
    function = getattr(core, job.name.replace("-", "_"))
    return function(inputs or given, output or folder / f"out{job.output.suffix}", **{**outputs, **options, **changes})


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def prepare(root):
    """For each job's name: its inputs and options. Every path is as awkward as a path can be."""
    folder = root / AWKWARD
    folder.mkdir(parents=True)

    def part(name):
        (folder / name).mkdir()
        return folder / name

    bands = sim.write_all(part("capture"), sim.frames()[::3], ["=<i>影 blue", "=<i>影 nir"], suffix=".TIF")
    stack = core.align(bands, folder / "stack.tif", report=folder / "stack.json", tiepoints=folder / "stack.gpkg")
    mission = part("mission")
    frames = [maps.frame(mission / f"=<i>{n}_red.tif", sim.pose(15 * n, 120 * n - 120))[0] for n in range(3)]
    image = maps.frame(folder / "moved_red.tif", sim.pose(5, 3), geotransform=maps.declared(), epsg=32618)[0]
    radiance = np.full((280, 360), 0.02)
    raw = cameras.micasense(folder / "IMG_0000_4.tif", radiance)
    places = {"<i>a": (10, 10), "=b": (90, 70), "c": (200, 99)}
    blue, nir = (sim.read(band)[0] for band in bands)
    rows = [f"{name},{x},{y},{blue[y, x]},{nir[y, x]}" for name, (x, y) in places.items()]
    (folder / "spectra.csv").write_text("\n".join(["id,col,row,480,840", *rows]))
    reference = shutil.copy(maps.SCENE, folder / "scene.tif")
    return {
        "align": (bands, {}),
        "apply": (bands, {"solution": stack.report}),
        "refit": (bands, {"solution": stack.report, "tiepoints": stack.tiepoints}),
        "mosaic": (frames, {}),
        "georeference": ([image], {"to": reference}),
        "report": (bands, {}),
        "compare": (bands, {"to": stack.output}),
        "calibrate-sphere": ([cameras.Imager().sphere(part("sphere"), gains=(0,))], {}),
        "calibrate-lens": (cameras.chessboards(part("boards"), count=4), {"pattern": "9x6"}),
        "calibrate-panel": ([raw], {"reflectance": "0.5", "box": "100,100,150,150"}),
        "correct": ([raw], {}),
        "validate": (bands, {"spectra": folder / "spectra.csv", "wavelength": "480,840"}),
        "index": (
            sim.write_all(part("reflectance"), products.reflectance()[2:].astype("f4"), ["=<i>影 red", "=<i>影 nir"]),
            {},
        ),
        "batch": ([bands[0].parent], {"workers": 1}),
    }


def parameters(job, inputs, options):
    """The same for the toolbox, without any output."""
    given = {name.upper(): value if isinstance(value, int) else str(value) for name, value in options.items()}
    is_one = job.name in ("calibrate-sphere", "batch")
    return {"INPUT": str(inputs[0]) if is_one else [str(path) for path in inputs], **given}
