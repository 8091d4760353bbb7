"""A case for every job. As a program, it writes the inputs and plans of the named cases, or lists all names."""

from __future__ import annotations

import json
import shutil
import sys
from pathlib import Path

import cameras
import flights
import maps
import numpy as np
import scanners
import simulator as sim

from .doubts import SCANNER, align_pair, cloudy, control_points, fly, scanner_scene
from .plans import CASES, Step, add_point, case, edit, job, out, refit


@case
def align_apply_compare(folder: Path) -> list[Step]:
    files = sim.write_all(folder, sim.frames(poses=[*sim.POSES[:3], sim.bent(sim.POSES[3])]))
    return [
        job("align", files, html=out("align.html")),
        job("apply", files, solution=out("align.json"), extent="union", resampling="cubic"),
        job("compare", files, to=out("align.tif")),
    ]


@case
def align_mirrored_nir(folder: Path) -> list[Step]:
    return [align_pair(folder, sim.sentinel()[2:], sim.pose(0, 9, 47, 1.3, mirrored=True), extent="common")]


@case
def align_through_another_band(folder: Path) -> list[Step]:
    one, other = sim.fields()[2], sim.fields(seed=5)[2]
    return [job("align", sim.write_all(folder, sim.frames([one, (one + other) / 2, other])), reference=1)]


@case
def align_published(folder: Path) -> list[Step]:
    files = sim.write_all(folder, sim.frames(sim.fields()[:3], [sim.pose(), sim.pose(1.4, -0.6), sim.pose(-3.2, 4.4)]))
    return [job("align", files, method, reference=1, method=method) for method in ("sift", "phase", "gradient")]


@case
def align_mask(folder: Path) -> list[Step]:
    mask = sim.write(folder / "mask.tif", (sim.pixels()[..., 1] < 90).astype("u1"))
    return [align_pair(folder, sim.fields()[2:], mask=mask, model="polynomial2")]


@case
def align_cumulus(folder: Path) -> list[Step]:
    scene = cloudy(sim.fields()[[0, 2, 3]], 0.35, (0, 2.6, 1.3))
    files = sim.write_all(folder, sim.frames(scene))
    return [job("align", files, reference=1, says="the ground was followed"), refit("align")]


@case
def pushbroom(folder: Path) -> list[Step]:
    files = scanner_scene(folder, sim.sentinel()[[1, 2]], scanners.ccds(jitter_px=0.5))
    return [
        job("align", files, jitter=True, html=out("align.html"), **SCANNER),
        job("apply", files, solution=out("align.json")),
        refit("align"),
    ]


@case
def pushbroom_published(folder: Path) -> list[Step]:
    files = scanner_scene(folder, sim.sentinel()[[2, 2]])
    return [job("align", files, method="gradient", segments=scanners.JOINTS, **SCANNER)]


@case
def report_and_profile(folder: Path) -> list[Step]:
    files = sim.write_all(folder, sim.frames(sim.fields()[:3]))
    profile = out("report.profile.json")
    return [
        job("report", files, gsd=4.7, altitude=600, pixel_pitch=7.4),
        job("align", files, profile=profile, says="from the profile's place"),
        job("apply", files, solution=profile),
    ]


@case
def refit_stack(folder: Path) -> list[Step]:
    return [
        job("align", sim.write_all(folder, sim.frames(sim.fields()[:3])), reference=1),
        edit("align", "UPDATE tiepoints SET source_col = source_col + 3 WHERE band = 2"),
        edit("align", "UPDATE tiepoints SET state = 'disabled' WHERE band = 3 AND row > 150"),
        refit("align", model="affine"),
    ]


@case
def refit_rescue(folder: Path) -> list[Step]:
    def sheared(xy: np.ndarray) -> np.ndarray:
        return sim.pose(9, -6, 25)(xy) @ np.array([[1.35, 0.3], [0, 0.7]]) + [-60, -20]

    steps = [align_pair(folder, sim.fields()[2:], sheared), edit("align", "DELETE FROM tiepoints")]
    for source in ([100.0, 70.0], [260.0, 90.0], [170.0, 210.0]):
        col, row = np.rint(sheared(np.array(source)))
        steps.append(add_point("align", band=2, col=col, row=row, source_col=source[0], source_row=source[1]))
    return [*steps, refit("align", says="check points put the error within")]


@case
def mosaic_and_refit(folder: Path) -> list[Step]:
    views = flights.strip(8, barrel_px=3)
    files = flights.fly(folder, views, filters=flights.FILTERS[1::2], gains=0.12, vignetting=0.2).files
    return [
        job("mosaic", files, html=out("mosaic.html")),
        edit("mosaic", "DELETE FROM tiepoints WHERE other_shot = 8"),
        add_point("mosaic", shot=7, other_shot=8, col=120, row=100, source_col=117, source_row=78),
        refit("mosaic", leave_out=files[2].name),
    ]


@case
def mosaic_published(folder: Path) -> list[Step]:
    published = {"method": "phase", "tone": "histogram", "blend": "sequential", "grid": "dummy-utm"}
    return [job("mosaic", fly(folder, flights.strip(4)), **published)]


