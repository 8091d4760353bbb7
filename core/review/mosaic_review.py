"""Editing the tie points of a mosaic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ..data.edits import Edits, Key
from ..data.mosaic_result import FrameResult, ImagePair, MosaicResult
from ..data.solution import Skipped
from ..data.tie_points import TiePoints
from ..data.verdict import Status
from ..feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Transform
from ..io.products.missions import Band, Mission, Shot
from ..io.raster.frames import Frame, open_frames
from ..matching.image_pyramid import ImagePyramid
from ..radiometry.correction_chain import with_lens
from ..registration.mosaic.frame_preparation import prepared
from ..registration.mosaic.frame_verdicts import assess_mosaic_band
from ..registration.mosaic.layout import MosaicSettings, Poses
from ..registration.mosaic.pair_matching import PairMatcher
from ..registration.mosaic.stages import place_again
from .base import Entry, Picture, Review, Wanted, rejected_share, reopened
from .recorded_settings import RecordedSettings

NEIGHBOURS = 2  # an unmatched frame is offered this many of the nearest shots to be tied to


class MosaicReview(Review[MosaicResult]):
    def __init__(self, rendered: MosaicResult, inputs: Sequence[Path] = ()) -> None:
        super().__init__(rendered)
        self.mission = _mission(rendered, inputs, self.recorded)
        self.frames = list(self.mission.band_of)
        self._matcher = PairMatcher(self.mission, Feedback())

    def unedited(self) -> Edits:
        points: dict[Key, TiePoints] = {(link.first + 1, link.second + 1): link.points for link in self.rendered.links}
        return Edits(points, left_out=frozenset(self.recorded.left_out))

    def is_quick(self, _edits: Edits, _earlier: Edits) -> bool:
        return False

    def links(self, edits: Edits) -> list[ImagePair]:
        """Return the image pairs with their edited points, without the pairs of any shot that is left out."""
        saved = {link.ends: link for link in self.rendered.links}
        return [
            replace(saved.get((a - 1, b - 1)) or ImagePair(a - 1, b - 1, points), points=points)
            for (a, b), points in edits.points.items()
            if len(points) and not edits.left_out & {a, b}
        ]

    def refitted(self, edits: Edits, _earlier: tuple[Edits, MosaicResult] | None, feedback: Feedback) -> MosaicResult:
        mission, rendered = self.mission, self.rendered
        settings, recorded = {**rendered.settings, "left_out": sorted(edits.left_out)}, self.recorded
        layout = place_again(
            mission,
            self._matcher,
            MosaicSettings(recorded.given_tolerance, recorded.grid, recorded.gcps, recorded.dem),
            self.links(edits),
            feedback,
            has_cameras=rendered.has_cameras,
            left_out=edits.left_out,
        )
        shown = _places_on_rendered_output(rendered, layout.placement.pieces)

        def changed(frame: FrameResult) -> FrameResult:
            if frame.shot is None:
                return frame
            piece, transform = (
                shown.get(frame.shot, (None, None)) if frame.lead_band else (frame.piece, frame.transform)
            )
            shot = mission.shots[frame.shot]
            own = next((each for each in shot.frames if each.path.name == frame.file.name), shot.lead)
            verdict = shot.verdict(own, layout.verdicts[frame.shot])
            error_map = layout.error_maps.get(frame.shot) if frame.lead_band else None
            return replace(frame, verdict=verdict, piece=piece, transform=transform, error_map=error_map)

        placed = [frame for shot in layout.placement.pieces[0].transforms for frame in mission.shots[shot].frames]
        bands = tuple(
            replace(
                band,
                verdict=assess_mosaic_band(
                    mission,
                    [f for f in placed if mission.band_of[f].name == band.name],
                    layout,
                ),
            )
            for band in rendered.bands
        )
        found = {link.ends: link for link in layout.placement.pairs}
        every = self.links(replace(edits, left_out=frozenset()))
        return replace(
            rendered,
            pieces=(replace(rendered.pieces[0], bands=bands), *rendered.pieces[1:]),
            frames=tuple(map(changed, rendered.frames)),
            links=tuple(found.get(link.ends, link) for link in every),
            settings=settings,
        )

    def entries(self, result: MosaicResult) -> list[Entry]:
        keys: dict[int, list[Key]] = {shot: [] for shot in result.leads}
        for link in result.links:
            for shot in link.ends:
                keys[shot].append((link.first + 1, link.second + 1))
        entries = []
        points: dict[Key, TiePoints] = {(link.first + 1, link.second + 1): link.points for link in result.links}
        for band in result.bands:
            shots = {f.shot for f in result.frames if f.shot is not None and band.name in (s.name for s in f.sources)}
            own = sorted({key for shot in shots for key in keys[shot]})
            entries.append(
                Entry(
                    band.name, band.verdict, tuple(own), rejected_share=rejected_share([points.get(key) for key in own])
                )
            )
        main = [shot for shot, frame in result.leads.items() if frame.piece == 0 and frame.status != Status.FAILED]
        for frame in result.frames:
            own = list(keys.get(-1 if frame.shot is None else frame.shot, []))
            if frame.shot is not None and (frame.piece != 0 or not frame.status.vouched):
                by_distance = sorted((abs(shot - frame.shot), shot) for shot in main if shot != frame.shot)
                nearest = [shot for _, shot in by_distance[:NEIGHBOURS]]
                own += [(shot + 1, frame.shot + 1) for shot in nearest if not any(shot + 1 in key for key in own)]
            number, share = (
                0 if frame.shot is None else frame.shot + 1,
                rejected_share([points.get(key) for key in own]),
            )
            entries.append(
                Entry(frame.file.name, frame.verdict, tuple(own), number, None, share, result.is_left_out(frame))
            )
        return entries

    def key_name(self, key: Key) -> str:
        return f"{key[0]} + {key[1]}"

    def grid(self, result: MosaicResult, key: Key | None) -> Grid:
        return result.pieces[(result.leads[key[0] - 1].piece or 0) if key else 0].grid

    def pair(self, result: MosaicResult, key: Key) -> tuple[Picture, Picture]:
        """Return the pair's two frames. Before registration, or without a place, the second is shown on the first."""
        first, second = (result.leads[number - 1] for number in key)
        fixed = first.transform or second.transform or IDENTITY
        moved = second.transform if second.transform and second.piece == first.piece else fixed
        return (
            Picture(first.file.stem, self._matcher.source(key[0] - 1), fixed, fixed),
            Picture(second.file.stem, self._matcher.source(key[1] - 1), fixed, moved),
        )

    def pictures(self, result: MosaicResult, key: Key | None) -> list[Picture]:
        frames = list(self.pair(result, key)) if key else []
        return frames + (self._bands if self.grid(result, key) == result.grid else [])

    @cached_property
    def _bands(self) -> list[Picture]:
        return [
            Picture(frame.info.name, ImagePyramid(frame), IDENTITY, IDENTITY)
            for frame in open_frames(self.rendered.output)
        ]


