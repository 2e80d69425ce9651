"""A conversation in SCPI, through PyVISA."""

import math
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hwbeam.base.errors import InputError, LinkError

# An instrument gives no answer to a query that it does not know. Settings are answered in milliseconds.
_SETTING_TIMEOUT_S = 1.0
_MAX_STALE_REPLIES = 100
_MAX_QUEUED_ERRORS = 5
_ESR_ERRORS = {4: "query error", 8: "device error", 16: "execution error", 32: "command error"}  # IEEE 488.2


class NoAnswer(LinkError):
    """The link holds, but a query timed out."""


class Session:
    def __init__(self, resource: str, timeout_s: float) -> None:
        try:
            import pyvisa
        except ImportError as error:
            raise InputError("SCPI instruments need PyVISA; install hwbeam with its 'lab' extra") from error
        self.name = f"the analyser at {resource}"
        self.timeout_s = timeout_s
        self.error_query = ""
        self.is_up = True
        timeout_ms = math.ceil(1000 * timeout_s)
        with self._talking("open"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._instrument: Any = pyvisa.ResourceManager().open_resource(
                resource,
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination="\n",
                write_termination="\n",
            )
        try:
            self._send_without_delay()
            self.identity = self._query("*IDN?")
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
            with suppress(LinkError):
                self.synchronize()
                if errors := self.errors():
                    silence = NoAnswer(f"{self.name} did not answer {query}, and reports {errors}")
            raise silence from None

    def ask_if_known(self, query: str) -> str | None:
        """None if the instrument does not have this query."""
        self._set_timeout(min(self.timeout_s, _SETTING_TIMEOUT_S))
        try:
            reply: str | None = self._query(query)
        except NoAnswer:
            reply = None
        finally:
            self._set_timeout(self.timeout_s)
        if reply is None:
            reply = next(iter(self.synchronize()), None)  # it may only have been slow
        if reply is None or reply == "ERROR":  # LibreVNA says so
            self.errors()
            return None
        return reply

    def synchronize(self) -> list[str]:
        """Wait until every command has been taken. Returns the answers that had not been read."""
        late = [self._query("*IDN?")]
        while late[-1] != self.identity and len(late) < _MAX_STALE_REPLIES:
            late.append(self._read("*IDN?"))
        return late[:-1]

    def check(self, after: str) -> None:
        if errors := self.errors():
            raise LinkError(f"{self.name} reports an error after {after}: {errors}")

    def errors(self) -> str:
        """All that it has to report, which clears them."""
        found: list[str] = []
        while self.error_query and len(found) < _MAX_QUEUED_ERRORS:
            reply = self._query(self.error_query)
            if self.error_query.upper() == "*ESR?" and reply.lstrip("+").isdecimal():
                return ", ".join(text for bit, text in _ESR_ERRORS.items() if int(reply) & bit)
            if not reply.partition(",")[0].strip("+-0 ") or reply.strip('"').lower() == "no error":
                break
            found.append(reply[:120])
        return "; ".join(dict.fromkeys(found))

    def _query(self, query: str) -> str:
        self.send(query)
        return self._read(query)

    def _read(self, query: str) -> str:
        with self._talking(query):
            for _ in range(_MAX_STALE_REPLIES):  # some answer every command, with an empty line
                if reply := str(self._instrument.read()).strip():
                    break
        return reply

    def _set_timeout(self, seconds: float) -> None:
        with self._talking("set the timeout"):
            self._instrument.timeout = math.ceil(1000 * seconds)

    def _send_without_delay(self) -> None:
        """Without TCP_NODELAY, a query that follows a command waits 40 ms or more for that command's ACK."""
        from pyvisa.constants import VI_ATTR_TCPIP_NODELAY

        try:
            self._instrument.set_visa_attribute(VI_ATTR_TCPIP_NODELAY, True)
        except Exception:  # it is no socket, or this is PyVISA-py, which has the attribute but cannot set it
            with suppress(AttributeError, KeyError, OSError):
                link = self._instrument.visalib.sessions[self._instrument.session].interface
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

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
            raise LinkError(
                f"cannot reach {self.name} ({what}: {' '.join(str(error).split())[:160]})"
            ) from error
