"""The power that an array radiates, averaged over the sphere."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hwbeam.array.elements import CutModel
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import has_array_factor, polarized_field
from hwbeam.array.steering import polarized_steering_vectors
from hwbeam.base.numeric import Complexes, Floats, power

_KEPT_MATRIX_ELEMENTS = 512  # up to here the power matrix is kept, as it serves every beam of the array
_PANEL_NODES = 96
_NODES_A_SLOPE = 9  # for a narrower element, times its steepest slope; that is as fine as for cos:100
_MOST_ELEMENT_NODES = 1500  # enough for an element 0.35 degrees wide
_BLOCK_DIRECTIONS = 2**16
_ELEMENT_NODES = 40  # over half a turn, for the element pattern; cos:100 is then integrated to 0.001 dB


def radiated_power(array: Array, weights: Complexes) -> float:
    """In both polarizations. Isotropic elements have a closed form: sum w[m] w[n]* sinc(2 pi distance)."""
    if array.subarrays is not None:
        return radiated_power(array.radiators, array.radiator_weights(weights))
    if array.has_real_elements:
        if len(array) <= _KEPT_MATRIX_ELEMENTS and array.planar and not has_array_factor(array):
            return float(np.vdot(weights, _integrated_matrix(array) @ weights).real)
        return _integrated(array, weights)
    lattice = array.lattice
    driven = weights if array.feed is None else weights * array.feed_factors
    if lattice and lattice.exact and not array.has_depth:
        shape = (2 * lattice.rows, 2 * lattice.columns)
        correlation = np.fft.ifft2(power(np.fft.fft2(lattice.to_matrix(driven), shape))).real
        y_lags, x_lags = (np.fft.fftfreq(size, 1 / size) for size in shape)
        distances = np.hypot(x_lags * lattice.dx_wl, y_lags[:, None] * lattice.dy_wl)
        total = float((correlation * np.sinc(2 * distances)).sum())
    else:
        total = 0.0
        for start in range(0, len(array), 128):
            rows = slice(start, start + 128)
            mutual = _mutual_power(array, rows)
            total += float(np.vdot(driven[rows], mutual @ driven.real + 1j * (mutual @ driven.imag)).real)
    # In a superdirective array the closed form's terms cancel to rounding noise; the integral does not.
    return _integrated(array, weights) if total < 1e-8 * power(driven).sum() else total


def power_matrix(array: Array) -> Complexes:
    """The Hermitian A for which w* A w is the radiated power."""
    if array.has_real_elements:
        return _integrated_matrix(array).copy()
    feed = array.feed_factors
    return np.asarray(feed.conj()[:, None] * _mutual_power(array, slice(None)) * feed)


def _mutual_power(array: Array, rows: slice) -> Floats:
    squares = sum((axis[rows, None] - axis) ** 2 for axis in array.positions_wl.T)
    return np.asarray(np.sinc(2 * np.sqrt(squares)))


def _integrated(array: Array, weights: Complexes) -> float:
    far = _far(array)
    directions, shares = _quadrature(far)
    total = 0.0
    for start in range(0, len(shares), _BLOCK_DIRECTIONS):
        block = slice(start, start + _BLOCK_DIRECTIONS)
        fields = polarized_field(far, weights[None], directions[block])[0]
        total += float(shares[block] @ power(fields).sum(axis=-1))
    return total


@lru_cache(maxsize=8)
def _integrated_matrix(array: Array) -> Complexes:
    far = _far(array)
    directions, shares = _quadrature(far)
    matrix = np.zeros((len(array), len(array)), complex)
    for start in range(0, len(shares), 1024):
        block = slice(start, start + 1024)
        rows = polarized_steering_vectors(far, directions[block]) * np.sqrt(shares[block])[:, None]
        rows = rows.reshape(-1, len(array))
        matrix += rows.conj().T @ rows
    return matrix


def _far(array: Array) -> Array:
    """Seen from the far field, with all that is known of the elements outside a cut."""
    model = array.element_model
    if model is not None and model.all_round is not model:
        array = replace(array, element_patterns=model.all_round)
    return array if array.focus_wl is None else replace(array, focus_wl=None)


def is_resolved(array: Array) -> bool:
    """Whether the integral is fine enough for the elements' beam."""
    return _element_nodes(array) <= _MOST_ELEMENT_NODES


def _element_nodes(array: Array) -> int:
    slope = array.element_model.all_round.steepest_slope if array.element_model else 0.0
    return max(_ELEMENT_NODES, math.ceil(_NODES_A_SLOPE * slope))


def _quadrature(array: Array) -> tuple[Floats, Floats]:
    """Unit vectors and their shares of the sphere. The pole is the x axis, about which a line is symmetric.

    The front and the back are integrated apart, as a pattern over a ground plane jumps at the horizon.
    """
    model = array.element_model
    is_round = not array.planar and (model is None or isinstance(model, CutModel))
    nodes = min(_element_nodes(array), _MOST_ELEMENT_NODES)
    polar, polar_shares = _half_turn(array.diameter_wl, 10 * nodes if is_round else nodes)
    if is_round:
        around = np.array([np.pi / 2])
        around_shares = np.ones(1)
    else:
        across_wl = 2 * float(np.linalg.norm(array.radiators.xyz_wl[:, 1:], axis=1).max())
        front, front_shares = _half_turn(across_wl, nodes)
        around = np.append(front, -front)
        around_shares = np.tile(front_shares, 2)
    sine = np.sin(polar)[:, None]
    x = np.repeat(np.cos(polar)[:, None], len(around), axis=1)
    directions = np.stack([x, sine * np.cos(around), sine * np.sin(around)], axis=-1)
    shares = polar_shares[:, None] * sine * around_shares
    return directions.reshape(-1, 3), shares.ravel() / shares.sum()


def _half_turn(size_wl: float, spare_nodes: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels over 0 to pi, for a power pattern that turns by 2 pi size_wl per radian."""
    needed = math.ceil(2 * math.pi * size_wl) + spare_nodes
    panels = math.ceil(needed / _PANEL_NODES)
    nodes, shares = _gauss_legendre(math.ceil(needed / panels))
    return ((np.arange(panels)[:, None] + (nodes + 1) / 2) * np.pi / panels).ravel(), np.tile(shares, panels)


@lru_cache(maxsize=_PANEL_NODES)
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
