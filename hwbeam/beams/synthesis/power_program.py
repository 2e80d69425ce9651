"""The problem that both solvers of shaped beams take. For the pattern f of the weights w:

minimize t   subject to   lower^2 <= |f|^2 <= base + t slope,   t >= least,   sum |w|^2 <= most_power
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hwbeam.base.numeric import Bools, Floats, from_db
from hwbeam.beams.synthesis.mask_limits import SampledLimits

DEEPEST_STOP_DB = -80.0  # a linear program in the power resolves no more, and no hardware holds it

_MOST_MARGIN = 0.1  # 10 dB in the stop band; beyond that, a design only gives up gain
_INSIDE = 0.993  # of the span between the limits, for what the pattern does between the samples


@dataclass(frozen=True, eq=False)
class PowerProgram:
    limits: SampledLimits
    base: Floats
    slope: Floats
    least: float

    @classmethod
    def lowest_stop_band(cls, limits: SampledLimits, span: float = 1.0) -> Self:
        """With the shape's limits `span` times as far apart as they are stated."""
        held = limits.floor**2 + _INSIDE * span * (limits.upper**2 - limits.floor**2)
        base = np.where(limits.is_beam, held, limits.upper**2 * max(span, 1) * limits.is_fixed)
        slope = limits.upper**2 * limits.is_stop
        least = float(from_db(2 * DEEPEST_STOP_DB) * limits.lower.max() ** 2 / (slope.max() or 1))
        return cls(limits, base, slope, least)

    @classmethod
    def widest_margin(cls, limits: SampledLimits) -> Self:
        """The limits are met if t is 1 or less. The span of the shape shrinks as the stop band falls."""
        base = np.where(limits.is_beam, limits.floor**2, limits.upper**2 * limits.is_fixed)
        return cls(limits, base, limits.upper**2 - base, _MOST_MARGIN)

    @classmethod
    def least_ripple(cls, limits: SampledLimits) -> Self:
        """Whatever the stop band: t is the span that the shape needs, over the stated one."""
        upper = np.where(limits.is_stop, limits.upper.max(), limits.upper)
        limits = replace(limits, upper=upper, is_stop=np.zeros(len(upper), bool))
        base = np.where(limits.is_beam, limits.floor**2, 0)
        return cls(limits, base, upper**2 - base, 1.0)

    def __getitem__(self, chosen: Bools) -> "PowerProgram":
        return PowerProgram(self.limits[chosen], self.base[chosen], self.slope[chosen], self.least)

    def ceiling(self, t: float) -> Floats:
        """The highest power that is allowed in each direction."""
        return self.base + t * self.slope

    def worst_miss(self, powers: Floats, t: float) -> float:
        """As a share of the span."""
        misses = np.maximum(powers - self.ceiling(t), self.limits.lower**2 - powers)
        return float((misses / self.span(t)).max())

    def span(self, t: float) -> Floats:
        """The scale of a miss in each direction, as a power."""
        ceiling = self.ceiling(t)
        return np.where(
            self.limits.is_beam, np.maximum(ceiling - self.limits.floor**2, 1e-4 * ceiling), ceiling
        )


Posing = Callable[[SampledLimits], PowerProgram]
"""One of the three problems, for any sampling of the directions."""
