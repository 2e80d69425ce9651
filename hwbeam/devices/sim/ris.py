"""A simulated OpenSourceRIS, from the README and the firmware 1.1 of github.com/mheinri/OpenSourceRIS.

It finds each cell by its place on the surface, and not by the board file's wiring, so that an error in either
shows as a wrong beam.
"""

import re
import time
import zlib

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.devices.link.ris_device import SIMULATED_SUPPLY_V
from hwbeam.devices.sim.board import over_the_line
from hwbeam.devices.sim.options import Options
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.hardware.board import Board, load_board

_CELLS = 256
_ALL_OFF = "0" * (_CELLS // 4)
_HIGHEST_SERIAL = 999
_QUEUE_CHARACTERS = 128  # the firmware drops a longer line
_ALLOWED = {"!": re.compile("[0-9A-Z=-]"), "?": re.compile("[A-Z]")}  # after each start character


class SimulatedSurface:
    def __init__(self, board: Board, options: Options) -> None:
        surface = load_board("ris256")
        if board.fingerprint != surface.fingerprint:
            raise InputError(f"{board.name} is marked as an OpenSourceRIS, but has other parts or wiring")
        self.radio = RadioUnit(board, options)
        self._options = options
        self._rng = np.random.default_rng([options.seed, 3])
        # Each unit and seed has its own number, so that calibrations are not mixed up.
        self._serial = 1 + (zlib.crc32(options.unit.encode()) + options.seed) % _HIGHEST_SERIAL
        # Cells count in reading order, seen from the front. The beam comes toward that viewer along +z, so
        # with y up, x runs to the viewer's right.
        self._element_of_cell = np.lexsort((surface.array.x.round(6), -surface.array.y.round(6)))
        self._line = ""  # with its start character
        self._requests = 0
        self._awake_at = time.monotonic() + options.boot
        banner = self._restart()
        self._unsent = banner if options.boot else ""  # otherwise it started before anyone listened

    def exchange(self, data: bytes) -> bytes:
        """Take bytes from the host, and return what the surface sends back."""
        if time.monotonic() < self._awake_at:
            return b""
        output = self._unsent.encode()
        self._unsent = ""
        for piece in re.findall(rb"[^\n]*\n|[^\n]+", data):
            self._requests += piece.endswith(b"\n")
            if self._options.cut is not None and self._requests > self._options.cut:
                break
            for character in over_the_line(piece, self._options, self._rng).upper().decode("latin-1"):
                if reply := self._take(character):
                    output += over_the_line(reply.encode(), self._options, self._rng)
        return output

    def _take(self, character: str) -> str:
        """A character that does not belong, a carriage return too, drops the line so far."""
        line = self._line
        self._line = ""
        if character == "\n":
            return self._answer(line)
        if not line and character in _ALLOWED:
            self._line = character
        elif line and len(line) <= _QUEUE_CHARACTERS and _ALLOWED[line[0]].fullmatch(character):
            self._line = line + character
        return ""

    def _answer(self, line: str) -> str:
        """An invalid line gets no reply, and the pattern stays."""
        if re.fullmatch("!0X[0-9A-F]{64}", line):
            self._show(line.removeprefix("!0X"))
            return "#OK\n"
        if re.fullmatch("!BT-KEY=[0-9]{6}", line):
            return "#OK\n"  # Bluetooth is not simulated
        if line == "!RESET":
            return self._restart()
        replies = {
            "?PATTERN": f"#0X{self._pattern}\n",
            "?SERIALNO": f"#SerNo: {self._serial:3d}\n",
            "?VEXT": f"#{SIMULATED_SUPPLY_V} V\n",
        }
        return replies.get(line, "")

    def _restart(self) -> str:
        """Returns the banner."""
        self._show(_ALL_OFF)
        return (
            f"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: {self._serial:3d}\n"
            "Row count: 16\nColumn count: 16\n\n#READY!\n"
        )

    def _show(self, pattern: str) -> None:
        """The highest bit is the first cell, and 1 is on."""
        self._pattern = pattern
        states = bytearray(_CELLS)
        for element, bit in zip(self._element_of_cell, f"{int(pattern, 16):0{_CELLS}b}", strict=True):
            states[element] = int(bit)
        self.radio.latch(bytes(states))
