"""A stack of beams in an array of three or more axes, in any order."""

from itertools import permutations

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.tables.overrule import overrule_of, plain_file, with_overrule

_BENT_RAD = 0.01  # a steered beam's phase is straighter than this along the array, to its printed digits

Axes = tuple[int, ...]  # that of the elements, or those of the array's rows and columns


def beams_in_stack(source: str, values: Complexes, array: Array) -> tuple[Complexes, str]:
    """One row a beam, and how they were read. Where several axes count beams, the last runs fastest."""
    choices = _element_axes(values.shape, array)
    size = " x ".join(map(str, values.shape))
    if not choices:
        raise InputError(f"{source}: the array has {len(array)} elements, but {size} weights were given")
    if (axis := overrule_of(source).integer("beam_axis", 1, values.ndim)) is not None:
        choices = [axes for axes in choices if axis - 1 not in axes]
        if not choices:
            raise InputError(
                f"{source} is {size}, so its axis {axis} cannot count beams of {len(array)} elements"
            )
    axes, *others = sorted(choices, key=lambda axes: _unlikeliness(source, values, axes))
    if others:
        other = min(set(axes) - set(others[0])) + 1
        warn(
            f"{source} is {size}, and {_beam_axes_text(values, axes)} taken to count the beams; "
            f"for another, give {with_overrule(source, f'beam_axis={other}')}"
        )
    moved = np.moveaxis(values, axes, range(-len(axes), 0))
    how = f"a stack in which {_beam_axes_text(values, axes)} taken to count the beams"
    if len(axes) == 2 and array.lattice:
        moved = moved[..., array.lattice.row_of, array.lattice.column_of]
        how += f", with x along axis {axes[1] + 1}"
    return moved.reshape(-1, len(array)), how


def fits_a_stack(shape: tuple[int, ...], array: Array) -> bool:
    return bool(_element_axes(shape, array))


def _element_axes(shape: tuple[int, ...], array: Array) -> list[Axes]:
    """In a square array, x runs along the later axis, as it does along the row of a matrix."""
    found: list[Axes] = [(axis,) for axis, size in enumerate(shape) if size == len(array)]
    lattice = array.lattice
    if lattice and not found:
        for rows, columns in permutations(range(len(shape)), 2):
            fits = (shape[rows], shape[columns]) == (lattice.rows, lattice.columns)
            if fits and (columns, rows) not in found:
                found.append((rows, columns))
    return found


def _unlikeliness(source: str, values: Complexes, axes: Axes) -> tuple[bool, bool, int]:
    """A steered beam's phase is straight. Or else MATLAB stacks on the last axis, NumPy on the first."""
    is_bent = any(_bend_rad(values, axis) > _BENT_RAD for axis in axes)
    are_apart = max(axes) - min(axes) >= len(axes)
    is_matlab = plain_file(source).suffix.lower() == ".mat"
    return is_bent, are_apart, sum(axes) if is_matlab else -sum(axes)


def _bend_rad(values: Complexes, axis: int) -> float:
    """The mean second difference of the phase."""
    along = np.moveaxis(np.exp(1j * np.angle(values)), axis, 0)
    bends = np.angle(along[2:] * along[:-2] * along[1:-1].conj() ** 2)
    return float(np.abs(bends).mean()) if bends.size else 0.0


def _beam_axes_text(values: Complexes, axes: Axes) -> str:
    numbers = [str(axis + 1) for axis in range(values.ndim) if axis not in axes]
    return f"axes {' and '.join(numbers)} are" if numbers[1:] else f"axis {numbers[0]} is"
