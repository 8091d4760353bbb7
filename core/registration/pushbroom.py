"""Band registration for a push-broom scanner whose scan line is made of several CCDs (after Bretschneider).

Within one CCD the shift between two bands is a line across the track, shift = m column + b, with a step at each
boundary between CCDs. The bands are first registered as frames, which gives a rough place. The shifts are then measured
column by column, the boundaries are found from their steps, and the lines are fitted to sub-pixel tie points.
No window lies across a boundary, in the band or in the reference.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..data.findings import Code, Finding, about_the_match
from ..data.solution import BandResult
from ..data.verdict import Status
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.dense_transforms import base_of, dense_displacement, with_base
from ..geometry.error_statistics import rms_length
from ..geometry.jitter_fitting import KNOT_ROWS, fit_scanner_jitter
from ..geometry.matches import Matches
from ..geometry.pushbroom_model import COLUMN_PX, ColumnShifts, along_track, find_steps, fit_pushbroom, line_through
from ..geometry.robust_fitting import Fit, FitError
from ..geometry.transforms import Pushbroom, Transform
from ..io.raster.frames import Frame
from ..matching.ccd_boundaries import CHUNK_PX, placed_by, refine_boundaries, scan_columns, strips
from ..matching.coarse_to_fine_correlation import correlate_windows
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, check_points, peer_samples, registration_from_fit
from ..matching.orientation_fields import orientation_field
from ..matching.pushbroom_cloud import ColumnCloud, brightness_of, find_column_cloud
from ..matching.sampling_grid import SamplingGrid
from ..matching.subpixel_matching import BandPassImage, LocalRegression, match_windows
from ..quality.checks import check_ccd_cloud, check_ccd_columns
from ..quality.ground_verification import verify_capture
from ..quality.parallax_checks import without_cloud_parallax
from ..threads import in_parallel
from .band_results import failed
from .dense_models import MOST_LEFT_IF_ASKED
from .ground_selection import judged
from .published_methods import Windows, audited
from .shared_detector import scene_without_pattern

MARGIN_PX = 6  # windows keep this far from a boundary, which is as far as the filters reach
LEAST_CCD_PX = 64  # a narrower CCD would hold no window between its margins
ROUGH_STEP_PX = 0.7  # the smallest step in the shifts that the first scan takes for a boundary
LEAST_STEP_PX = 0.15  # and the smallest that sub-pixel matching does
JITTER_COLUMNS_PX = 192  # jitter needs every row, so a ribbon of this width is matched along each CCD
CORRELATION_REACH_PX = 4
STRAY_PX = 0.6  # the first scan puts a column within half of this
MAX_PEERS = 3
FINE_BLUR_PX = 0.5
THIN_WINDOW_PX = (2 * COLUMN_PX, KNOT_ROWS)  # the width and the height; the narrowest CCD holds one across
MOST_THIN_ROUNDS = 6
CONVERGED_PX = 0.04

Found = TypeVar("Found")
Measure = Callable[[Sequence[WarpedImage], WarpedImage, SamplingGrid], Matches]


@dataclass(frozen=True)
class PushbroomOptions:
    boundaries: tuple[float, ...] | None  # None if they are to be found
    follows_jitter: bool
    windows: Windows | None  # the matcher of a published method, if one was chosen
    rounds: int  # of that method's windows
    tolerance_px: float

    @staticmethod
    def boundaries_of(segments: Sequence[float] | None, width: int) -> tuple[float, ...] | None:
        """Return the boundaries between CCDs, given each CCD's first column, with or without the leading 0."""
        if segments is None:
            return None
        boundaries = tuple(segments[1:] if segments[0] == 0 else segments)
        if any(boundary % 1 for boundary in boundaries) or np.diff([0, *boundaries, width]).min() < LEAST_CCD_PX:
            raise InputError(
                f"The segments must be rising whole columns, and leave each CCD {LEAST_CCD_PX} or more of the {width}."
            )
        return boundaries


