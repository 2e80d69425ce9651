"""Beamformer chips: several channels behind registers, as on the ADAR1000."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from hwbeam.base.tomlfile import Section
from hwbeam.hardware.parts import Part, PartFacts
from hwbeam.hardware.states import States, phase_steps

Byte = Annotated[int, Field(ge=0, le=0xFF)]
Address = Annotated[int, Field(ge=0, le=0xFFFF)]
Holds = Literal["phase", "delay", "atten", "i", "q"]


class Write(Section):
    address: Address
    value: Byte


class ChannelRegister(Section):
    """A register that each channel has: that of channel n is at address + n * stride."""

    address: Address
    stride: int = Field(ge=1, le=256)
    holds: Holds


class Enable(Section):
    address: Address
    always: Byte
    channel_bits: list[Annotated[int, Field(ge=0, le=7)]]


class ReadBack(Section):
    flag: Address
    on: Write
    off: Write


class SignalPath(Section):
    """The registers of one direction, receive or transmit."""

    startup: list[Write] = Field(max_length=200)
    channel_registers: list[ChannelRegister] = Field(min_length=1)
    enable: Enable | None = None
    load: Write


class Switch(Section):
    """The register that controls the direction, and its value for each way of switching."""

    address: Address
    receive: Byte
    transmit: Byte
    by_pin: Byte
    polarity_flag: Byte  # of the driver for an external T/R switch


class TransmitPath(SignalPath):
    switch: Switch


class Bias(Section):
    """The DACs that bias external amplifiers. Channel n's PA registers are at pa_on + n and pa_off + n."""

    volts_per_code: float = Field(lt=0)
    pa_on: Address
    pa_off: Address
    lna_on: Address
    lna_off: Address
    control: Write  # makes the outputs follow the direction
    lna_flag: Byte
    negative_switch_flag: Byte


class BeamRam(Section):
    """A channel's bytes are at base + position * position_stride + channel * channel_stride."""

    positions: int = Field(ge=1, le=254)
    receive_base: Address
    transmit_base: Address
    position_stride: int = Field(ge=1, le=256)
    channel_stride: int = Field(ge=1, le=256)
    holds: list[Holds]
    receive_fetch: Address
    transmit_fetch: Address
    fetch_flag: Byte
    use: Write
    bypass: Write

    def base(self, mode: str) -> int:
        return self.transmit_base if mode == "tx" else self.receive_base

    def fetch(self, mode: str) -> int:
        return self.transmit_fetch if mode == "tx" else self.receive_fetch


class VectorModulator(Section):
    """The I and Q registers of each phase state, in sign and magnitude."""

    positive_flag: Byte
    i: list[Byte]
    q: list[Byte]
    max_angle_error_deg: float = Field(gt=0)
    min_radius: float = Field(ge=0)
    max_radius: float = Field(gt=0)

    def check(self, phase: States) -> None:
        """Catches a mistyped entry, which would spoil only the beams that use that state."""
        if not len(self.i) == len(self.q) == phase.listed:
            raise ValueError(f"i and q have {len(self.i)} and {len(self.q)} entries, not {phase.listed}")
        registers = np.array([self.i, self.q])
        i, q = np.where(registers & self.positive_flag, 1, -1) * (registers & ~self.positive_flag)
        angle = np.degrees(np.arctan2(q, i))
        radius = np.hypot(i, q)
        step = abs(phase.step_deg or 0)
        error = (angle - np.arange(len(angle)) * step + 180) % 360 - 180
        problems = {
            "has a radius outside the limits": (radius < self.min_radius) | (radius > self.max_radius),
            "points away from its phase": np.abs(error) > self.max_angle_error_deg,
            "does not advance the phase": np.append(False, phase_steps(angle, step) <= 1e-9),
        }
        for problem, states in problems.items():
            if states.any():
                raise ValueError(f"the I/Q entry of state {int(states.argmax())} {problem}")


