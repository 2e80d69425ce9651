"""Telling a table's rows from what stands among them: titles, headers, totals and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

import numpy as np

from hwbeam.base.tables.cells import NUMBER, column_name, is_entry, is_failed_row, is_value, split_cells
from hwbeam.base.tables.layout import SAMPLE_ROWS, TableLayout
from hwbeam.base.tables.lines import Lines
from hwbeam.base.tables.vocabulary import SUMMARIES, has

# Nearly every row is told by this alone, which keeps a long file quick.
_PLAIN_ROW = re.compile(r"[\s(\"]*[-+]?[.,]?\d[-+\d\s.,;|()\"eEij]*")
_WORD_OF_BITS = re.compile(r"[\da-f_]+|\d*'s?[bdho][\da-f_]+", re.IGNORECASE)  # as ff3a, or 8'hff
_SUMMARY_TOLERANCE = 0.01  # of the largest value summed up, for a total that was printed with few digits


class Kind(Enum):
    ROW = auto()
    DOUBTFUL = auto()  # as many cells as a row, and numbers after a word: a title, or a damaged row
    SUMMARY = auto()  # a total, a mean or the like
    TEXT = auto()


@dataclass(frozen=True)
class RowShape:
    separator: str
    width: int
    numeric: tuple[int, ...]  # the columns that hold numbers

    @classmethod
    def of(cls, layout: TableLayout) -> Self:
        rows = [split_cells(line, layout.separator) for _, line in layout.body[:SAMPLE_ROWS]]
        rows = [cells for cells in rows if any(map(is_value, cells))]
        width = len(layout.titles)
        counts = Counter(at for cells in rows for at, cell in enumerate(cells[:width]) if _is_number(cell))
        return cls(layout.separator, width, tuple(at for at in sorted(counts) if 2 * counts[at] >= len(rows)))

    def cells(self, line: str) -> list[str]:
        return split_cells(line, self.separator)

    def kind_of(self, line: str) -> Kind:
        if _PLAIN_ROW.fullmatch(line) or not self.numeric:
            return Kind.ROW
        cells = self.cells(line)
        entries = [cells[at] for at in self.numeric if at < len(cells)]
        has_numbers = any(map(is_value, entries))
        is_full = len(cells) >= self.width and not any(cells[self.width :])
        if is_full and is_failed_row(cells[: self.width]):
            return Kind.ROW
        if self.numeric[0] > 0:  # its rows start with a name
            is_row = has_numbers or (is_full and any(entries) and all(map(_is_number_or_gap, entries)))
            if not is_row or cells[0].endswith((":", "=")):
                return Kind.TEXT
            is_title = self.separator == " " and len(cells) != self.width
            return Kind.DOUBTFUL if is_title else Kind.ROW
        first = next(filter(None, cells), "")
        if _is_number_or_gap(first):
            if not (has_numbers or all(map(_is_number_or_gap, entries))):
                return Kind.TEXT  # units after a dash, or a header that starts like a hexadecimal number
            is_sentence = (
                self.separator == " " and len(cells) > 1 and not all(map(_is_number_or_gap, entries))
            )
            return Kind.DOUBTFUL if is_sentence or (self.width == 1 and len(cells) > 1) else Kind.ROW
        if is_summary(first) and any(map(is_value, cells)):  # without a number, it is a title
            return Kind.SUMMARY
        is_setting = first.endswith(":") or "=" in line
        if not is_full or not has_numbers or is_setting:
            return Kind.TEXT
        return Kind.ROW if self.separator != " " and sum(map(is_value, entries)) > 1 else Kind.DOUBTFUL

    def without_totals(self, rows: Lines) -> Lines:
        """Under rows that have names, Sum may be one more name. Only its numbers show that it is a total."""
        end = len(rows)
        while end > 2 and self._may_be_a_total(rows[end - 1][1]):
            end -= 1
        if end == len(rows):
            return rows
        above = [self.cells(line) for _, line in rows[:end]]
        is_total = all(self._sums_up(self.cells(line), above) for _, line in rows[end:])
        return rows[:end] if is_total else rows

    def _may_be_a_total(self, line: str) -> bool:
        first = self.cells(line)[0]
        return self.width > 1 and (not first or is_summary(first))

    def _sums_up(self, cells: Sequence[str], above: list[list[str]]) -> bool:
        filled = [at for at in self.numeric if at < len(cells) and cells[at]]
        if not filled or (not cells[0] and not all(row[0] for row in above)):
            return False
        texts = [[row[at] if at < len(row) else "" for at in filled] for row in [*above, list(cells)]]
        texts = [[cell.replace(",", ".") for cell in row] for row in texts]
        if not all(NUMBER.fullmatch(cell) for row in texts for cell in row):
            return False
        values = np.array(texts, float).clip(-1e100, 1e100)
        columns, stated = values[:-1], values[-1]
        figures = {
            "sum": [columns.sum(axis=0)],
            "mean": [columns.mean(axis=0), np.median(columns, axis=0)],
            "minimum": [columns.min(axis=0)],
            "maximum": [columns.max(axis=0)],
            "spread": [columns.std(axis=0), columns.std(axis=0, ddof=1), np.sqrt((columns**2).mean(axis=0))],
            "count": [np.full(len(filled), len(columns))],
        }
        name = column_name(cells[0]) or "sum"
        named = [figure for kind in figures if has(name, kind) for figure in figures[kind]]
        tolerance = _SUMMARY_TOLERANCE * np.abs(columns).max(axis=0)
        return any((np.abs(figure - stated) <= tolerance).all() for figure in named)


def is_summary(cell: str) -> bool:
    return cell[:1].isalpha() and has(column_name(cell), *SUMMARIES)


def _is_number(cell: str) -> bool:
    return is_value(cell) or bool(_WORD_OF_BITS.fullmatch(cell) and re.search(r"\d", cell))


def _is_number_or_gap(cell: str) -> bool:
    return is_entry(cell) or bool(_WORD_OF_BITS.fullmatch(cell))
