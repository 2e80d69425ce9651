"""The search: where its walks start, how much work they get, when they stop, and which result is taken."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Floats, Ints, phasor
from hwbeam.beams.quantization.cost import CostFunction
from hwbeam.beams.quantization.limits import POINTING_LIMIT
from hwbeam.beams.quantization.objective import MET_WITHIN_DB, Objective
from hwbeam.beams.quantization.tabu import TabuSearch
from hwbeam.beams.synthesis.steering_matrix import MAX_DENSE_VALUES, is_separable
from hwbeam.hardware.spread import NEPERS_PER_DB

MAX_SEARCH_ELEMENTS = 4096  # 64x64 takes about ten seconds

_MAX_GRID_POINTS = 2**21  # of the dense grid: 64x64 at a spacing of 1.2 wavelengths
# The figures below were tuned on the cases of benchmarks/search.py.
_WORK = 6e7  # of one round, in the units of `_plan`: about a second
_WALKS = (3, 24)  # more than 24 no longer share NumPy's overhead for each call
_STEPS_AN_ELEMENT = 64  # on coarse hardware; four times as many gain about 0.1 dB
_FINE_STEPS_AN_ELEMENT = 4  # on fine hardware, where the rest would gain about 0.2 dB
_SEPARABLE_STEPS = 600  # each moves many elements; by then the error falls by under 0.1 dB in 100 steps
_DITHERED_FROM = 200  # elements; on fewer, the first steps remove quantization lobes as well
_STARTS_A_WALK = 10  # roundings drawn for each; scoring them all costs about as much as two steps
_DEEPEST_START = 0.35  # nepers of extra taper at the array's edge: widens a beam by about 5%
_STRONGEST_START = 0.06  # nepers: the 0.5 dB by which the gain may rise
_STEPS_A_CHECK = 16  # while the design may be met; judging costs about as much as 4 steps
_CLOSE_ENOUGH = 0.2  # a deviation of 1% in width or 0.1 dB in gain, which no range would show
_NARROWER = (0.35, 0.95)  # of the least deviation so far: the span of the limits that the walks then get
_AROUND_THE_LIMITS = (1.0, 1.1)  # the best codes lie right at a limit, which its model can misplace by 0.1
_CHECKED = 40  # the most candidates whose metrics are worked out; the first nearly always passes
_JUDGED_VALUES = 4e5  # candidates times directions in one batch
_NEARLY_AS_GOOD_DB = 0.2, 0.005  # before and once the design is met; the second is 0.13% of width
_MOST_FOR_SEVERAL_WALKS = 1024  # elements; a larger flat grid gets one walk, to bound the time
_STARTING_DEVIATIONS = (
    0.7 * _CLOSE_ENOUGH,
    2,
)  # from just inside that, to where a quarter keep the full limits


@dataclass(frozen=True, eq=False)
class SearchResult:
    codes: Ints
    objective_db: float
    objective: Objective  # with the limits that the codes keep


def fits_search(array: Array) -> bool:
    width, height = array.aperture_wl
    if is_separable(array):
        return len(array) <= MAX_SEARCH_ELEMENTS and 18 * width * 18 * height <= _MAX_GRID_POINTS
    directions = 30 * width * max(height, 3) if array.planar else 8 * width  # about, of those that guide it
    return len(array) <= MAX_SEARCH_ELEMENTS and directions * max(len(array), 256) <= MAX_DENSE_VALUES


def search(objective: Objective, seed: int, effort: float) -> SearchResult:
    """Never worse than rounding. A limit gives way if rounding breaks it and nothing better keeps it."""
    best = _search_within_limits(objective, seed, effort)
    if (
        best.codes is objective.problem.rounded
        and (relaxed := objective.limits.relaxed()) is not objective.limits
    ):
        return _search_within_limits(replace(objective, limits=relaxed), seed, effort)
    return best


class _Candidates:
    """The codes found so far that keep the limits, judged on the dense grid."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._batch = int(np.clip(_JUDGED_VALUES / (len(objective.points) + 1), 8, 96))
        self._found: list[tuple[float, Ints]] = []
        self.least_deviation = math.inf  # of those that meet the design

    def add(self, codes: Ints) -> None:
        """`codes` are in order of promise; the rest are looked at only if none of the first will do."""
        objective = self._objective
        for start in range(0, min(len(codes), 6 * self._batch), self._batch):
            batch = codes[start : start + self._batch]
            judged = objective.judge(objective.problem.gains(batch))
            self._found += zip(judged.objective_db[judged.allowed], batch[judged.allowed], strict=True)
            met = judged.allowed & (judged.error_db <= objective.met_db + MET_WITHIN_DB / 2)
            self.least_deviation = float(judged.deviation[met].min(initial=self.least_deviation))
            if judged.allowed.any() and not objective.is_thorough:
                break

    def best(self) -> SearchResult:
        objective = self._objective
        problem = self._objective.problem
        better = sorted(
            (one for one in self._found if one[0] < objective.rounding_db - 1e-9), key=lambda one: one[0]
        )
        if not better:
            return SearchResult(problem.rounded, objective.rounding_db, objective)
        if problem.board.tolerances.model_fields_set and problem.beam.goal is None:
            better = self._most_robust_first(better)
        # The metrics are slow, and codes of like rank tend to fail them alike, so the strides lengthen.
        for rank in np.unique(np.geomspace(1, len(better), _CHECKED).round().astype(int)):
            objective_db, codes = better[rank - 1]
            if objective.is_clean(problem.gains(codes)):
                return SearchResult(codes, float(objective_db), objective)
        return SearchResult(problem.rounded, objective.rounding_db, objective)

    def _most_robust_first(self, ranked: list[tuple[float, Ints]]) -> list[tuple[float, Ints]]:
        """Of codes that are nearly equal on paper, prefer those that the board's errors harm least."""
        objective = self._objective
        least_db = ranked[0][0]
        met_db = objective.met_db + MET_WITHIN_DB
        limit_db = least_db + _NEARLY_AS_GOOD_DB[int(least_db <= met_db)]
        near = [one for one in ranked[: self._batch] if one[0] <= limit_db]
        as_built = objective.as_built(objective.problem.gains(np.array([codes for _, codes in near])))
        return [near[index] for index in np.argsort(as_built, kind="stable")] + ranked[len(near) :]


