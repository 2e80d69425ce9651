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

    The table then lags its motors by half of their backlash. Where that is known, they go that much further,
    so that the angles are those of the middle of the play.
    """

    overshoot_deg: float
    reach_deg: float
    is_polar: bool
    backlash_deg: Angles = (0.0, 0.0)
    lag_deg: float = 0.0  # of theta behind its motor, where that is known but a calibration has taken it in

    @property
    def sense(self) -> int:
        """The sign of a last move."""
        return -1 if self.is_polar else 1

    def motor_angles(self, angles_deg: Angles) -> Angles:
        """Those that bring the table to these, as far as the limits allow."""
        if not any(self.backlash_deg):
            return angles_deg
        theta_deg, phi_deg = np.add(angles_deg, np.multiply(self.backlash_deg, self.sense / 2)).round(_DIGITS)
        if self.is_polar:
            return max(float(theta_deg), 0.0), max(float(phi_deg), 0.0)
        return min(float(theta_deg), self.reach_deg), angles_deg[1]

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
        lead_deg = self.backlash_deg[0] / 2
        if self.is_polar:
            return np.clip(theta_deg, lead_deg, self.reach_deg - play_deg + lead_deg)
        return np.clip(theta_deg, play_deg - self.reach_deg - lead_deg, self.reach_deg - lead_deg)

    def _above(self, angle_deg: float, limit_deg: float) -> float:
        if not self.overshoot_deg:
            return angle_deg
        return max(angle_deg, min(round(angle_deg + self.overshoot_deg, _DIGITS), limit_deg))
