"""The codes of a shaped beam with free phase: the lowest stop band that keeps the shape between its limits.

The design is first solved again for the board: around dead elements, and within its range of amplitude.
The tabu search then starts from several weights with that pattern.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, phasor, power, to_db
from hwbeam.beams.quantization.limits import BeamLimits
from hwbeam.beams.quantization.objective import Judged, Objective, Points
from hwbeam.beams.quantization.rounding import OUT_OF_REACH, Problem
from hwbeam.beams.quantization.search import SearchResult, search
from hwbeam.beams.synthesis.descent import descend, soft_maximum
from hwbeam.beams.synthesis.mask_goal import HoldMask
from hwbeam.beams.synthesis.mask_limits import COARSE_PER_LOBE, MaskLimits, SampledLimits
from hwbeam.beams.synthesis.power_program import PowerProgram
from hwbeam.beams.synthesis.power_solver import MAX_DESCENT_ELEMENTS, PowerSolver
from hwbeam.beams.synthesis.steering_matrix import SteeringMatrix, steering_matrix
from hwbeam.beams.synthesis.wide import spoiled_starts

_JUDGED_PER_LOBE = {1: 32, 2: 12}
_SAMPLING_DB = 0.005  # what the shape may hide between those directions
_SHAPE_WEIGHT = 3.0  # a ripple that is 12% too large (1 dB) costs as much as 3 dB of stop band
_MISS_COST_DB = 1.0  # and any miss costs this much
_REQUIRED_COST_DB = 20.0  # of a miss of the user's requirement
_FIXED_WEIGHT = 0.3  # of each dB by which a null or a fan beam's sidelobe is missed
_REACHABLE = 1.6  # the peak error over the rms noise of rounding, as for a pencil beam
_NULL_BONUS = 0.2  # a few directions can be put this far under that noise
_ROUNDS = (4, 7)  # the least, and the most while the shape misses; each balances the tolerances anew
_ROUND_EFFORT = 0.5
_AIMED_SPAN = 0.9  # of the ripple, for the tabu search, which follows few directions
_BALANCE_RANGE = (0.5, 2.0)
_NEAR_TOP = 0.5  # of its limit: on a plane, a transition under this level does not guide the search
# Sharpness, iterations and the share of the starts that go on, for the fit within a range of amplitude.
_STAGES = ((1.5, 60, 0.5), (5.0, 80, 0.5), (25.0, 150, 1.0))
_STARTS = (4, 48)
_START_WORK = 4e6  # starts times directions times elements, as for a wide beam
_FIRST_STOP = 0.2  # of the top: about what phase alone leaves in the stop band


@dataclass(frozen=True, eq=False, kw_only=True)
class _MaskObjective(Objective):
    """`points` only guide the walks. Codes are judged by the limits themselves, on a dense grid."""

    judge_of: "_Judge"
    guided: SampledLimits

    @cached_property
    def sidelobe_ceiling(self) -> float:
        return math.inf

    @property
    def nothing_to_gain(self) -> bool:
        return self.limits.rounded_power < 1e-12

    @property
    def is_ceiling(self) -> Bools:
        return self.guided.is_beam & ~self.guided.is_shape

    def judge(self, gains: Complexes) -> Judged:
        cost_db = self.judge_of.cost_db(gains)
        kept, deviation = self.limits.check(gains, self.reference_power(gains))
        return Judged(cost_db, cost_db, deviation, kept)


class _Judge:
    """The stop band's level over its limit, in dB, with a penalty for a shape that leaves its limits."""

    def __init__(self, problem: Problem, goal: HoldMask) -> None:
        self._problem = problem
        self._seeks_margin = goal.ripple_db is None
        self._own = self._sample(goal.limits)
        self._required = problem.bounds.mask and self._sample(problem.bounds.mask)
        points = self._own[0]
        self.span_db = float(to_db(points.upper / points.floor)[points.is_shape].min())

    def _sample(self, limits: MaskLimits) -> tuple[SampledLimits, SteeringMatrix]:
        array = self._problem.board.array
        points = limits.sampled(array, _JUDGED_PER_LOBE[array.axes])
        return points, steering_matrix(array, points.u, points.v)

    def span_of(self, gains: Complexes) -> float:
        """That the shape takes, over the one that its limits allow."""
        points, matrix = self._own
        return 1 + float(points.excess_of(np.abs(matrix.fields(gains))).shape_db) / self.span_db

    def stop_of(self, gains: Complexes) -> float:
        """The stop band's amplitude over its limit."""
        points, matrix = self._own
        return float(from_db(points.excess_of(np.abs(matrix.fields(gains))).stop_db))

    def cost_db(self, gains: Complexes) -> Floats:
        points, matrix = self._own
        excess = points.excess_of(np.abs(matrix.fields(gains)))
        span_db = to_db((1 + (excess.shape_db + _SAMPLING_DB) / self.span_db).clip(1e-3))
        cost_db = np.maximum(excess.stop_db, span_db) if self._seeks_margin else excess.stop_db
        if self._seeks_margin:  # codes that meet the whole mask go before all others
            cost_db = cost_db + _REQUIRED_COST_DB * (cost_db > -_SAMPLING_DB)
        cost_db = cost_db + (span_db > 0) * (_MISS_COST_DB + _SHAPE_WEIGHT * span_db)
        cost_db = cost_db + _FIXED_WEIGHT * excess.fixed_db.clip(0)
        if self._required:
            points, matrix = self._required
            missed_db = points.excess_of(np.abs(matrix.fields(gains))).worst_db + _SAMPLING_DB
            cost_db = cost_db + (missed_db > 0) * (_REQUIRED_COST_DB + _SHAPE_WEIGHT * missed_db)
        return np.asarray(cost_db, float)


