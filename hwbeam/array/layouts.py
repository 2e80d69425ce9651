"""Sparse linear layouts on a grid, and the co-array."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.numeric import Floats, Ints

MAX_COARRAY_ELEMENTS = 2048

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
        raise InputError(f"unknown layout {name!r}; {suggest(name, LAYOUTS)}")
    if elements not in LAYOUTS[name]:
        raise InputError(
            f"{name} layouts are listed for 2 to {max(LAYOUTS[name])} elements, not {elements}; "
            f"give another one with {argument('gaps')}"
        )
    return LAYOUTS[name][elements]


def coarray(array: Array) -> tuple[Floats, Ints]:
    """Each distance between elements of a linear array, in wavelengths, and how many pairs have it."""
    if array.planar or len(array) > MAX_COARRAY_ELEMENTS:
        raise InputError(f"the co-array needs a linear array of at most {MAX_COARRAY_ELEMENTS} elements")
    first, second = np.triu_indices(len(array))
    return np.unique(np.abs(array.x[first] - array.x[second]).round(6), return_counts=True)
