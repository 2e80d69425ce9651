"""A search that changes one element a step, for costs that are cheap to evaluate for every such move."""

from collections.abc import Callable

import numpy as np

from hwbeam.base.numeric import Floats, Ints

Moves = Callable[[Ints], tuple[Ints, Floats]]
"""From each element's setting: the settings that it could take instead, and the cost in dB after each.

Both are by element and move. A move that is not allowed costs infinity.
"""

_LEAST_PROGRESS_DB = 4e-5  # 1e-5 in power; a descent ends when no move gains more


def local_search(start: Ints, start_db: float, moves: Moves, steps: int, tenure: int | None = None) -> Ints:
    """The best settings that were seen. Each step takes the best move.

    With no `tenure` it is a steepest descent, which ends at the first local minimum. With one it is a tabu
    search: it also goes uphill, and leaves an element alone for that many steps after it has moved.
    """
    settings = start.copy()
    best = start
    best_db = start_db
    free_from_step = np.zeros(len(start))
    for step in range(steps):
        options, costs_db = moves(settings)
        costs_db[free_from_step > step] = np.inf
        element, move = np.unravel_index(costs_db.argmin(), costs_db.shape)
        cost_db = float(costs_db[element, move])
        if tenure is None and cost_db >= best_db - _LEAST_PROGRESS_DB:
            break
        settings[element] = options[element, move]
        free_from_step[element] = step + 1 + (tenure or 0)
        if cost_db < best_db:
            best = settings.copy()
            best_db = cost_db
    return best
