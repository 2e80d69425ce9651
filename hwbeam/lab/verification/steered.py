"""Verifying a steerable table: the controller computes a spread of beams, which are then measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, UrgentWarning, warn
from hwbeam.base.operating import Mode, OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.devices.instruments.bench import Bench
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.lab.measuring.directions import MeasurementDirections
from hwbeam.lab.verification.registers import check_registers
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.steering_check import SteeringCheck
from hwbeam.lab.verification.steering_range import SteeringRange, SteeringRequest
from hwbeam.lab.verification.steering_survey import RangeSurvey, survey_range
from hwbeam.lab.verification.verdict import Inspection, Verdict, can_measure, verify_table
from hwbeam.targets.steering.data import Steering
from hwbeam.targets.table.image import Table

# The share of the way through the range of theta, and phi in degrees. No two mirror each other, so a swapped
# axis or sign shows. Each takes the next of `_BAND_ORDER`.
_ON_A_LINE = ((0.0, 0), (1.0, 0), (0.3, 0), (0.8, 0))
_ON_A_PLANE = ((1.0, 200), (1.0, 65), (0.35, 310), (0.7, 130))
_ON_A_CUT = ((1.0, 180), (1.0, 0), (0.35, 180), (0.7, 0))
# Of 8 even steps across the band: both ends, and two that a calibration at even steps is unlikely to hold.
_BAND_STEPS = 8
_BAND_ORDER = (0, -1, 2, -3)


@dataclass(frozen=True)
class Wanted:
    """What the caller names. The rest is spread over the stored range."""

    directions: Sequence[Direction] = ()
    frequency_hz: float | None = None
    modes: Sequence[Mode] = ()


def first_points(board: Board, table: Table, wanted: Wanted) -> list[OperatingPoint]:
    """One in each mode, for opening the bench. What lies outside the data is refused here."""
    steering = _steering(table)
    hertz = wanted.frequency_hz or table.points[0].frequency_hz
    celsius = board.temperature_c if steering.temperatures_c else None
    points = [OperatingPoint(hertz, mode, celsius) for mode in wanted.modes or steering.modes]
    for point in points:
        steering.codes(wanted.directions or SteeringRange(board, steering).edge()[:1], point)
    return points


def check_reach(bench: Bench, steering: Steering) -> None:
    reach_deg = _reach_deg(bench)
    low_deg, high_deg = steering.theta_deg
    if low_deg > reach_deg or high_deg < -reach_deg:
        raise InputError(
            f"the bench reaches {reach_deg:g} degrees from broadside, and the steering data is for "
            f"{steering.coverage}; give {argument('measure', False)}"
        )


def _reach_deg(bench: Bench | None) -> float:
    return min(90.0, bench.file.positioner.reach_deg) if bench else 180.0


def verify_steering(
    device: Device,
    bench: Bench,
    board: Board,
    table: Table,
    inspection: Inspection,
    wanted: Wanted,
    progress: Progress,
) -> Verdict:
    """As `verify_table`. `inspection` has the intent of the listed beam, whose kind all others share."""
    steering = _steering(table)
    specification = inspection.specification
    listed = inspection.intents[0]
    is_measured = inspection.beams != () and can_measure(bench, board)
    survey = None
    if specification.names and not wanted.directions:
        survey = survey_range(board, steering, listed.kind, specification, progress)
        warn_of_range_misses(survey, steering)
    points = first_points(board, table, wanted)
    if wanted.directions:
        if not (is_measured or wanted.modes):  # receive, if the data holds it
            points = points[:1]
        requests = [SteeringRequest(one, point) for point in points for one in wanted.directions]
    else:
        spread = _Spread(
            SteeringRange(board, steering), bench if is_measured else None, specification, wanted
        )
        requests = spread.requests(points, spread.steered.nearest(listed.aim), survey)
    codes = np.concatenate([steering.codes([one.direction], one.point) for one in requests])
    board = board.at(replace(requests[0].point, temperature_c=None))
    modelled = Table.for_board(board, codes, points=[one.point for one in requests])

    def steer(number: int) -> None:
        """The device reads the codes back, and refuses any but the model's."""
        device.steer(requests[number].direction, requests[number].point)

    intents = [
        Beam(gains, listed.kind, one.direction, asked_sidelobe_db=listed.asked_sidelobe_db)
        for one, gains in zip(requests, modelled.gains(board), strict=True)
    ]
    own = Inspection(None if is_measured else (), specification, intents, inspection.is_live)
    with device.borrowed():
        stored = None
        if not inspection.is_live:
            stored = check_registers(device, board, table, range(len(table)), progress)
            own = replace(own, apply=steer)
            for number in range(len(requests)):
                steer(number)
        verdict = verify_table(device, bench, board, modelled, own, progress)
    is_computed = not inspection.is_live and bool(device.identity.protocol_version)
    check = SteeringCheck(tuple(requests), modelled, is_computed, survey)
    registers = stored if stored and stored.wrong else verdict.registers
    return replace(verdict, table=table, registers=registers, steering=check)