def register_pushbroom(
    reference: ImagePyramid,
    sources: Sequence[ImagePyramid],
    rough: dict[Frame, BandResult],
    options: PushbroomOptions,
    feedback: Feedback,
) -> dict[Frame, BandResult]:
    """Register each band CCD by CCD, from the `rough` place that it has as a frame. The best-matched goes first."""
    results, peers = dict(rough), [WarpedImage(reference)]
    found = [source for source in sources if rough[source.frame].status in (Status.ALIGNED, Status.DOUBTFUL)]
    found.sort(key=lambda source: -np.median(points.score) if (points := rough[source.frame].tie_points) else 0)
    scene, solved = scene_without_pattern([reference, *sources]), {}
    for source, part in zip(found, feedback.shares(len(found))):
        part.report(0, "Matching each CCD")
        try:
            band = _Band(peers[:MAX_PEERS], source, rough[source.frame], options, part)
            registration, findings = band.solve()
        except FitError as error:
            results[source.frame] = failed(source.frame, str(error))
            continue
        solved[source] = band, registration, findings
        if judged(registration, None, scene, options.tolerance_px, carried=findings).status.vouched:
            peers.append(registration.placement)

    images = [registration.placement for _, registration, _ in solved.values()]
    maps = verify_capture(peers[0], images, scene, options.tolerance_px, feedback).maps
    for source, (band, registration, findings) in solved.items():
        result = judged(registration, maps[source], scene, options.tolerance_px, carried=findings)
        result = replace(result, verdict=replace(result.verdict, closure_px=rough[source.frame].verdict.closure_px))
        try:
            if options.windows:
                result = audited(band.as_published(options.windows, registration), result, options.tolerance_px)
        except FitError as error:
            result = failed(source.frame, str(error))
        results[source.frame] = result
    return results


