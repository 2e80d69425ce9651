"""An optimization, from the first reading to the codes that stay applied."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Floats, Ints
from hwbeam.base.parallel import Progress, no_progress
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
from hwbeam.lab.optimizing.check import Check, pairs_for, random_probes
from hwbeam.lab.optimizing.fitted_search import FittedSearch
from hwbeam.lab.optimizing.flipping import flip_channels
from hwbeam.lab.optimizing.resuming import Resumption, take_up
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
                path = _journal_path(device, board, goal, bench, store)
                journal = Journal(path, goal.restart)
                present = device.known_codes()
                if present is None:
                    present = displaced = _default_start(device, board)
                meter = Meter(device, bench, journal, progress, [board.point])
                resumption = _resume(device, board, bench, meter, present, budget, goal.minimize)
                if not resumption.is_valid:
                    journal = Journal(path, restart=True)
                    meter = Meter(device, bench, journal, progress, [board.point])
                start = resumption.to_beat
                if displaced is not None or (board.mode == "rx" and not np.array_equal(present, start)):
                    displaced = start
                meter.report_as("Optimizing", budget - resumption.repeats)
                found, check = _search(board, meter, resumption, method, budget, goal.minimize)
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
            _report_no_gain(check, method, budget, path)
        return Outcome(
            found if is_improved else start,
            method,
            is_improved,
            is_applied,
            _rms(check.before),
            _rms(check.after if is_improved else check.before),
            check.every,
            (journal.readings + resumption.repeats) * averages,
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
    spec = bench.file.detector
    name = bench.require_detector().name if spec.kind == "board" else spec.kind  # also of a user's own
    detector = [name, spec.resource, spec.parameter, spec.frequency_hz, spec.averages]
    settings = [goal.readings, goal.minimize, board.mode, board.dead_elements, detector]
    return store.journal_path(board, serial_of(device), "optimize", *settings)


def _default_start(device: Device, board: Board) -> Ints:
    warn(f"{device.port} cannot say which codes it has, so the start is full gain and no phase shift")
    return codes_for(board, np.ones(len(board.array), complex))


def _resume(
    device: Device, board: Board, bench: Bench, meter: Meter, present: Ints, budget: int, minimize: bool
) -> Resumption:
    earlier = meter.interrupted_readings(present)
    if not len(earlier):
        return Resumption(present)
    unrecorded = Meter(device, bench, Journal(None), no_progress, [board.point])
    limit = budget - 2 * pairs_for(budget)
    resumption = take_up(earlier, unrecorded, present, limit, minimize, board.detector.noise_db)
    if not resumption.is_valid:
        warn(
            "the interrupted run's codes now give other readings, so the run begins again; "
            "the detector or the room has changed, or the noise is more than the stated noise_db"
        )
    return resumption


def _search(
    board: Board, meter: Meter, resumption: Resumption, method: str, budget: int, minimize: bool
) -> tuple[Ints, Check]:
    pairs = pairs_for(budget)
    budgeted = BudgetedMeter(meter, budget - 2 * pairs - resumption.repeats)
    first = meter.interrupted_codes(resumption.to_beat)
    budgeted.read(first)  # so that a resumed run knows where it began
    fallback = None
    if method == "fit":
        search = FittedSearch(board, budgeted, first, minimize)
        found = search.run()
        fallback = search.fallback
    else:
        found = flip_channels(board, budgeted, first, minimize, random_probes(budget))
    check = Check.take(budgeted, resumption.to_beat, found, pairs, board.detector.noise_db)
    if fallback and check.has_response:
        warn(
            f"the fit did not predict new readings well, so {fallback} chose the codes; "
            f"more {argument('readings')}, or less noise, may find better ones"
        )
    return found, check


def _apply(device: Device, codes: Ints) -> None:
    stepping = device.state().stepping
    if stepping != "hold" and (stepping != "trigger" or device.identity.has(Capability.TRIGGER)):
        device.step("hold")
        warn("the board was set to step through its beams, and now holds the new codes")
    device.set_codes(codes, "rx")
    if not np.array_equal(device.codes(), codes):
        raise RequirementError(f"{device.port} did not apply the new codes: it reads back others")


def _report_no_gain(check: Check, method: str, budget: int, path: Path | None) -> None:
    """Single flips may well be lost in the noise, but random codes are not."""
    kept = f". The readings are in {path}" if path else ""
    if not check.is_complete:
        raise RequirementError(
            "the run was interrupted in its last check, and the rest of its budget cannot compare the new "
            f"codes with the board's, which stay; run it again{kept}"
        )
    advice = "check that the source is on, and that the detector is connected and in its range"
    is_constant = len(check.every) > _FEWEST_SPARE and not np.ptp(check.every)
    can_tell = method == "fit" or (random_probes(budget) > 0 and not check.is_noisy_signal)
    if is_constant or (can_tell and check.lacks_response):
        raise RequirementError(
            f"the readings do not depend on the codes, or by less than their noise; {advice}. "
            f"The board has its first codes again{kept}"
        )
    more = f"give more {argument('readings')}"
    doubt = ""
    if not pairs_for(budget):
        doubt = f"; the budget leaves no readings to compare them, so {more}"
    elif not check.has_response:
        doubt = f"; the readings changed no more than noise might, so {advice}, or {more}"
    warn(f"no codes were shown to be better than the first ones, which stay{doubt}")


def _rms(amplitudes: Floats) -> float:
    return math.sqrt(np.mean(amplitudes**2))
