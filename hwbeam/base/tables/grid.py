"""A table's cells under their titles, before any column is given a meaning."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.cells import NUMBER_WITH_UNIT, as_real, column_name, is_value, split_cells, words_of
from hwbeam.base.tables.damage import Row, check_short_rows, leaving_out, warn_if_header_is_a_row
from hwbeam.base.tables.layout import TableLayout, states_a_figure, with_unit
from hwbeam.base.tables.lines import HEADER_LINES
from hwbeam.base.tables.overrule import overrule_of, refusal, with_overrule
from hwbeam.base.tables.vocabulary import UNITS, meaning_of

_SHORTEST_SWEEP = 8  # rows; fewer do not show what is usual in a column
_TWO_UNITS = re.compile(r"[\W_]([^\W_]+|\N{DEGREE SIGN})[)\]]? \(([^()]+)\)$")
_HEXADECIMAL = re.compile(r"\d*[a-f][\da-f]*", re.IGNORECASE)
_APART = 0.05  # of a column's range: a reference reading, taken before the sweep, drifts by less


@dataclass(frozen=True)
class Origin:
    """What a column was in the file."""

    number: int  # from 1
    title: str
    role: str | None = None  # the one that the user gave it
    key: str | None = None  # "across" or "values", for a column made of the numbers in or under a header


@dataclass(frozen=True)
class Grid:
    source: str
    titles: tuple[str, ...]
    rows: Sequence[Row]
    caption: str = ""
    origins: tuple[Origin, ...] = field(default=())

    def cells(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.rows]

    def with_columns(self, indices: Iterable[int]) -> Self:
        kept = list(indices)
        if kept == list(range(len(self.titles))):
            return self
        return replace(
            self,
            titles=tuple(self.titles[at] for at in kept),
            rows=[(line, tuple(cells[at] for at in kept)) for line, cells in self.rows],
            origins=tuple(self.origins[at] for at in kept),
        )


def grid_of(source: str, layout: TableLayout) -> Grid:
    titles = list(layout.titles)
    rows = _rows(source, layout)
    if not overrule_of(source).has("lines"):
        warn_if_header_is_a_row(source, layout, rows)
        rows = _without_frequencies(source, titles, rows)
    by_column = list(zip(*(cells for _, cells in rows), strict=True))
    has_units = [_take_unit(titles, by_column, index) for index in range(len(titles))]
    if any(has_units):
        rows = list(zip((line for line, _ in rows), zip(*by_column, strict=True), strict=True))
    for number in range(1, len(titles) + 1):
        _refuse_two_units(source, titles, number)
    origins = tuple(Origin(number, title) for number, title in enumerate(titles, 1))
    return Grid(source, tuple(titles), rows, _caption(layout), origins)


def _caption(layout: TableLayout) -> str:
    """A title such as Gain,20.5 does not say that the cells under it are gains."""
    line = layout.above[-1][1].strip(' \t,;"#%!') if layout.above else ""
    cells = split_cells(line, layout.separator)
    return "" if states_a_figure(cells) and meaning_of(cells[0]).role != "frequency" else line


def _rows(source: str, layout: TableLayout) -> list[Row]:
    width = len(layout.titles)
    rows = []
    short = {}
    long = []
    names = [column_name(title) for title in layout.titles]
    named = max((index + 1 for index, name in enumerate(names) if name), default=width)
    for number, line in layout.body:
        cells = split_cells(line, layout.separator)
        if width > 1 and not any(cells):
            continue
        if any(cells[named:]):
            long.append(number)
        if 1 < len(cells) < named:
            short[number] = len(cells)
        rows.append((number, tuple(cells if len(cells) == width else (cells + [""] * width)[:width])))
    if not rows:
        raise InputError(f"{source} has a header but no rows")
    if long:
        advice = "; with decimal commas, separate the columns with ';'" if layout.separator == "," else ""
        what = "header" if any(names) else "first row"
        raise leaving_out(
            source, f"{source}, line {long[0]} has more cells than the {what}{advice}", rows, long
        )
    if short:
        check_short_rows(source, layout.titles, rows, short)
    return rows


def _without_frequencies(source: str, titles: list[str], rows: list[Row]) -> list[Row]:
    """A first row may give each column's frequency. It then joins the titles, if there are any."""
    number, cells = rows[0]
    corner = meaning_of(cells[0])
    is_named = len(rows) > 1 and corner.role == "frequency" and not is_value(cells[0])
    if is_named and _HEXADECIMAL.fullmatch(cells[0]):  # the code F0 is no frequency
        is_named = meaning_of(titles[0]).role not in ("state", "code")
        is_named &= not any(_HEXADECIMAL.fullmatch(other[0]) for _, other in rows[1:])
    if is_named and is_value(rows[1][1][0]) and all(map(is_value, filter(None, cells[1:]))):
        unit = corner.unit or ""
    elif _is_frequency_row(rows):
        unit = ""
        warn(
            f"{source}, line {number} stands apart from the sweep, and is taken for a row of frequencies; "
            f"if it is a reading, give {with_overrule(source, f'lines={number}-{rows[-1][0]}')}"
        )
    else:
        return rows
    if any(titles):
        for index, cell in enumerate(cells[1:], 1):
            if cell.strip("0.,"):
                titles[index] = f"{cell} {unit} {titles[index]}".replace("  ", " ").strip()
    return rows[1:]


