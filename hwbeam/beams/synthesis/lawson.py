"""Lawson's iteration, which approaches the least peak error by weighted least squares.

Each step fits with an emphasis on each direction, and then multiplies that emphasis by the error there.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hwbeam.base.numeric import Complexes, Floats


class Step(NamedTuple):
    solution: Complexes
    errors: Floats  # the magnitude in each direction
    emphasis: Floats  # with which it was fitted; its mean is 1

    @property
    def lower_bound(self) -> float:
        """The weighted rms error of a plain fit, which the least peak error cannot be under."""
        return float(np.sqrt(np.mean(self.emphasis * self.errors**2)))


def lawson_steps(
    rows: Complexes, target: Complexes | Floats, fit: Callable[[Floats], Complexes], floor: float = 0.0
) -> Iterator[Step]:
    """Without end. `fit(emphasis)` gives the x with the least sum of emphasis |rows x - target|^2.

    `floor` is the least emphasis, so that a direction can come back.
    """
    emphasis = np.ones(len(rows))
    while True:
        solution = fit(emphasis)
        errors = np.abs(rows @ solution - target)
        yield Step(solution, errors, emphasis)
        product = emphasis * errors + np.finfo(float).tiny  # a perfect fit has no error
        emphasis = product / product.mean() + floor


def weighted_fit(
    rows: Complexes, target: Complexes | Floats, emphasis: Floats, ridge: float = 0.0
) -> Complexes:
    """By the normal equations, with `ridge` |x|^2 added to the error."""
    weighted = rows.conj().T * emphasis
    return np.asarray(np.linalg.solve(weighted @ rows + ridge * np.eye(rows.shape[1]), weighted @ target))
