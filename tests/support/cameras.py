"""Cameras with a known response. Nothing here uses Bandlock."""

from dataclasses import dataclass

import numpy as np
import simulator as sim
from PIL import Image, TiffImagePlugin
from scipy import ndimage
from scipy.spatial.transform import Rotation

# The Diwata-1 study's filter factor, k1 and k2, less its misprinted row for 530 nm.
PUBLISHED = {
    460: (56.754, 4.228e-6, 2.341e-3),
    470: (25.615, 10.33e-6, 5.238e-3),
    490: (18.374, 12.75e-6, 6.513e-3),
    510: (16.723, 12.75e-6, 6.513e-3),
    560: (13.277, 16.81e-6, 7.727e-3),
    640: (11.327, 11.59e-6, 7.365e-3),
    670: (11.049, 10.15e-6, 6.513e-3),
    700: (12.298, 6.577e-6, 4.541e-3),
    720: (14.075, 4.577e-6, 3.157e-3),
    750: (18.079, 3.675e-6, 2.150e-3),
}
LAWS = {"linear": lambda g: 1 - 0.06 * g, "decibel": lambda g: 10 ** (-g / 20), "inverse": lambda g: 1 / (1 + g / 4)}
HOT, DEAD = (40, 30), (100, 90)


@dataclass
class Imager:
    """Ten bits, with shot noise, read noise, dark current, a hot and a dead pixel."""

    size: tuple = sim.SIZE
    law: str = "linear"
    shape: str = "linear"
    bend: float = 0.0
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    def falloff(self, nm):
        _, k1, k2 = PUBLISHED[nm]
        off = sim.pixels(self.size) - (np.array(self.size) - 1) / 2
        if self.shape == "radial":
            return k2 * (1 + 1.5e-5 * ((off - [25, -12]) ** 2).sum(-1))
        dust = 1 + 0.02 * np.random.default_rng(7).normal(size=off.shape[:2]) if self.shape == "flat" else 1
        return (k1 * np.hypot(*off.T).T + k2) * dust

    def full_radiance(self, nm):
        """Gives 300 counts in the middle, in 10 ms at gain 0."""
        return 300 * 1e-4 * PUBLISHED[nm][0] * PUBLISHED[nm][2] / 0.01

    def counts(self, radiance, nm, exposure_s, gain):
        signal = radiance * exposure_s / (1e-4 * LAWS[self.law](gain) * PUBLISHED[nm][0] * self.falloff(nm))
        signal = np.maximum(signal * (1 - self.bend * signal), 0)
        dark = 20 + (4 + 100 * exposure_s) / LAWS[self.law](gain)
        counts = dark + signal + self.rng.normal(size=signal.shape) * np.sqrt(2 + signal / 20)
        counts[HOT[::-1]] += 300
        counts[DEAD[::-1]] = dark
        return np.clip(np.rint(counts), 0, 1023).astype("u2")

    def sphere(self, folder, bands=(490,), gains=(0, 3, 6), darks=True):
        rows = []
        for nm in bands:
            for gain in gains:
                for exposure_s, share in [(0.005, 1), (0.01, 1), (0.015, 1), (0.01, 0.7)] + [
                    (0.005, 0),
                    (0.015, 0),
                ] * darks:
                    rows.append((nm, exposure_s, gain, share * self.full_radiance(nm)))
            rows.append((nm, 0.045, gains[0], self.full_radiance(nm)))  # saturates the middle
        lines = ["file,wavelength_nm,exposure_s,gain,radiance"]
        for number, (nm, exposure_s, gain, radiance) in enumerate(rows):
            sim.write(folder / f"s{number}.tif", self.counts(radiance, nm, exposure_s, gain))
            lines.append(f"s{number}.tif,{nm},{exposure_s},{gain},{radiance}")
        (folder / "sphere.csv").write_text("\n".join(lines))
        return folder / "sphere.csv"


def block_means(image, side=32):
    rows, cols = image.shape[0] // side, image.shape[1] // side
    return np.nanmean(image[: rows * side, : cols * side].reshape(rows, side, cols, side), (1, 3))


