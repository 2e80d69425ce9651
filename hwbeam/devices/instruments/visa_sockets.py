"""Two repairs to the sockets of PyVISA-py. Other VISA libraries need neither."""

import socket
from typing import Any


class _Socket(socket.socket):
    """PyVISA-py takes a closed connection for a silent one, and waits out each timeout. This raises."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        data = super().recv(size, flags)
        if size and not data:
            raise ConnectionError("it closed the connection")
        return data


def repair_socket(instrument: Any) -> None:
    """For a raw socket or VXI-11. It also sets TCP_NODELAY, which PyVISA-py has but cannot set."""
    session = getattr(instrument.visalib, "sessions", {}).get(instrument.session)
    for owner, name in ((session, "interface"), (getattr(session, "interface", None), "sock")):
        found = getattr(owner, name, None)
        if isinstance(found, socket.socket):
            found.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            timeout_s = found.gettimeout()
            repaired = _Socket(fileno=found.detach())
            repaired.settimeout(timeout_s)
            setattr(owner, name, repaired)
