"""pyserial's handler for sim:// URLs. pyserial fixes the names of this module and its class."""

import time
from typing import Any

import serial

from hwbeam.hardware.board import Board
from hwbeam.sim.board import SimulatedBoard
from hwbeam.sim.options import parse_url


class Serial(serial.SerialBase):
    board_to_simulate: Board | None = None

    def open(self) -> None:
        self._board = SimulatedBoard(parse_url(self.port or ""), self.board_to_simulate)
        self._received = bytearray(self._board.exchange(b""))
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        return len(self._received)

    def read(self, size: int = 1, /) -> bytes:
        self._require_open()
        if len(self._received) < size and self.timeout:
            time.sleep(self.timeout)  # nothing more will come, but a real port would wait
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def write(self, data: Any, /) -> int:
        self._require_open()
        self._received += self._board.exchange(bytes(data))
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
