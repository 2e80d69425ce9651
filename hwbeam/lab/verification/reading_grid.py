"""Readings on the grid of a scan: their maxima, the dips between them, and a lobe's widths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.lobes import LobeRule, Metrics, width_metrics
from hwbeam.base.numeric import Floats, Ints, from_db, to_db
from hwbeam.lab.verification.smooth import HALF_POWER_DB, SmoothPattern

NEAR_HORIZON_DEG = 85.0  # beyond it lies less than 0.4% of the range of u

_DEEPEST_NOISE_DB = 6.0  # a deeper dip always parts two lobes, so that none is lost near the floor
_NOISE_RANGE = 6.0  # standard deviations, from the lowest to the highest of some hundred readings


@dataclass(frozen=True, eq=False)
class ReadingGrid:
    numbers: Ints  # each cell's point, or -1
    u: Floats
    v: Floats
    level_db: Floats
    rule: LobeRule
    cosines: tuple[Floats, Floats]  # as the rule's array has them
    is_coarse: bool
    scatter_db: Floats | None = None
    smooth: SmoothPattern | None = None

    def place(self, point: int) -> tuple[int, int]:
        row, column = np.argwhere(self.numbers == point)[0]
        return int(row), int(column)

    def neighbours(self, point: int, axis: int) -> list[int]:
        """The points before and after it along u (axis 0) or v, where there are any."""
        row, column = self.place(point)
        line, at = (self.numbers[:, column], row) if axis else (self.numbers[row], column)
        return [int(line[one]) for one in (at - 1, at + 1) if 0 <= one < len(line) and line[one] >= 0]

    def top_db(self, point: int, axes: Sequence[int] = (0, 1)) -> float:
        """The top of the lobe about a local maximum: that of a parabola through three amplitudes."""
        if self.smooth and len(axes) == 2:
            return self.smooth.top(self.u[point], self.v[point])[1]
        top_db = float(self.level_db[point])
        if not self.is_coarse:
            return top_db
        for axis in axes:
            beside = self.neighbours(point, axis)
            if len(beside) < 2:
                continue
            places = self.v if axis else self.u
            offsets = places[beside] - places[point]
            # amplitude = 1 + slope x + curve x^2, so (amplitude - 1) / x is a straight line.
            chords = (from_db(self.level_db[beside] - self.level_db[point]) - 1) / offsets
            curve = (chords[1] - chords[0]) / (offsets[1] - offsets[0])
            slope = chords[0] - curve * offsets[0]
            if curve < 0:
                top_db += min(float(to_db(1 - slope**2 / (4 * curve))), HALF_POWER_DB)
        return top_db

    def maxima(self) -> Ints:
        """The local maxima, highest first."""
        rows, columns = self.numbers.shape
        padded = np.pad(
            np.where(self.numbers >= 0, self.level_db[self.numbers], -np.inf), 1, constant_values=-np.inf
        )
        around = np.max([padded[a : a + rows, b : b + columns] for a in range(3) for b in range(3)], axis=0)
        found = self.numbers[(padded[1:-1, 1:-1] >= around) & (self.numbers >= 0)]
        return np.asarray(found[np.argsort(-self.level_db[found], kind="stable")])

    def dips_between(self, first: int, second: int) -> bool:
        rule = self.rule
        if self.scatter_db is not None:
            noise_db = _NOISE_RANGE * float(self.scatter_db[[first, second]].max())
            rule = replace(rule, noise_db=max(rule.noise_db, min(noise_db, _DEEPEST_NOISE_DB)))
        return all(rule.are_apart(*self._along(path)) for path in self._paths(first, second))

    def _paths(self, first: int, second: int) -> list[Ints]:
        """A straight line; with depth also the way round the z axis, as lobes there follow the horizon."""
        ends = np.array([self.place(first), self.place(second)])
        count = np.abs(ends[1] - ends[0]).max() + 1
        rows, columns = np.rint(np.linspace(ends[0], ends[1], count)).astype(int).T
        straight = self.numbers[rows, columns]
        paths = [straight[straight >= 0]]
        if self.rule.array.has_depth and len(self.numbers) > 1:
            places = self.u + 1j * self.v
            start, end = places[[first, second]]
            turn = np.linspace(0, np.angle(end * start.conjugate()), 2 * count)
            arc = np.linspace(abs(start), abs(end), 2 * count) * np.exp(1j * (np.angle(start) + turn))
            paths.append(np.abs(places - arc[:, None]).argmin(axis=1))
        return paths

    def widths(self, line: Ints, axis: int, tops: list[int], peak: Direction, peak_db: float) -> Metrics:
        """Between the half-power points and between the first minima, along the points of one cut.

        `tops` are the peak and any twin. The first minima lie outside both.
        """
        top = tops[0]
        places = self.v if axis else self.u
        ends = []
        minima = []
        open_ends = 0
        is_cut_short = False
        for side in (-1, 1):
            path = line[int(np.argmax(line == top)) :: side]
            level = self.level_db[path] - peak_db
            below = np.flatnonzero(level < -HALF_POWER_DB)
            if below.size:
                pair = slice(max(below[0] - 1, 0), below[0] + 1)
                # Over a wide step, a flank is straighter in amplitude than in dB.
                falls = np.append(-level[pair], HALF_POWER_DB)
                if self.is_coarse:
                    falls = -from_db(-falls)
                end = float(np.interp(falls[-1], falls[:-1], places[path][pair]))
            else:
                end = float(places[path[-1]])
                open_ends += 1
                is_cut_short |= not self._ends_at_horizon(line[::side])
            ends.append(Direction(peak.u, end) if axis else Direction(end, peak.v))
            outer = max(tops) if side > 0 else min(tops)
            path = line[int(np.argmax(line == outer)) :: side]
            lowest = self.rule.first_minimum(*self._along(path))
            minima.append(float(places[path[self.level_db[path].argmin() if lowest is None else lowest]]))
        found = width_metrics(
            len(self.numbers) > 1, axis, (ends[0], ends[1]), 2 if is_cut_short else open_ends
        )
        return found | {"bwnn_v" if axis else "bwnn_u": minima[1] - minima[0]}

    def _ends_at_horizon(self, line: Ints) -> bool:
        """Within one step. A lobe that is still high where a positioner stops has no known width."""
        before, last = np.hypot(self.u, self.v)[line[[max(len(line) - 2, 0), -1]]]
        return bool(last + abs(last - before) >= math.sin(math.radians(NEAR_HORIZON_DEG)))

    def _along(self, path: Ints) -> tuple[Floats, Floats, Floats]:
        u, v = self.cosines
        return u[path], v[path], 10 ** (self.level_db[path] / 10)
