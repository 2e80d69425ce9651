"""The simulated board as seen from its serial line: bytes in, bytes out, and the line's faults."""

import time

import numpy as np

from hwbeam.devices.link.framing import FrameReader, encode_frame
from hwbeam.devices.sim.controller import Controller
from hwbeam.devices.sim.memory import StateFolder
from hwbeam.devices.sim.options import Options
from hwbeam.hardware.board import Board, load_board

DEFAULT_BOARD = "ula8"
BOOT_TEXT = b"\xf8\x00hwbeam simulated board\r\nready\r\n"


class SimulatedBoard:
    def __init__(self, options: Options, board: Board | None = None) -> None:
        """The board is the URL's, or else the one given, or else the one last simulated."""
        folder = StateFolder(options.state)
        board = load_board(options.board) if options.board else board
        self.board = board or folder.last_board() or load_board(DEFAULT_BOARD)
        self.controller = Controller(self.board, options, folder)
        self.radio = self.controller.radio
        if board is not None:
            folder.remember(board)
        self._options = options
        self._rng = np.random.default_rng([options.seed, 3])
        self._reader = FrameReader()
        self._unfinished = b""
        self._awake_at = time.monotonic() + options.boot
        self._unsent = BOOT_TEXT
        self._requests = 0

    def exchange(self, data: bytes) -> bytes:
        """Take bytes from the host, and return what the board sends back."""
        if time.monotonic() < self._awake_at:
            return b""
        *frames, self._unfinished = (self._unfinished + data).split(b"\0")
        self._unfinished = self._unfinished[-4096:]
        output = self._unsent
        self._unsent = b""
        for frame in filter(None, frames):
            self._requests += 1
            if self._options.cut is not None and self._requests > self._options.cut:
                break
            for request in self._reader.feed(self._over_the_line(frame + b"\0")):
                reply = self.controller.answer(request)
                output += b"" if reply is None else self._over_the_line(encode_frame(reply))
        return output

    def _over_the_line(self, frame: bytes) -> bytes:
        return over_the_line(frame, self._options, self._rng)


def over_the_line(message: bytes, options: Options, rng: np.random.Generator) -> bytes:
    """What arrives of it: nothing if it is dropped, or with one byte changed if it is corrupted."""
    if options.drop and rng.random() < options.drop:
        return b""
    if not (options.corrupt and rng.random() < options.corrupt):
        return message
    damaged = bytearray(message)
    damaged[rng.integers(len(message))] ^= int(rng.integers(1, 256))
    return bytes(damaged)
