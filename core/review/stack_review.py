"""Editing the tie points of a stack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.edits import Edits, Key
from ..data.error_map import Cell, ErrorMap
from ..data.solution import BandResult, StackResult
from ..data.verdict import Status
from ..feedback import Feedback
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from ..quality.ground_verification import verify_capture
from ..quality.scene import TWO_DATES, capture_scene
from ..quality.verification import set_aside
from ..registration.edited_points import AUTOMATIC_MODELS, refit_band
from ..registration.pair import priors
from ..registration.rescue import needs_rescue, rescue_bands
from ..registration.shared_detector import scene_without_pattern
from .base import Entry, Picture, Review, Wanted, rejected_share, reopened

# The most points that can be refitted without a visible pause. Choosing a model or fitting a local field costs more.
QUICK_POINTS, QUICK_AUTO_POINTS = 8000, 700


class StackReview(Review[StackResult]):
    def __init__(self, rendered: StackResult, inputs: Sequence[Path] = ()) -> None:
        super().__init__(rendered)
        wanted = [Wanted(band.file, band.file_band, band.grid, band.fingerprint) for band in rendered.bands]
        frames = reopened(wanted, inputs, self.recorded.calibration_manifest)
        self.frames = [
            replace(
                frame,
                info=replace(
                    frame.info, name=band.name, wavelength_nm=band.wavelength_nm, time=band.time or frame.info.time
                ),
            )
            for frame, band in zip(frames, rendered.bands)
        ]
        self._scene = TWO_DATES if rendered.anchorage else capture_scene(self.frames[0].info)
        self._sources = [ImagePyramid(frame) for frame in self.frames]
        self._reference = next((n for n, band in enumerate(rendered.bands) if band.status == Status.REFERENCE), 0)

    def unedited(self) -> Edits:
        return Edits({(n,): band.tie_points for n, band in enumerate(self.rendered.bands, 1) if band.tie_points})

    def model(self, edits: Edits, number: int) -> str:
        """Return the model to fit to a band, counted from 1: the user's choice, or else the earlier job's.

        A published method, a geotransform and a fit to control points alone keep the model that they fitted.
        """
        published = self.recorded.method != "auto"
        is_bound = self.recorded.write == "geotransform" or self.recorded.seeds_only
        kept = (is_bound or published) and self.rendered.bands[number - 1].model
        return edits.models.get(number) or kept or self.recorded.model

    def _editable(self) -> list[int]:
        return [n for n in range(1, len(self.frames) + 1) if n - 1 != self._reference]

    def _changed(self, edits: Edits, earlier: Edits | None) -> list[int]:
        """Return the numbers of the bands whose points or model differ from those of the earlier edits."""
        return [
            n
            for n in self._editable()
            if earlier is None
            or edits.points.get((n,)) is not earlier.points.get((n,))
            or self.model(edits, n) != self.model(earlier, n)
        ]

    def is_quick(self, edits: Edits, earlier: Edits) -> bool:
        limits = {
            n: QUICK_AUTO_POINTS if self.model(edits, n) in (*AUTOMATIC_MODELS, "local") else QUICK_POINTS
            for n in self._changed(edits, earlier)
        }
        return sum(len(edits.of((n,))) / limit for n, limit in limits.items()) <= 1

    def refitted(self, edits: Edits, earlier: tuple[Edits, StackResult] | None, feedback: Feedback) -> StackResult:
        """Fit the changed bands again. This reads no pixels, so that it can follow every edit."""
        bands = list((earlier[1] if earlier else self.rendered).bands)
        for number in self._changed(edits, earlier[0] if earlier else None):
            feedback.check()
            bands[number - 1] = self._refitted_band(edits, number) or bands[number - 1]
        return self._with_bands(bands)

    def finished(self, edits: Edits, feedback: Feedback) -> StackResult:
        """Fit all the bands again, verify them on their pixels, and rescue those that have only manual points.

        An image that was placed by its control points alone stays so.
        """
        bands = list(self.refitted(edits, None, feedback).bands)
        measured = [n for n in self._editable() if bands[n - 1].tie_points and not needs_rescue(bands[n - 1])]
        images = {
            n: WarpedImage(self._sources[n - 1], prior, replace(UNMOVED, transform=correction))
            for n in measured
            if (prior := bands[n - 1].prior) and (correction := bands[n - 1].correction)
        }
        maps = self._verified(list(images.values()), feedback)
        for number, image in images.items():
            if error_map := maps.get(image.source):
                # The user's mask may be gone by now, but the saved map shows where it lay.
                saved = self.rendered.bands[number - 1].error_map
                is_masked = (
                    saved.at(error_map.centres)[1] == Cell.HIDDEN if saved else np.zeros(error_map.states.shape, bool)
                )
                verified = replace(bands[number - 1], error_map=set_aside(error_map, is_masked, Cell.HIDDEN))
                bands[number - 1] = self._refitted_band(edits, number, verified) or verified
        return self._with_bands(bands if self.recorded.seeds_only else self._rescued(bands, feedback))

    def _refitted_band(self, edits: Edits, number: int, verified: BandResult | None = None) -> BandResult | None:
        """Return None for a band that a profile placed, and that the user has given no points."""
        saved = replace(self.rendered.bands[number - 1], file=self.frames[number - 1].path)
        if (number,) not in edits.points and saved.status == Status.PREDICTED:
            return None
        source, grid, model = self._sources[number - 1], self.rendered.solution.grid, self.model(edits, number)
        return refit_band(saved, source, grid, edits.of((number,)), model, self.tolerance_px, self._scene, verified)

    def _verified(self, images: list[WarpedImage], feedback: Feedback) -> dict[ImagePyramid, ErrorMap]:
        if self.rendered.bands[self._reference].status != Status.REFERENCE:
            return {}
        reference = self._sources[self._reference]
        scene = scene_without_pattern([reference, *(image.source for image in images)])
        return verify_capture(WarpedImage(reference), images, scene, self.tolerance_px, feedback).maps

    def _rescued(self, bands: list[BandResult], feedback: Feedback) -> list[BandResult]:
        return rescue_bands(dict(zip(self._sources, bands)), self.tolerance_px, feedback)

    def _with_bands(self, bands: Sequence[BandResult]) -> StackResult:
        return replace(self.rendered, solution=replace(self.rendered.solution, bands=tuple(bands)))

    def entries(self, result: StackResult) -> list[Entry]:
        return [
            Entry(
                band.name,
                band.verdict,
                () if n - 1 == self._reference else ((n,),),
                model=band.model,
                rejected_share=rejected_share([band.tie_points]),
            )
            for n, band in enumerate(result.bands, 1)
        ]

    def key_name(self, key: Key) -> str:
        return self.rendered.bands[key[0] - 1].name

    def pair(self, result: StackResult, key: Key) -> tuple[Picture, Picture]:
        return self._picture(result, self._reference), self._picture(result, key[0] - 1)

    def pictures(self, result: StackResult, _key: Key | None) -> list[Picture]:
        return [self._picture(result, index) for index in range(len(result.bands))]

    def _picture(self, result: StackResult, index: int) -> Picture:
        band, corner = result.bands[index], result.from_output
        before = corner.then(band.prior or priors(result.solution.grid, self.frames[index])[0])
        return Picture(
            band.name, self._sources[index], before, corner.then(band.transform) if band.transform else before
        )
