from datetime import datetime, timezone
from xml.etree import ElementTree

import numpy as np
import pytest
import simulator as sim
from osgeo import gdal
from PIL import Image, TiffImagePlugin

from bandlock.core import align
from bandlock.core.io.products.band_names import parse_file_name
from bandlock.core.io.raster import xmp
from bandlock.core.io.raster.frames import open_frames

PACKET = """<?xpacket begin="" id="x"?><x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description xmlns:Camera="http://pix4d.com/1.0"
{}>{}</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>"""


def utc(*parts):
    return datetime(*parts, tzinfo=timezone.utc)


@pytest.mark.parametrize(
    ("stem", "band", "wavelength_nm", "time"),
    [
        ("D1_SMI_2018-06-22T053111055_V550_L1A", "550 nm", 550, utc(2018, 6, 22, 5, 31, 11, 55000)),
        ("D2_HPT_2019-06-04T050736022_N", "NIR", 850, utc(2019, 6, 4, 5, 7, 36, 22000)),
        ("IMG_0001_4", "NIR", None, None),
        ("IMG_0001_5", "Red edge", None, None),
        ("IMG_180413_080658_0000_REG", "Red edge", 735, utc(2018, 4, 13, 8, 6, 58)),
        ("DJI_0015", "NIR", None, None),
        ("DJI_20230405101112_0001_MS_RE", "Red edge", None, utc(2023, 4, 5, 10, 11, 12)),
        ("DJI_20230405101112_0001_MS_G", "Green", None, utc(2023, 4, 5, 10, 11, 12)),
        ("T18SVG_20160101_B8A_20m", "B8A", None, None),
        ("green_valley_red-edge", "Red edge", None, None),
        ("plot 550nm", "550 nm", 550, None),
        ("registered", None, None, None),
    ],
)
def test_file_names(stem, band, wavelength_nm, time):
    named = parse_file_name(stem)
    assert (named.band, named.wavelength_nm, named.time) == (band, wavelength_nm, time)


def info(tmp_path, edit):
    path = sim.write(tmp_path / "x_550nm.tif", np.ones((40, 40), "u2"))
    edit(gdal.Open(str(path), gdal.GA_Update))
    return open_frames(path)[0].info


@pytest.mark.parametrize(
    ("attributes", "elements"),
    [
        ("", "<Camera:BandName>NIR</Camera:BandName><Camera:CentralWavelength>840</Camera:CentralWavelength>"),
        (
            'Camera:BandName="NIR"',
            "<Camera:CentralWavelength><rdf:Seq><rdf:li>840.0</rdf:li></rdf:Seq></Camera:CentralWavelength>",
        ),
        ('drone-dji:BandName="NIR" drone-dji:BandFreq="840(+/-26)nm"', ""),
    ],
    ids=["MicaSense", "Sequoia", "DJI"],
)
def test_xmp_wins_over_the_file_name(tmp_path, attributes, elements):
    found = info(tmp_path, lambda dataset: dataset.SetMetadata([PACKET.format(attributes, elements)], "xml:XMP"))
    assert (found.name, found.wavelength_nm) == ("NIR", 840)


@pytest.mark.parametrize(
    ("edit", "wavelength_nm"),
    [
        (lambda band: band.SetMetadataItem("CENTRAL_WAVELENGTH_UM", "0.665", "IMAGERY"), 665),
        (lambda band: band.SetMetadata({"wavelength": "0.7051", "wavelength_units": "Micrometers"}), 705.1),
        (lambda band: band.SetMetadata({"WAVELENGTH": "783"}), 783),
        (lambda band: band.SetDescription("narrow 865 nm"), 865),
        (lambda band: band.SetMetadata({"wavelength": "unknown"}), 550),
    ],
)
def test_wavelength_sources(tmp_path, edit, wavelength_nm):
    assert info(tmp_path, lambda dataset: edit(dataset.GetRasterBand(1))).wavelength_nm == wavelength_nm


