"""The least change to a two-dimensional pattern that brings its sidelobes down to the design's level.

It minimizes |A (w - fitted)|^2 subject to |A w| <= ceiling outside the main lobe, by the alternating
direction method of multipliers. A step is two matrix-vector products, so hundreds of elements are cheap,
where Lawson's iteration would form a new normal matrix each time.
"""

from collections.abc import Callable

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import peak_sidelobe_db
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, to_db

_PENALTY = 30.0  # of the augmented Lagrangian; from 10 to 100 converge alike on the 6x6 dipole array
_STEPS = 60  # between two checks of the true sidelobe level
_ROUNDS = 8
_MET_DB = 0.05
_PROGRESS_DB = 0.1  # a round that gains less than this, far from the goal, ends the attempt
_GROWTHS = (0, 1, 2, 3)  # grid cells by which the main lobe may grow, in turn


def under_ceiling(
    array: Array,
    grid: DirectionGrid,
    vectors: Complexes,
    project: Callable[[Complexes], Complexes],
    fitted: Complexes,
    free: Bools,
    ceiling: Floats,
) -> tuple[Complexes, float]:
    """The weights, and how many dB they stay over the ceiling.

    `project` gives the weights that aim the beam and whose pattern is closest to a given one. `free` is the
    main lobe.
    """
    best = fitted
    best_db = np.inf
    for growth in _GROWTHS:
        free = free | free[grid.neighbours].any(axis=0) if growth else free
        weights, excess_db = _attempt(array, vectors, project, fitted, np.where(free, np.inf, ceiling))
        if excess_db < best_db - 2 * _PROGRESS_DB:
            best = weights
            best_db = excess_db
        if best_db <= 2 * _PROGRESS_DB:
            break
    return best, best_db


def _attempt(
    array: Array,
    vectors: Complexes,
    project: Callable[[Complexes], Complexes],
    fitted: Complexes,
    ceiling: Floats,
) -> tuple[Complexes, float]:
    limited = np.isfinite(ceiling)
    is_level = limited.any() and np.ptp(ceiling[limited]) == 0

    def excess_db(weights: Complexes, field: Complexes) -> float:
        sampled = float(to_db(np.abs(field / ceiling).max()))
        if not is_level or sampled > 1:
            return sampled
        between_samples_db = peak_sidelobe_db(array, weights) - float(to_db(ceiling.min()))
        return max(sampled, between_samples_db)

    start = vectors @ fitted
    field = start
    best = fitted
    best_db = excess_db(fitted, field)
    dual = np.zeros_like(start)
    margin = 1.0
    weights = fitted
    if best_db <= _MET_DB:
        return best, best_db
    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            # z = clip((A fitted + p (A w + y)) / (1 + p)); w = argmin |A w - (z - y)|; y += A w - z
            target = (start + _PENALTY * (field + dual)) / (1 + _PENALTY)
            target *= np.minimum(1, margin * ceiling / np.abs(target).clip(1e-30))
            weights = project(target - dual)
            field = vectors @ weights
            dual += field - target
        over_db = excess_db(weights, field)
        gain_db = best_db - over_db
        if gain_db > 0:
            best = weights
            best_db = over_db
        if best_db <= _MET_DB or (gain_db < _PROGRESS_DB and best_db > 1):
            break
        margin *= float(from_db(-min(over_db, 0.3)))
    return best, best_db
