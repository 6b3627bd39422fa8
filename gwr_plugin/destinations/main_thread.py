"""Work on a project's layers, which belong to the main thread, from a run on another."""

from __future__ import annotations

from collections.abc import Callable
from concurrent import futures

from qgis.PyQt.QtCore import QCoreApplication, QObject, QThread, pyqtSignal, pyqtSlot

_PATIENCE_SECONDS = 10
_relays: set[_Relay] = set()  # kept alive until they have been heard


class MainThreadBusy(Exception):
    """The work was not started, as when a script waits for the run without handling events."""


class _Relay(QObject):
    sent = pyqtSignal()

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__()
        self._work = work
        self.outcome: futures.Future[None] = futures.Future()
        self.moveToThread(QCoreApplication.instance().thread())
        self.sent.connect(self._run)
        _relays.add(self)

    @pyqtSlot()
    def _run(self) -> None:
        if self.outcome.set_running_or_notify_cancel():
            try:
                self.outcome.set_result(self._work())
            except Exception as error:
                self.outcome.set_exception(error)
        self.deleteLater()
        _relays.discard(self)


def post(work: Callable[[], None]) -> futures.Future[None]:
    """Have the main thread do the work when it is free: at once, if this is that thread."""
    relay = _Relay(work)
    outcome = relay.outcome
    relay.sent.emit()
    return outcome


def on_main_thread(work: Callable[[], None]) -> None:
    """Do the work there, and wait for it."""
    if QThread.currentThread() == QCoreApplication.instance().thread():
        work()
        return
    outcome = post(work)
    if not futures.wait([outcome], _PATIENCE_SECONDS).done and outcome.cancel():
        raise MainThreadBusy
    outcome.result()
