"""What a method optimizes. A beam carries its goal, so that the quantizer can pursue it on the hardware."""

from dataclasses import dataclass

from hwbeam.base.numeric import Complexes, Floats
from hwbeam.beams.synthesis.interference import Interference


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
    """The highest SINR for a signal from the steering direction."""

    interference: Interference
    loading: float  # over the noise power, as is the signal's
    constraints: Complexes  # rows whose product with the weights should stay under the look response
    signal_power: float


@dataclass(frozen=True, eq=False)
class CoverCell:
    """A codebook's beam serves these directions. It raises the sum, or the least, of weight times power."""

    u: Floats
    v: Floats
    weights: Floats
    raises_minimum: bool
    group: int | None = None  # which of the codebook's wide beams lies over it


Goal = MaxGain | MinSidelobe | MaxMinGain | MaxSinr | CoverCell
