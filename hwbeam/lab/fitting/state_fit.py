"""The gain and phase of every state of every channel, as a sparse fit of the unit model.

A state's error is the sum of a few terms that real parts have, and a remainder of its own:

- a term for each bit that is set, as in a switched phase shifter or a step attenuator;
- harmonics of the phase, from the offset and imbalance of a vector modulator;
- a smooth function of the attenuation: the gain law, and the phase shift that goes with it.

How widely each kind of term scatters is fitted too (MacKay's evidence updates). So a kind that the part does
not have fades away, and a state that the readings hardly show follows the model.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.numeric import Complexes, Floats
from hwbeam.hardware.parts import Part
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.channel_fit import ChannelFit, channel_gains, readings_per_ramp
from hwbeam.lab.fitting.outliers import are_plausible, stand_out
from hwbeam.lab.fitting.posterior import SparsePosterior
from hwbeam.lab.fitting.priors import Prior
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations

_FIRST_SPREAD = 0.05  # nepers and radians: about 0.4 dB and 3 degrees
_LAW_PRIOR = Prior(1e-3, 1)  # what a kind of term fades to
_WANDER_PRIOR = Prior(0.05)  # over a twelfth of the run
_STEPS = (3, 2, 1, 1, 1, 1)  # of Gauss-Newton, between updates of the spreads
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


def fit_states(channels: ChannelFit, observed: Observations) -> StateFit:
    """Readings are left out only if they are few, and all the others then agree."""
    every = observed.in_first_direction if channels.room.is_unexplained else np.arange(len(observed.u))
    predicted = channels.model.linearize(observed, ()).field
    kept = every[are_plausible(np.abs(observed.readings.values[every]), np.abs(predicted[every]))]
    first = None
    while len(every) - len(kept) <= _MOST_OUTLIERS:
        fit = _fit_all(channels.model, observed.only(kept))
        is_outlier = stand_out(fit.misses) & (fit.misses >= _NEAR_WORST * fit.misses.max())
        if not is_outlier.any():
            return replace(fit, outliers=tuple(np.setdiff1d(every, kept).tolist()))
        if len(kept) == len(every):
            first = fit
        kept = kept[~is_outlier]
    return first or _fit_all(channels.model, observed.only(every))


def _fit_all(start: UnitModel, observed: Observations) -> StateFit:
    model = start.copy()
    model.fix_spreads()
    model.restart_drift(readings_per_ramp(observed))
    model.set_prior("gain_wander", _WANDER_PRIOR)
    model.set_prior("phase_wander", _WANDER_PRIOR)
    model.residual_ratio = 1.0
    _add_laws(model)
    for steps in _STEPS:
        model.fit(observed, steps - 1, adapts=False)
        model.fit(observed, 1)
    gain_spread, phase_spread = np.sqrt(_variances(model))
    return StateFit(
        channel_gains(model, observed),
        _by_field(model, model.state_factors),
        gain_spread / NEPERS_PER_DB,
        math.degrees(phase_spread),
        model.residual_ratio,
        model.reading_misses(observed) / model.residual_ratio,
    )


def _add_laws(model: UnitModel) -> None:
    """Each part's kinds of term take the place of the states' plain errors."""
    from scipy.sparse import csr_array, eye_array, kron

    board = model.board
    count = len(board.array)
    sizes = [part.usable for part in board.channel.parts]
    model.state_errors = "sparse"
    model.include(np.tile(np.arange(max(sizes))[:, None, None] % sizes, (1, count, 1)))
    model.set_prior("state_gain", Prior(0.0))
    model.set_prior("state_phase", Prior(0.0))
    elements, fields, codes = model.states.places
    for index, part in enumerate(board.channel.parts):
        own = np.flatnonzero(fields == index)
        places = own, elements[own] * part.usable + codes[own]
        selection = csr_array((np.ones(len(own)), places), (len(fields), count * part.usable))
        for number, terms in enumerate([eye_array(part.usable), *map(csr_array, model_terms(part))]):
            name = f"{part.field_names[0]}_{number}"
            model.add_state_law(name, selection @ kron(eye_array(count), terms, format="csr"), _LAW_PRIOR)
            model.spreads |= {f"{name}_gain": _FIRST_SPREAD, f"{name}_phase": _FIRST_SPREAD}


def _by_field(model: UnitModel, values: Complexes) -> list[Complexes]:
    """From the model's order of states, on the last axis, to live element and code."""
    elements, fields, codes = model.states.places
    order = np.lexsort((codes, elements))
    is_live = model.board.element_gains != 0
    tables = [values[..., order[fields[order] == index]] for index in range(model.states.fields)]
    return [one.reshape(*one.shape[:-1], len(is_live), -1)[..., is_live, :] for one in tables]


def _variances(model: UnitModel) -> Floats:
    """Of a state's log gain and of its phase, from the posterior's draws."""
    assert isinstance(model.posterior, SparsePosterior)
    draws = model.posterior.draws
    errors = sum(
        unit * (basis @ model.term_of(f"{name}_{kind}", draws).T).T
        for name, basis in model.state_laws.items()
        for kind, unit in (("gain", 1), ("phase", 1j))
        if basis.shape[1]
    )
    variances = np.zeros(2)
    for part, some in zip(model.board.channel.parts, _by_field(model, np.asarray(errors)), strict=True):
        # What all of a part's states share belongs to the channel. Weak states count as they radiate.
        weights = 10 ** (part.states()[0][: part.usable] / 20)
        centred = some - np.average(some, -1, weights, keepdims=True)
        variances += np.average([centred.real**2, centred.imag**2], -1, weights).mean(axis=(1, 2))
    return variances / model.states.fields


def model_terms(part: Part) -> list[Floats]:
    """Each kind of term but the remainder, by state and term."""
    gain_db, phase_deg = (one[: part.usable] for one in part.states())
    words = np.array((part.sent_words() or range(part.usable))[: part.usable])
    bits = (words[:, None] >> np.arange(part.sent_bits) & 1) - 0.5
    if part.kind == "phase-shifter":
        orders = np.arange(1, _HARMONICS + 1)
        angles = np.radians(phase_deg)[:, None] * orders
        return [bits, np.hstack([np.cos(angles), np.sin(angles)]) / np.tile(np.sqrt(orders), 2)]
    if part.kind == "delay":  # each bit switches a line in, and all lines may be too long by one factor
        return [bits, np.linspace(-0.5, 0.5, part.usable)[:, None]]
    loss = -gain_db.clip(gain_db[: part.listed].min()) / _LAW_SPACING_DB
    return [bits, (loss[:, None] - np.arange(math.ceil(loss.max()))).clip(0, 1)]
