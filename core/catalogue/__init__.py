"""The jobs, with their options and help. This loads without OpenCV or GDAL."""

from typing import Any

from .batch_options import BATCH
from .calibration_options import CALIBRATE_LENS, CALIBRATE_PANEL, CALIBRATE_SPHERE, CORRECT, VALIDATE
from .declarations import Job
from .georeference_options import GEOREFERENCE
from .index_options import INDEX
from .mosaic_options import MOSAIC
from .refit_options import REFIT
from .report_options import COMPARE, MISALIGNMENT
from .stack_options import ALIGN, APPLY

JOBS: tuple[Job[Any], ...] = (
    ALIGN,
    APPLY,
    MOSAIC,
    GEOREFERENCE,
    REFIT,
    MISALIGNMENT,
    COMPARE,
    CALIBRATE_SPHERE,
    CALIBRATE_LENS,
    CALIBRATE_PANEL,
    CORRECT,
    VALIDATE,
    BATCH,
    INDEX,
)
