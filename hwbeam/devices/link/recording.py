"""An exchange written to a file as it happens, and played back in place of the board.

The file is text: a heading, then a line for each write (>), read (<) or failure (!), with its time.
"""

import re
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Protocol

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.reading import read_text
from hwbeam.base.version import VERSION
from hwbeam.base.writing import MARK, write_files
from hwbeam.devices.link.framing import FrameReader, encode_frame
from hwbeam.targets.protocol import HEAD, LEAVE_BOOTLOADER, Command
from hwbeam.targets.table.image import HASH_FIELD

RECORDING_VERSION = 1
REPLAY_SCHEME = "replay://"
_EVENT = re.compile(r"\s*[\d.]+ (?:([<>]) ((?:[0-9a-fA-F]{2})+)|(!) (.*))\s*")
_RELEASE = re.compile(rf"# {MARK} (\d[\w.+]*)")
_RELEASE_WITH_OTHER_HASH = "0.1.0"  # it hashed a table's design, and later ones hash its codes and geometry
# Comments, so that the format stays at its version. A host without these rules made other requests.
_SAFE_STATE_NOTE = "# The host follows the rule for the safe state."
_APPROACH_NOTE = "# The host approaches each angle from one side."
_CRC_BYTES = 4
_POLL_S = 0.005


class Port(Protocol):
    """The part of the pyserial interface that the link uses."""

    @property
    def baudrate(self) -> int: ...
    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> object: ...
    def close(self) -> None: ...


class Recorder:
    """Each line is written at once, so that a run which crashes or hangs is still on file."""

    def __init__(self, port: Port, name: str, path: Path) -> None:
        self._port = port
        self._path = path
        self._started = time.monotonic()
        self.baudrate = port.baudrate
        heading = f"# {MARK} {VERSION}: an exchange with {name!a}\n{_SAFE_STATE_NOTE}\n{_APPROACH_NOTE}\n"
        write_files({path: f"{heading}format_version {RECORDING_VERSION}\nbaud {self.baudrate}\n"})
        self._file = path.open("ab", buffering=0)

    @property
    def in_waiting(self) -> int:
        with self._noting_failure():
            return self._port.in_waiting

    def read(self, size: int, /) -> bytes:
        with self._noting_failure():
            data = self._port.read(size)
        if data:
            self._note("<", data.hex())
        return data

    def write(self, data: bytes, /) -> None:
        self._note(">", data.hex())
        with self._noting_failure():
            self._port.write(data)

    def close(self) -> None:
        self._file.close()
        self._port.close()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._note("!", ascii(str(error))[1:-1])
            raise

    def _note(self, arrow: str, text: str) -> None:
        try:
            self._file.write(f"{time.monotonic() - self._started:.4f} {arrow} {text}\n".encode())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from error


