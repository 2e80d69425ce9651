"""Each channel's complex gain, from all readings at once.

The states' own errors are not noise that averages out: a state is as wrong each time that it is set. So the
last steps are generalised least squares, with the covariance that the board's tolerances give.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.numeric import MEDIAN_OF_NORMAL, Complexes, Floats, Ints, phasor, power
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.model import DRIFT_PRIOR, Linearization, ReadingModel
from hwbeam.lab.fitting.phase_retrieval import distances, retrieve_gains, squared_errors
from hwbeam.lab.fitting.posterior import Posterior, most_informative

_MAX_DENSE_ROWS = 4200  # their covariance takes 140 MB
_ALTERNATIVE_CHI_SQUARE = 12.0  # a solution that fits worse by more than this is 400 times less likely
_ALTERNATIVE_DISTANCE = 0.12  # 7 degrees or 1 dB rms
_CHANNEL_PRIOR = 0.3  # nepers and radians: wide, and only there to pin down the common phase
_MAX_STEPS = 8  # of Gauss-Newton, for each estimate of the covariance
_LAST_STEP = 1e-5  # of a gain: 0.0001 dB, a tenth of the steps that readings come in
_CLEAR_OF_NULL = 8.0  # standard deviations of a reading
_OUTLIER_SIGMAS = 6.0
_MOST_OUTLIERS = 3  # more are a fault of the unit or of the bench, which the residual then shows
_SPARE_PER_OUTLIER = 12  # readings beyond the unknowns; with fewer, a wrong fit could pass by dropping some

Whiten = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """For the live elements. Uncertainties are one standard deviation, with common gain and phase aside."""

    gains: Complexes
    gain_uncertainty_db: Floats
    phase_uncertainty_deg: Floats
    residual_ratio: float  # the residual over what noise and tolerances explain
    drift_db: float  # from its lowest to its highest
    is_ambiguous: bool
    misses: Floats  # of each reading that was fitted, in its standard deviations
    outliers: tuple[int, ...] = ()  # the numbers of the readings that were left out


def fit_without_outliers(model: ReadingModel, guess: Complexes | None = None) -> ChannelFit:
    """Readings are left out only if they are few, and all the others then agree."""
    readings = model.readings
    first = fit_channels(model, guess)
    if not _has_outlier(first):
        return first
    fit = first
    kept = np.arange(len(readings))
    spare = len(readings) - (1 if readings.coherent else 2) * len(model.live)
    for _ in range(min(_MOST_OUTLIERS, spare // _SPARE_PER_OUTLIER)):
        kept = np.delete(kept, fit.misses.argmax())
        fit = fit_channels(ReadingModel(model.board, readings.only(kept), model.source), guess)
        if fit.misses.max() <= _OUTLIER_SIGMAS:
            return replace(fit, outliers=tuple(np.setdiff1d(np.arange(len(readings)), kept).tolist()))
    return first


def _has_outlier(fit: ChannelFit) -> bool:
    usual = max(1.0, float(np.median(fit.misses)) / MEDIAN_OF_NORMAL)
    return bool(fit.misses.max() > _OUTLIER_SIGMAS * usual)


def fit_channels(model: ReadingModel, guess: Complexes | None = None) -> ChannelFit:
    terms = model.terms
    count = len(model.live)
    is_ambiguous = False
    if model.readings.coherent:  # with one more unknown, for what leaks past the array
        terms = np.column_stack([terms, np.ones(len(terms))])
        gains = np.linalg.lstsq(terms, model.values)[0]
    else:
        candidates = retrieve_gains(terms, np.abs(model.values), guess)
        gains = candidates[:, 0]
        is_ambiguous = _has_alternative(model, candidates)
    unknowns = np.concatenate([gains.real, gains.imag, np.zeros(model.drift_count)])
    for is_last in (False, False, True):
        gains, drift = _split(unknowns, terms.shape[1])
        whiten = _whitener(
            model, model.linearize(terms @ gains, drift), terms[:, :count] * gains[:count], is_last
        )
        for _ in range(_MAX_STEPS):
            rows, residual = _system(model, terms, unknowns, whiten)
            # Gauss-Newton: step = (J'J)^-1 J' residual, shortened so that no unknown moves by more than 0.5.
            covariance = np.linalg.pinv(rows.T @ rows, rtol=1e-12, hermitian=True)
            step = covariance @ (rows.T @ residual)
            unknowns = unknowns + step / max(1, 2 * np.abs(step).max())
            if np.abs(step).max() < _LAST_STEP:
                break
    gains, drift = _split(unknowns, terms.shape[1])
    residual_ratio = math.sqrt(float(residual @ residual) / max(len(residual) - rows.shape[1], 1))
    # From real and imaginary parts to log gain and phase, each against the mean.
    to_logs = np.eye(count, terms.shape[1]) / np.where(gains == 0, 1e-9, gains)[:count, None]
    to_logs = np.hstack([to_logs, 1j * to_logs])
    to_logs -= power(gains[:count]) @ to_logs / max(float(power(gains[:count]).sum()), 1e-300)
    own = covariance[: to_logs.shape[1], : to_logs.shape[1]] * max(1, residual_ratio) ** 2
    gain_spread, phase_spread = (
        np.sqrt(((part @ own) * part).sum(axis=1).clip(0)) for part in (to_logs.real, to_logs.imag)
    )
    drift_db = float(np.ptp(model.drift(drift).real)) / NEPERS_PER_DB
    linear = model.linearize(terms @ gains, drift)
    squares = np.bincount(linear.reading, linear.residual**2)
    misses = np.sqrt(squares / _reading_variances(model, terms[:, :count] * gains[:count]))
    return ChannelFit(
        gains[:count],
        gain_spread / NEPERS_PER_DB,
        np.degrees(phase_spread),
        residual_ratio,
        drift_db,
        is_ambiguous,
        misses,
    )


def _split(unknowns: Floats, count: int) -> tuple[Complexes, Floats]:
    return unknowns[:count] + 1j * unknowns[count : 2 * count], unknowns[2 * count :]


def _system(model: ReadingModel, terms: Complexes, unknowns: Floats, whiten: Whiten) -> tuple[Floats, Floats]:
    gains, drift = _split(unknowns, terms.shape[1])
    linear = model.linearize(terms @ gains, drift)
    changes = linear.along[:, None] * terms[linear.reading]
    white = whiten(np.column_stack([changes.real, -changes.imag, linear.by_drift, linear.residual]))
    prior = np.hstack([np.zeros((len(drift), 2 * len(gains))), np.eye(len(drift))]) / DRIFT_PRIOR
    return np.vstack([white[:, :-1], prior]), np.append(white[:, -1], -drift / DRIFT_PRIOR)


def _whitener(model: ReadingModel, linear: Linearization, terms: Complexes, correlated: bool) -> Whiten:
    spreads = _state_variances(model)
    scatter = sum(spreads) * len(model.board.parts) * power(terms).sum(axis=1)[linear.reading]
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


def _state_variances(model: ReadingModel) -> tuple[float, float]:
    """Of the log gain and of the phase of one part's state."""
    tolerances = model.board.tolerances
    share = 1 / len(model.board.parts)
    return (
        share * (tolerances.state_gain_db * NEPERS_PER_DB) ** 2,
        share * math.radians(tolerances.state_phase_deg) ** 2,
    )


