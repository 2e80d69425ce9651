"""Readers for position files and element-pattern files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.array.geometry import Array, ElementPatterns
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.base.sheet import ELEMENT_COLUMNS, read_sheet

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_UNITS = ("wl", *_MILLIMETRES)


def read_positions(path: Path) -> tuple[str, list[list[float]]]:
    """The unit ('wl' or 'mm') and one [x, y] for each element."""
    known = [f"{axis}_{unit}" for axis in "xyz" for unit in _UNITS]
    sheet = read_sheet(path, lambda names: bool(set(names) & set(known[:4])), "x_wl, x_mm or x_m")
    sheet.check_other_columns([*known, *ELEMENT_COLUMNS])
    sheet = sheet.in_element_order()
    given = [name.split("_") for name in sheet.columns if name in known]
    if len({axis for axis, _ in given}) < len(given) or len({unit == "wl" for _, unit in given}) > 1:
        raise InputError(f"{path}: give each axis once, and all in wavelengths or all in metric units")
    axes = {axis: sheet.numbers(f"{axis}_{unit}") * _MILLIMETRES.get(unit, 1.0) for axis, unit in given}
    if "z" in axes and np.ptp(axes["z"]) > 0:
        raise InputError(f"{path}: z varies, and the elements must lie in the x-y plane")
    positions = np.column_stack([axes["x"], axes.get("y", np.zeros_like(axes["x"]))])
    return "wl" if given[0][1] == "wl" else "mm", positions.tolist()


def read_element_patterns(path: Path) -> ElementPatterns:
    def is_header(names: Sequence[str]) -> bool:
        return "angle_deg" in names and len(names) > 2

    sheet = read_sheet(path, is_header, "angle_deg,re0,im0,re1,im1,...")
    parts = {
        (match[1], int(match[2])): name
        for name in sheet.columns
        if (match := re.fullmatch(r"(re|im)_?(\d{1,5})", name))
    }
    sheet.check_other_columns(["angle_deg", "re0", "im0", *parts.values()])
    numbers = sorted({number for _, number in parts})
    first = 1 if numbers[:1] == [1] else 0
    wanted = range(first, max(numbers, default=0) + 1)
    for number in wanted:
        for part in ("re", "im"):
            if (part, number) not in parts:
                raise InputError(f"{path}: the column {part}{number} is missing")
    columns = [
        sheet.numbers(parts["re", number]) + 1j * sheet.numbers(parts["im", number]) for number in wanted
    ]
    return _in_angle_order(path, sheet.numbers("angle_deg"), np.column_stack(columns))


def _in_angle_order(path: Path, angles: Floats, responses: Complexes) -> ElementPatterns:
    angles = np.where(angles > 180, angles - 360, angles)
    rows = np.flatnonzero(np.abs(angles) <= 90)
    rows = rows[np.argsort(angles[rows])]
    angles, responses = angles[rows], responses[rows]
    if len(angles) < 4 or angles[0] >= 0 or angles[-1] <= 0 or np.ptp(angles) < 10:
        raise InputError(f"{path}: angle_deg must be degrees from broadside, on both sides of 0")
    if (np.diff(angles) == 0).any():
        raise InputError(f"{path}: the angle {angles[np.argmin(np.diff(angles))]:g} appears twice")
    if not responses.any():
        raise InputError(f"{path}: every response is zero")
    if angles[0] > -89 or angles[-1] < 89:
        warn(f"{path} covers {angles[0]:g} to {angles[-1]:g} degrees; beyond that its end values are held")
    return ElementPatterns(angles, responses)


def with_element_patterns(array: Array, patterns: ElementPatterns, add_position_phase: bool) -> Array:
    count = patterns.responses.shape[1]
    if array.planar or count != len(array):
        raise InputError(
            f"the element patterns describe a line of {count} elements; this array "
            + ("is planar" if array.planar else f"has {len(array)}")
        )
    position_phase = phasor(2 * np.pi * np.outer(np.sin(np.radians(patterns.angles_deg)), array.x))
    responses = patterns.responses * position_phase if add_position_phase else patterns.responses

    def likeness(assumed_phase: Complexes | float) -> float:
        """Elements of one array radiate much alike once the right position phase is taken out."""
        bare = responses / assumed_phase
        return float(np.abs((bare[:, 1:] * bare[:, :-1].conj()).sum(axis=0)).sum())

    mends = {
        "lack the elements' position phase; add --add-position-phase": likeness(1.0),
        "are mirrored, or use exp(-jwt); angles must grow toward the last element": likeness(
            1 / position_phase
        ),
    }
    if add_position_phase:
        mends = {"already hold the position phase; drop --add-position-phase": likeness(position_phase**2)}
    problem = max(mends, key=lambda mend: mends[mend])
    if mends[problem] > 1.5 * likeness(position_phase):
        raise InputError(f"the element patterns {problem}")
    return Array(array.positions_wl, ElementPatterns(patterns.angles_deg, responses))
