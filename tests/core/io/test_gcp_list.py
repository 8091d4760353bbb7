from pathlib import Path

import pytest
from osgeo import osr

from bandlock.core import InputError
from bandlock.core.io.formats.gcp_list import read_gcp_list
from bandlock.core.io.products.file_names import files_called

MARKS = "500000.5 4000000 120 10 20 a.jpg A\n500000.5 4000000 120 30.5 40 b.jpg A\n500100 4000050 0 5 6 a.jpg CHK-1\n"
PLAIN = "EPSG:32633\n" + MARKS


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(".5", ",5").encode(),
        PLAIN.replace(" 0 ", " NaN ").encode(),
        PLAIN.replace("EPSG", "# Flüge\nEPSG").encode("cp1252"),
        ("# surveyed in May\n\nWGS84 UTM 33N\n" + MARKS + "\n# end").encode(),
        ("+proj=utm +zone=33 +datum=WGS84 +units=m +no_defs\n" + MARKS).encode(),
        ("EPSG:32633,,,,,,\n" + MARKS.replace(" ", ",") + ",,,,,,\n").encode(),
        ("EPSG:32633;;;;;;\n" + MARKS.replace(" ", ";").replace(".5", ",5")).encode(),
        ('"EPSG:32633"\n' + "".join(f'"{line}"\n'.replace(" ", '","') for line in MARKS.splitlines())).encode(),
        ("Survey of May\n\nEPSG:32633\ngeo_x geo_y geo_z im_x im_y image_name gcp_name\n" + MARKS).encode(),
        ("EPSG:32633\nPlots of 2020\nx y z column row image name\nm m m px px - -\n" + MARKS).encode(),
        ("EPSG:32633\n" + MARKS.replace(" 120 ", "\t\t120\t").replace(" ", "\t")).encode(),
        ("EPSG:32633\nFlown 400 ft AGL\nAccuracy 2 cm\nmap_x map_y map_z col row image name\n" + MARKS).encode(),
        ("EPSG:32633\nX (m) Y (m) Z (m) x y image name\n" + MARKS).encode(),
        b"name northing easting z image col row\nEPSG:32633\nA 4000000 500000.5 120 a.jpg 10 20\n"
        b"A 4000000 500000.5 120 b.jpg 30.5 40\nCHK-1 4000050 500100 0 a.jpg 5 6\n",
        ("EPSG:32633\nOst Nord Hoehe Spalte Zeile Bild Punkt\n" + MARKS).encode(),
        b"EPSG:32633\nName,Northing,Easting,Height,Image,Col,Row\nA,4000000,500000.5,120,a.jpg,10,20\n"
        b"A,4000000,500000.5,120,b.jpg,30.5,40\nCHK-1,4000050,500100,,a.jpg,5,6\n",
    ],
)
def test_a_list_reads_alike_however_it_was_saved(tmp_path, data):
    (path := tmp_path / "gcp_list.txt").write_bytes(data)
    listed = read_gcp_list(path)
    assert osr.SpatialReference(listed.crs_wkt).GetUTMZone() == 33
    assert [(p.name, p.x, p.height_m, p.is_check, p.marks) for p in listed.points] == [
        ("A", 500000.5, 120, False, {"a.jpg": (10, 20), "b.jpg": (30.5, 40)}),
        ("CHK-1", 500100, None, True, {"a.jpg": (5, 6)}),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("EPSG:32633\n", "no control points"),
        (MARKS, "must name the CRS"),
        ("EPSG:32633\nA 1 2 3 4 5 a.jpg", "Line 2 .* five numbers"),
        ("EPSG:32633\n1 2 3 4 5", "Line 2 .* incomplete"),
        ("EPSG:32633\n1 2 3 4 5 a.jpg A accuracy=0", "Line 2 .* accuracy in metres"),
        ("EPSG:32633\n1 2 3 4 5 a.jpg A accuracy=good", "Line 2 .* accuracy in metres"),
        ("EPSG:32633\n1 2 3 4 5 a.jpg A accuracy=1\n1 2 3 4 5 b.jpg A accuracy=2", "Line 3 .* second accuracy"),
        ("EPSG:32633\nnorthing easting a b c d\n" + MARKS, "header .* must name these columns"),
        ("EPSG:32633\n#REF!,2,3,4,5,a.jpg\n", "Line 2 .* five numbers"),
        ("EPSG:32633\n500100 4000100 a.jpg P0\n" + MARKS, "Line 2 .* five numbers"),
        (PLAIN + "500100 4000050 0 7 8 a.jpg", "Line 5 .* a second time"),
    ],
)
def test_a_faulty_list_is_refused_with_its_line(tmp_path, text, cause):
    (path := tmp_path / "gcp_list.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_gcp_list(path)


@pytest.mark.parametrize(
    ("ending", "name", "accuracy_m"),
    [("A", "A", None), ("A 17", "A", None), ("A accuracy=0.5", "A", (0.5, 0.5)), ("Accuracy=0,5/2", "GCP 1", (0.5, 2))],
)
def test_a_point_may_state_its_accuracy(tmp_path, ending, name, accuracy_m):
    (path := tmp_path / "gcp_list.txt").write_text(f"EPSG:32633\n1 2 3 4 5 a.jpg {ending}\n")
    assert [(point.name, point.accuracy_m) for point in read_gcp_list(path).points] == [(name, accuracy_m)]
    path.write_text(f"EPSG:32633\n1 2 3 4 5 b.jpg {name.replace('GCP 1', '')}\n1 2 3 4 5 a.jpg {ending}\n")
    assert [(point.name, point.accuracy_m) for point in read_gcp_list(path).points] == [(name, accuracy_m)]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("DJI_0001.JPG", [0, 1]),
        ("101MEDIA/dji_0001.jpg", [1]),
        ("C:\\Flüge\\100MEDIA\\DJI_0001.JPG", [0]),
        ("my%20image.jpg", [2]),
        ("my image", [2]),
        ("frame.tiff", [3, 4]),
        ("frame.tif", [3]),
        ("other.tiff", [5]),
        ("50%25.tif", [6]),
        ("DJI_0002.JPG", []),
    ],
)
def test_an_image_is_found_by_as_much_of_its_path_as_is_written(written, meant):
    names = ["100MEDIA/DJI_0001.JPG", "101MEDIA/DJI_0001.JPG", "my image.jpg", "frame.tif", "frame.png", "other.tif"]
    paths = [Path("/card/DCIM", name) for name in (*names, "50%25.tif")]
    assert sorted(map(paths.index, files_called(written, paths))) == meant
