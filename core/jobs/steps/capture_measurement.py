"""Measure each capture of a misalignment report against the same reference band."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.misalignment import PAIR_LATTICE_SIDE, Capture, Measurement, SensorGeometry
from ...data.solution import BandResult
from ...data.verdict import Status
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.boxes import Box
from ...geometry.dense_transforms import is_dense
from ...geometry.grid import Grid
from ...geometry.models import model_names
from ...geometry.robust_fitting import FitError
from ...geometry.transforms import IDENTITY, Projective, Transform
from ...io.products.band_pairing import paired
from ...io.products.captures import NO_TIME, capture_name, capture_time
from ...io.raster.frames import Frame
from ...registration.capture import CaptureMethod, register_capture
from ...registration.edited_points import as_matches, homography_of, without_dense_part
from ...registration.reference_band import named_band
from ...registration.smooth_part import smooth_only
from ...reporting.misalignment.focal_plane import UPWARD, figures

KEPT_POINTS = 300  # of each band of each capture, for the plots
# A band counts as affine if its homography departs from an affine map by at most this many standard errors, plus a
# floor. The two perspective terms are a quarter of the parameters, so noise alone stays under that.
AFFINE_STANDARD_ERRORS, AFFINE_FLOOR_PX = 1.1, 0.01


@dataclass(frozen=True)
class BandLayout:
    """The bands that the captures are expected to have: those of the fullest capture of the commonest size."""

    frames: list[Frame]
    names: list[str]  # made unique
    reference: int

    @classmethod
    def of(cls, captures: Sequence[list[Frame]], wanted: str | None) -> BandLayout:
        """The reference is the first band, as published, unless one is `wanted`."""
        sizes = Counter(capture[0].grid.box for capture in captures if len(capture) > 1)
        frames = max((each for each in captures if each[0].grid.box == sizes.most_common(1)[0][0]), key=len)
        names = [frame.info.name for frame in frames]
        names = [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
        return cls(frames, names, 0 if wanted is None else named_band(frames, wanted))

    @property
    def exposure_order(self) -> dict[str, int]:
        """Each band's place in the order of exposure, counted from the reference band's.

        The order comes from the bands' own times, or else from their wavelengths, or else from the order of the
        inputs.
        """
        keys = [(capture_time([frame]) or NO_TIME, frame.info.colour_nm or 0) for frame in self.frames]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        return {self.names[n]: place - order.index(self.reference) for place, n in enumerate(order)}


def measure(
    frames: Sequence[Frame], layout: BandLayout, sensor: SensorGeometry, method: CaptureMethod, feedback: Feedback
) -> Capture:
    """Register one capture. Nothing is raised for a bad capture: the causes are listed in its `problems`."""
    capture = Capture(capture_name(frames), capture_time(frames), tuple(dict.fromkeys(f.path for f in frames)))
    places = paired([frame.info for frame in layout.frames], [frame.info for frame in frames])
    known = {name: frames[place] for name, place in zip(layout.names, places) if place is not None}
    problems = [f"It has no {name}." for name in layout.names if name not in known]
    reference, box = layout.names[layout.reference], layout.frames[layout.reference].grid.box
    if reference not in known or len(known) < 2:
        return replace(capture, problems=tuple(problems))
    if (grid := known[reference].grid).box != box:
        return replace(capture, problems=(f"It is {grid.width} x {grid.height} pixels, unlike the others.",))
    reference_number = str(list(known).index(reference) + 1)
    bands, left_out = {}, {}
    try:
        solution = register_capture(list(known.values()), method, feedback, reference_band=reference_number)
        for name, band in zip(known, solution.bands):
            try:
                bands[name] = _measurement(band, grid, sensor)
            except FitError as error:
                problems.append(f"{name}: {error}")
                left_out[name] = band.verdict
    except InputError as error:
        problems.append(str(error))
    finally:
        for frame in frames:
            frame.pixels.release()
    bands = bands if len(bands) > 1 else {}
    return replace(capture, grid=grid, bands=bands, problems=tuple(problems), left_out=left_out)


def _measurement(band: BandResult, grid: Grid, sensor: SensorGeometry) -> Measurement:
    """Describe a registered band by a homography, or raise a FitError if its registration was not accepted."""
    if not (band.status.vouched and band.correction and band.prior):
        raise FitError(band.reason)
    homography, noise_px, xy, shifts = IDENTITY, 0.0, np.zeros((0, 2)), np.zeros((0, 2))
    if band.status != Status.REFERENCE and band.tie_points:
        found = homography_of(band, grid)
        if isinstance(found.transform, Projective):
            matrix = found.transform.inverse().matrix
            homography, noise_px = Projective(matrix / matrix[2, 2]), found.standard_error_px
        points = as_matches(band.tie_points[band.tie_points.reason == ""], band.prior)
        points = without_dense_part(points[:: len(points) // KEPT_POINTS + 1], band.correction)
        xy, shifts = points.xy, (points.xy - points.target) * UPWARD
    measured = figures(homography, grid.box, sensor)
    is_affine = measured["from_affine_px"] <= AFFINE_STANDARD_ERRORS * noise_px + AFFINE_FLOOR_PX
    is_affine = is_affine and band.model not in ("pushbroom", "parallax", *model_names(lambda model: model.bends))
    size = band.grid.width, band.grid.height
    verdict, smooth = smooth_only(band).verdict, band.correction.smooth
    dense_shifts_px = _dense_shifts_px(band.correction, grid.box) if is_dense(band.correction) else 0.0
    return Measurement(verdict, homography, smooth, band.prior, size, measured, is_affine, xy, shifts, dense_shifts_px)


def _dense_shifts_px(correction: Transform, box: Box) -> np.ndarray:
    """Return what parallax and jitter add to the smooth part, near each point of the lattice for comparing bands."""
    xy = box.lattice(PAIR_LATTICE_SIDE)
    # Each point gets a row of its own, because the lattice's few rows could all meet jitter in the same phase.
    xy[:, 1] = np.linspace(box.top, box.bottom - 1, len(xy))
    return correction(xy) - correction.smooth(xy)
