"""The last check: the new codes and the first ones are read in turn, and the new ones must win."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.numeric import Floats, Ints
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.optimizing.budget import BudgetedMeter

_READINGS_PER_PAIR = 24  # of the budget
_MOST_PAIRS = 6
_FEWEST_TO_CHECK = 4  # the start, one trial, and one pair
_FEWEST_FOR_TWO_PAIRS = 16
_FEWEST_FOR_NOISE = 3  # pairs. With fewer, the noise is at least what is stated
_CONFIDENCE = 0.95
_CONFIDENCE_WITHOUT_RESPONSE = 0.999  # with the source off, one run in twenty would otherwise show a gain
_RESPONSE_SIGMAS = 2.0  # readings that spread no further than this may be noise alone
_SHIFT_SIGMAS = 4.0  # of a mean of a few readings from that of all, which noise alone does not reach
_FEWEST_FOR_SPREAD = 24  # readings, whose rms is then known to 15%
_QUIET_RATIO = 3.0  # times the stated noise
_NOISE_ALONE = 0.42  # the rms of amplitudes over their mean; a little under Rayleigh's 0.52
_RANDOM_PROBES = 6  # before flipping, to show whether the source is on
_FEWEST_FOR_RANDOM_PROBES = 48  # of the budget


def pairs_for(budget: int) -> int:
    if budget < _FEWEST_FOR_TWO_PAIRS:
        return int(budget >= _FEWEST_TO_CHECK)
    return min(max(budget // _READINGS_PER_PAIR, 2), _MOST_PAIRS)


def random_probes(budget: int) -> int:
    """How many random codes follow the first reading, if the channels are flipped."""
    return _RANDOM_PROBES if budget >= _FEWEST_FOR_RANDOM_PROBES else 0


@dataclass(frozen=True, eq=False)
class Check:
    """Amplitudes at the first codes and at the new ones."""

    before: Floats
    after: Floats
    every: Floats  # of the whole run
    stated_noise_db: float

    @classmethod
    def take(cls, meter: BudgetedMeter, start: Ints, found: Ints, pairs: int, noise_db: float) -> Self:
        """Every other pair is reversed, which cancels drift. With no pairs, the search's readings serve."""
        meter.limit = meter.count + 2 * pairs
        for pair in range(pairs):
            for codes in (found, start) if pair % 2 else (start, found):
                meter.read(codes)
        readings = meter.readings
        first = len(readings) - 2 * pairs if pairs else 0
        every = readings.values.real
        groups = [
            first + np.flatnonzero((readings.codes[first:] == one).all(axis=(1, 2))) for one in (start, found)
        ]
        # The level may have changed since an interruption.
        newest = [some[readings.runs[some] == readings.runs[-1]] for some in groups]
        before, after = newest if all(map(len, newest)) else groups
        return cls(every[before], every[after], every, noise_db)

    @property
    def has_response(self) -> bool:
        """Whether the codes moved the readings further than noise does."""
        if not np.ptp(self.every):
            return False
        early = self.every[1 : 1 + _RANDOM_PROBES]
        spread = max(math.sqrt(np.mean((some - self.before.mean()) ** 2)) for some in (self.every, early))
        # In heavy noise, a mean still shows what single readings do not.
        groups = (self.before, self.after, np.append(self.before, self.after), early)
        first_third = self.every[: max(len(self.every) // 3, _FEWEST_FOR_SPREAD)]
        is_shifted = any(_stands_out(some, many) for some in groups for many in (self.every, first_third))
        return spread > _RESPONSE_SIGMAS * self._noise or is_shifted

    @property
    def is_noisy_signal(self) -> bool:
        """Whether the readings vary more than stated, yet less than noise with no signal would."""
        stated = _QUIET_RATIO * self.stated_noise_db * NEPERS_PER_DB
        return bool(stated * self.every.mean() < self.every.std() < _NOISE_ALONE * self.every.mean())

    def shows_gain(self, minimize: bool) -> bool:
        """By Student's t-test, on one side."""
        from scipy.special import ndtri, stdtrit

        confidence = _CONFIDENCE if self.has_response else _CONFIDENCE_WITHOUT_RESPONSE
        spare = len(self.before) + len(self.after) - 2
        sigmas = stdtrit(spare, confidence) if spare else ndtri(confidence)
        uncertainty = self._noise * math.sqrt(1 / len(self.before) + 1 / len(self.after))
        gain = (self.after.mean() - self.before.mean()) * (-1 if minimize else 1)
        return bool(gain > sigmas * uncertainty)

    @property
    def _noise(self) -> float:
        """Of one amplitude: the rms over both codes."""
        variances = []
        for some in (self.before, self.after):
            stated = (self.stated_noise_db * NEPERS_PER_DB * some.mean()) ** 2
            measured = some.var(ddof=1) if len(some) > 1 else 0.0
            variances.append(measured if len(some) >= _FEWEST_FOR_NOISE else max(measured, stated))
        return math.sqrt(np.mean(variances))


def _stands_out(some: Floats, many: Floats) -> bool:
    uncertainty = many.std() * math.sqrt(1 / len(some) + 1 / len(many))
    return bool(abs(some.mean() - many.mean()) > _SHIFT_SIGMAS * uncertainty)
