"""Angles and levels from a table, as an antenna range or a report writes it."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hwbeam.array.farfield.axes import PAIRS, Directions, directions_of
from hwbeam.array.farfield.field import FarField
from hwbeam.array.farfield.meaning import JITTER, check_not_in_rows, with_theta_and_phi
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.base.tables.cells import as_complex, words_of
from hwbeam.base.tables.columns import (
    ANGLE_UNITS,
    DECIBEL_WORDS,
    LEVEL_UNITS,
    UNIT_NAMES,
    MissingUnitError,
    Quantity,
    names_a_loss,
    without_figures,
)
from hwbeam.base.tables.damage import leaving_out
from hwbeam.base.tables.overrule import advised_path, overrule_of, refusal
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.base.tables.vocabulary import DIRECTIONS, LEVELS, has, words
from hwbeam.base.text import frequency_text
from hwbeam.files.cut_advice import check_meaning, likely_columns, several_sweeps, strongest_sweep
from hwbeam.files.cut_levels import strongest, whole_field
from hwbeam.files.frequencies import column_frequencies, frequency_column, listed, nearest, row_frequencies

ANGLE = Quantity("angle", (*words(*DIRECTIONS, "position") - {"ang"}, *ANGLE_UNITS), ANGLE_UNITS)
# A letter alone, as in w or v, is more often a name than a unit.
LEVEL = Quantity("level", (*words(*LEVELS), *(word for word in LEVEL_UNITS if len(word) > 1)), LEVEL_UNITS)
_COUNTER_JITTER = 1e-6  # of a frequency that is logged as it was measured, in each row


@dataclass(frozen=True)
class Layout:
    """What the user says about the file, where the file does not."""

    angle: Quantity = ANGLE
    level: Quantity = LEVEL
    where: Mapping[str, str] = field(default_factory=dict)
    row: int | None = None  # of a table with the angles across its header, counted from 1
    plane: str | None = None
    component: str | None = None
    boresight_deg: float | None = None
    reverse: bool = False
    used_elsewhere: Collection[str] = ()  # keywords that act on the design, whatever the file holds

    def table_options(self) -> list[str]:
        """The keywords given that apply to a table's columns and rows."""
        given = {
            "angle_column": self.angle.column,
            "angle_unit": self.angle.unit,
            "level_column": self.level.column,
            "level_unit": self.level.unit,
            "where": self.where,
        }
        return [name for name, value in given.items() if value]

    def warn_of_unused(self, names: Iterable[str], reason: str) -> None:
        given = {*self.table_options(), self.plane and "cut", self.component and "component"}
        for name in names:
            if name in given and name not in self.used_elsewhere:
                warn(f"{argument(name)} has no effect, as {reason}")


class Readings(NamedTuple):
    angles_deg: Floats
    level_db: Floats  # NaN at gaps
    how: str
    plane: str | None  # None if the file names none
    one_sweep: str | None = None  # the overrule that picks one sweep, if the rows hold several


class _OpenChoice(InputError):
    """The angle or the level is in none of the columns by its name, or could be in several."""

    def __init__(self, problem: object, angles: Sequence[str] = (), levels: Sequence[str] = ()) -> None:
        super().__init__(str(problem))
        self.angles = angles
        self.levels = levels


