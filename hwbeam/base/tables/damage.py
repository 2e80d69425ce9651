"""Rows that cannot be read as they stand, and the overrule that reads a table without them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.cells import as_real, column_name, is_entry, is_failed_row, is_value
from hwbeam.base.tables.layout import SAMPLE_ROWS, TableLayout
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.base.tables.vocabulary import meaning_of

_MOST_SPANS = 8  # of lines in one piece of advice
_FEWEST_IN_ORDER = 4  # rows; fewer may be in order by chance

Row = tuple[int, tuple[str, ...]]  # a line's number, and its cells


def leaving_out(source: str, problem: str, rows: Sequence[Row], damaged: Collection[int]) -> InputError:
    """An error that ends with the lines of the other rows, where those are few enough to name."""
    lines = [line for line, _ in rows]
    kept = set(lines) - set(damaged)
    starts = sorted(line for line in kept if line - 1 not in kept)
    ends = sorted(line for line in kept if line + 1 not in kept)
    overrule = overrule_of(source)
    is_a_line_each = len(set(lines)) == len(lines) and not overrule.has("row", "across")
    is_brief = len(starts) <= _MOST_SPANS and len(kept) >= len(damaged) and not overrule.all("block")[1:]
    last = rows[-1][1]
    is_footer = set(damaged) == {lines[-1]} and not is_entry(last[0]) and sum(map(is_value, last)) < 2
    is_footer &= not is_failed_row(last)
    if not (is_a_line_each and is_brief) or (overrule.needs_every_row and not is_footer):
        return InputError(problem)
    spans = [f"lines={start}-{end}" for start, end in zip(starts, ends, strict=True)]
    return refusal(source, f"{problem}; mend it, or leave it out", *spans)


def check_short_rows(source: str, titles: list[str], rows: list[Row], lengths: dict[int, int]) -> None:
    """Their last cells count as empty, which a reader that needs them refuses. `lengths` is by line."""
    filled = Counter(at for _, cells in rows for at, cell in enumerate(cells) if is_value(cell))
    usual = [at for at, count in filled.items() if count > len(rows) / 2]
    width = max((at for at in usual if column_name(titles[at]) != "weight"), default=0) + 1
    short = {line for line, length in lengths.items() if length < width}
    if not short:
        return
    shifted = _out_of_order(rows, short, min(usual))
    line = min(shifted or short)
    problem = f"{source}, line {line} has {lengths[line]} cells, and the other rows have {width}"
    if shifted:
        raise leaving_out(source, problem, rows, shifted)
    more = f", as in {len(short) - 1} more" if len(short) > 1 else ""
    warn(f"{problem}; its last ones are taken to be missing{more}")


def _out_of_order(rows: list[Row], short: set[int], column: int) -> set[int]:
    """Those that break the order of the whole rows have lost an earlier cell, and not their last."""
    values = np.array([as_real(cells[column]) for _, cells in rows])
    whole = np.flatnonzero([line not in short for line, _ in rows] & np.isfinite(values))
    steps = np.diff(values[whole])
    if len(whole) < _FEWEST_IN_ORDER or not ((steps > 0).all() or (steps < 0).all()):
        return set()
    values *= np.sign(steps[0])
    bounds = np.array([-math.inf, *values[whole], math.inf])
    places = np.searchsorted(whole, np.arange(len(rows)))
    is_outside = (values < bounds[places]) | (values > bounds[places + 1])
    outside = (rows[at] for at in np.flatnonzero(is_outside))
    return {line for line, cells in outside if sum(map(is_value, cells)) > 1}  # one number is no reading


def warn_if_header_is_a_row(source: str, layout: TableLayout, rows: list[Row]) -> None:
    """Numbers after an empty corner or a word may name the columns, or be a row that lost its first cell."""
    corner, *others = layout.titles
    stated = np.array([as_real(title) for title in others])
    is_named = meaning_of(corner).role is not None or re.search(r"[\\/]", corner)
    if not others or np.isnan(stated).any() or is_named or not is_value(rows[0][1][0]):
        return
    steps = np.diff(stated)
    is_counting = stated[0] in (0, 1) and (steps == 1).all() and all(map(str.isdigit, others))
    if is_counting or (len(steps) > 1 and steps[0] and np.allclose(steps, steps[0], rtol=0.01)):
        return
    below = np.nan_to_num([[as_real(cell) for cell in cells[1:]] for _, cells in rows[:SAMPLE_ROWS]])
    below = below.clip(-1e100, 1e100)
    if (np.abs(stated - below.mean(axis=0)) <= 2 * np.ptp(below, axis=0)).all():
        warn(
            f"{source}, line {layout.header[0][0]} is taken for a header, as it starts with no number; "
            "if it is a row, fill in its first cell"
        )


def mixed_marks(source: str, rows: Sequence[Row], spare: Mapping[int, str]) -> InputError:
    """One decimal mark may be confined to a few rows, or to `spare` columns, which are named by index."""
    places = {
        mark: [
            (line, at)
            for line, cells in rows
            for at, cell in enumerate(cells)
            if mark in cell and is_value(re.sub("[.,]", "", cell))
        ]
        for mark in ",."
    }
    rarer = min(filter(None, places.values()), key=len, default=[(rows[0][0], 0)])
    problem = (
        f"{source} has both '.' and ',' inside numbers, so 1,234 is ambiguous (see line {rarer[0][0]}); "
        "save it with one decimal mark and no thousands separator"
    )
    for found in places.values():
        columns = {at for _, at in found}
        if columns and columns <= spare.keys() and len(rows[0][1]) - len(columns) > 1:
            skipped = (f"skip={spare[at]}" for at in sorted(columns))
            return refusal(source, f"{problem}, or leave out what differs", *skipped)
    lines = {line for line, _ in rarer}
    return leaving_out(source, problem, rows, lines)
