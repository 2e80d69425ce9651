"""A unit's channel errors, from a table of gains, phases or delays that others measured."""

from collections.abc import Sequence

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import phasor, to_db
from hwbeam.base.text import frequency_text
from hwbeam.files.channeltable import ChannelTable
from hwbeam.files.frequencies import listed, nearest
from hwbeam.hardware.board import Board
from hwbeam.hardware.channel_errors import ChannelErrors, rounded
from hwbeam.lab.fitting.learned import channel_errors

_MAX_FREQUENCIES = 1024
_LARGEST_ERROR_DB = 40.0  # against the median channel; more is a dead channel, or a column in another unit


def rows_by_frequency(
    table: ChannelTable, asked_hz: Sequence[float], board: Board
) -> dict[float | None, int]:
    """The table's row for each frequency that is asked for, or else for all that it has."""
    if table.frequencies_hz is None:
        if len(asked_hz) > 1 and table.delays_s is None:
            raise InputError("the table has no column of frequencies, so it is for one frequency")
        return {board.frequency_hz: 0}
    present_hz = table.frequencies_hz.tolist()
    require_range("the number of frequencies", len(asked_hz or present_hz), 1, _MAX_FREQUENCIES)
    rows: dict[float | None, int] = {}
    for hertz in asked_hz or present_hz:
        if (found_hz := nearest(table.frequencies_hz, hertz)) is None:
            raise InputError(
                f"the table has no rows at {frequency_text(hertz)}, only at {listed(table.frequencies_hz)}"
            )
        rows[hertz] = present_hz.index(found_hz)
    return rows


def errors_of(table: ChannelTable, row: int, board: Board) -> ChannelErrors:
    """At the board's frequency. Delays that hold for the whole table are kept, for every other frequency."""
    live = board.element_gains != 0
    gains = table.gains[row, live]
    levels_db = to_db(gains) - np.median(to_db(gains))
    outlying = np.flatnonzero(live)[(np.abs(levels_db) > _LARGEST_ERROR_DB) | (gains == 0)]
    if outlying.size:
        raise InputError(
            f"the gain of element {outlying[0]} is 0, or over {_LARGEST_ERROR_DB:g} dB from the others; "
            f"check the unit, or leave it out with {argument('dead_elements', int(outlying[0]))}"
        )
    delay_ps = None
    if table.delays_s is not None:
        if not board.frequency_hz:
            raise InputError(f"delays need a frequency; add {argument('frequency_hz')}")
        delays_s = np.where(live, table.delays_s[row] - table.delays_s[row, live].mean(), 0)
        gains = gains * phasor(-2 * np.pi * board.frequency_hz * delays_s[live])
        if len(table.gains) == 1:
            delay_ps = rounded(1e12 * delays_s, 4)
    unknown = np.zeros(len(gains))
    changes = {"gain_uncertainty_db": None, "phase_uncertainty_deg": None}
    return channel_errors(board, gains, unknown, unknown, delay_ps=delay_ps).model_copy(update=changes)
