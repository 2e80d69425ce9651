"""The steering vectors of fixed directions, as a matrix that an optimizer multiplies by again and again.

For a large flat array on a grid the matrix is never formed. Its pattern is a transform along x followed by
one along y, which for 64x64 elements takes a fiftieth of the work.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import has_array_factor
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, phasor, power

MAX_DENSE_VALUES = 2**25  # directions times elements: 256 MB in single precision

_SEPARABLE_FROM = 200  # elements; below this, one dense product is faster than two small ones
_EMPTIEST_GRID = 4  # places for each element; a triangular lattice in a circle has 2.5
_SHARED_BY = 4  # a u or v that this many directions have is a line of the grid
_BLOCK_VALUES = 2**18


class SteeringMatrix(ABC):
    """G, with one row for each direction and one column for each element."""

    shape: tuple[int, int]

    @abstractmethod
    def fields(self, weights: Complexes) -> Complexes:
        """G @ w, for weights on the last axis."""

    @abstractmethod
    def transposed(self, values: Complexes) -> Complexes:
        """values @ G, for directions on the last axis."""

    @abstractmethod
    def power_sums(self, values: Floats) -> Floats:
        """values @ |G|^2, over as many of the first directions as there are values."""

    def changed_fields(self, elements: Ints, changes: Complexes, combinations: Floats) -> Complexes:
        """For each row, the field of each combination of changes to those elements' weights."""
        weights = np.zeros((len(elements), len(combinations), self.shape[1]), changes.dtype)
        for row in range(len(elements)):
            np.add.at(weights[row].T, elements[row], combinations.T * changes[row, :, None])
        return self.fields(weights)


def is_separable(array: Array) -> bool:
    if len(array) < _SEPARABLE_FROM or not array.planar or not has_array_factor(array) or array.coupling:
        return False
    return len(_distinct(array.x)[0]) * len(_distinct(array.y)[0]) <= _EMPTIEST_GRID * len(array)


def steering_matrix(
    array: Array,
    u: Floats,
    v: Floats,
    row_scale: Floats | float = 1.0,
    column_scale: Complexes | Floats | float = 1.0,
    dtype: type[np.complexfloating[Any, Any]] = np.complex64,
) -> SteeringMatrix:
    rows = np.broadcast_to(row_scale, u.shape)
    columns = np.broadcast_to(column_scale, len(array))
    if is_separable(array):
        return _Separable(array, u, v, rows, columns, dtype)
    return DenseMatrix(dense_matrix(array, u, v, rows, columns, dtype))


def dense_matrix(
    array: Array,
    u: Floats,
    v: Floats,
    row_scale: Floats | float = 1.0,
    columns: Complexes | Floats | float = 1.0,
    dtype: type[np.complexfloating[Any, Any]] = np.complex64,
) -> Complexes:
    """With one row for each element. It is filled in blocks, to keep temporary arrays small."""
    rows = np.broadcast_to(row_scale, u.shape)
    matrix = np.empty((len(array), len(u)), dtype)
    size = max(1, _BLOCK_VALUES // len(array))
    for block in (slice(start, start + size) for start in range(0, len(u), size)):
        matrix[:, block] = (array.steering_vectors(u[block], v[block]) * columns).T * rows[block]
    return matrix


class DenseMatrix(SteeringMatrix):
    def __init__(self, columns: Complexes) -> None:
        """`columns` has one row for each element."""
        self._columns = columns
        self.shape = (columns.shape[1], len(columns))
        self._powers: Floats | None = None

    def fields(self, weights: Complexes) -> Complexes:
        return np.asarray(weights.astype(self._columns.dtype, copy=False) @ self._columns)

    def transposed(self, values: Complexes) -> Complexes:
        return np.asarray(values @ self._columns.T)

    def power_sums(self, values: Floats) -> Floats:
        if self._powers is None:
            self._powers = power(self._columns).T
        return np.asarray(values @ self._powers[: values.shape[-1]])

    def changed_fields(self, elements: Ints, changes: Complexes, combinations: Floats) -> Complexes:
        fields = self._columns[elements] * changes[..., None]
        if combinations.shape[0] == combinations.shape[1]:  # each change alone
            return np.asarray(fields)
        return np.asarray((combinations @ fields.view(combinations.dtype)).view(fields.dtype))


class _Separable(SteeringMatrix):
    """Directions on the lines of a u-v grid share their transforms. The few others are summed one by one."""

    def __init__(self, array: Array, u: Floats, v: Floats, rows: Floats, columns: Any, dtype: Any) -> None:
        self.shape = len(u), len(array)
        x, self._column_of = _distinct(array.x)
        y, self._row_of = _distinct(array.y)
        lone = array.shared_subarray or replace(array, positions_wl=np.zeros((1, 2)), feed=None)
        self._row_scale = (rows * lone.steering_vectors(u, v).sum(axis=1)).astype(dtype)
        self._column_scale = (columns * array.feed_factors).astype(dtype)
        on_grid = _is_shared(u) & _is_shared(v)
        self._on = np.flatnonzero(on_grid)
        self._off = np.flatnonzero(~on_grid)
        u_axis, u_index = _distinct(u[on_grid])
        v_axis, v_index = _distinct(v[on_grid])
        self._cells = v_index * len(u_axis) + u_index
        # Two directions can fall in one cell, and indexed assignment would keep only one of them.
        self._repeats = np.setdiff1d(np.arange(len(self._on)), np.unique(self._cells, return_index=True)[1])
        self._along_x, self._along_y, self._off_x, self._off_y = (
            phasor(2 * np.pi * np.outer(*pair)).astype(dtype)
            for pair in ((x, u_axis), (v_axis, y), (x, u[self._off]), (y, v[self._off]))
        )

    def fields(self, weights: Complexes) -> Complexes:
        batch = weights.shape[:-1]
        dtype = self._row_scale.dtype
        matrix = np.zeros((*batch, len(self._off_y), len(self._off_x)), dtype)
        matrix[..., self._row_of, self._column_of] = weights * self._column_scale
        fields = np.empty((*batch, self.shape[0]), dtype)
        on_grid = self._along_y @ (matrix @ self._along_x)
        fields[..., self._on] = on_grid.reshape(*batch, -1)[..., self._cells]
        fields[..., self._off] = ((matrix @ self._off_x) * self._off_y).sum(axis=-2)
        fields *= self._row_scale
        return fields

    def transposed(self, values: Complexes) -> Complexes:
        batch = values.shape[:-1]
        values = values * self._row_scale
        grid = np.zeros((*batch, len(self._along_y) * self._along_x.shape[1]), values.dtype)
        grid[..., self._cells[::-1]] = values[..., self._on[::-1]]
        for index in self._repeats:
            grid[..., self._cells[index]] += values[..., self._on[index]]
        grid = grid.reshape(*batch, len(self._along_y), self._along_x.shape[1])
        matrix = self._along_y.T @ grid @ self._along_x.T
        matrix += (self._off_y * values[..., None, self._off]) @ self._off_x.T
        return np.asarray(matrix[..., self._row_of, self._column_of] * self._column_scale)

    def power_sums(self, values: Floats) -> Floats:
        total = values @ power(self._row_scale[: values.shape[-1]])
        return np.asarray(total[..., None] * power(self._column_scale))


def _distinct(values: Floats) -> tuple[Floats, Ints]:
    _, first, index = np.unique(values.round(9), return_index=True, return_inverse=True)
    return values[first], index


def _is_shared(values: Floats) -> Bools:
    index = _distinct(values)[1]
    return np.asarray(np.bincount(index)[index] >= _SHARED_BY)
