"""A plan of codes for a chamber's own software, and the readings that come back from it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, phasor
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import (
    ANGLE_UNITS,
    DECIBEL_WORDS,
    LEVEL_UNITS,
    MissingUnitError,
    Quantity,
    names_a_loss,
)
from hwbeam.base.tables.overrule import refusal, takes_overrule
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.base.tables.vocabulary import LEVELS, has, words
from hwbeam.base.units import HERTZ
from hwbeam.files.codes import check_codes_fit, read_codes
from hwbeam.files.exports import is_export
from hwbeam.files.traces import add_options, read_traces, trace_files
from hwbeam.files.weightroles import frequency_words, likely_words, phase_degrees
from hwbeam.hardware.board import Board

PLAN_FORMAT_VERSION = 1
LEVEL = Quantity(
    "level", (*words("level", "power", "gain", "amplitude") - {"current"}, *DECIBEL_WORDS), LEVEL_UNITS
)
PHASE = Quantity("phase", (*words("phase"), "ang"), ANGLE_UNITS)

_FORMAT_COLUMN = "hwbeam_plan_format"
_STEP_WORDS = words("step", "counter") | {"beam", "state", "reading"}


@dataclass(frozen=True, eq=False)
class CodePlan:
    codes: Ints  # step, element, field
    has_states: bool = False  # whether it has the series that measures the states


@dataclass(frozen=True, eq=False)
class PlanReadings:
    """One entry per reading, in the order of the file."""

    steps: Ints
    values: Complexes
    frequencies_hz: Floats | None
    coherent: bool


def plan_as_csv(board: Board, channels: Ints, states: Ints) -> str:
    """One row a reading, with an empty column for its level."""
    header = ",".join([_FORMAT_COLUMN, "step", "series", *_code_columns(board), "level_db"])
    series = ["channels"] * len(channels) + ["states"] * len(states)
    rows = np.concatenate([channels, states]).reshape(len(series), -1).tolist()
    lines = [
        f"{PLAN_FORMAT_VERSION},{step},{name},{','.join(map(str, row))},"
        for step, (name, row) in enumerate(zip(series, rows, strict=True))
    ]
    return "\n".join([header, *lines, ""])


@takes_overrule
def read_plan(path: Path, board: Board) -> CodePlan:
    """A plan, or any file of codes with a beam for each step."""
    own = None if is_export(path) else _plan_in(read_table(path, _is_header), board)
    return own or CodePlan(read_codes(path, board).codes)


@takes_overrule
def read_readings(
    path: Path, board: Board, plan: CodePlan | None, level: Quantity = LEVEL, phase: Quantity = PHASE
) -> tuple[CodePlan, PlanReadings]:
    """Without a plan, each row holds its own codes. Rows without a reading are left out."""
    sheet = read_table(path, _is_header)
    own = _plan_in(sheet, board, in_step_order=False)
    if own is not None and plan is not None:
        warn(f"{path} has its own codes, so those of the plan are not used")
    codes = own or plan
    if codes is None:
        raise InputError(f"{path} has no columns of codes; give the plan as {argument('codes')}")
    step = _step_column(sheet)
    frequency = _frequency_column(sheet)
    others = [*_code_columns(board), _FORMAT_COLUMN, "series", step, frequency]
    others += [name for name in sheet.columns if not sheet.has_numbers(name)]
    try:
        values, used, coherent = _values(sheet, level, phase, others)
    except MissingUnitError as error:
        raise _unclear(sheet, str(error).partition("; ")[0], others) from error
    sheet.warn_of_unused([*others, *used])
    is_complex = (
        coherent
        and not any(words_of(name) & {*PHASE.words, *ANGLE_UNITS} for name in used)
        and not phase.column
    )
    for quantity, is_unused in ((phase, is_complex or not coherent), (level, is_complex)):
        if is_unused and quantity.unit is not None:
            warn(
                f"{argument(quantity.option + '_unit')} has no effect, "
                f"as {path} has no column of {quantity.option}s"
            )
    frequencies_hz = None if frequency is None else _frequencies_hz(sheet, frequency)
    steps = np.arange(len(values)) if own else _steps(sheet, step, frequencies_hz, len(codes.codes))
    kept = np.isfinite(values)
    if not kept.all():
        warn(f"{path}: {np.count_nonzero(~kept)} of its {len(kept)} rows have no reading, and are left out")
    how = " and ".join(map(sheet.label, used)) + (" as S21" if coherent else " as power")
    note_reading(path, f"{np.count_nonzero(kept)} readings; {how}")
    return codes, PlanReadings(
        steps[kept], values[kept], None if frequencies_hz is None else frequencies_hz[kept], coherent
    )


@takes_overrule
def read_folder_readings(
    folder: Path, count: int, frequencies_hz: Sequence[float], options: Sequence[Quantity] = ()
) -> PlanReadings:
    """S21 from an analyser's file for each of `count` steps."""
    found = trace_files(folder)
    paths = in_number_order([path for path in found if path.suffix.lower() == ".s2p"] or found)
    if len(paths) != count:
        kind = paths[0].suffix.lower() if paths else ".s2p"
        raise InputError(f"{folder} has {len(paths)} {kind} files, and the plan has {count} steps")
    add_options(paths[0], options)
    traces = read_traces(paths)
    if not traces[0].has_gain:
        raise InputError(f"{paths[0]} has only a phase, and a reading needs its level")
    values = [[trace.at(hertz) for hertz in frequencies_hz] for trace in traces]
    note_reading(folder, f"{traces[0].how} of {count} files, from {paths[0].name} to {paths[-1].name}")
    steps = np.repeat(np.arange(count), len(frequencies_hz))
    return PlanReadings(steps, np.ravel(values), np.tile(frequencies_hz, count), traces[0].has_phase)


