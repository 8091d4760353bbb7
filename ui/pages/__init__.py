"""The pages that start jobs. A new job needs one small file here, and a line in PAGES."""

from .align_page import AlignPage
from .archive_page import ArchivePage
from .calibrate_panel_page import CalibratePanelPage
from .correct_page import CorrectPage
from .drone_page import DronePage
from .georeference_page import GeoreferencePage
from .index_page import IndexPage
from .mosaic_page import MosaicPage
from .report_page import ReportPage

PAGES = (
    AlignPage,
    DronePage,
    MosaicPage,
    GeoreferencePage,
    IndexPage,
    CalibratePanelPage,
    CorrectPage,
    ReportPage,
    ArchivePage,
)
