"""The readers to try on a table: by the roles of its columns, or else by the shape of its numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from hwbeam.app.inspection import uses
from hwbeam.app.inspection.contents import Column, names_roles, numbers_of
from hwbeam.app.inspection.formats import middle, pattern_trials, tap_trials
from hwbeam.app.inspection.likeness import are_positions, are_states, is_sweep
from hwbeam.app.inspection.trials import Trial, following_advice
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.overrule import advised_path, overrule_of, overruled
from hwbeam.base.tables.sheet import Sheet, read_blocks, read_table
from hwbeam.base.tables.turning import FEWEST_IN_A_ROW
from hwbeam.base.tables.vocabulary import DIRECTIONS, LEVELS, ROLES, UNITS, has, meaning_of, units_of
from hwbeam.files.cuts import FEWEST_POINTS
from hwbeam.files.frequencies import column_frequencies, frequency_column, row_frequencies
from hwbeam.files.plausible import is_symmetric
from hwbeam.hardware.board import shipped_boards

_PARTS = {*LEVELS, "re", "im", "i", "q", "phase", "weight", "delay", "length"}  # of a complex gain
_FEWEST_SAMPLES = 16  # of a recording
_MOST_PLAIN_WEIGHTS = 32  # real numbers of either sign; a longer list is more often a filter
_MOST_RAMPED = 32  # rows; a shorter run of even angles, after a magnitude, is more often a steered beam
_PLAN_COLUMN = re.compile(r"(phase|atten|i|q)_(\d+)")


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    values: dict[str, Complexes]  # of each column that has numbers
    roles: dict[str, str | None]  # likewise
    hertz: float | None

    @property
    def rows(self) -> int:
        return len(self.sheet.rows)

    def named(self, *roles: str | None) -> list[str]:
        return [name for name, role in self.roles.items() if role in roles]

    def distinct(self, name: str) -> int:
        return len(np.unique(self.values[name]))

    @property
    def data(self) -> list[str]:
        """The columns that do not merely say where a row belongs."""
        labels = {*self.named("beam", "frequency", "time"), self.sheet.ordering_column()}
        names = [name for name in self.values if name not in labels]
        return names[1:] if len(names) > 1 and self.rows > 2 and self.sheet.counts(names[0]) else names

    @property
    def elements(self) -> int:
        """Where each row is an element of some beam."""
        if element := self.sheet.element_column():
            return self.distinct(element)
        repeats = [self.distinct(name) for name in self.named("beam", "frequency")]
        return self.rows // max(int(np.prod(repeats)), 1) or self.rows


def trials_for_table(path: Path, variables: list[Column]) -> list[Trial]:
    """The likeliest come first."""
    shapes = [[size for size in one.shape or () if size > 1] for one in variables]
    largest = max(shapes, key=np.prod, default=[])
    if len(largest) > 2 and not any(one.role in DIRECTIONS for one in variables):
        # The shortest axis most likely counts the beams, or the parts of a sample.
        shapes_tried = dict.fromkeys(permutations(sorted(largest, reverse=True), 2))
        trials = [Trial("weights", partial(uses.weights, (one[0], one[1]), None)) for one in shapes_tried]
        return _guessed(trials + _recording_trials(sorted(largest)[1]))
    try:
        table = _table_of(following_advice(path, _first_look)[0])
    except InputError:
        if not largest:
            raise
        return _guessed(_weight_trials(sorted(largest, reverse=True), None) + _recording_trials(min(largest)))
    trials = _by_roles(path, table) or _guessed(_by_shape(table))
    # A unit alone gives a role too, but degrees may be an angle or a phase.
    by_unit = [name for name in table.data if table.roles[name] and not _names_a_role(name)]
    trials = _guessed(trials) if by_unit else trials
    return trials if table.sheet.chosen() or overrule_of(path).has("values") else _by_values(table) + trials


def _names_a_role(name: str) -> bool:
    words = [word for word in name.split("_") if word not in UNITS or word in ROLES]
    return meaning_of("_".join(words)).role is not None


def _guessed(trials: list[Trial]) -> list[Trial]:
    return [replace(trial, is_guess=True) for trial in trials]


def _by_values(table: _Table) -> list[Trial]:
    """The kind that the numbers look like, where no word of the header names one."""
    names = table.data
    columns = [table.values[name].real for name in names]
    is_whole = all(
        len(table.values[name]) == table.rows and not table.values[name].imag.any() for name in names
    )
    if any(map(_names_a_role, names)) or not names or not is_whole:
        return []
    is_counted = table.sheet.counts(next(iter(table.values)))
    in_lengths = [name for name in names if words_of(name) & {"wl", *units_of("length")}]
    first_row = np.array([values[0] for values in columns], complex)
    has_sweep = table.rows > _MOST_RAMPED and any(is_sweep(values + 0j) for values in columns)
    if is_counted and are_states(columns) and not in_lengths:
        trials = [Trial("states", partial(uses.states, table.hertz))]
    elif has_sweep or (table.rows == 2 and len(names) > _MOST_RAMPED and is_sweep(first_row)):
        trials = [] if is_sweep(columns[0] + 0j) else _cut_trials(table, False)[:1]
    elif is_sweep(columns[0] + 0j):
        trials = []
    else:
        trials = [Trial("positions", uses.positions)] if len(in_lengths) > 1 or are_positions(columns) else []
    return [replace(trial, is_guess=True, fits_values=True) for trial in trials]


def _first_look(path: Path) -> Sheet:
    with overruled(path, is_whole_reading=False):
        overrule_of(path).has_long_columns = True
        try:
            return read_table(path, names_roles).unfolded()
        except InputError as error:
            if advised_path(str(error))[1]:
                raise
        return read_blocks(path, names_roles)[0]


def _table_of(sheet: Sheet) -> _Table:
    values = {name: numbers_of(sheet, name) for name in sheet.columns if name and sheet.has_numbers(name)}
    values = {name: one[np.isfinite(one)] for name, one in values.items() if np.isfinite(one).any()}
    if not values:
        raise InputError(f"{sheet.source} holds no table of numbers")
    hertz = None
    with suppress(InputError):
        column = frequency_column(sheet)
        stated = None if column is None else row_frequencies(sheet, column, None)
        hertz = middle(
            list(column_frequencies(sheet, list(values), None).values()) if stated is None else stated
        )
    return _Table(sheet, values, {name: sheet.meaning(name).role for name in values}, hertz)


def _by_roles(path: Path, table: _Table) -> list[Trial]:
    sheet = table.sheet
    roles = set(table.roles.values())
    if trials := _plan_trials(table):
        return trials
    if roles & {"from", "to", "lower", "upper"}:
        return [Trial("mask", uses.mask)]
    if angles := _swept_angles(table):
        is_weighted = "weight" in roles and len(roles & _PARTS) > 1
        masks = [Trial("mask", uses.mask)]
        return masks if is_weighted or table.rows < FEWEST_POINTS else _cut_trials(table, len(angles) > 1)
    if [table.distinct(name) for name in table.named("frequency")] == [table.rows] and table.rows > 1:
        return [Trial("trace", uses.trace)]
    if len(table.named("u")) == 1:
        return [Trial("mask", uses.mask)]
    trials = _code_trials(table)
    if roles & {"state", "code"} and roles & _PARTS and not table.named("element"):
        trials = [Trial("states", partial(uses.states, table.hertz)), *trials]
    if "tap" in roles or overrule_of(path).has("radix", "width", "type"):
        trials += tap_trials()
    if any(has(name, "error") for name in table.values) or "length" in roles:
        trials.append(
            Trial("channels", partial(uses.channels, table.elements, table.hertz or uses.EXAMPLE_HZ))
        )
    if roles & {"x", "y", "z"}:
        trials.append(Trial("positions", uses.positions))
    if "tap" in roles:  # coefficients may as well be weights
        return trials + _weight_trials([table.rows], table.hertz)
    if not roles & _PARTS or (trials and trials[0].kind in ("codes", "states")):
        return trials
    if len(table.named(*_PARTS)) > 3:  # a column or two for each element
        return trials + _guessed(_by_shape(table))
    trials += _weight_trials([table.elements, table.rows, len(table.values)], table.hertz)
    if not table.named("element", "beam") and sheet.counts(next(iter(table.values))):
        trials.append(Trial("states", partial(uses.states, table.hertz)))
    if any(is_sweep(table.values[name]) for name in table.named(*DIRECTIONS)) and not table.named("element"):
        return _guessed(trials + _cut_trials(table, False))
    return trials


def _swept_angles(table: _Table) -> list[str]:
    """An angle after a magnitude is a phase, and one beside an element's number is its beam's direction."""
    angles = [name for name in table.named(*DIRECTIONS) if table.distinct(name) > 1]
    if not angles or table.sheet.chosen(*DIRECTIONS):
        return angles
    others = [name for name in table.data if name not in angles]
    order = list(table.values)
    is_first = bool(others) and order.index(angles[0]) < order.index(others[-1])
    if element := table.sheet.element_column():
        is_first &= not (table.sheet.counts(element) or table.named("beam"))
    values = table.values[angles[0]]
    is_pattern = is_sweep(values) and (table.rows > _MOST_RAMPED or values[0] == -values[-1])
    return angles if is_first or (is_pattern and not element) else []


def _cut_trials(table: _Table, has_two_angles: bool) -> list[Trial]:
    cuts = [Trial("cut", partial(uses.cut, table.hertz))]
    patterns = pattern_trials(table.hertz, has_two_angles)
    is_of_elements = has_two_angles or len(table.named("re", "phase")) > 1 or table.named("element")
    return patterns + cuts if is_of_elements else cuts + patterns


def _bits_for(fields: dict[str, Complexes]) -> uses.Bits:
    """The narrowest hardware that takes these codes, by role."""
    if any(values.imag.any() or (values.real % 1).any() for values in fields.values()):
        return {}
    widths = {role: max(int(np.abs(values).max()).bit_length(), 1) for role, values in fields.items()}
    if {"i", "q"} <= widths.keys():
        return {"word_bits": max(widths["i"], widths["q"], 3) + 1}
    if "phase" not in widths:
        return {}
    return {"phase_bits": widths["phase"]} | ({"atten_bits": widths["loss"]} if "loss" in widths else {})


def _code_trials(table: _Table) -> list[Trial]:
    """Codes are whole numbers that have no unit."""
    names = [name for name in table.named("phase", "loss", "i", "q") if not table.sheet.meaning(name).unit]
    bits = _bits_for({table.roles[name] or "": table.values[name] for name in names})
    is_own = "hwbeam_table_format" in table.values
    if not bits or (not is_own and set(table.named(*_PARTS)) - set(names)):
        return []
    if "word_bits" in bits and not (is_own or table.named("element")):
        return []
    boards = shipped_boards() if is_own else ()
    trials = [Trial("codes", partial(uses.codes_of_shipped_board, name)) for name in boards]
    return [*trials, Trial("codes", partial(uses.codes, table.elements, bits))]


def _plan_trials(table: _Table) -> list[Trial]:
    if "hwbeam_plan_format" not in table.values:
        return []
    columns = [match for name in table.values if (match := _PLAN_COLUMN.fullmatch(name))]
    fields = {
        meaning_of(field).role or "": np.concatenate(
            [table.values[one[0]] for one in columns if one[1] == field]
        )
        for field in {one[1] for one in columns}
    }
    count = len({one[2] for one in columns})
    if table.named(*LEVELS, "re") and set(table.named(*LEVELS, "re")) - {one[0] for one in columns}:
        return [Trial("readings", partial(uses.readings, count, _bits_for(fields)))]
    return [Trial("plan", partial(uses.plan, count, _bits_for(fields)))]


def _weight_trials(counts: list[int], hertz: float | None) -> list[Trial]:
    """Delays need a frequency, which the file may not state."""
    return [
        Trial("weights", partial(uses.weights, (count, 1), one))
        for count in dict.fromkeys(counts)
        for one in dict.fromkeys([hertz, hertz or uses.EXAMPLE_HZ])
        if count > 1
    ]


def _recording_trials(*counts: int) -> list[Trial]:
    return [Trial("recording", partial(uses.recording, count)) for count in counts if count > 1]


def _are_words(values: Complexes) -> bool:
    """Whole numbers that are too large for phases in degrees."""
    return not (values.real % 1).any() and np.abs(values).max() > 360


def _by_shape(table: _Table) -> list[Trial]:
    names = table.data or list(table.values)
    rows = table.rows
    width = len(names)
    everything = np.concatenate([table.values[name] for name in names])
    is_complex = bool(everything.imag.any())
    is_paired = bool(table.named("re", "i"))
    if width > 1 and is_sweep(table.values[names[0]]):
        return _cut_trials(table, False)
    if 1 in (rows, width):
        weights = _weight_trials([max(rows, width)], table.hertz)
        if is_complex:
            return weights
        # A taper has one sign, and a filter has both, or whole numbers that are words.
        values = everything.real
        is_filter = values.min() < 0 < values.max() and (
            is_symmetric(values) or len(values) > _MOST_PLAIN_WEIGHTS
        )
        is_filter |= has(names[0], "impulse_response")
        return tap_trials() + weights if _are_words(everything) or is_filter else weights + tap_trials()
    counts = [width // 2, rows] if is_paired else sorted([rows, width], reverse=True)
    counts = [counts[0], *(count for count in counts[1:] if count > 2)]  # two are the parts of a beam
    weights = _weight_trials(
        [table.elements, *counts] if table.sheet.element_column() else counts, table.hertz
    )
    # Weights keep their size from beam to beam, or taper it alike toward both ends. Samples do neither.
    first = np.abs(table.values[names[0]])
    is_random = (is_complex or everything.real.min() < 0) and not is_symmetric(first)
    if rows >= max(_FEWEST_SAMPLES, 2 * width) and (width > 3 or is_complex) and is_random:
        return _recording_trials(width // 2 if is_paired else width) + weights
    # A few rows that start with words may each hold a quantity.
    has_names = not table.sheet.has_header and table.sheet.columns[0] not in table.values
    is_narrow = width <= 3 or (has_names and rows <= FEWEST_IN_A_ROW)
    others = [Trial("positions", uses.positions), Trial("states", partial(uses.states, table.hertz))]
    others = others if is_narrow and not is_complex else []
    if width in (rows, 2 * rows):
        covariances = [Trial("covariance", partial(uses.covariance, rows))]
        return (covariances + weights if is_complex or width > rows else weights + covariances) + others
    if width > 3 or is_complex:
        return weights + others
    return tap_trials() if _are_words(everything) else weights + others
