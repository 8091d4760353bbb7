"""What differs in QGIS on Windows and in later versions, imitated on Linux."""

import sys
from unittest.mock import Mock

import pytest
import simulator as sim
from qgis.core import QgsApplication, QgsProcessingException, QgsProject, QgsRasterLayer

from bandlock.core.catalogue.stack_options import ALIGN
from bandlock.plugin import BandlockPlugin
from bandlock.processing.layer_sources import require_not_loaded
from bandlock.ui.batch_dialog import patch_batch_dialog
from bandlock.ui.runs import Run


def test_a_loaded_output_is_refused_by_its_layers_name(out, monkeypatch):
    project = QgsProject()
    project.addMapLayer(QgsRasterLayer(str(sim.write(out, sim.frames()[0])), "May"))
    require_not_loaded([str(out)], project)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(QgsProcessingException, match="the layer May"):
        require_not_loaded([str(out)], project)


def test_a_copied_command_suits_the_command_prompt(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(QgsApplication, "prefixPath", lambda: "C:/OSGeo4W/apps/qgis-ltr")
    command = Run(ALIGN, {"INPUT": [r"D:\R&D\a.tif", "b.gpkg|layername=b"], "OUTPUT": r"D:\c.tif"}, None).command()
    assert command == (
        r'qgis_process-qgis-ltr.bat run bandlock:alignbands -- "INPUT=D:\R&D\a.tif" "INPUT=b.gpkg|layername=b" '
        r"OUTPUT=D:\c.tif"
    )


def test_without_processings_own_dialogs_the_plugin_says_where_to_go(monkeypatch):
    monkeypatch.setitem(sys.modules, "qgis.processing", None)
    monkeypatch.setitem(sys.modules, "processing.core.ProcessingResults", None)
    patch_batch_dialog()()
    iface = Mock()
    BandlockPlugin(iface)._open_dialog("bandlock:alignbands")
    assert "toolbox" in iface.messageBar().pushWarning.call_args[0][1]
