"""A simulated ADAR1000 behind its Linux driver (drivers/iio/beamformer/adar1000.c).

The register map is written out here, and not taken from the part file, so that an error in either shows.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from hwbeam.devices.sim.iiod import Attribute, SimulatedDevice, constant, setting

_LOAD = 0x028
_RX_ENABLES = 0x02E
_SWITCH = 0x031
_MEMORY = 0x038
_STEP_DEG = 360 / 128
# An attribute's register and its bits there. With a minus sign, 1 clears the bits.
_FIELDS = {
    "rx_vga_enable": (0x02E, 0x01),
    "rx_vm_enable": (0x02E, 0x02),
    "rx_lna_enable": (0x02E, 0x04),
    "tx_vga_enable": (0x02F, 0x01),
    "tx_vm_enable": (0x02F, 0x02),
    "tx_drv_enable": (0x02F, 0x04),
    "lna_bias_on": (0x02D, 0xFF),
    "lna_bias_off": (0x04A, 0xFF),
    "lna_bias_out_enable": (0x030, 0x10),
    "bias_enable": (0x030, -0x20),
    "bias_ctrl": (0x030, 0x40),
    "sw_drv_tr_mode_sel": (0x030, 0x80),
    "pol": (0x031, 0x01),
    "tr_spi": (0x031, 0x02),
    "tr_source": (0x031, 0x04),
    "sw_drv_en_pol": (0x031, 0x08),
    "sw_drv_en_tr": (0x031, 0x10),
    "rx_en": (0x031, 0x20),
    "tx_en": (0x031, 0x40),
    "sw_drv_tr_state": (0x031, 0x80),
    "bias_current_rx_lna": (0x034, 0x0F),
    "bias_current_rx": (0x035, 0x7F),
    "bias_current_tx": (0x036, 0x7F),
    "bias_current_tx_drv": (0x037, 0x07),
    "common_mem_enable": (0x038, -0x03),
    "sequencer_enable": (0x038, 0x0C),
    "bias_mem_enable": (0x038, -0x20),
    "beam_mem_enable": (0x038, -0x40),
}


class SimulatedAdar1000:
    def __init__(self, phase_table: Sequence[tuple[int, int]], changed: Callable[[], None]) -> None:
        """`phase_table` is the driver's I and Q for each state. `changed` follows each write that acts."""
        self.phase_table = list(phase_table)
        self._changed = changed
        self._selected = 0
        self.reset()

    def reset(self) -> None:
        self.registers: dict[int, int] = defaultdict(int)
        self._loaded = [0] * 12  # the working copy of registers 0x010 to 0x01B
        self._phases_deg: dict[int, float] = defaultdict(float)  # the driver's cache, by I register

    def receiving(self, channel: int) -> tuple[int, int, int] | None:
        """The loaded gain, I and Q, or None if no signal passes. The beam RAM is not simulated."""
        enables = 0x07 | 0x40 >> channel
        is_on = self.registers[_RX_ENABLES] & enables == enables and self.registers[_SWITCH] & 0x26 == 0x20
        if not (is_on and self.registers[_MEMORY] & 0x40):
            return None
        return self._loaded[channel], self._loaded[4 + 2 * channel], self._loaded[5 + 2 * channel]

    def write_register(self, address: int, value: int) -> None:
        if address == 0 and value & 0x81:
            self.reset()
        elif address != _LOAD:
            self.registers[address] = value & 0xFF
        elif value & 0x01:
            self._loaded = [self.registers[one] for one in range(0x010, 0x01C)]
        if address in (0, _LOAD, _RX_ENABLES, _SWITCH, _MEMORY):
            self._changed()

    def device(self, name: str, label: str) -> SimulatedDevice:
        own = {key: self._field(*place) for key, place in _FIELDS.items()}
        for key, write in (("reset", (0, 0x81)), ("rx_load_spi", (_LOAD, 1)), ("tx_load_spi", (_LOAD, 2))):
            own[key] = Attribute(lambda: 0, partial(self._strobe, *write))
        own["gen_clk_cycles"] = setting(0)
        places = {"": own, "INPUT temp0": {"raw": constant(145)}}
        for n in range(4):
            places[f"INPUT voltage{n}"] = self._channel(n, 0x010, 0x014, _RX_ENABLES)
            places[f"OUTPUT voltage{n}"] = self._channel(n, 0x01C, 0x020, 0x02F) | {
                "pa_bias_on": self._field(0x029 + n, 0xFF),
                "pa_bias_off": self._field(0x046 + n, 0xFF),
                "detector_en": self._field(0x030, 0x08 >> n),
                "raw": constant(0),
            }
        access = Attribute(lambda: f"0x{self.registers[self._selected]:X}", self._access_register)
        return SimulatedDevice(name, places | {"DEBUG": {"direct_reg_access": access}}, label)

    def _channel(self, n: int, first_gain: int, first_i: int, enables: int) -> dict[str, Attribute]:
        i_register = first_i + 2 * n
        return {
            "hardwaregain": self._field(first_gain + n, 0x7F),
            "attenuation": self._field(first_gain + n, 0x80),
            "powerdown": self._field(enables, -(0x40 >> n)),
            "phase": Attribute(
                lambda: f"{self._phases_deg[i_register]:.6f}", partial(self._set_phase, i_register)
            ),
        }

    def _field(self, address: int, bits: int) -> Attribute:
        mask = abs(bits)
        is_number = bits in (0x07, 0x0F, 0x7F, 0xFF)

        def read() -> int:
            value = self.registers[address] & mask
            return value if is_number else int((value == mask) != (bits < 0))

        def write(text: str) -> None:
            value = int(float(text)) if is_number else mask * ((int(text) != 0) != (bits < 0))
            self.write_register(address, self.registers[address] & ~mask | value & mask)

        return Attribute(read, write)

    def _strobe(self, address: int, value: int, text: str) -> None:
        self.write_register(address, value)

    def _set_phase(self, i_register: int, text: str) -> None:
        """As in the driver, a phase just under 360 degrees gets the last state and not the first."""
        state = min(round(float(text) % 360 / _STEP_DEG), len(self.phase_table) - 1)
        self._phases_deg[i_register] = state * _STEP_DEG
        for offset, value in enumerate(self.phase_table[state]):
            self.write_register(i_register + offset, value)

    def _access_register(self, text: str) -> None:
        self._selected, *value = (int(word, 0) % 2**13 for word in text.split())
        if value:
            self.write_register(self._selected, value[0])
