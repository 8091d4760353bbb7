"""The pages that start jobs. A new job needs one small file here, and a line in PAGES."""

from .align_page import AlignPage
from .calibrate_panel_page import CalibratePanelPage
from .correct_page import CorrectPage
from .georeference_page import GeoreferencePage
from .index_page import IndexPage
from .mosaic_page import MosaicPage
from .report_page import ReportPage

PAGES = (AlignPage, MosaicPage, GeoreferencePage, ReportPage, CorrectPage, CalibratePanelPage, IndexPage)
