"""Whether a plane explains a mission's matches, or it needs cameras and a surface."""

from __future__ import annotations

import numpy as np

from ...feedback import Feedback
from ...io.products.missions import Mission
from ...quality.checks import MOST_OUTLIERS_IN_RELIEF
from ...quality.scene import is_below_clouds
from .pair_matching import PairMatcher

PROBES = 8  # pairs, spread over the mission
RELIEF_PX = 0.2  # the median residual of a pair's own smooth fit; matching alone leaves about a third of this
RELIEF_SHARE = 0.25  # of the probes; bare fields are flat, even in a flight that has trees and roofs elsewhere


def shows_relief(mission: Mission, matcher: PairMatcher, feedback: Feedback) -> bool:
    """Try a few pairs of a drone's flight. Matching all of them on a plane first would take minutes."""
    if mission.is_georeferenced or not is_below_clouds(mission.shots[0].lead.info):
        return False
    count = len(mission.shots)
    firsts = np.unique(np.linspace(0, count - 2, PROBES).round().astype(int)).tolist()
    ends = [(a, next((b for b in range(a + 1, count) if mission.same_band(a, b)), a + 1)) for a in firsts]

    def probe(ends: tuple[int, int]) -> bool | None:
        pair = matcher.near(*ends) or matcher.by_keypoints(*ends)
        if pair is None:
            return None
        return pair.dissent > MOST_OUTLIERS_IN_RELIEF or float(np.median(np.hypot(*pair.points.residual.T))) > RELIEF_PX

    probed = matcher.tasks.run_or_resume(probe, ends, feedback, "Looking for relief")
    answers = [answer for answer in probed if answer is not None]
    return not answers or bool(np.mean(answers) >= RELIEF_SHARE)
