"""The one table reader: any separator, decimal commas, title rows, any letter case, and a header or none."""

import difflib
import io
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.base.reading import MAX_FILE_BYTES
from hwbeam.base.tables.across import unfolded
from hwbeam.base.tables.blocks import blocks_of
from hwbeam.base.tables.cells import (
    GAP,
    MINUS_INFINITY,
    NUMBER,
    NUMBER_START,
    as_complex,
    as_integer,
    column_name,
    is_comment,
    is_value,
    words_of,
)
from hwbeam.base.tables.damage import leaving_out, mixed_marks
from hwbeam.base.tables.finding import chosen_lines, layout_of, read_grid, unknown_header, within_lines
from hwbeam.base.tables.floats import plain_rows
from hwbeam.base.tables.gaps import MISSING_READINGS, SCPI_OVERRANGE, could_be_values, gap_markers
from hwbeam.base.tables.grid import Grid, Origin, grid_of
from hwbeam.base.tables.layout import (
    IsHeader,
    under_known_header,
)
from hwbeam.base.tables.lines import HEADER_LINES, MAX_ROWS, Lines, clean_lines, lines_of, table_text
from hwbeam.base.tables.overrule import KEYS, as_given, overrule_of, overruled, refusal
from hwbeam.base.tables.turning import upright
from hwbeam.base.tables.vocabulary import IN_ORDER, ROLES, Meaning, meaning_of, words

__all__ = [
    "ELEMENT_COLUMNS",
    "Sheet",
    "clean_lines",
    "column_name",
    "find_numeric_table",
    "find_sheet",
    "is_comment",
    "read_blocks",
    "read_sheet",
    "read_table",
    "table_of",
]

ELEMENT_COLUMNS = IN_ORDER["element_number"]
_ELEMENT_WORDS = words("element") | set(ELEMENT_COLUMNS)
_ONLY_ELEMENT_WORDS = words("always_element")
_USUAL_COUNTERS = words("usual_counter")
_COUNTING_WORDS = words("counter") - _ELEMENT_WORDS
_BLANK_LINE = re.compile(r"\n[ \t]*\n[ \t]*\S")
_MOST_NAMED = 12  # columns in one message


