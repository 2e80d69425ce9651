"""A conversation in SCPI, through PyVISA."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.shell import extra_advice
from hwbeam.devices.instruments.visa_sockets import repair_socket

# An instrument gives no answer to a query that it does not know. Most answer about a setting in
# milliseconds, and one that is slower is asked again.
_SETTING_TIMEOUT_S = 1.0
_MAX_STALE_REPLIES = 100
_IDENTIFY = "*IDN?"
_MAX_QUEUED_ERRORS = 32  # a queue holds 20 or 30
_ESR_ERRORS = {4: "query error", 8: "device error", 16: "execution error", 32: "command error"}  # IEEE 488.2


class NoAnswer(LinkError):
    """The link holds, but a query timed out."""


class Session:
    def __init__(self, resource: str, timeout_s: float) -> None:
        try:
            import pyvisa
        except ImportError as error:
            raise InputError(f"SCPI instruments need PyVISA; install {extra_advice('lab')}") from error
        self.name = f"the instrument at {resource}"
        self.timeout_s = timeout_s
        self.error_query = ""
        self.harmless_errors: Sequence[str] = ()  # pieces of their text
        self.is_up = True
        self.identity = ""
        self._is_stream = resource.upper().endswith("::SOCKET") or resource.upper().startswith("ASRL")
        self._is_behind = False  # whether an answer may still be on its way
        self._ends_lines = False  # whether its first answer ended with a line feed, as IEEE 488.2 asks
        timeout_ms = math.ceil(1000 * timeout_s)
        # PyVISA-py prints a line when a HiSLIP server prefers overlap mode.
        with self._talking("open"), warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            self._instrument: Any = pyvisa.ResourceManager().open_resource(
                resource,
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination="\n",
                write_termination="\n",
            )
        try:
            with self._talking("open"):
                repair_socket(self._instrument)
            self._send_without_delay()
            self.identity = self._query(_IDENTIFY)
        except BaseException:
            self.close()
            raise
        self.name = f"{','.join(self.identity.split(',')[:2])[:80]} at {resource}"

    def close(self) -> None:
        with suppress(LinkError), self._talking("close"):
            self._instrument.close()

    def send(self, command: str) -> None:
        with self._talking(command):
            self._instrument.write(command)

    def command(self, command: str) -> None:
        self.send(command)
        self.check(command)

    def ask(self, query: str) -> str:
        """If there is no answer, the error says what the instrument's own error queue does."""
        try:
            return self._query(query)
        except NoAnswer:
            errors: list[str] = []
            with suppress(LinkError):
                self.synchronize()
                errors = [one for one in self.errors() if not _is_query_error(one)]
            if errors:
                raise NoAnswer(
                    f"{self.name} did not answer {query}, and reports {'; '.join(errors)}"
                ) from None
            raise

    def ask_if_known(self, query: str) -> str | None:
        """None if the instrument does not have this query."""
        try:
            reply = self._query(query, min(self.timeout_s, _SETTING_TIMEOUT_S))
        except NoAnswer:
            reply = self._ask_again(query)
        if reply == "ERROR":  # LibreVNA says so
            self.errors()
            return None
        return reply or None

    def _ask_again(self, query: str) -> str:
        """With the whole timeout, unless it is plain that the query is unknown. Empty if there is no answer.

        On a stream a late answer still arrives. VXI-11, HiSLIP, USB and GPIB drop it at the next command.
        """
        late = self.synchronize()
        errors = self.errors()
        is_refused = not all(map(_is_query_error, errors))
        if not late and (is_refused or (self._is_stream and not errors)):
            return ""
        try:
            return self._query(query)
        except NoAnswer:
            self.synchronize()
            self.errors()
            return ""

    def synchronize(self) -> list[str]:
        """Wait until every command has been taken. Returns the answers that had not been read."""
        self.send(_IDENTIFY)
        late: list[str] = []
        while (reply := self._read(_IDENTIFY)) != self.identity:
            late.append(reply)
            if len(late) > _MAX_STALE_REPLIES:
                raise LinkError(f"{self.name} keeps sending what was not asked for; close other programs")
        self._is_behind = False
        return late

    def check(self, after: str) -> None:
        if errors := self.errors():
            raise LinkError(f"{self.name} reports an error after {after}: {'; '.join(errors)}")

    def errors(self) -> list[str]:
        """All that it has to report but the harmless, which clears them."""
        return [one for one in self.all_errors() if not self.is_harmless(one)]

    def is_harmless(self, error: str) -> bool:
        return any(piece.lower() in error.lower() for piece in self.harmless_errors)

    def all_errors(self) -> list[str]:
        found: list[str] = []
        while self.error_query and len(found) < _MAX_QUEUED_ERRORS:
            reply = self._query(self.error_query)
            if self.error_query.upper() == "*ESR?" and reply.lstrip("+").isdecimal():
                return [text for bit, text in _ESR_ERRORS.items() if int(reply) & bit]
            if not reply.partition(",")[0].strip("+-0 ") or reply.strip('"').lower() == "no error":
                break
            found.append(reply[:120])
        return list(dict.fromkeys(found))

    def _query(self, query: str, timeout_s: float | None = None) -> str:
        if self._is_behind:
            self.synchronize()
        self._is_behind = True
        self.send(query)
        if timeout_s is not None:
            self._set_timeout(timeout_s)
        try:
            reply = self._read(query)
        finally:
            if timeout_s is not None and self.is_up:
                self._set_timeout(self.timeout_s)
        self._is_behind = False
        return reply

    def _read(self, query: str) -> str:
        # Some answer every command with an empty line. An identity is left from a `synchronize` that gave up.
        skipped = ("",) if query.upper() == _IDENTIFY else ("", self.identity)
        for _ in range(_MAX_STALE_REPLIES):
            line = self._read_line(query)
            if (reply := line.strip()) in skipped:
                continue
            is_ended = line.endswith("\n")
            if not self.identity:
                self._ends_lines = is_ended
            # A number that has lost its exponent is still a number. A block states its own length.
            if self._ends_lines and not is_ended and not reply.startswith("#"):
                raise LinkError(f"{self.name} cut its answer to {query} short, after {reply[-20:]!r}")
            return reply
        return ""

    def _read_line(self, query: str) -> str:
        with self._talking(query):
            data = bytes(self._instrument.read_raw())
            while self._is_stream and not data.endswith(b"\n"):  # a pause does not end an answer
                data += self._instrument.read_raw()
            return data.decode("ascii")

    def _set_timeout(self, seconds: float) -> None:
        with self._talking("set the timeout"):
            self._instrument.timeout = math.ceil(1000 * seconds)

    def _send_without_delay(self) -> None:
        """Without TCP_NODELAY, a query that follows a command waits 40 ms or more for that command's ACK."""
        from pyvisa.constants import VI_ATTR_TCPIP_NODELAY

        with suppress(Exception):  # it is no socket, or this is PyVISA-py
            self._instrument.set_visa_attribute(VI_ATTR_TCPIP_NODELAY, True)

    @contextmanager
    def _talking(self, what: str) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError:
            raise LinkError(f"{self.name} answered {what} in binary; set its data format to ASCII") from None
        except Exception as error:  # PyVISA's back ends raise all kinds, bare Exception among them
            if "VI_ERROR_TMO" in str(error):
                raise NoAnswer(
                    f"{self.name} did not answer {what} in {self.timeout_s:g} s; "
                    "check the dialect, or raise timeout_s"
                ) from error
            self.is_up = False
            reason = " ".join(str(error).split())[:160] or "it does not accept the connection"
            cause = f"{what}: {reason}"
            if self.identity:
                raise LinkError(
                    f"the link to {self.name} was lost ({cause}); check its cable and power"
                ) from error
            raise LinkError(f"cannot reach {self.name} ({cause})") from error


def _is_query_error(error: str) -> bool:
    """SCPI's -400 to -499 only say that an answer was awaited too soon, or not at all."""
    return error == _ESR_ERRORS[4] or re.match(r"-4\d\d\b", error) is not None
