"""Requests and replies over an unreliable byte stream."""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from hwbeam.base.errors import LinkError
from hwbeam.devices.link.framing import FrameReader, encode_frame
from hwbeam.devices.link.recording import Port, Replay
from hwbeam.targets.protocol import HEAD, LEAVE_BOOTLOADER, REPLY_FLAG, Command, Status

Trace = Callable[[str], None]

PATIENCE_S = 3.0  # long enough to wait out a bootloader after the reset that opening a port can cause
_FIRST_WAIT_S = 0.2
_SHORTEST_WAIT_S = 0.02
_LONGEST_SLOW_REPLY_S = 0.7  # twice this still leaves room for a repeat within the patience
_BACKOFF = 1.3  # gentle, because most timeouts are lost frames and not a slow board
_ROUND_TRIP_DECAY = 0.8  # the estimate rises at once, and falls over about five requests
# Bytes keep a bootloader from starting the firmware. So after this many unanswered tries, a new connection
# asks the bootloader to leave, and then pauses for longer than the usual wait of 1 to 1.5 s.
_TRIES_BEFORE_PAUSE = 3
_BOOTLOADER_PAUSE_S = 1.8
_USUAL_REPLY_BYTES = 48  # no reply of a fixed size is longer
_BITS_PER_BYTE = 12  # start, data and stop bits, and a margin for framing
_REFUSAL_REASONS: dict[int, str] = {
    Status.UNKNOWN_COMMAND: "the board does not have this command",
    Status.OUT_OF_RANGE: "a value is out of range",
    Status.WRONG_BOARD: "the table is for another board",
    Status.TOO_LARGE: "the table is larger than the board's slot",
    Status.NO_TRANSFER: "the board was reset during the transfer; flash again",
    Status.BAD_CHECKSUM: "what the board stored does not match its CRC; flash again",
    Status.BAD_TABLE: "the firmware cannot read this table; build it again with this hwbeam",
    Status.STORAGE_FAILED: "the board could not write to its storage",
    Status.PARTS_NOT_READY: "its chips have not started, so its amplifiers are shut down; check their power",
    Status.NO_STEERING_DATA: "its table has no steering data, or that is damaged; flash it again",
    Status.BAD_DIRECTION: "the direction is outside its steering data",
    Status.BAD_FREQUENCY: "the frequency is outside its steering data",
    Status.BAD_MODE: "its steering data is not for this mode",
    Status.BAD_TEMPERATURE: "the temperature is outside its steering data",
}


def advice_on_silence(port: str, otherwise: str) -> str:
    """A serial port's server, such as `hwbeam sim`, leaves a second client waiting, and tells it nothing."""
    if "socket://" not in port.lower():
        return otherwise
    return "it may be busy, so close any other program that has it open, or else check the board behind it"