@dataclass(frozen=True)
class Sheet:
    """Cells under normalised column names. Each row keeps its line number for messages.

    A column without a name is called column_1, column_2 and so on, by its place.
    """

    source: str
    columns: tuple[str, ...]
    rows: tuple[tuple[int, tuple[str, ...]], ...]
    titles: tuple[str, ...] = ()  # the header's cells as written
    has_header: bool = True
    caption: str = ""  # the last line above the table and its header
    origins: tuple[Origin, ...] = ()  # what each column was in the file

    @property
    def grid(self) -> Grid:
        return Grid(self.source, self.titles, self.rows, self.caption, self.origins)

    def chosen(self, *roles: str) -> list[str]:
        """The columns that the user gave one of these roles, or any role if none is named."""
        given = ((name, self._origin(name).role) for name in self.columns)
        return [name for name, role in given if role and (role in roles or not roles)]

    def meaning(self, column: str) -> Meaning:
        """The role and the unit that the header or the user gives the column."""
        return meaning_of(self.title(column))

    def reference(self, column: str) -> str:
        """How an overrule names the column: by its header if that is one plain word, or else by number."""
        origin = self._origin(column)
        is_plain = re.fullmatch(r"[A-Za-z]\w{0,23}", origin.title, re.ASCII)
        is_alone = sum(other.title == origin.title for other in self.origins) <= 1
        return origin.title if is_plain and is_alone else str(origin.number)

    def assignment(self, role: str, column: str, unit: str | None = None) -> str:
        """The words of an overrule that give the column this role and unit, for `overrule.refusal`."""
        key = self._origin(column).key
        words = f"{key}={role}" if key else f"{role}={self.reference(column)}"
        return f"{words}:{unit}" if unit else words

    def unfolded(self, role: str = "angle", value: str = "level") -> "Sheet":
        """If numbers of this role stand across the header: with a column of them, and one of the values."""
        if not self.origins or any(origin.key for origin in self.origins):
            return self
        found = unfolded(self.grid, overrule_of(self.source), role, value)
        return self if found is None else _named(found)

    def title(self, column: str) -> str:
        """The column's header as it is written."""
        return (self.titles[self._places[column]] if self.titles else "") or column

    def label(self, column: str) -> str:
        """How a message names the column."""
        origin = self._origin(column)
        if self.titles and not (self.titles[self._places[column]] and origin.title):
            return f"column {origin.number}"
        return repr((origin.title if origin.role else self.title(column))[:60])

    def take(self, rows: Iterable[int]) -> "Sheet":
        return replace(self, rows=tuple(self.rows[row] for row in rows))

    def text(self, column: str) -> list[tuple[int, str]]:
        """Line numbers and cells, with decimal commas turned into points."""
        return list(zip((line for line, _ in self.rows), self._cells(column), strict=True))

    def numbers(self, column: str, blank: float | None = None, in_db: bool = False) -> Floats:
        """Finite numbers, or -inf in dB. An empty cell is `blank`; if that is NaN, so is every gap marker."""
        cells = self._cells(column)
        in_db = in_db or any(word.startswith("db") for word in words_of(column))
        allows_gaps = blank is not None and math.isnan(blank)
        try:
            values = np.array(cells, float)
            unusual = np.arange(len(cells))[~np.isfinite(values) | ("_" in "".join(cells))]
        except ValueError:
            values = np.zeros(len(cells))
            unusual = np.arange(len(cells))
        damaged = []
        for row in unusual.tolist():
            cell = cells[row]
            if NUMBER.fullmatch(cell) and math.isfinite(float(cell)):
                values[row] = float(cell)
            elif blank is not None and (not cell or (allows_gaps and GAP.fullmatch(cell))):
                values[row] = blank
            elif in_db and MINUS_INFINITY.fullmatch(cell):
                values[row] = -math.inf
            else:
                damaged.append(row)
        if damaged:
            problem = f"{column} needs a finite number, not {cells[damaged[0]][:40]!r}"
            raise self._error(damaged[0], problem, damaged[1:])
        in_degrees = "deg" in words_of(column)
        marked = gap_markers(values, in_db, in_degrees)
        if allows_gaps or not marked.any():
            return np.where(marked, math.nan, values)
        row = int(marked.argmax())
        others = values[~marked]
        if len(cells) == 1:  # a single row of weights has its other values beside this one
            others = np.array([cell for cell in self.rows[0][1] if NUMBER.fullmatch(cell)], float)
            others = others[others != values[0]]
        if in_degrees or not could_be_values(values[marked], others, in_db):
            raise self._error(row, f"{cells[row]} marks a missing value, and {column} needs one in every row")
        warn(
            f"{self.source}, line {self.rows[row][0]}: {cells[row]} is read as a number; "
            "if it marks a missing value, fill that in"
        )
        return values

    def complexes(self, column: str) -> Complexes:
        """From cells such as 0.5, 1+2i and (1+2j)."""
        cells = self._cells(column)
        values = [as_complex(cell) for cell in cells]
        for row, value in enumerate(values):
            if value is None or not np.isfinite(value):
                problem = f"{cells[row][:40]!r} is not a finite number such as 0.5 or 1+2i"
                raise self._error(row, f"column {self._origin(column).number}: {problem}")
            if cells[row][0] == "(" and NUMBER.fullmatch(cells[row][1:-1]):
                raise self._error(
                    row, f"{cells[row]} may be an accountant's negative; write it with its sign"
                )
        found = np.array(values, complex)
        return (
            found if found.imag.any() or not all(map(NUMBER.fullmatch, cells)) else self.numbers(column) + 0j
        )

    def integers(self, column: str, base: int = 10) -> Ints:
        """Whole numbers. A cell that starts with 0x or 0b has a base of its own."""
        cells = self._cells(column)
        values = [as_integer(cell, base) for cell in cells]
        for row, value in enumerate(values):
            if value is None or abs(value) >= 2**62:
                raise self._error(row, f"{column} needs a whole number, not {cells[row][:40]!r}")
        return np.array(values, np.int64)

    def has_numbers(self, column: str) -> bool:
        index = self._places[column]
        return any(is_value(cells[index]) for _, cells in self.rows)

    def varies(self, column: str) -> bool:
        index = self._places[column]
        return any(cells[index] != self.rows[0][1][index] for _, cells in self.rows)

    def counts(self, column: str) -> bool:
        """Whether the column numbers the rows, from 0 or 1 and in any order."""
        index = self._places[column]
        numbers = {as_integer(cells[index].replace(",", ".")) for _, cells in self.rows}
        return any(numbers == set(range(first, first + len(self.rows))) for first in (0, 1))

    def element_column(self) -> str | None:
        """The column of the elements' numbers. pandas' index serves where there is no other."""
        return next(iter(self._element_columns()), None)

    def ordering_column(self) -> str | None:
        """As `element_column`, for a table with one row for each element.

        A port or an id is the element's number only if it counts the rows.
        """
        named = self._element_columns()
        counting = [name for name in named if self.counts(name) or words_of(name) & _ONLY_ELEMENT_WORDS]
        usual = [name for name in named if name in _USUAL_COUNTERS]
        return next(iter(counting + usual), None)

    def _element_columns(self) -> list[str]:
        """Those whose names could mean the elements' numbers, with the likeliest first."""

        def rank(word: str) -> int:
            if word in ELEMENT_COLUMNS:
                return ELEMENT_COLUMNS.index(word)
            return 0 if word in _ELEMENT_WORDS else len(ELEMENT_COLUMNS)

        named = [
            name
            for name in self.columns
            if name and words_of(name) <= _ELEMENT_WORDS | _COUNTING_WORDS and self.has_numbers(name)
        ]
        return sorted(named, key=lambda name: min(map(rank, words_of(name))))

    def in_element_order(self) -> "Sheet":
        """Rows sorted by their `element` column, if there is one."""
        if (column := self.ordering_column()) is None:
            return self
        numbers = self.numbers(column)
        if not self.counts(column):
            problem = f"{self.source}: the {column} column must count each element once, from 0 or 1"
            advice = f"skip={self.reference(column)}"
            raise refusal(self.source, f"{problem}; without it, the rows are taken in their order", advice)
        return self.take(np.argsort(numbers))

    def check_other_columns(self, known: Collection[str]) -> None:
        """Columns that are not read are reported, and refused if their name looks misspelt."""
        stems = {name.split("_")[0] for name in known}
        used: set[str | None] = set(known)
        counters: list[str] = []
        if "element" in known:
            counters = self._element_columns()
            used = (used - set(counters)) | {self.ordering_column()}
        for column in self.columns:
            if column in (*used, *counters, "index") or not self.has_numbers(column):
                continue
            if column.split("_")[0] in stems or difflib.get_close_matches(column, known, cutoff=0.7):
                problem = f"{self.source}: unknown column {column!r}; {suggest(column, set(known))}"
                raise refusal(self.source, f"{problem} (or leave it out)", f"skip={self.reference(column)}")
        self.warn_of_unused(used)

    def warn_of_unused(self, used: Collection[str | None]) -> None:
        """One warning that names every other column, except a row counter. One with a role is refused."""
        used = set(used)
        for name in self.chosen():
            if name not in used:
                role = self._origin(name).role
                raise InputError(f"{self.source}: {role}= does not apply, as no {role} is read here")
        unused = [
            self.label(name)
            for index, name in enumerate(self.columns)
            if name not in used
            and (name or any(cells[index] for _, cells in self.rows))
            and not (words_of(name) <= {"index", "n", *_COUNTING_WORDS} and self.counts(name))
        ]
        more = f" and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
        listed = ", ".join(label.removeprefix("column ") for label in unused[:_MOST_NAMED]) + more
        if unused:
            warn(f"{self.source}: the column{f's {listed} are' if unused[1:] else f' {listed} is'} not used")

    def _origin(self, column: str) -> Origin:
        index = self._places[column]
        if len(self.origins) == len(self.columns):
            return self.origins[index]
        return Origin(index + 1, self.titles[index] if self.titles else column)

    def _cells(self, column: str) -> Sequence[str]:
        if self._has_both_marks:
            unknown = [name for name in self.columns if self.has_header and not self.meaning(name).role]
            spare = {self._places[name]: self.reference(name) for name in unknown if name != column}
            raise mixed_marks(self.source, self.rows, spare)
        cells = self._by_column[self._places[column]]
        return [cell.replace(",", ".") for cell in cells] if self._has_commas else cells

    def _error(self, row: int, problem: str, others: Sequence[int] = ()) -> InputError:
        """`others` are further rows with the same problem."""
        lines = [self.rows[at][0] for at in (row, *others)]
        return leaving_out(self.source, f"{self.source}, line {lines[0]}: {problem}", self.rows, lines)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: index for index, name in reversed(list(enumerate(self.columns)))}

    @cached_property
    def _by_column(self) -> list[tuple[str, ...]]:
        return list(zip(*(cells for _, cells in self.rows), strict=True)) or [()] * len(self.columns)

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(cells) for cells in self._by_column)

    @cached_property
    def _numbers_text(self) -> str:
        """Dates and times are no numbers, though they start like one."""
        return "".join(
            cell
            for cells in self._by_column
            for cell in cells
            if NUMBER_START.match(cell) and (is_value(cell) or ("," in cell and ":" not in cell))
        )

    @cached_property
    def _has_both_marks(self) -> bool:
        return self.has_decimal_commas and "." in self._numbers_text

    @cached_property
    def has_decimal_commas(self) -> bool:
        return self._has_commas and "," in self._numbers_text


