"""A table's cells under their titles, before any column is given a meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from hwbeam.base.errors import InputError
from hwbeam.base.tables.cells import GAP, NUMBER_START, NUMBER_WITH_UNIT, column_name, split_cells, words_of
from hwbeam.base.tables.layout import TableLayout, with_unit
from hwbeam.base.tables.lines import HEADER_LINES

Row = tuple[int, tuple[str, ...]]  # a line's number, and its cells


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
    by_column = list(zip(*(cells for _, cells in rows), strict=True))
    has_units = [_take_unit(source, titles, by_column, index) for index in range(len(titles))]
    if any(has_units):
        rows = list(zip((line for line, _ in rows), zip(*by_column, strict=True), strict=True))
    caption = layout.above[-1][1].strip(' \t,;"#%!') if layout.above else ""
    origins = tuple(Origin(number, title) for number, title in enumerate(titles, 1))
    return Grid(source, tuple(titles), rows, caption, origins)


def _rows(source: str, layout: TableLayout) -> list[tuple[int, tuple[str, ...]]]:
    width = len(layout.titles)
    separator = layout.separator
    rows = []
    names = [column_name(title) for title in layout.titles]
    named = max((index + 1 for index, name in enumerate(names) if name), default=width)
    for number, line in layout.body:
        cells = split_cells(line, separator)
        if not NUMBER_START.match(cells[0]) and any(names) and list(map(column_name, cells)) == names:
            continue  # the header again, as in pasted-together exports
        if width > 1 and not any(cells):
            continue
        if any(cells[named:]):
            raise InputError(
                f"{source}, line {number} has more cells than the {'header' if any(names) else 'first row'}; "
                "with decimal commas, separate the columns with ';'"
            )
        rows.append((number, tuple(cells if len(cells) == width else (cells + [""] * width)[:width])))
    while width > 1 and len(rows) > 1 and _is_footer(rows[-1][1]):
        rows.pop()
    if not rows:
        raise InputError(f"{source} has a header but no rows")
    return rows


def _is_footer(cells: tuple[str, ...]) -> bool:
    """A closing word, such as END."""
    return not any(cells[1:]) and cells[0].lstrip("[<*- ")[:1].isalpha() and not GAP.fullmatch(cells[0])


def _take_unit(source: str, titles: list[str], by_column: list[tuple[str, ...]], index: int) -> bool:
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
    if {unit} | (stated & {"deg", "rad"}) == {"deg", "rad"}:
        raise InputError(f"{source}: the header {titles[index]!r} and its cells have different units")
    by_column[index] = tuple(match[1] if match else cell for match, cell in zip(matches, cells, strict=True))
    titles[index] = titles[index] if unit in stated else with_unit(titles[index], written)
    return True