def tagged(path, counts, xmp, tags=(), gps=None):
    """A TIFF as a drone camera writes it. `tags` with numbers from 33000 to 42999 go into the EXIF directory."""
    prefixes = {"Camera": "http://pix4d.com/1.0", "MicaSense": "m", "DLS": "d", "drone-dji": "j"}
    spaces = " ".join(f'xmlns:{prefix}="{address}"' for prefix, address in prefixes.items())
    body = "".join(f"<{name}>{value}</{name}>" for name, value in xmp.items() if value is not None)
    body = f"<rdf:Description {spaces}>{body}</rdf:Description>"
    packet = f'<x:xmpmeta xmlns:x="x"><rdf:RDF xmlns:rdf="r">{body}</rdf:RDF></x:xmpmeta>'
    directory = TiffImagePlugin.ImageFileDirectory_v2()
    directory[700] = packet.encode()
    directory.update({tag: value for tag, value in dict(tags).items() if not 33000 <= tag < 43000})
    if exif := {tag: value for tag, value in dict(tags).items() if 33000 <= tag < 43000}:
        directory.tagtype[34665] = 4
        directory[34665] = exif
    if gps:
        directory.tagtype[34853] = 4
        directory[34853] = gps
    Image.fromarray(counts).save(path, tiffinfo=directory)
    return path


MICASENSE_EXPOSURE_S = 0.001234567


def micasense(path, radiance, name="NIR", nm=840, more_tags=None, **changes):
    """By the maker's formula, backwards."""
    (a1, a2, a3), k = (2.4e-4, 8.4e-8, -5.5e-5), (2.8e-4, -5.6e-6, 1.2e-8, -6.7e-12, -8.5e-15, 7.9e-18)
    cols, rows = np.moveaxis(sim.pixels(radiance.shape[::-1]), -1, 0)
    r = np.hypot(cols - 190.5, rows - 130.25)
    vignetting = 1 + sum(factor * r ** (power + 1) for power, factor in enumerate(k))
    rolling = 1 + a2 * rows / MICASENSE_EXPOSURE_S - a3 * rows
    counts = 4800 + radiance * 2**16 * 2 * MICASENSE_EXPOSURE_S * vignetting * rolling / a1
    xmp = {
        "MicaSense:RadiometricCalibration": f"{a1},{a2},{a3}",
        "MicaSense:CaptureId": "abc",
        "Camera:BandName": name,
        "Camera:CentralWavelength": nm,
        "Camera:VignettingCenter": "190.5,130.25",
        "Camera:VignettingPolynomial": ",".join(map(str, k)),
        "Camera:Irradiance": 0.4,
        "Camera:PrincipalPoint": "0.7,0.5",
        "Camera:PerspectiveFocalLength": 400,
        "Camera:PerspectiveDistortion": "-0.1,0.13,0.016,-0.0003,0.001",
    }
    exposure = TiffImagePlugin.IFDRational(1234567, 10**9)
    tags = {
        271: "MicaSense",
        50714: (4790, 4810, 4800, 4800),
        33434: exposure,
        34867: 200,
        41486: TiffImagePlugin.IFDRational(250),
    }
    return tagged(path, np.clip(np.rint(counts), 0, 65520).astype("u2"), xmp | changes, tags | (more_tags or {}))


def undistorted(xy, centre, focal, k1):
    """Where a perfect lens would put what this one puts at xy."""
    seen = ideal = (xy - centre) / focal
    for _ in range(30):
        ideal = seen / (1 + k1 * (ideal**2).sum(-1, keepdims=True))
    return ideal * focal + centre


def chessboards(folder, centre=(326.0, 235.0), focal=540.0, k1=-0.2, count=8, tilt=0.5):
    """9 x 6 inner corners, in pictures of 640 x 480."""
    rng, files = np.random.default_rng(1), []
    rays = np.dstack([(undistorted(sim.pixels((640, 480)), centre, focal, k1) - centre) / focal, np.ones((480, 640))])
    for number in range(count):
        turn = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * [tilt, tilt, 0.3]).as_matrix()
        on_board = rays @ np.linalg.inv(np.column_stack([turn[:, :2], rng.uniform([-3, -2, 16], [3, 2, 19])])).T
        u, v = np.moveaxis(on_board[..., :2] / on_board[..., 2:] + [5, 3.5], -1, 0)
        squares = np.tanh(8 * np.sin(np.pi * u)) * np.tanh(8 * np.sin(np.pi * v))
        picture = ndimage.gaussian_filter(np.where((np.abs(u - 5) < 5) & (np.abs(v - 3.5) < 3.5), squares, 1), 0.7)
        noisy = 120 + 90 * picture + rng.normal(0, 2, picture.shape)
        files.append(sim.write(folder / f"board{number}.png", noisy.astype("u1"), driver="PNG"))
    return files