class Refusal(LinkError):
    """The board answered with an error status."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Silence(LinkError):
    """No valid reply came."""


@dataclass
class _Request:
    command: Command
    sequence: int
    payload: bytes
    reply: bytes | None = None  # with its status first

    @property
    def reply_head(self) -> bytes:
        return HEAD.pack(self.command | REPLY_FLAG, self.sequence)

    @property
    def frame(self) -> bytes:
        return encode_frame(HEAD.pack(self.command, self.sequence) + self.payload)


@dataclass
class _Repeats:
    unanswered: int
    taken_s: float


@dataclass
class _Periodic:
    command: Command
    payload: bytes
    period_s: float
    sent_at: tuple[float, float] = (-math.inf, -math.inf)

    @property
    def is_due(self) -> bool:
        """By either clock: the monotonic one may stand still while the computer sleeps."""
        return max(now - then for now, then in zip(_clocks(), self.sent_at, strict=True)) >= self.period_s


def _clocks() -> tuple[float, float]:
    return time.monotonic(), time.time()


class Transport:
    """Several threads may make requests."""

    def __init__(
        self,
        port: Port,
        name: str,
        trace: Trace | None = None,
        sequence: int | None = None,
        reopen: Callable[[], None] | None = None,
    ) -> None:
        self.port = port
        self._reopen = reopen
        self._lock = threading.RLock()
        self._periodic: _Periodic | None = None
        self._periodic_count = 0
        self.periodic_reply = b""  # the latest one's payload
        self.name = name
        self._trace = trace
        self._reader = FrameReader()
        # A random start, so that a reply left over from an earlier program is not taken for a new one.
        self._sequence = secrets.randbelow(2**16) if sequence is None else sequence
        self._round_trip_s: dict[int, float] = {}
        self._bytes_received = 0
        self._has_answered = False
        self.is_up = True  # False once the board has stopped answering, so that nobody waits for it again
        self.is_lost = False  # the port itself has failed, as when a USB cable is pulled
        self._waiting: dict[bytes, _Request] = {}
        self._repeated: dict[bytes, _Repeats] = {}  # answered requests that were sent more than once
        self._surplus_replies = 0
        self._slow_reply_s = 0.0

    def request(
        self,
        command: Command,
        payload: bytes = b"",
        busy_s: float = 0.0,
        reply_bytes: int = _USUAL_REPLY_BYTES,
    ) -> bytes:
        """The reply's payload. `busy_s` is how long the board may need to carry the request out."""
        return next(self.stream(command, [payload], 1, busy_s, reply_bytes))

    def stream(
        self, command: Command, payloads: Iterable[bytes], window: int, busy_s: float, reply_bytes: int
    ) -> Iterator[bytes]:
        """The replies in order, with up to `window` requests under way."""
        unsent = deque(payloads)
        under_way = deque[_Request]()
        while unsent or under_way:
            with self._lock:
                self.repeat_if_due()  # a busy link might never let another thread in
                while unsent and len(under_way) < window:
                    under_way.append(_Request(command, self._sequence, unsent.popleft()))
                    self._sequence = (self._sequence + 1) % 2**16
                    self._send(under_way[-1])
                request = under_way[0]
                reply = self._await(request, len(under_way), busy_s, reply_bytes)
            if reply[0] == Status.OUT_OF_RANGE and command == Command.WRITE and window > 1:
                # Perhaps an earlier WRITE was lost. Send this one again alone, so that its answer is final.
                unsent.extendleft(one.payload for one in reversed(list(under_way)[1:]))
                under_way.clear()
                yield self.request(command, request.payload, busy_s, reply_bytes)
                continue
            if reply[0] != Status.OK:
                raise self._refusal(command, reply[0])
            under_way.popleft()
            yield reply[1:]

    def repeat(self, command: Command, payload: bytes, period_s: float) -> None:
        """Make this request now, and again whenever `repeat_if_due` finds that its period has passed.

        Their number depends on the clock, so a replay leaves them out, and they take no sequence number from
        the other requests.
        """
        if not isinstance(self.port, Replay):
            with self._lock:
                self._periodic = _Periodic(command, payload, period_s)
                self.repeat_if_due()

    def stop_repeating(self) -> None:
        with self._lock:
            self._periodic = None

    def repeat_if_due(self) -> None:
        with self._lock:
            periodic = self._periodic
            if periodic is None or not self.is_up or not periodic.is_due:
                return
            periodic.sent_at = _clocks()
            self._periodic_count += 1
            sequence = (self._sequence + 2**15 + self._periodic_count) % 2**16
            request = _Request(periodic.command, sequence, periodic.payload)
            self._send(request)
            reply = self._await(request, 1, 0.0, _USUAL_REPLY_BYTES)
            if reply[0] != Status.OK:
                raise self._refusal(periodic.command, reply[0])
            self.periodic_reply = reply[1:]

    def line_s(self, count: int) -> float:
        """How long the line takes to carry this many bytes."""
        return _BITS_PER_BYTE * count / self.port.baudrate

    def reopen(self) -> None:
        """Close the port and open it again, which may reset the board."""
        if self._reopen is None:
            raise LinkError(f"the link to {self.name} cannot be opened again")
        with self._lock:
            self._reopen()
            self._reader = FrameReader()
            self._waiting.clear()
            self._has_answered = False
            self.is_lost = False

    def _refusal(self, command: Command, status: int) -> Refusal:
        reason = _REFUSAL_REASONS.get(status, f"status {status}")
        if status == Status.STORAGE_FAILED and self.name.lower().startswith("sim://"):
            reason = (
                "its state folder is full or not writable, or another program keeps a file in it open; "
                "choose another with sim://?state=DIR"
            )
        return Refusal(f"{self.name} refused {command.name}: {reason}", status)

    def _await(self, request: _Request, queued: int, busy_s: float, reply_bytes: int) -> bytes:
        """Every command is safe to repeat, so it is sent again after a timeout."""
        # Repeating sooner than the line can carry the exchange would only queue up more replies.
        line_s = self.line_s((len(request.frame) + reply_bytes) * queued)
        longest_wait = _FIRST_WAIT_S + line_s
        patience_s = PATIENCE_S + 3 * busy_s + 2 * line_s
        usual_wait = 3 * self._round_trip_s.get(request.command, longest_wait / 3)
        wait = max(_SHORTEST_WAIT_S, line_s, usual_wait, 2 * self._slow_reply_s)
        started = time.monotonic()
        self._bytes_received = 0
        deadline = started + patience_s
        attempt = 1
        while True:
            is_pause = attempt == _TRIES_BEFORE_PAUSE and not self._has_answered
            if is_pause:
                self._write(LEAVE_BOOTLOADER)
            until = time.monotonic() + (max(wait, _BOOTLOADER_PAUSE_S) if is_pause else wait) + busy_s
            surplus_replies = self._surplus_replies
            if (reply := self._listen(request, min(until, deadline))) is not None:
                break
            if self._surplus_replies > surplus_replies:  # it is still working through earlier repeats
                deadline = time.monotonic() + patience_s
                wait = max(wait, 2 * self._slow_reply_s)
                continue
            if time.monotonic() >= deadline:
                raise self._no_reply(request, attempt, time.monotonic() - started)
            attempt = attempt + 1
            wait = max(wait, min(_BACKOFF * wait, longest_wait))
            self._send(request)
        taken = time.monotonic() - started - busy_s
        if attempt == 1:  # after a repeat it is unclear which copy was answered
            decayed = _ROUND_TRIP_DECAY * self._round_trip_s.get(request.command, 0)
            self._round_trip_s[request.command] = max(taken, decayed)
            self._slow_reply_s = max(min(taken, self._slow_reply_s), _ROUND_TRIP_DECAY * self._slow_reply_s)
        elif self._has_answered:
            self._repeated[request.reply_head] = _Repeats(attempt - 1, min(taken, _LONGEST_SLOW_REPLY_S))
        self.is_up = self._has_answered = True
        return reply

    def _note_surplus_reply(self, head: bytes) -> None:
        """Two copies were answered, so the board is slow, and further repeats would slow it more."""
        repeats = self._repeated.get(head)
        if repeats is not None and repeats.unanswered > 0:
            repeats.unanswered -= 1
            self._surplus_replies += 1
            self._slow_reply_s = max(self._slow_reply_s, repeats.taken_s)

    def _no_reply(self, request: _Request, tries: int, waited_s: float) -> LinkError:
        self.is_up = False
        cause = (
            "sends no valid reply; check the baud rate and firmware"
            if self._bytes_received
            else f"does not answer; {advice_on_silence(self.name, 'check the cable, power and firmware')}"
        )
        return Silence(f"{self.name} {cause} ({request.command.name}, {tries} tries in {waited_s:.0f} s)")

    def _send(self, request: _Request) -> None:
        self._log(">", request, request.command.name, request.payload)
        self._waiting[request.reply_head] = request
        self._write(request.frame)

    def _write(self, data: bytes) -> None:
        try:
            self.port.write(data)
        except OSError as error:
            raise self._lost(error) from error

    def _listen(self, wanted: _Request, until: float) -> bytes | None:
        late = False
        while wanted.reply is None and not late:
            late = time.monotonic() >= until  # one last read, in case this process was the slow one
            try:
                data = self.port.read(max(1, self.port.in_waiting))
            except OSError as error:
                raise self._lost(error) from error
            self._bytes_received += len(data)
            for body in self._reader.feed(data):
                if len(body) > HEAD.size and (request := self._waiting.pop(body[: HEAD.size], None)):
                    request.reply = body[HEAD.size :]
                    self._log(
                        "<", request, f"{request.command.name} status {request.reply[0]}", request.reply[1:]
                    )
                else:
                    self._note_surplus_reply(body[: HEAD.size])
        return wanted.reply

    def _lost(self, error: OSError) -> LinkError:
        self.is_up = False
        self.is_lost = True
        return LinkError(f"the link to {self.name} was lost ({error}); check the cable")

    def _log(self, arrow: str, request: _Request, what: str, payload: bytes) -> None:
        if self._trace is not None:
            self._trace(f"{arrow} {request.sequence:04x} {what} {payload.hex(' ')}".rstrip())
