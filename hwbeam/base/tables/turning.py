"""Tables that have a quantity in each row, turned so that each is in a column."""

import re

from hwbeam.base.errors import InputError
from hwbeam.base.tables.cells import NUMBER_START, column_name, is_comment, is_entry, is_value, split_cells
from hwbeam.base.tables.layout import IsHeader
from hwbeam.base.tables.lines import HEADER_LINES, Lines
from hwbeam.base.tables.overrule import Source, as_given, overrule_of

_SEPARATORS = "\t;|, "
_SPACED_NUMBERS = re.compile(r"\d +[-+]?\d")
_FEWEST_NAMED = 3  # values in a row under a known name
FEWEST_IN_A_ROW = 5  # values, where no name tells: a position and its normal's angles are as many

Rows = list[tuple[int, list[str]]]


def upright(source: Source, lines: Lines, is_header: IsHeader | None) -> Lines:
    """As quantities= says. Without it, rows that start with names are turned for a reader of long columns."""
    overrule = overrule_of(source)
    if (direction := overrule.get("quantities")) == "rows":
        if not (rows := _rows_across(lines, None) or _rows_across(lines, None, narrowest=2)):
            raise InputError(
                f"{as_given(source)}: quantities=rows needs rows of numbers that are equally long"
            )
        return _turned(rows)
    if direction or not overrule.has_long_columns or overrule.has("row", "across", "values"):
        return lines
    rows = _rows_across(lines, None)
    if not _have_names(rows):
        return lines
    count = len(rows[0][1]) - 1
    is_known = is_header is not None and is_header(_names(rows))
    numeric = sum(_has_numbers(cells) for _, cells in rows)  # a row of remarks is no element's
    return _turned(rows) if is_known or count >= max(FEWEST_IN_A_ROW, numeric + 1) else lines


def transposed(source: Source, lines: Lines, is_header: IsHeader, count: int) -> Lines | None:
    """For a table whose rows each have a known name before `count` values."""
    rows = [] if overrule_of(source).has("quantities") else _rows_across(lines, count + 1)
    return _turned(rows) if _have_names(rows) and is_header(_names(rows)) else None


def _rows_across(lines: Lines, width: int | None, narrowest: int = _FEWEST_NAMED + 1) -> Rows:
    """The longest lines, where they are all of the table. Shorter ones may only be titles or footers."""
    if len(lines) >= HEADER_LINES:
        return []
    lines = [(number, line) for number, line in lines if not is_comment(line)]
    for separator in _SEPARATORS:
        split = [(number, split_cells(line.rstrip(f"{separator} "), separator)) for number, line in lines]
        with_commas = (line for _, line in lines if line.count(",") > _FEWEST_NAMED)
        if separator == "," and any(map(_SPACED_NUMBERS.search, with_commas)):
            continue  # those are decimal commas
        widest = max((len(cells) for _, cells in split if _has_numbers(cells)), default=0)
        if widest < narrowest or widest != (width or widest):
            continue
        rows = [(number, cells) for number, cells in split if len(cells) == widest and _is_quantity(cells)]
        others = [cells for number, cells in split if number not in dict(rows)]
        # A line of as many different words is the header of an ordinary table.
        if not any(is_value(cells[0]) or (len(cells) >= widest and separator != " ") for cells in others):
            has_header = any(len(cells) == widest and not any(map(is_value, cells)) for cells in others)
            return [] if has_header else rows
    return []


def _has_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(is_entry, cells[1:])) and 2 * sum(map(is_value, cells)) > len(cells)


def _is_quantity(cells: list[str]) -> bool:
    """Numbers, or remarks that repeat."""
    return _has_numbers(cells) or 2 * len(set(cells[1:])) < len(cells)


def _have_names(rows: Rows) -> bool:
    starts = [cells[0] for _, cells in rows]
    return (
        bool(rows)
        and all(name and not is_value(name) for name in starts)
        and not NUMBER_START.match(starts[0])
    )


def _names(rows: Rows) -> list[str]:
    return [column_name(cells[0]) for _, cells in rows]


def _turned(rows: Rows) -> Lines:
    """Each line has the first row's number. A header has that before it, as it must stand above them."""
    number = rows[0][0]
    first, *others = ("\t".join(cells) for cells in zip(*(row for _, row in rows), strict=True))
    return [(number - _have_names(rows), first), *((number, line) for line in others)]
