"""Tables that hold several frequencies: in a column of their own, or in the headers of their columns."""

import re
from collections.abc import Sequence

import numpy as np

from hwbeam.base.numeric import Floats
from hwbeam.base.operating import covers_frequency, is_same_frequency
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import words
from hwbeam.base.text import frequency_text
from hwbeam.base.units import HERTZ

_COLUMN_WORDS = words("frequency") | set(HERTZ)
_NUMBER = r"(?<![\d.])(\d+(?:[.,p]\d+)?(?:e\+?\d+)?)"
_WITH_UNIT = re.compile(
    rf"(?:(?<![a-z\d.])(\d)_(?=\d+[ _]?ghz))?{_NUMBER}[ _]?[(\[]?([kmg]?hz)", re.IGNORECASE
)
_BARE = re.compile(rf"(?<![a-z]){_NUMBER}(?![\da-z])", re.IGNORECASE)


def frequency_column(sheet: Sheet) -> str | None:
    found = (name for name in sheet.columns if name and words_of(name) <= _COLUMN_WORDS)
    return next((name for name in found if sheet.has_numbers(name)), None)


def row_frequencies(sheet: Sheet, column: str, near_hz: float | None) -> Floats | None:
    """In hertz; None if the column has no unit, and none puts `near_hz` within its range."""
    values = sheet.numbers(column).clip(-1e100, 1e100)
    units = [HERTZ[word] for word in words_of(column) if word in HERTZ]
    return values * units[0] if units else _scaled(values, near_hz)


def column_frequencies(sheet: Sheet, columns: Sequence[str], near_hz: float | None) -> dict[str, float]:
    """The frequency in hertz that each column's header states; empty unless all of them state one."""
    stated = [_WITH_UNIT.search(sheet.title(name)) for name in columns]
    if all(stated):
        return {
            name: _number(f"{match[1]}.{match[2]}" if match[1] else match[2]) * HERTZ[match[3].lower()]
            for name, match in zip(columns, stated, strict=True)
            if match
        }
    bare = [
        _BARE.findall(sheet.title(name)) if sheet.title(name) != name or "column" not in name else []
        for name in columns
    ]
    if len(columns) < 2 or any(len(numbers) != 1 for numbers in bare):
        return {}
    values = np.array([_number(numbers[0]) for numbers in bare])
    is_counting = set(values) <= set(range(len(values) + 1))  # as in run 1, run 2
    hertz = None if is_counting else _scaled(values, near_hz)
    return {} if hertz is None else dict(zip(columns, hertz.tolist(), strict=True))


def nearest(frequencies_hz: Floats, wanted_hz: float | None) -> float | None:
    """The one that is the wanted frequency, to the digits that a file gives."""
    if not wanted_hz:
        return None
    best = float(frequencies_hz[np.abs(frequencies_hz - wanted_hz).argmin()])
    return best if is_same_frequency(best, wanted_hz, rounded=True) else None


def listed(frequencies_hz: Floats) -> str:
    texts = [frequency_text(abs(hertz)) for hertz in np.unique(frequencies_hz).tolist()]
    return ", ".join(texts if len(texts) <= 6 else [*texts[:4], "...", texts[-1]])


def _number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))


def _scaled(values: Floats, near_hz: float | None) -> Floats | None:
    if not near_hz:
        return None
    for scale in HERTZ.values():
        if covers_frequency(values.min(), values.max(), near_hz / scale, rounded=True):
            return values * scale
    return None
