"""Codes that the user already has, from a table with a column for each field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import MODE_CHOICES, OperatingPoint, is_same_frequency
from hwbeam.base.reading import note_reading, read_text
from hwbeam.base.tables.cells import base_of, column_name, words_of
from hwbeam.base.tables.overrule import overrule_of, refusal, takes_overrule, with_overrule
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.base.tables.vocabulary import units_of, words
from hwbeam.base.text import counted
from hwbeam.files.beamrows import beam_column, rows_by_beam, with_columns_in_order, with_element_numbers
from hwbeam.files.exports import codes_in_json, is_export, json_beams, point_in_json, refuse_other_export
from hwbeam.files.generatedcodes import read_generated
from hwbeam.files.measured import BASE_NAMES, MEASURED_IN
from hwbeam.hardware.board import Board
from hwbeam.hardware.parts import Part

_NEWEST_TABLE_CSV = 1
_FORMAT_COLUMN = "hwbeam_table_format"
_DESCRIBING_COLUMNS = ("theta_deg", "phi_deg", "kind", "temperature_c")  # of the table CSV
_FIELD_WORDS = {
    "phase": words("phase", "shifter"),
    "atten": words("loss", "attenuator"),
    "delay": words("delay"),
    "i": words("i"),
    "q": words("q"),
    "tap": frozenset({"tap"}),
}
_ROLES = {"atten": "loss"}  # what an overrule calls a field, where that is another word
_CODE_WORDS = words("code", "state")
_UNITS = units_of("angle", "db").keys()
_GAIN_TOLERANCE = 1e-6  # the table CSV has nine decimals


@dataclass(frozen=True, eq=False)
class GivenCodes:
    codes: Ints  # beam, element, field
    points: tuple[OperatingPoint, ...] = ()  # one a beam, where the file states them


@takes_overrule
def read_codes(path: Path, board: Board) -> GivenCodes:
    refuse_other_export(path, takes_codes=True)
    if is_export(path):
        return _exported_codes(path, board)
    overrule_of(path).needs_every_row = True
    sheet = read_table(path, _is_header)
    count = len(board.array)
    is_own = _FORMAT_COLUMN in sheet.columns
    if is_own and (version := sheet.integers(_FORMAT_COLUMN).max()) > _NEWEST_TABLE_CSV:
        raise InputError(f"{path} has format version {version}; upgrade hwbeam")
    if not sheet.has_header or _has_a_column_an_element(sheet, board):
        sheet = _named(with_columns_in_order(sheet, count), board)
    sheet = with_element_numbers(sheet, board.array)
    element = sheet.element_column()
    beam = beam_column(sheet)
    if board.channel.fields[0].name == "tap":
        rows = _tap_rows(sheet, element, beam, board)
        used = ["tap", "index", "value"]
        codes = sheet.integers("tap")[rows]
        how = "'tap' as the taps"
        first_rows = rows[:, 0, 0]
    else:
        columns = {field.name: _column_for(sheet, field.name, board) for field in board.channel.fields}
        rows = rows_by_beam(sheet, element, beam, count)
        used = list(columns.values())
        parts = {name: part for part in board.channel.parts for name in part.field_names}
        read = [_codes_in(sheet, column, parts[name], is_own) for name, column in columns.items()]
        codes = np.stack([values[rows] for values, _ in read], axis=-1)
        first_rows = rows[:, 0]
        how = ", ".join(
            f"{sheet.label(column)} as the {name} {meaning}"
            for (name, column), (_, meaning) in zip(columns.items(), read, strict=True)
        )
        _refuse_other_fields(sheet, used, board)
    check_codes_fit(str(path), codes, board)
    points = _points(sheet.take(first_rows), board)
    if is_own and "kind" in sheet.columns and points:
        points = _unless_plain(path, points, board)
    if is_own and {"re", "im"} <= set(sheet.columns):
        _check_gains(sheet, rows, codes, points, board)
    known = (_FORMAT_COLUMN, "name", "re", "im", *_DESCRIBING_COLUMNS) if is_own else ()
    sheet.warn_of_unused([element, beam, *used, *known, "frequency_hz", "mode"])
    order = f", in the order of {sheet.label(element)}" if element else ""
    note_reading(path, f"{counted(len(codes), 'beam')} of {count} elements; {how}{order}")
    return GivenCodes(codes, points)


def _exported_codes(path: Path, board: Board) -> GivenCodes:
    if beams := json_beams(path, read_text(path)):
        names = [field.name for field in board.channel.fields]
        codes, how = codes_in_json(path, beams, names, len(board.array))
        points = tuple(point_in_json(path, beam, board.frequency_hz) for beam in beams)
    else:
        codes, points = read_generated(path, board)
        how = "as `generate` writes them"
    check_codes_fit(str(path), codes, board)
    note_reading(path, f"{counted(len(codes), 'beam')} of {len(board.array)} elements; {how}")
    return GivenCodes(codes, points and _unless_plain(path, points, board))


def _unless_plain(path: Path, points: tuple[OperatingPoint, ...], board: Board) -> tuple[OperatingPoint, ...]:
    """A table that receives at one frequency takes the caller's point, as released CSVs state none."""
    if len(set(points)) > 1 or points[0].mode != "rx":
        return points
    if not is_same_frequency(points[0].frequency_hz or 0, board.frequency_hz or 0):
        warn(f"{path} was made for {points[0]}, and its codes are used for {board.point}")
    return ()


