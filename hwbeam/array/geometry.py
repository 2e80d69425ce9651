"""Where the elements are, and what each one radiates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Complexes, Floats, Ints, phasor

MAX_ELEMENTS = 16384
MAX_LINE_WL = 8192
MAX_PLANE_WL = 128
SPEED_OF_LIGHT = 299_792_458.0

# Positions typed in millimetres are rounded; a taper need not care.
_LATTICE_TOLERANCE_WL = 2e-3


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


@dataclass(frozen=True, eq=False)
class ElementPatterns:
    """Each element's complex response along the cut, position phase included."""

    angles_deg: Floats
    fields: Complexes  # angle by element


@dataclass(frozen=True)
class Band:
    """Of an array with an FIR filter behind each element."""

    frequency_hz: float  # at which the positions are in wavelengths
    low_hz: float
    high_hz: float
    sample_rate_hz: float
    taps: int

    def frequencies(self, per_octave: int) -> Floats:
        steps = math.ceil(per_octave * math.log2(self.high_hz / self.low_hz) - 1e-6)
        return np.geomspace(self.low_hz, self.high_hz, max(1, steps) + 1).round(6)

    def tap_responses(self, frequencies_hz: Floats) -> Complexes:
        """Of each tap, on the last axis, without the delay of the filter's middle."""
        delays = np.arange(self.taps) - (self.taps - 1) / 2
        return phasor(-2 * np.pi * frequencies_hz[..., None] / self.sample_rate_hz * delays)


