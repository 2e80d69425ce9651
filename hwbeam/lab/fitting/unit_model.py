"""A statistical model of one unit on its bench, fitted to readings at any codes and in any directions.

    reading = bench gain * sum over m, n of a[m](direction + offset) * C[m, n] * channel[n] * state[n]

The steering vector is a, and C is the coupling that the board file leaves out. A power reading is the
magnitude of that, with the detector's floor added. Every unknown has a normal prior about the board's own
numbers. Gauss-Newton steps find the most probable values, and the width of most priors is fitted to the data
too (MacKay's evidence updates), so that a term which the unit does not have fades away.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, power
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.model import FINEST_NOISE_DB
from hwbeam.lab.fitting.outliers import are_plausible, stand_out
from hwbeam.lab.fitting.posterior import Posterior, most_informative
from hwbeam.lab.fitting.unit_terms import (
    CouplingTerms,
    Observations,
    StateIndex,
    bench_terms,
    element_pattern_terms,
)

_FIXED = math.inf
_LEAST_SPREAD = 1e-3  # nepers or radians, for a board file that states no tolerance
_LEAST_STATE_SHARE = 0.15  # of its tolerance: the most that an earlier measurement of a state is trusted
_MAX_STEP = 0.4  # nepers or radians in one Gauss-Newton step
_OFFSET_STEP_RAD = 1e-5  # for the derivative
_FEWEST_SPARE_ROWS = 12  # the residual says little about the noise until there are this many
_MOST_MISS = 30.0  # times the median miss of new readings; a larger one says nothing of the others
_FLOOR_NOISE_SHARE = {True: 1 / 2, False: 1 / 8}  # of the floor's power, by coherence: detectors average it


@dataclass(frozen=True)
class Prior:
    spread: float  # one standard deviation, in nepers or radians
    weight: float = _FIXED  # how many measured unknowns it is worth when the spread is fitted


BENCH_PRIORS = {
    "run_gain": Prior(1.0),
    "gain_slope": Prior(0.05),  # 1 dB in 100 readings
    "gain_wander": Prior(0.005, 1),
    "dwell_gain": Prior(0.005, 1),
    "phase_slope": Prior(0.1),
    "dwell_phase": Prior(10.0),  # the axis of a positioner is never at the phase centre
    "cosine_power": Prior(0.3, 1),
    "element_shape": Prior(0.02, 1),
    "coupling": Prior(0.04, 0.5),  # -28 dB between neighbours; the fit reaches -15 dB from there
    "pair_coupling": Prior(0.004, 0.5),
    "offset": Prior(0.0),  # see `allow_offset`
    "floor": Prior(1.5),  # of its power: 6.5 dB
}


@dataclass(frozen=True, eq=False)
class _Linearization:
    field: Complexes
    derivatives: Complexes  # reading by unknown; 0 for the unknowns of the bench


class UnitModel:
    def __init__(self, board: Board, priors: Mapping[str, Prior] | None = None) -> None:
        tolerances = board.tolerances
        share = 1 / math.sqrt(len(board.channel.parts))
        unit_priors = {
            "channel_gain": Prior(max(tolerances.gain_db * NEPERS_PER_DB, _LEAST_SPREAD), 4),
            "channel_phase": Prior(max(math.radians(tolerances.phase_deg), _LEAST_SPREAD), 4),
            "state_gain": Prior(max(share * tolerances.state_gain_db * NEPERS_PER_DB, _LEAST_SPREAD), 16),
            "state_phase": Prior(max(share * math.radians(tolerances.state_phase_deg), _LEAST_SPREAD), 16),
        }
        self.board = board
        self.most_outliers = 0  # that a fit may leave out
        self.outliers: list[int] = []  # the observations that the last step left out
        self._priors = unit_priors | BENCH_PRIORS | dict(priors or {})
        self._spreads = {name: prior.spread for name, prior in self._priors.items()}
        self.states = StateIndex(board)
        self._coupling = CouplingTerms.of(board.array)
        self.values: dict[str, Floats] = {name: np.zeros(0) for name in self._priors}
        for name, size in (
            *((f"channel_{kind}", len(board.array)) for kind in ("gain", "phase")),
            ("coupling", 2 * len(self._coupling.by_distance)),
            ("pair_coupling", 2 * self._coupling.pairs.shape[1]),
            ("offset", board.array.axes),
            ("floor", 1),
        ):
            self._grow(name, size)
        self._stated_floor = float(board.array.full_gain_level * from_db(board.detector.floor_db)) ** 2
        self._noise = max(board.detector.noise_db, FINEST_NOISE_DB) * NEPERS_PER_DB
        self.residual_ratio = 1.0  # the rms residual, relative to the detector's stated noise
        self._scale = 0.0
        # For each reading, the field's variance at right angles to itself.
        self._transverse: Floats = np.zeros(0)
        self._posterior = Posterior(np.zeros((0, len(self._prior_spreads()))), True)
        self._whitening = self._prior_spreads()

    @property
    def channel_factors(self) -> Complexes:
        return np.exp(self.values["channel_gain"] + 1j * self.values["channel_phase"])

    @property
    def state_factors(self) -> Complexes:
        return np.exp(self.values["state_gain"] + 1j * self.values["state_phase"])

    @property
    def coupling(self) -> Complexes:
        return self._coupling.matrix(
            *(_as_complex(self.values[name]) for name in ("coupling", "pair_coupling"))
        )

    @property
    def floor_power(self) -> float:
        return self._stated_floor * math.exp(self.values["floor"][0])

    def gains(self, codes: Ints, elements: Ints | None = None) -> Complexes:
        """As `Board.gains`, with what has been learned."""
        elements = np.arange(len(self.board.array)) if elements is None else elements
        states = np.append(self.state_factors, 1)[self.states.find(codes, elements)].prod(axis=-1)
        channels = (self.board.element_gains * self.channel_factors)[elements]
        return np.asarray(self.board.channel.gains(codes, elements) * channels * states)

    def steering_vectors(self, u: Floats, v: Floats) -> Complexes:
        """With the coupling that has been learned, and for true directions."""
        return np.asarray(self.board.array.steering_vectors(u, v) @ self.coupling)

    def true_directions(self, u: Floats, v: Floats, offset: Floats | None = None) -> tuple[Floats, Floats]:
        """Where the source is when the bench is set to these. The offset is a small rotation, in radians."""
        along_x, along_y = np.append(self.values["offset"] if offset is None else offset, 0.0)[:2]
        cosine = np.sqrt((1 - u**2 - v**2).clip(0))
        return u + along_x * cosine, v + along_y * cosine

    def copy(self) -> "UnitModel":
        return copy.deepcopy(self, {id(self.board): self.board})

    def allow_offset(self, spread_rad: float) -> None:
        """From now on, a phase slope across the array is put down to the direction of the source."""
        self._priors["offset"] = Prior(spread_rad)
        self._spreads["offset"] = spread_rad
        self._spreads["channel_phase"] = self._priors["channel_phase"].spread

    def include(self, codes: Ints) -> None:
        """Give each of these states an unknown. The posterior is out of date until the next `fit`."""
        self.states.add(codes)
        for name in ("state_gain", "state_phase"):
            self._grow(name, len(self.states))

    def fit(self, observations: Observations, steps: int) -> None:
        """Later calls take the same observations with more added."""
        self.include(observations.readings.codes)
        gain_terms, phase_terms = bench_terms(observations)
        self._start(observations, gain_terms | phase_terms)
        for _ in range(steps):
            spreads = self._prior_spreads()
            self._whitening = spreads
            jacobian, transverse, residual = self._system(observations, gain_terms, phase_terms)
            jacobian *= spreads
            now = np.concatenate(list(self.values.values())) / np.where(spreads > 0, spreads, 1)
            step = self._step(jacobian, residual, now, len(observations.readings))
            # The floor's step is far too long while the rest is wrong, and must not hold the rest back.
            floor = self._starts()["floor"]
            step[floor] = np.clip(step[floor], -_MAX_STEP / spreads[floor], _MAX_STEP / spreads[floor])
            step /= max(1, np.abs(step * spreads).max() / _MAX_STEP)
            self.values = self._split((now + step) * spreads)
            if transverse is not None:
                self._transverse = self._posterior.variances_of(transverse * spreads)
            self._update_spreads(now + step, residual - jacobian @ step)

    def _step(self, jacobian: Floats, residual: Floats, now: Floats, readings: int) -> Floats:
        """Sets the posterior, and zeroes the rows of outliers. Each step looks for those anew."""
        self.outliers = []
        while True:
            self._posterior = Posterior.of(jacobian)
            # In units of noise and prior, the most probable x is (I + J'J)^-1 J' (residual + J now).
            step = self._posterior.times(jacobian.T @ (residual + jacobian @ now)) - now
            if len(self.outliers) == self.most_outliers:
                return step
            # A row of leverage h draws the fit toward itself, and its miss keeps a variance of 1 - h.
            leverage = self._posterior.variances_of(jacobian)
            misses = residual - jacobian @ step
            sigmas = misses / np.sqrt((1 - leverage).clip(1e-6))
            # Among few rows, an outlier raises every miss. Without it, chi-square falls by its sigma^2.
            rest = misses @ misses + (now + step) @ (now + step) - (sigmas**2).max()
            if not stand_out(sigmas, math.sqrt(max(rest, 0) / len(sigmas))).any():
                return step
            worst = int(np.abs(sigmas).argmax()) % readings  # a complex reading has two rows
            self.outliers.append(worst)
            jacobian[worst::readings] = 0
            residual[worst::readings] = 0

    def variances(self) -> dict[str, Floats]:
        return self._split(self._posterior.variances * self._whitening**2)

    def channel_variances(self) -> Floats:
        """Of the live channels' log gains, and of their phases, each relative to their mean."""
        live = np.flatnonzero(self.board.element_gains)
        starts = self._starts()
        rows = np.zeros((2, len(live), len(self._whitening)))
        for some, name in zip(rows, ("channel_gain", "channel_phase"), strict=True):
            some[:, starts[name] + live] = np.eye(len(live)) - 1 / len(live)
        return np.array([self._posterior.variances_of(some * self._whitening) for some in rows])

    def state_variances(self, codes: Ints, elements: Ints) -> Floats:
        """Of the complex gain of each of these settings, relative to its size."""
        found = self.states.find(codes, elements)
        starts = self._starts()
        factor = self._posterior.factor * self._whitening
        total = np.zeros(found.shape[:-1])
        for kind in ("gain", "phase"):
            channel = starts[f"channel_{kind}"] + elements
            first = starts[f"state_{kind}"]
            columns = np.concatenate(
                [np.broadcast_to(channel, total.shape)[..., None], first + found], axis=-1
            )
            known = np.concatenate([np.ones((*total.shape, 1), bool), found >= 0], axis=-1)
            squares = np.array(
                [
                    ((factor[:, some] * mask).sum(axis=-1) ** 2).sum(axis=0)
                    for some, mask in zip(columns, known, strict=True)
                ]
            )
            prior = (self._whitening[columns] ** 2 * known).sum(axis=-1)
            total += prior - squares if self._posterior.is_update else squares
            total += (~known).sum(axis=-1) * self._spreads[f"state_{kind}"] ** 2
        return total

    def state_spread(self) -> float:
        """The rms complex error of a state that has never been measured."""
        return math.hypot(self._spreads["state_gain"], self._spreads["state_phase"])

    def choose_readings(self, codes: Ints, u: Floats, v: Floats, count: int, coherent: bool) -> Ints:
        """Of these candidates, those that would tell most. Their states must have been included."""
        linear = self._linearize(codes, u, v)
        size = np.sqrt(power(linear.field) + self.floor_power)
        rotated = linear.derivatives * (linear.field.conj() / size)[:, None]
        along, across = (part * self._whitening for part in (rotated.real, rotated.imag))
        transverse = 0 if coherent else self._posterior.variances_of(across)
        rows = along / self._deviation(size, transverse, coherent)[:, None]
        return most_informative(self._posterior.covariance_of(rows), count)

    def predict(self, codes: Ints, u: Floats, v: Floats) -> Complexes:
        """The field with the bench set to these directions, without the bench's gain."""
        return np.asarray(
            (self.steering_vectors(*self.true_directions(u, v)) * self.gains(codes)).sum(axis=-1)
        )

    def element_fields(self, u: Floats, v: Floats) -> Complexes:
        """The steering vectors with the element pattern that has been learned."""
        logs = sum(basis @ self.values[name] for name, basis in element_pattern_terms(u, v).items())
        return np.asarray(self.steering_vectors(u, v) * np.exp(logs)[:, None])

    def level(self, codes: Ints, u: Floats, v: Floats, with_floor: bool = False) -> Floats:
        """The amplitude pattern of one set of codes, or of one set for each direction."""
        field = (self.element_fields(u, v) * self.gains(codes)).sum(axis=-1)
        return np.asarray(np.sqrt(power(field) + (self.floor_power if with_floor else 0.0)))

    def _start(self, observations: Observations, terms: Mapping[str, Floats]) -> None:
        """First values for the unknowns that new readings bring."""
        readings = observations.readings
        known = len(self._transverse)
        field = self.predict(readings.codes, observations.u, observations.v)
        if not self._scale:
            kept = are_plausible(np.abs(readings.values), np.abs(field)) | (self.most_outliers == 0)
            self._scale = math.sqrt(
                power(field[kept]).sum() / max(power(readings.values[kept]).sum(), 1e-300)
            )
        first_dwell = len(self.values["dwell_phase"])
        for name, basis in terms.items():
            self._grow(name, basis.shape[1])
        if readings.coherent:
            turned = (
                readings.values
                * field.conj()
                * np.exp(-1j * terms["phase_slope"] @ self.values["phase_slope"])
            )
            self.values["dwell_phase"][first_dwell:] = np.angle(
                turned @ terms["dwell_phase"][:, first_dwell:]
            )
        if known < len(readings) and not readings.coherent:
            # The new readings are trusted once they are predicted.
            new = self._linearize(readings.codes[known:], observations.u[known:], observations.v[known:])
            misses = np.abs(new.field) - np.abs(readings.values[known:]) * self._scale
            if self.most_outliers:
                misses = np.abs(misses).clip(max=_MOST_MISS * np.median(np.abs(misses)))
            low = np.abs(new.field) <= np.median(np.abs(new.field))
            self._transverse = np.append(self._transverse, np.full(len(misses), np.mean(misses[low] ** 2)))

    def _linearize(self, codes: Ints, u: Floats, v: Floats) -> _Linearization:
        array = self.board.array
        offset = self.values["offset"]
        elements = np.arange(len(self.board.array))
        steering = array.steering_vectors(*self.true_directions(u, v))
        gains = self.gains(codes)
        coupling = self.coupling
        terms = (steering @ coupling) * gains
        field = terms.sum(axis=1)
        by_state = np.zeros((len(codes), len(self.states)), complex)
        by_state[np.arange(len(codes))[:, None, None], self.states.find(codes, elements)] = terms[..., None]
        common, individual = self._coupling.derivatives(steering, gains)
        moved = [
            (array.steering_vectors(*self.true_directions(u, v, offset + step)) @ coupling * gains).sum(
                axis=1
            )
            for step in _OFFSET_STEP_RAD * np.eye(len(offset))
        ]
        columns = {
            "channel_gain": [terms],
            "channel_phase": [1j * terms],
            "state_gain": [by_state],
            "state_phase": [1j * by_state],
            "coupling": [common, 1j * common],
            "pair_coupling": [individual, 1j * individual],
            "offset": [(np.transpose(moved) - field[:, None]) / _OFFSET_STEP_RAD],
        }
        blocks = [
            block
            for name, values in self.values.items()
            for block in columns.get(name, [np.zeros((len(codes), len(values)))])
        ]
        return _Linearization(field, np.hstack(blocks))

    def _system(
        self, observations: Observations, gain_terms: Mapping[str, Floats], phase_terms: Mapping[str, Floats]
    ) -> tuple[Floats, Floats | None, Floats]:
        """The Jacobian and the residual in units of the noise; for power readings, the transverse rows."""
        readings = observations.readings
        starts = self._starts()
        linear = self._linearize(readings.codes, observations.u, observations.v)
        field = linear.field
        derivatives = linear.derivatives
        size = np.sqrt(power(field) + self.floor_power)
        log_gain = np.zeros(len(field), complex)
        for unit, terms in ((1, gain_terms), (1j, phase_terms)):
            for name, basis in terms.items():
                log_gain += unit * (basis @ self.values[name])
                derivatives[:, starts[name] : starts[name] + basis.shape[1]] = unit * field[:, None] * basis
        values = readings.values * self._scale * np.exp(-log_gain)
        if readings.coherent:
            deviation = np.tile(self._deviation(size, 0, True), 2)
            residual = np.concatenate([(values - field).real, (values - field).imag])
            return (
                np.vstack([derivatives.real, derivatives.imag]) / deviation[:, None],
                None,
                residual / deviation,
            )
        rotated = derivatives * (field.conj() / size)[:, None]
        along = rotated.real
        deviation = self._deviation(size, self._transverse, False)
        along[:, starts["floor"]] = self.floor_power / (2 * size)
        return along / deviation[:, None], rotated.imag, (np.abs(values) - size) / deviation

    def _deviation(self, size: Floats, transverse: Floats | float, coherent: bool) -> Floats:
        """Near a null a magnitude is not linear in the unknowns, so such a reading counts for less."""
        noise = (self._noise * size) ** 2 + self.floor_power * _FLOOR_NOISE_SHARE[coherent]
        return np.asarray(np.sqrt(noise * self.residual_ratio**2 + transverse**2 / (size**2 + transverse)))

    def _update_spreads(self, whitened: Floats, residual: Floats) -> None:
        measured = self._split(1 - self._posterior.variances)
        squares = self._split(whitened**2)
        for name, prior in self._priors.items():
            if prior.weight < _FIXED:
                # MacKay's update: spread^2 = sum(x^2) / (unknowns measured), with the prior's own weight.
                total = squares[name].sum() * self._spreads[name] ** 2 + prior.weight * prior.spread**2
                self._spreads[name] = math.sqrt(total / (measured[name].sum() + prior.weight))
        spare = len(residual) - sum(part.sum() for part in measured.values())
        ratio = math.sqrt((residual @ residual + _FEWEST_SPARE_ROWS) / (max(spare, 0) + _FEWEST_SPARE_ROWS))
        self.residual_ratio = max(1.0, self.residual_ratio * ratio)

    def _prior_spreads(self) -> Floats:
        spreads = {name: np.full(len(values), self._spreads[name]) for name, values in self.values.items()}
        shares = np.ones(len(self.states))
        elements, fields, codes = self.states.places
        tables = self.board.channel_errors.states if self.board.channel_errors else {}
        nominal = math.hypot(self._priors["state_gain"].spread, self._priors["state_phase"].spread)
        for index, part in enumerate(self.board.channel.parts):
            if (table := tables.get(part.field_names[0])) and table.uncertainty and nominal:
                own = fields == index
                shares[own] = (np.array(table.uncertainty)[elements[own], codes[own]] / nominal).clip(
                    _LEAST_STATE_SHARE
                )
        for name in ("state_gain", "state_phase"):
            spreads[name] *= shares
        return np.concatenate(list(spreads.values()))

    def _grow(self, name: str, size: int) -> None:
        self.values[name] = np.pad(self.values[name], (0, size - len(self.values[name])))

    def _starts(self) -> dict[str, int]:
        sizes = [len(values) for values in self.values.values()]
        return dict(zip(self.values, np.cumsum([0, *sizes]).tolist(), strict=False))

    def _split(self, vector: Floats) -> dict[str, Floats]:
        return dict(zip(self.values, np.split(vector, list(self._starts().values())[1:]), strict=True))


def _as_complex(values: Floats) -> Complexes:
    real, imaginary = values.reshape(2, -1)
    return np.asarray(real + 1j * imaginary)
