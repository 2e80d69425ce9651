"""Given weights, checked and put in the order of the array's elements."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes


def fit_weights(values: Complexes, array: Array) -> Complexes:
    """One row a beam. A matrix may be one planar beam, or several beams by row or by column."""
    values = np.atleast_1d(np.squeeze(values))
    count = len(array)
    lattice = array.lattice
    if lattice and values.shape == (lattice.rows, lattice.columns):
        values = values[lattice.row_of, lattice.column_of]
    elif lattice and values.shape == (lattice.columns, lattice.rows):
        values = values[lattice.column_of, lattice.row_of]
    if values.ndim > 2 or count not in values.shape:
        raise InputError(
            f"the array has {count} elements, but {' x '.join(map(str, values.shape))} weights were given"
        )
    return checked_weights(np.atleast_2d(values if values.shape[-1] == count else values.T))


def checked_weights(beams: Complexes) -> Complexes:
    if not np.isfinite(beams).all():
        raise InputError(f"weight {np.argwhere(~np.isfinite(beams))[0, 1]} is not a finite number")
    largest = np.abs(beams).max(axis=1)
    if not ((largest > 1e-100) & (largest < 1e100)).all():
        raise InputError("the weights are all zero, or beyond 1e-100 to 1e100")
    return beams
