"""Patterns in tables: hwbeam's own CSV, a chamber's, or the CSV of an HFSS report."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hwbeam.base.sheet import read_sheet
from hwbeam.farfield.columns import far_fields_from_columns
from hwbeam.farfield.field import Block, FarField
from hwbeam.farfield.headers import Axis, Value, meaning_of

_QUANTITY = r"(?:rE|(?:Realized)?Gain|Dir)(?:Total|Theta|Phi|L3[XY]|[LR]HCP)\)* \[\w*\]"
# With one trace, a report is a table like any other.
REPORT_HEADING = re.compile(rf"{_QUANTITY}.*{_QUANTITY}")


def table_blocks(source: str, text: str) -> list[Block]:
    return _by_frequency(_read(source))


def report_blocks(source: str, text: str) -> list[Block]:
    return _by_frequency([replace(field, format="HFSS report") for field in _read(source)])


def _by_frequency(fields: list[FarField]) -> list[Block]:
    return [Block(field.frequency_hz, partial(list, [field])) for field in fields]


def _read(source: str) -> list[FarField]:
    def is_header(names: Sequence[str]) -> bool:
        return {Axis, Value} <= {type(meaning_of(source, name)) for name in names}

    sheet = read_sheet(Path(source), is_header, "angle_deg,re0,im0,re1,im1,...")
    return far_fields_from_columns(
        source, sheet.columns, [sheet.numbers(name, np.nan) for name in sheet.columns]
    )