def _reading_variances(model: ReadingModel, terms: Complexes) -> Floats:
    """Along one direction: from the detector, and from the states' own errors."""
    scatter = sum(_state_variances(model)) * len(model.board.parts) * power(terms).sum(axis=1)
    return np.asarray(model.noise**2 * power(terms.sum(axis=1)) + (model.floor + scatter) / 2)


def _has_alternative(model: ReadingModel, candidates: Complexes) -> bool:
    """Whether clearly different gains fit the power readings about as well as the best do."""
    errors = squared_errors(model.terms, np.abs(model.values), candidates)
    spare = max(len(model.values) - 2 * len(model.live), 1)
    variance = max(float(_reading_variances(model, model.terms * candidates[:, 0]).mean()), errors[0] / spare)
    is_close = errors < errors[0] + _ALTERNATIVE_CHI_SQUARE * variance
    return bool((is_close & (distances(candidates, candidates[:, 0]) > _ALTERNATIVE_DISTANCE)).any())


def best_readings(model: ReadingModel, fit: ChannelFit, candidates: Ints, count: int) -> Ints:
    """Which of the candidate codes would add most to the model's readings."""
    codes = np.concatenate([model.readings.codes, candidates])
    terms = model.terms_of(codes) * fit.gains
    sums = terms.sum(axis=1)
    deviation = np.sqrt(_reading_variances(model, terms))
    changes = terms * (phasor(-np.angle(sums)) / deviation)[:, None]
    rows = np.hstack([changes.real, -changes.imag]) * _CHANNEL_PRIOR
    taken, offered = np.split(rows, [len(model.values)])
    # Close to a null, the fit cannot tell in which direction a magnitude changes.
    offered = offered * (np.abs(sums) > _CLEAR_OF_NULL * deviation)[len(taken) :, None]
    return most_informative(Posterior.of(taken).covariance_of(offered), count)