def read_chamber_table(path: Path, layout: Layout, frequency_hz: float | None) -> Readings:
    def is_header(names: Sequence[str]) -> bool:
        is_named = layout.angle.column is not None and not layout.angle.column.isdigit()
        found = layout.angle.named(names) if is_named else ANGLE.candidates(names)
        return len(names) > 1 and any(re.search("[a-z]", name) for name in found)

    for name, value in layout.where.items():
        overrule_of(path).add("where", f"{name}:{value}")
    if layout.row is not None:
        overrule_of(path).add("row", str(layout.row))
    overrule_of(path).has_long_columns = True
    sheet = with_theta_and_phi(without_figures(read_table(path, is_header)))
    if layout.level.column is None and not sheet.chosen(*LEVELS):
        sheet = _unfolded(sheet)
    if len(sheet.columns) < 2:
        raise InputError(f"{path} needs a column of angles and one of levels, such as angle_deg,level_db")
    layout = replace(
        layout,
        angle=_as_overruled(sheet, layout.angle, sheet.chosen("angle")),
        level=_as_overruled(sheet, layout.level, sheet.chosen(*LEVELS)),
    )
    angles: Sequence[str] = ()
    levels: Sequence[str] = ()
    try:
        sheet, used, facts = _chosen_rows(sheet, frequency_hz)
        if not any(origin.title for origin in sheet.origins) and not sheet.chosen("re", "i"):
            layout = _by_position(sheet, layout)
        levels = _level_columns(sheet, layout, frequency_hz)
        angles, fixed = _angle_columns(sheet, layout, levels)
        level_db, how = _level_db(sheet, layout.level, levels)
        degrees = [layout.angle.degrees(sheet, column, np.nan) for column in angles]
    except (_OpenChoice, MissingUnitError) as error:
        raise _with_advice(error, sheet, layout, angles, levels) from None
    unit = UNIT_NAMES[layout.angle.unit_of(sheet, angles[0])]
    facts = [f"{' and '.join(map(sheet.label, angles))} as the angle in {unit}", how, *facts]
    check_meaning(sheet, (layout.angle, layout.level), angles[0], degrees[0], levels[0], level_db)
    used += [*levels, *angles, *fixed]
    one_sweep = strongest_sweep(sheet, used, level_db)
    plane = None
    if len(angles) == 2:
        roles = [sheet.meaning(name).role or "" for name in angles]
        directions = directions_of(sheet.source, dict(zip(roles, degrees, strict=True)))
        _check_one_sweep(sheet.source, degrees, one_sweep)
        degrees[0], level_db, plane = _cut_of_sphere(sheet.source, directions, level_db, layout.plane)
        facts.append(f"in the {plane} plane")
    else:
        layout.warn_of_unused(["cut"], f"{path} holds one cut")
        _check_angles(sheet, angles[0], degrees[0], level_db, layout)
    sheet.warn_of_unused([*used, *_of_other_frequencies(sheet, levels[0])])
    return Readings(degrees[0], level_db, ", ".join(facts), plane, one_sweep)


def _unfolded(sheet: Sheet) -> Sheet:
    """Beside a column of angles, bare numbers in the header name the beams."""
    check_not_in_rows(sheet)
    if (unfolded := sheet.unfolded()) is sheet:
        return sheet
    roles = [unfolded.meaning(name).role for name in unfolded.columns if unfolded.varies(name)]
    is_beams = "angle" in roles and sum(role in DIRECTIONS for role in roles) > 1
    return sheet if is_beams else unfolded


def _as_overruled(sheet: Sheet, quantity: Quantity, chosen: Sequence[str]) -> Quantity:
    """The overrule goes before the options. Both count the columns as they stand in the file."""
    if len(chosen) > 1:
        raise InputError(f"{sheet.source}: a cut has one {quantity.option}, and {len(chosen)} are given")
    if chosen:
        stated = [quantity.units[word] for word in chosen[0].split("_") if word in quantity.units]
        place = sheet.columns.index(chosen[0]) + 1
        return replace(quantity, column=str(place), unit=stated[-1] if stated else quantity.unit)
    numbers = [str(origin.number) for origin in sheet.origins]
    if quantity.column in numbers and quantity.column not in sheet.columns:
        return replace(quantity, column=str(numbers.index(quantity.column) + 1))
    return quantity


def _with_advice(
    error: InputError, sheet: Sheet, layout: Layout, angles: Sequence[str], levels: Sequence[str]
) -> InputError:
    """The error, ending with an overrule that also settles what would be asked next."""
    if isinstance(error, _OpenChoice):
        angles = angles or error.angles[:1]
        levels = levels or error.levels
    if not levels and layout.level.column:
        levels = layout.level.matches(sheet)
    if not angles:
        with suppress(InputError):
            angles = _angle_columns(sheet, layout, levels or [""])[0]
    if not (advice := likely_columns(sheet, layout.angle, layout.level, angles, levels)):
        return InputError(str(error))
    advised = refusal(sheet.source, advised_path(str(error))[0], *advice)
    return MissingUnitError(str(advised)) if isinstance(error, MissingUnitError) else advised


