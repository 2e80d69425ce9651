"""The terms of the unit model that have a structure of their own: states, coupling and the bench's gain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats, Ints, phasor
from hwbeam.hardware.board import Board
from hwbeam.lab.measuring.readings import Readings

_CODE_BITS = 40  # of a state's key; the element and the field are above them
_IQ_HASH = 2**20 + 7
_COUPLED_DISTANCES = 8  # beyond the eighth shortest distance, one term serves: a wave that spreads freely
_MAX_PAIRS = 512  # that get a coupling term of their own, the closest first
READINGS_PER_RAMP = 40  # of the drift: a round of trimming is about this long
_LOWEST_COSINE = 0.05  # keeps the element pattern's logarithm finite at the horizon


@dataclass(frozen=True, eq=False)
class Observations:
    """Readings with their directions. Those of one dwell were taken in a row, on one gain and phase."""

    readings: Readings
    u: Floats
    v: Floats
    dwells: Ints
    phi_deg: Floats | None = None  # of the positioner, where `Room.rolls_deg` does not give it

    @cached_property
    def visits(self) -> tuple[Ints, Ints]:
        """The first reading of each stay in one direction, and each reading's stay."""
        places = np.array([self.u, self.v, *([] if self.phi_deg is None else [self.phi_deg])])
        is_first = np.append(True, np.diff(places).any(axis=0))
        return np.flatnonzero(is_first), np.cumsum(is_first) - 1

    @property
    def in_first_direction(self) -> Ints:
        return np.flatnonzero((self.u == self.u[0]) & (self.v == self.v[0]))

    def only(self, numbers: Ints) -> "Observations":
        phi_deg = None if self.phi_deg is None else self.phi_deg[numbers]
        readings = self.readings.only(numbers)
        return Observations(readings, self.u[numbers], self.v[numbers], self.dwells[numbers], phi_deg)

    @classmethod
    def toward(cls, readings: Readings, u: Floats, v: Floats, phi_deg: Floats | None = None) -> Self:
        """All readings of one run in one direction make a dwell, so that a return there shows the drift."""
        numbers: dict[tuple[float, ...], int] = {}
        places = zip(u.tolist(), v.tolist(), readings.runs.tolist(), strict=True)
        dwells = np.array([numbers.setdefault(place, len(numbers)) for place in places])
        return cls(readings, u, v, dwells, phi_deg)

    @classmethod
    def from_source(cls, readings: Readings, source: Direction) -> Self:
        return cls.toward(readings, np.full(len(readings), source.u), np.full(len(readings), source.v))


class StateIndex:
    """Numbers the states that readings have set. An I/Q pair is one state."""

    def __init__(self, board: Board) -> None:
        self._is_iq = board.channel.parts[0].is_digital
        self.fields = len(board.channel.parts)
        self._keys = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._keys)

    def _keys_of(self, codes: Ints, elements: Ints) -> Ints:
        if self._is_iq:
            codes = (codes[..., :1] * _IQ_HASH + codes[..., 1:]) % 2**_CODE_BITS
        return np.asarray((elements[..., None] * self.fields + np.arange(self.fields) << _CODE_BITS) + codes)

    def add(self, codes: Ints) -> None:
        keys = self._keys_of(codes, np.arange(codes.shape[-2]))
        self._keys = np.append(self._keys, np.setdiff1d(keys, self._keys))

    def find(self, codes: Ints, elements: Ints) -> Ints:
        """A number for each part's state, or -1 where it has never been set."""
        keys = self._keys_of(codes, elements)
        order = self._keys.argsort()
        if len(order) == 0:
            return np.full(keys.shape, -1)
        found = order[np.searchsorted(self._keys, keys, sorter=order).clip(max=len(order) - 1)]
        return np.where(self._keys[found] == keys, found, -1)

    @property
    def places(self) -> tuple[Ints, Ints, Ints]:
        """The element, the field and the code of each state."""
        return *np.divmod(self._keys >> _CODE_BITS, self.fields), self._keys % 2**_CODE_BITS


@dataclass(frozen=True, eq=False)
class CouplingTerms:
    """One complex term for each distance between elements, and a further one for each close pair."""

    by_distance: Complexes  # term, radiating element, driven element; it falls as 1 / distance
    pairs: Ints  # radiating elements, then driven elements

    @classmethod
    def of(cls, array: Array) -> Self:
        distances = np.linalg.norm(array.positions_wl[:, None] - array.positions_wl, axis=-1)
        steps = np.round(10 * distances / distances[distances > 0].min()) / 10
        shortest = np.unique(steps)[1 : 1 + _COUPLED_DISTANCES]
        close = [one for one in shortest[:3] if np.count_nonzero((steps > 0) & (steps <= one)) <= _MAX_PAIRS]
        pairs = np.nonzero((steps > 0) & (steps <= max(close, default=0)))
        terms = [(steps == one) / complex(one) for one in shortest]
        if (is_far := steps > shortest[-1]).any():
            terms.append(is_far * phasor(-2 * np.pi * distances) / steps.clip(1))
        return cls(np.array(terms), np.array(pairs))

    def matrix(self, common: Complexes, individual: Complexes) -> Complexes:
        matrix = np.eye(self.by_distance.shape[1]) + np.tensordot(common, self.by_distance, 1)
        matrix[tuple(self.pairs)] += individual
        return np.asarray(matrix)

    def common_derivatives(self, steering: Complexes, visits: Ints, gains: Complexes) -> Complexes:
        """`steering` is by visit, and `gains` by reading."""
        return np.stack([((steering @ one)[visits] * gains).sum(axis=1) for one in self.by_distance], axis=1)

    def pair_derivatives(self, steering: Complexes, gains: Complexes) -> Complexes:
        return steering[:, self.pairs[0]] * gains[:, self.pairs[1]]


def element_pattern_terms(u: Floats, v: Floats) -> dict[str, Floats]:
    """Bases of the logarithm of an element pattern that all elements share."""
    cosine = np.sqrt((1 - u**2 - v**2).clip(_LOWEST_COSINE**2))
    shape = [np.polynomial.chebyshev.chebvander(one, 6) for one in (u, v)]
    broadside = np.polynomial.chebyshev.chebvander(0.0, 6)
    return {
        "cosine_power": np.log(cosine)[:, None],
        "element_shape": np.hstack([(one - broadside)[:, 1:] / np.arange(1, 7) for one in shape]),
    }


def bench_terms(
    observations: Observations, readings_per_ramp: float
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Bases of the logarithm of the bench's gain, and of its phase. New readings only add columns."""
    runs = observations.readings.runs
    dwells = observations.dwells
    ramps = np.arange(len(runs))[:, None] / readings_per_ramp
    dwell = (dwells[:, None] == np.arange(dwells.max() + 1)).astype(float)
    wander = (ramps - np.arange(int(ramps.max()) + 1)).clip(0, 1)
    gain = {
        "run_gain": (runs[:, None] == np.unique(runs)).astype(float),
        "gain_slope": ramps,
        "gain_wander": wander,
        "dwell_gain": dwell,
    }
    phase = {"phase_slope": ramps, "phase_wander": wander, "dwell_phase": dwell}
    gain |= element_pattern_terms(observations.u, observations.v)
    return gain, phase if observations.readings.coherent else {}
