"""The frequencies at which channels are measured to find their delays, and those delays.

A channel's delay is the slope of its phase over frequency, so one frequency cannot show it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.operating import OperatingPoint, band_frequencies
from hwbeam.hardware.board import Board
from hwbeam.hardware.channel_errors import ChannelErrors, delays_s, rounded

_DEFAULT_BAND = 0.2  # of the frequency: a degree of error at each end is 1/36 of a period of delay
_WIDEST_STEP = 0.1  # of the frequency: delays are then unambiguous within five periods each way
_FEWEST_FREQUENCIES = 5
_FINER = 3  # delays that one step confuses are 120 degrees apart at a third of that step
_MOST_FINER_STEPS = 3  # they reach 135 periods each way


def over_band(
    board: Board, points: Sequence[OperatingPoint], bandwidth_hz: float
) -> tuple[OperatingPoint, ...]:
    """Each point gives way to a sweep about it."""
    swept = []
    for point in points:
        steps_a_side = math.ceil(
            bandwidth_hz / 2 / (_WIDEST_STEP * (point.frequency_hz or bandwidth_hz)) - 1e-9
        )
        count = max(2 * steps_a_side + 1, _FEWEST_FREQUENCIES)
        frequencies_hz = band_frequencies(point.frequency_hz, bandwidth_hz, count)
        steps_hz = _finer_steps_hz(board, frequencies_hz[1] - frequencies_hz[0])
        frequencies_hz += [frequencies_hz[count // 2] + step_hz for step_hz in steps_hz]
        swept += [replace(point, frequency_hz=hertz) for hertz in sorted(frequencies_hz)]
    return tuple(dict.fromkeys(swept))


def _finer_steps_hz(board: Board, step_hz: float) -> list[float]:
    """Ever finer, until any difference that the delay parts could make up is unambiguous."""
    range_s = 1e-12 * sum((part.step_ps or 0) * (part.usable - 1) for part in board.parts)
    steps_hz: list[float] = []
    while range_s * step_hz > 0.5 and len(steps_hz) < _MOST_FINER_STEPS:
        step_hz /= _FINER
        steps_hz.append(step_hz)
    return steps_hz


def default_sweep(
    board: Board, points: Sequence[OperatingPoint], can_tune: bool
) -> tuple[OperatingPoint, ...]:
    """For a board with delay parts, where only one frequency is asked for."""
    swept = over_band(board, points, _DEFAULT_BAND * (points[0].frequency_hz or 0)) if can_tune else ()
    swept = tuple(point for point in swept if point in points or _is_described_at(board, point))
    if len(swept) > len(points):
        return swept
    warn(
        "the channels are measured at one frequency, which does not show their delays; "
        "the calibration holds only there"
    )
    return tuple(points)


def _is_described_at(board: Board, point: OperatingPoint) -> bool:
    try:
        with ignoring_warnings():
            board.at(point)
    except InputError:  # its element patterns are for one frequency
        return False
    return all(part.suits(point.frequency_hz or 0) for part in board.components)


def with_delays(board: Board, measured: Sequence[ChannelErrors]) -> list[ChannelErrors]:
    """Each with the delays that the sweep of its mode shows."""
    found = []
    for errors in measured:
        sweep = sorted((one for one in measured if one.mode == errors.mode), key=lambda one: one.frequency_hz)
        delay_ps = rounded(1e12 * delays_s(sweep, board.dead_elements), 3) if len(sweep) > 1 else None
        found.append(errors.model_copy(update={"delay_ps": delay_ps}))
    return found
