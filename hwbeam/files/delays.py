"""A column of delays, or of lengths of line, in seconds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hwbeam.array.geometry import SPEED_OF_LIGHT
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.cells import NUMBER_WITH_UNIT, words_of
from hwbeam.base.tables.overrule import overrule_of, refusal
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import has, units_of
from hwbeam.base.units import HERTZ, parse_quantity
from hwbeam.files.weightroles import is_delay, numbers_in, role_words

_LONGEST_DELAY_S = 10.0


def delay_columns(sheet: Sheet, but: Sequence[str | None] = ()) -> list[str]:
    found = [name for name in sheet.columns if name and name not in but and is_delay(name)]
    return sheet.chosen("delay", "length") or [name for name in found if sheet.has_numbers(name)]


def is_length(name: str) -> bool:
    return _size_in(name, "length") is not None and _size_in(name, "time", "samples") is None


def is_in_samples(name: str) -> bool:
    return bool(words_of(name) & units_of("samples").keys())


def delay_text(sheet: Sheet, name: str) -> str:
    quantity = "advance" if has(name, "advance") else "delay"
    return f"{sheet.label(name)} as {'cable length' if is_length(name) else quantity}"


def delays_in(sheet: Sheet, name: str) -> tuple[Floats, list[str]]:
    """In seconds, by row; and the columns that went into them."""
    used = [name]
    if is_length(name):
        factors, columns = _velocity_factors(sheet, name)
        delays_s = sheet.numbers(name) * (_size_in(name, "length") or 0) / (factors * SPEED_OF_LIGHT)
        used += columns
    else:
        delays_s = _times_s(sheet, name) * (-1 if has(name, "advance") else 1)
    require_range(f"{sheet.source}: a delay, in seconds,", float(np.abs(delays_s).max()), 0, _LONGEST_DELAY_S)
    return delays_s, used


def _times_s(sheet: Sheet, name: str) -> Floats:
    """Each cell may have a unit of its own, as where 800 ps is followed by 1.2 ns."""
    at = sheet.columns.index(name)
    sizes = np.full(len(sheet.rows), np.nan)
    rows = list(sheet.rows)
    for row, (line, cells) in enumerate(sheet.rows):
        match = NUMBER_WITH_UNIT.fullmatch(cells[at])
        if match and (size := units_of("time").get(match[2].lower())):
            sizes[row] = size
            rows[row] = line, (*cells[:at], match[1], *cells[at + 1 :])
    if np.isnan(sizes).all():
        seconds = _seconds_in(sheet, name)
        return sheet.numbers(name) * seconds
    numbers = replace(sheet, rows=tuple(rows)).numbers(name)
    for row in np.flatnonzero(np.isnan(sizes) & (numbers != 0))[:1]:
        raise InputError(
            f"{sheet.source}, line {rows[row][0]}: the other delays are in several units, "
            f"so {rows[row][1][at]!r} needs its own"
        )
    return np.asarray(numbers * np.nan_to_num(sizes))


def _seconds_in(sheet: Sheet, name: str) -> float:
    """One unit of the column."""
    column = f"{sheet.source}: {sheet.label(name)}"
    if is_in_samples(name):
        if (rate := overrule_of(sheet.source).get("sample_rate")) is None:
            raise refusal(
                sheet.source, f"{column} needs the sample rate, such as 48 kHz", "sample_rate=48kHz"
            )
        rate_hz = parse_quantity(rate, "sample_rate=", HERTZ)
        require_range("the sample rate, in Hz,", rate_hz, 1e-3, np.inf)
        return 1 / rate_hz
    if seconds := _size_in(name, "time"):
        return seconds
    reference = sheet.reference(name)
    if "wl" in words_of(name):
        problem = f"{column} is in wavelengths, so it is a phase delay at one frequency"
        raise refusal(sheet.source, problem, f"phase={reference}:cycles")
    likely = role_words("delay", reference, name, numbers_in(sheet, name))
    raise refusal(
        sheet.source,
        f"{column} has no known unit, such as ps, ns, samples, mm or m",
        likely if has(name, "delay") else f"length={reference}:mm",
    )


def _size_in(name: str, *kinds: str) -> float | None:
    """The unit comes last, as in "length in mm"."""
    units = units_of(*kinds)
    last = name.rpartition("_")[2]
    stated = [word for word in name.split("_") if word in units and (word != "in" or word == last)]
    return units[stated[-1]] if stated else None


def _velocity_factors(sheet: Sheet, length: str) -> tuple[Floats, list[str]]:
    columns = [name for name in sheet.columns if has(name, "velocity") and sheet.has_numbers(name)][:1]
    if (given := overrule_of(sheet.source).get("velocity_factor")) is not None:
        factors = np.array([parse_quantity(given, "velocity_factor=")])
        columns = []
    elif columns:
        factors = sheet.numbers(columns[0]) / (100 if "%" in sheet.title(columns[0]) else 1)
    else:
        raise refusal(
            sheet.source,
            f"{sheet.source}: {sheet.label(length)} needs the cable's velocity factor, such as 1 for an "
            "electrical length, or 0.66 for solid polyethylene",
            "velocity_factor=0.66",
        )
    for factor in (factors.min(), factors.max()):
        require_range("a velocity factor", float(factor), 0.01, 1)
    return factors, columns
