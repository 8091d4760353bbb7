"""The pages that start jobs. A new job needs one small file here, and a line in PAGES."""

from .align import AlignPage
from .correct import CorrectPage
from .georeference import GeoreferencePage
from .mosaic import MosaicPage
from .panel import PanelPage
from .report import ReportPage

PAGES = (AlignPage, MosaicPage, GeoreferencePage, ReportPage, CorrectPage, PanelPage)
