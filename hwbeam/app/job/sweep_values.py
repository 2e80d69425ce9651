"""The values of a study's axis, from a number, a list, or text such as "3,4,5" or "3:6:1"."""

import re
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

from hwbeam.app.job.array_keys import array_keys, plain
from hwbeam.array.directions import parse_range
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.units import Units, parse_quantity, unit_in

Sweep = float | str | Iterable[float | str] | None

_DECIMAL_COMMA = re.compile(r"\s*([^\d.,]?\d*),(\d*)([eE][-+]?\d+)?\s*([^\d.,:]*)")
_ONE_COUNT_TWICE = re.compile(r"\s*(\d+)\s*,\s*\1\s*")


def distinct_values(sweep: Any, parse: Callable[[str], list[Any]]) -> list[Any]:
    """Text may hold several values, with commas between them."""
    values: list[Any] = []
    for item in _items(sweep):
        if isinstance(item, Real):
            values.append(float(item))
        elif callable(item):
            values.append(item)
        else:
            values += [value for part in str(item).split(",") for value in parse(part.strip())]
    # A function may be an object that cannot be hashed.
    return list({id(value) if callable(value) else (value,): value for value in values}.values())


def quantities(sweep: Sweep, name: str, units: Units) -> list[float]:
    """For options that 0.2.0 read as one number, so that "25,30" has a decimal comma."""
    what = argument(name)

    def parse(text: str) -> list[float]:
        parts = text.split(":")
        unit = unit_in(parts[-1])  # it serves those that have none
        numbers = [parse_quantity(part if unit_in(part) else part + unit, what, units) for part in parts]
        return parse_range(":".join(map(repr, numbers)), what)

    items = []
    for item in _items(sweep):
        if isinstance(item, str) and (comma := _DECIMAL_COMMA.fullmatch(item)):
            item = parse_quantity(item, what, units)
            _warn_of_decimal_comma(name, comma)
        elif isinstance(item, bool) or not (isinstance(item, str) or hasattr(item, "__float__")):
            raise InputError(f"{what} takes numbers, not {item!r}")
        items.append(item)
    return distinct_values(items, parse)


def array_sizes(sweep: Any) -> list[Any]:
    """Each is a count, or columns and rows. Two bare numbers are one rectangle, as in every other call."""
    items = plain(_items(sweep))
    if len(items) == 2 and all(isinstance(item, Real) for item in items):
        columns, rows = items
        if columns != rows and not isinstance(sweep, tuple):
            warn(
                f"{argument('elements')} is read as one array of {columns} by {rows}; write that as a tuple, "
                f"and two sizes as {argument('elements', f'{columns},{rows}')}"
            )
        return [items]
    if isinstance(sweep, str) and (twice := _ONE_COUNT_TWICE.fullmatch(sweep)):
        square = argument("elements", f"{twice[1]}x{twice[1]}")
        warn(f"{argument('elements', sweep)} is read as one line of {twice[1]}; write a square as {square}")
    sizes: list[Any] = []
    for item in items:
        for part in item.split(",") if isinstance(item, str) else [item]:
            sizes += [size for size in _sizes(part) if size not in sizes]
    return sizes


def _sizes(part: Any) -> list[Any]:
    if not (isinstance(part, str) and ":" in part):
        return [array_keys("elements", part)["elements"]]
    step = ":1" if part.count(":") == 1 else ""
    counts = parse_range(part + step, argument("elements"))
    if not all(count.is_integer() for count in counts):
        raise InputError(f"{argument('elements')} takes whole numbers")
    return [int(count) for count in counts]


def _items(sweep: Any) -> list[Any]:
    if sweep is None:
        return []
    return list(sweep) if isinstance(sweep, Iterable) and not isinstance(sweep, str) else [sweep]


def _warn_of_decimal_comma(name: str, comma: re.Match[str]) -> None:
    first, second, exponent, unit = comma.groups()
    if not (first and second) or exponent or re.match(r"0\d", second):  # nobody writes a list so
        return
    number = f"{first}.{second.rstrip('0') or 0}"
    both = argument(name, f"{first}.0{unit},{second}.0{unit}")
    warn(
        f"{argument(name, comma[0])} is read as the one number {number}; write that with a point, "
        f"and a sweep as {both} or as START:STOP:STEP"
    )