def check_codes_fit(source: str, codes: Ints, board: Board) -> None:
    parts = {name: part for part in board.channel.parts for name in part.field_names}
    for index, field in enumerate(board.channel.fields):
        low = field.values[0]
        high = field.values[-1] if field.signed else parts[field.name].usable - 1
        outside = np.argwhere((codes[..., index] < low) | (codes[..., index] > high))
        if len(outside):
            beam, element = outside[0]
            of_beam = f" of beam {beam}" if len(codes) > 1 else ""
            raise InputError(
                f"{source}: element {element}{of_beam} has the {field.name} code "
                f"{codes[beam, element, index]}, and {parts[field.name].name} takes {low} to {high}"
            )


def _is_header(names: Sequence[str]) -> bool:
    known = _CODE_WORDS.union(*_FIELD_WORDS.values())
    return any(words_of(name) & known for name in names) and not any(name[:1].isdigit() for name in names)


def _has_a_column_an_element(sheet: Sheet, board: Board) -> bool:
    """As in ch1,ch2,ch3 over a row for each beam."""
    stems = {re.sub(r"\d+", "", name) for name in sheet.columns}
    return len(board.channel.fields) == len(stems) == 1 and len(sheet.columns) == len(board.array) > 1


def _named(sheet: Sheet, board: Board) -> Sheet:
    """Without a header, only a board with one field leaves no doubt about what the numbers are."""
    names = [field.name for field in board.channel.fields]
    count = len(board.array)
    width = len(sheet.columns)
    direction = overrule_of(sheet.source).get("beams") if len(names) == 1 else None
    is_numbered = width > 1 and len(sheet.rows) == count and sheet.counts(sheet.columns[0])
    if len(names) == 1 and direction is None and (width == 1 or (width == 2 and is_numbered)):
        return replace(sheet, columns=("element", *names)[-width:], titles=("",) * width)
    if len(names) == 1 and (direction or (width == count and len(sheet.rows) != count)):
        cells = [[(line, cell) for cell in row] for line, row in sheet.rows]
        beams = zip(*cells, strict=True) if direction == "columns" else cells
        rows = tuple((line, (str(beam), cell)) for beam, row in enumerate(beams) for line, cell in row)
        return Sheet(sheet.source, ("beam", *names), rows)
    problem = f"{sheet.source} needs a header line that names its columns: element,{','.join(names)}"
    if len(names) == 1 and len(sheet.rows) == count:
        raise refusal(sheet.source, problem, "beams=rows" if width == count else "beams=columns")
    raise _unnamed(sheet, board, problem)


