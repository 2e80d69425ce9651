"""The codes of the quantizers that take random numbers and do not search."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from hwbeam.base.digest import digest
from hwbeam.beams.quantization.own_function import codes_from
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.randomised import RandomRounding
from hwbeam.beams.quantization.rounding import Problem


def draw_beams(spec: QuantizerSpec, problems: Sequence[Problem]) -> list[Quantized]:
    """Each beam's numbers come from the seed and its weights, so other beams do not change its codes.

    A beam that is asked for again at the same operating point is drawn again. So is one in the other mode,
    as the same errors on the way out and back would double their lobes in dB.
    """
    seen: Counter[Hashable] = Counter()
    results = []
    for problem in problems:
        weights = problem.beam.weights
        key = int(digest(weights / np.abs(weights).max()), 16)
        point = problem.board.point
        rng = np.random.default_rng([spec.seed, key, seen[key, point], int(point.mode == "tx")])
        seen[key, point] += 1
        results.append(_draw(spec, problem.to_round, rng))
    return results


def _draw(spec: QuantizerSpec, problem: Problem, rng: np.random.Generator) -> Quantized:
    if spec.function is None:
        codes = RandomRounding.of(spec.label, problem).draw(rng)
    else:
        codes = codes_from(spec.function, problem, rng)
    return replace(Quantized.rounded(problem), codes=codes, gains=problem.gains(codes))
