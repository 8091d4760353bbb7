"""Plans the radiometric corrections of each band, in order. No step is applied twice, and no missing value is guessed.

sensor          counts to radiance: see `sensor_response.py`
field of view   divide by the cosine of the angle from the optical axis, as in the Diwata-1 calibration study
sun             divide by cos z, where z is the sun's zenith angle
reflectance     pi L d² / (E cos z) at the top of the atmosphere (Chander, Markham and Helder, 2009), for the
                radiance L, the sun's distance d in AU and the solar irradiance E; or pi L / E, with E from a
                drone's light sensor (see `light_sensor.py`)
panel, line     gain x value + offset, which is the empirical line method (Smith and Milton, 1999). See `panel_lines.py`
temperature     a thermal camera's counts to kelvin: see `sensors/flir.py`
terrain         see `illumination.py`
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..data.band_roles import Role
from ..data.calibration import Calibration, PanelLine, radii
from ..data.quantities import (
    COUNTS,
    KELVIN,
    RADIANCE_UNITS,
    REFLECTANCE,
    RELATIVE_RADIANCE,
    RELATIVE_REFLECTANCE,
    STEPS,
)
from ..errors import InputError, RemediableError
from ..geometry.boxes import Box
from ..geometry.transforms import Lens
from ..io.formats.calibration_file import read_lens
from ..io.products.missions import Mission
from ..io.raster.camera_tags import lens_of, make_of
from ..io.raster.frames import Frame
from ..sensors.table import family_of
from .corrected_pixels import CorrectedPixels, Step, scaling_step
from .illumination import GIVE_TIME, GivenSun, Sunlight, Terrain, fit_c
from .light_sensor import compares_bands, level_irradiance
from .panel_lines import is_same_band, line_in_light
from .sensor_response import GIVE_WAVELENGTH, calibrates, calibration_for, camera_response, sphere_response
from .sun import solar_irradiance, sun_distance_au

LENS_FROM_TAGS = "tags"
DEFAULT_BANDWIDTH_NM = 10.0  # for the solar irradiance of a band that does not give its width
# The terrain's c is fitted on patches spread over the frame, so that a large frame need not be read twice.
TERRAIN_PATCH_PX, TERRAIN_PATCHES = 256, 36
LEAST_TERRAIN_PX = 100  # a DEM that covers fewer of the sampled pixels is taken to lie elsewhere
UNIT_PUNCTUATION = re.compile(r"[\s^*().]|-1")


@dataclass(frozen=True)
class CorrectionRequest:
    """The corrections that the user asks for. The defaults ask for what a camera's tags give."""

    calibration: Path | None = None
    units: str = "auto"  # of the output
    input_unit: str = "auto"
    divide_by_sun: bool = False
    given_sun: GivenSun = field(default_factory=GivenSun)
    solar_irradiances: tuple[float, ...] | None = None  # one for each band, in W/m2/nm
    dem: Path | None = None
    terrain_method: str = "c"
    field_of_view_deg: float | None = None
    skip: str | None = None  # the names of steps to leave out, with commas
    keep_saturated: bool = False
    prefers_reflectance: bool = False  # whether the unit auto goes beyond radiance, if a panel or a light sensor allows


