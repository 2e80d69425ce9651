"""Position files: a table, Acoular's XML, or the list of elements that HFSS exports."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.reading import read_text
from hwbeam.base.sheet import ELEMENT_COLUMNS, read_sheet
from hwbeam.base.units import METRES
from hwbeam.farfield.hfss import read_element_list
from hwbeam.farfield.numbers import number

_MILLIMETRES = {unit: round(1000 * metres, 12) for unit, metres in METRES.items()}
_COLUMNS = [f"{axis}_{unit}" for axis in "xyz" for unit in ("wl", *_MILLIMETRES)]


def read_positions(path: Path) -> tuple[str, list[list[float]]]:
    """The unit ('wl' or 'mm'), and for each element [x, y], or [x, y, z] where z varies."""
    if (listed := read_element_list(path)) is not None:
        unit, positions = "mm", 1000 * listed.positions_m
    elif path.suffix.lower() == ".xml":
        unit, positions = "mm", 1000 * _acoular_positions_m(path)
    else:
        unit, positions = _table_positions(path)
    rows: list[list[float]] = positions[:, : 3 if np.ptp(positions[:, 2]) > 1e-9 else 2].tolist()
    return unit, rows


def _table_positions(path: Path) -> tuple[str, Floats]:
    sheet = read_sheet(path, lambda names: bool(set(names) & set(_COLUMNS)), "x_wl, x_mm or x_m")
    sheet.check_other_columns([*_COLUMNS, *ELEMENT_COLUMNS])
    sheet = sheet.in_element_order()
    given = [name.split("_") for name in sheet.columns if name in _COLUMNS]
    if len({axis for axis, _ in given}) < len(given) or len({unit == "wl" for _, unit in given}) > 1:
        raise InputError(f"{path}: give each axis once, and all in wavelengths or all in units of length")
    axes = {axis: sheet.numbers(f"{axis}_{unit}") * _MILLIMETRES.get(unit, 1.0) for axis, unit in given}
    zeros = np.zeros_like(next(iter(axes.values())))
    return "wl" if given[0][1] == "wl" else "mm", np.column_stack([axes.get(axis, zeros) for axis in "xyz"])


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
    if np.ptp(rows, axis=0).max() > 20:  # the largest microphone arrays are some 10 m across
        warn(f"{path} is {np.ptp(rows, axis=0).max():g} m across; Acoular's positions are in metres")
    return np.array(rows)