@case
def mosaic_georeferenced(folder: Path) -> list[Step]:
    scene = np.rint(sim.fields()[:2]).astype("u2")
    for number, (top, error_m) in enumerate([(0, 0), (120, 34), (240, -34), (500, 0)]):
        geotransform = (sim.UTM[0] + error_m, 10, 0, sim.UTM[3] - 10 * top, 0, -10)
        sim.write(folder / f"{number}.tif", scene[:, top : top + 200, :240], geotransform=geotransform, epsg=32633)
    return [job("mosaic", folder, tone="none", single_bands=True, says="predicted")]


@case
def mosaic_multi_lens(folder: Path) -> list[Step]:
    for number, where in enumerate(flights.strip(2, step=70)):
        for band, shift in enumerate([(6.3, -4), (0, 0), (-9, 5.5), (4, 12.2)]):
            seen = flights.light(sim.fields()[band], lambda xy, where=where, shift=shift: where(xy + shift))
            sim.write(folder / f"IMG_000{number}_{band + 1}.tif", sim.expose(seen, band))
    return [job("mosaic", folder)]


@case
def georeference_and_refit(folder: Path) -> list[Step]:
    placed = {"geotransform": maps.declared(), "epsg": 32618}
    image, _ = maps.frame(folder / "red.tif", sim.bent(sim.pose(7.3, -4.6), 1.2), **placed)
    return [
        job("georeference", image, to=maps.SCENE),
        edit("georeference", "UPDATE tiepoints SET state = 'disabled' WHERE fid % 7 = 0"),
        refit("georeference"),
    ]


@case
def georeference_without_hint(folder: Path) -> list[Step]:
    image, _ = maps.frame(folder / "red.tif", sim.pose(20, -60, 130, 1.2))
    return [job("georeference", image, to=maps.SCENE, write="gcps")]


@case
def georeference_from_seeds(folder: Path) -> list[Step]:
    image, seeds = control_points(folder, count=6, error_px=0.1)
    return [
        job("georeference", image, "only", seeds=seeds, seeds_only=True, says="off the others"),
        job("georeference", image, "matched", seeds=seeds, to=maps.SCENE),
    ]


@case
def georeference_a_mosaic(folder: Path) -> list[Step]:
    frames = [maps.frame(folder / f"{n}_red.tif", sim.pose(15 * n, 120 * n - 60))[0] for n in range(2)]
    return [job("mosaic", frames), job("georeference", [], solution=out("mosaic.json"), to=maps.SCENE)]


@case
def calibrate_sphere(folder: Path) -> list[Step]:
    imager = cameras.Imager()
    manifest = imager.sphere(folder)
    raw = sim.write(folder / "raw.tif", imager.counts(imager.full_radiance(490) / 2, 490, 0.01, 3))
    exposure = {"wavelength": 490, "exposure": 0.01, "gain": 3}
    return [
        job("calibrate_sphere", manifest, "sphere"),
        job("correct", raw, calibration=out("sphere.calibration.json"), **exposure),
    ]


@case
def calibrate_lens(folder: Path) -> list[Step]:
    boards = cameras.chessboards(folder, count=4)
    return [job("calibrate_lens", boards, "lens", pattern="9x6"), job("correct", boards[0], lens=out("lens.lens.json"))]


@case
def calibrate_panel_and_correct(folder: Path) -> list[Step]:
    panel = cameras.micasense(folder / "IMG_0000_4.tif", np.full((280, 360), 0.02))
    raw = cameras.micasense(folder / "IMG_0001_4.tif", sim.view(sim.fields()[3]) / 20_000)
    return [
        job("calibrate_panel", panel, "panel", reflectance="0.5", box="100,100,150,150"),
        job("correct", raw, "reflectance", calibration=out("panel.calibration.json")),
        job("correct", raw, "radiance", lens="tags"),
    ]


@case
def validate(folder: Path) -> list[Step]:
    files = sim.write_all(folder, sim.frames()[::3])
    spectra = folder / "spectra.csv"
    spectra.write_text("id,col,row,400,900\na,10,10,100,200\nb,90,70,200,400\nc,200,99,300,500\n")
    return [job("validate", files, spectra=spectra, wavelength="480,840")]


@case
def batch(folder: Path) -> list[Step]:
    for name, seed in (("good", 0), ("unrelated", 9)):
        (folder / name).mkdir()
        sim.write_all(folder / name, sim.frames([sim.fields()[0], sim.fields(seed)[1]]))
    return [job("batch", folder, workers=1)]


def write_inputs(root: Path, names: list[str]) -> None:
    for name in names:
        shutil.rmtree(root / name, ignore_errors=True)
        (root / name).mkdir(parents=True)
        (root / f"{name}.json").write_text(json.dumps(CASES[name](root / name), default=str, indent=1))


if __name__ == "__main__":
    if sys.argv[1:]:
        write_inputs(Path(sys.argv[1]), sys.argv[2:])
    else:
        print("\n".join(sorted(CASES)))
