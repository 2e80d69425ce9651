"""An instrument that talks in lines of text over a serial port."""

import time

from hwbeam.base.errors import LinkError
from hwbeam.devices.link.ports import open_port

_LONGEST_REPLY = 2**20


class Console:
    def __init__(self, name: str, port: str, baud: int) -> None:
        self.name = f"{name} on {port}"
        self._port = open_port(port, baud, None)
        self._unread = b""

    def close(self) -> None:
        self._port.close()

    def send(self, text: str) -> None:
        try:
            self._port.write(text.encode("ascii"))
        except OSError as error:
            raise self._lost(error) from error

    def until(self, ending: bytes, timeout_s: float) -> str | None:
        """What comes before `ending`; None if that does not come in time."""
        deadline = time.monotonic() + timeout_s
        while ending not in self._unread:
            is_late = time.monotonic() > deadline or len(self._unread) > _LONGEST_REPLY
            try:
                self._unread += self._port.read(max(1, self._port.in_waiting))
            except OSError as error:
                raise self._lost(error) from error
            if is_late and ending not in self._unread:
                return None
        text, _, self._unread = self._unread.partition(ending)
        return text.decode("ascii", errors="replace")

    def expect(self, ending: bytes, timeout_s: float, what: str) -> str:
        text = self.until(ending, timeout_s)
        if text is None:
            raise LinkError(
                f"{self.name} did not answer {what!r} in {timeout_s:.3g} s; check it, or raise timeout_s"
            )
        return text

    def _lost(self, error: OSError) -> LinkError:
        return LinkError(f"the link to {self.name} was lost ({error}); check the cable")
