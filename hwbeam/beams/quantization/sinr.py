"""The codes with the highest SINR.

The cost is w^H A w / |g w|^2: the power of interference and noise over the gain. It is a ratio of quadratics,
so every pair of moves can be scored exactly at once. Pairs matter, as any single move fills a deep null.
"""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, phasor, power
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.tabu import neighbours
from hwbeam.beams.synthesis.descent import descend
from hwbeam.beams.synthesis.goals import MaxSinr
from hwbeam.beams.synthesis.steering_matrix import DenseMatrix

_ROUNDINGS = 128  # with their own common phase and scale
_WALKS = 6
_STEPS = 100  # enough to find the best of all codes on 8 elements with 2 bits
_SHORTLIST = 96  # moves whose pairs are scored: all of them on 16 elements
_TENURE = 3  # as in the tabu search
_CLOSE_ENOUGH = 1.005  # 0.02 dB from the SINR of exact weights
_DESCENT_STARTS = 8  # for amplitudes out of range
_DESCENT_ITERATIONS = 300  # enough at an INR of 60 dB


class SinrCost:
    def __init__(self, problem: Problem, goal: MaxSinr) -> None:
        steer = problem.beam.steer
        self.look = problem.board.array.steering_vectors(steer.u, steer.v)
        self.rows = goal.rejected_rows(problem.board.array, steer, problem.ideal)
        self._signal_power = goal.signal_power

    def __call__(self, gains: Complexes) -> Floats:
        return np.asarray(power(gains @ self.rows.T).sum(axis=-1) / (power(gains @ self.look) + 1e-300))

    def in_db(self, gains: Complexes) -> float:
        return float(10 * np.log10((self(gains) + 1e-300) / self._signal_power))


def best_sinr(
    problem: Problem, cost: SinrCost, max_loss_db: float, seed: int, effort: float
) -> tuple[Problem, Ints]:
    """The codes, and the problem whose `gains` they are for. They are never worse than rounding."""
    rng = np.random.default_rng(seed)
    first = problem
    starts = _reachable_optima(problem, cost, rng)
    problem = problem.with_weights(starts[0]) if len(starts) > 1 else problem
    least_gain = float(abs(problem.gains(problem.rounded) @ cost.look) * from_db(-max_loss_db))
    scale = from_db(-rng.uniform(0, min(max_loss_db, 6), (_ROUNDINGS, 1))) * phasor(
        rng.uniform(0, 2 * np.pi, (_ROUNDINGS, 1))
    )
    wanted = (
        np.array([problem.with_weights(one).wanted for one in starts])
        if problem.board.exact is None
        else problem.wanted[None]
    )
    codes = problem.channel.nearest(scale * wanted[np.arange(_ROUNDINGS) % len(wanted)])
    codes[0] = problem.rounded
    codes[:, problem.factors == 0] = problem.rounded[problem.factors == 0]
    gains = problem.gains(codes)
    costs = np.where(np.abs(gains @ cost.look) >= least_gain * (1 - 1e-9), cost(gains), np.inf)
    enough = float(cost(starts[0])) * _CLOSE_ENOUGH
    best = _walk(
        problem,
        cost,
        codes[np.argsort(costs, kind="stable")[:_WALKS]],
        least_gain,
        enough,
        max(4, round(_STEPS * effort)),
        rng,
    )
    if cost(problem.gains(best)) < cost(first.gains(first.rounded)):
        return problem, problem.aligned(best)
    return first, first.rounded


