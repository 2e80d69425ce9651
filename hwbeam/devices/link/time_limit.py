"""Renewing a board's time limit on transmitting, for as long as this program lives."""

import threading
from contextlib import suppress

from hwbeam.base.errors import HwbeamError
from hwbeam.devices.link.transport import Transport
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Command, Fault

LIMIT_MS = 3000  # longer than a start-up of the chips, during which the controller takes no request
_EXCHANGES_PER_LIMIT = 3  # on a slow line, where a renewal waits for the longest request and its reply
_RENEWALS_PER_LIMIT = 6  # so that a few may be lost or late


class TimeLimit:
    """A thread does it, since a turntable's move or an analyser's sweep can take longer than the limit."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._ended: threading.Event | None = None

    @property
    def is_running(self) -> bool:
        return self._ended is not None

    def has_run_out(self) -> bool:
        """Since the last beam, as after this program was suspended. The next beam would hide that."""
        if not self.is_running:
            return False
        self._transport.repeat_if_due()
        reply = self._transport.periodic_reply
        layout = protocol.TIME_LIMIT_REPLY
        return len(reply) >= layout.size and layout.unpack_from(reply)[1] == Fault.TIME_LIMIT

    def forget_lapse(self) -> None:
        """A beam has been applied, which clears the board's own record of it."""
        self._transport.periodic_reply = b""

    def start(self, max_payload: int) -> None:
        """Call this before each request that transmits under the limit."""
        if self.is_running:
            return
        slow_line_ms = round(1000 * _EXCHANGES_PER_LIMIT * self._transport.line_s(max_payload))
        limit_ms = min(max(LIMIT_MS, slow_line_ms), protocol.MAX_LIMIT_MS)
        period_s = limit_ms / 1000 / _RENEWALS_PER_LIMIT
        self._transport.repeat(Command.TIME_LIMIT, protocol.TIME_LIMIT.pack(limit_ms), period_s)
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
