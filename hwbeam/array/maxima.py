"""The peak and the highest sidelobe of a pattern in two angles, refined beyond the grid."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from hwbeam.array.cuts import TIE, noise_floor
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.lobes import LobeRule, twin_of
from hwbeam.array.patterns import pattern
from hwbeam.array.vectors import from_angles, to_uv
from hwbeam.base.numeric import Complexes, Floats, parabola_peak, power

_POINTS_PER_LOBE = 8
_MIN_POINTS = 129
_BATCH = 32
_MAX_BATCHES = 40
_KEPT_BEAMS = 8  # a few beams, each with its ideal, rounded and searched weights
_STENCIL = np.array([(0, 0), *((du, dv) for du in (-1, 0, 1) for dv in (-1, 0, 1) if du or dv)], float)
_LONGEST_CHORD_DEG = 120  # a longer chord passes near the centre, and samples its great circle unevenly

_smallest_grids: dict[float | None, DirectionGrid] = {}  # by reach; most arrays share these


@dataclass
class _Found:
    candidates: tuple[Floats, Floats, Floats] | None = None
    peaks: dict[Direction, tuple[Direction, float]] = field(default_factory=dict)  # by `near`


@lru_cache(maxsize=_KEPT_BEAMS)
def _found_for(array: Array, dtype: str, packed_weights: bytes) -> _Found:
    """Kept, as the warnings, the figures and the plots each ask for the peak of the same beam."""
    return _Found()


@dataclass(frozen=True, eq=False)
class LocalMaxima:
    """The local maxima of the power over the visible directions, the horizon included."""

    array: Array
    weights: Complexes

    def peak(self, near: Direction) -> tuple[Direction, float]:
        """The highest point. Of equal peaks, the one closest to `near`."""
        peaks = self._found.peaks
        if near not in peaks:
            u, v, _ = self._candidates
            u, v, powers = self._climb(np.append(u[:_BATCH], near.u), np.append(v[:_BATCH], near.v))
            best = np.argmin(
                np.where(powers >= powers.max() * (1 - TIE), np.hypot(u - near.u, v - near.v), np.inf)
            )
            peaks[near] = Direction(float(u[best]), float(v[best])), float(powers[best])
        return peaks[near]

    def twin(self, peak: Direction, null: Direction) -> Direction | None:
        """The top of a difference beam's other lobe."""
        u, v, estimates = self._candidates
        twin = twin_of(self.array, peak, null, u, v, estimates)
        if twin is None:
            return None
        u, v, _ = self._climb(u[[twin]], v[[twin]])
        return Direction(float(u[0]), float(v[0]))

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
                maximum = Direction(float(u[index]), float(v[index]))
                if all(self.are_apart(peak, maximum) for peak in peaks):
                    best = maximum, float(powers[index])
        return best

    @cached_property
    def _grid(self) -> DirectionGrid:
        grid = DirectionGrid.over(self.array, _POINTS_PER_LOBE, _MIN_POINTS)
        if len(grid.u_axis) == len(grid.v_axis) == _MIN_POINTS:
            return _smallest_grids.setdefault(grid.reach_rad, grid)
        return grid

    @cached_property
    def _found(self) -> _Found:
        return _found_for(self.array, self.weights.dtype.str, self.weights.tobytes())

    @property
    def _candidates(self) -> tuple[Floats, Floats, Floats]:
        if self._found.candidates is None:
            self._found.candidates = self._grid_maxima()
        return self._found.candidates

    def _grid_maxima(self) -> tuple[Floats, Floats, Floats]:
        """Grid maxima with their estimated true power, highest first."""
        grid = self._grid
        samples = power(grid.field(self.array, self.weights))
        is_top = samples > 4 * noise_floor(self.array, self.weights)
        for side in grid.neighbours:
            is_top &= samples >= samples[side]
        found = np.flatnonzero(is_top)
        level = np.sqrt(samples[found])
        beside = np.sqrt(samples[grid.neighbours[:4, found]])
        rise = [parabola_peak(beside[side], level, beside[side + 1])[1] - level for side in (0, 2)]
        estimates = (level + rise[0] + rise[1]) ** 2
        order = np.argsort(-estimates)
        return grid.u[found[order]], grid.v[found[order]], estimates[order]

    def _power_at(self, u: Floats, v: Floats) -> Floats:
        return power(pattern(self.array, self.weights, u, v))

    def _climb(self, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """Compass search: step to the best neighbour, and shrink the step where none is better."""
        u = u.copy()
        v = v.copy()
        reach = np.full(len(u), 0.5)  # in steps of the grid
        for _ in range(60):
            moving = np.flatnonzero(reach > 1e-4)
            if moving.size == 0:
                break
            trial_u, trial_v = self._grid.around(
                u[moving, None], v[moving, None], *(reach[moving, None] * _STENCIL.T[:, None])
            )
            powers = self._power_at(trial_u, trial_v)
            powers[:, 0] *= 1 + 1e-13  # stay put on a level ridge
            best = powers.argmax(axis=1)
            rows = np.arange(len(moving))
            u[moving] = trial_u[rows, best]
            v[moving] = trial_v[rows, best]
            reach[moving[best == 0]] /= 3
        return u, v, self._power_at(u, v)

    def are_apart(self, start: Direction, end: Direction) -> bool:
        """Whether two maxima belong to different lobes."""
        rule = LobeRule(self.array, self.weights)
        return all(rule.are_apart(u, v, self._power_at(u, v)) for u, v in self._paths(start, end))

    def _paths(self, start: Direction, end: Direction) -> list[tuple[Floats, Floats]]:
        """A straight line in u and v; with depth a great circle, and the way round a cone about z."""
        du, dv = self._grid.steps
        if not self.array.has_depth:
            cells = max(abs(end.u - start.u) / du, abs(end.v - start.v) / (dv or 1))
            share = np.linspace(0, 1, int(2 * cells) + 16)
            return [(start.u + share * (end.u - start.u), start.v + share * (end.v - start.v))]
        share = np.linspace(0, 1, int(4 * np.radians(start.degrees_to(end)) / du) + 16)
        theta = start.theta_deg + share * (end.theta_deg - start.theta_deg)
        phi = start.phi_deg + share * ((end.phi_deg - start.phi_deg + 180) % 360 - 180)
        paths = [from_angles(np.radians(theta), np.radians(phi))]
        if start.degrees_to(end) < _LONGEST_CHORD_DEG:
            chord = start.unit_vector + share[:, None] * (end.unit_vector - start.unit_vector)
            paths.append(chord / np.linalg.norm(chord, axis=1, keepdims=True))
        return [to_uv(path) for path in paths]
