"""Bandlock without QGIS. The names in `__all__` are the public interface; the modules below are private.

The jobs import OpenCV and GDAL when they are called, so that their absence can be explained.
"""

from __future__ import annotations

import importlib as _importlib
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Union

from .catalogue import JOBS as _JOBS
from .dependencies import require_libraries as _require_libraries
from .errors import BandlockError, CancelledError, InputError, MissingDependencyError
from .feedback import Feedback
from .jobs.dispatch import start as _start

if TYPE_CHECKING:
    import numpy as np

    from .data.batch_result import BatchResult
    from .data.calibration import CorrectResult, LensResult, PanelResult, SphereResult, ValidateResult
    from .data.comparison import CompareResult
    from .data.index_result import IndexResult
    from .data.misalignment import ReportResult
    from .data.mosaic_result import FrameResult, MosaicBand, MosaicResult
    from .data.solution import BandResult, StackResult
    from .data.verdict import Status
    from .rendering.streaming import AlignedLines

__all__ = [
    "BandResult",
    "BandlockError",
    "BatchResult",
    "CancelledError",
    "CompareResult",
    "CorrectResult",
    "Feedback",
    "FrameResult",
    "IndexResult",
    "InputError",
    "LensResult",
    "MissingDependencyError",
    "MosaicBand",
    "MosaicResult",
    "PanelResult",
    "ReportResult",
    "SphereResult",
    "StackResult",
    "Status",
    "ValidateResult",
    "align",
    "align_lines",
    "apply",
    "batch",
    "calibrate_lens",
    "calibrate_panel",
    "calibrate_sphere",
    "compare",
    "correct",
    "georeference",
    "index",
    "mosaic",
    "refit",
    "report",
    "validate",
]

_Path = Union[str, "os.PathLike[str]"]
_Inputs = Union[_Path, Iterable[_Path]]
# The classes of results, by their module in data/. They are loaded on first use, so that QGIS starts fast.
_RESULTS = {
    "batch_result": ("BatchResult",),
    "calibration": ("CorrectResult", "LensResult", "PanelResult", "SphereResult", "ValidateResult"),
    "comparison": ("CompareResult",),
    "index_result": ("IndexResult",),
    "misalignment": ("ReportResult",),
    "mosaic_result": ("FrameResult", "MosaicBand", "MosaicResult"),
    "solution": ("BandResult", "StackResult"),
    "verdict": ("Status",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        for module, names in _RESULTS.items():
            if name in names:
                return getattr(_importlib.import_module(f".data.{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def align(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> StackResult:
    """Align the bands of one capture and write them as a GeoTIFF. The options are those of `bandlock align`."""
    return _run("align", inputs, output, feedback, options)


def apply(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> StackResult:
    """Stack bands with a saved `solution`. The options are those of `bandlock apply`."""
    return _run("apply", inputs, output, feedback, options)


def mosaic(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> MosaicResult:
    """Join the frames of a mission into one GeoTIFF. The options are those of `bandlock mosaic`."""
    return _run("mosaic", inputs, output, feedback, options)


def georeference(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> StackResult:
    """Put an image on the map by matching it `to` a reference. See `bandlock georeference`."""
    return _run("georeference", inputs, output, feedback, options)


def refit(
    inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object
) -> StackResult | MosaicResult:
    """Render a `solution` again from edited `tiepoints`. `inputs` may be empty. See `bandlock refit`."""
    return _run("refit", inputs, output, feedback, options)


def report(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> ReportResult:
    """Measure the misalignment of captures and write a web page. The options are those of `bandlock report`."""
    return _run("report", inputs, output, feedback, options)


def compare(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> CompareResult:
    """Compare an image `to` a reference and write a web page. The options are those of `bandlock compare`."""
    return _run("compare", inputs, output, feedback, options)


def calibrate_sphere(
    inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object
) -> SphereResult:
    """Fit a calibration to the sphere frames that a manifest lists. See `bandlock calibrate-sphere`."""
    return _run("calibrate-sphere", inputs, output, feedback, options)


def calibrate_lens(
    inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object
) -> LensResult:
    """Fit a lens to chessboard pictures with this `pattern`. See `bandlock calibrate-lens`."""
    return _run("calibrate-lens", inputs, output, feedback, options)


def calibrate_panel(
    inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object
) -> PanelResult:
    """Make a calibration from a capture of a reflectance panel. See `bandlock calibrate-panel`."""
    return _run("calibrate-panel", inputs, output, feedback, options)


def correct(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> CorrectResult:
    """Turn counts into radiance or reflectance. See `bandlock correct`."""
    return _run("correct", inputs, output, feedback, options)


def validate(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> ValidateResult:
    """Compare an image with field `spectra` and write a web page. See `bandlock validate`."""
    return _run("validate", inputs, output, feedback, options)


def index(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> IndexResult:
    """Compute spectral indices, such as NDVI, and write them as a GeoTIFF. See `bandlock index`."""
    return _run("index", inputs, output, feedback, options)


def batch(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> BatchResult:
    """Run a `job` on every capture or mission below a folder. That job's options are given beside these."""
    return _run("batch", inputs, output, feedback, options)


def align_lines(
    lines: Iterable[np.ndarray], solution: _Path, *, resampling: str = "kaiser", strip_height: int = 16
) -> AlignedLines:
    """Align scan lines (band, column) as they arrive, by a saved solution or profile. The iterator has a `delay`."""
    _require_libraries()
    from .jobs.align_lines import aligned_lines

    return aligned_lines(lines, solution, resampling, strip_height)


def _run(name: str, inputs: _Inputs, output: _Path, feedback: Feedback | None, options: dict[str, object]) -> Any:  # noqa: ANN401
    return _start(next(job for job in _JOBS if job.name == name), inputs, output, feedback, options)
