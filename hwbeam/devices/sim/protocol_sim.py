"""pyserial's handler for sim:// URLs. pyserial fixes the names of this module and its class."""

import math
import time
from collections import deque
from typing import Any

import serial

from hwbeam.devices.sim.board import SimulatedBoard
from hwbeam.devices.sim.options import Options, parse_url
from hwbeam.hardware.board import Board


class _Line:
    """One direction of the link: ten bits a byte, one after another, and then the latency."""

    def __init__(self, options: Options) -> None:
        self._byte_s = 10 / options.baud if options.baud else 0
        self._latency_s = options.latency / 1000
        self._free_at = -math.inf

    def carry(self, count: int, start: float) -> float:
        self._free_at = max(self._free_at, start) + count * self._byte_s
        return self._free_at + self._latency_s


class Serial(serial.SerialBase):
    board_to_simulate: Board | None = None

    def open(self) -> None:
        options = parse_url(self.port or "")
        self._board = SimulatedBoard(options, self.board_to_simulate)
        self._to_board = _Line(options)
        self._to_host = _Line(options)
        self._on_their_way: deque[tuple[float, bytes]] = deque()
        self._received = bytearray(self._board.exchange(b""))
        self.is_open = True

    def complete_simulation(self, board: Board) -> None:
        """A board that the URL names stays as it is."""
        if not parse_url(self.port or "").board:
            self._board.radio.complete_array(board)

    def close(self) -> None:
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        while self._on_their_way and self._on_their_way[0][0] <= time.monotonic():
            self._received += self._on_their_way.popleft()[1]
        return len(self._received)

    def read(self, size: int = 1, /) -> bytes:
        self._require_open()
        if self.in_waiting < size and self.timeout:  # a real port would wait, even if nothing more will come
            due_s = self._on_their_way[0][0] - time.monotonic() if self._on_their_way else self.timeout
            time.sleep(max(0, min(due_s, self.timeout)))
        data = bytes(self._received[: min(size, self.in_waiting)])
        del self._received[:size]
        return data

    def write(self, data: Any, /) -> int:
        self._require_open()
        reply = self._board.exchange(bytes(data))
        arrived = self._to_board.carry(len(data), time.monotonic())
        self._on_their_way.append((self._to_host.carry(len(reply), arrived), reply))
        return len(data)

    def reset_input_buffer(self) -> None:
        self._received.clear()

    def _require_open(self) -> None:
        if not self.is_open:
            raise serial.PortNotOpenError

    def _ignore(self) -> None:
        """The line has no settings, modem signals or output buffer."""

    _reconfigure_port = _update_rts_state = _update_dtr_state = _update_break_state = _ignore
    reset_output_buffer = _ignore
