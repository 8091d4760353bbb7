"""Runs inside the QGIS desktop: fills two rows of each algorithm's batch dialog, and runs them."""

import json
import os
import sys

from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis import utils
from qgis.core import QgsApplication, QgsProcessingContext, QgsProject
from qgis.PyQt.QtTest import QTest

sys.path.append(os.environ["BANDLOCK_TEST_SUPPORT"])
import desktop
from desktop import FOLDER


def drive():
    logs, context = {}, QgsProcessingContext()
    context.setProject(QgsProject.instance())
    for identifier, rows in json.loads((FOLDER / "rows.json").read_text()).items():
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(identifier)
        dialog = BatchAlgorithmDialog(algorithm, utils.iface.mainWindow())
        dialog.show()
        panel = dialog.mainWidget()
        panel.addRow(len(rows) - panel.batchRowCount())
        panel.checkLoadLayersOnCompletion.setChecked(True)
        names = [each.name() for each in algorithm.parameterDefinitions()]
        for row, values in enumerate(rows):
            for name, value in values.items():
                if algorithm.parameterDefinition(name).isDestination():
                    panel.tblParameters.cellWidget(row + 1, names.index(name)).setValue(value)
                else:
                    wrapper = next(each for each in panel.wrappers[row] if each.parameterDefinition().name() == name)
                    wrapper.setParameterValue(value, context)
        dialog.runButton().click()
        desktop.wait_until(dialog.runButton().isEnabled)
        QTest.qWait(100)
        dialog.saveLogToFile(str(FOLDER / "log.txt"))
        logs[identifier] = (FOLDER / "log.txt").read_text()[-600:]
        dialog.close()
    return {"logs": logs, "layers": len(QgsProject.instance().mapLayers())}


desktop.run(drive)
