"""Position files: a table, Acoular's XML, or the list of elements that HFSS exports."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hwbeam.array.farfield.hfss import read_element_list
from hwbeam.array.farfield.numbers import number
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.reading import note_reading, read_text
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import check_not_turned, if_turned, without_radians
from hwbeam.base.tables.overrule import overrule_of, refusal, takes_overrule, with_overrule
from hwbeam.base.tables.sheet import ELEMENT_COLUMNS, Sheet, find_sheet, read_table
from hwbeam.base.tables.vocabulary import units_of, words

_MILLIMETRES = {unit: round(1000 * metres, 12) for unit, metres in units_of("length").items()}
_COLUMNS = [f"{axis}_{unit}" for axis in "xyz" for unit in ("wl", *_MILLIMETRES)]
_WIDEST_M = 20  # the largest microphone arrays are some 10 m across
_UNIT_LENGTH_ERROR = 0.002  # of a normal that is written with three decimals
_NORMALS = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"), ("normal_theta_deg", "normal_phi_deg"))
_ORIENTATION_COLUMNS = (*(name for names in _NORMALS for name in names), "rotation_deg")


@takes_overrule
def position_keys(path: Path) -> dict[str, Any]:
    """The keys of an [array] table: positions_wl or positions_mm, and perhaps normals and rotation_deg.

    A position is [x, y], or [x, y, z] unless every z is zero.
    """
    keys: dict[str, Any] = {}
    if (listed := read_element_list(path)) is not None:
        unit = "mm"
        positions = 1000 * listed.positions_m
        form = "HFSS element list"
    elif path.suffix.lower() == ".xml":
        unit = "mm"
        positions = 1000 * _acoular_positions_m(path)
        form = "Acoular XML"
    else:
        overrule_of(path).needs_every_row = True
        overrule_of(path).has_long_columns = True
        sheet = find_sheet(path, _is_header) or read_table(path)
        check_not_turned(sheet)
        sheet = without_radians(replace(sheet, columns=tuple(map(_plain_name, sheet.columns))))
        _check_axes(sheet)
        sheet.check_other_columns([*_COLUMNS, *_ORIENTATION_COLUMNS, *ELEMENT_COLUMNS])
        sheet = sheet.in_element_order()
        (unit, positions) = _table_positions(sheet)
        _check_dropped_axis(sheet, positions)
        keys = _orientation_keys(sheet)
        form = ", ".join(name for name in sheet.columns if name in (*_COLUMNS, *_ORIENTATION_COLUMNS))
    note_reading(path, f"{len(positions)} positions ({form})")
    return {f"positions_{unit}": positions[:, : 3 if positions[:, 2].any() else 2].tolist(), **keys}


def read_positions(path: Path) -> tuple[str, list[list[float]]]:
    """The unit ('wl' or 'mm') and the positions alone."""
    key, positions = next(iter(position_keys(path).items()))
    return key.removeprefix("positions_"), positions


def _plain_name(name: str) -> str:
    """'Pos X (mm)' and 'x position [mm]' are x_mm."""
    plain = "_".join(word for word in name.split("_") if word not in words("position"))
    return plain if plain in (*_COLUMNS, *"xyz") else name


def _is_header(names: Sequence[str]) -> bool:
    return any(_plain_name(name) in _COLUMNS for name in names)


def _unknown_numbers(sheet: Sheet) -> list[str]:
    """The columns of numbers that vary, and that neither a name nor their counting explains."""
    known = (*_COLUMNS, *_ORIENTATION_COLUMNS, *"xyz", "", sheet.ordering_column())
    names = [name for name in sheet.columns if name not in known and sheet.has_numbers(name)]
    counters = [name for name in names[:1] if len(names) > 1 and sheet.counts(name)]
    return [name for name in names if name not in counters]


def _check_axes(sheet: Sheet) -> None:
    """Each axis needs a column and a unit."""
    given = [name for name in sheet.columns if name in _COLUMNS]
    bare = {axis: axis for axis in "xyz" if axis in sheet.columns}
    problem = f"the column {min(bare, default='x')!r} needs a unit, as in {min(bare, default='x')}_mm"
    if not given and not bare:
        bare = dict(zip("xyz", _unknown_numbers(sheet), strict=False))
        problem = "no header line gives the axes and their units, as x_wl, x_mm or x_m do"
    if bare:
        size = max(np.ptp(sheet.numbers(name)) for name in bare.values())
        on_quarters = not any((4 * sheet.numbers(name) % 1).any() for name in bare.values())
        likely = given[0][2:] if given else "mm" if size > _WIDEST_M else "wl" if on_quarters else "m"
        advice = [
            f"{axis}={sheet.reference(name)}:{min(words_of(name) & {'wl', *_MILLIMETRES}, default=likely)}"
            for axis, name in bare.items()
        ]
        problem += f"; check the unit (wl, m, cm, mm or in){if_turned(sheet)}"
        raise refusal(sheet.source, f"{sheet.source}: {problem}", *advice)
    if not given:
        raise InputError(f"{sheet.source}: {problem}")
    in_wavelengths = given[0].endswith("_wl")
    spare = [
        name
        for place, name in enumerate(given)
        if name.endswith("_wl") != in_wavelengths or any(name[0] == other[0] for other in given[:place])
    ]
    if spare:
        problem = f"{sheet.source}: give each axis once, and all in wavelengths or all in units of length"
        if {name[0] for name in spare} <= {name[0] for name in given if name not in spare}:
            raise refusal(sheet.source, problem, *(f"skip={sheet.reference(name)}" for name in spare))
        raise InputError(problem)


def _check_dropped_axis(sheet: Sheet, positions: Floats) -> None:
    """An unused column may be a missing axis: it has a unit of length, or tells shared places apart."""
    given = [name for name in sheet.columns if name in _COLUMNS]
    missing = [axis for axis in "xyz" if axis not in {name[0] for name in given}]
    places = len(np.unique(positions, axis=0))
    for name in _unknown_numbers(sheet) if missing else ():
        cells = [cell for _, cell in sheet.text(name)]
        units = words_of(name) & {"wl", *_MILLIMETRES}
        parts_places = len(set(zip(map(tuple, positions.tolist()), cells, strict=True))) > places
        if sheet.varies(name) and not sheet.counts(name) and (units or parts_places):
            advice = f"{missing[0]}={sheet.reference(name)}:{min(units, default=given[0][2:])}"
            problem = f"{sheet.source}: {sheet.label(name)} could be the {missing[0]} that the positions lack"
            if parts_places:
                skip = f"skip={sheet.reference(name)}"
                raise refusal(sheet.source, f"{problem}; if the channels share places, add {skip}", advice)
            warn(f"{problem}; to use it, give {with_overrule(sheet.source, advice)}")


def _table_positions(sheet: Sheet) -> tuple[str, Floats]:
    given = [name.split("_") for name in sheet.columns if name in _COLUMNS]
    axes = {axis: sheet.numbers(f"{axis}_{unit}") * _MILLIMETRES.get(unit, 1.0) for axis, unit in given}
    zeros = np.zeros(len(sheet.rows))
    return "wl" if given[0][1] == "wl" else "mm", np.column_stack([axes.get(axis, zeros) for axis in "xyz"])


def _orientation_keys(sheet: Sheet) -> dict[str, Any]:
    keys = {"rotation_deg": sheet.numbers("rotation_deg").tolist()} if "rotation_deg" in sheet.columns else {}
    forms = [names for names in _NORMALS if set(names) & set(sheet.columns)]
    if not forms:
        return keys
    given = [name for names in forms for name in names if name in sheet.columns]
    zeros = np.zeros(len(sheet.rows))
    normals = [sheet.numbers(name) if name in given else zeros for name in forms[0]]
    is_complete = set(forms[0]) <= set(given)
    # A component may be left out where the others show that it is zero.
    is_unit = len(normals) == 3 and np.allclose(np.linalg.norm(normals, axis=0), 1, atol=_UNIT_LENGTH_ERROR)
    if len(forms) > 1 or not (is_complete or is_unit):
        problem = f"{sheet.source}: give the normals as {' or as '.join(map(', '.join, _NORMALS))}"
        kept = next((names for names in forms if set(names) <= set(given)), ())
        spare = [f"skip={sheet.reference(name)}" for name in given if name not in kept]
        raise refusal(sheet.source, problem if kept else f"{problem}, or else leave them out", *spare)
    if len(normals) == 2:
        theta, phi = np.radians(normals)
        normals = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    return keys | {"normals": (np.column_stack(normals).round(12) + 0.0).tolist()}


def _acoular_positions_m(path: Path) -> Floats:
    """<MicArray><pos Name="..." x="..." y="..." z="..."/>...</MicArray>, in the order of the file."""
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", read_text(path))  # it is decoded already
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which a file of positions has no use for")
    try:
        nodes = [node for node in ElementTree.fromstring(text).iter() if node.tag.lower() == "pos"]
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not well-formed XML ({error})") from error
    if not nodes:
        raise InputError(f'{path} has no <pos x="..." y="..." z="..."/> elements, as Acoular writes them')
    rows = []
    for index, node in enumerate(nodes):
        values = {name.lower(): value for name, value in node.attrib.items()}
        try:
            rows.append([number(values["x"]), number(values["y"]), number(values.get("z", "0"))])
        except (KeyError, ValueError):
            rows.append([np.nan])
        if not np.isfinite(rows[-1]).all():
            raise InputError(f"{path}: microphone {index} needs x, y and z as finite numbers, in metres")
    if np.ptp(rows, axis=0).max() > _WIDEST_M:
        warn(f"{path} is {np.ptp(rows, axis=0).max():g} m across; Acoular's positions are in metres")
    return np.array(rows)
