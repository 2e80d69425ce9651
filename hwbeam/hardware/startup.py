"""The start-up and shutdown sequences of beamformer chips. The C driver and the host both run these lists.

The order follows the power-up procedures in the data sheets of the ADAR1000 and the ADTR1107. A
depletion-mode amplifier conducts fully with its gate at 0 V, which is where power-up and a soft reset leave
the bias outputs.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from hwbeam.hardware.bus import NO_ELEMENT, Bus
from hwbeam.hardware.chips import Chip, Write
from hwbeam.hardware.steps import CheckGateSupply, SetControl, Wait

# Written to the scratch pad right after the reset. A chip that still holds it has had power ever since.
STARTED_MARK = 0xAD
PROBE_MARK = 0xEA  # written in its place, to tell a chip that has been reset from one that does not answer


@dataclass(frozen=True)
class RegisterWrite:
    chip: int  # its index in the board file
    address: int
    value: int
    is_reset: bool = False


@dataclass(frozen=True)
class RegisterCheck:
    """The sequence stops here unless the register holds this value."""

    chip: int
    address: int
    value: int


ChipStep = RegisterWrite | RegisterCheck | SetControl | Wait | CheckGateSupply


@dataclass(frozen=True)
class PowerUp:
    """What follows the start-up on a board with amplifiers. A check of all running values comes last."""

    drain: list[ChipStep]
    settling: list[ChipStep]  # a part of the wait for the drain supply, and a look at the chips
    repeats: int  # of `settling`
    bias: list[ChipStep]

    @property
    def steps(self) -> list[ChipStep]:
        return [*self.drain, *self.settling * self.repeats, *self.bias]


def startup_sequence(chip: Chip, bus: Bus) -> list[ChipStep]:
    """Leaves the chips in receive mode, with the drain off and every gate read back at pinch-off."""
    amplifiers = bus.amplifiers
    resets = [
        RegisterWrite(number, write.address, write.value, is_reset=True)
        for write in filter(None, [chip.soft_reset])
        for number in range(len(bus.chips))
    ]
    mark = started_mark(chip)
    settings = [*mark, *chip_settings(chip, bus)]
    steps: list[ChipStep] = [SetControl(line, level) for line, level in bus.control_lines.items()]
    if amplifiers is None:
        return [*steps, *resets, *_to_every_chip(bus, settings)]
    pinch_off = _pinch_off(chip, bus)
    bias = _bias_settings(chip, bus)
    if amplifiers.drain_enable is None:  # the drain may be on: no reset, and the gates come first
        steps += _to_every_chip(bus, [*mark, *pinch_off, *chip_settings(chip, bus), *bias])
    else:
        steps += [
            Wait(amplifiers.drain_settle_ms),
            *resets,
            *_to_every_chip(bus, [*settings, *pinch_off, *bias]),
        ]
    expected = {write.address: write.value for write in (*settings, *pinch_off, *bias)}
    return steps + read_back(chip, bus, [expected] * len(bus.chips)) + check_gate_supply(bus)


def power_up(chip: Chip, bus: Bus, check_ms: int) -> PowerUp:
    """The wait for the drain is cut into parts, so that the chips are looked at every `check_ms`."""
    assert bus.amplifiers is not None
    bias: list[ChipStep] = [*_operating_bias(chip, bus)]
    if bus.amplifiers.drain_enable is None:
        return PowerUp([], [], 0, bias)
    settle_ms = bus.amplifiers.drain_settle_ms
    repeats = math.ceil(settle_ms / (check_ms or settle_ms))
    mark = {write.address: write.value for write in started_mark(chip)}
    look = [*check_gate_supply(bus), *read_back(chip, bus, [mark] * len(bus.chips))]
    return PowerUp(
        [SetControl("drain", 1 - bus.control_lines["drain"])],
        [Wait(math.ceil(settle_ms / repeats)), *look],
        repeats,
        bias,
    )


def shutdown_sequence(chip: Chip, bus: Bus) -> list[ChipStep]:
    """Makes the amplifiers safe. The drain goes first, since a failed chip may hold a gate at 0 V."""
    if bus.amplifiers is None:
        return []
    steps: list[ChipStep] = [SetControl(line, level) for line, level in bus.control_lines.items()]
    writes = _pinch_off(chip, bus)
    if chip.beam_ram is not None:  # a chip that has been reset takes its bias from the RAM
        writes.append(chip.beam_ram.bypass)
    writes += _bias_settings(chip, bus)
    if bus.can_transmit:
        writes.append(direction_write(chip, bus, transmits=False))
    return steps + _to_every_chip(bus, writes)


def started_mark(chip: Chip) -> list[Write]:
    return [] if chip.scratch_pad is None else [Write(address=chip.scratch_pad, value=STARTED_MARK)]


def check_gate_supply(bus: Bus) -> list[ChipStep]:
    return [] if bus.power_good_level is None else [CheckGateSupply(bus.power_good_level)]


def read_back(chip: Chip, bus: Bus, expected: Sequence[Mapping[int, int]]) -> list[ChipStep]:
    """`expected` has the registers of each chip."""
    steps: list[ChipStep] = []
    for number, registers in enumerate(expected):
        steps += allow_reads(chip, bus, number, True)
        steps += [RegisterCheck(number, address, value) for address, value in registers.items()]
        steps += allow_reads(chip, bus, number, False)
    return steps


def chip_settings(chip: Chip, bus: Bus) -> list[Write]:
    """The part's start-up writes after its reset, adapted to this board's T/R control."""
    writes = [write for write in chip.startup if write != chip.soft_reset]
    if chip.transmit is None or not bus.can_transmit:
        return writes
    switch = direction_write(chip, bus, transmits=False)
    return [switch if write.address == switch.address else write for write in writes] + chip.transmit.startup


def direction_write(chip: Chip, bus: Bus, transmits: bool) -> Write:
    """What the T/R register holds while the chips receive, or may transmit.

    An external TR signal has control only in the second case.
    """
    assert chip.transmit is not None
    switch = chip.transmit.switch
    receive, transmit = {
        "spi": (switch.receive, switch.transmit),
        "pin": (switch.by_pin, switch.by_pin),
        "external": (switch.receive, switch.by_pin),
    }[bus.spec.tr_control]
    value = transmit if transmits else receive
    return Write(address=switch.address, value=value ^ switch.polarity_flag * bus.spec.invert_switch_driver)


def running_bias(chip: Chip, bus: Bus, number: int) -> dict[int, int]:
    """What one chip's bias registers hold once the start-up has finished."""
    if bus.amplifiers is None:
        return {}
    values = {write.address: write.value for write in (*_pinch_off(chip, bus), *_bias_settings(chip, bus))}
    return values | {one.address: one.value for one in _operating_bias(chip, bus) if one.chip == number}


