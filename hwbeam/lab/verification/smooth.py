"""Patterns that are known between a scan's readings, with their tops and half-power widths on a plane."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.lobes import Metrics, width_metrics
from hwbeam.base.numeric import Complexes, Floats, to_db

_ZOOMS = 4  # each by a factor of four
_ZOOM_OFFSETS = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), (2, -1)).T
_POINTS_PER_STEP = 4  # of the grid, along a flank
HALF_POWER_DB = 10 * math.log10(2)


@dataclass(frozen=True, eq=False)
class PowerFit:
    """A pattern that was fitted to readings; see `power_fit`."""

    array: Array
    form: Complexes  # P(k) = a(k) form conj(a(k)) + floor^2
    floor: float
    residual_ratio: float  # the readings' rms distance from the fit, over their noise

    def level_db(self, u: Floats, v: Floats) -> Floats:
        vectors = self.array.steering_vectors(u, v)
        powers = ((vectors @ self.form) * vectors.conj()).real.sum(axis=1)
        return to_db(np.sqrt(powers.clip(0) + self.floor**2))


@dataclass(frozen=True, eq=False)
class SmoothPattern:
    level_db: Callable[[Floats, Floats], Floats]  # of u and v
    reach: float  # the sine of the furthest theta that was measured
    step: float  # of the grid, in u or v

    def top(self, u: float, v: float) -> tuple[Direction, float]:
        """The highest point beside a local maximum of the grid. It may lie on the rim."""
        place = np.array([u, v])
        for zoom in range(_ZOOMS):
            places = place + _ZOOM_OFFSETS * self.step / 4**zoom
            places /= (np.linalg.norm(places, axis=1, keepdims=True) / self.reach).clip(1)
            level_db = self.level_db(*places.T)
            place = places[level_db.argmax()]
        return Direction(*place.tolist()), float(level_db.max())

    def widths(self, peak: Direction, peak_db: float, axis: int) -> Metrics:
        """Along u (axis 0) or v through the peak. Empty unless both half-power points were reached."""
        start = np.array([peak.u, peak.v])
        rim = math.sqrt(max(0.0, self.reach**2 - start[1 - axis] ** 2))
        ends = []
        for side in (-1, 1):
            count = 2 + math.ceil(_POINTS_PER_STEP * abs(side * rim - start[axis]) / self.step)
            places = np.tile(start, (count, 1))
            places[:, axis] = np.linspace(start[axis], side * rim, count)
            fall_db = peak_db - self.level_db(*places.T)
            below = np.flatnonzero(fall_db > HALF_POWER_DB)
            if below.size == 0:
                return {}
            pair = slice(max(below[0] - 1, 0), below[0] + 1)
            end = [float(np.interp(HALF_POWER_DB, fall_db[pair], one[pair])) for one in places.T]
            ends.append(Direction(*end))
        return width_metrics(True, axis, (ends[0], ends[1]), 0)
