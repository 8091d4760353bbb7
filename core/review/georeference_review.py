"""Review a georeferenced image. One band, the lead, has the tie points, and all bands share its transform."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.edits import Key
from ..data.error_map import ErrorMap
from ..data.solution import BandResult, Georeference, StackResult
from ..data.verdict import Status, Verdict, worst
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.transforms import IDENTITY
from ..io.raster.fingerprints import bears
from ..io.raster.frames import Frame
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..registration.reference_image import verify_on_reference
from ..registration.rescue import rescue_on_reference
from .base import Entry, Picture, Wanted, rejected_share, reopened
from .stack_review import StackReview


def placement_for_all_bands(
    lead: BandResult, frames: Sequence[Frame], raw_verdicts: Sequence[Verdict]
) -> tuple[BandResult, ...]:
    """Return a result for every band of the image, each with the lead band's transform.

    No band gets a better verdict than it, or the lead band, had in the job that made the image (`raw_verdicts`).
    """
    earlier = {frame.band: (frame.info.name, verdict) for frame, verdict in zip(frames, raw_verdicts)}

    def capped(band: BandResult, file_band: int) -> BandResult:
        name, raw = earlier.get(file_band, (band.name, band.verdict))
        if worst([band.status, raw.status]) == band.status or raw.status.vouched:
            return band
        reason = f"{name} was {raw.status} in the job that made this image. {raw.reason}"
        verdict = replace(band.verdict, status=raw.status, reason=reason)
        return replace(band, verdict=verdict, correction=None if raw.status == Status.FAILED else band.correction)

    lead = capped(lead, lead.file_band)
    return tuple(
        replace(
            capped(lead, frame.band),
            name=frame.info.name,
            wavelength_nm=frame.info.wavelength_nm,
            file=frame.path,
            file_band=frame.band,
            tie_points=lead.tie_points if frame.band == lead.file_band else None,
            error_map=lead.error_map if frame.band == lead.file_band else None,
        )
        for frame in frames
    )


def _reference(target: BandResult) -> Frame:
    """Open the reference band again, and refuse it if its content or georeferencing has changed."""
    frame = reopened([Wanted(target.file, target.file_band, target.grid)], (), None)[0]
    is_in_place = np.allclose(frame.grid.geotransform or 0, target.grid.geotransform or 0, rtol=1e-9, atol=0)
    if not (is_in_place and bears([frame], target.fingerprint)):
        raise InputError(f"The reference {target.file} has changed since it was matched. Georeference the image again.")
    return frame


class ReferenceReview(StackReview):
    def __init__(self, rendered: StackResult, georeference: Georeference, inputs: Sequence[Path] = ()) -> None:
        super().__init__(rendered, inputs)
        self._lead, self._raw_verdicts, target = georeference.lead, georeference.raw_verdicts, georeference.reference
        self.references = [_reference(target)] if target else []
        self._fixed = [
            WarpedImage(ImagePyramid(frame), target.prior or IDENTITY) for frame in self.references if target
        ]

    def _editable(self) -> list[int]:
        return [self._lead + 1]

    def _with_bands(self, bands: Sequence[BandResult]) -> StackResult:
        return super()._with_bands(placement_for_all_bands(bands[self._lead], self.frames, self._raw_verdicts))

    def _verified(self, images: list[WarpedImage], feedback: Feedback) -> dict[ImagePyramid, ErrorMap]:
        region = self.rendered.solution.grid.box
        return {
            image.source: verify_on_reference(reference, image, region, self.tolerance_px, feedback)
            for reference in self._fixed
            for image in images
        }

    def _rescued(self, bands: list[BandResult], feedback: Feedback) -> list[BandResult]:
        grid, image = self.rendered.solution.grid, self._sources[self._lead]
        for reference in self._fixed:
            bands[self._lead] = rescue_on_reference(
                bands[self._lead], image, grid, reference, self.tolerance_px, feedback
            )
        return bands

    def entries(self, result: StackResult) -> list[Entry]:
        lead = result.bands[self._lead]
        worse = [Entry(band.name, band.verdict, ()) for band in result.bands if band.status != lead.status]
        return [
            Entry(
                lead.file.name,
                lead.verdict,
                ((self._lead + 1,),),
                model=lead.model,
                rejected_share=rejected_share([lead.tie_points]),
            ),
            *worse,
        ]

    def pair(self, result: StackResult, _key: Key) -> tuple[Picture, Picture]:
        """Return the reference and the image. The first picture is in the working grid, where the points' `xy` lie."""
        image = self._picture(result, self._lead)
        if not self._fixed:
            return replace(image, before=IDENTITY, after=IDENTITY, inner=image.after), image
        fixed = self._fixed[0]
        return Picture(fixed.source.frame.path.stem, fixed.source, IDENTITY, IDENTITY, fixed.prior), image

    def pictures(self, result: StackResult, _key: Key | None) -> list[Picture]:
        return [*self.pair(result, ())[: len(self._fixed)], *super().pictures(result, None)]
