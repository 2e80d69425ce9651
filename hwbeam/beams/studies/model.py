"""What varies from trial to trial, and the exact means that follow from it."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.array.patterns import pattern
from hwbeam.array.steering import polarized_steering_vectors
from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.base.tomlfile import Section
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB, draw_errors


class Errors(Section):
    """Rms values of normal errors, and a probability. All are independent from element to element."""

    gain_error_db: float = Field(default=0.0, ge=0, le=10)
    phase_error_deg: float = Field(default=0.0, ge=0, le=180)
    position_error_wl: float = Field(default=0.0, ge=0, le=1)
    failure_rate: float = Field(default=0.0, ge=0, lt=1)

    @classmethod
    def of_board(cls, board: Board) -> "Errors":
        return cls(
            gain_error_db=board.tolerances.total_gain_db, phase_error_deg=board.tolerances.total_phase_deg
        )


@dataclass(frozen=True)
class Steps:
    """The textbook's quantizer: errors that are independent, and uniform within half a step."""

    phase_rad: float = 0.0
    gain_db: float = 0.0
    word: float = 0.0

    @classmethod
    def of_board(cls, board: Board) -> "Steps":
        parts = board.parts
        shifter_deg = sum(abs(part.step_deg or 0) for part in parts)
        delay_deg = 360e-12 * (board.frequency_hz or 0) * sum(part.step_ps or 0 for part in parts)
        return cls(
            math.radians(shifter_deg or delay_deg),  # a shifter takes up the error of a delay
            sum(part.step_db or 0 for part in parts),
            sum(2.0 ** (1 - part.bits) for part in parts if part.kind == "iq"),
        )


@dataclass(frozen=True, eq=False)
class Choices:
    """A randomised rounding: with its chance, each choice adds its change to an element's gain."""

    changes: Complexes  # by choice and element
    chances: Floats

    @property
    def mean(self) -> Complexes:
        return np.asarray((self.chances * self.changes).sum(axis=0))

    @property
    def variance(self) -> Floats:
        return np.asarray((self.chances * (1 - self.chances) * power(self.changes)).sum(axis=0))

    def draw(self, rng: np.random.Generator, trials: int) -> Complexes:
        """What each trial's gains differ by from their mean."""
        is_taken = rng.random((trials, *self.chances.shape)) < self.chances
        return np.asarray((is_taken * self.changes).sum(axis=1) - self.mean, np.complex64)


