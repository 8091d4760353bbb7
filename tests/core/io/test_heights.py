"""The unit of a height, and coordinates whose unit or CRS must be inferred."""

import numpy as np
import pytest
import simulator as sim
import surveys
from osgeo import osr

from bandlock.core import InputError, correct, georeference, mosaic
from bandlock.core.io.formats.gcp_list import read_gcp_list
from bandlock.core.io.formats.manifest import with_manifest
from bandlock.core.io.raster.elevation import Elevation
from bandlock.core.io.raster.frames import open_frames
from bandlock.core.io.raster.terrain import open_elevation_model, read_surface

SURVEY_FOOT_M = 1200 / 3937
UTM_IN_FEET = "+proj=utm +zone=33 +datum=WGS84 +units=us-ft"


def dem(path, unit="", crs="EPSG:32633", offset=0.0):
    def described(dataset):
        (system := osr.SpatialReference()).SetFromUserInput(crs)
        dataset.SetSpatialRef(system)
        dataset.GetRasterBand(1).SetUnitType(unit)
        dataset.GetRasterBand(1).SetOffset(offset)

    return sim.write(
        path, np.full((20, 20), 1000 - offset, "f4"), geotransform=(7e5, 10, 0, 3e6, 0, -10), edit=described
    )


@pytest.mark.parametrize(
    ("described", "metres"),
    [
        ({}, 1000),
        ({"unit": "Meter", "offset": 400.0}, 1000),
        ({"unit": "ft"}, 304.8),
        ({"unit": "US survey foot"}, 1000 * SURVEY_FOOT_M),
        ({"unit": "Foot_US"}, 1000 * SURVEY_FOOT_M),
        ({"unit": "cm"}, 10),
        ({"crs": "EPSG:2249+6360"}, 1000 * SURVEY_FOOT_M),
        ({"crs": "EPSG:2249+5703"}, 1000),
    ],
)
def test_every_reader_of_a_dem_knows_its_unit(tmp_path, described, metres):
    model = open_elevation_model(dem(tmp_path / "dem.tif", **described))
    assert Elevation(model.path, model.grid).heights(model.grid.box)[10, 10] == pytest.approx(metres, rel=3e-7)
    assert read_surface(model, model.grid.box).height(*np.full((2, 1), 10.0)) == pytest.approx(metres, rel=1e-6)


def test_a_unit_that_is_unknown_is_refused_and_one_that_is_open_needs_a_look(tmp_path, out):
    image, sun = dem(tmp_path / "image.tif", crs="EPSG:2249"), {"sun_elevation": 40, "sun_azimuth": 100}
    with pytest.raises(InputError, match="its heights in 'fathoms'"):
        correct(image, out, dem=dem(tmp_path / "dem.tif", "fathoms", "EPSG:2249"), **sun)
    result = correct(image, out, dem=dem(tmp_path / "dem.tif", crs="EPSG:2249"), terrain="cosine", **sun)
    assert "does not give the unit of its heights" in result.warnings[0]


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("EPSG:2249", 1000 * SURVEY_FOOT_M),
        ("EPSG:2249+6360", 1000 * SURVEY_FOOT_M),
        ("EPSG:2249+5703", 1000),
        ("EPSG:4326+6360", 1000 * SURVEY_FOOT_M),
        ("EPSG:4979", 1000),
        ("EPSG:2249\nx y z(m) column row image", 1000),
        ("EPSG:32633\nx y z column row image\nm m ft px px -", 304.8),
        (UTM_IN_FEET, 1000 * SURVEY_FOOT_M),
        (f"{UTM_IN_FEET} +vunits=m", 1000),
        ("+proj=utm +zone=33 +datum=WGS84 +vunits=ft", 304.8),
    ],
)
def test_control_points_have_the_unit_of_their_header(tmp_path, header, metres):
    (path := tmp_path / "gcp_list.txt").write_text(f"{header}\n70 40 1000 5 6 a.jpg\n")
    assert read_gcp_list(path).points[0].height_m == pytest.approx(metres, rel=1e-9)


def test_a_manifest_may_give_its_heights_in_feet(tmp_path):
    frames = open_frames(sim.write(tmp_path / "a.tif", np.ones((9, 9), "u1")))
    (path := tmp_path / "m.csv").write_text("file,lat,lon,Altitude (ft),agl_feet\na.tif,40,15,1000,100\n")
    position = with_manifest(frames, path)[0].info.position
    assert (position.altitude_m, position.flying_height_m) == pytest.approx((304.8, 30.48))


@pytest.mark.slow
@pytest.mark.parametrize("heights_are_feet", [True, False])
def test_a_flight_on_control_points_in_feet(tmp_path, out, heights_are_feet):
    survey = surveys.fly(tmp_path / "frames")
    path = survey.gcp_list(tmp_path / "gcps.txt", [(260, 240), (470, 250), (460, 440), (270, 450)])
    rows, scaled = [line.split() for line in path.read_text().splitlines()[1:]], 3 if heights_are_feet else 2
    lines = [" ".join([*(str(float(each) / SURVEY_FOOT_M) for each in row[:scaled]), *row[scaled:]]) for row in rows]
    path.write_text("\n".join([UTM_IN_FEET, *lines]))
    result = mosaic(survey.folder, out, manifest=survey.manifest, gcps=path, surface=tmp_path / "surface.tif")
    if heights_are_feet:
        assert np.nanmedian(sim.read(result.surface)) == pytest.approx(surveys.GROUND_M, abs=1)
        assert not result.needs_a_look
    else:
        assert any("In metres they would lie 0 m from it" in warning for warning in result.warnings)


@pytest.mark.slow
def test_points_without_a_crs_are_in_degrees_if_that_puts_them_on_the_reference(tmp_path, out):
    reference = sim.write(
        tmp_path / "r.tif", sim.expose(sim.fields()[1]), geotransform=(5e5, 10, 0, 4e6, 0, -10), epsg=32633
    )
    scan = sim.write(tmp_path / "scan.tif", sim.expose(sim.fields()[1, 100:300, 50:350]))
    corners = [(10, 10), (290, 20), (280, 190), (20, 180)]
    degrees = [surveys.in_degrees(5e5 + 10 * (50 + col), 4e6 - 10 * (100 + row))[::-1] for col, row in corners]

    def placed(places):
        rows = [f"{x!r},{y!r},{col},{-row},1" for (x, y), (col, row) in zip(places, corners)]
        (path := tmp_path / "old.points").write_text("\n".join(["mapX,mapY,pixelX,pixelY,enable", *rows]))
        return georeference(scan, out, to=reference, seeds=path, seeds_only=True)

    grid = open_frames(placed(degrees).output)[0].grid
    assert grid.pixel_to_map(grid.box.centre) == pytest.approx([502_000, 3_998_000], abs=10)
    with pytest.raises(InputError, match=r"names no CRS, .* UTM zone 33N"):
        placed([(x + 40, y) for x, y in degrees])
