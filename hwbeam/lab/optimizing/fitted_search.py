"""The search by a fit: read random codes, fit each channel's path, and let the fit choose the next codes.

In later probes, some cells lean toward one phase together. They act as a strong direct path, against which
the readings are nearly linear in the other cells, so a fit that began in a wrong minimum leaves it.
A detector's noise is a share of its reading, so the probes for a null close in on that null.
While the fit predicts new readings no better than their mean does, a linear regression chooses in its place.
"""

import math

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, phasor, power
from hwbeam.hardware.board import Board
from hwbeam.lab.fitting.path_model import PathModel, observations_of, usual_size
from hwbeam.lab.optimizing.budget import BudgetedMeter
from hwbeam.lab.optimizing.choice import of_chosen, strongest, weakest
from hwbeam.lab.optimizing.flipping import flip_channels
from hwbeam.lab.optimizing.states import States

# These were chosen on the surfaces of benchmarks/optimizing.py.
_FIRST_SHARE = 0.4  # of the readings, at random codes
_WIDE_ROUNDS = 6  # for the rest, unless a null is followed
_LEANING_SHARE = 0.4  # of the cells in a later probe, which lean together
_LEANING_RAD = 1.5  # either side of the strongest field. From one phase alone, half of each path is hidden
_TRUSTED_ERROR = 0.2  # of the spread of new readings: a fit that predicts them so well is the right one
_FAILED_ERROR = 0.8  # of that spread: a fit that predicts them so badly has failed
_RIDGE = 0.3  # readings for each unknown of the regression, which say that it is 0
_CANDIDATES = 2  # the fit's best codes, and the regression's
_NULL_ROUNDS = 12
_LAST_NULL_SHARE = 0.15  # of the readings, which go to the null even if the fit is not trusted;
# and at least one for each channel, so that flipping can take over
_RING_SIGMAS = 3.0  # probes lie this many errors of prediction from the null, so that their phase is known
_TRIES_PER_ROUND = 3  # at the null itself
_MOST_ERROR_GROWTH = 1.5  # of the newest readings, through a fit that takes them in
_NULL_STARTS = 6
_NOISE_SIGMAS = 3.0  # by which one reading must beat another
_FIRST_STEPS = 10  # of Gauss-Newton
_LATER_STEPS = 4
_LAST_STEP = 2e-3
_FEWEST_PER_RAMP = 48  # readings, for each straight piece of the drift
_MOST_RAMPS = 12


