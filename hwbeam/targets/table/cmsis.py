"""Taps as CMSIS-DSP's arm_fir_q15 and arm_fir_q31 want them.

Both take a tap for a fraction of its whole word, and cut their sum to one word. So a table that is louder
than the design would clip before its user could shift the output down, and no table here is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Ints, to_db

# CMSIS-DSP's Helium builds read taps a whole vector at a time (arm_fir_init_q15.c and arm_fir_init_q31.c).
_HELIUM_VECTOR_BITS = 128
_POINTS_PER_TAP = 16  # of a response, to find its peak


@dataclass(frozen=True, eq=False)
class CmsisTable:
    """The filters are `taps / 2^frac_bits`, by beam and element, with the first tap on the newest sample."""

    taps: Ints
    bits: int
    frac_bits: int
    width: int  # of a word in C

    @classmethod
    def of(cls, taps: Ints, bits: int, frac_bits: int) -> Self:
        """The taps as they are, whatever gain that gives."""
        return cls(taps, bits, frac_bits, 16 if bits <= 16 else 32)

    def at_designed_gain(self) -> "CmsisTable":
        """Small taps get more sign bits. Those with more fraction bits than a word has are rounded."""
        if self.shift >= 0:
            return self
        frac_bits = min(self.frac_bits, self.width - 1)
        taps = np.rint(self.taps / 2.0 ** (self.frac_bits - frac_bits)).astype(np.int64)
        return CmsisTable(taps, frac_bits + 1, frac_bits, self.width)

    @property
    def shift(self) -> int:
        """How far CMSIS-DSP's output is shifted left for the designed gain."""
        return self.bits - 1 - self.frac_bits

    @property
    def guard_bits(self) -> int:
        """How far the input is shifted right so that no sum wraps. Only arm_fir_q15 saturates."""
        if self.width == 16:
            return 0
        worst = int(np.abs(self.taps).sum(axis=-1).max())
        return (worst >> self.bits - 1).bit_length()

    @property
    def multiple(self) -> int:
        return _HELIUM_VECTOR_BITS // self.width

    @property
    def words(self) -> list[list[list[int]]]:
        """Reversed, padded with zeros, and at the top of their words."""
        padding = -self.taps.shape[-1] % self.multiple
        padded = np.pad(self.taps[..., ::-1], ((0, 0), (0, 0), (padding, 0)))
        return list((padded << self.width - self.bits).tolist())


def warn_of_differences(table: CmsisTable, exact: CmsisTable, name: str) -> None:
    """Where CMSIS-DSP would not give what the generated routine gives."""
    macro = name.upper()
    if table.frac_bits < exact.frac_bits:
        change = table.taps / 2.0**table.frac_bits - exact.taps / 2.0**exact.frac_bits
        peak = np.abs(np.fft.rfft(change, _POINTS_PER_TAP * change.shape[-1])).max()
        fits_q31 = exact.frac_bits < 32
        remedy = f"; {argument('bits', 17)} or more keeps them, for arm_fir_q31" if fits_q31 else ""
        if peak:
            warn(
                f"CMSIS-DSP's arm_fir_q{table.width - 1} cannot hold taps with {exact.frac_bits} fraction "
                f"bits at their designed gain without clipping. {name}_taps is rounded to {table.frac_bits}, "
                f"which changes the response by up to {to_db(peak):.1f} dB{remedy}"
            )
    if table.guard_bits:
        warn(
            f"CMSIS-DSP's arm_fir_q31 wraps where {name}_filter_and_sum saturates, and a loud input can "
            f"overflow these taps. Shift its input right by {macro}_CMSIS_GUARD_BITS, and its output left "
            "by as much more with arm_shift_q31"
        )
