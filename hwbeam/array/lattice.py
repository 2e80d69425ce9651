"""Recognizes a full rectangular grid, which has fast paths and takes the separable tapers."""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints

# Positions typed in millimetres are rounded; a taper need not care.
_TOLERANCE_WL = 2e-3
_ON_A_SITE = 0.02  # of a step: an element this far off turns a grating lobe's phase by only 7 degrees


@dataclass(frozen=True, eq=False)
class Lattice:
    """A full rectangular grid, whatever order its elements are listed in."""

    columns: int
    rows: int
    dx_wl: float
    dy_wl: float
    column_of: Ints
    row_of: Ints
    exact: bool

    def to_matrix(self, weights: Complexes) -> Complexes:
        matrix = np.zeros((self.rows, self.columns), complex)
        matrix[self.row_of, self.column_of] = weights
        return matrix


def find_lattice(x: Floats, y: Floats) -> Lattice | None:
    column_of, dx, x_error = _axis_steps(x)
    row_of, dy, y_error = _axis_steps(y)
    columns = int(column_of.max()) + 1
    rows = int(row_of.max()) + 1
    error = max(x_error, y_error)
    filled = columns * rows == len(x) == len(set((row_of * columns + column_of).tolist()))
    if error > _TOLERANCE_WL or not filled:
        return None
    return Lattice(columns, rows, dx, dy, column_of, row_of, exact=error < 1e-12)


def reciprocal_basis(x: Floats, y: Floats) -> list[tuple[float, float]]:
    """The two steps in (u, v) by which a pattern repeats, if the elements lie on an oblique lattice."""
    centre = np.argmin(np.hypot(x, y))
    offsets = np.column_stack([x - x[centre], y - y[centre]])
    offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")[1:]]
    areas = np.abs(offsets[0, 0] * offsets[:, 1] - offsets[0, 1] * offsets[:, 0])
    crossing = np.flatnonzero(areas > 10 * _TOLERANCE_WL * np.hypot(*offsets.T))
    if crossing.size == 0:
        return []
    inverse = np.linalg.inv(offsets[[0, crossing[0]]])
    counts = offsets @ inverse
    if np.abs(counts - np.rint(counts)).max() >= _ON_A_SITE:
        return []
    return [(a, b) for a, b in inverse.T.tolist()]


def _axis_steps(values: Floats) -> tuple[Ints, float, float]:
    """Each value's index on an evenly spaced axis, the spacing, and the largest residual."""
    steps = int(np.count_nonzero(np.diff(np.sort(values)) > 2 * _TOLERANCE_WL))
    if steps == 0:
        return np.zeros(len(values), int), 0.5, float(np.abs(values).max())
    spacing = float(np.ptp(values)) / steps
    indexes = np.rint((values - values.min()) / spacing).astype(int)
    return indexes, spacing, float(np.abs(values - (indexes - steps / 2) * spacing).max())
