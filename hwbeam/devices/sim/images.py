"""Table images as the simulated firmware takes, checks and reads them, independently of the host."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.operating import Mode
from hwbeam.devices.sim.refusal import Refusal, require
from hwbeam.hardware.board import Board
from hwbeam.targets.protocol import Status

if TYPE_CHECKING:
    from hwbeam.targets.steering.layout import Layout

_HEAD = struct.Struct("<4sBxHIIHHQ8x")
_CRC_BYTES = 4
_FIELD_KINDS = {"phase": 1, "atten": 2, "i": 3, "q": 4, "tap": 5, "delay": 6}
_RECEIVE_ONLY, _WITH_MODES, _WITH_STEERING = 1, 2, 3  # the versions


@dataclass(frozen=True)
class Image:
    """One that has passed its checks."""

    data: bytes
    beams: int
    frequency_hz: int
    codes: memoryview
    mode_bits: bytes  # empty if all beams receive
    steering: "Layout | None"

    @property
    def crc(self) -> int:
        return _crc_of(self.data)

    def codes_of(self, beam: int) -> bytes:
        size = len(self.codes) // self.beams
        return bytes(self.codes[beam * size : (beam + 1) * size])

    def mode_of(self, beam: int) -> Mode:
        return "tx" if self.mode_bits and self.mode_bits[beam // 8] >> beam % 8 & 1 else "rx"


@dataclass
class Transfer:
    length: int
    crc: int
    data: bytearray = field(default_factory=bytearray)

    def write(self, offset: int, data: bytes) -> None:
        if offset + len(data) > len(self.data):  # otherwise a repeat, after a lost reply
            require(offset == len(self.data) and offset + len(data) <= self.length, Status.OUT_OF_RANGE)
            self.data += data


class ImageReader:
    """What one board's firmware accepts."""

    def __init__(self, board: Board, can_steer: bool) -> None:
        self._board = board
        self._versions = {_RECEIVE_ONLY}
        if board.bus.can_transmit:
            self._versions.add(_WITH_MODES)
        if can_steer:
            self._versions.add(_WITH_STEERING)
        self.element_bytes = sum(one.size_bytes for one in board.channel.fields)
        self.beam_bytes = self.element_bytes * len(board.array)
        self._field_list = bytes(
            n for one in board.channel.fields for n in (_FIELD_KINDS[one.name], one.bits)
        )
        # Only the top byte of each field is limited: to this many values, counted from the lowest.
        self._lowest, self._counts = np.array(
            [
                (one.values[0] >> 8 * byte, len(one.values) >> 8 * byte)
                if byte == one.size_bytes - 1
                else (0, 256)
                for one in board.channel.fields
                for byte in range(one.size_bytes)
            ]
        ).T

    def read(self, data: bytes) -> Image:
        require(len(data) >= _HEAD.size + _CRC_BYTES, Status.BAD_TABLE)
        require(zlib.crc32(data[:-_CRC_BYTES]) == _crc_of(data), Status.BAD_CHECKSUM)
        magic, version, start, length, fingerprint, elements, beams, frequency_hz = _HEAD.unpack_from(data)
        require(magic == b"HWBT" and version in self._versions, Status.BAD_TABLE)
        require(fingerprint == self._board.fingerprint, Status.WRONG_BOARD)
        require(elements == len(self._board.array) and beams and length == len(data), Status.BAD_TABLE)
        end = start + beams * self.beam_bytes
        steering_bytes = length - _CRC_BYTES - end
        require(steering_bytes > 0 if version == _WITH_STEERING else steering_bytes == 0, Status.BAD_TABLE)
        fields_end = _HEAD.size + len(self._field_list)
        require(data[5] == len(self._board.channel.fields), Status.BAD_TABLE)
        require(data[_HEAD.size : fields_end] == self._field_list, Status.BAD_TABLE)
        modes_end = fields_end if version == _RECEIVE_ONLY else fields_end + (beams + 7) // 8
        require(start >= modes_end and self.codes_fit(data[start:end], 0), Status.BAD_TABLE)
        mode_bits = data[fields_end:modes_end]
        steering = None
        if version == _WITH_STEERING:
            mode_bits = mode_bits if any(mode_bits) else b""
            steering = self._read_steering(data[end:-_CRC_BYTES])
            transmits = mode_bits or "tx" in steering.modes
            require(self._board.bus.can_transmit or not transmits, Status.BAD_TABLE)
        return Image(data, beams, frequency_hz, memoryview(data)[start:end], mode_bits, steering)

    def codes_fit(self, data: bytes, offset: int) -> bool:
        places = (offset + np.arange(len(data))) % self.element_bytes
        return bool(
            np.all((np.frombuffer(data, np.uint8) - self._lowest[places]) % 256 < self._counts[places])
        )

    def _read_steering(self, data: bytes) -> "Layout":
        from hwbeam.targets.steering.layout import Layout  # seldom needed

        try:
            layout = Layout.unpack(data)
        except InputError:
            raise Refusal(Status.BAD_TABLE) from None
        require(len(layout.positions) == len(self._board.array), Status.BAD_TABLE)
        require(layout.fields == self._board.channel.fields, Status.BAD_TABLE)
        return layout


def _crc_of(data: bytes) -> int:
    return int.from_bytes(data[-_CRC_BYTES:], "little")