class _Band:
    """The registration of one band against its peers, of which the first is the reference."""

    def __init__(
        self,
        peers: Sequence[WarpedImage],
        source: ImagePyramid,
        rough: BandResult,
        options: PushbroomOptions,
        feedback: Feedback,
    ) -> None:
        self._peers, self._options, self._feedback, self._grid = peers, options, feedback, peers[0].source.frame.grid
        if not (rough.correction and rough.prior) or abs(rough.prior.scale(self._grid.box.centre) - 1) > 0.01:
            raise FitError("the pushbroom model needs bands of one pixel size")
        xy = np.column_stack([np.linspace(0, self._grid.width - 1, 30), np.full(30, self._grid.box.centre[1])])
        line = line_through(ColumnShifts(xy[:, 0], rough.correction(xy) - xy, np.ones(xy.shape)))
        self._moving = placed_by(WarpedImage(source, rough.prior), Pushbroom(np.zeros(0), line[None]).ccd(0))
        self._region = self._moving.footprint().grown(COLUMN_PX) & self._grid.box
        self._rows = self._grid.height if options.follows_jitter else None
        self._rough = rough
        self._cloud: ColumnCloud | None = None

    def solve(self) -> tuple[PairRegistration, tuple[Finding, ...]]:
        """Return the band's registration, and the findings about its match."""
        scan, given = scan_columns(self._peers[0], self._moving, self._region, self._feedback), self._options.boundaries
        model = self._lines(scan, ROUGH_STEP_PX)
        self._cloud = self._find_cloud(model)
        if self._rows or self._cloud:
            model = self._fitted(self._measured(_correlated_windows, model), model)[0]
        matches = self._measured(_subpixel_windows, model)
        if given is None:
            finer = self._lines(along_track(matches, model.jitter), LEAST_STEP_PX)
            if len(finer.boundaries) != len(model.boundaries):
                model = replace(finer, jitter=model.jitter)
                matches = self._measured(_subpixel_windows, model)
        model = self._fitted(matches, model)[0]
        model = (
            refine_boundaries(self._peers, self._moving, model, self._region, self._cloud) if given is None else model
        )
        if self._rows:
            model = self._fitted(self._measured(_subpixel_windows, model), model)[0]
        refined = self._refined(self._measured(_subpixel_windows, model), model)
        if self._rows and not self._options.windows:
            refined = self._with_fast_jitter(self._rows, model) or refined
        return refined, (
            *self._stray_columns(scan, model),
            *self._from_the_frame_model(model),
            *self._about_cloud(model),
        )

    def _with_fast_jitter(self, rows: int, slow: Pushbroom) -> PairRegistration | None:
        """Follow jitter in thin windows. Return None unless it predicts held-out columns better than the slow one."""
        measure, lines = partial(_subpixel_windows, window_px=THIN_WINDOW_PX), replace(slow, jitter=None)
        model: Transform = slow
        for _ in range(MOST_THIN_ROUNDS):
            matches, before = self._measured(measure, model), model
            fitted = matches[~check_points(matches)]
            found = fit_scanner_jitter(fitted, rows, lines)
            steadied = replace(fitted, target=fitted.target - dense_displacement(found.transform, fitted.xy))
            lines, fit = fit_pushbroom(steadied, slow.boundaries, None)
            model = with_base(found.transform, lines)
            if rms_length(model(matches.xy) - before(matches.xy)) < CONVERGED_PX:
                break
        if found.share_left(fitted, slow) > MOST_LEFT_IF_ASKED:
            return None
        moving = replace(self._moving, fit=replace(fit, transform=model))
        return registration_from_fit(self._grid, moving, self._region, matches, check_points(matches), 4 * COLUMN_PX)

    def _stray_columns(self, scan: ColumnShifts, model: Pushbroom) -> tuple[Finding, ...]:
        """Hold the first scan, which searched widely, against the model. Columns off their line show a missed CCD."""
        xy = np.column_stack([scan.cols, np.zeros(len(scan.cols))])
        jitter_px = np.abs(model.jitter.shifts).max() if model.jitter else 0
        misses = scan.shifts - (replace(model, jitter=None)(xy) - xy)
        if self._cloud:  # the first scan took in the cloud
            misses = without_cloud_parallax(misses, self._cloud.cloud_parallax)
        is_stray = np.hypot(*misses.T) > max(STRAY_PX, self._options.tolerance_px) + jitter_px
        return check_ccd_columns(is_stray, len(model.boundaries))

    def _from_the_frame_model(self, model: Pushbroom) -> tuple[Finding, ...]:
        """Return the findings of the band's registration as a frame that still hold, since it started from there.

        The steps between CCDs look like outliers to a smooth model, so that finding lapses. The
        steps can also keep a loop of smooth models from closing, but only by their own size. A lock on cloud lapses if
        the cloud has since been found and left out.
        """
        lapsed = {
            Code.OUTLIER_FRACTION,
            Code.AGAINST_GEOREFERENCING,
            *([Code.CLOUD_LOCK, Code.CLOUD_LEFT_OUT] if self._cloud else []),
        }
        slopes, intercepts = np.moveaxis(np.diff(model.lines, axis=0), -1, 0)
        steps = slopes * model.boundaries[:, None] + intercepts
        steps_px = float(np.hypot(*steps.T).sum())

        def still_holds(finding: Finding) -> bool:
            if finding.code == Code.LOOP_CLOSURE and finding.value and finding.limit:
                return finding.value > finding.limit + steps_px
            return finding.code not in lapsed

        return tuple(filter(still_holds, about_the_match(self._rough.findings)))

    def _about_cloud(self, model: Pushbroom) -> tuple[Finding, ...]:
        if not self._cloud:
            return ()
        ccd = np.searchsorted(model.boundaries, self._cloud.cols)
        clear_shares = np.bincount(ccd, self._cloud.brightness <= self._cloud.level) / np.maximum(np.bincount(ccd), 1)
        return check_ccd_cloud(clear_shares, float(np.hypot(*self._cloud.cloud_parallax)))

    def as_published(self, windows: Windows, ours: PairRegistration) -> PairRegistration:
        """Fit the lines to a published method's windows, between the boundaries that the default method found.

        As in the paper, the method starts from shifts that are right only to the nearest whole pixel.
        """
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

        for _ in range(self._options.rounds - 1):
            model = self._fitted(self._measured(measure, model), model)[0]
        return self._refined(self._measured(measure, model), model)

    def _lines(self, found: ColumnShifts, least_step_px: float) -> Pushbroom:
        """Split the columns into CCDs, at the given boundaries or else at the steps, and fit a line to each."""
        landed, given = found.cols + found.shifts[:, 0], self._options.boundaries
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
        return registration_from_fit(self._grid, moving, self._region, matches, check_points(matches), 4 * COLUMN_PX)

    def _find_cloud(self, model: Pushbroom) -> ColumnCloud | None:
        def windows(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> np.ndarray:
            found = _correlated_windows(peers, moving, view)
            brightness = view.lookup(brightness_of(peers[0], moving, view), found.xy)
            return np.column_stack([found.xy[:, 0], moving.fit.residuals(found), brightness])

        table = np.vstack([np.zeros((0, 4)), *self._in_chunks(windows, model)])
        return find_column_cloud(table[:, 0], table[:, 1:3], table[:, 3]) if len(table) else None

    def _measured(self, measure: Measure, model: Transform) -> Matches:
        """Return the matches of the whole scene, without those on cloud."""

        def on_ground(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> Matches:
            found = measure(peers, moving, view)
            if not self._cloud:
                return found
            return found[view.lookup(brightness_of(peers[0], moving, view), found.xy) <= self._cloud.level]

        parts = self._in_chunks(on_ground, model)
        if not sum(map(len, parts)):
            raise FitError("none of its windows match")
        return Matches.joined(parts)

    def _in_chunks(
        self, measure: Callable[[Sequence[WarpedImage], WarpedImage, SamplingGrid], Found], model: Transform
    ) -> list[Found]:
        """Measure in parallel, on chunks that each lie within one CCD. A chunk that matches nothing is left out."""
        tasks, scanner = [], cast("Pushbroom", base_of(model))
        for number, columns in self._columns(scanner):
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
            peers = [peer.with_own_cache() for peer in self._peers]
            with suppress(FitError):
                moving = placed_by(self._moving.with_own_cache(), with_base(model, scanner.ccd(task[0])))
                return measure(peers, moving, SamplingGrid(task[1], 1))
            return None

        parts = in_parallel(measured, tasks, self._feedback.between(0, 0), "Matching each CCD")
        return [part for part in parts if part is not None]

    def _columns(self, model: Pushbroom) -> list[tuple[int, Box]]:
        """Return each CCD's number with the columns of the reference in which neither image has a boundary."""
        edges, found = [-np.inf, *model.boundaries.tolist(), np.inf], []
        for number, (line, first, end) in enumerate(zip(model.lines, edges, edges[1:])):
            ends = (np.array([first, end]) - line[0, 1]) / (1 + line[0, 0])
            for own_first, own_end in zip(edges, edges[1:]):
                left, right = max(ends[0], own_first) + MARGIN_PX, min(ends[1], own_end) - MARGIN_PX
                left, right = max(left, self._region.left), min(right, self._region.right)
                if right - left >= 2 * COLUMN_PX:
                    found.append((number, replace(self._region, left=int(np.ceil(left)), right=int(right))))
        return found


def _correlated_windows(peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid) -> Matches:
    ours, theirs = (orientation_field(placement.sample(view)) for placement in (peers[0], moving))
    return correlate_windows(ours, theirs, view, moving.fit, CORRELATION_REACH_PX, most=ours.size)


def _subpixel_windows(
    peers: Sequence[WarpedImage], moving: WarpedImage, view: SamplingGrid, window_px: int | tuple[int, int] = COLUMN_PX
) -> Matches:
    predictor = LocalRegression([BandPassImage.of(sample, FINE_BLUR_PX) for sample in peer_samples(peers, view)])
    return match_windows(
        BandPassImage.of(moving.sample(view, exact=True), FINE_BLUR_PX), predictor, view, moving.fit, window_px, None
    )
