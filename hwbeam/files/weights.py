"""The user's own weights, from a table, .npy or .mat."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.array.geometry import MAX_ELEMENTS, Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import column_name, words_of
from hwbeam.base.tables.columns import without_figures
from hwbeam.base.tables.layout import transposed
from hwbeam.base.tables.lines import HEADER_LINES, MAX_ROWS, check_size, lines_of, table_text
from hwbeam.base.tables.matfile import array_names, is_array_file, read_named_array
from hwbeam.base.tables.sheet import Sheet, table_of
from hwbeam.base.text import counted
from hwbeam.beams.synthesis.weights import checked_weights
from hwbeam.files.beamrows import beam_column, rows_by_beam, with_element_numbers
from hwbeam.files.weightcolumns import (
    PLAIN_NAMES,
    Role,
    advice,
    has_phase_unit,
    is_header,
    refuse_other_quantity,
    role_of,
    weights_in,
)
from hwbeam.files.weightmatrix import are_tapers, beams_in_matrix

_VARIABLE_NAMES = ("w", "weights", "weight")
_COMPLEX = "complex numbers"
_DIRECTIONS = ("rows", "columns")


def read_weights(path: Path, array: Array, layout: str | None = None) -> Complexes:
    """One row a beam. `layout` is "rows" or "columns", for what holds a beam; or the columns' names."""
    direction = layout.strip().lower() if layout and layout.strip().lower() in _DIRECTIONS else None
    names = [column_name(name) for name in re.split("[,;]", layout)] if layout and not direction else []
    if is_array_file(path) and not names and not _has_named_parts(path):
        variable, values = read_named_array(path, _VARIABLE_NAMES)
        meaning = _COMPLEX if values.dtype.kind == "c" else None
        beams, how = beams_in_matrix(str(path), np.asarray(values, complex), array, direction, meaning)
        how = f"the variable {variable}, {how}" if variable else how
    else:
        sheet = _read_sheet(path, len(array))
        beams, how = _from_sheet(_renamed(sheet, names) if names else sheet, array, direction)
    note_reading(path, f"{counted(len(beams), 'beam')} of {len(array)} weights; {how}")
    return beams


def _has_named_parts(path: Path) -> bool:
    """Variables such as gain_db and phase_deg, which are read as columns are."""
    names = [column_name(name.rpartition(".")[2]) for name in array_names(path)]
    if not names or not all(map(role_of, names)):
        return False
    others = [name for name in names if role_of(name) is not Role.WEIGHT]
    if len(others) == len(names):
        return True
    # A variable such as w is the whole of the weights, unless phases with a unit stand beside it.
    return len(others) == len(names) - 1 > 0 and all(map(has_phase_unit, others))


def _read_sheet(path: Path, elements: int) -> Sheet:
    text = table_text(path)
    lists_beams = any("beam" in line.lower() for line in text.split("\n", HEADER_LINES)[:HEADER_LINES])
    check_size(str(path), text, MAX_ROWS if lists_beams else MAX_ELEMENTS)
    lines = lines_of(text)
    return without_figures(table_of(str(path), transposed(lines, is_header, elements) or lines, is_header))


def _renamed(sheet: Sheet, names: list[str]) -> Sheet:
    what = argument("weights_layout")
    for name in names:
        if not (role_of(name) or name in ("element", "beam", "skip")):
            raise InputError(
                f"{what} is rows, columns, or names such as element, re, im, amplitude, gain_db, phase_deg "
                f"and skip; not {name!r}"
            )
    if len(names) == len(sheet.rows) != len(sheet.columns) and not sheet.has_header:
        across = zip(*(cells for _, cells in sheet.rows), strict=True)
        sheet = Sheet(sheet.source, tuple(names), tuple((sheet.rows[0][0], cells) for cells in across))
    if len(names) == len(sheet.columns) - 1 and sheet.counts(sheet.columns[0]) and "element" not in names:
        names = ["element", *names]
    kept = [index for index, name in enumerate(names) if name != "skip"]
    if len(names) != len(sheet.columns):
        raise InputError(f"{sheet.source} has {len(sheet.columns)} columns, and {what} names {len(names)}")
    if len({names[index] for index in kept}) < len(kept) or not any(map(role_of, names)):
        raise InputError(f"{what} must name the weights' columns, each once")
    columns = tuple(names[index] for index in kept)
    return Sheet(
        sheet.source, columns, tuple((line, tuple(row[at] for at in kept)) for line, row in sheet.rows)
    )


def _from_sheet(sheet: Sheet, array: Array, direction: str | None) -> tuple[Complexes, str]:
    sheet = with_element_numbers(_without_pandas_header(sheet, len(array)), array)
    beam = beam_column(sheet)
    element = _element_column(sheet, array, direction)
    free = [name for name in sheet.columns if name not in (element, beam) and sheet.has_numbers(name)]
    if not free:
        raise InputError(f"{sheet.source} holds no weights; {advice()}")
    if _names_its_parts(sheet, free, array):
        if direction:
            option = argument("weights_layout", direction)
            warn(f"{option} has no effect, as {sheet.source} names its columns")
        values, used, how = weights_in(sheet, [element, beam])
        rows = rows_by_beam(sheet, element, beam, len(array))
        beams = checked_weights(values[:, rows].reshape(-1, len(array)))
    else:
        used = free
        beams, how = _from_bare_columns(sheet, free, element, array, direction)
    sheet.warn_of_unused([element, beam, *used])
    return beams, f"{how}, in the order of {sheet.label(element)}" if element else how


