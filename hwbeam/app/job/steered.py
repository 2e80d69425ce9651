"""What design, flash, verify and select do with a table that is steerable."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hwbeam.app.job.beams import listed_angles
from hwbeam.app.job.evaluation import Document, Evaluation, code_objects
from hwbeam.app.job.job import Job
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.setup import shipped_board_of
from hwbeam.app.job.steering_document import request_place, survey_document
from hwbeam.array.directions import Direction, as_directions
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import ROOM_TEMPERATURE_C, Mode, OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.base.tomlfile import validate
from hwbeam.beams.quantization.rounding import has_one_phase_bit
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.beams.synthesis.spec import BeamSpec, listed_places
from hwbeam.beams.synthesis.wide import co_phased
from hwbeam.devices.instruments.bench import Angle, Bench, one_direction
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import Stepping
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.calibration.policy import CalibrationPolicy
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.steered import (
    Wanted,
    check_reach,
    first_points,
    verify_steering,
    warn_of_range_misses,
)
from hwbeam.lab.verification.steering_range import SteeringRequest, check_specification
from hwbeam.lab.verification.steering_survey import survey_range
from hwbeam.lab.verification.verdict import Inspection, Verdict
from hwbeam.targets.steering.data import Steering
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import inferred_beam, known_beams
from hwbeam.targets.table.made_for import board_as_made, over_steered_range, recorded_subarrays
from hwbeam.targets.table.pointing import miss_notice

_ANY_ARRAY_WITH_DEPTH = Array(np.eye(3), judges_back=True)  # for reading angles over the whole sphere


def listed_intent(board: Board, table: Table, store: CalibrationStore | None) -> Beam:
    """That of the table's first beam, whose kind every steered beam shares."""
    gains = table.gains(board)
    known = known_beams(store, table, gains)
    return known[0] if known else inferred_beam(board.array, gains[0])


def range_document(job: Job, evaluation: Evaluation, progress: Progress) -> Document:
    """The worst figures of a design over its range, with its own requirements judged."""
    board = evaluation.board
    table = evaluation.table
    assert board is not None and table is not None and table.steering is not None
    specification = Specification.of(job.request)
    intent = listed_intent(board, table, job.calibration.store)
    specification.check([intent], board.array)
    survey = survey_range(board, table.steering, intent.kind, specification, progress)
    warn_of_range_misses(survey, table.steering)
    return survey_document(survey, table.steering)


def wanted_of(array: Array, steer_deg: Any, nulls_deg: Any, point: PointGrid) -> Wanted:
    if nulls_deg is not None:
        raise InputError(f"a steerable table has no nulls; drop {argument('nulls_deg')}")
    directions = []
    if steer_deg is not None:
        spec = validate(BeamSpec, {"steer_deg": listed_angles("steer_deg", steer_deg, array)})
        assert spec.steer_deg is not None
        for place in listed_places(spec.steer_deg, array):
            directions += as_directions(place, array, "steer")
        if not directions:
            raise InputError(f"{argument('steer_deg')} is empty; give at least one direction")
    return Wanted(directions, point.middle_hz, point.modes)


def _direction(angle: Angle, board: Board | None, table: Table, steering: Steering) -> Direction:
    """Theta and phi need no board. Azimuth and elevation need its vertical axis."""
    board = board or (shipped_board_of(table) if steering.planar else None)
    array: Array | bool = steering.planar
    if board is not None:
        table.check_geometry(board)
        array = over_steered_range(board, table).array
    elif steering.reaches_behind and not re.search("az|el", str(angle), re.IGNORECASE):
        array = _ANY_ARRAY_WITH_DEPTH
    return one_direction(angle, array, "steering angle")


def _check_subarrays(array: Array, directions: Sequence[Direction], intent: Beam | None) -> None:
    """The data's range may hold directions that subarrays serve badly, or not at all."""
    from hwbeam.targets.steering.subarrays import check_direction  # seldom needed

    for direction in directions:
        check_direction(array, direction, intent.design_level_db if intent else None)


def _assumed_temperature_c(steering: Steering, celsius: float | None = None) -> float:
    """Where none is given: that of the listed beam if it has one, or else the nearest to the room's."""
    stored_c = steering.temperatures_c
    if celsius is None:
        celsius = min(max(ROOM_TEMPERATURE_C, stored_c[0]), stored_c[-1])
    warn(
        f"no temperature is given, so the codes are for {celsius:g} C; "
        f"if the unit is at another, give {argument('temperature_c')}"
    )
    return celsius


