"""The jobs, with their options and help. This loads without OpenCV or GDAL."""

from .editing import REFIT
from .mosaics import MOSAIC
from .reports import COMPARE, MISALIGNMENT
from .stacks import ALIGN, APPLY

JOBS = (ALIGN, APPLY, MOSAIC, REFIT, MISALIGNMENT, COMPARE)