def _unnamed(sheet: Sheet, board: Board, problem: str) -> InputError:
    """The fields most likely stand last, in the board's order, unless a header names them."""
    fields = [field.name for field in board.channel.fields]
    named = {
        field: name
        for name in sheet.columns
        for field in fields
        if words_of(name) & _FIELD_WORDS.get(field, set())
    }
    taken = {*named.values(), sheet.element_column(), beam_column(sheet)}
    free = [name for name in sheet.columns if name not in taken and _could_be_codes(sheet, name)]
    missing = [field for field in fields if field not in named]
    if len(free) < len(missing) or fields[0] == "tap":
        return InputError(problem)
    likely = [f"element={sheet.reference(free[0])}"] if free[len(missing) :] and sheet.counts(free[0]) else []
    columns = free[len(free) - len(missing) :]
    likely += [
        f"{_ROLES.get(field, field)}={sheet.reference(name)}"
        for field, name in zip(missing, columns, strict=True)
    ]
    return refusal(sheet.source, problem, *likely)


def _could_be_codes(sheet: Sheet, name: str) -> bool:
    are_whole = not any(re.search(r"\.\d*[1-9]", cell) for _, cell in sheet.text(name))
    return sheet.has_numbers(name) and are_whole and not words_of(name) & _UNITS


def _column_for(sheet: Sheet, field: str, board: Board) -> str:
    like = [name for name in sheet.columns if words_of(name) & _FIELD_WORDS[field]]
    like = sheet.chosen(_ROLES.get(field, field)) or like
    found = [field] if field in like else [name for name in like if not words_of(name) & _UNITS]
    if not found and len(board.channel.fields) == 1:
        other_fields = set().union(*_FIELD_WORDS.values())
        found = sheet.chosen("code", "state") or [
            name
            for name in sheet.columns
            if words_of(name) & _CODE_WORDS and not words_of(name) & other_fields
        ]
    if len(found) > 1:
        problem = f"{sheet.source}: the {field} codes could be in {' or '.join(map(sheet.label, found[:4]))}"
        raise refusal(sheet.source, problem, *(f"skip={sheet.reference(name)}" for name in found[1:]))
    if not found and like:
        raise InputError(
            f"{sheet.source}: {sheet.label(like[0])} has a unit, so it holds no codes; "
            f"for gains and phases, use {argument('weights')}"
        )
    if not found:
        wanted = ",".join(one.name for one in board.channel.fields)
        raise _unnamed(
            sheet, board, f"{sheet.source} has no column of {field} codes; {board.name} needs {wanted}"
        )
    return found[0]


def _refuse_other_fields(sheet: Sheet, used: Sequence[str], board: Board) -> None:
    for name in _FIELD_WORDS.keys() & set(sheet.columns) - set(used):
        if sheet.varies(name) and not sheet.counts(name):
            problem = f"{sheet.source} has {name} codes, and {board.name} has no such field"
            raise refusal(sheet.source, problem, f"skip={sheet.reference(name)}")


def _codes_in(sheet: Sheet, column: str, part: Part, is_own: bool) -> tuple[Ints, str]:
    cells = [cell for _, cell in sheet.text(column)]
    base = base_of(cells, column)
    if base == 2 and not words_of(column) & {"bin", "binary"} and not cells[0].lower().startswith("0b"):
        base = _binary_or_decimal(cells, part)
    base = overrule_of(sheet.source).integer("radix") or base
    values = sheet.integers(column, base)
    written = BASE_NAMES[base]
    if part.is_digital:
        is_twos_complement = np.array([base != 10 or cell.lower().startswith(("0x", "0b")) for cell in cells])
        return np.where(
            is_twos_complement & (values >> (part.bits - 1) == 1), values - 2**part.bits, values
        ), "codes" + written
    if is_own or part.words is None:
        return values, "codes" + written
    codes, meaning = _codes_or_words(sheet, column, part, values)
    return codes, meaning + written


