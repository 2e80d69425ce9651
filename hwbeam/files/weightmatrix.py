"""Weights that no header explains: one beam, a planar one in the array's shape, or one in each row or column.

Real numbers are linear weights. Where they could be something else, a warning gives the overrule for that.
They are read otherwise, or refused, only where they plainly are phases, decibels or the parts of one beam.
"""

from pathlib import Path

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.base.tables.matfile import is_array_file
from hwbeam.base.tables.overrule import plain_file, refusal, with_overrule
from hwbeam.base.tables.vocabulary import LARGEST_RADIANS
from hwbeam.beams.synthesis.weights import checked_weights, fit_weights
from hwbeam.files.interleaved import IN_TURN, PAIRINGS, likely_pairing, may_hold_parts, paired
from hwbeam.files.plausible import MOST_PARTS, fill_a_circle, is_symmetric, unit_of_steering_phases
from hwbeam.files.weightcolumns import are_plainly_decibels
from hwbeam.files.weightroles import (
    PHASE_UNITS,
    could_be_decibels,
    role_words,
    roles_of_pair,
)
from hwbeam.files.weightstack import beams_in_stack

AS_AMPLITUDES = "values=amplitude:linear"

_LARGEST_USUAL_AMPLITUDE = 5  # tapers are scaled to 1 at their middle, or to 1 at their ends
_LONGEST_RADIO_DELAY_S = 1e-6  # light crosses 300 m in this time
_LARGEST_BYTE = 255  # amplitudes for an 8-bit multiplier
_UNLIKE_SCALES = 10  # degrees beside amplitudes or decibels; the beams of one file have like sizes


def beams_in_matrix(
    source: str, values: Complexes, array: Array, direction: str | None, meaning: str | None = None
) -> tuple[Complexes, str]:
    """One row a beam, and how they were read. `meaning` is None unless the file says what the numbers are."""
    values = np.atleast_1d(np.squeeze(values))
    is_stacked = _is_stacked(values.shape, array)
    if meaning is None and not is_stacked and (pairing := likely_pairing(source, values.real, array)):
        values = paired(source, values.real, array, pairing)
        meaning = PAIRINGS[pairing]
    beams, where, guessed = _arranged(source, values, array, direction)
    if meaning is None:
        beams, meaning = _of_real_numbers(source, beams.real, array, guessed, is_told=direction is not None)
        if not beams.imag.any() and may_hold_parts(values.real, array):
            problem = (
                f"{source} has an axis of two, which may be real and imaginary parts, or {AS_AMPLITUDES}"
            )
            raise refusal(source, problem, f"values={IN_TURN}")
    if guessed and values.shape == (len(array),) * 2 and not np.allclose(values, values.T):
        warn(
            f"{source} is a square matrix, and each row is taken for a beam, as in `Design.weights`; "
            f"if it is each column, give {with_overrule(source, 'beams=columns')}"
        )
    return checked_weights(beams), meaning + where


def _arranged(
    source: str, values: Complexes, array: Array, direction: str | None
) -> tuple[Complexes, str, str | None]:
    """The beams; where they stood; and rows or columns, if it is a guess which of those hold them."""
    count = len(array)
    lattice = array.lattice
    if lattice and _is_stacked(values.shape, array):
        stack = values.reshape(-1, lattice.rows, lattice.columns)[:, lattice.row_of, lattice.column_of]
        return stack, ", one beam under another in the array's shape", None
    if values.ndim > 2:
        beams, how = beams_in_stack(source, values, array)
        return beams, f", {how}", None
    if lattice and values.ndim == 2 and sorted(values.shape) == sorted((lattice.rows, lattice.columns)):
        is_transposed = direction == "columns" and values.shape[1] == lattice.rows
        if len(values) == lattice.rows and not is_transposed:
            return fit_weights(values, array), ", in the array's shape with x running across", None
        return fit_weights(values.T, array), ", in the array's shape with x running down", None
    if count not in values.shape:
        size = " x ".join(map(str, values.shape))
        problem = f"{source}: the array has {count} elements, but {size} weights were given"
        if values.ndim == 2 and values.shape[1] == count + 1 and not is_array_file(Path(source)):
            raise refusal(source, f"{problem}; the first column may name the beams", "skip=1")
        raise InputError(problem)
    if values.ndim == 1:
        return values[None], "", None
    fitting = "rows" if values.shape[1] == count else "columns"
    beams = values if (direction or fitting) == "rows" else values.T
    if beams.shape[1] != count:
        problem = f"{source} has {beams.shape[1]} weights in each of its {direction}, for {count} elements"
        raise refusal(source, problem, f"beams={fitting}")
    return beams, f", a beam in each {(direction or fitting)[:-1]}", None if direction else fitting


def _is_stacked(shape: tuple[int, ...], array: Array) -> bool:
    lattice = array.lattice
    if not lattice or len(shape) != 2 or len(array) in shape or lattice.rows < 2:
        return False
    return shape[1] == lattice.columns and shape[0] > lattice.rows and shape[0] % lattice.rows == 0


