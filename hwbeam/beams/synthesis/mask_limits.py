"""Lower and upper limits on a pattern's level, and by how much a pattern misses them.

The shape is where there is a lower limit. The stop band is where there is only an upper one, which lies under
the highest lower limit. Everywhere else the pattern must stay under the top of the shape's upper limit.

Levels are relative to the pattern's peak. But a shape fixes no absolute level, so the whole pattern is moved
up or down by the least amount that brings the shape between its limits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, to_db
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.nulls import Null

NULL_DEPTH_DB = 60.0  # unless one is given; as in min-sidelobe
# Directions for each lobe width, on a line and each way on a plane.
DENSE_PER_LOBE = {1: 64, 2: 12}
COARSE_PER_LOBE = {1: 6, 2: 3}

_BY_DIRECTION = ("u", "v", "lower", "upper", "is_stop", "is_fixed")
_BESIDE = 1e-7  # in u: either side of a band's edge
_FEWEST_LOBES = 4  # a shorter aperture is sampled as finely as this one


class Excess(NamedTuple):
    """In dB, for each pattern. A negative figure is a margin."""

    shape_db: Floats  # by which the shape spans more than its limits allow
    stop_db: Floats  # over the stop band's limit
    fixed_db: Floats  # over the limits of nulls, and of a fan beam's sidelobes
    shift_db: Floats  # by which the pattern was moved up from a peak of 0 dB

    @property
    def worst_db(self) -> Floats:
        return np.maximum(self.shape_db, self.stop_db)


@dataclass(frozen=True, eq=False)
class SampledLimits:
    """Amplitudes in a list of directions. A lower limit of 0 is none."""

    u: Floats
    v: Floats
    lower: Floats
    upper: Floats
    is_stop: Bools
    is_fixed: Bools  # a limit that is held as it is, however low the stop band gets
    top: float  # the highest upper limit of the shape

    def __getitem__(self, chosen: Bools) -> "SampledLimits":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _BY_DIRECTION})

    @classmethod
    def join(cls, *parts: "SampledLimits") -> Self:
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_DIRECTION}
        return cls(**arrays, top=parts[0].top)

    @cached_property
    def is_shape(self) -> Bools:
        return self.lower > 0

    @cached_property
    def is_beam(self) -> Bools:
        """The shape and its transitions."""
        return ~self.is_stop & ~self.is_fixed

    @cached_property
    def floor(self) -> Floats:
        """The lower limit. In a transition, it lies as far under the upper one as at the top of the shape."""
        top = self.lower.argmax()
        return np.where(self.is_shape, self.lower, self.upper * self.lower[top] / self.upper[top])

    def excess(self, level_db: Floats) -> Excess:
        """For levels relative to the peak, with the directions on the last axis."""
        over_db = level_db - to_db(self.upper)
        under_db = to_db(self.lower) - level_db

        def most(values: Floats, where: Bools) -> Floats:
            return np.asarray(values[..., where].max(axis=-1, initial=-math.inf))

        # The least by which the pattern must be lowered. Its peak counts, even outside these directions.
        fall_db = np.maximum(most(over_db, self.is_beam), -to_db(self.top))
        rise_db = most(under_db, self.is_shape)  # and raised
        shift_db = np.minimum(np.maximum(rise_db, 0), -fall_db)
        stop_db = most(over_db, self.is_stop) + shift_db
        return Excess(fall_db + rise_db, stop_db, most(over_db, self.is_fixed) + shift_db, shift_db)

    def excess_of(self, level: Floats) -> Excess:
        """For amplitudes on any scale, if the directions include the peak."""
        return self.excess(to_db(level) - to_db(level.max(axis=-1, keepdims=True)))


@dataclass(frozen=True)
class Across:
    """On a plane: the range of v in which the limits along u hold, and where the stop band starts."""

    low: float
    high: float
    stop_below: float = -math.inf
    stop_above: float = math.inf
    sidelobe: float | None = None  # of a fan beam, over its peak: the limit in place of that stop band

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def is_fan(self) -> bool:
        return self.low == self.high


@dataclass(frozen=True, eq=False)
class MaskLimits:
    """The limits in every direction."""

    lower: Mask
    upper: Mask | None
    across: Across | None = None
    nulls: tuple[Null, ...] = ()
    is_meant: Callable[[Floats, Floats], Bools] | None = None  # by u and v; elsewhere only the top holds

    @classmethod
    def along_cut(cls, mask: Mask, array: Array, v: float) -> Self:
        """A mask's own limits. On a plane, the shape lies along u at this v."""
        assert mask.lower is not None
        return cls(mask.lower, mask.upper, Across(v, v) if array.planar else None)

    def levels(self, array: Array, weights: Complexes) -> tuple[SampledLimits, Floats]:
        """The limits on a dense grid, and the pattern's amplitudes there."""
        points = self.sampled(array, DENSE_PER_LOBE[array.axes])
        return points, np.abs(pattern(array.total_field, weights, points.u, points.v))

    def excess_db(self, array: Array, weights: Complexes) -> float:
        points, level = self.levels(array, weights)
        return float(points.excess_of(level).worst_db)

    @cached_property
    def top(self) -> float:
        """The highest upper limit of the shape and its transitions, or else 0 dB."""
        highest = 0.0 if self.upper is None else float(self.upper.level.max())
        return highest if highest > self.lower.level.max() else 1.0

    @cached_property
    def edges(self) -> Floats:
        ends = [limit.u.ravel() for limit in (self.lower, self.upper) if limit is not None]
        return np.unique(np.concatenate(ends))

    def at(self, u: Floats, v: Floats) -> SampledLimits:
        lower = self.lower.at(u)[0]
        upper = np.full(len(u), self.top)
        if self.upper is not None:
            stated, weight = self.upper.at(u)
            upper = np.where(weight > 0, stated, upper)
        if self.is_meant is not None:
            is_meant = self.is_meant(u, v)
            lower = np.where(is_meant, lower, 0)
            upper = np.where(is_meant, upper, self.top)
        is_stop = (lower == 0) & (upper < self.lower.level.max())
        is_fixed = np.zeros(len(u), bool)
        if (across := self.across) is not None:
            is_behind = np.hypot(u, v) > 1 + _BESIDE
            is_beside = (v < across.low - _BESIDE) | (v > across.high + _BESIDE) | is_behind
            is_outside = ((v <= across.stop_below) | (v >= across.stop_above) | is_behind) & ~is_stop
            lower = np.where(is_beside, 0, lower)
            upper = np.where(is_beside & ~is_stop, self.top, upper)
            if across.sidelobe is not None:
                upper = np.where(is_outside, self.top * across.sidelobe, upper)
                is_fixed = is_outside
            elif not across.is_fan:
                upper = np.where(is_outside, self.stop_level, upper)
                is_stop = is_stop | is_outside
        return SampledLimits(u, v, lower, upper, is_stop, is_fixed, self.top)

    @cached_property
    def stop_level(self) -> float:
        """The highest limit in the stop band along u, or 0 if there is none."""
        if self.upper is None:
            return 0.0
        is_stop = self.lower.at(self.upper.u.mean(axis=1))[0] == 0
        levels = self.upper.level[is_stop].max(axis=1)  # a slope up to the shape is left out
        return float(levels[levels < self.lower.level.max()].max(initial=0))

    def along_u(self, array: Array, per_lobe: float) -> Floats:
        """Even steps, and both sides of each band's edge. A curve of many segments needs only its ends."""
        count = math.ceil(2 * per_lobe * max(array.aperture_wl[0], _FEWEST_LOBES))
        edges = self.edges
        before, after = (
            MaskLimits(self.lower, self.upper).at(edges + side * _BESIDE, edges) for side in (-1, 1)
        )
        is_step = ~np.isclose(before.upper, after.upper, rtol=1e-3, atol=0)
        is_step |= ~np.isclose(before.lower, after.lower, rtol=1e-3, atol=0)
        edges = edges if len(edges) < count / 4 else edges[is_step]
        u = np.concatenate([np.linspace(-1, 1, count + 1), edges - _BESIDE, edges + _BESIDE])
        return np.unique(u.clip(-1, 1))

    def on_cut(self, array: Array, per_lobe: float) -> SampledLimits:
        """Along u through the middle of the shape, with the nulls of a line."""
        u = self.along_u(array, per_lobe)
        v = np.full(len(u), self.across.middle if self.across else 0.0)
        cut = self.at(u, v)[np.hypot(u, v) <= 1]
        return cut if array.planar else SampledLimits.join(cut, self._in_nulls(array, per_lobe))

    def sampled(self, array: Array, per_lobe: float) -> SampledLimits:
        """In every direction, and along each edge of the shape and of the stop band."""
        if self.across is None:
            return self.on_cut(array, per_lobe)
        across = self.across
        count = math.ceil(2 * per_lobe * max(array.aperture_wl[1], _FEWEST_LOBES))
        edges = [across.low, across.high, across.stop_below, across.stop_above]
        v_axis = np.unique(np.clip([*np.linspace(-1, 1, count + 1), *edges], -1, 1))
        u, v = (part.ravel() for part in np.meshgrid(self.along_u(array, per_lobe), v_axis))
        is_visible = np.hypot(u, v) <= 1
        if array.has_depth:  # its lobes crowd together near the horizon, and may lie behind it
            grid = DirectionGrid.over(array, per_lobe / 2)
            rim_u, rim_v = grid.u, grid.v
        else:
            turn = np.linspace(0, 2 * np.pi, math.ceil(2 * np.pi * per_lobe * max(array.aperture_wl)))
            rim_u, rim_v = np.cos(turn), np.sin(turn)
        everywhere = self.at(np.append(u[is_visible], rim_u), np.append(v[is_visible], rim_v))
        return SampledLimits.join(everywhere, self._in_nulls(array, per_lobe))

    def _in_nulls(self, array: Array, per_lobe: float) -> SampledLimits:
        parts = [np.zeros((3, 0))]
        for null in self.nulls:
            u, v = null.stretch(array) if null.order else null.points(array, per_lobe)
            depth = self.lower.level.max() * from_db(-(null.depth_db or NULL_DEPTH_DB))
            parts.append(np.array([u, v, np.full(len(u), depth)]))
        u, v, upper = np.hstack(parts)
        return SampledLimits(
            u, v, np.zeros(len(u)), upper, np.zeros(len(u), bool), np.ones(len(u), bool), self.top
        )
