import cameras
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import InputError, calibrate_panel, correct, validate

pytestmark = pytest.mark.slow

BANDS_NM, NM = (490, 560, 670), np.arange(400, 901, 2)
COLS, ROWS = np.array([10, 50, 90, 130, 170, 210]), np.array([200, 20, 120, 60, 250, 150])
X, Y = 500_005 + 10 * COLS, 3_999_995 - 10 * ROWS


def spectrum(col, nm):
    """With a ripple that a band's width averages away."""
    return 0.05 + col / 1000 + (nm - 400) / 5000 + 0.02 * np.cos(np.pi * (nm - 490) / 2)


@pytest.fixture
def image(tmp_path):
    """It reads 0.8 times the ground's reflectance, plus 0.03."""
    ground = np.array([0.05 + sim.pixels()[..., 0] / 1000 + (nm - 400) / 5000 for nm in BANDS_NM])
    return sim.write(tmp_path / "a.tif", (0.8 * ground + 0.03).astype("f4"), geotransform=sim.UTM, epsg=32633)


def wide(path, heads="x,y", places=(X, Y)):
    rows = [",".join(map(str, [f"p{col}", a, b, *spectrum(col, NM)])) for col, a, b in zip(COLS, *places)]
    path.write_text("\n".join([f"id,{heads}," + ",".join(f"{nm} nm" for nm in NM), *rows]))
    return path


@pytest.mark.parametrize("form", ["wide", "pixels", "long", "layer"])
def test_figures_and_the_empirical_line(image, tmp_path, out, form):
    spectra = wide(tmp_path / "s.csv", *(["col,row", (COLS, ROWS)] if form == "pixels" else []))
    if form == "long":
        rows = [f"{x};{y};{nm};{spectrum(col, nm)}".replace(".", ",") for col, x, y in zip(COLS, X, Y) for nm in NM]
        spectra.write_text("\n".join(["Easting;Northing;Wavelength;Reflectance", *rows]))
    if form == "layer":
        table = gdal.OpenEx(
            str(spectra), open_options=["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "AUTODETECT_TYPE=YES"]
        )
        gdal.VectorTranslate(str(spectra := tmp_path / "s.gpkg"), table, srcSRS="EPSG:32633", dstSRS="EPSG:4326")
    files = {"save_correction": tmp_path / "line.json", "report": tmp_path / "r.json"}
    result = validate(image, tmp_path / "v.html", spectra=spectra, wavelength=BANDS_NM, **files)
    field = 0.05 + COLS / 1000 + 90 / 5000
    errors, band = 0.03 - 0.2 * field, result.bands[0]
    expected = 1, np.sqrt(np.mean(errors**2)), errors.mean(), errors.std(ddof=1), 0
    assert (band.r_squared, band.rmse, band.bias, band.deviation, band.line_rmse) == pytest.approx(expected, abs=1e-5)
    correct(image, out, calibration=result.correction, wavelength=BANDS_NM)
    assert sim.read(out)[0, ROWS, COLS] == pytest.approx(field, abs=1e-5)


def test_points_and_bands_that_cannot_be_used_are_named(image, tmp_path):
    page, spectra = tmp_path / "v.html", wide(tmp_path / "s.csv", places=(X + 1e5 * (COLS == 10), Y))
    result = validate(image, page, spectra=spectra, wavelength=(490, 560, 1600))
    assert result.notes == ("p10 lies off the image, or on nodata.", "No spectrum covers 1600 nm.")
    assert [band.points for band in result.bands] == [5, 5, 0]
    with pytest.raises(InputError, match="Give --wavelength"):
        validate(image, page, spectra=spectra)
    with pytest.raises(InputError, match="in the image's CRS"):
        validate(image, page, spectra=wide(spectra, places=(COLS, ROWS)), wavelength=BANDS_NM)


def test_counts_against_reflectance_need_a_look(image, tmp_path):
    counts = sim.write(tmp_path / "b.tif", sim.read(image) * 1000, geotransform=sim.UTM, epsg=32633)
    result = validate(counts, tmp_path / "v.html", spectra=wide(tmp_path / "s.csv"), wavelength=BANDS_NM)
    assert result.needs_a_look
    assert "different units" in result.output.read_text()


def test_a_line_follows_a_panel_and_fits_nothing_else(tmp_path, out):
    raw = cameras.micasense(tmp_path / "raw.tif", 0.005 + sim.pixels()[..., 0] / 20_000, "Red", 670)
    flat = cameras.micasense(tmp_path / "flat.tif", np.full((280, 360), 0.02), "Red", 670)
    panel = calibrate_panel(flat, tmp_path / "panel.json", reflectance=0.5, box=(100, 100, 150, 150)).output
    by_panel = correct(raw, tmp_path / "by-panel.tif", calibration=panel).output
    spectra = wide(tmp_path / "s.csv", "col,row", (COLS, ROWS))
    line = validate(by_panel, tmp_path / "v.html", spectra=spectra, save_correction=tmp_path / "line.json").correction
    assert correct(by_panel, out, calibration=line).bands[0].steps[-2:] == ("panel", "line")
    assert sim.read(out)[0, ROWS, COLS] == pytest.approx(0.05 + COLS / 1000 + 270 / 5000, abs=1e-3)
    with pytest.raises(InputError, match="fitted on reflectance from a panel"):
        correct(raw, out, calibration=line)
    with pytest.raises(InputError, match="cannot take a second"):
        validate(out, tmp_path / "v.html", spectra=spectra, save_correction=tmp_path / "second.json")