@dataclass(frozen=True, eq=False)
class SteeredJob:
    """A steerable table that is about to be checked on a unit. Making one makes every refusal."""

    table: Table
    intents: list[Beam]  # of the listed beam
    points: tuple[OperatingPoint, ...]  # that the bench must reach
    wanted: Wanted

    @classmethod
    def of(
        cls,
        board: Board,
        table: Table,
        beams: Sequence[int] | None,
        specification: Specification,
        policy: CalibrationPolicy,
        design: IdealBeams | None = None,
        wanted: Wanted | None = None,
    ) -> Self:
        if beams:
            raise InputError(
                f"a steerable table's beams are computed, and have no numbers; drop {argument('beams')}. "
                f"`hwbeam verify` takes their directions as {argument('steer_deg')}"
            )
        check_specification(specification)
        wanted = wanted or Wanted()
        intent = design.beams[0] if design else listed_intent(board, table, policy.store)
        points = [replace(one, temperature_c=None) for one in first_points(board, table, wanted)]
        if board.array.subarrays is not None:
            array = board.calibrated(None).at_frequency(points[0].frequency_hz).array
            _check_subarrays(array, wanted.directions, intent)
        assert table.steering is not None
        if beams is None and table.steering.temperatures_c and policy.temperature_c is None:
            _assumed_temperature_c(table.steering, board.temperature_c)
        return cls(table, [intent], tuple(points), wanted)

    def check_bench(self, bench: Bench) -> None:
        assert self.table.steering is not None
        if bench.can_measure_patterns:
            check_reach(bench, self.table.steering)

    def verify(
        self,
        device: Device,
        bench: Bench,
        board: Board,
        table: Table,
        inspection: Inspection,
        progress: Progress,
    ) -> Verdict:
        """In the place of `verify_table`."""
        return verify_steering(device, bench, board, table, inspection, self.wanted, progress)


def _warn_if_beam_is_lost(
    board: Board, table: Table, request: SteeringRequest, codes: Ints, store: CalibrationStore | None
) -> None:
    """Computed codes are rounded, and with one phase bit that cancels the beam in a few directions."""
    if table.calibration_id:  # the board alone does not predict this unit's beam
        return
    board = board_as_made(board.at(table.points[0]), table, store, prefers_table=True)
    if listed_intent(board, table, store).kind != "pencil":
        return
    board = board.at(replace(request.point, temperature_c=None))
    ideal = Beam(co_phased(board.array, request.direction), "pencil", request.direction, method="uniform")
    if notice := miss_notice(board.array, board, ideal, board.gains(codes)):
        warn(notice)


@dataclass(frozen=True)
class Selection:
    """What `select` was given, for a board whose table turned out to be steerable."""

    steer_deg: Angle | None
    frequency_hz: float | None
    mode: Mode | None
    temperature_c: float | None
    steppings: Sequence[Stepping]
    persist: bool
    store: CalibrationStore | None

    def request(self, board: Board | None, table: Table) -> SteeringRequest:
        """Whatever the controller would refuse is refused here, with nothing sent."""
        steering = table.steering
        assert steering is not None
        if self.steer_deg is None:
            raise InputError(f"the table is steerable; give the direction as {argument('steer_deg')}")
        if self.persist:
            raise InputError(
                f"a computed beam is not stored; drop {argument('persist', True)}, or flash again with this "
                f"{argument('steer_deg')}, which becomes the beam after a reset"
            )
        if set(self.steppings) - {"hold"}:
            option = argument("on_trigger", True) if "trigger" in self.steppings else argument("every_ms")
            raise InputError(f"a board steps only through listed beams; drop {option}")
        direction = _direction(self.steer_deg, board, table, steering)
        point = OperatingPoint(
            self.frequency_hz, self.mode or steering.modes[0], self._temperature_c(steering)
        )
        steering.request(direction, point)
        point = replace(point, frequency_hz=self.frequency_hz or table.frequency_hz or None)
        request = SteeringRequest(direction, point)
        self._check_direction(board, table, request)
        return request

    def _check_direction(self, board: Board | None, table: Table, request: SteeringRequest) -> None:
        frequency_hz = request.point.frequency_hz
        if board is None:
            array = recorded_subarrays(table, self.store, frequency_hz)
        elif board.array.subarrays is not None:
            board = board_as_made(board.at(table.points[0]), table, self.store, prefers_table=True)
            array = board.calibrated(None).at_frequency(frequency_hz).array
        else:
            array = None
        if array is not None:
            known = known_beams(self.store, table, np.ones(table.codes.shape[:2], complex))
            _check_subarrays(array, [request.direction], known[0] if known else None)

    def _temperature_c(self, steering: Steering) -> float | None:
        if steering.temperatures_c:
            return _assumed_temperature_c(steering) if self.temperature_c is None else self.temperature_c
        if self.temperature_c is not None:
            warn(f"{argument('temperature_c')} has no effect, as the steering data holds no temperatures")
        return None

    def apply(self, device: Device, table: Table) -> Document:
        """Gives the keys that the JSON of `select` gains."""
        steering = table.steering
        assert steering is not None
        with device.checking_request():
            request = self.request(device.board, table)
        for stepping in self.steppings:
            device.step(stepping)
        codes = device.steer(request.direction, request.point)
        device.conclude()
        board = device.board or (shipped_board_of(table) if steering.planar else None)
        if board is not None and has_one_phase_bit(board):
            _warn_if_beam_is_lost(board, table, request, codes, self.store)
        return {"steered": request_place(request, steering), "codes": code_objects(table, codes)}
