"""The far-field pattern of a beam that was measured in a room.

The unit model is fitted to the beam's readings m, together with the room's survey if there is one. It gives
the beam's amplitude r in the room and f in the far field, and

    corrected = |m - r + f|

so whatever the model misses stays in the pattern. The fit's uncertainty of f - r, and what the survey left
unexplained, make the room's error.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, from_db, phasor, power, to_db
from hwbeam.devices.instruments.backlash import Approach
from hwbeam.hardware.board import BoardDetectorSpec, Tolerances
from hwbeam.hardware.generic import HardwareSpec
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.priors import Prior
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.system import System
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring.readings import Readings
from hwbeam.lab.verification.acceptance import AcceptanceLimits, Conditions, Measurement
from hwbeam.lab.verification.figures import COVERAGE_FACTOR
from hwbeam.lab.verification.play import allowing_for_play
from hwbeam.lab.verification.room_survey import RoomSurvey, unexplained_error
from hwbeam.lab.verification.specification import null_directions

_STEPS = 12
_LAST_STEP = 0.003
_FIRST_SHARES = (0.3, 0.5, 0.7)  # of a beam's readings, from the highest down, that are fitted before all are
_FIRST_STEPS = 3
_GAIN_TERMS = ("channel_gain", "channel_phase", "state_gain", "state_phase")
_CORRECTION_ERROR = 0.02  # of a correction: no fitted room is exact
_HIGHEST_SINE = math.sin(math.radians(80))  # nearer to the horizon, no element pattern is known well
_MOST_READINGS = 1500  # that are fitted; the time grows with their square
_MOST_COUPLED = 256  # elements
_LOW_LEVEL = 0.2  # of the peak: -14 dB, under which sidelobes and nulls lie
_SLOPE_STEP = 1e-4  # in u
_STATES_IN_DOUBT = 2  # for each part: the beam's own state, and the survey's, which passes for the channel
_MOST_WIDENING = 1.25  # of the tolerances
_CHANCE_RATIO = 1.5  # of the misses' power to the noise's


@dataclass(frozen=True, eq=False)
class BeamModel:
    """The unit model, before it has seen a beam's readings."""

    model: UnitModel
    codes: Ints
    survey: RoomSurvey | None = None
    peak_db: float = 0.0  # the beam's highest reading, in the survey's units

    @classmethod
    def surveyed(cls, survey: RoomSurvey, codes: Ints, peak_db: float, trimmed: Complexes | None) -> Self:
        """Other gains can give the same amplitudes in the room, so the fit starts from any `trimmed` ones."""
        model = survey.model
        if trimmed is not None:
            model = model.copy()
            model.include(codes[None])
            gains = model.gains(codes)
            live = np.flatnonzero(gains * trimmed)
            ratios = np.linalg.solve(model.coupling, trimmed)[live] / gains[live]
            logs = np.log(ratios / np.average(ratios, weights=power(gains[live])))
            states = model.states.find(codes, np.arange(len(codes)))[live, 0]
            model.values["state_gain"][states] += logs.real
            model.values["state_phase"][states] += logs.imag
        return cls(model, codes, survey, peak_db)

    @classmethod
    def of_gains(cls, conditions: Conditions, detector: BoardDetectorSpec, room: Room) -> Self:
        """One set of codes cannot tell a state's error from its channel's, so any hardware will do."""
        array = conditions.array
        tolerances = conditions.tolerances
        total = Tolerances(gain_db=tolerances.total_gain_db, phase_deg=tolerances.total_phase_deg)
        generic = HardwareSpec(phase_bits=1).apply(array, None, None)
        assert generic is not None
        board = replace(generic, tolerances=total, detector=detector)
        held = ["state_gain", "state_phase", "pair_coupling", "gain_wander"]
        if len(array) > _MOST_COUPLED:
            held.append("coupling")
        model = UnitModel(board, dict.fromkeys(held, Prior(0.0)), room)
        codes = board.channel.nearest(np.ones(len(array), complex))
        model.first_gains = conditions.gains / board.channel.gains(codes)
        return cls(model, codes)

    def steering_vectors(self, u: Floats, v: Floats) -> Complexes:
        """In the room."""
        model = self.model
        cosine_power = float(model.values["cosine_power"][0])
        true_u, true_v = model.true_directions(u, v)
        return model.room.steering_vectors(model.board.array, true_u, true_v, None, cosine_power)

    def far_field(self, u: Floats, v: Floats, level_db: Floats, nulls: Bools) -> tuple[Floats, Floats]:
        """The corrected levels in dB, and outside the main lobe their standard deviations over the peak."""
        measured = from_db(level_db)
        fitted = np.flatnonzero(np.hypot(u, v) <= _HIGHEST_SINE)
        if len(fitted) == 0:
            fitted = np.arange(len(u))
        if len(fitted) > _MOST_READINGS:
            fitted = np.sort(np.random.default_rng(0).choice(fitted, _MOST_READINGS, replace=False))
        model = self._fitted_to(u[fitted], v[fitted], measured[fitted])
        in_room = model.level_in_room(self.codes, u, v, with_floor=True)
        far = model.level(self.codes, u, v, with_floor=True)
        scale = max(float(measured[fitted] @ in_room[fitted]), 1e-300) / float(power(in_room[fitted]).sum())
        misses = measured / scale - in_room
        corrected = np.abs(far + misses)
        is_low = far <= max(_LOW_LEVEL * far.max(), far.min())
        noise = (model.board.detector.noise_db * NEPERS_PER_DB * in_room) ** 2
        # The noise of a reading that an echo has raised stays in the corrected level.
        variances = noise * (1 - (far / in_room) ** 2).clip(0)
        for some in np.array_split(np.flatnonzero(is_low), 1 + len(u) // _MOST_READINGS):
            places = np.append(far.argmax(), some)
            variances[some] += _correction_variances(model, self.codes, u[places], v[places])
        if (judged := fitted[is_low[fitted]]).size:
            expected = _CHANCE_RATIO * float(np.mean(noise[judged] + model.floor_power / 2))
            variances += max(float(np.mean(misses[judged] ** 2)) - expected, 0.0)
        if nulls.any():
            variances[nulls] += (self._mirrored_change(model, u[nulls], v[nulls]) / COVERAGE_FACTOR) ** 2
        errors = np.where(is_low, np.sqrt(variances) / float(far.max()), 0.0)
        return to_db(corrected * scale), errors

    def _mirrored_change(self, fitted: UnitModel, u: Floats, v: Floats) -> Floats:
        """How far the far field's amplitude moves if the field in the room passes zero on its other side.

        Near a minimum, that field is Z = t (x + j d), with x along the scan. Amplitudes do not show the sign
        of d, and a linear posterior knows only the one that was fitted. The other sign moves Z, and the far
        field with it, by -2 j d t. It counts where the model, before this beam's readings, allows it as well.
        """
        field = fitted.predict(self.codes, u, v)
        slope = fitted.predict(self.codes, u - np.copysign(_SLOPE_STEP, u), v) - field
        change = field.conj() * phasor(2 * np.angle(slope)) - field
        terms = fitted.steering_vectors(u, v) * fitted.gains(self.codes)
        if self.survey is None:
            spread = math.hypot(self.model.spreads["channel_gain"], self.model.spreads["channel_phase"])
        else:
            spread = self.model.state_spread() * math.sqrt(_STATES_IN_DOUBT * self.codes.shape[1])
        variance = spread**2 * power(terms).sum(axis=1) / 2
        departure = field - self.model.predict(self.codes, u, v)
        is_possible = power(departure + change) - power(departure) < COVERAGE_FACTOR**2 * variance
        far = terms.sum(axis=1)
        return np.where(is_possible, np.abs(np.abs(far + change) - np.abs(far)), 0.0)

    def _fitted_to(self, u: Floats, v: Floats, amplitudes: Floats) -> UnitModel:
        """A low amplitude fits a field of either sign, so after a survey the highest readings come first."""
        model = self.model
        for share in (*_FIRST_SHARES, 1.0) if self.survey else (1.0,):
            gains = {name: model.values[name].copy() for name in _GAIN_TERMS}
            model = self.model.copy()  # a model takes only readings that follow those it has seen
            model.values |= gains
            is_kept = amplitudes >= np.quantile(amplitudes, 1 - share)
            observed = self._observations(u[is_kept], v[is_kept], amplitudes[is_kept])
            model.fit(observed, _STEPS if share == 1 else _FIRST_STEPS, _LAST_STEP)
        return model

    def _observations(self, u: Floats, v: Floats, amplitudes: Floats) -> Observations:
        """The beam's readings are one run and one dwell, after the survey's."""
        codes = np.broadcast_to(self.codes, (len(u), *self.codes.shape))
        zeros = np.zeros(len(u), int)
        if self.survey is None:
            return Observations(Readings(codes, amplitudes.astype(complex), zeros, False), u, v, zeros)
        earlier = self.survey.observed
        readings = Readings(
            np.concatenate([earlier.readings.codes, codes]),
            np.append(earlier.readings.values, amplitudes * from_db(self.peak_db)),
            np.append(earlier.readings.runs, zeros + earlier.readings.runs.max() + 1),
            False,
        )
        dwells = np.append(earlier.dwells, zeros + earlier.dwells.max() + 1)
        return Observations(readings, np.append(earlier.u, u), np.append(earlier.v, v), dwells)


def in_far_field(
    measurement: Measurement,
    model: BeamModel | None,
    detector: BoardDetectorSpec,
    beams: int,
    approach: Approach | None = None,
) -> Measurement:
    """With the far field's levels and the room's errors. Without a `model`, the levels need no correction.

    The checks are of the readings themselves, against the prediction in the room, so no fit can pass a unit.
    Where the survey explains all of the room, the corrected levels must pass them too.
    """
    conditions = measurement.conditions
    unexplained = unexplained_error(conditions.room)
    if model is None:
        conditions = replace(conditions, room_error=unexplained, room_null_error=unexplained)
        return replace(measurement, conditions=conditions)
    scan = measurement.scan
    u, v, level_db = _all_readings(measurement)
    is_read = ~np.isnan(level_db)
    far_db = np.full(len(u), np.nan)
    errors = np.zeros(len(u))
    is_null = np.arange(len(u)) >= len(scan)
    far_db[is_read], errors[is_read] = model.far_field(
        u[is_read], v[is_read], level_db[is_read], is_null[is_read]
    )
    far_db -= far_db[: len(scan)].max()
    room_error = math.hypot(errors[~is_null].max(), unexplained)
    null_error = room_error  # a null between two readings of a file has no error of its own
    if is_read[is_null].any():
        null_error = math.hypot(errors[is_null].max(), unexplained)

    tolerances = conditions.tolerances if model.survey is None else _widened(conditions, room_error)
    limits = partial(AcceptanceLimits, conditions.array, tolerances, detector, conditions.gains, beams=beams)
    checked = measurement  # against the stated distance
    if model.survey is not None:
        in_room = limits(model.steering_vectors(*scan.cosines))
        checked = in_room.measurement(measurement.beam, scan, measurement.level_db)
        checked = allowing_for_play(checked, approach, model.steering_vectors, limits)
    far = limits(conditions.array.steering_vectors(*scan.cosines))
    if model.survey is not None and checked.is_within_tolerances and not conditions.room.unexplained:
        # A room can mask a fault, by filling the nulls in which it would show.
        corrected = far.measurement(measurement.beam, scan, far_db[: len(scan)])
        corrected = allowing_for_play(corrected, approach, conditions.array.steering_vectors, limits)
        checked = checked if corrected.is_within_tolerances else corrected
    return replace(
        checked,
        level_db=far_db[: len(scan)],
        null_db=None if measurement.null_db is None else far_db[len(scan) :],
        band_db=far.band(far_db[: len(scan)]),
        predicted_db=to_db(far.predicted),
        intent=measurement.intent,
        conditions=replace(
            conditions,
            floor_db=far.conditions.floor_db,
            room=replace(conditions.room, is_corrected=True),
            room_error=room_error,
            room_null_error=null_error,
        ),
    )


def _all_readings(measurement: Measurement) -> tuple[Floats, Floats, Floats]:
    """u, v and the level in dB: of the scan, and then in the nulls."""
    u, v = measurement.scan.cosines
    if measurement.null_db is None or measurement.intent is None or len(measurement.null_db) == 0:
        return u, v, measurement.level_db
    null_u, null_v = null_directions(measurement.conditions.array, measurement.intent)
    return np.append(u, null_u), np.append(v, null_v), np.append(measurement.level_db, measurement.null_db)


def _widened(conditions: Conditions, room_error: float) -> Tolerances:
    """The fitted room is a little off, as if the channels were. A fault must still show, so this is bounded.

    Channel errors of rms e move a level by e |g| / (sqrt(2) sum |g|) of the peak.
    """
    tolerances = conditions.tolerances
    sizes = np.abs(conditions.gains)
    added = room_error * math.sqrt(2) * float(sizes.sum()) / max(float(np.linalg.norm(sizes)), 1e-300)
    own = math.hypot(tolerances.total_gain_db * NEPERS_PER_DB, math.radians(tolerances.total_phase_deg))
    factor = min(math.hypot(own, added) / max(own, 1e-300), _MOST_WIDENING)
    return Tolerances(
        gain_db=factor * tolerances.total_gain_db, phase_deg=factor * tolerances.total_phase_deg
    )


def _correction_variances(model: UnitModel, codes: Ints, u: Floats, v: Floats) -> Floats:
    """Of f - r, relative to f in the first direction, which is the peak's and is left out.

    An error e across a field F adds about e^2 / (2 |F|) to its amplitude, and at most e.
    """
    zeros = np.zeros(len(u), int)
    repeated = np.broadcast_to(codes, (len(u), *codes.shape))
    planned = Observations(Readings(repeated, zeros.astype(complex), zeros, False), u, v, zeros)
    fitted = [name for name, spread in model.spreads.items() if spread]
    rows = []
    sizes = []
    for in_room in (False, True):
        linear = model.linearize(planned, fitted, in_room)
        sizes.append(np.sqrt(power(linear.field) + model.floor_power))
        weights = np.outer([1, -1j], linear.field.conj() / sizes[-1])
        rows.append(model.jacobian(System(linear, weights, np.zeros(weights.size)), repeated))
    change = rows[0] - rows[1]
    correction = sizes[0] - sizes[1]
    # The gain that all channels share is poorly known, and changes no level.
    change[: len(u)] -= np.outer(correction / sizes[0][0], rows[0][0])
    along, across = model.posterior.variances_of(change).reshape(2, -1)
    along += (_CORRECTION_ERROR * correction) ** 2
    both = model.posterior.variances_of((rows[0] + rows[1])[len(u) :])
    bare = np.linalg.norm(model.steering_vectors(u, v), axis=1).clip(1e-300)
    pattern = np.linalg.norm(model.element_fields(u, v), axis=1) / bare
    return np.asarray((along + across * both / (4 * sizes[0] ** 2 + both)) * pattern**2)[1:]
