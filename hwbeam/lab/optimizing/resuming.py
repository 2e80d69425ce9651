"""Taking up an interrupted run: a few readings show whether its own still hold, and which codes to beat."""

import math
from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Floats, Ints
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.measuring.readings import Meter, Readings

_MOST_REPEATS = 8  # readings of the budget, at each resumption
_BUDGET_PER_REPEAT = 6
_FEWEST_TO_COMPARE = 3  # one of them only sets the level
_EARLY_SHARE = 0.4  # of the budget. Later readings may all lie in a null, where they are noise
_MOST_MISFIT = 0.4  # of the readings' spread. Those of other paths miss by more than all of it
_NOISE_SIGMAS = 2.5  # a difference within so many is taken for noise


@dataclass(frozen=True, eq=False)
class Resumption:
    to_beat: Ints  # the codes that stay unless better ones are found
    repeats: int = 0  # readings that are in no journal, and count against the budget
    is_valid: bool = True  # whether the interrupted run's readings still hold


def take_up(
    earlier: Readings, meter: Meter, present: Ints, limit: int, minimize: bool, noise_db: float
) -> Resumption:
    """`meter` keeps no journal. `limit` is the budget without the last check.

    Codes that differ from the run's first ones may be a probe that a kill left, or the user's better choice.
    """
    spent = 0
    for taken in np.flatnonzero(np.diff(earlier.runs)) + 1:
        spent += _repeats(limit, int(taken) + spent)
    count = _repeats(limit, len(earlier) + spent)
    noise = _NOISE_SIGMAS * math.sqrt(2) * noise_db * NEPERS_PER_DB  # of the ratio of two readings
    first = earlier.codes[0]
    to_beat = present
    if count >= 2 and not np.array_equal(present, first):
        ratio = math.exp(noise)
        present_level, first_level = abs(meter.read(present)), abs(meter.read(first))
        if first_level * ratio < present_level if minimize else first_level > present_level * ratio:
            to_beat = first
    elif (earlier.codes == present).all(axis=(1, 2)).any():
        to_beat = first
    repeated = _spread_out(earlier, count - meter.count, limit)
    levels = np.array([abs(meter.read(codes)) for codes in repeated.codes])
    if len(levels) >= _FEWEST_TO_COMPARE and not _agree(np.abs(repeated.values), levels, noise):
        return Resumption(present, count, is_valid=False)
    return Resumption(to_beat, spent + count)


def _repeats(limit: int, taken: int) -> int:
    return max(min(_MOST_REPEATS, limit // _BUDGET_PER_REPEAT, limit - taken), 0)


def _spread_out(earlier: Readings, count: int, limit: int) -> Readings:
    """From weak to strong, and all of one run. The very ends are left out, as they may be stray readings."""
    runs = earlier.runs[: math.ceil(_EARLY_SHARE * limit) + 1]
    numbers = np.flatnonzero(runs == np.bincount(runs).argmax())
    ordered = numbers[np.abs(earlier.values[numbers]).argsort()]
    return earlier.only(ordered[((np.arange(count) + 0.5) / max(count, 1) * len(ordered)).astype(int)])


def _agree(before: Floats, now: Floats, noise: float) -> bool:
    """Apart from a common factor, which the fit finds for each run."""
    if not (before.any() and now.any()):
        return bool(before.any() == now.any())
    before = before / np.linalg.norm(before)
    now = now / np.linalg.norm(now)
    spread = np.linalg.norm(before - before.mean())
    return bool(np.linalg.norm(now - before) <= max(_MOST_MISFIT * spread, noise))
