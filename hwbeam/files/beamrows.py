"""Tables with a row for each element of each beam."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Ints
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.grid import Origin
from hwbeam.base.tables.overrule import refusal
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import words
from hwbeam.base.units import METRES, WAVELENGTHS

_BEAM_WORDS = words("counter", "name") - {"row"} | {"beam"}
_POSITION_WORDS = words("position")
_POSITION_TOLERANCE = 0.02  # of the aperture, for positions that were printed with few digits
_MAX_DISTANCES = 2**24


def beam_column(sheet: Sheet) -> str | None:
    return next((name for name in sheet.columns if {"beam"} <= words_of(name) <= _BEAM_WORDS), None)


def with_names(sheet: Sheet, names: list[str], option: str) -> Sheet:
    """Under the header that an option gives, without the columns that it calls skip."""
    if len(names) != len(sheet.columns):
        raise InputError(f"{sheet.source} has {len(sheet.columns)} columns, and {option} names {len(names)}")
    kept = [index for index, name in enumerate(names) if name != "skip"]
    columns = tuple(names[index] for index in kept)
    rows = tuple((line, tuple(cells[index] for index in kept)) for line, cells in sheet.rows)
    origins = tuple(Origin(index + 1, "") for index in kept)
    return Sheet(sheet.source, columns, rows, origins=origins)


def with_columns_in_order(sheet: Sheet, count: int) -> Sheet:
    """For a row for each beam, under names such as Ant1. A spreadsheet sorts Ant10 before Ant2."""
    found = {at: re.findall(r"\d{1,6}", title) for at, title in enumerate(sheet.titles)}
    numbers = {at: int(digits[0]) for at, digits in found.items() if len(digits) == 1}
    if sheet.chosen() or set(numbers.values()) not in (set(range(count)), set(range(1, count + 1))):
        return sheet
    in_turn = iter(sorted(numbers, key=numbers.__getitem__))
    order = [next(in_turn) if at in numbers else at for at in range(len(sheet.columns))]
    return replace(
        sheet,
        columns=tuple(sheet.columns[at] for at in order),
        titles=tuple(sheet.titles[at] for at in order),
        origins=tuple(sheet.origins[at] for at in order) if sheet.origins else (),
        rows=tuple((line, tuple(cells[at] for at in order)) for line, cells in sheet.rows),
    )


def with_element_numbers(sheet: Sheet, array: Array) -> Sheet:
    """With a column `element` in the place of `row` and `col`, of positions, or of labels such as Port 3."""
    column = next((name for name in sheet.columns if name in words("column")), None)
    if column and "row" in sheet.columns and array.lattice and sheet.element_column() in ("row", "index"):
        places = zip(array.lattice.row_of.tolist(), array.lattice.column_of.tolist(), strict=True)
        element_at = {place: element for element, place in enumerate(places)}
        rows, columns = (one - one.min() for one in map(sheet.integers, ("row", column)))
        numbers = [element_at.get(place) for place in zip(rows.tolist(), columns.tolist(), strict=True)]
        if None in numbers:
            raise InputError(
                f"{sheet.source} has {rows.max() + 1} rows and {columns.max() + 1} columns of "
                "elements, and the "
                f"array has {array.lattice.rows} and {array.lattice.columns}"
            )
        return _with_numbers(sheet, ("row", column), list(map(str, numbers)))
    element = sheet.element_column() if beam_column(sheet) else sheet.ordering_column()
    if not element and (placed := _by_position(sheet, array)):
        return placed
    first = sheet.columns[0]
    if element or first == beam_column(sheet) or sheet.has_numbers(first):
        return sheet
    for numbers_at in zip(*(re.findall(r"\d{1,6}", cells[0]) for _, cells in sheet.rows), strict=False):
        if set(map(int, numbers_at)) in (set(range(start, start + len(array))) for start in (0, 1)):
            return _with_numbers(sheet, (first,), list(numbers_at))
    return sheet


def _by_position(sheet: Sheet, array: Array) -> Sheet | None:
    """If columns such as x and y give the array's own shape, at any scale and origin."""
    axes = {
        "xyz".index(next(iter(named - _POSITION_WORDS), "x")): name
        for name in sheet.columns
        if (named := words_of(name) - {*METRES, *WAVELENGTHS})
        and named - _POSITION_WORDS in (set(), {"x"}, {"y"}, {"z"})
        and sheet.has_numbers(name)
    }
    if not axes or len(sheet.rows) * len(array) > _MAX_DISTANCES:
        return None
    given = np.column_stack([sheet.numbers(name) for name in axes.values()])
    own = array.xyz_wl[:, list(axes)]
    given, own = ((one - one.mean(axis=0)) / (np.ptp(one, axis=0).max() or 1) for one in (given, own))
    distances = np.abs(given[:, None] - own).max(axis=-1)
    nearest = distances.argmin(axis=1)
    if distances.min(axis=1).max() > _POSITION_TOLERANCE or len(set(nearest.tolist())) < len(array):
        return None
    return _with_numbers(sheet, tuple(axes.values()), list(map(str, nearest)))


