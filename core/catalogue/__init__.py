"""The jobs, with their options and help. This loads without OpenCV or GDAL."""

from .editing import REFIT
from .mosaics import MOSAIC
from .stacks import ALIGN, APPLY

JOBS = (ALIGN, APPLY, MOSAIC, REFIT)
