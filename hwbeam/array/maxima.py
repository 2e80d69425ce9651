"""The peak and the highest sidelobe of a planar pattern, refined beyond the grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.cuts import TIE, noise_floor
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid, onto_disc
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, parabola_peak, power

_POINTS_PER_LOBE = 8
_MIN_POINTS = 129
_BATCH = 32
_MAX_BATCHES = 40
_STENCIL = np.array([(0, 0), *((du, dv) for du in (-1, 0, 1) for dv in (-1, 0, 1) if du or dv)], float)


@dataclass(frozen=True, eq=False)
class LocalMaxima:
    """The local maxima of the power over the visible disc, its rim included."""

    array: Array
    weights: Complexes

    def peak(self, near: Direction) -> tuple[Direction, float]:
        """The highest point. Of equal peaks, the one closest to `near`."""
        u, v, _ = self._candidates
        u, v, powers = self._climb(np.append(u[:_BATCH], near.u), np.append(v[:_BATCH], near.v))
        best = np.argmin(
            np.where(powers >= powers.max() * (1 - TIE), np.hypot(u - near.u, v - near.v), np.inf)
        )
        return Direction(float(u[best]), float(v[best])), float(powers[best])

    def highest_apart_from(self, peaks: list[Direction]) -> tuple[Direction, float] | None:
        """The highest maximum that a dip separates from each of `peaks`."""
        all_u, all_v, estimates = self._candidates
        best: tuple[Direction, float] | None = None
        for start in range(0, min(len(estimates), _BATCH * _MAX_BATCHES), _BATCH):
            if best is not None and estimates[start] < best[1] * 1.001:
                break
            u, v, powers = self._climb(all_u[start : start + _BATCH], all_v[start : start + _BATCH])
            for index in np.argsort(-powers):
                if best is not None and powers[index] <= best[1]:
                    break
                summit = Direction(float(u[index]), float(v[index]))
                if all(self._dips_between(peak, summit) for peak in peaks):
                    best = summit, float(powers[index])
        return best

    @cached_property
    def _sky(self) -> DirectionGrid:
        return DirectionGrid.over(self.array, _POINTS_PER_LOBE, _MIN_POINTS)

    @cached_property
    def _candidates(self) -> tuple[Floats, Floats, Floats]:
        """Grid maxima with their estimated true power, highest first."""
        sky = self._sky
        samples = power(sky.field(self.array, self.weights))
        is_top = samples > 4 * noise_floor(self.array, self.weights)
        for side in sky.neighbours:
            is_top &= samples >= samples[side]
        found = np.flatnonzero(is_top)
        level, beside = np.sqrt(samples[found]), np.sqrt(samples[sky.neighbours[:4, found]])
        rise = [parabola_peak(beside[side], level, beside[side + 1])[1] - level for side in (0, 2)]
        estimates = (level + rise[0] + rise[1]) ** 2
        order = np.argsort(-estimates)
        return sky.u[found[order]], sky.v[found[order]], estimates[order]

    def _power_at(self, u: Floats, v: Floats) -> Floats:
        return power(pattern(self.array, self.weights, u, v))

    def _climb(self, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """Compass search: step to the best neighbour, and shrink the step where none is better."""
        u, v, reach = u.copy(), v.copy(), np.full(len(u), 0.5)
        du, dv = self._sky.steps
        for _ in range(60):
            moving = np.flatnonzero(reach > 1e-4)
            if moving.size == 0:
                break
            trial_u, trial_v = onto_disc(
                u[moving, None] + reach[moving, None] * du * _STENCIL[:, 0],
                v[moving, None] + reach[moving, None] * dv * _STENCIL[:, 1],
            )
            powers = self._power_at(trial_u, trial_v)
            powers[:, 0] *= 1 + 1e-13  # stay put on a level ridge
            best, rows = powers.argmax(axis=1), np.arange(len(moving))
            u[moving], v[moving] = trial_u[rows, best], trial_v[rows, best]
            reach[moving[best == 0]] /= 3
        return u, v, self._power_at(u, v)

    def _dips_between(self, start: Direction, end: Direction) -> bool:
        du, dv = self._sky.steps
        cells = max(abs(end.u - start.u) / du, abs(end.v - start.v) / dv)
        share = np.linspace(0, 1, int(2 * cells) + 16)
        path = self._power_at(start.u + share * (end.u - start.u), start.v + share * (end.v - start.v))
        return bool(path.min() < min(path[0], path[-1]) * (1 - 1e-6))
