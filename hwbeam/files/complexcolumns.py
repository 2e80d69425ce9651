"""Complex numbers from a table that has a column, or a real and an imaginary column, for each element."""

import re

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes
from hwbeam.base.tables.cells import is_value, words_of
from hwbeam.base.tables.sheet import Sheet
from hwbeam.beams.synthesis.interference import is_hermitian

_REAL = {"re", "real", "i"}
_IMAGINARY = {"im", "imag", "imaginary", "q"}
_LABELS = {"t", "time", "index", "sample", "snapshot", "row", "element", "channel"}
_POLAR = {"mag", "magnitude", "amplitude", "amp", "db", "phase", "deg", "rad", "angle"}


def complex_columns(sheet: Sheet, count: int, is_covariance: bool) -> tuple[Complexes, str]:
    """With a row for each of the table's, and the words that say how its columns were paired."""
    _refuse_row_as_header(sheet)
    names = [name for name in sheet.columns if sheet.has_numbers(name)]
    if (
        names
        and len(names) in (count + 1, 2 * count + 1)
        and (sheet.counts(names[0]) or plain_words(names[0]) <= _LABELS | {"s", "ms", "us", "ns"})
    ):
        names = names[1:]
    else:
        sheet.warn_of_unused(names)
    names = _by_number(names) if len(names) == count else names
    values = np.column_stack([sheet.complexes(name) for name in names] or [np.zeros(0, complex)])
    if values.imag.any() or len(names) != 2 * count:
        return values, ""
    values, is_named = from_parts(sheet, names)
    if is_named:
        return values, ", from the named real and imaginary columns"
    if is_covariance and len(values) == count and not is_hermitian(values):
        parts = np.column_stack([sheet.numbers(name) for name in names])
        return parts[:, :count] + 1j * parts[
            :, count:
        ], ", from all the real and then all the imaginary parts"
    return values, ", from real and imaginary parts in turn"


def from_parts(sheet: Sheet, names: list[str]) -> tuple[Complexes, bool]:
    """Real and imaginary columns by their names, or else in turn; and whether the names told."""
    for name in names:
        if plain_words(name) & _POLAR:
            raise InputError(f"{sheet.source}: {sheet.label(name)} is polar; give real and imaginary parts")
    real, imaginary = (
        _by_number([name for name in names if plain_words(name) & words]) for words in (_REAL, _IMAGINARY)
    )
    is_named = len(real) == len(imaginary) == len(names) / 2
    pairs = zip(*((real, imaginary) if is_named else (names[::2], names[1::2])), strict=True)
    return np.column_stack([sheet.numbers(i) + 1j * sheet.numbers(q) for i, q in pairs]), is_named


def plain_words(name: str) -> set[str]:
    return {word.strip("0123456789") for word in words_of(name)}


def _by_number(names: list[str]) -> list[str]:
    """In the order of the element numbers in them, if each has its own."""
    numbers = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
    return (
        [name for _, name in sorted(zip(numbers, names, strict=True))]
        if all(numbers) and len(set(numbers)) == len(names)
        else names
    )


def _refuse_row_as_header(sheet: Sheet) -> None:
    """A first row with a gap in it looks like a header, and would hide the true one."""
    numbers = [title for title in sheet.titles if is_value(title)]
    are_labels = all(title.isdecimal() for title in numbers) and _count_up(numbers)
    if 2 * len(numbers) > len(sheet.titles) and not are_labels:
        place, cell = next((one for one in enumerate(sheet.titles, 1) if not is_value(one[1])), (1, ""))
        raise InputError(
            f"{sheet.source}, line {sheet.rows[0][0] - 1}: column {place} needs a finite number, "
            f"not {cell[:40]!r}"
        )


def _count_up(numbers: list[str]) -> bool:
    return sorted(map(int, numbers)) in (list(range(first, first + len(numbers))) for first in (0, 1))
