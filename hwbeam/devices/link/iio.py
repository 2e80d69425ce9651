"""A client of iiod, the Linux IIO daemon, in the text protocol of libiio 0.x, which 1.x also serves.

A request is a line. A reply starts with a line that holds a length, or a negative errno.
"""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from hwbeam.base.errors import LinkError
from hwbeam.base.numeric import Floats
from hwbeam.devices.link.transport import Trace

IIOD_PORT = 30431
TIMEOUT_S = 10.0  # twice libiio's, since a Pluto calibrates itself when its sample rate changes
_MAX_REPLY_BYTES = 2**22  # a Pluto's description has about 40 kB
_MAX_NUMBER_BYTES = 24
_MAX_VERSION_BYTES = 128
# Linux's numbers, which differ from those of other systems.
_REASONS = {
    2: "there is no such attribute",
    5: "input/output error",
    13: "permission denied",
    16: "it is in use; close the other program",
    19: "there is no such device",
    22: "invalid argument",
    110: "timed out",
}


@dataclass(frozen=True)
class IioChannel:
    id: str
    is_output: bool
    attributes: frozenset[str]
    sample_format: str | None  # such as "le:S12/16>>0", if it can be captured
    label: str = ""  # from libiio 1.0; before that it is an attribute

    def __str__(self) -> str:
        return f"{'OUTPUT' if self.is_output else 'INPUT'} {self.id}"


@dataclass(frozen=True)
class IioDevice:
    id: str
    name: str
    label: str
    attributes: frozenset[str]
    channels: tuple[IioChannel, ...]

    def channel(self, name: str, is_output: bool = False) -> IioChannel | None:
        return next((one for one in self.channels if (one.id, one.is_output) == (name, is_output)), None)