def _with_numbers(sheet: Sheet, replaced: tuple[str, ...], numbers: list[str]) -> Sheet:
    kept = [index for index, name in enumerate(sheet.columns) if name not in replaced]
    return replace(
        sheet,
        origins=(
            Origin(0, " and ".join(map(sheet.title, replaced))),
            *(sheet.origins[index] for index in kept),
        )
        if sheet.origins
        else (),
        columns=("element", *(sheet.columns[index] for index in kept)),
        titles=(
            " and ".join(map(sheet.title, replaced)),
            *(sheet.titles[index] if sheet.titles else sheet.columns[index] for index in kept),
        ),
        rows=tuple(
            (line, (number, *(cells[index] for index in kept)))
            for number, (line, cells) in zip(numbers, sheet.rows, strict=True)
        ),
    )


def _grouping_column(sheet: Sheet, count: int) -> str | None:
    """The first in which each value has a row for each element."""
    sizes = ((name, set(Counter(cell for _, cell in sheet.text(name)).values())) for name in sheet.columns)
    return next((name for name, found in sizes if found == {count} and name != sheet.element_column()), None)


def rows_by_beam(sheet: Sheet, element: str | None, beam: str | None, count: int) -> Ints:
    """The row of each beam and element. Numbered beams are sorted, and named ones keep their order."""
    groups: dict[str, list[int]] = {}
    label = ""
    for row, (_, cell) in enumerate(sheet.text(beam) if beam else [(0, "")] * len(sheet.rows)):
        label = cell or label  # a spreadsheet's merged cells name a beam only once
        groups.setdefault(label, []).append(row)
    labels = sorted(groups, key=int) if all(label.isdecimal() for label in groups) else list(groups)
    numbers = None if element is None else sheet.numbers(element)
    found = []
    for label in labels:
        rows = np.array(groups[label])
        which = f" in beam {label[:40]}" if beam else ""
        if len(rows) != count:
            if not beam and len(rows) > count and (column := _grouping_column(sheet, count)):
                problem = (
                    f"{sheet.source} has {len(rows)} rows for {count} elements, and "
                    f"{sheet.label(column)} may tell its beams apart"
                )
                raise refusal(sheet.source, problem, f"beam={sheet.reference(column)}")
            could_be_beams = not beam and len(rows) % count == 0
            hint = "; number the beams in a column named beam" if could_be_beams else ""
            lines = [line for line, _ in sheet.rows[: count + 1]]
            if could_be_beams and len(set(lines)) > count:
                problem = f"{sheet.source}: the array has {count} elements, but {len(rows)} rows were given"
                first_beam = f"lines={lines[0]}-{lines[count - 1]}"
                raise refusal(sheet.source, f"{problem}{hint}, or take the first alone", first_beam)
            raise InputError(
                f"{sheet.source}: the array has {count} elements, but {len(rows)} rows were "
                f"given{which}{hint}"
            )
        if numbers is not None:
            rows = rows[np.argsort(numbers[rows])]
            # pandas' index runs on through all of the beams.
            first = numbers[rows[0]] if element == "index" and beam else min(numbers.min(), 1)
            if first < 0 or not np.array_equal(numbers[rows], first + np.arange(count)):
                raise InputError(
                    f"{sheet.source}: the {element} column must count each element once{which}, from 0 or 1"
                )
        found.append(rows)
    return np.array(found)
