"""Editing the tie points of a stack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..data.edits import Edits, Key
from ..data.solution import StackResult
from ..data.verdict import Status
from ..feedback import Feedback
from ..matching.image_pyramid import ImagePyramid
from ..quality.scene import TWO_DATES, capture_scene
from ..registration.edited_points import refit_band
from ..registration.pair import priors
from ..registration.rescue import rescue_bands
from .base import Entry, Picture, Review, Wanted, reopened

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
            n: QUICK_AUTO_POINTS if self.model(edits, n) in ("auto", "local") else QUICK_POINTS
            for n in self._changed(edits, earlier)
        }
        return sum(len(edits.of((n,))) / limit for n, limit in limits.items()) <= 1

    def refitted(self, edits: Edits, earlier: tuple[Edits, StackResult] | None, feedback: Feedback) -> StackResult:
        bands, grid = list((earlier[1] if earlier else self.rendered).bands), self.rendered.solution.grid
        for n in self._changed(edits, earlier[0] if earlier else None):
            feedback.check()
            saved = replace(self.rendered.bands[n - 1], file=self.frames[n - 1].path)
            if (n,) in edits.points or saved.status != Status.PREDICTED:
                bands[n - 1] = refit_band(
                    saved,
                    self._sources[n - 1],
                    grid,
                    edits.of((n,)),
                    self.model(edits, n),
                    self.tolerance_px,
                    self._scene,
                )
        return replace(self.rendered, solution=replace(self.rendered.solution, bands=tuple(bands)))

    def matched_on(self, result: StackResult, feedback: Feedback) -> StackResult:
        """Continue with automatic matching for each band that has only manual points."""
        bands = rescue_bands(dict(zip(self._sources, result.bands)), self.tolerance_px, feedback)
        return replace(result, solution=replace(result.solution, bands=tuple(bands)))

    def entries(self, result: StackResult) -> list[Entry]:
        return [
            Entry(band.name, band.verdict, () if n - 1 == self._reference else ((n,),), model=band.model)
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
