"""The steps that `mosaic` and `refit` share: write an adjusted block as mosaics, with their evidence."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...catalogue.mosaic_options import MosaicOptions
from ...data.mosaic_result import (
    ConnectedComponent,
    FileBand,
    FrameResult,
    MosaicBand,
    MosaicResult,
    SavedHeights,
    Seamlines,
)
from ...data.verdict import Status, Verdict
from ...feedback import Feedback
from ...geometry.boxes import Box
from ...geometry.grid import UNPLACED, Grid
from ...geometry.transforms import Projective
from ...io.outputs.protection import require_ours_or_free
from ...io.outputs.staging import Stage
from ...io.products.gathering import HEIGHTS_ENDING
from ...io.products.missions import Band, Mission, chosen_bands
from ...io.raster.fingerprints import fingerprint, run_mark
from ...io.raster.frames import Frame, open_frames
from ...io.raster.geodesy import crs_from_text
from ...io.raster.geotiff import TILE_OVERVIEWS, copy_bands
from ...io.raster.masks import Mask, open_mask
from ...registration.mosaic.frame_verdicts import assess_mosaic_band
from ...registration.mosaic.layout import Layout, MosaicSettings, Poses
from ...registration.mosaic.pair_matching import PairMatcher
from ...rendering.balanced_frames import balanced_frames, band_info
from ...rendering.boundary import boundary_on, outside_error
from ...rendering.layers import BlendedFrame, outline_of
from ...rendering.mosaic_grid import on_chosen_grid
from ...rendering.mosaic_renderer import canvas, common_canvas, render_mosaic
from ...rendering.mosaic_tone import BandTone
from ...rendering.overlap_count import write_overlap
from ...rendering.seamlines import with_seams
from ...rendering.tone_remarks import tone_notes, tone_warnings
from ...tasks import ON_THREADS, Tasks
from .evidence_outputs import write_evidence
from .job_context import job_workspace, render_parameters
from .mosaic_surfaces import PlacedSurface

EVIDENCE = "Writing the evidence"
COMPONENT_GAP_PX = 50  # between connected components that have no georeferencing, so that they show apart in QGIS


@contextmanager
def mosaic_writer(
    mission: Mission, output: Path, options: MosaicOptions, feedback: Feedback, also_read: Sequence[Path] = ()
) -> Iterator[MosaicWriter]:
    """Yield a writer inside the job's workspace."""
    with job_workspace(output, options, mission.band_of, mission.skipped, also_read) as scratch:
        _expect_derived_outputs(mission, output, options, scratch)
        yield MosaicWriter(mission, output, options, scratch, feedback)


def _expect_derived_outputs(mission: Mission, output: Path, options: MosaicOptions, scratch: Stage) -> None:
    """Check every name that the job may make of its outputs' names. An earlier run's pieces will be stale."""
    bands = chosen_bands(mission, options.bands, options.merge_within)
    for ending in _band_endings(bands) if options.single_bands else []:
        scratch.expect(_sibling(output, ending))
    singles = "|".join(f"_{re.escape(ending)}" for ending in _band_endings(bands))
    for path in filter(None, (output, options.error_map, options.surface, options.overlap)):
        scratch.supersede(path, re.compile(rf"{re.escape(path.stem)}_piece\d+({singles})?{re.escape(path.suffix)}"))
    if report := options.report:
        require_ours_or_free(report.with_name(report.stem + HEIGHTS_ENDING))
        scratch.supersede(report, re.compile(rf"{re.escape(report.stem)}_piece\d+{re.escape(HEIGHTS_ENDING)}"))


def mosaic_settings(options: MosaicOptions) -> MosaicSettings:
    return MosaicSettings(options.tolerance, options.grid, options.gcps, options.dem)


@dataclass
class _Written:
    """What writing the connected components adds to the result."""

    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    gains: dict[Frame, float] = field(default_factory=dict)
    seamlines: list[Seamlines] = field(default_factory=list)


