"""Requests and replies over an unreliable byte stream."""

import secrets
import time
from collections.abc import Callable

import serial

from hwbeam.base.errors import LinkError
from hwbeam.link.framing import FrameReader, encode_frame
from hwbeam.link.protocol import HEAD, REPLY_FLAG, Command, Status

Trace = Callable[[str], None]

PATIENCE_S = 3.0  # long enough to wait out a bootloader after the reset that opening a port can cause
_FIRST_WAIT_S = 0.2
_SHORTEST_WAIT_S = 0.02
_BITS_PER_BYTE = 12  # start, data and stop bits, and a margin for framing
_MENDS: dict[int, str] = {
    Status.UNKNOWN_COMMAND: "the board does not have this command",
    Status.OUT_OF_RANGE: "a value is out of range",
    Status.WRONG_BOARD: "the table is for another board",
    Status.TOO_LARGE: "the table is larger than the board's slot",
    Status.NO_TRANSFER: "the board was reset during the transfer; flash again",
    Status.BAD_CHECKSUM: "what the board stored does not match its CRC; flash again",
    Status.BAD_TABLE: "the firmware cannot read this table; build it again with this hwbeam",
    Status.STORAGE_FAILED: "the board could not write to its storage",
}


class Transport:
    def __init__(self, port: serial.Serial, name: str, trace: Trace | None = None) -> None:
        self.port, self.name, self._trace = port, name, trace
        self._reader = FrameReader()
        # A random start, so that a reply left over from an earlier program is not taken for ours.
        self._sequence = secrets.randbelow(2**16)
        self._round_trip_s: dict[int, float] = {}
        self._bytes_heard = 0

    def request(
        self, command: Command, payload: bytes = b"", extra_s: float = 0.0, reply_bytes: int = 48
    ) -> bytes:
        """The reply's payload. Every command is safe to repeat, so silence is met by sending it again."""
        self._sequence = (self._sequence + 1) % 2**16
        frame = encode_frame(HEAD.pack(command, self._sequence) + payload)
        head = HEAD.pack(command | REPLY_FLAG, self._sequence)
        # Repeating sooner than the line can carry the exchange would only queue up more replies.
        line_s = _BITS_PER_BYTE * (len(frame) + reply_bytes) / self.port.baudrate
        longest_wait = _FIRST_WAIT_S + line_s
        wait = max(_SHORTEST_WAIT_S, line_s, 3 * self._round_trip_s.get(command, longest_wait / 3))
        started, self._bytes_heard = time.monotonic(), 0
        deadline, attempt = started + PATIENCE_S + extra_s + 2 * line_s, 0
        while (now := time.monotonic()) < deadline:
            self._log(">", command.name, payload)
            reply = self._exchange(frame, head, min(now + wait, deadline))
            if reply is not None:
                if attempt == 0:  # after a repeat it is unclear which copy was answered
                    taken = time.monotonic() - started
                    self._round_trip_s[command] = max(taken, 0.8 * self._round_trip_s.get(command, 0))
                return self._payload(command.name, reply)
            attempt += 1
            wait = max(wait, min(1.3 * wait, longest_wait))
        heard = "sends no valid reply; check the baud rate and firmware" if self._bytes_heard else ""
        raise LinkError(
            f"{self.name} {heard or 'does not answer; check the cable, power and firmware'} "
            f"({command.name}, {attempt} tries in {time.monotonic() - started:.0f} s)"
        )

    def _exchange(self, frame: bytes, head: bytes, until: float) -> bytes | None:
        try:
            self.port.write(frame)
            while True:
                late = time.monotonic() >= until  # one last read, in case this process was the slow one
                data = self.port.read(max(1, self.port.in_waiting))
                self._bytes_heard += len(data)
                for body in self._reader.feed(data):
                    if body.startswith(head) and len(body) > len(head):
                        return body[len(head) :]
                if late:
                    return None
        except OSError as error:
            raise LinkError(f"the link to {self.name} was lost ({error}); check the cable") from error

    def _payload(self, name: str, reply: bytes) -> bytes:
        status = reply[0]
        self._log("<", f"{name} status {status}", reply[1:])
        if status != Status.OK:
            reason = _MENDS.get(status, f"status {status}")
            raise LinkError(f"{self.name} refused {name}: {reason}")
        return reply[1:]

    def _log(self, arrow: str, what: str, payload: bytes) -> None:
        if self._trace is not None:
            self._trace(f"{arrow} {self._sequence:04x} {what} {payload.hex(' ')}".rstrip())