def in_number_order(paths: Sequence[Path]) -> list[Path]:
    return sorted(
        paths, key=lambda path: ([int(one) for one in re.findall(r"\d{1,15}", path.stem)], path.name)
    )


def _code_columns(board: Board) -> list[str]:
    return [
        f"{field.name}_{element}" for element in range(len(board.array)) for field in board.channel.fields
    ]


def _is_header(names: Sequence[str]) -> bool:
    known = {*LEVEL.words, *PHASE.words, *_STEP_WORDS, *words("re")}
    return any(words_of(name) & known for name in names) and not any(name[:1].isdigit() for name in names)


def _plan_in(sheet: Sheet, board: Board, in_step_order: bool = True) -> CodePlan | None:
    columns = _code_columns(board)
    present = {name for name in sheet.columns if re.fullmatch(r"(phase|atten|i|q)_\d+", name)}
    if (
        _FORMAT_COLUMN in sheet.columns
        and (version := sheet.integers(_FORMAT_COLUMN).max()) > PLAN_FORMAT_VERSION
    ):
        raise InputError(f"{sheet.source} has format version {version}; upgrade hwbeam")
    if not present:
        return None
    if present != set(columns):
        name = min(present ^ set(columns))
        raise InputError(
            f"{sheet.source} is for another board: {board.name} has the columns {columns[0]} to "
            f"{columns[-1]}, and the file {'has' if name in present else 'lacks'} {name}"
        )
    if in_step_order and "step" in sheet.columns:
        if not sheet.counts("step"):
            raise InputError(f"{sheet.source}: the step column must count each step once")
        sheet = sheet.take(np.argsort(sheet.integers("step")))
    codes = np.column_stack([sheet.integers(name) for name in columns]).reshape(
        len(sheet.rows), len(board.array), -1
    )
    check_codes_fit(sheet.source, codes, board)
    series = {cell.lower() for _, cell in sheet.text("series")} if "series" in sheet.columns else set()
    return CodePlan(codes, "states" in series)


def _step_column(sheet: Sheet) -> str | None:
    found = [name for name in sheet.columns if words_of(name) <= _STEP_WORDS and sheet.has_numbers(name)]
    if not sheet.has_header and len(sheet.columns) > 1 and sheet.counts(sheet.columns[0]):
        return sheet.columns[0]
    return min(found, key=lambda name: ("step" not in words_of(name), name == "index"), default=None)


def _frequency_column(sheet: Sheet) -> str | None:
    return next(
        (name for name in sheet.columns if words_of(name) & {*words("frequency") - {"rf"}, *HERTZ}), None
    )


def _frequencies_hz(sheet: Sheet, column: str) -> Floats:
    units = words_of(column) & HERTZ.keys()
    values = sheet.numbers(column)
    if not units and values.min() < 1e6:
        problem = f"{sheet.source}: {sheet.label(column)} does not state its unit, such as Hz or GHz"
        raise refusal(sheet.source, problem, frequency_words(sheet, column))
    return np.asarray((values * (HERTZ[units.pop()] if units else 1)).round())


