"""Flights whose true reflectance or temperature is known, over the hills of `surveys`. Nothing here uses Bandlock."""

import struct
from datetime import datetime, timedelta
from io import BytesIO

import cameras
import numpy as np
import products
import simulator as sim
import surveys
from PIL import Image, TiffImagePlugin
from scipy import ndimage

START = datetime(2020, 6, 1, 10)
BANDS = (("Green", 560, 1, 1.3), ("Red", 668, 2, 1.15), ("NIR", 840, 3, 0.85))  # and the clear sky's irradiance
SENSOR_ERRORS = (1.12, 0.93, 0.85)  # of the light sensor's scale
HOT_SPOTS = (0.35, 0.4, 0.2)  # how much brighter each band is with the sun straight behind the camera
PLANCK = {"r1": 17096.453, "r2": 0.046642166, "b": 1428.0, "f": 1.0, "o": -342}


def reflectance():
    """Green, red and NIR as they are seen straight down."""
    return np.clip(sim.fields()[1:], 40, None) / np.array([4000, 5000, 1600])[:, None, None]


def tags_at(camera, second):
    """The time, the position and the focal length, by their EXIF numbers."""
    latitude, longitude = surveys.in_degrees(*surveys.on_map(camera.nadir))
    angles = [(int(d), int(d * 60 % 60), round(d * 3600 % 60, 5)) for d in (latitude, longitude)]
    gps = {1: "N", 2: angles[0], 3: "E", 4: angles[1], 6: surveys.GROUND_M + camera.height * surveys.PIXEL_M}
    return {36867: f"{START + timedelta(seconds=second):%Y:%m:%d %H:%M:%S}", 37386: 3.0, 41486: 100.0, 41488: 4}, gps


def seen(scene, camera):
    ground = camera.ground(surveys.PIXELS)
    values = ndimage.map_coordinates(scene, [ground[..., 1], ground[..., 0]], order=3, mode="mirror")
    return values, (ground - camera.nadir) / camera.height


def view_factor(slopes, strength, anti_sun=(-0.33, -0.25)):
    """A slope towards the point opposite the sun, and a peak on it. It is 1 straight down."""

    def factor(at):
        return 1 + strength * (np.exp(-np.linalg.norm(at - anti_sun, axis=-1) / 0.2) + np.dot(at, anti_sun))

    return factor(slopes) / factor(np.zeros(2))


def write_band(folder, number, lens, radiance, exif, gps, irradiance, **more):
    """One lens of a MicaSense, under its own automatic exposure."""
    name, nm, band, _ = BANDS[lens]
    exposure_s = round(2.4e-4 * 30000 / (2**17 * np.percentile(radiance, 99)), 7)
    cols, rows = np.moveaxis(sim.pixels(radiance.shape[::-1]), -1, 0)
    counts = radiance * 2**17 * exposure_s / 2.4e-4 * (1 - 5e-6 * ((cols - 165) ** 2 + (rows - 115) ** 2))
    counts = 4800 + counts + np.random.default_rng([number, lens]).normal(0, 25, counts.shape)
    xmp = {
        "MicaSense:RadiometricCalibration": "2.4e-4,0,0",
        "MicaSense:CaptureId": f"id{number}",
        "Camera:BandName": name,
        "Camera:CentralWavelength": nm,
        "Camera:VignettingCenter": "165,115",
        "Camera:VignettingPolynomial": "0,-5e-6",
        "Camera:Irradiance": irradiance,
    }
    tags = {271: "MicaSense", 50714: (4800,) * 4, 33434: TiffImagePlugin.IFDRational(exposure_s), 34867: 200, **exif}
    path = folder / f"IMG_{number:04}_{band + 1}.tif"
    return cameras.tagged(path, np.clip(np.rint(counts), 0, 65520).astype("u2"), xmp | more, tags, gps)


def fly_multispectral(
    folder, flown=None, *, has_sensor=True, has_panels=True, seed=0, scatter=0.01, shadow=lambda n, values: values
):
    """A cloud takes over half of the light for a while, and the sensor's readings scatter."""
    folder.mkdir(exist_ok=True)
    flown, rng = flown or surveys.cameras(3, 5), np.random.default_rng(seed)
    for number, camera in enumerate([flown[0], *flown, flown[-1]]):
        is_panel = number in (0, len(flown) + 1)
        cloud = 0.55 * np.exp(-(((number - 0.6 * len(flown)) / 1.3) ** 4))
        tilt, (exif, gps) = 1 if is_panel else rng.normal(1, scatter), tags_at(camera, 4 * number)
        for lens, scene in enumerate(reflectance()):
            light = BANDS[lens][3] * (1 - cloud * (1 + 0.03 * lens))
            reading = light * SENSOR_ERRORS[lens] * tilt if has_sensor else None
            if not is_panel:
                values, slopes = seen(scene, camera)
                values = shadow(number, values * view_factor(slopes, HOT_SPOTS[lens]))
                write_band(folder, number, lens, values * light / np.pi, exif, gps, reading)
            elif has_panels:
                panel = {"Camera:ReflectArea": "180,110,240,110,240,170,180,170", "Camera:Albedo": 0.5}
                picture = products.panel_picture()[:240, :320] * light / np.pi
                write_band(folder, number, lens, picture, exif, gps, reading, **panel)
    return folder


