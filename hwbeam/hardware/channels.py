"""The complex gains that one element's parts can give.

Quantizers ask only what a code does, which code is nearest, and which codes are near it.
Codes are integer arrays with one value for each of the channel's fields on the last axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import FLOOR_DB, Bools, Complexes, Floats, Ints, from_db, phasor, to_db
from hwbeam.hardware.parts import Part


@dataclass(frozen=True)
class CodeField:
    name: str
    bits: int

    @property
    def signed(self) -> bool:
        return self.name in ("i", "q")

    @property
    def size_bytes(self) -> int:
        return (self.bits + 7) // 8

    @property
    def values(self) -> range:
        low = -(2 ** (self.bits - 1)) if self.signed else 0
        return range(low, low + 2**self.bits)


class Channel(ABC):
    parts: tuple[Part, ...]  # in the order of the fields
    fields: tuple[CodeField, ...]

    @abstractmethod
    def gains(self, codes: Ints) -> Complexes:
        """What the codes do; 1 is full gain."""

    @abstractmethod
    def nearest(self, wanted: Complexes) -> Ints:
        """Plain rounding of wanted gains."""

    @abstractmethod
    def shifted(self, codes: Ints, steps: Ints) -> Ints:
        """The codes that lie `steps` states away along each field, in order of effect, not of number."""

    @abstractmethod
    def rounding_noise(self, wanted: Complexes) -> Floats:
        """The mean square error that rounding leaves on each wanted gain."""

    @property
    @abstractmethod
    def range_db(self) -> float:
        """From the strongest state to the weakest that is not off."""

    @property
    def turns_in_whole_steps(self) -> bool:
        """Whether adding one to the first field turns any gain by the same angle, all round the circle."""
        return False

    def all_codes(self) -> Ints:
        grids = np.meshgrid(*(np.array(field.values) for field in self.fields), indexing="ij")
        return np.stack(grids, axis=-1).reshape(-1, len(self.fields))


@dataclass(frozen=True, eq=False)
class _Stage:
    """One part's states, ordered along what the part is meant to set."""

    part: Part

    @cached_property
    def gains(self) -> Complexes:
        gain_db, phase_deg = self.part.states()
        return np.asarray(from_db(gain_db) * (gain_db > FLOOR_DB) * phasor(np.radians(phase_deg)))

    @property
    def sets_phase(self) -> bool:
        return self.part.kind == "phase-shifter"

    @cached_property
    def _scale(self) -> tuple[Floats, Ints, Ints]:
        """The settings in rising order, the code of each, and each code's rank."""
        gain_db, phase_deg = self.part.states()
        settings = (phase_deg % 360 if self.sets_phase else -gain_db)[: self.part.usable]
        if self.part.off_word is not None:  # nearest below half of the weakest amplitude
            settings[-1] = settings[:-1].max() + 40 * math.log10(2)
        order = np.argsort(settings, kind="stable")
        return settings[order], order, np.argsort(order)

    def nearest(self, wanted: Complexes) -> Ints:
        settings, order, _ = self._scale
        if self.sets_phase:
            value = np.degrees(np.angle(wanted)) % 360
            settings = np.concatenate([settings[-1:] - 360, settings, settings[:1] + 360])
            order = np.concatenate([order[-1:], order, order[:1]])
        else:
            value = -to_db(wanted)
        # The nudge makes ties fall the same way on every machine.
        return np.asarray(order[np.searchsorted((settings[1:] + settings[:-1]) / 2, value - 1e-9)])

    def shifted(self, codes: Ints, steps: Ints) -> Ints:
        _, order, rank = self._scale
        return order.take(rank[codes] + steps, mode="wrap" if self.sets_phase else "clip")

    @property
    def step(self) -> float:
        """In radians or nepers."""
        return math.radians(abs(self.part.step_deg or 0)) + (self.part.step_db or 0) * math.log(10) / 20


