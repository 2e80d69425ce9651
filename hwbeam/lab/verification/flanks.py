"""The flanks of a main lobe on a cut, and where the noise leaves their half-power points in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.numeric import Floats
from hwbeam.lab.verification.reading_grid import NEAR_HORIZON_DEG
from hwbeam.lab.verification.smooth import HALF_POWER_DB


@dataclass(frozen=True, eq=False)
class Flanks:
    u: Floats
    level_db: Floats
    peak: Direction
    noise_db: float  # the uncertainty of a level at half power

    @property
    def shoulders_deg(self) -> float:
        """How far the half-power points jump where a dip is that close to half power."""
        jump_deg = 0.0
        for angles_deg, over_db in self._outward():
            first = _first_below(over_db, self.noise_db)
            last = _first_below(over_db, -self.noise_db)
            if over_db[first : last + 1].max() > over_db[first] + 2 * self.noise_db:  # it rises again
                jump_deg += abs(angles_deg[last] - angles_deg[first])
        return jump_deg

    @property
    def may_end_at_horizon(self) -> bool:
        """Whether it is in doubt that a flank falls to half power. If not, it joins its mirror image."""
        return any(
            abs(angles_deg[-1]) >= NEAR_HORIZON_DEG and abs(over_db.min()) < self.noise_db
            for angles_deg, over_db in self._outward()
        )

    def _outward(self) -> Iterator[tuple[Floats, Floats]]:
        """For each side of the peak: the angles, and the levels over half power."""
        order = np.argsort(self.u)
        angles_deg = np.degrees(np.arcsin(np.clip(self.u[order], -1, 1)))
        level_db = self.level_db[order]
        top = int(np.abs(angles_deg - self.peak.angle_deg).argmin())
        for flank in (slice(top, None), slice(top, None, -1)):
            yield angles_deg[flank], level_db[flank] - level_db[top] + HALF_POWER_DB


def _first_below(levels_db: Floats, limit_db: float) -> int:
    """The last index if none is."""
    return int(np.append(levels_db[:-1] < limit_db, True).argmax())


def moved_along(direction: Direction, axis: int, shift: float) -> Direction:
    """Along u or v, and no further than the horizon."""
    place = np.array([direction.u, direction.v])
    place[axis] += shift
    return Direction(*(place / max(1.0, float(np.linalg.norm(place)))).tolist())


def shift_deg(direction: Direction, axis: int, shift: float) -> float:
    return max(direction.degrees_to(moved_along(direction, axis, side * shift)) for side in (-1, 1))