def test_the_envi_list(tmp_path):
    path = sim.write(tmp_path / "cube.img", np.ones((2, 40, 40), "u2"), driver="ENVI")
    with path.with_suffix(".hdr").open("a") as header:
        header.write("wavelength units = Micrometers\nwavelength = {0.49, 0.8425}\n")
    assert [frame.info.wavelength_nm for frame in open_frames(path)] == [490, 842.5]


def test_broken_xmp_and_entities_give_nothing(tmp_path):
    (tmp_path / "secret").write_text("leaked")
    entity = f'<!DOCTYPE x [<!ENTITY e SYSTEM "file://{tmp_path}/secret">]>'
    assert "leaked" not in str(xmp.parse(entity + PACKET.format("", "<Camera:BandName>&e;</Camera:BandName>"), "a"))
    assert xmp.parse("<a><b></a>", "a") == {}


def test_written_xmp_is_xml_in_which_markup_stays_text():
    tags = {"Camera:BandName": ["<b>Red & 'NIR'", "Grün"], "drone-dji:CaptureUUID": ["1"]}
    packet = xmp.serialise(tags)
    items = ElementTree.fromstring(packet).iter("{http://www.w3.org/1999/02/22-rdf-syntax-ns#}li")
    assert [item.text for item in items] == tags["Camera:BandName"]
    assert xmp.parse(packet, "a") == tags


def drone_frame(path, array, name, wavelength_nm):
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    elements = (
        f"<Camera:BandName>{name}</Camera:BandName><Camera:CentralWavelength>{wavelength_nm}</Camera:CentralWavelength>"
    )
    tags[700] = PACKET.format('MicaSense:CaptureId="abc" Camera:VignettingCenter="1,2"', elements).encode()
    tags[271] = "MicaSense"
    tags[34665] = {36867: "2017:10:19 20:42:10", 37520: "25"}
    tags[34853] = {1: "S", 2: (36.0, 30.0, 36.0), 3: "W", 4: (119.0, 15.0, 0.0), 5: b"\0", 6: 174.5}
    Image.fromarray(array).save(path, tiffinfo=tags)
    return path


@pytest.mark.slow
def test_names_wavelengths_time_and_position_reach_the_output(capture, tmp_path, out):
    bands = [("Blue", 475), ("Green", 560), ("Red", 668), ("NIR", 840)]
    files = [drone_frame(tmp_path / f"{n}.tif", a, *band) for n, (a, band) in enumerate(zip(capture.arrays, bands))]
    assert align(files, out).bands[1].status == "reference"
    infos = [frame.info for frame in open_frames(out)]
    assert [(each.name, each.wavelength_nm) for each in infos] == bands
    assert infos[0].time == utc(2017, 10, 19, 20, 42, 10, 250000)
    assert (infos[0].position.latitude, infos[0].position.longitude) == pytest.approx((-36.51, -119.25))
    assert infos[0].capture_id == "abc"
    assert "Camera:VignettingCenter" not in infos[0].xmp
    dataset = gdal.Open(str(out))
    assert dataset.GetRasterBand(4).GetMetadata()["wavelength"] == "840"
    assert dataset.GetRasterBand(4).GetMetadataItem("CENTRAL_WAVELENGTH_UM", "IMAGERY") == "0.84"
    with out.open("rb") as file:  # as a photogrammetry tool reads it, without GDAL
        exif = Image.Exif()
        exif.load_from_fp(file)
        assert exif[271] == "MicaSense"
        assert exif.get_ifd(34853)[2] == (36, 30, 36)
        assert exif.get_ifd(34665)[36867] == "2017:10:19 20:42:10"


@pytest.mark.slow
def test_scale_and_offset_are_kept_and_statistics_are_not_needed(capture, tmp_path, out):
    def edit(dataset):
        dataset.GetRasterBand(1).ComputeStatistics(False)
        dataset.GetRasterBand(2).SetScale(1e-4)
        dataset.GetRasterBand(2).SetOffset(-0.1)

    assert align(sim.write(tmp_path / "in.tif", np.array(capture.arrays), edit=edit), out).status == "aligned"
    dataset = gdal.Open(str(out))
    assert (dataset.GetRasterBand(2).GetScale(), dataset.GetRasterBand(2).GetOffset()) == (1e-4, -0.1)