class MosaicWriter:
    """Writes a mission's mosaics, tie points and reports into the job's scratch files."""

    def __init__(
        self, mission: Mission, output: Path, options: MosaicOptions, scratch: Stage, feedback: Feedback
    ) -> None:
        self._output, self._options, self._scratch, self._feedback = output, options, scratch, feedback
        self._crs_wkt = options.crs and crs_from_text(options.crs, "The output CRS")
        if options.boundary:  # a file that cannot be used is refused before the slow matching
            open_mask(options.boundary, Grid(1, 1, UNPLACED), "boundary")
        self.set_mission(mission)

    @property
    def scratch_folder(self) -> Path:
        return self._scratch[self._output].parent

    def set_mission(self, mission: Mission, tasks: Tasks = ON_THREADS) -> None:
        """Replace the mission, for instance once its lenses are aligned, and make a matcher for its pairs."""
        self.mission, self.matcher = mission, PairMatcher(mission, self._feedback, tasks)

    def write(self, layout: Layout, feedback: Feedback, left_out: list[int] | None = None) -> MosaicResult:
        """Write a mosaic for each connected component, and the evidence.

        `left_out` lists the shots, counted from 1, that a refit leaves out. It is None for a first run.
        """
        options, mission, notes = self._options, self.mission, [*layout.placement.notes, *self.mission.notes]
        self.matcher.release()
        as_adjusted = layout.placement.pieces
        on_grid = [on_chosen_grid(mission, poses, self._crs_wkt, options.pixel_size) for poses in as_adjusted]
        if options.boundary:
            kept = [
                number
                for number, poses in enumerate(on_grid)
                if self._bounded(poses, _canvas_of(mission, poses))[1].area
            ]
            if not kept:
                raise outside_error(options.boundary)
            as_adjusted, on_grid = ([each[number] for number in kept] for each in (as_adjusted, on_grid))
        layout = replace(layout, placement=replace(layout.placement, pieces=on_grid))
        pieces: list[ConnectedComponent] = []
        boxes, written = [], _Written(notes)
        for number, poses in enumerate(on_grid):
            part = feedback.between(0, 0.98).weighted(*(len(each.transforms) for each in on_grid))[number]
            piece, box = self._write_component(layout, poses, pieces, written, part)
            surface = PlacedSurface.under(mission, as_adjusted[number], piece.grid, box)
            pieces.append(self._with_surface(piece, number, surface) if surface else piece)
            boxes.append(box)
        if len(pieces) > 1:
            names = ", ".join(piece.output.name for piece in pieces)
            notes.insert(0, f"The mission fell into {len(pieces)} pieces that nothing joins: {names}.")
        if (
            layout.placement.has_cameras
            and layout.error_maps
            and (grid := as_adjusted[0].grid)
            and options.grid == "auto"
        ):
            centimetres = 100 * layout.tolerance_px * grid.pixel_to_map.scale(np.zeros(2))
            notes.append(f"The tolerance between frames is {layout.tolerance_px:g} px, which is {centimetres:,.1f} cm.")
        frames = _frame_results(mission, layout, boxes, written.gains, self._fingerprints(feedback.between(0.98, 0.98)))
        if options.error_map:
            pieces = [replace(piece, error_map=self._of_piece(options.error_map, n)) for n, piece in enumerate(pieces)]
        others = tuple(entry for entry in mission.skipped if not entry.needs_a_look)
        recorded = replace(
            options, scheduler=None, tolerance=layout.tolerance_px
        ).recorded()  # a refit is not to need the cluster
        if layout.band_tolerance_px != layout.tolerance_px:  # both are defaults, and a refit takes those again
            recorded["band_tolerance"] = layout.band_tolerance_px
        if left_out is not None:
            recorded["left_out"] = left_out
        run = run_mark(boxes, (f.transform for f in frames), (s.fingerprint for f in frames for s in f.sources))
        result = MosaicResult(
            tuple(pieces),
            frames,
            tuple(layout.placement.pairs),
            others,
            tuple(notes),
            recorded,
            run=run,
            report=options.report,
            tiepoints=options.tiepoints,
            pairs=options.pairs,
            html=options.html,
            seamlines=tuple(written.seamlines),
            warnings=(*layout.placement.warnings, *mission.warnings, *written.warnings),
        )
        feedback.report(0.98, EVIDENCE)
        write_evidence("mosaic", result, self._scratch, layout.tolerance_px, feedback, list(mission.band_of))
        feedback.report(1, "Done")
        return result

    def _write_component(
        self,
        layout: Layout,
        poses: Poses,
        earlier: Sequence[ConnectedComponent],
        written: _Written,
        feedback: Feedback,
    ) -> tuple[ConnectedComponent, Box]:
        """Write one connected component. Return its record, and the part of its plane that the file covers."""
        options, mission = self._options, self.mission
        bands = chosen_bands(mission, options.bands, options.merge_within)
        layers, tones = balanced_frames(
            mission,
            poses.transforms,
            layout.verdicts,
            bands,
            feedback.between(0, 0.09),
            tone=options.tone,
            blend_only=options.blend_only,
            surveyed=self.matcher.surveys,
            tasks=self.matcher.tasks,
        )
        toned = [(band.name, each, tone) for band, each, tone in zip(bands, layers, tones)]
        written.notes += [] if earlier else tone_notes(toned)
        written.warnings += tone_warnings(toned)
        outlines = [layer.outline for each in layers for layer in each]
        box = canvas(outlines) if outlines else _canvas_of(mission, poses)
        if options.extent == "common":
            box = common_canvas(layers)
        boundary, box = self._bounded(poses, box)
        if options.boundary and not box.area:
            raise outside_error(options.boundary)
        if poses.position:  # its rim is ragged anyway, and whole blocks let the overviews be made from the tiles
            side = 2**TILE_OVERVIEWS
            box = replace(box, right=box.right + -box.width % side, bottom=box.bottom + -box.height % side)
        grid = poses.grid.window(box) if poses.grid else _beside(earlier, box)
        if poses.position and options.blend != "sequential":
            layers, found = with_seams(mission, layers, box, self.matcher.tasks, feedback.between(0.09, 0.12))
            written.seamlines += [
                Seamlines(len(earlier), tuple(bands[n].name for n in own), seams.grid_on(grid), seams.labels)
                for own, seams in found
            ]
        path = self._of_piece(self._output, len(earlier))
        infos = [band_info(mission, band) for band in bands]
        scratch, part = self._scratch[path], feedback.between(0.12, 1)
        used = render_mosaic(
            scratch,
            list(zip(infos, layers)),
            grid,
            box,
            blend=options.blend,
            only_common=options.extent == "common",
            boundary=boundary,
            parameters=render_parameters(options.rendering),
            feedback=part,
            cluster=self.matcher.tasks.cluster,
        )
        singles = []
        for number, ending in enumerate(_band_endings(bands) if options.single_bands else [], 1):
            singles.append(self._scratch.add(_sibling(path, ending)))
            copy_bands(scratch, self._scratch[singles[-1]], [number], cog=options.cog, feedback=feedback)
        if options.cog:
            plain = scratch.rename(scratch.with_name(f"plain-{scratch.name}"))
            copy_bands(plain, scratch, range(1, len(bands) + 1), cog=True, feedback=feedback)
        written.gains |= {
            layer.source: layer.tone.gain for each in layers for layer in each if options.tone == "balance"
        }
        results = tuple(self._band_result(*each, layout) for each in zip(bands, used, tones))
        mark = fingerprint(open_frames(scratch)) if options.report else ""
        piece = ConnectedComponent(path, grid, results, tuple(singles), poses.lens, mark, position=poses.position)
        if options.overlap:
            piece = replace(piece, overlap=(counts := self._of_piece(options.overlap, len(earlier))))
            files = [frame.path for shot in poses.transforms for frame in mission.shots[shot].frames]
            write_overlap(
                self._scratch[counts], _outlines(mission, poses), grid, box, boundary, files, feedback.between(1, 1)
            )
        return piece, box

    def _fingerprints(self, feedback: Feedback) -> dict[Frame, str]:
        """Return that of every frame. They are taken by tasks, since on a cluster only the workers have read them."""
        known = self.matcher.fingerprints
        left = [frame for shot in self.mission.shots for frame in shot.frames if frame not in known]
        found = self.matcher.tasks.run(lambda n: fingerprint([left[n]]), range(len(left)), feedback, EVIDENCE)
        return {**known, **dict(zip(left, found))}

    def _bounded(self, poses: Poses, box: Box) -> tuple[Mask | None, Box]:
        """Return what the user's boundary encloses on a piece's plane, and the part of `box` that holds it."""
        grid = poses.grid.window(box) if poses.grid else Grid(box.width, box.height)
        path = self._options.boundary
        return boundary_on(path, grid, box, _outlines(self.mission, poses)) if path else (None, box)

    def _with_surface(self, piece: ConnectedComponent, number: int, surface: PlacedSurface) -> ConnectedComponent:
        """Write the surface of one connected component, counted from 0, and return its record with the paths."""
        if self._options.surface:
            path = self._of_piece(self._options.surface, number)
            surface.write(self._scratch[path])
            piece = replace(piece, surface=path)
        if report := self._options.report:
            path = report.with_name(f"{report.stem}{f'_piece{number + 1}' if number else ''}{HEIGHTS_ENDING}")
            surface.save(self._scratch[self._scratch.add(path)])
            piece = replace(piece, heights=SavedHeights(path, surface.heights.step_px, surface.heights.mark))
        return piece

    def _of_piece(self, first_path: Path, number: int) -> Path:
        """Return the output for one connected component, counted from 0, given that for the first."""
        return self._scratch.add(_sibling(first_path, f"piece{number + 1}")) if number else first_path

    def _band_result(self, band: Band, used: Sequence[BlendedFrame], tone: BandTone, layout: Layout) -> MosaicBand:
        frames = list(dict.fromkeys(layer.source for layer in used))
        shared = used[0].tone if used and any(used[0].tone.vignetting) else None
        return MosaicBand(
            band.name,
            band.wavelength_nm,
            assess_mosaic_band(self.mission, frames, layout),
            len(frames),
            shared.black if shared else None,
            shared.corner_brightness if shared else None,
            unit=used[0].frame.info.unit if used else "",
            disagreement_percent=None if tone.is_additive else tone.disagreement and 100 * tone.disagreement,
            disagreement=tone.disagreement if tone.is_additive else None,
        )


