"""The directions from which a bench can measure."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Bools, Floats
from hwbeam.devices.instruments.bench import Bench

_SAME_DIRECTION = 1e-6  # in u and v
_ANGLE_DIGITS = 3  # the link to a turntable carries thousandths of a degree
_GOLDEN_DEG = 137.508  # from one phi to the next, which spreads any number of them evenly


@dataclass(frozen=True)
class MeasurementDirections:
    source: Direction | None  # where it stays, if nothing turns
    has_phi: bool
    reach_deg: float

    @classmethod
    def of(cls, bench: Bench, array: Array) -> Self:
        if bench.positioner is None:
            return cls(bench.source(array), array.axes == 2, 90.0)
        return cls(None, array.axes == 2 and bench.positioner.has_two_axes, bench.file.positioner.reach_deg)

    def sees(self, u: Floats, v: Floats) -> Bools:
        if self.source is not None:
            return np.asarray(np.hypot(u - self.source.u, v - self.source.v) < _SAME_DIRECTION)
        within_reach = np.hypot(u, v) <= np.sin(np.radians(self.reach_deg)) + _SAME_DIRECTION
        return np.asarray(within_reach & (self.has_phi | (np.abs(v) < _SAME_DIRECTION)))

    def angles_deg(self, u: float, v: float) -> tuple[float, float]:
        """Theta and phi for the positioner, as close to the direction as it goes."""
        direction = Direction(float(u), float(v))
        theta, phi = (direction.theta_deg, direction.phi_deg) if self.has_phi else (direction.angle_deg, 0.0)
        theta = min(max(theta, -self.reach_deg), self.reach_deg)
        return round(theta, _ANGLE_DIGITS), round(phi, _ANGLE_DIGITS)

    def spread_deg(self, count: int, widest_deg: float) -> list[tuple[float, float]]:
        """Theta and phi of directions all over the reach. Theta runs the way that the bench approaches."""
        reach_deg = min(self.reach_deg, widest_deg)
        if not self.has_phi:
            thetas = np.linspace(-reach_deg, reach_deg, count).round(_ANGLE_DIGITS)
            return [(theta, 0.0) for theta in thetas.tolist()]
        thetas = (reach_deg * np.sqrt(np.arange(count, 0, -1) / count)).round(_ANGLE_DIGITS)
        # Backlash cannot be removed at phi = 0, so none lies there.
        phis = (np.arange(1, count + 1) * _GOLDEN_DEG % 360).round(_ANGLE_DIGITS)
        return list(zip(thetas.tolist(), phis.tolist(), strict=True))

    @property
    def journal_key(self) -> str:
        """Its part in the name of a run's readings. The text is fixed, so that any release's run resumes."""
        return f"Viewpoints(source={self.source!r}, has_phi={self.has_phi!r}, reach_deg={self.reach_deg!r})"
