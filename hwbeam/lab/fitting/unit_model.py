"""The fitter: the unknowns of the forward model, from readings at any codes and in any directions.

Every unknown has a normal prior. With the unknowns x in units of their priors, and the residual r and its
Jacobian J in units of the noise, each Gauss-Newton step minimises

    |J step - r|^2 + |x + step|^2

and inv(I + J'J) is the posterior covariance. The width of most priors is fitted to the data too (MacKay's
evidence updates), so that a term which the unit does not have fades away.
"""

import copy
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.forward import ForwardModel, Linearization
from hwbeam.lab.fitting.outliers import are_plausible, stand_out
from hwbeam.lab.fitting.posterior import Posterior, SparsePosterior, most_informative
from hwbeam.lab.fitting.priors import BENCH_PRIORS, FIXED, ROOM_PRIORS, unit_priors
from hwbeam.lab.fitting.priors import Prior as Prior
from hwbeam.lab.fitting.room import Echo, Room
from hwbeam.lab.fitting.room_terms import ECHO_TERMS
from hwbeam.lab.fitting.system import System, planned
from hwbeam.lab.fitting.unit_terms import READINGS_PER_RAMP, Observations, bench_terms
from hwbeam.lab.measuring.readings import Readings

FINEST_NOISE_DB = 0.003  # readings come in steps of 0.001 dB
_LEAST_STATE_SHARE = 0.15  # of its tolerance: the most that an earlier measurement of a state is trusted
_MAX_STEP = 0.4  # nepers or radians in one Gauss-Newton step
_MAX_DENSE_VALUES = 2**20  # of a Jacobian that could be sparse: up to here the dense one is faster
_NULL_SHARE = 0.05  # of the usual power: while states are measured, no lower reading is trusted more
_FEWEST_SPARE_ROWS = 12  # the residual says little about the noise until there are this many
_MOST_MISS = 30.0  # times the median miss of new readings; a larger one says nothing of the others
_FLOOR_NOISE_SHARE = {True: 1 / 2, False: 1 / 8}  # of the floor's power, by coherence: detectors average it

# How the states' errors are fitted: as unknowns where few states are set often, as unknowns of a sparse
# system where many are set seldom, or not at all, as if they were noise.
StateErrors = Literal["dense", "sparse", "noise"]


