"""A part's states from a table: a row for each state, or for each state at each frequency."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats, Ints, to_db
from hwbeam.base.operating import covers_frequency
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import base_of, words_of
from hwbeam.base.tables.columns import (
    ANGLE_UNITS,
    DECIBEL_WORDS,
    LEVEL_UNITS,
    UNIT_NAMES,
    MissingUnitError,
    Quantity,
    check_not_turned,
    if_turned,
    names_a_loss,
    without_figures,
)
from hwbeam.base.tables.overrule import advised_path, overrule_of, refusal, takes_overrule, with_overrule
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.base.tables.vocabulary import IN_ORDER, LEVELS, has, meaning_of, words
from hwbeam.base.text import frequency_text
from hwbeam.files.frequencies import (
    column_frequencies,
    frequency_column,
    listed,
    row_frequencies,
)
from hwbeam.files.measured import (
    BASE_NAMES,
    MAX_STATES,
    MeasuredStates,
    Numbering,
    Sweep,
    are_degrees,
)
from hwbeam.files.weightroles import frequency_words, likely_words, numbers_in, phase_degrees, role_words

PHASE = Quantity("phase", (*words("phase"), "ang", "angle", *ANGLE_UNITS), ANGLE_UNITS)
GAIN = Quantity("gain", (*words(*LEVELS) - words("no_gain"), *DECIBEL_WORDS), LEVEL_UNITS)

_STATE_WORDS = IN_ORDER["state_number"]
_COUNTER_WORDS = words("counter", "step")
_UNITS = {*ANGLE_UNITS, "v", "mv", *DECIBEL_WORDS}
_WIDEST_GAINS_DB = 70  # step attenuators end at 63.5 dB
_BIT = re.compile(r"([a-z]{1,3})_?(\d{1,2})")

Tables = dict[
    float, tuple[Floats | None, Floats | None]
]  # gain and phase by frequency; 0 where none is stated


@takes_overrule
def read_state_table(
    path: Path, phase: Quantity = PHASE, gain: Quantity = GAIN, frequency_hz: float | None = None
) -> MeasuredStates:
    def is_header(names: Sequence[str]) -> bool:
        chosen = [one for one in (phase, gain) if one.column and not one.column.isdigit()]
        has_values = (
            any(one.named(names) for one in chosen) or phase.candidates(names) or gain.candidates(names)
        )
        return bool(has_values or {"re", "im"} <= set(names)) and (len(names) > 1 or names[0].count("_") <= 1)

    overrule_of(path).has_long_columns = True
    sheet = without_figures(read_table(path, is_header))
    check_not_turned(sheet)
    phase = _unless_chosen(sheet, phase, "phase", "re")
    gain = _unless_chosen(sheet, gain, *LEVELS, "re")
    chosen = [name for one in (phase, gain) if one.column for name in one.matches(sheet)]
    chosen += sheet.chosen("phase", "re", "im", *LEVELS)
    state_columns, numbers, facts = _state_numbers(sheet, chosen)
    stating = frequency_column(sheet)
    free = [
        name for name in sheet.columns if name not in (*state_columns, stating) and sheet.has_numbers(name)
    ]
    by_frequency = _value_columns(sheet, free, phase, gain, frequency_hz)
    tables: Tables = {}
    try:
        for hertz, columns in by_frequency.items():
            gain_db, phase_deg, how = _values(sheet, columns, phase, gain)
            tables[hertz] = gain_db, phase_deg
    except MissingUnitError as error:
        if len(by_frequency) > 1:
            likely = [
                role_words(role, sheet.reference(one[role]), one[role], _all_of(sheet, by_frequency, role))
                for one in by_frequency.values()
                for role in one
            ]
            raise refusal(sheet.source, advised_path(str(error))[0], *likely) from error
        unknown = [name for name in free if meaning_of(name).role is None and not has(name, "match", "error")]
        names = list(dict.fromkeys([*columns.values(), *unknown]))
        raise _unclear(sheet, str(error).partition("; ")[0], names) from error
    facts.append(f"{how}, and likewise at the other frequencies" if len(tables) > 1 else how)
    rows = np.arange(len(sheet.rows))
    if stating is not None and len(tables) == 1:
        tables, numbers, rows = _by_row_frequency(sheet, stating, tables.popitem()[1], numbers, frequency_hz)
    if numbers is not None and (
        len(set(numbers.tolist())) < len(numbers) or not 0 <= numbers.min() <= numbers.max() < MAX_STATES
    ):
        raise InputError(
            f"{path}: {sheet.label(state_columns[0])} must give each state a whole number of its own"
        )
    states = _at_frequency(path, tables, numbers, frequency_hz)
    if state_columns:
        states = replace(states, numbering=_numbering(sheet, state_columns))
    states = _without_gaps(states, [sheet.rows[row][0] for row in rows])
    require_range(f"the number of states in {path}", len(states.labels), 2, MAX_STATES)
    sheet.warn_of_unused(
        [*state_columns, stating, *(name for one in by_frequency.values() for name in one.values())]
    )
    at = f" at {frequency_text(frequency_hz)}" if frequency_hz and 0 not in tables else ""
    note_reading(path, f"{len(states.labels)} states{at}; {', '.join(facts)}")
    if states.numbers is not None:
        states = states.take(np.argsort(states.numbers).tolist())
        if states.phase_deg is not None and are_degrees(states.numbers or [], states.phase_deg):
            warn(
                f"{path}: {sheet.label(state_columns[0])} is in degrees, so the codes count the states from 0"
            )
            states = replace(states, numbers=None)
    name = next(iter(by_frequency.values())).get("phase", "")
    is_delay = bool(has(name, "delay")) and np.nansum(sheet.numbers(name, np.nan)) > 0
    return replace(states, is_delay=bool(is_delay))


def _all_of(sheet: Sheet, by_frequency: dict[float, dict[str, str]], role: str) -> Floats:
    return np.concatenate([numbers_in(sheet, one[role]) for one in by_frequency.values()])


def _unless_chosen(sheet: Sheet, quantity: Quantity, *roles: str) -> Quantity:
    """The path's own overrule goes before an option. It may leave the unit to that."""
    return replace(quantity, column=None) if sheet.chosen(*roles) else quantity


