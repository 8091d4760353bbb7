"""The evidence on each shot and each band of a mosaic: the check points of its pairs, and what verification found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from ...data.findings import Code, Finding, doubts
from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...data.verdict import Verdict, worst
from ...geometry.block_adjustment import connected_components
from ...io.products.missions import Mission
from ...io.raster.frames import Frame
from ...quality.accuracy import AVERAGED_NEIGHBOURS, averaged_with_neighbours, frame_coverage, measure_pooled_points
from ...quality.assessment import assess, failed_verdict
from ...quality.checks import COARSER
from ...quality.cloud_parallax import without_cloud_seen_elsewhere
from ...quality.error_map_statistics import measure_error_map
from ...quality.evidence import Basis, Evidence
from ...quality.scene import Scene
from .layout import Layout, Poses
from .overlaps import scale_classes
from .verification import VerifiedPlacement


def assess_shots(mission: Mission, verified: VerifiedPlacement, tolerance_px: float) -> dict[int, Verdict]:
    """Return a verdict for each matched shot.

    A shot that only doubtful pairs tie to the main part of its block inherits their doubt. Its pairs with a shot that
    verification has blamed, or with one that has far coarser pixels, are no evidence against it.
    """
    verdicts = {}
    for poses in verified.placement.pieces:
        pairs, shots = poses.own(verified.placement.pairs), list(poses.transforms)
        classes, judged = scale_classes(mission, poses.transforms), _judged_points(mission, poses, pairs, tolerance_px)
        sound = connected_components(shots, [pair.ends for pair in pairs if not pair.is_doubtful])
        blocks = [{*each} for each in connected_components(shots, [pair.ends for pair in pairs])]
        secure = {shot for block in blocks for shot in next((g for g in sound if g[0] in block and g[1:]), ())}
        pairs_of: dict[int, list[ImagePair]] = {shot: [] for shot in shots}
        for pair in pairs:
            for shot in pair.ends:
                pairs_of[shot].append(pair)
        for shot, every in pairs_of.items():
            own = [pair for pair in every if not {*pair.ends} & (verified.blamed - {shot})] or every
            own = [pair for pair in own if max(classes[end] for end in pair.ends) == classes[shot]] or own
            xy = [pair.points.xy if pair.first == shot else pair.points.source_xy for pair in own]
            fit = replace(
                measure_pooled_points([judged[pair] for pair in own]),
                coverage=frame_coverage(np.concatenate([np.zeros((0, 2)), *xy]), mission.shots[shot].lead.grid.box),
                standard_error_px=poses.standard_errors_px.get(shot, 0.0),
                has_relief=poses.has_relief,
                outlier_fraction=float(np.mean([pair.dissent for pair in own] or [0])),
            )
            inherited = () if shot in secure else _first_doubts([*every, *pairs])
            found = measure_error_map(verified.error_maps[shot])
            if poses.dem and shot not in verified.blamed:  # the ground is where the frames' own surface would do
                found = replace(found, cause=Code.WRONG_DEM, worst_part=poses.dem.name)
            carried = (*poses.doubts, *verified.findings.get(shot, inherited))
            verdicts[shot] = assess(Evidence(fit, carried=carried, verification=found), verified.scene, tolerance_px)
    return verdicts


def assess_mosaic_band(mission: Mission, frames: Sequence[Frame], layout: Layout) -> Verdict:
    """Return the verdict on a band of the mosaic, which took its pixels from these `frames`.

    It has the worst status and the largest error among them. If they are all aligned, its ties to the other bands must
    hold as well.
    """
    taken = set(frames)
    members = [(n, frame) for n, shot in enumerate(mission.shots) for frame in shot.frames if frame in taken]
    if not members:
        return failed_verdict("None of its frames could be placed here.")
    verdict_of = {frame: mission.shots[shot].verdict(frame, layout.verdicts[shot]) for shot, frame in members}
    shots = {shot for shot, _ in members}
    placement = layout.placement
    pairs = [pair for poses in placement.pieces for pair in poses.own(placement.pairs) if shots & {*pair.ends}]
    pairs = [pair for pair in pairs if Code.WRONG_NEIGHBOUR not in (each.code for each in pair.findings)] or pairs
    on_ground = _off_cloud(mission, pairs)
    between_bands = measure_pooled_points([on_ground[pair] for pair in pairs if not mission.same_band(*pair.ends)])
    offset_px = between_bands.measured_error_px if between_bands.check_points else 0.0
    fit = measure_pooled_points([pair.points for pair in pairs])
    fit = replace(fit, measured_error_px=offset_px, basis=Basis.OTHER_BANDS)
    shares = [each.verified_share for each in verdict_of.values() if each.verified_share is not None]
    errors_px = [each.rmse_px for each in verdict_of.values() if each.rmse_px is not None]
    verdict = replace(
        assess(Evidence(fit), Scene(in_mosaic=True), layout.band_tolerance_px),
        rmse_px=max(*errors_px, offset_px) if errors_px else None,
        verified_share=float(np.mean(shares)) if shares else None,
    )
    status = worst(each.status for each in verdict_of.values())
    if status.vouched and verdict.status.vouched:
        return replace(verdict, reason=f"Each of its frames lies within {layout.tolerance_px:g} px of its neighbours.")
    if status.vouched:
        return verdict
    causes = [frame for frame, each in verdict_of.items() if each.status == status]
    first = verdict_of[causes[0]]
    count = f"{len(causes)} of its {len(members)} frames {'is' if len(causes) == 1 else 'are'} {status}"
    reason = f"{count}. {causes[0].path.name}: {first.reason}"
    return replace(verdict, status=status, reason=reason, findings=(*first.findings, *verdict.findings))


def _judged_points(
    mission: Mission, poses: Poses, pairs: Sequence[ImagePair], tolerance_px: float
) -> dict[ImagePair, TiePoints]:
    """Return each pair's points without those on trees and roofs, and in its frames' pixels if those are coarse."""
    sizes, judged = mission.pixel_sizes(poses.transforms), _off_cloud(mission, pairs)
    if surface := poses.tie_points:
        for shot, together in groupby(sorted(pairs, key=attrgetter("first")), attrgetter("first")):
            own = {pair: judged[pair] for pair in together}
            on_plane = poses.transforms[shot].smooth_inverse()(np.concatenate([each.xy for each in own.values()]))
            starts = np.cumsum(list(map(len, own.values())))[:-1]
            for pair, is_raised in zip(own, np.split(surface.around(on_plane, tolerance_px)[1], starts)):
                points = judged[pair] = own[pair][~is_raised]
                is_check = points.state == PointState.CHECK
                points.residual[is_check] = averaged_with_neighbours(
                    points.xy[is_check], points.residual[is_check], AVERAGED_NEIGHBOURS
                )
    for pair, points in judged.items():
        if (size := max(sizes[shot] for shot in pair.ends)) >= COARSER:
            judged[pair] = replace(points, residual=points.residual / size)
    return judged


def _off_cloud(mission: Mission, pairs: Sequence[ImagePair]) -> dict[ImagePair, TiePoints]:
    alike: dict[object, list[ImagePair]] = {}
    for pair in pairs:
        bands = pair if mission.same_band(*pair.ends) else tuple(mission.lead_bands[shot] for shot in pair.ends)
        alike.setdefault(bands, []).append(pair)
    found = (zip(own, without_cloud_seen_elsewhere([pair.points for pair in own])) for own in alike.values())
    return dict(each for own in found for each in own)


def _first_doubts(pairs: Sequence[ImagePair]) -> tuple[Finding, ...]:
    return next((doubts(pair.findings) for pair in pairs if pair.is_doubtful), ())
