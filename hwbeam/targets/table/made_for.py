"""The array that a table was made for: its feed, focus, element model and coupling.

An image records only the positions. The rest comes from the table's record, so that a later command need not
repeat the options of the one that made the table.
"""

from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.spec import ArraySpec
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.hardware.array_record import ArrayRecord, completed
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import designed_beams, remember_intent
from hwbeam.targets.table.record import TableRecord, read_record, write_record

# These come from files or formulas. The feed and the focus are recorded as numbers.
_ELEMENT_KEYS = {
    *("element", "element_patterns", "add_position_phase", "cut", "component", "polarization"),
    *("facing", "normals", "rotation_deg", "up", "coupling", "coupling_model"),
}
_FILE_KEYS = ("element_patterns", "coupling")
# Where the element responses are sampled, as u and v. They are lopsided, so that a mirrored pattern shows.
_SAMPLED_COSINES = ((0.0, 0.0), (0.35, 0.2), (-0.6, -0.1))


def remember_array(store: CalibrationStore | None, table: Table, board: Board, options: ArraySpec) -> None:
    """Add the board's array to the table's record. `options` are those that changed the board's own."""
    if store is None:
        return
    with ignoring_warnings():  # a damaged record is being replaced
        earlier = read_record(store, table) or TableRecord()
    is_same = earlier.array is None or not _differences(earlier.array, board)
    kept = earlier if is_same else TableRecord()  # the same codes are other beams on another array
    element_keys = _element_keys(options) or kept.element_keys
    record = TableRecord(beams=kept.beams, array=_record_of(board), element_keys=element_keys)
    if table.steering is not None and board.array.subarrays is not None:
        record = record.model_copy(update={"channel_positions_wl": board.array.positions_wl.tolist()})
    write_record(store, table, record)


def remember_origin(store: CalibrationStore | None, table: Table, options: ArraySpec) -> None:
    """The request and the array of a table that is written out, or that a program sends itself.

    The record of one that `flash` wrote stays as it is.
    """
    board = table.board
    if store is None or board is None:
        return
    with ignoring_warnings():  # a damaged record is being replaced
        earlier = read_record(store, table)
    if earlier is not None and earlier.array is not None and not _differences(earlier.array, board):
        return
    # On a plain array nothing goes wrong without a record, so a store that cannot be written is no news.
    with ignoring_warnings() if board.array.is_ideal else nullcontext():
        if asked := designed_beams(table):
            remember_intent(store, table, asked)
        if asked or not board.array.is_ideal:
            remember_array(store, table, board, options)


def board_as_made(
    board: Board, table: Table, store: CalibrationStore | None, prefers_table: bool = False
) -> Board:
    """The board, with whatever it lacks of the table's array.

    Where the two disagree, the board stands unless `prefers_table`, and a warning says so.
    """
    board.warn_if_out_of_band(point.frequency_hz for point in table.points)
    board = over_steered_range(board, table)
    record = _record(table, store)
    if record is None or record.array is None or not table.fits_geometry(board):
        return board
    lacking = _differences(record.array, board)
    if not lacking:
        return board
    made = _array_as_made(board, table, record.array, record.element_keys)
    array = completed(made, board.array) if prefers_table else completed(board.array, made)
    restored = replace(board, array=array, source=None)
    remaining = _differences(record.array, restored)
    _warn_of(remaining, board)
    if not prefers_table and (taken := [one for one in lacking if one not in remaining]):
        warn(f"the table is predicted with the {' and the '.join(taken)} that it was made for")
    return restored


def over_steered_range(board: Board, table: Table) -> Board:
    """Steering data that reaches behind the array was made for the whole sphere, whatever the board says."""
    if table.steering is None or not table.steering.reaches_behind or board.array.whole_sphere:
        return board
    return replace(board, array=replace(board.array, judges_back=True), source=None)


def warn_if_made_for_another(board: Board, table: Table, store: CalibrationStore | None) -> None:
    """For a call that shows a table on whatever array it is given."""
    record = _record(table, store)
    if record is not None and record.array is not None and table.fits_geometry(board):
        _warn_of(_differences(record.array, board), board)


def recorded_subarrays(
    table: Table, store: CalibrationStore | None, frequency_hz: float | None
) -> Array | None:
    """The array of a steerable table for subarrays, from its record alone. None for any other table."""
    record = read_record(store, table)
    if record is None or record.array is None or record.array.subarrays is None:
        return None
    made = record.array
    own_hz = made.frequency_hz or None
    if record.channel_positions_wl is not None:
        array = Array(np.array(record.channel_positions_wl), subarrays=record.array.subarrays.build())
        if record.element_keys is not None:
            with suppress(InputError), ignoring_warnings():  # the comparison below shows what is missing
                array = record.element_keys.build(own_hz, Path(), array)
        array = replace(array, feed=made.feed_at(own_hz))
        if made.has_elements_of(array, own_hz):
            return array.scaled(frequency_hz / own_hz) if frequency_hz and own_hz else array
    warn(
        "the table was made for subarrays whose elements are not known here, so the direction is not "
        f"checked against their scan limit; give {argument('board')}"
    )
    return None


def _warn_of(differences: list[str], board: Board) -> None:
    if differences:
        warn(
            f"the table was made for another {' and another '.join(differences)} than {board.name} has here, "
            "so its beams may differ from their design; give the board and the options that it was made with"
        )


def _record(table: Table, store: CalibrationStore | None) -> TableRecord | None:
    """A table that was made in this program still knows its board."""
    if table.board is not None:
        return TableRecord(array=_record_of(table.board))
    return read_record(store, table)


def _record_of(board: Board) -> ArrayRecord:
    array = board.array
    directions = [Direction(u, v if array.planar else 0.0) for u, v in _SAMPLED_COSINES]
    return ArrayRecord.of(array, board.frequency_hz, directions)


def _differences(record: ArrayRecord, board: Board) -> list[str]:
    agreements = {
        "feed or incident wave": record.has_feed_of(board.array, board.frequency_hz),
        "grouping into subarrays": record.has_subarrays_of(board.array, board.frequency_hz),
        "focus": record.has_focus_of(board.array, board.frequency_hz),
        "element model or coupling": record.has_elements_of(board.array, board.frequency_hz),
    }
    return [name for name, agrees in agreements.items() if not agrees]


def _array_as_made(board: Board, table: Table, record: ArrayRecord, element_keys: ArraySpec | None) -> Array:
    """At the board's frequency."""
    if table.board is not None:
        return table.board.calibrated(None).at_frequency(board.frequency_hz).array
    array = board.array
    if element_keys is not None:
        try:
            array = element_keys.build(board.frequency_hz, Path(), array)
        except InputError as error:
            warn(f"the table's element model cannot be made again: {error}")
    return replace(
        array, feed=record.feed_at(board.frequency_hz), focus_wl=record.focus_at(board.frequency_hz)
    )


def _element_keys(options: ArraySpec) -> ArraySpec | None:
    """With the files' whole paths, as a later command may run in another folder."""
    keys = options.model_dump(include=_ELEMENT_KEYS, exclude_defaults=True)
    for name in _FILE_KEYS:
        if name in keys:
            keys[name] = str(Path(keys[name]).absolute())
    return ArraySpec(**keys) if keys else None
