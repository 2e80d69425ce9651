"""The gain and phase of every state of every channel, as one sparse fit.

A state's error is the sum of a few terms that real parts have, and a remainder of its own:

- a term for each bit that is set, as in a switched phase shifter or a step attenuator;
- harmonics of the phase, from the offset and imbalance of a vector modulator;
- a smooth function of the attenuation: the gain law, and the phase shift that goes with it.

How widely each kind of term scatters is fitted too (MacKay's evidence updates). So a kind that the part does
not have fades away, and a state that the readings hardly show follows the model.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.hardware.parts import Part
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.model import DRIFT_PRIOR, ReadingModel
from hwbeam.lab.fitting.outliers import are_plausible, stand_out

_FIRST_SPREAD = 0.05  # nepers and radians: about 0.4 dB and 3 degrees
_LEAST_SPREAD = 1e-3
_NULL_SHARE = 0.05  # a reading near a null is trusted no more than one at this share of the usual power
_DRAWS = 3  # from the posterior, for its variances
_STEPS = (3, 2, 1, 1, 1, 1)  # of Gauss-Newton, between updates of the spreads
_MAX_DENSE_ROWS = 2000  # up to here a Cholesky factor is faster than conjugate gradients
_DENSE_SHARE = 0.05  # of the rows: a column that is in more is multiplied as a dense one
_MAX_ITERATIONS = 400  # of conjugate gradients; the next Gauss-Newton step goes on from there
_MAX_STEP = 0.3  # nepers or radians, within which the model is nearly linear
_MOST_OUTLIERS = 6  # more are a fault of the unit or of the bench, which the residual then shows
_NEAR_WORST = 0.5  # of the worst miss. An outlier bends the fit, so lesser misses may be its doing
_HARMONICS = 4
_LAW_SPACING_DB = 3.0  # between the knots of the gain law


@dataclass(frozen=True, eq=False)
class StateFit:
    gains: Complexes  # of the live channels
    factors: list[Complexes]  # on the nominal gains; for each field, by live element and state
    uncertainty_db: float  # rms over the states
    uncertainty_deg: float
    residual_ratio: float
    misses: Floats  # of each reading that was fitted, in its standard deviations
    outliers: tuple[int, ...] = ()  # the numbers of the readings that were left out

    @property
    def worst_deg(self) -> float:
        """A gain error counts as the phase error of the same size: 0.15 dB is 1 degree."""
        return max(self.uncertainty_deg, math.degrees(self.uncertainty_db * NEPERS_PER_DB))


def fit_states(model: ReadingModel, gains: Complexes) -> StateFit:
    """Readings are left out only if they are few, and all the others then agree."""
    every = np.arange(len(model.readings))
    kept = every[are_plausible(np.abs(model.values), np.abs(model.terms @ gains))]
    first = None
    while len(every) - len(kept) <= _MOST_OUTLIERS:
        fit = _fit_all(ReadingModel(model.board, model.readings.only(kept), model.source), gains)
        is_outlier = stand_out(fit.misses) & (fit.misses >= _NEAR_WORST * fit.misses.max())
        if not is_outlier.any():
            return replace(fit, outliers=tuple(np.setdiff1d(every, kept).tolist()))
        if len(kept) == len(every):
            first = fit
        kept = kept[~is_outlier]
    return first or _fit_all(model, gains)


def _fit_all(model: ReadingModel, gains: Complexes) -> StateFit:
    fit = _Fit(model, gains)
    rng = np.random.default_rng(0)
    groups = fit.groups
    spreads = np.full(groups.max() + 1, _FIRST_SPREAD)
    terms = slice(len(groups))
    for steps in _STEPS:
        for _ in range(steps):
            system, residual = fit.system(spreads[groups])
            fit.advance(system.solve(residual, fit.scaled))
        priors = rng.standard_normal((_DRAWS, system.shape[1]))
        draws = np.array([system.solve(rng.standard_normal(len(residual)), prior) for prior in priors])
        # A draw keeps whatever of its prior the readings do not show. What it lost is what was measured.
        measured = np.mean((draws + priors) ** 2, axis=0)
        residual_ratio = math.sqrt(
            float(residual @ residual) / max(len(residual) - measured.sum(), 0.1 * len(residual))
        )
        fit.noise_scale *= max(residual_ratio, 1 / fit.noise_scale)
        errors = np.array([fit.as_states(draw[terms] * spreads[groups]) for draw in draws])
        squares = np.bincount(groups, fit.terms**2)
        known = np.bincount(groups, measured[terms])
        # MacKay's update for each kind of term: spread^2 = sum(x^2) / (unknowns measured).
        spreads = np.sqrt(squares / known.clip(1)).clip(_LEAST_SPREAD, 1)
    ends = np.cumsum(fit.sizes)[:-1]
    # What all of a part's states share belongs to the channel. Weak states count as little as they radiate.
    variances = np.zeros(2)
    for part, some in zip(model.board.channel.parts, np.split(errors, ends, axis=-1), strict=True):
        weights = 10 ** (part.states()[0][: part.usable] / 20)
        centred = some - np.average(some, -1, weights, keepdims=True)
        variances += np.average(centred**2, -1, weights).mean(axis=(0, 2)) / len(fit.sizes)
    gain_spread, phase_spread = np.sqrt(variances)
    factors = np.split(np.exp(fit.logs), ends, axis=1)
    # A complex reading has two rows.
    misses = np.abs(residual).reshape(-1, len(model.readings)).max(axis=0)
    return StateFit(
        fit.gains, factors, gain_spread / NEPERS_PER_DB, math.degrees(phase_spread), fit.noise_scale, misses
    )


def model_terms(part: Part) -> list[Floats]:
    """Each kind of term but the remainder, by state and term."""
    gain_db, phase_deg = (one[: part.usable] for one in part.states())
    words = np.array((part.sent_words() or range(part.usable))[: part.usable])
    bits = (words[:, None] >> np.arange(part.sent_bits) & 1) - 0.5
    if part.kind == "phase-shifter":
        orders = np.arange(1, _HARMONICS + 1)
        angles = np.radians(phase_deg)[:, None] * orders
        return [bits, np.hstack([np.cos(angles), np.sin(angles)]) / np.tile(np.sqrt(orders), 2)]
    loss = -gain_db.clip(gain_db[: part.listed].min()) / _LAW_SPACING_DB
    return [bits, (loss[:, None] - np.arange(math.ceil(loss.max()))).clip(0, 1)]


class _Fit:
    """The unknowns: the terms of the states' log gains and of their phases, the channels', and the drift."""

    def __init__(self, model: ReadingModel, gains: Complexes) -> None:
        from scipy.sparse import block_diag, csr_array, eye_array, hstack, kron

        self._model = model
        self._first_gains = gains
        self.sizes = [part.usable for part in model.board.channel.parts]
        kinds = [
            [eye_array(part.usable), *map(csr_array, model_terms(part))] for part in model.board.channel.parts
        ]
        self._basis = kron(eye_array(len(gains)), block_diag([hstack(some) for some in kinds]), format="csr")
        widths = [kind.shape[1] for some in kinds for kind in some]
        groups = np.tile(np.repeat(np.arange(len(widths)), widths), len(gains))
        self.groups: Ints = np.concatenate([groups, groups + len(widths)])
        self._ends = np.cumsum([len(self.groups), 2 * len(gains), model.drift_count])
        self._unknowns = np.zeros(self._ends[-1])
        self._priors = np.ones(self._ends[-1])
        self.noise_scale = 1.0

    @property
    def terms(self) -> Floats:
        return self._unknowns[: self._ends[0]]

    def as_states(self, terms: Floats) -> Floats:
        """Log gain and phase, by element and state."""
        return np.asarray((self._basis @ terms.reshape(2, -1).T).T.reshape(2, len(self._first_gains), -1))

    @property
    def logs(self) -> Complexes:
        log_gain, phase = self.as_states(self.terms)
        return np.asarray(log_gain + 1j * phase)

    @property
    def gains(self) -> Complexes:
        log_gain, phase = self._unknowns[self._ends[0] : self._ends[1]].reshape(2, -1)
        return np.asarray(self._first_gains * np.exp(log_gain + 1j * phase))

    @property
    def scaled(self) -> Floats:
        return np.asarray(self._unknowns / self._priors)

    def advance(self, step: Floats) -> None:
        self._unknowns = self._unknowns + (step * self._priors).clip(-_MAX_STEP, _MAX_STEP)

    def system(self, spreads: Floats) -> tuple[Any, Floats]:
        """In units of each row's noise and each unknown's prior."""
        from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack

        model = self._model
        codes = model.readings.codes[:, model.live] + np.cumsum([0, *self.sizes[:-1]])
        errors = self.logs[np.arange(len(model.live))[:, None], codes].sum(axis=-1)
        terms = model.terms * self.gains * np.exp(errors)
        linear = model.linearize(terms.sum(axis=1), self._unknowns[self._ends[1] :])
        changes = linear.along[:, None] * terms[linear.reading]
        usual = (np.abs(terms) ** 2).sum(axis=1)[linear.reading]
        deviation = np.sqrt(linear.variance + model.noise**2 * _NULL_SHARE * usual) * self.noise_scale
        self._priors = np.concatenate([spreads, np.full(self._ends[2] - self._ends[0], DRIFT_PRIOR)])
        dense = csr_array(np.hstack([changes.real, -changes.imag, linear.by_drift]))
        rows = diags_array(1 / deviation) @ hstack([*model.by_states(linear, terms), dense], format="csr")
        basis = block_diag([self._basis, self._basis, eye_array(dense.shape[1])], format="csr")
        return _System(rows, basis @ diags_array(self._priors)), linear.residual / deviation


class _System:
    """The Jacobian, as the product of two sparse matrices, which is far denser than either."""

    def __init__(self, rows: Any, basis: Any) -> None:
        self._rows = rows
        self._basis = basis
        self._transposes = (basis.T.tocsr(), rows.T.tocsr())
        self.shape = rows.shape[0], basis.shape[1]
        self._factor = self._factorize() if self.shape[0] <= _MAX_DENSE_ROWS else None

    def _factorize(self) -> Any:
        """Of I + J J'. The model's terms are few and in most rows; the remainders are many and in few."""
        from scipy.linalg import cho_factor

        jacobian = (self._rows @ self._basis).tocsc()
        is_dense = np.diff(jacobian.indptr) > _DENSE_SHARE * self.shape[0]
        dense = jacobian[:, is_dense].toarray()
        sparse = jacobian[:, ~is_dense]
        gram = dense @ dense.T + (sparse @ sparse.T).toarray() + np.eye(self.shape[0])
        return cho_factor(gram, overwrite_a=True, check_finite=False)

    def _times(self, step: Floats) -> Floats:
        return np.asarray(self._rows @ (self._basis @ step))

    def _transposed_times(self, residual: Floats) -> Floats:
        return np.asarray(self._transposes[0] @ (self._transposes[1] @ residual))

    def solve(self, residual: Floats, now: Floats) -> Floats:
        """The step that minimises |J step - residual|^2 + |now + step|^2."""
        from scipy.linalg import cho_solve
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, cg

        if self._factor is not None:
            weights = cho_solve(self._factor, residual + self._times(now), check_finite=False)
            return self._transposed_times(weights) - now
        size = self.shape[1]
        normal = LinearOperator(
            (size, size), lambda step: self._transposed_times(self._times(step)) + step, dtype=float
        )
        diagonal = self._basis.multiply(self._basis).T @ self._rows.multiply(self._rows).sum(axis=0)  # nearly
        wanted = self._transposed_times(residual) - now
        scaling = diags_array(1 / (diagonal + 1))
        return np.asarray(cg(normal, wanted, rtol=1e-6, maxiter=_MAX_ITERATIONS, M=scaling)[0])
