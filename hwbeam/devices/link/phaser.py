"""Analog Devices' Phaser kit (CN0566), through the IIO daemon on its Raspberry Pi.

The attribute names are those of the Linux driver, drivers/iio/beamformer/adar1000.c. Beams are written as
attributes, so that other programs read the same values from the driver, and are checked in the registers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, RequirementError, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.devices.link.hosted_device import HostedDevice
from hwbeam.devices.link.iio import IIOD_PORT, IioClient, IioDevice
from hwbeam.devices.link.notices import command_for
from hwbeam.devices.link.pluto import PlutoDetector, PlutoSettings
from hwbeam.devices.link.status import State
from hwbeam.devices.link.transport import Trace
from hwbeam.devices.link.unit_file import UnitFile
from hwbeam.devices.link.urls import host_and_port, split_url
from hwbeam.hardware.board import Board, load_board
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table

SIMULATED_ATTRIBUTE = "hwbeam_simulated"  # of the context that `hwbeam sim` serves
_CHIP_NAMES = (("BEAM0", "adar1000_0"), ("BEAM1", "adar1000_1"))  # label and name, in the order of selects
_ATTENUATOR_BYPASS = 0x80  # of the gain register; the attribute `attenuation` is this bit
_VGA_BIAS = 0x035
_KIT_VGA_BIAS = 22  # Analog Devices runs the kit below the data sheet's nominal 0x55
_RECEIVE_SETTINGS = {
    "sequencer_enable": 0,
    "beam_mem_enable": 0,
    "bias_mem_enable": 0,
    "tr_source": 0,
    "tr_spi": 0,
    "tx_en": 0,
    "rx_en": 1,
    "lna_bias_out_enable": 0,  # the LNAs in front of the chips bias themselves
    "rx_vga_enable": 1,
    "rx_vm_enable": 1,
    "rx_lna_enable": 1,
    "bias_current_rx_lna": 8,
    "bias_current_rx": _KIT_VGA_BIAS,
}


def open_phaser(url: str, board: Board | None, trace: Trace | None) -> "PhaserDevice":
    address, options = split_url(url, PlutoSettings.KEYS)
    host, port = host_and_port(address, IIOD_PORT, "iio://")
    settings = PlutoSettings.of(options, host)
    kit = load_board("phaser")
    name = f"iio://{address}"
    if board is not None and board.fingerprint != kit.fingerprint:
        raise InputError(
            f"{name} is for a Phaser kit, and {board.name} has other parts or wiring; "
            f"give {argument('board', 'phaser')}. Nothing was written"
        )
    with ExitStack() as stack:
        client = stack.enter_context(closing(IioClient(host, port, name, trace)))
        chips = [_find_chip(client, *names) for names in _CHIP_NAMES]
        # A simulated kit keeps its table when it is served again on another port.
        place = "simulated" if SIMULATED_ATTRIBUTE in client.attributes else f"{host}:{port}"
        unit = UnitFile(f"phaser {place} {client.attributes.get('hw_serial', '')}", name)
        stack.callback(unit.close)
        device = PhaserDevice(client, chips, board or kit, unit, settings, trace)
        stack.pop_all()
    return device


def _find_chip(client: IioClient, label: str, name: str) -> IioDevice:
    chip = client.find(label) or client.find(name)
    if chip is None:
        found = ", ".join(one.label or one.name or one.id for one in client.devices) or "none"
        raise LinkError(
            f"{client.name} is not a Phaser kit: it has no ADAR1000 labelled {label} (its devices: {found}). "
            "Give the address of the kit's Raspberry Pi, and check that its CN0566 overlay is loaded"
        )
    if "rx_load_spi" not in chip.attributes:
        raise LinkError(
            f"{client.name} has an early ADAR1000 driver, which has no rx_load_spi and takes gains "
            "in another unit; update the kit's SD card"
        )
    return chip


class PhaserDevice(HostedDevice):
    def __init__(
        self,
        client: IioClient,
        chips: Sequence[IioDevice],
        board: Board,
        unit: UnitFile,
        settings: PlutoSettings,
        trace: Trace | None,
    ) -> None:
        capabilities = Capability.CHIPS | Capability.START_PARTS
        capabilities |= Capability.DETECTOR * (settings.address is not None)
        capabilities |= Capability.SIMULATED * (SIMULATED_ATTRIBUTE in client.attributes)
        super().__init__(client.name, board, capabilities, unit)
        assert board.chip is not None and board.chip.enable is not None
        self._client = client
        self._chips = chips
        self._chip = board.chip
        self._enable = board.chip.enable
        self._places = [place.elements for place in board.bus.chips]
        self._is_started = False
        self._written: dict[tuple[int, str, str], object] = {}
        self._phase_is_right: dict[tuple[int, int], bool] = {}  # by chip and state
        self.own_registers = {_VGA_BIAS: _KIT_VGA_BIAS}
        self._pluto = PlutoDetector(client, settings, unit, self._listening, trace)
        self.detector = self._pluto if settings.address is not None else None
        self.tune(board.frequency_hz or 0)

    def _release(self) -> None:
        self._pluto.close()
        self._client.close()
        self._unit.close()

    def tune(self, frequency_hz: float) -> None:
        self._pluto.expect(frequency_hz)

    def chip_registers(self, chip: int, addresses: Sequence[int]) -> bytes:
        return bytes(self._client.read_register(self._chips[chip], one) & 0xFF for one in addresses)

    def codes(self) -> Ints:
        codes = np.zeros((self.identity.elements, 2), np.int64)
        phases = list(zip(self._chip.lookup("i"), self._chip.lookup("q"), strict=True))
        gains = self._chip.lookup("atten")
        for elements, held in zip(self._places, self._beam_registers(), strict=True):
            for channel, element in enumerate(elements):
                value = {
                    one.holds: held[one.address + channel * one.stride]
                    for one in self._chip.channel_registers
                }
                is_on = held[self._enable.address] >> self._enable.channel_bits[channel] & 1
                if (value["i"], value["q"]) not in phases or (is_on and value["atten"] not in gains):
                    raise LinkError(f"element {element} of {self.port} is in a state that has no code")
                gain = gains.index(value["atten"]) if is_on else self._chip.atten.listed
                codes[element] = phases.index((value["i"], value["q"])), gain
        return codes

    def _active_beam(self, table: Table) -> int | None:
        """The chips are asked, since another program may have changed them."""
        beam = super()._active_beam(table)
        return (
            beam if beam is not None and self._beam_registers() == self._wanted(table.codes[beam]) else None
        )

    def _send_beam(self, table: Table, beam: int) -> None:
        self._apply(table.codes[beam])

    def _set_codes(self, codes: Ints, mode: Mode) -> None:
        self._note_beam(None)
        self._apply(codes)

    def _switch_to_receive(self) -> None:
        """The kit's chips only receive."""

    def _known_codes(self) -> None:
        """It goes back by its registers."""

    def _restart(self) -> None:
        """The kit's driver has reset the chips at boot, so only their settings are repeated."""
        self._start()
        if self._table is not None and (beam := super()._active_beam(self._table)) is not None:
            self._apply(self._table.codes[beam])

    def _start(self) -> None:
        startup = {one.address: one.value for one in self._chip.startup if one != self._chip.soft_reset}
        del startup[self._enable.address]  # each beam sets it
        for chip in self._chips:
            for attribute, value in _RECEIVE_SETTINGS.items():
                self._client.write(chip, attribute, value)
            for address, value in {**startup, **self.own_registers}.items():
                if self._client.read_register(chip, address) != value:  # not all have an attribute
                    self._client.write_register(chip, address, value)
                    self._check(chip, {address: value})
        self._is_started = True

    def _apply(self, codes: Ints) -> None:
        """During a measurement only the changes are sent. Otherwise all is sent, and read back."""
        if not self._is_borrowed:
            self._written.clear()
        if not (self._is_started and self._is_borrowed):
            self._start()
        wanted = self._wanted(codes)
        gains = self._chip.lookup("atten")
        for number, elements in enumerate(self._places):
            for channel, (phase, atten) in enumerate(codes[elements].tolist()):
                place = f"INPUT voltage{channel}"
                self._write_changed(number, place, "hardwaregain", gains[atten] & ~_ATTENUATOR_BYPASS)
                self._write_changed(number, place, "attenuation", int(gains[atten] >= _ATTENUATOR_BYPASS))
                if self._write_changed(number, place, "phase", phase * (self._chip.phase.step_deg or 0)):
                    self._correct_phase(number, channel, phase)
        # The attribute `powerdown` also switches the chip's other channels, so the register is written.
        for number, registers in enumerate(wanted):
            enable = f"{self._enable.address:#x} {registers[self._enable.address]:#x}"
            self._write_changed(number, "DEBUG", "direct_reg_access", enable)
        self._latch()
        if not self._is_borrowed:
            for chip, registers in zip(self._chips, wanted, strict=True):
                self._check(chip, registers)

    def _write_changed(self, number: int, place: str, attribute: str, value: object) -> bool:
        if self._written.get((number, place, attribute)) == value:
            return False
        self._client.write(self._chips[number], attribute, value, place)
        self._written[number, place, attribute] = value
        return True

    def _correct_phase(self, number: int, channel: int, phase: int) -> None:
        """The driver has its own I/Q table, and one published copy of that has a wrong entry."""
        chip = self._chips[number]
        wanted = {
            one.address + channel * one.stride: self._chip.lookup(one.holds)[phase]
            for one in self._chip.channel_registers
            if one.holds != "atten"
        }
        if (number, phase) not in self._phase_is_right:
            found = self.chip_registers(number, list(wanted))
            self._phase_is_right[number, phase] = found == bytes(wanted.values())
        if not self._phase_is_right[number, phase]:
            for address, value in wanted.items():
                self._client.write_register(chip, address, value)

    def _latch(self) -> None:
        for chip in self._chips:
            self._client.write(chip, "rx_load_spi", 1)

    def _check(self, chip: IioDevice, wanted: dict[int, int]) -> None:
        for address, value in wanted.items():
            if (found := self._client.read_register(chip, address)) != value:
                raise RequirementError(
                    f"register {address:#05x} of {chip.label or chip.name} on {self.port} "
                    f"reads {found:#04x}, not {value:#04x}; "
                    "check the kit's power, and close other programs that use it"
                )

    def _wanted(self, codes: Ints) -> list[dict[int, int]]:
        return [self._chip.registers(codes[elements].tolist()) for elements in self._places]

    def _beam_registers(self) -> list[dict[int, int]]:
        addresses = list(self._chip.registers([(0, 0)] * self._chip.channels))
        return [
            dict(zip(addresses, self.chip_registers(number, addresses), strict=True))
            for number in range(len(self._chips))
        ]

    def _way_back(self, state: State) -> Callable[[], None]:
        beam = self._unit.record.beam
        if self._table is not None and beam is not None and state.active_beam is None:
            warn(
                f"{self.port} no longer holds beam {beam}: it was restarted, or another program changed it. "
                f"{command_for(self.port, f'select {beam}')} applies it again"
            )
        return self._saved_registers()

    def _saved_registers(self) -> Callable[[], None]:
        """What writes them back. That also serves for another program's beam, which may have no codes."""
        places = [(chip, f"INPUT voltage{n}") for chip in self._chips for n in range(self._chip.channels)]
        phases = [self._client.read(chip, "phase", place) for chip, place in places]
        registers = self._beam_registers()
        self._written.clear()
        self._is_started = False

        def write_back() -> None:
            self._written.clear()
            self._client.resume()
            for (chip, place), phase in zip(places, phases, strict=True):
                self._client.write(chip, "phase", phase, place)
            for chip, held in zip(self._chips, registers, strict=True):
                for address, value in held.items():
                    self._client.write_register(chip, address, value)
            self._latch()

        return write_back

    @contextmanager
    def _listening(self) -> Iterator[Callable[[int], None]]:
        """Gives a function that switches on only one channel of each chip, which leaves no null."""

        def listen_on(channel: int) -> None:
            codes = np.tile([0, self._chip.atten.listed], (self.identity.elements, 1))
            codes[[elements[channel] for elements in self._places], 1] = 0
            self._apply(codes)

        with self._afterwards(self._saved_registers()):
            yield listen_on
