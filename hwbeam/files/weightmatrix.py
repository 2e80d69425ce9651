"""Weights that no header explains: one beam, a planar one in the array's shape, or one in each row or column.

Such numbers are linear weights. Where they could be something else, a warning names the option that says so.
They are refused only where they plainly are: levels in dB, or the two parts of one beam.
"""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.beams.synthesis.weights import checked_weights, fit_weights
from hwbeam.files.weightcolumns import advice, are_plainly_decibels, could_be_decibels

_LARGEST_USUAL_AMPLITUDE = 5  # tapers are scaled to 1 at their middle, or to 1 at their ends
_MOST_PARTS = 3  # an element's number, its magnitude and its phase
_UNLIKE_SCALES = 10  # degrees beside amplitudes or decibels; the beams of one file have like sizes
_SYMMETRY_TOLERANCE = 0.01  # of the largest value, for numbers that were printed with two or three digits


def beams_in_matrix(
    source: str, values: Complexes, array: Array, direction: str | None, meaning: str | None = None
) -> tuple[Complexes, str]:
    """One row a beam, and how they were read. `meaning` is None unless the file says what the numbers are."""
    values = np.atleast_1d(np.squeeze(values))
    count = len(array)
    lattice = array.lattice
    kind = meaning or "real numbers, as linear amplitudes"
    if direction is None and meaning is None and values.size == count:
        _check_taper(source, values.real)
    if lattice and values.ndim == 2 and sorted(values.shape) == sorted((lattice.rows, lattice.columns)):
        is_transposed = direction == "columns" and values.shape[1] == lattice.rows
        if len(values) == lattice.rows and not is_transposed:
            return fit_weights(values, array), f"{kind}, in the array's shape with x running across"
        return fit_weights(values.T, array), f"{kind}, in the array's shape with x running down"
    if values.ndim != 2 or count not in values.shape:
        return _fitted(source, values, array), kind
    if direction is None:
        direction = _likely_direction(source, values, count, meaning)
    beams = values if direction == "rows" else values.T
    if beams.shape[1] != count:
        raise InputError(
            f"{source} has {beams.shape[1]} weights in each of its {direction}, for {count} elements"
        )
    return checked_weights(beams), f"{kind}, a beam in each {direction[:-1]}"


def are_tapers(values: Complexes) -> bool:
    """More than two real vectors from 0 to 1, which no other reading fits."""
    return bool(min(values.shape) != 2 and 0 <= values.real.min() <= values.real.max() <= 1)


def _check_taper(source: str, values: Floats) -> None:
    option = argument("weights_layout")
    if are_plainly_decibels(values):
        raise InputError(
            f"{source} has negative values that rise to 0, like levels in dB; say what they are with a "
            f"header, or with {option} as gain_db or amplitude_linear"
        )
    if np.ptp(values) and could_be_decibels(values):
        warn(
            f"{source} has negative values, which are read as linear amplitudes; if they are not, "
            f"give {option} as gain_db or phase_deg"
        )
    elif values.max() > _LARGEST_USUAL_AMPLITUDE:
        warn(
            f"{source} has values up to {values.max():g}, which are read as linear amplitudes; "
            f"if they are not, give {option} as phase_deg or attenuation_db"
        )


def _likely_direction(source: str, values: Complexes, count: int, meaning: str | None) -> str:
    direction = "rows" if values.shape[1] == count else "columns"
    if meaning is None and not are_tapers(values):
        _check_real_beams(source, values.real if direction == "rows" else values.real.T, direction)
    if values.shape == (count, count) and not np.allclose(values, values.T):
        warn(
            f"{source} is a square matrix, and each row is taken for a beam, as in `Design.weights`; "
            f"if it is each column, give {argument('weights_layout', 'columns')}"
        )
    return direction


def _check_real_beams(source: str, beams: Floats, direction: str) -> None:
    """A few real vectors may instead be the parts of one beam."""
    if len(beams) > _MOST_PARTS:
        return
    are_two_columns = len(beams) == 2 and direction == "columns"
    if are_two_columns or _look_like_parts(beams):
        raise InputError(
            f"{source} has no header, and its {len(beams)} {direction} of real numbers look like the parts "
            f"of one beam; {advice()}; for several beams, give {argument('weights_layout', direction)}"
        )
    # NumPy stores complex numbers as they are, so it has no need of parts.
    if source.lower().endswith(".npy") and np.abs(beams).max() <= 1:
        return
    parts = "re,im" if len(beams) == 2 else "element,amplitude,phase_deg"
    warn(
        f"{source} has no header, and each of its {len(beams)} {direction} is taken for a beam; if they are "
        f"the parts of one beam, name them as in {argument('weights_layout', parts)}"
    )


def _look_like_parts(vectors: Floats) -> bool:
    """Whether the last two are an amplitude and a phase in degrees, or a real and an imaginary part."""
    first, second = np.abs(vectors[-2:])
    if _is_symmetric(first) and _is_symmetric(vectors[-1]):
        return False  # two tapers
    is_ramp = (np.abs(np.diff(vectors[-1])) == 1).all()  # as in 1, 2, 3: it grows with the array's size
    if not is_ramp and second.max() > max(2 * np.pi, _UNLIKE_SCALES * first.max()):
        return True
    if vectors[-2:].min() >= 0:
        return False
    # A steered beam has a symmetric magnitude, though its real and imaginary parts need not.
    if _is_symmetric(first):
        return False
    is_numbered = len(vectors) == _MOST_PARTS and vectors[0, 0] in (0, 1) and (np.diff(vectors[0]) == 1).all()
    return bool(is_numbered) or _is_symmetric(np.hypot(first, second))


def _is_symmetric(values: Floats) -> bool:
    return bool(np.abs(values - values[::-1]).max() <= _SYMMETRY_TOLERANCE * np.abs(values).max())


def _fitted(source: str, values: Complexes, array: Array) -> Complexes:
    try:
        return fit_weights(values, array)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