def find_sheet(path: Path, is_header: IsHeader, max_rows: int = MAX_ROWS) -> Sheet | None:
    """The table under the first line that `is_header` accepts; None if no line qualifies.

    Where the user gives columns their roles, any header will do, or none.
    """
    with overruled(path):
        if overrule_of(path).has("across", *ROLES):
            return read_table(path, is_header, max_rows)
        lines = upright(path, chosen_lines(path, clean_lines(path, max_rows)), is_header)
        layout = under_known_header(lines, is_header)
        if layout is None:
            return None
        return _named(
            read_grid(str(path), lines, within_lines(path, layout), is_header), allows_repeats=False
        )


def read_sheet(path: Path, is_header: IsHeader, wanted_header: str, max_rows: int = MAX_ROWS) -> Sheet:
    """As `find_sheet`. `wanted_header` is an example for the refusal, such as "angle_deg,level_db"."""
    sheet = find_sheet(path, is_header, max_rows)
    if sheet is None:
        raise unknown_header(path, clean_lines(path, max_rows), wanted_header)
    return sheet


def read_table(path: Path, is_header: IsHeader | None = None, max_rows: int = MAX_ROWS) -> Sheet:
    """The table in a file, under a header that `is_header` accepts, under any other, or under none."""
    with overruled(path):
        return table_of(str(path), clean_lines(path, max_rows), is_header)


