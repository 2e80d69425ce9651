"""Running one hardware job at a time in a thread, with progress and cancellation."""

import contextvars
import logging
import threading
from collections.abc import Callable
from typing import Any

from hwbeam.app.live.wording import for_page
from hwbeam.base.errors import HwbeamError, recording_warnings
from hwbeam.base.parallel import Progress
from hwbeam.devices.link.safe_state import Halted

Document = dict[str, Any]
Work = Callable[[Progress], Document]
_log = logging.getLogger("hwbeam.live")


class BusyError(HwbeamError):
    """Another job has the hardware."""


class _Cancelled(BaseException):
    """Like KeyboardInterrupt, after which every job leaves the board in receive, on a whole beam."""


class JobRunner:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cancel = threading.Event()
        self._thread: threading.Thread | None = None
        self._is_closed = False
        self.status: Document = {"number": 0, "state": "none"}  # replaced whole, so readers need no lock

    def check_free(self) -> None:
        if self._is_closed:
            raise BusyError("the server is stopping")
        if self.status["state"] == "running":
            raise BusyError(f"{self.status['kind']} is still running; wait for it, or cancel it")

    def start(self, facts: Document, work: Work) -> None:
        """`facts` hold the job's kind and mode, and whatever else its status should tell."""
        with self._lock:
            self.check_free()
            self._cancel.clear()
            number = self.status["number"] + 1
            self.status = facts | {"number": number, "state": "running"}
            # Not a daemon, so that even a second Ctrl-C lets the job restore the beam.
            self._thread = threading.Thread(
                target=contextvars.copy_context().run, args=(self._run, work), daemon=False
            )
            self._thread.start()

    @property
    def is_transmitting(self) -> bool:
        """Whether a job in transmit is running."""
        status = self.status
        return bool(status["state"] == "running" and status["mode"] == "tx")

    def cancel(self) -> None:
        self._cancel.set()

    def wait(self, seconds: float | None = None) -> None:
        if self._thread is not None:
            self._thread.join(seconds)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self.cancel()
        self.wait()

    def _run(self, work: Work) -> None:
        warnings: list[str] = []
        try:
            with recording_warnings(warnings):
                ending = {"state": "done", **work(self._progress)}
        except (_Cancelled, Halted):
            ending = {"state": "cancelled"}
        except HwbeamError as error:
            ending = {"state": "failed", "error": for_page(str(error))}
        except Exception as error:
            _log.exception("%s failed", self.status["kind"])
            ending = {"state": "failed", "error": f"unexpected {type(error).__name__}: {error}"}
        self.status = self.status | ending | {"warnings": [for_page(one) for one in warnings]}

    def _progress(self, stage: str, done: int, total: int) -> None:
        if self._cancel.is_set():
            self._cancel.clear()  # once only, or it would also interrupt the job's cleaning up
            raise _Cancelled
        self.status = self.status | {"stage": stage, "done": done, "total": total}
