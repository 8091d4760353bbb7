"""Band registration within each raw capture of a multi-lens camera, before the captures are matched to each other."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Optional

from ...budget import Needs
from ...data.findings import Code
from ...data.verdict import Verdict
from ...feedback import Feedback
from ...geometry.transforms import Transform
from ...io.products.missions import Mission, Shot, by_likeness_to_green
from ...io.raster.frames import Frame
from ...matching.image_pyramid import ImagePyramid
from ...matching.memory_needs import matching_needs
from ...quality.assessment import predicted_verdict
from ...tasks import Tasks
from ..band_results import failed
from ..bands import register_bands
from ..product_bands import to_be_matched, with_unmatched
from ..reference_band import reason_unreadable
from ..rig_geometry import pilots_for, rig_of
from ..rig_start import Rig

PILOT_COST = 2  # the time of a full search, against that of a capture which starts from the rig
Lenses = dict[int, tuple[Optional[Transform], Verdict]]  # as in `Shot`, but by each frame's place in its shot


def align_captures(mission: Mission, tolerance_px: float, tasks: Tasks, feedback: Feedback) -> Mission:
    """Return the mission with the lenses of each raw capture registered to its lead."""
    shots, quiet = list(mission.shots), Feedback(cancelled=feedback.cancelled)
    raw = [number for number, shot in enumerate(shots) if shot.is_raw_capture]
    pilots = pilots_for((number, rig_of(shots[number].frames)) for number in raw)

    def lead_and_lenses(number: int) -> tuple[int, Lenses]:
        aligned_pilots = (shots[pilot] for pilot in pilots.get(number, ()) if _is_aligned(shots[pilot]))
        shot = _aligned(shots[number], next(aligned_pilots, None), tolerance_px, quiet)
        return shot.frames.index(shot.lead), {shot.frames.index(frame): lens for frame, lens in shot.lenses.items()}

    needs = Needs.greatest(matching_needs(shots[number].frames) for number in raw)
    first = [number for number in raw if number not in pilots]
    share = PILOT_COST * len(first) / max(PILOT_COST * len(first) + len(pilots), 1)
    for numbers, part in ((first, feedback.between(0, share)), (list(pilots), feedback.between(share, 1))):
        found = tasks.run_or_resume(lead_and_lenses, numbers, part, "Aligning the lenses", needs)
        for number, (lead, lenses) in zip(numbers, found):
            frames = shots[number].frames
            shots[number] = Shot(frames, frames[lead], {frames[place]: lens for place, lens in lenses.items()})
    for number in (number for number in raw if _shows_no_ground(shots[number])):
        nearest = (shots[other] for other in sorted(raw, key=lambda other: abs(other - number)))
        shots[number] = _as_in_rig(shots[number], nearest)
    return replace(mission, shots=tuple(shots))


def _shows_no_ground(shot: Shot) -> bool:
    """Whether a raw capture's lenses found only water or cloud in common, or nothing at all."""
    causes = [{finding.code for finding in verdict.findings} for _, verdict in shot.lenses.values()]
    has_no_match = len(causes) > 1 and all(Code.NOT_PLACED in own for own in causes)
    return bool(rig_of(shot.frames)) and (has_no_match or any(Code.NO_GROUND in own for own in causes))


def _as_in_rig(shot: Shot, others: Iterable[Shot]) -> Shot:
    """Return the shot with its lenses where the first aligned one of some captures has them, if there is one."""
    pilots = (other for other in others if rig_of(other.frames) == rig_of(shot.frames) and _is_aligned(other))
    places = next((found for pilot in pilots if (found := _places_as_in(pilot, shot, shot.lead))), {})
    verdict = predicted_verdict("It shows no ground to match on, so its lens lies as in the nearest capture that does.")
    usable = (frame for frame in places if not reason_unreadable(ImagePyramid(frame)))
    return replace(shot, lenses={**shot.lenses, **{frame: (places[frame].smooth, verdict) for frame in usable}})


def _is_aligned(shot: Shot) -> bool:
    return all(verdict.status.vouched for _, verdict in shot.lenses.values())


def _places_as_in(pilot: Shot, shot: Shot, lead: Frame) -> dict[Frame, Transform]:
    """Return the transform from a shot's lead to each of its other lenses, if the pilot has the same lead."""
    own = dict(zip(pilot.frames, shot.frames))
    return {own[frame]: place for frame, (place, _) in pilot.lenses.items() if place and own[pilot.lead] is lead}


def _aligned(shot: Shot, pilot: Shot | None, tolerance_px: float, feedback: Feedback) -> Shot:
    """Register a capture's lenses to the usable one nearest to green, which becomes its lead."""
    sound, results, ranked = [], {}, by_likeness_to_green(shot.frames)
    # A file's bands share a lens, so its best stands for all.
    of_file = {frame.path: frame for frame in reversed(ranked)}
    lenses = [frame for frame in ranked if of_file[frame.path] is frame]
    for frame in to_be_matched(lenses):
        source = ImagePyramid(frame)
        if cause := reason_unreadable(source):
            results[frame] = failed(frame, cause)
        else:
            sound.append(source)
    if sound:
        rig = Rig(_places_as_in(pilot, shot, sound[0].frame), is_kept=True) if pilot else None
        results |= register_bands(sound[0], sound[1:], "auto", tolerance_px, feedback, rig=rig)
    for frame in shot.frames:
        frame.pixels.release()
    lead = sound[0].frame if sound else shot.lead
    results = with_unmatched(results, lenses, lead)
    bands = {frame: results[of_file[frame.path]] for frame in shot.frames if frame.path != lead.path}
    return Shot(shot.frames, lead, {frame: (band.transform, band.verdict) for frame, band in bands.items()})
