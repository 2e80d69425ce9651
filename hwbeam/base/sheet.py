"""CSV files as people save them: any separator, decimal commas, title rows, any letter case."""

import csv
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.reading import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEADER_SEARCH_LINES = 60
_COMMENT_MARKS = ("#", "%", "!", "//", "```")
_UNIT_SPELLINGS = {
    "degrees": "deg",
    "degree": "deg",
    "radians": "rad",
    "radian": "rad",
    "wavelengths": "wl",
    "lambda": "wl",
}
_UNIT_WORDS = {"", "deg", "rad", "db", "dbi", "dbm", "mm", "cm", "m", "wl", "hz", "v", "v_m", "mw", "w"}
_DASHES = dict.fromkeys((0x2212, 0x2013, 0x2010, 0x2011), "-")
_INVISIBLE = dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|###+[,;\t])")
_GAP = re.compile(r"-?nan|n/?a|#N/A|#NV|null|none|-+", re.IGNORECASE)
_RULE = re.compile(r"[-=_\s|+:]{6,}")  # the line that some exports draw under their header
_UNIT_IN_BRACKETS = re.compile(r"(?<=[\w)]) ?(\[[^\]\d]*\]|\([^)\d]*\))")
_NUMBER_START = re.compile(r"[(\s]*[-+]?[.,]?\d")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """Cells under normalised column names. Each row keeps its line number for messages."""

    source: str
    columns: tuple[str, ...]
    rows: tuple[tuple[int, tuple[str, ...]], ...]

    def text(self, column: str) -> list[tuple[int, str]]:
        """Line numbers and cells, with decimal commas turned into points."""
        index = self.columns.index(column)
        if self._uses_comma_and_point:
            raise InputError(
                f"{self.source} has both '.' and ',' inside numbers, so 1,234 is ambiguous; "
                "save it with one decimal mark and no thousands separator"
            )
        return [(line, cells[index].replace(",", ".")) for line, cells in self.rows]

    def numbers(self, column: str, blank: float | None = None, in_db: bool = False) -> Floats:
        """Finite numbers, or -inf in dB. With a `blank` of NaN, a gap may also be spelt out."""
        values = []
        for line, cell in self.text(column):
            if blank is not None and (not cell or (math.isnan(blank) and _GAP.fullmatch(cell))):
                values.append(blank)
                continue
            value = float(cell) if _NUMBER.fullmatch(cell) else math.nan
            if not (math.isfinite(value) or (value < 0 and (in_db or column.endswith("db")))):
                raise InputError(f"{self.source}, line {line}: {column} needs a finite number, not {cell!r}")
            values.append(value)
        return np.array(values)

    def check_other_columns(self, known: Collection[str]) -> None:
        """Notes are passed over. Unread numbers are reported, and refused if their name looks misspelt."""
        stems = {name.split("_")[0] for name in known}
        for index, column in enumerate(self.columns):
            if column in (*known, "") or not any(
                _NUMBER.fullmatch(cells[index].replace(",", ".")) for _, cells in self.rows
            ):
                continue
            if column.split("_")[0] in stems or difflib.get_close_matches(column, known, cutoff=0.7):
                raise InputError(f"{self.source}: unknown column {column!r}; {suggest(column, set(known))}")
            warn(f"{self.source}: the column {column!r} is not used")

    def in_element_order(self) -> "Sheet":
        """Rows sorted by their `element` column, if there is one."""
        column = next((name for name in ELEMENT_COLUMNS if name in self.columns), None)
        if column is None:
            return self
        numbers = self.numbers(column)
        if not np.array_equal(np.sort(numbers) - (numbers.min() == 1), np.arange(len(numbers))):
            raise InputError(f"{self.source}: the {column} column must count each element once, from 0 or 1")
        return Sheet(self.source, self.columns, tuple(self.rows[index] for index in np.argsort(numbers)))

    @cached_property
    def _numbers_text(self) -> str:
        return "".join(cell for _, cells in self.rows for cell in cells if _NUMBER_START.match(cell))

    @cached_property
    def has_decimal_commas(self) -> bool:
        return "," in self._numbers_text

    @cached_property
    def _uses_comma_and_point(self) -> bool:
        return self.has_decimal_commas and "." in self._numbers_text