class FittedSearch:
    def __init__(self, board: Board, meter: BudgetedMeter, start: Ints, minimize: bool) -> None:
        self._board = board
        self._meter = meter
        self._start = start
        self._minimize = minimize
        self._states = States.of(board, minimize)
        self._live = np.flatnonzero(board.element_gains)
        self._rng = np.random.default_rng(0)  # so that a resumed run asks for the same
        self._total = meter.left
        self._is_trusted = False
        self._has_failed = False
        self.fallback: str | None = None  # what chose the codes, if the fit did not
        self._model = self._new_model()

    def run(self) -> Ints:
        """The best codes. It stops at once if all random codes read the same."""
        self._read(self._random(math.ceil(_FIRST_SHARE * self._total)))
        if self._meter.is_constant:
            return self._start
        self._model = self._retrieved(None)
        per_round = math.ceil(self._meter.left / _WIDE_ROUNDS)
        kept = max(round(_LAST_NULL_SHARE * self._total), len(self._live)) if self._minimize else _CANDIDATES
        while self._meter.left > kept and not (self._minimize and self._is_trusted):
            self._wide_round(min(per_round, self._meter.left - kept))
        if not self._minimize:
            return self._most_power()
        return self._flip_from_lowest() if self._has_failed else self._follow_null()

    def _flip_from_lowest(self) -> Ints:
        self.fallback = "flipping one channel at a time"
        readings = self._meter.readings
        lowest = readings.codes[readings.values.real.argmin()]
        return flip_channels(self._board, self._meter, lowest, minimize=True)

    def _most_power(self) -> Ints:
        """The fit's codes, unless it is in doubt and the regression's read higher."""
        fitted = strongest(self._fields(), self._model.direct)
        _, fitted_level = self._meter.probe(self._codes(fitted))
        regressed, level = self._meter.probe(self._codes(self._regressed()))
        margin = from_db(_NOISE_SIGMAS * self._board.detector.noise_db)
        if self._is_trusted or level <= margin * fitted_level:
            return self._codes(fitted)
        self.fallback = "a linear regression"
        return regressed

    def _regressed(self) -> Ints:
        """The strongest states, if the amplitude were linear in the gains. That fit has no wrong minimum."""
        readings = self._meter.readings
        gains = self._board.channel.gains(readings.codes)[:, self._live]
        terms = np.hstack([gains.real, gains.imag])
        terms -= terms.mean(axis=0)
        sizes = readings.values.real
        ridge = _RIDGE * len(self._live) * terms.var(axis=0).mean()
        slopes = np.linalg.solve(terms.T @ terms + ridge * np.eye(terms.shape[1]), terms.T @ sizes)
        real, imaginary = slopes.reshape(2, -1)
        return np.asarray(np.outer(real - 1j * imaginary, self._states.gains).real.argmax(axis=1))

    def _wide_round(self, count: int) -> None:
        fields = self._fields()
        direct = self._model.direct
        best_rad = np.angle(direct + of_chosen(fields, strongest(fields, direct)).sum())
        reach_rad = np.pi if self._minimize else _LEANING_RAD
        turns = phasor(self._rng.uniform(-reach_rad, reach_rad, count) - best_rad)
        leaning = np.array([(fields * turn).real.argmax(axis=1) for turn in turns])
        if self._has_failed:
            leaning[:] = self._regressed()
        leans = self._rng.random((count, len(self._live))) < _LEANING_SHARE
        self._read(np.where(leans, leaning, self._random(count)))
        readings = self._meter.readings
        errors = self._model.errors(readings)[-count:]
        sizes = self._model.sizes(readings)[-count:]
        error = usual_size(errors - np.median(errors))  # what all share is drift
        spread = usual_size(sizes - np.median(sizes))
        self._is_trusted = error < _TRUSTED_ERROR * spread
        self._has_failed = error > _FAILED_ERROR * spread
        self._refit(error**2)
        if not self._is_trusted:
            fresh = self._retrieved(self._model)
            self._model = min(self._model, fresh, key=self._relative_error)

    def _follow_null(self) -> Ints:
        """The codes with the lowest reading. Each round reads around the predicted null, and then in it."""
        per_round = max(math.ceil(self._meter.left / _NULL_ROUNDS), 2 * _TRIES_PER_ROUND)
        first = self._meter.count
        centre = self._first_null()
        while self._meter.left:
            count = min(per_round, self._meter.left)
            tries = min(_TRIES_PER_ROUND, count)
            fields = self._fields()
            costs = self._costs(fields, first)
            if self._meter.count > first:  # readings have shown the field there, whatever its states' errors
                costs[np.arange(len(centre)), centre] = 0
            radius = _RING_SIGMAS * math.sqrt(self._model.field_variance + self._model.floor_power)
            ring = radius * phasor(2 * np.pi * self._rng.random(count - tries))
            centre = weakest(fields, self._model.direct, centre, costs, self._rng)
            probes = [self._near(fields, centre, target, costs) for target in [*ring, *np.zeros(tries - 1)]]
            self._read(np.array([*probes, centre]))
            if self._meter.left:
                self._refit_near_null(count)
        return self._lowest()

    def _refit_near_null(self, count: int) -> None:
        """An amplitude has a corner at the null, where steps may overshoot. The earlier fit then stands."""
        readings = self._meter.readings
        earlier = self._model.copy()
        error = usual_size(earlier.errors(readings)[-count:])
        self._refit(error**2)
        if usual_size(self._model.errors(readings)[-count:]) > _MOST_ERROR_GROWTH * error:
            self._model = earlier

    def _first_null(self) -> Ints:
        """Of several descents. One begins with every channel as weak as it goes."""
        fields = self._fields()
        costs = self._costs(fields, self._meter.count)
        direct = self._model.direct
        starts = [np.abs(fields).argmin(axis=1), *self._random(_NULL_STARTS - 1)]
        found = [weakest(fields, direct, start, costs, self._rng) for start in starts]
        scores = [
            abs(direct + of_chosen(fields, one).sum()) ** 2 + of_chosen(costs, one).real.sum()
            for one in found
        ]
        return found[int(np.argmin(scores))]

    def _near(self, fields: Complexes, centre: Ints, target: complex, costs: Floats) -> Ints:
        """States whose field is about `target`. One channel is changed at random, so that probes differ."""
        start = centre.copy()
        channel = self._rng.integers(len(centre))
        state = self._rng.choice(np.flatnonzero(np.arange(fields.shape[1]) != centre[channel]))
        start[channel] = state
        held = costs.copy()
        held[channel] = np.where(np.arange(fields.shape[1]) == state, 0, np.inf)
        return weakest(fields, self._model.direct - target, start, held, self._rng)

    def _costs(self, fields: Complexes, first: int) -> Floats:
        """The variance that each state's own error adds. Readings from number `first` on have reduced it."""
        codes = self._meter.readings.codes[first:, self._live]
        unknown = np.zeros(fields.shape)
        for index in range(codes.shape[-1]):
            values, places = np.unique(self._states.codes[:, index], return_inverse=True)
            times_set = np.array([(codes[..., index] == value).sum(axis=0) for value in values]).T
            unknown += 1 / (1 + times_set[:, places]) ** 2
        return np.asarray(self._model.state_spread() ** 2 * power(fields) * unknown)

    def _lowest(self) -> Ints:
        """Of all that was read. The mean power counts where codes were read more than once."""
        readings = self._meter.readings
        codes, places = np.unique(readings.codes, axis=0, return_inverse=True)
        places = places.ravel()
        powers = np.bincount(places, self._model.sizes(readings) ** 2) / np.bincount(places)
        predicted = power(self._model.field(codes))
        return np.asarray(codes[(powers + predicted).argmin()])

    def _new_model(self) -> PathModel:
        per_ramp = max(_FEWEST_PER_RAMP, self._total / _MOST_RAMPS)
        return PathModel(self._board, self._states.gains[self._states.probes], per_ramp)

    def _retrieved(self, earlier: PathModel | None) -> PathModel:
        model = self._new_model()
        model.start_from(self._meter.readings, earlier)
        model.fit(observations_of(self._meter.readings), _FIRST_STEPS, _LAST_STEP)
        return model

    def _refit(self, field_variance: float) -> None:
        self._model.field_variance = field_variance
        self._model.lower_floor(self._meter.readings)
        self._model.fit(observations_of(self._meter.readings), _LATER_STEPS, _LAST_STEP)

    def _relative_error(self, model: PathModel) -> float:
        readings = self._meter.readings
        return float(np.abs(model.errors(readings)).mean() / model.sizes(readings).mean())

    def _fields(self) -> Complexes:
        """What each live channel adds in each state."""
        return self._model.gains(
            np.repeat(self._states.codes[:, None], len(self._live), axis=1), self._live
        ).T

    def _random(self, count: int) -> Ints:
        return np.asarray(self._rng.choice(self._states.probes, (count, len(self._live))))

    def _codes(self, chosen: Ints) -> Ints:
        """Dead channels stay as they were."""
        codes = self._start.copy()
        codes[self._live] = self._states.codes[chosen]
        return codes

    def _read(self, probes: Ints) -> None:
        for chosen in probes:
            self._meter.probe(self._codes(chosen))