def _places_on_rendered_output(
    rendered: MosaicResult, components: Sequence[Poses]
) -> dict[int, tuple[int | None, Transform]]:
    """Return, for each shot, the rendered component that it is shown on and its transform from that component.

    A shot that the edits have joined to a component is placed relative to a shot that was rendered in it.
    """
    shown = {shot: (frame.piece, frame.transform) for shot, frame in rendered.leads.items() if frame.transform}
    for poses in components:
        anchor = min(poses.transforms.keys() & shown.keys(), key=lambda shot: (shown[shot][0], shot), default=None)
        if anchor is None:
            continue
        component, to_anchor = shown[anchor]
        for shot, transform in poses.transforms.items():
            if shot not in shown or shown[shot][0] != component:
                shown[shot] = component, to_anchor.then(poses.transforms[anchor].inverse()).then(transform)
    return shown


def _mission(saved: MosaicResult, inputs: Sequence[Path], recorded: RecordedSettings) -> Mission:
    """Rebuild the mission, with its shots, bands and lenses, from a saved result and its frames."""
    listed = [(entry, source) for entry in saved.frames for source in entry.sources]
    wanted = [Wanted(entry.file, source.file_band, entry.grid, source.fingerprint) for entry, source in listed]
    # A camera mosaic needs the manifest's positions and focal lengths again.
    frames = reopened(wanted, inputs, recorded.manifest if saved.has_cameras else recorded.calibration_manifest)
    frames = [replace(frame, info=replace(frame.info, time=entry.time)) for frame, (entry, _) in zip(frames, listed)]
    ready = prepared(frames, saved.skipped, recorded.mask, recorded.calibration, recorded.units)
    bands = {band.name: Band(band.name, band.wavelength_nm) for band in saved.bands}
    band_of: dict[Frame, Band] = {}
    shots: dict[int | None, Shot] = {}
    for frame, (entry, source) in zip(ready.frames, listed):
        band_of[frame] = bands.setdefault(source.name, Band(source.name, source.wavelength_nm))
        shot = shots.get(entry.shot) or Shot((), frame)
        lenses = {**shot.lenses, frame: entry.lens} if entry.lens else shot.lenses
        shots[entry.shot] = Shot(
            (*shot.frames, frame), frame if entry.lead_band == source.file_band else shot.lead, lenses
        )
    damaged = [Skipped(f.file, f.reason.removeprefix("Left out: "), True) for f in saved.frames if f.shot is None]
    mission = Mission(tuple(shots.values()), tuple(bands.values()), band_of, (*saved.skipped, *damaged))
    return with_lens(replace(mission, notes=ready.notes, warnings=ready.warnings), recorded.lens)
