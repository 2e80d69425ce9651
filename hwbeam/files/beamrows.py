"""Tables with a row for each element of each beam."""

import numpy as np

from hwbeam.base.cells import words_of
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Ints
from hwbeam.base.sheet import Sheet

_BEAM_WORDS = {"beam", "no", "nr", "number", "id", "index", "name"}


def beam_column(sheet: Sheet) -> str | None:
    return next((name for name in sheet.columns if {"beam"} <= words_of(name) <= _BEAM_WORDS), None)


def rows_by_beam(sheet: Sheet, element: str | None, beam: str | None, count: int) -> Ints:
    """The row of each beam and element. Numbered beams are sorted, and named ones keep their order."""
    groups: dict[str, list[int]] = {}
    label = ""
    for row, (_, cell) in enumerate(sheet.text(beam) if beam else [(0, "")] * len(sheet.rows)):
        label = cell or label  # a spreadsheet's merged cells name a beam only once
        groups.setdefault(label, []).append(row)
    labels = sorted(groups, key=int) if all(label.isdecimal() for label in groups) else list(groups)
    numbers = None if element is None else sheet.numbers(element)
    found = []
    for label in labels:
        rows, which = np.array(groups[label]), f" in beam {label[:40]}" if beam else ""
        if len(rows) != count:
            hint = "; number the beams in a column named beam" * (not beam and len(rows) % count == 0)
            raise InputError(
                f"{sheet.source}: the array has {count} elements, but {len(rows)} rows were "
                f"given{which}{hint}"
            )
        if numbers is not None:
            rows = rows[np.argsort(numbers[rows])]
            # pandas' index runs on through all of the beams.
            first = numbers[rows[0]] if element == "index" and beam else min(numbers.min(), 1)
            if first < 0 or not np.array_equal(numbers[rows], first + np.arange(count)):
                raise InputError(
                    f"{sheet.source}: the {element} column must count each element once{which}, from 0 or 1"
                )
        found.append(rows)
    return np.array(found)
