"""The proven best codes for a small case, by meeting in the middle.

Every state of each half of the array is listed. Two halves can beat the best known result only if their
fields nearly cancel in every sidelobe direction, which is a range query in a k-d tree. The pairs that
pass are then judged by the objective itself, so no state that could win is left out.
"""

import math
from collections.abc import Iterator

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, power
from hwbeam.beams.quantization.objective import Objective, Points
from hwbeam.beams.quantization.search import SearchResult, fits_search
from hwbeam.hardware.board import Board

MAX_STATE_BITS = 36  # the worst such cases take about two minutes
_MAX_HALF_BITS = 20  # a half's states must fit in memory
_MAX_PAIRS = 2e8  # about two minutes of judging
_TREE_DIRECTIONS = 6  # 12 real dimensions; a k-d tree gains little from more
_BATCH_PAIRS = 2**17  # keeps temporary arrays to tens of megabytes


def check_size(board: Board) -> None:
    live = np.count_nonzero(board.element_gains)
    bits = sum(field.bits for field in board.channel.fields)
    if live * bits > MAX_STATE_BITS or math.ceil(live / 2) * bits > _MAX_HALF_BITS:
        other = "search" if fits_search(board.array) else "round"
        raise InputError(
            f"exact handles up to 2^{MAX_STATE_BITS} states (2^{_MAX_HALF_BITS} in each half of the array), "
            f"and this has 2^{live * bits}; use {argument('quantizer', other)}"
        )


def solve_exactly(known: SearchResult) -> SearchResult:
    """The optimum of `known.objective`. `known` only sets the first bound."""
    objective = known.objective
    best = known
    points = Points.join(objective.nulls, objective.points[objective.coarse])
    if len(points) == 0:
        return known
    halves = _Halves(objective)
    array = objective.problem.board.array
    least, most = objective.limits.power_range
    vectors = array.steering_vectors(points.u, points.v).T
    reference = array.steering_vectors(objective.reference.u, objective.reference.v).T / np.linalg.norm(
        objective.reference.wanted
    )
    bound = float(from_db(objective.error_to_beat_db(known.objective_db)))
    for first, second in halves.pairs(reference, points, bound):
        gains = halves.gains[0][first] + halves.gains[1][second]
        beam_power = power(gains @ reference).sum(axis=1)
        alive = np.flatnonzero((beam_power >= least) & (beam_power <= most))
        stride = math.ceil(len(points) / 8)
        for offset in range(stride):  # a few directions at a time, as most pairs fail early
            some = slice(offset, None, stride)
            level = np.abs(gains[alive] @ vectors[:, some]) / np.sqrt(beam_power[alive, None])
            errors = np.abs(level - points.wanted[some]) / points.tolerance[some]
            alive = alive[errors.max(axis=1) < from_db(objective.error_to_beat_db(best.objective_db))]
        for start in range(0, len(alive), 2048):
            rows = alive[start : start + 2048]
            choice = objective.best_of(gains[rows], best.objective_db)
            if choice is not None:
                best = SearchResult(
                    halves.codes(first[rows[choice[0]]], second[rows[choice[0]]]), choice[1], objective
                )
    return best


class _Halves:
    """Every state of the even and of the odd live elements, as gains over the whole array."""

    def __init__(self, objective: Objective) -> None:
        problem = objective.problem
        channel = objective.problem.channel
        self._objective = objective
        live = np.flatnonzero(problem.factors)
        self._elements = (live[0::2], live[1::2])
        self._options = {element: channel.codes_of(element) for element in live.tolist()}
        if channel.turns_in_whole_steps:  # a common phase changes nothing, so one element's can be fixed
            codes = self._options[int(live[0])]
            self._options[int(live[0])] = codes[codes[:, 0] == 0]
        self.gains = [self._all_gains(elements) for elements in self._elements]

    def _all_gains(self, elements: Ints) -> Complexes:
        problem = self._objective.problem
        gains = np.zeros((1, len(problem.factors)), complex)
        for element in elements:
            states = problem.board.channel.gains(self._options[element], element) * problem.factors[element]
            gains = np.repeat(gains, len(states), axis=0)
            gains[:, element] = np.tile(states, len(gains) // len(states))
        return gains

    def codes(self, *indexes: int) -> Ints:
        codes = self._objective.problem.rounded.copy()
        for elements, index in zip(self._elements, indexes, strict=True):
            for element in elements[::-1]:
                index, option = divmod(index, len(self._options[element]))
                codes[element] = self._options[element][option]
        return codes

    def pairs(self, reference: Complexes, points: Points, bound: float) -> Iterator[tuple[Ints, Ints]]:
        """Batches that include every pair whose objective could be under `bound`."""
        from scipy.spatial import KDTree

        least, most = np.sqrt(self._objective.limits.power_range)
        compact = np.linalg.qr(reference.T).R.T  # the same powers from fewer columns
        strength = [np.sqrt(power(gains @ compact).sum(axis=1)) for gains in self.gains]
        able = [
            np.flatnonzero(strength[half] + strength[1 - half].max() >= least * (1 - 1e-9)) for half in (0, 1)
        ]
        if min(map(len, able)) == 0:
            return
        most = min(most, strength[0].max() + strength[1].max())
        # No field may pass this radius, so neither may its real or its imaginary part.
        radius = most * (points.wanted + bound * points.tolerance) * (1 + 1e-9)
        tight = np.flatnonzero(radius <= 1.5 * np.median(radius))
        chosen = np.union1d(
            tight[np.linspace(0, len(tight) - 1, _TREE_DIRECTIONS).astype(int)], radius.argmin()
        )
        scaled = (
            self._objective.problem.board.array.steering_vectors(points.u[chosen], points.v[chosen]).T
            / radius[chosen]
        )

        def place(half: int) -> Floats:
            return np.ascontiguousarray(self.gains[half][able[half]] @ scaled).view(float)

        tree = KDTree(place(1))
        queries = -place(0)
        counts = tree.query_ball_point(queries, 1.0, p=np.inf, return_length=True, workers=-1)
        if counts.sum() > _MAX_PAIRS:
            raise InputError(
                "too many states come close here for exact to tell them apart; "
                f"use {argument('quantizer', 'search')}"
            )
        asked = np.flatnonzero(counts)
        for rows in np.split(asked, np.flatnonzero(np.diff(np.cumsum(counts[asked]) // _BATCH_PAIRS)) + 1):
            if rows.size:
                found = tree.query_ball_point(queries[rows], 1.0, p=np.inf, return_sorted=True, workers=-1)
                yield able[0][np.repeat(rows, counts[rows])], able[1][np.concatenate(found)]
