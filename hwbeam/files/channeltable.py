"""A table of each channel's gain, phase, delay or cable length, optionally at several frequencies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwbeam.array.geometry import SPEED_OF_LIGHT
from hwbeam.base.arguments import argument, current_spelling, naming_arguments
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import column_name, words_of
from hwbeam.base.tables.layout import transposed
from hwbeam.base.tables.lines import clean_lines
from hwbeam.base.tables.sheet import Sheet, table_of
from hwbeam.base.text import frequency_text
from hwbeam.base.units import METRES, SECONDS, Units
from hwbeam.files.frequencies import frequency_column, row_frequencies
from hwbeam.files.weightcolumns import Role, role_of, weights_in

MEANINGS = ("errors", "corrections")
_MEANING_OF = {word: meaning for meaning in MEANINGS for word in (meaning, meaning[:-1])}
_SAMPLES = {"samples", "sample"}
_ADVANCES = {"advance", "lead"}  # the opposite of a delay
_LENGTH_UNITS: Units = {**METRES, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048}
_LABEL = re.compile(r"([^\W\d][^\d]*)(\d{1,6})")  # as CH1 or "Rx 0"
_LONGEST_DELAY_S = 10.0
_EXAMPLE = "element,gain_db,phase_deg"


@dataclass(frozen=True)
class TableSettings:
    values: str | None = None  # one of MEANINGS
    columns: str | None = None  # their names in order
    velocity_factor: float | None = None
    sample_rate_hz: float | None = None


@dataclass(frozen=True)
class ChannelTable:
    """The channels' errors, with a row for each frequency: gains exp(-j 2 pi f delay)."""

    frequencies_hz: Floats | None  # None: one row, for no stated frequency
    gains: Complexes
    delays_s: Floats | None


def read_channel_table(
    path: Path, elements: int, near_hz: float | None, settings: TableSettings
) -> ChannelTable:
    lines = clean_lines(path)
    sheet = table_of(str(path), transposed(lines, _is_header, elements) or lines, _is_header)
    if settings.columns is not None:
        sheet = _renamed(sheet, settings.columns)
    elif not sheet.has_header:
        raise InputError(f"{path} has no header; name its columns with {argument('columns', _EXAMPLE)}")
    sheet, stated = _without_meanings(sheet)
    sheet = _with_numbers_for_labels(sheet, elements)
    frequency = frequency_column(sheet)
    element = sheet.element_column() if frequency else sheet.ordering_column()
    frequencies_hz, rows = _rows(sheet, element, frequency, elements, near_hz)
    delay, delays_s, delay_columns = _delays(sheet, settings)
    others = [element, frequency, *delay_columns]
    gains, used, how = _gains(sheet, others, delay is not None)
    sheet.warn_of_unused([*others, *used])
    if delay is not None and {role_of(name) for name in used} - {Role.SIZE}:
        warn(
            f"{path} has both phases and {sheet.label(delay)}, and their effects are added; if the phases "
            f"hold the delays already, write 'skip' for one of them in {argument('columns')}"
        )
    is_cable = delay is not None and not _seconds_in(delay, settings)
    meaning = _meaning(sheet, {stated[name] for name in (*used, delay) if name}, settings.values, is_cable)
    if meaning == "corrections":
        gains = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
        delays_s = None if delays_s is None else -delays_s
    described = [how]
    if delay is not None:
        quantity = "advance" if words_of(delay) & _ADVANCES else "delay"
        described.append(f"{sheet.label(delay)} as {'cable length' if is_cable else quantity}")
    order = f"in the order of {sheet.label(element)}" if element else "in the order of the rows"
    note_reading(path, f"the {meaning} of {elements} channels; {', '.join(filter(None, described))}, {order}")
    return ChannelTable(frequencies_hz, gains[rows], None if delays_s is None else delays_s[rows])


def _plain(name: str) -> str:
    return "_".join(word for word in name.split("_") if word not in _MEANING_OF)


def _as_lag(name: str) -> str:
    """An electrical length in degrees is a phase lag."""
    return f"{name}_lag" if "length" in words_of(name) and role_of(name) is Role.PHASE else name


def _is_delay(name: str) -> bool:
    """A delay or a length. A position has a unit of length too, and a phase delay is in degrees."""
    words = words_of(name)
    if role_of(name) is not None:
        return False
    is_named = bool(words & {"delay", "delays", "length", "lengths", "cable"})
    return is_named or bool(words & {*SECONDS, *_SAMPLES} - {"s", "sample"}) or words <= _LENGTH_UNITS.keys()


