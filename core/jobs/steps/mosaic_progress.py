"""How the time of a mosaic divides among its parts, so that its progress is steady and the time left can be told.

The costs are seconds of one core, measured on real surveys. Only their ratios matter.
"""

from __future__ import annotations

from ...feedback import Feedback
from ...io.products.missions import Mission
from ...io.raster.pixels import SMALL_FRAME_PX
from ...registration.mosaic.pair_matching import working_step

MEGAPIXEL = 1e6
ALIGNING_S = 0.26  # for each megapixel of a rig's lenses
PLACING_SHOT_S, PLACING_S, READING_S = 0.2, 0.65, 0.005  # for a shot; a megapixel that is matched; and one that is read
WRITING_BAND_S, WRITING_S = 0.04, 0.07  # for each frame, and each of its megapixels that is drawn
INNER_SHARE, RIM_SHARE = 0.08, 1.5  # a frame within a block gives little to the map, and one at its rim much


def parts_of_mosaic(mission: Mission, feedback: Feedback) -> list[Feedback]:
    """Return the feedback for aligning the lenses, for placing the shots, and for writing."""
    drawn_share = min(INNER_SHARE + RIM_SHARE / len(mission.shots) ** 0.5, 1)
    aligning = placing = writing = 0.0
    for shot in mission.shots:
        areas, lead = [frame.grid.box.area for frame in shot.frames], shot.lead.grid.box.area
        matched = lead / working_step(lead) ** 2
        aligning += ALIGNING_S * sum(min(area, SMALL_FRAME_PX) for area in areas) / MEGAPIXEL * shot.is_raw_capture
        placing += PLACING_SHOT_S + (PLACING_S * matched + READING_S * sum(areas)) / MEGAPIXEL
        writing += WRITING_BAND_S * len(areas) + WRITING_S * drawn_share * sum(areas) / MEGAPIXEL
    return feedback.weighted(aligning, placing, writing)
