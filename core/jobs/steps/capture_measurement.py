"""The captures of a misalignment report, each measured against the same reference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...catalogue.report_options import ReportOptions
from ...catalogue.shared_options import TOLERANCE_PX
from ...catalogue.stack_options import AlignOptions
from ...data.misalignment import Capture, Measurement, SensorGeometry
from ...data.solution import BandResult
from ...data.verdict import Status
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.grid import Grid
from ...geometry.robust_fitting import FitError
from ...geometry.transforms import IDENTITY, Projective
from ...io.products.band_pairing import paired
from ...io.products.captures import NO_TIME, capture_name, capture_time
from ...io.raster.frames import Frame
from ...registration.edited_points import as_matches, homography_of
from ...registration.reference_band import named_band
from ...reporting.misalignment.focal_plane import UPWARD, figures
from ..align import solve

KEPT_POINTS = 300  # of each band of each capture, for the plots
# A homography's two tilts are a quarter of its parameters, so noise alone stays under this much of its spread.
AFFINE_SPREADS, AFFINE_FLOOR_PX = 1.1, 0.01


@dataclass(frozen=True)
class Pattern:
    """What most of the captures are like."""

    frames: list[Frame]
    names: list[str]  # no two alike
    reference: int

    @classmethod
    def of(cls, captures: Sequence[list[Frame]], wanted: str | None) -> Pattern:
        """The reference is the first band, as published, unless one is `wanted`."""
        sizes = Counter(capture[0].grid.box for capture in captures if len(capture) > 1)
        frames = max((each for each in captures if each[0].grid.box == sizes.most_common(1)[0][0]), key=len)
        names = [frame.info.name for frame in frames]
        names = [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
        return cls(frames, names, 0 if wanted is None else named_band(frames, wanted))

    @property
    def firing_places(self) -> dict[str, int]:
        """Counted from the reference's: by the bands' own times, or else by wavelength, or else as they came."""
        keys = [(capture_time([frame]) or NO_TIME, frame.info.colour_nm or 0) for frame in self.frames]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        return {self.names[n]: place - order.index(self.reference) for place, n in enumerate(order)}


def measure(
    frames: Sequence[Frame], pattern: Pattern, sensor: SensorGeometry, options: ReportOptions, feedback: Feedback
) -> Capture:
    """Whatever goes wrong is among its problems."""
    capture = Capture(capture_name(frames), capture_time(frames), tuple(dict.fromkeys(f.path for f in frames)))
    places = paired([frame.info for frame in pattern.frames], [frame.info for frame in frames])
    known = {name: frames[place] for name, place in zip(pattern.names, places) if place is not None}
    problems = [f"It has no {name}." for name in pattern.names if name not in known]
    reference, box = pattern.names[pattern.reference], pattern.frames[pattern.reference].grid.box
    if reference not in known or len(known) < 2:
        return replace(capture, problems=tuple(problems))
    if (grid := known[reference].grid).box != box:
        return replace(capture, problems=(f"It is {grid.width} x {grid.height} pixels, unlike the others.",))
    # A tight tolerance asks how well the bands lie, and not how surely they must be measured.
    aligning = AlignOptions(
        reference=str(list(known).index(reference) + 1),
        method=options.method,
        model=options.model,
        segments=options.segments,
        tolerance=max(options.tolerance, TOLERANCE_PX),
    )
    bands = {}
    try:
        for name, band in zip(known, solve(list(known.values()), aligning, feedback).bands):
            try:
                bands[name] = _measurement(band, grid, sensor)
            except FitError as error:
                problems.append(f"{name}: {error}")
    except InputError as error:
        problems.append(str(error))
    finally:
        for frame in frames:
            frame.pixels.release()
    return replace(capture, grid=grid, bands=bands if len(bands) > 1 else {}, problems=tuple(problems))


def _measurement(band: BandResult, grid: Grid, sensor: SensorGeometry) -> Measurement:
    if not (band.status.vouched and band.correction and band.prior):
        raise FitError(band.reason)
    homography, noise_px, xy, shifts = IDENTITY, 0.0, np.zeros((0, 2)), np.zeros((0, 2))
    if band.status != Status.REFERENCE and band.tie_points:
        found = homography_of(band, grid)
        if isinstance(found.transform, Projective):
            matrix = found.transform.inverse().matrix
            homography, noise_px = Projective(matrix / matrix[2, 2]), found.standard_error_px
        points = as_matches(band.tie_points[band.tie_points.reason == ""], band.prior)
        points = points[:: len(points) // KEPT_POINTS + 1]
        xy, shifts = points.xy, (points.xy - points.target) * UPWARD
    measured = figures(homography, grid.box, sensor)
    is_affine = measured["from_affine_px"] <= AFFINE_SPREADS * noise_px + AFFINE_FLOOR_PX
    is_affine = is_affine and band.model not in ("polynomial2", "polynomial3", "local", "pushbroom")
    size = band.grid.width, band.grid.height
    return Measurement(band.verdict, homography, band.correction, band.prior, size, measured, is_affine, xy, shifts)
