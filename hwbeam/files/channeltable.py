"""A table of each channel's gain, phase, delay or cable length, optionally at several frequencies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.lines import clean_lines
from hwbeam.base.tables.overrule import overrule_of, refusal, takes_overrule, with_overrule
from hwbeam.base.tables.sheet import Sheet, table_of
from hwbeam.base.tables.turning import transposed
from hwbeam.base.tables.vocabulary import ROLES
from hwbeam.base.text import frequency_text
from hwbeam.files.beamrows import with_names
from hwbeam.files.delays import delay_columns, delay_text, delays_in, is_in_samples, is_length
from hwbeam.files.frequencies import frequency_column, row_frequencies
from hwbeam.files.plausible import warn_of_spike
from hwbeam.files.weightcolumns import weights_in
from hwbeam.files.weightroles import Role, frequency_words, is_delay, role_of, unclear

MEANINGS = ("errors", "corrections")
_MEANING_OF = {word: meaning for meaning in MEANINGS for word in (meaning, meaning[:-1])}
_LABEL = re.compile(r"([^\W\d][^\d]*)(\d{1,6})")  # as CH1 or "Rx 0"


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


@takes_overrule
def read_channel_table(
    path: Path, elements: int, near_hz: float | None, settings: TableSettings
) -> ChannelTable:
    lines = clean_lines(path)
    sheet = table_of(str(path), transposed(path, lines, _is_header, elements) or lines, _is_header)
    if settings.columns is not None and overrule_of(path).has(*ROLES):
        warn(f"{argument('columns')} has no effect, as {sheet.source} says what it holds")
    elif settings.columns is not None:
        sheet = with_names(sheet, list(map(column_name, settings.columns.split(","))), argument("columns"))
    elif not sheet.has_header:
        raise unclear(
            sheet, "no header says what its columns hold", list(filter(sheet.has_numbers, sheet.columns))
        )
    sheet, stated = _without_meanings(sheet)
    sheet = _with_numbers_for_labels(sheet, elements)
    frequency = frequency_column(sheet)
    element = sheet.element_column() if frequency else sheet.ordering_column()
    frequencies_hz, rows = _rows(sheet, element, frequency, elements, near_hz)
    delay, delays_s, timing = _delays(sheet, settings)
    others = [element, frequency, *timing]
    gains, used, how = _gains(sheet, others, delay is not None)
    sheet.warn_of_unused([*others, *used])
    if delay is not None and {role_of(name) for name in used} - {Role.SIZE}:
        warn(
            f"{path} has both phases and {sheet.label(delay)}, and their effects are added; if the phases "
            f"hold the delays already, give {with_overrule(path, f'skip={sheet.reference(delay)}')}"
        )
    is_cable = delay is not None and is_length(delay)
    meaning = _meaning(sheet, {stated[name] for name in (*used, delay) if name}, settings.values, is_cable)
    if meaning == "corrections":
        gains = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
        delays_s = None if delays_s is None else -delays_s
    described = [how]
    if delay is not None:
        described.append(delay_text(sheet, delay))
    warn_of_spike(sheet.source, gains[rows])
    order = f"in the order of {sheet.label(element)}" if element else "in the order of the rows"
    note_reading(path, f"the {meaning} of {elements} channels; {', '.join(filter(None, described))}, {order}")
    return ChannelTable(frequencies_hz, gains[rows], None if delays_s is None else delays_s[rows])


def _plain(name: str) -> str:
    return "_".join(word for word in name.split("_") if word not in _MEANING_OF)


def _is_header(names: Sequence[str]) -> bool:
    plain = [name for name in map(_plain, names) if name]
    has_numbers = any(name[0].isdigit() for name in plain)
    return not has_numbers and any(role_of(name) or is_delay(name) for name in plain)


def _without_meanings(sheet: Sheet) -> tuple[Sheet, dict[str, str | None]]:
    """With phase_error_deg named phase_deg, and so on; and what each name said of its numbers."""
    names = [_plain(name) or name for name in sheet.columns]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        again = [old for old, name in zip(sheet.columns, names, strict=True) if name == repeated[0]][1:]
        problem = f"{sheet.source} has more than one column of {repeated[0]}"
        raise refusal(sheet.source, problem, *(f"skip={sheet.reference(name)}" for name in again))
    # A column that the user gave a role has lost its own header.
    written = [f"{name}_{column_name(sheet.label(name))}" for name in sheet.columns]
    stated = {
        name: next((_MEANING_OF[word] for word in old.split("_") if word in _MEANING_OF), None)
        for name, old in zip(names, written, strict=True)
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
            problem = f"{sheet.source}: {sheet.label(frequency)} has no unit"
            raise refusal(sheet.source, problem, frequency_words(sheet, frequency))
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
            raise unclear(sheet, f"{what} as a gain, a phase, a delay or a length", free)
        return np.ones(len(sheet.rows), complex), [], ""
    values, used, how = weights_in(sheet, others)
    if len(values) > 1:
        raise InputError(f"{sheet.source} has numbered columns; give a row for each element and frequency")
    return values[0], used, how


def _delays(sheet: Sheet, settings: TableSettings) -> tuple[str | None, Floats | None, list[str]]:
    """The column of delays or lengths, its rows in seconds, and all the columns that went into them."""
    found = delay_columns(sheet)
    if len(found) > 1:
        problem = (
            f"{sheet.source}: {sheet.label(found[0])} and {sheet.label(found[1])} may give the same delays"
        )
        raise refusal(sheet.source, problem, *(f"skip={sheet.reference(name)}" for name in found[1:]))
    overrule = overrule_of(sheet.source)
    if settings.velocity_factor is not None:
        overrule.add("velocity_factor", repr(float(settings.velocity_factor)))
        if not any(map(is_length, found)):
            warn(f"{argument('velocity_factor')} has no effect, as {sheet.source} has no lengths")
    if settings.sample_rate_hz is not None:
        overrule.add("sample_rate", repr(float(settings.sample_rate_hz)))
        if not any(map(is_in_samples, found)):
            warn(f"{argument('sample_rate_hz')} has no effect, as {sheet.source} has no delays in samples")
    return (found[0], *delays_in(sheet, found[0])) if found else (None, None, [])
