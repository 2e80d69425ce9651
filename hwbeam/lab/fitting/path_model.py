"""The forward model where no geometry is known: each channel has a path of its own to the detector.

    y(k) = b(k) * (c + sum over n of h[n] * (s[n](k) - m))

    y  reading k. The detector gives sqrt(|y|^2 + floor)
    b  the bench's gain, which drifts
    h  the channel's path, with the channel's own gain. Paths may cancel, so h is no logarithm
    s  the gain of the codes that are set: the nominal one, times an error that all channels share, and times
       the channel's own
    m  the mean nominal gain of the probes. Taking it out keeps c and h apart in the fit
    c  the direct path, plus m times the sum of h

A channel with two states needs no errors: h and c describe any two gains exactly.
"""

import math
from collections.abc import Collection

import numpy as np

from hwbeam.base.numeric import MEDIAN_OF_NORMAL, Bools, Complexes, Floats, Ints, power
from hwbeam.hardware.board import Board
from hwbeam.lab.fitting.forward import Linearization
from hwbeam.lab.fitting.phase_retrieval import retrieve_gains
from hwbeam.lab.fitting.priors import BENCH_PRIORS, Prior, unit_priors
from hwbeam.lab.fitting.system import System
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import CouplingTerms, Observations, bench_terms
from hwbeam.lab.measuring.readings import Readings

_USUAL_PATH = 0.2  # the rms of h on the model's scale, so that the fitter's longest step is two of them
_LEAST_STATE_SPREAD = 0.03  # nepers or radians: about 0.25 dB and 2 degrees, whatever the board file says
_MOST_BITS_BY_STATE = 3  # a finer part has a shared error for each bit, and not for each state
_FIRST_FLOOR = 0.01  # at most, of the power that the channels scatter
_FLOOR_OVER_LOWEST = 100.0  # noise at the floor falls this far below its mean once in 100 readings
_FLOOR_VARIANCE = 0.25  # of an amplitude, in the floor's power: between an averaged floor and a raw one
_OUTLIER_SIGMAS = 4.0  # a reading that misses by so much counts half, and a worse one less (Cauchy's weights)
_STRAY_READINGS = 2  # so many of the highest and of the lowest set neither the scale nor the floor
_MOST_OVER_USUAL = 1.5  # times the highest of the other readings
_HELD = 1e-6  # as the width of a prior
_DRIFT_TERMS = ("run_gain", "gain_slope", "gain_wander")
_PRIORS = dict.fromkeys([*BENCH_PRIORS, "channel_gain", "channel_phase"], Prior(0.0)) | {
    "path": Prior(_USUAL_PATH, 2),
    "direct": Prior(3.0),  # in the rms of the readings
    "shared_state": Prior(0.1, 2),  # 6 degrees, or 0.9 dB
    "run_gain": BENCH_PRIORS["run_gain"],
    "gain_slope": BENCH_PRIORS["gain_slope"],
    "gain_wander": Prior(0.01),  # held: a fitted width would grow to explain whatever a wrong fit cannot
    "floor": Prior(3.0),  # of its power: 13 dB
}


