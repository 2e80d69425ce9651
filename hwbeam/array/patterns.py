"""The pattern AF(u, v) = sum of w[n] g[n](u, v), in bounded memory."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array import steering
from hwbeam.array.geometry import Array, HasArray, array_of
from hwbeam.array.lattice import Lattice
from hwbeam.array.polarization import POLARIZATIONS, component, polarization_vector
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.numeric import Complexes, Floats, phasor, power

_BLOCK_VALUES = 2**18  # per temporary array; small enough to stay near the cache
_KEPT_VALUES = 2**23  # a matrix of steering vectors is kept up to this size, 128 MB
_FEW_DIRECTIONS = 64  # up to here, a plain sum is as fast as one by rows and columns
_FEWEST_TO_FACTOR = 256  # points on a line; fewer do not repay the two tables of phases


def pattern(
    target: Array | HasArray,
    weights: ArrayLike,
    u: ArrayLike,
    v: ArrayLike = 0.0,
    *,
    behind: bool = False,
    polarization: str | None = None,
) -> Complexes:
    """The array factor, times the element patterns if there are any, toward the direction cosines u and v.

    Several rows of weights give a first axis for the beams. `behind` takes theta over 90 degrees.
    """
    array = array_of(target)
    beams = np.asarray(weights, complex)
    if beams.shape[-1:] != (len(array),):
        raise InputError(f"the array has {len(array)} elements, and the weights have shape {beams.shape}")
    u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
    shape = beams.shape[:-1] + u.shape
    u = u.ravel()
    v = v.ravel()
    rows = beams.reshape(-1, len(array))
    if behind or polarization is not None or not array.is_ideal:
        directions = array.unit_vectors(u, v) * (1, 1, -1 if behind else 1)
        return field_toward(array, rows, directions, polarization).reshape(shape)
    lattice = array.lattice
    few_beams = 0 < len(rows) <= max(1, len(array) // 16)  # many share one matrix of steering vectors instead
    if lattice and lattice.exact and u.size > _FEW_DIRECTIONS and few_beams:
        return np.array([_lattice_pattern(lattice, row, u, v) for row in rows]).reshape(shape)
    field = np.empty((*beams.shape[:-1], u.size), complex)
    for block in _blocks(u.size, len(array)):
        field[..., block] = beams @ array.steering_vectors(u[block], v[block]).T
    return field.reshape(shape)


def field_toward(
    array: Array, beams: Complexes, directions: Floats, polarization: str | None = None
) -> Complexes:
    """For rows of weights and unit vectors, with shape (beams, directions)."""
    if array.subarrays is not None:
        return field_toward(array.radiators, array.radiator_weights(beams), directions, polarization)
    if polarization is not None:
        if polarization not in POLARIZATIONS:
            raise InputError(f"unknown polarization {polarization!r}; {suggest(polarization, POLARIZATIONS)}")
        fields = polarized_field(array, beams, directions)
        if fields.shape[-1] == 1:
            raise InputError("this array's elements have no polarization")
        return component(fields.swapaxes(0, 1), polarization_vector(polarization, directions)).T
    if array.adds_polarizations:
        return np.asarray(np.sqrt(power(polarized_field(array, beams, directions)).sum(axis=-1)), complex)
    if has_array_factor(array):
        factor = pattern(array.bare, _excitations(array, beams), directions[:, 0], directions[:, 1])
        return factor * _element_factor(array, directions)
    if _BLOCK_VALUES < len(directions) * len(array) <= _KEPT_VALUES:
        return beams @ _steering_matrix(array, np.asarray(directions, float).tobytes()).T
    field = np.empty((len(beams), len(directions)), complex)
    for block in _blocks(len(directions), len(array)):
        field[:, block] = beams @ steering.steering_vectors(array, directions[block]).T
    return field


@lru_cache(maxsize=4)
def _steering_matrix(array: Array, packed_directions: bytes, polarized: bool = False) -> Complexes:
    """Kept, as a search asks for many patterns on the same points, and real elements are slow to evaluate."""
    directions = np.frombuffer(packed_directions).reshape(-1, 3)
    vectors = steering.polarized_steering_vectors if polarized else steering.steering_vectors
    blocks = _blocks(len(directions), 8 * len(array))
    return np.concatenate([vectors(array, directions[block]) for block in blocks], axis=-2)


def polarized_field(array: Array, beams: Complexes, directions: Floats) -> Complexes:
    """With shape (beams, directions, 1 or 2): a scalar field, or its Ludwig 3 x and y components."""
    if array.subarrays is not None:
        return polarized_field(array.radiators, array.radiator_weights(beams), directions)
    if has_array_factor(array):
        factor = pattern(array.bare, _excitations(array, beams), directions[:, 0], directions[:, 1])
        return factor[..., None] * steering.element_fields(array, directions[:, None], directions)[:, 0]
    if array.adds_polarizations and _BLOCK_VALUES < len(directions) * len(array) <= _KEPT_VALUES // 2:
        matrix = _steering_matrix(array, np.asarray(directions, float).tobytes(), polarized=True)
        return (matrix @ beams.T).T
    blocks = _blocks(len(directions), len(array)) or [slice(0)]
    parts = [steering.polarized_steering_vectors(array, directions[block]) @ beams.T for block in blocks]
    return np.concatenate(parts, axis=1).T


def has_array_factor(array: Array) -> bool:
    """Whether the pattern is one element's pattern times the array factor of a flat array."""
    return array.sees_elements_alike if array.subarrays is None else array.shared_subarray is not None


