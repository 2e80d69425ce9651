"""Renewing a board's time limit on transmitting, for as long as this program lives."""

import threading
from contextlib import suppress

from hwbeam.base.errors import HwbeamError
from hwbeam.devices.link.transport import Transport
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Command

LIMIT_MS = 3000  # longer than a start-up of the chips, during which the controller takes no request
_RENEWALS_PER_LIMIT = 6  # so that a few may be lost or late


class TimeLimit:
    """A thread does it, since a turntable's move or an analyser's sweep can take longer than the limit."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._ended: threading.Event | None = None

    def start(self) -> None:
        """Call this before each request that transmits under the limit."""
        if self._ended is not None:
            return
        period_s = LIMIT_MS / 1000 / _RENEWALS_PER_LIMIT
        self._transport.repeat(Command.TIME_LIMIT, protocol.TIME_LIMIT.pack(LIMIT_MS), period_s)
        self._ended = threading.Event()
        arguments = (self._ended, period_s)
        threading.Thread(target=self._renew, args=arguments, name="hwbeam time limit", daemon=True).start()

    def end(self) -> None:
        """A board that is still under the limit then goes to receive by itself."""
        if self._ended is not None:
            self._ended.set()
            self._ended = None
        self._transport.stop_repeating()

    def _renew(self, ended: threading.Event, period_s: float) -> None:
        while not ended.wait(period_s / 2):
            with suppress(HwbeamError):  # the job meets the same failure, or finds that the limit ran out
                self._transport.repeat_if_due()
