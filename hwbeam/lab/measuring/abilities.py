"""Which lab runs a board allows. Advice asks the same checks that refuse, so it never names a refused run."""

from collections.abc import Callable

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.beams.quantization.search import fits_search
from hwbeam.hardware.board import Board
from hwbeam.lab.measuring.patterns import check_can_turn

MAX_ELEMENTS = 256
MAX_STATE_VALUES = 2**23  # readings times elements
_FIRST_READINGS = 166  # per element: several for each term of the model, and 1,500 in all on eight elements
_READINGS_PER_STATE = 3  # to measure each state by itself: its gain, its phase, and one to spare


def allows(board: Board, *checks: Callable[[Board], None]) -> bool:
    try:
        for check in checks:
            check(board)
    except InputError:
        return False
    return True


def check_count(board: Board) -> None:
    live = int(np.count_nonzero(board.element_gains))
    require_range("the number of live elements to measure", live, 2, MAX_ELEMENTS)


def check_size(board: Board) -> None:
    if board.array.band is not None:
        raise InputError("a broadband board can be calibrated, but neither diagnosed nor trimmed")
    check_count(board)


def check_can_diagnose(board: Board) -> None:
    check_size(board)
    check_can_turn(board, 3)


def check_can_trim(board: Board) -> None:
    check_size(board)
    if board.has_delays:
        states = f" with {argument('states', True)}" if can_measure_states(board) else ""
        raise InputError(
            f"trimming at one frequency would wrap a true time delay's codes; calibrate{states} instead"
        )
    check_can_turn(board, 3)
    if not fits_search(board.array):
        raise InputError(f"the elements of {board.name} are too far apart for {argument('trim')}")


def check_can_measure_states(board: Board) -> None:
    if any(part.is_digital for part in board.parts):
        raise InputError(
            f"{argument('states', True)} is for phase shifters and attenuators; "
            "I/Q words have no states to measure"
        )
    fewest = first_state_readings(board)
    most = all_state_readings(board)
    if fewest * len(board.array) > MAX_STATE_VALUES or most > MAX_STATE_VALUES // 8:
        raise InputError(
            f"{argument('states', True)} would take {fewest} to {most} readings here, "
            "which is beyond its limit"
        )


def all_state_readings(board: Board) -> int:
    return _READINGS_PER_STATE * len(board.array) * sum(part.listed for part in board.parts)


def first_state_readings(board: Board) -> int:
    return min(_FIRST_READINGS * len(board.array), all_state_readings(board))


def can_diagnose(board: Board) -> bool:
    return allows(board, check_can_diagnose)


def can_measure_states(board: Board) -> bool:
    return allows(board, check_can_measure_states)


def remedies(board: Board, has_trimmable_beams: bool) -> list[str]:
    """The runs that may help a unit that failed, of those that its board allows."""
    calibrates_with_phase = allows(board, check_count, lambda one: check_can_turn(one, 2))
    calibrates_from_power = allows(board, check_count, lambda one: check_can_turn(one, 3))
    allowed = {
        "diagnose": can_diagnose(board),
        "calibrate": calibrates_from_power,
        "calibrate-with-phase": calibrates_with_phase and not calibrates_from_power,
        "states": calibrates_with_phase and can_measure_states(board),
        "trim": has_trimmable_beams and allows(board, check_can_trim),
    }
    return [name for name, is_allowed in allowed.items() if is_allowed]