def _chosen_rows(sheet: Sheet, frequency_hz: float | None) -> tuple[Sheet, list[str], list[str]]:
    """The rows at the design's frequency; the columns that chose them, or that `where` did; and how."""
    conditions = [one.partition(":") for one in overrule_of(sheet.source).all("where")]
    facts = [f"where {name!r} is {value}" for name, _, value in conditions]
    axes = [name for name in sheet.columns if sheet.meaning(name).role in (*DIRECTIONS, "beam")]
    used = [name for name in axes if conditions and not sheet.varies(name)]
    stating = frequency_column(sheet)
    hertz = None if stating is None else row_frequencies(sheet, stating, frequency_hz)
    if stating is None or hertz is None:
        return sheet, used, facts
    best = nearest(hertz, frequency_hz)
    if np.ptp(hertz) <= _COUNTER_JITTER * abs(hertz[0]):
        _warn_of_other_frequency(sheet.source, float(hertz[0]), frequency_hz)
    elif best is None:
        row = int(np.abs(hertz - (frequency_hz or 0)).argmin())
        raise refusal(
            sheet.source,
            f"{sheet.source} is for {listed(hertz)}; give one of those as {argument('frequency_hz')}, "
            f"or pick one sweep with {argument('where')}",
            f"where={sheet.reference(stating)}:{sheet.text(stating)[row][1]}",
        )
    else:
        sheet = sheet.take(np.flatnonzero(hertz == best))
        facts.append(f"the rows at {frequency_text(best)}")
    return sheet, [*used, stating], facts


def _warn_of_other_frequency(what: str, stated_hz: float, design_hz: float | None) -> None:
    if design_hz and stated_hz > 0 and nearest(np.array([stated_hz]), design_hz) is None:
        warn(
            f"{what} is for {frequency_text(stated_hz)}, and the pattern is predicted at "
            f"{frequency_text(design_hz)}; check {argument('frequency_hz')}"
        )


def _by_position(sheet: Sheet, layout: Layout) -> Layout:
    """Without a header: angles come first and levels second, in units that their values leave no doubt of."""
    angle = layout.angle
    level = layout.level
    assumed = []
    if level.column is None and len(sheet.columns) == 2:
        level = replace(level, column="1" if angle.column == "2" else "2")
    if angle.column is None and level.column not in (None, "1"):
        steps = np.diff(sheet.numbers(sheet.columns[0], np.nan))
        is_sweep = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9 if len(steps) else False
        is_counter = len(sheet.columns) > 2 and sheet.counts(sheet.columns[0])
        angle = replace(angle, column="1") if is_sweep and not is_counter else angle
    if angle.column is None or level.column is None:
        raise _OpenChoice(
            f"{sheet.source} has {len(sheet.columns)} columns and no header; give their numbers as "
            f"{argument('angle_column')} and {argument('level_column')}"
        )
    angles, levels = (sheet.numbers(one.require(sheet), np.nan, one is level) for one in (angle, level))
    if angle.unit is None and (np.abs(angles) > 2 * np.pi + 0.01).any():
        angle = replace(angle, unit="deg")
        assumed.append(f"degrees in column {angle.column}")
    if level.unit is None and (levels < -1).any():
        level = replace(level, unit="db")
        assumed.append(f"dB in column {level.column}")
    if assumed and angle.unit and level.unit:
        warn(
            f"{sheet.source} has no header, and by its values has {' and '.join(assumed)}; "
            f"{argument('angle_unit')} and {argument('level_unit')} say so for certain"
        )
    return replace(layout, angle=angle, level=level)


def _level_columns(sheet: Sheet, layout: Layout, frequency_hz: float | None) -> list[str]:
    """One column, or the real and the imaginary part."""
    level = layout.level
    names = [name for name in sheet.columns if name and sheet.has_numbers(name)]
    if level.column is None and LEVEL.candidates(sheet.columns) and len(names) < 2:
        raise InputError(f"{sheet.source}: its column of levels or of angles is empty")
    real = [name for name in names if has(name, "re") or name == "i"]
    imaginary = [name for name in names if has(name, "im") or name == "q"]
    if level.column is not None:
        groups = [[name] for name in level.matches(sheet)]
    elif real and len(real) == len(imaginary):
        groups = [list(pair) for pair in zip(real, imaginary, strict=True)]
    else:
        taken = layout.angle.matches(sheet) if layout.angle.column else []
        free = [
            name
            for name in names
            if name not in taken and not _is_phase(name) and name != frequency_column(sheet)
        ]
        others = [name for name in free if not ANGLE.candidates([name]) and name != "index"]
        is_by_frequency = column_frequencies(sheet, others, frequency_hz)
        groups = [[name] for name in level.candidates(free) or (others if is_by_frequency else ())]
    hertz = column_frequencies(sheet, [group[0] for group in groups], frequency_hz)
    if len(set(hertz.values())) > 1:
        known = np.array(list(hertz.values()))
        if (best := nearest(known, frequency_hz)) is None:
            raise _OpenChoice(
                f"{sheet.source} has levels at {listed(known)}; give one of those as "
                f"{argument('frequency_hz')}, or choose with {argument('level_column')}",
                levels=min(groups, key=lambda group: abs(hertz[group[0]] - (frequency_hz or 0))),
            )
        groups = [group for group in groups if hertz[group[0]] == best]
    polarized = [
        group for group in groups if layout.component and _names_component(sheet, group[0], layout.component)
    ]
    if not polarized:
        layout.warn_of_unused(["component"], f"no column of {sheet.source} is named for that polarization")
    groups = polarized or groups
    in_db = [group for group in groups if words_of(group[0]) & set(DECIBEL_WORDS)]
    if level.column is None and level.unit in (None, "db"):
        groups = in_db or groups  # beside it, a column such as "voltage" or "loss" is something else
    if level.column is None:
        groups = whole_field(sheet, groups)
    if len(groups) != 1:
        raise _OpenChoice(level.undecided(sheet, [one[0] for one in groups]), levels=strongest(sheet, groups))
    if hertz:
        _warn_of_other_frequency(
            f"{sheet.source}: {sheet.label(groups[0][0])}", hertz[groups[0][0]], frequency_hz
        )
    return groups[0]