def allow_reads(chip: Chip, bus: Bus, number: int, allowed: bool) -> list[RegisterWrite]:
    """A chip keeps driving its data output while that is enabled, so only the chip being read enables it."""
    assert chip.read_back is not None
    on = chip.read_back.on
    off = chip.read_back.off
    place = bus.chips[number]
    if not allowed:
        return [RegisterWrite(number, off.address, off.value)]
    # At address 0, this register's write reaches every chip on the select.
    others = [
        RegisterWrite(index, off.address, off.value)
        for index, other in enumerate(bus.chips)
        if place.address == 0 and index != number and other.select == place.select
    ]
    return [RegisterWrite(number, on.address, on.value), *others]


def _to_every_chip(bus: Bus, writes: Iterable[Write]) -> list[ChipStep]:
    """Each write goes to all chips before the next one does, since a reset at address 0 reaches them all."""
    return [
        RegisterWrite(number, one.address, one.value) for one in writes for number in range(len(bus.chips))
    ]


def _pinch_off(chip: Chip, bus: Bus) -> list[Write]:
    """The ON registers come first, because a chip uses those until its bias control is set."""
    assert chip.bias is not None and bus.amplifiers is not None
    code = bus.amplifiers.gate_code(bus.amplifiers.pinch_off_v, chip.bias.volts_per_code)
    return [
        Write(address=first + channel, value=code)
        for first in (chip.bias.pa_on, chip.bias.pa_off)
        for channel in range(chip.channels)
    ]


def _bias_settings(chip: Chip, bus: Bus) -> list[Write]:
    bias = chip.bias
    amplifiers = bus.amplifiers
    assert bias is not None and amplifiers is not None
    lna = {bias.lna_on: amplifiers.lna_on_v, bias.lna_off: amplifiers.lna_off_v}
    writes = [
        Write(address=address, value=amplifiers.dac_code(volts, bias.volts_per_code))
        for address, volts in lna.items()
        if volts is not None
    ]
    control = bias.control.value | bias.lna_flag * bool(writes)
    control |= bias.negative_switch_flag * bus.spec.negative_switch_driver
    return [*writes, Write(address=bias.control.address, value=control)]


def _operating_bias(chip: Chip, bus: Bus) -> list[RegisterWrite]:
    """Unused channels stay pinched off."""
    bias = chip.bias
    amplifiers = bus.amplifiers
    assert bias is not None and amplifiers is not None
    return [
        RegisterWrite(
            number,
            bias.pa_on + channel,
            amplifiers.gate_code(amplifiers.operating_voltage(element), bias.volts_per_code),
        )
        for number, place in enumerate(bus.chips)
        for channel, element in enumerate(place.elements)
        if element != NO_ELEMENT
    ]
