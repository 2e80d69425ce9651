"""The compiled core on a board that fails: brown-outs, flipped bits, damaged storage and resets.

Time is the model's own. It passes with each byte on the bus, on the serial line and in storage, each erase,
each wait and each turn of the main loop.
"""

import ctypes
import math
import struct
from types import SimpleNamespace

from hwbeam.devices.link.framing import FrameReader, encode_frame
from tests.emulators.adar1000 import Adar1000
from tests.emulators.chips import Wire
from tests.emulators.linked import LinkedCore

STATUS, SET_SERIAL, DETAILS = 0x02, 0x03, 0x04
BEGIN, WRITE, COMMIT, READ, USE_BUILT_IN = 0x10, 0x11, 0x12, 0x13, 0x14
SELECT, SET_CODES, READ_CHIP, STEP, START_PARTS, STOP, TIME_LIMIT = 0x20, 0x21, 0x23, 0x24, 0x25, 0x26, 0x27
STEER, STEER_LAYOUT = 0x28, "QiihBB"
OK, PARTS_NOT_READY = 0, 10
HOLD, ON_TRIGGER = 0, 0xFFFF
BYTE_MS = 0.008  # at 1 MHz
TICK_MS = 5
LOWEST_V, HIGHEST_V = -2.0, -0.25  # the ADTR1107's gate
SLOT_BYTES = 32768


class FailingChip(Adar1000):
    """It takes whatever arrives, as a damaged write can hold anything. Where the sources leave a case open,
    it does the worse thing."""

    resets_on_transmit = False

    def write(self, address, value):
        if address == 0 and value & 0x81:  # either of the two reset bits
            super().write(0, 0x81)
        elif address != 0x028:
            super().write(address, value)
        if self.resets_on_transmit and self.transmits:
            self.power(True)

    def load(self, side, own_clocks=0):
        """Beams play no part here."""

    def gate_volts(self, n):
        is_driven = self.registers.get(0x038, 0) & 0x20 and not self.registers.get(0x030, 0) & 0x20
        return super().gate_volts(n) if is_driven else 0.0


class FailingWire(Wire):
    """`longest_risk_ms` is the longest time for which the drain was on with a gate outside its limits."""

    def __init__(self):
        super().__init__([FailingChip(n, n, may_transmit=True) for n in range(4)], None)
        self.now_ms = 0.0
        self.drain_is_on = False
        self.gate_supply_is_on = True
        self.longest_risk_ms = 0.0
        self.flipped_at_ms = -math.inf
        self.transmitted_at_ms = -math.inf
        self._risk_since_ms = None
        self._flip = None

    def flip(self, after_bytes, bit, in_reply=False):
        self._flip = [after_bytes, 1 << bit, in_reply]

    def cancel_flip(self):
        self._flip = None

    def byte(self, value):
        self.now_ms += BYTE_MS
        if self._flip is None or self._flip[0] > 0:
            if self._flip is not None:
                self._flip[0] -= 1
            return super().byte(value)
        _, mask, in_reply = self._flip
        self._flip = None
        self.flipped_at_ms = self.now_ms
        return super().byte(value) ^ mask if in_reply else super().byte(value ^ mask)

    def pin(self, number, level):
        frames = [chip.frame for chip in self.parts if chip.pin == number]
        super().pin(number, level)
        if number == "drain":
            self.drain_is_on = bool(level)
        for chip in self.parts if number == "tr" else ():
            chip.tr_pin = level
        if isinstance(number, str) or any(frame and frame[0] == "0" for frame in frames):  # not a read
            self.observe()

    def wait(self, milliseconds):
        self.observe()
        self.now_ms += milliseconds
        self.observe()

    @property
    def gates(self):
        return [
            chip.gate_volts(n) if self.gate_supply_is_on else 0.0 for chip in self.parts for n in range(4)
        ]

    @property
    def transmits(self):
        return any(chip.transmits for chip in self.parts)

    def observe(self):
        if self._risk_since_ms is not None:
            self.longest_risk_ms = max(self.longest_risk_ms, self.now_ms - self._risk_since_ms)
        if not self.drain_is_on or all(LOWEST_V <= volts <= HIGHEST_V for volts in self.gates):
            self._risk_since_ms = None
        elif self._risk_since_ms is None:
            self._risk_since_ms = self.now_ms
        if self.transmits:
            self.transmitted_at_ms = self.now_ms