def _of_other_frequencies(sheet: Sheet, level: str) -> list[str]:
    """The columns that the frequency ruled out, and the phases. Leaving those unread needs no warning."""
    stated = [column_frequencies(sheet, [name], None) for name in sheet.columns if name]
    hertz = {name: one for column in stated for name, one in column.items()}
    if level not in hertz or len(set(hertz.values())) == 1:
        return []
    return [name for name in hertz if hertz[name] != hertz[level] or _is_phase(name)]


def _is_phase(name: str) -> bool:
    """'ang' alone is the angle, and beside a level's name its phase."""
    return has(name, "phase") or ("ang" in words_of(name) and name not in ("ang", "ang_deg", "ang_rad"))


def _names_component(sheet: Sheet, column: str, component: str) -> bool:
    """Phi='0deg' in a header names the cut, not the polarization."""
    return bool(re.search(rf"{component}(?!\s*=)", sheet.title(column), re.IGNORECASE))


def _angle_columns(sheet: Sheet, layout: Layout, levels: Sequence[str]) -> tuple[list[str], list[str]]:
    """One, or theta and phi where both vary; and those that stay at one angle."""
    angle = layout.angle
    # A level's header may name the cut, as in dB(Gain) Phi='0deg'.
    like = [
        name
        for name in ANGLE.candidates(sheet.columns)
        if name not in levels and not LEVEL.candidates([name]) and not _is_phase(name)
    ]
    like = like or [name for name in sheet.columns if name not in levels and _is_direction(name)]
    with_units = [name for name in like if words_of(name) & set(ANGLE_UNITS)]
    like = with_units or like  # beside Theta [deg], Abs(Theta) is a level
    # Beside "2.4 GHz (dB)", "2.4 GHz (deg)" is a phase.
    like = [name for name in like if not re.fullmatch(r"[\d_]+[kmg]?hz_(deg|rad)", name)] or like
    varying = _swept(sheet, like)
    fixed = [name for name in like if name not in varying]
    found = varying or like if angle.column is None else angle.matches(sheet)
    roles = {sheet.meaning(name).role or "": name for name in varying}
    pair = next((pair for pair in PAIRS if set(pair) == set(roles) and len(varying) == 2), None)
    if pair and set(found) <= set(varying) and not sheet.chosen("angle"):
        theta, phi = (roles[role] for role in pair)
        is_one_sweep = len({cell for _, cell in sheet.text(found[0])}) > 0.8 * len(sheet.rows)
        is_theta = found == [theta] and pair[0] == "theta"
        is_usual = pair in (
            ("theta", "phi"),
            ("azimuth", "elevation"),
        )  # another may be a readout of one axis
        is_grid = is_usual or 2 * len({cell for _, cell in sheet.text(theta)}) <= len(sheet.rows)
        if (angle.column is None and is_grid) or (
            is_theta and not is_one_sweep and layout.boresight_deg is None
        ):
            return [theta, phi], fixed
    if angle.column is None:  # the angle that was set goes before a positioner's other axes
        found = [name for name in found if name in sheet.chosen() or has(name, "angle", "theta")] or found
    if (
        len(found) > 1
        and levels[0]
        and len({re.sub(r"[\d_]|column|[kmg]?hz", "", name) for name in found}) == 1
    ):
        # Each level has its own column of angles, to its left.
        before = [name for name in found if sheet.columns.index(name) < sheet.columns.index(levels[0])]
        between = sheet.columns[sheet.columns.index(found[0]) : sheet.columns.index(found[1])]
        found = before[-1:] if before and len(between) > 1 else found
    if len(found) != 1:
        raise _OpenChoice(angle.undecided(sheet, found), found)
    if found[0] in levels:
        raise InputError(f"{sheet.source}: {sheet.label(found[0])} cannot be both the angle and the level")
    return found, fixed