def _element_column(sheet: Sheet, array: Array, direction: str | None) -> str | None:
    """The one that is named so, or else a first column that counts the elements."""
    first, *others = sheet.columns
    beam = beam_column(sheet)
    named = sheet.element_column() if beam else sheet.ordering_column()
    if named is not None:
        return named
    is_free = not role_of(first) or (first == "i" and "q" not in others)
    if not (is_free and others and first != beam and len(sheet.rows) == len(array) > 2):
        return None
    if not sheet.counts(first):
        return None
    if sheet.has_header or len(others) == 1:
        return first
    # Without a header, a column that happens to count may be a beam like those beside it.
    if direction == "rows":
        return None
    values = _matrix(sheet, [name for name in others if sheet.has_numbers(name)] or [first])
    if direction is None and not (values.imag.any() or are_tapers(values) or values.shape[1] == 1):
        return None
    every_column = ",".join(f"w{number}" for number in range(1, len(sheet.columns) + 1))
    warn(
        f"{sheet.source}: the first column is taken for the elements' numbers; if it is a beam, "
        f"give {argument('weights_layout', every_column)}"
    )
    return first


def _names_its_parts(sheet: Sheet, names: list[str], array: Array) -> bool:
    if len(names) == 1 and names[0] not in PLAIN_NAMES and _has_complex_cells(sheet, names):
        return role_of(names[0]) is Role.WEIGHT  # any other words over complex numbers are a title
    return any(map(role_of, names)) and not _has_a_column_an_element(names, array)


def _from_bare_columns(
    sheet: Sheet, names: list[str], element: str | None, array: Array, direction: str | None
) -> tuple[Complexes, str]:
    values = _matrix(sheet, names)
    meaning = None
    if _has_complex_cells(sheet, names):
        meaning = _COMPLEX
    elif sheet.has_header:
        direction = _check_unknown_header(sheet, names, direction)
    elif described := _by_caption(sheet, names):
        values, meaning = described
    if element is not None and (len(sheet.rows) == len(array) or len(names) == 1):
        rows = rows_by_beam(sheet, element, beam_column(sheet), len(array))
        values = values[rows].reshape(-1, len(names))
        if len(names) == 1:
            values = values.reshape(-1, len(array)).T
        # pandas' index may as well count beams.
        if direction is None and element != "index" and (meaning is not None or are_tapers(values)):
            direction = "columns"
    return beams_in_matrix(sheet.source, values, array, direction, meaning)


def _matrix(sheet: Sheet, names: list[str]) -> Complexes:
    return np.column_stack([sheet.complexes(name) for name in names])


def _has_complex_cells(sheet: Sheet, names: list[str]) -> bool:
    return any(re.search("[ij]", cell, re.IGNORECASE) for name in names for _, cell in sheet.text(name))


def _by_caption(sheet: Sheet, names: list[str]) -> tuple[Complexes, str] | None:
    """A row or a matrix under a line such as "Attenuation (dB)", which says what all of its cells are."""
    rows = tuple((line, (cell,)) for row in zip(*map(sheet.text, names), strict=True) for line, cell in row)
    cells = without_figures(Sheet(sheet.source, (column_name(sheet.caption),), rows, (sheet.caption,)))
    if role_of(cells.columns[0]) not in (Role.PHASE, Role.SIZE):
        return None
    values, _, how = weights_in(cells, [])
    return values.reshape(len(sheet.rows), len(names)), how


def _has_a_column_an_element(names: list[str], array: Array) -> bool:
    """As in w0,w1,w2,w3 over one row for each beam."""
    return len(names) == len(array) > 1 and all(role_of(name) is Role.WEIGHT for name in names)


def _without_pandas_header(sheet: Sheet, elements: int) -> Sheet:
    """pandas numbers columns that have no names, in a first row of 0,1,2..."""
    width = len(sheet.columns)
    first = list(sheet.rows[0][1])
    if sheet.has_header:
        is_numbered = width > 1 and list(sheet.titles) == ["", *map(str, range(width - 1))]
        return replace(sheet, titles=("",) * width, has_header=False) if is_numbered else sheet
    is_numbered = first == [str(number) for number in range(width)] and len(sheet.rows) > 1
    has_floats = all(re.search("[.,j]", cell) for _, cells in sheet.rows[1:] for cell in cells)
    fits = len(sheet.rows) == elements + 1 or width == elements
    return sheet.take(range(1, len(sheet.rows))) if is_numbered and has_floats and fits else sheet


def _check_unknown_header(sheet: Sheet, names: list[str], direction: str | None) -> str | None:
    """Real numbers under names that do not say what they are."""
    if direction is not None:
        return direction
    if all("beam" in re.sub(r"\d", "", name).split("_") for name in names):
        return "columns"
    for name in names:
        refuse_other_quantity(sheet, name)
    if len(names) == 1:
        warn(
            f"{sheet.source}: {sheet.label(names[0])} does not say what it holds, and is read as "
            "linear amplitude"
        )
    elif len({re.sub(r"\d+", "", name) for name in names}) > 1 and not words_of(names[0]) & {"column"}:
        listed = ", ".join(map(sheet.label, names[:4]))
        if len(names) == 2:
            raise InputError(f"{sheet.source}: {listed} do not say what they hold; {advice()}")
        warn(
            f"{sheet.source}: {listed} do not say what they hold, and are read as linear amplitudes; "
            f"if they are not, {advice()}"
        )
    return None