def _unclear(sheet: Sheet, problem: str, names: list[str]) -> InputError:
    """With the likeliest role of each column that could hold the measurements."""
    likely = likely_words(sheet, names, has_elements=False)
    return refusal(sheet.source, problem + if_turned(sheet), *likely) if likely else InputError(problem)


def _state_numbers(sheet: Sheet, taken: Sequence[str]) -> tuple[list[str], Ints | None, list[str]]:
    """The columns that number the states, the number in each row, and how they were read."""
    free = [name for name in sheet.columns if name and name not in taken and not words_of(name) & _UNITS]
    named = sheet.chosen("state", "code") or [
        name for word in _STATE_WORDS for name in free if word in words_of(name)
    ]
    bits = [
        name for name in free if _BIT.fullmatch(name) and {cell for _, cell in sheet.text(name)} <= {"0", "1"}
    ]
    if not named and len(bits) > 1:  # a data sheet's truth table
        bits.sort(key=lambda name: int(re.sub(r"\D", "", name)))
        numbers = np.column_stack([sheet.integers(name) for name in bits[:32]]) @ 2 ** np.arange(
            len(bits[:32])
        )
        return bits, numbers, [f"{sheet.label(bits[-1])} down to {sheet.label(bits[0])} as the code's bits"]
    named = [
        name for name in named if not any(re.search(r"\.\d*[1-9]", cell) for _, cell in sheet.text(name))
    ]
    sent = [name for name in dict.fromkeys(named) if words_of(name) & {"code", "word"}]
    if len(sent) == 1:  # beside it, a column of states only counts the rows
        named.insert(0, sent[0])
    named += [name for name in free if words_of(name) <= _COUNTER_WORDS]
    first = sheet.columns[0]
    is_unknown = (
        first in free
        and first != frequency_column(sheet)
        and not (PHASE.candidates([first]) or GAIN.candidates([first]))
    )
    if (
        is_unknown
        and len(sheet.columns) > 1
        and first not in ("re", "real")
        and _looks_like_codes(sheet, first)
    ):
        named.append(first)
    named = [name for name in named if sheet.varies(name) or name in words("always_state")]
    if not named:
        return [], None, ["a row for each code from 0"]
    base = _radix(sheet, named[0])
    return (
        named[:1],
        sheet.integers(named[0], base),
        [f"{sheet.label(named[0])} as the code{BASE_NAMES[base]}"],
    )


