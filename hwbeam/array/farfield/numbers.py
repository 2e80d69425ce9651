"""Blocks of numbers in simulators' text files."""

import re

import numpy as np

from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.tables.floats import plain_rows

# Fortran drops the E from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}\b)")
_PLAIN_MINUS = {0x2212: "-"}


def number_rows(text: str, columns: int) -> Floats:
    """Rows parted by spaces or semicolons, where a comma is a decimal mark, or else parted by commas."""
    if not text or text.isspace():
        return np.empty((0, columns))
    if (rows := plain_rows(text, columns)) is not None:
        return rows
    try:
        rows = np.loadtxt(text.split("\n"), ndmin=2, comments=None)
    except ValueError:
        rows = np.loadtxt(_plain(text, columns).split("\n"), ndmin=2, comments=None)
    if rows.shape[1] != columns:
        raise ValueError(f"its rows have {rows.shape[1]} numbers, not {columns}")
    return rows


def counted_rows(text: str, count: int, columns: int) -> Floats:
    rows = number_rows(text, columns)
    if len(rows) != count:
        raise ValueError(f"a block has {len(rows)} rows where the header promises {count}")
    return rows


def number(text: str) -> float:
    return float(text.replace(",", "."))


def complex_pairs(columns: Floats) -> Complexes:
    return np.ascontiguousarray(columns).view(complex)


def _plain(text: str, columns: int) -> str:
    text = _BARE_EXPONENT.sub("E", text.translate(_PLAIN_MINUS).replace(";", " "))
    first = text.lstrip().partition("\n")[0]
    parted_by_commas = len(first.replace(",", " ").split()) == columns and "," in first
    return text.replace(",", " " if parted_by_commas else ".")
