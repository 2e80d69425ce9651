"""A tabu search over codes, with many walkers advancing together as rows of one array.

Each step ranks every one-element move by a quadratic model of a soft maximum of the errors, which takes
one matrix product. The few best are then scored exactly. Directions that keep being the worst gain
weight, and limits that keep being broken gain a price, which is what drives a walker out of a dead end.
"""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.quantization.limits import LimitModel
from hwbeam.quantization.objective import Objective, Points

_SINGLE_MOVES = 6
_PAIR_SHORTLIST = 48
_MEMORY_RATE = 0.02
_PRICE_RATE = 0.05
_CURVATURE = 2.5  # the soft maximum bends more than its weighted squares do
_NULL_WEIGHT = 0.004  # low, so that walkers can pass through states with shallow nulls
_LONGEST_TABU = 3
_KEPT_STATES = 4096
_BLOCKED = np.float32(1e9)

# Steps along each field, by the channel's field names.
_MOVES = {
    ("phase", "atten"): [(1, 0), (-1, 0), (0, 1), (0, -1), (0, 2), (0, -2)],
    ("i", "q"): [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)],
    ("phase",): [(1,), (-1,), (2,), (-2,)],
    ("atten",): [(1,), (-1,), (2,), (-2,)],
}


@dataclass(frozen=True)
class Scores:
    """Of a batch of states. `errors` and `null_errors` are squared ratios to the tolerance."""

    field: Complexes
    powers: Floats
    reference: Floats
    errors: Floats
    null_errors: Floats
    excess: Floats

    def pick(self, rows: Ints, columns: Ints) -> "Scores":
        return Scores(*(getattr(self, name)[rows, columns] for name in Scores.__annotations__))


class CostFunction:
    """A goal in single precision, on its coarse points."""

    def __init__(self, goal: Objective) -> None:
        self.goal, self.model = goal, LimitModel(goal.limits)
        points, nulls, reference = goal.points[goal.coarse], goal.nulls, goal.reference
        if len(points) == 0:  # a pattern with nulls and no sidelobes
            points, nulls = nulls, points
        probes = Points(self.model.u, self.model.v, *np.ones((2, len(self.model.u))))
        ends = np.cumsum([len(points), len(nulls), len(reference), len(probes)])
        self.points, self.nulls, self.reference, self.probes = map(slice, [0, *ends], ends)
        self.has_nulls = len(nulls) > 0
        everything = Points.join(points, nulls, reference, probes)
        # Scaled so that a point's power is its squared error, when the reference power is 1.
        scale = 1 / everything.tolerance
        scale[self.reference], scale[self.probes] = 1 / np.linalg.norm(reference.wanted), 1
        self.unit_power = goal.limits.rounded_power
        responses = (
            goal.problem.board.array.steering_vectors(everything.u, everything.v) * goal.problem.factors
        )
        self.rows = (responses * scale[:, None] / np.sqrt(self.unit_power)).astype(np.complex64)
        self.columns = np.ascontiguousarray(self.rows.T)
        self.row_powers = power(self.rows[self.points])
        self.wanted = (points.wanted / points.tolerance).astype(np.float32) if points.wanted.any() else None
        self.sidelobe_scale = (
            ((points.tolerance * (points.wanted == 0) / goal.sidelobe_ceiling).clip(max=1e6)) ** 2
        ).astype(np.float32)

    def score(self, field: Complexes) -> Scores:
        powers = power(field) + np.float32(1e-20)
        reference = powers[..., self.reference].sum(axis=-1, keepdims=True)
        errors = powers[..., self.points] / reference
        if self.wanted is not None:
            errors = (np.sqrt(errors) - self.wanted) ** 2
        log_powers = np.log(np.concatenate([reference, powers[..., self.probes]], axis=-1))
        excess = self.model.excess(log_powers + np.float32(np.log(self.unit_power)))
        return Scores(field, powers, reference, errors, powers[..., self.nulls] / reference, excess)


