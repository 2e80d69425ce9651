"""Opening a port, a recording or the simulated board as a device."""

import os
from pathlib import Path

from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import DEFAULT_BAUD
from hwbeam.link.device import Device
from hwbeam.link.ports import default_port, open_port
from hwbeam.link.recording import REPLAY_SCHEME, Port, Recorder, Replay
from hwbeam.link.transport import Trace, Transport


def connect(
    port: str | None = None,
    board: Board | None = None,
    *,
    baud: int | None = None,
    trace: Trace | None = None,
    record: str | os.PathLike[str] | None = None,
) -> Device:
    """Open a serial port or pyserial URL (default: HWBEAM_PORT, or else sim://) and identify the board.

    With `board`, any other board is refused, and its baud rate is the default. `trace` is called with a line
    for each frame. `record` names a file for the whole exchange, which the port replay://FILE plays back.
    """
    url, sequence = port or default_port(), None
    opened: Port
    if url.lower().startswith(REPLAY_SCHEME):
        opened = replay = Replay(Path(url[len(REPLAY_SCHEME) :]))
        sequence = replay.first_sequence
    else:
        opened = open_port(
            url, (board.firmware.baud if board else DEFAULT_BAUD) if baud is None else baud, board
        )
    try:
        opened = opened if record is None else Recorder(opened, url, Path(record))
        return Device(Transport(opened, url, trace, sequence), board)
    except BaseException:
        opened.close()
        raise
