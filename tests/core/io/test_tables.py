from datetime import datetime, timezone

import numpy as np
import pytest
import simulator as sim

from bandlock.core import InputError
from bandlock.core.geometry.grid import Grid
from bandlock.core.io.formats import numbers_and_dates
from bandlock.core.io.formats.csv_tables import read_table
from bandlock.core.io.formats.field_spectra import read_spectra
from bandlock.core.io.formats.manifest import COLUMNS, with_manifest
from bandlock.core.io.products.captures import group_captures
from bandlock.core.io.raster.frames import open_frames

PLAIN = "file,wavelength_nm,time\naño.tif,550.5,2020-05-16T05:47:40\n"
TIME = datetime(2020, 5, 16, 5, 47, 40, tzinfo=timezone.utc)


def table(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "t.csv", "manifest", COLUMNS, ["file"])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        'Flight 3, "north\n\n# a remark\n' + PLAIN + ",,\n",
        "sep=;\r\nFILE; Wavelength (nm) ;Time;;\r\naño.tif;550,5;16.05.2020 05:47:40;;\r\n",
        '"Time","File name","wavelength"\n"5/16/2020 5:47:40 AM", año.tif ,"550,5"',
    ],
)
def test_every_way_of_saving_reads_the_same(tmp_path, content):
    read = table(tmp_path, content)
    assert (read.texts("file"), read.numbers("wavelength_nm"), read.times("time")) == (["año.tif"], [550.5], [TIME])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("№5", "utf-8"), ("畑1", "utf-8"), ("€", "utf-8"), ("ÅÄÖ", "cp1252"), ("€", "cp1252"), ("поле", "utf-16-be")],
)
def test_a_short_table_keeps_its_rare_characters(tmp_path, name, encoding):
    read = table(tmp_path, f"file,band\n{name}.tif,Red\n".encode(encoding))
    assert read.texts("file") == [f"{name}.tif"]


def test_a_remark_in_another_code_page_does_not_spoil_the_table(tmp_path):
    assert table(tmp_path, "file,note\na.tif,Müller\n".encode("cp850")).texts("file") == ["a.tif"]


@pytest.mark.parametrize(
    "text",
    [
        "2020-05-16 07:47:40+02:00",
        "2020/05/16 05:47:40Z",
        "16 May 2020 05:47:40",
        "May 16, 2020, 5:47:40 am",
        "20200516T054740",
        "2020:05:16 05:47:40",
        "16/05/2020 05:47:40,0",
    ],
)
def test_spellings_of_a_time(text):
    assert numbers_and_dates.time(text) == TIME


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234.5", None, 1234.5),
        ("1.234,5", None, 1234.5),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("0,125", None, 0.125),
        ("1 234", None, 1234),
        ("−1e-3", None, -0.001),
    ],
)
def test_spellings_of_a_number(text, mark, value):
    assert numbers_and_dates.number(text, mark) == value


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("file,time\na,05/06/2020 10:00", "line 2.*day or the month"),
        ("file;wavelength\na;1,234", "line 2.*thousands"),
        ("file,wavelength\n\na,blue", "line 3.*not a number"),
        ("wavelength,file\n# a remark\n#DIV/0!,a\n550,b", "line 3.*not a number"),
        ("file,wavelength\na,550,5", "more values"),
        ("a,b\n1,2", "no header row"),
        ("file,path\na,b", "two columns"),
        (b"PK\3\4", "workbook"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):  # noqa: PT012
        read = table(tmp_path, content)
        read.times("time")
        read.numbers("wavelength_nm")


def test_a_wavelength_heads_its_column_in_any_spelling(tmp_path):
    (tmp_path / "s.csv").write_text('col,row,4.50E+02,"550,5",R650 nm\n1,2,0.1,0.2,0.3\n')
    assert read_spectra(tmp_path / "s.csv", Grid(9, 9))[0].wavelengths_nm.tolist() == [450, 550.5, 650]


def frames_named(folder, names):
    return [open_frames(sim.write(folder / f"{name}.tif", np.ones((4, 4), "u1")))[0] for name in names]


def test_a_manifest_for_other_files_is_refused(tmp_path):
    (tmp_path / "m.csv").write_text(PLAIN)
    with pytest.raises(InputError, match="among the inputs"):
        with_manifest(frames_named(tmp_path, "a"), tmp_path / "m.csv")


@pytest.mark.parametrize(
    "captures",
    [
        [["IMG_0002_1", "IMG_0002_2"], ["IMG_0010_1", "IMG_0010_2"]],
        [["DJI_0011", "DJI_0012"], ["DJI_0021", "DJI_0022"]],
        [["site 2 green", "site 2 NIR"], ["site 10 green", "site 10 NIR"]],
        [["T33_20200101_B02", "T33_20200101_B8A"], ["T33_20200201_B02", "T33_20200201_B8A"]],
        [["D2_HPT_2020-05-06T054740995_B", "D2_HPT_2020-05-06T054741006_G"], ["D2_HPT_2020-05-06T054744260_B"]],
        [["D2_SMI_2020-05-06T054740000_V708"], ["D2_SMI_2020-05-06T054740001_N778"]],
        [["frame2"], ["frame10"]],
    ],
)
def test_files_are_grouped_into_captures(tmp_path, captures):
    frames = frames_named(tmp_path, [name for capture in captures for name in capture][::-1])
    assert [[frame.path.stem for frame in each] for each in group_captures(frames, by_time=False)] == captures
