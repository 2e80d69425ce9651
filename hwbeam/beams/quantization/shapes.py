"""Power patterns whose phase is free: wide beams, and shapes on hardware with little amplitude control."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, phasor, power, to_db
from hwbeam.beams.quantization.limits import BeamLimits
from hwbeam.beams.quantization.objective import NO_POINTS, Objective, Points, dense_grid, guiding
from hwbeam.beams.quantization.rounding import OUT_OF_REACH, Problem
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.descent import descend, soft_maximum
from hwbeam.beams.synthesis.goals import MISSED_RIPPLE_DB, MaxMinGain
from hwbeam.beams.synthesis.steering_matrix import steering_matrix
from hwbeam.beams.synthesis.wide import NULL_DEPTH_DB, null_directions, raise_minimum, spoiled_starts

_ABOVE_THE_MEAN = 1.05  # a wide beam's shortfall is counted from this far over its rms level
_ANY_LOSS_DB = 60.0  # a wide beam's gain is its objective, so it needs no limit
# Of a mask's peak. A flat band at -20 dB or less is a limit to stay under, not a level to follow; a slope,
# such as a cosecant's tail, is followed down to -30 dB.
_HIGHEST_LIMIT = 0.101
_FAINTEST_SLOPE = 0.03
# A ripple of +-0.9 dB counts as much as -12 dB outside the shape: the balance that phase alone can strike.
_RIPPLE = 0.1
_STOP_LEVEL = 0.25
_FAINTEST_FOLLOWED = 0.2  # of the peak: below it the tolerance no longer shrinks with the level
_TRANSITION_LOBES = 1.25  # left free on the low side of a step, as in minimax
_GAIN_WEIGHT = 0.3  # on ln(gain) against ln(error), so that power is not parked where the mask is free
_STAGES = ((1.5, 60, 0.5), (5.0, 80, 0.5), (25.0, 120, 1.0))  # sharpness, iterations, share of starts kept
_STARTS = (4, 32)  # the least and most
_START_WORK = 4e6  # as for a wide beam
_MISSED_STOP_DB = -8.0  # a shape is also missed by much when the rest is nearly as strong
_MISSED_LIMIT_DB = 10.0  # or when a stated limit is passed tenfold
_WORSE_THAN_IDEAL_DB = 3.0  # and only if it is the hardware, not the method, that misses it
_IN_THE_SHAPE = 0.1  # of the top: ripple counts down to -20 dB, as in the metrics


@dataclass(frozen=True, eq=False)
class _PowerPattern(Objective):
    """Rounding is no yardstick here: its sidelobes are as likely to be luck as the search's."""

    @cached_property
    def sidelobe_ceiling(self) -> float:
        return math.inf

    @property
    def nothing_to_gain(self) -> bool:
        return False


def wide_objective(problem: Problem, goal: MaxMinGain) -> Objective:
    array = problem.board.array
    beam = problem.beam
    amplitudes = problem.amplitude_range()
    starts = goal.alternatives
    if not np.allclose(amplitudes.high, 1):  # unequal or dead elements
        u = goal.u[: goal.coarse]
        v = goal.v[: goal.coarse]
        starts = raise_minimum(array, u, v, beam.nulls, starts, replace(amplitudes, low=amplitudes.high))
    problem = problem.with_weights(starts[0])
    level = np.abs(pattern(array, problem.ideal, goal.u, goal.v))
    unit = _ABOVE_THE_MEAN * math.sqrt(power(level).mean())
    tolerance = np.full(len(level), 1 - level.min() / unit)
    return _PowerPattern(
        problem,
        Points(goal.u, goal.v, np.ones(len(level)), tolerance),
        np.arange(len(level)) < goal.coarse,
        _null_points(array, beam),
        NO_POINTS,
        BeamLimits((), _ANY_LOSS_DB, unit**2, problem.gains(problem.rounded)),
        0.0,
        False,
        is_thorough=True,
        alternatives=starts,
    )


def shape_objective(problem: Problem, max_loss_db: float) -> Objective:
    array = problem.board.array
    beam = problem.beam
    grid = dense_grid(array)
    everywhere, judged = _wanted_shape(problem, grid)
    coarse = guiding(grid, array, judged, per_lobe=6)
    points = everywhere[coarse & judged]
    nulls = _null_points(array, beam)
    reference = points[points.wanted > 0]
    found = _fit_power_pattern(problem, Points.join(points, nulls))
    problem = problem.with_weights(found[0])
    rounded = problem.gains(problem.rounded)
    field = pattern(array, rounded, reference.u, reference.v)
    limits = BeamLimits((), max_loss_db, float(power(field).sum() / power(reference.wanted).sum()), rounded)
    return _PowerPattern(
        problem,
        everywhere[judged],
        coarse[judged],
        nulls,
        reference,
        limits,
        0.0,
        False,
        is_thorough=True,
        alternatives=found,
    )


