"""The codes for one beam of a codebook: the most gain, on average or at worst, over its own directions."""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, phasor, power, to_db
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.tabu import neighbours
from hwbeam.beams.synthesis.goals import CoverCell

_ROUNDINGS = 64  # each with its own common phase, which sweeps the same states as max-gain does
_CLIMBS = 4  # of the best roundings, each improved one element at a time
_MOST_DIRECTIONS = 160  # of a cell: its weakest, and an even choice of the rest


def best_for_cell(problem: Problem, cell: CoverCell, seed: int, effort: float) -> tuple[Ints, float, float]:
    """The codes; and their loss and rounding's, in dB against full gain or, at worst, against co-phasing."""
    array = problem.board.array
    channel = problem.board.channel
    rng = np.random.default_rng(seed)
    vectors = array.steering_vectors(cell.u, cell.v) * np.sqrt(cell.weights)[:, None] / array.full_gain_level
    if not cell.raises_minimum:  # the same sum of powers from no more rows than there are elements
        vectors = np.linalg.qr(vectors / np.sqrt(cell.weights.sum() + 1e-30)).R
    elif len(vectors) > _MOST_DIRECTIONS:
        order = np.argsort(np.abs(vectors @ problem.ideal), kind="stable")
        half = _MOST_DIRECTIONS // 2
        vectors = vectors[np.append(order[:half], order[np.linspace(half, len(order) - 1, half).astype(int)])]

    def merit(fields: Complexes) -> Floats:
        return np.asarray(power(fields).min(axis=-1) if cell.raises_minimum else power(fields).sum(axis=-1))

    turns = phasor(rng.uniform(0, 2 * np.pi, (max(2, round(_ROUNDINGS * min(effort, 16))), 1)))
    starts = channel.nearest(phasor(np.angle(problem.wanted)) * turns)
    starts[0] = problem.rounded
    starts[:, problem.factors == 0] = problem.rounded[problem.factors == 0]
    merits = merit(problem.gains(starts) @ vectors.T)
    best = problem.rounded
    best_merit = float(merits[0])
    elements = np.arange(len(array))
    for codes in starts[np.argsort(-merits, kind="stable")[:_CLIMBS]]:
        for _ in elements:
            field = vectors @ problem.gains(codes)
            near, changes = neighbours(channel, codes, elements)
            tried = merit(field + (changes * problem.factors[:, None])[..., None] * vectors.T[:, None])
            element, move = np.unravel_index(tried.argmax(), tried.shape)
            if tried[element, move] <= merit(field) * (1 + 1e-5):
                break
            codes[element] = near[element, move]
        if (found := float(merit(vectors @ problem.gains(codes)))) > best_merit:
            best = problem.aligned(codes)
            best_merit = found
    return best, -float(to_db(best_merit)) / 2, -float(to_db(merits[0])) / 2