def warn_of_range_misses(survey: RangeSurvey, steering: Steering) -> None:
    for name in survey.missed:
        worst = survey.worst[name]
        warn(
            f"steered to {worst.request.direction.text(steering.planar)} degrees in {worst.request.point}, "
            f"the codes miss {argument(f'require_{name}')}: {worst.value:.2f}, against a limit of "
            f"{survey.limits[name]:g}",
            UrgentWarning,
        )


def _steering(table: Table) -> Steering:
    assert table.steering is not None
    return table.steering


@dataclass(frozen=True, eq=False)
class _Spread:
    """Requests across all of the range that this bench can see."""

    steered: SteeringRange
    bench: Bench | None  # None where nothing is measured
    specification: Specification
    wanted: Wanted

    def requests(
        self, points: Sequence[OperatingPoint], listed: Direction, survey: RangeSurvey | None
    ) -> list[SteeringRequest]:
        frequencies_hz = self.steered.frequencies_hz(_BAND_STEPS)
        band = [frequencies_hz[place % len(frequencies_hz)] for place in _BAND_ORDER]
        across = self._across()
        found = []
        for point in points:
            if self._sees(listed) and (self.bench or point == points[0]):
                found.append(SteeringRequest(listed, point))
            # A transmit beam is swept across the sky only for a measurement.
            if self.bench or point.mode == "rx":
                for direction, hertz in zip(across, cycle(band)):
                    found.append(SteeringRequest(direction, self._tuned(point, hertz)))
        for name in survey.limits if survey else ():
            worst = survey.worst[name].request if survey and name in survey.worst else None
            for point in points:
                if worst and worst.point.mode == point.mode and self._sees(worst.direction):
                    found.append(
                        SteeringRequest(worst.direction, self._tuned(point, worst.point.frequency_hz))
                    )
        return list(dict.fromkeys(found))

    def _tuned(self, point: OperatingPoint, frequency_hz: float | None) -> OperatingPoint:
        if self.wanted.frequency_hz or (self.bench and not self.bench.can_tune):
            return point
        return replace(point, frequency_hz=frequency_hz)

    def _across(self) -> list[Direction]:
        steering = self.steered.steering
        if self.bench is not None:
            check_reach(self.bench, steering)
        reach_deg = _reach_deg(self.bench)
        low_deg = max(steering.theta_deg[0], -reach_deg)
        high_deg = min(steering.theta_deg[1], reach_deg)
        places = _ON_A_LINE if not steering.planar else _ON_A_CUT if self._is_cut else _ON_A_PLANE
        found = []
        for share, phi_deg in places:
            theta_deg = min(max(round(low_deg + share * (high_deg - low_deg), 3), low_deg), high_deg)
            found.append(Direction.from_angles(theta_deg, phi_deg, whole_sphere=True))
        return found if self.steered.board.array.subarrays is None else self._held(found)

    def _held(self, directions: list[Direction]) -> list[Direction]:
        """A beam that subarrays lose would match its prediction, and so pass though it points elsewhere."""
        from hwbeam.targets.steering.subarrays import held_on_cone  # seldom needed

        highest_hz = self.steered.frequencies_hz(2)[-1]
        array = self.steered.board.calibrated(None).at_frequency(highest_hz).array
        held = [held_on_cone(array, one) for one in directions]
        return [one for one in held if one is not None and self._sees(one)]

    @property
    def _is_cut(self) -> bool:
        if self.bench is None or self.bench.positioner is None:
            return False
        has_phi = MeasurementDirections.of(self.bench, self.steered.board.array).has_phi
        return self.specification.judges_cut or not has_phi

    def _sees(self, direction: Direction) -> bool:
        return direction.theta_deg <= _reach_deg(self.bench) + 1e-6 and not (
            self._is_cut and abs(direction.v) > 1e-6
        )
