"""An optimization, from the first reading to the codes that stay applied."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Floats, Ints
from hwbeam.base.parallel import Progress
from hwbeam.base.text import counted
from hwbeam.devices.instruments.bench import Bench, Instruments, open_bench
from hwbeam.devices.instruments.benchfile import load_bench_file
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.measuring.patterns import codes_for
from hwbeam.lab.measuring.readings import Journal, Meter
from hwbeam.lab.measuring.runs import exclusive_run, serial_of
from hwbeam.lab.optimizing.budget import BudgetedMeter
from hwbeam.lab.optimizing.check import Check, pairs_for
from hwbeam.lab.optimizing.fitted_search import FittedSearch
from hwbeam.lab.optimizing.flipping import flip_channels
from hwbeam.targets.protocol import Capability

MAX_FITTED_CHANNELS = 1024  # the fit's time grows as the cube of their number
_FEWEST_PER_CHANNEL = 3  # readings: each path has two unknowns, and power readings need some to spare
_FEWEST_SPARE = 14  # readings beyond the paths' unknowns, for the direct path, the drift and the check
# More readings than these only make the fit slow: so many for each channel, within the two limits.
_USEFUL_PER_CHANNEL = 32
_USEFUL_RANGE = (1024, 4096)
_LEAST_USEFUL_PER_CHANNEL = 8  # of a board that is too large for that range


@dataclass(frozen=True)
class Goal:
    readings: int  # the whole budget, in readings of the detector
    minimize: bool = False
    restart: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    codes: Ints
    method: str  # "fit" or "flip"
    is_improved: bool
    is_applied: bool
    before: float  # the rms amplitudes of the last check
    after: float
    amplitudes: Floats  # of every setting, in order
    readings: int  # of the detector, with those of an interrupted run
    resumed: int
    path: Path | None  # of the readings
    bench: dict[str, str | None]


def run_optimization(
    device: Device,
    board: Board,
    goal: Goal,
    instruments: Instruments,
    store: CalibrationStore | None,
    progress: Progress,
) -> Outcome:
    _check_request(board, goal, instruments)
    board.warn_if_out_of_band()
    with open_bench(instruments, device, board) as bench:
        bench.require_detector()
        board = bench.as_measured(board)
        averages = bench.file.detector.averages
        method, budget = _plan(board, goal.readings, averages)
        displaced = None  # the first codes, where the device cannot go back to them by itself
        try:
            with exclusive_run(device, board, store):
                journal = Journal(_journal_path(device, board, goal, bench, store), goal.restart)
                meter = Meter(device, bench, journal, progress, [board.point])
                meter.report_as("Optimizing", budget)
                present = device.known_codes()
                start = meter.interrupted_codes(_default_start(device, board) if present is None else present)
                if present is None or (board.mode == "rx" and not np.array_equal(present, start)):
                    displaced = start
                found, check = _search(board, meter, start, method, budget, goal.minimize)
                is_improved = check.shows_gain(goal.minimize) and not np.array_equal(found, start)
        except BaseException:
            if displaced is not None:
                with suppress(Exception):  # the first error stands
                    device.set_codes(displaced, "rx")
            raise
        is_applied = board.mode == "rx"
        if is_improved and is_applied:
            _apply(device, found)
        elif displaced is not None:
            device.set_codes(displaced, "rx")
        path = journal.set_aside()
        if not is_improved:
            _report_no_gain(check, method, path)
        return Outcome(
            found if is_improved else start,
            method,
            is_improved,
            is_applied,
            _rms(check.before),
            _rms(check.after if is_improved else check.before),
            check.every,
            journal.readings * averages,
            journal.resumed * averages,
            path,
            bench.description(),
        )


def _check_request(board: Board, goal: Goal, instruments: Instruments) -> None:
    if board.array.band is not None:
        raise InputError("optimize sets single gains, and the channels of a broadband board are filters")
    spec = load_bench_file(instruments.bench).detector
    if spec.gate_span_hz is not None:
        raise InputError(
            "optimize uses every path to the detector, and a gate in time would remove some; "
            "take gate_span_hz out of the bench file"
        )
    if goal.readings < spec.averages:
        each = f", as the bench file averages {spec.averages} for each setting" if spec.averages > 1 else ""
        raise InputError(
            f"{argument('readings')} must be at least {spec.averages}{each}, not {goal.readings}"
        )


def _plan(board: Board, readings: int, averages: int) -> tuple[str, int]:
    """The method, and how many settings it reads."""
    channels = int(np.count_nonzero(board.element_gains))
    useful = int(np.clip(_USEFUL_PER_CHANNEL * channels, *_USEFUL_RANGE))
    budget = min(readings // averages, max(useful, _LEAST_USEFUL_PER_CHANNEL * channels))
    fewest = max(_FEWEST_PER_CHANNEL * channels, 2 * channels + _FEWEST_SPARE)
    if not 2 <= channels <= MAX_FITTED_CHANNELS:
        cause = f"a fit takes 2 to {MAX_FITTED_CHANNELS} channels, and {board.name} has {channels}"
    elif budget < fewest:
        cause = (
            f"a budget of {counted(readings, 'reading')} is too small for a fit of "
            f"{counted(channels, 'channel')}, which needs {fewest * averages} or more"
        )
    else:
        return "fit", budget
    warn(f"{cause}, so they are flipped one at a time, which gains less")
    return "flip", budget


def _journal_path(
    device: Device, board: Board, goal: Goal, bench: Bench, store: CalibrationStore | None
) -> Path | None:
    if store is None:
        return None
    detector = [bench.detector_key, bench.file.detector.averages]
    settings = [goal.readings, goal.minimize, board.mode, board.dead_elements, detector]
    return store.journal_path(board, serial_of(device), "optimize", *settings)


def _default_start(device: Device, board: Board) -> Ints:
    warn(f"{device.port} cannot say which codes it has, so the start is full gain and no phase shift")
    return codes_for(board, np.ones(len(board.array), complex))


def _search(
    board: Board, meter: Meter, start: Ints, method: str, budget: int, minimize: bool
) -> tuple[Ints, Check]:
    pairs = pairs_for(budget)
    budgeted = BudgetedMeter(meter, budget - 2 * pairs)
    budgeted.read(start)  # first, so that a resumed run knows where it began
    if method == "fit":
        found = FittedSearch(board, budgeted, start, minimize).run()
    else:
        found = flip_channels(board, budgeted, start, minimize)
    return found, Check.take(budgeted, start, found, pairs, board.detector.noise_db)


def _apply(device: Device, codes: Ints) -> None:
    stepping = device.state().stepping
    if stepping != "hold" and (stepping != "trigger" or device.identity.has(Capability.TRIGGER)):
        device.step("hold")
        warn("the board was set to step through its beams, and now holds the new codes")
    device.set_codes(codes, "rx")
    if not np.array_equal(device.codes(), codes):
        raise RequirementError(f"{device.port} did not apply the new codes: it reads back others")


def _report_no_gain(check: Check, method: str, path: Path | None) -> None:
    """Single flips may well be lost in the noise, but random codes are not."""
    advice = "check that the source is on, and that the detector is connected and in its range"
    is_constant = len(check.every) > _FEWEST_SPARE and not np.ptp(check.every)
    if is_constant or (method == "fit" and not check.has_response):
        kept = f". The readings are in {path}" if path else ""
        raise RequirementError(
            f"the readings do not depend on the codes; {advice}. The board has its first codes again{kept}"
        )
    doubt = "" if check.has_response else f"; the readings changed no more than noise does, so {advice}"
    warn(f"no codes were shown to be better than the first ones, which stay{doubt}")


def _rms(amplitudes: Floats) -> float:
    return math.sqrt(np.mean(amplitudes**2))
