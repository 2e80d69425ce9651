"""The codes for one beam of a codebook: the most gain, on average or at worst, over its own directions."""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, phasor, power, to_db
from hwbeam.beams.quantization.local_search import local_search
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.tabu import neighbours
from hwbeam.beams.synthesis.goals import CoverCell

_ROUNDINGS = 64  # each with its own common phase, which sweeps the same states as max-gain does
_CLIMBS = 4  # of the best roundings, each improved one element at a time
_MOST_DIRECTIONS = 160  # of a cell: its weakest, and an even choice of the rest


def best_for_cell(problem: Problem, cell: CoverCell, seed: int, effort: float) -> tuple[Ints, float, float]:
    """The codes; and their loss and rounding's, in dB against full gain or, at worst, against co-phasing."""
    array = problem.board.array
    channel = problem.channel
    rng = np.random.default_rng(seed)
    vectors = cell.wanted_rows(array, problem.beam.steer) / array.full_gain_level
    if not cell.raises_minimum:  # the same sum of powers from no more rows than there are elements
        vectors = np.linalg.qr(vectors / np.sqrt(cell.weights.sum() + 1e-30)).R
    elif len(vectors) > _MOST_DIRECTIONS:
        order = np.argsort(np.abs(vectors @ problem.ideal), kind="stable")
        half = _MOST_DIRECTIONS // 2
        vectors = vectors[np.append(order[:half], order[np.linspace(half, len(order) - 1, half).astype(int)])]

    elements = np.arange(len(array))

    def loss_db(fields: Complexes) -> Floats:
        served = power(fields).min(axis=-1) if cell.raises_minimum else power(fields).sum(axis=-1)
        return np.asarray(-to_db(served) / 2)

    def moves(codes: Ints) -> tuple[Ints, Floats]:
        near, changes = neighbours(channel, codes, elements)
        field_changes = (changes * problem.factors[:, None])[..., None] * vectors.T[:, None]
        return near, loss_db(vectors @ problem.gains(codes) + field_changes)

    turns = phasor(rng.uniform(0, 2 * np.pi, (max(2, round(_ROUNDINGS * min(effort, 16))), 1)))
    starts = channel.nearest(phasor(np.angle(problem.wanted)) * turns)
    starts[0] = problem.rounded
    starts[:, problem.factors == 0] = problem.rounded[problem.factors == 0]
    losses_db = loss_db(problem.gains(starts) @ vectors.T)
    rounding_db = float(losses_db[0])
    best = problem.rounded
    best_db = rounding_db
    for start in np.argsort(losses_db, kind="stable")[:_CLIMBS]:
        codes = local_search(starts[start], float(losses_db[start]), moves, len(array))
        found_db = float(loss_db(vectors @ problem.gains(codes)))
        if found_db < best_db:
            best = problem.aligned(codes)
            best_db = found_db
    return best, best_db, rounding_db
