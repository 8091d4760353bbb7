"""The jobs, with their options and help. This loads without OpenCV or GDAL."""

from .archives import BATCH
from .calibrations import CALIBRATE_LENS, CALIBRATE_PANEL, CALIBRATE_SPHERE, CORRECT, VALIDATE
from .editing import REFIT
from .georeferences import GEOREFERENCE
from .mosaics import MOSAIC
from .reports import COMPARE, MISALIGNMENT
from .stacks import ALIGN, APPLY

JOBS = (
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
)