class Corrections:
    """The steps planned for one band, the unit that they lead to, and notes and figures for the report."""

    def __init__(self, frame: Frame, request: CorrectionRequest, light: float | None = None) -> None:
        self.frame, self._request = frame, request
        self.light = light or level_irradiance(frame)  # by a drone's light sensor
        self.source = ""  # what its unit rests on, in words
        self._calibration_file = request.calibration or Path()  # named in messages, and only when there is one
        self.steps: list[Step] = []
        self.notes: list[str] = []
        self.figures: dict[str, float] = {}
        self.unit = known_unit(frame.info.unit if request.input_unit == "auto" else request.input_unit)
        self.saturation = (
            float(np.iinfo(frame.dtype).max) if frame.dtype.kind in "ui" and frame.info.role.is_measurement else None
        )
        self._skipped = skipped_steps(request.skip)

    def has(self, name: str) -> bool:
        """Return whether a step is planned, or was applied to the file by an earlier job."""
        return name in self.frame.info.steps or any(step.name == name for step in self.steps)

    def add(self, step: Step) -> None:
        """Plan a step, unless the band has it already or the user skips it."""
        if step.name in self.frame.info.steps:
            self.notes.append(f"The step {step.name} had been applied, and was not repeated.")
        elif step.name not in self._skipped and not self.has(step.name):
            self.steps.append(step)

    def corrected(self) -> Frame:
        """Return the frame as it is after the planned steps. They run when its pixels are read."""
        steps = (*self.frame.info.steps, *(step.name for step in self.steps))
        info = replace(self.frame.info, unit=self.unit, steps=steps, scale=1.0, offset=0.0, irradiance=self.light)
        pixels = CorrectedPixels(
            self.frame,
            tuple(self.steps),
            None if self._request.keep_saturated or self._request.units == COUNTS else self.saturation,
        )
        return replace(self.frame, dtype=np.dtype(np.float32), nodata=math.nan, info=info, pixels=pixels)

    def add_sensor(self, calibration: Calibration | None, *, needed: bool) -> None:
        """Plan the steps from counts to radiance, from a sphere calibration or else from the camera's tags.

        If there is neither, and radiance is `needed`, the band must be in radiance already.
        """
        frame = self.frame
        if calibration and calibration.spheres:
            response = sphere_response(frame, calibration, self._calibration_file)
        elif from_tags := camera_response(frame):
            response = from_tags
        elif needed and not (self.unit in RADIANCE_UNITS or self.has("constant")):
            raise _uncalibrated(frame)
        else:
            return
        for step in response.steps:
            if step.name == "dark" and not self.has("dark") and set(frame.info.steps) - {"bad-pixels"}:
                self.notes.append("The dark offset cannot be removed after other steps, and was left.")
            else:
                self.add(step)
        self.notes += response.notes
        if self.has("constant") and "constant" not in frame.info.steps:
            self.unit = response.unit
            self.source = "the sphere calibration" if calibration and calibration.spheres else "the camera's tags"
        if not frame.info.steps:  # the saturation level holds only for raw counts
            self.saturation = response.saturation

    def add_temperature(self) -> None:
        """Plan the step from the counts of a radiometric JPEG to kelvin, or refuse one that does not say how."""
        if self.frame.info.hides_temperatures:
            raise RemediableError(
                f"{self.frame.path.name} is a radiometric JPEG whose temperatures only its maker's software can read. "
                "Leave it out, or convert it to a TIFF of temperatures, as DJI's Thermal SDK does.",
                "Or give --units counts, to use its display picture, whose values are not temperatures.",
            )
        if planck := self.frame.info.planck:
            self.add(Step("temperature", lambda values, _: np.copyto(values, planck.kelvin(values))))
            if self.has("temperature"):
                self.unit = KELVIN
                self.source = "the camera's Planck constants, for an emissivity of 1"

    def add_field_of_view(self, degrees: float) -> None:
        """Plan the division by the cosine of the angle from the axis. `degrees` is measured from corner to corner."""
        box = self.frame.grid.box
        if degrees >= 180:
            raise InputError(
                f"A field of view of {degrees:g} degrees is no lens's. Give the angle from corner to corner."
            )
        if self.has("falloff"):
            self.notes.append("The fall-off already holds the field of view, so that was not removed again.")
            return
        focal_px = math.hypot(box.width, box.height) / 2 / math.tan(math.radians(degrees / 2))
        self.add(scaling_step("field-of-view", lambda part: np.sqrt(1 + (radii(part, box.centre) / focal_px) ** 2)))

    def sunlight(self) -> Sunlight:
        """Return the sun over this frame, and record its angles for the report."""
        sun = Sunlight(self.frame, self._request.given_sun, needs_azimuth=self._request.dem is not None)
        self.figures |= {"sun_elevation_deg": sun.elevation_deg, "sun_azimuth_deg": sun.azimuth_deg}
        return sun

    def add_sun(self) -> None:
        """Plan the division by the cosine of the sun's zenith angle."""
        if self.frame.info.product and self.unit == REFLECTANCE:
            self.notes.append("The product's reflectance allows for the sun's angle already.")
            return
        if self.has("sun"):
            self.add(scaling_step("sun", 1))  # this only leaves the note that the step is not repeated
            return
        sun = self.sunlight()
        self.add(scaling_step("sun", lambda box: 1 / sun.cos_zenith(box)))

    def add_reflectance(self, given_irradiance: float | None) -> None:
        """Plan the step from radiance to reflectance: by a drone's light sensor, or at the top of the atmosphere."""
        info, label = self.frame.info, self.frame.label
        if self.unit in (REFLECTANCE, RELATIVE_REFLECTANCE):
            self.notes.append(f"It was {self.unit} already.")
            return
        if not (self.unit in RADIANCE_UNITS or self.has("constant")):
            raise InputError(f"Reflectance needs radiance, and {label} is not that without the step constant.")
        is_from_a_drone = bool(info.capture_id)
        if is_from_a_drone and not given_irradiance:
            irradiance = self._add_light_sensor()
        else:
            irradiance = self._add_top_of_atmosphere(given_irradiance)
            self.source = "the sun's light at the top of the atmosphere"
        self.figures["irradiance"] = irradiance
        self.steps.append(scaling_step("reflectance", math.pi * RADIANCE_UNITS.get(self.unit, 1) / irradiance))
        self.unit = RELATIVE_REFLECTANCE if self.unit == RELATIVE_RADIANCE else REFLECTANCE

    @property
    def can_use_light_sensor(self) -> bool:
        """Whether the light sensor alone can give reflectance, at least up to a factor that all bands share."""
        return bool(self.light) and not self.has("sun") and (self.unit in RADIANCE_UNITS or compares_bands(self.frame))

    def _add_light_sensor(self) -> float:
        """Return the light sensor's irradiance. It includes the sun's angle, so that step is recorded as done."""
        if not (self.light and self.can_use_light_sensor):
            raise RemediableError(
                f"{self.frame.label} has no reading of a light sensor that gives reflectance (the tag "
                "Camera:Irradiance; a Sequoia's sensor has no absolute scale).",
                "Give a --calibration that calibrate-panel made from a panel capture, or --units radiance.",
            )
        self.steps.append(Step("sun", lambda _values, _box: None))
        self.source = "the light sensor"
        return self.light

    def _add_top_of_atmosphere(self, given_irradiance: float | None) -> float:
        """Plan the step for the sun's angle, and return the band's solar irradiance on the day, in W/m²/nm."""
        info, label = self.frame.info, self.frame.label
        width_nm = info.bandwidth_nm or DEFAULT_BANDWIDTH_NM
        at_one_au = given_irradiance or solar_irradiance(info.wavelength_nm or 0, width_nm)
        if math.isnan(at_one_au):
            raise RemediableError(
                f"{label} has no wavelength from 300 to 2500 nm.",
                "Give --wavelength or --solar-irradiance.",
                *GIVE_WAVELENGTH,
            )
        if info.time is None:
            raise RemediableError(
                f"{label} does not say when it was taken, and the sun's distance needs that.", *GIVE_TIME
            )
        self.add_sun()
        self.figures["sun_distance_au"] = sun_distance_au(info.time)
        return at_one_au / self.figures["sun_distance_au"] ** 2

    def add_line(self, calibration: Calibration) -> None:
        """Plan the gain and offset of a panel calibration or of an empirical line."""
        path = self._calibration_file
        line = calibration_for(self.frame, calibration.lines, path)
        source = "the empirical line"
        if isinstance(line, PanelLine):
            own = [each for each in calibration.lines if isinstance(each, PanelLine) and is_same_band(each, line)]
            line, source = line_in_light(own, self.frame.info.time, self.light)
            self.figures["panel_gain"] = line.gain
        if not self.has(calibration.step):
            self._require_basis(calibration)
        self.add(Step(calibration.step, lambda values, _: np.add(values * line.gain, line.offset, out=values)))
        if any(step.name == calibration.step for step in self.steps):
            self.unit = calibration.unit
            self.source = source

    def _require_basis(self, calibration: Calibration) -> None:
        """Raise InputError unless the band holds the quantity that the line was fitted on.

        Reflectance from a panel and from a light sensor have different errors, so a line for one would spoil the other.
        """
        fitted, label = f"{self._request.calibration} was fitted on", self.frame.label
        if calibration.after_panel and not self.has("panel"):
            raise InputError(f"{fitted} reflectance from a panel. Correct {label} with the panel's calibration first.")
        unit = REFLECTANCE if (self.unit, calibration.basis) == (RELATIVE_REFLECTANCE, REFLECTANCE) else self.unit
        if unit != calibration.basis or self.has("panel") != calibration.after_panel:
            basis, held = calibration.basis or "counts", "a panel's reflectance" if self.has("panel") else self.unit
            raise InputError(
                f"{fitted} {basis}, and {label} is in {held or 'counts'}. "
                f"Give it an image in {basis}, made from the raw frames."
            )

    def add_terrain(self, dem: Path, method: str) -> None:
        """Plan the topographic correction. `method` is "c" or "cosine"."""
        terrain, pixels = Terrain(dem, self.frame, self.sunlight()), self.corrected().pixels
        patches = self.frame.grid.box.spread(TERRAIN_PATCH_PX, TERRAIN_PATCHES)
        samples = np.hstack([[terrain.illumination(box).ravel(), pixels.read(box).values.ravel()] for box in patches])
        light, values = samples[:, np.isfinite(samples).all(0)].astype(float)
        if len(light) < LEAST_TERRAIN_PX:
            raise InputError(f"The DEM {dem} does not cover {self.frame.label}. Check the CRS of both.")
        if len(light) < 0.99 * np.isfinite(samples[1]).sum():
            self.notes.append("What the DEM does not cover was written as nodata.")
        c = fit_c(light, values) if method == "c" else 0.0
        if c is None:
            self.notes.append(f"{self.frame.info.name} is no brighter on sunlit slopes, so its terrain was left.")
            return
        if method == "c":
            self.figures["terrain_c"] = c
        self.add(scaling_step("terrain", lambda box: terrain.factor(box, c)))