def _is_direction(column: str) -> bool:
    """For a name that also has a level's word, as 'Abs angle (deg)' has."""
    return has(column, *DIRECTIONS) and bool(words_of(column) & set(ANGLE_UNITS)) and not _is_phase(column)


def _swept(sheet: Sheet, columns: Sequence[str]) -> list[str]:
    varying = [name for name in columns if sheet.varies(name)]
    if len(varying) < 2:
        return varying
    values = ({as_complex(cell) for cell in {cell for _, cell in sheet.text(name)}} for name in varying)
    spans = [np.ptp([value.real for value in one if value is not None] or [0]) for one in values]
    return [name for name, span in zip(varying, spans, strict=True) if span >= JITTER * max(spans)]


def _level_db(sheet: Sheet, level: Quantity, columns: Sequence[str]) -> tuple[Floats, str]:
    labels = " and ".join(map(sheet.label, columns))
    if len(columns) == 3:  # the levels of the x, y and z components
        parts = [from_db(_level_db(sheet, level, [name])[0]) for name in columns]
        return to_db(np.hypot.reduce(parts)), f"{labels} as the field"
    if len(columns) > 1:
        if level.unit not in (None, "amplitude"):
            warn(f"{argument('level_unit')} has no effect, as {sheet.source} has real and imaginary parts")
        field = np.hypot.reduce([sheet.numbers(name, np.nan) for name in columns])
        return to_db(field), f"{labels} as the field"
    if level.unit_of(sheet, columns[0]) != "db" and (sheet.numbers(columns[0], np.nan) < 0).any():
        raise _OpenChoice(f"{sheet.source}: {columns[0]} has negative values, as only decibels can")
    level_db = level.decibels(sheet, columns[0], np.nan)
    unit = level.unit_of(sheet, columns[0])
    if names_a_loss(columns[0]) and unit == "db" and np.nansum(level_db) > 0:
        return -level_db, f"{labels} as the loss in dB"
    return level_db, f"{labels} as the level in {UNIT_NAMES[unit]}"


def _check_one_sweep(source: str, degrees: Sequence[Floats], one_sweep: str | None) -> None:
    if len(set(zip(*(one.tolist() for one in degrees), strict=True))) < len(degrees[0]):
        raise several_sweeps(source, "direction", one_sweep)


def _cut_of_sphere(
    source: str, directions: Directions, level_db: Floats, plane: str | None
) -> tuple[Floats, Floats, str]:
    theta = directions.theta_deg
    phi = directions.phi_deg
    rows = np.flatnonzero(np.isfinite(level_db + theta + phi))
    fields = np.outer(from_db(level_db[rows]), [1, 0]).astype(complex)
    sphere = FarField(source, None, theta[rows], phi[rows], fields)
    plane = sphere.choose_plane(plane)
    cut = sphere.cut(plane)
    return cut.angles_deg, to_db(cut.fields[:, 0]), plane


def _check_angles(sheet: Sheet, column: str, degrees: Floats, level_db: Floats, layout: Layout) -> None:
    lacks_angle = np.isnan(degrees) & ~np.isnan(level_db)
    if lacks_angle.any():
        lines = [sheet.rows[row][0] for row in np.flatnonzero(lacks_angle)]
        problem = f"{sheet.source}, line {lines[0]} has a level but no angle"
        raise leaving_out(sheet.source, problem, sheet.rows, lines)
    known = degrees[~np.isnan(degrees)]
    if len(known) and layout.boresight_deg is None and known.min() >= 0 and 90 < known.max() <= 270:
        likely = 180 if known.min() > 45 else 90
        raise refusal(
            sheet.source,
            f"{sheet.source}: {sheet.label(column)} runs from {known.min():g} to {known.max():g}, "
            f"which leaves open where broadside is; give {argument('boresight_deg', likely)}, or 0",
            f"boresight={likely}",
        )
