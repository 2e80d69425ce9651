"""Removing a turntable's backlash: every angle is reached from the same side, so the play is the same."""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Floats

Angles = tuple[float, float]  # theta and phi, in degrees

_LAST_PHI_DEG = 359.999  # a positioner has never had to take a full turn
_DIGITS = 6


@dataclass(frozen=True)
class Approach:
    """A signed theta is approached from below, which is the way that a scan runs.

    A theta and a phi that each start at 0 are approached from above. Broadside and the cut at phi = 0 then
    need no negative angle, which such a positioner may not have.
    """

    overshoot_deg: float
    reach_deg: float
    is_polar: bool

    def waypoint(self, start: Angles | None, end: Angles) -> Angles | None:
        """Where to go before `end`, if anywhere. `start` is None if the table's last move is not known."""
        theta_deg, phi_deg = end
        if self.is_polar:
            if start is None or theta_deg > start[0]:
                theta_deg = self._above(theta_deg, self.reach_deg)
            if start is None or phi_deg > start[1]:
                phi_deg = self._above(phi_deg, _LAST_PHI_DEG)
        elif start is None or theta_deg < start[0]:
            theta_deg = -self._above(-theta_deg, self.reach_deg) + 0.0
        return None if (theta_deg, phi_deg) == end else (theta_deg, phi_deg)

    def with_play(self, theta_deg: Floats, play_deg: float) -> Floats:
        """Where a table with that much play stands. Near a limit, there is no room to take all of it up."""
        if self.is_polar:
            return np.minimum(theta_deg, self.reach_deg - play_deg)
        return np.maximum(theta_deg, play_deg - self.reach_deg)

    def _above(self, angle_deg: float, limit_deg: float) -> float:
        if not self.overshoot_deg:
            return angle_deg
        return max(angle_deg, min(round(angle_deg + self.overshoot_deg, _DIGITS), limit_deg))
