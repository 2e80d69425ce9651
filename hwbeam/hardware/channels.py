"""The complex gains that one element's parts can give.

Quantizers ask only what a code does, which code is nearest, and which codes are near it.
Codes are integer arrays with one value for each of the channel's fields on the last axis.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from hwbeam.array.geometry import Band
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints
from hwbeam.hardware.datapath import to_fixed
from hwbeam.hardware.parts import Part

_HALF_DIAGONAL = 0.71  # of a step in I and in Q: the furthest that rounding moves a gain
# Whose each code is, which matters once states are measured. None: the axis before the fields runs over them
# all.
Elements = Ints | int | None


@dataclass(frozen=True)
class CodeField:
    name: str
    bits: int

    @property
    def signed(self) -> bool:
        return self.name in ("i", "q", "tap")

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
    def gains(self, codes: Ints, elements: Elements = None) -> Complexes:
        """What the codes do; 1 is full gain."""

    @abstractmethod
    def nearest(self, wanted: Complexes) -> Ints:
        """Plain rounding of wanted gains."""

    @abstractmethod
    def shifted(self, codes: Ints, steps: Ints, elements: Elements = None) -> Ints:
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

    def codes_of(self, element: int) -> Ints:
        """Those of `all_codes` that this element may take."""
        return self.all_codes()


class IqChannel(Channel):
    """Two signed words, scaled by 2^(bits - 1), rounded to nearest and saturated."""

    def __init__(self, part: Part) -> None:
        self.parts = (part,)
        bits = part.bits
        self.fields = (CodeField("i", bits), CodeField("q", bits))
        self._scale = int(2 ** (bits - 1))

    def gains(self, codes: Ints, elements: Elements = None) -> Complexes:
        return np.asarray((codes[..., 0] + 1j * codes[..., 1]) / self._scale)

    def nearest(self, wanted: Complexes) -> Ints:
        return to_fixed(np.stack([wanted.real, wanted.imag], axis=-1), self.fields[0].bits)

    def shifted(self, codes: Ints, steps: Ints, elements: Elements = None) -> Ints:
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
        return np.asarray(np.hypot(codes[..., 0], codes[..., 1]) <= self._scale + _HALF_DIAGONAL)


class FirChannel(Channel):
    """A filter, seen at one frequency.

    One gain does not settle its taps, so those come from a broadband design.
    """

    def __init__(self, part: Part, band: Band) -> None:
        self.parts = (part,)
        self.fields = (CodeField("tap", part.bits),) * band.taps
        self._responses = band.tap_responses(np.array(band.frequency_hz)) / 2 ** (part.bits - 1)

    def gains(self, codes: Ints, elements: Elements = None) -> Complexes:
        return np.asarray(codes @ self._responses)

    def nearest(self, wanted: Complexes) -> Ints:
        """The smallest taps with that gain at this one frequency, which is all that a calibration needs."""
        inverse = np.linalg.pinv(np.array([self._responses.real, self._responses.imag]))
        limit = 2 ** (self.parts[0].bits - 1) - 1
        taps = np.stack([wanted.real, wanted.imag], axis=-1) @ inverse.T
        return np.asarray(np.rint(taps).clip(-limit, limit), np.int64)

    def shifted(self, codes: Ints, steps: Ints, elements: Elements = None) -> Ints:
        self._refuse()

    def rounding_noise(self, wanted: Complexes) -> Floats:
        return np.full(wanted.shape, float(np.vdot(self._responses, self._responses).real) / 12)

    @property
    def range_db(self) -> float:
        return math.inf

    def _refuse(self) -> NoReturn:
        raise InputError("this sets single gains, and the channels of a broadband board are filters")
