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


def flip_channels(board: Board, meter: BudgetedMeter, start: Ints, minimize: bool) -> Ints:
    """The last reading must be that of `start`. Finer channels turn by a half, then a quarter, and so on."""
    states = States.of(board, minimize=False)
    ring = states.codes[states.probes]
    gains = board.channel.gains(start)
    places = np.abs(gains[:, None] - states.gains[states.probes]).argmin(axis=1)
    luck = from_db(_LUCK_SIGMAS * board.detector.noise_db)
    sign = -1 if minimize else 1
    best = start
    level = float(meter.readings.values[-1].real)
    trials = cycle([(step, one) for step in _steps(len(ring)) for one in np.flatnonzero(board.element_gains)])
    while meter.left:
        if meter.count % (_TRIALS_PER_REFERENCE + 1) == 0:
            level = meter.read(best)
            continue
        step, channel = next(trials)
        place = (places[channel] + step) % len(ring)
        trial = best.copy()
        trial[channel] = ring[place]
        reading = meter.read(trial)
        if sign * (reading - level) > 0:
            best = trial
            places[channel] = place
            level = float(reading / luck**sign)
    return best


def _steps(count: int) -> list[int]:
    """Round a ring of `count` states."""
    steps = [count // 2]
    while (size := abs(steps[-1]) // 2) > 0:
        steps += [size, -size]
    return steps
