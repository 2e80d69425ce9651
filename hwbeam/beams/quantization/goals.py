"""The quantizers of beams that are solved on the hardware itself, in place of following their weights."""

from dataclasses import replace
from functools import singledispatch

from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import to_db
from hwbeam.beams.quantization.cells import best_for_cell
from hwbeam.beams.quantization.max_gain import strongest_codes
from hwbeam.beams.quantization.min_sidelobe import lowest_sidelobe
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import search
from hwbeam.beams.quantization.shapes import shape_objective, wide_objective
from hwbeam.beams.quantization.sinr import SinrCost, best_sinr
from hwbeam.beams.synthesis.goals import CoverCell, Goal, MaxGain, MaxMinGain, MaxSinr, MinSidelobe
from hwbeam.beams.synthesis.mask_goal import HoldMask


def solve_for_goal(spec: QuantizerSpec, problem: Problem) -> Quantized:
    goal = MaxGain() if problem.loses_the_beam else problem.beam.goal
    if spec.name == "exact" and goal != MaxGain():
        raise InputError(
            f"exact cannot solve {problem.beam.method} here; use {argument('quantizer', 'search')}"
        )
    return _solve(goal, spec, problem)


@singledispatch
def _solve(goal: Goal | None, spec: QuantizerSpec, problem: Problem) -> Quantized:
    """Each goal registers its own solver below. A beam with no goal is a shape, whose power is fitted."""
    objective = shape_objective(problem, spec.max_loss_db)
    return Quantized.rounded(problem).improved_by(search(objective, spec.seed, spec.effort))


@_solve.register
def _highest_minimum(goal: MaxMinGain, spec: QuantizerSpec, problem: Problem) -> Quantized:
    objective = wide_objective(problem, goal)
    return Quantized.rounded(problem).improved_by(search(objective, spec.seed, spec.effort))


@_solve.register
def _within_mask(goal: HoldMask, spec: QuantizerSpec, problem: Problem) -> Quantized:
    from hwbeam.beams.quantization.held_mask import hold_mask

    found = hold_mask(problem, goal, spec.max_loss_db, spec.seed, spec.effort)
    result = Quantized.rounded(problem).improved_by(found)
    missed = goal.miss(problem.board.array, result.gains)
    return replace(result, keeps_limits=not missed, missed=missed)


@_solve.register
def _lowest_sidelobe(goal: MinSidelobe, spec: QuantizerSpec, problem: Problem) -> Quantized:
    result, missed = lowest_sidelobe(problem, goal, spec.seed, spec.effort)
    return replace(Quantized.rounded(problem).improved_by(result), keeps_limits=not missed, missed=missed)


@_solve.register
def _best_cover(goal: CoverCell, spec: QuantizerSpec, problem: Problem) -> Quantized:
    rounded = Quantized.rounded(problem)
    codes, found_db, rounding_db = best_for_cell(problem, goal, spec.seed, spec.effort)
    return Quantized(codes, problem.gains(codes), rounded.codes, rounded.gains, found_db, rounding_db)


@_solve.register
def _highest_sinr(goal: MaxSinr, spec: QuantizerSpec, problem: Problem) -> Quantized:
    rounded = Quantized.rounded(problem)
    cost = SinrCost(problem, goal)
    problem, codes = best_sinr(problem, cost, spec.max_loss_db, spec.seed, spec.effort)
    gains = problem.gains(codes)
    return Quantized(codes, gains, rounded.codes, rounded.gains, cost.in_db(gains), cost.in_db(rounded.gains))


@_solve.register
def _most_gain(goal: MaxGain, spec: QuantizerSpec, problem: Problem) -> Quantized:
    """The objective is the loss against full gain."""
    rounded = Quantized.rounded(problem)
    array = problem.board.array
    steer = problem.beam.steer
    codes = problem.aligned(strongest_codes(problem))
    gains = problem.gains(codes)
    fields = pattern(array, [gains, rounded.gains], steer.u, steer.v)
    losses_db = -to_db(fields / array.full_gain_level_for(steer.u, steer.v))
    if losses_db[0] >= losses_db[1]:
        codes = rounded.codes
        gains = rounded.gains
        losses_db[0] = losses_db[1]
    return Quantized(codes, gains, rounded.codes, rounded.gains, float(losses_db[0]), float(losses_db[1]))
