"""A tabu search over codes. Many walks advance together, as the rows of one array.

Each step ranks every one-element move by a quadratic model of a soft maximum of the errors, which takes
one matrix product. The few best are then scored exactly. Directions that keep being the worst gain
weight, and limits that keep being broken gain a Lagrange multiplier, which drives a walk out of a local
minimum.

The constants were tuned on the cases of benchmarks/search.py.
"""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.beams.quantization.cost import CONDITION_LIMIT, CostFunction, Scores
from hwbeam.hardware.channels import Channel

_SCORED_MOVES = 6  # scored exactly in each step; the model's best is rarely outside these
_PAIR_SHORTLIST = 48  # moves whose pairs are ranked: about a thousand pairs, of which some cancel in a null
_MEMORY_RATE = np.float32(0.02)  # a direction's weight follows the last 50 steps or so
# Among the thousands of lobes of a large plane, each is rarely the worst.
_SLOW_MEMORY_RATE = np.float32(0.004)
_MULTIPLIER_RATE = np.float32(0.05)  # a limit that is broken by its own size is enforced within 20 steps
_CURVATURE = np.float32(2.5)  # the soft maximum bends more than its weighted squares do
_NULL_WEIGHT = 0.004  # low, so that a walk can pass through states with shallow nulls
_LONGEST_TENURE = 3  # steps for which a moved element is left alone; longer did worse
_NEAR_MISS = 1.05  # in power, 0.2 dB: about what sampling a lobe at a few points can misjudge it by
_REFRESH_STEPS = 256  # single-precision errors in the running field stay under -120 dB for this long
_ONE_AT_A_TIME = 64  # elements; on more, single moves would not reach them all within the steps allowed
_BLOCKED = np.float32(1e9)  # the cost of a move that is not allowed

# Steps along each field, by the channel's field names.
_MOVES = {
    ("phase", "atten"): [(1, 0), (-1, 0), (0, 1), (0, -1), (0, 2), (0, -2)],
    ("i", "q"): [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)],
    ("phase",): [(1,), (-1,), (2,), (-2,)],
    ("delay",): [(1,), (-1,), (2,), (-2,)],
    ("delay", "atten"): [(1, 0), (-1, 0), (0, 1), (0, -1), (0, 2), (0, -2)],
    # Beside a phase shifter, a beam's delays are settled before the search.
    ("phase", "delay"): [(1, 0), (-1, 0), (2, 0), (-2, 0)],
    ("phase", "delay", "atten"): [(1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1), (0, 0, 2), (0, 0, -2)],
    ("atten",): [(1,), (-1,), (2,), (-2,)],
}


def neighbours(channel: Channel, codes: Ints, elements: Ints) -> tuple[Ints, Complexes]:
    """The codes one move from each given code, on a new axis, and the change in gain that each makes."""
    steps = np.array(_MOVES[tuple(field.name for field in channel.fields)])
    near = channel.shifted(codes[..., None, :], steps, elements[:, None])
    gains = channel.gains(near, elements[:, None])
    return near, gains - channel.gains(codes, elements)[..., None]