class FailingBoard:
    """It speaks the protocol in raw frames, so that nothing in the host can make up for the firmware."""

    def __init__(self, board, library, boot=True):
        self.board = board
        self.wire = FailingWire()
        self._library = library
        self.core = LinkedCore(library, self.wire)
        ctypes.memset(self._memory("flash"), 0xFF, 4 * SLOT_BYTES)
        if boot:
            self.reset()

    def _memory(self, name):
        return (ctypes.c_uint8 * SLOT_BYTES * 4).in_dll(self.core.core, name)

    def set_variable(self, name, value):
        ctypes.c_uint8.in_dll(self.core.core, name).value = value

    @property
    def storage(self):
        """The two settings records, and the two slots."""
        return self._memory("flash")

    def reset(self):
        """RAM is lost and storage stays. Resistors hold the drain off and TR low. The chips stay on."""
        kept = {name: bytes(self._memory(name)) for name in ("flash", "is_written")}
        self.core = LinkedCore(self._library, self.wire)
        for name, data in kept.items():
            ctypes.memmove(self._memory(name), data, len(data))
        for line in self.board.bus.control_lines:
            self.wire.pin(line, 0)
        self.switch_gate_supply(self.wire.gate_supply_is_on)
        self.set_variable("takes_time", 1)
        self.core.call("hwb_init")
        self.run_for(TICK_MS)

    def switch_gate_supply(self, is_on):
        self.wire.gate_supply_is_on = is_on
        self.set_variable("power_good_level", is_on == (self.board.bus.power_good_level != 0))
        self.wire.observe()

    def run_for(self, milliseconds):
        end_ms = self.wire.now_ms + milliseconds
        while self.wire.now_ms < end_ms:
            self.wire.wait(TICK_MS)
            self.core.call("hwb_tick", int(self.wire.now_ms) & 0xFFFF)
        self.core.events.clear()

    def ask(self, command, layout="", *values, data=b""):
        """The status and the payload of the reply."""
        self.core.write(encode_frame(struct.pack(f"<BH{layout}", command, 1, *values) + data))
        [reply] = FrameReader().feed(self.core.read(4096))
        self.wire.observe()
        self.core.call("hwb_tick", int(self.wire.now_ms) & 0xFFFF)
        return reply[3], reply[4:]

    def call(self, name, *arguments):
        """As `ask`, for a function of hwb.h that returns a status."""
        status = self.core.call(name, *arguments)
        self.wire.observe()
        self.core.call("hwb_tick", int(self.wire.now_ms) & 0xFFFF)
        return status, b""

    def details(self):
        names = ("fell_back", "stepping", "boot_stepping", "write_us", "missed", "mode", "parts", "fault")
        reply = self.ask(DETAILS)[1].ljust(14, b"\0")
        return SimpleNamespace(**dict(zip(names, struct.unpack_from("<BHHHIBBB", reply), strict=True)))

    def send_table(self, table):
        """All of a transfer but its COMMIT."""
        image = table.image
        self.ask(BEGIN, "III", len(image), crc_of(table), self.board.fingerprint)
        for offset in range(0, len(image), 48):
            self.ask(WRITE, "I", offset, data=image[offset : offset + 48])

    def flash(self, table):
        self.send_table(table)
        assert self.ask(COMMIT, "I", crc_of(table))[0] == OK


def crc_of(table):
    return int.from_bytes(table.image[-4:], "little")
