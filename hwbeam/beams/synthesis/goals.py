"""What a method optimizes. A beam carries its goal, so that quantizing and trimming can pursue it."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import Metrics
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, power, to_db
from hwbeam.beams.synthesis.interference import Interference

MISSED_RIPPLE_DB = 6.0  # a shape is missed by much when its level is off by over 3 dB either way

_CONSTRAINT_COST = 0.25  # a constraint that is missed by its tolerance costs 1 dB of SINR


class Goal:
    """Most goals raise a ratio of powers, for the weights w, wanted rows G and rejected rows R:

        sum |G w|^2 / sum |R w|^2

    With `raises_minimum`, the least of |G w|^2 takes the place of their sum. With no R, the divisor is 1.
    """

    is_relative_to_steer: ClassVar[bool] = False  # it names no direction, so it serves a mirrored beam too
    off_peak_cause: ClassVar[str] = ""  # why its beam may peak away from the steering direction
    raises_minimum: bool = False
    group: int | None = None  # in a codebook: which of its wide beams lies over this one

    def wanted_rows(self, array: Array, steer: Direction) -> Complexes | None:
        """G, or None if the goal is no such ratio."""
        return array.steering_vectors([steer.u], [steer.v])

    def rejected_rows(self, array: Array, steer: Direction, ideal: Complexes) -> Complexes:
        """R. The `ideal` weights set the scale of any constraints in it."""
        return np.zeros((0, len(array)), complex)

    def ratio_db(self, array: Array, steer: Direction, ideal: Complexes, weights: Complexes) -> float | None:
        """None if the goal is no such ratio."""
        wanted = self.wanted_rows(array, steer)
        if wanted is None:
            return None
        rejected = self.rejected_rows(array, steer, ideal)
        powers = power(wanted @ weights)
        served = powers.min() if self.raises_minimum else powers.sum()
        divisor = power(rejected @ weights).sum() if len(rejected) else 1.0
        return float(to_db(served / divisor)) / 2

    def metrics(self, array: Array, steer: Direction, weights: Complexes) -> Metrics:
        """The goal's own figures, for weights on a scale where 1 is full gain."""
        return {}

    @property
    def facts(self) -> tuple[object, ...]:
        """What decides the codes beside the beam's weights, for the key of a stored result."""
        return ()

    def shape_miss(self, array: Array, weights: Complexes) -> str:
        """In words, how the weights miss the goal's shape by much; or empty."""
        return ""


@dataclass(frozen=True)
class MaxGain(Goal):
    """The most gain in the steering direction."""

    is_relative_to_steer = True


@dataclass(frozen=True)
class MinSidelobe(Goal):
    """The lowest peak sidelobe within limits on the gain and on the HPBW along x and y."""

    is_relative_to_steer = True

    min_gain_db: float
    widest_deg: tuple[float | None, float | None]

    def wanted_rows(self, array: Array, steer: Direction) -> None:
        return None


@dataclass(frozen=True, eq=False)
class MaxMinGain(Goal):
    """The highest minimum gain over some directions."""

    raises_minimum = True

    u: Floats
    v: Floats
    coarse: int  # how many of the first directions are enough to guide a search
    alternatives: Complexes  # other local optima, one a row, which may round better than the best does

    def wanted_rows(self, array: Array, steer: Direction) -> Complexes:
        return array.steering_vectors(self.u, self.v)

    def metrics(self, array: Array, steer: Direction, weights: Complexes) -> Metrics:
        lowest = np.abs(pattern(array, weights, self.u, self.v)).min()
        return {"min_gain_db": float(to_db(lowest / array.full_gain_level_for(steer.u, steer.v)))}

    def shape_miss(self, array: Array, weights: Complexes) -> str:
        level = np.abs(pattern(array, weights, self.u, self.v))
        hole_db = float(to_db(math.sqrt(power(level).mean())) - to_db(level.min()))
        return f"its weakest point is {hole_db:.1f} dB under its mean" if hole_db > MISSED_RIPPLE_DB else ""


@dataclass(frozen=True, eq=False)
class MaxSinr(Goal):
    """The highest SINR for a signal from the steering direction."""

    off_peak_cause = "an interferer or a constraint lies in the beam or beside it"

    interference: Interference
    loading: float  # over the noise power, as is the signal's
    constraints: Complexes  # rows whose product with the weights should stay under the look response
    signal_power: float

    def rejected_rows(self, array: Array, steer: Direction, ideal: Complexes) -> Complexes:
        # With the covariance V L V^H and the loading d, the output power is |(L + d)^(1/2) V^T w|^2.
        values, vectors = self.interference.eigenpairs
        rows = vectors.T * np.sqrt(values + self.loading)[:, None]
        least = power(rows @ ideal).sum() / power(array.steering_vectors(steer.u, steer.v) @ ideal)
        return np.vstack([rows, self.constraints * np.sqrt(_CONSTRAINT_COST * least)])

    def metrics(self, array: Array, steer: Direction, weights: Complexes) -> Metrics:
        signal = self.signal_power * abs(pattern(array, weights, steer.u, steer.v)) ** 2
        return {"sinr_db": float(to_db(signal / self.interference.output_power(weights))) / 2}


@dataclass(frozen=True, eq=False)
class CoverCell(Goal):
    """A codebook's beam serves these directions. It raises the sum, or the least, of weight times power."""

    u: Floats
    v: Floats
    weights: Floats
    raises_minimum: bool = False

    def wanted_rows(self, array: Array, steer: Direction) -> Complexes:
        return np.asarray(array.steering_vectors(self.u, self.v) * np.sqrt(self.weights)[:, None])
