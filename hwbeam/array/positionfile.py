"""Position files: CSV, or the element list that HFSS exports."""

from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.base.sheet import ELEMENT_COLUMNS, clean_lines, read_sheet

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_UNITS = ("wl", *_MILLIMETRES)


def read_positions(path: Path) -> tuple[str, list[list[float]]]:
    """The unit ('wl' or 'mm') and one [x, y] for each element."""
    if (listed := _hfss_positions_m(path)) is not None:
        return "mm", _in_plane(path, dict(zip("xyz", 1000 * listed.T, strict=True)))
    known = [f"{axis}_{unit}" for axis in "xyz" for unit in _UNITS]
    sheet = read_sheet(path, lambda names: bool(set(names) & set(known[:4])), "x_wl, x_mm or x_m")
    sheet.check_other_columns([*known, *ELEMENT_COLUMNS])
    sheet = sheet.in_element_order()
    given = [name.split("_") for name in sheet.columns if name in known]
    if len({axis for axis, _ in given}) < len(given) or len({unit == "wl" for _, unit in given}) > 1:
        raise InputError(f"{path}: give each axis once, and all in wavelengths or all in metric units")
    axes = {axis: sheet.numbers(f"{axis}_{unit}") * _MILLIMETRES.get(unit, 1.0) for axis, unit in given}
    return "wl" if given[0][1] == "wl" else "mm", _in_plane(path, axes)


def _hfss_positions_m(path: Path) -> Floats | None:
    lines = [line.split() for _, line in clean_lines(path)]
    if not lines or " ".join(lines[0]).lower() != "source name file name x y z":
        return None
    try:
        return np.array([cells[-3:] for cells in lines[1:]], float).reshape(len(lines) - 1, 3)
    except ValueError as error:
        raise InputError(f"{path}: each line must end in x, y and z") from error


def _in_plane(path: Path, axes: dict[str, Floats]) -> list[list[float]]:
    if "z" in axes and len(set(axes["z"].tolist())) > 1:
        raise InputError(f"{path}: z varies, and the elements must lie in the x-y plane")
    positions: list[list[float]] = np.column_stack(
        [axes["x"], axes.get("y", np.zeros_like(axes["x"]))]
    ).tolist()
    return positions