class Replay:
    """Answers as the board did, as long as the requests match. The number of retries may differ."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._next = 0
        self._sent: set[bytes] = set()
        self._received = bytearray()
        self._failure = ""
        text = read_text(path)
        release = _RELEASE.match(text)
        self._release = release[1] if release else None
        self.follows_safe_state_rule = _SAFE_STATE_NOTE in text
        self.approaches_from_one_side = _APPROACH_NOTE in text
        lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        lines = [(number, line) for number, line in lines if not line.startswith("#")]
        heading = re.fullmatch(
            r"format_version (\d{1,9}) baud ([1-9]\d{0,8})", " ".join(line.strip() for _, line in lines[:2])
        )
        if heading is None:
            raise InputError(f"{path} is not a recording; make one with {argument('record')}")
        if int(heading[1]) != RECORDING_VERSION:
            raise InputError(
                f"{path} has format version {heading[1]}, and this hwbeam reads 1; upgrade hwbeam"
            )
        self.baudrate = int(heading[2])
        events = (self._parse(*line) for line in lines[2:])
        self._events = [event for event in events if not _depends_on_the_clock(*event)]
        writes = FrameReader().feed(b"".join(data for arrow, data in self._events if arrow == ">"))
        if not writes or len(writes[0]) < HEAD.size:
            raise InputError(f"{path} holds no request")
        self.first_sequence: int = HEAD.unpack_from(writes[0])[1]

    @property
    def in_waiting(self) -> int:
        return len(self._received)

    def read(self, size: int, /) -> bytes:
        if not self._received and self._failure:
            raise OSError(self._failure)
        if not self._received:
            time.sleep(_POLL_S)
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def write(self, data: bytes, /) -> None:
        if data == LEAVE_BOOTLOADER:
            return
        end = self._next
        while end < len(self._events) and self._events[end] != (">", data):
            arrow, other = self._events[end]
            if arrow == ">" and other not in self._sent:
                break
            end += 1
        if self._events[end : end + 1] == [(">", data)]:
            end += 1
        elif data not in self._sent:
            raise self._difference()
        self._sent.add(data)
        while end < len(self._events) and (self._events[end][0] != ">" or self._events[end][1] == data):
            end += 1  # past the recorded retries too, since this run may make fewer
        for arrow, content in self._events[self._next : end]:
            if arrow == "<":
                self._received += content
            elif arrow == "!":
                self._failure = content.decode()
        self._next = end

    def close(self) -> None:
        """There is nothing to release."""

    def reopen(self) -> None:
        """If the recorded run could not, its next request is missing from the recording."""
        self._failure = ""

    def expect_table(self, image: bytes) -> None:
        """If the first release recorded this very table, give it the hash and CRC that it has now."""
        if self._release != _RELEASE_WITH_OTHER_HASH:
            return
        # A reply may have been read in pieces.
        events = []
        for arrow, run in groupby(self._events[self._next :], key=lambda event: event[0]):
            pieces = [data for _, data in run]
            events += [(arrow, data) for data in ([b"".join(pieces)] if arrow == "<" else pieces)]
        bodies = b"".join(body for _, data in events for body in FrameReader().feed(data))
        header = image[: HASH_FIELD.start]
        for match in re.finditer(re.escape(header), bodies):
            old_hash = bodies[match.start() :][HASH_FIELD]
            old_crc = zlib.crc32(header + old_hash + image[HASH_FIELD.stop : -_CRC_BYTES])
            old_crc_bytes = old_crc.to_bytes(_CRC_BYTES, "little")
            if old_crc_bytes in bodies:
                changes = {header + old_hash: image[: HASH_FIELD.stop], old_crc_bytes: image[-_CRC_BYTES:]}
                self._events[self._next :] = [(arrow, _rewritten(data, changes)) for arrow, data in events]
                return

    def _difference(self) -> LinkError:
        advice = f"give the same command, with {argument('table')} for searched codes"
        if self._release is not None:  # even this version's number, which a checkout keeps between releases
            advice += f"; hwbeam {self._release} recorded it, and it may replay only with that release"
        return LinkError(
            f"this run differs from the one in {self._path} at its request {len(self._sent) + 1}; {advice}"
        )

    def _parse(self, number: int, line: str) -> tuple[str, bytes]:
        match = _EVENT.fullmatch(line)
        if match is None:
            raise InputError(f"{self._path}, line {number} is damaged")
        return (match[1], bytes.fromhex(match[2])) if match[1] else ("!", match[4].encode())


def _depends_on_the_clock(arrow: str, data: bytes) -> bool:
    """Such writes are left out of a replay. Any replies to them are ignored, as they match no request."""
    if arrow != ">":
        return False
    return data == LEAVE_BOOTLOADER or any(
        body[:1] == bytes([Command.TIME_LIMIT]) for body in FrameReader().feed(data)
    )


def _rewritten(data: bytes, changes: dict[bytes, bytes]) -> bytes:
    """With each key replaced by its value inside the valid frames. Noise between them stays."""
    for body in FrameReader().feed(data):
        changed = body
        for old, new in changes.items():
            changed = changed.replace(old, new)
        data = data.replace(encode_frame(body), encode_frame(changed))
    return data
