"""A board at the far end of a link."""

import struct
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.errors import InputError, LinkError, RequirementError, require_range
from hwbeam.base.numeric import Ints
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.hardware.board import Board
from hwbeam.link import protocol
from hwbeam.link.ports import DEFAULT_BAUD, default_port, open_port
from hwbeam.link.protocol import Capability, Command
from hwbeam.link.transport import Trace, Transport
from hwbeam.table.image import Table, pack_codes, unpack_codes

_ERASE_S_PER_BYTE = 3e-5  # a 20 ms erase of each 1 KiB page, with margin


@dataclass(frozen=True)
class Identity:
    protocol_version: int
    window: int
    max_payload: int
    capabilities: int
    fingerprint: int
    capacity_bytes: int
    elements: int
    element_bytes: int
    serial: str | None  # None until the unit is labelled

    @property
    def simulated(self) -> bool:
        return bool(self.capabilities & Capability.SIMULATED)

    @property
    def can_measure(self) -> bool:
        """Whether it has both a detector and a turntable."""
        needed = Capability.DETECTOR | Capability.TURNTABLE
        return self.capabilities & needed == needed


@dataclass(frozen=True)
class State:
    table_bytes: int
    table_crc32: int
    beams: int
    active_beam: int | None  # None while live codes are applied
    boot_beam: int
    stored: bool  # False while the firmware's built-in table is in use


