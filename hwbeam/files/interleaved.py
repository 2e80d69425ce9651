"""Real numbers that are the real and the imaginary parts of weights: in turn, or one half after the other."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.base.tables.vocabulary import LARGEST_RADIANS
from hwbeam.files.plausible import is_symmetric
from hwbeam.files.weightstack import fits_a_stack

IN_TURN = "re-im"
IN_HALVES = "re-then-im"
PAIRINGS = {
    IN_TURN: "real and imaginary parts in turn",
    IN_HALVES: "all the real and then all the imaginary parts",
}
POLAR = {
    "mag-deg": "magnitudes and phases in degrees, in turn",
    "mag-rad": "magnitudes and phases in radians, in turn",
}

_UNLIKE_SCALES = 10  # degrees beside amplitudes


def paired(source: str, values: Floats, array: Array, pairing: str) -> Complexes:
    axis = _axis_of_parts(values.shape, array)
    if axis is None:
        raise InputError(
            f"{source}: {len(array)} elements need {2 * len(array)} real and imaginary parts, and "
            f"{' x '.join(map(str, values.shape))} numbers were given"
        )
    parts = np.moveaxis(values, axis, 0)
    first, second = np.split(parts, 2) if pairing == IN_HALVES else (parts[::2], parts[1::2])
    if pairing in POLAR:
        whole = first * phasor(np.radians(second) if pairing == "mag-deg" else second)
    else:
        whole = first + 1j * second
    return np.squeeze(np.moveaxis(whole, 0, axis))


def _refuse_polar(source: str, first: Floats, second: Floats) -> None:
    """The real parts of a beam are seldom all positive beside imaginary parts of more than a radian."""
    largest = np.abs(second).max()
    if first.min() >= 0 and largest > max(2, 2 * first.max()):
        pairing = "mag-deg" if largest > LARGEST_RADIANS else "mag-rad"
        problem = (
            f"{source} has pairs of numbers that look like {POLAR[pairing]}, and not like values={IN_TURN}"
        )
        raise refusal(source, problem, f"values={pairing}")


def likely_pairing(source: str, values: Floats, array: Array) -> str | None:
    """For real numbers that do not fit the array as they are, or that have a last axis of two."""
    count = len(array)
    if values.ndim > 2:
        has_parts = values.shape[-1] == 2 and values.min() < 0 and fits_a_stack(values.shape[:-1], array)
        if has_parts:
            _refuse_polar(source, values[..., 0], values[..., 1])
            warn(
                f"{source}: its last axis is taken for the real and the imaginary part; if it counts real "
                f"beams, give {with_overrule(source, 'values=amplitude:linear')}"
            )
        return IN_TURN if has_parts else None
    if count in values.shape or 2 * count not in values.shape or count < 2:
        return None
    vectors = np.moveaxis(values, _axis_of_parts(values.shape, array) or 0, -1).reshape(-1, 2 * count)
    problem = f"{source}: the array has {count} elements, but {2 * count} weights were given"
    if (
        np.abs(vectors[:, 1::2]).max() > max(LARGEST_RADIANS, _UNLIKE_SCALES * np.abs(vectors[:, ::2]).max())
        and len(vectors) == 1
    ):
        unit = "linear" if vectors[0, ::2].min() >= 0 else "db"
        raise refusal(
            source, f"{problem}, like magnitudes and phases in turn", f"amplitude=1:{unit}", "phase=2:deg"
        )
    # A taper for an array of twice the size fits as well. A beam's magnitude is usually symmetric.
    is_taper = all(is_symmetric(np.abs(one)) for one in vectors) or (vectors.min() > 0)
    sizes = {
        IN_TURN: np.hypot(vectors[:, ::2], vectors[:, 1::2]),
        IN_HALVES: np.hypot(*np.split(vectors, 2, axis=1)),
    }
    symmetric = [pairing for pairing, size in sizes.items() if all(map(is_symmetric, size))]
    pairing = next(iter(symmetric), IN_TURN)
    if symmetric != [IN_HALVES] and not all(is_symmetric(np.abs(one)) for one in vectors):
        _refuse_polar(source, vectors[:, ::2], vectors[:, 1::2])
    if is_taper:
        raise refusal(
            source, f"{problem}; they are for another array, or are {PAIRINGS[IN_TURN]}", f"values={IN_TURN}"
        )
    if len(symmetric) != 1:
        warn(
            f"{source} has {2 * count} numbers for {count} elements, which are read as {PAIRINGS[IN_TURN]}; "
            f"if the real parts come first, give {with_overrule(source, f'values={IN_HALVES}')}"
        )
    return pairing


def may_hold_parts(values: Floats, array: Array) -> bool:
    """Whether a stack of signed real numbers has an axis of two that the elements do not need."""
    rests = (
        values.shape[:axis] + values.shape[axis + 1 :] for axis, size in enumerate(values.shape) if size == 2
    )
    return bool(values.ndim > 2 and values.min() < 0 and any(fits_a_stack(rest, array) for rest in rests))


def _axis_of_parts(shape: tuple[int, ...], array: Array) -> int | None:
    """The last one that has two numbers for each element, or else whose pairs leave whole beams."""
    backwards = range(len(shape))[::-1]
    doubled = [axis for axis in backwards if shape[axis] == 2 * len(array)]
    even = [axis for axis in backwards if shape[axis] % 2 == 0]
    fitting = [
        axis for axis in even if fits_a_stack((*shape[:axis], shape[axis] // 2, *shape[axis + 1 :]), array)
    ]
    return next(iter(doubled + [axis for axis in fitting if shape[axis] == 2] + fitting), None)