def _of_real_numbers(
    source: str, beams: Floats, array: Array, guessed: str | None, is_told: bool
) -> tuple[Complexes, str]:
    if unit := unit_of_steering_phases(beams, array):
        name = "degrees" if unit == "deg" else "radians"
        warn(
            f"{source} does not say what it holds. Its numbers are the phases of steered beams in {name}, "
            f"and are read so; if not, give {with_overrule(source, AS_AMPLITUDES)}"
        )
        return phasor(np.radians(PHASE_UNITS[unit] * beams)), f"real numbers, as phases in {name}"
    are_bytes = not (beams % 1).any() and 0 <= beams.min() <= beams.max() <= _LARGEST_BYTE
    if fill_a_circle(beams) and not are_bytes:
        problem = f"{source} has numbers that look like phases in degrees, and not like {AS_AMPLITUDES}"
        raise refusal(source, problem, "values=phase:deg")
    if guessed and not are_tapers(beams + 0j):
        _check_real_beams(source, beams, guessed)
    if len(beams) > 1 or is_told:
        _warn_if_not_linear(source, beams)
    else:
        _check_taper(source, beams[0])
    return beams + 0j, "real numbers, as linear amplitudes"


def are_tapers(values: Complexes) -> bool:
    """More than two real vectors from 0 to 1, which no other reading fits."""
    return bool(min(values.shape) != 2 and 0 <= values.real.min() <= values.real.max() <= 1)


def _check_taper(source: str, values: Floats) -> None:
    if are_plainly_decibels(values):
        problem = (
            f"{source} has negative values that rise to 0, like levels in dB and not like {AS_AMPLITUDES}"
        )
        raise refusal(source, problem, "values=gain:db")
    _warn_if_not_linear(source, values)


def _warn_if_not_linear(source: str, values: Floats) -> None:
    largest = np.abs(values).max()
    are_radians = np.abs(np.diff(values)).max(initial=0) <= LARGEST_RADIANS and (values % 1).any()
    as_phases = f"values=phase:{'rad' if are_radians else 'deg'}"
    if 0 < largest < _LONGEST_RADIO_DELAY_S:
        warn(
            f"{source} has values up to {largest:g}, which are read as linear amplitudes; "
            f"if they are delays in seconds, give {with_overrule(source, 'values=delay:s')}"
        )
    elif np.ptp(values) and could_be_decibels(values):
        warn(
            f"{source} has negative values, which are read as linear amplitudes; if they are not, "
            f"give {as_phases} or {with_overrule(source, 'values=gain:db')}"
        )
    elif values.max() > _LARGEST_USUAL_AMPLITUDE:
        warn(
            f"{source} has values up to {values.max():g}, which are read as linear amplitudes; "
            f"if they are not, give values=loss:db or {with_overrule(source, as_phases)}"
        )


def _check_real_beams(source: str, beams: Floats, direction: str) -> None:
    """A few real vectors may instead be the parts of one beam."""
    if len(beams) > MOST_PARTS:
        return
    first = len(beams) - 1
    roles = roles_of_pair(*beams[-2:])
    parts = [role_words(role, str(first + at), "", beams[at - 2]) for at, role in enumerate(roles)]
    if len(beams) == MOST_PARTS:
        is_numbered = set(beams[0] - beams[0].min()) == set(range(beams.shape[1]))
        parts.insert(0, "element=1" if is_numbered else "skip=1")
    are_two_columns = len(beams) == 2 and direction == "columns"
    if are_two_columns or _look_like_parts(beams):
        raise refusal(
            source,
            f"{source} has no header. Its {len(beams)} {direction} of real numbers could be "
            f"several beams (beams={direction}), but look like the parts of one",
            *parts,
        )
    # NumPy stores complex numbers as they are, so it has no need of parts.
    if plain_file(source).suffix.lower() == ".npy" and np.abs(beams).max() <= 1:
        return
    warn(
        f"{source} has no header, and each of its {len(beams)} {direction} is taken for a beam; if they are "
        f"the parts of one beam, give {with_overrule(source, *parts)}"
    )


def _look_like_parts(vectors: Floats) -> bool:
    """Whether the last two are an amplitude and a phase in degrees, or a real and an imaginary part."""
    first, second = np.abs(vectors[-2:])
    if is_symmetric(first) and is_symmetric(vectors[-1]):
        return False  # two tapers
    is_ramp = (np.abs(np.diff(vectors[-1])) == 1).all()  # as in 1, 2, 3: it grows with the array's size
    if not is_ramp and second.max() > max(2 * np.pi, _UNLIKE_SCALES * first.max()):
        return True
    if vectors[-2:].min() >= 0:
        return False
    # A steered beam has a symmetric magnitude, though its real and imaginary parts need not.
    if is_symmetric(first):
        return False
    is_numbered = len(vectors) == MOST_PARTS and vectors[0, 0] in (0, 1) and (np.diff(vectors[0]) == 1).all()
    return bool(is_numbered) or is_symmetric(np.hypot(first, second))
