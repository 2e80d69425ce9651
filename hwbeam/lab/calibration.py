"""A calibration run, from the first reading to the saved file."""

import math
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, require_range, suggest, warn
from hwbeam.base.numeric import Complexes, Floats, Ints, to_db
from hwbeam.base.parallel import Progress
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration, StateTable
from hwbeam.hardware.store import CalibrationStore
from hwbeam.instruments.bench import Angle, Instruments, open_bench
from hwbeam.lab import patterns
from hwbeam.lab.channel_fit import ChannelFit, fit_channels
from hwbeam.lab.model import Model
from hwbeam.lab.readings import Journal, Meter, reference_interval
from hwbeam.lab.state_fit import StateFit, fit_states
from hwbeam.link.device import Device

METHODS = ("power", "rev", "hadamard")
MAX_ELEMENTS = 256
DEFAULT_READINGS = 16
WEAK_DB = -15.0  # against the median channel

_MAX_STATE_VALUES = 2**23  # readings times elements
_READINGS_A_STATE = 3
_MAX_MISFIT = 3.0
_MAX_UNCERTAINTY = (1.0, 7.0)  # dB and degrees
_FEWEST_PATTERNS = 12


@dataclass(frozen=True)
class Plan:
    method: str | None = None  # None: by what the detector gives
    states: bool = False
    source: Angle | None = None  # None: the bench file's
    readings: int = DEFAULT_READINGS  # at most, for each element
    restart: bool = False

    def check(self, board: Board) -> None:
        if self.method not in (None, *METHODS):
            raise InputError(
                f"unknown calibration method {self.method!r}; {suggest(str(self.method), METHODS)}"
            )
        check_size(board)
        require_range("the readings for each element", self.readings, 6, max(16, 2**14 // len(board.array)))
        if self.states and any(part.is_digital for part in board.parts):
            raise InputError(
                f"{argument('states', True)} is for phase shifters and attenuators; "
                "I/Q words have no states to measure"
            )
        if self.states and _state_readings(board) * len(board.array) > _MAX_STATE_VALUES:
            raise InputError(
                f"{argument('states', True)} would take {_state_readings(board)} readings here, "
                "which is beyond its limit"
            )


@dataclass(frozen=True, eq=False)
class Run:
    calibration: Calibration
    path: Path | None  # in the store
    resumed: int = 0  # readings taken over from an interrupted run
    bench: dict[str, str | None] = field(default_factory=dict)


def check_size(board: Board) -> None:
    if board.array.band is not None:
        raise InputError("a broadband board can be neither calibrated nor diagnosed")
    require_range(
        "the number of live elements to measure", int(np.count_nonzero(board.element_gains)), 2, MAX_ELEMENTS
    )


def run_calibration(
    device: Device,
    board: Board,
    plan: Plan,
    instruments: Instruments,
    store: CalibrationStore | None,
    progress: Progress,
) -> Run:
    plan.check(board)
    with open_bench(instruments, device, board, wants_phase=plan.method == "hadamard") as bench:
        detector, source = bench.require_detector(), bench.source(board.array.planar, plan.source)
        method = plan.method or ("hadamard" if bench.coherent else "power")
        if method == "hadamard" and not bench.coherent:
            raise InputError(
                f"hadamard needs complex readings, and {detector.name} gives power; "
                f"use {argument('method', 'power')}"
            )
        patterns.check_can_turn(board, 2 if bench.coherent else 3)
        board, serial = bench.as_measured(board), _serial(device)
        facts = [method, plan.states, plan.readings, source, bench.file.detector.kind, board.dead_elements]
        journal = Journal(store.journal_path(board, serial, *facts) if store else None, plan.restart)
        meter = Meter(device, bench, journal, progress)
        with device.borrowed():
            bench.turn_to(source, board.array.planar)
            try:
                numbers = _measure(board, meter, method, plan, source)
            except RequirementError as error:
                kept = journal.set_aside()
                raise RequirementError(
                    f"{error}. Nothing was saved" + f" but the readings, in {kept}" * bool(kept)
                ) from error
    calibration = Calibration(
        board=board.name,
        fingerprint=f"{board.fingerprint:#010x}",
        serial=serial,
        frequency_hz=board.frequency_hz or 0.0,
        positions_wl=(board.array.positions_wl.round(6) + 0.0).tolist(),
        method=method,
        simulated=device.identity.simulated,
        source_deg=source.angles_deg(board.array.planar),
        readings=meter.count,
        dead_elements=list(board.dead_elements),
        **numbers,
    )
    saved = store.add(calibration) if store else None
    if saved is not None:
        journal.set_aside(saved.with_suffix(".csv"))
    return Run(calibration, saved, meter.resumed, bench.description())


def measure_channels(
    board: Board, meter: Meter, source: Direction, method: str, budget: int
) -> tuple[ChannelFit, Ints]:
    """The fit, and the codes that served as the drift's reference: the strongest of a first few."""
    rng, live, start = np.random.default_rng(0), int(np.count_nonzero(board.element_gains)), meter.count
    first = patterns.scattered(board, rng, max(4, live))
    reference = first[np.abs(meter.read_all(first, stage="Choosing a reference")).argmax()]
    spare = budget - len(first)
    fitting = (
        count for count in range(spare, 0, -1) if count + math.ceil(count / reference_interval(count)) < spare
    )
    count = max(next(fitting, 0), _FEWEST_PATTERNS)
    guess = None
    if method == "rev":
        steps = count // live
        chosen = patterns.rotations(board, reference, steps)
        powers = np.abs(meter.read_all(chosen, reference)).reshape(live, steps) ** 2
        # The first harmonic of each element's curve is its own field times the conjugate of all the others'.
        guess = (powers @ np.exp(-2j * np.pi * np.arange(steps) / steps)) * _phases_off(
            board, reference, source
        )
    elif method == "hadamard":
        meter.read_all(
            patterns.hadamard(board, rng, max(1, count // patterns.hadamard_order(len(board.array)))),
            reference,
        )
    else:
        meter.read_all(patterns.scattered(board, rng, count), reference)
    return fit_channels(Model(board, meter.since(start), source), guess), reference


def _phases_off(board: Board, codes: Ints, source: Direction) -> Complexes:
    terms = board.channel.gains(codes) * board.array.steering_vectors(source.u, source.v)
    return np.asarray(terms[board.element_gains != 0].conj())


def _measure(board: Board, meter: Meter, method: str, plan: Plan, source: Direction) -> dict[str, Any]:
    live = np.flatnonzero(board.element_gains)
    fit, reference = measure_channels(board, meter, source, method, plan.readings * len(live))
    _check_support(fit, live, _MAX_MISFIT * (4 if plan.states else 1))
    numbers: dict[str, Any] = {"misfit": round(fit.misfit, 3), "drift_db": round(fit.drift_db, 3)}
    gains = fit.gains
    if plan.states:
        meter.read_all(
            patterns.every_state(board, np.random.default_rng(1), _state_readings(board)),
            reference,
            "Measuring states",
        )
        states = fit_states(Model(board, meter.since(), source), gains)
        _check_misfit(states.misfit, _MAX_MISFIT)
        gains = states.gains
        numbers |= {
            "misfit": round(states.misfit, 3),
            "states": _state_tables(board, states),
            "state_uncertainty_db": round(float(states.uncertainty_db), 4),
            "state_uncertainty_deg": round(states.uncertainty_deg, 3),
        }

    def for_all(values: Floats, digits: int) -> list[float]:
        every = np.zeros(len(board.array))
        every[live] = values
        return list((every.round(digits) + 0.0).tolist())

    gain_db = to_db(gains)
    return numbers | {
        "gain_db": for_all(gain_db - gain_db.mean(), 4),
        "phase_deg": for_all(np.angle(gains * (gains / np.abs(gains)).sum().conj(), deg=True), 3),
        "gain_uncertainty_db": for_all(fit.gain_uncertainty_db, 4),
        "phase_uncertainty_deg": for_all(fit.phase_uncertainty_deg, 3),
    }


def _check_support(fit: ChannelFit, live: Ints, max_misfit: float) -> None:
    _check_misfit(fit.misfit, max_misfit)
    for element in live[to_db(fit.gains) - np.median(to_db(fit.gains)) < WEAK_DB]:
        raise RequirementError(
            f"element {element} gives next to no signal; "
            f"run `hwbeam diagnose`, or leave it out with {argument('dead_elements', int(element))}"
        )
    worst = float(fit.gain_uncertainty_db.max()), float(fit.phase_uncertainty_deg.max())
    if not (worst[0] <= _MAX_UNCERTAINTY[0] and worst[1] <= _MAX_UNCERTAINTY[1]):
        raise RequirementError(
            f"the fit is uncertain by {worst[0]:.2g} dB and {worst[1]:.2g} degrees; "
            f"raise {argument('readings')}, or average more"
        )


def _check_misfit(misfit: float, limit: float) -> None:
    if not misfit <= limit:
        raise RequirementError(
            f"the readings stray {misfit:.1f} times as far from the best fit "
            "as the board's tolerances and the detector's noise explain; "
            f"check the source and the detector, run `hwbeam diagnose`, or try {argument('states', True)}"
        )


def _state_readings(board: Board) -> int:
    return _READINGS_A_STATE * len(board.array) * sum(part.listed for part in board.parts)


def _state_tables(board: Board, fit: StateFit) -> dict[str, StateTable]:
    tables = {}
    for part, factors in zip(board.channel.parts, fit.factors, strict=True):
        every = np.ones((len(board.array), part.usable), complex)
        every[board.element_gains != 0, : part.listed] = factors[:, : part.listed]
        every = np.pad(every, ((0, 0), (0, 2**part.bits - part.usable)), "edge")
        gain_db, phase_deg = part.states()
        tables[part.field_names[0]] = StateTable(
            gain_db=((gain_db + to_db(every)).round(3) + 0.0).tolist(),
            phase_deg=((phase_deg + np.angle(every, deg=True)).round(2) + 0.0).tolist(),
        )
    return tables


def _serial(device: Device) -> str:
    """A calibration belongs to one unit, so a unit that has no serial gets one."""
    if device.identity.serial is not None:
        return device.identity.serial
    serial = f"unit-{secrets.token_hex(4)}"
    device.label(serial)
    warn(f"the unit had no serial, and is now {serial}; to choose one, run `hwbeam label` before calibrating")
    return serial
