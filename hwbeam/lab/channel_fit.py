"""Each channel's complex gain, from all readings at once.

The states' own errors are not noise that averages out: a state is as wrong each time that it is set. So the
last steps are generalised least squares, with the covariance that the board's tolerances give.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.model import DRIFT_PRIOR, Linear, Model

_STARTS = 12
_PROJECTIONS = 150
_MAX_DENSE_ROWS = 4200

Whiten = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """For the live elements. Uncertainties are one standard deviation, with common gain and phase aside."""

    gains: Complexes
    gain_uncertainty_db: Floats
    phase_uncertainty_deg: Floats
    misfit: float  # the residual over what noise and tolerances explain
    drift_db: float  # from its lowest to its highest


def fit_channels(model: Model, guess: Complexes | None = None) -> ChannelFit:
    terms, count = model.terms, len(model.live)
    if model.readings.coherent:  # with one more unknown, for what leaks past the array
        terms = np.column_stack([terms, np.ones(len(terms))])
        gains = np.linalg.lstsq(terms, model.values)[0]
    else:
        gains = _retrieve_phases(terms, np.abs(model.values), guess)
    unknowns = np.concatenate([gains.real, gains.imag, np.zeros(model.drift_count)])
    for is_last in (False, False, True):
        gains, drift = _split(unknowns, terms.shape[1])
        whiten = _whitener(
            model, model.about(terms @ gains, drift), terms[:, :count] * gains[:count], is_last
        )
        for _ in range(8):
            rows, residual = _system(model, terms, unknowns, whiten)
            covariance = np.linalg.pinv(rows.T @ rows, rtol=1e-12, hermitian=True)
            step = covariance @ (rows.T @ residual)
            unknowns = unknowns + step / max(1, 2 * np.abs(step).max())
            if np.abs(step).max() < 1e-5:
                break
    gains, drift = _split(unknowns, terms.shape[1])
    misfit = math.sqrt(float(residual @ residual) / max(len(residual) - rows.shape[1], 1))
    # From real and imaginary parts to log gain and phase, each against the mean.
    to_logs = np.eye(count, terms.shape[1]) / np.where(gains == 0, 1e-9, gains)[:count, None]
    to_logs = np.hstack([to_logs, 1j * to_logs])
    to_logs -= power(gains[:count]) @ to_logs / max(float(power(gains[:count]).sum()), 1e-300)
    own = covariance[: to_logs.shape[1], : to_logs.shape[1]] * max(1, misfit) ** 2
    gain_spread, phase_spread = (
        np.sqrt(((part @ own) * part).sum(axis=1).clip(0)) for part in (to_logs.real, to_logs.imag)
    )
    drift_db = float(np.ptp(model.drift(drift).real)) / NEPERS_PER_DB
    return ChannelFit(gains[:count], gain_spread / NEPERS_PER_DB, np.degrees(phase_spread), misfit, drift_db)


def _split(unknowns: Floats, count: int) -> tuple[Complexes, Floats]:
    return unknowns[:count] + 1j * unknowns[count : 2 * count], unknowns[2 * count :]


def _system(model: Model, terms: Complexes, unknowns: Floats, whiten: Whiten) -> tuple[Floats, Floats]:
    gains, drift = _split(unknowns, terms.shape[1])
    linear = model.about(terms @ gains, drift)
    changes = linear.along[:, None] * terms[linear.reading]
    white = whiten(np.column_stack([changes.real, -changes.imag, linear.by_drift, linear.residual]))
    prior = np.hstack([np.zeros((len(drift), 2 * len(gains))), np.eye(len(drift))]) / DRIFT_PRIOR
    return np.vstack([white[:, :-1], prior]), np.append(white[:, -1], -drift / DRIFT_PRIOR)


def _whitener(model: Model, linear: Linear, terms: Complexes, correlated: bool) -> Whiten:
    tolerances, share = model.board.tolerances, 1 / len(model.board.parts)
    spreads = (
        share * (tolerances.state_gain_db * NEPERS_PER_DB) ** 2,
        share * math.radians(tolerances.state_phase_deg) ** 2,
    )
    scatter = sum(spreads) / share * power(terms).sum(axis=1)[linear.reading]
    if not correlated or len(scatter) > _MAX_DENSE_ROWS:
        deviation = np.sqrt(linear.variance + scatter / 2)
        return lambda values: values / deviation[:, None]
    from scipy.linalg import cholesky, solve_triangular

    # Near a null a magnitude is not linear in the errors; the second term allows for that.
    covariance = np.diag(linear.variance + scatter**2 / (linear.size**2 + scatter))
    for spread, changes in zip(spreads, model.by_states(linear, terms), strict=True):
        covariance += spread * (changes @ changes.T).toarray()
    factor = cholesky(covariance, lower=True, overwrite_a=True)
    return lambda values: solve_triangular(factor, values, lower=True)


def _retrieve_phases(terms: Complexes, sizes: Floats, guess: Complexes | None) -> Complexes:
    """Alternating projections from several starts, the first of them spectral."""
    rng, inverse = np.random.default_rng(0), np.linalg.pinv(terms)
    starts = phasor(rng.uniform(0, 2 * np.pi, (terms.shape[1], _STARTS)))
    emphasis = sizes**2 / power(terms).sum(axis=1)
    starts[:, 0] = np.linalg.eigh((terms.conj().T * (emphasis - emphasis.mean())) @ terms)[1][:, -1]
    if guess is not None:
        starts[:, 1] = guess
    for _ in range(_PROJECTIONS):
        sums = terms @ starts
        starts = inverse @ (sums * (sizes[:, None] / (np.abs(sums) + 1e-12)))
    return np.asarray(starts[:, np.linalg.norm(np.abs(terms @ starts) - sizes[:, None], axis=0).argmin()])
