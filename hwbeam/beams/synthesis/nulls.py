"""Null steering: the least change to any weights that puts nulls where they are wanted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hwbeam.array.derivatives import derivative_row
from hwbeam.array.directions import Direction, Place, as_directions, parse_sector
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats

MAX_NULLS = 1024
SECTOR_DEPTH_DB = 70.0
_FLAT_NULL_LOBES = 0.08  # half the stretch that stands for each derivative of a null, in lobe widths
_CROSS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_DEPENDENT = 1e-11  # a constraint that adds less than this to the others is already met
_SECTOR_MARGIN = 0.7  # 3 dB, for the gain that the projection costs, and for peaks between the samples


@dataclass(frozen=True)
class Null:
    """A direction, or the sector from there to `end`. Order 1 and 2 zero the derivatives too."""

    start: Direction
    end: Direction | None = None
    order: int = 0
    depth_db: float | None = None  # positive; None leaves it to the defaults

    def points(self, array: Array, per_lobe: float = 16) -> tuple[Floats, Floats]:
        """u and v of the directions that stand for it."""
        end = self.end or self.start
        lobes = math.hypot(end.u - self.start.u, end.v - self.start.v) * max(array.aperture_wl)
        count = math.ceil(lobes * per_lobe) + 4 if self.end else 1
        return np.linspace(self.start.u, end.u, count), np.linspace(self.start.v, end.v, count)

    def stretch(self, array: Array) -> tuple[Floats, Floats]:
        """The few directions where an optimizer holds it down. A flat null is kept as a short stretch."""
        u, v = self.points(array, 4)
        if not self.order:
            return u, v
        offsets = _FLAT_NULL_LOBES * self.order * _CROSS[: 1 + 2 * array.axes] / array.aperture_wl
        return u[0] + offsets[:, 0], v[0] + offsets[:, 1]

    def text(self, array: Array | bool) -> str:
        return self.start.text(array) + (f" to {self.end.text(array)}" if self.end else "")


def as_nulls(given: Place, array: Array | bool, order: int, depth_db: float | None) -> list[Null]:
    """From a direction, or from ANGLE, FROM:TO (a sector) or START:STOP:STEP, with an optional @ORDER."""
    order_text = str(order)
    if isinstance(given, str) and "@" in given:
        given, _, order_text = given.partition("@")
        order_text = order_text.strip()
    if order_text not in ("0", "1", "2"):
        raise InputError(f"a null's derivative order is 0, 1 or 2, not {order_text!r}")
    along = parse_sector(given, array, "null") if isinstance(given, str) else None
    if along is None:
        return [Null(one, None, int(order_text), depth_db) for one in as_directions(given, array, "null")]
    if len(along) == 1:
        return [Null(along[0], None, 0, depth_db)]
    return [Null(start, end, 0, depth_db) for start, end in pairwise(along)]


def null_levels(array: Array, weights: Complexes, nulls: Sequence[Null]) -> list[float]:
    """The highest amplitude in each null."""
    return [float(np.abs(pattern(array, weights, *null.points(array, 64))).max()) for null in nulls]


def constraint_basis(array: Array, nulls: Sequence[Null], weights: Complexes, peak: float) -> Complexes:
    """Orthonormal rows that weights must be orthogonal to: basis @ w = 0.

    A sector takes only as many rows as bring `weights`, whose pattern peaks at `peak`, to its depth.
    """
    exact = [row for null in nulls if null.end is None for row in _null_rows(array, null)]
    basis = _row_space(np.array([row / np.linalg.norm(row) for row in exact if row.any()]), len(array))
    sectors = [
        array.steering_vectors(*null.points(array)) * 10 ** ((null.depth_db or SECTOR_DEPTH_DB) / 20) / peak
        for null in nulls
        if null.end is not None
    ]
    if sectors:
        rows = np.vstack(sectors)
        for extra in _row_space(rows - rows @ basis.conj().T @ basis, len(array)):
            if np.abs(rows @ project_onto_null_space(basis, weights)).max() <= _SECTOR_MARGIN:
                break
            basis = _row_space(np.vstack([basis, extra]), len(array))
    needed = max(len(basis), min(len({null for null in nulls if null.end is None}), len(exact)))
    if needed >= len(array):
        raise InputError(
            f"the nulls need {needed} or more degrees of freedom, and {len(array)} elements can spare "
            f"{len(array) - 1}; ask for fewer, narrower or lower-order nulls, or add elements"
        )
    return basis


def project_onto_null_space(basis: Complexes, weights: Complexes) -> Complexes:
    # w - B^H B w, for the orthonormal rows B
    return np.asarray(weights - basis.conj().T @ (basis @ weights))


def _row_space(rows: Complexes, count: int) -> Complexes:
    """By SVD, which stays stable where close nulls make the normal equations singular."""
    if len(rows) == 0:
        return np.zeros((0, count), complex)
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(right[singular > singular[0] * _DEPENDENT])


def _null_rows(array: Array, null: Null) -> list[Complexes]:
    """The steering vector, and every partial derivative of it up to the null's order."""
    rows = []
    for u_order in range(null.order + 1):
        highest_v_order = null.order - u_order if array.planar else 0
        for v_order in range(highest_v_order + 1):
            rows.append(derivative_row(array, null.start, u_order, v_order))
    return rows
