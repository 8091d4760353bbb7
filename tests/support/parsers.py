"""Every parser that Bandlock has of its own, with a sample that it reads.

To fuzz them for longer than the tests do, install atheris and run, for example:
    scripts/run python tests/support/parsers.py -max_total_time=300
"""

import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import NamedTuple

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(include=["bandlock"]) if __name__ == "__main__" else nullcontext():
    import numpy as np
    import simulator as sim

    from bandlock.core import InputError
    from bandlock.core.geometry.grid import Grid
    from bandlock.core.io.formats.calibration_file import read_calibration, read_lens
    from bandlock.core.io.formats.field_spectra import read_spectra
    from bandlock.core.io.formats.gcp_list import read_gcp_list
    from bandlock.core.io.formats.manifest import with_manifest
    from bandlock.core.io.formats.points_file import read_points
    from bandlock.core.io.formats.profile_file import read_geometry
    from bandlock.core.io.formats.spectrometer_files import read_spectrometer_file
    from bandlock.core.io.formats.sphere_tables import filter_factors, read_sphere_manifest
    from bandlock.core.io.products.band_names import read_names
    from bandlock.core.io.products.satellite_products import product_image
    from bandlock.core.io.raster import xmp
    from bandlock.core.io.raster.frames import open_frames
    from bandlock.core.review.saved_results import read_result

V1, GRID = sim.ROOT / "tests/fixtures/v1", Grid(400, 300)
LANDSAT = "LC08_L1TP_020039_20150804_20200908_02_T1"


class Parser(NamedTuple):
    read: Callable[[Path], object]
    file: str
    sample: str


@cache
def frames_in(folder):
    return [open_frames(sim.write(folder / name, np.ones((20, 20), "u2")))[0] for name in ("a.tif", "b.tif")]


def text_of(path):
    return path.read_bytes().decode(errors="replace")


def sphere(path):
    frames_in(path.parent)
    exposures, skipped, unit = read_sphere_manifest(path)
    return (
        [(e.frame.path.name, e.wavelength_nm, e.exposure_s, e.gain, e.radiance) for e in exposures],
        len(skipped),
        unit,
    )


def saved(read, name):
    return Parser(read, name, (V1 / name).read_text())


PARSERS = {
    "names": Parser(
        lambda path: read_names(text_of(path).splitlines()),
        "names.txt",
        "IMG_0001_4\nT33UUP_20230405T101021_B8A_20m\npass_2020-05-16_054740_550nm\nDJI_20230405101021_0001_MS_NIR\n",
    ),
    "manifest": Parser(
        lambda path: [frame.info for frame in with_manifest(frames_in(path.parent), path)],
        "manifest.csv",
        "file,wavelength_nm,time,exposure_ms,gain,lat,lon\n"
        "a.tif,550.5,2020-05-16T05:47:40,2.5,1.125,40.5,-74.25\nb.tif,1050,2020-05-16T05:47:41,4,2,40.6,-74.26\n",
    ),
    "sphere": Parser(
        sphere,
        "sphere.csv",
        "file,wavelength_nm,exposure_s,gain,radiance\na.tif,550,0.002,1.5,0.25\nb.tif,550,0.002,1.5,0\n",
    ),
    "curve": Parser(
        lambda path: filter_factors(path, [550], 20),
        "curve.csv",
        "wavelength_nm,transmittance\n500,0.25\n600,0.75\n1050,0.5\n",
    ),
    "spectra": Parser(
        lambda path: read_spectra(path, GRID),
        "spectra.csv",
        "id,col,row,480,1050\nnorth,10.5,20,0.125,0.5\nsouth,90,70,0.2,0.45\n",
    ),
    "spectrometer": Parser(read_spectrometer_file, "a.txt", "Wavelength\ta.asd\n400\t0.05\n500\t0.1\n600\t0.2\n"),
    "points": Parser(
        lambda path: read_points(path, GRID),
        "a.points",
        "#CRS: EPSG:32618\nmapX,mapY,sourceX,sourceY,enable\n500010.5,4500020,10.5,-20,1\n"
        "500900,4499000,90,-120.25,1\n",
    ),
    "gcps": Parser(
        lambda path: read_gcp_list(path).points,
        "gcp_list.txt",
        "WGS84 UTM 18N\n500010.5 4500020 31.5 10 20 a.tif north\n500900 4499000 30 90.5 120 b.tif CHK-1\n",
    ),
    "xmp": Parser(
        lambda path: xmp.serialise(xmp.parse(text_of(path), path)),
        "a.xmp",
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description xmlns:Camera="http://pix4d.com/camera/1.0" Camera:BandName="NIR"><Camera:VignettingCenter>'
        "<rdf:Seq><rdf:li>640.5</rdf:li><rdf:li>480</rdf:li></rdf:Seq></Camera:VignettingCenter>"
        "</rdf:Description></rdf:RDF></x:xmpmeta>",
    ),
    "landsat": Parser(
        lambda path: product_image(path.with_name(f"{LANDSAT}_B4.TIF"), 1, {}),
        f"{LANDSAT}_MTL.txt",
        "GROUP = IMAGE_ATTRIBUTES\nSUN_ELEVATION = 64.5\nGROUP = LEVEL1_RADIOMETRIC_RESCALING\n"
        "REFLECTANCE_MULT_BAND_4 = 2.0E-05\nREFLECTANCE_ADD_BAND_4 = -0.1\n",
    ),
    "sentinel": Parser(
        lambda path: product_image(path.with_name("T33UUP_20230405T101021_B04_10m.jp2"), 1, {}),
        "MTD_MSIL2A.xml",
        "<a><BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"
        '<BOA_ADD_OFFSET band_id="3">-1000</BOA_ADD_OFFSET></a>',
    ),
    "solution": saved(read_result, "georeference.json"),
    "pushbroom": saved(read_result, "pushbroom.json"),
    "mosaic": saved(read_result, "mosaic.json"),
    "profile": saved(lambda path: read_geometry(path, "profile"), "profile.json"),
    "lens": saved(read_lens, "lens.json"),
    "calibration": saved(read_calibration, "panel.json"),
}


def outcome(name, data, folder):
    """What the parser returns for these bytes, or its InputError."""
    path = folder / PARSERS[name].file
    path.write_bytes(data)
    try:
        return PARSERS[name].read(path)
    except InputError as error:
        return error


def fuzz():
    """The first byte of an input chooses the parser."""
    names = list(PARSERS)
    with tempfile.TemporaryDirectory() as files, tempfile.TemporaryDirectory() as corpus:
        for number, name in enumerate(names):
            Path(corpus, name).write_bytes(bytes([number]) + PARSERS[name].sample.encode())
        atheris.Setup(
            [*sys.argv, "-timeout=5", corpus],
            lambda data: data and outcome(names[data[0] % len(names)], data[1:], Path(files)),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    fuzz()
