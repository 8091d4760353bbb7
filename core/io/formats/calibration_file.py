"""Reads and writes calibrations and lenses as JSON. The keys are described in docs/formats.md."""

from __future__ import annotations

import base64
import zlib
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import numpy as np

from ...data.calibration import Calibration, Falloff, GainLaw, LensResult, LineBand, PanelLine, SphereBand
from ...geometry.transforms import Lens
from .json_documents import Document, Format, finite, optional, read_document, write_document

CALIBRATION, LENS = Format("bandlock-calibration"), Format("bandlock-lens")
LEVELS = 65_535  # a flat field or a dark pattern is saved with 16 bits for each pixel
MAX_PICTURE_PX = 400_000_000  # larger than any detector; it bounds the memory that a damaged file can claim
DISTORTION = ("k1", "k2", "p1", "p2", "k3")


def write_calibration(scratch: Path, path: Path, calibration: Calibration) -> None:
    """Write the calibration to `scratch`, which will be moved to `path`."""
    bands = [
        {
            **sphere_figures(band),
            "dark_pattern": _packed(band.dark_pattern),
            "flat": _packed(band.falloff.flat),
            "bad_pixels": band.bad_pixels,
        }
        for band in calibration.spheres
    ]
    content: Document
    if bands:
        content = {"kind": "sphere", "unit": calibration.unit, "bands": bands}
    else:
        content = {
            "kind": calibration.step,
            "unit": calibration.unit,
            "basis": calibration.basis,
            "after_panel": calibration.after_panel,
            "bands": [asdict(line) for line in calibration.lines],
        }
    write_document(scratch, path, CALIBRATION, content)


def sphere_figures(band: SphereBand) -> Document:
    """Return a band's calibration as JSON values, without its flat field, dark pattern and bad pixels."""
    plain = ("name", "wavelength_nm", "size", "dark", "saturation", "nonlinearity", "filter_factor", "k1", "k2")
    falloff = {"model": band.falloff.model, "centre": band.falloff.centre, "factors": band.falloff.factors}
    return {**{key: getattr(band, key) for key in plain}, "constant": asdict(band.law), "falloff": falloff}


def read_calibration(path: Path) -> Calibration:
    advice = "Give the file that calibrate-sphere, calibrate-panel or validate saved."
    return read_document(path, "calibration", advice, {CALIBRATION: _calibration})


def _calibration(saved: Document, _folder: Path) -> Calibration:
    if saved["kind"] not in ("sphere", "panel", "line") or not saved["bands"]:
        raise ValueError("it has no bands, or is of an unknown kind")
    if saved["kind"] == "sphere":
        return Calibration(str(saved["unit"]), tuple(map(_sphere_band, saved["bands"])))
    return Calibration(
        str(saved["unit"]),
        lines=tuple(map(_panel_line if saved["kind"] == "panel" else _line, saved["bands"])),
        basis=str(saved["basis"]),
        step=saved["kind"],
        after_panel=bool(saved.get("after_panel")),
    )


def _line(saved: Document) -> LineBand:
    wavelength_nm = optional(finite, saved["wavelength_nm"])
    return LineBand(str(saved["name"]), wavelength_nm, finite(saved["gain"]), finite(saved["offset"]))


def _panel_line(saved: Document) -> PanelLine:
    line, irradiance = _line(saved), optional(finite, saved.get("irradiance"))
    if line.gain <= 0 or (irradiance or 0) < 0:
        raise ValueError("a panel's gain or irradiance is not positive")
    time = optional(datetime.fromisoformat, saved.get("time"))
    capture, camera = (str(saved.get(key) or "") for key in ("capture", "camera"))
    return PanelLine(**asdict(line), capture=capture, time=time, irradiance=irradiance, camera=camera)


def _sphere_band(saved: Document) -> SphereBand:
    (width, height), law, falloff = map(int, saved["size"]), saved["constant"], saved["falloff"]
    bad, dark = np.array(saved["bad_pixels"], int).reshape(-1, 2), _array(saved["dark"]).reshape(-1, 3)
    if law["form"] not in ("linear", "decibel", "inverse") or not len(dark) or not law["gains"]:
        raise ValueError("a band's gain or dark offset is not described")
    return SphereBand(
        str(saved["name"]),
        finite(saved["wavelength_nm"]),
        (width, height),
        dark,
        _unpacked(saved["dark_pattern"], width, height),
        bad,
        optional(finite, saved["saturation"]),
        finite(saved["nonlinearity"]),
        GainLaw(law["form"], finite(law["a"]), finite(law["b"]), tuple(map(finite, law["gains"]))),
        finite(saved["filter_factor"]),
        Falloff(
            str(falloff["model"]),
            _array(falloff["centre"]).reshape(2),
            _array(falloff["factors"]).ravel(),
            _unpacked(saved["flat"], width, height),
        ),
        finite(saved["k1"]),
        finite(saved["k2"]),
    )


def _array(saved: list[float]) -> np.ndarray:
    return np.vectorize(finite, otypes=[float])(saved)


def _packed(picture: np.ndarray | None) -> Document | None:
    """Return an image as 16-bit levels between its least and greatest value, deflated and in Base64."""
    if picture is None:
        return None
    low, high = float(picture.min()), float(picture.max())
    levels = np.rint((picture - low) / (high - low or 1) * LEVELS).astype("<u2")
    return {"low": low, "high": high, "levels": base64.b64encode(zlib.compress(levels.tobytes())).decode()}


def _unpacked(saved: Document | None, width: int, height: int) -> np.ndarray | None:
    if saved is None:
        return None
    if not 0 < width * height <= MAX_PICTURE_PX:
        raise ValueError("a picture has an impossible size")
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(saved["levels"]), 2 * width * height)
    except zlib.error as error:
        raise ValueError("a picture cannot be unpacked") from error
    low, high = finite(saved["low"]), finite(saved["high"])
    return (low + np.frombuffer(data, "<u2").reshape(height, width) * ((high - low) / LEVELS)).astype(np.float32)


def write_lens(scratch: Path, path: Path, result: LensResult) -> None:
    """Write the lens to `scratch`, which will be moved to `path`. The file is also the job's report."""
    numbers = np.concatenate([result.lens.focal, result.lens.centre, result.lens.factors]).tolist()
    lens = {**dict(zip(("fx", "fy", "cx", "cy", *DISTORTION), numbers)), "rms_px": result.rms_px}
    content = {
        "job": "calibrate-lens",
        "lens": {**lens, "focal_sigma_px": result.focal_sigma_px, "width": result.size[0], "height": result.size[1]},
        "doubt": result.doubt,
        "pictures": [{"file": file, "rms_px": rms_px} for file, rms_px in result.pictures.items()],
        "skipped": [asdict(entry) for entry in result.skipped],
    }
    write_document(scratch, path, LENS, content)


def read_lens(path: Path) -> tuple[Lens, tuple[int, int]]:
    """Return the lens, and the width and height of the frames that it was calibrated on."""

    def parsed(saved: Document, _folder: Path) -> tuple[Lens, tuple[int, int]]:
        lens, size = saved["lens"], (int(saved["lens"]["width"]), int(saved["lens"]["height"]))
        focal, centre, factors = (
            _array([lens[key] for key in keys]) for keys in (("fx", "fy"), ("cx", "cy"), DISTORTION)
        )
        return Lens.for_frame(centre, focal, factors, size), size

    return read_document(path, "lens", "Give the file that calibrate-lens saved, or the word tags.", {LENS: parsed})
