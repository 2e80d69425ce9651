"""Layouts by name: rings, cylinders, triangular lattices and sparse lines; and the co-array."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hwbeam.array.geometry import MAX_ELEMENTS, Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, suggest
from hwbeam.base.numeric import Floats, Ints

MAX_COARRAY_ELEMENTS = 2048
SHAPES = ("ring", "cylinder", "triangular")

# Gaps between neighbours, in grid steps. Both families come from exhaustive searches; see Van Trees,
# Optimum Array Processing, tables 3.7 and 3.8.
LAYOUTS: dict[str, dict[int, tuple[int, ...]]] = {
    "minimum-redundancy": {
        2: (1,),
        3: (1, 2),
        4: (1, 3, 2),
        5: (1, 3, 3, 2),
        6: (1, 3, 1, 6, 2),
        7: (1, 3, 6, 2, 3, 2),
        8: (1, 3, 6, 6, 2, 3, 2),
        9: (1, 3, 6, 6, 6, 2, 3, 2),
        **{count: (1, 2, 3, *[7] * (count - 7), 4, 4, 1) for count in (10, 11, 12)},
        13: (1, 4, 3, 4, 9, 9, 9, 9, 5, 1, 2, 2),
        **{count: (1, 1, 3, 5, 5, *[11] * (count - 11), 6, 6, 6, 1, 1) for count in (14, 15, 16, 17)},
    },
    "non-redundant": {
        2: (1,),
        3: (1, 2),
        4: (1, 3, 2),
        5: (1, 3, 5, 2),
        6: (1, 3, 6, 2, 5),
        7: (1, 3, 6, 8, 5, 2),
        8: (1, 3, 5, 6, 7, 10, 2),
        9: (1, 4, 7, 13, 2, 8, 6, 3),
        10: (1, 5, 4, 13, 3, 8, 7, 12, 2),
    },
}


def layout_gaps(name: str, elements: int) -> tuple[int, ...]:
    if name not in LAYOUTS:
        raise InputError(f"unknown layout {name!r}; {suggest(name, [*LAYOUTS, *SHAPES])}")
    if elements not in LAYOUTS[name]:
        raise InputError(
            f"{name} layouts are listed for 2 to {max(LAYOUTS[name])} elements, not {elements}; "
            f"give another one with {argument('gaps')}"
        )
    return LAYOUTS[name][elements]


def cylinder(around: int, rings: int, radius_wl: float, ring_spacing_wl: float) -> Array:
    """About the z axis. Elements are numbered from +x toward +y, and then ring by ring toward +z."""
    require_range("the number of elements in a ring", around, 3, MAX_ELEMENTS)
    require_range("the number of rings", rings, 1, MAX_ELEMENTS // around)
    require_range("the radius, in wavelengths,", radius_wl, 1e-3, math.inf)
    require_range("the spacing, in wavelengths,", ring_spacing_wl, 1e-3, 100)
    phi, z = np.meshgrid(2 * np.pi * np.arange(around) / around, np.arange(rings) * ring_spacing_wl)
    places = np.column_stack([radius_wl * np.cos(phi).ravel(), radius_wl * np.sin(phi).ravel(), z.ravel()])
    centred = Array.from_positions(places).positions_wl.round(12) + 0.0  # so that a zero is printed as one
    return Array(centred, up="z", judges_back=True)


def ring_radius(elements: int, spacing_wl: float) -> float:
    """At which neighbours are `spacing_wl` apart in a straight line."""
    return spacing_wl / (2 * math.sin(math.pi / max(elements, 2)))


def triangular(columns: int, rows: int, spacing_wl: Sequence[float]) -> Array:
    """A rectangle whose odd rows are moved by half a step toward +x."""
    require_range("the number of rows of a triangular lattice", rows, 2, MAX_ELEMENTS)
    places = Array.grid(columns, rows, spacing_wl).positions_wl.copy()
    places[:, 0] += np.repeat(np.arange(rows) % 2, columns) * spacing_wl[0] / 2
    return replace(Array.from_positions(places), up="y", centre_wl=None)


def coarray(array: Array) -> tuple[Floats, Ints]:
    """Each distance between elements of a linear array, in wavelengths, and how many pairs have it."""
    if array.planar or len(array) > MAX_COARRAY_ELEMENTS:
        raise InputError(f"the co-array needs a linear array of at most {MAX_COARRAY_ELEMENTS} elements")
    first, second = np.triu_indices(len(array))
    return np.unique(np.abs(array.x[first] - array.x[second]).round(6), return_counts=True)
