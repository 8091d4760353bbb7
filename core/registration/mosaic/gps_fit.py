"""Putting a block on the map by its frames' GPS positions, for every solver.

Each frame's nadir p in the block and its GPS position g are written as complex numbers. The similarity
g - mean g = f (p - mean p) then has the least-squares solution f = Σ conj(p) g / Σ |p|², over the centred values.
|f| is the block's scale, and its argument the heading. With s the scatter of one position, the relative error of the
scale, and that of the heading in radians, are both

    error = s / (|f| sqrt(Σ |p|²))

Where the positions lie too close together for that to be small, the tagged yaws and flying heights are weighed in.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.findings import Code, Finding
from ...data.map_position import MapPosition
from ...geometry.bundle_adjustment import LEAST_TILT_SIGMA
from ...geometry.first_poses import robust_similarity
from ...io.products.camera_priors import CameraPriors
from ...io.products.missions import Mission

LEAST_TO_OUTVOTE = 4
WILD_MEDIANS, LEAST_WILD_M, LEAST_WILD_HEIGHTS = 10, 15.0, 0.1  # a fix that misses by more than all three is ignored
FIRM_ERROR = 0.1  # within this error, GPS alone gives the scale and the heading
DOUBTFUL_ERROR, LARGEST_ERROR = 0.2, 0.5  # beyond the first the place is in doubt, and beyond the second there is none
CONTRADICTING_SIGMAS = 4.0
TAGGED_HEIGHT_ERROR = 0.15  # a flying height is tagged above the point of take-off, and not above this ground
TAGGED_YAW_ERROR = 0.15  # in radians, of a small drone's compass
NO_PLACE = "The GPS positions are too close together or too scattered to georeference it."


@dataclass(frozen=True, eq=False)
class GpsFit:
    """A position in the block, times `factor` and plus `offset`, is in metres from the origin of the priors."""

    factor: complex
    offset: complex
    is_firm: bool  # whether GPS alone has given it
    error: float  # of the scale as a share, or of the heading in radians, whichever is larger
    scatter_m: float
    accuracy_m: float  # of the ground's place
    used: list[int]  # the shots whose fixes it rests on
    wild: list[int]

    def described(self, mission: Mission) -> tuple[MapPosition, list[str]]:
        """Return what the block's place rests on, and the same in sentences."""
        wild = tuple(mission.names[shot] for shot in self.wild)
        rounded_m, degrees = float(f"{self.accuracy_m:.2g}"), np.degrees(self.error)
        note = (
            f"Its place on the map rests on the GPS positions of {len(self.used)} frames, which it fits to "
            f"{self.scatter_m:.2f} m. An error that they share cannot be seen, and may be about {rounded_m:g} m."
        )
        if self.error > FIRM_ERROR / 5:
            note += f" Its scale and heading are known to about {self.error:.0%} and {degrees:.0f} degrees."
        ignored = [f"The GPS position of {', '.join(wild)} lies far from the block's, and was ignored."] if wild else []
        return MapPosition("gps", self.accuracy_m, (), wild), [note, *ignored]

    def doubts(self, left_over: float = 0.0) -> tuple[Finding, ...]:
        """`left_over` is the share by which the block, as it is written, differs from this fit."""
        error = float(np.hypot(self.error, left_over))
        return (Finding(Code.LOST_SCALE, error, DOUBTFUL_ERROR),) if error > DOUBTFUL_ERROR else ()

    def doubts_beside(self, control_points: int) -> tuple[Finding, ...]:
        """Return the doubts about a block that has been adjusted to so many control points."""
        if control_points < 2:  # one point gives neither a scale nor a heading
            return self.doubts(abs(np.log(self.factor)))
        apart, limit = float(abs(np.log(self.factor))), max(CONTRADICTING_SIGMAS * self.error, FIRM_ERROR / 2)
        is_contradicted = control_points < LEAST_TO_OUTVOTE and apart > limit
        return (Finding(Code.CONTROL_AGAINST_GPS, apart, limit),) if is_contradicted else ()


def fit_gps(priors: CameraPriors, shots: Sequence[int], nadirs: np.ndarray, views: np.ndarray) -> GpsFit | None:
    """Return the fit, or None if the tags do not place the shots.

    Each of `views` has a shot's heading as its argument, and its flying height in the block as its magnitude.
    """
    numbers = np.array(shots)
    fixes, is_used = priors.positions.values[numbers, :2] @ [1, 1j], priors.has_fix[numbers]
    if not is_used.any():
        return None
    if is_used.sum() >= LEAST_TO_OUTVOTE:
        factor, offset = robust_similarity(nadirs[is_used], fixes[is_used])
        misses_m = np.abs(factor * nadirs + offset - fixes)
        least_m = max(LEAST_WILD_M, LEAST_WILD_HEIGHTS * abs(factor) * np.median(np.abs(views)))
        is_used = is_used & (misses_m < max(WILD_MEDIANS * np.median(misses_m[is_used]), least_m))
    p, g = (each[is_used] - each[is_used].mean() for each in (nadirs, fixes))
    stated_m, spread = float(np.median(priors.positions.sigmas[numbers[is_used], 0])), np.vdot(p, p).real + 1e-18
    factor = np.vdot(p, g) / spread or 1e-9
    # The stated accuracy counts as one more residual, since two positions fit any similarity exactly.
    scatter_m = np.sqrt(((np.abs(g - factor * p) ** 2).sum() + stated_m**2) / max(2 * len(p) - 3, 1))
    errors = np.full(2, scatter_m / (abs(factor) * np.sqrt(spread)))
    if not (is_firm := bool(errors[0] < FIRM_ERROR)):
        scales = (priors.flying_heights_m[numbers] / np.abs(views))[priors.flying_heights_m[numbers] > 0]
        north = np.nansum(np.exp(-1j * priors.yaws[numbers]) * np.abs(views) / views)
        misses = np.array([np.log(np.median(scales) / abs(factor)) if len(scales) else 0, np.angle(north / factor)])
        weights = np.array([bool(len(scales)) / TAGGED_HEIGHT_ERROR**2, bool(north) / TAGGED_YAW_ERROR**2])
        totals = weights + (errors < LARGEST_ERROR) / errors**2 + 1e-9
        factor, errors = factor * np.exp(misses * weights / totals @ [1, 1j]), totals**-0.5
    if errors.max() > LARGEST_ERROR:
        return None
    scatter_m = float(np.sqrt(np.mean(np.abs(g - factor * p) ** 2)))
    offset, wild = (fixes - factor * nadirs)[is_used].mean(), numbers[priors.has_fix[numbers] & ~is_used].tolist()
    # Only the width of the block tells how it is rolled about its length, and a roll moves the ground under it.
    accuracy_m, width_m = max(scatter_m, np.sqrt(2) * stated_m), np.linalg.svd([g.real, g.imag], compute_uv=False)[-1]
    rolled_m = abs(factor) * np.median(np.abs(views)) * min(LEAST_TILT_SIGMA, accuracy_m / (width_m + 1e-9))
    figures = float(errors.max()), scatter_m, float(np.hypot(accuracy_m, rolled_m))
    return GpsFit(complex(factor), complex(offset), is_firm, *figures, numbers[is_used].tolist(), wild)