def shape_miss(problem: Problem, gains: Complexes) -> str:
    """In words, how the gains miss a shaped beam's shape by much; or empty."""
    array = problem.board.array
    beam = problem.beam
    if beam.kind != "shaped" or beam.taps is not None or not gains.any():
        return ""
    if beam.goal is not None:
        return beam.goal.shape_miss(array, gains)
    if (
        np.linalg.norm(gains - problem.ideal) < OUT_OF_REACH * np.linalg.norm(problem.ideal)
        or problem.is_fine
    ):
        return ""
    grid = DirectionGrid.over(array, 4 if array.planar else 16, 49)
    points, judged = _wanted_shape(problem, grid)
    level, ideal = (np.abs(grid.field(array, weights)) for weights in (gains, problem.ideal))
    lit = judged & (points.wanted > _IN_THE_SHAPE)
    dark = judged & (points.wanted == 0)
    if not lit.any():
        return ""
    level, ideal = (one / np.median(one[lit] / points.wanted[lit]) for one in (level, ideal))
    ripple_db, own_db = (float(np.ptp(to_db(one[lit] / points.wanted[lit]))) for one in (level, ideal))
    if ripple_db > max(MISSED_RIPPLE_DB, own_db + _WORSE_THAN_IDEAL_DB):
        return f"its level varies by {ripple_db:.1f} dB about the wanted one"
    stop_db, own_db = (float(to_db(one[dark].max(initial=0))) for one in (level, ideal))
    if stop_db > max(_MISSED_STOP_DB, own_db + _WORSE_THAN_IDEAL_DB):
        return f"it reaches {stop_db:.1f} dB outside the shape"
    if beam.mask is not None and not array.planar:
        limit = beam.mask.at(grid.u)[0] / beam.mask.level.max()
        stated = dark & (limit > 0)
        over_db, own_db = (
            float(to_db((one[stated] / limit[stated]).max(initial=0))) for one in (level, ideal)
        )
        if over_db > max(_MISSED_LIMIT_DB, own_db + _WORSE_THAN_IDEAL_DB):
            return f"it is up to {over_db:.1f} dB over the mask's low levels"
    return ""


def _wanted_shape(problem: Problem, grid: DirectionGrid) -> tuple[Points, Bools]:
    """The mask, or the ideal's own pattern where no mask covers the directions; and which of them count."""
    array = problem.board.array
    mask = problem.beam.mask
    if mask is not None and not array.planar:
        wanted, weight = mask.at(grid.u)
        wanted = wanted / mask.level.max()
        is_flat = np.isclose(wanted[grid.neighbours], wanted, rtol=1e-9, atol=0).any(axis=0)
        wanted[wanted < np.where(is_flat, _HIGHEST_LIMIT, _FAINTEST_SLOPE)] = 0
        weight = weight / weight[wanted > 0].max(initial=1e-9)
    else:
        level = np.abs(grid.field(array, problem.ideal))
        wanted = np.where(level > level.max() / 2, level / level.max(), 0)
        weight = np.ones(len(level))
    nearby = wanted
    for _ in range(round(_TRANSITION_LOBES / (array.aperture_wl[0] * grid.steps[0]))):
        nearby = np.maximum(nearby, nearby[grid.neighbours].max(axis=0))
    judged = (weight > 0) & (nearby <= 2 * wanted)
    tolerance = np.where(wanted > 0, _RIPPLE * np.maximum(wanted, _FAINTEST_FOLLOWED), _STOP_LEVEL)
    # A mask's weights are on squared errors.
    return Points(grid.u, grid.v, wanted, tolerance / np.sqrt(weight.clip(1e-4, 1e2))), judged


def _fit_power_pattern(problem: Problem, points: Points) -> Complexes:
    """Local optima of the worst error, one a row and the best first, with amplitudes that the board has."""
    array = problem.board.array
    amplitudes = problem.amplitude_range()
    lit = points.wanted > 0
    matrix = steering_matrix(array, points.u, points.v, 1 / len(array))
    count = int(np.clip(_START_WORK / (len(points) * len(array)), *_STARTS))
    starts = spoiled_starts(array, points.u[lit], points.v[lit], points.wanted[lit], count)
    starts[-1] = phasor(np.angle(problem.ideal) + 0.05 * np.angle(starts[-1]))
    starts = starts * np.maximum(np.abs(problem.ideal), amplitudes.low).clip(0.5 * amplitudes.high)
    shares = lit / power(points.wanted).sum()
    for sharpness, iterations, kept in _STAGES:

        def cost(powers: Floats, sharpness: float = sharpness) -> tuple[Floats, Floats]:
            # The cost is softmax ln(error^2) - gain weight * ln(reference). The gradient is by each power.
            reference = (powers @ shares)[:, None]
            level = np.sqrt(powers / reference)
            errors = (level - points.wanted) / points.tolerance
            squares = errors * errors + 1e-4
            worst, by_log_square = soft_maximum(np.log(squares), sharpness)
            by_log_power = by_log_square * errors * level / (squares * points.tolerance)
            by_reference = -(by_log_power.sum(axis=1, keepdims=True) + _GAIN_WEIGHT) / reference
            total = worst - _GAIN_WEIGHT * np.log(reference[:, 0])
            return total, by_log_power / powers + by_reference * shares

        starts, costs = descend(matrix, cost, starts, amplitudes, iterations)
        starts = starts[np.argsort(costs, kind="stable")[: math.ceil(kept * len(starts))]]
    return starts


def _null_points(array: Array, beam: Beam) -> Points:
    u, v, depths = null_directions(array, beam.nulls, NULL_DEPTH_DB)
    return Points(u, v, np.zeros_like(u), depths)