class UnitModel(ForwardModel):
    def __init__(
        self, board: Board, priors: Mapping[str, Prior] | None = None, room: Room | None = None
    ) -> None:
        held = dict.fromkeys(ROOM_PRIORS, Prior(0.0))
        self._priors = unit_priors(board) | BENCH_PRIORS | held | dict(priors or {})
        super().__init__(board, room or Room(), self._priors)
        self.spreads = {name: prior.spread for name, prior in self._priors.items()}
        self.state_errors: StateErrors = "dense"
        self.readings_per_ramp: float = READINGS_PER_RAMP
        self.most_outliers = 0  # that a fit may leave out
        self.outliers: list[int] = []  # the observations that the last step left out
        self.residual_ratio = 1.0  # the rms residual, relative to the stated noise
        self.misses: Floats = np.zeros(0)  # of each row after the last step, in units of its noise
        self._noise = max(board.detector.noise_db, FINEST_NOISE_DB) * NEPERS_PER_DB
        stated = unit_priors(board)
        self._state_variance = self.states.fields * (
            stated["state_gain"].spread ** 2 + stated["state_phase"].spread ** 2
        )
        self._scale = 0.0
        # For each reading, the field's variance at right angles to itself.
        self._transverse: Floats = np.zeros(0)
        self._lay_out()
        self.posterior: Posterior | SparsePosterior = Posterior(np.zeros((0, len(self._whitening))), True)

    def copy(self) -> Self:
        shared = (self.board, self.board.array, self.posterior, self.coupling_terms)
        return copy.deepcopy(self, {id(one): one for one in shared})

    def drop_posterior(self) -> None:
        """Frees its memory, which is most of a large model's. The next `fit` makes a new one."""
        self.posterior = Posterior(np.zeros((0, len(self._whitening))), True)

    def set_prior(self, name: str, prior: Prior) -> None:
        self._priors[name] = prior
        self.spreads[name] = prior.spread

    def allow_offset(self, spread_rad: float) -> None:
        """From now on, a phase slope across the array is put down to the direction of the source."""
        self.set_prior("offset", Prior(spread_rad))
        self.spreads["channel_phase"] = self._priors["channel_phase"].spread

    def set_echoes(self, echoes: Collection[Echo]) -> None:
        """From now on, these are fitted in place of the room's."""
        self.room_terms.first = replace(self.room_terms.first, echoes=tuple(echoes))
        for name, size in ECHO_TERMS.items():
            self.values[name] = np.zeros(size * len(echoes))
            self.set_prior(name, ROOM_PRIORS[name])

    def fix_spreads(self) -> None:
        """From now on, the priors keep the widths that they have."""
        self._priors = {name: Prior(spread) for name, spread in self.spreads.items()}

    def restart_drift(self, readings_per_ramp: float) -> None:
        self.readings_per_ramp = readings_per_ramp
        for name in ("gain_slope", "gain_wander", "phase_slope", "phase_wander"):
            self.values[name] = np.zeros(0)

    def add_state_law(self, name: str, basis: Any, prior: Prior) -> None:
        self.state_laws[name] = basis
        for kind in ("gain", "phase"):
            self.values[f"{name}_{kind}"] = np.zeros(basis.shape[1])
            self.set_prior(f"{name}_{kind}", prior)

    def fit(
        self, observations: Observations, steps: int, last_step: float = 0.0, adapts: bool = True
    ) -> None:
        """Later calls take the same observations with more added. A step below `last_step` ends the fit.

        If it `adapts`, the noise and the widths of the priors are fitted too.
        """
        if self.state_errors != "noise":
            self.include(observations.readings.codes)
        self._start(observations)
        for _ in range(steps):
            self._lay_out()
            spreads = self._whitening
            now = self.unknowns
            system = self.system(observations)
            is_large = len(system.residual) * len(now) > _MAX_DENSE_VALUES
            if self.state_laws or (self.state_errors == "sparse" and is_large):
                self.posterior = SparsePosterior(*self._sparse_jacobian(system, observations.readings.codes))
                step = self.posterior.step(system.residual, now)
                self.misses = system.residual - self.posterior.change(step)
            else:
                step = self._dense_step(system, observations.readings, now)
            if "floor" in self._places:
                # The floor's step is far too long while the rest is wrong, and must not hold the rest back.
                floor = self._places["floor"]
                step[floor] = np.clip(step[floor], -_MAX_STEP / spreads[floor], _MAX_STEP / spreads[floor])
            longest = float(np.abs(step * spreads).max())
            shortening = max(1, longest / _MAX_STEP)
            self.misses += (system.residual - self.misses) * (1 - 1 / shortening)
            unknowns = now + step / shortening
            self.values |= {name: (unknowns * spreads)[place] for name, place in self._places.items()}
            if adapts:
                self._update_spreads(unknowns)
            if longest < last_step:
                break

    @property
    def unknowns(self) -> Floats:
        """Those of the last fit, in units of their priors."""
        return np.asarray(np.concatenate([self.values[name] for name in self._places]) / self._whitening)

    def system(self, observations: Observations, more: Collection[str] = ()) -> System:
        """With the derivatives by the terms that are fitted, and by `more`."""
        readings = observations.readings
        linear = self.linearize(observations, {*self._places, *more})
        field = linear.field
        size = np.sqrt(power(field) + self.floor_power)
        log_gain = np.zeros(len(field), complex)
        for unit, terms in zip((1, 1j), bench_terms(observations, self.readings_per_ramp), strict=True):
            for name, basis in terms.items():
                log_gain += unit * (basis @ self.values[name])
                linear.derivatives[name] = unit * field[:, None] * basis + linear.derivatives.get(name, 0)
        values = readings.values * self._scale * np.exp(-log_gain)
        deviation = self._deviation(linear, self._transverse, readings.coherent)
        if readings.coherent:
            weights: Complexes = np.array([[1], [-1j]]) / deviation
            return System(linear, weights, (weights * (values - field)).real.ravel())
        # d|y| = Re(conj(y) dy) / |y|
        weights = field.conj() / size / deviation
        linear.derivatives["floor"] = (self.floor_power / 2 * field / power(field).clip(1e-300))[:, None]
        return System(linear, weights[None], (np.abs(values) - size) / deviation)

    def reading_misses(self, observations: Observations) -> Floats:
        """Of each reading, in units of its stated noise."""
        rows = self.system(observations).residual.reshape(-1, len(observations.readings))
        return np.asarray(np.linalg.norm(rows, axis=0) * self.residual_ratio)

    def misfit(self, observations: Observations) -> float:
        """`residual_ratio`, but for a detector that does not average its floor, which is no fault."""
        misses = self.misses.reshape(1 + observations.readings.coherent, -1) ** 2
        squares = power(self.linearize(observations, ()).field)[: misses.shape[1]]
        noise = self._noise**2 * (squares + self.floor_power)
        assumed = noise + self.floor_power * _FLOOR_NOISE_SHARE[observations.readings.coherent]
        shares = (assumed / (noise + self._stated_floor / 2)).clip(max=1)
        return self.residual_ratio * math.sqrt((misses * shares).sum() / max(misses.sum(), 1e-300))

    def stated_variances(self, terms: Complexes) -> Floats:
        """Of readings with these terms of the channels, along one direction: from detector and states."""
        noise = self._noise**2 * (power(terms.sum(axis=1)) + self.floor_power) + self.floor_power / 2
        return np.asarray(noise + self._state_variance * power(terms).sum(axis=1) / 2)

    def jacobian(self, system: System, codes: Ints) -> Floats:
        """Dense, in units of the noise and the priors."""
        jacobian = np.zeros((len(system.residual), len(self._whitening)))
        for name, place in self._places.items():
            if name in system.linear.derivatives:
                jacobian[:, place] = system.rows(system.linear.derivatives[name])
        found = np.tile(self.states.find(codes, np.arange(codes.shape[1])), (len(system.weights), 1, 1))
        for name, unit in (("state_gain", 1), ("state_phase", 1j)):
            if name in self._places:
                changes = system.rows(unit * system.linear.terms)
                row, element, field = np.nonzero(found >= 0)
                jacobian[row, self._places[name].start + found[row, element, field]] = changes[row, element]
        jacobian *= self._whitening
        return jacobian

    def _sparse_jacobian(self, system: System, codes: Ints) -> tuple[Any, Any]:
        """As two factors: the rows' change with each state's error, and that error's with the unknowns."""
        from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

        derivatives = system.linear.derivatives
        found = np.tile(self.states.find(codes, np.arange(codes.shape[1])), (len(system.weights), 1, 1))
        layout = found.ravel().astype(np.int32), np.arange(len(found) + 1, dtype=np.int32) * found[0].size
        plain = [name for name in self._places if name in derivatives]
        rows = [csr_array(np.hstack([system.rows(derivatives[name]) for name in plain]))]
        unknowns = diags_array(self._whitening, format="csr")
        bases = [unknowns[np.r_[*(self._places[name] for name in plain)]]]
        laws = {"state": eye_array(len(self.states), format="csr")} | self.state_laws
        for kind, unit in (("gain", 1), ("phase", 1j)):
            changes = np.repeat(system.rows(unit * system.linear.terms), found.shape[-1], axis=1)
            rows.append(csr_array((changes.ravel(), *layout), (len(found), len(self.states))))
            fitted = [law for law in laws if f"{law}_{kind}" in self._places]
            bases.append(sum(laws[law] @ unknowns[self._places[f"{law}_{kind}"]] for law in fitted))
        return hstack(rows, format="csr"), vstack(bases, format="csr")

    def _dense_step(self, system: System, readings: Readings, now: Floats) -> Floats:
        """Sets the posterior, and zeroes the rows of outliers. Each step looks for those anew."""
        self.drop_posterior()
        jacobian = self.jacobian(system, readings.codes)
        residual = system.residual
        self.outliers = []
        while True:
            self.posterior = Posterior.of(jacobian)
            step = self.posterior.step(jacobian, residual, now)
            self.misses = residual - jacobian @ step
            if len(self.outliers) == self.most_outliers:
                break
            # A row of leverage h draws the fit toward itself, and its miss keeps a variance of 1 - h.
            sigmas = self.misses / np.sqrt((1 - self.posterior.variances_of(jacobian)).clip(1e-6))
            # Among few rows, an outlier raises every miss. Without it, chi-square falls by its sigma^2.
            rest = self.misses @ self.misses + (now + step) @ (now + step) - (sigmas**2).max()
            if not stand_out(sigmas, math.sqrt(max(rest, 0) / len(sigmas))).any():
                break
            worst = int(np.abs(sigmas).argmax()) % len(readings)  # a complex reading has two rows
            self.outliers.append(worst)
            jacobian[worst :: len(readings)] = 0
            residual[worst :: len(readings)] = 0
        del jacobian
        if self.state_errors == "dense" and not readings.coherent:
            self._transverse = self.posterior.variances_of(self._rows(system.linear, readings.codes, -1j))
        return step

    def _rows(self, linear: Linearization, codes: Ints, turn: complex) -> Floats:
        """The field's change with the unknowns: along itself for a `turn` of 1, and across itself for -j."""
        weights = turn * linear.field.conj() / np.sqrt(power(linear.field) + self.floor_power)
        return self.jacobian(System(linear, weights[None], np.zeros(len(weights))), codes)

    def variances(self) -> dict[str, Floats]:
        variances = self.posterior.variances * self._whitening**2
        held = {name: np.zeros(len(values)) for name, values in self.values.items()}
        return held | {name: variances[place] for name, place in self._places.items()}

    def variances_of(self, rows: Mapping[str, Floats]) -> Floats:
        """Of linear functions of the unknowns, whose coefficients are given by term."""
        count = len(next(iter(rows.values())))
        variances = []
        for some in np.array_split(
            np.arange(count), 1 + count * len(self._whitening) // _MAX_DENSE_VALUES // 2
        ):
            whole = np.zeros((len(some), len(self._whitening)))
            for name in self._places.keys() & rows.keys():
                whole[:, self._places[name]] = rows[name][some]
            variances.append(self.posterior.variances_of(whole * self._whitening))
        return np.concatenate(variances)

    def covariance(self, names: Collection[str]) -> Floats:
        """Of the unknowns of these terms, in that order."""
        columns = np.r_[*(self._places[name] for name in names)]
        rows = np.zeros((len(columns), len(self._whitening)))
        rows[np.arange(len(columns)), columns] = self._whitening[columns]
        return self._dense_posterior.covariance_of(rows)

    def term_of(self, name: str, unknowns: Floats) -> Floats:
        """One term's values, from vectors of unknowns in units of their priors."""
        return np.asarray((unknowns * self._whitening)[..., self._places[name]])

    def channel_variances(self) -> Floats:
        """Of the live channels' log gains, and of their phases, each relative to their mean."""
        is_live = self.board.element_gains != 0
        rows = np.eye(len(is_live))[is_live] - is_live / is_live.sum()
        return np.array([self.variances_of({name: rows}) for name in ("channel_gain", "channel_phase")])

    def state_variances(self, codes: Ints, elements: Ints) -> Floats:
        """Of the complex gain of each of these settings, relative to its size."""
        posterior = self._dense_posterior
        found = self.states.find(codes, elements)
        total = np.zeros(found.shape[:-1])
        for kind in ("gain", "phase"):
            channel = self._places[f"channel_{kind}"].start + elements
            first = self._places[f"state_{kind}"].start
            columns = np.concatenate(
                [np.broadcast_to(channel, total.shape)[..., None], first + found], axis=-1
            )
            known = np.concatenate([np.ones((*total.shape, 1), bool), found >= 0], axis=-1)
            scales = self._whitening[columns] * known
            squares = np.array(
                [
                    ((posterior.factor[:, some] * scale).sum(axis=-1) ** 2).sum(axis=0)
                    for some, scale in zip(columns, scales, strict=True)
                ]
            )
            total += (scales**2).sum(axis=-1) - squares if posterior.is_update else squares
            total += (~known).sum(axis=-1) * self.spreads[f"state_{kind}"] ** 2
        return total

    def state_spread(self) -> float:
        """The rms complex error of a state that has never been measured."""
        return math.hypot(self.spreads["state_gain"], self.spreads["state_phase"])

    def choose_readings(
        self, codes: Ints, u: Floats, v: Floats, count: int, coherent: bool, clear_of_null: float = 0.0
    ) -> Ints:
        """Of these candidates, those that would tell most. Their states must have been included.

        A reading counts only if it is `clear_of_null` standard deviations above zero.
        """
        posterior = self._dense_posterior
        linear = self.linearize(planned(codes, u, v), self._planned_terms)
        transverse: Floats | float = 0.0
        if self.state_errors == "dense" and not coherent:
            transverse = posterior.variances_of(self._rows(linear, codes, -1j))
        deviation = self._deviation(linear, transverse, coherent)
        weights = np.where(np.abs(linear.field) >= clear_of_null * deviation, 1 / deviation, 0.0)
        rows = self._rows(linear, codes, 1) * weights[:, None]
        return most_informative(posterior.covariance_of(rows), count)

    @property
    def _planned_terms(self) -> set[str]:
        """A reading that is yet to be taken has no dwell."""
        return self._places.keys() - {"pointing", "scatter", "leakage"}

    @property
    def _dense_posterior(self) -> Posterior:
        if not isinstance(self.posterior, Posterior):
            raise TypeError("this needs the whole covariance, which a sparse fit does not give")
        return self.posterior

    def _start(self, observations: Observations) -> None:
        """First values for the unknowns that new readings bring."""
        readings = observations.readings
        known = len(self._transverse)
        field = self.linearize(observations, ()).field
        if not self._scale:
            kept = are_plausible(np.abs(readings.values), np.abs(field)) | (self.most_outliers == 0)
            self._scale = math.sqrt(
                power(field[kept]).sum() / max(power(readings.values[kept]).sum(), 1e-300)
            )
        first_dwell = len(self.values["dwell_phase"])
        gain_terms, phase_terms = bench_terms(observations, self.readings_per_ramp)
        for name, basis in (gain_terms | phase_terms).items():
            self._grow(name, basis.shape[1])
        dwells = int(observations.dwells.max()) + 1
        self._grow("leakage", 2 * dwells)
        self._grow("scatter", 2 * dwells * len(self.board.array))
        self._grow("pointing", self.board.array.axes * (len(observations.visits[0]) - 1))
        if readings.coherent:
            drift = phase_terms["phase_slope"] @ self.values["phase_slope"]
            turned = readings.values * field.conj() * np.exp(-1j * drift)
            self.values["dwell_phase"][first_dwell:] = np.angle(
                turned @ phase_terms["dwell_phase"][:, first_dwell:]
            )
        if known < len(readings) and not readings.coherent and self.state_errors == "dense":
            # The new readings are trusted once they are predicted.
            sizes = np.abs(field[known:])
            misses = sizes - np.abs(readings.values[known:]) * self._scale
            if self.most_outliers:
                misses = np.abs(misses).clip(max=_MOST_MISS * np.median(np.abs(misses)))
            low = sizes <= np.median(sizes)
            self._transverse = np.append(self._transverse, np.full(len(misses), np.mean(misses[low] ** 2)))

    def _deviation(self, linear: Linearization, transverse: Floats | float, coherent: bool) -> Floats:
        """Near a null a magnitude is not linear in the unknowns, so such a reading counts for less."""
        if self.state_errors == "noise":
            return np.sqrt(self.stated_variances(linear.terms)) * self.residual_ratio
        squares = power(linear.field) + self.floor_power
        usual = power(linear.terms).sum(axis=1)
        # Only a dense fit has the readings near nulls that show how far the detector averages its floor.
        share = _FLOOR_NOISE_SHARE[coherent or self.state_errors == "sparse"]
        noise = self._noise**2 * squares + self.floor_power * share
        if self.state_laws:
            return np.asarray(np.sqrt(noise + self._noise**2 * _NULL_SHARE * usual) * self.residual_ratio)
        if self.state_errors == "sparse":
            transverse = self._state_variance * usual
        bend = 0.0 if coherent else transverse**2 / (squares + transverse)
        return np.asarray(np.sqrt(noise * self.residual_ratio**2 + bend))

    def _update_spreads(self, unknowns: Floats) -> None:
        fitted = [name for name in self._places if self._priors[name].weight < FIXED]
        measured = 1 - self.posterior.variances
        for name in fitted:
            prior = self._priors[name]
            place = self._places[name]
            # MacKay's update: spread^2 = sum(x^2) / (unknowns measured), with the prior's own weight.
            total = (unknowns[place] ** 2).sum() * self.spreads[name] ** 2 + prior.weight * prior.spread**2
            self.spreads[name] = math.sqrt(total / (measured[place].sum() + prior.weight))
        spare = max(len(self.misses) - measured.sum(), 0)
        ratio = math.sqrt((self.misses @ self.misses + _FEWEST_SPARE_ROWS) / (spare + _FEWEST_SPARE_ROWS))
        self.misses *= self.residual_ratio
        self.residual_ratio = max(1.0, self.residual_ratio * ratio)
        self.misses /= self.residual_ratio

    def _lay_out(self) -> None:
        """Puts the terms that are not held into one vector."""
        spreads = {
            name: np.full(len(values), self.spreads[name])
            for name, values in self.values.items()
            if self.spreads[name] and len(values)
        }
        for name in spreads.keys() & {"state_gain", "state_phase"}:
            spreads[name] *= self._state_shares()
        ends = np.cumsum([len(one) for one in spreads.values()]).tolist()
        self._places = {
            name: slice(end - len(spreads[name]), end) for name, end in zip(spreads, ends, strict=True)
        }
        self._whitening = np.concatenate(list(spreads.values()))

    def _state_shares(self) -> Floats:
        """Of each state's tolerance, what an earlier measurement has left."""
        shares = np.ones(len(self.states))
        elements, fields, codes = self.states.places
        tables = self.board.channel_errors.states if self.board.channel_errors else {}
        nominal = math.hypot(self._priors["state_gain"].spread, self._priors["state_phase"].spread)
        for index, part in enumerate(self.board.channel.parts):
            if (table := tables.get(part.field_names[0])) and table.uncertainty:
                own = fields == index
                left = np.array(table.uncertainty)[elements[own], codes[own]] / nominal
                shares[own] = left.clip(_LEAST_STATE_SHARE)
        return shares