def _radix(sheet: Sheet, column: str) -> int:
    return overrule_of(sheet.source).integer("radix") or base_of(
        [cell for _, cell in sheet.text(column)], column
    )


def _numbering(sheet: Sheet, columns: list[str]) -> Numbering:
    present = words_of(columns[0])
    if (
        len(columns) > 1
        or _radix(sheet, columns[0]) != 10
        or present & set(_STATE_WORDS) - {"state", "setting"}
    ):
        return Numbering.CODES
    if present & {"state", "setting"}:
        return Numbering.STATES
    if present & words("running_number"):
        return Numbering.COUNTER
    return Numbering.INDEX if present & {"index", "n"} else Numbering.UNNAMED


def _looks_like_codes(sheet: Sheet, column: str) -> bool:
    return all(re.fullmatch(r"(0x)?[\da-f]+h?", cell.lower()) for _, cell in sheet.text(column))


def _value_columns(
    sheet: Sheet, free: list[str], phase: Quantity, gain: Quantity, frequency_hz: float | None
) -> dict[float, dict[str, str]]:
    """At each frequency that the headers state, or else at 0: the column of the gain, the phase, re or im."""
    own = [name for name in free if not words_of(name) & words("match", "error")]
    nominal = {name for name in own if words_of(name) & words("nominal")}
    outranked = {
        name
        for names in (PHASE.candidates(own), GAIN.candidates(own))
        if set(names) - nominal
        for name in nominal & set(names)
    }
    own = [name for name in own if name not in outranked]
    found = {
        "re": [name for name in own if words_of(name) & words("re")],
        "im": [name for name in own if words_of(name) & words("im")],
    }
    if phase.column or gain.column or not all(found.values()):
        phases = (
            phase.matches(sheet)
            if phase.column
            else [name for name in phase.candidates(own) if not words_of(name) & set(DECIBEL_WORDS)]
        )
        gains = (
            gain.matches(sheet)
            if gain.column
            else [name for name in gain.candidates(own) if name not in phases]
        )
        phases = [name for name in phases if phase.column or name not in gains]
        if not gain.column:
            gains = _without_source_levels(gains, has_phases=bool(phases), has_unit=gain.unit is not None)
        found = {"phase": sheet.chosen("phase") or phases, "gain": sheet.chosen(*LEVELS) or gains}
    if not any(found.values()):
        problem = f"{sheet.source} has no header line that gives the units; expected state,phase_deg,gain_db"
        if len(set(column_frequencies(sheet, free, frequency_hz).values())) == len(free) > 1:
            values = np.concatenate([numbers_in(sheet, name) for name in free])
            role = "phase" if np.ptp(values) > _WIDEST_GAINS_DB else "gain"
            likely = (role_words(role, sheet.reference(name), "", values) for name in free)
            raise refusal(sheet.source, problem, *likely)
        raise _unclear(sheet, problem, free)
    headed = sheet
    if max(len(sheet.chosen("phase")), len(sheet.chosen(*LEVELS))) > 1:
        # A role renames its column, and the header as written has the frequency.
        headed = replace(sheet, titles=tuple(origin.title for origin in sheet.origins))
    stated = column_frequencies(headed, [name for names in found.values() for name in names], frequency_hz)
    columns: dict[float, dict[str, str]] = {}
    for role, names in found.items():
        for hertz in dict.fromkeys(stated.get(name, 0.0) for name in names):
            alike = [name for name in names if stated.get(name, 0.0) == hertz]
            if len(alike) > 1:
                problem = f"{sheet.source}: the {role} could be in {' or '.join(map(sheet.label, alike[:6]))}"
                # A role would displace the columns of the other frequencies.
                is_swept = len(set(stated.values())) > 1
                others = [f"skip={sheet.reference(name)}" for name in alike[1:]]
                raise refusal(
                    sheet.source, problem, *(others if is_swept else [sheet.assignment(role, alike[0])])
                )
            columns.setdefault(hertz, {})[role] = alike[0]
    if len({tuple(one) for one in columns.values()}) > 1:
        raise InputError(f"{sheet.source} does not have the same columns for each frequency")
    roles = next(iter(columns.values()))
    for one in (phase, gain):
        if one.unit is not None and one.option not in roles:
            warn(
                f"{argument(one.option + '_unit')} has no effect, as {sheet.source} has no "
                f"{one.option} column"
            )
    return columns