def _steps(sheet: Sheet, column: str | None, frequencies_hz: Floats | None, count: int) -> Ints:
    """Without a column of steps, each frequency's rows are in the plan's order."""
    if column is not None:
        steps = sheet.integers(column)
        steps = steps - (steps.min() == 1 and steps.max() == count)
        if steps.min() < 0 or steps.max() >= count:
            raise InputError(
                f"{sheet.source}: {sheet.label(column)} runs from {steps.min()} to {steps.max()}, "
                f"and the plan has the steps 0 to {count - 1}"
            )
        return np.asarray(steps)
    groups = np.zeros(len(sheet.rows)) if frequencies_hz is None else frequencies_hz
    steps = np.zeros(len(sheet.rows), int)
    for hertz in np.unique(groups):
        if (found := np.count_nonzero(groups == hertz)) != count:
            raise InputError(
                f"{sheet.source} has {found} readings{' at a frequency' if hertz else ''}, and the plan has "
                f"{count} steps; add a column named step"
            )
        steps[groups == hertz] = np.arange(count)
    return steps


def _values(
    sheet: Sheet, level: Quantity, phase: Quantity, others: Sequence[str | None]
) -> tuple[Complexes, list[str], bool]:
    """The amplitudes, the columns that they are from, and whether they have a phase."""
    free = [name for name in sheet.columns if name not in others]
    if not free:
        raise InputError(f"{sheet.source} holds no readings; fill in its column level_db")
    is_polar = level.column is not None or sheet.chosen(*LEVELS)
    for pair in () if is_polar else (("re", "im"), ("i", "q")):
        columns = [name for row in pair for name in free if words_of(name) & words(row)]
        if len(columns) == 2:
            return sheet.numbers(columns[0], np.nan) + 1j * sheet.numbers(columns[1], np.nan), columns, True
    angles = _one_column(sheet, phase, others, sheet.chosen("phase"))
    is_lone = len(free) == 1 and level.column is None and angles is None
    levels = free[0] if is_lone else _one_column(sheet, level, [*others, angles], sheet.chosen(*LEVELS))
    if levels is None:
        raise _unclear(sheet, f"{sheet.source}: none of its columns looks like the level", others)
    level_db = level.decibels(sheet, levels, np.nan)
    if names_a_loss(levels) and level.unit_of(sheet, levels) == "db" and np.nansum(level_db) > 0:
        level_db = -level_db
    amplitudes = from_db(level_db - np.nanmax(level_db, initial=-1000)).astype(complex)
    if angles is None:
        return amplitudes, [levels], False
    phase_deg, _ = phase_degrees(phase, sheet, angles)
    if has(angles, "delay") and np.nansum(phase_deg) > 0:
        warn(f"{sheet.source}: {sheet.label(angles)} is named as a delay, so the phases are its negatives")
        phase_deg = -phase_deg
    return amplitudes * phasor(np.radians(phase_deg)), [levels, angles], True


def _one_column(
    sheet: Sheet, quantity: Quantity, others: Sequence[str | None], chosen: list[str]
) -> str | None:
    found = chosen or [name for name in quantity.matches(sheet) if quantity.column or name not in others]
    if len(found) > 1:
        found.sort(key=lambda name: has(name, "match", "error"))  # S21 goes before S11
        problem = (
            f"{sheet.source}: the {quantity.option} could be in {' or '.join(map(sheet.label, found[:6]))}"
        )
        raise refusal(sheet.source, problem, *(f"skip={sheet.reference(name)}" for name in found[1:]))
    return next(iter(found), None)


def _unclear(sheet: Sheet, problem: str, others: Sequence[str | None]) -> InputError:
    """With each column's likeliest role. One that counts holds the steps."""
    free = [name for name in sheet.columns if name not in others]
    steps = [name for name in free if sheet.counts(name) and _step_column(sheet) is None][:1]
    likely = likely_words(sheet, [name for name in free if name not in steps], has_elements=False)
    if not any(word.partition("=")[0] in (*LEVELS, "re") for word in likely):
        return InputError(problem)
    return refusal(sheet.source, problem, *(sheet.assignment("state", name) for name in steps), *likely)
