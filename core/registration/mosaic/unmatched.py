"""The shots that match nothing: over water or a bare field, or because they are duds.

A solver says where such a shot should lie: by its georeferencing, by GPS and attitude, or by its neighbours in time.
Whether it belongs there is told by the tie points of the other shots. Where those show texture, it should have matched.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.verdict import Verdict
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...quality.assessment import failed_verdict, predicted_verdict, unmatched_verdict
from .layout import Placement, Poses
from .pair_matching import PairMatcher

CELLS = 8  # a frame is divided into this many cells each way
SEEN_SHARE = 0.25  # of a frame's cells: where other frames have tie points in more, it should have matched


def with_unmatched_shots(
    mission: Mission,
    placement: Placement,
    matcher: PairMatcher,
    causes: Mapping[int, str],
    verdicts: dict[int, Verdict],
) -> list[Poses]:
    """Return the pieces with the unmatched shots that belong in them, and add a verdict for every other shot."""
    unmatched = [shot for shot in range(len(mission.shots)) if shot not in verdicts]
    causes = {shot: cause for shot in unmatched if (cause := causes.get(shot) or matcher.reason_unusable(shot))}
    for shot in unmatched:
        verdicts[shot] = _left_out(causes.get(shot, "it matches no other frame. It may overlap them too little"))
    pieces = []
    for poses in placement.pieces:
        expected = {shot: each for shot, each in poses.expected.items() if shot not in causes}
        spots, transforms = _textured_spots(poses, placement.pairs) if expected else [], dict(poses.transforms)
        if mission.is_georeferenced:  # then each frame says by itself where it has texture
            for shot in filter(matcher.has_texture, expected):
                spots.append((shot, expected[shot][0].smooth_inverse()(mission.shots[shot].lead.grid.box.lattice(16))))
        for shot, (transform, reason) in expected.items():
            should_match, has_texture = _is_textured(mission, spots, shot, transform), matcher.has_texture(shot)
            is_by_own_tags = mission.is_georeferenced or poses.position is not None
            if should_match and not (has_texture and is_by_own_tags):
                verdicts[shot] = _left_out("it does not show the ground that its neighbours show there")
            elif is_by_own_tags or not has_texture:
                transforms[shot] = transform
                verdicts[shot] = unmatched_verdict() if should_match else predicted_verdict(reason)
        pieces += [replace(poses, transforms=transforms)] if transforms else []
    return pieces


def _left_out(cause: str) -> Verdict:
    return failed_verdict(f"Left out: {cause}.")


def _textured_spots(poses: Poses, pairs: Sequence[ImagePair]) -> list[tuple[int, np.ndarray]]:
    """Return where on the plane each matched shot has tie points, and so shows texture."""
    return [
        (pair.second, poses.transforms[pair.second].smooth_inverse()(pair.points.source_xy[pair.points.fitted][::3]))
        for pair in poses.own(pairs)
    ]


def _is_textured(mission: Mission, spots: Sequence[tuple[int, np.ndarray]], shot: int, transform: Transform) -> bool:
    """Whether a shot at this place should show texture, going by the others, and by those of its band if any."""
    others = [(other, xy) for other, xy in spots if other != shot]
    on_plane = [xy for other, xy in others if mission.same_band(shot, other)] or [xy for _, xy in others]
    box, xy = mission.shots[shot].lead.grid.box, transform(np.concatenate([np.zeros((0, 2)), *on_plane]))
    cells = ((xy[box.holds(xy)] + 0.5) * CELLS // [box.width, box.height]) @ [1, CELLS]
    return len(np.unique(cells)) > SEEN_SHARE * CELLS**2