def _without_source_levels(gains: list[str], has_phases: bool, has_unit: bool) -> list[str]:
    """A power or a level may be the source's, so it is the gain only where no other column is."""
    plain = [name for name in gains if not words_of(name) & {"power", "level"}]
    if plain or not has_phases or has_unit:
        return plain or gains
    return [name for name in gains if words_of(name) & LEVEL_UNITS.keys()]


def _values(
    sheet: Sheet, columns: dict[str, str], phase: Quantity, gain: Quantity
) -> tuple[Floats | None, Floats | None, str]:
    if "re" in columns:
        s21 = sheet.numbers(columns["re"], np.nan) + 1j * sheet.numbers(columns["im"], np.nan)
        return (
            to_db(s21),
            np.angle(s21, deg=True),
            f"{' and '.join(map(sheet.label, columns.values()))} as S21",
        )
    gain_db = None
    phase_deg = None
    facts = []
    if name := columns.get("phase"):
        phase_deg, unit = phase_degrees(phase, sheet, name)
        facts.append(f"{sheet.label(name)} as the phase in {unit}")
    if name := columns.get("gain"):
        gain_db = gain.decibels(sheet, name, np.nan)
        unit = gain.unit_of(sheet, name)
        is_loss = names_a_loss(name) and np.nansum(gain_db) > 0
        if (
            unit == "db"
            and np.nanmin([*gain_db, np.inf]) > 0
            and not (is_loss or gain.column or has(name, *LEVELS))
        ):
            warn(
                f"{sheet.source}: {sheet.label(name)} is positive, and is read as a gain; "
                f"if it is a loss, give {with_overrule(sheet.source, sheet.assignment('loss', name, 'db'))}"
            )
        gain_db = -gain_db if is_loss else gain_db
        facts.append(f"{sheet.label(name)} as the {'loss' if is_loss else 'gain'} in {UNIT_NAMES[unit]}")
    return gain_db, phase_deg, ", ".join(facts)