class PathModel(UnitModel):
    """`probe_gains` are the nominal gains among which the probes choose."""

    def __init__(self, board: Board, probe_gains: Complexes, readings_per_ramp: float) -> None:
        self._has_two_states = sum(field.bits for field in board.channel.fields) == 1
        super().__init__(board, _PRIORS | _state_priors(board, self._has_two_states))
        self.state_errors = "noise" if self._has_two_states else "sparse"
        self.readings_per_ramp = readings_per_ramp
        self.field_variance = 0.0  # of a prediction. A reading that is no stronger does not show its phase
        self._is_live = board.element_gains != 0
        self._mean_gain = complex(probe_gains.mean())
        self._gain_spread = float(probe_gains.std())
        self._direct_unit = 1.0
        self._grow("path", 2 * int(self._is_live.sum()))
        self._grow("direct", 2)
        self._grow("shared_state", 2 * len(self._shared_terms(np.zeros((1, len(board.channel.fields)), int))))

    @property
    def paths(self) -> Complexes:
        """h, which is 0 for a dead channel."""
        paths = np.zeros(len(self._is_live), complex)
        paths[self._is_live] = self._complex("path")
        return paths

    @property
    def direct(self) -> complex:
        """The field with every channel's gain at 0."""
        return complex(self._complex("direct")[0] * self._direct_unit - self._mean_gain * self.paths.sum())

    def gains(self, codes: Ints, elements: Ints | None = None) -> Complexes:
        """What each of these settings adds to the field."""
        elements = np.arange(len(self._is_live)) if elements is None else elements
        return np.asarray(self._state_gains(codes, elements) * self.paths[elements])

    def field(self, codes: Ints) -> Complexes:
        return np.asarray(self.direct + self.gains(codes).sum(axis=-1))

    def sizes(self, readings: Readings) -> Floats:
        """The amplitudes on the model's scale, without the drift that has been fitted."""
        log_gain = np.zeros(len(readings))
        for name, basis in bench_terms(observations_of(readings), self.readings_per_ramp)[0].items():
            known = self.values[name][: basis.shape[1]]
            log_gain += basis[:, : len(known)] @ known
        return np.asarray(np.abs(readings.values) * self._scale * np.exp(-log_gain))

    def errors(self, readings: Readings) -> Floats:
        """Each amplitude less its prediction, on the model's scale."""
        return np.asarray(
            self.sizes(readings) - np.sqrt(power(self.field(readings.codes)) + self.floor_power)
        )

    def start_from(self, readings: Readings, earlier: "PathModel | None" = None) -> None:
        """First values, by phase retrieval. An `earlier` model gives one more guess, and the drift."""
        sizes = earlier.sizes(readings) if earlier else np.abs(readings.values)
        sizes = sizes.clip(max=np.sort(sizes)[-1 - _STRAY_READINGS] * _MOST_OVER_USUAL)
        centred = self.board.channel.gains(readings.codes)[:, self._is_live] - self._mean_gain
        terms = np.column_stack([centred / self._gain_spread, np.ones(len(sizes))])
        scale = math.sqrt(power(terms).sum() / (sizes @ sizes))
        sizes = sizes * scale
        guess = earlier._retrieval_unknowns() * scale if earlier else None
        found = retrieve_gains(terms, sizes, guess)[:, 0]
        scattered = max(float(power(found[:-1]).sum()), 1e-12)
        unit = _USUAL_PATH * self._gain_spread * math.sqrt(centred.shape[1] / scattered)
        self._direct_unit = unit * math.sqrt(np.mean(sizes**2))
        self._set_complex("path", found[:-1] * unit / self._gain_spread)
        self._set_complex("direct", found[-1:] * unit / self._direct_unit)
        self._scale = unit * scale * (earlier._scale if earlier else 1)
        if earlier:
            self.values |= {name: earlier.values[name].copy() for name in _DRIFT_TERMS}
        self._stated_floor = unit**2 * max(
            min(_lowest(sizes) ** 2, _FIRST_FLOOR * scattered), 1e-12 * scattered
        )
        self.field_variance = unit**2 * float(np.mean((np.abs(terms @ found) - sizes) ** 2))

    def _retrieval_unknowns(self) -> Complexes:
        """h times the spread of the probes' gains, and then c."""
        paths = self._complex("path") * self._gain_spread
        return np.concatenate([paths, self._complex("direct") * self._direct_unit], dtype=complex)

    def lower_floor(self, readings: Readings) -> None:
        """Readings far below the floor refute it, and the fitter's steps would take long to get there."""
        highest = _FLOOR_OVER_LOWEST * _lowest(self.sizes(readings)) ** 2
        if 0 < highest < self.floor_power:
            self._stated_floor = highest
            self.values["floor"] = np.zeros(1)

    def linearize(
        self, observed: Observations, names: Collection[str], in_room: bool = True
    ) -> Linearization:
        codes = observed.readings.codes
        gains = self._state_gains(codes, np.arange(codes.shape[1]))
        terms = gains * self.paths
        changes = {
            "path": gains[:, self._is_live] - self._mean_gain,
            "direct": np.full((len(codes), 1), complex(self._direct_unit)),
        }
        if "shared_state" in names:
            changes["shared_state"] = np.transpose(
                [(terms * one).sum(axis=1) for one in self._shared_terms(codes)]
            )
        derivatives = {name: np.hstack([one, 1j * one]) for name, one in changes.items() if name in names}
        return Linearization(self.direct + terms.sum(axis=1), terms, gains, derivatives)

    def system(self, observations: Observations, more: Collection[str] = ()) -> System:
        """A burst of interference or a dropout would otherwise bend every path toward it."""
        system = super().system(observations, more)
        usual = max(1.0, usual_size(system.residual))
        shares = 1 / np.hypot(1, system.residual / (_OUTLIER_SIGMAS * usual))
        return System(system.linear, system.weights * shares, system.residual * shares)

    def _coupling_terms(self) -> CouplingTerms:
        """None: whatever couples the channels is part of their paths."""
        return CouplingTerms(np.zeros((0, 0, 0), complex), np.zeros((2, 0), int))

    def _state_gains(self, codes: Ints, elements: Ints) -> Complexes:
        """s."""
        gains = self.board.channel.gains(codes, elements)
        if self._has_two_states:
            return gains
        logs = np.zeros(codes.shape[:-1], complex)
        for error, term in zip(self._complex("shared_state"), self._shared_terms(codes), strict=True):
            logs[term] += error
        own = np.append(self.state_factors, 1)[self.states.find(codes, elements)].prod(axis=-1)
        return np.asarray(gains * np.exp(logs) * own)

    def _shared_terms(self, codes: Ints) -> list[Bools]:
        """For each error that all channels share, the settings that have it. Digital words have none."""
        terms = []
        for index, field in enumerate(self.board.channel.fields):
            column = codes[..., index]
            if field.signed or self._has_two_states:
                continue
            if field.bits <= _MOST_BITS_BY_STATE:
                terms += [column == code for code in field.values[1:]]
            else:
                terms += [column >> bit & 1 == 1 for bit in range(field.bits)]
        return terms

    def _deviation(self, linear: Linearization, transverse: Floats | float, coherent: bool) -> Floats:
        squares = power(linear.field) + self.floor_power
        noise = self._noise**2 * squares * self.residual_ratio**2 + _FLOOR_VARIANCE * self.floor_power
        bend = self.field_variance**2 / (squares + self.field_variance)
        return np.asarray(np.sqrt(noise + bend))

    def _lay_out(self) -> None:
        """The first run sets the scale. With its gain free, the paths' prior would shrink them all."""
        super()._lay_out()
        if "run_gain" in self._places:
            self._whitening[self._places["run_gain"].start] = _HELD

    def _complex(self, name: str) -> Complexes:
        real, imaginary = self.values[name].reshape(2, -1)
        return np.asarray(real + 1j * imaginary)

    def _set_complex(self, name: str, values: Complexes) -> None:
        self.values[name] = np.concatenate([values.real, values.imag])


def observations_of(readings: Readings) -> Observations:
    """The directions play no part."""
    zeros = np.zeros(len(readings))
    return Observations(readings, zeros, zeros, zeros.astype(int))


def usual_size(errors: Floats) -> float:
    """The rms of normal errors, from a median that outliers cannot move."""
    return float(np.median(np.abs(errors))) / MEDIAN_OF_NORMAL


def _lowest(sizes: Floats) -> float:
    return float(np.sort(sizes)[_STRAY_READINGS])


def _state_priors(board: Board, has_two_states: bool) -> dict[str, Prior]:
    stated = unit_priors(board)
    return {
        name: Prior(0.0) if has_two_states else Prior(max(stated[name].spread, _LEAST_STATE_SPREAD), 4)
        for name in ("state_gain", "state_phase")
    }
