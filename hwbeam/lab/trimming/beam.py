"""Trimming one beam on the bench.

Each round takes readings at codes near the best ones so far, fits the unit model to all readings, and
searches that model for better codes. At the end the first and the last codes are both measured, and the
better are kept.

With a(k) the model's steering vector toward direction k, and g the gains of some codes, their error is

    error(k) = | |a(k) . g| / beam level - wanted(k) |

`TrimTarget` holds the directions, the wanted levels and the tolerances, and turns the errors into a cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, power, to_db
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.outliers import relative_scale, stand_out
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring.directions import MeasurementDirections
from hwbeam.lab.measuring.readings import Meter
from hwbeam.lab.trimming import probes as trim_probes
from hwbeam.lab.trimming.goal import GoalCost
from hwbeam.lab.trimming.search import CandidateStates, search
from hwbeam.lab.trimming.target import TrimTarget

SURVEY_READINGS = 6
_READINGS_PER_ROUND = 36  # about one per unknown of 16 channels
_ROUNDS = (2, 10)
_READINGS_PER_DIRECTION = 8  # in a round, so that a real positioner is not moved for each reading
_MAX_NULL_DIRECTIONS = 6  # in a round
_POOL = 3  # candidates that are ranked by information, per reading that is taken
_DRAWN = 24  # and candidates drawn, of which the weakest go into the pool
_BEST_CANDIDATES = 4  # the search's best results, about which the next readings are taken
_FIT_STEPS = 3
# A fit's time grows with the square of the readings, so from 64 elements with 4096 there are fewer of them.
_LARGE_JOB = 2**18  # elements times readings
_LARGE_ROUNDS = 5
_LARGE_FIT_STEPS = 2
_LARGE_OFFSET_ROUNDS = 2
_MOST_DRAWN_CODES = 2**21  # candidates times elements: 32 MB of gains
_GAIN_HEADROOM = 1.03  # an element may fall this far short before the whole beam is turned down
_GROSS_MISS = 0.2  # of the peak, rms: the unit is uncalibrated, and far outside any linear model
_OFFSET_SIGMAS = 3.5  # a phase slope this unlikely under the tolerances is put down to the source's direction
_LEAST_IMPROVEMENT_DB = 0.05  # of a goal: less is within the model's own error
_OFFSET_ROUNDS = 3  # by then it has shown, and later fits are slow
_OFFSET_SPREAD_RAD = math.radians(1.0)  # about how well a source is aligned by eye
_MOST_OUTLIERS = 3  # more are a fault of the unit or of the bench, which the residual then shows
_USUAL_MISS = 0.03  # of a reading: what its states' errors and the noise do to it
_USUAL_LEVEL = 0.1  # of the peak: a lower reading is missed by as much as one at this level
_SOUND_RESIDUAL_RATIO = 2.5  # sound units give 1 to 2
_SURVEY_DIRECTIONS = 4
_LEAST_CHANCE = 0.1  # added to (error / tolerance)^2, so that any direction may be drawn
_ANCHOR_SHARE = 0.5  # of the readings, on a bench that sees little of the pattern


@dataclass(frozen=True, eq=False)
class TrimmedBeam:
    codes: Ints
    changed: bool
    before: dict[str, float | None]  # the worst null and the peak sidelobe in dB: read last, or else modelled
    after: dict[str, float | None]
    goal_gain_db: float | None = None  # by the model, where the method has a goal of its own


class BeamTrimmer:
    """`wanted` is the gains that the `start` codes were chosen to give.

    A `goal` takes the place of the target's figures in choosing codes. The target still guides the readings.
    """

    def __init__(
        self,
        meter: Meter,
        directions: MeasurementDirections,
        model: UnitModel,
        target: TrimTarget,
        start: Ints,
        wanted: Complexes,
        goal: GoalCost | None = None,
    ) -> None:
        self._meter = meter
        self._directions = directions
        self.model = model
        self._target = target
        self._start = start
        self._wanted = wanted
        self._board = model.board
        self._goal = goal
        self._fit_steps = _FIT_STEPS
        self._offset_rounds = _OFFSET_ROUNDS
        self._rng = np.random.default_rng(0)
        self._first_reading = meter.count
        self._taken: list[tuple[float, float, int]] = []  # u, v and the dwell of each reading
        self._is_seen = directions.sees(target.u, target.v)
        peaks = np.arange(len(target.u))[target.reference]
        self._peak = int(peaks[np.argmax(target.wanted[peaks] + self._is_seen[peaks])])
        judged = np.arange(target.pattern.start, len(target.u))
        self._visible = judged[self._is_seen[judged]]
        # A bench that sees few low directions gets its low, sensitive readings from elements in antiphase.
        self._needs_flips = not self._is_seen[self._peak] or len(self._visible) < len(judged) / 4
        self._best = self._better_of(start, self._corrected_codes())
        self._centre = self._best  # of the working set of states
        self._best_candidates = self._best[None]

    @property
    def anchor(self) -> Direction:
        """Where the bench's gain is followed: at the peak if the bench can see that."""
        if self._is_seen[self._peak]:
            return Direction(float(self._target.u[self._peak]), float(self._target.v[self._peak]))
        return self._directions.source or Direction()

    @property
    def outliers(self) -> list[int]:
        """The readings that the model left out, as the meter counts them."""
        return sorted(self._first_reading + one for one in self.model.outliers)

    @property
    def misfit(self) -> float:
        """The model's residual, over what the detector's noise and floor can explain."""
        return self.model.misfit(self._observations())

    def survey(self) -> bool:
        """Take the first few readings. Returns whether the unit is anywhere near its model."""
        codes, u, v = self._draw_readings(
            trim_probes.neighbours(self._board, self._centre, 1), SURVEY_READINGS - 1, _SURVEY_DIRECTIONS
        )
        self._read_anchor()
        self._read(codes, u, v)
        observed = self._observations()
        measured = np.abs(observed.readings.values)
        predicted = np.abs(self.model.predict(observed.readings.codes, observed.u, observed.v))
        misses = measured / max(measured.max(), 1e-300) - predicted / max(predicted.max(), 1e-300)
        return bool(np.sqrt(np.mean(misses**2)) < _GROSS_MISS)

    def run(self, budget: int) -> TrimmedBeam:
        """`budget` includes the survey's readings."""
        # The last comparison reads both sets of codes in this many directions of each kind.
        checks = 2 if budget >= 4 * _READINGS_PER_ROUND else 1
        last = budget - 2 * len(self._check_points(checks, upper_bound=True))
        rounds = int(np.clip(last // _READINGS_PER_ROUND, *_ROUNDS))
        if last * len(self._board.array) > _LARGE_JOB:
            rounds = _LARGE_ROUNDS
            self._fit_steps = _LARGE_FIT_STEPS
            self._offset_rounds = _LARGE_OFFSET_ROUNDS
        equations = 2 * last if self._meter.coherent else last
        radius = trim_probes.working_radius(self._board, equations)
        for index in range(rounds):
            earlier = self._copy_to_refit()
            count = (last - len(self._taken)) // (rounds - index)
            if index < self._offset_rounds and count > _READINGS_PER_DIRECTION:
                count -= self._measure_flanks()
            if count > 1:
                self._measure_round(trim_probes.neighbours(self._board, self._centre, radius), count - 1)
                self._fit(index, earlier)
                self._search_codes(radius)
        return self._compare_with_start(checks)

    def _copy_to_refit(self) -> UnitModel:
        model = self.model.copy()
        model.drop_posterior()
        return model

    def _read_anchor(self) -> None:
        self._read(self._best[None], np.array([self.anchor.u]), np.array([self.anchor.v]))

    def _measure_flanks(self) -> int:
        """The main lobe's flanks show where it points, which readings near nulls leave open."""
        target = self._target
        lobe = np.arange(len(target.u))[target.main_lobe][self._is_seen[target.main_lobe]]
        if len(lobe) < 2:
            return 0
        axes = [target.u[lobe]]
        if self._directions.has_phi:
            axes.append(target.v[lobe])
        points = np.unique([lobe[pick(axis)] for axis in axes for pick in (np.argmin, np.argmax)])
        self._read(np.tile(self._best, (len(points), 1, 1)), target.u[points], target.v[points])
        return len(points)

    def _measure_round(self, working_set: Ints, count: int) -> None:
        drawn = min(_DRAWN * count, max(_MOST_DRAWN_CODES // len(self._board.array), _POOL * count))
        codes, u, v = self._draw_readings(
            working_set, drawn, count // _READINGS_PER_DIRECTION + 2, _POOL * count
        )
        self._read_anchor()
        self.model.include(np.concatenate([codes, working_set]))
        self.model.fit(self._observations(), 1)
        chosen = self.model.choose_readings(codes, *self._commanded(u, v), count, self._meter.coherent)
        self._read(codes[chosen], u[chosen], v[chosen])

    def _draw_readings(
        self, working_set: Ints, count: int, directions: int, kept: int = 0
    ) -> tuple[Ints, Floats, Floats]:
        """Candidate readings. Of those `kept`, half are the weakest, which are the most sensitive."""
        codes, changes = trim_probes.mixtures(self._best_candidates, working_set, count, self._rng)
        points = self._draw_directions(directions)
        picks = self._rng.choice(points, count) if len(points) else np.zeros(count, int)
        u = self._target.u[picks]
        v = self._target.v[picks]
        if self._needs_flips:
            at_anchor = (self._rng.random(count) < _ANCHOR_SHARE) | (len(points) == 0)
            u = np.where(at_anchor, self.anchor.u, u)
            v = np.where(at_anchor, self.anchor.v, v)
            codes[at_anchor] = trim_probes.with_flips(self._board, codes[at_anchor], self._centre, self._rng)
        if not kept:
            return codes, u, v
        weakest = np.argsort(
            power(self.model.predict(codes, *self._commanded(u, v))) / changes, kind="stable"
        )
        chosen = np.union1d(weakest[: kept // 2], np.arange(kept // 2))
        return codes[chosen], u[chosen], v[chosen]

    def _draw_directions(self, count: int) -> Ints:
        """The nulls, and directions of the pattern drawn where it is furthest from its tolerance."""
        target = self._target
        visible = self._visible
        is_null = visible >= target.nulls.start
        if self._goal is not None:  # an adaptive beam's nulls are not listed, but its SINR rests on them
            steering = self._board.array.steering_vectors(target.u[visible], target.v[visible])
            is_null[self._goal.toward_interferers(steering)] = True
        nulls = self._rng.permutation(visible[is_null])[:_MAX_NULL_DIRECTIONS]
        others = visible[~is_null]
        if len(others):
            chances = (self._errors(self._best)[others] / target.tolerance[others]) ** 2 + _LEAST_CHANCE
            others = self._rng.choice(
                others, min(count, len(others)), replace=False, p=chances / chances.sum()
            )
        repeats = max(1, 2 * len(others) // max(len(nulls), 1))  # two thirds of the readings go to the nulls
        return np.concatenate([np.tile(nulls, repeats), others])

    def _commanded(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """What to set the positioner to, so that the source is truly in these directions."""
        if self._directions.source is not None:
            return u, v
        set_u, set_v = self.model.true_directions(u, v, -self.model.values["offset"])
        return set_u, set_v if self._directions.has_phi else v

    def _read(self, codes: Ints, u: Floats, v: Floats) -> Complexes:
        """In the order of their directions, and given back in the order asked."""
        values = np.zeros(len(codes), complex)
        u, v = self._commanded(u, v)
        previous = None
        for index in np.lexsort((u, v)).tolist():
            direction = self._directions.source
            angles = self._directions.angles_deg(u[index], v[index])
            if direction is None:
                self._meter.aim(*angles)
                direction = Direction.from_angles(*angles)
            dwell = self._taken[-1][2] if self._taken else 0
            if self._taken and angles != previous:
                dwell += 1
            values[index] = self._meter.read(codes[index])
            previous = angles
            self._taken.append((direction.u, direction.v, dwell))
        return values

    def _observations(self) -> Observations:
        u, v, dwells = np.transpose(self._taken)
        return Observations(self._meter.since(self._first_reading), u, v, dwells.astype(int))

    def _fit(self, round_number: int, earlier: UnitModel) -> None:
        """A source that is off looks like a phase slope, which independent channel errors rarely give."""
        observed = self._observations()
        may_be_off = not self.model.values["offset"].any() and round_number < self._offset_rounds
        alternative = self._copy_to_refit() if may_be_off else None
        self.model.fit(observed, self._fit_steps)
        if self._leave_out_outliers(earlier) and may_be_off:
            alternative = self._copy_to_refit()
        if alternative is not None:
            alternative.allow_offset(_OFFSET_SPREAD_RAD)
            alternative.fit(observed, 2 * self._fit_steps)
            chi_square = (alternative.values["offset"] ** 2 / alternative.variances()["offset"]).sum()
            if chi_square > _OFFSET_SIGMAS**2:
                self.model = alternative

    def _leave_out_outliers(self, earlier: UnitModel) -> bool:
        """Where the `earlier` model is far from a few readings, fit it again without the worst of them.

        Returns whether all the others then agree. A faulty unit's do not, and its fit is left as it was.
        """
        if self.model.most_outliers:
            return False
        observed = self._observations()
        measured = np.abs(observed.readings.values)
        predicted = np.abs(earlier.predict(observed.readings.codes, observed.u, observed.v))
        misses = measured / relative_scale(measured, predicted) - predicted
        usual = _USUAL_MISS * np.hypot(predicted, _USUAL_LEVEL * predicted.max())
        # A wild reading near a null is small beside the peak, and shows only in the residual.
        is_spoilt = earlier.residual_ratio <= _SOUND_RESIDUAL_RATIO < self.model.residual_ratio
        if not (is_spoilt or stand_out(misses / usual).any()):
            return False
        earlier.most_outliers = _MOST_OUTLIERS
        earlier.fit(observed, 2 * self._fit_steps)
        if not earlier.outliers or earlier.residual_ratio > _SOUND_RESIDUAL_RATIO:
            return False
        self.model = earlier
        return True

    def _corrected_codes(self) -> Ints:
        """The wanted gains, rounded again with the channel errors that are now known."""
        return self._board.channel.nearest(self._needed_gains())

    def _needed_gains(self) -> Complexes:
        factors = self._board.element_gains * self.model.channel_factors
        # state gain = wanted gain / channel error
        needed = np.divide(self._wanted, factors, out=np.zeros_like(factors), where=factors != 0)
        return np.asarray(needed / max(1, np.abs(needed).max() / _GAIN_HEADROOM))

    def _steering(self) -> Complexes:
        """Scaled so that the beam should have a level of 1."""
        steering = self.model.steering_vectors(self._target.u, self._target.v)
        level = self._target.beam_level(np.abs(steering @ self.model.gains(self._corrected_codes())))
        return np.asarray(steering / level)

    def _errors(self, codes: Ints) -> Floats:
        return self._target.errors(np.abs(self.model.gains(codes) @ self._steering().T))

    def _ceilings(self) -> Floats:
        return self._target.ceilings(self._target.figures(self._errors(self._start)))

    def _goal_costs(self, goal: GoalCost, codes: Ints, limits_loss: bool = True) -> Floats:
        fields = self.model.gains(codes) @ goal.rows(self.model.coupling).T
        return goal(fields, 0.0, self._first_gain_db(goal) if limits_loss else -math.inf)

    def _first_gain_db(self, goal: GoalCost) -> float:
        """The higher of the first codes' and the corrected ones', which differ on an uncalibrated unit."""
        gains = self.model.gains(np.array([self._start, self._corrected_codes()]))
        return float(goal.gain_db(gains @ goal.rows(self.model.coupling).T).max())

    def _better_of(self, first: Ints, second: Ints) -> Ints:
        pair = np.array([first, second])
        if self._goal is not None:
            costs = self._goal_costs(self._goal, pair)
        else:
            costs = self._target.cost(self._target.figures(self._errors(pair)), self._ceilings())
        return second if costs[1] < costs[0] else first

    def _search_codes(self, radius: int) -> None:
        board = self._board
        best = self._better_of(self._best, self._corrected_codes())
        working_set = trim_probes.neighbours(board, self._centre, radius)
        coarse_steps = trim_probes.neighbours(board, best, 2, is_coarse=True)
        fine_steps = trim_probes.neighbours(board, best, 2, is_coarse=False)
        settings = np.concatenate([best[None], working_set, coarse_steps, fine_steps])
        settings = _without_repeats(settings.swapaxes(0, 1))
        elements = np.arange(len(settings))[:, None]
        variances = self.model.state_variances(settings, elements)
        # What all of an element's settings share is mostly the common gain and phase, which do not matter.
        variances -= variances.min(axis=1, keepdims=True)
        gains = self.model.gains(settings, elements)
        if (goal := self._goal) is None:
            candidates = CandidateStates(gains, variances * power(gains), self._steering())
            choices = search(self._target, candidates, self._ceilings(), self._rng)[:_BEST_CANDIDATES]
        else:
            rows = goal.rows(self.model.coupling)
            choices = goal.search(rows, gains, variances * power(gains), self._first_gain_db(goal))[None]
        self._best_candidates = settings[elements[:, 0], choices]
        self._best = self._best_candidates[0]
        is_inside = (working_set == self._best).all(axis=-1).any(axis=0)
        self._centre = np.where(is_inside[:, None], self._centre, self._best)

    def _check_points(self, count: int, upper_bound: bool = False) -> Ints:
        """The peak, and the visible directions in which the first and the last codes are worst."""
        if not self._is_seen[self._peak] or len(self._visible) == 0:
            return np.zeros(0, int)
        target = self._target
        points = []
        errors = self._errors(np.array([self._start, self._best]))
        is_null = self._visible >= target.nulls.start
        for some in (self._visible[is_null], self._visible[~is_null]):
            order = np.argsort(-errors[:, some] / target.tolerance[some], axis=1, kind="stable")
            worst = some[order[:, :count]].ravel()
            points += list(worst[: len(some)] if upper_bound else np.unique(worst))
        return np.array([self._peak, *points])

    def _compare_with_start(self, checks: int) -> TrimmedBeam:
        """The new codes must beat the first ones in a direct comparison too, wherever the bench can see."""
        pair = np.array([self._start, self._best])
        errors = self._measured_errors(pair, self._check_points(checks))
        before = self._levels_db(errors[0])
        after = self._levels_db(errors[1])
        gained_db = None
        if self._goal is None:
            figures = self._target.figures(errors)
            first_cost, last_cost = self._target.cost(figures, self._target.ceilings(figures[0]))
        else:
            first_cost, last_cost = self._goal_costs(self._goal, pair)
            last_cost += _LEAST_IMPROVEMENT_DB
            gained_db = round(float(np.ptp(self._goal_costs(self._goal, pair, limits_loss=False))), 2)
        if last_cost < first_cost and not np.array_equal(self._start, self._best):
            return TrimmedBeam(self._best, True, before, after, gained_db)
        return TrimmedBeam(self._start, False, before, before)

    def _measured_errors(self, pair: Ints, points: Ints) -> Floats:
        """The errors of two sets of codes: read at the `points` (the peak first), and elsewhere modelled."""
        target = self._target
        errors = self._errors(pair)
        if len(points) == 0:
            return errors
        u = np.repeat(target.u[points], 2)
        v = np.repeat(target.v[points], 2)
        values = self._read(np.tile(pair, (len(points), 1, 1)), u, v)
        measured = np.abs(values).reshape(-1, 2).T
        if not self.model.room.is_ideal:
            measured = self._in_far_field(measured, pair, points)
        modelled = np.abs(self.model.gains(pair) @ self._steering().T)
        # level(k) = reading(k) / reading(peak) * modelled(peak) / beam level
        levels = (
            measured / measured[:, :1].clip(1e-300) * modelled[:, points[:1]] / target.beam_level(modelled)
        )
        errors[:, points[1:]] = np.abs(levels - target.wanted[points])[:, 1:]
        earlier = self._copy_to_refit()
        self.model.fit(self._observations(), 1)
        self._leave_out_outliers(earlier)
        return errors

    def _in_far_field(self, measured: Floats, pair: Ints, points: Ints) -> Floats:
        """Each reading, less what the model gives in the room, plus what it gives in the far field.

        That difference can cancel by chance, so it counts as no lower than the reading's own noise.
        """
        u = self._target.u[points]
        v = self._target.v[points]
        in_room = np.abs([self.model.predict(codes, *self._commanded(u, v)) for codes in pair])
        far = np.abs(self.model.gains(pair) @ self.model.steering_vectors(u, v).T)
        levels = measured / measured[:, :1].clip(1e-300) * in_room[:, :1] - in_room + far
        detector = self._board.detector
        floor = self._board.array.full_gain_level * from_db(detector.floor_db)
        noise = np.hypot(detector.noise_db * NEPERS_PER_DB * in_room, floor)
        return np.asarray(np.maximum(np.abs(levels), noise))

    def _levels_db(self, errors: Floats) -> dict[str, float | None]:
        parts = {"null_db": errors[self._target.nulls], "sidelobe_db": errors[self._target.sidelobes]}
        return {
            name: round(float(to_db(part.max())), 2) if len(part) else None for name, part in parts.items()
        }


def _without_repeats(settings: Ints) -> Ints:
    """Element by setting by field. Shorter rows are filled with their first setting, which is no move."""
    rows = [row[np.sort(np.unique(row, axis=0, return_index=True)[1])] for row in settings]
    width = max(map(len, rows))
    return np.array([np.concatenate([row, np.repeat(row[:1], width - len(row), axis=0)]) for row in rows])