def _outlines(mission: Mission, poses: Poses) -> list[np.ndarray]:
    return [outline_of(mission.shots[n].lead.grid.box, t) for n, t in poses.transforms.items()]


def _canvas_of(mission: Mission, poses: Poses) -> Box:
    return canvas(_outlines(mission, poses))


def _sibling(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.stem}_{ending}{path.suffix}")


def _band_endings(bands: Sequence[Band]) -> list[str]:
    """Return the bands' names as a file's name can have them, or their numbers if those would not all differ."""
    slugs = [re.sub(r"[^\w.-]+", "", band.name)[:40] for band in bands]
    are_distinct = len({slug.casefold() for slug in slugs} - {""}) == len(bands)
    return slugs if are_distinct else [str(number) for number in range(1, len(bands) + 1)]


def _beside(earlier: Sequence[ConnectedComponent], box: Box) -> Grid:
    """Return a grid to the right of the earlier components, for a component without georeferencing."""
    left = sum(piece.grid.width + COMPONENT_GAP_PX for piece in earlier)
    return Grid(box.width, box.height, (float(left), *UNPLACED[1:]) if earlier else None)


def _frame_results(
    mission: Mission, layout: Layout, boxes: Sequence[Box], gains: dict[Frame, float], fingerprints: dict[Frame, str]
) -> tuple[FrameResult, ...]:
    """Return a result for each input file. `boxes` has the part of each component's plane that its mosaic covers."""
    piece_of = {shot: number for number, poses in enumerate(layout.placement.pieces) for shot in poses.transforms}
    results = []
    for number, shot in enumerate(mission.shots):
        for path in dict.fromkeys(frame.path for frame in shot.frames):
            own = [frame for frame in shot.frames if frame.path == path]
            piece, from_lead, transform = piece_of.get(number), shot.from_lead(own[0]), None
            if piece is not None and from_lead:
                corner = Projective.scaling(1, (boxes[piece].left, boxes[piece].top))
                transform = corner.then(layout.placement.pieces[piece].transforms[number]).then(from_lead)
            bands = [mission.band_of[frame] for frame in own]
            sources = tuple(
                FileBand(f.band, b.name, b.wavelength_nm, gains.get(f), fingerprints[f]) for f, b in zip(own, bands)
            )
            verdict, lead = shot.verdict(own[0], layout.verdicts[number]), shot.lead.band if shot.lead in own else None
            results.append(
                FrameResult(
                    path,
                    verdict,
                    sources,
                    own[0].info.time,
                    own[0].grid,
                    number,
                    piece,
                    transform,
                    lead,
                    shot.lenses.get(own[0]),
                    layout.error_maps.get(number) if lead else None,
                )
            )
    damaged = [entry for entry in mission.skipped if entry.needs_a_look]
    return (
        *results,
        *(FrameResult(entry.file, Verdict(Status.FAILED, f"Left out: {entry.reason}")) for entry in damaged),
    )
