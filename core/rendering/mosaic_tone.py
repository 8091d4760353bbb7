"""The tone of a mosaic's bands: what each band's values allow, and how far they may be raised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.band_roles import Role
from ..data.quantities import KELVIN, LIGHT_UNITS
from ..feedback import Feedback
from ..geometry.perspective import perspective_of
from ..io.raster.band_metadata import BandInfo
from ..io.raster.camera_tags import relative_exposure
from ..io.raster.frames import Frame
from ..radiometry.correction_chain import known_unit
from ..radiometry.flight_tone import balance_heat, balance_light, shared_light
from ..radiometry.histogram_matching import match_histograms
from ..radiometry.light_sensor import irradiances
from ..radiometry.local_tone import evened
from ..radiometry.overlap_samples import SAMPLES_ACROSS, Footprints, OverlapSamples, PlacedFrame
from ..radiometry.radiometric_balancing import Balances, Quantity, balance, best_balances, by_offsets, disagreement
from ..radiometry.tone_correction import RadiometricBalance
from ..radiometry.tone_fit import ToneFit
from ..radiometry.view_angle import change_across_strip, view_directions
from ..tasks import Tasks
from .layers import BlendedFrame

TEMPERATURE_UNITS = (KELVIN.lower(), "kelvin", "c", "°c", "degc", "celsius", "f", "°f")
ADDITIVE_UNITS = (*TEMPERATURE_UNITS, "db", "m", "metre", "meter", "ft")
FLIGHT_SAMPLES_ACROSS = 14  # a flight's frames overlap many others
SPREAD_K = 2.0  # of a usual scene, which gives a scale to a thermal band that is not calibrated
BALANCING = "Balancing tone"


@dataclass(frozen=True, eq=False)
class PlacedBand:
    """The frames of one band, in the order of their shots."""

    frames: Sequence[Frame]
    shots: tuple[int, ...]
    views: Sequence[PlacedFrame]


@dataclass(frozen=True, eq=False)
class BandTone:
    """The corrections of one band's frames, and what they leave."""

    balances: Balances
    disagreement: float | None = None  # between overlapping frames: as a share, or if `is_additive` in the band's unit
    is_additive: bool = False
    across_strip: float | None = None  # the brightness at the right edge of a lone strip over that at its left
    fit: ToneFit | None = None


def band_tones(bands: Sequence[PlacedBand], method: str, tasks: Tasks, feedback: Feedback) -> list[BandTone]:
    """Balance all bands. `method` is the job's option `tone`."""
    geometries = _Geometries()
    tones = tasks.run(lambda n: _tone(bands[n], method, geometries), range(len(bands)), feedback, BALANCING)
    fits: dict[tuple[int, ...], dict[int, ToneFit]] = {}
    for number, (band, tone) in enumerate(zip(bands, tones)):
        if tone.fit:
            fits.setdefault(band.shots, {})[number] = tone.fit
    earlier = {
        number: (fit, shared_light(list(own.values()), len(shots)))
        for shots, own in fits.items()
        for number, fit in own.items()
        if len(own) > 1
    }
    again = tasks.run(
        lambda n: _tone(bands[n], method, geometries, earlier[n]), earlier, feedback.between(1, 1), BALANCING
    )
    return list((dict(enumerate(tones)) | dict(zip(earlier, again))).values())


class _Geometries:
    """The footprints and the directions of view of each band, which are found once for the bands of one file."""

    def __init__(self) -> None:
        self._found: dict[object, tuple[Footprints, np.ndarray | None]] = {}

    def of(self, band: PlacedBand) -> tuple[Footprints, np.ndarray | None]:
        frames = tuple((survey.box, to_frame) for survey, to_frame in band.views)
        if frames not in self._found:
            has_cameras = bool(perspective_of(frames[0][1]))
            footprints = Footprints(frames, FLIGHT_SAMPLES_ACROSS if has_cameras else SAMPLES_ACROSS)
            infos = [frame.info for frame in band.frames]
            self._found[frames] = footprints, view_directions(footprints, infos) if has_cameras else None
        return self._found[frames]


