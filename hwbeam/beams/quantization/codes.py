"""Running a quantizer over many beams, and the warnings for what their codes miss."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.parallel import Progress, Workers
from hwbeam.beams.quantization.objective import build_objective
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import SearchResult, search
from hwbeam.beams.quantization.symmetry import identity, mirror_image

_ELEMENTS_WORTH_A_POOL = 400  # summed over the beams: two seconds or more, which repays starting the workers


def quantize_beam(spec: QuantizerSpec, problem: Problem) -> Quantized:
    image = None if spec.name == "round" else mirror_image(problem)
    return _solve(spec, problem) if image is None else _reversed(_solve(spec, image))


def _reversed(result: Quantized) -> Quantized:
    names = ("codes", "gains", "rounded_codes", "rounded_gains")
    return replace(result, **{name: getattr(result, name)[::-1].copy() for name in names})


def _solve(spec: QuantizerSpec, problem: Problem) -> Quantized:
    if problem.loses_the_beam or (spec.name != "round" and not problem.follows_weights):
        from hwbeam.beams.quantization.goals import solve_for_goal  # most jobs need none of its modules

        return solve_for_goal(spec, problem)
    rounded = Quantized.rounded(problem)
    if spec.name == "round":
        return rounded
    objective = build_objective(problem, spec.max_loss_db)
    result = search(objective, spec.seed, spec.effort)
    if spec.name == "exact":
        from hwbeam.beams.quantization.exact import solve_exactly

        strict = SearchResult(problem.rounded, objective.rounding_db, objective)
        proven = solve_exactly(result if result.objective is objective else strict)
        result = solve_exactly(result) if proven is strict else proven
    return replace(rounded.improved_by(result), keeps_limits=result.objective is objective)


def quantize_beams(
    problems: Sequence[Problem], spec: QuantizerSpec, workers: Workers, progress: Progress
) -> list[Quantized]:
    """`spec` comes from `for_board`. Each beam's codes depend on that beam and the seed alone."""
    # A method that is solved on the hardware does not follow its ideal weights, so needs no range for them.
    following = [one for one in problems if spec.name == "round" or one.follows_weights]
    max(following or problems, key=lambda problem: problem.range_needed_db).warn_if_out_of_reach(
        bool(following)
    )
    if spec.name == "round":
        results = [quantize_beam(spec, problem) for problem in problems]
    else:
        results = _search_beams(problems, spec, workers, progress)
    _warn_of_misses(problems, results, searched=spec.name != "round")
    return results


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


def _shape_miss(problem: Problem, result: Quantized) -> str:
    if problem.beam.kind != "shaped":
        return ""
    from hwbeam.beams.quantization.shapes import shape_miss

    return shape_miss(problem, result.gains)


def _warn_of_misses(problems: Sequence[Problem], results: Sequence[Quantized], searched: bool) -> None:
    """One warning of each kind, for the first beam that earns it."""
    found: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for index, (problem, result) in enumerate(zip(problems, results, strict=True)):
        if result.missed:
            found["no codes were found that keep the limits of {}: {}"].append((index, result.missed))
        elif not result.keeps_limits:
            text = "they deviate no more than rounded codes do"
            found["no codes were found that keep the width and pointing of {}; {}"].append((index, text))
        if miss := _shape_miss(problem, result):
            advice = "" if searched else f"; {argument('quantizer', 'search')} fits the shape to the hardware"
            found["the hardware misses the shape of {}: {}"].append((index, miss + advice))
        if problem.loses_the_beam:
            text = "its phases alone would lose the beam, so the elements are put in phase instead"
            found["the hardware lacks the amplitude range for {}; {}"].append((index, text))
    for message, ((index, detail), *others) in found.items():
        which = f"beam {index} and {len(others)} more" if others else f"beam {index}"
        warn(message.format(which, detail))
