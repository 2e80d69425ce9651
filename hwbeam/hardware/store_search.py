"""Which of a unit's stored runs serve at some operating points."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import OperatingPoint, temperature_text
from hwbeam.hardware.board import Board
from hwbeam.hardware.scope import Scope
from hwbeam.hardware.store_index import Entry, StoreIndex

JOINED_STEM = "joined"  # begins the name of a file that only repeats runs at several temperatures
_MAX_LISTED_COVERAGES = 4  # in a warning

Names = dict[OperatingPoint, str]  # the file to use at each point


def newest_runs(
    index: StoreIndex, folder: Path, board: Board, serial: str, wanted: Sequence[OperatingPoint]
) -> Names:
    """The newest run for each wanted frequency and mode, at each temperature that was measured there.

    Runs with no stated temperature are kept apart. They serve, and come first, only if none is wanted.
    Empty, with a warning if need be, where there is no run.
    """
    places = list(dict.fromkeys(replace(point, temperature_c=None) for point in wanted))
    entries = distinct_runs(index, folder)
    scopes = {name: index.scope_of(entry) for name, entry in entries.items() if entry.serial == serial}
    unstated: Names = {}
    stated: Names = {}
    for name, scope in scopes.items():
        points = [one for place in places for one in _measured_at(scope, place)]
        found = stated if scope.by_temperature else unstated
        new = [point for point in points if point not in found]
        if new and board.mismatch_with(scope) is None:
            found |= dict.fromkeys(new, name)
    if not (stated or unstated):
        if scopes:
            _warn_of_unused(board, serial, list(scopes.values()))
        return {}
    is_asked = any(point.temperature_c is not None for point in wanted)
    if not is_asked and (len(unstated) == len(places) or not stated):
        _check_all_found(serial, places, list(unstated))
        if stated:
            others = temperature_text(_temperatures_c(list(stated)))
            warn(
                f"no temperature is given, so the calibration of unit {serial} that states none is used; "
                f"for its runs at {others}, give {argument('temperature_c')}"
            )
        return {place: unstated[place] for place in places}
    if not stated:
        raise InputError(
            f"the calibration of unit {serial} states no temperature; calibrate it with "
            f"{argument('temperature_c')}, or drop that option"
        )
    _check_all_found(serial, places, [replace(point, temperature_c=None) for point in stated])
    for point in wanted:
        _check_temperature(serial, point, list(stated))
    return dict(sorted(stated.items(), key=lambda item: item[0].rank))


def distinct_runs(index: StoreIndex, folder: Path) -> dict[str, Entry]:
    """By file, the newest first, and without those where a newer one was for just the same."""
    newest: dict[tuple[str, int], tuple[str, Entry]] = {}
    for name, entry in index.newest_first(folder, skipped_stem=JOINED_STEM):
        newest.setdefault((entry.serial, entry.scope), (name, entry))
    return dict(newest.values())


def _measured_at(scope: Scope, place: OperatingPoint) -> list[OperatingPoint]:
    if not scope.by_temperature:
        return [place] if scope.covers(place) else []
    return [replace(place, temperature_c=one) for one in scope.temperatures_at(place)]


def _temperatures_c(points: Sequence[OperatingPoint]) -> list[float]:
    return [point.temperature_c for point in points if point.temperature_c is not None]


def _check_all_found(serial: str, places: Sequence[OperatingPoint], found: Sequence[OperatingPoint]) -> None:
    known = set(found)
    if missing := [place for place in places if place not in known]:
        raise InputError(
            f"unit {serial} is calibrated for {found[0]}, but not for {missing[0]}; "
            f"calibrate it there too, or give {argument('calibration', False)}"
        )


def _check_temperature(serial: str, point: OperatingPoint, found: Sequence[OperatingPoint]) -> None:
    if point.temperature_c is None:
        return
    place = replace(point, temperature_c=None)
    measured_c = _temperatures_c(
        [one for one in found if (one.frequency_hz, one.mode) == (point.frequency_hz, point.mode)]
    )
    if not min(measured_c) <= point.temperature_c <= max(measured_c):
        raise InputError(
            f"for {place}, unit {serial} is calibrated only at {temperature_text(measured_c)}, and not at "
            f"{temperature_text([point.temperature_c])}; calibrate it there too, "
            f"or give {argument('calibration', False)}"
        )


def _warn_of_unused(board: Board, serial: str, scopes: Sequence[Scope]) -> None:
    coverages: list[str] = []
    for scope in scopes:
        if scope.coverage in coverages or board.mismatch_with(scope) is not None:
            continue
        if len(coverages) == _MAX_LISTED_COVERAGES:
            coverages.append("and more")
            break
        coverages.append(scope.coverage)
    if coverages:
        warn(f"unit {serial} is calibrated only at {'; '.join(coverages)}, so no calibration is used")
    else:
        warn(f"no calibration is used: the newest one of unit {serial} {board.mismatch_with(scopes[0])}")
