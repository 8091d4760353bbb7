"""The bands of a push-broom scanner, CCD by CCD. No window lies across a joint, in the band or in the reference."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..data.solution import BandResult
from ..data.verdict import Status
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.matches import Matches
from ..geometry.pushbroom_model import COLUMN_PX, ColumnShifts, along_track, find_steps, fit_pushbroom, line_through
from ..geometry.robust_fitting import Fit, FitError
from ..geometry.transforms import Pushbroom
from ..io.raster.frames import Frame
from ..matching.ccd_boundaries import CHUNK_PX, placed_by, refine_boundaries, scan_columns, strips
from ..matching.coarse_to_fine_correlation import correlate_windows
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, as_refined, check_points, peer_samples
from ..matching.orientation_fields import orientation_field
from ..matching.pushbroom_cloud import ColumnCloud, brightness_of, find_column_cloud
from ..matching.sampling_grid import SamplingGrid
from ..matching.subpixel_matching import BandPassImage, LocalRegression, match_windows
from ..quality.assessment import AMBIGUOUS, MOST_DISSENT, Context, judge
from ..threads import in_parallel
from .bands import failed, placed
from .published_methods import Windows, audited

MARGIN_PX = 6  # as far as the filters reach
LEAST_CCD_PX = 64
ROUGH_STEP_PX, LEAST_STEP_PX = 0.7, 0.15  # that the first look, and the fine matcher, take for a joint
JITTER_COLUMNS_PX, TRACKED_REACH_PX = 192, 4
STRAY_PX = 0.6  # the first look puts a column within half of this
CLOUD_SPREAD = 1.5  # the highest cloud's drift, against the typical one
MAX_PEERS, FINE_BLUR_PX = 3, 0.5

Found = TypeVar("Found")
Measure = Callable[[Sequence[WarpedImage], WarpedImage, SamplingGrid], Matches]


@dataclass(frozen=True)
class PushbroomOptions:
    boundaries: tuple[float, ...] | None  # None if they are to be found
    follows_jitter: bool
    windows: Windows | None  # of a published method
    rounds: int  # of those
    tolerance_px: float

    @staticmethod
    def boundaries_of(segments: Sequence[float] | None, width: int) -> tuple[float, ...] | None:
        """From each CCD's first column."""
        if segments is None:
            return None
        boundaries = tuple(segments[1:] if segments[0] == 0 else segments)
        if any(boundary % 1 for boundary in boundaries) or np.diff([0, *boundaries, width]).min() < LEAST_CCD_PX:
            raise InputError(
                f"The segments must be rising whole columns, and leave each CCD {LEAST_CCD_PX} or more of the {width}."
            )
        return boundaries


def solve_pushbroom(
    reference: ImagePyramid,
    sources: Sequence[ImagePyramid],
    rough: dict[Frame, BandResult],
    scanner: PushbroomOptions,
    feedback: Feedback,
) -> dict[Frame, BandResult]:
    """From the `rough` places that the bands have as frames, the best first."""
    results, peers = dict(rough), [WarpedImage(reference)]
    found = [source for source in sources if rough[source.frame].status in (Status.ALIGNED, Status.DOUBTFUL)]
    found.sort(key=lambda source: -np.median(points.score) if (points := rough[source.frame].tie_points) else 0)
    for source, part in zip(found, feedback.shares(len(found))):
        part.report(0, "Matching each CCD")
        try:
            band = _Band(peers[:MAX_PEERS], source, rough[source.frame], scanner, part)
            refined, doubt = band.solve()
            verdict = judge(refined, refined, scanner.tolerance_px, Context(earlier_doubt=doubt, is_edited=True))
            if band.overcast and verdict.status.vouched:
                note = f" Cloud lies {np.hypot(*band.overcast.cloud_parallax):.1f} px off, and was left out."
                verdict = replace(verdict, reason=verdict.reason + note)
            result = replace(placed(refined, verdict), doubt=doubt)
            peers += [refined.placement] if result.status.vouched else []
            if scanner.windows:
                refined = band.as_published(scanner.windows, refined)
                result = audited(refined, result, scanner.tolerance_px)
            results[source.frame] = result
        except FitError as error:
            results[source.frame] = failed(source.frame, str(error))
    return results