def _search_within_limits(objective: Objective, seed: int, effort: float) -> SearchResult:
    found = _Candidates(objective)
    if objective.nothing_to_gain:
        return found.best()
    found.add(objective.problem.rounded[None])
    cost = CostFunction(objective)
    walks, steps = _plan(cost)
    # Rounds of 1, 1, 2, 4, ... so that more effort adds to the same first rounds.
    spent = 0.0
    index = 0
    while spent < effort and found.least_deviation > _CLOSE_ENOUGH / max(effort, 1):
        share = min(max(spent, 1.0), effort - spent, 8.0)
        _run_round(cost, found, walks, max(4, round(steps * share)), np.random.default_rng([seed, index]))
        spent += share
        index += 1
    return found.best()


def _run_round(
    cost: CostFunction, found: _Candidates, walks: int, steps: int, rng: np.random.Generator
) -> None:
    """Once the design is met, the walks get ever narrower limits, and soon stop."""
    objective = cost.objective
    may_be_met = objective.met_db > -1
    spread = np.linspace(*_NARROWER, walks)
    # On fine hardware the design is likely to be met, so most of the walks start well within the limits.
    is_likely_met = objective.met_db == 0 and objective.problem.is_fine and not cost.has_nulls
    deviations = np.ones(walks)
    if is_likely_met:
        deviations = np.minimum(np.geomspace(*_STARTING_DEVIATIONS, walks), 1)
    if objective.is_thorough:
        deviations = np.linspace(*_AROUND_THE_LIMITS, walks)
    tabu = TabuSearch(cost, _starts(cost, deviations, rng), rng)
    tabu.narrow_limits(deviations)
    left = steps
    bound = math.inf
    chunk = _STEPS_A_CHECK
    while left > 0 and bound > _CLOSE_ENOUGH:
        chunk = min(chunk, left) if may_be_met else left
        found.add(tabu.advance(chunk))
        left -= chunk
        if found.least_deviation < bound:
            if bound == math.inf:
                left = min(left, max(_fine_steps(cost), steps // 4))
            bound = found.least_deviation
            tabu.narrow_limits(bound * spread)
        elif bound == math.inf:
            chunk *= 2
            if deviations.min() < 1:
                tabu.narrow_limits(deviations := np.ones(walks))


def _fine_steps(cost: CostFunction) -> int:
    return max(4 * _STEPS_A_CHECK, _FINE_STEPS_AN_ELEMENT * len(cost.objective.problem.ideal))


def _plan(cost: CostFunction) -> tuple[int, int]:
    """Walks and steps. Work is counted from the sizes, never from a clock."""
    directions, elements = cost.matrix.shape
    if cost.is_separable:
        walks = _WALKS[0] if elements <= _MOST_FOR_SEVERAL_WALKS else 1
        steps = _SEPARABLE_STEPS
    else:
        work_per_step = directions * (6 + elements / 24) + 6 * elements + 2200 * cost.has_nulls  # profiled
        wanted_steps = int(np.clip(_STEPS_AN_ELEMENT * (elements - 5), 120, 1000)) * (1 + cost.has_nulls)
        walks = int(np.clip(_WORK / (work_per_step * wanted_steps), *_WALKS))
        steps = int(np.clip(_WORK / (work_per_step * walks), 60, wanted_steps))
    is_short = cost.objective.problem.is_fine and not (cost.has_nulls or cost.objective.is_thorough)
    return walks, min(steps, _fine_steps(cost)) if is_short else steps


def _starts(cost: CostFunction, deviations: Floats, rng: np.random.Generator) -> Ints:
    """For each walk, the best of many roundings with their own common phase, scale, pointing and width."""
    problem = cost.objective.problem
    limits = cost.objective.limits
    count = len(deviations)
    reach = np.tile(deviations, _STARTS_A_WALK)[:, None]
    loss = 0 if cost.objective.is_absolute else min(limits.max_loss_db, 6) * NEPERS_PER_DB
    phase = rng.uniform(0, 2 * np.pi, reach.shape)
    log_gain = reach * rng.uniform(-loss, _STRONGEST_START, reach.shape)
    for axis in limits.axes:
        shift = 2 * POINTING_LIMIT * min(other.half_width for other in limits.axes)
        place = problem.board.array.positions_wl[:, axis.cut.axis]
        slope = 2 * np.pi * place * shift * reach
        phase = phase + slope * rng.uniform(-1, 1, reach.shape) * rng.random(reach.shape)
        taper = 0.2 - (place / np.abs(place).max()) ** 2  # about 0 on average, so the gain stays
        log_gain = log_gain + taper * reach * rng.uniform(0, _DEEPEST_START, reach.shape)
    phase[: count // 2] *= 0  # symmetric starts keep what symmetry gives for free
    if cost.objective.conditions:  # they fix the common phase
        phase *= 0
    wanted = problem.wanted
    if (alternatives := cost.objective.alternatives) is not None:
        others = np.array([problem.with_weights(weights).wanted for weights in alternatives])
        wanted = others[np.arange(len(reach)) % len(others)]
    # Errors that repeat across the aperture add up to lobes. With conditions, nothing else varies the phases.
    if len(problem.ideal) >= _DITHERED_FROM or cost.objective.conditions:
        dither = rng.uniform(-math.sqrt(3), math.sqrt(3), (len(reach), len(problem.ideal)))
        phase = phase + problem.rounding_error * dither * np.linspace(0, 1, len(reach))[:, None]
    wanted = wanted * np.exp(log_gain) * phasor(phase)
    codes = problem.channel.nearest(wanted / np.maximum(np.abs(wanted), 1))
    codes[0] = problem.rounded
    codes[:, problem.factors == 0] = problem.rounded[problem.factors == 0]
    scores = cost.score_codes(codes)
    errors = np.log((scores.errors.astype(float) ** 2).sum(axis=1) + 1e-30)
    chosen = []
    for excess in np.maximum(scores.excess + cost.model.tightening(deviations)[:, None], 0).sum(axis=-1):
        chosen.append(np.argmin(errors + excess))
        errors[chosen[-1]] = np.inf
    return np.asarray(codes[chosen])