def hold_mask(problem: Problem, goal: HoldMask, max_loss_db: float, seed: int, effort: float) -> SearchResult:
    array = problem.board.array
    judge = _Judge(problem, goal)
    guided = goal.limits.sampled(array, COARSE_PER_LOBE[array.axes])
    finer = goal.limits.sampled(array, 2 * COARSE_PER_LOBE[array.axes])  # a small ripple hides more easily
    guided = SampledLimits.join(finer[finer.is_shape], guided[~guided.is_shape])
    starts = _for_board(problem, goal, guided, judge, max_loss_db)
    problem = problem.with_weights(starts[0])
    level = np.abs(pattern(array, problem.ideal, guided.u, guided.v))
    unit = float(np.sqrt(power(level[guided.is_shape]).sum() / (guided.lower * guided.upper).sum()))
    if array.planar:
        guided = guided[guided.is_shape | ~guided.is_beam | (level > _NEAR_TOP * unit * guided.upper)]
    noise = _noise(problem, guided) / unit
    rounded = problem.gains(problem.rounded)
    stop = math.hypot(judge.stop_of(problem.ideal), _REACHABLE * noise / (goal.limits.stop_level or 1))
    best = None
    for index in range(_ROUNDS[1]):
        if goal.ripple_db is None and index == 0:
            stop = _AIMED_SPAN
        points, is_null = _tolerances(problem, guided, stop, noise)
        reference = points[guided.is_shape]
        field = pattern(array, rounded, reference.u, reference.v)
        rounded_power = float(power(field).sum() / power(reference.wanted).sum())
        objective = _MaskObjective(
            problem,
            points[~is_null],
            np.ones(np.count_nonzero(~is_null), bool),
            points[is_null],
            reference,
            BeamLimits((), max_loss_db, rounded_power, rounded),
            noise,
            False,
            is_thorough=True,
            alternatives=starts,
            judge_of=judge,
            guided=guided[~is_null],
        )
        found = search(objective, seed + index, _ROUND_EFFORT * effort)
        best = found if best is None or found.objective_db < best.objective_db else best
        if index + 1 >= _ROUNDS[0] and judge.span_of(problem.gains(best.codes)) <= 1:
            break
        gains = problem.gains(found.codes)
        # A shape that is too wide calls for a looser stop band, and one with room to spare for a tighter one.
        balance = float(np.clip(judge.span_of(gains) ** 2, *_BALANCE_RANGE))
        stop = max(judge.stop_of(gains), 1e-6) * balance * _AIMED_SPAN
    assert best is not None
    return best


def _tolerances(problem: Problem, limits: SampledLimits, stop: float, noise: float) -> tuple[Points, Bools]:
    """With the stop band `stop` times as high as its limit; and which directions are nulls."""
    lower = limits.floor
    upper = limits.upper
    is_null = limits.is_fixed & (upper < noise)
    wanted = np.where(limits.is_beam, (lower + upper) / 2, 0)
    tolerance = np.where(limits.is_beam, _AIMED_SPAN * (upper - lower) / 2, upper * stop)
    tolerance = np.where(limits.is_fixed, np.maximum(upper, _NULL_BONUS * noise), tolerance)
    required = problem.bounds.sidelobe_tolerance(limits.u, limits.v, tolerance)
    tolerance = np.where(limits.is_beam, tolerance, required)
    if problem.bounds.mask is not None:
        asked = problem.bounds.mask.at(limits.u, limits.v)
        share = (asked.upper - asked.lower) / (asked.upper + asked.lower)
        tolerance = np.where(limits.is_shape, np.minimum(tolerance, _AIMED_SPAN * share * wanted), tolerance)
    return Points(limits.u, limits.v, wanted, tolerance), is_null


