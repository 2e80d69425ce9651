"""Looking at the room around a bench: a short check, and a survey if that finds more than one source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, phasor, power
from hwbeam.base.parallel import Progress
from hwbeam.devices.instruments.bench import Bench
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.lab.measuring.directions import MeasurementDirections
from hwbeam.lab.verification.acceptance import Measurement, Requirement
from hwbeam.lab.verification.room_check import REVERSALS, RoomSigns, fringe_is_clean, room_signs
from hwbeam.lab.verification.room_findings import RoomFindings

if TYPE_CHECKING:
    from hwbeam.lab.fitting.room import Room
    from hwbeam.lab.measuring.readings import Meter
    from hwbeam.lab.verification.room_survey import RoomSurvey

_ELEMENTS = (
    3,
    256,
)  # with fewer, an echo is like an element pattern; with more, the survey's fit is too slow
_CHECK_DIRECTIONS = 12
_WIDEST_CHECK_DEG = 70.0
_FACING = 0.3  # of the strongest element's mean field
_LEAST_CONTRAST = 0.25  # of a fringe's predicted one: with less, one of its elements is 18 dB down or dead
_FULL_CONTRAST = math.sqrt(0.5)  # of two equal elements alone
_LOW_CONTRAST = 0.5  # under it, the other elements could not be turned down
_QUIET = 0.01  # the gain that the other elements are given in a check: about an attenuator's least
CHECK_READINGS = _CHECK_DIRECTIONS * len(REVERSALS)
# The floor is a share of the whole array's field, so two elements of more than so many need averaging.
_MOST_UNAVERAGED = 96
_FAR_MULTIPLE = 4.0  # of the far-field distance: the rim then lags the centre by under 6 degrees
_UNCHECKED_ERROR = 0.03  # of the peak: what echoes that pass the check add to a level, with 0.1 dB of noise
_MOST_CLOSELY_EXAMINED = 64  # elements. A larger array takes in less of weak scatter, and its survey is long
_LEAST_REACH_DEG = 20.0  # over less, an echo moves too little against the source


@dataclass(eq=False)
class BenchRoom:
    """The room at one operating point. It is checked and surveyed at most once."""

    device: Device
    bench: Bench
    board: Board  # at that point, with the bench's detector
    progress: Progress
    readings: int = 0
    survey: "RoomSurvey | None" = None
    unchecked_error: float = _UNCHECKED_ERROR

    @cached_property
    def directions(self) -> MeasurementDirections:
        return MeasurementDirections.of(self.bench, self.board.array)

    @cached_property
    def stated(self) -> "Room":
        from hwbeam.lab.fitting.room import Room  # the title command needs none of the fitting

        return Room.of(self.board, self.bench.source_distance_m, self.directions.has_phi)

    @property
    def findings(self) -> RoomFindings:
        distance_m = self.bench.source_distance_m
        found = RoomFindings(distance_m=distance_m, is_corrected=distance_m is not None)
        return replace(self.survey.findings if self.survey else found, readings=self.readings)

    @cached_property
    def can_survey(self) -> bool:
        from hwbeam.lab.measuring.patterns import check_can_turn

        if self.bench.replays_earlier_host:
            return False
        live = np.count_nonzero(self.board.element_gains)
        if self.directions.source is not None or self.directions.reach_deg < _LEAST_REACH_DEG:
            return False
        if self.board.array.band is not None or not _ELEMENTS[0] <= live <= _ELEMENTS[1]:
            return False
        try:
            check_can_turn(self.board, 2)
        except InputError:
            return False
        return True

    @property
    def can_check(self) -> bool:
        """A positioner that is turned by hand is spared the check."""
        return self.bench.file.positioner.kind != "manual" and self.can_survey

    @property
    def check_readings(self) -> int:
        return CHECK_READINGS * math.ceil(
            (np.count_nonzero(self.board.element_gains) / _MOST_UNAVERAGED) ** 2
        )

    def steering_vectors(self, u: Floats, v: Floats) -> Complexes:
        """Toward a source at the stated distance."""
        if self.bench.source_distance_m is None:
            return self.board.array.steering_vectors(u, v)
        return self.stated.steering_vectors(self.board.array, u, v)

    def signs_in(self, measurement: Measurement) -> RoomSigns:
        return room_signs(measurement, self.steering_vectors)

    def examine(
        self, is_suspect: bool = False, meter: "Meter | None" = None, budget: int | None = None
    ) -> None:
        """Check the room, and survey it if that fails. The survey's readings go through `meter`, if given.

        A room that `is_suspect` is surveyed at once. `budget` limits the survey's readings.
        """
        if self.survey is not None or not self.can_survey:
            return
        if is_suspect or self._is_near or (self.can_check and not self.passes_check):
            self._take_survey(meter or self._meter(), budget)

    def may_overturn(self, requirements: Sequence[Requirement]) -> bool:
        return any(_rests_on_room(one, self.unchecked_error) for one in requirements)

    def examine_closely(self) -> None:
        """For a result that an echo too weak for the check could overturn."""
        if self.survey is None and self.can_check and len(self.board.array) <= _MOST_CLOSELY_EXAMINED:
            self._take_survey(self._meter(), None)

    def _take_survey(self, meter: "Meter", budget: int | None) -> None:
        from hwbeam.lab.verification.room_survey import survey_room

        self.survey = survey_room(meter, self.board, self.directions, self.stated, budget)
        self.readings += len(self.survey.observed.readings)

    @property
    def _is_near(self) -> bool:
        """One beam's amplitudes then leave its phases, and so its far field, in doubt."""
        if self.bench.source_distance_m is None:
            return False
        from hwbeam.lab.fitting.room import far_field_wl

        array = self.board.array
        return self.stated.curvature_for(array) * far_field_wl(array) > 1 / _FAR_MULTIPLE

    @cached_property
    def passes_check(self) -> bool:
        """An element at the rim and one at the centre make a fringe, which any echo or near source bends."""
        board = self.board
        # An echo can hide from a few directions, so an even number of averages is spread over twice as many.
        count = _CHECK_DIRECTIONS * math.gcd(self.check_readings // CHECK_READINGS, 2)
        angles_deg = self.directions.spread_deg(count, _WIDEST_CHECK_DEG)
        places = [Direction.from_angles(*one) for one in angles_deg]
        vectors = self.steering_vectors(*np.transpose([[one.u, one.v] for one in places]))
        if (pair := _fringe_pair(board, vectors)) is None:
            return True
        meter = self._meter()
        meter.report_as("Checking the room", self.check_readings)
        averages = self.check_readings // (count * len(REVERSALS))
        amplitudes = np.zeros((len(places), len(REVERSALS)))
        expected = np.zeros_like(amplitudes)
        for index, vector in enumerate(vectors):
            meter.aim(*angles_deg[index])
            codes = _fringe_codes(board, pair, vector)
            expected[index] = np.abs(board.gains(codes) @ vector)
            amplitudes[index] = np.sqrt(
                np.mean([power(meter.read_all(codes)) for _ in range(averages)], axis=0)
            )
        self.readings += meter.count
        own_floor = board.array.full_gain_level * from_db(board.detector.floor_db)
        contrast = _contrast(amplitudes)
        if contrast < _LOW_CONTRAST:  # the noise then hides a stronger echo
            self.unchecked_error = _UNCHECKED_ERROR * _FULL_CONTRAST / max(contrast, 1e-300)
        if contrast < _LEAST_CONTRAST * _contrast(np.hypot(expected, own_floor)):
            return False  # with no fringe, no echo could show
        # On a unit that is unlike its model, only the mean power is as predicted.
        predicted = float(power(vectors[:, pair]).sum(axis=1).mean())
        scale = math.sqrt(np.mean(amplitudes**2) / predicted)
        floor = float(scale * own_floor)
        fringe = vectors[:, pair[0]] * vectors[:, pair[1]].conj()
        cosines = np.cos(np.radians(angles_deg)[:, 0])
        share = 1 / math.sqrt(averages)
        return fringe_is_clean(fringe, cosines, amplitudes, share * board.detector.noise_db, share * floor)

    def _meter(self) -> "Meter":
        from hwbeam.lab.measuring.readings import Journal, Meter

        return Meter(self.device, self.bench, Journal(None), self.progress, [self.board.point])


def _fringe_pair(board: Board, vectors: Complexes) -> Ints | None:
    """The outermost and the innermost of the elements that face the source, if there are two."""
    strengths = np.abs(vectors * board.element_gains).mean(axis=0)
    facing = np.flatnonzero(strengths > _FACING * strengths.max())
    if len(facing) < 2:
        return None
    radii = np.linalg.norm(board.array.xyz_wl[facing], axis=1).round(6)
    return np.asarray(facing[np.argsort(radii, kind="stable")[[-1, 0]]])


def _contrast(amplitudes: Floats) -> float:
    """The rms of the power that the reversals change, over that of the whole power."""
    powers = amplitudes**2
    fringe = powers @ np.prod(REVERSALS, axis=1)
    return float(np.linalg.norm(fringe)) / max(float(np.linalg.norm(powers.sum(axis=1))), 1e-300)


def _fringe_codes(board: Board, pair: Ints, vector: Complexes) -> Ints:
    """One set for each of `REVERSALS`. The others are weak and cancel, so that they add little noise."""
    signs = (-1) ** np.cumsum(~np.isin(np.arange(len(vector)), pair) & (board.element_gains != 0))
    wanted = _QUIET * signs * phasor(-np.angle(vector * board.element_gains))
    wanted = np.tile(wanted, (len(REVERSALS), 1))
    wanted[:, pair] = REVERSALS
    return board.channel.nearest(wanted)


def _rests_on_room(requirement: Requirement, unchecked_error: float) -> bool:
    """Whether an echo that passes the check could carry a level across its limit."""
    if requirement.value is None or not requirement.name.endswith("_db"):
        return False
    if requirement.predicted_cause and not requirement.passed:
        return False
    if requirement.name == "mask_excess_db":  # the mask's own level is not known here
        return True
    return bool(abs(from_db(requirement.value) - from_db(requirement.limit)) < unchecked_error)
