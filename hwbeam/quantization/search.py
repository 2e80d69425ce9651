"""The search: where walkers start, how much work they get, and which result is taken."""

from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Ints, phasor
from hwbeam.quantization.objective import Objective
from hwbeam.quantization.tabu import CostFunction, TabuSearch

MAX_SEARCH_ELEMENTS = 1024

_MAX_VALUES = 2**24  # directions times elements
_WORK = 6e7  # of one round, in the units of `_plan`
_STARTS_PER_WALKER = 10
_ASSESSED_VALUES = 4e5  # candidates times directions


@dataclass(frozen=True, eq=False)
class Result:
    codes: Ints
    objective_db: float
    goal: Objective  # with the limits that the codes keep


def fits_search(array: Array) -> bool:
    width, height = array.aperture_wl
    directions = 30 * width * max(height, 3) if array.planar else 8 * width
    return len(array) <= MAX_SEARCH_ELEMENTS and directions * max(len(array), 256) <= _MAX_VALUES


def search(goal: Objective, seed: int, effort: float) -> Result:
    """Never worse than rounding. A limit gives way if rounding breaks it and nothing better keeps it."""
    best = Result(goal.problem.rounded, goal.rounding_db, goal)
    relaxed = goal.limits.relaxed()
    if not goal.nothing_to_gain:
        best = _improve(best, seed, effort)
    if best.codes is goal.problem.rounded and relaxed is not goal.limits:
        best = replace(best, goal=replace(goal, limits=relaxed))
        if not goal.nothing_to_gain:
            best = _improve(best, seed, effort)
    return best


def _improve(best: Result, seed: int, effort: float) -> Result:
    goal = best.goal
    landscape = CostFunction(goal)
    walkers, steps = _plan(landscape)
    # Rounds of 1, 1, 2, 4, ... so that more effort adds to the same first rounds.
    spent, index = 0.0, 0
    while spent < effort:
        share = min(max(spent, 1.0), effort - spent, 8.0)
        rng = np.random.default_rng([seed, index])
        found = TabuSearch(landscape, _starts(landscape, walkers, rng), rng).walk(
            max(4, round(steps * share))
        )
        batch = int(np.clip(_ASSESSED_VALUES / (len(goal.points) + 1), 8, 96))
        for start in range(0, min(len(found), 6 * batch), batch):
            choice = goal.best_of(goal.problem.gains(found[start : start + batch]), np.inf)
            if choice is not None:
                if choice[1] < best.objective_db - 1e-9:
                    best = Result(found[start + choice[0]].astype(np.int64), choice[1], goal)
                break
        spent, index = spent + share, index + 1
    return best


def _plan(landscape: CostFunction) -> tuple[int, int]:
    """Walkers and steps. Work is counted from the sizes, never from a clock."""
    directions, elements = landscape.rows.shape
    work_per_step = directions * (6 + elements / 24) + 6 * elements + 2200 * landscape.has_nulls
    wanted_steps = int(np.clip(64 * elements - 320, 120, 1000)) * (1 + landscape.has_nulls)
    walkers = int(np.clip(_WORK / (work_per_step * wanted_steps), 3, 24))
    return walkers, int(np.clip(_WORK / (work_per_step * walkers), 60, wanted_steps))


def _starts(landscape: CostFunction, count: int, rng: np.random.Generator) -> Ints:
    """The best of many roundings, each with its own common phase, scale, pointing and width."""
    goal = landscape.goal
    problem, draws = goal.problem, (count * _STARTS_PER_WALKER, 1)
    loss = min(goal.limits.max_loss_db, 6) / 8.686
    phase, log_gain = rng.uniform(0, 2 * np.pi, draws), rng.uniform(-loss, 0.06, draws)
    for axis in goal.limits.axes:
        narrowest = min(other.half_width for other in goal.limits.axes)
        place = problem.board.array.positions_wl[:, axis.cut.axis]
        phase = phase + 2 * np.pi * place * narrowest * rng.uniform(-0.19, 0.19, draws) * rng.random(draws)
        log_gain = log_gain + (0.2 - (place / np.abs(place).max()) ** 2) * rng.uniform(0, 0.35, draws)
    phase[: count // 2] *= 0  # symmetric starts keep what symmetry gives for free
    wanted = problem.wanted * np.exp(log_gain) * phasor(phase)
    codes = problem.board.channel.nearest(wanted / np.maximum(np.abs(wanted), 1))
    codes[0] = problem.rounded
    codes[:, problem.factors == 0] = problem.rounded[problem.factors == 0]
    scores = landscape.score(problem.board.channel.gains(codes).astype(np.complex64) @ landscape.columns)
    cost = np.log((scores.errors.astype(float) ** 2).sum(axis=1) + 1e-30) + np.maximum(scores.excess, 0).sum(
        axis=1
    )
    return np.asarray(codes[np.argsort(cost, kind="stable")[:count]])