def _noise(problem: Problem, limits: SampledLimits) -> float:
    """The rms error that rounding leaves in the field."""
    top = limits.lower.argmax()
    terms = problem.board.array.steering_vectors(limits.u[top], limits.v[top]) * problem.ideal
    return problem.rounding_error * float(np.linalg.norm(terms))


def _for_board(
    problem: Problem, goal: HoldMask, limits: SampledLimits, judge: _Judge, max_loss_db: float
) -> Complexes:
    """Weights to start from, one a row and the best first."""
    array = problem.board.array
    strongest = np.abs(problem.board.element_gains)
    is_live = strongest > 0
    starts = goal.alternatives
    if problem.board.exact == "amplitude":  # the amplitudes are the design's own
        return starts[:1]
    if len(array) <= MAX_DESCENT_ELEMENTS and not is_live.all():
        solver = PowerSolver(array, goal.limits, goal.weight_cost)
        posings = (PowerProgram.lowest_stop_band, PowerProgram.least_ripple)
        found = (solver.descend(posing, starts, is_live.astype(float)) for posing in posings)
        starts = next((one.weights for one in found if one), starts)
    needed = np.abs(starts[:, is_live]) / strongest[is_live]
    largest = needed.max(axis=1)
    least = from_db(-problem.board.channel.range_db) * largest[:, None]
    fits = np.linalg.norm((least - needed).clip(0), axis=1) <= OUT_OF_REACH * np.linalg.norm(needed, axis=1)
    if not fits.any():
        return _within_range(problem, limits, starts, judge)
    is_as_strong = np.abs(to_db(largest / largest[fits][0])) <= max_loss_db
    return np.asarray(starts[fits & is_as_strong])


def _within_range(problem: Problem, limits: SampledLimits, ideals: Complexes, judge: _Judge) -> Complexes:
    """Local optima with the amplitudes that the board has, the best first."""
    array = problem.board.array
    amplitudes = problem.amplitude_range()
    shape = limits[limits.is_shape]
    count = int(np.clip(_START_WORK / (len(limits.u) * len(array)), *_STARTS))
    ideals = ideals[: count // 2]
    own = (np.abs(ideals) / np.abs(ideals).max(axis=1, keepdims=True)).clip(amplitudes.low, amplitudes.high)
    spoiled = spoiled_starts(array, shape.u, shape.v, shape.lower, count - len(ideals))
    starts = np.vstack([own * phasor(np.angle(ideals)), spoiled * amplitudes.high])
    matrix = steering_matrix(array, limits.u, limits.v, 1 / len(array))
    stop = _FIRST_STOP * limits.upper.max() / limits.upper[limits.is_stop].max(initial=1e-9)
    results = []
    for _ in range(_ROUNDS[0]):
        points = _tolerances(problem, limits, stop, _FIRST_STOP * limits.upper.max())[0]
        found = starts
        for sharpness, iterations, kept in _STAGES:
            cost = partial(_worst_error, points, limits.is_shape, sharpness)
            found, costs = descend(matrix, cost, found, amplitudes, iterations)
            found = found[np.argsort(costs, kind="stable")[: math.ceil(kept * len(found))]]
        results.append(found)
        stop = max(judge.stop_of(found[0]), 1e-6) * float(np.clip(judge.span_of(found[0]), *_BALANCE_RANGE))
    found = np.vstack(results)
    return np.asarray(found[np.argsort(judge.cost_db(found), kind="stable")[: _STARTS[0]]])


def _worst_error(points: Points, is_shape: Bools, sharpness: float, powers: Floats) -> tuple[Floats, Floats]:
    """The soft maximum of ln(error^2), against the shape's rms level, and its gradient by each power."""
    shares = is_shape / power(points.wanted[is_shape]).sum()
    reference = (powers @ shares)[:, None]
    level = np.sqrt(powers / reference)
    errors = (level - points.wanted) / points.tolerance
    errors = np.where(is_shape, errors, errors.clip(0))
    squares = errors * errors + 1e-4
    worst, by_log_square = soft_maximum(np.log(squares), sharpness)
    by_log_power = by_log_square * errors * level / (squares * points.tolerance)
    return worst, by_log_power / powers - by_log_power.sum(axis=1, keepdims=True) / reference * shares
