"""The search for a budget too small for a fit: change one channel, and keep the change if it helps."""

from itertools import cycle

import numpy as np

from hwbeam.base.numeric import Ints, from_db
from hwbeam.hardware.board import Board
from hwbeam.lab.optimizing.budget import BudgetedMeter
from hwbeam.lab.optimizing.states import States

# The present codes are read again this often, so that neither drift nor one stray reading ends the search.
_TRIALS_PER_REFERENCE = 24
_LUCK_SIGMAS = 0.5  # a reading that won was helped by noise, by about this much


def flip_channels(board: Board, meter: BudgetedMeter, start: Ints, minimize: bool, probes: int = 0) -> Ints:
    """`start` must have been read. Finer channels turn by a half, then a quarter, and so on.

    Random codes are tried first, `probes` times. Unlike single flips, they show whether the source is on.
    """
    states = States.of(board, minimize=False)
    ring = states.codes[states.probes]
    live = np.flatnonzero(board.element_gains)
    luck = from_db(_LUCK_SIGMAS * board.detector.noise_db)
    sign = -1 if minimize else 1
    rng = np.random.default_rng(0)
    flips = cycle([(step, one) for step in _steps(len(ring)) for one in live])
    readings = meter.readings
    best = start
    level = float(readings.values.real[(readings.codes == start).all(axis=(1, 2))][-1])
    for number in range(meter.left):
        trial = best.copy()
        if number < probes:
            trial[live] = ring[rng.integers(len(ring), size=len(live))]
        elif meter.count % (_TRIALS_PER_REFERENCE + 1):
            step, channel = next(flips)
            place = np.abs(board.channel.gains(best)[channel] - states.gains[states.probes]).argmin()
            trial[channel] = ring[(place + step) % len(ring)]
        trial, reading = meter.probe(trial)
        if np.array_equal(trial, best):
            level = reading
        elif sign * (reading - level) > 0:
            best = trial
            level = float(reading / luck**sign)
    return best


def _steps(count: int) -> list[int]:
    """Round a ring of `count` states."""
    steps = [count // 2]
    while (size := abs(steps[-1]) // 2) > 0:
        steps += [size, -size]
    return steps