class TabuSearch:
    def __init__(self, landscape: CostFunction, codes: Ints, rng: np.random.Generator) -> None:
        self._land, self._rng, self._codes = landscape, rng, codes.copy()
        self._channel = landscape.goal.problem.board.channel
        self._moves = np.array(_MOVES[tuple(field.name for field in self._channel.fields)])
        count, elements = codes.shape[:2]
        self._rows = np.arange(count)
        self._now = landscape.score(self._channel.gains(codes).astype(np.complex64) @ landscape.columns)
        self._changes = np.ascontiguousarray(
            self._changes_from(codes, np.arange(elements)).transpose(0, 2, 1)
        )  # walker, move, element
        self._memory = np.ones_like(self._now.errors)
        self._prices = np.zeros_like(self._now.excess)
        self._idle = landscape.goal.problem.factors == 0
        self._tabu_until = np.zeros((count, elements), int)
        self._longest_tabu = min(_LONGEST_TABU, max(1, elements // 3))
        self._records = np.full(count, np.inf)
        self._kept: list[tuple[Floats, Ints]] = []
        self._in_pairs = landscape.has_nulls and elements > 2
        self._combinations = self._choose_combinations(elements)

    def walk(self, steps: int) -> Ints:
        """The most promising states that were seen, best first."""
        for step in range(steps):
            self._step(step)
            if step % 64 == 63 and sum(len(values) for values, _ in self._kept) > 2 * _KEPT_STATES:
                self._kept = [self._best_kept()]
        return self._best_kept()[1] if self._kept else self._codes[:0]

    def _best_kept(self) -> tuple[Floats, Ints]:
        values, codes = (np.concatenate(part) for part in zip(*self._kept, strict=True))
        # Turning every phase by one step gives other codes but the same value; keep one of each.
        _, order = np.unique(np.log(values + 1e-30).round(5), return_index=True)
        return values[order[:_KEPT_STATES]], codes[order[:_KEPT_STATES]]

    def _choose_combinations(self, elements: int) -> Floats:
        """Which of a step's proposed moves make up each candidate."""
        if self._in_pairs:
            return np.tile(np.eye(_SINGLE_MOVES, dtype=np.float32), 2)
        if elements <= 64:
            return np.eye(min(_SINGLE_MOVES, elements), dtype=np.float32)
        # One move at a time would never get through a large array; also try the best few together.
        most = min(elements // 8, 64)
        sizes = np.geomspace(2, most, 4).round()
        return np.vstack([np.eye(3, most), np.arange(most) < sizes[:, None]]).astype(np.float32)

    def _changes_from(self, codes: Ints, elements: Ints) -> Complexes:
        channel = self._channel
        neighbours = channel.shifted(codes[..., None, :], self._moves, elements[:, None])
        changes = channel.gains(neighbours, elements[:, None]) - channel.gains(codes, elements)[..., None]
        return changes.astype(np.complex64)

    def _step(self, step: int) -> None:
        land, now, rows = self._land, self._now, self._rows
        worst = now.errors.max(axis=1, keepdims=True) + np.float32(1e-12)
        estimates = self._estimate_moves(worst)
        estimates += np.where((self._tabu_until > step) | self._idle, _BLOCKED, np.float32(0))[:, None]
        moves, elements = (
            self._propose_pairs(estimates, worst) if self._in_pairs else self._propose(estimates)
        )
        parts = land.columns[elements] * self._changes[rows[:, None], moves, elements][..., None]
        if self._combinations.shape[0] != self._combinations.shape[1]:
            parts = (self._combinations @ parts.view(np.float32)).view(np.complex64)
        parts += now.field[:, None]
        tried = land.score(parts)
        broken = np.maximum(tried.excess, 0)
        self._keep_records(tried, broken, moves, elements)

        soft = (_soften(np.minimum(tried.errors / worst[:, None], 1e4)) @ self._memory[..., None])[..., 0]
        cost = np.log(soft) / 4 + ((self._prices[:, None] + broken) * tried.excess).sum(axis=-1)
        cost += _NULL_WEIGHT * tried.null_errors.sum(axis=-1) / worst
        chosen = cost.argmin(axis=1)
        self._now = tried.pick(rows, chosen)
        walker, element = self._apply(self._codes, self._combinations[chosen], moves, elements)
        self._changes[walker, :, element] = self._changes_from(self._codes[walker, element], element)
        self._tabu_until[walker, element] = (
            step + 2 + self._rng.integers(self._longest_tabu, size=len(walker))
        )
        if step % 256 == 255:  # rounding errors add up in the running field
            self._now = land.score(self._channel.gains(self._codes).astype(np.complex64) @ land.columns)

    def _estimate_moves(self, worst: Floats) -> Floats:
        """The modelled change in cost, by walker, move and element. Nulls are left to the pairing."""
        land, now = self._land, self._now
        relative = now.errors / worst + np.float32(1e-4)
        soft = _soften(relative)
        self._memory += np.float32(_MEMORY_RATE) * (soft / soft.mean(axis=1, keepdims=True) - self._memory)
        soft *= self._memory
        by_error = soft / (relative * worst * soft.sum(axis=1, keepdims=True))
        self._prices = np.maximum(self._prices + np.float32(_PRICE_RATE) * now.excess, 0)
        by_log_power = (self._prices + 2 * np.maximum(now.excess, 0)) @ land.model.gradient

        by_power = np.zeros_like(now.powers)
        level = now.powers[:, land.points] / now.reference
        by_level = by_error if land.wanted is None else by_error * (1 - land.wanted / np.sqrt(level))
        by_power[:, land.points] = by_level / now.reference
        by_log_reference = by_log_power[:, :1] - (by_level * level).sum(axis=1, keepdims=True)
        by_power[:, land.reference] = by_log_reference / now.reference
        by_power[:, land.probes] = by_log_power[:, 1:] / now.powers[:, land.probes]

        slope = 2 * ((by_power * now.field.conj()) @ land.rows)[:, None]
        bend = ((by_error @ land.row_powers) * (np.float32(_CURVATURE) / now.reference))[:, None]
        sizes = power(self._changes)
        estimates = self._changes.real * slope.real - self._changes.imag * slope.imag + sizes * bend
        estimates[sizes == 0] = _BLOCKED  # the end of a range
        return np.asarray(estimates)

    def _propose(self, estimates: Floats) -> tuple[Ints, Ints]:
        """The best move of each of the most promising elements, best first."""
        best, count, rows = estimates.min(axis=1), self._combinations.shape[1], self._rows[:, None]
        elements = np.argsort(best, axis=1, kind="stable")[:, :count]
        return estimates[rows, :, elements].argmin(axis=-1), elements

    def _propose_pairs(self, estimates: Floats, worst: Floats) -> tuple[Ints, Ints]:
        """Any one move ruins a deep null, but among all pairs some nearly cancel there."""
        land, now, rows = self._land, self._now, self._rows[:, None]
        flat = estimates.reshape(len(estimates), -1)
        count = min(_PAIR_SHORTLIST, flat.shape[1])
        shortlist = np.argpartition(flat, count - 1, axis=1)[:, :count]
        moves, elements = np.divmod(shortlist, estimates.shape[2])
        # With half the present field on each side, a pair's null cost is |a + b|^2.
        halves = land.columns[:, land.nulls][elements] * self._changes[rows, moves, elements][..., None]
        halves += now.field[:, None, land.nulls] / 2
        halves *= np.sqrt(_NULL_WEIGHT / (worst * now.reference))[:, None]
        vectors = np.ascontiguousarray(halves).view(np.float32)
        own = flat[rows, shortlist] + (vectors * vectors).sum(axis=-1)
        costs = vectors @ (2 * vectors).transpose(0, 2, 1) + own[:, None]
        costs[elements[:, None] == elements[..., None]] = np.inf
        mates = costs.argmin(axis=2)
        totals = np.take_along_axis(costs, mates[..., None], 2)[..., 0] + own
        totals[(mates[rows, mates] == np.arange(count)) & (mates < np.arange(count))] = np.inf  # seen twice
        first = np.argsort(totals, axis=1, kind="stable")[:, :_SINGLE_MOVES]
        both = np.concatenate([first, mates[rows, first]], axis=1)
        return moves[rows, both], elements[rows, both]

    def _keep_records(self, tried: Scores, broken: Floats, moves: Ints, elements: Ints) -> None:
        values = np.maximum(tried.errors.max(axis=-1), tried.null_errors.max(axis=-1, initial=0))
        values[broken.any(axis=-1)] = np.inf
        best = values.argmin(axis=1)
        values = values[self._rows, best]
        # Near misses are kept too: the coarse points can rank them wrongly.
        walkers = np.flatnonzero(values < self._records * 1.05)
        walkers = walkers[(tried.errors[walkers, best[walkers]] * self._land.sidelobe_scale).max(axis=1) <= 1]
        if walkers.size:
            codes = self._codes[walkers]
            self._apply(codes, self._combinations[best[walkers]], moves[walkers], elements[walkers])
            self._kept.append((values[walkers], codes.astype(np.int32)))
            self._records[walkers] = np.minimum(self._records[walkers], values[walkers])

    def _apply(self, codes: Ints, taken: Floats, moves: Ints, elements: Ints) -> tuple[Ints, Ints]:
        walker, slot = np.nonzero(taken)
        element = elements[walker, slot]
        codes[walker, element] = self._channel.shifted(
            codes[walker, element], self._moves[moves[walker, slot]], element
        )
        return walker, element


def _soften(relative: Floats) -> Floats:
    """The fourth power of squared errors: close to a maximum, but smooth."""
    squared = relative * relative + np.float32(1e-12)
    return squared * squared
