"""Element patterns that are sampled over the sphere or a part of it, as cubic splines in theta and phi."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.elements import ElementModel
from hwbeam.array.sphere_grid import SphereGrid
from hwbeam.base.numeric import Complexes, Floats, Ints, phasor

_ROWS_PAST_POLE = 4  # the effect of a spline's end falls fourfold with each sample
_HORIZON = 1e-9  # a direction this far below the x-y plane is still in front


@dataclass(frozen=True, eq=False)
class _Axis:
    """The B-splines along one angle, in degrees. Beyond its ends the last value is held."""

    edges: Floats  # of the pieces
    polynomials: Floats  # piece, power of the share of the way through it, spline
    splines: Ints  # piece, spline: the ones that are not zero in each piece

    @classmethod
    def through(cls, angles_deg: Floats, is_periodic: bool) -> tuple[Self, Floats]:
        """The axis, and the matrix that turns samples at these angles into coefficients."""
        from scipy.interpolate import BSpline, make_interp_spline

        samples = np.eye(len(angles_deg))
        if len(angles_deg) == 1:
            return cls(
                angles_deg[0] + np.array([0, 1e-9]), np.ones((1, 1, 1)), np.zeros((1, 1), int)
            ), samples
        if is_periodic:
            angles_deg = np.append(angles_deg, angles_deg[0] + 360)
            samples = np.vstack([samples, samples[0]])
        order = min(4, len(angles_deg))
        spline = make_interp_spline(
            angles_deg, samples, order - 1, bc_type="periodic" if is_periodic else None
        )
        # Distant samples count for next to nothing, and such tiny numbers make single precision slow.
        matrix = np.where(np.abs(spline.c) < 1e-14, 0, spline.c)
        # SciPy takes a millisecond for each call, and a search makes thousands, so the pieces are kept here.
        edges = np.unique(spline.t.clip(angles_deg[0], angles_deg[-1]))
        shares = (np.arange(order) + 0.5) / order
        probes = edges[:-1, None] + np.diff(edges)[:, None] * shares
        basis = BSpline.design_matrix(probes.ravel(), spline.t, order - 1)
        polynomials = np.linalg.solve(
            np.vander(shares, increasing=True), basis.data.reshape(-1, order, order)
        )
        return cls(edges, polynomials, basis.indices.reshape(-1, order, order)[:, 0].astype(int)), matrix

    @property
    def low(self) -> float:
        return float(self.edges[0])

    @property
    def high(self) -> float:
        return float(self.edges[-1])

    def basis(self, angles_deg: Floats) -> tuple[Ints, Floats]:
        """For each angle, the indexes of the splines that are not zero there, and their values."""
        place = np.interp(angles_deg, self.edges, np.arange(len(self.edges)))
        piece = np.minimum(place.astype(int), len(self.edges) - 2)
        share = (place - piece)[:, None]
        terms = self.polynomials[piece]
        values = terms[:, -1]
        for power in range(terms.shape[1] - 2, -1, -1):
            values = values * share + terms[:, power]
        return self.splines[piece], values


@dataclass(frozen=True, eq=False)
class SphereModel(ElementModel):
    theta: _Axis
    phi: _Axis
    coefficients: Complexes  # theta, phi, element, component
    scale: float | None = None
    centre_wl: Floats | None = None  # of a shared pattern: where it radiates from, in the element's own axes
    slope: float = 0.0

    @classmethod
    def through(cls, grid: SphereGrid, scale: float | None = None, centre_wl: Floats | None = None) -> Self:
        phi, around = _Axis.through(grid.phi_deg, grid.is_periodic)
        values = np.ascontiguousarray(grid.values)
        thetas = grid.theta_deg
        samples = values.view(values.real.dtype).reshape(*values.shape[:2], -1)
        # A cut goes on through a pole at the opposite phi. Without those samples it would have a kink there.
        inner = np.flatnonzero(thetas % 180) if grid.is_periodic else np.arange(0)
        step = np.diff(thetas).max(initial=0)
        front = inner[: _ROWS_PAST_POLE if thetas[0] <= step else 0][::-1]
        back = inner[::-1][: _ROWS_PAST_POLE if thetas[-1] > 90 and 180 - thetas[-1] <= step else 0]
        theta, down = _Axis.through(np.concatenate([-thetas[front], thetas, 360 - thetas[back]]), False)
        columns, weights = phi.basis((grid.phi_deg + 180 - phi.low) % 360 + phi.low)
        opposite = (around @ (weights[..., None] * around[columns]).sum(axis=1)).astype(samples.dtype)
        parts = np.empty((len(down), len(around), samples.shape[2]), samples.dtype)
        past = len(front) + len(thetas)
        parts[: len(front)] = opposite @ samples[front]
        parts[past:] = opposite @ samples[back]
        np.matmul(around.astype(samples.dtype), samples, out=parts[len(front) : past])
        parts = down.astype(parts.dtype) @ parts.reshape(len(parts), -1)
        shape = (len(down), len(around), *values.shape[2:])
        return cls(
            theta, phi, parts.view(values.dtype).reshape(shape), scale, centre_wl, _steepest_slope(grid)
        )

    @property
    def is_shared(self) -> bool:
        return int(self.coefficients.shape[2]) == 1

    @property
    def gain_scale(self) -> float | None:
        return self.scale

    @property
    def steepest_slope(self) -> float:
        return self.slope

    def fields(self, directions: Floats) -> Complexes:
        from scipy.sparse import csr_array

        *_, elements, components = self.coefficients.shape
        if directions.size == 0:
            return np.zeros((len(directions), max(elements, directions.shape[1]), components), complex)
        cells, weights = self._terms(directions.reshape(-1, 3))
        table = self.coefficients.reshape(-1, elements * components)
        if directions.shape[1] > 1 and elements > 1:  # each element is wanted in its own direction
            cells = cells * elements + np.tile(np.arange(elements), len(directions))[:, None]
            table = table.reshape(-1, components)
        starts = np.arange(0, cells.size + 1, cells.shape[1])
        parts = table.view(table.real.dtype)
        terms = weights.astype(parts.dtype).ravel(), cells.ravel(), starts
        found = (csr_array(terms, shape=(len(cells), len(table))) @ parts).view(table.dtype)
        found = found.reshape(len(directions), -1, components)
        if self.centre_wl is not None:
            found = found * phasor(2 * np.pi * (directions @ self.centre_wl))[..., None]
        return np.asarray(found)

    def _terms(self, directions: Floats) -> tuple[Ints, Floats]:
        x, y, z = directions.T
        theta = np.degrees(np.arctan2(np.hypot(x, y), z))
        middle = (self.phi.low + self.phi.high) / 2
        phi = (np.degrees(np.arctan2(y, x)) - middle + 180) % 360 + middle - 180
        rows, row_weights = self.theta.basis(theta)
        columns, column_weights = self.phi.basis(phi)
        # A pattern of the front alone has a ground plane behind it.
        if self.coefficients.shape[0] > 1 and self.theta.high <= 90:
            row_weights = row_weights * (z >= -_HORIZON)[:, None]
        cells = rows[:, :, None] * self.coefficients.shape[1] + columns[:, None, :]
        weights = row_weights[:, :, None] * column_weights[:, None, :]
        return cells.reshape(len(x), -1), weights.reshape(len(x), -1)


def _steepest_slope(grid: SphereGrid) -> float:
    """Between neighbouring samples, of a few of the elements."""
    level = np.linalg.norm(grid.values[:, :, :: 1 + grid.values.shape[2] // 4], axis=-1)
    theta = np.radians(grid.theta_deg)
    along_theta = np.abs(np.diff(level, axis=0)) / np.diff(theta)[:, None, None]
    # Near a pole the samples crowd together in phi, and their noise would pass for a slope.
    arcs = np.outer(np.sin(theta).clip(0.5), np.diff(np.radians(grid.phi_deg)))
    along_phi = np.abs(np.diff(level, axis=1)) / arcs[..., None]
    return float(max(along_theta.max(initial=0), along_phi.max(initial=0)) / (level.max() or 1))
