"""The gain and phase of every state of every channel, as one sparse fit.

Each state is pulled toward its nominal value by how widely the states turn out to scatter. So a state that
the readings hardly show keeps about its nominal value, and does not take on their noise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwbeam.base.numeric import Complexes, Floats
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.model import DRIFT_PRIOR, Model

_FIRST_SPREAD = 0.12  # nepers and radians: about 1 dB and 7 degrees
_LEAST_SPREAD = 1e-3
_NULL_SHARE = 0.05  # a reading near a null is trusted no more than one at this share of the usual power
_DRAWS = 2


@dataclass(frozen=True, eq=False)
class StateFit:
    gains: Complexes  # of the live channels
    factors: list[Complexes]  # on the nominal gains; for each field, by live element and state
    uncertainty_db: float  # rms over the states
    uncertainty_deg: float
    misfit: float


def fit_states(model: Model, gains: Complexes) -> StateFit:
    sizes, count = [part.usable for part in model.board.channel.parts], len(gains)
    field_of = np.tile(np.repeat(np.arange(len(sizes)), sizes), count)
    groups = np.concatenate([field_of, field_of + len(sizes)])  # log gains by field, and then phases
    spreads = np.full(2 * len(sizes), _FIRST_SPREAD)
    fit, rng = _Fit(model, gains, sizes), np.random.default_rng(0)
    for steps in (4, 2, 2, 2):
        for _ in range(steps):
            system, residual = fit.system(spreads[groups])
            fit.advance(_solve(system, residual, fit.scaled))
        noise = [
            _solve(system, rng.standard_normal(len(residual)), rng.standard_normal(system.shape[1]))
            for _ in range(_DRAWS)
        ]
        unknown = np.mean(np.square(noise), axis=0)  # the share of each prior variance that is left
        misfit = math.sqrt(float(residual @ residual) / max(len(residual) - float((1 - unknown).sum()), 1))
        fit.noise_scale *= max(misfit, 1 / fit.noise_scale)
        variances = unknown[: len(groups)] * spreads[groups] ** 2
        known = np.bincount(groups, 1 - unknown[: len(groups)]).clip(1)
        spreads = np.sqrt(np.bincount(groups, fit.states**2) / known).clip(_LEAST_SPREAD, 1)
    gain_spread, phase_spread = np.sqrt(variances.reshape(2, -1).mean(axis=1))
    factors = np.split(np.exp(fit.logs), np.cumsum(sizes)[:-1], axis=1)
    return StateFit(
        fit.gains, factors, gain_spread / NEPERS_PER_DB, math.degrees(phase_spread), fit.noise_scale
    )


class _Fit:
    """The unknowns: the states' log gains and phases, the channels', and the drift."""

    def __init__(self, model: Model, gains: Complexes, sizes: list[int]) -> None:
        self._model, self._first_gains, self._sizes = model, gains, sizes
        self._ends = np.cumsum([2 * len(gains) * sum(sizes), 2 * len(gains), model.drift_count])
        self._unknowns, self._priors = np.zeros(self._ends[-1]), np.ones(self._ends[-1])
        self.noise_scale = 1.0

    @property
    def states(self) -> Floats:
        return self._unknowns[: self._ends[0]]

    @property
    def logs(self) -> Complexes:
        log_gain, phase = self.states.reshape(2, len(self._first_gains), -1)
        return np.asarray(log_gain + 1j * phase)

    @property
    def gains(self) -> Complexes:
        log_gain, phase = self._unknowns[self._ends[0] : self._ends[1]].reshape(2, -1)
        return np.asarray(self._first_gains * np.exp(log_gain + 1j * phase))

    @property
    def scaled(self) -> Floats:
        return np.asarray(self._unknowns / self._priors)

    def advance(self, step: Floats) -> None:
        self._unknowns = self._unknowns + (step * self._priors).clip(-0.3, 0.3)

    def system(self, spreads: Floats) -> tuple[Any, Floats]:
        """In units of each row's noise and each unknown's prior."""
        from scipy.sparse import csr_array, diags_array, hstack

        model = self._model
        codes = model.readings.codes[:, model.live] + np.cumsum([0, *self._sizes[:-1]])
        errors = self.logs[np.arange(len(model.live))[:, None], codes].sum(axis=-1)
        terms = model.terms * self.gains * np.exp(errors)
        linear = model.about(terms.sum(axis=1), self._unknowns[self._ends[1] :])
        changes = linear.along[:, None] * terms[linear.reading]
        usual = (np.abs(terms) ** 2).sum(axis=1)[linear.reading]
        deviation = np.sqrt(linear.variance + model.noise**2 * _NULL_SHARE * usual) * self.noise_scale
        self._priors = np.concatenate([spreads, np.full(self._ends[2] - self._ends[0], DRIFT_PRIOR)])
        dense = csr_array(np.hstack([changes.real, -changes.imag, linear.by_drift]))
        matrix = hstack([*model.by_states(linear, terms), dense], format="csr")
        return diags_array(1 / deviation) @ matrix @ diags_array(self._priors), linear.residual / deviation


def _solve(system: Any, residual: Floats, now: Floats) -> Floats:
    """The step that minimises |system step - residual|^2 + |now + step|^2."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    transposed, size = system.T.tocsr(), system.shape[1]
    normal = LinearOperator((size, size), lambda step: transposed @ (system @ step) + step, dtype=float)
    scaling = diags_array(1 / (system.multiply(system).sum(axis=0) + 1))
    return np.asarray(cg(normal, transposed @ residual - now, rtol=1e-6, maxiter=600, M=scaling)[0])
