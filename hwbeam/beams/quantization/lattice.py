"""Integers x that make the largest of |rows @ x - target| small: the problem of a fixed-point filter.

Where the rows leave much unseen, as a filter's transition bands do, good solutions lie far from the rounded
one. So the basis is first reduced (LLL), until its vectors are the steps that disturb the rows least.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Floats, Ints
from hwbeam.hardware.datapath import to_fixed

MAX_EXACT_UNKNOWNS = 32  # the integer program takes minutes beyond this

_MAX_REDUCED_UNKNOWNS = 80  # the reduction is in Python, and its work grows as the fourth power
_LOVASZ = 0.99  # the reduction's delta; near 1 it gives the shortest basis
_RIDGE = 1e-4  # on the distance from the ideal, so that what no row sees stays tame
_BEAM_WORK = 4e6  # candidates times unknowns squared
_WALK_WORK = 6e7  # moves times rows, over all steps
_WALKS = 24  # as in the tabu search
_ROWS_AN_UNKNOWN = 8  # that the integer program starts with: about two for each ripple
_BROKEN = 100.0  # the cost of passing the ceiling, against that of the error itself
_MAX_NODES = 80_000  # of branch and bound, before the proof is given up
_BETTER = 0.999  # so that the optimum is proven within 0.1%
_INFEASIBLE = 2  # scipy.optimize.milp's status


@dataclass(frozen=True, eq=False)
class IntegerFit:
    """With a `ceiling`, |rows @ x - other_target| must also stay under that."""

    rows: Floats
    target: Floats
    ideal: Floats  # the best real solution
    bits: int
    other_target: Floats | None = None
    ceiling: float = np.inf

    def cost(self, candidates: Ints) -> Floats:
        fields = candidates @ self.rows.T
        cost = np.abs(fields - self.target).max(axis=-1)
        if self.other_target is not None:
            cost += _BROKEN * (np.abs(fields - self.other_target).max(axis=-1) - self.ceiling).clip(0)
        limit = 2 ** (self.bits - 1)
        return np.where(((candidates < -limit) | (candidates >= limit)).any(axis=-1), np.inf, cost)

    @cached_property
    def rounded(self) -> Ints:
        return to_fixed(self.ideal, self.bits, frac_bits=0)

    @cached_property
    def metric(self) -> Floats:
        """An upper triangle R, for which |R (x - ideal)| is about the rms change of the rows."""
        gram = self.rows.T @ self.rows / len(self.rows)
        return np.asarray(
            np.linalg.cholesky(gram + _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))).T
        )

    @cached_property
    def basis(self) -> Ints:
        """One column a step; every integer vector is a whole combination of them."""
        count = len(self.ideal)
        return _reduce(self.metric) if count <= _MAX_REDUCED_UNKNOWNS else np.eye(count, dtype=np.int64)


def _reduce(triangle: Floats) -> Ints:
    """The Lenstra-Lenstra-Lovasz reduction, on the triangle R of the basis."""
    triangle = triangle.copy()
    basis = np.eye(len(triangle), dtype=np.int64)
    column = 1
    while column < len(triangle):
        for earlier in range(column - 1, -1, -1):
            if times := round(triangle[earlier, column] / triangle[earlier, earlier]):
                triangle[:, column] -= times * triangle[:, earlier]
                basis[:, column] -= times * basis[:, earlier]
        pair = slice(column - 1, column + 1)
        above, diagonal = triangle[pair, column]
        previous = triangle[column - 1, column - 1]
        if above**2 + diagonal**2 >= _LOVASZ * previous**2:
            column += 1
            continue
        triangle[:, pair] = triangle[:, pair][:, ::-1].copy()
        basis[:, pair] = basis[:, pair][:, ::-1].copy()
        # A Givens rotation makes it a triangle again.
        triangle[pair] = (
            np.array([[above, diagonal], [-diagonal, above]]) @ triangle[pair] / np.hypot(above, diagonal)
        )
        column = max(1, column - 1)
    return basis


def search(fit: IntegerFit, seed: int, effort: float) -> Ints:
    """Never worse than rounding. The work is counted from the sizes, never from a clock."""
    candidates = np.vstack(
        [fit.rounded, _closest(fit, int(np.clip(effort * _BEAM_WORK / len(fit.ideal) ** 2, 16, 20000)))]
    )
    costs = np.concatenate([fit.cost(candidates[at : at + 512]) for at in range(0, len(candidates), 512)])
    starts = candidates[np.argsort(costs, kind="stable")[:_WALKS]]
    found = np.vstack([starts, _walk(fit, starts, np.random.default_rng(seed), effort)])
    return np.asarray(found[fit.cost(found).argmin()])


def _closest(fit: IntegerFit, count: int) -> Ints:
    """The nearest points in the rms sense: fix one coordinate after another, and keep the best."""
    turn, triangle = np.linalg.qr(fit.metric @ fit.basis)
    centre = turn.T @ fit.metric @ (fit.ideal - fit.rounded)
    chosen = np.zeros((1, 0))
    distances = np.zeros(1)
    for level in reversed(range(len(centre))):
        middle = (centre[level] - chosen @ triangle[level, level + 1 :]) / triangle[level, level]
        options = np.rint(middle)[:, None] + np.arange(-2, 3)
        totals = (distances[:, None] + (triangle[level, level] * (options - middle[:, None])) ** 2).ravel()
        kept = np.argsort(totals, kind="stable")[:count]
        chosen = np.column_stack([options.ravel()[kept], chosen[kept // 5]])
        distances = totals[kept]
    return np.asarray(fit.rounded + chosen.astype(np.int64) @ fit.basis.T)


def _moves(fit: IntegerFit) -> Ints:
    """The basis, single units, and the shortest sums of two of those."""
    count = len(fit.ideal)
    singles = np.unique(np.vstack([fit.basis.T, np.eye(count, dtype=np.int64)]), axis=0)
    gram = (singles @ fit.metric.T) @ (singles @ fit.metric.T).T
    first, second = np.triu_indices(len(singles), 1)
    lengths = np.diag(gram)[first] + np.diag(gram)[second] - 2 * np.abs(gram[first, second])
    best = np.argsort(lengths, kind="stable")[: min(8 * count, 400)]
    pairs = (
        singles[first[best]]
        - np.sign(gram[first[best], second[best], None]).astype(np.int64) * singles[second[best]]
    )
    moves = np.vstack([singles, pairs])
    return np.asarray(np.unique(np.vstack([moves, -moves])[np.tile(moves.any(axis=1), 2)], axis=0))


def _walk(fit: IntegerFit, starts: Ints, rng: np.random.Generator, effort: float) -> Ints:
    """The walks take moves that lower a weighted square error; rows that stay worst gain weight."""
    moves = _moves(fit)
    walks = np.arange(len(starts))
    changes = (moves @ fit.rows.T).astype(np.float32)
    squares = changes * changes
    states = starts.copy()
    best = starts.copy()
    best_costs = fit.cost(starts)
    emphasis = np.ones((len(starts), len(fit.rows)), np.float32)
    for _ in range(int(np.clip(effort * _WALK_WORK / changes.size, 20, 400 * effort))):
        errors = (states @ fit.rows.T - fit.target).astype(np.float32)
        relative = np.abs(errors) / (np.abs(errors).max(axis=1, keepdims=True) + np.float32(1e-30))
        emphasis += np.float32(0.05) * (20 * np.square(np.square(np.square(relative))) - emphasis)
        # A move c changes sum(emphasis e^2) by sum(emphasis (2 e c + c^2)).
        estimates = 2 * (emphasis * errors) @ changes.T + emphasis @ squares.T
        shortlist = np.argpartition(estimates, min(3, len(moves) - 1), axis=1)[:, :4]
        costs = fit.cost(states[:, None] + moves[shortlist])
        jittered = costs * rng.uniform(1, 1.15, costs.shape)
        better = costs.min(axis=1) < best_costs
        best[better] = (states + moves[shortlist[walks, costs.argmin(axis=1)]])[better]
        best_costs = np.minimum(best_costs, costs.min(axis=1))
        can_move = np.isfinite(jittered.min(axis=1, keepdims=True))
        states += moves[shortlist[walks, jittered.argmin(axis=1)]] * can_move
    return best


def solve_exactly(fit: IntegerFit, known: Ints) -> Ints:
    """The optimum within 0.1%: an integer program looks for better, until it proves there is none.

    It starts with few of the rows, and takes in those that an answer turns out to break.
    """
    jumps = np.linalg.norm(np.diff(fit.rows, axis=0), axis=1)
    edges = np.flatnonzero(jumps > 2 * np.minimum(np.roll(jumps, 1), np.roll(jumps, -1)))  # errors peak there
    spread = np.linspace(0, len(fit.rows) - 1, _ROWS_AN_UNKNOWN * len(known)).round().astype(int)
    used = np.unique(np.concatenate([spread, edges, edges + 1]))
    targets = [fit.target] if fit.other_target is None else [fit.target, fit.other_target]
    while (found := _any_within(fit, used, known, _BETTER * float(fit.cost(known)))) is not None:
        rows_before = len(used)
        is_better = fit.cost(found) < fit.cost(known)
        for target in targets:
            sizes = np.pad(np.abs(fit.rows @ found - target), 1)
            peaks = (sizes[1:-1] >= np.maximum(sizes[:-2], sizes[2:])) & (sizes[1:-1] > 0.97 * sizes.max())
            used = np.union1d(used, np.flatnonzero(peaks))
        if not is_better and len(used) == rows_before:
            break  # it is better only within the solver's own tolerance
        known = found if is_better else known
    return known


def _any_within(fit: IntegerFit, used: Ints, origin: Ints, bound: float) -> Ints | None:
    from scipy.optimize import Bounds, LinearConstraint, milp

    limit = 2 ** (fit.bits - 1)
    rows = fit.rows[used] @ fit.basis
    constraints = [LinearConstraint(fit.basis, -limit - origin, limit - 1 - origin)]
    for target, size in ((fit.target, bound), (fit.other_target, fit.ceiling)):
        if target is not None:
            error = fit.rows[used] @ origin - target[used]
            constraints.append(LinearConstraint(rows, -size - error, size - error))
    result = milp(
        np.zeros(len(origin)),
        constraints=constraints,
        integrality=np.ones(len(origin)),
        bounds=Bounds(-2.0 * limit, 2.0 * limit),
        options={"node_limit": _MAX_NODES},
    )
    if result.status not in (0, _INFEASIBLE):
        warn(
            "exact gave up before it had a proof: "
            "these taps are the best found, and may not be the best there are"
        )
    return None if result.status else np.asarray(origin + fit.basis @ np.rint(result.x).astype(np.int64))
