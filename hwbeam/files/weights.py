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
from hwbeam.beams.synthesis.weights import checked_weights, fit_weights
from hwbeam.files.beamrows import beam_column, rows_by_beam, with_element_numbers
from hwbeam.files.weightcolumns import (
    Role,
    advice,
    is_header,
    looks_like_decibels,
    refuse_other_quantity,
    role_of,
    weights_in,
)

_VARIABLE_NAMES = ("w", "weights", "weight")
_COMPLEX = "complex numbers"
_DIRECTIONS = ("rows", "columns")
_LARGEST_USUAL_AMPLITUDE = 5  # tapers are scaled to 1 at their middle, or to 1 at their ends


def read_weights(path: Path, array: Array, layout: str | None = None) -> Complexes:
    """One row a beam. `layout` is "rows" or "columns", for what holds a beam; or the columns' names."""
    direction = layout.strip().lower() if layout and layout.strip().lower() in _DIRECTIONS else None
    names = [column_name(name) for name in re.split("[,;]", layout)] if layout and not direction else []
    if is_array_file(path) and not names and not _has_named_parts(path):
        variable, values = read_named_array(path, _VARIABLE_NAMES)
        meaning = _COMPLEX if values.dtype.kind == "c" else None
        beams, how = _from_matrix(str(path), np.asarray(values, complex), array, direction, meaning)
        how = f"the variable {variable}, {how}" if variable else how
    else:
        sheet = _read_sheet(path, len(array))
        beams, how = _from_sheet(_renamed(sheet, names) if names else sheet, array, direction)
    note_reading(path, f"{len(beams)} beam{'s' * (len(beams) > 1)} of {len(array)} weights; {how}")
    return beams


def _has_named_parts(path: Path) -> bool:
    """Variables such as gain_db and phase_deg, which are read as columns are."""
    roles = [role_of(column_name(name.rpartition(".")[2])) for name in array_names(path)]
    return (
        bool(roles)
        and all(roles)
        and (Role.WEIGHT not in roles or roles.count(Role.PHASE) == len(roles) - 1 > 0)
    )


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
    first, element, beam = sheet.columns[0], sheet.element_column(), beam_column(sheet)
    is_free = not role_of(first) or (first == "i" and "q" not in sheet.columns)
    is_unknown = element is None and beam != first and is_free and len(sheet.columns) > 1
    if is_unknown and len(sheet.rows) == len(array) > 2 and sheet.counts(first):
        element = first
    free = [name for name in sheet.columns if name not in (element, beam) and sheet.has_numbers(name)]
    is_named = any(map(role_of, free)) and not _has_a_column_an_element(free, array)
    if is_named:
        if direction:
            warn(
                f"{argument('weights_layout', direction)} has no effect, as {sheet.source} names its columns"
            )
        values, used, how = weights_in(sheet, [element, beam])
        rows = rows_by_beam(sheet, element, beam, len(array))
        beams = checked_weights(values[:, rows].reshape(-1, len(array)))
    else:
        used, meaning = free, None
        if not free:
            raise InputError(f"{sheet.source} holds no weights; {advice()}")
        values = np.column_stack([sheet.complexes(name) for name in free])
        if any(re.search("[ij]", cell, re.IGNORECASE) for name in free for _, cell in sheet.text(name)):
            meaning = _COMPLEX
        elif sheet.has_header:
            direction = _check_unknown_header(sheet, free, array, direction)
        elif described := _by_caption(sheet, free):
            values, meaning = described
        if element is not None and (len(sheet.rows) == len(array) or len(free) == 1):
            values = values[rows_by_beam(sheet, element, beam, len(array))].reshape(-1, len(free))
            values = values.reshape(-1, len(array)).T if len(free) == 1 else values
            direction = direction or (
                None if (meaning is None and _may_be_parts(values)) or element == "index" else "columns"
            )
        beams, how = _from_matrix(sheet.source, values, array, direction, meaning)
    sheet.warn_of_unused([element, beam, *used])
    return beams, how + (f", in the order of {sheet.label(element)}" if element else "")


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
    width, first = len(sheet.columns), list(sheet.rows[0][1])
    if sheet.has_header:
        is_numbered = width > 1 and list(sheet.titles) == ["", *map(str, range(width - 1))]
        return replace(sheet, titles=("",) * width, has_header=False) if is_numbered else sheet
    is_numbered = first == [str(number) for number in range(width)] and len(sheet.rows) > 1
    has_floats = all(re.search("[.,j]", cell) for _, cells in sheet.rows[1:] for cell in cells)
    fits = len(sheet.rows) == elements + 1 or width == elements
    return sheet.take(range(1, len(sheet.rows))) if is_numbered and has_floats and fits else sheet