def with_truth(result, flown, scene):
    """The mosaic's bands and their truth, as means over blocks of 5 x 5 pixels, in two arrays (band, block).

    The truth is the ground that the nearest frame saw there, so that an error of place does not count as one of value.
    """
    found, frames = sim.read(result.output), list(result.leads.values())
    grid = sim.pixels(found.shape[:0:-1])
    xy = np.array([frame.transform(grid) for frame in frames])
    nearest = np.nan_to_num(np.abs(xy / surveys.SIZE - 0.5).max(-1), nan=9).argmin(0)
    ground = np.zeros(grid.shape)
    for number, camera in enumerate(flown):
        ground[nearest == number] = camera.ground(np.clip(xy[number][nearest == number], -50, 400))
    truth = np.array([ndimage.map_coordinates(band, ground.T[::-1].swapaxes(1, 2), mode="mirror") for band in scene])
    rows, cols = found.shape[1] // 5, found.shape[2] // 5
    found, truth = (x[:, : 5 * rows, : 5 * cols].reshape(-1, rows, 5, cols, 5).mean((2, 4)) for x in (found, truth))
    is_seen = np.isfinite(found).all(0)
    return found[:, is_seen], truth[:, is_seen]


def ndvi(bands):
    return (bands[2] - bands[1]) / (bands[2] + bands[1])


def radiometric_jpeg(path, kelvin, exif=(), gps=None, *, as_png=False):
    """A JPEG with FLIR's segments: a directory of records, of which one has the counts and one the constants."""
    r1, r2, b, f, o = PLANCK.values()
    counts = np.rint(r1 / (r2 * (np.exp(b / kelvin) - f)) - o).astype("<u2")
    height, width = counts.shape
    data = counts.tobytes()
    if as_png:  # FLIR writes its numbers into a PNG with their bytes the wrong way round
        Image.fromarray(counts.byteswap()).save(stream := BytesIO(), "PNG")
        data = stream.getvalue()
    raw, camera = struct.pack("<HHH26x", 2, width, height) + data, bytearray(1200)
    struct.pack_into("<H", camera, 0, 2)
    struct.pack_into("<f", camera, 32, 1.0)
    struct.pack_into("<fff", camera, 88, r1, b, f)
    struct.pack_into("<if", camera, 776, o, r2)
    entries = struct.pack(">HHIIII12x", 1, 2, 0, 1, 128, len(raw))
    entries += struct.pack(">HHIIII12x", 32, 1, 0, 2, 128 + len(raw), len(camera))
    records = b"FFF\0" + bytes(16) + struct.pack(">III", 100, 64, 2) + bytes(32) + entries + raw + camera
    parts = [records[start : start + 65000] for start in range(0, len(records), 65000)]
    bodies = [b"FLIR\0\1" + bytes([n, len(parts) - 1]) + part for n, part in enumerate(parts)]
    segments = [b"\xff\xe1" + struct.pack(">H", len(body) + 2) + body for body in bodies]
    return display_jpeg(path, kelvin, segments, dict(exif), gps, make="FLIR")


def display_jpeg(path, kelvin, segments, exif=None, gps=None, make="DJI"):
    """A picture that is stretched to its own range, with more segments after its tags."""
    tags, stream = Image.Exif(), BytesIO()
    tags.update({271: make} | ({34665: exif} if exif else {}) | ({34853: gps} if gps else {}))
    grey = (255 * (kelvin - kelvin.min()) / np.ptp(kelvin)).astype("u1")
    Image.fromarray(np.dstack([grey, grey // 2, 255 - grey])).save(stream, "JPEG", exif=tags, quality=95)
    start = stream.getvalue().index(b"\xff\xdb\x00\x43")
    path.write_bytes(stream.getvalue()[:start] + b"".join(segments) + stream.getvalue()[start:])
    return path


def temperature():
    return 290 + sim.fields()[1] / sim.fields()[1].std() + 0.002 * np.arange(760)


def fly_thermal(folder, flown=None):
    """The camera warms by 4 K, resets its level once, and has cold corners and a slope of its own."""
    folder.mkdir(exist_ok=True)
    flown = flown or surveys.cameras(3, 5)
    u, v = np.moveaxis(surveys.PIXELS / np.subtract(surveys.SIZE, 1) * 2 - 1, -1, 0)
    pattern = 0.6 * v - 0.8 * (u**2 + v**2)
    drift = np.linspace(0, 4, len(flown)) - 1.5 * (np.arange(len(flown)) > 8)
    for number, camera in enumerate(flown):
        kelvin = seen(temperature(), camera)[0] + pattern - pattern.mean() + drift[number] - drift.mean()
        radiometric_jpeg(folder / f"DJI_{number + 6:04}_R.jpg", kelvin, *tags_at(camera, 3 * number))
    return folder