def _is_frequency_row(rows: list[Row]) -> bool:
    """It has no place in the first column's sweep, and its rising numbers lie outside those below them."""
    first = [as_real(cell) for cell in rows[0][1]]
    stated = [(index, value) for index, value in enumerate(first[1:], 1) if value > 0]
    if len(rows) <= _SHORTEST_SWEEP or not stated or min(first[1:]) < 0 or abs(first[0]) > 0:
        return False
    if _HEXADECIMAL.fullmatch(rows[0][1][0]):  # a code
        return False
    hertz = [value for _, value in stated]
    sweep = np.array([as_real(cells[0]) for _, cells in rows[1 : _SHORTEST_SWEEP + 1]])
    steps = np.diff(sweep)
    if hertz != sorted(hertz) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if (sweep[0] - first[0]) * steps[0] > 0:
        return False
    if _fills_a_hole(rows, abs(float(np.median(steps)))):
        return False
    margin = _APART if len(set(hertz)) == 1 else 0
    outside = 0
    for index, value in stated:
        column = np.array([as_real(cells[index]) for _, cells in rows[1:]])
        column = column[np.isfinite(column)]
        outside += len(column) > 0 and value > column.max() + margin * np.ptp(column)
    return 2 * outside >= len(stated)


def _fills_a_hole(rows: list[Row], step: float) -> bool:
    """Whether the sweep lacks just the angle 0, as where it runs 0, 350, 340 and so on to 10."""
    angles = np.array([as_real(cells[0]) for _, cells in rows[1:]])
    from_zero = np.abs((angles[np.isfinite(angles)] + 180) % 360 - 180)
    if np.nanmax(angles) < 0:  # the rest of it may follow in another block
        return True
    return math.isclose(from_zero.min(), step, rel_tol=0.25)


def _refuse_two_units(source: str, titles: list[str], number: int) -> None:
    """As where x_mm stands over a row of units that says m, or phase_deg over cells in rad."""
    title = titles[number - 1]
    if not (match := _TWO_UNITS.search(title)):
        return
    first, second = (UNITS.get(column_name(word)) for word in match.groups())
    if not (first and second and first.kind == second.kind and first.size != second.size):
        return
    role = meaning_of(title).role
    if (
        role
        and match[1] != "in"
        and not any(one.role == role and one.unit for one in overrule_of(source).roles(titles))
    ):
        problem = f"{source}: the header {title[: match.start(2) - 2]!r} and its cells have different units"
        raise refusal(source, problem, f"{role}={number}:{column_name(match[2])}")


def _take_unit(titles: list[str], by_column: list[tuple[str, ...]], index: int) -> bool:
    """Moves a unit that is typed in the cells, as in -30 deg, to the header. True if there was one."""
    cells = by_column[index]
    if not any(map(NUMBER_WITH_UNIT.fullmatch, cells[:HEADER_LINES])):
        return False
    matches = [NUMBER_WITH_UNIT.fullmatch(cell) for cell in cells]
    units = {column_name(match[2]): match[2] for match in matches if match}
    if len(units) > 1:
        return False  # its cells are refused by line, if the column is read
    (unit, written) = units.popitem()
    stated = words_of(column_name(titles[index]))
    by_column[index] = tuple(match[1] if match else cell for match, cell in zip(matches, cells, strict=True))
    titles[index] = titles[index] if unit in stated else with_unit(titles[index], written)
    return True