def corrections_for(
    frame: Frame,
    request: CorrectionRequest,
    calibration: Calibration | None = None,
    solar: float | None = None,
    light: float | None = None,
) -> Corrections:
    """Plan one band's steps. `light` replaces the reading of the frame's own light sensor."""
    chain, units = Corrections(frame, request, light), request.units
    lines = calibration if calibration and calibration.lines else None
    if units != COUNTS:
        chain.add_temperature()
    if not frame.info.role.is_reflective:  # codes stay as they are, and heat owes nothing to the sun's angle
        if frame.info.role == Role.THERMAL and calibration and calibrates(calibration, frame):
            chain.add_sensor(calibration, needed=False)
            if lines:
                chain.add_line(lines)
        return chain
    if units != COUNTS:
        is_reflectance = chain.unit in (REFLECTANCE, RELATIVE_REFLECTANCE)
        chain.add_sensor(calibration, needed=units != "auto" and not lines and not is_reflectance)
    if request.field_of_view_deg:
        chain.add_field_of_view(request.field_of_view_deg)
    if request.divide_by_sun:
        chain.add_sun()
    # A line needs the unit that it was fitted on. A panel's reflectance must be in the file already.
    needs_reflectance = lines and lines.basis in (REFLECTANCE, RELATIVE_REFLECTANCE) and not lines.after_panel
    if needs_reflectance if lines else units == REFLECTANCE:
        chain.add_reflectance(solar)
    if lines:
        chain.add_line(lines)
    if units == "radiance" and chain.unit in (REFLECTANCE, RELATIVE_REFLECTANCE):
        raise RemediableError(
            f"{frame.label} comes out as reflectance, and that cannot be undone.",
            "Leave out --units.",
            "Give the raw bands.",
        )
    if request.dem:
        chain.add_terrain(request.dem, request.terrain_method)
    return chain


