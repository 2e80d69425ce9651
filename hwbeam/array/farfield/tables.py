"""Patterns in tables: hwbeam's own CSV, a chamber's, or the CSV of an HFSS report."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hwbeam.array.farfield.columns import far_fields_from_columns
from hwbeam.array.farfield.field import MAX_FAR_FIELD_BYTES, Block, FarField
from hwbeam.array.farfield.headers import LONGEST_HEADER, Axis, Value, is_derived, meaning_of
from hwbeam.base.tables.sheet import find_numeric_table, read_sheet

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


def _read(source: str) -> list[FarField]:
    def is_header(names: Sequence[str]) -> bool:
        stems = [_VARIATIONS.sub("", name) for name in names if len(name) <= LONGEST_HEADER]
        return {Axis, Value} <= {type(meaning_of(source, stem)) for stem in stems}

    if plain := find_numeric_table(Path(source), is_header, MAX_FAR_FIELD_BYTES):
        sheet, matrix = plain
        columns = dict(zip(sheet.columns, matrix.T, strict=True))
    else:
        sheet = read_sheet(
            Path(source), is_header, "angle_deg,re0,im0,re1,im1,... or theta_deg,phi_deg,gain_db"
        )
        columns = {}
    used = [name for name in sheet.columns if name and meaning_of(source, sheet.title(name))]
    sheet.warn_of_unused([*used, *(name for name in sheet.columns if is_derived(sheet.title(name)))])
    for name in () if columns else used:
        is_axis = isinstance(meaning_of(source, sheet.title(name)), Axis)
        columns[name] = sheet.numbers(name, None if is_axis else np.nan)
    return far_fields_from_columns(
        source, [sheet.title(name) for name in used], [columns[name] for name in used]
    )
