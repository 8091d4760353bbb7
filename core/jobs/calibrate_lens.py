"""Calibrate a lens from pictures of a chessboard, by the method of Zhang (2000)."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..catalogue.calibration_options import CalibrateLensOptions
from ..data.calibration import LensResult
from ..data.solution import Skipped
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.lens_calibration import LensFit, find_corners, fit_lens
from ..io.formats.calibration_file import write_lens
from ..io.products.gathering import gather_frames
from ..io.products.missions import by_likeness_to_green
from ..io.raster.frames import Frame
from ..matching.image_pyramid import value_range_of
from ..threads import in_parallel
from .steps.job_context import job_workspace

LEAST_PICTURES = 3  # Zhang's method needs three views of the plane to fix all of the camera's parameters
# A picture is an outlier if its reprojection error exceeds both of these. It is blurred, or its corners were mistaken.
OUTLIER_PX, OUTLIER_MEDIANS = 1.0, 4.0
GOOD_RMS_PX = 1.0  # a larger reprojection error means that the lens model does not describe the pictures
GOOD_FOCAL_SHARE = 0.01  # the focal length's standard error, as a share of it
LEAST_TILT_DEG = 10.0  # boards that are all nearly parallel cannot tell the focal length from the distance


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: CalibrateLensOptions) -> LensResult:
    pattern = _pattern(options.pattern)
    every, skipped = gather_frames(inputs, skip_damaged=True)
    files = dict.fromkeys(frame.path for frame in every)
    frames = [by_likeness_to_green([frame for frame in every if frame.path == path])[0] for path in files]
    box = Counter(frame.grid.box for frame in frames).most_common(1)[0][0]
    with job_workspace(output, options, every, skipped) as scratch:
        find = partial(_corners, pattern=pattern, box=box)
        found = dict(zip(files, in_parallel(find, frames, feedback.between(0, 0.9), "Finding the boards")))
        skipped += [Skipped(path, cause, needs_a_look=True) for path, cause in found.items() if isinstance(cause, str)]
        views = {path: each for path, each in found.items() if not isinstance(each, str)}
        fitted = _fit_without_outliers(views, pattern, (box.width, box.height), skipped)
        figures = fitted.lens, (box.width, box.height), fitted.rms_px, fitted.focal_sigma_px
        result = LensResult(
            output, options.report, *figures, dict(zip(views, fitted.errors_px)), tuple(skipped), _doubt(fitted)
        )
        for path in filter(None, (output, result.report)):
            write_lens(scratch[path], path, result)
        feedback.report(1, "Done")
        return result


def _corners(frame: Frame, pattern: tuple[int, int], box: Box) -> np.ndarray | str:
    """Return the chessboard's corners, or the reason that none were found. `box` is the size of most pictures."""
    if frame.grid.box != box:
        return f"it is {frame.grid.width} x {frame.grid.height} pixels, unlike the others"
    try:
        found = find_corners(_as_8_bit(frame), pattern)
    except InputError as error:
        return str(error)
    return f"no whole board of {pattern[0]} x {pattern[1]} inner corners was found" if found is None else found


def _pattern(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,3})\s*[xX*,\N{MULTIPLICATION SIGN}]\s*(\d{1,3})\s*", text)
    if not found or min(int(found[1]), int(found[2])) < 3:
        raise InputError(f"The pattern '{text}' must count the inner corners each way, three or more, as in 9x6.")
    return int(found[1]), int(found[2])


def _as_8_bit(frame: Frame) -> np.ndarray:
    window = frame.pixels.read(frame.grid.box)
    frame.pixels.release()
    low, span = value_range_of(window.values[window.valid]) or (0, 1)
    return (np.clip((np.where(window.valid, window.values, low) - low) / span, 0, 1) * 255).astype(np.uint8)


def _fit_without_outliers(
    views: dict[Path, np.ndarray], pattern: tuple[int, int], size: tuple[int, int], skipped: list[Skipped]
) -> LensFit:
    """Fit the lens, and again without the worst picture while that is an outlier.

    Each outlier is removed from `views` and added to `skipped`.
    """
    while len(views) >= LEAST_PICTURES:
        try:
            fitted = fit_lens(list(views.values()), pattern, size)
        except ValueError as error:
            raise InputError(f"The pictures fix no lens: {error}. Tilt the board another way in each.") from error
        error_px, worst = max(zip(fitted.errors_px, views))
        if error_px <= max(OUTLIER_PX, OUTLIER_MEDIANS * float(np.median(fitted.errors_px))):
            return fitted
        skipped.append(Skipped(worst, f"its corners lie {error_px:.1f} px off the others' lens", needs_a_look=True))
        del views[worst]
    causes = "".join([f" {entry.file.name}: {entry.reason}." for entry in skipped if entry.needs_a_look][:3])
    raise InputError(
        f"Only {len(views)} pictures can be used, and {LEAST_PICTURES} are needed. "
        f"The pattern counts inner corners, one less than the squares each way.{causes}"
    )


def _doubt(fitted: LensFit) -> str:
    """Return a sentence on why the calibration is doubtful, or an empty text if it is not."""
    if fitted.rms_px > GOOD_RMS_PX:
        return f"The corners lie {fitted.rms_px:.1f} px off the lens. The board may be bent, or the pictures blurred."
    if fitted.tilt_spread_deg < LEAST_TILT_DEG or not fitted.focal_sigma_px <= GOOD_FOCAL_SHARE * fitted.lens.focal[0]:
        return "The focal length is not well known. Add pictures with the board tilted other ways."
    return ""