class Chip(SignalPath, PartFacts):
    """A write is a 16-bit header and a byte, most significant bit first, with the select low.

    The chip's top-level registers are those of its receive path.
    """

    kind: Literal["beamformer"]
    channels: int = Field(ge=1, le=8)
    address_bits: int = Field(ge=0, le=4)
    address_shift: int = Field(ge=0, le=15)
    broadcast_flag: Address | None = None
    reset: Write | None = None  # which of the start-up writes is the soft reset
    read_back: ReadBack | None = None
    scratch_pad: Address | None = None
    never_write: list[Address] = Field(default_factory=list)  # except through [transmit] and [bias]
    transmit: TransmitPath | None = None
    bias: Bias | None = None
    beam_ram: BeamRam | None = None
    phase: States = Field(validation_alias=AliasChoices("phase", "delay"))  # whichever sets the phase
    atten: States
    vector_modulator: VectorModulator | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.phase.kind not in ("phase-shifter", "delay") or self.atten.kind != "attenuator":
            raise ValueError(
                "[phase] is a phase-shifter and [atten] an attenuator; a [delay] may replace [phase]"
            )
        if max(self.phase.bits, self.atten.bits, self.phase.sent_bits, self.atten.sent_bits) > 8:
            raise ValueError("a register holds 8 bits")
        if self.address_bits + self.address_shift > 16:
            raise ValueError("the chip's address does not fit the 16-bit header")
        wanted = (
            ["atten", self.parts[0].field_names[0]] if self.vector_modulator is None else ["atten", "i", "q"]
        )
        for path in (self.path("rx"), self.path("tx")):
            if sorted(register.holds for register in path.channel_registers) != wanted:
                raise ValueError(f"channel_registers must hold each of {', '.join(wanted)} once")
            if path.enable is None and self.atten.off_word is not None:
                raise ValueError("off_word needs an enable register")
            if path.enable is not None and len(set(path.enable.channel_bits)) != self.channels:
                raise ValueError(f"enable.channel_bits needs {self.channels} different bits")
        receive, transmit = (
            [one.holds for one in self.path(mode).channel_registers] for mode in ("rx", "tx")
        )
        if receive != transmit or (self.enable is None) != (self.path("tx").enable is None):
            raise ValueError("[transmit] must list the same registers as the receive path, in the same order")
        if self.beam_ram is not None and sorted(self.beam_ram.holds) != wanted:
            raise ValueError(f"beam_ram.holds must list each of {', '.join(wanted)} once")
        if self.vector_modulator is not None:
            self.vector_modulator.check(self.phase)
        self._check_bias_safety()
        return self

    def _check_bias_safety(self) -> None:
        if self.reset is not None and self.startup[:1] != [self.reset]:
            raise ValueError("reset must be the first of the start-up writes")
        if self.bias is not None and None in (self.reset, self.read_back, self.scratch_pad, self.transmit):
            raise ValueError("[bias] needs reset, read_back, scratch_pad and [transmit]")
        if self.transmit and self.transmit.switch.address not in {write.address for write in self.startup}:
            raise ValueError("the start-up writes must set the register of transmit.switch")
        toggles = [self.read_back.on, self.read_back.off] if self.read_back else []
        written = {write.address for write in (*self.startup, self.load, *toggles)}
        written |= set(self.registers([(0, 0)] * self.channels))
        if forbidden := written & set(self.never_write):
            address = min(forbidden)
            raise ValueError(f"register {address:#05x} is in never_write, as a wrong value can do damage")
        if self.bias is not None and self.transmit is not None:
            written |= {write.address for write in (*self.transmit.startup, self.transmit.load)}
            written |= set(self.registers([(0, 0)] * self.channels, "tx"))
            gates = {first + n for first in (self.bias.pa_on, self.bias.pa_off) for n in range(self.channels)}
            if unsafe := written & gates:
                address = min(unsafe)
                raise ValueError(f"register {address:#05x} sets a gate voltage, so only [bias] may name it")

    @property
    def soft_reset(self) -> Write | None:
        """Version 1 files do not name it: it is a first write to the register that also enables reads."""
        if self.reset is None and self.startup and self.read_back is not None:
            return self.startup[0] if self.startup[0].address == self.read_back.on.address else None
        return self.reset

    def path(self, mode: str) -> SignalPath:
        return self.transmit if mode == "tx" and self.transmit is not None else self

    def common_prefixes(self, addresses: Iterable[int]) -> list[int]:
        """The fewest header prefixes that reach chips at all of these addresses."""
        prefixes = sorted({address << self.address_shift for address in addresses})
        return [self.broadcast_flag] if len(prefixes) > 1 and self.broadcast_flag is not None else prefixes

    @property
    def parts(self) -> tuple[Part, Part]:
        facts = {"format_version": self.format_version, "name": self.name}
        return Part(**facts, **dict(self.phase)), Part(**facts, **dict(self.atten))  # type: ignore[arg-type]

    def facts(self) -> list[object]:
        """For the fingerprint: the writes that a code turns into."""
        return [
            [[one.address, one.stride, one.holds, self.lookup(one.holds)] for one in self.channel_registers],
            [[write.address, write.value] for write in (*self.startup, self.load)],
            self.enable and [self.enable.address, self.enable.always, self.enable.channel_bits],
            self.address_shift,
        ]

    def lookup(self, holds: str) -> list[int]:
        """A channel register's value for every code of the field that sets it."""
        stage = self.atten if holds == "atten" else self.phase
        if holds in ("i", "q"):
            listed: list[int] = getattr(self.vector_modulator, holds)
            return listed + listed[-1:] * ((1 << stage.bits) - len(listed))
        return stage.sent_words() or list(range(2**stage.bits))

    def registers(self, codes: Sequence[Sequence[int] | None], mode: str = "rx") -> dict[int, int]:
        """What the registers hold for each channel's (phase, atten); None for a channel with no element."""
        path = self.path(mode)
        used = {channel: code for channel, code in enumerate(codes) if code is not None}
        values = {
            register.address + channel * register.stride: self._value(register.holds, code)
            for channel, code in used.items()
            for register in path.channel_registers
        }
        if path.enable is not None:
            first_off = self.atten.listed if self.atten.off_word is not None else 2**self.atten.bits
            on = [path.enable.channel_bits[channel] for channel, code in used.items() if code[1] < first_off]
            values[path.enable.address] = path.enable.always | sum(1 << bit for bit in on)
        return values

    def ram_contents(self, codes: Sequence[Sequence[int] | None], mode: str, position: int) -> dict[int, int]:
        """The same beam at a position of the beam RAM, which has no enable bits."""
        ram = self.beam_ram
        assert ram is not None
        start = ram.base(mode) + position * ram.position_stride
        return {
            start + channel * ram.channel_stride + offset: self._value(holds, code)
            for channel, code in enumerate(codes)
            if code is not None
            for offset, holds in enumerate(ram.holds)
        }

    def _value(self, holds: str, code: Sequence[int]) -> int:
        return self.lookup(holds)[code[holds == "atten"]]
