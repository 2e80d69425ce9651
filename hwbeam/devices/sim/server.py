"""The simulated board and its instruments for other programs, on pseudo-terminals or loopback sockets."""

import os
import selectors
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NoReturn, Protocol, Self

from hwbeam.base.arguments import argument
from hwbeam.base.errors import LinkError

Exchange = Callable[[bytes], bytes]
_STALLED_CLIENT_S = 10.0  # one that reads nothing for this long is dropped, so that the others are served


class Session(Protocol):
    def exchange(self, data: bytes) -> bytes: ...
    def close(self) -> None: ...


class Server:
    """One thread serves them all, so an instrument never sees half a change of the board."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._selector = self._stack.enter_context(selectors.DefaultSelector())
        self._clients: set[socket.socket] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        for client in self._clients:
            client.close()
        self._stack.close()

    def add_serial(self, exchange: Exchange, tcp_port: int | None = None) -> str:
        """The name to give pyserial: a pty, or a socket where a port is given or there are no ptys."""
        if tcp_port is not None or sys.platform == "win32":
            return f"socket://127.0.0.1:{self.add_socket(exchange, tcp_port or 0)}"
        import tty

        near, far = os.openpty()  # the far end stays open, so that clients can come and go
        self._stack.callback(os.close, near)
        self._stack.callback(os.close, far)
        tty.setraw(far)

        def serve() -> None:
            reply = exchange(os.read(near, 4096))
            while reply:
                reply = reply[os.write(near, reply) :]

        self._selector.register(near, selectors.EVENT_READ, serve)
        return os.ttyname(far)

    def add_socket(self, exchange: Exchange, port: int = 0) -> int:
        """One client at a time, as on a serial port. Port 0 takes any free one."""
        listener = self._listen(port)

        def accept() -> None:
            client = self._stack.enter_context(listener.accept()[0])
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.unregister(listener)
            self._selector.register(client, selectors.EVENT_READ, lambda: serve(client))

        def serve(client: socket.socket) -> None:
            try:
                data = client.recv(4096)
                client.sendall(exchange(data) if data else b"")
            except ConnectionError:
                data = b""
            if not data:
                self._selector.unregister(client)
                client.close()
                self._selector.register(listener, selectors.EVENT_READ, accept)

        self._selector.register(listener, selectors.EVENT_READ, accept)
        return int(listener.getsockname()[1])

    def add_sessions(self, start: Callable[[], Session], port: int = 0) -> int:
        """Any number of clients at once, each with its own session."""
        listener = self._listen(port)

        def accept() -> None:
            client = listener.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(_STALLED_CLIENT_S)
            self._clients.add(client)
            self._selector.register(client, selectors.EVENT_READ, partial(serve, client, start()))

        def serve(client: socket.socket, session: Session) -> None:
            try:
                if data := client.recv(65536):
                    client.sendall(session.exchange(data))
                if sys.platform == "linux":  # libiio sends a value apart from its request
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            except OSError:
                data = b""
            if not data:
                session.close()
                self._selector.unregister(client)
                self._clients.remove(client)
                client.close()

        self._selector.register(listener, selectors.EVENT_READ, accept)
        return int(listener.getsockname()[1])

    def _listen(self, port: int) -> socket.socket:
        try:
            return self._stack.enter_context(socket.create_server(("127.0.0.1", port)))
        except OSError as error:
            raise LinkError(
                f"cannot listen on port {port}: {error.strerror}; use {argument('tcp', 0)} for any free one"
            ) from error

    def serve_once(self, timeout_s: float) -> None:
        for key, _ in self._selector.select(timeout_s):
            key.data()

    def serve(self) -> NoReturn:
        while True:
            self.serve_once(0.5)  # Windows lets Ctrl-C in only between waits