def _excitations(array: Array, beams: Complexes) -> Complexes:
    """What drives each element, after the feed and the coupling."""
    beams = beams if array.feed is None else beams * array.feed_factors
    drive = array.coupling.drive if array.coupling else None
    return beams if drive is None else beams @ drive.T


def _element_factor(array: Array, directions: Floats) -> Complexes | float:
    if array.element_model is None:
        return 1.0
    directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    fields = steering.element_fields(array, directions[:, None], directions)
    return steering.one_component(array, fields, directions)[:, 0]


def pattern_on_line(
    array: Array, weights: Complexes, start: tuple[float, float], step: tuple[float, float], count: int
) -> Complexes:
    """The field at start + k step. Even steps factor into coarse times fine, for any geometry."""
    if not array.is_ideal or count < _FEWEST_TO_FACTOR:
        steps = np.arange(count)
        return pattern(array, weights, start[0] + steps * step[0], start[1] + steps * step[1])
    fine_count = math.isqrt(count)
    fine = np.arange(fine_count)
    coarse = np.arange(0, count, fine_count)
    coarse_points = (start[0] + coarse * step[0], start[1] + coarse * step[1])
    return _sum_of_offsets(array, weights, coarse_points, (fine * step[0], fine * step[1])).ravel()[:count]


def pattern_on_grid(array: Array, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """The field at every (u, v), one row for each v."""
    if array.subarrays is not None:
        return pattern_on_grid(array.radiators, array.radiator_weights(weights), u, v)
    if not array.is_ideal:
        if not has_array_factor(array):
            return pattern(array, weights, u, v[:, None])
        field = pattern_on_grid(array.bare, _excitations(array, weights), u, v)
        directions = array.unit_vectors(u, v[:, None]).reshape(-1, 3)
        return (field.ravel() * _element_factor(array, directions)).reshape(field.shape)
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
        x = 2 * np.pi * array.x[block]
        y = 2 * np.pi * array.y[block]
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
            row_step = _integer_power(step, len(powers))
            centring = None
        else:
            half_step = phasor(np.pi * lattice.dy_wl * v[block])
            row_step = half_step * half_step
            centring = _integer_power(half_step.conj(), lattice.rows - 1)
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