class TabuSearch:
    """One walk from each row of `codes`."""

    def __init__(self, cost: CostFunction, codes: Ints, rng: np.random.Generator) -> None:
        self._cost = cost
        self._rng = rng
        self._codes = codes.copy()
        self._channel = cost.objective.problem.channel
        count, elements = codes.shape[:2]
        self._rows = np.arange(count)
        self._steps = 0
        self._now = cost.score_codes(codes)
        self._near, changes = neighbours(self._channel, codes, np.arange(elements))
        self._changes = np.ascontiguousarray(changes.transpose(0, 2, 1), np.complex64)  # walk, move, element
        self._memory = np.ones_like(self._now.errors)
        self._memory_rate = _SLOW_MEMORY_RATE if cost.is_separable else _MEMORY_RATE
        self._multipliers, self._tightening = np.zeros((2, *self._now.excess.shape), np.float32)
        self._tabu_until = np.zeros((count, elements), int)
        self._tabu_until[:, cost.objective.problem.factors == 0] = np.iinfo(int).max
        self._longest_tenure = min(_LONGEST_TENURE, max(1, elements // 3))
        self._records = np.full(count, np.inf)
        self._kept: list[tuple[Floats, Ints]] = []
        self._in_pairs = cost.has_nulls and elements > 2
        self._combinations = self._choose_combinations(elements)

    def narrow_limits(self, deviations: Floats) -> None:
        """Keep each walk within its own deviation from the design, as `BeamLimits.check` measures it."""
        self._tightening = self._cost.model.tightening(deviations)
        self._now = self._cost.score(self._now.field, self._tightening)
        self._records[:] = np.inf

    def advance(self, steps: int) -> Ints:
        """Take more steps. Gives the most promising states that they saw, best first."""
        self._kept = []
        for _ in range(steps):
            self._step()
        if not self._kept:
            return self._codes[:0]
        values, codes = (np.concatenate(part) for part in zip(*self._kept, strict=True))
        # Turning every phase by one step gives other codes but the same value; keep one of each.
        return np.asarray(codes[np.unique(np.log(values + 1e-30).round(5), return_index=True)[1]])

    def _choose_combinations(self, elements: int) -> Floats:
        """Which of a step's proposed moves make up each candidate."""
        if self._in_pairs:
            return np.tile(np.eye(_SCORED_MOVES, dtype=np.float32), 2)
        if elements <= _ONE_AT_A_TIME:
            return np.eye(min(_SCORED_MOVES, elements), dtype=np.float32)
        # A separable matrix takes any number of changes for the same work.
        most = elements // 8 if self._cost.is_separable else min(elements // 8, _ONE_AT_A_TIME)
        sizes = np.geomspace(2, most, 4).round()
        return np.vstack([np.eye(3, most), np.arange(most) < sizes[:, None]]).astype(np.float32)

    def _step(self) -> None:
        cost = self._cost
        now = self._now
        rows = self._rows
        worst = now.errors.max(axis=1, keepdims=True) + np.float32(1e-12)
        estimates = self._estimate_moves(worst)
        estimates += (_BLOCKED * (self._tabu_until > self._steps))[:, None]
        moves, elements = (
            self._propose_pairs(estimates, worst) if self._in_pairs else self._propose(estimates)
        )
        changes = self._changes[rows[:, None], moves, elements]
        fields = cost.matrix.changed_fields(elements, changes, self._combinations)
        fields += now.field[:, None]
        tried = cost.score(fields, self._tightening[:, None])
        broken = np.maximum(tried.excess, 0)
        self._keep_records(tried, broken, moves, elements)

        soft = (_soften(np.minimum(tried.errors / worst[:, None], 1e4)) @ self._memory[..., None])[..., 0]
        total = np.log(soft) / 4 + ((self._multipliers[:, None] + broken) * tried.excess).sum(axis=-1)
        if cost.has_nulls:
            total += _NULL_WEIGHT * tried.null_errors.sum(axis=-1) / worst
        chosen = total.argmin(axis=1)
        self._now = tried.pick(rows, chosen)
        walk, slot = np.nonzero(self._combinations[chosen])
        element = elements[walk, slot]
        codes = self._near[walk, element, moves[walk, slot]]
        self._codes[walk, element] = codes
        self._near[walk, element], self._changes[walk, :, element] = neighbours(self._channel, codes, element)
        self._steps += 1
        tenures = self._rng.integers(self._longest_tenure, size=len(walk))
        self._tabu_until[walk, element] = np.maximum(
            self._tabu_until[walk, element], self._steps + 1 + tenures
        )
        if self._steps % _REFRESH_STEPS == 0:
            self._now = cost.score_codes(self._codes, self._tightening)

    def _estimate_moves(self, worst: Floats) -> Floats:
        """The modelled change in cost, by walk, move and element. Nulls are left to the pairing."""
        cost = self._cost
        now = self._now
        relative = now.errors / worst + np.float32(1e-4)
        soft = _soften(relative)
        self._memory += self._memory_rate * (
            soft * (soft.shape[1] / soft.sum(axis=1, keepdims=True)) - self._memory
        )
        soft *= self._memory
        by_error = soft / (relative * (worst * soft.sum(axis=1, keepdims=True)))
        self._multipliers = np.maximum(self._multipliers + _MULTIPLIER_RATE * now.excess, 0)
        by_log_power = (self._multipliers + 2 * np.maximum(now.excess, 0)) @ cost.model.gradient

        by_power = np.zeros(now.powers.shape, np.float32)
        level = now.errors if cost.wanted is None else now.powers[:, cost.points] / now.reference
        by_level = by_error if cost.wanted is None else by_error * cost.misses(level) / np.sqrt(level)
        by_power[:, cost.points] = by_level / now.reference
        by_log_reference = by_log_power[:, :1] - (by_level * level).sum(axis=1, keepdims=True)
        by_power[:, cost.reference] = by_log_reference / now.reference
        by_power[:, cost.probes] = by_log_power[:, 1:] / now.powers[:, cost.probes]

        slope = 2 * cost.matrix.transposed(by_power * now.field.conj())[:, None]
        bend = (cost.matrix.power_sums(by_error) * (_CURVATURE / now.reference))[:, None]
        sizes = power(self._changes)
        estimates = (self._changes * slope).real + sizes * bend
        estimates[sizes == 0] = _BLOCKED  # the end of a range
        return np.asarray(estimates)

    def _propose(self, estimates: Floats) -> tuple[Ints, Ints]:
        """The best move of each of the most promising elements, best first."""
        best = estimates.min(axis=1)
        count = self._combinations.shape[1]
        rows = self._rows[:, None]
        elements = best.argsort(axis=1, kind="stable")[:, :count]
        return estimates[rows, :, elements].argmin(axis=-1), elements

    def _propose_pairs(self, estimates: Floats, worst: Floats) -> tuple[Ints, Ints]:
        """Any one move ruins a deep null, but among all pairs some nearly cancel there."""
        cost = self._cost
        now = self._now
        rows = self._rows[:, None]
        flat = estimates.reshape(len(estimates), -1)
        count = min(_PAIR_SHORTLIST, flat.shape[1])
        shortlist = np.argpartition(flat, count - 1, axis=1)[:, :count]
        moves, elements = np.divmod(shortlist, estimates.shape[2])
        # With half the present field on each side, a pair's null cost is |a + b|^2.
        halves = cost.null_columns[elements] * self._changes[rows, moves, elements][..., None]
        halves += now.field[:, None, cost.nulls] / 2
        halves[..., cost.first_condition :].imag = 0
        halves *= np.sqrt(_NULL_WEIGHT / (worst * now.reference))[:, None]
        vectors = np.ascontiguousarray(halves).view(np.float32)
        own = flat[rows, shortlist] + (vectors * vectors).sum(axis=-1)
        costs = vectors @ (2 * vectors).transpose(0, 2, 1) + own[:, None]
        costs[elements[:, None] == elements[..., None]] = np.inf
        mates = costs.argmin(axis=2)
        totals = np.take_along_axis(costs, mates[..., None], 2)[..., 0] + own
        totals[(mates[rows, mates] == np.arange(count)) & (mates < np.arange(count))] = np.inf  # seen twice
        first = np.argsort(totals, axis=1, kind="stable")[:, :_SCORED_MOVES]
        both = np.concatenate([first, mates[rows, first]], axis=1)
        return moves[rows, both], elements[rows, both]

    def _keep_records(self, tried: Scores, broken: Floats, moves: Ints, elements: Ints) -> None:
        values = tried.errors.max(axis=-1)
        if self._cost.has_nulls:
            nulls, conditions = np.split(tried.null_errors, [self._cost.first_condition], axis=-1)
            values = np.maximum(values, nulls.max(axis=-1, initial=0))
            values[(conditions > CONDITION_LIMIT).any(axis=-1)] = np.inf
        values[broken.any(axis=-1)] = np.inf
        best = values.argmin(axis=1)
        values = values[self._rows, best]
        (walks,) = (values < self._records * _NEAR_MISS).nonzero()
        if walks.size:
            walks = walks[(tried.errors[walks, best[walks]] * self._cost.sidelobe_scale).max(axis=1) <= 1]
            codes = self._codes[walks]
            row, slot = self._combinations[best[walks]].nonzero()
            element = elements[walks[row], slot]
            codes[row, element] = self._near[walks[row], element, moves[walks[row], slot]]
            self._kept.append((values[walks], codes))
            self._records[walks] = np.minimum(self._records[walks], values[walks])


def _soften(relative: Floats) -> Floats:
    """The fourth power of squared errors: close to a maximum, but smooth."""
    squared = relative * relative + np.float32(1e-12)
    return squared * squared