def _by_row_frequency(
    sheet: Sheet,
    column: str,
    values: tuple[Floats | None, Floats | None],
    numbers: Ints | None,
    frequency_hz: float | None,
) -> tuple[Tables, Ints | None, Ints]:
    """A table for each frequency, the states' numbers, and the rows of the table nearest the frequency."""
    hertz = row_frequencies(sheet, column, frequency_hz)
    if hertz is None and not sheet.varies(column):
        return {0.0: values}, numbers, np.arange(len(sheet.rows))
    if hertz is None:
        problem = f"{sheet.source}: {sheet.label(column)} has no unit"
        raise refusal(sheet.source, problem, frequency_words(sheet, column))
    if hertz.min() <= 0:
        raise InputError(f"{sheet.source}: {sheet.label(column)} needs positive values")
    groups = {one: np.flatnonzero(hertz == one) for one in np.unique(hertz).tolist()}
    if numbers is not None:
        groups = {one: rows[np.argsort(numbers[rows])] for one, rows in groups.items()}
    rows = groups[min(groups, key=lambda one: abs(one - (frequency_hz or 0)))]
    if any(
        len(one) != len(rows) or (numbers is not None and (numbers[one] != numbers[rows]).any())
        for one in groups.values()
    ):
        raise InputError(f"{sheet.source} does not list the same states at each frequency")
    gain_db, phase_deg = values
    tables: Tables = {
        one: (None if gain_db is None else gain_db[each], None if phase_deg is None else phase_deg[each])
        for one, each in groups.items()
    }
    return tables, None if numbers is None else numbers[rows], rows


def _at_frequency(
    path: Path, tables: Tables, numbers: Ints | None, frequency_hz: float | None
) -> MeasuredStates:
    hertz = np.array(sorted(tables))
    gain_db, phase_deg = tables[hertz[0]]
    count = max(len(one) for one in (gain_db, phase_deg) if one is not None)
    codes = None if numbers is None else numbers.tolist()
    labels = [str(code) for code in codes or range(count)]
    is_covered = frequency_hz and covers_frequency(hertz[0], hertz[-1], frequency_hz, rounded=True)
    if hertz[0] == 0 and frequency_hz:
        warn(f"{argument('frequency_hz')} has no effect, as {path} states no frequency")
    elif not is_covered and (frequency_hz or len(hertz) > 1):
        raise InputError(f"{path} is for {listed(hertz)}; give {argument('frequency_hz')} within that range")
    if len(hertz) == 1 or frequency_hz is None:
        return MeasuredStates(path.name, labels, gain_db, phase_deg, codes)
    gains, phases = (
        np.array([np.zeros(count) if (one := tables[at][kind]) is None else one for at in hertz])
        for kind in (0, 1)
    )
    grid = np.union1d(hertz, [frequency_hz])
    # A cable's delay may turn the phase by more than half a circle from one frequency to the next.
    reference = int(np.isnan(phases).sum(axis=0).argmin())
    phases = phases - phases[:, [reference]]
    gains = _on_grid(grid, hertz, gains)
    phases = _on_grid(grid, hertz, phases, period=360)
    chosen = int(np.searchsorted(grid, frequency_hz))
    return MeasuredStates(
        path.name,
        labels,
        None if gain_db is None else gains[chosen],
        None if phase_deg is None else phases[chosen],
        codes,
        Sweep(grid, gains, phases, chosen),
    )


def _on_grid(grid: Floats, hertz: Floats, values: Floats, period: float | None = None) -> Floats:
    """Each state is interpolated across its own gaps."""
    result = np.full((len(grid), values.shape[1]), np.nan)
    for state, column in enumerate(values.T):
        if (known := ~np.isnan(column)).any():
            smooth = np.unwrap(column[known], period=period) if period else column[known]
            result[:, state] = np.interp(grid, hertz[known], smooth)
    return result


def _without_gaps(states: MeasuredStates, lines: Sequence[int]) -> MeasuredStates:
    is_gap = np.isnan([one for one in (states.gain_db, states.phase_deg) if one is not None]).any(axis=0)
    if not is_gap.any():
        return states
    named = ", ".join(f"{states.labels[state]} (line {lines[state]})" for state in np.flatnonzero(is_gap)[:8])
    if np.count_nonzero(~is_gap) < 2:
        raise InputError(f"{states.source} has no reading for state {named}")
    warn(
        f"{states.source} has no reading for state "
        f"{named}{' and more' if is_gap.sum() > 8 else ''}, which is left out"
    )
    return states.take(np.flatnonzero(~is_gap).tolist())