ELEMENT_COLUMNS = ("element", "index", "n", "channel")


def clean_lines(path: Path) -> list[tuple[int, str]]:
    """Numbered lines that hold something, with look-alike characters made plain."""
    text = unicodedata.normalize("NFKC", read_text(path).translate(_DASHES | _INVISIBLE))
    lines = enumerate(text.split("\n"), 1)
    # A lone "" is how a one-column file marks a missing value.
    return [
        (number, line)
        for number, line in lines
        if (line.strip(' \t,;|"') and not _RULE.fullmatch(line)) or line == '""'
    ]


def is_comment(line: str) -> bool:
    text = line.lstrip(' "')
    return text.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def find_sheet(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Sheet | None:
    """The table under the first line that `is_header` accepts; None if no line qualifies."""
    lines = clean_lines(path)
    for index, (_, line) in enumerate(lines[:_HEADER_SEARCH_LINES]):
        below = lines[index + 1][1] if index + 1 < len(lines) else ""
        read = {separator: _header(line.lstrip("#%! "), below, separator) for separator in _SEPARATORS}
        headers = {separator: names for separator, (names, _) in read.items()}
        # The separator that gives the most columns; a space only if nothing else is in the line.
        usable = [separator for separator in _SEPARATORS if is_header(headers[separator])]
        if not usable:
            continue
        separator = max(usable, key=lambda mark: (mark != " ", len(headers[mark])))
        body = [
            (number, text) for number, text in lines[index + read[separator][1] :] if not is_comment(text)
        ]
        if body and not any(_NUMBER_START.match(cell) for cell in _split(body[0][1], separator)):
            following = [column_name(cell) for cell in _split(body[0][1], separator)]
            if any(map(is_header, (following, *(_names(body[0][1], mark) for mark in _SEPARATORS)))):
                continue  # a title that happens to name the columns
        return _sheet(str(path), headers[separator], body, separator)
    return None


def read_sheet(path: Path, is_header: Callable[[Sequence[str]], bool], wanted_header: str) -> Sheet:
    sheet = find_sheet(path, is_header)
    if sheet is None:
        raise InputError(f"{path} has no header line that gives the units; expected {wanted_header}")
    return sheet


def _header(line: str, below: str, separator: str) -> tuple[list[str], int]:
    """The column names, and how many lines they take: the units may stand on a second one."""
    names, units = _names(line, separator), _names(below, separator)
    if len(units) != len(names) or not any(units) or not set(units) <= _UNIT_WORDS:
        return names, 1
    return [f"{name}_{unit}".strip("_") for name, unit in zip(names, units, strict=True)], 2


def _sheet(source: str, columns: list[str], body: list[tuple[int, str]], separator: str) -> Sheet:
    repeated = [name for name in columns if name and columns.count(name) > 1]
    if repeated:
        raise InputError(f"{source}: the column {repeated[0]!r} appears twice")
    rows = []
    for number, line in body:
        cells = _split(line, separator)
        if [column_name(cell) for cell in cells] == columns:
            continue  # the header again, as in pasted-together exports
        if len(columns) > 1 and not any(cells):
            continue
        last_named = max(index for index, name in enumerate(columns) if name)
        if any(cells[last_named + 1 :]):
            raise InputError(
                f"{source}, line {number} has more cells than the header; "
                "with decimal commas, separate the columns with ';'"
            )
        rows.append((number, tuple((cells + [""] * len(columns))[: len(columns)])))
    if not rows:
        raise InputError(f"{source} has a header but no rows")
    return Sheet(source, tuple(columns), tuple(rows))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
        line = _UNIT_IN_BRACKETS.sub(lambda match: match[0].replace(" ", ""), line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _names(line: str, separator: str) -> list[str]:
    return [column_name(cell) for cell in _split(line, separator)]


def column_name(cell: str) -> str:
    """'Angle (degrees)', 'ANGLE_DEG' and 'angleDeg' all become 'angle_deg'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"dB(?=[a-z])", "db", cell)).lower()
    words = re.findall(r"[^\W_]+|[,;|\t]", spaced.replace("\N{DEGREE SIGN}", " deg").replace("λ", "wl"))
    return "_".join(_UNIT_SPELLINGS.get(word, word) for word in words)
