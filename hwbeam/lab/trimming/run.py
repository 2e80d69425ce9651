"""Trimming a table on the connected unit, with live codes, and saving what that learns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, ignoring_warnings, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.base.operating import OperatingPoint, beams_by_point
from hwbeam.base.parallel import Progress
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.devices.instruments.bench import Bench
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.calibration.channel_run import MAX_RESIDUAL_RATIO, check_fit, fit_adaptively
from hwbeam.lab.fitting.learned import fitted_errors, learned_errors, with_errors
from hwbeam.lab.fitting.outliers import warn_of_outliers
from hwbeam.lab.fitting.unit_model import Prior, UnitModel
from hwbeam.lab.measuring.abilities import check_can_trim
from hwbeam.lab.measuring.directions import MeasurementDirections
from hwbeam.lab.measuring.readings import Journal, Meter
from hwbeam.lab.measuring.runs import exclusive_run, serial_of
from hwbeam.lab.measuring.source import Source, unseen_elements
from hwbeam.lab.trimming.beam import SURVEY_READINGS, BeamTrimmer, TrimmedBeam
from hwbeam.lab.trimming.calibration import TrimmedUnit
from hwbeam.lab.trimming.goal import GoalCost
from hwbeam.lab.trimming.room import TrimmingRoom
from hwbeam.lab.trimming.target import TrimTarget
from hwbeam.lab.verification.requirements import Forecast, warn_of_predicted_misses
from hwbeam.lab.verification.room import BenchRoom
from hwbeam.lab.verification.specification import Specification, null_directions
from hwbeam.lab.verification.verdict import predicted_on
from hwbeam.targets.table.image import Table

MIN_READINGS = 20
MAX_READINGS = 4096  # per beam; the fit's time grows with the square of the most
_CALIBRATION_READINGS = 4  # per element, for a unit that turns out to be uncalibrated
_FAULTY_RESIDUAL_RATIO = 4.0  # sound units give 1 to 2, and one with a dead channel 6 or more
_MAX_COUPLING_DB = -8.0  # half-wave dipoles have -13; a dead or swapped channel passes for more
_WEAK_DB = -10.0  # as in diagnosis
_KNOWN_CHANNEL_SHARE = 0.05  # of the tolerance: the prior of channels whose states were measured before


@dataclass(frozen=True)
class TrimRequest:
    readings: int  # per beam
    specification: Specification = field(default_factory=Specification)
    store: CalibrationStore | None = None
    restart: bool = False
    is_verified: bool = False  # a measurement follows, and the look at the room is then part of that

    def check(self, board: Board) -> None:
        if not isinstance(self.readings, int | np.integer):
            raise InputError(f"{argument('trim')} is a whole number of readings per beam")
        require_range(f"{argument('trim')}, in readings per beam,", self.readings, MIN_READINGS, MAX_READINGS)
        check_can_trim(board)


@dataclass(frozen=True, eq=False)
class Trimmed:
    table: Table
    board: Board  # with the calibration that predicts the table
    path: Path | None  # of that calibration, if it is new
    document: dict[str, Any]
    coupled: Complexes | None = None  # what the fitted coupling adds to each beam's gains
    rooms: Mapping[OperatingPoint, BenchRoom] = field(default_factory=dict)

    @property
    def is_new(self) -> bool:
        """Whether trimming got far enough to give a calibration."""
        return bool(self.document["beams"])


def trim_table(
    device: Device,
    bench: Bench,
    board: Board,
    table: Table,
    beams: Sequence[Beam],
    request: TrimRequest,
    progress: Progress,
) -> Trimmed:
    """If the unit cannot be modelled, the table comes back as it was, with a warning."""
    serial = serial_of(device)
    store = request.store
    directions = MeasurementDirections.of(bench, board.array)
    _warn_of_unseen_angles(directions, board, beams)
    _warn_of_missed_designs(bench, board, table, beams, request.specification)
    settings = [
        "trim",
        table.crc32,
        int(request.readings),
        request.specification.levels,
        directions.journal_key,
        bench.detector_key,
    ]
    if board.temperature_c is not None:  # readings at another temperature must not be resumed
        settings.append({"temperature_c": board.temperature_c})
    unit = TrimmedUnit(serial, device.identity.simulated, board, store)
    with exclusive_run(device, board, store):
        journal = Journal(
            store.journal_path(board, serial, *settings) if store else None, request.restart, True
        )
        run = _Run(device, bench, journal, directions, request, progress)
        try:
            errors = [
                run.trim_point(unit.first_model().at(point), table, beams, numbers)
                for point, numbers in beams_by_point(table.points).items()
            ]
        except RequirementError as error:
            warn(f"the table was not trimmed, as {error}")
            journal.set_aside()
            return Trimmed(table, board, None, run.document(is_abandoned=True), rooms=run.rooms)
        calibration = unit.calibration(errors, journal.readings)
        path = store.add(calibration) if store else None
        if path is not None:
            journal.set_aside(path.with_suffix(".csv"))
    if run.offset_rad.any():
        warn(
            f"the source seems to be {run.offset_deg:.2f} deg from where the bench says. The beams were "
            "trimmed for their true angles; align the bench, or calibrate if the unit has a phase slope"
        )
    board = board.with_dead(board.dead_elements).calibrated(calibration, force=True)
    # The new calibration is this unit's own, so its table is refused on another.
    board = replace(board, calibration_is_forced=False)
    coupled = np.array([run.coupled[number] for number in range(len(table))])
    return Trimmed(_with_codes(table, board, run.results), board, path, run.document(), coupled, run.rooms)


class _Run:
    def __init__(
        self,
        device: Device,
        bench: Bench,
        journal: Journal,
        directions: MeasurementDirections,
        request: TrimRequest,
        progress: Progress,
    ) -> None:
        self._device = device
        self._bench = bench
        self._journal = journal
        self._directions = directions
        self._request = request
        self._progress = progress
        self.results: dict[int, TrimmedBeam] = {}
        self.coupled: dict[int, Complexes] = {}
        self._readings: dict[int, int] = {}
        self._rooms: dict[OperatingPoint, TrimmingRoom] = {}
        self._room_floors_db: dict[int, float | None] = {}
        self.offset_rad: Floats = np.zeros(1)

    @property
    def offset_deg(self) -> float:
        return math.degrees(float(np.linalg.norm(self.offset_rad)))

    @property
    def rooms(self) -> dict[OperatingPoint, BenchRoom]:
        return {point: one.room for point, one in self._rooms.items()}

    def trim_point(
        self, board: Board, table: Table, beams: Sequence[Beam], numbers: list[int]
    ) -> ChannelErrors:
        """Each beam starts from what the beams before it have learned."""
        meter = Meter(self._device, self._bench, self._journal, self._progress, [board.point])
        meter.report_as("Trimming", self._request.readings * len(table))
        designed_for = self._bench.as_measured(board)
        known = designed_for
        has_limits = any(name.endswith("_db") for name in self._request.specification.names)
        bench_room = BenchRoom(self._device, self._bench, known, self._progress)
        room = TrimmingRoom(bench_room, self._request.is_verified, has_limits)
        self._rooms[board.point] = room
        for number in numbers:
            first = meter.count
            start = table.codes[number]
            problem = Problem(designed_for, beams[number])
            with ignoring_warnings():  # the quantizer has given them
                target = TrimTarget.of(problem, self._request.specification)
                goal = GoalCost.of(problem)
            aims = target, start, designed_for.gains(start), goal
            trimmer = BeamTrimmer(meter, self._directions, self._model(known, room), *aims)
            if not trimmer.survey():
                known = self._calibrated(
                    known, meter, trimmer.anchor, self._request.readings - SURVEY_READINGS
                )
                trimmer = BeamTrimmer(meter, self._directions, self._model(known, room), *aims)
                trimmer.survey()
            if number == numbers[0]:
                before = meter.count
                surveyed = room.examine(known, meter, self._request.readings - (before - first))
                first -= room.uncounted
                if surveyed is not None:
                    known = surveyed
                    self.offset_rad = room.offset_rad
                if surveyed is not None or meter.count > before:
                    trimmer = BeamTrimmer(meter, self._directions, self._model(known, room), *aims)
                    trimmer.survey()
            left = self._request.readings - (meter.count - first) + SURVEY_READINGS
            self.results[number], self._room_floors_db[number] = room.limited(trimmer.run(left), target)
            self._readings[number] = meter.count - first
            _check_model(trimmer.model, trimmer.misfit, self.results[number].changed)
            warn_of_outliers([one - first for one in trimmer.outliers], f" of beam {number}")
            gains = trimmer.model.gains(self.results[number].codes)
            self.coupled[number] = trimmer.model.coupling @ gains - gains
            self.offset_rad = trimmer.model.values["offset"]
            errors = learned_errors(trimmer.model)
            known = with_errors(known, errors)
        return errors

    def _model(self, board: Board, room: TrimmingRoom) -> UnitModel:
        priors = {}
        errors = board.channel_errors
        tolerances = board.tolerances
        if errors is not None and any(table.uncertainty for table in errors.states.values()):
            spreads = {
                "gain": tolerances.gain_db * NEPERS_PER_DB,
                "phase": math.radians(tolerances.phase_deg),
            }
            priors = {
                f"channel_{kind}": Prior(_KNOWN_CHANNEL_SHARE * spread + 1e-4, 1)
                for kind, spread in spreads.items()
            }
        model = room.model(board, priors)
        if self.offset_rad.any():
            model.values["offset"] = self.offset_rad.copy()
            model.allow_offset(float(np.abs(self.offset_rad).max()))
        return model

    def _calibrated(self, board: Board, meter: Meter, source: Direction, budget: int) -> Board:
        """The unit is far from its model, so its channels are measured first."""
        bare = board.calibrated(None)
        needed = _CALIBRATION_READINGS * max(int(np.count_nonzero(bare.element_gains)), 4)
        if budget < needed + MIN_READINGS:
            raise RequirementError(
                "the unit is far from its prediction; run `hwbeam calibrate` first, "
                f"or give {argument('trim', needed + MIN_READINGS + SURVEY_READINGS)} or more"
            )
        if unseen_elements(bare, source):
            raise RequirementError("the unit is far from its prediction; run `hwbeam calibrate` first")
        if self._directions.source is None:
            meter.aim(*self._directions.angles_deg(source.u, source.v))
        (fit,) = fit_adaptively([bare], meter, Source(source, self._bench.source_distance_m), needed)
        check_fit(fit, bare)
        return with_errors(bare, fitted_errors(bare, fit))

    def document(self, is_abandoned: bool = False) -> dict[str, Any]:
        beams = [
            {
                "readings": self._readings[number],
                "changed": one.changed,
                "before": one.before,
                "after": one.after,
                "goal_gain_db": one.goal_gain_db,
                "room_floor_db": self._room_floors_db[number],
            }
            for number, one in sorted(self.results.items())
        ]
        return {
            "budget": int(self._request.readings),
            "readings": self._journal.readings + sum(one.uncounted for one in self._rooms.values()),
            "resumed_readings": self._journal.resumed,
            "source_offset_deg": round(self.offset_deg, 3) if self.offset_rad.any() else None,
            "room": next(iter(self.rooms.values())).findings.document(),
            "beams": [] if is_abandoned else beams,
        }


def _check_model(model: UnitModel, misfit: float, has_helped: bool) -> None:
    """A model that has found better codes may be rough. One that has not must fit well to be kept."""
    live = np.flatnonzero(model.board.element_gains)
    level_db = to_db(model.board.element_gains * model.channel_factors)[live]
    weak = live[level_db - np.median(level_db) < _WEAK_DB]
    if weak.size:
        raise RequirementError(f"element {weak[0]} gives almost no signal; run `hwbeam diagnose`")
    if (coupling_db := float(to_db(model.coupling - np.eye(len(model.coupling))).max())) > _MAX_COUPLING_DB:
        raise RequirementError(
            f"only coupling of {coupling_db:.0f} dB explains the readings; run `hwbeam diagnose`"
        )
    if not misfit <= (_FAULTY_RESIDUAL_RATIO if has_helped else MAX_RESIDUAL_RATIO):
        raise RequirementError(
            f"the residual of the fit is {misfit:.0f} times the detector's noise; "
            "check the bench and its noise_db, and run `hwbeam diagnose`"
        )


def _with_codes(table: Table, board: Board, results: dict[int, TrimmedBeam]) -> Table:
    codes = np.array([results[number].codes for number in range(len(table))])
    trimmed = Table.for_board(board, codes, None, table.points)
    if table.origin is None:
        return trimmed
    beams = tuple(
        replace(beam, codes=one, gains=gains, objective_db=None)
        for beam, one, gains in zip(table.origin.beams, codes, trimmed.gains(board), strict=True)
    )
    return replace(trimmed, origin=replace(table.origin, beams=beams))


def _warn_of_missed_designs(
    bench: Bench, board: Board, table: Table, beams: Sequence[Beam], specification: Specification
) -> None:
    """Trimming brings a beam closer to its design, which is no help where the design misses a limit."""
    forecasts = []
    for number, (beam, point) in enumerate(zip(beams, table.points, strict=True)):
        pattern = predicted_on(bench, board.at(point), specification, beam.weights, beam)
        forecasts.append((number, Forecast(specification, pattern)))
    warn_of_predicted_misses(forecasts)


def _warn_of_unseen_angles(directions: MeasurementDirections, board: Board, beams: Sequence[Beam]) -> None:
    consequence = "from the model alone, which cannot show coupling or the element pattern"
    if directions.source is not None:
        warn(
            f"the bench has no positioner, so it cannot see the nulls and sidelobes at their angles; "
            f"they are trimmed {consequence}"
        )
        return
    for number, beam in enumerate(beams):
        u, v = np.hstack([null_directions(board.array, beam), [[beam.steer.u], [beam.steer.v]]])
        unseen = np.flatnonzero(~directions.sees(u, v))
        if unseen.size:
            point = unseen[0]
            angle = Direction(float(u[point]), float(v[point])).text(board.array)
            warn(
                f"the bench cannot see {angle} deg, which beam {number} needs; "
                f"it is trimmed there {consequence}"
            )
            return
    if directions.reach_deg < 90 or (board.array.planar and not directions.has_phi):
        warn(f"the bench cannot see every angle; the sidelobes out of its reach are trimmed {consequence}")
