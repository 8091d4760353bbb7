"""The evidence on each shot and each band of a mosaic, gathered from the check points of their image pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.findings import Code, Finding, doubts
from ...data.mosaic_result import ImagePair
from ...data.verdict import Verdict, worst
from ...geometry.block_adjustment import connected_components
from ...io.products.missions import Mission
from ...io.raster.frames import Frame
from ...quality.accuracy import frame_coverage, measure_pooled_points
from ...quality.assessment import assess, failed_verdict
from ...quality.error_map_statistics import measure_error_map
from ...quality.evidence import Basis, Evidence
from ...quality.scene import Scene
from .plane_solver import Poses
from .verification import VerifiedBlock

BLOCK = Scene(in_mosaic=True)


def assess_shots(
    mission: Mission, poses: Poses, pairs: Sequence[ImagePair], block: VerifiedBlock, tolerance_px: float
) -> dict[int, Verdict]:
    """Return a verdict for each shot of one connected component. Its `pairs` have their residuals on the plane.

    A shot that only doubtful pairs tie to the main part of the block inherits their doubt. Its pairs with a
    shot that verification has blamed are no evidence against it.
    """
    main_part = connected_components(list(poses.transforms), [pair.ends for pair in pairs if not pair.is_doubtful])[0]
    secure = set(main_part) if len(main_part) > 1 else set()
    pairs_of: dict[int, list[ImagePair]] = {shot: [] for shot in poses.transforms}
    for pair in pairs:
        for shot in pair.ends:
            pairs_of[shot].append(pair)
    verdicts = {}
    for shot, every in pairs_of.items():
        own = [pair for pair in every if not {*pair.ends} & (block.blamed - {shot})] or every
        xy = np.concatenate([pair.points.xy if pair.first == shot else pair.points.source_xy for pair in own])
        fit = replace(
            measure_pooled_points([pair.points for pair in own]),
            coverage=frame_coverage(xy, mission.shots[shot].lead.grid.box),
            standard_error_px=poses.standard_errors_px.get(shot, 0.0),
            has_relief=poses.has_relief,
            outlier_fraction=float(np.mean([pair.dissent for pair in own])),
        )
        inherited = () if shot in secure else _first_doubts([*every, *pairs])
        carried = (Finding(Code.WRONG_FRAME),) if shot in block.blamed else inherited
        verification = measure_error_map(block.error_maps[shot])
        verdicts[shot] = assess(Evidence(fit, carried=carried, verification=verification), BLOCK, tolerance_px)
    return verdicts


def assess_mosaic_band(
    mission: Mission,
    frames: Sequence[Frame],
    verdicts: dict[int, Verdict],
    pairs: Sequence[ImagePair],
    tolerance_px: float,
) -> Verdict:
    """Return the verdict on a band of the mosaic, which took its pixels from these `frames`.

    It has the worst status among them. If they are all aligned, its ties to the other bands must hold as well.
    """
    taken = set(frames)
    members = [(n, frame) for n, shot in enumerate(mission.shots) for frame in shot.frames if frame in taken]
    if not members:
        return failed_verdict("None of its frames could be placed here.")
    verdict_of = {frame: mission.shots[shot].verdict(frame, verdicts[shot]) for shot, frame in members}
    shots = {shot for shot, _ in members}
    pairs = [pair for pair in pairs if shots & {*pair.ends}]
    pairs = [pair for pair in pairs if Code.WRONG_NEIGHBOUR not in (each.code for each in pair.findings)] or pairs
    between_bands = measure_pooled_points([pair.points for pair in pairs if not mission.same_band(*pair.ends)])
    fit = replace(
        measure_pooled_points([pair.points for pair in pairs]),
        measured_error_px=between_bands.measured_error_px if between_bands.check_points else 0.0,
        basis=Basis.OTHER_BANDS,
    )
    shares = [each.verified_share for each in verdict_of.values() if each.verified_share is not None]
    verdict = replace(
        assess(Evidence(fit), BLOCK, tolerance_px), verified_share=float(np.mean(shares)) if shares else None
    )
    status = worst(each.status for each in verdict_of.values())
    if status.vouched:
        return verdict
    causes = [frame for frame, each in verdict_of.items() if each.status == status]
    first = verdict_of[causes[0]]
    count = f"{len(causes)} of its {len(members)} frames {'is' if len(causes) == 1 else 'are'} {status}"
    reason = f"{count}. {causes[0].path.name}: {first.reason}"
    return replace(verdict, status=status, reason=reason, findings=(*first.findings, *verdict.findings))


def _first_doubts(pairs: Sequence[ImagePair]) -> tuple[Finding, ...]:
    return next((doubts(pair.findings) for pair in pairs if pair.is_doubtful), ())