class IioClient:
    """One connection. An attribute is addressed as on the wire: "phase" with the place "INPUT voltage0"."""

    def __init__(self, host: str, port: int, name: str, trace: Trace | None = None) -> None:
        self.name = name
        self._trace = trace
        self.address = (host, port)
        self._captures_ahead = False
        self._connect()
        try:
            self.attributes, self.devices = self._describe()
        except BaseException:
            self.close()
            raise

    def _connect(self) -> None:
        try:
            self._socket = socket.create_connection(self.address, TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise LinkError(f"cannot reach {self.name} ({reason}); check its address and power") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._socket.makefile("rb")
        self._is_up = True
        self._was_interrupted = False

    def resume(self) -> None:
        """After Ctrl-C or a timeout, connect anew: the rest of a reply would be taken for the next."""
        if self._was_interrupted:
            self.close()
            self._connect()

    def close(self) -> None:
        self._is_up = self._was_interrupted = False
        self._replies.close()
        self._socket.close()

    def find(self, name: str) -> IioDevice | None:
        """By label or by name. Before libiio 0.22 a label is an attribute like any other."""
        for device in self.devices:
            if name.lower() in (device.label.lower(), device.name.lower()):
                return device
        for device in self.devices:
            if "label" in device.attributes and self.read(device, "label").lower() == name.lower():
                return device
        return None

    def channel_label(self, device: IioDevice, channel: IioChannel) -> str:
        return self.read(device, "label", channel) if "label" in channel.attributes else channel.label

    def read(self, device: IioDevice, attribute: str, place: object = "") -> str:
        with self._exchange():
            size = self._request(_words("READ", device.id, place, attribute))
            value = self._bytes(size + 1).decode(errors="replace").strip("\0\r\n ")
        self._log(f"< {value}")
        return value

    def read_number(self, device: IioDevice, attribute: str, place: object = "") -> float:
        text = self.read(device, attribute, place)
        try:
            return float(int(text, 16) if text.lower().startswith("0x") else text.partition(" ")[0])
        except ValueError as error:
            raise LinkError(f"{self.name} gave {text[:40]!r} for {attribute}, not a number") from error

    def write(self, device: IioDevice, attribute: str, value: object, place: object = "") -> None:
        data = f"{value}\0".encode()
        with self._exchange():
            self._request(_words("WRITE", device.id, place, attribute, len(data)), data)

    def read_register(self, device: IioDevice, address: int) -> int:
        self.write(device, "direct_reg_access", f"{address:#x}", "DEBUG")
        return int(self.read_number(device, "direct_reg_access", "DEBUG"))

    def write_register(self, device: IioDevice, address: int, value: int) -> None:
        self.write(device, "direct_reg_access", f"{address:#x} {value:#x}", "DEBUG")

    def open_buffer(self, device: IioDevice, samples: int, channels: int) -> None:
        """For the first `channels`. With more than one kernel buffer, every capture would be an old one."""
        with self._exchange():
            self._log("> VERSION")
            self._socket.sendall(b"VERSION\r\n")
            # libiio 1.x hands a block back to the kernel as soon as it has sent it (iiod/ops.c).
            self._captures_ahead = not self._line(_MAX_VERSION_BYTES).startswith(b"0.")
            self._request(f"SET {device.id} BUFFERS_COUNT 1")
            self._request(f"OPEN {device.id} {samples} {2**channels - 1:0{_mask_digits(device)}x}")
        self._next_block(device, samples, channels)  # this one was taken when the buffer opened

    def capture(self, device: IioDevice, samples: int, channels: int) -> Floats:
        """Signed 16-bit samples, one column for each channel, taken after this call began."""
        if self._captures_ahead:
            self._next_block(device, samples, channels)
        return self._next_block(device, samples, channels)

    def _next_block(self, device: IioDevice, samples: int, channels: int) -> Floats:
        wanted = 2 * samples * channels
        with self._exchange():
            size = self._request(f"READBUF {device.id} {wanted}")
            mask = self._bytes(_mask_digits(device) + 1) if size else b""
            data = self._bytes(size)
            while size and len(data) < wanted:
                data += self._bytes(size := self._number("READBUF"))
            if len(data) != wanted or int(mask, 16) != 2**channels - 1:
                raise LinkError(f"{self.name} sent other samples than were asked for; close other programs")
        return np.frombuffer(data, "<i2").reshape(samples, channels).astype(float)

    def _describe(self) -> tuple[dict[str, str], list[IioDevice]]:
        with self._exchange():
            root = ElementTree.fromstring(self._bytes(self._request("PRINT") + 1).strip(b"\0\n"))
        attributes = {one.get("name", ""): one.get("value", "") for one in root.findall("context-attribute")}
        return attributes, [_device(one) for one in root.findall("device")]

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        if not self._is_up:
            raise LinkError(f"the link to {self.name} is closed")
        try:
            yield
        except TimeoutError as error:
            self._is_up = False
            self._was_interrupted = True
            raise LinkError(f"{self.name} does not answer within {TIMEOUT_S:g} s") from error
        except (OSError, EOFError) as error:
            self._is_up = False
            raise LinkError(f"the link to {self.name} was lost; check the network and its power") from error
        except (ValueError, ElementTree.ParseError) as error:
            self._is_up = False
            raise LinkError(f"{self.name} does not answer as an IIO server does; check the port") from error
        except (KeyboardInterrupt, SystemExit):
            self._is_up = False
            self._was_interrupted = True
            raise

    def _request(self, line: str, data: bytes = b"") -> int:
        self._log(f"> {line} {data[:-1].decode()}".rstrip())
        self._socket.sendall(f"{line}\r\n".encode() + data)
        return self._number(line)

    def _line(self, most_bytes: int) -> bytes:
        while (line := self._replies.readline(most_bytes)) == b"\n":
            pass
        if not line.endswith(b"\n") and len(line) < most_bytes:
            raise EOFError
        return line

    def _number(self, request: str) -> int:
        number = int(self._line(_MAX_NUMBER_BYTES))
        if number < 0:
            raise LinkError(f"{self.name} refused {request}: {_REASONS.get(-number, f'error {-number}')}")
        if number > _MAX_REPLY_BYTES:
            raise ValueError(number)
        return number

    def _bytes(self, count: int) -> bytes:
        data = self._replies.read(count)
        if len(data) < count:
            raise EOFError
        return data

    def _log(self, line: str) -> None:
        if self._trace is not None:
            self._trace(line)


def _words(*words: object) -> str:
    return " ".join(filter(None, map(str, words)))


def _mask_digits(device: IioDevice) -> int:
    return 8 * -(-len(device.channels) // 32)


def _names(element: ElementTree.Element) -> frozenset[str]:
    return frozenset(one.get("name", "") for one in element.findall("attribute"))


def _device(element: ElementTree.Element) -> IioDevice:
    channels = tuple(
        IioChannel(
            one.get("id", ""),
            one.get("type") == "output",
            _names(one),
            next((scan.get("format") for scan in one.findall("scan-element")), None),
            one.get("label", ""),
        )
        for one in element.findall("channel")
    )
    return IioDevice(
        element.get("id", ""), element.get("name", ""), element.get("label", ""), _names(element), channels
    )
