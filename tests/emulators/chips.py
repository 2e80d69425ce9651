"""The parts as seen from their pins, written from the facts about them and not from hwbeam's part files.

Each model hears every clocked bit, and the edges of its own latch or select.
"""

import numpy as np

# The I and Q register of each 2.8125-degree state, on which the open drivers agree.
IQ_HEX = (
    "3F20 3F21 3F23 3F24 3F26 3E27 3E28 3D2A 3D2B 3C2D 3C2E 3B2F 3A30 3931 3833 3734 "
    "3635 3536 3437 3338 3238 3039 2F3A 2E3A 2C3B 2B3C 2A3C 283C 273D 253D 243D 223D "
    "213D 013D 033D 043D 063D 073C 083C 0A3C 0B3B 0D3A 0E3A 0F39 1138 1238 1337 1436 "
    "1635 1734 1833 1931 1930 1A2F 1B2E 1C2D 1C2B 1D2A 1E28 1E27 1E26 1F24 1F23 1F21 "
    "1F20 1F01 1F03 1F04 1F06 1E07 1E08 1D0A 1D0B 1C0D 1C0E 1B0F 1A10 1911 1813 1714 "
    "1615 1516 1417 1318 1218 1019 0F1A 0E1A 0C1B 0B1C 0A1C 081C 071D 051D 041D 021D "
    "011D 211D 231D 241D 261D 271C 281C 2A1C 2B1B 2D1A 2E1A 2F19 3118 3218 3317 3416 "
    "3615 3714 3813 3911 3910 3A0F 3B0E 3C0D 3C0B 3D0A 3E08 3E07 3E06 3F04 3F03 3F01 "
)
IQ_STATES = [tuple(bytes.fromhex(word)) for word in IQ_HEX.split()]
VGA_DB = {0: -19.1, 4: -16.9, 8: -15.4, 16: -13.1, 32: -9.9, 64: -6.3, 96: -3.6, 127: 0.0}
TRANSMIT_BIAS = {*range(0x029, 0x02D), *range(0x046, 0x04A), 0x02F, 0x030, 0x036, 0x037}


def polar(gain_db, phase_deg):
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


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


class Adar1000:
    def __init__(self, pin, address):
        self.pin, self.address, self.frame, self.stuck = pin, address, None, {}
        self.registers, self.loaded, self.loads = {}, {}, 0

    def edge(self, level):
        frame, self.frame = self.frame, None if level else ""
        if not (level and frame):
            return
        assert len(frame) == 24
        header, value = int(frame[:16], 2), int(frame[16:], 2)
        address, chip, is_broadcast = header & 0x7FF, header >> 13 & 3, header >> 11 == 1
        if header & 0x8000 or not (is_broadcast or chip == self.address or (chip, address) == (0, 0)):
            return
        assert not header & 0x1000 and address not in TRANSMIT_BIAS
        self.registers[address] = value & ~self.stuck.get(address, 0)
        if (address, value) == (0, 0x81):
            self.registers, self.loaded = {}, {}
        if address == 0x028:
            assert value == 0x01, "only the receive side is loaded"
            self.loaded, self.loads = dict(self.registers), self.loads + 1

    def clock(self, bits):
        """Returns the byte that it drives, if it does."""
        if self.frame is None:
            return None
        header, self.frame = self.frame, self.frame + bits
        if self.registers.get(0) != 0x18:
            return None
        is_read = len(header) == 16 and header[0] == "1" and int(header[1:3], 2) == self.address
        return self.registers.get(int(header[3:], 2), 0) if is_read else 0

    def gain(self, channel):
        """Channels count from 1, as on the chip."""
        now, n = self.registers, channel - 1
        receives = now[0x031] & 0x62 == 0x20 and now[0x038] & 0x40 and now[0x02E] & 7 == 7
        assert (
            receives
            and (now[0x400], now[0x401], now[0x034]) == (0x55, 0x02, 0x08)
            and now[0x035] in (0x55, 0x16)
        )
        code = self.loaded[0x010 + n]
        level = np.interp(code & 0x7F, list(VGA_DB), 10 ** (np.array(list(VGA_DB.values())) / 20))
        phase = 2.8125 * IQ_STATES.index((self.loaded[0x014 + 2 * n], self.loaded[0x015 + 2 * n]))
        return (now[0x02E] >> 6 - n & 1) * level * polar(0 if code & 0x80 else -15, phase)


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
