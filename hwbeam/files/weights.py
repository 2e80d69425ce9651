"""The user's own weights: from a table, NumPy or MATLAB, a feed network, or a design's JSON."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.array.geometry import MAX_ELEMENTS, Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import column_name, is_value, split_cells
from hwbeam.base.tables.columns import without_figures
from hwbeam.base.tables.layout import by_shape
from hwbeam.base.tables.lines import HEADER_LINES, MAX_ROWS, Lines, check_size, lines_of, table_text
from hwbeam.base.tables.matfile import (
    MAX_VALUES,
    array_names,
    as_column_name,
    is_array_file,
    read_arrays,
    read_named_array,
)
from hwbeam.base.tables.overrule import as_given, overrule_of, refusal, takes_overrule
from hwbeam.base.tables.sheet import Sheet, table_of
from hwbeam.base.tables.turning import transposed
from hwbeam.base.tables.vocabulary import IN_ORDER, ROLES, has, meaning_of
from hwbeam.base.text import counted
from hwbeam.base.touchstone import is_touchstone
from hwbeam.beams.synthesis.weights import checked_weights
from hwbeam.files.beamrows import with_names
from hwbeam.files.exports import json_beams, refuse_other_export, weights_in_json
from hwbeam.files.feednetwork import read_feed_folder, read_feed_network
from hwbeam.files.interleaved import IN_TURN
from hwbeam.files.plausible import warn_of_spike
from hwbeam.files.weightparts import Parts, element_axis, parts_with_shared_taper
from hwbeam.files.weightroles import DECIBELS, Role, has_phase_unit, is_delay, role_of, role_words
from hwbeam.files.weighttable import beams_in_array, beams_in_matrices, beams_in_sheet
from hwbeam.files.weightvalues import Weights

_DIRECTIONS = ("rows", "columns")
_MOST_PARTS = 4  # an element's number, its magnitude, its phase and its delay


@takes_overrule
def read_weights(
    path: Path, array: Array, layout: str | None = None, frequencies_hz: Sequence[float] = ()
) -> Complexes:
    """One row a beam. Weights that change with frequency have a first axis for `frequencies_hz`.

    `layout` is "rows" or "columns", for what holds a beam; or the columns' names.
    """
    overrule_of(path).needs_every_row = True
    if path.is_dir() or is_touchstone(path):
        if layout:
            warn(f"{argument('weights_layout')} has no effect, as {path} holds S-parameters")
        values, how = (read_feed_folder if path.is_dir() else read_feed_network)(
            path, len(array), frequencies_hz
        )
        found = Weights(np.array([checked_weights(one) for one in values]), how, bool(frequencies_hz))
    else:
        found = _from_numbers(path, array, _names_in(path, layout), frequencies_hz)
    warn_of_spike(as_given(path), found.values[0])
    note_reading(path, f"{counted(found.values.shape[1], 'beam')} of {len(array)} weights; {found.how}")
    return found.values if found.is_tuned else found.values[0]


def _names_in(path: Path, layout: str | None) -> list[str]:
    """The columns' names, if `layout` gives them. The path's own overrule goes before it."""
    overrule = overrule_of(path)
    if not layout:
        return []
    if layout.strip().lower() in _DIRECTIONS:
        overrule.add("beams", layout.strip().lower())
        return []
    what = argument("weights_layout")
    if overrule.has("values", *ROLES):
        warn(f"{what} has no effect, as {overrule.path} says what it holds")
        return []
    names = [column_name(name) for name in re.split("[,;]", layout)]
    for name in names:
        if not (role_of(name) or is_delay(name) or name in ("element", "beam", "skip")):
            raise InputError(
                f"{what} is rows, columns, or names such as element, re, im, amplitude, gain_db, phase_deg "
                f"and skip; not {name!r}"
            )
    kept = [name for name in names if name != "skip"]
    if len(set(kept)) < len(kept) or not any(role_of(name) or is_delay(name) for name in kept):
        raise InputError(f"{what} must name the weights' columns, each once")
    return names


def _from_numbers(path: Path, array: Array, names: list[str], frequencies_hz: Sequence[float]) -> Weights:
    source = as_given(path)
    chooses_cells = overrule_of(path).has("row", "column", "skip", "where", *ROLES)
    if is_array_file(path) and not names and (parts := _parts_with_taper(path, array)):
        sheet = without_figures(table_of(str(path), lines_of(parts.text), _is_header))
        return beams_in_matrices(sheet, parts.shape, array, frequencies_hz, parts.axis)
    if is_array_file(path) and not (names or chooses_cells or overrule_of(path).has("values")):
        _heed_only_name(path, array)
    if is_array_file(path) and len(names) < 2 and not chooses_cells and not _has_named_parts(path):
        variable, values = read_named_array(path, IN_ORDER["weights_variable"])
        if not names or (values.size > len(array) and _say_of_all_cells(path, names[0])):
            found = beams_in_array(source, values, array, frequencies_hz)
            return Weights(
                found.values,
                f"the variable {variable}, {found.how}" if variable else found.how,
                found.is_tuned,
            )
    refuse_other_export(path)
    text = table_text(path)
    if beams := json_beams(path, text):
        values, which = weights_in_json(path, beams, len(array))
        return Weights(checked_weights(values)[None], which)
    sheet = _read_sheet(path, text, len(array), len(names))
    sheet = _named(sheet, names) if names else sheet
    if is_array_file(path) and (shape := _shape_of_matrices(path, sheet)):
        return beams_in_matrices(sheet, shape, array, frequencies_hz)
    return beams_in_sheet(sheet, array, frequencies_hz)


def _parts_with_taper(path: Path, array: Array) -> Parts | None:
    """Unless the user chooses among the cells, or a variable such as w is the whole of the weights."""
    overrule = overrule_of(path)
    names = [name.lower().rpartition(".")[2] for name in array_names(path)]
    has_whole = bool(set(names) & set(IN_ORDER["weights_variable"]))
    if len(names) < 2 or overrule.has("row", "column", "where", "block", "element", "beam"):
        return None
    if has_whole and not (overrule.has(*ROLES) or _has_named_parts(path)):
        return None
    return parts_with_shared_taper(path, array)


def _heed_only_name(path: Path, array: Array) -> None:
    """A file's only variable may say what it holds, as atten_db does. In taylor_30dB, a unit does not."""
    names = [as_column_name(name) for name in array_names(path)]
    if len(names) != 1 or re.search(r"\d", name := names[0]):
        return
    meaning = meaning_of(name)
    is_phase = meaning.role == "phase" and role_of(name) is Role.PHASE
    is_in_db = meaning.unit in DECIBELS and role_of(name) is Role.SIZE
    if not (is_phase or is_in_db or meaning.role == "delay"):
        return
    if meaning.unit is None and "_" in name:  # as in delay_and_sum or phase_only
        return
    variable, values = read_named_array(path)
    if values.imag.any():
        return
    if meaning.unit is None or (is_phase and has(name, "delay")):
        in_order = np.moveaxis(values.real, element_axis(path, values.shape, array), -1).ravel()
        likely = role_words("phase" if is_phase else "delay", "", name, in_order, along_array=True)
        role, _, unit = likely.partition("=:")
        problem = f"{as_given(path)}: the unit or the sign of the variable {variable} is unclear"
        raise refusal(path, problem, f"values={role}:{unit}")
    _say_of_all_cells(path, name)


