"""Each channel's complex gain, from all readings at once.

The first estimate comes from the readings in the first direction. While the model of the room is chosen, the
states' own errors count as noise. But a state is as wrong each time that it is set, so in the last steps
those errors are unknowns too, with the priors that the board's tolerances give.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.numeric import MEDIAN_OF_NORMAL, Complexes, Floats, power
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting import room_fit
from hwbeam.lab.fitting.phase_retrieval import distances, retrieve_gains, squared_errors
from hwbeam.lab.fitting.posterior import MAX_FACTORED_ROWS
from hwbeam.lab.fitting.priors import Prior, unit_priors
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations, bench_terms

MAX_RESIDUAL_RATIO = 3.0  # a sound unit gives about 1, and one stuck bit 4 or more
MAX_UNCERTAINTY_DB = 1.0
MAX_UNCERTAINTY_DEG = 7.0  # either is no better than an uncalibrated board's gains
_ALTERNATIVE_CHI_SQUARE = 12.0  # a solution that fits worse by more than this is 400 times less likely
_ALTERNATIVE_DISTANCE = 0.12  # 7 degrees or 1 dB rms
_LIKE_RESIDUAL = 1.4  # a ratio of two residuals that chance gives, with the few readings of one direction
_MAX_STEPS = 12  # of Gauss-Newton
_LAST_STEP = 1e-3  # nepers or radians; the step after it would be a hundred times smaller
_STEPS_WITH_STATES = 2
_LAST_STEP_WITH_STATES = 0.1  # the model is linear within this, to 0.3 degrees on that one state
_OUTLIER_SIGMAS = 6.0
_MOST_OUTLIERS = 3  # more are a fault of the unit or of the bench, which the residual then shows
_SPARE_PER_OUTLIER = 12  # readings beyond the unknowns; with fewer, a wrong fit could pass by dropping some
_READINGS_PER_RAMP = 48  # of the drift: two reference readings fall within each
_MAX_RAMPS = 12
_WEAKEST_START = 1e-3  # of a typical channel, so that a dead one has a logarithm
_DERIVATIVE_STEP = 1e-6
_PRIORS = {
    # The first five are wide, and only there to pin down the common gain and phase.
    "channel_gain": Prior(1.0),
    "channel_phase": Prior(1.0),
    "gain_slope": Prior(0.3),
    "phase_slope": Prior(0.3),
    "cosine_power": Prior(0.7),
    "gain_wander": Prior(0.02, 0.3),
    "phase_wander": Prior(0.02, 0.3),
    "dwell_gain": Prior(0.05, 0.3),
    **dict.fromkeys(("element_shape", "coupling", "pair_coupling", "floor"), Prior(0.0)),
}
_LEAKAGE = Prior(3.0)  # in fields of one element


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """For the live elements. Uncertainties are one standard deviation, with common gain and phase aside."""

    gains: Complexes
    gain_uncertainty_db: Floats
    phase_uncertainty_deg: Floats
    residual_ratio: float  # the residual over what noise and tolerances explain
    drift_db: float  # from its lowest to its highest
    is_ambiguous: bool
    misses: Floats  # of each reading, in its standard deviations
    model: UnitModel  # with the states' errors as noise
    room: room_fit.RoomFindings
    outliers: tuple[int, ...] = ()  # the numbers of the readings that were left out

    @property
    def is_sound(self) -> bool:
        return bool(
            self.residual_ratio <= MAX_RESIDUAL_RATIO
            and self.gain_uncertainty_db.max() <= MAX_UNCERTAINTY_DB
            and self.phase_uncertainty_deg.max() <= MAX_UNCERTAINTY_DEG
        )


def fit_without_outliers(
    board: Board, observed: Observations, room: Room, guess: Complexes | None = None
) -> ChannelFit:
    """Readings are left out only if they are few, and all the others then agree."""
    readings = observed.readings
    first = fit_channels(board, observed, room, guess)
    if not _has_outlier(first):
        return first
    fit = first
    kept = np.arange(len(readings))
    spare = len(readings) - (1 if readings.coherent else 2) * len(first.gains)
    for _ in range(min(_MOST_OUTLIERS, spare // _SPARE_PER_OUTLIER)):
        kept = np.delete(kept, fit.misses.argmax())
        fit = fit_channels(board, observed.only(kept), room, guess)
        if fit.misses.max() <= _OUTLIER_SIGMAS:
            return replace(fit, outliers=tuple(np.setdiff1d(np.arange(len(readings)), kept).tolist()))
    return first


def _has_outlier(fit: ChannelFit) -> bool:
    usual = max(1.0, float(np.median(fit.misses)) / MEDIAN_OF_NORMAL)
    return bool(fit.misses.max() > _OUTLIER_SIGMAS * usual)


def fit_channels(
    board: Board, observed: Observations, room: Room, guess: Complexes | None = None
) -> ChannelFit:
    """`room` is what is known beforehand. From several directions, the rest of it is fitted too.

    If no room explains those, only the readings in the first direction count.
    """
    at_first = observed.only(observed.in_first_direction)
    gains, is_ambiguous = _first_gains(board, at_first, room, guess)
    if len(at_first.readings) == len(observed.readings):
        return _finished(_fitted(board, observed, room, gains), observed, room, is_ambiguous)
    model = _unfitted(board, observed, room, gains)
    room_fit.start_at_best_distance(model, observed)
    model.fit(observed, _MAX_STEPS, _LAST_STEP)
    misses = room_fit.fit_room(model, observed, lambda: _fitted(board, at_first, room, gains).residual_ratio)
    joint = replace(_finished(model, observed, room, is_ambiguous=False), misses=misses)
    if joint.is_sound and room_fit.is_credible(model):
        return joint
    alone = _finished(_fitted(board, at_first, room, gains), at_first, room, is_ambiguous)
    # What is as bad in one direction is the unit's own: a fault, or states that are still to be measured.
    is_units_own = MAX_RESIDUAL_RATIO < joint.residual_ratio <= _LIKE_RESIDUAL * alone.residual_ratio
    if room_fit.is_credible(model) and (is_units_own or not alone.is_sound) and not is_ambiguous:
        return joint
    if _has_outlier(alone):
        misses[observed.in_first_direction] = np.maximum(alone.misses, misses[observed.in_first_direction])
    return replace(alone, misses=misses, room=replace(alone.room, is_unexplained=True))


def _first_gains(
    board: Board, observed: Observations, room: Room, guess: Complexes | None
) -> tuple[Complexes, bool]:
    """Of the live channels, from one direction; and whether clearly different gains fit about as well."""
    readings = observed.readings
    response = room.steering_vectors(board.array, observed.u[:1], observed.v[:1])
    terms = (board.channel.gains(readings.codes) * response)[:, board.element_gains != 0]
    values = readings.values * np.sqrt(power(terms).sum() / max(float(power(readings.values).sum()), 1e-300))
    if readings.coherent:  # with one more unknown, for what leaks past the array
        return np.linalg.lstsq(np.column_stack([terms, np.ones(len(terms))]), values)[0][:-1], False
    candidates = retrieve_gains(terms, np.abs(values), guess)
    best = candidates[:, 0]
    errors = squared_errors(terms, np.abs(values), candidates)
    stated = _unfitted(board, observed, room, best).stated_variances(terms * best).mean()
    variance = max(float(stated), errors[0] / max(len(values) - 2 * len(best), 1))
    is_close = errors < errors[0] + _ALTERNATIVE_CHI_SQUARE * variance
    return best, bool((is_close & (distances(candidates, best) > _ALTERNATIVE_DISTANCE)).any())


def _unfitted(board: Board, observed: Observations, room: Room, gains: Complexes) -> UnitModel:
    model = UnitModel(board, _PRIORS | ({"leakage": _LEAKAGE} if observed.readings.coherent else {}), room)
    model.state_errors = "noise"
    model.first_gains = np.zeros(len(board.array), complex)
    model.first_gains[board.element_gains != 0] = np.where(abs(gains) > _WEAKEST_START, gains, _WEAKEST_START)
    model.restart_drift(readings_per_ramp(observed))
    return model


def _fitted(board: Board, observed: Observations, room: Room, gains: Complexes) -> UnitModel:
    model = _unfitted(board, observed, room, gains)
    model.fit(observed, _MAX_STEPS, _LAST_STEP)
    return model


def readings_per_ramp(observed: Observations) -> float:
    count = len(observed.readings)
    return count / min(1 + count // _READINGS_PER_RAMP, _MAX_RAMPS)


def _finished(model: UnitModel, observed: Observations, known: Room, is_ambiguous: bool) -> ChannelFit:
    misses = model.reading_misses(observed)
    spare = max(len(model.misses) - float((1 - model.posterior.variances).sum()), 1)
    last = model
    squares = float(model.misses @ model.misses)
    if len(model.misses) <= MAX_FACTORED_ROWS:
        last = model.copy()
        last.state_errors = "sparse"
        for name in ("state_gain", "state_phase"):
            last.set_prior(name, Prior(unit_priors(model.board)[name].spread * model.residual_ratio))
        last.fit(observed, _STEPS_WITH_STATES, _LAST_STEP_WITH_STATES, adapts=False)
        states = [last.values[name] / last.spreads[name] for name in ("state_gain", "state_phase")]
        squares = float(last.misses @ last.misses + np.square(states).sum())
    residual_ratio = model.residual_ratio * math.sqrt(squares / spare)
    variances = _gain_variances(last, observed) * (max(1, residual_ratio) / model.residual_ratio) ** 2
    gain_spread, phase_spread = np.sqrt(variances + room_fit.hidden_variance(model, observed))
    return ChannelFit(
        channel_gains(last, observed),
        gain_spread / NEPERS_PER_DB,
        np.degrees(phase_spread),
        residual_ratio,
        _drift_db(last, observed),
        is_ambiguous,
        misses,
        model,
        room_fit.RoomFindings.of(model, observed, known),
    )


def channel_gains(model: UnitModel, observed: Observations) -> Complexes:
    """Of the live channels, with what a reading in the first direction cannot tell from them.

    A calibration has no other place for coupling, and a beam in that direction is then right. Nor do the
    readings fix the bench's zero well enough to overrule the source angle that the user gave.
    """
    gains = (model.first_gains * model.channel_factors)[model.board.element_gains != 0]
    return np.asarray(gains * _taken_in(model, observed))


def _taken_in(model: UnitModel, observed: Observations) -> Complexes:
    """The direct wave as fitted, over that from the given direction to the array as it is described."""
    array = model.board.array
    is_live = model.board.element_gains != 0
    u = observed.u[:1]
    v = observed.v[:1]
    room = replace(model.room, echoes=())
    fitted = room.steering_vectors(array, *model.true_directions(u, v)) @ model.coupling
    given = Room(room.curvature).steering_vectors(array, u, v)
    return np.asarray(fitted[0, is_live] / given[0, is_live])


def _gain_variances(model: UnitModel, observed: Observations) -> Floats:
    """Of the log gains and of the phases of `channel_gains`, each against the mean."""
    is_live = model.board.element_gains != 0
    by_gain = np.eye(len(is_live), dtype=complex)[is_live]
    changes = {"channel_gain": by_gain, "channel_phase": 1j * by_gain}
    before = _taken_in(model, observed)
    for name in filter(model.spreads.get, ("coupling", "offset", "axis_offset")):
        moved = model.copy()
        columns = []
        for step in _DERIVATIVE_STEP * np.eye(len(model.values[name])):
            moved.values[name] = model.values[name] + step
            columns.append(np.log(_taken_in(moved, observed) / before) / _DERIVATIVE_STEP)
        changes[name] = np.transpose(columns)
    # A weak channel is uncertain, and must not make the mean so.
    weights = power(channel_gains(model, observed))
    changes = {name: rows - weights @ rows / weights.sum() for name, rows in changes.items()}
    both = {name: np.vstack([rows.real, rows.imag]) for name, rows in changes.items()}
    return model.variances_of(both).reshape(2, -1)


def _drift_db(model: UnitModel, observed: Observations) -> float:
    terms = bench_terms(observed, model.readings_per_ramp)[0]
    drift = sum(terms[name] @ model.values[name] for name in ("run_gain", "gain_slope", "gain_wander"))
    return float(np.ptp(drift)) / NEPERS_PER_DB
