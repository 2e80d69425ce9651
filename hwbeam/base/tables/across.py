"""Tables whose header holds angles or other numbers, with a value under each in every row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from hwbeam.base.errors import InputError
from hwbeam.base.tables.cells import is_value
from hwbeam.base.tables.choosing import title_for
from hwbeam.base.tables.grid import Grid, Origin
from hwbeam.base.tables.overrule import Overrule, refusal
from hwbeam.base.tables.vocabulary import AXES, DIRECTIONS, LARGEST_RADIANS, LEVELS, ROLES, UNITS, meaning_of

_NUMBERED = re.compile(r"([^\d+-]*?)([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)(\D*)", re.IGNORECASE)
_CORNER = re.compile(r"\\|/(?![^(\[]*[)\]])| vs\.? ")  # as in theta\phi, and not as in (V/m)
_FEWEST = 5  # numbers in a header that are taken for an axis unasked; fewer may be beams or runs


class Axis(NamedTuple):
    first: int  # the index of its first column
    numbers: list[str]
    name: str  # the words beside each number, as in "theta=-90 deg"


def axis_across(titles: Sequence[str], fewest: int = _FEWEST) -> Axis | None:
    """The last titles, if they differ only in a number that rises or falls all the way."""
    found: list[re.Match[str]] = []
    for title in titles[::-1]:
        match = _NUMBERED.fullmatch(title)
        if match is None or (found and (match[1], match[3]) != (found[0][1], found[0][3])):
            break
        found.append(match)
    numbers = [match[2].replace(",", ".") for match in found[::-1]]
    steps = [after - before for before, after in pairwise(map(float, numbers))]
    # A sweep may pass once from 359 to 0 degrees.
    turns = min(sum(step <= 0 for step in steps), sum(step >= 0 for step in steps))
    if len(found) < fewest or turns > (len(steps) > 2 * _FEWEST):
        return None
    return Axis(len(titles) - len(found), numbers, f"{found[0][1]} {found[0][3]}".replace("=", " ").strip())


def unfolded(grid: Grid, overrule: Overrule, role: str | None = None, value: str = "level") -> Grid | None:
    """With a row for each value. None unless the header holds `role`, or the user gives across=.

    "angle" stands for any direction. `value` is the cells' role where neither file nor user names one.
    """
    given = overrule.role_and_unit("across")
    if given is None and role is None:
        return None
    axis = axis_across(grid.titles, 2 if given else _FEWEST)
    if axis is None and given:
        raise InputError(f"{grid.source}: across= needs a header of numbers that rise or fall")
    if axis is None:
        return None
    corner = _CORNER.split(grid.titles[0], maxsplit=1) if axis.first == 1 else []
    corner = corner if len(corner) == 2 and all(meaning_of(one).role in AXES for one in corner) else []
    stated = meaning_of(" ".join([axis.name, *corner[1:]]))
    if given:
        named, unit = given[0], given[1] or stated.unit
    elif (named := stated.role or _role_of_bare_numbers(axis, role or "")) in _kinds_of(role or ""):
        unit = stated.unit
    else:
        return None
    largest = max(abs(float(number)) for number in axis.numbers)
    if unit is None and named in DIRECTIONS and largest > LARGEST_RADIANS:
        unit = "deg"
    titles = list(grid.titles[: axis.first])
    if corner:
        titles[0] = title_for(meaning_of(corner[0]).role or "", meaning_of(corner[0]).unit or unit)
    kept = [index for index, title in enumerate(titles) if meaning_of(title).role in AXES]
    kept = [index for index in kept if any(map(is_value, grid.cells(index)))]
    is_corner_a_value = axis.first == 1 and not kept
    _require_distinct_rows(grid, kept)
    value_title = _value_title(overrule, [*titles[:is_corner_a_value], grid.caption], value)
    new_titles = (title_for(named, unit), value_title)
    mark = "," if any("," in cell for _, cells in grid.rows for cell in cells[axis.first :]) else "."
    numbers = [number.replace(".", mark) for number in axis.numbers]
    rows = [
        (line, (*(cells[index] for index in kept), number, cell))
        for line, cells in grid.rows
        for number, cell in zip(numbers, cells[axis.first :], strict=True)
    ]
    origins = (
        *(grid.origins[index] for index in kept),
        Origin(0, new_titles[0], key="across"),
        Origin(0, new_titles[1], key="values"),
    )
    return replace(grid, titles=(*(titles[index] for index in kept), *new_titles), rows=rows, origins=origins)


def _kinds_of(role: str) -> Sequence[str]:
    return DIRECTIONS if role == "angle" else (role,)


def _role_of_bare_numbers(axis: Axis, wanted: str) -> str:
    """Numbers that count may be beams or elements, and positive ones frequencies, so an angle reaches 0."""
    values = [float(number) for number in axis.numbers]
    is_counting = values == [values[0] + step for step in range(len(values))] and values[0] in (0, 1)
    is_angle = wanted == "angle" and min(values) <= 0 and not (is_counting and len(values) <= 90)
    return "angle" if is_angle and not axis.name else ""


def under_first_row(grid: Grid) -> Grid:
    """Without a header, the first row is the axis. A corner that breaks its even steps is no part of it."""
    (_, first), *rows = grid.rows
    axis = axis_across(first[1:], 2)
    if axis is None or not rows:
        return grid
    whole = axis_across(first, 3)
    values = [float(number) for number in whole.numbers[:3]] if whole and whole.first == 0 else []
    has_no_corner = values and abs(values[0] - 2 * values[1] + values[2]) < 0.01 * abs(values[2] - values[1])
    return replace(grid, titles=first if has_no_corner else ("", *first[1:]), rows=rows)


def _require_distinct_rows(grid: Grid, axes: list[int]) -> None:
    if len(grid.rows) > 1 and not axes:
        labels = ", ".join(repr(cells[0][:30]) for _, cells in grid.rows[:6])
        raise refusal(
            grid.source,
            f"{grid.source} has numbers across its header, and {len(grid.rows)} rows under them ({labels}); "
            "choose a row, or give the first column a role, as in elevation=1:deg",
            "row=1",
        )


def _value_title(overrule: Overrule, texts: list[str], default: str) -> str:
    """From values=, or else from the corner or the line above the table."""
    stated = (meaning_of(text) for text in texts)
    found = next((one for one in stated if one.role in (*LEVELS, "phase") and one.unit), None)
    role, unit = overrule.values() or (found.role or default if found else default, None)
    if role not in ROLES:
        raise InputError(f"{overrule.path}: values={role} does not apply under a header of numbers")
    if unit is None and found and UNITS[found.unit or ""].kind in ROLES[role]:
        unit = found.unit
    return title_for(role, unit)
