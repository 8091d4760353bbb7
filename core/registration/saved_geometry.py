"""Applying saved geometry, which is a solution or a sensor profile, to new frames without matching."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.findings import doubts
from ..data.profile import Profile
from ..data.solution import BandResult, Solution
from ..data.verdict import Status, Verdict
from ..errors import InputError, RemediableError
from ..geometry.dense_transforms import heights_of
from ..geometry.grid import Grid
from ..geometry.pushbroom_model import is_scanner
from ..geometry.transforms import IDENTITY, Projective, Transform
from ..io.formats.profile_file import read_geometry
from ..io.products.band_pairing import paired
from ..io.products.file_names import colour_word
from ..io.raster.frames import Frame
from ..io.raster.grid_mapping import pixel_to_pixel
from ..quality.assessment import REFERENCE_VERDICT, predicted_verdict
from .band_results import failed, unplaced
from .smooth_part import smooth_only, smoothing_remarks_of, with_remarks

Pair = tuple[Frame, BandResult]


def transferred(
    frames: Sequence[Frame],
    path: Path,
    crop_offset: Sequence[float] | None,
    role: str,
    *,
    keeps_own_jitter: bool = False,
) -> Solution:
    """Return the solution that places these frames as the file at `path` placed its own.

    `crop_offset` is where the frames' first pixel lies in the frames that the geometry was made for. `role` is what
    error messages call the file. Only the smooth part of each transform is used, except that with `keeps_own_jitter` a
    scanner's jitter is kept for the very file that it was measured on.
    """
    saved = read_geometry(path, role)
    solution = as_solution(saved, path) if isinstance(saved, Profile) else saved
    source = f"profile {saved.name}" if isinstance(saved, Profile) else "solution"
    bands = _counterparts(frames, solution, f"{role} {path}", is_profile=isinstance(saved, Profile))
    pairs = {
        frame: band if keeps_own_jitter and _is_own_scan(frame, band) else smooth_only(band)
        for frame, band in zip(frames, bands)
        if band
    }
    if any(is_scanner(band.correction) for band in solution.bands):
        pairs = {frame: _for_any_length(frame, band) for frame, band in pairs.items()}
        solution = replace(solution, grid=replace(solution.grid, height=frames[0].grid.height))
    if crop_offset is not None:
        pairs = {frame: _cropped(frame, band, solution.grid, crop_offset) for frame, band in pairs.items()}
        solution = replace(solution, grid=next(iter(pairs.values())).grid)
    for frame, band in pairs.items():
        _require_size(frame, band, source)
    grid, to_saved = _output_grid(list(pairs.items()), solution)
    note = f". {saved.note.rstrip('.')}" if isinstance(saved, Profile) and saved.note else ""
    return Solution(
        grid,
        tuple(
            _moved(frame, pairs[frame], grid, to_saved, solution.grid)
            if frame in pairs
            else failed(frame, f"the {source} has no {frame.info.name}{note}")
            for frame in frames
        ),
    )


def as_solution(profile: Profile, path: Path) -> Solution:
    """Return a profile as a solution whose bands are all predicted."""
    bands = []
    for band in profile.bands:
        spread = "" if band.uncertainty_px is None else f" Its captures scatter by {band.uncertainty_px:.2f} px."
        verdict = predicted_verdict(f"Placed by the profile {profile.name}, without matching.{spread}")
        if band.name == profile.reference:
            verdict = REFERENCE_VERDICT
        bands.append(
            BandResult(
                band.name,
                band.wavelength_nm,
                path,
                1,
                Grid(*band.size),
                verdict,
                "profile",
                band.correction,
                band.prior,
            )
        )
    return Solution(next(band.grid for band in bands if band.status == Status.REFERENCE), tuple(bands))


def _counterparts(frames: Sequence[Frame], saved: Solution, label: str, *, is_profile: bool) -> list[BandResult | None]:
    """Return the saved band for each frame, or None where a profile has none.

    A profile may lack some of its sensor's bands. Such a frame must have a wavelength or a colour's name, or else come
    last, since otherwise the pairing would be a guess.
    """
    found = paired([frame.info for frame in frames], saved.bands)
    if is_profile and set(found) == {None} and len(frames) > len(saved.bands):
        found[: len(saved.bands)] = paired([frame.info for frame in frames[: len(saved.bands)]], saved.bands)
    lacking = [frame.info for frame, index in zip(frames, found) if index is None]
    is_known = all(info.wavelength_nm or colour_word(info.name) for info in lacking)
    if lacking and not (is_profile and len(lacking) < len(frames) and (is_known or None not in found[: -len(lacking)])):
        raise InputError(
            f"The {label} has the bands {', '.join(band.name for band in saved.bands)}, and the inputs have "
            f"{', '.join(frame.info.name for frame in frames)}. Give bands with those names, or as many in that order."
        )
    return [None if index is None else saved.bands[index] for index in found]


def _is_own_scan(frame: Frame, band: BandResult) -> bool:
    """Return whether a band has a scanner's model, without a height map, that was measured on this very frame."""
    is_same_file = frame.grid == band.grid and frame.path.resolve() == band.file.resolve()
    return is_same_file and is_scanner(band.correction) and not heights_of(band.correction)


