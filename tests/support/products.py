"""Satellite products in their makers' layouts, and drone captures of a panel. All are made without Bandlock."""

import cameras
import cv2
import numpy as np
import simulator as sim

SIDE = 240
SENTINEL_BANDS = {"B02": (0, 1), "B03": (1, 1), "B04": (2, 1), "B05": (2, 2), "B08": (3, 1), "B8A": (3, 2)}
LANDSAT = "LC08_L2SP_020039_20150804_20200908_02_T1"
CLOUD = np.s_[20:60, 40:100]
LENSES = (("Green", 560, 1), ("Red", 668, 2), ("NIR", 840, 3))


def reflectance():
    """Blue, green, red and NIR."""
    return np.clip(sim.fields()[:, 200 : 200 + SIDE, 200 : 200 + SIDE], 10, None) / 2000


def on_map(path, array, coarser=1, **options):
    return sim.write(path, array, geotransform=(5e5, 10 * coarser, 0, 4e6, 0, -10 * coarser), epsg=32633, **options)


def halved(image):
    return image.reshape(SIDE // 2, 2, -1, 2).mean((1, 3))


def sentinel_safe(folder, offset=-1000):
    safe = folder / "S2A_MSIL2A_20230405T101021_N0509_R022_T33UUP_20230405T161205.SAFE"
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{n}">{offset}</BOA_ADD_OFFSET>' for n in range(13) if offset)

    def write(name, metres, array):
        (images := safe / f"GRANULE/L2A_T33UUP/IMG_DATA/R{metres}m").mkdir(parents=True, exist_ok=True)
        on_map(images / f"T33UUP_20230405T101021_{name}_{metres}m.tif", array, metres // 10)

    for name, (band, coarser) in SENTINEL_BANDS.items():
        counts = reflectance()[band] * 10_000 - offset
        write(name, 20, np.rint(halved(counts)).astype("u2"))
        if coarser == 1:
            write(name, 10, np.rint(counts).astype("u2"))
    classes = np.full((SIDE, SIDE), 4, "u1")
    classes[CLOUD] = 9
    write("SCL", 20, classes[::2, ::2])
    write("AOT", 10, np.ones((SIDE, SIDE), "u2"))
    (safe / "MTD_MSIL2A.xml").write_text(f"<a><BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{offsets}</a>")
    return safe


def landsat_folder(folder):
    (folder := folder / LANDSAT).mkdir()
    for number, band in zip((2, 3, 4, 5), reflectance()):
        on_map(folder / f"{LANDSAT}_SR_B{number}.TIF", np.rint((band + 0.2) / 2.75e-5).astype("u2"), 3)
    kelvin = 300 + np.random.default_rng(0).normal(0, 0.1, (SIDE, SIDE))
    on_map(folder / f"{LANDSAT}_ST_B10.TIF", np.rint((kelvin - 149) / 0.00341802).astype("u2"), 3)
    flags = np.full((SIDE, SIDE), 21824, "u2")
    flags[CLOUD] = 22280
    on_map(folder / f"{LANDSAT}_QA_PIXEL.TIF", flags, 3)
    on_map(folder / f"{LANDSAT}_ST_EMIS.TIF", flags, 3)
    return folder


def panel_picture(*, has_code=True, shift=0):
    """The reflectance of a dark case on some ground. The panel, of 0.5, covers the columns 170 to 249 at no shift."""
    picture = np.clip(sim.fields()[1, :280, :360], 10, None) / 5000
    picture[70:210, 40:290] = 0.04
    picture[100:180, 170:250] = 0.5
    if has_code:
        code = cv2.QRCodeEncoder_create().encode("RP04-1234567-SC")
        picture[96:184, 60:148] = 0.8
        picture[100:180, 64:144] = 0.05 + cv2.resize(code, (80, 80), interpolation=cv2.INTER_AREA) / 255 * 0.75
    return np.roll(picture, shift, 1)


def drone_capture(folder, number, pictures, *, irradiance=0.2, second=0, tags=lambda lens: {}):
    """One capture, given each lens's picture in reflectance."""
    time = {36867: f"2020:06:01 12:{second // 60:02}:{second % 60:02}"}
    return [
        cameras.micasense(
            folder / f"IMG_{number:04}_{band + 1}.tif",
            picture * irradiance / np.pi,
            name,
            nm,
            time,
            **{"MicaSense:CaptureId": f"id{number}", **tags(lens)},
        )
        for lens, ((name, nm, band), picture) in enumerate(zip(LENSES, pictures))
    ]


def panel_capture(folder, number, *, is_tagged=True, **light):
    def tags(lens):
        left, right = 180 + 9 * lens, 240 + 9 * lens
        area = f"{left},110,{right},110,{right},170,{left},170"
        return {"Camera:ReflectArea": area, "Camera:Albedo": 0.5} if is_tagged else {}

    return drone_capture(folder, number, [panel_picture(shift=9 * lens) for lens in range(3)], tags=tags, **light)


def ground_reflectance(lens, along=0):
    return np.clip(sim.view(sim.fields()[LENSES[lens][2]], sim.pose(3.3 * lens, along - 2.1 * lens)), 10, None) / 2000


def ground_capture(folder, number, along=0, **light):
    return drone_capture(folder, number, [ground_reflectance(lens, along) for lens in range(3)], **light)
