"""The last check: the new codes and the first ones are read in turn, and the new ones must win."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.base.numeric import Floats, Ints
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.optimizing.budget import BudgetedMeter
from hwbeam.lab.optimizing.response import Scatter, chance_of_shift, chance_of_trend, setting_numbers

_READINGS_PER_PAIR = 24  # of the budget
_MOST_PAIRS = 6
_FEWEST_TO_CHECK = 4  # the start, one trial, and one pair
_FEWEST_FOR_TWO_PAIRS = 16
_FEWEST_FOR_NOISE = 3  # pairs. With fewer, the noise is at least what is stated
_CONFIDENCE = 0.95
_CONFIDENCE_WITHOUT_RESPONSE = 0.999  # with the source off, one run in twenty would otherwise show a gain
_RESPONSE_CHANCE = 0.001  # that noise alone gives such readings; under it, the codes move them
_NO_RESPONSE_CHANCE = 0.01  # over it, nothing hints that they do
_RESPONSE_SIGMAS = 2.0  # readings that spread no further than this may be noise alone
_FEWEST_REPEATS = 2  # one may well agree by chance
_FEWEST_FOR_SPREAD = 24  # readings, whose rms is then known to 15%
_QUIET_RATIO = 3.0  # times the stated noise
_MOST_QUIET = 0.15  # of the mean: random codes may move the readings of a large surface no further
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
    settings: Ints  # for each of those, the number of its codes and run
    stated_noise_db: float

    @classmethod
    def take(cls, meter: BudgetedMeter, start: Ints, found: Ints, pairs: int, noise_db: float) -> Self:
        """Every other pair is reversed, which cancels drift. With no pairs, the search's readings serve.

        An interrupted check's readings count against the budget even if they are of other codes.
        """
        first = meter.count if pairs else 0
        meter.limit = meter.count + 2 * pairs
        for pair in range(pairs):
            for codes in (found, start) if pair % 2 else (start, found):
                meter.probe(codes)
        readings = meter.readings
        every = readings.values.real
        groups = [
            first + np.flatnonzero((readings.codes[first:] == one).all(axis=(1, 2))) for one in (start, found)
        ]
        # The level may have changed since an interruption, so only readings of one run are compared.
        newest = max(set.intersection(*(set(readings.runs[some]) for some in groups)), default=-1)
        before, after = (some[readings.runs[some] == newest] for some in groups)
        return cls(every[before], every[after], every, setting_numbers(readings), noise_db)

    @property
    def is_complete(self) -> bool:
        """Whether one run read both codes. An interrupted check may leave too few readings for that."""
        return bool(len(self.before) and len(self.after))

    @property
    def has_response(self) -> bool:
        """Whether the codes are shown to move the readings."""
        return self._is_as_quiet_as_stated or self._chance_of_noise < _RESPONSE_CHANCE

    @property
    def lacks_response(self) -> bool:
        """Between this and `has_response`, the readings leave it open."""
        return not self._is_as_quiet_as_stated and self._chance_of_noise > _NO_RESPONSE_CHANCE

    @cached_property
    def _scatter(self) -> Scatter:
        return Scatter.of(self.every, self.settings)

    @property
    def _is_as_quiet_as_stated(self) -> bool:
        """A short run has too few repeats to measure the noise, but they can bear out what is stated."""
        stated = self.stated_noise_db * NEPERS_PER_DB * self.every.mean()
        scatter = self._scatter
        most = _RESPONSE_SIGMAS * stated
        is_quiet = scatter.within_freedom >= _FEWEST_REPEATS and scatter.within < most**2
        return bool(is_quiet and self.every.std() > most)

    @cached_property
    def _chance_of_noise(self) -> float:
        # In heavy noise, a mean still shows what single readings do not.
        early = self.every[1 : 1 + _RANDOM_PROBES]
        groups = [
            one for one in (self.before, self.after, np.append(self.before, self.after), early) if len(one)
        ]
        first_third = self.every[: max(len(self.every) // 3, _FEWEST_FOR_SPREAD)]
        shifts = [chance_of_shift(some, many) for some in groups for many in (self.every, first_third)]
        shift = len(shifts) * min(shifts, default=1.0)  # each is another chance for noise to pass
        return min(self._scatter.chance, chance_of_trend(self.every), shift)

    @property
    def is_noisy_signal(self) -> bool:
        """Whether the readings vary enough to hide a response, yet less than noise with no signal would."""
        quiet = min(_QUIET_RATIO * self.stated_noise_db * NEPERS_PER_DB, _MOST_QUIET)
        return bool(quiet * self.every.mean() < self.every.std() < _NOISE_ALONE * self.every.mean())

    def shows_gain(self, minimize: bool) -> bool:
        """By Student's t-test, on one side."""
        from scipy.special import ndtri, stdtrit

        spare = len(self.before) + len(self.after) - 2
        if not self.is_complete or not (spare or self.has_response):  # nothing then shows the noise
            return False
        confidence = _CONFIDENCE if self.has_response else _CONFIDENCE_WITHOUT_RESPONSE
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