def _for_any_length(frame: Frame, band: BandResult) -> BandResult:
    """A scanner's lines hold for all its scenes, however many rows they have."""
    return replace(band, grid=replace(band.grid, height=frame.grid.height))


def _cropped(frame: Frame, band: BandResult, saved: Grid, offset: Sequence[float]) -> BandResult:
    """Return a saved band with its transform moved to a crop that begins at `offset`."""
    if band.grid.box != saved.box:
        raise InputError(f"A crop offset needs bands of one size, and {band.name} had another than the reference.")
    shift = Projective.scaling(1, np.array(offset))
    correction = band.transform and shift.then(band.transform).then(shift.inverse())
    return replace(band, grid=Grid(frame.grid.width, frame.grid.height), correction=correction, prior=IDENTITY)


def _require_size(frame: Frame, band: BandResult, source: str) -> None:
    """A frame of another size is related to the saved one only by where both lie on the map."""
    if frame.grid.box == band.grid.box or not band.transform:
        return
    sizes = (
        f"{frame.label} is {frame.grid.width} x {frame.grid.height} pixels, and the {source} was made for "
        f"{band.grid.width} x {band.grid.height}."
    )
    if not (frame.grid.is_georeferenced and band.grid.is_georeferenced):
        raise RemediableError(
            sizes,
            "If it was cut from such a frame, give the crop offset (--crop-offset COL,ROW): "
            "the column and row at which its first pixel lay there.",
        )
    if not band.grid.box.holds(pixel_to_pixel(frame.grid, band.grid, frame.label)(frame.grid.box.lattice(32))).any():
        raise InputError(f"{sizes} It also lies elsewhere on the map, so the {source} does not apply to it.")


def _output_grid(pairs: Sequence[Pair], saved: Solution) -> tuple[Grid, Transform]:
    """Return the output's grid, and the transform from it to the solution's. It is the new reference's, if given."""
    for frame, band in pairs:
        if band.status == Status.REFERENCE:
            same = frame.grid.box == saved.grid.box
            return frame.grid, IDENTITY if same else pixel_to_pixel(frame.grid, saved.grid, frame.label)
    frame, band = pairs[0]
    if frame.grid.box == band.grid.box and frame.grid != band.grid:  # another capture, whose reference we cannot see
        return (frame.grid if band.grid == saved.grid else Grid(saved.grid.width, saved.grid.height)), IDENTITY
    return saved.grid, IDENTITY


def _moved(frame: Frame, band: BandResult, grid: Grid, to_saved: Transform, saved_grid: Grid) -> BandResult:
    """Return a saved band's result for a new frame, on the output's `grid`. A saved doubt stays a doubt."""
    if band.correction is None or band.prior is None:
        return failed(frame, "it had failed in the solution")
    if all(each.is_georeferenced for each in (grid, frame.grid, saved_grid, band.grid)):
        prior = pixel_to_pixel(grid, frame.grid, frame.label)
    else:
        prior = to_saved.then(band.prior)
        if frame.grid.box != band.grid.box:
            prior = prior.then(pixel_to_pixel(band.grid, frame.grid, frame.label))
    if band.status in (Status.REFERENCE, Status.PREDICTED):
        verdict = Verdict(band.status, band.reason, findings=band.findings)
    elif band.status == Status.DOUBTFUL:
        findings = (*doubts(band.findings), *smoothing_remarks_of(band.verdict))
        verdict = Verdict(Status.DOUBTFUL, f"It was doubtful in the solution: {band.reason}", findings=findings)
    else:
        verdict = predicted_verdict(f"Placed as {band.name} was in the solution, without matching.")
        verdict = with_remarks(verdict, smoothing_remarks_of(band.verdict))
    correction = to_saved.then(band.correction).then(to_saved.inverse())
    return replace(unplaced(frame, verdict), model=band.model, correction=correction, prior=prior)
