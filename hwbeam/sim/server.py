"""A simulated board for other programs, on a pseudo-terminal or a loopback socket."""

import contextlib
import os
import socket
import sys
from collections.abc import Callable
from typing import NoReturn

from hwbeam.base.errors import InputError, LinkError
from hwbeam.sim.board import SimulatedBoard

Announce = Callable[[str], None]


def serve_pty(board: SimulatedBoard, announce: Announce) -> NoReturn:
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals; use --tcp 0")
    import tty

    near, far = os.openpty()  # the far end stays open, so that clients can come and go
    tty.setraw(far)
    announce(os.ttyname(far))
    while True:
        reply = board.exchange(os.read(near, 4096))
        while reply:
            reply = reply[os.write(near, reply) :]


def serve_socket(board: SimulatedBoard, port: int, announce: Announce) -> NoReturn:
    """One client at a time, as on a serial port. Port 0 takes any free one."""
    try:
        server = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise LinkError(
            f"cannot listen on port {port}: {error.strerror}; use --tcp 0 for any free one"
        ) from error
    with server:
        announce(f"socket://127.0.0.1:{server.getsockname()[1]}")
        while True:
            with server.accept()[0] as client, contextlib.suppress(ConnectionError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while data := client.recv(4096):
                    client.sendall(board.exchange(data))