class _Band:
    def __init__(
        self,
        peers: Sequence[WarpedImage],
        source: ImagePyramid,
        rough: BandResult,
        scanner: PushbroomOptions,
        feedback: Feedback,
    ) -> None:
        self._peers, self._scanner, self._feedback, self._grid = peers, scanner, feedback, peers[0].source.frame.grid
        if not (rough.correction and rough.prior) or abs(rough.prior.scale(self._grid.box.centre) - 1) > 0.01:
            raise FitError("the pushbroom model needs bands of one pixel size")
        xy = np.column_stack([np.linspace(0, self._grid.width - 1, 30), np.full(30, self._grid.box.centre[1])])
        line = line_through(ColumnShifts(xy[:, 0], rough.correction(xy) - xy, np.ones(xy.shape)))
        self._moving = placed_by(WarpedImage(source, rough.prior), Pushbroom(np.zeros(0), line[None]).ccd(0))
        self._region = self._moving.footprint().grown(COLUMN_PX) & self._grid.box
        self._rows = self._grid.height if scanner.follows_jitter else None
        self._is_ambiguous = rough.doubt == AMBIGUOUS
        self.overcast: ColumnCloud | None = None

    def solve(self) -> tuple[PairRegistration, str]:
        """With any doubt about the match itself."""
        scan, given = scan_columns(self._peers[0], self._moving, self._region, self._feedback), self._scanner.boundaries
        model = self._lines(scan, ROUGH_STEP_PX)
        self.overcast = self._find_overcast(model)
        if self._rows or self.overcast:
            model = self._fitted(self._measured(_tracked, model), model)[0]
        matches = self._measured(_fine, model)
        if given is None:
            finer = self._lines(along_track(matches, model.jitter), LEAST_STEP_PX)
            if len(finer.boundaries) != len(model.boundaries):
                model = replace(finer, jitter=model.jitter)
                matches = self._measured(_fine, model)
        model = self._fitted(matches, model)[0]
        model = (
            refine_boundaries(self._peers, self._moving, model, self._region, self.overcast) if given is None else model
        )
        if self._rows:
            model = self._fitted(self._measured(_fine, model), model)[0]
        matches = self._measured(_fine, model)
        refined = self._refined(matches, model)
        xy = np.column_stack([scan.cols, np.zeros(len(scan.cols))])
        limit_px = max(STRAY_PX, self._scanner.tolerance_px) + (
            np.abs(model.jitter.shifts).max() if model.jitter else 0
        )
        misses = scan.shifts - (replace(model, jitter=None)(xy) - xy)
        if self.overcast:  # the first look took in the cloud
            cloud_parallax = self.overcast.cloud_parallax
            misses -= (
                np.clip(misses @ cloud_parallax / (cloud_parallax @ cloud_parallax), 0, CLOUD_SPREAD)[:, None]
                * cloud_parallax
            )
        strays = np.hypot(*misses.T) > limit_px
        if strays.sum() > MOST_DISSENT * len(strays) + len(model.boundaries):
            return refined, f"{strays.mean():.0%} of the columns lie well off their CCD's line. A joint may be missing."
        if self._is_ambiguous:
            return refined, AMBIGUOUS
        return refined, self.overcast.doubt(model.boundaries) if self.overcast else ""

    def as_published(self, windows: Windows, ours: PairRegistration) -> PairRegistration:
        """The method's own windows, with the joints that were found. Like the paper, it starts from whole pixels."""
        found = ours.fit.transform
        if not isinstance(found, Pushbroom):
            raise FitError("it has no pushbroom model")
        lines = found.lines.copy()
        edges = np.array([0, *found.boundaries, self._grid.width])
        middles = lines[..., 0] * (edges[1:] + edges[:-1])[:, None] / 2 + lines[..., 1]
        lines[..., 1] += np.rint(middles) - middles
        model = replace(found, lines=lines)

        def measure(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> Matches:
            return windows(peers[0], moving, view, Feedback(cancelled=self._feedback.cancelled))

        for _ in range(self._scanner.rounds - 1):
            model = self._fitted(self._measured(measure, model), model)[0]
        return self._refined(self._measured(measure, model), model)

    def _lines(self, found: ColumnShifts, least_step_px: float) -> Pushbroom:
        landed, given = found.cols + found.shifts[:, 0], self._scanner.boundaries
        cuts = find_steps(found, least_step_px) if given is None else np.searchsorted(np.sort(landed), given).tolist()
        parts = [found[first:end] for first, end in zip([0, *cuts], [*cuts, len(landed)])]
        if empty := [number for number, part in enumerate(parts, 1) if not len(part.cols)]:
            raise FitError(f"its CCD {empty[0]} of {len(parts)} has too little to match on")
        boundaries = [np.rint(landed[cut - 1 : cut + 1].mean()) for cut in cuts] if given is None else given
        return Pushbroom(np.array(boundaries, float), np.array([line_through(part) for part in parts]))

    def _fitted(self, matches: Matches, model: Pushbroom) -> tuple[Pushbroom, Fit]:
        return fit_pushbroom(matches[~check_points(matches)], model.boundaries, self._rows, model.jitter)

    def _refined(self, matches: Matches, model: Pushbroom) -> PairRegistration:
        moving = replace(self._moving, fit=self._fitted(matches, model)[1])
        return as_refined(self._grid, moving, self._region, matches, check_points(matches), 4 * COLUMN_PX)

    def _find_overcast(self, model: Pushbroom) -> ColumnCloud | None:
        def windows(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> np.ndarray:
            found = _tracked(peers, moving, view)
            brightness = view.lookup(brightness_of(peers[0], moving, view), found.xy)
            return np.column_stack([found.xy[:, 0], moving.fit.residuals(found), brightness])

        table = np.vstack([np.zeros((0, 4)), *self._in_chunks(windows, model)])
        return find_column_cloud(table[:, 0], table[:, 1:3], table[:, 3]) if len(table) else None

    def _measured(self, measure: Measure, model: Pushbroom) -> Matches:
        def on_ground(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> Matches:
            found = measure(peers, moving, view)
            if not self.overcast:
                return found
            return found[view.lookup(brightness_of(peers[0], moving, view), found.xy) <= self.overcast.level]

        parts = self._in_chunks(on_ground, model)
        if not sum(map(len, parts)):
            raise FitError("none of its windows match")
        return Matches.joined(parts)

    def _in_chunks(
        self, measure: Callable[[Sequence[WarpedImage], WarpedImage, SamplingGrid], Found], model: Pushbroom
    ) -> list[Found]:
        tasks = []
        for number, columns in self._columns(model):
            boxes = [
                chunk for strip in strips(self._region) for chunk in (strip & columns).tiles(CHUNK_PX, CHUNK_PX // 3)
            ]
            if self._rows and strips(self._region) != [self._region]:
                middle = round(columns.centre[0]) - JITTER_COLUMNS_PX // 2
                ribbon = replace(columns, left=middle, right=middle + JITTER_COLUMNS_PX) & columns
                boxes += ribbon.tiles(CHUNK_PX, CHUNK_PX)
            tasks += [(number, box) for box in boxes if min(box.width, box.height) >= 2 * COLUMN_PX]

        def measured(task: tuple[int, Box]) -> Found | None:
            self._feedback.check()
            peers = [peer.for_one_view() for peer in self._peers]
            with suppress(FitError):
                return measure(
                    peers, placed_by(self._moving.for_one_view(), model.ccd(task[0])), SamplingGrid(task[1], 1)
                )
            return None

        parts = in_parallel(measured, tasks, self._feedback.between(0, 0), "Matching each CCD")
        return [part for part in parts if part is not None]

    def _columns(self, model: Pushbroom) -> list[tuple[int, Box]]:
        """For each CCD, the columns of the reference where neither has a joint."""
        edges, found = [-np.inf, *model.boundaries.tolist(), np.inf], []
        for number, (line, first, end) in enumerate(zip(model.lines, edges, edges[1:])):
            ends = (np.array([first, end]) - line[0, 1]) / (1 + line[0, 0])
            for own_first, own_end in zip(edges, edges[1:]):
                left, right = max(ends[0], own_first) + MARGIN_PX, min(ends[1], own_end) - MARGIN_PX
                left, right = max(left, self._region.left), min(right, self._region.right)
                if right - left >= 2 * COLUMN_PX:
                    found.append((number, replace(self._region, left=int(np.ceil(left)), right=int(right))))
        return found


def _tracked(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> Matches:
    ours, theirs = (orientation_field(placement.sample(view)) for placement in (peers[0], moving))
    return correlate_windows(ours, theirs, view, moving.fit, TRACKED_REACH_PX, most=ours.size)


def _fine(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> Matches:
    predictor = LocalRegression([BandPassImage.of(sample, FINE_BLUR_PX) for sample in peer_samples(peers, view)])
    return match_windows(
        BandPassImage.of(moving.sample(view, exact=True), FINE_BLUR_PX), predictor, view, moving.fit, COLUMN_PX, None
    )
