"""Prepare the frames of a connected component for blending: measure them, balance them, and rank them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from ..data.findings import Code
from ..data.quantities import ALIGNMENT
from ..data.verdict import Status, Verdict
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.grid import SAME_SCALE
from ..geometry.transforms import Transform
from ..io.products.missions import Band, Mission
from ..io.raster.band_metadata import BandInfo
from ..io.raster.frames import Frame
from ..radiometry.frame_statistics import Survey, survey
from ..radiometry.tone_correction import RadiometricBalance
from ..tasks import ON_THREADS, Tasks
from .layers import BlendedFrame, outline_of
from .mosaic_tone import tones_of, within_range

# Accepted frames have tier 0. Doubtful frames rank before predicted ones, because their place was at least measured.
TIERS = {Status.DOUBTFUL: 1, Status.PREDICTED: 2}
WRONG_TIER = 3  # a frame that is known to be wrong is never blended with another, and fills only what no other shows
SURVEY_SHARE = 0.6  # of the time, if no frame has been surveyed yet


def balanced_frames(
    mission: Mission,
    transforms: dict[int, Transform],
    verdicts: dict[int, Verdict],
    bands: Sequence[Band],
    feedback: Feedback,
    *,
    tone: str,
    blend_only: str,
    surveyed: Mapping[Frame, Survey | None] | None = None,
    tasks: Tasks = ON_THREADS,
) -> list[list[BlendedFrame]]:
    """Return the layers of each band. `transforms` and `verdicts` are keyed by the shot's index.

    `surveyed` has the statistics that are known already.
    """
    placed: dict[Frame, tuple[Transform, int]] = {}
    for number in sorted(transforms):
        shot = mission.shots[number]
        for frame in shot.frames:
            if mission.band_of[frame] in bands and (from_lead := shot.from_lead(frame)):
                verdict = shot.verdict(frame, verdicts[number])
                tier = TIERS.get(verdict.status, 0) if blend_only == "vouched" else 0
                if any(finding.code == Code.WRONG_FRAME for finding in verdict.findings):
                    tier = WRONG_TIER
                placed[frame] = transforms[number].then(from_lead), tier

    surveyed = surveyed or {}
    left = [frame for frame in placed if frame not in surveyed]
    share = SURVEY_SHARE * len(left) / max(len(placed), 1)
    found = tasks.run(
        lambda n: survey(left[n].product, feedback), range(len(left)), feedback.between(0, share), "Balancing tone"
    )
    known = {**surveyed, **dict(zip(left, found))}
    surveys = {frame: each for frame in placed if (each := known[frame])}
    of_band = [[frame for frame in surveys if mission.band_of[frame] is band] for band in bands]

    def balanced(number: int) -> list[RadiometricBalance]:
        return tones_of(of_band[number], [(surveys[frame], placed[frame][0]) for frame in of_band[number]], tone)

    tones = tasks.run(balanced, range(len(bands)), feedback.between(share, 1), "Balancing tone")
    outline = lru_cache(maxsize=None)(outline_of)  # the bands of one file have the same

    def layer(frame: Frame, tone: RadiometricBalance) -> BlendedFrame:
        transform, tier = placed[frame]
        return BlendedFrame(frame, transform, outline(frame.product.grid.box, transform), surveys[frame], tone, tier)

    layers = [list(map(layer, frames, own)) for frames, own in zip(of_band, tones)]
    return within_range(list(map(_by_scale, layers)))


def _by_scale(layers: Sequence[BlendedFrame]) -> list[BlendedFrame]:
    """Rank the layers by the size of their pixels, so that a coarse frame does not blur a fine one that it overlaps."""
    coarseness, level, finest = {}, 0, None
    for layer in sorted(layers, key=lambda layer: -layer.scale):
        size = max(1 / layer.scale, 1)  # detail that is finer than the mosaic's pixel gains nothing
        finest = finest or size
        if size > SAME_SCALE * finest:
            level, finest = level + 1, size
        coarseness[layer] = level
    return [replace(layer, coarseness=coarseness[layer]) for layer in layers]


def band_info(mission: Mission, band: Band) -> BandInfo:
    """Return the metadata of a mosaic's band: its first frame's, without what holds only for one exposure."""
    first, *others = (
        frame.product for shot in mission.shots for frame in shot.frames if mission.band_of[frame] is band
    )
    if odd := next((frame for frame in others if frame.info.colour_table != first.info.colour_table), None):
        raise InputError(
            f"{odd.label} and {first.label} have different colour tables, so their values do not mean the same. "
            "Convert them to RGB first."
        )
    info = (first.after("lens") if mission.distortions else first).after(ALIGNMENT).info
    return replace(info, name=band.name, wavelength_nm=band.wavelength_nm, exposure_s=None, gain=None, irradiance=None)
