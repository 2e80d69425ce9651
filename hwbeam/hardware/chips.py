"""Beamformer chips: several channels behind registers, as on the ADAR1000."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.base.tomlfile import Section
from hwbeam.hardware.parts import Part, PartFacts
from hwbeam.hardware.states import States, phase_steps

Byte = Annotated[int, Field(ge=0, le=0xFF)]
Address = Annotated[int, Field(ge=0, le=0xFFFF)]


class Write(Section):
    address: Address
    value: Byte


class ChannelRegister(Section):
    """Channel n's lies at address + n stride."""

    address: Address
    stride: int = Field(ge=1, le=256)
    holds: Literal["phase", "atten", "i", "q"]


class Enable(Section):
    address: Address
    always: Byte
    channel_bits: list[Annotated[int, Field(ge=0, le=7)]]


class ReadBack(Section):
    flag: Address
    on: Write
    off: Write


class VectorModulator(Section):
    """The I and Q registers of each phase state, in sign and magnitude."""

    positive_flag: Byte
    i: list[Byte]
    q: list[Byte]
    max_angle_error_deg: float = Field(gt=0)
    min_radius: float = Field(ge=0)
    max_radius: float = Field(gt=0)

    def check(self, phase: States) -> None:
        """A single wrong entry steers one direction badly, and nothing else shows it."""
        if not len(self.i) == len(self.q) == phase.listed:
            raise ValueError(f"i and q have {len(self.i)} and {len(self.q)} entries, not {phase.listed}")
        registers = np.array([self.i, self.q])
        i, q = np.where(registers & self.positive_flag, 1, -1) * (registers & ~self.positive_flag)
        angle, radius, step = np.degrees(np.arctan2(q, i)), np.hypot(i, q), abs(phase.step_deg or 0)
        error = (angle - np.arange(len(angle)) * step + 180) % 360 - 180
        problems = {
            "has a radius outside the limits": (radius < self.min_radius) | (radius > self.max_radius),
            "points away from its phase": np.abs(error) > self.max_angle_error_deg,
            "does not advance the phase": np.append(False, phase_steps(angle, step) <= 1e-9),
        }
        for problem, states in problems.items():
            if states.any():
                raise ValueError(f"the I/Q entry of state {int(states.argmax())} {problem}")


class Chip(PartFacts):
    """A write is a 16-bit header and a byte, most significant bit first, with the select low."""

    kind: Literal["beamformer"]
    channels: int = Field(ge=1, le=8)
    address_bits: int = Field(ge=0, le=4)
    address_shift: int = Field(ge=0, le=15)
    broadcast_flag: Address | None = None
    startup: list[Write] = Field(max_length=200)
    channel_registers: list[ChannelRegister] = Field(min_length=1)
    enable: Enable | None = None
    load: Write
    read_back: ReadBack | None = None
    never_write: list[Address] = Field(default_factory=list)
    phase: States
    atten: States
    vector_modulator: VectorModulator | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.phase.kind, self.atten.kind) != ("phase-shifter", "attenuator"):
            raise ValueError("[phase] is a phase-shifter and [atten] an attenuator")
        if max(self.phase.bits, self.atten.bits, self.phase.sent_bits, self.atten.sent_bits) > 8:
            raise ValueError("a register holds 8 bits")
        if self.address_bits + self.address_shift > 16:
            raise ValueError("the chip's address does not fit the 16-bit header")
        wanted = ["atten", "phase"] if self.vector_modulator is None else ["atten", "i", "q"]
        if sorted(register.holds for register in self.channel_registers) != wanted:
            raise ValueError(f"channel_registers must hold each of {', '.join(wanted)} once")
        if self.vector_modulator is not None:
            self.vector_modulator.check(self.phase)
        if self.enable is None and self.atten.off_word is not None:
            raise ValueError("off_word needs an enable register")
        if self.enable is not None and len(set(self.enable.channel_bits)) != self.channels:
            raise ValueError(f"enable.channel_bits needs {self.channels} different bits")
        toggles = [self.read_back.on, self.read_back.off] if self.read_back else []
        written = {write.address for write in (*self.startup, self.load, *toggles)}
        written |= set(self.registers([(0, 0)] * self.channels))
        for address in sorted(written & set(self.never_write)):
            raise ValueError(f"register {address:#05x} is in never_write, as a wrong value can do damage")
        return self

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

    def registers(self, codes: Sequence[Sequence[int] | None]) -> dict[int, int]:
        """What the registers hold for each channel's (phase, atten); None for a channel with no element."""
        used = {channel: code for channel, code in enumerate(codes) if code is not None}
        values = {
            register.address + channel * register.stride: self.lookup(register.holds)[
                code[register.holds == "atten"]
            ]
            for channel, code in used.items()
            for register in self.channel_registers
        }
        if self.enable is not None:
            is_off = self.atten.listed if self.atten.off_word is not None else 2**self.atten.bits
            on = [self.enable.channel_bits[channel] for channel, code in used.items() if code[1] < is_off]
            values[self.enable.address] = self.enable.always | sum(1 << bit for bit in on)
        return values
