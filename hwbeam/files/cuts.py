"""One measured or simulated pattern cut, from a chamber's table or a simulator's far field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hwbeam.array.farfield import FarField, FieldCut, is_far_field, main_component, read_far_fields
from hwbeam.base.arguments import argument
from hwbeam.base.columns import ANGLE_UNITS, LEVEL_UNITS, Quantity, signed_degrees
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.base.sheet import Sheet, read_sheet

ANGLE = Quantity(
    "angle", ("angle", "theta", "phi", "azimuth", "az", "elevation", "el", "position", "deg"), ANGLE_UNITS
)
LEVEL = Quantity(
    "level",
    (
        "level",
        "gain",
        "db",
        "dbi",
        "dbm",
        "power",
        "amplitude",
        "amp",
        "magnitude",
        "mag",
        "s21",
        "directivity",
    ),
    LEVEL_UNITS,
)
MAX_POINTS = 8001
_FEWEST_POINTS = 8
_COMPLEX_PAIRS = (("re", "im"), ("real", "imag"), ("i", "q"))


@dataclass(frozen=True)
class Layout:
    """What the user says about the file, where the file does not."""

    angle: Quantity = ANGLE
    level: Quantity = LEVEL
    where: Mapping[str, float] = field(default_factory=dict)
    plane: str | None = None
    component: str | None = None
    boresight_deg: float | None = None
    reverse: bool = False


def read_pattern(path: Path, layout: Layout, frequency_hz: float | None) -> tuple[Floats, Floats]:
    """Rising angles from broadside within +-90 degrees, and their levels in dB. Gaps are left out."""
    if is_far_field(path):
        first, *others = read_far_fields(path, frequency_hz)
        if others:
            raise InputError(f"{path} holds {1 + len(others)} patterns; keep one run in it")
        angles, level_db = _levels(str(path), first.cut(layout.plane), layout.component)
    else:
        angles, level_db = _from_table(path, layout)
    return checked_cut(str(path), angles, level_db, layout)


def checked_cut(source: str, angles: Floats, level_db: Floats, layout: Layout) -> tuple[Floats, Floats]:
    if np.isnan(level_db).all():
        raise InputError(f"{source}: its column of levels is empty")
    angles = signed_degrees(angles - (layout.boresight_deg or 0)) * (-1 if layout.reverse else 1)
    kept = np.flatnonzero((np.abs(angles) <= 90 + 1e-3) & ~np.isnan(level_db))
    angles, which = np.unique(angles[kept].clip(-90, 90).round(6) + 0.0, return_inverse=True)
    if len(kept) > 1.25 * len(angles) + 1:
        raise InputError(f"{source} has several rows for each angle; pick one sweep with {argument('where')}")
    if not _FEWEST_POINTS <= len(angles) <= MAX_POINTS:
        raise InputError(
            f"{source} has {len(angles)} readings within 90 degrees of broadside, and {_FEWEST_POINTS} to "
            f"{MAX_POINTS} are needed; check {argument('boresight_deg')}"
        )
    level_db = level_db[kept] - level_db[kept].max()
    return angles, to_db(np.bincount(which, from_db(level_db)) / np.bincount(which))


def _levels(source: str, cut: FieldCut, component: str | None) -> tuple[Floats, Floats]:
    total = np.linalg.norm(cut.fields, axis=1)
    return cut.angles_deg, to_db(
        total if component is None else main_component(source, cut.fields, component)
    )


def _from_table(path: Path, layout: Layout) -> tuple[Floats, Floats]:
    def is_header(names: Sequence[str]) -> bool:
        named = layout.angle.column is not None and layout.angle.named(names)
        found = named or (layout.angle.column is None and layout.angle.candidates(names))
        return len(names) > 1 and bool(found) and all(name[:1].isalpha() for name in found or ())

    sheet = read_sheet(
        path, is_header, f"angle_deg,level_db; or name the column with {argument('angle_column')}"
    )
    for name, value in layout.where.items():
        column = Quantity("where", (), {}, name).require(sheet)
        rows = np.flatnonzero(np.isclose(sheet.numbers(column, np.nan), value, rtol=1e-6, atol=1e-9))
        if len(rows) == 0:
            raise InputError(f"{path} has no row where {column} is {value:g}")
        sheet = Sheet(sheet.source, sheet.columns, tuple(sheet.rows[row] for row in rows))
    angles = _angle_columns(sheet, layout)
    level_db = _level_db(sheet, layout.level, [*angles, *layout.angle.candidates(_without_levels(sheet))])
    degrees = [layout.angle.degrees(sheet, column) for column in angles]
    if len(angles) == 2:
        rows = np.flatnonzero(~np.isnan(level_db))
        if len(set(zip(*(one.tolist() for one in degrees), strict=True))) < len(level_db):
            raise InputError(
                f"{path} has several rows for each direction; pick one sweep with {argument('where')}"
            )
        fields = np.outer(from_db(level_db[rows]), [1, 0]).astype(complex)
        return _levels(
            str(path),
            FarField(str(path), None, degrees[0][rows], degrees[1][rows], fields).cut(layout.plane),
            None,
        )
    if layout.boresight_deg is None and degrees[0].min() >= 0 and 90 < degrees[0].max() <= 270:
        raise InputError(
            f"{path}: {angles[0]} runs from {degrees[0].min():g} to {degrees[0].max():g}, "
            f"which leaves open where broadside is; give {argument('boresight_deg', 90)}, or 0"
        )
    return degrees[0], level_db


def _without_levels(sheet: Sheet) -> list[str]:
    """A level's header may name the cut, as in dB(Gain) Phi='0deg'."""
    return [name for name in sheet.columns if not LEVEL.candidates([name]) and "phase" not in name.split("_")]


def _angle_columns(sheet: Sheet, layout: Layout) -> list[str]:
    """One, or theta and phi where both vary."""
    if layout.angle.column is not None:
        return [layout.angle.require(sheet)]
    found = layout.angle.candidates(_without_levels(sheet))
    varying = [name for name in found if len({cell for _, cell in sheet.text(name)}) > 1] or found
    if sorted(name.split("_")[0] for name in varying) == ["phi", "theta"]:
        return sorted(varying, reverse=True)
    return [layout.angle.require(sheet, but=[name for name in sheet.columns if name not in varying])]


def _level_db(sheet: Sheet, level: Quantity, angles: Sequence[str]) -> Floats:
    for real, imaginary in _COMPLEX_PAIRS if level.column is None else ():
        if real in sheet.columns and imaginary in sheet.columns:
            return to_db(np.hypot(sheet.numbers(real, np.nan), sheet.numbers(imaginary, np.nan)))
    phases = [name for name in sheet.columns if {"phase", "ang"} & set(name.split("_"))]
    return level.decibels(sheet, level.require(sheet, but=[*angles, *phases]), np.nan)
