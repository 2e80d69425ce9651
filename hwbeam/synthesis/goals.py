"""What a method optimizes. A beam carries its goal, so that the quantizer can pursue it on the hardware."""

from dataclasses import dataclass

from hwbeam.base.numeric import Complexes, Floats


@dataclass(frozen=True)
class MaxGain:
    """The most gain in the steering direction."""


@dataclass(frozen=True)
class MinSidelobe:
    """The lowest peak sidelobe within limits on the gain and on the HPBW along x and y."""

    min_gain_db: float
    widest_deg: tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class MaxMinGain:
    """The highest minimum gain over some directions."""

    u: Floats
    v: Floats
    coarse: int  # how many of the first directions are enough to guide a search
    alternatives: Complexes  # other local optima, one a row, which may round better than the best does


@dataclass(frozen=True, eq=False)
class MaxSinr:
    """The highest SINR. For weights w, the power of interference and noise is |disturbance @ w|^2."""

    disturbance: Complexes  # on a scale where each element's noise power is 1
    penalized: Complexes  # the same with the diagonal loading and the constraints, which the search minimizes
    signal_power: float


Goal = MaxGain | MinSidelobe | MaxMinGain | MaxSinr
