"""Tables as instruments and people write them are read correctly, or refused with the line that is wrong."""

import cameras
import numpy as np
import pytest
import simulator as sim
from parsers import outcome

from bandlock import core
from bandlock.core import InputError


def read(name, text, folder):
    found = outcome(name, text.encode(), folder)
    if isinstance(found, InputError):
        raise found
    return found


@pytest.mark.parametrize(
    "text",
    [
        "id,col,row,Wavelength (nm),Reflectance (%)\n#1,5,6,480,12.5\n#1,5,6,1050,50\n",
        "id;col;row;480;1.050\n#1;5;6;0,125;0,5\n",
        "id,col,row,0.48,1.05\n#1,5,6,0.125,0.5\n",
        'id,col,row,480,"1,050"\n#1,5,6,0.125,0.5\n',
        "id,col,row,wavelength,reflectance\n,px,px,nm,%\n#1,5,6,480,12.5\n#1,5,6,1050,50\n",
    ],
)
def test_spectra_in_percent_with_thousands_and_numbered_points(tmp_path, text):
    (spectrum,) = read("spectra", text, tmp_path)
    assert (spectrum.name, list(spectrum.wavelengths_nm), list(spectrum.values)) == ("#1", [480, 1050], [0.125, 0.5])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("manifest", 'file,gain\n"a.tif,1\nb.tif,2\n', "line 2.*quote"),
        ("spectra", "id,col,row,480,480.0\na,5,6,0.1,0.2\n", "line 1.*480 nm"),
        ("manifest", 'file,gain,plots\na.tif,1.125,"3,4"\n', "line 2.*1.125"),
    ],
)
def test_what_would_be_lost_or_misread_is_named(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "file,Center Wavelength (nm),exposure_us,Acquisition time\na.tif,550,2500,2020-05-16 05:47\n",
        "file,wavelength,exposure,time\n,nm,ms,UTC\na.tif,550,2.5,2020-05-16 05:47\n",
    ],
)
def test_a_manifests_own_words_and_units(tmp_path, text):
    info = read("manifest", text, tmp_path)[0]
    assert (info.wavelength_nm, info.exposure_s, info.time.minute) == (550, 0.0025, 47)


def test_a_curve_in_percent_is_divided_once(tmp_path):
    assert read("curve", "nm,Transmittance (%)\n500,50\n600,50\n", tmp_path) == pytest.approx([2])


@pytest.mark.parametrize(
    "text",
    [
        "Wavelength\tplot00001.asd\n400\t 5.0E-02\n500\t .1\n600\t .2\n",
        "Data from a.txt Node\n>>>>>Begin Spectral Data<<<<<\n400,0\t5,0\n500,0\t10,0\n600,0\t20,0\n",
        "Version: 2.2\nChannels: 3\nData:\nWvl\tRad. (Ref.)\tRad. (Target)\tReflect. %\n"
        "400\t9\t8\t5\n500\t9\t8\t10\n600\t9\t8\t20\n",
        "/*** Spectra Vista SIG Data ***/\nname= a.sig\ndata= \n"
        "400.0  9.1  8.2  5.00\n500.0  9.1  8.2  10.00\n600.0  9.1  8.2  20.00\n",
    ],
    ids=["ASD", "Ocean Optics", "sed", "sig"],
)
def test_a_table_of_points_names_a_spectrometers_file_for_each(tmp_path, text):
    (tmp_path / "plot.txt").write_text(text)
    (spectrum,) = read("spectra", "id,col,row,file\na,5,6,plot.txt\n", tmp_path)
    np.testing.assert_allclose([spectrum.wavelengths_nm, spectrum.values], [[400, 500, 600], [0.05, 0.1, 0.2]])


@pytest.mark.slow
def test_a_spheres_unit_is_taken_from_its_header_and_an_unused_column_is_named(tmp_path):
    manifest = cameras.Imager().sphere(tmp_path, gains=(0,))
    header, *rows = manifest.read_text().splitlines()
    header = header.replace("radiance", "Radiance (W/m2/sr/µm)")
    manifest.write_text("\n".join([f"{header},temperature", *(f"{row},20" for row in rows)]), encoding="utf-8")
    result = core.calibrate_sphere(manifest, tmp_path / "c.json")
    assert result.calibration.unit == "W/m2/sr/um"
    assert "temperature" in result.skipped[0].reason
    with pytest.raises(InputError, match="not in mW/m2/sr/nm"):
        core.calibrate_sphere(manifest, tmp_path / "c.json", radiance_unit="mW/m2/sr/nm")


def test_a_date_alone_does_not_place_the_sun_and_an_unused_column_is_named(tmp_path, out):
    image = sim.write(tmp_path / "a.tif", sim.frames()[0], geotransform=(5e5, 10, 0, 45e5, 0, -10), epsg=32618)
    (manifest := tmp_path / "m.csv").write_text("file,time,exposur\na.tif,2020-05-16,2\n")
    with pytest.raises(InputError, match="Only the date"):
        core.correct(image, out, sun=True, manifest=manifest)
    assert "exposur" in core.correct(image, out, sun=True, sun_elevation=30, manifest=manifest).skipped[0].reason
