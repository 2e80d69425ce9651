"""A simulated IIO daemon: the server's side of libiio's text protocol, as in 0.x or in 1.x (iiod/ops.c)."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

# Linux's error numbers.
_ENOENT = 2
_EBADF = 9
_EACCES = 13
_EBUSY = 16
_ENODEV = 19
_EINVAL = 22
_MAX_LINE_BYTES = 4096
_MAX_VALUE_BYTES = 2**16
_MAX_SAMPLES = 2**22
_MAX_KERNEL_BUFFERS = 64
# libiio validates the description against the one that comes with it.
_DOCTYPE = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    "<!ELEMENT context (device | context-attribute)*><!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel | attribute | debug-attribute)*>"
    "<!ELEMENT channel (scan-element?, attribute*)><!ELEMENT attribute EMPTY>"
    "<!ELEMENT scan-element EMPTY><!ELEMENT debug-attribute EMPTY>"
    "<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>"
    "<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED label CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED label CDATA #IMPLIED>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ATTLIST attribute name CDATA #REQUIRED><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"
)


@dataclass
class Attribute:
    """`write` raises ValueError for a value that the driver would refuse. None makes it read-only."""

    read: Callable[[], object]
    write: Callable[[str], None] | None = None


def setting(value: object, check: Callable[[str], object] = str) -> Attribute:
    """An attribute that holds what `check` makes of the last text written."""
    held = [value]

    def write(text: str) -> None:
        held[0] = check(text)

    return Attribute(lambda: held[0], write)


def constant(value: object) -> Attribute:
    return Attribute(lambda: value)


@dataclass
class SimulatedDevice:
    name: str
    # By place: "" for the device's own, "DEBUG", or a channel such as "INPUT voltage0".
    attributes: dict[str, dict[str, Attribute]]
    label: str | None = None
    sample_format: str | None = None  # of every channel, if it has a buffer
    capture: Callable[[int, int], bytes] | None = None  # from the number of samples and the channels' mask
    kernel_buffers: int = 4
    buffer: "_Buffer | None" = None  # its clients share it

    def value(self, place: str, name: str) -> str:
        return str(self.attributes[place][name].read())

    def describe(self, number: int, major: int) -> str:
        label = f" label={quoteattr(self.label)}" if self.label else ""
        parts = [f'<device id="iio:device{number}" name={quoteattr(self.name)}{label}>']
        for index, (place, attributes) in enumerate(self.attributes.items()):
            tag = "debug-attribute" if place == "DEBUG" else "attribute"
            direction, _, channel = place.partition(" ")
            listed = list(attributes)
            properties = f'id="{channel}" type="{direction.lower()}"'
            if major >= 1 and channel and "label" in listed:
                listed.remove("label")
                properties += f" label={quoteattr(self.value(place, 'label'))}"
            names = "".join(f"<{tag} name={quoteattr(name)}/>" for name in listed)
            if channel and self.sample_format:
                names = f'<scan-element index="{index}" format={quoteattr(self.sample_format)}/>{names}'
            parts.append(f"<channel {properties}>{names}</channel>" if channel else names)
        return "".join([*parts, "</device>"])


@dataclass
class Context:
    devices: list[SimulatedDevice]
    attributes: Mapping[str, str] = field(default_factory=dict)
    version: tuple[int, int] = (0, 24)  # of libiio

    def describe(self) -> str:
        facts = (
            f'<context-attribute name="{key}" value={quoteattr(one)}/>'
            for key, one in self.attributes.items()
        )
        devices = (device.describe(number, self.version[0]) for number, device in enumerate(self.devices))
        body = "".join([*facts, *devices])
        return f'{_DOCTYPE}<context name="xml" description="Simulated by hwbeam">{body}</context>'

    def find(self, name: str) -> SimulatedDevice:
        for number, device in enumerate(self.devices):
            if name in (f"iio:device{number}", device.name, device.label):
                return device
        raise _Refusal(_ENODEV)


class _Refusal(Exception):
    pass


@dataclass
class _Buffer:
    """The kernel fills each free block at once.

    libiio 0.x frees the block last read when the next is asked for, and 1.x as soon as it has been sent.
    """

    device: SimulatedDevice
    samples: int
    mask: int
    blocks: deque[bytes] = field(default_factory=deque)
    clients: int = 0

    def fill(self) -> None:
        assert self.device.capture is not None
        while len(self.blocks) < self.device.kernel_buffers:
            self.blocks.append(self.device.capture(self.samples, self.mask))


class Session:
    """One client's connection."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._received = b""
        self._buffer: _Buffer | None = None

    def exchange(self, data: bytes) -> bytes:
        """Raises ConnectionError where the daemon would hang up."""
        self._received += data
        output = b""
        while b"\n" in self._received:
            line, _, rest = self._received.partition(b"\n")
            words = line.decode(errors="replace").split()
            is_write = len(words) > 3 and words[0].upper() == "WRITE" and words[-1].isdecimal()
            size = int(words[-1][:9]) if is_write else 0
            if size > _MAX_VALUE_BYTES or [word.upper() for word in words] == ["EXIT"]:
                raise ConnectionError
            if len(rest) < size:
                return output
            self._received = rest[size:]
            try:
                output += self._answer(words[0].upper(), words[1:], rest[:size]) if words else b""
            except _Refusal as refusal:
                output += b"-%d\n" % refusal.args[0]
            except (ValueError, IndexError, OverflowError):
                output += b"-%d\n" % _EINVAL
        if len(self._received) > _MAX_LINE_BYTES:
            raise ConnectionError
        return output

    def close(self) -> None:
        if self._buffer is not None:
            self._buffer.clients -= 1
            if not self._buffer.clients:
                self._buffer.device.buffer = None
            self._buffer = None

    def _answer(self, command: str, words: list[str], data: bytes) -> bytes:
        match [command, *words]:
            case ["PRINT"]:
                return _sized(self._context.describe().encode())
            case ["VERSION"]:
                return b"%d.%d.hwbeam \n" % self._context.version
            case ["READ", device, *place, name]:
                return _sized(f"{self._attribute(device, place, name).read()}\0".encode())
            case ["WRITE", device, *place, name, _]:
                if (write := self._attribute(device, place, name).write) is None:
                    raise _Refusal(_EACCES)
                write(data.decode().strip("\0\n "))
                return b"%d\n" % len(data)
            case ["GETTRIG", _]:
                raise _Refusal(_ENOENT)
            case ["SET", device, "BUFFERS_COUNT", count] if 1 <= int(count) <= _MAX_KERNEL_BUFFERS:
                if self._context.version[0] == 0 and self._context.find(device).buffer is not None:
                    raise _Refusal(_EBUSY)  # local.c
                self._context.find(device).kernel_buffers = int(count)
            case ["OPEN", device, samples, mask] if 1 <= int(samples) <= _MAX_SAMPLES:
                self._open(self._context.find(device), int(samples), int(mask, 16))
            case ["READBUF", _, size]:
                return self._read_buffer(int(size))
            case ["CLOSE", _]:
                self.close()
            case ["TIMEOUT", _]:
                pass
            case _:
                raise _Refusal(_EINVAL)
        return b"0\n"

    def _attribute(self, device: str, place: list[str], name: str) -> Attribute:
        found = self._context.find(device).attributes.get(" ".join(place), {}).get(name)
        if found is None:
            raise _Refusal(_ENOENT)
        return found

    def _open(self, device: SimulatedDevice, samples: int, mask: int) -> None:
        if device.capture is None or mask <= 0:
            raise _Refusal(_EINVAL)
        if self._buffer is not None:
            raise _Refusal(_EBUSY)
        # For a second client it opens the buffer anew, with the channels of both and the larger size.
        buffer = device.buffer or _Buffer(device, samples, mask)
        buffer.samples = max(buffer.samples, samples)
        buffer.mask |= mask
        buffer.clients += 1
        buffer.blocks.clear()
        buffer.fill()
        self._buffer = device.buffer = buffer

    def _read_buffer(self, size: int) -> bytes:
        if self._buffer is None:
            raise _Refusal(_EBADF)
        self._buffer.fill()
        block = self._buffer.blocks.popleft()[:size]
        if self._context.version[0] >= 1:
            self._buffer.fill()
        reply = b"%d\n%08x\n%b" % (len(block), self._buffer.mask, block)
        return reply + b"0\n" if len(block) < size else reply


def _sized(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
