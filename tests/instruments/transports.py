"""An SCPI instrument behind a raw socket, VXI-11 or HiSLIP, written from those standards.

Time is not simulated by waiting. A late answer is one that comes only once the client has given up on it:
a raw socket then still delivers it, and the other two drop it with error -410, as IEEE 488.2 says.
"""

import socket
import struct
import threading
from contextlib import contextmanager, suppress

_HISLIP_HEADER = struct.Struct(">2sBBIQ")


class Link:
    def __init__(self, instrument):
        self.instrument = instrument
        self.late = {}  # by command: how many of its next answers are late
        self.hangs_up_at = None  # a command
        self._held = b""

    def take(self, data):
        """The answer that is ready in time."""
        line = data.decode().strip()
        if line == self.hangs_up_at:
            raise ConnectionError
        overdue, self._held = self._overdue(self._held), b""
        answer = self.instrument.exchange(data)
        if self.late.get(line):
            self.late[line] -= 1
            self._held, answer = answer, b""
        return overdue + answer

    def _overdue(self, answer):
        if answer:
            self.instrument.errors.append('-410,"Query INTERRUPTED"')
        return b""


class RawSocket(Link):
    resource = "TCPIP::127.0.0.1::{}::SOCKET"

    def _overdue(self, answer):
        return answer

    def serve(self, client, stream):
        for line in stream:
            client.sendall(self.take(line))


class Vxi11(Link):
    resource = "TCPIP::127.0.0.1,{}::INSTR"

    def serve(self, client, stream):
        answer = b""
        while mark := stream.read(4):
            call = stream.read(int.from_bytes(mark) & 0x7FFFFFFF)
            procedure, arguments = int.from_bytes(call[20:24]), call[40:]
            result = bytes(4)
            if procedure == 10:  # create_link
                result = struct.pack(">4I", 0, 1, 0, 4096)
            elif procedure == 11:  # device_write
                size = int.from_bytes(arguments[16:20])
                answer = self.take(arguments[20 : 20 + size])
                result = struct.pack(">2I", 0, size)
            elif procedure == 12:  # device_read, whose error 15 is a timeout
                result = struct.pack(">3I", 0 if answer else 15, 4, len(answer)) + answer
                result += bytes(-len(answer) % 4)
                if not answer and not self._held:
                    self.instrument.errors.append('-420,"Query UNTERMINATED"')
                answer = b""
            reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
            client.sendall((0x80000000 | len(reply)).to_bytes(4) + reply)


class Hislip(Link):
    """It prefers overlap mode."""

    resource = "TCPIP::127.0.0.1::hislip0,{}::INSTR"

    def serve(self, client, stream):
        def send(kind, control, parameter, payload=b""):
            client.sendall(_HISLIP_HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)

        while header := stream.read(_HISLIP_HEADER.size):
            _, kind, _, parameter, size = _HISLIP_HEADER.unpack(header)
            payload = stream.read(size)
            if kind == 0:  # Initialize
                send(1, 1, 0x0100_0001)
            elif kind == 17:  # AsyncInitialize
                send(18, 0, 0)
            elif kind == 15:  # AsyncMaximumMessageSize
                send(16, 0, 0, payload)
            elif kind == 7 and (answer := self.take(payload)):  # DataEnd
                send(7, 0, parameter, answer)


@contextmanager
def served(link):
    """Yields the VISA name."""

    def serve(client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with client, client.makefile("rb") as stream, suppress(OSError):
            link.serve(client, stream)

    def accept():
        while running:
            with suppress(TimeoutError):
                threading.Thread(target=serve, args=listener.accept()[:1], daemon=True).start()

    running = [True]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.02)
        (thread := threading.Thread(target=accept)).start()
        try:
            yield link.resource.format(listener.getsockname()[1])
        finally:
            running.clear()
            thread.join()
