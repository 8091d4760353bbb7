"""Whether each shot of a mosaic can be trusted, from the check points of all its pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...data.verdict import Status, Verdict, worst
from ...geometry.block_adjustment import connected
from ...geometry.error_statistics import ce90, hull_area, rms_length
from ...io.products.missions import Mission
from ...io.raster.frames import Frame
from ...quality.assessment import GOOD_COVERAGE, LEAST_CHECK_POINTS
from .poses import Poses

# Check points are found only near the transform, so they miss tall things. Where relief is plain, few such matter.
RELIEF_DISSENT = 0.01


def judge_shots(mission: Mission, poses: Poses, links: Sequence[ImagePair], tolerance_px: float) -> dict[int, Verdict]:
    """The links are those within the group, with their residuals on its plane."""
    sound = connected(list(poses.transforms), [link.ends for link in links if not link.doubt])[0]
    anchored = set(sound) if len(sound) > 1 else set()
    own: dict[int, list[ImagePair]] = {shot: [] for shot in poses.transforms}
    for link in links:
        for shot in link.ends:
            own[shot].append(link)
    doubts = [link.doubt for link in links if link.doubt]
    verdicts = {}
    for shot, pairs in own.items():
        inherited = "" if shot in anchored else next(iter([link.doubt for link in pairs if link.doubt] + doubts), "")
        verdicts[shot] = _judge(mission, shot, pairs, poses, inherited, tolerance_px)
    return verdicts


def judge_band(
    mission: Mission,
    frames: Sequence[Frame],
    verdicts: dict[int, Verdict],
    links: Sequence[ImagePair],
    tolerance_px: float,
) -> Verdict:
    """The worst of the frames that it took pixels from. Its ties to the other bands must hold as well."""
    taken = set(frames)
    own = {
        frame: (number, shot.verdict(frame, verdicts[number]))
        for number, shot in enumerate(mission.shots)
        for frame in shot.frames
        if frame in taken
    }
    if not own:
        return Verdict(Status.FAILED, "None of its frames could be placed here.")
    shots = {number for number, _ in own.values()}
    links = [link for link in links if shots & {*link.ends}]
    figures, status = pooled(links)[0], worst(verdict.status for _, verdict in own.values())
    if not status.vouched:
        causes = [(frame, verdict) for frame, (_, verdict) in own.items() if verdict.status == status]
        count = f"{len(causes)} of its {len(own)} frames {'is' if len(causes) == 1 else 'are'} {status}"
        return replace(figures, status=status, reason=f"{count}. {causes[0][0].path.name}: {causes[0][1].reason}")
    across, error_px = pooled([link for link in links if not mission.same_band(*link.ends)])
    if across.check_points and error_px > tolerance_px:
        reason = f"Its frames agree with each other, but lie about {error_px:.2f} px from the other bands."
        return replace(figures, status=Status.DOUBTFUL, reason=reason)
    return replace(figures, reason=f"Check points put each of its {len(own)} frames within {tolerance_px:g} px.")


def pooled(links: Sequence[ImagePair]) -> tuple[Verdict, float]:
    """The figures of some pairs' check points, and the error that they imply."""
    used = sum(int(link.points.fitted.sum()) for link in links)
    if not any((link.points.state == PointState.CHECK).any() for link in links):
        return Verdict(Status.DOUBTFUL, "", points=used), np.inf
    checks = TiePoints.joined([link.points[link.points.state == PointState.CHECK] for link in links])
    lengths, variances = np.hypot(*checks.residual.T), np.linalg.eigvalsh(checks.covariance)[:, 1]
    error_px = float(np.sqrt(np.average(lengths**2, weights=1 / (variances + np.median(variances)))))
    return Verdict(Status.ALIGNED, "", rms_length(checks.residual), ce90(checks.residual), used, len(checks)), error_px


def _judge(
    mission: Mission, shot: int, links: Sequence[ImagePair], poses: Poses, inherited: str, tolerance_px: float
) -> Verdict:
    verdict, error_px = pooled(links)
    standard_error_px = poses.standard_errors_px.get(shot, 0.0)
    xy = np.concatenate([link.points.xy if link.first == shot else link.points.source_xy for link in links])
    coverage = hull_area(xy) / mission.shots[shot].lead.grid.box.area
    finding = (
        f"The error is about {np.hypot(error_px, standard_error_px):.2f} px, over the tolerance of {tolerance_px:g} px."
    )
    dissent = float(np.mean([link.dissent for link in links]))
    if verdict.check_points < LEAST_CHECK_POINTS:
        doubt = f"It shares too little texture with other frames to be checked. Check points: {verdict.check_points}."
    elif poses.has_relief and dissent > RELIEF_DISSENT:
        doubt = (
            f"The ground is not flat. Local warps make most of it meet, but {dissent:.0%} of the clear matches lie "
            "well off them. That is parallax: tall things lean, and may be cut at a seam."
        )
    elif np.hypot(error_px, standard_error_px) <= tolerance_px:
        doubt = inherited
    elif standard_error_px > error_px:
        doubt = f"{finding} Tie points enclose only {coverage:.0%} of the frame, and the rest is extrapolated."
    elif poses.has_relief:
        doubt = f"{finding} The ground is not flat, and parallax keeps the frames from meeting everywhere."
    else:
        doubt = f"{finding} Noise, blur, drift or parallax keeps the check points from agreeing better."
    pairs = f"{len(links)} pair{'s' * (len(links) > 1)}"
    reason = doubt or f"{verdict.check_points} check points in {pairs} put the error within {tolerance_px:g} px."
    if not doubt and dissent > RELIEF_DISSENT:
        reason += f" But {dissent:.0%} of the clear matches lie well off: tall or moving things may show as ghosts."
    if not doubt and coverage < GOOD_COVERAGE:
        reason += f" Tie points enclose only {coverage:.0%} of the frame."
    return replace(verdict, status=Status.DOUBTFUL if doubt else Status.ALIGNED, reason=reason, coverage=coverage)