def _check_unknown_header(sheet: Sheet, names: list[str], array: Array, direction: str | None) -> str | None:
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
        raise InputError(f"{sheet.source}: {listed} do not say what they hold; {advice()}")
    return None


def _may_be_parts(values: Complexes) -> bool:
    """Real columns are several tapers only if there are more than two, and all lie from 0 to 1."""
    real = values.real
    return not values.imag.any() and (min(values.shape) == 2 or real.min() < 0 or real.max() > 1)


def _from_matrix(
    source: str, values: Complexes, array: Array, direction: str | None, meaning: str | None = None
) -> tuple[Complexes, str]:
    """Numbers without names: one beam, a planar one in the array's shape, or one in each row or column."""
    values, count, lattice = np.atleast_1d(np.squeeze(values)), len(array), array.lattice
    kind = meaning or "real numbers, as linear amplitudes"
    is_plane = (
        lattice and sorted(values.shape) == sorted((lattice.rows, lattice.columns)) and values.ndim == 2
    )
    is_taper = direction is None and meaning is None and values.size == count
    if is_taper and np.ptp(values.real) and looks_like_decibels(values.real):
        raise InputError(
            f"{source} has negative values, like levels in dB or phases; say which with a header, or with "
            f"{argument('weights_layout')} as gain_db, phase_deg or amplitude_linear"
        )
    if is_taper and values.real.max() > _LARGEST_USUAL_AMPLITUDE:
        warn(
            f"{source} has values up to {values.real.max():g}, which are read as linear "
            "amplitudes; if they are "
            f"not, give {argument('weights_layout')} as phase_deg or attenuation_db"
        )
    if lattice and is_plane:
        along_x = len(values) == lattice.rows and not (
            direction == "columns" and len(values.T) == lattice.rows
        )
        how = f"{kind}, in the array's shape with x running {'across' if along_x else 'down'}"
        return fit_weights(values if along_x else values.T, array), how
    if values.ndim != 2 or count not in values.shape:
        return _fitted(source, values, array), kind
    if direction is None:
        direction = _direction(source, values, count, meaning)
    beams = values if direction == "rows" else values.T
    if beams.shape[1] != count:
        raise InputError(
            f"{source} has {beams.shape[1]} weights in each of its {direction}, for {count} elements"
        )
    return checked_weights(beams), f"{kind}, a beam in each {direction[:-1]}"


def _direction(source: str, values: Complexes, count: int, meaning: str | None) -> str:
    either = f"{argument('weights_layout', 'rows')} or {argument('weights_layout', 'columns')}"
    is_numpy = source.lower().endswith(".npy")
    # NumPy stores complex numbers as they are, so rows of real ones that look like tapers are tapers.
    lowest = 0 if len(values) == 2 else -1
    are_tapers = values.shape[1] == count and lowest <= values.real.min() <= values.real.max() <= 1
    if meaning is None and _may_be_parts(values) and not (is_numpy and are_tapers):
        raise InputError(
            f"{source} has no header to say what its {' x '.join(map(str, values.shape))} real numbers are; "
            f"{advice()}; for several beams, give {either}"
        )
    if values.shape == (count, count) and not np.allclose(values, values.T):
        if not is_numpy:
            raise InputError(
                f"{source} is a square matrix, so a beam could be a row or a column; give {either}"
            )
        warn(
            f"{source} is a square matrix, and each row is taken for a beam, as in `Design.weights`; "
            f"if it is each column, give {argument('weights_layout', 'columns')}"
        )
    return "rows" if values.shape[1] == count else "columns"


def _fitted(source: str, values: Complexes, array: Array) -> Complexes:
    try:
        return fit_weights(values, array)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
