"""The pattern AF(u, v) = sum of w[n] g[n](u, v), in bounded memory."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.geometry import Array, HasArray, Lattice, array_of
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, phasor

_BLOCK_VALUES = 2**18  # per temporary array; small enough to stay near the cache


def pattern(target: Array | HasArray, weights: ArrayLike, u: ArrayLike, v: ArrayLike = 0.0) -> Complexes:
    """Compute the complex field of an array: the array factor, times the element patterns if it has any.

    Parameters
    ----------
    target : Array or Board
    weights : array_like of complex, shape (elements,) or (beams, elements)
    u, v : array_like
        The direction cosines sin(theta) cos(phi) and sin(theta) sin(phi). They broadcast.

    Returns
    -------
    ndarray of complex
        In the shape of `u` and `v`, after an axis for the beams if there are several.

    Examples
    --------
    >>> abs(hwbeam.pattern(hwbeam.Array.grid(4), np.ones(4), [0, 0.5])).round(6)
    array([4., 0.])
    """
    array = array_of(target)
    beams = np.asarray(weights, complex)
    if beams.shape[-1:] != (len(array),):
        raise InputError(f"the array has {len(array)} elements, and the weights have shape {beams.shape}")
    u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
    shape, u, v = beams.shape[:-1] + u.shape, u.ravel(), v.ravel()
    lattice = array.lattice
    rows = beams.reshape(-1, len(array))
    few_beams = 0 < len(rows) <= max(1, len(array) // 16)  # many share one matrix of responses instead
    if lattice and lattice.exact and array.element_patterns is None and u.size > 64 and few_beams:
        return np.array([_lattice_pattern(lattice, row, u, v) for row in rows]).reshape(shape)
    field = np.empty((*beams.shape[:-1], u.size), complex)
    for block in _blocks(u.size, len(array)):
        field[..., block] = beams @ array.steering_vectors(u[block], v[block]).T
    return field.reshape(shape)


def pattern_on_line(
    array: Array, weights: Complexes, start: tuple[float, float], step: tuple[float, float], count: int
) -> Complexes:
    """The field at start + k step. Even steps factor into coarse times fine, for any geometry."""
    if array.element_patterns is not None or count < 256:
        steps = np.arange(count)
        return pattern(array, weights, start[0] + steps * step[0], start[1] + steps * step[1])
    fine_count = math.isqrt(count)
    fine, coarse = np.arange(fine_count), np.arange(0, count, fine_count)
    coarse_points = (start[0] + coarse * step[0], start[1] + coarse * step[1])
    return _sum_of_offsets(array, weights, coarse_points, (fine * step[0], fine * step[1])).ravel()[:count]


def pattern_on_grid(array: Array, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """The field of isotropic elements at every (u, v), one row for each v."""
    lattice = array.lattice
    if lattice and lattice.exact:
        along_x = phasor(2 * np.pi * lattice.dx_wl * np.outer(_centred(lattice.columns), u))
        along_y = phasor(2 * np.pi * lattice.dy_wl * np.outer(v, _centred(lattice.rows)))
        return along_y @ lattice.to_matrix(weights) @ along_x
    return _sum_of_offsets(array, weights, (np.zeros_like(v), v), (u, np.zeros_like(u)))


def _sum_of_offsets(
    array: Array, weights: Complexes, first: tuple[Floats, Floats], second: tuple[Floats, Floats]
) -> Complexes:
    """The field at first[i] + second[k], as a matrix product over blocks of elements."""
    field = np.zeros((len(first[0]), len(second[0])), complex)
    for block in _blocks(len(array), max(field.shape)):
        x, y = 2 * np.pi * array.x[block], 2 * np.pi * array.y[block]
        left = phasor(np.outer(first[0], x) + np.outer(first[1], y)) * weights[block]
        field += left @ phasor(np.outer(x, second[0]) + np.outer(y, second[1]))
    return field


def _lattice_pattern(lattice: Lattice, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """A polynomial in one step's phasor: a matrix product along the rows, then Horner across them."""
    matrix = lattice.to_matrix(weights)
    if lattice.rows == 1:  # fold a line into a square, so that the same product serves
        width = math.isqrt(lattice.columns)
        matrix = np.pad(matrix[0], (0, -lattice.columns % width)).reshape(-1, width)
    field = np.empty(u.size, complex)
    for block in _blocks(u.size, 8 * max(matrix.shape)):
        half_step = phasor(np.pi * lattice.dx_wl * u[block])
        step = half_step * half_step
        powers = np.empty((matrix.shape[1], len(step)), complex)
        powers[0] = _integer_power(half_step.conj(), lattice.columns - 1)  # refers phase to the centre
        for column in range(1, len(powers)):
            np.multiply(powers[column - 1], step, out=powers[column])
        if lattice.rows == 1:
            row_step, centring = _integer_power(step, len(powers)), None
        else:
            half_step = phasor(np.pi * lattice.dy_wl * v[block])
            row_step, centring = half_step * half_step, _integer_power(half_step.conj(), lattice.rows - 1)
        sums = matrix @ powers
        total = sums[-1]
        for row in sums[-2::-1]:
            total *= row_step
            total += row
        field[block] = total if centring is None else total * centring
    return field


def _integer_power(base: Complexes, exponent: int) -> Complexes:
    """By repeated squaring, which is several times faster than NumPy's complex power."""
    result = base.copy() if exponent else np.ones_like(base)
    for bit in bin(exponent)[3:]:
        result *= result
        if bit == "1":
            result *= base
    return result


def _centred(count: int) -> Floats:
    return np.arange(count) - (count - 1) / 2


def _blocks(count: int, values_each: int) -> list[slice]:
    size = max(16, _BLOCK_VALUES // values_each)
    return [slice(start, start + size) for start in range(0, count, size)]
