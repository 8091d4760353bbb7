"""Sorts the frames of a mission (a flight or a satellite pass) into bands and shots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...data.solution import Skipped
from ...data.verdict import Verdict, worst
from ...errors import InputError
from ...geometry.transforms import IDENTITY, Transform
from .. import limits
from ..raster.frames import Frame
from .captures import group_captures
from .file_names import NOMINAL_NM, colour_word, name_key, natural_order, shortest_names

UNNAMED = "Band 1"
SCALE_STEPS = 50 * np.array(
    [(1, 0), (0, 1), (-1, 0), (0, -1)]
)  # wide enough that one slope of the ground does not count


@dataclass(frozen=True, eq=False)
class Band:
    """One band of the mosaic. Frames with nearly the same wavelength share it."""

    name: str
    wavelength_nm: float | None


@dataclass(frozen=True, eq=False)
class Shot:
    """Frames that share one pose: a single frame, a multi-band file, or the lenses of one capture."""

    frames: tuple[Frame, ...]
    lead: Frame  # the frame that is matched against other shots
    # For each other lens of a raw capture: the transform from the lead's pixels to its own, or None, and its verdict.
    lenses: dict[Frame, tuple[Transform | None, Verdict]] = field(default_factory=dict)

    @property
    def is_raw_capture(self) -> bool:
        """Whether its bands are separate files, which must be registered to each other."""
        return len({frame.path for frame in self.frames}) > 1

    def from_lead(self, frame: Frame) -> Transform | None:
        """Return the transform from the lead's pixels to this frame's, or None if its registration failed."""
        return self.lenses[frame][0] if frame in self.lenses else IDENTITY

    def verdict(self, frame: Frame, of_the_shot: Verdict) -> Verdict:
        """Return the worse of the shot's verdict and that of the frame's own registration to the lead."""
        own = self.lenses[frame][1] if frame in self.lenses else of_the_shot
        return of_the_shot if worst([own.status, of_the_shot.status]) == of_the_shot.status else own


@dataclass(frozen=True, eq=False)
class Mission:
    """The input of a mosaic."""

    shots: tuple[Shot, ...]  # in the order they were taken
    bands: tuple[Band, ...]
    band_of: dict[Frame, Band]
    skipped: tuple[Skipped, ...] = ()
    distortions: Mapping[int, Transform] = field(default_factory=dict)  # known lenses by shot: for all, or for none
    unmatched: frozenset[int] = frozenset()  # the shots that matching has tied to no other
    notes: tuple[str, ...] = ()  # on what was done to its frames
    warnings: tuple[str, ...] = ()  # about their calibration

    @property
    def is_georeferenced(self) -> bool:
        return all(shot.lead.grid.is_georeferenced for shot in self.shots)

    @property
    def is_flight(self) -> bool:
        """Whether the frames are a drone's own."""
        return not self.is_georeferenced and any(shot.lead.info.is_below_clouds for shot in self.shots)

    @cached_property
    def lead_bands(self) -> list[Band]:
        return [self.band_of[shot.lead] for shot in self.shots]

    @cached_property
    def names(self) -> list[str]:
        """The name of each shot's lead, with its folder if another has the same name."""
        return shortest_names([shot.lead.path for shot in self.shots])

    def pixel_sizes(self, transforms: Mapping[int, Transform]) -> dict[int, float]:
        """Return the side of each shot's middle pixel, in the pixels of the plane that the transforms lead from."""
        steps = {n: t.smooth_inverse()(self.shots[n].lead.grid.box.centre + SCALE_STEPS) for n, t in transforms.items()}
        areas = {shot: abs(np.linalg.det(xy[:2] - xy[2:])) for shot, xy in steps.items()}
        return {shot: float(max(np.sqrt(area) / (2 * SCALE_STEPS.max()), 1e-6)) for shot, area in areas.items()}

    def same_band(self, one: int, other: int) -> bool:
        """Return whether the lead frames of two shots show the same band."""
        return self.lead_bands[one] is self.lead_bands[other]


def sort_mission(frames: Sequence[Frame], skipped: Sequence[Skipped], merge_nm: float) -> Mission:
    """Group frames into shots and bands. Wavelengths within `merge_nm` of each other become one band."""
    if len({frame.path for frame in frames}) > limits.MAX_FRAMES:
        raise InputError(f"There are over {limits.MAX_FRAMES} frames. Mosaic the mission in parts.")
    # A file that was given twice counts once.
    frames = list({(frame.path.resolve(), frame.band): frame for frame in frames}.values())
    captures = group_captures(frames, by_time=False)
    band_of = _bands(captures, merge_nm)
    bands = list(dict.fromkeys(band_of[frame] for capture in captures for frame in capture))
    if all(len({frame.path for frame in each}) > 1 or each[0].alone for each in captures):
        colours = {band: frame.info.colour_nm or float("inf") for frame, band in band_of.items()}
        bands.sort(key=lambda band: (colours[band], natural_order(band.name)))
    shots = tuple(Shot(tuple(capture), by_likeness_to_green(capture)[0]) for capture in captures)
    return Mission(shots, tuple(bands), band_of, tuple(skipped))


