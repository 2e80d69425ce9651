"""The states among which a search chooses. They are the same for every channel."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.numeric import Complexes, Ints, from_db, phasor
from hwbeam.beams.quantization.max_gain import convex_hull
from hwbeam.hardware.board import Board

_MOST_LISTED_BITS = 4  # every state of such a channel is tried, as one that is weak on paper may not be so
_PHASES = 64  # of a finer channel: 5.6 degrees apart, they lose 0.004 dB
_GAINS_FOR_NULLS = 1024  # two channels together then reach a million fields
_NULL_RANGE_DB = 40.0  # of those gains, which are mostly strong


@dataclass(frozen=True, eq=False)
class States:
    codes: Ints  # by state and field
    gains: Complexes  # nominal
    probes: Ints  # the states that outline the gains, anticlockwise

    @classmethod
    def of(cls, board: Board, minimize: bool) -> Self:
        channel = board.channel
        if sum(field.bits for field in channel.fields) <= _MOST_LISTED_BITS:
            codes = channel.all_codes()
            gains = channel.gains(codes, 0)
            return cls(codes, gains, convex_hull(gains))
        # The gain of 0 is on the outline only where the phases do not surround it, as with an attenuator.
        strong = _nearest(board, np.append(phasor(2 * np.pi * np.arange(_PHASES) / _PHASES), 0))
        outline = strong[convex_hull(channel.gains(strong, 0))]
        others = np.vstack([strong, _nearest(board, _gains_for_nulls())]) if minimize else strong
        codes, places = np.unique(np.vstack([outline, others]), axis=0, return_inverse=True)
        return cls(codes, channel.gains(codes, 0), places.ravel()[: len(outline)])


def _gains_for_nulls() -> Complexes:
    depths, turns = np.random.default_rng(0).random((2, _GAINS_FOR_NULLS))
    return np.asarray(from_db(-_NULL_RANGE_DB * depths**2) * phasor(2 * np.pi * turns))


def _nearest(board: Board, wanted: Complexes) -> Ints:
    """Delay lines then have the shortest delays that will do."""
    return board.channel.nearest(np.repeat(wanted[:, None], len(board.array), axis=1))[:, 0]