def _is_header(names: Sequence[str]) -> bool:
    plain = [name for name in map(_plain, names) if name]
    has_numbers = any(name[0].isdigit() for name in plain)
    return not has_numbers and any(role_of(name) or _is_delay(name) for name in plain)


def _renamed(sheet: Sheet, text: str) -> Sheet:
    names = [column_name(name) for name in text.split(",")]
    if len(names) != len(sheet.columns):
        raise InputError(
            f"{sheet.source} has {len(sheet.columns)} columns, and {argument('columns')} names {len(names)}"
        )
    kept = [index for index, name in enumerate(names) if name != "skip"]
    rows = tuple((line, tuple(cells[index] for index in kept)) for line, cells in sheet.rows)
    return Sheet(sheet.source, tuple(names[index] for index in kept), rows)


def _without_meanings(sheet: Sheet) -> tuple[Sheet, dict[str, str | None]]:
    """With phase_error_deg named phase_deg, and so on; and what each name said of its numbers."""
    names = [_as_lag(_plain(name) or name) for name in sheet.columns]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(
            f"{sheet.source} has more than one column of {repeated[0]}; name the columns in order with "
            f"{argument('columns')}, and write 'skip' for each that is not to be read"
        )
    stated = {
        name: next((_MEANING_OF[word] for word in old.split("_") if word in _MEANING_OF), None)
        for name, old in zip(names, sheet.columns, strict=True)
    }
    return replace(sheet, columns=tuple(names), titles=sheet.titles or sheet.columns), stated


def _with_numbers_for_labels(sheet: Sheet, elements: int) -> Sheet:
    """Labels such as CH1 serve as the column of elements. A spreadsheet sorts CH10 before CH2."""
    if sheet.element_column() is not None:
        return sheet
    for place in range(len(sheet.columns)):
        matches = [_LABEL.fullmatch(cells[place].strip()) for _, cells in sheet.rows]
        labels = [match for match in matches if match]
        if len(labels) < len(matches) or len({label[1].lower() for label in labels}) != 1:
            continue
        if {int(label[2]) for label in labels} in (set(range(elements)), set(range(1, elements + 1))):
            rows = tuple(
                (line, (*cells[:place], label[2], *cells[place + 1 :]))
                for (line, cells), label in zip(sheet.rows, labels, strict=True)
            )
            columns = (*sheet.columns[:place], "element", *sheet.columns[place + 1 :])
            return replace(sheet, columns=columns, rows=rows)
    return sheet


def _meaning(sheet: Sheet, stated: set[str | None], given: str | None, is_cable: bool) -> str:
    if len(stated - {None}) > 1:
        raise InputError(f"{sheet.source} has both errors and corrections; give a table of one kind")
    if given is not None:
        if stated - {None, given}:
            warn(f"{sheet.source} is read as {argument('values', given)} says, against its header")
        return given
    if None not in stated:
        return str(stated.pop())
    raise InputError(
        f"{sheet.source} does not say whether its numbers are the channels' errors or their corrections; "
        f"give {argument('values', 'errors')} for "
        f"{'the cables that are fitted' if is_cable else 'what was measured'}, or "
        f"{argument('values', 'corrections')} for what must be added to make the channels alike"
    )


def _rows(
    sheet: Sheet, element: str | None, frequency: str | None, elements: int, near_hz: float | None
) -> tuple[Floats | None, Ints]:
    """The rising frequencies, and the table's row for each frequency and element."""
    frequencies_hz = None
    groups = [np.arange(len(sheet.rows))]
    if frequency is not None:
        row_hz = row_frequencies(sheet, frequency, near_hz)
        if row_hz is None:
            raise InputError(f"{sheet.source}: {sheet.label(frequency)} has no unit; name it frequency_hz")
        require_range(f"{sheet.source}: the lowest frequency, in Hz,", float(row_hz.min()), 1, np.inf)
        frequencies_hz, counts = np.unique(row_hz, return_counts=True)
        groups = np.split(np.argsort(row_hz, kind="stable"), np.cumsum(counts)[:-1])
    numbers = None if element is None else sheet.integers(element)
    rows = []
    for index, group in enumerate(groups):
        where = "" if frequencies_hz is None else f" at {frequency_text(frequencies_hz[index])}"
        if len(group) != elements:
            raise InputError(
                f"{sheet.source}: the array has {elements} elements, and there are {len(group)} rows{where}"
            )
        if numbers is not None:
            first = min(max(numbers.min(), 0), 1)
            if sorted(numbers[group] - first) != list(range(elements)):
                raise InputError(
                    f"{sheet.source}: the {element} column must count each element once{where}, from 0 or 1"
                )
        rows.append(group if numbers is None else group[np.argsort(numbers[group])])
    return frequencies_hz, np.array(rows)