def table_of(source: str, lines: Lines, is_header: IsHeader | None = None) -> Sheet:
    with overruled(Path(source)):
        lines = upright(source, chosen_lines(source, lines), is_header)
        return _named(read_grid(source, lines, layout_of(source, lines, is_header), is_header))


def read_blocks(path: Path, is_header: IsHeader | None = None) -> list[Sheet]:
    """Each block of a file as it stands there, in the order in which block= counts them.

    `Sheet.meaning` gives each column's role and unit, and `caption` the line above the block.
    """
    with overruled(path):
        source = as_given(path)
        lines = upright(path, chosen_lines(path, clean_lines(path)), is_header)
        blocks = blocks_of(source, lines, layout_of(source, lines, is_header))
        for key in (*KEYS, *ROLES):  # they are for the reader that comes later
            overrule_of(path).all(key)
        return [_named(grid_of(source, block.layout)) for block in blocks]


def find_numeric_table(
    path: Path, is_header: IsHeader, limit_bytes: int = MAX_FILE_BYTES
) -> tuple[Sheet, Floats] | None:
    """At NumPy's speed: the first rows as a sheet, for its names, and all of the cells as one matrix.

    None unless every cell is a plain finite number and no gap marker; `find_sheet` then reads the file.
    """
    if overrule_of(path).has(
        "block", "lines", "quantities", "across", "where", "row", "column", "skip", *ROLES
    ):
        return None
    text = table_text(path, limit_bytes)
    start = lines_of("\n".join(text.split("\n", 2 * HEADER_LINES)[:-1]) or text)
    if (layout := under_known_header(start, is_header)) is None or not layout.body:
        return None
    sheet = _named(
        grid_of(as_given(path), blocks_of(str(path), start, layout)[0].layout), allows_repeats=False
    )
    body = text.split("\n", layout.body[0][0] - 1)[-1]
    has_blocks = "#" in body or _BLANK_LINE.search(body)
    is_within_limits = len(text) <= MAX_FILE_BYTES and text.count("\n") <= MAX_ROWS
    if sheet.rows[0][0] != layout.body[0][0] or (has_blocks and is_within_limits):
        return None
    try:
        if (values := plain_rows(body, len(sheet.columns), layout.separator)) is None:
            delimiter = None if layout.separator == " " else layout.separator
            values = np.loadtxt(io.BytesIO(body.encode()), delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    is_plain = np.abs(values).max() < 0.99 * SCPI_OVERRANGE and not (
        values.min() <= max(MISSING_READINGS) and np.isin(values, MISSING_READINGS).any()
    )
    return (sheet, values) if is_plain and values.shape[1] == len(sheet.columns) else None


def _named(grid: Grid, allows_repeats: bool = True) -> Sheet:
    titles = grid.titles
    names = [column_name(title) for title in titles]
    counts = Counter(names)
    for index, name in enumerate(names):
        number = grid.origins[index].number
        if name and counts[name] > 1 and not allows_repeats and titles.count(titles[index]) > 1:
            again = grid.origins[titles.index(titles[index], index + 1)].number
            raise refusal(grid.source, f"{grid.source}: the column {name!r} appears twice", f"skip={again}")
        if (counts[name] > 1 or not name) and (name or any(cells[index] for _, cells in grid.rows)):
            names[index] = f"{name}_column_{number}".lstrip("_")
    sheet = Sheet(
        grid.source, tuple(names), tuple(grid.rows), titles, any(titles), grid.caption, grid.origins
    )
    is_nameless = sheet.has_header and names[0] in ("column_1", "unnamed_0") and "index" not in names
    if is_nameless and len(names) > 1 and sheet.counts(names[0]):  # as pandas writes its index
        return replace(sheet, columns=("index", *names[1:]))
    return sheet