@dataclass(frozen=True, eq=False)
class TrialModel:
    """One case of a study. `ideal_level` and `gains` are on the hardware's scale, where 1 is full gain."""

    array: Array  # at the frequency of the trial
    beam: Beam
    ideal_level: float  # the ideal's field in `gain_direction`, at the design frequency
    gain_direction: tuple[float, float]
    gains: Complexes
    errors: Errors
    steps: Steps = Steps()
    frequency_ratio: float = 1.0
    choices: Choices | None = None  # with these, `gains` are the mean

    def draw(
        self, rng: np.random.Generator, trials: int, gains: Complexes | None = None
    ) -> tuple[Complexes, Floats | None]:
        """Each trial's weights, and its element positions if they move. `gains` has a row for each trial."""
        errors = self.errors
        steps = self.steps
        shape = (trials, len(self.gains))
        # Each kind has its own stream, so that adding one kind of error leaves the others as they were.
        channel_rng, step_rng, failure_rng, position_rng = rng.spawn(4)
        gains = self.gains if gains is None else gains
        weights: Complexes = np.broadcast_to(gains.astype(np.complex64), shape)
        if self.choices is not None:
            weights = weights + self.choices.draw(step_rng, trials)
        if steps != Steps():
            first, second = step_rng.random((2, *shape), dtype=np.float32) - 0.5
            weights = (
                weights * np.exp(first * (steps.gain_db * NEPERS_PER_DB)) * phasor(second * steps.phase_rad)
            )
            weights = weights + (steps.word * (first + 1j * second)).astype(np.complex64)
        weights = weights * draw_errors(channel_rng, shape, errors.gain_error_db, errors.phase_error_deg)
        if errors.failure_rate:
            weights *= failure_rng.random(shape) >= errors.failure_rate
        if not errors.position_error_wl:
            return weights, None
        axes = self.array.positions_wl.shape[1]
        moves = position_rng.standard_normal((*shape, axes), dtype=np.float32) * self._position_error_wl
        if self.array.axes == 1:
            moves[..., 1] = 0
        return weights, moves

    @property
    def _position_error_wl(self) -> float:
        return self.errors.position_error_wl * self.frequency_ratio

    @property
    def squinted_steer(self) -> Direction:
        """Where fixed phases point at r times their frequency: u = u0 / r + s (1 - 1 / r).

        s is the slope of the feed's path length across the array, which no phase shifter follows.
        """
        steer = self.beam.steer
        ratio = self.frequency_ratio
        cosines = np.array([steer.u, steer.v]) / ratio
        if self.array.feed is not None and ratio != 1:
            places = self.array.xyz_wl[:, :2]
            slope = np.linalg.lstsq(places, self.array.feed.path_lengths_wl(self.array.xyz_wl), rcond=None)[0]
            cosines += slope * (1 - 1 / ratio)
        return Direction(*cosines.tolist())

    def phase_slopes(self, u: Floats, v: Floats) -> Floats:
        """The phase, in radians, that an element gains for each wavelength that it moves: 2 pi (a + b).

        a is the unit vector from the element toward the observer. On a surface, b is that toward the source
        which lights it. The shape is (directions, elements or 1, axes).
        """
        array = self.array
        rays = array.unit_vectors(u, v)[:, None]
        if array.focus_wl is not None:
            rays = _unit(np.linalg.norm(array.focus_wl) * rays - array.xyz_wl)
        if array.feed is not None and array.feed.point_wl is not None:
            rays = rays + _unit(array.feed.point_wl - array.xyz_wl)
        elif array.feed is not None and array.feed.incident is not None:
            rays = rays + array.feed.incident
        axes = array.positions_wl.shape[1] if array.planar else 1  # a line's elements move along it
        return np.asarray(2 * math.pi * rays[..., :axes])

    def mean_power(self, nominal_field: Complexes, u: Floats, v: Floats) -> Floats:
        """The exact expectation of |AF|^2: a coherent part that shrinks, and a floor of scattered power."""
        errors = self.errors
        steps = self.steps
        variance = (errors.gain_error_db * NEPERS_PER_DB) ** 2
        half_step = steps.gain_db * NEPERS_PER_DB / 2
        alive = 1 - errors.failure_rate
        # The squared mean of each element's factor. A normal phase error of variance s gives it exp(-s).
        position_variance = np.zeros((len(u), 1))
        if errors.position_error_wl:
            position_variance = self._position_error_wl**2 * (self.phase_slopes(u, v) ** 2).sum(axis=-1)
        coherent = (
            (alive * _sinhc(half_step) * float(np.sinc(steps.phase_rad / (2 * math.pi)))) ** 2
            * math.exp(variance - math.radians(errors.phase_error_deg) ** 2)
            * np.exp(-position_variance)
        )
        mean_square = power(self.gains) * _sinhc(2 * half_step) + steps.word**2 / 6
        if self.choices is not None:
            mean_square = mean_square + self.choices.variance
        total = alive * math.exp(2 * variance) * mean_square
        if coherent.shape[1] > 1:  # near a feed or a focus, the mean differs from element to element
            means = np.sqrt(coherent) * self.gains
            mean_field = (element_fields(self.array, u, v) * means).sum(axis=-1)
            spread = (total - power(means)) * _element_powers(self.array, u, v)
            return np.asarray(power(mean_field).sum(axis=0) + spread.sum(axis=-1))
        if self.array.is_ideal:
            scattered = total.sum()
            own = power(self.gains).sum()
        else:
            scattered, own = np.array([total, power(self.gains)]) @ _element_powers(self.array, u, v).T
        return np.asarray(coherent[:, 0] * (power(nominal_field) - own) + scattered)


def beam_model(array: Array, beam: Beam, board: Board | None, gains: Complexes, errors: Errors) -> TrialModel:
    ideal = ideal_gains(beam, board)
    where = beam.steer if beam.kind == "pencil" else find_peak(array, ideal, beam.steer)[0]
    return TrialModel(
        array,
        beam,
        float(abs(pattern(array.total_field, ideal, where.u, where.v))),
        (where.u, where.v),
        gains,
        errors,
    )


def ideal_gains(beam: Beam, board: Board | None) -> Complexes:
    return Problem(board, beam).ideal if board else beam.weights / np.abs(beam.weights).max()


def element_fields(array: Array, u: Floats, v: Floats) -> Complexes:
    """By polarization, direction and element."""
    if array.total_field.adds_polarizations:
        return polarized_steering_vectors(array, array.unit_vectors(u, v))
    return array.steering_vectors(u, v)[None]


def _element_powers(array: Array, u: Floats, v: Floats) -> Floats:
    return np.asarray(power(element_fields(array, u, v)).sum(axis=0))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def textbook(weights: Complexes, phase_bits: int) -> dict[str, float]:
    """What independent phase-rounding errors alone would do to a pencil beam.

    Rounding a regular phase slope gives a sawtooth error instead. Its harmonics are lobes of 1 / |k 2^B - 1|
    of the peak's field, and the first is the quantization lobe.
    """
    rms = math.pi / (2**phase_bits * math.sqrt(3))
    sensitivity = float(power(weights).sum() / np.abs(weights).sum() ** 2)
    coherent = float(np.sinc(1 / 2**phase_bits)) ** 2
    return {
        "phase_rms_deg": math.degrees(rms),
        "gain_loss_db": -10 * math.log10(coherent + (1 - coherent) * sensitivity),
        "sidelobe_floor_db": 10 * math.log10(rms**2 * sensitivity),
        "quantization_lobe_db": 20 * math.log10(1 / (2**phase_bits - 1)),
    }


def _sinhc(x: float) -> float:
    return math.sinh(x) / x if x else 1.0