@dataclass(frozen=True, eq=False)
class Array:
    """The elements of an array: where they are, and what each one radiates.

    Attributes
    ----------
    positions_wl : ndarray, shape (elements, 2)
        Each element's x and y, in wavelengths from the array's centre.

    Methods
    -------
    grid, from_positions

    Examples
    --------
    >>> len(hwbeam.Array.grid(4, 2))
    8
    """

    positions_wl: Floats
    element_patterns: ElementPatterns | None = None
    band: Band | None = None

    @classmethod
    def grid(cls, columns: int, rows: int = 1, spacing_wl: float | Sequence[float] = 0.5) -> Self:
        """Make a uniform line or rectangle. Elements are numbered along x first.

        Parameters
        ----------
        columns : int
            The number of elements along x.
        rows : int, optional
            The number of elements along y.
        spacing_wl : float or pair of float, optional
            In wavelengths: one for both axes, or one for x and one for y.

        Returns
        -------
        Array

        Examples
        --------
        >>> hwbeam.Array.grid(3).positions_wl[:, 0]
        array([-0.5,  0. ,  0.5])
        """
        if min(columns, rows) < 1:
            raise InputError(f"the number of elements must be at least 1, not {min(columns, rows)}")
        require_range("the number of elements", columns * rows, 1, MAX_ELEMENTS)
        dx, dy = np.broadcast_to(np.asarray(spacing_wl, float), 2)
        for spacing in (dx, dy):
            require_range("the spacing, in wavelengths,", float(spacing), 0.01, 100)
        x, y = np.meshgrid(
            (np.arange(columns) - (columns - 1) / 2) * dx, (np.arange(rows) - (rows - 1) / 2) * dy
        )
        return cls(np.column_stack([x.ravel(), y.ravel()]))

    @classmethod
    def from_positions(cls, positions_wl: ArrayLike) -> Self:
        """Make an array of any shape. The origin moves to the centroid of the elements.

        Parameters
        ----------
        positions_wl : array_like
            In wavelengths: x values, or [x, y] rows.

        Returns
        -------
        Array

        Examples
        --------
        >>> hwbeam.Array.from_positions([0, 0.5, 2.5]).positions_wl[:, 0]
        array([-1. , -0.5,  1.5])
        """
        given = np.asarray(positions_wl, float)
        if given.ndim == 1:
            given = np.column_stack([given, np.zeros_like(given)])
        if given.ndim != 2 or given.shape[1] != 2 or not np.isfinite(given).all():
            raise InputError("positions must be finite x values or [x, y] pairs")
        require_range("the number of elements", len(given), 1, MAX_ELEMENTS)
        centred = np.where(np.ptp(given, axis=0) > 1e-9, given - given.mean(axis=0), 0.0)
        _, first, inverse = np.unique(centred.round(6) + 0.0, axis=0, return_index=True, return_inverse=True)
        twins = np.flatnonzero(first[inverse.ravel()] != np.arange(len(given)))
        if twins.size:
            raise InputError(
                f"elements {first[inverse.ravel()[twins[0]]]} and {twins[0]} are in the same place"
            )
        return cls(centred)

    def __post_init__(self) -> None:
        limit = MAX_PLANE_WL if self.planar else MAX_LINE_WL
        if max(self.extent_wl) > limit:
            raise InputError(
                f"the array is {max(self.extent_wl):g} wavelengths across and the limit is {limit}; "
                "check the spacing and its unit"
            )

    def __len__(self) -> int:
        return len(self.positions_wl)

    @property
    def x(self) -> Floats:
        return self.positions_wl[:, 0]

    @property
    def y(self) -> Floats:
        return self.positions_wl[:, 1]

    @cached_property
    def extent_wl(self) -> tuple[float, float]:
        return float(np.ptp(self.x)), float(np.ptp(self.y))

    @property
    def planar(self) -> bool:
        return self.extent_wl[1] > 0

    @cached_property
    def aperture_wl(self) -> tuple[float, float]:
        """The extent plus one spacing, on each axis. A sidelobe is about 1 / aperture wide in u."""
        spacings = (self.lattice.dx_wl, self.lattice.dy_wl) if self.lattice else (0.5, 0.5)
        return self.extent_wl[0] + spacings[0], self.extent_wl[1] + spacings[1]

    @property
    def lobes_in_u(self) -> float:
        """The aperture that shapes the beam.

        A broadband array uses all of its length only at its lowest frequency.
        """
        return self.aperture_wl[0] * (self.band.low_hz / self.band.frequency_hz if self.band else 1)

    @cached_property
    def lattice(self) -> Lattice | None:
        (column_of, dx, x_error), (row_of, dy, y_error) = _axis_steps(self.x), _axis_steps(self.y)
        columns, rows, error = int(column_of.max()) + 1, int(row_of.max()) + 1, max(x_error, y_error)
        filled = columns * rows == len(self) == len(set((row_of * columns + column_of).tolist()))
        if error > _LATTICE_TOLERANCE_WL or not filled:
            return None
        return Lattice(columns, rows, dx, dy, column_of, row_of, exact=error < 1e-12)

    @property
    def full_gain_level(self) -> float:
        """The highest field that weights of magnitude 1 can give."""
        if self.element_patterns is None:
            return len(self)
        return float(np.abs(self.element_patterns.fields).sum(axis=1).max())

    def scaled(self, ratio: float) -> "Array":
        """The same hardware at `ratio` times the frequency."""
        if ratio == 1:
            return self
        if self.element_patterns is not None:
            raise InputError("element patterns hold at one frequency only; leave out the other frequency")
        band = self.band and replace(self.band, frequency_hz=self.band.frequency_hz * ratio)
        return Array(self.positions_wl * ratio, band=band)

    def steering_vectors(self, u: ArrayLike, v: ArrayLike = 0.0) -> Complexes:
        """g[n](u, v), with the elements on the last axis."""
        u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
        result = phasor(2 * np.pi * (u[..., None] * self.x + v[..., None] * self.y))
        if self.element_patterns is not None:
            angles = self.element_patterns.angles_deg
            result *= self._element_factor(np.degrees(np.arcsin(u.clip(-1, 1))).clip(angles[0], angles[-1]))
        return result

    @cached_property
    def _element_factor(self) -> Any:
        """The patterns without their position phase, which turns too fast to interpolate."""
        from scipy.interpolate import CubicSpline

        assert self.element_patterns is not None
        angles = self.element_patterns.angles_deg
        position_phase = phasor(2 * np.pi * np.outer(np.sin(np.radians(angles)), self.x))
        return CubicSpline(angles, self.element_patterns.fields / position_phase)


class HasArray(Protocol):
    @property
    def array(self) -> Array: ...


def array_of(target: Array | HasArray) -> Array:
    return target if isinstance(target, Array) else target.array


def _axis_steps(values: Floats) -> tuple[Ints, float, float]:
    """Each value's index on an evenly spaced axis, the spacing, and the worst misfit."""
    steps = int(np.count_nonzero(np.diff(np.sort(values)) > 2 * _LATTICE_TOLERANCE_WL))
    if steps == 0:
        return np.zeros(len(values), int), 0.5, float(np.abs(values).max())
    spacing = float(np.ptp(values)) / steps
    indexes = np.rint((values - values.min()) / spacing).astype(int)
    return indexes, spacing, float(np.abs(values - (indexes - steps / 2) * spacing).max())
