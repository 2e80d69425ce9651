"""The parts as seen from their pins, written from the facts about them and not from hwbeam's part files.

Each model receives every clocked bit, and the edges of its own latch or select.
"""

import numpy as np

from tests.emulators.adar1000 import Adar1000, Amplifiers, polar

UNO_PINS = [10, 9, 8, 7, 6, 5, 4, 3, 15]  # the lines of the shipped boards, in order


class Register:
    """The last `size` bits that were clocked in, oldest first. A rising latch applies them."""

    def __init__(self, pin, size):
        self.pin, self.size, self.shifted, self.applied, self.is_high = pin, size, "", None, False

    def clock(self, bits):
        assert not self.is_high, "bits were clocked in while the latch was open"
        self.shifted = (self.shifted + bits)[-self.size :]

    def edge(self, level):
        self.is_high = level
        if level and len(self.shifted) == self.size and self.is_mine():
            self.applied = self.shifted

    def is_mine(self):
        return True


class Pe44820(Register):
    def __init__(self, pin, address):
        super().__init__(pin, 13)
        self.address = address

    def is_mine(self):
        return int(self.shifted[9:][::-1], 2) == self.address

    @property
    def gain(self):
        assert self.applied[8] == self.applied[6], "OPT follows the 90-degree bit"
        return polar(0, 1.40625 * int(self.applied[:8][::-1], 2))


class Pe43711(Register):
    def __init__(self, pin):
        super().__init__(pin, 8)

    @property
    def gain(self):
        assert self.applied[7] == "0"
        return polar(-int(self.applied[::-1], 2) / 4, 0)


class Wire:
    """One clock and one data line each way, shared by all the parts."""

    def __init__(self, parts, gains):
        self.parts, self.gains, self.levels = parts, gains, {}

    def byte(self, value):
        driven = [byte for part in self.parts if (byte := part.clock(f"{value:08b}")) is not None]
        return driven[0] if len(driven) == 1 else 0xFF  # two outputs at once give nonsense

    def pin(self, number, level):
        for part in self.parts:
            if part.pin == number and self.levels.get(number) != level:
                part.edge(level)
        self.levels[number] = level

    def wait(self, milliseconds):
        """These parts have no timing."""


class TransceiverWire(Wire):
    """ADAR1000s with amplifiers, which are checked after every change of a line."""

    def __init__(self, chips, drain_pin, always_on):
        super().__init__(chips, lambda: np.array([chip.gain(n) for chip in chips for n in (1, 2, 3, 4)]))
        self.drain_pin, self.amplifiers = drain_pin, Amplifiers(chips, always_on)

    def pin(self, number, level):
        super().pin(number, level)
        if number == self.drain_pin:
            self.amplifiers.enable(level)
        for chip in self.parts if isinstance(number, str) else ():
            if number == "tr":
                chip.tr_pin = level
            elif number in ("rx_load", "tx_load") and level:
                chip.load(number == "tx_load")
        if level or isinstance(number, str):  # a falling select changes nothing
            self.amplifiers.check()

    def wait(self, milliseconds):
        self.amplifiers.wait(milliseconds)

    def controller_reset(self):
        """The pins float: resistors release the selects and disable the drain."""
        for chip in self.parts:
            chip.frame, self.levels[chip.pin] = None, 1
        self.pin(self.drain_pin, 0)


def transceiver_wire(select_pins, drain_pin, always_on=False):
    chips = [Adar1000(pin, address, may_transmit=True) for address, pin in enumerate(select_pins)]
    return TransceiverWire(chips, drain_pin, always_on)


def chain_board(pins, elements):
    """74HC595s in a chain: for each element its attenuator's and then its phase shifter's, on Q0 to Q5."""
    chain = Register(pins[0], 16 * elements)

    def gains():
        registers = [int(chain.applied[at : at + 8], 2) & 0x3F for at in range(0, chain.size, 8)][::-1]
        return polar(-0.5 * np.array(registers[0::2]), -5.625 * np.array(registers[1::2]))

    return Wire([chain], gains)


def wire_of(board, pins):
    """A shipped board's parts, given the pins of its latch or select lines."""
    if board == "pe8":
        shifters, attenuators = [Pe44820(pins[0], n) for n in range(8)], [Pe43711(pin) for pin in pins[1:9]]
        pairs = list(zip(shifters, attenuators, strict=True))
        return Wire(shifters + attenuators, lambda: np.array([one.gain * other.gain for one, other in pairs]))
    if board == "adar16-tr":
        return transceiver_wire(pins[:4], pins[4])
    if board == "adar8":
        beam0, beam1 = Adar1000(pins[0], 0), Adar1000(pins[1], 0)
        places = [(chip, channel) for chip in (beam1, beam0) for channel in (3, 4, 1, 2)]
    elif board == "adar16":
        places = [
            (chip, channel) for chip in [Adar1000(pins[0], n) for n in range(4)] for channel in (1, 2, 3, 4)
        ]
    else:
        return chain_board(pins, {"ula6": 6, "ula8": 8, "ura6x2": 12, "ura16x16": 256}[board])
    chips = list(dict.fromkeys(chip for chip, _ in places))
    return Wire(chips, lambda: np.array([chip.gain(channel) for chip, channel in places]))