def _codes_or_words(sheet: Sheet, column: str, part: Part, values: Ints) -> tuple[Ints, str]:
    """A part may be sent other words than its codes, and a user's list may hold either."""
    sent = part.sent_words() or []
    told = overrule_of(sheet.source).get("numbers")
    named = {told.removesuffix("s")} if told else words_of(column_name(sheet.label(column)))
    code_of = {word: code for code, word in reversed(list(enumerate(sent)))}
    # The user knows an imported part's states by the numbers that they were measured under.
    is_imported = any(source.startswith(MEASURED_IN) for source in part.sources)
    wants_words = "word" in named or (is_imported and "code" not in named)
    if unknown := [value for value in values.tolist() if value not in code_of]:
        if wants_words:
            problem = (
                f"{sheet.source}: {part.name} has no state that is sent as {unknown[0]}, so the file may "
                f"count its {part.usable} states from 0"
            )
            raise refusal(sheet.source, problem, "numbers=codes")
        return values, "codes"
    codes = np.array([code_of[value] for value in values.tolist()])
    are_codes = values.max() < part.usable
    if are_codes and (codes != values).any() and not named & {"word", "code"}:
        code = int(values[(codes != values).argmax()])
        read, other = ("the words that are sent", "code") if wants_words else ("codes", "word")
        warn(
            f"{sheet.source}: {sheet.label(column)} is read as {read}, and {part.name} is sent "
            f"{sent[code]} for "
            f"hwbeam's code {code}; if the file has {other}s, "
            f"give {with_overrule(sheet.source, f'numbers={other}s')}"
        )
    return (codes, "words that are sent") if wants_words or not are_codes else (values, "codes")


def _binary_or_decimal(cells: list[str], part: Part) -> int:
    """Codes may repeat, so 0, 1, 10 and 11 can well be decimal."""
    digits = [re.sub("[_ ]", "", cell) for cell in cells]
    is_binary = {len(cell) for cell in digits} == {part.sent_bits} or max(
        map(float, digits)
    ) >= 2**part.sent_bits
    return 2 if is_binary and (max(map(len, digits)) > 2 or part.sent_bits == 2) else 10


def _tap_rows(sheet: Sheet, element: str | None, beam: str | None, board: Board) -> Ints:
    taps = len(board.channel.fields)
    if not {"index", "tap"} <= set(sheet.columns) or element in (None, "index"):
        raise InputError(f"{sheet.source} needs the columns element,index,tap, with a row for each tap")
    index = sheet.integers("index")
    if set(index.tolist()) != set(range(taps)):
        raise InputError(f"{sheet.source}: index must count the {taps} taps of {board.name}, from 0")
    each = [np.flatnonzero(index == tap) for tap in range(taps)]
    found = [rows[rows_by_beam(sheet.take(rows), element, beam, len(board.array))] for rows in each]
    if len({len(rows) for rows in found}) > 1:
        raise InputError(f"{sheet.source}: each beam needs all {taps} taps")
    return np.stack(found, axis=-1)


def _points(sheet: Sheet, board: Board) -> tuple[OperatingPoint, ...]:
    """`sheet` has one row a beam."""
    if not {"frequency_hz", "mode"} & set(sheet.columns):
        return ()
    count = len(sheet.rows)
    hertz = sheet.numbers("frequency_hz", blank=0) if "frequency_hz" in sheet.columns else np.zeros(count)
    modes = sheet.text("mode") if "mode" in sheet.columns else [(0, board.point.mode)] * count
    for (line, mode), frequency_hz in zip(modes, hertz, strict=True):
        if mode.lower() not in ("rx", "tx") or frequency_hz < 0:
            raise InputError(f"{sheet.source}, line {line}: mode is rx or tx, and frequency_hz is positive")
    return tuple(
        OperatingPoint(frequency_hz or board.frequency_hz, MODE_CHOICES[mode.lower()][0])
        for frequency_hz, (_, mode) in zip(hertz.tolist(), modes, strict=True)
    )


def _check_gains(
    sheet: Sheet, rows: Ints, codes: Ints, points: Sequence[OperatingPoint], board: Board
) -> None:
    """hwbeam's own CSV says what its codes gave, which tells whether it is of this board."""
    stated = (sheet.numbers("re") + 1j * sheet.numbers("im"))[rows[0]]
    if np.abs((board.at(points[0]) if points else board).gains(codes[0]) - stated).max() > _GAIN_TOLERANCE:
        warn(
            f"{sheet.source}: its codes are used, and on {board.name} they do not give its "
            "columns re and im; "
            "it was edited, or made for another board, frequency or calibration"
        )
