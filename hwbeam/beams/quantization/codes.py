"""Running a quantizer over many beams."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

from hwbeam.base.parallel import Progress, Workers
from hwbeam.beams.quantization.misses import warn_of_missed_codes
from hwbeam.beams.quantization.objective import build_objective
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.requirements import NO_BOUNDS, BeamRequirements
from hwbeam.beams.quantization.rounding import Problem, has_one_phase_bit
from hwbeam.beams.quantization.search import SearchResult, search
from hwbeam.beams.quantization.symmetry import identity, mirror_image

_ELEMENTS_WORTH_A_POOL = 400  # summed over the beams: two seconds or more, which repays starting the workers


def quantize_beam(spec: QuantizerSpec, problem: Problem) -> Quantized:
    if spec.draws:
        return _draw_beams(spec, [problem])[0]
    if spec.searches and problem.beam.pair:
        from hwbeam.beams.quantization.pairs import one_of_pair  # seldom needed

        return one_of_pair(problem, spec, solve=partial(_quantize_alone, spec))
    return _quantize_alone(spec, problem)


def _quantize_alone(spec: QuantizerSpec, problem: Problem) -> Quantized:
    image = None if spec.name == "round" else mirror_image(problem)
    return _solve(spec, problem) if image is None else _reversed(_solve(spec, image))


def _draw_beams(spec: QuantizerSpec, problems: Sequence[Problem]) -> list[Quantized]:
    from hwbeam.beams.quantization.draws import draw_beams  # seldom needed

    return draw_beams(spec, problems)


def _reversed(result: Quantized) -> Quantized:
    names = ("codes", "gains", "rounded_codes", "rounded_gains")
    return replace(result, **{name: getattr(result, name)[::-1].copy() for name in names})


def _solve(spec: QuantizerSpec, problem: Problem) -> Quantized:
    found = _solve_at_frequency(spec, problem)
    if spec.bandwidth_hz is None or spec.name == "exact":
        return found
    from hwbeam.beams.quantization.band import hold_over_band  # most jobs have none

    return hold_over_band(spec, problem, found, solve=partial(_solve_at_frequency, spec))


def _solve_at_frequency(spec: QuantizerSpec, problem: Problem) -> Quantized:
    if spec.name == "round":
        return Quantized.rounded(problem.to_round)
    if not problem.follows_weights:
        from hwbeam.beams.quantization.goals import solve_for_goal  # most jobs need none of its modules

        return solve_for_goal(spec, problem)
    rounded = Quantized.rounded(problem)
    if _has_best_delays(spec, problem):
        return rounded
    if problem.sum_gains is not None:
        from hwbeam.beams.quantization.monopulse import paired_difference

        return paired_difference(spec, problem)
    if has_one_phase_bit(problem.board) and problem.beam.kind == "pencil" and problem.beam.taps is None:
        from hwbeam.beams.quantization.one_bit import with_strong_common_phase  # few boards have one bit

        problem = with_strong_common_phase(problem)  # the search keeps close to its rounded codes' gain
    objective = build_objective(problem, spec.max_loss_db)
    result = search(objective, spec.seed, spec.effort)
    if spec.name == "exact" and math.isfinite(result.objective_db):
        from hwbeam.beams.quantization.exact import solve_exactly

        strict = SearchResult(problem.rounded, objective.rounding_db, objective)
        if result.objective is objective or math.isinf(strict.objective_db):
            result = solve_exactly(result)
        else:
            proven = solve_exactly(strict)
            result = solve_exactly(result) if proven is strict else proven
    return replace(rounded.improved_by(result), keeps_limits=result.objective is objective)


def _has_best_delays(spec: QuantizerSpec, problem: Problem) -> bool:
    """Delays are rounded for the least loss. A search would only trade that for sidelobes, unasked."""
    is_unbounded = problem.bounds is NO_BOUNDS and spec.name == "search"
    return problem.board.has_delays and problem.beam.asks_only_gain and is_unbounded


def warn_of_short_delays(problems: Sequence[Problem]) -> None:
    if plans := [(one.board, one.delays) for one in problems if one.delays]:
        from hwbeam.beams.quantization.delays import warn_of_short_range  # few boards have delays

        warn_of_short_range(plans)


def quantize_beams(
    problems: Sequence[Problem],
    spec: QuantizerSpec,
    workers: Workers,
    progress: Progress,
    requirements: BeamRequirements | None = None,
) -> list[Quantized]:
    """`spec` comes from `for_board`. Each beam's codes depend on that beam and the seed alone."""
    # A method that is solved on the hardware does not follow its ideal weights, so needs no range for them.
    following = [one for one in problems if not spec.searches or one.follows_weights]
    max(following or problems, key=lambda problem: problem.range_needed_db).warn_if_out_of_reach(
        bool(following)
    )
    warn_of_short_delays(problems)
    solve = partial(_quantize_each, spec=spec, workers=workers, progress=progress, requirements=requirements)
    if any(problem.beam.monopulse for problem in problems):
        from hwbeam.beams.quantization.pairs import quantize_pairs  # seldom needed

        results = quantize_pairs(problems, spec, solve, workers, requirements)
    else:
        results = solve(problems)
    if spec.bandwidth_hz is not None:
        from hwbeam.beams.quantization.band import warn_of_bands

        warn_of_bands(problems, results, spec.bandwidth_hz)
    warn_of_missed_codes(problems, results, searched=spec.searches)
    return results


def _quantize_each(
    problems: Sequence[Problem],
    spec: QuantizerSpec,
    workers: Workers,
    progress: Progress,
    requirements: BeamRequirements | None,
) -> list[Quantized]:
    if spec.name == "round":
        return [quantize_beam(spec, problem) for problem in problems]
    if spec.draws:
        return _draw_beams(spec, problems)
    results = _search_beams(problems, spec, workers, progress)
    if requirements is not None:
        jobs = enumerate(zip(problems, results, strict=True))
        heavy = len(problems) > 1 and len(problems) * len(problems[0].ideal) >= _ELEMENTS_WORTH_A_POOL
        for index, result in workers.run(partial(_within, spec, requirements), list(jobs), heavy=heavy):
            results[index] = result
    return results


def _within(spec: QuantizerSpec, requirements: BeamRequirements, job: tuple[Problem, Quantized]) -> Quantized:
    from hwbeam.beams.quantization.compliance import within_requirements  # most jobs state none

    return within_requirements(requirements, *job, solve=partial(_solve, spec))


def _search_beams(
    problems: Sequence[Problem], spec: QuantizerSpec, workers: Workers, progress: Progress
) -> list[Quantized]:
    images = [mirror_image(problem) for problem in problems]
    searched = [image or problem for image, problem in zip(images, problems, strict=True)]
    keys = [identity(problem) for problem in searched]
    distinct = dict(zip(keys, searched, strict=True))
    work = len(distinct) * len(problems[0].ideal) * spec.effort
    solved: dict[Hashable, Quantized] = {}
    progress("Searching", 0, len(problems))
    heavy = len(distinct) > 1 and work >= _ELEMENTS_WORTH_A_POOL
    for key, result in workers.run(partial(_solve, spec), distinct.items(), heavy=heavy):
        solved[key] = result
        progress("Searching", len(solved) * len(problems) // len(distinct), len(problems))
    return [_reversed(solved[key]) if image else solved[key] for key, image in zip(keys, images, strict=True)]
