"""The visible directions as a grid, and the lobes of a pattern on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import has_array_factor, pattern, pattern_on_grid, pattern_on_line
from hwbeam.array.vectors import from_angles, tangents, to_uv, unit_vectors
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints

# A map in angle has its coarsest step only along theta; along phi it is finer, and so it may be thinned.
_MAP_DENSITY = 2 / 3
_CLEAR_OF_HORIZON = (
    0.25  # steps: nearer to it, a point shows the curve along the rim and not the slope inward
)
_FIRST_DIAGONAL = 4  # of the rows of neighbours


@dataclass(frozen=True, eq=False)
class DirectionGrid:
    """Points of a u-v grid (one row for a linear array). Cells just past the horizon are moved onto it.

    The lobes of an array with depth crowd together in u and v near the horizon. Its grid is an azimuthal
    equidistant map instead: the radius on the axes is theta / `reach_rad`.

    Values over a grid are flat arrays, one entry for each of `u` and `v`.
    """

    u_axis: Floats
    v_axis: Floats
    reach_rad: float | None = None

    @classmethod
    def over(cls, array: Array, points_per_lobe: float, at_least: int = 9) -> Self:
        if not array.has_depth:
            return cls.in_u_and_v(array, points_per_lobe, at_least)
        reach_rad = math.pi if array.whole_sphere else math.pi / 2
        both = _axis(points_per_lobe * _MAP_DENSITY * reach_rad * max(array.aperture_wl), at_least)
        return cls(both, both, reach_rad)

    @classmethod
    def sized(cls, array: Array, *, line: tuple[float, int], plane: tuple[float, int]) -> Self:
        """Each is the points per lobe and the fewest on an axis. A plane can afford fewer."""
        return cls.over(array, *(plane if array.planar else line))

    @classmethod
    def in_u_and_v(cls, array: Array, points_per_lobe: float, at_least: int = 9) -> Self:
        """Of the front half alone, whatever the array's depth."""
        u_axis, v_axis = (_axis(points_per_lobe * aperture_wl, at_least) for aperture_wl in array.aperture_wl)
        return cls(u_axis, v_axis if array.planar else np.zeros(1))

    @property
    def planar(self) -> bool:
        return len(self.v_axis) > 1

    @property
    def steps(self) -> tuple[float, float]:
        """In u and v, or on a map in radians."""
        width = 2 * (self.reach_rad or 1)
        return width / (len(self.u_axis) - 1), width / (len(self.v_axis) - 1) if self.planar else 0.0

    @cached_property
    def cells(self) -> Bools:
        """Which cells of the grid are among its points."""
        du, dv = np.divide(self.steps, self.reach_rad or 1)
        inner_u = (np.abs(self.u_axis) - du).clip(0)
        inner_v = (np.abs(self.v_axis) - dv).clip(0)
        return np.asarray(np.hypot(inner_u, inner_v[:, None]) < 1)

    @cached_property
    def _points(self) -> tuple[Floats, Floats, Bools]:
        rows, columns = np.nonzero(self.cells)
        u = self.u_axis[columns]
        v = self.v_axis[rows]
        radius = np.hypot(u, v)
        if self.reach_rad is None:
            return *onto_disc(u, v), radius > 1
        return *to_uv(from_angles(radius.clip(max=1) * self.reach_rad, np.arctan2(v, u))), radius > 1

    @property
    def u(self) -> Floats:
        return self._points[0]

    @property
    def v(self) -> Floats:
        return self._points[1]

    def direction(self, point: int) -> Direction:
        return Direction(float(self.u[point]), float(self.v[point]))

    def nearest(self, direction: Direction) -> int:
        if self.reach_rad is not None:
            return int(np.argmax(unit_vectors(self.u, self.v) @ direction.unit_vector))
        return int(np.argmin(np.hypot(self.u - direction.u, self.v - direction.v)))

    def around(self, u: Floats, v: Floats, along_u: Floats, along_v: Floats) -> tuple[Floats, Floats]:
        """The visible directions that lie some steps from (u, v). The arguments broadcast."""
        du, dv = self.steps
        if self.reach_rad is None:
            return onto_disc(u + along_u * du, v + along_v * dv)
        start = unit_vectors(u, v)
        axes = tangents(start)
        moved = start + du * along_u[..., None] * axes[..., 0, :] + dv * along_v[..., None] * axes[..., 1, :]
        if self.reach_rad < math.pi:
            moved[..., 2] = moved[..., 2].clip(0)
        return to_uv(moved / np.linalg.norm(moved, axis=-1, keepdims=True))

    def field(self, array: Array, weights: Complexes) -> Complexes:
        if self.planar and not has_array_factor(array.radiators):
            return pattern(array, weights, self.u, self.v)
        if not self.planar:
            return pattern_on_line(array, weights, (-1, 0), self.steps, len(self.u_axis))
        field = pattern_on_grid(array, weights, self.u_axis, self.v_axis)[self.cells]
        moved = self._points[2]
        field[moved] = pattern(array, weights, self.u[moved], self.v[moved])
        return field

    def to_grid(self, values: Floats, fill: float) -> Floats:
        grid = np.full(self.cells.shape, fill)
        grid[self.cells] = values
        return grid

    @cached_property
    def neighbours(self) -> Ints:
        """For each point, its 2 or 8 neighbours, one row a side. A missing neighbour is the point itself."""
        own = np.arange(len(self.u), dtype=np.int32)
        numbers = np.full(np.add(self.cells.shape, 2), -1, np.int32)
        numbers[1:-1, 1:-1][self.cells] = own
        rows, columns = self.cells.shape
        sides = [(1, 0), (1, 2)]
        if self.planar:
            sides += [(0, 1), (2, 1), (0, 0), (2, 2), (0, 2), (2, 0)]
        found = [numbers[row : row + rows, column : column + columns][self.cells] for row, column in sides]
        table = np.array([np.where(side < 0, own, side) for side in found])
        if self.planar:
            self._link_corners_inward(table, numbers[1:-1, 1:-1])
        return table

    def _link_corners_inward(self, table: Ints, numbers: Ints) -> None:
        """A corner of the rim may have neighbours only along the horizon, and so seem a top on any slope.

        Its outer neighbour is missing, and the point two cells inward takes that place.
        """
        moved = np.flatnonzero(self._points[2])
        rows, columns = (index[moved] for index in np.nonzero(self.cells))
        down = np.where(self.v_axis[rows] < 0, 1, -1)
        along = np.where(self.u_axis[columns] < 0, 1, -1)
        inner_radius = np.hypot(self.u_axis[columns + along], self.v_axis[rows + down])
        step = min(self.steps) / (self.reach_rad or 1)
        for one in np.flatnonzero(inner_radius > 1 - _CLEAR_OF_HORIZON * step):
            point = moved[one]
            missing = _FIRST_DIAGONAL + np.argmax(table[_FIRST_DIAGONAL:, point] == point)
            table[missing, point] = numbers[rows[one] + 2 * down[one], columns[one] + 2 * along[one]]

    def local_maxima(self, level: Floats) -> Ints:
        """For each point, the top of its lobe: where steepest ascent from it ends."""
        uphill = np.arange(len(level))
        height = level
        for side in self.neighbours:
            # Of two equal samples the later one counts as higher, so that a flat top is one lobe.
            higher = (level[side] > height) | ((level[side] == height) & (side > uphill))
            uphill = np.where(higher, side, uphill)
            height = np.where(higher, level[side], height)
        while not np.array_equal(further := uphill[uphill], uphill):
            uphill = further
        return uphill


def _axis(points_each_side: float, at_least: int) -> Floats:
    return np.linspace(-1, 1, 2 * max(math.ceil(points_each_side), at_least // 2) + 1)


def onto_disc(u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Move directions beyond the horizon onto it."""
    radius = np.maximum(np.hypot(u, v), 1)
    return u / radius, v / radius
