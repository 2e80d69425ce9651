"""What the firmware's replies hold. Later firmware may append fields, so a longer reply is fine."""

import struct
from typing import Any, NamedTuple

from hwbeam.base.errors import LinkError
from hwbeam.devices.link.status import Identity
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Fault, PartsState


class Details(NamedTuple):
    """The reply to DETAILS. Fields that a device leaves out count as 0."""

    fell_back: int = 0
    stepping: int = 0
    boot_stepping: int = 0
    write_us_per_byte: int = 0
    missed_triggers: int = 0
    transmits: int = 0
    parts_state: int = PartsState.READY
    fault: int = Fault.NONE


def unpack(layout: struct.Struct, reply: bytes, port: str) -> tuple[Any, ...]:
    if len(reply) < layout.size:
        raise LinkError(f"{port} sent a reply of {len(reply)} bytes where {layout.size} belong")
    return layout.unpack_from(reply)


def identity_in(reply: bytes, port: str) -> Identity:
    if reply[:1] != bytes([protocol.PROTOCOL_VERSION]):
        raise LinkError(f"{port} speaks another protocol version ({reply[:1].hex()}); upgrade hwbeam")
    values = list(unpack(protocol.IDENTITY, reply, port))
    text = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in values[-1].rstrip(b"\0"))
    values[-1] = text or None
    identity = Identity(*values)
    if identity.max_payload < protocol.SMALLEST_PAYLOAD:
        raise LinkError(f"{port} reports a payload limit under {protocol.SMALLEST_PAYLOAD} bytes")
    return identity


def details_in(reply: bytes, port: str) -> Details:
    more = reply[protocol.DETAILS.size :].ljust(protocol.MORE_DETAILS.size + protocol.FAULT.size, b"\0")
    return Details(
        *unpack(protocol.DETAILS, reply, port),
        *protocol.MORE_DETAILS.unpack_from(more),
        *protocol.FAULT.unpack_from(more, protocol.MORE_DETAILS.size),
    )
