"""Register the bands of one capture: choose the reference band, and run the method that was asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.solution import BandResult, Solution
from ..data.verdict import Status
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..io.raster.masks import open_mask
from ..matching.image_pyramid import ImagePyramid
from ..threads import in_parallel
from .band_results import as_reference, failed
from .bands import register_bands
from .dense_models import DenseModels
from .product_bands import product_cloud, to_be_matched, with_unmatched
from .profile_fallback import expected_places, with_fallback
from .published_methods import WINDOWS, published_method, register_as_published
from .pushbroom import PushbroomOptions, register_pushbroom
from .reference_band import by_fitness, named_band, reason_unusable
from .rig_start import Rig
from .shift_limit import within_limit

PUBLISHED_ROUNDS = 2  # the published phase method measures and warps a capture this many times


@dataclass(frozen=True)
class CaptureMethod:
    """How the bands are matched, and which model is fitted to the tie points."""

    name: str = "auto"  # or one of the published methods
    model: str = "auto"
    tolerance_px: float = TOLERANCE_PX
    rounds: int | None = None  # of the phase method
    segments: tuple[float, ...] | None = None  # the first column of each CCD, for the push-broom model
    jitter: bool = False  # whether each row is to have a shift of its own
    max_shift_px: float | None = None  # how far a band may lie from where its profile or its prior puts it
    stays_smooth: bool = False  # the model auto may not choose jitter or parallax


def register_capture(
    frames: Sequence[Frame],
    method: CaptureMethod,
    feedback: Feedback,
    *,
    reference_band: str | None = None,
    profile: Solution | None = None,
    mask: Path | None = None,
    rig: Solution | None = None,
) -> Solution:
    """Return each band's transform from the reference band, with its verdict.

    `reference_band` is a band's number, name or wavelength. `profile` says where the bands are expected to lie:
    matching starts there, and a band that cannot be matched is placed there. `mask` covers what must not be matched.
    `rig` says where the bands lay in another capture of the camera, which only spares some work.
    """
    chosen = _chosen_reference(frames, reference_band, profile)
    if all(frame.info.product for frame in frames):  # orthorectified bands have no parallax but that of cloud
        method = replace(method, stays_smooth=True)
    pictures = set(to_be_matched(frames))
    matched = [frame for n, frame in enumerate(frames) if n == chosen or frame in pictures]
    images, chosen = [ImagePyramid(frame) for frame in matched], chosen and matched.index(frames[chosen])
    why_unusable = dict(zip(images, in_parallel(reason_unusable, images, feedback.between(0, 0.1), "Reading")))
    usable = [image for image in images if not why_unusable[image]]
    if not profile and (not usable or (chosen is not None and why_unusable[images[chosen]])):
        image = images[chosen or 0]
        advice = "Choose another reference." if usable else "No other band can be either."
        raise InputError(f"{image.frame.label} cannot be the reference: {why_unusable[image]}. {advice}")

    candidates = _candidate_references(usable) if chosen is None else [images[chosen]]
    solutions = []
    for reference, progress in zip(candidates, (feedback.between(0.1, 1), feedback.between(1, 1))):
        expected = expected_places(profile, frames, reference.frame) if profile else {}
        bands = {
            image.frame: failed(image.frame, why_unusable[image] or "the reference shows nothing to match it on")
            for image in images
        }
        if why_unusable[reference]:
            bands[reference.frame] = as_reference(reference.frame)
        else:
            in_rig = expected_places(rig, frames, reference.frame) if rig else {}
            bands |= _by_method(_masked(reference, mask, frames), usable, expected, in_rig, method, progress)
        bands = {frame: within_limit(band, expected.get(frame), method.max_shift_px) for frame, band in bands.items()}
        bands = with_fallback(
            bands, {f: place for f, place in expected.items() if f in bands}, reference, method.tolerance_px
        )
        solutions.append(Solution(reference.frame.grid, tuple(with_unmatched(bands, frames, reference.frame).values())))
        if any(band.status in (Status.ALIGNED, Status.DOUBTFUL) for band in bands.values()):
            return solutions[-1]
    return solutions[0]


def _chosen_reference(frames: Sequence[Frame], wanted: str | None, profile: Solution | None) -> int | None:
    """Return the index of the band that the user or the profile makes the reference, or None if neither does."""
    if wanted is not None:
        return named_band(frames, wanted)
    if not profile:
        return None
    known = [index for index, band in enumerate(profile.bands) if band.transform] or [0]
    return next((index for index in known if profile.bands[index].status == Status.REFERENCE), known[0])


def _candidate_references(usable: Sequence[ImagePyramid]) -> list[ImagePyramid]:
    """Return the bands to try as the reference, the fittest first.

    If no band matches the first, that band may be the faulty one, so a second is tried. With only two bands, the
    second try would match the same pair again.
    """
    return by_fitness(usable)[: 2 if len(usable) > 2 else 1]


def _by_method(
    reference: ImagePyramid,
    images: Sequence[ImagePyramid],
    expected: dict[Frame, Transform],
    in_rig: dict[Frame, Transform],
    method: CaptureMethod,
    feedback: Feedback,
) -> dict[Frame, BandResult]:
    others = [image for image in images if image.frame is not reference.frame]
    model, tolerance_px, is_phase = method.model, method.tolerance_px, method.name == "phase"
    rounds = method.rounds or PUBLISHED_ROUNDS
    by_default = partial(register_bands, reference, others, expected=expected, max_shift_px=method.max_shift_px)
    if model == "pushbroom":
        boundaries = PushbroomOptions.boundaries_of(method.segments, reference.frame.grid.width)
        rough = by_default("auto", tolerance_px, feedback.between(0, 0.4))
        scanner = PushbroomOptions(
            boundaries, method.jitter, WINDOWS.get(method.name), rounds if is_phase else 1, tolerance_px
        )
        return register_pushbroom(reference, others, rough, scanner, feedback.between(0.4, 1))
    if method.segments:
        raise InputError("Segments belong to the pushbroom model. Choose that model, or leave them out.")
    if method.name == "auto":
        dense = DenseModels(method.jitter, model == "parallax", model == "auto" and not method.stays_smooth)
        return by_default(
            "auto" if dense.parallax else model,
            tolerance_px,
            feedback,
            dense=dense,
            rig=Rig(in_rig) if in_rig else None,
        )
    if method.jitter or model == "parallax":
        wanted = "parallax" if model == "parallax" else "the jitter of a frame"
        raise InputError(f"The method {method.name} is kept as published, and cannot follow {wanted}. Use auto.")
    # A published method has no check of its own, so its result is judged against that of the default method.
    audit = by_default("auto", tolerance_px, feedback.between(0, 0.4))
    published, progress = published_method(method.name, rounds), feedback.between(0.4, 1)
    return register_as_published(images, reference, audit, published, model, tolerance_px, progress, chained=is_phase)


def _masked(reference: ImagePyramid, mask: Path | None, frames: Sequence[Frame]) -> ImagePyramid:
    """The user's mask replaces a product's own cloud mask."""
    if mask is None:
        cloud = product_cloud(frames, reference.frame)
        return ImagePyramid(reference.frame, cloud) if cloud else reference
    masked = ImagePyramid(reference.frame, open_mask(mask, reference.frame.grid))
    if reason_unusable(masked):
        raise InputError(f"The mask {mask} covers all of {reference.frame.label}. It should cover only what to ignore.")
    return masked
