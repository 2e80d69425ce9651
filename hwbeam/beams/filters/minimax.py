"""The linear-phase filter with the least weighted peak error, of any length."""

import numpy as np

from hwbeam.base.numeric import Floats
from hwbeam.beams.filters.response import TYPES, Structure, WantedResponse, response
from hwbeam.beams.synthesis.remez import is_equiripple, parks_mcclellan

_POINTS_PER_TAP = 12  # the error between them is then within about 0.5% of that on them
_GAP_POINTS_PER_TAP = 3
_CHECK_POINTS_PER_TAP = 24
# On the gain in the gaps. It is below the step of a 32-bit tap, and keeps the equations solvable.
_LEAST_GAP_WEIGHT = 1e-10
_GAP_PASSES = 4
_GAP_TOLERANCE = 1.1
_MAX_STEPS = 60  # 10 to 25 are usual
_DUALITY_GAP = 1e-4
_TO_BOUNDARY = 0.99


def minimax(count: int, wanted: WantedResponse) -> Floats:
    taps = _by_exchange(count, wanted)
    return _solve(count, wanted, _LEAST_GAP_WEIGHT)[0] if taps is None else taps


def minimax_without_overshoot(count: int, wanted: WantedResponse) -> Floats:
    """The same, with the gain between the bands held to about the highest gain in them."""
    taps, error = _solve(count, wanted, _LEAST_GAP_WEIGHT)
    for _ in range(_GAP_PASSES):
        overshoot = wanted.overshoot(taps)
        if overshoot <= _GAP_TOLERANCE + error:
            break
        # At this weight, a gap at the highest gain counts as much as the error in the bands.
        taps, error = _solve(count, wanted, error)
    return taps


def _by_exchange(count: int, wanted: WantedResponse) -> Floats | None:
    """Fast, but None where SciPy fails or stops short of the optimum."""
    bands = wanted.bands
    is_differentiator = wanted.type == "differentiator"
    if is_differentiator and len(bands) > 1:
        return None  # SciPy weighs such bands in another way
    taps = parks_mcclellan(
        count,
        [edge / 2 for band in bands for edge in (band.start, band.end)],
        [band.level * (2 * np.pi if is_differentiator else 1) for band in bands],
        [band.weight for band in bands],
        "bandpass" if wanted.type == "symmetric" else wanted.type,
    )
    if taps is None:
        return None
    taps = -taps if wanted.type == "hilbert" else taps  # SciPy's advances the phase
    frequencies, gains, weights = wanted.evenly_sampled(_CHECK_POINTS_PER_TAP * count)
    errors = weights * ((response(taps, frequencies) / TYPES[wanted.type]).real - gains)
    unknowns = len(Structure.of_type(count, wanted.type).free)
    return taps if is_equiripple(errors, unknowns) else None


def _solve(count: int, wanted: WantedResponse, gap_weight: float) -> tuple[Floats, float]:
    """The taps, and their peak error as a share of the highest weighted level."""
    structure = Structure.of_type(count, wanted.type)
    covered = sum(b.end - b.start for b in wanted.bands)
    grids = []
    for band in wanted.bands:  # ripples crowd toward a band's edges
        points = round(_POINTS_PER_TAP * count * (band.end - band.start) / covered) + 16
        grids.append(band.start + (band.end - band.start) * np.sin(np.linspace(0, np.pi / 2, points)) ** 2)
    frequencies, gains, weights = wanted.sampled(grids)
    top = float((gains * weights).max())
    for start, end in wanted.gaps:
        gap = np.linspace(start, end, round(_GAP_POINTS_PER_TAP * count * (end - start)) + 3)[1:-1]
        frequencies = np.append(frequencies, gap)
        gains = np.append(gains, 0 * gap)
        weights = np.append(weights, np.full(len(gap), gap_weight * top / wanted.highest_gain))
    rows = structure.responses(frequencies, TYPES[wanted.type]) * weights[:, None]
    target = gains * weights
    # With rows = Q R, the least-squares fit is taken out first, and its residual is then fitted for its peak.
    basis, triangle = np.linalg.qr(rows)
    nearest = basis.T @ target
    residual = target - basis @ nearest
    size = float(np.abs(residual).max()) or 1.0
    values = np.linalg.solve(triangle, nearest + size * _chebyshev_fit(basis, residual / size))
    return structure.expand(values), float(np.abs(rows @ values - target).max() / top)


def _chebyshev_fit(rows: Floats, target: Floats) -> Floats:
    """The x with the least max |rows @ x - target|, for orthonormal columns and a target within +-1.

    This is Mehrotra's interior-point method, on the linear program -t <= rows @ x - target <= t. Each step
    is one small dense solve; HiGHS, which is made for sparse programs, takes minutes on a long filter.
    """
    signs = np.array([[1.0], [-1.0]])
    x = np.zeros(rows.shape[1])
    bound = 2.0
    best = np.zeros(rows.shape[1])
    least = np.inf
    duals = np.full((2, len(rows)), 0.5 / len(rows))
    for _ in range(_MAX_STEPS):
        errors = rows @ x - target
        if (peak := np.abs(errors).max()) < least:
            best = x
            least = peak
        slacks = bound - signs * errors
        if (gap := float((slacks * duals).sum())) < _DUALITY_GAP * bound:
            break
        # Newton's equations, reduced to the unknowns x and t, with D = duals / slacks.
        ratios = duals / slacks
        scaled = rows * np.sqrt(ratios.sum(axis=0))[:, None]
        border = rows.T @ (ratios[1] - ratios[0])
        normal = np.block([[scaled.T @ scaled, border[:, None]], [border, ratios.sum()]])
        products = np.zeros_like(duals)  # what slacks * duals should become: 0 for the predictor
        for _ in ("predictor", "corrector"):
            pull = products / slacks
            step = np.linalg.solve(normal, np.append(rows.T @ (pull[1] - pull[0]), pull.sum() - 1))
            slack_step = step[-1] - signs * (rows @ step[:-1])
            dual_step = pull - duals - ratios * slack_step
            primal = _longest_step(slacks, slack_step)
            dual = _longest_step(duals, dual_step)
            reached = ((slacks + primal * slack_step) * (duals + dual * dual_step)).sum()
            products = (reached / gap) ** 3 * gap / duals.size - slack_step * dual_step
        x = x + primal * step[:-1]
        bound = bound + primal * step[-1]
        duals = duals + dual * dual_step
    return best


def _longest_step(values: Floats, step: Floats) -> float:
    """The share of the step, up to all of it, that leaves every value above 0."""
    return float(_TO_BOUNDARY / max(_TO_BOUNDARY, (-step / values).max()))
