"""The ADAR1000 as seen from its pins, and amplifiers on its bias outputs. Written from its register map."""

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
VOLTS_PER_CODE = -4.8 / 255
# For receive and transmit: the gain, I/Q, enable and fetch registers, and the base of the beam RAM.
GAIN, IQ, ENABLE, FETCH, RAM = (
    (0x010, 0x01C),
    (0x014, 0x020),
    (0x02E, 0x02F),
    (0x039, 0x03A),
    (0x1000, 0x1800),
)
FETCH_CLOCKS = 6
# In register 0, and clear after a reset. By ADI's answer in EngineerZone 541457, a block write is always
# possible, and these bits choose whether its address ascends or descends.
ADDRESS_ASCENDS = 0x24


def polar(gain_db, phase_deg):
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


class Adar1000:
    takes_blocks = False  # only a driver that was asked to may send them

    def __init__(self, pin, address, may_transmit=False):
        self.pin, self.address, self.may_transmit = pin, address, may_transmit
        self.frame, self.stuck, self.loads, self.resets, self.tr_pin = None, {}, 0, 0, 0
        self.power(True)

    def power(self, is_on):
        self.has_power, self.ram = is_on, {}
        self._reset()

    def _reset(self):
        self.registers, self.loaded, self.clocks_since_fetch = {}, [None, None], 0

    def edge(self, level):
        frame, self.frame = self.frame, None if level else ""
        if not (level and frame and self.has_power):
            return
        assert len(frame) == 24 or (self.takes_blocks and len(frame) > 24 and len(frame) % 8 == 0)
        header = int(frame[:16], 2)
        is_broadcast, chip = header >> 11 == 1, header >> 13 & 3
        address = header & (0x7FF if is_broadcast else 0x1FFF)
        if header & 0x8000 or not (is_broadcast or chip == self.address or (chip, address) == (0, 0)):
            return
        step = 1 if self.registers.get(0, 0) & ADDRESS_ASCENDS else -1
        for count, start in enumerate(range(16, len(frame), 8)):
            self.write(address + step * count, int(frame[start : start + 8], 2))

    def write(self, address, value):
        assert self.may_transmit or address not in TRANSMIT_BIAS
        (self.ram if address & 0x1000 else self.registers)[address] = value & ~self.stuck.get(address, 0)
        if (address, value) == (0, 0x81):
            self._reset()
            self.resets += 1
        elif address in FETCH:
            self.clocks_since_fetch = 0
        elif address == 0x028:
            assert value == 0x01 or (value == 0x02 and self.may_transmit), "one side is loaded at a time"
            self.load(value - 1, own_clocks=24)

    def load(self, side, own_clocks=0):
        """A load pin's rising edge, or its register's write. `side` is 0 for receive and 1 for transmit."""
        now, self.loads = self.registers, self.loads + 1
        if now.get(0x038, 0) & 0x40:
            places = [(GAIN[side] + n, IQ[side] + 2 * n, IQ[side] + 2 * n + 1) for n in range(4)]
            self.loaded[side] = [[now.get(address) for address in channel] for channel in places]
        elif now.get(FETCH[side], 0) & 0x80:
            assert self.clocks_since_fetch - own_clocks >= FETCH_CLOCKS
            start = RAM[side] + 16 * (now[FETCH[side]] & 0x7F)
            self.loaded[side] = [[self.ram.get(start + 4 * n + k) for k in range(3)] for n in range(4)]

    def clock(self, bits):
        """Returns the byte that it drives, if it does."""
        self.clocks_since_fetch += len(bits)
        if self.frame is None:
            return None
        header, self.frame = self.frame, self.frame + bits
        if self.registers.get(0) != 0x18:
            return None
        if not (len(header) == 16 and header[0] == "1" and int(header[1:3], 2) == self.address):
            return 0
        address = int(header[3:], 2)
        return (self.ram if address & 0x1000 else self.registers).get(address, 0)

    @property
    def transmits(self):
        control = self.registers.get(0x031, 0)
        return bool(self.tr_pin if control & 0x04 else control & 0x40)

    def gate_volts(self, n):
        """The OFF value counts only once the bias follows the direction."""
        is_off = self.registers.get(0x030, 0) & 0x40 and not self.transmits
        return VOLTS_PER_CODE * self.registers.get((0x046 if is_off else 0x029) + n, 0)

    def gain(self, channel):
        """In the present direction. Channels count from 1, as on the chip."""
        now, n, side = self.registers, channel - 1, int(self.transmits)
        assert now[0x031] & 0x66 in ((0x20, 0x42)[side], 0x04) and now[ENABLE[side]] & 7 == 7
        assert now[0x038] & 0x2F == 0x20 and (now[0x400], now[0x401]) == (0x55, 0x02)
        bias = (now[0x036], now[0x037]) if side else (now[0x034], now[0x035])
        assert bias in ([(0x2D, 0x06)] if side else [(0x08, 0x55), (0x08, 0x16)])
        code, i, q = self.loaded[side][n]
        level = np.interp(code & 0x7F, list(VGA_DB), 10 ** (np.array(list(VGA_DB.values())) / 20))
        is_on = now[ENABLE[side]] >> 6 - n & 1
        return is_on * level * polar(0 if code & 0x80 else -15, 2.8125 * IQ_STATES.index((i, q)))


class Amplifiers:
    """An ADTR1107 on every channel, with one drain supply. `faults` lists each risk to one."""

    LIMIT_V, PINCHED_V, HIGHEST_V = -2.0, -1.7, -1.0
    DISCHARGE_MS = 30

    def __init__(self, chips, always_on=False):
        self.chips, self.always_on, self.faults = chips, always_on, []
        self.is_enabled, self._charged_for_ms = False, 0

    @property
    def has_drain_voltage(self):
        return self.always_on or self.is_enabled or self._charged_for_ms > 0

    @property
    def gates(self):
        return [chip.gate_volts(n) for chip in self.chips for n in range(4)]

    def enable(self, is_enabled):
        if self.is_enabled and not is_enabled:
            self._charged_for_ms = self.DISCHARGE_MS
        self.is_enabled = bool(is_enabled)

    def wait(self, milliseconds):
        self._charged_for_ms -= milliseconds

    def check(self):
        for chip in self.chips:
            highest_v = self.HIGHEST_V if chip.transmits else self.PINCHED_V
            for n in range(4):
                volts = chip.gate_volts(n)
                if volts < self.LIMIT_V or (volts > highest_v and self.has_drain_voltage):
                    self.faults.append(f"chip {chip.address}, channel {n + 1}: the gate is at {volts:.2f} V")
