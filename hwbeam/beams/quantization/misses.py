"""The warnings for what codes miss of their design, each with the figure and the cause."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.beams.quantization.quantizer import Quantized
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import fits_search
from hwbeam.beams.synthesis.misses import MISS_DB, beams_to_check, lobes_of, missed_null

_CODES_MISS_DB = 3.0  # a unit's own errors raise a low sidelobe by about as much


def warn_of_missed_codes(problems: Sequence[Problem], results: Sequence[Quantized], searched: bool) -> None:
    """One warning of each kind, for the first beam that earns it."""
    found: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for index, (problem, result) in enumerate(zip(problems, results, strict=True)):
        if result.missed:
            found["no codes were found that keep the limits of {}: {}"].append((index, result.missed))
        elif not result.keeps_limits:
            text = "they deviate no more than rounded codes do"
            found["no codes were found that keep the width and pointing of {}; {}"].append((index, text))
        if result.given_up_db > MISS_DB:
            text = f"its own objective is {result.given_up_db:.1f} dB worse than without them"
            found["the requirements cost {} some of what its method aims for: {}"].append((index, text))
        if not result.missed and (miss := _shape_miss(problem, result)):
            advice = ""
            if not searched and _can_search(problem):
                advice = f"; {argument('quantizer', 'search')} fits the shape to the hardware"
            found["the hardware misses the shape of {}: {}"].append((index, miss + advice))
        if miss := _null_miss(problem, result, searched):
            found["the codes miss a null of {}: {}"].append((index, miss))
        if problem.loses_the_beam:
            text = "its phases alone would lose the beam, so the elements are put in phase instead"
            found["the hardware lacks the amplitude range for {}; {}"].append((index, text))
    for message, ((index, detail), *others) in found.items():
        which = f"beam {index} and {len(others)} more" if others else f"beam {index}"
        warn(message.format(which, detail))
    _warn_of_missed_level(problems, results, searched)


def _can_search(problem: Problem) -> bool:
    return problem.beam.taps is None and fits_search(problem.board.array)


def _shape_miss(problem: Problem, result: Quantized) -> str:
    if problem.beam.kind != "shaped":
        return ""
    from hwbeam.beams.quantization.shapes import shape_miss

    return shape_miss(problem, result.gains)


def _null_miss(problem: Problem, result: Quantized, searched: bool) -> str:
    """Empty too where the ideal weights miss it as much, which has been warned of."""
    array = problem.board.array
    miss = missed_null(array, problem.beam, result.gains, _CODES_MISS_DB)
    if miss is None:
        return ""
    of_ideal = missed_null(array, problem.beam, problem.ideal, MISS_DB)
    if of_ideal is not None and miss.level_db <= of_ideal.level_db + _CODES_MISS_DB:
        return ""
    return f"{miss.text(array)}, as {_cause(problem, searched)}"


def _warn_of_missed_level(problems: Sequence[Problem], results: Sequence[Quantized], searched: bool) -> None:
    levelled = [
        index
        for index, one in enumerate(problems)
        if one.beam.design_level_db is not None and one.beam.kind != "shaped" and results[index].gains.any()
    ]
    for index in _worst_at_each_point(problems, results, levelled):
        problem = problems[index]
        array = problem.board.array
        wanted_db = problem.beam.design_level_db or 0.0
        level_db = lobes_of(array, problem.beam, results[index].gains).sidelobe_db
        if level_db <= wanted_db + _CODES_MISS_DB:
            continue
        if level_db > lobes_of(array, problem.beam, problem.ideal).sidelobe_db + MISS_DB:
            warn(
                f"the codes of beam {index} have sidelobes of {level_db:.1f} dB, not {wanted_db:g}, "
                f"as {_cause(problem, searched)}"
            )
            return


def _worst_at_each_point(
    problems: Sequence[Problem], results: Sequence[Quantized], indices: Sequence[int]
) -> Iterator[int]:
    """Each operating point has its own array."""
    by_point: dict[OperatingPoint, list[int]] = defaultdict(list)
    for index in indices:
        by_point[problems[index].board.point].append(index)
    for chosen in by_point.values():
        beams = [problems[index].beam for index in chosen]
        gains = [results[index].gains for index in chosen]
        for place in beams_to_check(problems[chosen[0]].board.array, beams, gains):
            yield chosen[place]


def _cause(problem: Problem, searched: bool) -> str:
    """The largest of three errors in the weights: dead elements, too little range, and the steps."""
    is_dead = problem.board.element_gains == 0
    amplitudes = np.abs(problem.ideal)
    lacking = np.maximum(problem.amplitude_range().low - amplitudes, 0)
    dead = "an element is dead" if is_dead.sum() == 1 else f"{is_dead.sum()} elements are dead"
    errors = {
        "the hardware's steps are too coarse": problem.rounding_error * np.linalg.norm(amplitudes),
        "the hardware has too little amplitude range": np.linalg.norm(lacking),
        dead: np.linalg.norm(amplitudes[is_dead]),
    }
    cause = max(errors, key=lambda text: float(errors[text]))
    if searched or not _can_search(problem):
        return cause
    return f'{cause}; the quantizer "search" may do better'
