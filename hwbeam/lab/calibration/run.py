"""A calibration run, from the first reading to the saved file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, require_range, suggest, warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.devices.instruments.bench import Angle, Bench, Instruments, open_bench
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.calibration import room_notes, state_run
from hwbeam.lab.calibration.channel_run import (
    FEWEST_WITH_REFERENCE,
    accuracy_deg,
    check_fit,
    fewest_to_spread,
    fit_adaptively,
    fit_by_method,
)
from hwbeam.lab.calibration.delay_sweep import default_sweep, with_delays
from hwbeam.lab.fitting.learned import calibration_of, fitted_errors
from hwbeam.lab.fitting.room_fit import RoomFindings
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.abilities import can_measure_states, check_can_measure_states, check_count
from hwbeam.lab.measuring.readings import Journal, Meter
from hwbeam.lab.measuring.runs import exclusive_run, serial_of
from hwbeam.lab.measuring.source import Aim, Source, choose_source, spread_aims

METHODS = ("power", "rev", "hadamard")
DEFAULT_READINGS = 16
FEWEST_READINGS = 3  # per element: each has two unknowns, and power readings need some to spare

_ACCURACY_RANGE_DEG = (0.05, 20.0)


@dataclass(frozen=True)
class Plan:
    method: str | None = None  # None: by what the detector gives
    states: bool = False
    source: Angle | None = None  # None: the bench file's
    readings: int = DEFAULT_READINGS  # at most, for each element
    restart: bool = False
    accuracy_deg: float | None = None
    points: tuple[OperatingPoint, ...] = ()  # empty: the board's own

    @property
    def is_adaptive(self) -> bool:
        return self.accuracy_deg is not None or self.readings < FEWEST_WITH_REFERENCE

    def check(self, board: Board) -> None:
        if self.method not in (None, *METHODS):
            raise InputError(
                f"unknown calibration method {self.method!r}; {suggest(str(self.method), METHODS)}"
            )
        check_count(board)
        most = max(DEFAULT_READINGS, 2**14 // len(board.array))
        require_range("the readings for each element", self.readings, FEWEST_READINGS, most)
        if self.accuracy_deg is not None:
            require_range(f"{argument('accuracy_deg')}, in degrees,", self.accuracy_deg, *_ACCURACY_RANGE_DEG)
        if self.method == "rev" and self.is_adaptive:
            raise InputError(
                f"rev takes a fixed series of at least {FEWEST_WITH_REFERENCE} readings per element; "
                f"for fewer, or with {argument('accuracy_deg')}, use {argument('method', 'power')}"
            )
        if self.states:
            check_can_measure_states(board)


@dataclass(frozen=True, eq=False)
class Run:
    calibration: Calibration
    path: Path | None  # in the store
    resumed: int = 0  # readings taken over from an interrupted run
    bench: dict[str, str | None] = field(default_factory=dict)
    room: dict[str, Any] = field(default_factory=dict)  # what the readings showed of it


def run_calibration(
    device: Device,
    board: Board,
    plan: Plan,
    instruments: Instruments,
    store: CalibrationStore | None,
    progress: Progress,
) -> Run:
    plan.check(board)
    own = OperatingPoint(board.frequency_hz, board.mode)  # the board keeps the run's one temperature
    points = plan.points or (own,)
    if board.array.band is not None and points == (own,):
        points = tuple(
            OperatingPoint(hertz, board.mode) for hertz in board.array.band.frequencies(1).tolist()
        )
    for point in points:  # so that a point the board cannot reach is refused before the first reading
        board.at(point)
    board.warn_if_out_of_band(point.frequency_hz for point in points)
    with open_bench(instruments, device, board, wants_phase=plan.method == "hadamard") as bench:
        method = _method(plan, bench)
        direction = choose_source(bench, board, plan.source)
        patterns.check_can_turn(board, 2 if bench.coherent else 3)
        if board.has_delays and len({point.frequency_hz for point in points}) == 1:
            points = default_sweep(board, points, bench.can_tune)
        sweeps = _sweeps(bench, board, points)
        board = bench.as_measured(board)
        serial = serial_of(device)
        has_conditions = points != (OperatingPoint(board.frequency_hz),)
        settings = [method, plan.states, plan.readings, direction, bench.detector_key, board.dead_elements]
        if has_conditions:
            settings.append(points)
        if plan.accuracy_deg is not None:
            settings.append(plan.accuracy_deg)
        if board.temperature_c is not None:  # readings at another temperature must not be resumed
            settings.append({"temperature_c": board.temperature_c})
        with exclusive_run(device, board, store):
            path = store.journal_path(board, serial, *settings) if store else None
            aims = spread_aims(bench, board, direction) if method != "rev" else ()
            # A run that began in one direction, as those of earlier releases all did, ends there.
            is_begun = path is not None and path.exists() and not plan.restart
            if is_begun or plan.readings < fewest_to_spread(board, len(aims)):
                aims = ()
            if aims and store:
                Journal(path, plan.restart)  # which sets such a run aside
                path = store.journal_path(board, serial, *settings, {"aims_deg": aims})
            source = Source(direction, bench.source_distance_m, aims)
            journal = Journal(path, plan.restart, has_conditions or bool(aims))
            found: list[tuple[ChannelErrors, RoomFindings]] = []
            visited: list[Aim] = []
            bench.turn_to(direction, board.array)
            try:
                for sweep in sweeps:
                    meter = Meter(device, bench, journal, progress, sweep)
                    found += _measure([board.at(point) for point in sweep], meter, method, plan, source)
                    visited += filter(None, meter.aims_deg)
            except RequirementError as error:
                where = f"for {sweep[0]}, " if len(sweeps) > 1 else ""
                kept = journal.set_aside()
                exception = f" but the readings, in {kept}" if kept else ""
                raise RequirementError(f"{where}{error}. Nothing was saved{exception}") from error
            measured = [errors for errors, _ in found]
            calibration = calibration_of(
                board,
                with_delays(board, measured) if board.has_delays else measured,
                serial=serial,
                method=method,
                simulated=device.identity.simulated,
                source_deg=direction.angles_deg(board.array),
                readings=journal.readings,
            )
            saved = store.add(calibration) if store else None
            if saved is not None:
                journal.set_aside(saved.with_suffix(".csv"))
        room_notes.warn_of_refusals(aims, visited, bench)
        source = replace(source, aims_deg=tuple(dict.fromkeys(visited)))
        room_notes.warn_of_room(board, source, found, bench)
        room = room_notes.room_document(source, found, calibration)
        return Run(calibration, saved, journal.resumed, bench.description(), room)


def _method(plan: Plan, bench: Bench) -> str:
    detector = bench.require_detector()
    if plan.method == "hadamard" and not bench.coherent:
        raise InputError(
            f"hadamard needs complex readings, and {detector.name} gives power; "
            f"use {argument('method', 'power')}"
        )
    return plan.method or ("hadamard" if bench.coherent else "power")


def _sweeps(bench: Bench, board: Board, points: Sequence[OperatingPoint]) -> list[list[OperatingPoint]]:
    """The points that share their readings: on a network analyser a mode's whole sweep, or else each."""
    if not bench.can_sweep:
        for point in (*points, board.point):  # a bench that cannot tune refuses now
            bench.tune(point.frequency_hz)
        return [[point] for point in points]
    ordered = sorted(points, key=lambda point: point.frequency_hz or 0)
    modes = dict.fromkeys(point.mode for point in points)
    return [[point for point in ordered if point.mode == mode] for mode in modes]


