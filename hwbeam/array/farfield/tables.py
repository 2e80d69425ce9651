"""Patterns in tables: hwbeam's own CSV, a chamber's, or the CSV of an HFSS report."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from hwbeam.array.farfield.columns import far_fields_of
from hwbeam.array.farfield.field import MAX_FAR_FIELD_BYTES, Block, FarField
from hwbeam.array.farfield.headers import LONGEST_HEADER, Axis, Value, meaning_of
from hwbeam.array.farfield.meaning import check_not_a_bare_matrix
from hwbeam.array.farfield.table_columns import TableColumns
from hwbeam.base.errors import InputError, ignoring_warnings
from hwbeam.base.tables.overrule import overrule_of
from hwbeam.base.tables.sheet import Sheet, find_numeric_table, find_sheet, read_table

_QUANTITY = r"(?:rE|(?:Realized)?Gain|Dir)(?:Total|Theta|Phi|L3[XY]|[LR]HCP)\)* \[\w*\]"
# With one trace, a report is a table like any other.
REPORT_HEADING = re.compile(rf"{_QUANTITY}.*{_QUANTITY}")
_VARIATIONS = re.compile(r"_freq_\d.*|_(phi|theta)_[\d_]+deg.*|[\d_]+[kmg]?hz")  # in a column's plain name


def table_blocks(source: str, text: str) -> list[Block]:
    return _by_frequency(_read(source))


def report_blocks(source: str, text: str) -> list[Block]:
    return _by_frequency([replace(field, format="HFSS report") for field in _read(source)])


def _by_frequency(fields: list[FarField]) -> list[Block]:
    return [Block(field.frequency_hz, partial(list, [field])) for field in fields]


def _unfolded(sheet: Sheet) -> Sheet:
    check_not_a_bare_matrix(sheet)
    if not sheet.has_header and sheet.rows and sheet.rows[0][0] > 1 and not overrule_of(sheet.source).text:
        # A row of angles under a corner of 0 has been passed over as a row of frequencies.
        lines = f"lines={sheet.rows[0][0] - 1}-"
        whole = None
        with suppress(InputError), ignoring_warnings():
            whole = read_table(Path(f"{sheet.source}#{lines}"))
        if whole is not None:
            check_not_a_bare_matrix(replace(whole, source=sheet.source), lines)
    return sheet.unfolded()


def _read(source: str) -> list[FarField]:
    def is_header(names: Sequence[str]) -> bool:
        stems = [_VARIATIONS.sub("", name) for name in names if len(name) <= LONGEST_HEADER]
        stems += ["theta"] if {"th", "ph"} <= set(names) else []
        return {Axis, Value} <= {type(meaning_of(source, stem)) for stem in stems}

    path = Path(source)
    overrule_of(path).has_long_columns = True
    if plain := find_numeric_table(path, is_header, MAX_FAR_FIELD_BYTES):
        table = TableColumns(*plain)
    else:
        table = TableColumns(find_sheet(path, is_header) or _unfolded(read_table(path)), None)
    fields = far_fields_of(source, table.used(), is_measured=True)
    other_sweep = table.other_sweep()
    return [replace(field, other_sweep=other_sweep) for field in fields]
