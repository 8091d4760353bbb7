"""The one writer of a result's evidence: its error map, tie points, tables, web page and JSON report."""

from __future__ import annotations

from collections.abc import Sequence

from ...data.edits import Edits
from ...data.mosaic_result import ConnectedComponent, MosaicResult
from ...data.output_solution import output_solutions
from ...data.solution import StackResult
from ...feedback import Feedback
from ...io.formats.csv_tables import write_table
from ...io.formats.mosaic_file import write_mosaic_report
from ...io.formats.solution_file import write_report
from ...io.formats.tiepoint_file import write_tie_points
from ...io.outputs.staging import Stage
from ...io.raster.error_geotiff import write_error_raster
from ...io.raster.frames import Frame
from ...rendering.error_overlay import error_raster
from ...reporting.pair_statistics import pair_document, pair_rows


def write_evidence(
    job: str,
    result: StackResult | MosaicResult,
    scratch: Stage,
    tolerance_px: float,
    feedback: Feedback,
    frames: Sequence[Frame] = (),
    edits: Edits | None = None,
) -> None:
    """Write each file that the result names. Its images must be in the scratch files already.

    `frames` are the job's inputs, and `edits` are the user's edits, if this is a refit.
    """
    images: Sequence[ConnectedComponent | StackResult] = result.pieces if isinstance(result, MosaicResult) else [result]
    for image, solution in zip(images, output_solutions(result)):
        if image.error_map:
            raster = error_raster(solution.grid, solution.error_maps)
            write_error_raster(scratch[image.error_map], raster, tolerance_px, solution.sources)
    if result.tiepoints:
        write_tie_points(scratch[result.tiepoints], result, edits)
    feedback.check()
    if result.html:
        from ...reporting.result_page import write_result_page  # matplotlib is slow to load

        # A VRT finds its image only from its final place, and has that image's pixels.
        files = [frames[0].path if each.output.suffix.lower() == ".vrt" else scratch[each.output] for each in images]
        write_result_page(scratch[result.html], result, files, frames, feedback)
    if isinstance(result, MosaicResult) and result.pairs:
        write_table(scratch[result.pairs], pair_rows(result))
    if result.report and isinstance(result, MosaicResult):
        write_mosaic_report(scratch[result.report], result.report, result, pair_document(result))
    elif result.report and isinstance(result, StackResult):
        write_report(scratch[result.report], result.report, job, result, [frame.product.info for frame in frames])
