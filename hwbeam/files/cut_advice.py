"""The overrule that would most likely read a table of a cut, or read it better."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from hwbeam.array.farfield.meaning import (
    WIDEST_RADIANS,
    likely_angle_unit,
    likely_level_unit,
    look_like_radians,
    look_linear,
)
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import DECIBEL_WORDS, Quantity
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import AXES, has

_EVEN_STEPS = 0.25  # of the usual step: how far most of a turntable's steps differ from it


def likely_columns(
    sheet: Sheet, angle: Quantity, level: Quantity, angles: Sequence[str], levels: Sequence[str]
) -> list[str]:
    """The roles and units of the angle and the level, or of theta and phi. Empty if no columns fit.

    `angles` and `levels` are the columns that fit by their names, with the likeliest first.
    """
    numbers = _varying_numbers(sheet)
    if not (angles := [name for name in angles if name in numbers]):
        free = [name for name in numbers if name not in levels[:1] and _is_sweep(numbers[name])]
        # A level may move in even steps too, but it turns at its peak.
        turns = {name: np.ptp(np.sign(np.diff(numbers[name]))) > 0 for name in free}
        angles = sorted(free, key=lambda name: (sheet.counts(name), turns[name]))[:1]
    if not (levels := [name for name in levels if name in numbers and name not in angles]):
        free = [name for name in numbers if name not in angles and not sheet.counts(name)]
        levels = [name for name in free if sheet.meaning(name).role not in (*AXES, "phase")]
        levels.sort(key=lambda name: _is_sweep(numbers[name]))
    if not angles or not levels:
        return []
    words = []
    for name in angles:
        role = sheet.meaning(name).role if len(angles) > 1 else "angle"
        unit = _stated_unit(angle, name) or likely_angle_unit(numbers[name])
        words.append(sheet.assignment(role or "angle", name, unit))
    if has(levels[0], "re", "i") and len(levels) > 1:
        return [*words, f"re={sheet.reference(levels[0])}", f"im={sheet.reference(levels[1])}"]
    values = numbers[levels[0]]
    unit = "db" if np.nanmin(values) < 0 else _stated_unit(level, levels[0]) or likely_level_unit(values)
    return [*words, sheet.assignment("level", levels[0], unit)]


def strongest_sweep(sheet: Sheet, used: Collection[str], level_db: Floats) -> str | None:
    """For rows of several sweeps: a where= on an unused column that tells them apart."""
    for name in sheet.columns:
        cells = [cell for _, cell in sheet.text(name)] if name and name not in used else []
        if 1 < len(set(cells)) <= len(cells) // 2 and np.isfinite(level_db).any():
            return f"where={sheet.reference(name)}:{cells[int(np.nanargmax(level_db))]}"
    return None


def check_meaning(
    sheet: Sheet,
    quantities: tuple[Quantity, Quantity],
    angle: str,
    degrees: Floats,
    level: str,
    level_db: Floats,
) -> None:
    """Of the units that a header states. One that the user gives is not doubted."""
    of_angle, of_level = quantities
    doubts = []
    unit = of_angle.unit_of(sheet, angle)
    if not of_angle.unit and angle not in sheet.chosen():
        if unit == "deg" and look_like_radians(degrees):
            doubts.append((angle, "is read as degrees, but ends as radians do", "angle", "rad"))
        if unit == "rad" and (np.abs(np.radians(degrees)) > WIDEST_RADIANS).any():
            doubts.append((angle, "is read as radians, but goes as far as degrees do", "angle", "deg"))
    if not of_level.unit and words_of(level) & set(DECIBEL_WORDS) and look_linear(level_db):
        doubts.append((level, "is read as dB, but its values look linear", "level", "amplitude"))
    for column, doubt, role, other in doubts:
        advice = with_overrule(sheet.source, sheet.assignment(role, column, other))
        warn(f"{sheet.source}: {sheet.label(column)} {doubt}; if its header is wrong, give {advice}")


def several_sweeps(source: str, of_what: str, one_sweep: str | None) -> InputError:
    problem = f"{source} has several rows for each {of_what}; pick one sweep with {argument('where')}"
    return refusal(source, problem, one_sweep) if one_sweep else InputError(problem)


def _varying_numbers(sheet: Sheet) -> dict[str, Floats]:
    found = {}
    for name in filter(None, sheet.columns):
        with suppress(InputError):  # a column of text
            values = sheet.numbers(name, np.nan)
            if len(np.unique(values[np.isfinite(values)])) > 1:
                found[name] = values
    return found


def _is_sweep(values: Floats) -> bool:
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < _EVEN_STEPS) > 0.9)


def _stated_unit(quantity: Quantity, column: str) -> str | None:
    return quantity.unit or min(quantity.stated_units(column), default=None)
