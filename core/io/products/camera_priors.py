"""What the tags and the manifest say about a flight's cameras before anything is matched."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...geometry.bundle_adjustment import Prior
from ...geometry.camera_block import NADIR, CameraBlock, Term
from ...geometry.transforms import Lens
from ...lazy_scipy import rotations
from ...sensors.pix4d_tags import airframe_yaw
from ..raster.camera_tags import attitude_of, camera_tags, focal_length_px, lens_of
from ..raster.frames import Frame
from ..raster.geodesy import local_metres
from .missions import Mission

GPS_SIGMAS_M = (2.0, 3.0)  # level and vertical, of a receiver that does not state its accuracy
# Within one flight no receiver is worse than the second of these, and a larger scatter is found in the adjustment.
GPS_SIGMA_LIMITS_M = (0.02, 10.0)
FURTHEST_FIX_M = 2e6  # from the median position; one further off cannot even be put in the flight's UTM zone
RIGHT_ANGLE = np.pi / 2
STEEPEST_TILT = np.radians(60)  # beyond it, hardly half of a frame is ground that can be mapped
HORIZON = "it looks at the horizon, and shows too little ground that can be mapped"
USUAL_FOCAL_LENGTH = 0.9  # in frame widths, which is a field of view of 58 degrees
# Standard deviations of a lens's terms, in the order of `Term`, by what is known about it.
NOMINAL_SIGMAS = np.array([0.03, 0.01, 0.01, 0.2, 0.2, 0.1, 0.002, 0.002, 0.0005])
UNKNOWN_FOCAL_SIGMA = 0.3
GIVEN_SIGMAS = NOMINAL_SIGMAS * 1e-5  # a lens that the user gives is held


@dataclass(frozen=True, eq=False)
class CameraPriors:
    """The arrays have a row for each shot of the mission."""

    cameras: CameraBlock  # with their lenses and tilts, but all at the origin and with north at the top
    lenses: Prior
    positions: Prior  # in metres from `origin`
    origin: np.ndarray  # an easting and a northing
    crs_wkt: str  # empty if no frame has a position
    yaws: np.ndarray  # in radians clockwise from north, or NaN
    airframe_yaws: np.ndarray  # likewise, from a light sensor
    flying_heights_m: np.ndarray  # or NaN
    shows_horizon: np.ndarray
    names: Sequence[str]

    @property
    def has_fix(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.positions.sigmas[:, 0]))

    @property
    def headings(self) -> np.ndarray:
        """Each shot's heading as `CameraBlock` has it: from its yaw, or else with the direction of flight at the top.

        The airframe's yaw also shows how a wind turns it. It is taken at the right angle that suits the course best.
        """
        course, fixes = np.ones(len(self.yaws), complex), self.positions.values[self.has_fix, :2] @ [1, 1j]
        before, after = np.diff(fixes, prepend=fixes[:1]), np.diff(fixes, append=fixes[-1:])
        # A strip ends with a step sideways, so each frame takes the step that runs more like the strips.
        axis = np.angle(np.exp(2j * np.angle(after[:-1])).sum()) / 2
        along = [np.abs(np.cos(np.angle(step) - axis)) * (step != 0) for step in (before, after)]
        course[self.has_fix] = np.exp(1j * np.angle(np.where(along[0] > along[1], before, after) / 1j))
        mount = np.angle(np.nansum(course * np.exp(1j * self.airframe_yaws)))
        mounted = self.airframe_yaws - np.rint(mount / RIGHT_ANGLE) * RIGHT_ANGLE
        yaws = np.where(np.isfinite(self.yaws), self.yaws, mounted)
        return np.asarray(np.where(np.isfinite(yaws), np.exp(-1j * np.nan_to_num(yaws)), course))

    @property
    def symmetric(self) -> CameraPriors:
        """The priors with each lens's decentring and aspect held.

        Those terms can imitate a rolling shutter, and bend a block that keeps its heading. So they are freed last.
        """
        is_held = np.isin(list(Term), [Term.CENTRE_X, Term.CENTRE_Y, Term.P1, Term.P2, Term.ASPECT])
        return replace(self, lenses=Prior(self.lenses.values, self.lenses.sigmas / np.where(is_held, 1000, 1)))

    def with_lenses_of(self, cameras: CameraBlock) -> CameraPriors:
        """Return the priors with the lenses of some adjusted cameras held."""
        is_held = np.isin(np.arange(len(cameras.lenses)), cameras.lens_of)[:, None]
        lenses = Prior(cameras.lenses, np.where(is_held, GIVEN_SIGMAS, self.lenses.sigmas))
        return replace(self, cameras=replace(self.cameras, lenses=cameras.lenses), lenses=lenses)


def camera_priors(mission: Mission) -> CameraPriors:
    leads = [shot.lead for shot in mission.shots]
    known: dict[object, tuple[np.ndarray, np.ndarray]] = {}
    lens_numbers = []
    for shot, lead in enumerate(leads):
        if (key := _lens_key(lead)) not in known:
            known[key] = _lens_prior(lead, given if isinstance(given := mission.distortions.get(shot), Lens) else None)
        lens_numbers.append(list(known).index(key))
    lenses = Prior(*map(np.array, zip(*known.values())))
    attitudes = np.array([attitude_of(lead) for lead in leads], float)
    tilts = np.radians(np.nan_to_num(attitudes[:, 1:]))
    is_steep = np.cos(tilts).prod(1) < np.cos(STEEPEST_TILT)
    tilts[is_steep] = 0
    turns = NADIR @ rotations.Rotation.from_euler("xy", tilts).inv().as_matrix()
    sizes, count = np.array([(lead.grid.width, lead.grid.height) for lead in leads]), len(leads)
    centres, skews = np.zeros((count, 3)), np.zeros((count, 2))
    cameras = CameraBlock(turns, centres, sizes, np.array(lens_numbers), lenses.values, skews)
    heights_m = np.array([lead.info.position and lead.info.position.flying_height_m for lead in leads], float)
    # Some logs have a pitch of -90 at the nadir, and some gimbals always write 0. So steep tilts are believed only
    # where most frames have none.
    shows_horizon = is_steep & (is_steep.mean() < 0.5)
    airframe_yaws = np.array([airframe_yaw(camera_tags(lead)) for lead in leads], float)
    yaws = np.radians(attitudes[:, 0]), np.radians(airframe_yaws)
    return CameraPriors(cameras, lenses, *_positions(leads), *yaws, heights_m, shows_horizon, mission.names)


def _lens_key(frame: Frame) -> object:
    """Frames share a lens if they come from one camera at one zoom. A named camera's frames may have been reduced."""
    exif, box = frame.info.exif, frame.grid.box
    shape = round(box.width / box.height, 2) if "EXIF_Model" in exif else box
    given = frame.info.focal_length_px and round(frame.info.focal_length_px / box.width, 2)
    return shape, given, *(exif.get(f"EXIF_{tag}") for tag in ("Model", "BodySerialNumber", "FocalLength"))


