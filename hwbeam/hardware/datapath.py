"""Fixed-point arithmetic, bit for bit as the HDL and the generated C do it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats, Ints
from hwbeam.base.tomlfile import Section

MAX_ACCUMULATOR_BITS = 64
MIN_WIDTH_BITS = 2  # of a sample or an output
MAX_WIDTH_BITS = 32

Rounding = Literal["nearest", "floor"]
Alignment = Literal["lsb", "msb"]


def to_fixed(values: Floats, bits: int, frac_bits: int | None = None) -> Ints:
    """Two's complement, with bits - 1 fraction bits unless given: rounded to nearest and saturated."""
    limit = 2 ** (bits - 1)
    return np.asarray(
        np.rint(values * (limit if frac_bits is None else 2.0**frac_bits)).clip(-limit, limit - 1), np.int64
    )


@dataclass(frozen=True)
class DataPath:
    """A bit-true model of the fixed-point arithmetic in the generated C and HDL.

    Products are summed in an accumulator that wraps. The sum then loses `shift` bits, and saturates.

    Attributes
    ----------
    sample_bits : int
        The width of an input sample, from 2 to 32 bits. All numbers are in two's complement.
    accumulator_bits : int
        The width of the accumulator, from 4 to 64 bits.
    shift : int
        How many low bits of the sum are dropped.
    output_bits : int
        The width of an output, from 2 to 32 bits.
    rounding : {"nearest", "floor"}
        "nearest" rounds halves up. "floor" drops the bits, as CMSIS-DSP does.

    Methods
    -------
    weight_and_sum, weight_and_split, filter_and_sum, headroom_db

    Examples
    --------
    >>> path = hwbeam.DataPath(sample_bits=8, accumulator_bits=20, shift=4, output_bits=8)
    >>> path.filter_and_sum([32], [10, -10, 100]).tolist()
    [20, -20, 127]
    """

    sample_bits: int
    accumulator_bits: int
    shift: int
    output_bits: int
    rounding: Rounding = "nearest"

    def __post_init__(self) -> None:
        require_range("the samples' bits", self.sample_bits, MIN_WIDTH_BITS, MAX_WIDTH_BITS)
        require_range("the output's bits", self.output_bits, MIN_WIDTH_BITS, MAX_WIDTH_BITS)
        require_range("the accumulator's bits", self.accumulator_bits, 4, MAX_ACCUMULATOR_BITS)
        require_range("the output's shift", self.shift, 0, self.accumulator_bits - 1)
        if self.rounding not in ("nearest", "floor"):
            raise InputError(f'rounding is "nearest" or "floor", not {self.rounding!r}')

    def weight_and_sum(self, codes: ArrayLike, samples: ArrayLike) -> Ints:
        """Multiply each element's complex sample by its weight, and sum over the elements.

        Parameters
        ----------
        codes : array_like of int, shape (elements, 2)
            The I and Q of each weight. They are not conjugated.
        samples : array_like of int, shape (time, elements, 2)
            The I and Q of each sample.

        Returns
        -------
        ndarray of int, shape (time, 2)
            The I and Q of each output.

        Examples
        --------
        >>> path = hwbeam.DataPath(sample_bits=8, accumulator_bits=20, shift=4, output_bits=8)
        >>> path.weight_and_sum([[16, 0], [0, -16]], [[[30, 0], [0, 30]]]).tolist()
        [[60, 0]]
        """
        weights = np.asarray(codes, np.int64)
        given = self._checked(samples, np.shape(codes))
        i, q = np.moveaxis(given, -1, 0)
        wi, wq = weights.T
        return self._finish(np.stack([i @ wi - q @ wq, i @ wq + q @ wi], axis=-1))

    def weight_and_split(self, codes: ArrayLike, samples: ArrayLike) -> Ints:
        """Multiply a complex sample by each element's weight, as a transmitter does.

        Parameters
        ----------
        codes : array_like of int, shape (elements, 2) or (beams, elements, 2)
            The I and Q of each weight. Each element adds up its simultaneous beams.
        samples : array_like of int, shape (time, 2) or (time, beams, 2)
            The I and Q of each beam's sample.

        Returns
        -------
        ndarray of int, shape (time, elements, 2)

        Examples
        --------
        >>> path = hwbeam.DataPath(sample_bits=8, accumulator_bits=20, shift=4, output_bits=8)
        >>> path.weight_and_split([[16, 0], [0, -8]], [[30, 0]]).tolist()
        [[[30, 0], [0, -15]]]
        """
        weights = np.asarray(codes, np.int64)
        by_beam = weights.reshape(-1, *weights.shape[-2:])
        given = self._checked(samples, (*weights.shape[:-2], 2)).reshape(-1, len(by_beam), 2)
        return np.stack([self.weight_and_sum(one, given) for one in by_beam.swapaxes(0, 1)], axis=1)

    def filter_and_sum(self, taps: ArrayLike, samples: ArrayLike) -> Ints:
        """Pass each element's real samples through its FIR filter, and sum over the elements.

        Parameters
        ----------
        taps : array_like of int, shape (elements, taps) or (taps,)
            The first tap multiplies the newest sample.
        samples : array_like of int, shape (time, elements) or (time,)
            The samples before the first are taken as 0.

        Returns
        -------
        ndarray of int, shape (time,)

        Examples
        --------
        >>> path = hwbeam.DataPath(sample_bits=8, accumulator_bits=20, shift=4, output_bits=8)
        >>> path.filter_and_sum([4, 8, 4], [100, 0, 0, 0]).tolist()
        [25, 50, 25, 0]
        """
        rows = np.atleast_2d(np.asarray(taps, np.int64))
        given = self._checked(samples, np.shape(taps)[:-1]).reshape(-1, len(rows))
        return self._finish(
            np.sum(
                [np.convolve(column, row)[: len(given)] for column, row in zip(given.T, rows, strict=True)],
                axis=0,
            )
        )

    def headroom_db(self, codes: ArrayLike) -> float:
        """How far the worst input stays below the range of the output and of the accumulator.

        Parameters
        ----------
        codes : array_like of int
            The weights or the taps of one beam.

        Returns
        -------
        float
            In dB. Below 0, some input saturates the output or wraps the accumulator.

        Examples
        --------
        >>> path = hwbeam.DataPath(sample_bits=8, accumulator_bits=20, shift=4, output_bits=8)
        >>> round(path.headroom_db([2, 4, 2]), 1)
        6.0
        """
        worst = int(np.abs(np.asarray(codes, np.int64)).sum()) << self.sample_bits - 1
        room = min((2 ** (self.output_bits - 1) - 1) << self.shift, 2 ** (self.accumulator_bits - 1) - 1)
        return 20 * math.log10(room / max(worst, 1))

    def _checked(self, samples: ArrayLike, shape: tuple[int, ...]) -> Ints:
        given = np.asarray(samples)
        limit = 2 ** (self.sample_bits - 1)
        if given.dtype.kind not in "iu" or given.ndim == 0 or given.shape[1:] != shape or given.size == 0:
            raise InputError(f"samples must be integers, by time and then of shape {shape}")
        if not -limit <= int(given.min()) <= int(given.max()) < limit:
            raise InputError(f"a sample does not fit {self.sample_bits} bits")
        return given.astype(np.int64)

    def _finish(self, sums: Ints) -> Ints:
        spare = MAX_ACCUMULATOR_BITS - self.accumulator_bits
        wrapped = (sums << spare) >> spare
        half = (wrapped >> self.shift - 1) & 1 if self.shift and self.rounding == "nearest" else 0
        return self._saturated((wrapped >> self.shift) + half)

    def _saturated(self, values: Ints) -> Ints:
        limit = 2 ** (self.output_bits - 1)
        return np.asarray(values.clip(-limit, limit - 1))


class DataPathSpec(Section):
    """The [datapath] table of a board file."""

    sample_bits: int = Field(default=16, ge=MIN_WIDTH_BITS, le=MAX_WIDTH_BITS)
    output_bits: int = Field(default=16, ge=MIN_WIDTH_BITS, le=MAX_WIDTH_BITS)
    accumulator_bits: int | None = None
    shift: int | None = None
    rounding: Rounding = "nearest"
    alignment: Alignment = "lsb"  # of each number in its bytes, on the AXI core's streams

    def build(self, coefficient_bits: int, products: int, gain_bits: int) -> DataPath:
        """By default no codes overflow the accumulator, and the output has room for `gain_bits`."""
        safe_bits = self.sample_bits + coefficient_bits - 1 + products.bit_length()
        shift = max(0, self.sample_bits + gain_bits - self.output_bits) if self.shift is None else self.shift
        accumulator_bits = (
            max(min(safe_bits, MAX_ACCUMULATOR_BITS), min(shift, 63) + 1)
            if self.accumulator_bits is None
            else self.accumulator_bits
        )
        return DataPath(self.sample_bits, accumulator_bits, shift, self.output_bits, self.rounding)
