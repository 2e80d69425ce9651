"""One measured or simulated pattern cut, from a chamber's table or a simulator's far field."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.array.farfield.axes import boresight_deg
from hwbeam.array.farfield.field import main_component
from hwbeam.array.farfield.meaning import warn_of_spikes_in_cut
from hwbeam.array.farfield.reading import is_far_field, read_far_fields
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.columns import MissingUnitError
from hwbeam.base.tables.overrule import overrule_of, overruled, refusal, takes_overrule
from hwbeam.base.tables.vocabulary import ROLES
from hwbeam.base.text import frequency_text
from hwbeam.base.units import signed_degrees
from hwbeam.files.chamber import Layout, Readings, read_chamber_table
from hwbeam.files.cut_advice import several_sweeps

_FINEST_STEP_DEG = 0.01  # four readings on each lobe of an array that is 1,400 wavelengths long
_MOST_POINTS = round(180 / _FINEST_STEP_DEG) + 1
FEWEST_POINTS = 8
_MOST_NAMED_GAPS = 8


@takes_overrule
def read_pattern(path: Path, layout: Layout, frequency_hz: float | None) -> tuple[Floats, Floats]:
    """Rising angles from broadside within +-90 degrees, and their levels in dB. Gaps are left out."""
    layout = _with_boresight(path, layout)
    angles, level_db, how, _, one_sweep = _read(path, layout, frequency_hz)
    cut = checked_cut(str(path), angles, level_db, layout, one_sweep)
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
        with suppress(InputError), overruled(path) as file:
            layout = _with_boresight(file, layout)
            found = _read(file, replace(layout, plane=plane), frequency_hz)
            if found.plane is None:
                return {}
            cuts[plane] = checked_cut(str(file), found.angles_deg, found.level_db, layout)
    return cuts


def _with_boresight(path: Path, layout: Layout) -> Layout:
    return (
        replace(layout, boresight_deg=boresight_deg(str(path)))
        if overrule_of(path).has("boresight")
        else layout
    )


def _read(path: Path, layout: Layout, frequency_hz: float | None) -> Readings:
    is_overruled = overrule_of(path).has("where", "column", "skip", *ROLES)
    names_columns = bool(layout.table_options() or layout.boresight_deg is not None or is_overruled)
    if is_far_field(path, tables=not names_columns):
        layout.warn_of_unused(layout.table_options(), f"the format of {path} says what its numbers are")
        return _from_far_field(path, layout, frequency_hz)
    try:
        return read_chamber_table(path, layout, frequency_hz)
    except MissingUnitError:  # a simulator's export may leave a unit blank, which its own reader knows
        if is_overruled or layout.where or layout.boresight_deg is not None or not is_far_field(path):
            raise
        layout.warn_of_unused(layout.table_options(), f"{path} is read as a simulator's far field")
        return _from_far_field(path, layout, frequency_hz)


def checked_cut(
    source: str, angles: Floats, level_db: Floats, layout: Layout, one_sweep: str | None = None
) -> tuple[Floats, Floats]:
    if not np.isfinite(level_db).any():
        raise InputError(f"{source}: its column of levels is empty")
    stated = angles
    angles = signed_degrees(angles - (layout.boresight_deg or 0)) * (-1 if layout.reverse else 1)
    in_front = np.abs(angles) <= 90 + 1e-3
    kept = np.flatnonzero(in_front & np.isfinite(level_db))
    angles, which = np.unique(angles[kept].clip(-90, 90).round(6) + 0.0, return_inverse=True)
    if len(kept) > 1.25 * len(angles) + 1:
        raise several_sweeps(source, "angle", one_sweep)
    if len(angles) < FEWEST_POINTS:
        raise InputError(
            f"{source} has {len(angles)} readings within 90 degrees of broadside, and at least "
            f"{FEWEST_POINTS} are needed; check {argument('boresight_deg')}"
        )
    if gaps := [f"{angle:g}" for angle in stated[in_front & ~np.isfinite(level_db)].tolist()]:
        more = f" and {len(gaps) - _MOST_NAMED_GAPS} more angles" if len(gaps) > _MOST_NAMED_GAPS else ""
        warn(
            f"{source} has no reading at {', '.join(gaps[:_MOST_NAMED_GAPS])} deg{more}, which is passed over"
        )
    level_db = level_db[kept] - level_db[kept].max()
    level_db = to_db(np.bincount(which, from_db(level_db)) / np.bincount(which))
    warn_of_spikes_in_cut(source, angles, level_db)
    if len(angles) <= _MOST_POINTS:
        return angles, level_db
    step = np.ptp(angles) / (_MOST_POINTS - 1)  # a narrow sweep is of a narrow beam, and keeps finer steps
    warn(f"{source} has {len(angles)} readings in front; one in every {step:.2g} degrees is used")
    _, kept = np.unique(np.floor((angles - angles[0]) / step + 1e-6), return_index=True)
    return angles[kept], level_db[kept]


def _from_far_field(path: Path, layout: Layout, frequency_hz: float | None) -> Readings:
    field, *others = read_far_fields(path, frequency_hz)
    if others:
        problem = f"{path} holds {1 + len(others)} patterns; keep one run in it"
        raise (
            InputError(problem) if not is_far_field(path, tables=False) else refusal(path, problem, "block=1")
        )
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
