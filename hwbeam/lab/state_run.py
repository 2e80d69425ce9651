"""Measuring the states: a first series that a model needs, and more only where the model falls short."""

from collections.abc import Sequence

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Ints
from hwbeam.hardware.board import Board
from hwbeam.lab import patterns
from hwbeam.lab.channel_fit import ChannelFit
from hwbeam.lab.channel_run import check_residual
from hwbeam.lab.model import Model
from hwbeam.lab.readings import Meter
from hwbeam.lab.state_fit import StateFit, fit_states

_FIRST_READINGS = 166  # per element: several for each term of the model, and 1,500 in all on eight elements
_READINGS_PER_STATE = 3  # to measure each state by itself: its gain, its phase, and one to spare
_MAX_VALUES = 2**23  # readings times elements
GOOD_ENOUGH_DEG = 1.0  # rms per part: below the rounding error of a 6-bit phase shifter, which is 1.6


def check_can_measure(board: Board) -> None:
    if any(part.is_digital for part in board.parts):
        raise InputError(
            f"{argument('states', True)} is for phase shifters and attenuators; "
            "I/Q words have no states to measure"
        )
    if (count := first_count(board)) * len(board.array) > _MAX_VALUES or full_count(board) > _MAX_VALUES // 8:
        raise InputError(
            f"{argument('states', True)} would take {count} to {full_count(board)} readings here, "
            "which is beyond its limit"
        )


def full_count(board: Board) -> int:
    return _READINGS_PER_STATE * len(board.array) * sum(part.listed for part in board.parts)


def first_count(board: Board) -> int:
    return min(_FIRST_READINGS * len(board.array), full_count(board))


def first_series(board: Board) -> Ints:
    return patterns.useful_states(board, np.random.default_rng(1), first_count(board))


def measure_states(
    boards: Sequence[Board],
    meter: Meter,
    source: Direction,
    channels: Sequence[ChannelFit],
    accuracy_deg: float | None,
) -> list[StateFit]:
    """`boards` and `channels` have an entry for each frequency of the meter's sweep."""
    board, readings = boards[len(boards) // 2], meter.since()
    reference = readings.codes[np.abs(readings.values).argmax()]

    def measured(series: Ints) -> list[StateFit]:
        meter.read_all(series, reference, "Measuring states")
        return [
            fit_states(Model(one, meter.since(0, index), source), fit.gains)
            for index, (one, fit) in enumerate(zip(boards, channels, strict=True))
        ]

    fits, wanted_deg = measured(first_series(board)), accuracy_deg or GOOD_ENOUGH_DEG
    more = min(full_count(board), _MAX_VALUES // len(board.array)) - first_count(board)
    if more > 0 and max(fit.worst_deg for fit in fits) > wanted_deg:
        fits = measured(patterns.every_state(board, np.random.default_rng(2), more))
    for fit in fits:
        check_residual(fit.residual_ratio)
    if accuracy_deg is not None and (reached := max(fit.worst_deg for fit in fits)) > accuracy_deg:
        warn(f"the states are known to {reached:.2g} deg rms, not {accuracy_deg:g}; average more")
    return fits