def _gains(sheet: Sheet, others: list[str | None], has_delays: bool) -> tuple[Complexes, list[str], str]:
    """By row; the columns that were used; and how they were read."""
    free = [name for name in sheet.columns if name not in others and sheet.has_numbers(name)]
    if not any(map(role_of, free)):
        unknown = [name for name in free if sheet.varies(name) and not sheet.counts(name)]
        if not has_delays or unknown:
            what = f"{sheet.label(unknown[0])} is not known" if unknown else "no column is known"
            raise InputError(
                f"{sheet.source}: {what} as a gain, a phase, a delay or a length; name the columns in order, "
                f"as in {argument('columns', _EXAMPLE)}, and write 'skip' for each that is not to be read"
            )
        return np.ones(len(sheet.rows), complex), [], ""
    # The reader of weights advises its own option for naming columns.
    spelling = current_spelling()
    with naming_arguments(
        lambda name, value: spelling("columns" if name == "weights_layout" else name, value)
    ):
        values, used, how = weights_in(sheet, others)
    if len(values) > 1:
        raise InputError(f"{sheet.source} has numbered columns; give a row for each element and frequency")
    return values[0], used, how


def _delays(sheet: Sheet, settings: TableSettings) -> tuple[str | None, Floats | None, list[str]]:
    """The column of delays or lengths, its rows in seconds, and all the columns that went into them."""
    numeric = [name for name in sheet.columns if name and sheet.has_numbers(name)]
    factors = [name for name in numeric if words_of(name) & {"velocity", "vf"}]
    # A column such as "cable" may only number the cables.
    found = [name for name in numeric if _is_delay(name) and name not in factors and name != "cable"]
    if len(found) > 1:
        raise InputError(
            f"{sheet.source}: {sheet.label(found[0])} and {sheet.label(found[1])} may give the same delays; "
            f"name the columns in order with {argument('columns')}, and write 'skip' for one"
        )
    name = next(iter(found), None)
    is_length = (
        name is not None and _size_in(name, _LENGTH_UNITS) is not None and not _seconds_in(name, settings)
    )
    if settings.velocity_factor is not None and not is_length:
        warn(f"{argument('velocity_factor')} has no effect, as {sheet.source} has no lengths")
    if settings.sample_rate_hz is not None and not (name and words_of(name) & _SAMPLES):
        warn(f"{argument('sample_rate_hz')} has no effect, as {sheet.source} has no delays in samples")
    if name is None:
        return None, None, []
    used = [name]
    if is_length:
        factor = _velocity_factors(sheet, name, factors, settings.velocity_factor)
        delays_s = sheet.numbers(name) * (_size_in(name, _LENGTH_UNITS) or 0) / (factor * SPEED_OF_LIGHT)
        used += factors[:1] if settings.velocity_factor is None else []
    elif seconds := _seconds_in(name, settings):
        delays_s = sheet.numbers(name) * (-seconds if words_of(name) & _ADVANCES else seconds)
    elif words_of(name) & _SAMPLES:
        raise InputError(f"{sheet.source}: {sheet.label(name)} needs {argument('sample_rate_hz')}")
    else:
        raise InputError(
            f"{sheet.source}: {sheet.label(name)} has no known unit; name it delay_ps, delay_ns, "
            f"delay_samples, length_mm or length_m, in the header or with {argument('columns')}"
        )
    require_range(f"{sheet.source}: a delay, in seconds,", float(np.abs(delays_s).max()), 0, _LONGEST_DELAY_S)
    return name, delays_s, used


def _seconds_in(name: str, settings: TableSettings) -> float | None:
    """One unit of the column, if that is a time."""
    if words_of(name) & _SAMPLES and settings.sample_rate_hz:
        return 1 / settings.sample_rate_hz
    return _size_in(name, SECONDS)


def _size_in(name: str, units: Units) -> float | None:
    """The unit comes last, as in "length in mm"."""
    last = name.rpartition("_")[2]
    stated = [word for word in name.split("_") if word in units and (word != "in" or word == last)]
    return units[stated[-1]] if stated else None


def _velocity_factors(sheet: Sheet, length: str, columns: list[str], given: float | None) -> Floats:
    if given is not None:
        factors = np.array([given])
    elif columns:
        factors = sheet.numbers(columns[0]) / (100 if "%" in sheet.title(columns[0]) else 1)
    else:
        raise InputError(
            f"{sheet.source}: {sheet.label(length)} needs the cable's {argument('velocity_factor')}, such as "
            "0.66 for solid polyethylene, or 1 for an electrical length"
        )
    for factor in (factors.min(), factors.max()):
        require_range("a velocity factor", float(factor), 0.01, 1)
    return factors
