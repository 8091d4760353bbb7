"""For scripts that run inside the QGIS desktop, and work it with real mouse and key events."""

import json
import os
import sys
import traceback
from pathlib import Path

from qgis import utils
from qgis.core import Qgis, QgsApplication, QgsPointXY
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialogButtonBox,
    QDockWidget,
    QFileDialog,
    QLineEdit,
    QTabWidget,
    QToolBar,
    QWidget,
)

FOLDER = Path(os.environ["BANDLOCK_TEST_FOLDER"])
LEFT = Qt.MouseButton.LeftButton
window, canvas = utils.iface.mainWindow(), utils.iface.mapCanvas()
errors = []


def wait_until(condition, seconds=60):
    for _ in range(seconds * 20):
        if found := condition():
            return found
        QTest.qWait(50)
    raise TimeoutError


def dock():
    return window.findChild(QDockWidget, "BandlockDock")


def bench():
    return dock().workbench


def open_dock():
    """On a screen of 1366 x 768."""
    window.setGeometry(0, 0, 1366, 768)
    for other in window.findChildren(QDockWidget):
        other.setVisible(other.objectName() == "Layers")
    if theme := os.environ.get("BANDLOCK_TEST_THEME"):
        QgsApplication.setUITheme(theme)
    press_action("BandlockAction", window)
    window.resizeDocks([dock(), window.findChild(QDockWidget, "Layers")], [350, 230], Qt.Orientation.Horizontal)
    QTest.qWait(200)


def panel_of(job):
    """That of the job's latest run."""
    results = bench().results
    return next(
        (results.panels[key] for key in reversed(results.records) if results.records[key].job.name == job), None
    )


def wait_for_runs():
    wait_until(lambda: not (bench().runner.is_running or bench().results.working.is_busy), 200)


def click_entry(index):
    click_row("verdicts", named("verdicts").order.index(index) + 1)


def type_into(widget, text, *, enter=False):
    widget.setFocus()
    QTest.keyClick(widget, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
    QTest.keyClicks(widget, str(text))
    if enter:
        QTest.keyClick(widget, Qt.Key.Key_Return)


def answer_file_dialog(path):
    dialog = wait_until(lambda: next((w for w in dock().findChildren(QFileDialog) if w.isVisible()), None), 10)
    dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))  # typing would open a list of completions
    QTest.mouseClick(dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Open), LEFT)
    wait_until(lambda: not dialog.isVisible(), 10)


def named(name):
    """The widget of that name that is in sight."""
    return wait_until(lambda: next((w for w in dock().findChildren(QWidget, name) if w.isVisible()), None), 10)


def click(name):
    wait_until(named(name).isEnabled)
    QTest.mouseClick(named(name), LEFT)


def press_action(name, scope=None):
    """Click the tool button of an action."""
    for bar in (scope or dock()).findChildren(QToolBar):
        for action in bar.actions():
            if action.objectName() == name and bar.isVisible():
                return QTest.mouseClick(bar.widgetForAction(action), LEFT)
    raise LookupError(name)


def choose(name, text):
    """From a combo box, with the keys."""
    box = named(name)
    QTest.keyClick(box, Qt.Key.Key_Home)
    for _ in range(box.findText(text)):
        QTest.keyClick(box, Qt.Key.Key_Down)
    assert box.currentText() == text


def tab(name, index):
    bar = next(w for w in dock().findChildren(QTabWidget, name) if w.isVisible()).tabBar()
    QTest.mouseClick(bar, LEFT, pos=bar.tabRect(index).center())


def click_row(name, row):
    view = named(name)
    cell = view.model().index(row, 1)
    view.scrollTo(cell)
    QTest.mouseClick(view.viewport(), LEFT, pos=view.visualRect(cell).center())


def key(widget, code, modifiers=Qt.KeyboardModifier.NoModifier):
    QApplication.setActiveWindow(window)
    widget.setFocus()
    QTest.qWait(30)
    QTest.keyClick(widget, code, modifiers)


def on_screen(on_map):
    point = canvas.getCoordinateTransform().transform(QgsPointXY(*map(float, on_map)))
    return QPoint(int(point.x()), int(point.y()))


def click_map(on_map):
    QTest.mouseClick(canvas.viewport(), LEFT, pos=on_screen(on_map))


def drag_map(*path):
    QTest.mousePress(canvas.viewport(), LEFT, pos=on_screen(path[0]))
    for place in path[1:]:
        move = QMouseEvent(
            QEvent.Type.MouseMove,
            QPointF(on_screen(place)),
            Qt.MouseButton.NoButton,
            LEFT,
            Qt.KeyboardModifier.NoModifier,
        )
        QApplication.sendEvent(canvas.viewport(), move)
    QTest.mouseRelease(canvas.viewport(), LEFT, pos=on_screen(path[-1]))


def picture(name, widget=None):
    if os.environ.get("BANDLOCK_TEST_PICTURES"):
        utils.iface.messageBar().clearWidgets()
        QTest.qWait(500)
        for _ in range(3):
            wait_until(lambda: not canvas.isDrawing())
            QTest.qWait(300)
        (widget or window).grab().save(str(FOLDER / f"{name}.png"))


def run(drive):
    """Write what `drive` returns, and every Python error that was raised or logged, to seen.json."""

    def logged(message, tag, level):
        if "Traceback" in message or (tag.startswith("Python") and level == Qgis.MessageLevel.Critical):
            errors.append(message)

    def main():
        sys.excepthook = lambda *error: errors.append("".join(traceback.format_exception(*error)))
        QgsApplication.messageLog().messageReceived.connect(logged)
        seen = {}
        try:
            seen = drive() or {}
        except Exception:  # noqa: BLE001
            errors.append(traceback.format_exc())
            window.grab().save(str(FOLDER / "failure.png"))
        (FOLDER / "seen.json").write_text(json.dumps({**seen, "errors": errors}))
        os._exit(0)  # QGIS would ask about saving the project

    QTimer.singleShot(500, main)
