"""A mission's frames, sorted into bands and into shots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...data.solution import Skipped
from ...data.verdict import Verdict, worst
from ...errors import InputError
from ...geometry.transforms import IDENTITY, Transform
from .. import limits
from ..raster.frames import Frame
from .captures import group_captures
from .file_names import NOMINAL_NM, colour_word, natural_order, parse_file_name

UNNAMED = "Band 1"


@dataclass(frozen=True, eq=False)
class Band:
    name: str
    wavelength_nm: float | None


@dataclass(frozen=True, eq=False)
class Shot:
    """Frames that share one pose: a single frame, a multi-band file, or the lenses of one capture."""

    frames: tuple[Frame, ...]
    lead: Frame  # the one that is matched
    # For the other lenses of a raw capture: from the lead's pixels to theirs, if they were found, and how surely.
    lenses: dict[Frame, tuple[Transform | None, Verdict]] = field(default_factory=dict)

    @property
    def is_raw_capture(self) -> bool:
        return len({frame.path for frame in self.frames}) > 1

    def from_lead(self, frame: Frame) -> Transform | None:
        return self.lenses[frame][0] if frame in self.lenses else IDENTITY

    def verdict(self, frame: Frame, of_the_shot: Verdict) -> Verdict:
        """The shot's, unless the frame's own lens fared worse."""
        own = self.lenses[frame][1] if frame in self.lenses else of_the_shot
        return of_the_shot if worst([own.status, of_the_shot.status]) == of_the_shot.status else own


@dataclass(frozen=True, eq=False)
class Mission:
    shots: tuple[Shot, ...]  # in the order they were taken
    bands: tuple[Band, ...]
    band_of: dict[Frame, Band]
    skipped: tuple[Skipped, ...] = ()
    distortions: Mapping[int, Transform] = field(default_factory=dict)  # of every shot's lead, or of none

    @property
    def is_georeferenced(self) -> bool:
        return all(shot.lead.grid.is_georeferenced for shot in self.shots)

    def same_band(self, one: int, other: int) -> bool:
        return self.band_of[self.shots[one].lead] is self.band_of[self.shots[other].lead]


def sort_mission(frames: Sequence[Frame], skipped: Sequence[Skipped], merge_nm: float) -> Mission:
    if len({frame.path for frame in frames}) > limits.MAX_FRAMES:
        raise InputError(f"There are over {limits.MAX_FRAMES} frames. Mosaic the mission in parts.")
    frames = list({(frame.path.resolve(), frame.band): frame for frame in frames}.values())
    captures = group_captures(frames, by_time=False)
    band_of = _bands(captures, merge_nm)
    bands = list(dict.fromkeys(band_of[frame] for capture in captures for frame in capture))
    if all(frame.alone for frame in frames):
        colours = {band: frame.info.colour_nm or float("inf") for frame, band in band_of.items()}
        bands.sort(key=lambda band: (colours[band], natural_order(band.name)))
    shots = tuple(Shot(tuple(capture), by_likeness_to_green(capture)[0]) for capture in captures)
    return Mission(shots, tuple(bands), band_of, tuple(skipped))


def by_likeness_to_green(frames: Sequence[Frame]) -> list[Frame]:
    """The largest frames first, and among them the nearest to green, as for the reference of a stack."""
    return sorted(frames, key=lambda f: (-f.grid.box.area, abs((f.info.colour_nm or 1e6) - NOMINAL_NM["Green"])))


def chosen_bands(mission: Mission, wanted: str | None, merge_nm: float) -> list[Band]:
    """From a list of wavelengths, names or numbers, with commas."""
    chosen = []
    for word in filter(None, (part.strip() for part in (wanted or "").replace(";", ",").split(","))):
        text = word.casefold().removesuffix("nm").strip()
        value = float(text) if text.replace(".", "", 1).isdecimal() else float("nan")
        found = [band for band in mission.bands if band.name.casefold() == word.casefold()]
        gaps = {mission.band_of[f]: abs((f.info.wavelength_nm or float("inf")) - value) for f in mission.band_of}
        found = found or sorted((band for band, gap in gaps.items() if gap <= 2 * merge_nm), key=gaps.__getitem__)
        found = found or [b for b in mission.bands if colour_word(word) and colour_word(b.name) == colour_word(word)]
        found = found or [band for number, band in enumerate(mission.bands, 1) if number == value]
        if not found:
            listing = ", ".join(band.name for band in mission.bands)
            raise InputError(f"No frame has the band '{word}'. The bands are: {listing}.")
        if found[0] in chosen:
            raise InputError(f"The band {found[0].name} is asked for twice, the second time as '{word}'.")
        chosen.append(found[0])
    return chosen or list(mission.bands)


def _bands(captures: Sequence[Sequence[Frame]], merge_nm: float) -> dict[Frame, Band]:
    """Near wavelengths become one band, unless some shot has both. Without a wavelength, the name decides."""
    frames = [frame for capture in captures for frame in capture]
    together = {(a.info.wavelength_nm, b.info.wavelength_nm) for each in captures for a in each for b in each}
    merged: dict[float, float] = {}
    first = float("-inf")
    for nm in sorted({frame.info.wavelength_nm for frame in frames if frame.info.wavelength_nm}):
        first = merged[nm] = first if nm - first <= merge_nm and (first, nm) not in together else nm
    by_name = {f.info.name.casefold(): merged[f.info.wavelength_nm] for f in frames if f.info.wavelength_nm}
    groups: dict[tuple[object, int], list[Frame]] = {}
    for capture in captures:
        repeats: Counter[object] = Counter()
        for frame in capture:
            name = _name(frame).casefold()
            key: object = merged.get(frame.info.wavelength_nm or 0) or by_name.get(name) or name
            repeats[key] += 1
            groups.setdefault((key, repeats[key]), []).append(frame)
    band_of = {}
    for group in groups.values():
        commonest = Counter((_name(frame), frame.info.wavelength_nm) for frame in group).most_common(1)[0][0]
        band_of.update(dict.fromkeys(group, Band(*commonest)))
    return band_of


def _name(frame: Frame) -> str:
    is_only_the_file = frame.info.name == frame.path.stem and not parse_file_name(frame.path.stem).band
    return UNNAMED if is_only_the_file else frame.info.name