def _tone(
    band: PlacedBand, method: str, geometries: _Geometries, earlier: tuple[ToneFit, np.ndarray] | None = None
) -> BandTone:
    balances, fit = [RadiometricBalance()] * len(band.frames), None
    if not band.frames or not band.frames[0].info.role.is_measurement:
        return BandTone(balances)
    (footprints, directions), info = geometries.of(band), band.frames[0].product.info
    samples, quantity = OverlapSamples(band.views, footprints), _quantity(band.frames)
    if method == "histogram":
        balances = match_histograms(samples)
    elif method == "balance":
        if directions is None:
            balances = balance(samples, quantity)
        elif earlier:
            balances, fit = balance_light(samples, directions, quantity, earlier)
        else:
            balances, fit = _flight_balances(samples, directions, quantity, info)
    left, is_additive = disagreement(samples, balances, quantity)
    if directions is not None and method == "balance" and not all(each.is_neutral for each in balances):
        balances = evened(samples, balances, is_additive=not fit)
    return BandTone(
        balances,
        left and left * (abs(info.scale) if is_additive else 1),
        is_additive,
        change_across_strip(samples, balances) if directions is not None and quantity.is_light else None,
        fit,
    )


def _flight_balances(
    samples: OverlapSamples, directions: np.ndarray, quantity: Quantity, info: BandInfo
) -> tuple[Balances, ToneFit | None]:
    """Return the corrections of a flight's band by itself, with their fit if they are those of the model of light."""
    fits: list[tuple[Balances, ToneFit]] = []

    def by_light() -> Balances:
        fits.append(balance_light(samples, directions, quantity))
        return fits[0][0]

    def by_addition() -> Balances:
        if info.unit.lower() in TEMPERATURE_UNITS:
            return balance_heat(samples, directions, 1 / info.scale)
        is_thermal = info.role == Role.THERMAL
        return balance_heat(samples, directions, samples.values.std() / SPREAD_K) if is_thermal else by_offsets(samples)

    best = best_balances(samples, quantity, by_light, by_addition)
    return best, next((fit for own, fit in fits if own is best), None)


def _quantity(frames: Sequence[Frame]) -> Quantity:
    info, quantity = frames[0].product.info, _kind(frames[0].product)
    if quantity.is_light is False:
        return quantity
    lights = {} if {"sun", "panel", "line"} & {*info.steps} else irradiances(frames)
    exposures = [relative_exposure(frame) if quantity.zero is None else 1.0 for frame in frames]
    known = np.array([np.array(exposures, float), [lights.get(frame, np.nan) for frame in frames]])
    known = known[np.isfinite(known).any(1)]
    return replace(quantity, exposures=known.prod(0))


def _kind(frame: Frame) -> Quantity:
    info = frame.info
    is_flat_fielded = "falloff" in info.steps or bool(info.product)
    if info.role == Role.THERMAL or info.hides_temperatures or info.unit.lower() in ADDITIVE_UNITS:
        return Quantity(is_light=False)
    if known_unit(info.unit) in LIGHT_UNITS:
        return Quantity(True, -info.offset / info.scale, is_flat_fielded)
    zero = -info.offset / info.scale if info.is_scaled else None
    return Quantity(None, zero, is_flat_fielded, is_picture=frame.dtype.itemsize == 1)


def within_range(bands: Sequence[Sequence[BlendedFrame]]) -> list[list[BlendedFrame]]:
    """Dim all bands of uncalibrated counts alike, until no more of their pixels are clipped than were in the frames."""

    def may_dim(layers: Sequence[BlendedFrame]) -> bool:
        is_counts = bool(layers) and layers[0].frame.dtype.kind == "u" and _kind(layers[0].frame).zero is None
        return (
            is_counts
            and not any(x.tone.curve or x.tone.offset for x in layers)
            and not all(x.tone.is_neutral for x in layers)
        )

    excess = max((_excess(layers) for layers in bands if may_dim(layers)), default=1.0)
    return [
        [replace(x, tone=replace(x.tone, gain=x.tone.gain * excess)) for x in layers]
        if excess > 1 and may_dim(layers)
        else list(layers)
        for layers in bands
    ]


def _excess(layers: Sequence[BlendedFrame]) -> float:
    """Return by what factor the balanced values overshoot the data type, leaving aside as many as were clipped."""
    top, black = float(np.iinfo(layers[0].frame.dtype).max), layers[0].tone.black
    before = np.concatenate([x.survey.pixels.ravel() for x in layers])
    after = np.concatenate([x.tone.at(x.survey.pixels, *x.survey.pixel_axes, x.survey.box).ravel() for x in layers])
    is_valid = np.isfinite(before)
    if not is_valid.any():
        return 1.0
    highest = np.quantile(after[is_valid], 1 - (before[is_valid] >= top).mean())
    return float((highest - black) / (top - 1 - black))