class Device:
    """An open connection; get one from `connect`, and close it or use it in a `with` block."""

    def __init__(self, transport: Transport, board: Board | None) -> None:
        self._transport, self.board = transport, board
        reply = transport.request(Command.IDENTIFY)
        if reply[:1] != bytes([protocol.PROTOCOL_VERSION]):
            raise LinkError(
                f"{self.port} speaks another protocol version ({reply[:1].hex()}); upgrade hwbeam"
            )
        values = list(self._unpack(protocol.IDENTITY, reply))
        text = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in values[-1].rstrip(b"\0"))
        values[-1] = text or None
        self.identity = Identity(*values)
        if self.identity.max_payload < protocol.SMALLEST_PAYLOAD:
            raise LinkError(f"{self.port} reports a payload limit under {protocol.SMALLEST_PAYLOAD} bytes")
        if board is not None:
            self._check_fingerprint(board.fingerprint, board.name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.port.close()

    @property
    def port(self) -> str:
        return self._transport.name

    def state(self) -> State:
        size, crc, beams, active, boot, stored = self._unpack(
            protocol.STATE, self._transport.request(Command.STATUS)
        )
        return State(size, crc, beams, None if active == protocol.LIVE_CODES else active, boot, bool(stored))

    def check_room(self, size_bytes: int) -> None:
        if size_bytes > self.identity.capacity_bytes:
            raise LinkError(
                f"the table is too large: it takes {size_bytes} bytes, and {self.port} has a capacity of "
                f"{self.identity.capacity_bytes}; use fewer beams. Nothing was written"
            )

    def flash(self, table: Table, progress: Progress = no_progress) -> None:
        """Store the table, switch to its beam 0 in one step, and read it back."""
        image = table.image
        self._check_fingerprint(table.fingerprint, "the table")
        self.check_room(len(image))
        extra_s = len(image) * _ERASE_S_PER_BYTE
        chunk = (self.identity.max_payload - protocol.WORD.size) // 4 * 4  # whole words, for flash memories
        try:
            self._transport.request(
                Command.BEGIN, protocol.BEGIN.pack(len(image), table.crc32, table.fingerprint), extra_s
            )
            for offset in range(0, len(image), chunk):
                self._transport.request(
                    Command.WRITE, protocol.WORD.pack(offset) + image[offset : offset + chunk]
                )
                progress("Writing", min(offset + chunk, len(image)), len(image))
        except LinkError as error:
            raise LinkError(f"{error}. The board keeps its old table") from error
        self._transport.request(Command.COMMIT, protocol.WORD.pack(table.crc32), extra_s)
        if self._read(Command.READ, self.state().table_bytes, progress) != image:
            raise RequirementError(
                f"the table read back from {self.port} differs from the one sent; flash again"
            )
        if self._read_codes() != pack_codes(table.codes[0], table.fields):
            raise RequirementError(f"{self.port} stored the table but did not apply its first beam")

    def read(self, progress: Progress = no_progress) -> Table:
        """The table in use: the stored one, or else the firmware's built-in one."""
        try:
            return Table.from_image(self._read(Command.READ, self.state().table_bytes, progress))
        except InputError as error:
            raise LinkError(f"{self.port} holds an unreadable table: {error}") from error

    def select(self, beam: int, persist: bool = False) -> None:
        """Apply a beam. With `persist` it is also applied after a reset."""
        check_beam(beam, self.state().beams)
        self._transport.request(Command.SELECT, protocol.SELECT.pack(beam, persist))

    def label(self, serial: str) -> None:
        """Set the unit's serial, which is kept apart from its tables."""
        check_serial(serial)
        self._transport.request(Command.SET_SERIAL, serial.encode().ljust(protocol.SERIAL_BYTES, b"\0"))
        self.identity = replace(self.identity, serial=serial)

    def set_codes(self, codes: ArrayLike) -> None:
        """Apply codes, one row an element, without writing to the board's storage."""
        fields, given = self._board().channel.fields, np.asarray(codes)
        if given.shape != (self.identity.elements, len(fields)) or given.dtype.kind not in "iu":
            raise InputError(f"codes must be integers, {self.identity.elements} rows of {len(fields)}")
        data, chunk = (
            pack_codes(given.astype(np.int64), fields),
            self.identity.max_payload - protocol.SET_CODES.size,
        )
        for offset in range(0, len(data), chunk):
            head = protocol.SET_CODES.pack(offset, offset + chunk >= len(data))
            self._transport.request(Command.SET_CODES, head + data[offset : offset + chunk])

    def codes(self) -> Ints:
        """The codes now applied, one row an element."""
        return unpack_codes(self._read_codes(), self._board().channel.fields)

    def detector_db(self) -> float:
        """One power reading, on the detector's own reference."""
        return float(self._unpack(protocol.READING, self._transport.request(Command.DETECT))[0] / 1000)

    def turn(self, theta_deg: float, phi_deg: float = 0.0) -> None:
        """Point the simulated turntable. On a linear array, theta is the signed angle."""
        require_range("theta", theta_deg, -90, 90)
        require_range("phi", phi_deg, -360, 360)
        self._transport.request(
            Command.TURN, protocol.TURN.pack(round(1000 * theta_deg), round(1000 * phi_deg))
        )

    def _board(self) -> Board:
        if self.board is None:
            raise InputError("this needs the board: pass it to connect")
        return self.board

    def _check_fingerprint(self, fingerprint: int, whose: str) -> None:
        if fingerprint != self.identity.fingerprint:
            raise LinkError(
                f"{self.port} is another board: its fingerprint is {self.identity.fingerprint:#010x} "
                f"({self.identity.elements} elements), and {whose} has {fingerprint:#010x}; "
                "check --board and the firmware. Nothing was written"
            )

    def _read_codes(self) -> bytes:
        return self._read(
            Command.GET_CODES, self.identity.elements * self.identity.element_bytes, no_progress
        )

    def _read(self, command: Command, size: int, progress: Progress) -> bytes:
        data = bytearray()
        while len(data) < size:
            count = min(size - len(data), self.identity.max_payload)
            chunk = self._transport.request(command, protocol.SPAN.pack(len(data), count), reply_bytes=count)
            if len(chunk) != count:
                raise LinkError(f"{self.port} sent {len(chunk)} bytes where {count} were asked for")
            data += chunk
            progress("Reading", len(data), size)
        return bytes(data)

    def _unpack(self, layout: struct.Struct, reply: bytes) -> tuple[Any, ...]:
        """Later firmware may append fields, so a longer reply is fine."""
        if len(reply) < layout.size:
            raise LinkError(f"{self.port} sent a reply of {len(reply)} bytes where {layout.size} belong")
        return layout.unpack_from(reply)


def check_beam(beam: int, beams: int) -> None:
    if not 0 <= beam < beams:
        raise InputError(f"there is no beam {beam}: the board's table has beams 0 to {beams - 1}")


def check_serial(serial: str) -> None:
    if not (
        serial.isascii() and serial.isprintable() and serial.strip() and len(serial) <= protocol.SERIAL_BYTES
    ):
        raise InputError(
            f"a serial is 1 to {protocol.SERIAL_BYTES} printable ASCII characters, not {serial!r}"
        )


def connect(
    port: str | None = None,
    board: Board | None = None,
    *,
    baud: int = DEFAULT_BAUD,
    trace: Trace | None = None,
) -> Device:
    """Open a serial port or pyserial URL (default: HWBEAM_PORT, or else sim://) and identify the board.

    With `board`, any other board is refused. `trace` is called with a line for each frame.
    """
    url = port or default_port()
    opened = open_port(url, baud, board)
    try:
        return Device(Transport(opened, url, trace), board)
    except BaseException:
        opened.close()
        raise
