"""Short work off the main thread, where only the latest request matters."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ..core import BandlockError, CancelledError, Feedback


class Background(QObject):
    failed = pyqtSignal(str)
    _finished = pyqtSignal(int, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._pool, self._latest, self._closed = ThreadPoolExecutor(1), 0, False
        self.is_busy = False
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def request(self, work: Callable[[Feedback], Any], done: Callable[[Any], None]) -> None:
        """`done` gets the answer on the main thread, unless a later request came first."""
        if self._closed:
            return
        self.drop()
        number, self.is_busy = self._latest, True
        feedback = Feedback(cancelled=lambda: number != self._latest)

        def run() -> object:
            feedback.check()
            return work(feedback)

        self._pool.submit(run).add_done_callback(lambda future: self._finished.emit(number, future, done))

    def drop(self) -> None:
        self._latest += 1
        self.is_busy = False

    def close(self) -> None:
        self.drop()
        self._closed = True
        self._pool.shutdown()

    def _deliver(self, number: int, future: Future[Any], done: Callable[[Any], None]) -> None:
        if number != self._latest:
            return
        self.is_busy = False
        try:
            done(future.result())
        except CancelledError:
            return
        except BandlockError as error:
            self.failed.emit(str(error))
