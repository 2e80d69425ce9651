"""The best power pattern of a uniform line, and all the weights that give it.

With psi = 2 pi d u, the array factor's power is linear in the weights' autocorrelation r:

    R(psi) = r[0] + 2 sum over k of Re(r[k] exp(j k psi))

Limits on R are therefore a linear program, whose optimum is global. Every R that is nowhere negative is the
power of some weights (Fejer and Riesz). Its zeros come in pairs z and 1 / conj(z), and the weights have one
of each pair.
"""

from collections.abc import Callable

import numpy as np

from hwbeam.base.numeric import Bools, Complexes, Floats, phasor
from hwbeam.beams.synthesis.power_program import PowerProgram

WeightCost = Callable[[Complexes], Floats]
"""What decides between weights with the same pattern: one figure for each row, and the least wins."""

_FIRST_PER_LOBE = 3  # directions that the first program gets; each later one adds those that were missed
_PERIOD_PER_LOBE = 256  # values of psi at which R must not be negative
_MOST_EXCHANGES = 14  # 5 are usual; more are needed only where the stop band could be lower still
_MET = 1e-3  # of the span between the limits: 0.004 dB in the stop band
_FIRST_SCALE = 1e-4  # of the shape's power: the stop band that the first program is scaled for
_GAIN_WEIGHT = 1e-3  # on the weights' power against t, which decides between equal patterns
_OFF_THE_CIRCLE = 0.1  # over N, in ln |z|: flipping a zero that lies closer hardly changes the weights
_EXHAUSTIVE_ZEROS = 12  # with more, the flips are drawn at random and then improved one zero at a time
_IMPROVED = 16  # of those draws


def best_autocorrelation(
    program: PowerProgram, count: int, spacing_wl: float, element_power: Floats, most_power: float
) -> tuple[Complexes, float] | None:
    """r and t, or None if no weights keep the limits. `element_power` multiplies R in each direction."""
    limits = program.limits
    seen = _power_rows(2 * np.pi * spacing_wl * limits.u, count) * element_power[:, None]
    period = _power_rows(np.linspace(0, 2 * np.pi, _PERIOD_PER_LOBE * count, endpoint=False), count)
    shape = limits.is_shape
    # The unknowns are r and t. The rows are the upper limits, the lower limits and R >= 0.
    rows = np.vstack([seen, -seen[shape], -period])
    by_t = np.concatenate([-program.slope, np.zeros(len(rows) - len(seen))])
    bounds = np.concatenate([program.base, -(limits.lower[shape] ** 2), np.zeros(len(period))])
    is_used = np.zeros(len(rows), bool)
    stride = max(1, round(len(seen) / (2 * _FIRST_PER_LOBE * count * spacing_wl)))
    is_used[: -len(period) : stride] = True
    is_used[-len(period) :: _PERIOD_PER_LOBE // _FIRST_PER_LOBE] = True
    steepest = program.slope.max() or 1.0  # a plane's stop band may lie wholly off this cut
    t = max(program.least, _FIRST_SCALE * float(limits.lower.max() ** 2 / steepest))
    for _ in range(_MOST_EXCHANGES):
        # Each row is divided by the size of a miss there, as the solver's tolerances are absolute.
        span = program.span(t)
        faintest = float((span / element_power.clip(1e-12))[~limits.is_beam].min(initial=span.min()))
        scale = np.concatenate([span, span[shape], np.full(len(period), faintest)])
        matrix = np.column_stack([rows[is_used], t * by_t[is_used]]) / scale[is_used, None]
        solution = _solve(matrix, (bounds / scale)[is_used], program.least / t, most_power)
        if solution is None:
            return None
        unknowns = solution[:-1]
        is_scaled_well = 0.5 < solution[-1] < 2
        t *= float(solution[-1])
        misses = (rows @ unknowns + t * by_t - bounds) / scale
        missed = _peaks(misses) & (misses > _MET) & ~is_used
        if is_scaled_well and not missed.any():
            break
        is_used |= missed
    # Lifting R just clear of 0 parts its double zeros, so that one of each pair lies inside the circle.
    unknowns[0] += max(0.0, -float((period @ unknowns).min())) + _MET * faintest
    return np.append(unknowns[0], unknowns[1:count] + 1j * unknowns[count:]), t


def _power_rows(psi: Floats, count: int) -> Floats:
    """R at each psi, from r[0], the real parts of the other r, and their imaginary parts."""
    angles = np.outer(psi, np.arange(1, count))
    return np.column_stack([np.ones(len(psi)), 2 * np.cos(angles), -2 * np.sin(angles)])


def _solve(matrix: Floats, bounds: Floats, least: float, most_power: float) -> Floats | None:
    """The rows differ in size by as much as the limits do, so it solves in an orthonormal basis of them."""
    from scipy.optimize import linprog

    own = np.zeros((2, matrix.shape[1]))
    own[0, 0] = 1 / most_power
    own[1, -1] = -1
    cost = _GAIN_WEIGHT * own[0] - own[1]
    basis, triangle = np.linalg.qr(np.vstack([matrix, own]))
    solution = linprog(
        np.linalg.solve(triangle.T, cost),
        A_ub=basis,
        b_ub=np.append(bounds, [1, -least]),
        bounds=(None, None),
        options={"presolve": False},
    )
    return np.linalg.solve(triangle, solution.x) if solution.success else None


def _peaks(values: Floats) -> Bools:
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.asarray((values >= padded[:-2]) & (values >= padded[2:]))


def spectral_factors(autocorrelation: Complexes, cost: WeightCost, most: int) -> Complexes:
    """Weights with this autocorrelation, one a row: the `most` that cost least, with the best first."""
    count = len(autocorrelation)
    zeros = np.roots(np.append(autocorrelation[:0:-1], autocorrelation.conj()))
    zeros = zeros[np.argsort(np.abs(zeros))[: count - 1]]
    is_off_circle = np.abs(zeros) < np.exp(-_OFF_THE_CIRCLE / count)
    # The polynomial is multiplied out on the unit circle, where that is stable, and transformed back.
    z = phasor(2 * np.pi * (np.arange(count) + 0.5) / count)
    inner = np.log(z - zeros[:, None])
    flipping = (np.log(1 - zeros.conj()[:, None] * z) - inner)[is_off_circle]

    def weights_of(flips: Bools) -> Complexes:
        weights = np.fft.fft(np.exp(inner.sum(axis=0) + flips @ flipping)) / z[0] ** np.arange(count)
        return np.asarray(
            weights * np.sqrt(autocorrelation[0].real) / np.linalg.norm(weights, axis=1)[:, None]
        )

    def ranked(flips: Bools) -> Bools:
        return np.asarray(flips[np.argsort(cost(weights_of(flips)).round(9), kind="stable")])

    free = len(flipping)
    if free <= _EXHAUSTIVE_ZEROS:
        return weights_of(ranked((np.arange(2**free)[:, None] >> np.arange(free)) % 2 == 1)[:most])
    flips = ranked(np.random.default_rng(0).random((2**_EXHAUSTIVE_ZEROS, free)) < 0.5)
    for _ in range(free):
        before = flips[:_IMPROVED]
        near = (before[:, None] ^ np.eye(free, dtype=bool)).reshape(-1, free)
        flips = ranked(np.unique(np.vstack([flips[: max(most, _IMPROVED)], near]), axis=0))
        if np.array_equal(flips[:_IMPROVED], before):
            break
    return weights_of(flips[:most])
