"""Array types and decibel conversions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

FLOOR_DB = -300.0

MEDIAN_OF_NORMAL = 0.6745  # the median of |x|, in standard deviations


def to_db(amplitude: ArrayLike) -> Floats:
    """20 log10 of the magnitude; zero gives FLOOR_DB, so the result is always finite."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(amplitude), 10 ** (FLOOR_DB / 20))))


def from_db(level_db: ArrayLike) -> Floats:
    return np.asarray(10 ** (np.asarray(level_db, dtype=float) / 20))


def power(field: NDArray[Any]) -> Floats:
    """Squared magnitude, without the square root that `abs` would take."""
    return np.asarray(field.real**2 + field.imag**2)


def phasor(radians: Floats) -> Complexes:
    """exp(j radians), in the precision of its argument."""
    result = np.empty(np.shape(radians), dtype=np.result_type(radians, np.complex64))
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def parabola_peak(left: Floats, middle: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Offset (in steps, within one) and height of the top of the parabola through three samples."""
    curvature = left - 2 * middle + right
    slope = (right - left) / 2
    offset = np.clip(np.divide(-slope, curvature, out=np.zeros_like(slope), where=curvature < 0), -1, 1)
    return offset, middle + offset * (slope + offset * curvature / 2)


def pairs(values: Complexes) -> list[list[float]]:
    """Complex numbers as [re, im] lists, the form that JSON and TOML files use."""
    return [[value.real + 0.0, value.imag + 0.0] for value in values.tolist()]