def _uncalibrated(frame: Frame) -> InputError:
    make, originals = make_of(frame), "Give the camera's original file."
    if frame.info.product:
        return InputError(f"{frame.label} needs the scaling in its product's metadata file. Put that beside the bands.")
    if family_of(frame.info.xmp, make) and frame.info.capture_id:
        return InputError(f"{frame.label} is not a raw band, and has lost its camera's calibration tags. {originals}")
    return RemediableError(
        f"{frame.label} is from {f'a camera by {make}' if make else 'a camera'} that needs a calibration. The raw "
        "bands of MicaSense, Sequoia and DJI's multispectral cameras need none, since they have the tags "
        "MicaSense:RadiometricCalibration, Camera:SensorModel or drone-dji:SensorGain.",
        "Make a calibration with calibrate-sphere, or with validate from field spectra, and give it as --calibration.",
        originals,
    )


def lens_for(frame: Frame, path: Path | None, skip: str | None = None) -> Lens | None:
    """Return the lens in `path`, or None if none is asked for or the frame's distortion has been removed already."""
    if not path or "lens" in frame.info.steps or "lens" in skipped_steps(skip):
        return None
    if path.name == LENS_FROM_TAGS and not path.is_file():
        return lens_of(frame)
    lens, size = read_lens(path)
    if Box(0, 0, *size) != frame.grid.box:
        raise InputError(
            f"{frame.label} is {frame.grid.width} x {frame.grid.height} pixels, and the lens {path} was calibrated at "
            f"{size[0]} x {size[1]}."
        )
    return lens


def with_lens(mission: Mission, path: Path | None) -> Mission:
    """Return the mission with a known distortion for each shot's lead frame, which the adjustment then holds fixed."""
    known = {n: lens for n, shot in enumerate(mission.shots) if (lens := lens_for(shot.lead, path))}
    if known and (len(known) < len(mission.shots) or mission.is_georeferenced):
        raise InputError("Some frames are georeferenced or free of their lens already. Leave out the lens.")
    return replace(mission, distortions=known)


def skipped_steps(skip: str | None) -> set[str]:
    """Return the names in the option `skip`. Raises InputError for a name that is not a step."""
    names = set(re.findall(r"[\w-]+", (skip or "").lower().replace("_", "-")))
    if unknown := sorted(names - set(STEPS)):
        raise InputError(f"There is no step '{unknown[0]}' to skip. The steps are: {', '.join(STEPS)}.")
    return names


def known_unit(text: str) -> str:
    """Return Bandlock's spelling of a unit such as "W m-2 sr-1 nm-1", or the text itself if the unit is unknown."""

    def key(unit: str) -> str:
        return re.sub(r"[/-]", "", UNIT_PUNCTUATION.sub("", unit)).replace("²", "2").replace("µ", "u").replace("μ", "u")

    return next((unit for unit in (*RADIANCE_UNITS, REFLECTANCE) if key(unit) == key(text)), text)