def _measure(
    boards: Sequence[Board], meter: Meter, method: str, plan: Plan, source: Source
) -> list[tuple[ChannelErrors, RoomFindings]]:
    budget = plan.readings * int(np.count_nonzero(boards[0].element_gains))
    if source.aims_deg:
        meter.start_at(*source.aims_deg[0])
    if plan.is_adaptive:
        fits = fit_adaptively(boards, meter, source, budget, plan.accuracy_deg)
    else:
        fits = fit_by_method(boards, meter, source, method, budget)
    for fit, board in zip(fits, boards, strict=True):
        check_fit(fit, board, plan.states)
    if plan.states:
        states = state_run.measure_states(boards, meter, source, fits, plan.accuracy_deg)
        return [(fitted_errors(*one), one[1].room) for one in zip(boards, fits, states, strict=True)]
    if plan.accuracy_deg is not None and (reached := accuracy_deg(fits)) > plan.accuracy_deg:
        or_states = f", or add {argument('states', True)}" if can_measure_states(boards[0]) else ""
        warn(
            f"after {meter.count} readings the accuracy is {reached:.2g} deg, not {plan.accuracy_deg:g}; "
            f"raise {argument('readings')}{or_states}"
        )
    return [(fitted_errors(board, fit), fit.room) for board, fit in zip(boards, fits, strict=True)]
