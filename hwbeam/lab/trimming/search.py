"""A tabu search for the codes that the unit model predicts to be best, with its uncertainty as a cost.

The quantizer's search cannot serve here: the model's steering vectors hold learned coupling, and each
candidate state has a variance of its own.
"""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.lab.trimming.target import NULL, PATTERN, PEAK_SIDELOBE, TrimTarget

_WORK = 2.5e6  # searches times steps times directions, for about a fifth of a second
_SEARCHES = (4, 24)
_STEPS = (30, 200)
_SHORTLIST = 4  # moves that are evaluated exactly, after a quadratic estimate of all
_TABU_STEPS = 4  # for which a changed element stays as it is
_LEAST_EMPHASIS = 0.02  # of the worst direction's, so that a move's harm elsewhere is not overlooked
_RISK = 2.0  # a variance counts this many times, since the worst of several directions is what shows
# The searches aim for different improvements over the present codes, since what is in reach is not known.
_MAX_NULL_AIM = 10.0
_MAX_PATTERN_AIM = 1.3


@dataclass(frozen=True, eq=False)
class CandidateStates:
    """The settings that each element may take. Column 0 is where the search starts."""

    gains: Complexes  # element by setting
    variances: Floats
    steering: Complexes  # direction by element, scaled so that the beam's level should be 1

    def errors(self, target: TrimTarget, choices: Ints) -> Floats:
        elements = np.arange(len(self.gains))
        variances = _RISK * self.variances[elements, choices] @ power(self.steering).T
        return target.errors(np.abs(self.gains[elements, choices] @ self.steering.T), variances)


def search(
    target: TrimTarget, candidates: CandidateStates, ceilings: Floats, rng: np.random.Generator
) -> Ints:
    """Each parallel search's best choice of settings, the best of all first."""
    gains = candidates.gains.astype(np.complex64)
    steering = candidates.steering.astype(np.complex64)
    count, settings = gains.shape
    directions = len(steering)
    searches = int(np.clip(_WORK / (directions * _STEPS[1]), *_SEARCHES))
    steps = int(np.clip(_WORK / (directions * searches), *_STEPS))
    risks = (_RISK * candidates.variances).astype(np.float32)
    spreads = power(steering)
    choices = np.zeros((searches, count), int)
    rows = np.arange(searches)
    elements = np.arange(count)
    figures = target.figures(candidates.errors(target, choices[:1]))[0]
    best = choices.copy()
    best_cost = np.full(searches, target.cost(figures, ceilings))
    weights = (1 / _aims(target, np.minimum(figures, ceilings), searches, rng) ** 2).astype(np.float32)
    field = gains[elements, choices] @ steering.T
    variance = risks[elements, choices] @ spreads.T
    errors = target.errors(np.abs(field), variance)
    free_at = np.zeros((searches, count), int)
    wanted = target.wanted.astype(np.float32)
    for step in range(steps):
        # The cost is the sum of (error / aim)^8. About the present errors, it is a weighted sum of squares.
        ratios = errors**2 * weights
        emphasis = weights * ((ratios / ratios.max(axis=1, keepdims=True)) ** 2 + _LEAST_EMPHASIS)
        slope = (emphasis * (field * (1 - wanted / (np.abs(field) + 1e-12))).conj()) @ steering
        change = gains - gains[elements, choices][..., None]
        risk = risks - risks[elements, choices][..., None]
        # A change c of one gain changes that sum by 2 Re(c slope) + (|c|^2 + risk) sum(emphasis |a|^2).
        estimate = (
            2 * (change * slope[..., None]).real + (power(change) + risk) * (emphasis @ spreads)[..., None]
        )
        estimate[(change == 0) | (free_at > step)[..., None]] = np.inf
        shortlist = np.argpartition(estimate.reshape(searches, -1), _SHORTLIST, axis=1)[:, :_SHORTLIST]
        element, setting = np.divmod(shortlist, settings)
        moves = rows[:, None], element, setting
        fields = field[:, None] + change[moves][..., None] * steering.T[element]
        variances = (variance[:, None] + risk[moves][..., None] * spreads.T[element]).clip(0)
        tried = target.errors(np.abs(fields), variances)
        squares = np.square((tried**2 * weights[:, None]).clip(max=1e6))
        taken = rows, np.einsum("wkd,wkd->wk", squares, squares).argmin(axis=1)
        field = fields[taken]
        variance = variances[taken]
        errors = tried[taken]
        choices[rows, element[taken]] = setting[taken]
        free_at[rows, element[taken]] = (
            step + 2 + rng.integers(min(_TABU_STEPS, count // 2 + 1), size=searches)
        )
        cost = target.cost(target.figures(errors), ceilings)
        better = cost < best_cost
        best[better] = choices[better]
        best_cost[better] = cost[better]
    return np.asarray(best[np.argsort(best_cost, kind="stable")])


def _aims(target: TrimTarget, figures: Floats, searches: int, rng: np.random.Generator) -> Floats:
    """The error that each search aims for in each direction."""
    aims = np.tile(target.tolerance, (searches, 1))
    improvement = _MAX_PATTERN_AIM ** rng.random((searches, 1))
    aims[:, target.nulls] *= figures[NULL] / _MAX_NULL_AIM ** rng.random((searches, 1))
    aims[:, target.pattern] *= figures[PATTERN] / improvement
    peak = figures[PEAK_SIDELOBE] * target.design_sidelobe / improvement
    aims[:, target.sidelobes] = np.minimum(aims[:, target.sidelobes], peak)
    return aims