def _lens_prior(frame: Frame, given: Lens | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected terms of a frame's lens, and their standard deviations."""
    box, terms, lens = frame.grid.box, np.zeros(len(Term)), given
    side = max(box.width, box.height)
    if not (lens or frame.info.focal_length_px or "lens" in frame.info.steps):
        with suppress(InputError):  # most cameras do not describe their lens
            lens = lens_of(frame)
    if lens and (given or np.abs(lens.centre - box.centre).max() < side / 10):  # or the frame was reduced since
        terms[: Term.K1] = np.append(lens.focal[0], lens.centre - box.centre) / side
        terms[[Term.K1, Term.K2, Term.P1, Term.P2, Term.K3]] = lens.factors
        terms[Term.ASPECT] = lens.focal[1] / lens.focal[0] - 1
        return terms, GIVEN_SIGMAS if given else NOMINAL_SIGMAS
    focal_px, sigmas = focal_length_px(frame), NOMINAL_SIGMAS.copy()
    terms[Term.FOCAL] = focal_px / side if focal_px else USUAL_FOCAL_LENGTH
    sigmas[Term.FOCAL] = terms[Term.FOCAL] * (sigmas[Term.FOCAL] if focal_px else UNKNOWN_FOCAL_SIGMA)
    return terms, sigmas


def _positions(frames: list[Frame]) -> tuple[Prior, np.ndarray, str]:
    positions = Prior.unknown(len(frames))
    fixes = {shot: frame.info.position for shot, frame in enumerate(frames) if frame.info.position}
    if not fixes:
        return positions, np.zeros(2), ""
    degrees = np.array([(fix.latitude, fix.longitude) for fix in fixes.values()])
    apart_m = 111e3 * np.abs((degrees - np.sort(degrees, 0)[len(degrees) // 2] + 180) % 360 - 180).max(1)
    usable = {shot: fixes[shot] for shot, each in zip(fixes, apart_m) if each <= max(FURTHEST_FIX_M, apart_m.min())}
    metres, wkt = local_metres(list(usable.values()))
    origin, on_map = np.median(metres, axis=0).round(), dict(zip(usable, metres))
    for shot, fix in fixes.items():
        level, vertical = fix.level_sigma_m or GPS_SIGMAS_M[0], fix.vertical_sigma_m or GPS_SIGMAS_M[1]
        positions.values[shot] = *(on_map.get(shot, origin + FURTHEST_FIX_M) - origin), fix.altitude_m or 0
        positions.sigmas[shot] = level, level, np.inf if fix.altitude_m is None else vertical
    sigmas = np.where(np.isfinite(positions.sigmas), np.clip(positions.sigmas, *GPS_SIGMA_LIMITS_M), np.inf)
    return Prior(positions.values, sigmas), origin, wkt
