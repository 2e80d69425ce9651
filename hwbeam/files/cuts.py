"""One measured or simulated pattern cut, from a chamber's table or a simulator's far field."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.array.farfield.field import main_component
from hwbeam.array.farfield.reading import is_far_field, read_far_fields
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.columns import MissingUnitError
from hwbeam.base.text import frequency_text
from hwbeam.base.units import signed_degrees
from hwbeam.files.chamber import Layout, Readings, read_chamber_table

_FINEST_STEP_DEG = 0.01  # four readings on each lobe of an array that is 1,400 wavelengths long
_MOST_POINTS = round(180 / _FINEST_STEP_DEG) + 1
_FEWEST_POINTS = 8
_MOST_NAMED_GAPS = 8


def read_pattern(path: Path, layout: Layout, frequency_hz: float | None) -> tuple[Floats, Floats]:
    """Rising angles from broadside within +-90 degrees, and their levels in dB. Gaps are left out."""
    angles, level_db, how, _ = _read(path, layout, frequency_hz)
    cut = checked_cut(str(path), angles, level_db, layout)
    behind = np.count_nonzero(np.abs(signed_degrees(angles - (layout.boresight_deg or 0))) > 90 + 1e-3)
    if behind:
        how += f"; {behind} readings behind the array are left out"
    note_reading(path, how)
    return cut


def principal_cuts(
    path: Path, layout: Layout, frequency_hz: float | None
) -> dict[str, tuple[Floats, Floats]]:
    """Those of the xz and yz cuts that the file has; none if it names no plane, or cannot be read."""
    cuts = {}
    for plane in ("xz", "yz"):
        with suppress(InputError):
            found = _read(path, replace(layout, plane=plane), frequency_hz)
            if found.plane is None:
                return {}
            cuts[plane] = checked_cut(str(path), found.angles_deg, found.level_db, layout)
    return cuts


def _read(path: Path, layout: Layout, frequency_hz: float | None) -> Readings:
    names_columns = bool(layout.table_options() or layout.boresight_deg is not None)
    if is_far_field(path, tables=not names_columns):
        layout.warn_of_unused(layout.table_options(), f"the format of {path} says what its numbers are")
        return _from_far_field(path, layout, frequency_hz)
    try:
        return read_chamber_table(path, layout, frequency_hz)
    except MissingUnitError:  # a simulator's export may leave a unit blank, which its own reader knows
        if layout.where or layout.boresight_deg is not None or not is_far_field(path):
            raise
        layout.warn_of_unused(layout.table_options(), f"{path} is read as a simulator's far field")
        return _from_far_field(path, layout, frequency_hz)


def checked_cut(source: str, angles: Floats, level_db: Floats, layout: Layout) -> tuple[Floats, Floats]:
    if not np.isfinite(level_db).any():
        raise InputError(f"{source}: its column of levels is empty")
    stated = angles
    angles = signed_degrees(angles - (layout.boresight_deg or 0)) * (-1 if layout.reverse else 1)
    in_front = np.abs(angles) <= 90 + 1e-3
    kept = np.flatnonzero(in_front & np.isfinite(level_db))
    angles, which = np.unique(angles[kept].clip(-90, 90).round(6) + 0.0, return_inverse=True)
    if len(kept) > 1.25 * len(angles) + 1:
        raise InputError(f"{source} has several rows for each angle; pick one sweep with {argument('where')}")
    if len(angles) < _FEWEST_POINTS:
        raise InputError(
            f"{source} has {len(angles)} readings within 90 degrees of broadside, and at least "
            f"{_FEWEST_POINTS} are needed; check {argument('boresight_deg')}"
        )
    if gaps := [f"{angle:g}" for angle in stated[in_front & ~np.isfinite(level_db)].tolist()]:
        more = f" and {len(gaps) - _MOST_NAMED_GAPS} more angles" if len(gaps) > _MOST_NAMED_GAPS else ""
        warn(
            f"{source} has no reading at {', '.join(gaps[:_MOST_NAMED_GAPS])} deg{more}, which is passed over"
        )
    level_db = level_db[kept] - level_db[kept].max()
    level_db = to_db(np.bincount(which, from_db(level_db)) / np.bincount(which))
    if len(angles) <= _MOST_POINTS:
        return angles, level_db
    warn(f"{source} has {len(angles)} readings in front; one in every {_FINEST_STEP_DEG:g} degrees is used")
    _, kept = np.unique(np.floor(angles / _FINEST_STEP_DEG + 1e-6), return_index=True)
    return angles[kept], level_db[kept]


def _from_far_field(path: Path, layout: Layout, frequency_hz: float | None) -> Readings:
    field, *others = read_far_fields(path, frequency_hz)
    if others:
        raise InputError(f"{path} holds {1 + len(others)} patterns; keep one run in it")
    if not field.has_plane:
        layout.warn_of_unused(["cut"], f"{path} holds one cut")
    if not field.is_polarized:
        layout.warn_of_unused(["component"], f"{path} holds only the total field")
    plane = field.choose_plane(layout.plane)
    component = layout.component if field.is_polarized else None
    cut = field.cut(plane)
    levels = (
        main_component(str(path), cut.fields, component) if component else np.linalg.norm(cut.fields, axis=1)
    )
    facts = [field.format, f"E-{component}" if component else "the total field"]
    if field.has_plane:
        facts.append(f"in the {plane} plane")
    facts += [f"at {frequency_text(field.frequency_hz)}"] if field.frequency_hz else []
    return Readings(cut.angles_deg, to_db(levels), ", ".join(facts), plane if field.has_plane else None)
