"""Calibration with no link to the unit: a series of codes, and the fit to readings that others took."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Ints, power
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.text import frequency_text
from hwbeam.files.plans import CodePlan, PlanReadings
from hwbeam.hardware.board import Board
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.lab.calibration import state_run
from hwbeam.lab.calibration.channel_run import FEWEST_PATTERNS, check_fit, check_residual
from hwbeam.lab.calibration.run import DEFAULT_READINGS, FEWEST_READINGS, Plan
from hwbeam.lab.fitting.channel_fit import fit_without_outliers
from hwbeam.lab.fitting.learned import fitted_errors
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.state_fit import fit_states
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.readings import Readings
from hwbeam.lab.measuring.source import Source, check_source

_MAX_FREQUENCIES = 1024


def planned_codes(board: Board, plan: Plan) -> tuple[Ints, Ints]:
    """The series for the channels, and that for the states. Both serve power and S21 alike."""
    plan.check(board)
    patterns.check_can_turn(board, 2)
    count = max(plan.readings * int(np.count_nonzero(board.element_gains)), FEWEST_PATTERNS)
    channels = patterns.scattered(board, np.random.default_rng(0), count)
    return channels, state_run.first_series(board) if plan.states else channels[:0]


def frequencies_to_fit(found: PlanReadings, asked_hz: Sequence[float], board: Board) -> list[float | None]:
    """Those asked for, or else all that the readings have."""
    if found.frequencies_hz is None:
        if len(asked_hz) > 1:
            raise InputError("the readings have no column of frequencies, so they are for one frequency")
        return [board.frequency_hz]
    present = np.unique(found.frequencies_hz)
    if len(asked_hz or present) > _MAX_FREQUENCIES:
        raise InputError(f"the readings have {len(present)} frequencies; choose at most {_MAX_FREQUENCIES}")
    chosen = [float(present[np.abs(present - hertz).argmin()]) for hertz in asked_hz]
    for hertz, nearest in zip(asked_hz, chosen, strict=True):
        if not is_same_frequency(nearest, hertz):
            raise InputError(
                f"there are no readings at {frequency_text(hertz)}; "
                f"the nearest are at {frequency_text(nearest)}"
            )
    return list(dict.fromkeys(chosen or present.tolist()))


def fit_readings(
    board: Board, plan: CodePlan, found: PlanReadings, source: Source, with_states: bool
) -> ChannelErrors:
    """At the board's frequency. The readings are taken to be in order of time, for their drift."""
    check_source(board, source.direction)
    rows = np.arange(len(found.steps))
    if found.frequencies_hz is not None:
        rows = rows[np.abs(found.frequencies_hz - (board.frequency_hz or 0)) < 1]
    codes = plan.codes[found.steps[rows]]
    live = int(np.count_nonzero(board.element_gains))
    distinct = len(np.unique(codes, axis=0))
    needed = (2 if found.coherent else FEWEST_READINGS) * live
    if distinct < needed:
        raise InputError(f"there are readings at {distinct} sets of codes, and {live} elements need {needed}")
    if not found.coherent:
        patterns.check_can_turn(board, 3)
    readings = Readings(codes, found.values[rows], np.zeros(len(rows), int), found.coherent)
    observed = Observations.from_source(readings, source.direction)
    every = np.arange(len(rows))
    strongest = np.sort(
        np.argsort(-power(board.gains(codes)).sum(axis=1), kind="stable")[: DEFAULT_READINGS * live]
    )
    fitted = strongest if with_states else every
    fit = fit_without_outliers(board, observed.only(fitted), Room.of(board, source.distance_m))
    fit = replace(fit, outliers=tuple(fitted[list(fit.outliers)].tolist()))
    every = np.setdiff1d(every, fit.outliers)
    try:
        check_fit(fit, board, with_states)
        states = fit_states(fit, observed.only(every)) if with_states else None
        check_residual(board, (states or fit).residual_ratio)
    except RequirementError as error:
        raise RequirementError(f"{error}. Also check that each reading is beside its own codes") from error
    if states is not None and states.worst_deg > state_run.GOOD_ENOUGH_DEG:
        warn(
            f"the states are known only to {states.worst_deg:.2g} deg rms; "
            "a live run would measure more of them"
        )
    return fitted_errors(board, fit, states)
