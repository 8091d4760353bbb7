"""Short pieces of work on a background thread, for views that need only the answer to their latest request."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ..core import BandlockError, CancelledError, Feedback


class Background(QObject):
    """Runs one request at a time. A new request cancels the one before it."""

    failed = pyqtSignal(str)
    _finished = pyqtSignal(int, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(1)
        self._latest = 0  # the number of the only request whose answer is still wanted
        self._closed = False
        self.is_busy = False
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def request(self, work: Callable[[Feedback], Any], done: Callable[[Any], None]) -> None:
        """Run `work` in the background.

        Unless a newer request comes first, `done` gets its answer on the main thread.
        """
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
        """Cancel the current request, and ignore its answer."""
        self._latest += 1
        self.is_busy = False

    def close(self) -> None:
        """Cancel the current request, wait for the thread to end, and accept no more requests."""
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
