"""Prepare the frames of a connected component for blending: measure them, balance them, and rank them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from ..io.raster.masked_frames import without
from ..io.raster.masks import cloud_mask
from ..radiometry.frame_statistics import Survey, survey
from ..radiometry.tone_correction import RadiometricBalance
from ..tasks import ON_THREADS, Tasks
from .layers import BlendedFrame, outline_of
from .mosaic_tone import BALANCING, BandTone, PlacedBand, band_tones, within_range

# Accepted frames have tier 0. Doubtful frames rank before predicted ones, because their place was at least measured.
TIERS = {Status.DOUBTFUL: 1, Status.PREDICTED: 2}
WRONG_TIER = 3  # a frame that is known to be wrong is never blended with another, and fills only what no other shows
# A product's frame is two layers. What its own mask calls cloud or shadow fills only what no frame shows clear.
CLOUD_TIER = WRONG_TIER + 1
SURVEY_SHARE = 0.6  # of the time, if no frame has been surveyed yet


@dataclass(frozen=True, eq=False)
class _Placed:
    source: Frame
    shot: int
    transform: Transform
    tier: int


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
) -> tuple[list[list[BlendedFrame]], list[BandTone]]:
    """Return the layers of each band, and its tone. `transforms` and `verdicts` are keyed by the shot's index.

    `surveyed` has the statistics that are known already.
    """
    placed: dict[Frame, _Placed] = {}
    for number in sorted(transforms):
        shot = mission.shots[number]
        for frame in shot.frames:
            if mission.band_of[frame] in bands and (from_lead := shot.from_lead(frame)):
                verdict = shot.verdict(frame, verdicts[number])
                tier = TIERS.get(verdict.status, 0) if blend_only == "vouched" else 0
                if any(finding.code == Code.WRONG_FRAME for finding in verdict.findings):
                    tier = WRONG_TIER
                own = _Placed(frame, number, transforms[number].then(from_lead), tier)
                if len(transforms) > 1 and (cloud := cloud_mask(shot.frames, frame.grid)):
                    placed[without(frame.product, cloud)] = own
                    own = replace(own, tier=tier + CLOUD_TIER)
                placed[frame.product] = own

    known = {frame.product: each for frame, each in (surveyed or {}).items()}
    left = [frame for frame in placed if frame not in known]
    share = SURVEY_SHARE * len(left) / max(len(placed), 1)
    found = tasks.run(lambda n: survey(left[n], feedback), range(len(left)), feedback.between(0, share), BALANCING)
    known |= dict(zip(left, found))
    surveys = {frame: each for frame in placed if (each := known[frame])}
    of_band = [[frame for frame in surveys if mission.band_of[placed[frame].source] is band] for band in bands]
    clear = [[frame for frame in frames if placed[frame].tier < CLOUD_TIER] for frames in of_band]
    to_balance = [
        PlacedBand(
            [placed[frame].source for frame in frames],
            tuple(placed[frame].shot for frame in frames),
            [(surveys[frame], placed[frame].transform) for frame in frames],
        )
        for frames in clear
    ]
    tones = band_tones(to_balance, tone, tasks, feedback.between(share, 1))
    balances = {f: each for band, own in zip(to_balance, tones) for f, each in zip(band.frames, own.balances)}
    outline = lru_cache(maxsize=None)(outline_of)  # the bands of one file have the same

    def layer(frame: Frame) -> BlendedFrame:
        own = placed[frame]
        balance, outer = balances.get(own.source, RadiometricBalance()), outline(frame.grid.box, own.transform)
        return BlendedFrame(own.source, frame, own.transform, outer, surveys[frame], balance, own.tier)

    return within_range([_by_scale(list(map(layer, frames))) for frames in of_band]), tones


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
    """Return the metadata of a mosaic's band: its first frame's, without what holds only for one exposure.

    Counts keep their median exposure, so that a later job can tell whether two bands may be compared.
    """
    frames = [frame.product for shot in mission.shots for frame in shot.frames if mission.band_of[frame] is band]
    first = frames[0]
    if odd := next((frame for frame in frames if frame.info.colour_table != first.info.colour_table), None):
        raise InputError(
            f"{odd.label} and {first.label} have different colour tables, so their values do not mean the same. "
            "Convert them to RGB first."
        )
    info = (first.after("lens") if mission.distortions else first).after(ALIGNMENT).info
    exposed = [(frame.info.exposure_s, frame.info.gain) for frame in frames if frame.info.exposure_s and not info.unit]
    exposed.sort(key=lambda pair: pair[0] * (pair[1] or 1))
    exposure_s, gain = exposed[len(exposed) // 2] if exposed else (None, None)
    return replace(
        info, name=band.name, wavelength_nm=band.wavelength_nm, exposure_s=exposure_s, gain=gain, irradiance=None
    )
