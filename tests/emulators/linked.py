"""The `library` target loaded into this process, where a test controls its clock and sees its bus."""

import ctypes
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

from hwbeam.devices.link.serial_device import SerialDevice
from hwbeam.devices.link.transport import Transport
from hwbeam.targets.firmware.project import c_sources
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators.machines import HERE
from tests.support import STRICT, need_tool

SEND, BYTE, LINE, CONTROL, WAIT, DELAY = range(6)
CONTROL_LINES = ["drain", "tr", "rx_load", "tx_load", "ldac"]
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int)


class SteerRequest(ctypes.Structure):
    _fields_ = (
        ("frequency_hz", ctypes.c_uint64),
        ("theta_mdeg", ctypes.c_int32),
        ("phi_mdeg", ctypes.c_int32),
        ("temperature_centi", ctypes.c_int16),
        ("mode", ctypes.c_uint8),
    )


def steer_request(*values):
    """The argument of hwb_steer."""
    return ctypes.byref(SteerRequest(*values))


def write_sources(board, target, folder, table=None):
    folder.mkdir(exist_ok=True)
    for name, text in c_sources(board, table or broadside_table(board), target).items():
        (folder / name).write_text(text)
    return sorted(folder.glob("*.c"))


def build_library(board, folder, flags=(), table=None):
    need_tool("gcc")
    sources, library = write_sources(board, "library", folder, table), folder / "core.so"
    command = ["gcc", "-std=c99", *STRICT, "-shared", "-fPIC", f"-I{folder}", *sources, HERE / "linked.c"]
    subprocess.run([*command, *flags, "-o", library], check=True)
    return library


def load_fresh(library):
    """A copy under a new name, since loading the same file twice would share its variables."""
    with tempfile.NamedTemporaryFile(dir=Path(library).parent, suffix=".so", delete=False) as copy:
        shutil.copyfile(library, copy.name)
    return ctypes.CDLL(copy.name)


class InProcessPort:
    """Enough of a serial port for hwbeam's client. A subclass supplies `write`, and fills `received`."""

    baudrate = 10**6

    def __init__(self):
        self.received = bytearray()

    @property
    def in_waiting(self):
        return len(self.received)

    def read(self, size):
        data, self.received = bytes(self.received[:size]), self.received[size:]
        return data

    def close(self):
        pass

    def connect(self, board=None):
        return SerialDevice(Transport(self, "the test board"), board)


class LinkedCore(InProcessPort):
    """`events` lists what the firmware did on the bus, and `wire`, if given, receives it."""

    def __init__(self, library, wire=None):
        super().__init__()
        self.core, self.wire, self.events, self.now_ms = load_fresh(library), wire, [], 0
        self.events_until_reset, self._error = None, None
        self._lock = threading.Lock()  # the host renews its time limit from another thread
        self._callback = CALLBACK(self._on_event)
        ctypes.c_void_p.in_dll(self.core, "on_event").value = ctypes.cast(
            self._callback, ctypes.c_void_p
        ).value

    def call(self, name, *arguments):
        with self._lock:
            result = getattr(self.core, name)(*arguments)
        if self._error is not None:
            raise self._error
        return result & 0xFF

    def run_for(self, milliseconds):
        for _ in range(milliseconds // 10):
            self.now_ms += 10
            self._pass_on(WAIT, 0, 10)
            self.call("hwb_tick", self.now_ms & 0xFFFF)

    def write(self, data):
        for byte in data:
            self.call("hwb_receive", byte)

    def bytes_sent_by(self, action):
        start = len(self.events)
        action()
        return sum(kind == BYTE for kind, _, _ in self.events[start:])

    def _on_event(self, kind, number, value):
        if kind == SEND:
            self.received.append(value)
            return 0
        if kind == DELAY:
            self.wire.now_ms += value / 1000
            return 0
        if self.events_until_reset is not None and len(self.events) >= self.events_until_reset:
            return 0  # the controller is in reset, so what it would have done has no effect
        self.events.append((kind, number, value))
        try:
            return self._pass_on(kind, number, value) or 0
        except Exception as error:  # ctypes would only print it
            self._error = self._error or error
            return 0

    def _pass_on(self, kind, number, value):
        if self.wire is None:
            return 0
        if kind == BYTE:
            return self.wire.byte(value)
        if kind == WAIT:
            return self.wire.wait(value)
        return self.wire.pin(number if kind == LINE else CONTROL_LINES[number], value)
