"""The measurement model that the channel fit and the state fit share, and its linearization.

A reading is drift * sum(channel gain * state gain * steering vector), or the magnitude of that. Its residual
is taken along directions in the complex plane: two for a complex reading, and the sum's for a magnitude.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, power
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.measuring.readings import Readings

DRIFT_PRIOR = 0.5  # nepers or radians: wide, and only there to pin down the common gain and phase
_READINGS_PER_KNOT = 48  # two reference readings fall between neighbouring knots
_MAX_KNOTS = 12
_FEWEST_FOR_DRIFT = 12  # a shorter run gets a constant gain of its own, and no slope
_HASH_SIZE = 2**16
_HASH_FACTOR = 40503  # that size over the golden ratio, as in Fibonacci hashing
FINEST_NOISE_DB = 0.003  # readings come in steps of 0.001 dB


@dataclass(frozen=True, eq=False)
class Linearization:
    """The model, linearized about one estimate. There is a row for each direction of each reading."""

    reading: Ints
    along: Complexes  # a small change z of the sum changes the row by Re(along z)
    residual: Floats
    variance: Floats  # of the detector alone
    size: Floats
    by_drift: Floats


class ReadingModel:
    def __init__(self, board: Board, readings: Readings, source: Direction) -> None:
        self.board = board
        self.readings = readings
        self.source = source
        self.live = np.flatnonzero(board.element_gains)
        self._steering = board.array.steering_vectors(source.u, source.v)
        self.terms = self.terms_of(readings.codes)
        scale = np.sqrt(power(self.terms).sum() / max(float(power(readings.values).sum()), 1e-300))
        self.values = readings.values * scale
        self.floor = float(np.abs(self._steering).sum() * from_db(board.detector.floor_db)) ** 2
        self.noise = max(board.detector.noise_db, FINEST_NOISE_DB) * NEPERS_PER_DB

    def terms_of(self, codes: Ints) -> Complexes:
        """What each live element adds to a reading, if its channel has no error."""
        return np.asarray((self.board.channel.gains(codes) * self._steering)[:, self.live])

    @cached_property
    def knots(self) -> Floats:
        """The basis of a piecewise-linear drift in each run, with one column per knot."""
        columns = []
        for run in np.unique(self.readings.runs):
            rows = np.flatnonzero(self.readings.runs == run)
            count = (
                1 if len(rows) < _FEWEST_FOR_DRIFT else min(2 + len(rows) // _READINGS_PER_KNOT, _MAX_KNOTS)
            )
            for share in np.eye(count):
                columns.append(np.zeros(len(self.values)))
                columns[-1][rows] = np.interp(np.linspace(0, count - 1, len(rows)), np.arange(count), share)
        return np.array(columns).T

    @property
    def drift_count(self) -> int:
        return int(self.knots.shape[1]) * (1 + self.readings.coherent)

    def drift(self, unknowns: Floats) -> Complexes:
        """As a logarithm, for each reading."""
        parts = self.knots @ unknowns.reshape(-1, self.knots.shape[1]).T
        return np.asarray(parts @ np.array([1, 1j][: parts.shape[1]], complex))

    def linearize(self, sums: Complexes, drift: Floats) -> Linearization:
        without_drift = self.values * np.exp(-self.drift(drift))
        size = np.sqrt(power(sums) + self.floor)
        rows = np.arange(len(sums))
        if self.readings.coherent:
            along = np.repeat([1, -1j], len(rows))  # the real parts, and then the imaginary ones
            rows = np.tile(rows, 2)
            residual = (along * (without_drift - sums)[rows]).real
            derivatives = [(along * sums[rows]).real, -(along * sums[rows]).imag]
        else:
            # d|y| = Re(conj(y) dy) / |y|
            along = sums.conj() / size
            residual = np.abs(without_drift) - size
            derivatives = [size]
        by_drift = np.hstack([one[:, None] * self.knots[rows] for one in derivatives])
        return Linearization(
            rows, along, residual, (self.noise * size[rows]) ** 2 + self.floor / 2, size[rows], by_drift
        )

    def by_states(self, linear: Linearization, terms: Complexes) -> tuple[Any, Any]:
        """Sparse: each row's change with the log gain, and with the phase, of each state of each element."""
        from scipy.sparse import csr_array

        codes = self.readings.codes[:, self.live][linear.reading]
        sizes = [part.usable for part in self.board.channel.parts]
        if self.board.channel.parts[0].is_digital:
            # The words make one state; a hash will do for its number.
            codes = (_HASH_FACTOR * codes[..., :1] + codes[..., 1:].sum(axis=-1, keepdims=True)) % _HASH_SIZE
            sizes = [_HASH_SIZE]
        starts = np.cumsum([0, *sizes])
        columns = codes + starts[:-1] + starts[-1] * np.arange(len(self.live))[:, None]
        changes = np.repeat(linear.along[:, None] * terms[linear.reading], len(sizes), axis=1).ravel()
        layout = columns.ravel(), np.arange(len(codes) + 1) * columns[0].size
        shape = len(codes), starts[-1] * len(self.live)
        return csr_array((changes.real, *layout), shape), csr_array((-changes.imag, *layout), shape)
