"""The OpenSourceRIS's lines of text, as the README of github.com/mheinri/OpenSourceRIS gives them.

They have no checksum and no sequence number. Each request has a reply of its own form, which is how a late
reply is told from the wanted one. A request that the surface cannot read gets no reply. All can be repeated.
"""

import re
import time
from dataclasses import dataclass

from hwbeam.base.errors import LinkError, warn
from hwbeam.devices.link.recording import Port
from hwbeam.devices.link.transport import Trace, advice_on_silence

TRIES = 3
WAIT_S = 1.0  # for each reply; the surface's own example waits as long for it to start
_LONGEST_LINE = 256  # bytes; the longest reply has 68
_QUOTED_CHARACTERS = 80
_BANNER = re.compile(r"Open Source RIS|(Firmware version|Serial no\.|Row count|Column count):.*|#READY!?")


@dataclass(frozen=True)
class Request:
    text: str
    reply: re.Pattern[str]  # its one group is the value


# These are all that hwbeam sends. In particular it never sets the Bluetooth key, which the surface stores.
SET_PATTERN = Request("!0x", re.compile(r"#(OK)", re.IGNORECASE))
READ_PATTERN = Request("?Pattern", re.compile(r"#0X([0-9A-F]{64})", re.IGNORECASE))
READ_SERIAL = Request("?SerialNo", re.compile(r"#SerNo: +([0-9]{1,3})", re.IGNORECASE))
READ_SUPPLY = Request("?Vext", re.compile(r"#([0-9]{1,2}\.[0-9]{2}) V", re.IGNORECASE))
_REQUESTS = (SET_PATTERN, READ_PATTERN, READ_SERIAL, READ_SUPPLY)


class RisLines:
    def __init__(self, port: Port, name: str, trace: Trace | None) -> None:
        self.name = name
        self.is_up = True  # False once the surface has stopped answering, so that nobody waits for it again
        self.has_restarted = False  # its banner has come; the caller clears this
        self._port = port
        self._trace = trace
        self._unfinished = b""
        self._has_answered = False
        self._has_warned = False

    def close(self) -> None:
        self._port.close()

    def ask(self, request: Request, data: str = "") -> str:
        """The value in the reply."""
        strays: list[str] = []
        try:
            for attempt in range(TRIES):
                self._discard_input()
                self._log(f"> {request.text}{data}")
                self._port.write(f"{request.text}{data}\n".encode("ascii"))
                if (value := self._listen(request, strays)) is None:
                    continue
                if attempt and self._has_answered:  # the first request may find the surface starting
                    self.warn_of_repeat(f"its reply to {request.text} was missing, late or damaged")
                self.is_up = True
                self._has_answered = True
                return value
        except OSError as error:
            self.is_up = False
            raise LinkError(f"the link to {self.name} was lost ({error}); check the cable") from error
        self.is_up = False
        raise LinkError(self._failure(request, strays))

    def ask_until_repeated(self, request: Request) -> str:
        """The first value that comes twice, since a damaged digit gives another value of the right form."""
        values: list[str] = []
        for _ in range(TRIES + 1):
            value = self.ask(request)
            if value in values:
                return value
            values.append(value)
        raise LinkError(
            f"{self.name} gives damaged replies to {request.text}, no two alike ({', '.join(values)}); "
            "check the cable"
        )

    def warn_of_repeat(self, cause: str) -> None:
        """Once for each connection."""
        if not self._has_warned:
            self._has_warned = True
            warn(f"{self.name} had to be asked again, as {cause}; check its cable and power")

    def _discard_input(self) -> None:
        """What came before a request is no reply to it."""
        if self._port.in_waiting:
            self._read_lines()

    def _listen(self, request: Request, strays: list[str]) -> str | None:
        """None if no reply comes in time. Lines that are no part of the protocol are added to `strays`."""
        deadline = time.monotonic() + WAIT_S
        is_late = False
        while not is_late:
            is_late = time.monotonic() >= deadline  # one last read, in case this process was the slow one
            for line in self._read_lines():
                if match := request.reply.fullmatch(line):
                    return match[1]
                if not any(other.reply.fullmatch(line) for other in _REQUESTS):
                    strays.append(line)
        if self._unfinished:
            strays.append(self._unfinished.decode("latin-1"))
            self._unfinished = b""
        return None

    def _read_lines(self) -> list[str]:
        """Those that are complete, without the banner."""
        data = self._unfinished + self._port.read(max(1, self._port.in_waiting))
        *complete, rest = data.split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        lines = []
        for line in filter(None, (one.decode("latin-1").strip() for one in complete)):
            self._log(f"< {ascii(line)[1:-1]}")
            if _BANNER.fullmatch(line):
                self.has_restarted = True
            else:
                lines.append(line)
        return lines

    def _failure(self, request: Request, strays: list[str]) -> str:
        tries = f"{TRIES} tries of {WAIT_S:g} s"
        unknown = ". Its cells may not hold the pattern that was sent" if request is SET_PATTERN else ""
        if strays:
            quoted = ascii(strays[-1][:_QUOTED_CHARACTERS])
            if self._has_answered:
                return (
                    f"{self.name} gives a damaged reply to {request.text}: {quoted} ({tries}); "
                    f"check the cable, and that it is the surface of 256 cells{unknown}"
                )
            return (
                f"{self.name} is not an OpenSourceRIS, or its reply is damaged: it answers {request.text} "
                f"with {quoted}; check the cable, and see `hwbeam ports`"
            )
        if self.has_restarted:
            return f"{self.name} was reset, and gives no reply to {request.text}; check its power{unknown}"
        advice = "" if self._has_answered else ", and that this port is the surface's (see `hwbeam ports`)"
        return (
            f"{self.name} does not answer {request.text}: no reply came in time ({tries}); "
            f"{advice_on_silence(self.name, 'check the cable and power')}{advice}{unknown}"
        )

    def _log(self, line: str) -> None:
        if self._trace is not None:
            self._trace(line)
