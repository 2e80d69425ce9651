"""Whether readings depend on the codes at all, as they do not when the source is off.

Each test gives the chance that readings of noise alone would look so much like a response.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.numeric import Floats, Ints
from hwbeam.lab.measuring.readings import Readings

_FEWEST_FOR_TREND = 12  # readings, from which the correlation of noise is about normal


@dataclass(frozen=True)
class Scatter:
    """A one-way analysis of variance of the amplitudes, by their codes."""

    within: float  # the mean square among readings of the same codes
    between: float
    within_freedom: int
    between_freedom: int

    @classmethod
    def of(cls, amplitudes: Floats, settings: Ints) -> Self:
        counts = np.bincount(settings)
        means = (np.bincount(settings, amplitudes) / counts)[settings]
        within_freedom = len(amplitudes) - len(counts)
        between_freedom = len(counts) - 1
        return cls(
            float(np.sum((amplitudes - means) ** 2)) / max(within_freedom, 1),
            float(np.sum((means - amplitudes.mean()) ** 2)) / max(between_freedom, 1),
            within_freedom,
            between_freedom,
        )

    @property
    def chance(self) -> float:
        """By the F-test."""
        from scipy.special import fdtrc

        if not (self.within_freedom and self.between):
            return 1.0
        ratio = self.between / self.within if self.within else math.inf
        return float(fdtrc(self.between_freedom, self.within_freedom, ratio))


def setting_numbers(readings: Readings) -> Ints:
    """One number for the readings of the same codes in one run, as the level may change between runs."""
    rows = np.column_stack([readings.runs, readings.codes.reshape(len(readings), -1)])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def chance_of_trend(amplitudes: Floats) -> float:
    """Of the correlation between one reading and the next, which a search that makes progress gives."""
    deviations = amplitudes - amplitudes.mean()
    if len(amplitudes) < _FEWEST_FOR_TREND or not deviations.any():
        return 1.0
    correlation = deviations[1:] @ deviations[:-1] / (deviations @ deviations)
    return _chance_above(correlation * math.sqrt(len(amplitudes)))


def chance_of_shift(some: Floats, many: Floats) -> float:
    """Of the mean of a few readings, either side of that of many."""
    uncertainty = many.std() * math.sqrt(1 / len(some) + 1 / len(many))
    return 2 * _chance_above(abs(some.mean() - many.mean()) / uncertainty) if uncertainty else 1.0


def _chance_above(sigmas: float) -> float:
    return math.erfc(sigmas / math.sqrt(2)) / 2