class StagedChannel(Channel):
    """A phase shifter, an attenuator, or both in series. Either may disturb what the other sets."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._stages = [_Stage(part) for part in sorted(parts, key=lambda part: part.kind != "phase-shifter")]
        self.parts = tuple(stage.part for stage in self._stages)
        self.fields = tuple(CodeField(part.field_names[0], part.bits) for part in self.parts)

    def gains(self, codes: Ints) -> Complexes:
        gains = self._stages[0].gains[codes[..., 0]]
        return gains if len(self._stages) == 1 else gains * self._stages[1].gains[codes[..., 1]]

    def nearest(self, wanted: Complexes) -> Ints:
        if len(self._stages) == 1:
            return self._stages[0].nearest(wanted)[..., None]
        shifter, attenuator = self._stages
        phase = shifter.nearest(wanted)
        atten = attenuator.nearest(wanted / shifter.gains[phase])
        if attenuator.part.phase_deg is not None:
            phase = shifter.nearest(wanted * attenuator.gains[atten].conj())
            atten = attenuator.nearest(wanted / shifter.gains[phase])
        return np.stack([phase, atten], axis=-1)

    def shifted(self, codes: Ints, steps: Ints) -> Ints:
        moved = [
            stage.shifted(codes[..., index], steps[..., index]) for index, stage in enumerate(self._stages)
        ]
        return np.stack(moved, axis=-1)

    def rounding_noise(self, wanted: Complexes) -> Floats:
        return np.asarray(np.abs(wanted) ** 2 * sum(stage.step**2 for stage in self._stages) / 12)

    @property
    def range_db(self) -> float:
        last = self._stages[-1]
        return 0.0 if last.sets_phase else float(np.ptp(last.part.states()[0]))

    def all_codes(self) -> Ints:
        codes = super().all_codes()
        return np.asarray(codes[(codes < [part.usable for part in self.parts]).all(axis=1)])

    @property
    def turns_in_whole_steps(self) -> bool:
        first = self._stages[0]
        regular = (
            first.sets_phase and (first.part.phase_deg, first.part.gain_db, first.part.count) == (None,) * 3
        )
        return regular and math.isclose(first.step * len(first.gains), 2 * math.pi)


class IqChannel(Channel):
    """Two signed words, scaled by 2^(bits - 1), rounded to nearest and saturated."""

    def __init__(self, part: Part) -> None:
        self.parts, bits = (part,), part.bits
        self.fields = (CodeField("i", bits), CodeField("q", bits))
        self._scale = int(2 ** (bits - 1))

    def gains(self, codes: Ints) -> Complexes:
        return np.asarray((codes[..., 0] + 1j * codes[..., 1]) / self._scale)

    def nearest(self, wanted: Complexes) -> Ints:
        return to_fixed(np.stack([wanted.real, wanted.imag], axis=-1), self.fields[0].bits)

    def shifted(self, codes: Ints, steps: Ints) -> Ints:
        moved = (codes + steps).clip(-self._scale, self._scale - 1)
        return np.where(self._within_full_gain(moved)[..., None], moved, codes)

    def rounding_noise(self, wanted: Complexes) -> Floats:
        return np.full(wanted.shape, 1 / (6 * self._scale**2))

    @property
    def range_db(self) -> float:
        return math.inf  # a word of 0 switches the element off

    def all_codes(self) -> Ints:
        codes = super().all_codes()
        return np.asarray(codes[self._within_full_gain(codes)])

    def _within_full_gain(self, codes: Ints) -> Bools:
        """As far out as rounding a gain of 1 can reach. The corners would overflow what follows."""
        return np.asarray(np.hypot(codes[..., 0], codes[..., 1]) <= self._scale + 0.71)


def to_fixed(values: Floats, bits: int) -> Ints:
    """Two's complement with bits - 1 fraction bits: rounded to nearest and saturated, never wrapped."""
    scale = 2 ** (bits - 1)
    return np.asarray(np.rint(values * scale).clip(-scale, scale - 1), np.int64)


def channel_of(parts: Sequence[Part]) -> Channel:
    kinds = sorted(part.kind for part in parts)
    if kinds == ["iq"]:
        return IqChannel(parts[0])
    if not kinds or "iq" in kinds or len(set(kinds)) < len(kinds):
        raise InputError(
            f"a channel is a phase shifter, an attenuator, one of each, or one I/Q part, not {kinds}"
        )
    return StagedChannel(parts)