def _reachable_optima(problem: Problem, cost: SinrCost, rng: np.random.Generator) -> Complexes:
    """The ideal alone if the hardware has its amplitudes; or else the best that it has, best first."""
    amplitudes = problem.amplitude_range(may_set_exact=True)
    ideal = problem.ideal
    if np.allclose(np.abs(ideal).clip(amplitudes.low, amplitudes.high), np.abs(ideal)):
        return ideal[None]
    matrix = DenseMatrix(np.vstack([cost.look, cost.rows]).T)

    def log_cost(powers: Floats) -> tuple[Floats, Floats]:
        signal = powers[:, :1]
        total = powers[:, 1:].sum(axis=1, keepdims=True)
        return np.log(total / signal)[:, 0], np.hstack([-1 / signal, np.ones_like(powers[:, 1:]) / total])

    jitter = (
        rng.standard_normal((_DESCENT_STARTS, len(ideal))) * np.geomspace(0.02, 0.7, _DESCENT_STARTS)[:, None]
    )
    found, costs = descend(matrix, log_cost, ideal * phasor(jitter), amplitudes, _DESCENT_ITERATIONS)
    return np.asarray(found[np.argsort(costs, kind="stable")])


def _walk(
    problem: Problem,
    cost: SinrCost,
    codes: Ints,
    least_gain: float,
    enough: float,
    steps: int,
    rng: np.random.Generator,
) -> Ints:
    """A tabu search from each row of `codes`, of which the first keeps the gain and is the best."""
    form = cost.rows.conj().T @ cost.rows
    channel = problem.channel
    factors = problem.factors
    walks = np.arange(len(codes))[:, None]
    count = len(factors)
    tabu_until = np.zeros((len(codes), count), int)
    tenure = min(_TENURE, max(1, count // 4))
    best = codes[0].copy()
    best_cost = float(cost(problem.gains(codes[0])))
    for step in range(steps):
        if best_cost <= enough:
            break
        gains = problem.gains(codes)
        near, changes = neighbours(channel, codes, np.arange(count))
        changes = changes * factors[:, None]
        slopes = gains @ form.T
        signal = (gains @ cost.look)[:, None]
        is_free = (changes != 0) & (tabu_until <= step)[..., None]
        # Large arrays get a random shortlist: which moves cancel in the nulls cannot be told one by one.
        order = np.argsort(
            rng.random(changes.shape).reshape(len(codes), -1) - is_free.reshape(len(codes), -1), axis=1
        )
        element, move = np.divmod(order[:, :_SHORTLIST], changes.shape[2])
        change = changes[walks, element, move] * is_free[walks, element, move]
        change = np.column_stack([change, np.zeros(len(codes))])  # so that a pair may be a single move
        element = np.column_stack([element, element[:, 0]])
        move = np.column_stack([move, move[:, 0]])
        # For Q = R^H R, two changes a and b add to w^H Q w:
        #     2 Re(a* (Q w)[i]) + |a|^2 Q[i, i], the same for b, and the cross term 2 Re(a* Q[i, k] b).
        own = (
            2 * (change.conj() * slopes[walks, element]).real + power(change) * form.diagonal().real[element]
        )
        own += (gains.conj() * slopes).real.sum(axis=1, keepdims=True) / 2
        cross = change.conj()[..., None] * form[element[..., None], element[:, None]] * change[:, None]
        # Each change carries half of the present signal, so that a pair's signal is their sum.
        halves = signal / 2 + change * cost.look[element]
        powers = power(halves[..., None] + halves[:, None])
        costs = (own[..., None] + own[:, None] + 2 * cross.real) / (powers + 1e-300)
        moved = np.where(change != 0, element, -1)
        costs[(moved[..., None] == moved[:, None]) | (powers < least_gain**2)] = np.inf
        pair = np.column_stack(np.divmod(costs.reshape(len(codes), -1).argmin(axis=1), costs.shape[1]))
        found = costs[walks[:, 0], pair[:, 0], pair[:, 1]]
        walk, side = np.nonzero((change[walks, pair] != 0) & np.isfinite(found)[:, None])
        chosen = element[walk, pair[walk, side]]
        codes[walk, chosen] = near[walk, chosen, move[walk, pair[walk, side]]]
        tabu_until[walk, chosen] = step + 2 + rng.integers(tenure, size=len(walk))
        if found.min() < best_cost:
            best = codes[found.argmin()].copy()
            best_cost = float(found.min())
    return np.asarray(best)