def _shape_of_matrices(path: Path, sheet: Sheet) -> tuple[int, ...] | None:
    """If the file has several variables of one shape, with two or more axes, that are the weights' parts."""
    shapes = [np.squeeze(one).shape for one in read_arrays(path, MAX_VALUES).values()]
    are_alike = len(shapes) > 1 and len(set(shapes)) == 1 and len(shapes[0]) > 1
    are_parts = all(role_of(name) or is_delay(name) for name in sheet.columns)
    return shapes[0] if are_alike and are_parts and len(sheet.rows) == np.prod(shapes[0]) else None


def _has_named_parts(path: Path) -> bool:
    """Variables such as gain_db and phase_deg, which are read as columns are."""
    names = [as_column_name(name) for name in array_names(path)]
    has_phases = any(has(name, "phase") for name in names)
    may_be_whole = set(names) & set(IN_ORDER["weights_variable"]) or not has_phases
    if (
        len(names) > 1
        and not (may_be_whole and Role.WEIGHT in map(role_of, names))
        and _are_real_vectors(path)
    ):
        return not overrule_of(path).has("values")
    if not names or not all(role_of(name) or (is_delay(name) and has(name, "delay")) for name in names):
        return False
    if overrule_of(path).has("values"):
        return False
    others = [name for name in names if role_of(name) is not Role.WEIGHT]
    if len(others) == len(names):
        return True
    # A variable such as w is the whole of the weights, unless phases with a unit stand beside it.
    return len(others) == len(names) - 1 > 0 and all(
        has_phase_unit(name) or is_delay(name) for name in others
    )