def by_likeness_to_green(frames: Sequence[Frame]) -> list[Frame]:
    """Sort frames by their fitness as a reference: pictures before codes, then the largest, then the greenest."""

    def rank(frame: Frame) -> tuple[bool, bool, int, float]:
        info = frame.info
        return (
            not info.can_be_matched,
            info.is_panchromatic,
            -frame.grid.box.area,
            abs((info.colour_nm or 1e6) - NOMINAL_NM["Green"]),
        )

    return sorted(frames, key=rank)


def chosen_bands(mission: Mission, wanted: str | None, merge_nm: float) -> list[Band]:
    """Return the bands in a comma-separated list of names, wavelengths or numbers, or all bands if it is empty."""
    chosen = []
    for word in filter(None, (part.strip() for part in (wanted or "").replace(";", ",").split(","))):
        found = _bands_meant_by(word, mission, merge_nm)
        if not found:
            listing = ", ".join(band.name for band in mission.bands)
            raise InputError(f"No frame has the band '{word}'. The bands are: {listing}.")
        if found[0] in chosen:
            raise InputError(f"The band {found[0].name} is asked for twice, the second time as '{word}'.")
        chosen.append(found[0])
    return chosen or list(mission.bands)


def _bands_meant_by(word: str, mission: Mission, merge_nm: float) -> list[Band]:
    """Take a word as a band's name, or else its wavelength, colour or number. The best match comes first."""
    text, colour = word.casefold().removesuffix("nm").strip(), colour_word(word)
    value = float(text) if text.replace(".", "", 1).isdecimal() else float("nan")
    gaps_nm = {band: abs((frame.info.wavelength_nm or float("inf")) - value) for frame, band in mission.band_of.items()}
    by_name = [band for band in mission.bands if name_key(band.name) == name_key(word)]
    by_wavelength = sorted((band for band, gap in gaps_nm.items() if gap <= 2 * merge_nm), key=gaps_nm.__getitem__)
    by_colour = [band for band in mission.bands if colour and colour_word(band.name) == colour]
    by_number = [band for number, band in enumerate(mission.bands, 1) if number == value]
    return by_name or by_wavelength or by_colour or by_number


def _merged_wavelengths(captures: Sequence[Sequence[Frame]], merge_nm: float) -> dict[float, float]:
    """Map each wavelength to the shortest of its group. One that shares a capture with that starts a new group."""
    in_one_capture = {(a.info.wavelength_nm, b.info.wavelength_nm) for each in captures for a in each for b in each}
    merged = {}
    shortest_nm = float("-inf")
    for nm in sorted({frame.info.wavelength_nm for each in captures for frame in each if frame.info.wavelength_nm}):
        if nm - shortest_nm > merge_nm or (shortest_nm, nm) in in_one_capture:
            shortest_nm = nm
        merged[nm] = shortest_nm
    return merged


def _bands(captures: Sequence[Sequence[Frame]], merge_nm: float) -> dict[Frame, Band]:
    """Return each frame's band: by its wavelength, or by its name if it has none."""
    frames = [frame for capture in captures for frame in capture]
    merged = _merged_wavelengths(captures, merge_nm)
    by_name = {name_key(f.info.name): merged[f.info.wavelength_nm] for f in frames if f.info.wavelength_nm}
    groups: dict[tuple[object, int], list[Frame]] = {}
    for capture in captures:
        repeats: Counter[object] = Counter()  # two frames of one capture never share a band
        for frame in capture:
            name = name_key(band_name(frame))
            key: object = merged.get(frame.info.wavelength_nm or 0) or by_name.get(name) or name
            repeats[key] += 1
            groups.setdefault((key, repeats[key]), []).append(frame)
    band_of = {}
    for group in groups.values():
        commonest = Counter((band_name(frame), frame.info.wavelength_nm) for frame in group).most_common(1)[0][0]
        band_of.update(dict.fromkeys(group, Band(*commonest)))
    return band_of


def band_name(frame: Frame) -> str:
    """Return the frame's band name. Frames that are only named after their files all count as one band."""
    is_only_the_file = frame.info.name == frame.path.stem and frame.info.shared_name is None
    return UNNAMED if is_only_the_file else frame.info.name
