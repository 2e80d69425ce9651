"""Quantizing the beams of monopulse pairs together.

The sum beam is searched first, and each difference beam against its codes. Where the phase and the null do
not both hold then, the sum beam moves to other codes, and the difference beams are searched against those.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import phasor
from hwbeam.base.parallel import Workers
from hwbeam.beams.quantization.compliance import keeps_as_well
from hwbeam.beams.quantization.monopulse import paired_difference, sum_cut
from hwbeam.beams.quantization.objective import build_objective
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.requirements import BeamRequirements
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import DIFFERENCE_ROLES
from hwbeam.beams.synthesis.discriminator import Curve

_MOST_TO_MOVE = 64  # elements; a larger array has so many codes that one sum beam serves as well as another
_ROUNDINGS = 600  # drawn for the sum beam; on 8 elements with 3 bits, about 70 of them differ
_DITHER = 1.7  # times the rms rounding error: about half a step to each side
_SUMS_TRIED = 12
_EFFORT_A_SUM = 0.3  # of the user's; all the tries then take as long as four searches
_MOST_GIVEN_UP_DB = 3.0  # of the sum beam's sidelobes; the curve allows for a null that is off, after all

# The sum beam, and then its difference beams.
_Pair = tuple[Sequence[Problem], Sequence[Quantized]]


def quantize_pairs(
    problems: Sequence[Problem],
    spec: QuantizerSpec,
    solve: Callable[[Sequence[Problem]], list[Quantized]],
    workers: Workers,
    requirements: BeamRequirements | None,
) -> list[Quantized]:
    """`problems` may hold other beams too. `solve` quantizes each that it is given alone."""
    results = _in_turn(problems, spec, solve)
    places = {
        index: slice(index, index + len(problem.beam.pair))
        for index, problem in enumerate(problems)
        if problem.beam.monopulse == "sum"
    }
    if spec.searches:
        pairs = {index: (problems[place], results[place]) for index, place in places.items()}
        jobs = [(index, pair) for index, pair in pairs.items() if not _holds(pair)]
        for index, moved in workers.run(
            partial(_with_sum_moved, spec, requirements), jobs, heavy=len(jobs) > 1
        ):
            results[places[index]] = moved
    curves = {
        number: curve
        for index, place in places.items()
        for number, curve in enumerate(_curves((problems[place], results[place])), index + 1)
    }
    _warn_of_misses(spec, curves)
    return results


def one_of_pair(problem: Problem, spec: QuantizerSpec, solve: Callable[[Problem], Quantized]) -> Quantized:
    """The codes that a beam gets when its whole pair is searched."""
    problems = [replace(problem, beam=beam) for beam in problem.beam.pair]
    place = [beam.monopulse for beam in problem.beam.pair].index(problem.beam.monopulse)
    problems[place] = problem
    pair = problems, _in_turn(problems, spec, lambda some: list(map(solve, some)))
    return pair[1][place] if _holds(pair) else _with_sum_moved(spec, None, pair)[place]


def _in_turn(
    problems: Sequence[Problem], spec: QuantizerSpec, solve: Callable[[Sequence[Problem]], list[Quantized]]
) -> list[Quantized]:
    """The difference beams are solved last, each with the gains of the sum beam before it."""
    if spec.name == "exact":
        raise InputError(f"exact cannot solve a monopulse pair; use {argument('quantizer', 'search')}")
    first = {index: one for index, one in enumerate(problems) if one.beam.monopulse not in DIFFERENCE_ROLES}
    results = dict(zip(first, solve(list(first.values())), strict=True))
    differences = {}
    for index, problem in enumerate(problems):
        if index in first:
            sum_gains = results[index].gains
        else:
            differences[index] = replace(problem, sum_gains=sum_gains)
    results |= dict(zip(differences, solve(list(differences.values())), strict=True))
    return [results[index] for index in range(len(problems))]


def _curves(pair: _Pair) -> list[Curve]:
    problems, results = pair
    return [
        Curve(sum_cut(replace(problem, sum_gains=results[0].gains)), result.gains)
        for problem, result in zip(problems[1:], results[1:], strict=True)
    ]


def _holds(pair: _Pair) -> bool:
    return not any(curve.miss for curve in _curves(pair))


def _with_sum_moved(
    spec: QuantizerSpec, requirements: BeamRequirements | None, pair: _Pair
) -> list[Quantized]:
    """The first pair that holds the phase and the null, at no cost to a requirement. Or else `pair`."""
    problems, results = pair
    brief = spec.model_copy(update={"effort": spec.effort * _EFFORT_A_SUM})

    def is_allowed(place: int, result: Quantized) -> bool:
        if requirements is None:
            return True
        return keeps_as_well(requirements, problems[place], results[place].gains, result.gains)

    for total in _other_sums(spec, problems[0], results[0]):
        if not is_allowed(0, total):
            continue
        moved = [total]
        for place, problem in enumerate(problems[1:], 1):
            against = replace(problem, sum_gains=total.gains)
            found = paired_difference(brief, against, may_ease=False)
            if Curve(sum_cut(against), found.gains).miss or not is_allowed(place, found):
                break
            moved.append(found)
        if len(moved) == len(problems):
            return moved
    return list(results)


def _other_sums(spec: QuantizerSpec, problem: Problem, found: Quantized) -> Iterator[Quantized]:
    """Roundings at other common phases, with some dither, that keep the search's limits; best first."""
    if len(problem.ideal) > _MOST_TO_MOVE or not (problem.follows_weights and found.gains.any()):
        return
    rng = np.random.default_rng(spec.seed)
    common = rng.uniform(0, 2 * np.pi, (_ROUNDINGS, 1))
    dither = rng.uniform(-_DITHER, _DITHER, (_ROUNDINGS, len(problem.ideal)))
    dither *= problem.rounding_error * np.linspace(0, 1, _ROUNDINGS)[:, None]
    codes = problem.channel.nearest(problem.wanted * phasor(common + dither))
    codes[:, problem.factors == 0] = problem.rounded[problem.factors == 0]
    codes = np.unique([problem.aligned(one) for one in codes], axis=0)
    gains = problem.gains(codes)
    objective = build_objective(problem, spec.max_loss_db)
    judged = objective.judge(gains)
    is_kept, _ = objective.limits.check(gains, objective.reference_power(gains))
    is_kept &= judged.error_db <= objective.judge(found.gains[None]).error_db[0] + _MOST_GIVEN_UP_DB
    order = np.argsort(judged.objective_db, kind="stable")
    for row in order[is_kept[order]][:_SUMS_TRIED]:
        yield replace(found, codes=codes[row], gains=gains[row], objective_db=float(judged.objective_db[row]))


def _warn_of_misses(spec: QuantizerSpec, curves: dict[int, Curve]) -> None:
    missed = [index for index, curve in curves.items() if curve.miss]
    if not missed:
        return
    worst = max(missed, key=lambda index: curves[index].excess)
    others = f" ({len(missed) - 1} more miss too)" if len(missed) > 1 else ""
    advice = (
        "the search found no codes that hold both"
        if spec.searches
        else f"{argument('quantizer', 'search')} chooses the codes of a pair together"
    )
    warn(f"beam {worst} is a poor monopulse difference beam{others}: {curves[worst].miss}; {advice}")