def _are_real_vectors(path: Path) -> bool:
    """Of one length. Any one of them alone is then seldom the whole of the weights."""
    arrays = [np.squeeze(one) for one in read_arrays(path, MAX_VALUES).values()]
    return all(one.shape == (arrays[0].size,) and one.dtype.kind != "c" for one in arrays)


def _is_header(names: Sequence[str]) -> bool:
    is_known = any(role_of(name) or (is_delay(name) and has(name, "delay")) for name in names)
    return is_known and not any(re.fullmatch(r"[\d_ej]+", name) for name in names)


def _read_sheet(path: Path, text: str, elements: int, named: int) -> Sheet:
    heading = "\n".join(text.split("\n", HEADER_LINES)[:HEADER_LINES]).lower()
    lists_beams = "beam" in heading or "freq" in heading or overrule_of(path).has("beam", "where")
    check_size(str(path), text, MAX_ROWS if lists_beams else MAX_ELEMENTS)
    lines = lines_of(text)
    upright = transposed(path, lines, _is_header, elements)
    parts = named or overrule_of(path).role_count()
    if parts and not overrule_of(path).has("quantities"):
        if not named:  # their rows may have any names, and remarks beside them
            fitting = set(range(parts, _MOST_PARTS + 2)) - {elements + 1}
            upright = upright or transposed(path, lines, lambda names: len(names) in fitting, elements)
        upright = upright or _parts_as_columns(lines, elements, parts, is_exact=bool(named))
    return without_figures(table_of(str(path), upright or lines, _is_header))


def _parts_as_columns(lines: Lines, elements: int, parts: int, is_exact: bool) -> Lines | None:
    """For parts that the user named, and that stand in rows, or in turn in one row or column."""
    layout = by_shape(lines)
    if layout is None or len(layout.body) > parts * elements:
        return None
    rows = [split_cells(line, layout.separator)[: len(layout.titles)] for _, line in layout.body]
    if len({len(row) for row in rows}) > 1:
        return None
    numbered = [(number, cell) for (number, _), row in zip(layout.body, rows, strict=True) for cell in row]
    if parts > 1 and 1 in (len(rows), len(rows[0])) and len(numbered) == parts * elements:
        groups = [numbered[start : start + parts] for start in range(0, len(numbered), parts)]
        return [(group[0][0], "\t".join(cell for _, cell in group)) for group in groups]
    has_names = not any(is_value(row[0]) for row in rows)
    width = len(rows[0]) - has_names
    fits = len(rows) == parts if is_exact else parts <= len(rows) <= _MOST_PARTS
    fits &= has_names or not any(layout.titles)
    has_beams = len(rows) > 2 and width % elements == 0
    if fits and len(rows) != width and (width == elements or has_beams):
        return [(layout.body[0][0], "\t".join(cells)) for cells in zip(*rows, strict=True)]
    return None


def _named(sheet: Sheet, names: list[str]) -> Sheet:
    """With the names of `weights_layout`. If they are too few, they say what all the cells are."""
    width = len(sheet.columns)
    if len(names) == width - 1 and sheet.counts(sheet.columns[0]) and "element" not in names:
        names = ["element", *names]
    roles = list(map(role_of, names))
    if len(names) != width and roles == [Role.REAL, Role.IMAGINARY] and width % 2 == 0:
        overrule_of(sheet.source).add("values", IN_TURN)
    elif len(names) == width or len(names) > 1 or not _say_of_all_cells(sheet.source, names[0]):
        return with_names(sheet, names, argument("weights_layout"))
    return sheet


def _say_of_all_cells(source: Path | str, name: str) -> bool:
    """Turns a name such as phase_deg into values=phase:deg, if it is of that kind."""
    meaning = meaning_of(name)
    if meaning.role is None or (meaning.role == "phase" and has(name, "delay")):
        return False
    overrule_of(source).add("values", f"{meaning.role}:{meaning.unit}" if meaning.unit else meaning.role)
    return True
