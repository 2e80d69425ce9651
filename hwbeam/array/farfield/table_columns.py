"""What each column of a pattern table holds: by its header, by the overrule, or else by its values.

What stays open is refused once, with an overrule that settles all of it.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from hwbeam.array.farfield.axes import PAIRS
from hwbeam.array.farfield.headers import LEVEL_PARTS, Axis, Column, Value, is_derived, meaning_of
from hwbeam.array.farfield.meaning import (
    JITTER,
    NARROWEST_SWEEP_DEG,
    WIDEST_RADIANS,
    check_not_in_rows,
    likely_angle_unit,
    likely_level_unit,
    likely_pair,
    look_like_radians,
    look_like_zenith_angles,
    look_linear,
    with_theta_and_phi,
)
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.overrule import refusal, with_overrule
from hwbeam.base.tables.sheet import Sheet
from hwbeam.base.tables.vocabulary import DIRECTIONS, UNITS

_PLACES = (*DIRECTIONS, "u", "v")
_SURELY_HERTZ = 1e6  # no antenna's frequency is this large in another unit
_SURELY_MEGAHERTZ = 100  # only a guess for the advice
_PHASE_SPAN_DEG = (60, 360)  # a column of phases reaches at least the first, and at most the second
_H_OR_V = re.compile(r"(?<![a-z(\[])[hv](?![a-z])", re.IGNORECASE)  # in brackets, V is for volts
_MOST_NAMED = 4  # problems in one message


class TableColumns:
    """The columns of `sheet`. `matrix` has all of its numbers, if the sheet holds only the first rows."""

    def __init__(self, sheet: Sheet, matrix: Floats | None) -> None:
        check_not_in_rows(sheet)
        self.sheet = sheet = with_theta_and_phi(sheet)
        self.source = sheet.source
        self._numbers: Callable[[str], Floats] = cache(lambda name: sheet.numbers(name, np.nan))
        if matrix is not None:
            self._numbers = dict(zip(sheet.columns, matrix.T, strict=True)).__getitem__
        self._is_plain = matrix is not None
        self._problems: list[str] = []
        self._words: list[str] = []
        found = {name: self._meaning(name) for name in sheet.columns if name}
        self._meanings = {name: meaning for name, meaning in found.items() if meaning}
        self._find_angle()
        self._name_angle_across()
        self._drop_spare_angles()
        self._drop_readouts()
        self._find_level()
        self._find_polarizations()
        self._pair_phases()

    def used(self) -> list[Column]:
        """Each with its unit."""
        self._advise_on_unknown()
        self._check_angles()
        self._check_elevation()
        columns = [self._column(name) for name in self._meanings]
        if self._words:
            problems = list(dict.fromkeys(self._problems))[:_MOST_NAMED]
            raise refusal(self.source, f"{self.source}: {'; '.join(problems)}", *self._words)
        derived = [name for name in self.sheet.columns if is_derived(self.sheet.title(name))]
        self.sheet.warn_of_unused([*self._meanings, *derived])
        self._warn_of_dropped_phases()
        return columns

    def other_sweep(self) -> str | None:
        """The overrule for an unused column that could tell a direction's several rows apart."""
        sheet = self.sheet
        for name in self._unknown(numeric=False):
            cells = list(dict.fromkeys(cell for _, cell in sheet.text(name)))
            if self._is_plain:
                cells = [f"{value:g}" for value in np.unique(self._numbers(name))]
            if not 1 < len(cells) <= len(self._numbers(self._angles()[0])) // 2:
                continue
            if self._is_numeric(name) and len(cells) > 2:
                values = np.unique(self._numbers(name))
                if values[0] in (0, 1) and (np.diff(values) == 1).all():
                    return f"element={sheet.reference(name)}"
                partner = _partner(self._angle_roles()[0]) if len(self._angles()) == 1 else None
                if partner and NARROWEST_SWEEP_DEG <= np.ptp(values) <= 360:
                    return sheet.assignment(partner, name, "deg")
            return f"where={sheet.reference(name)}:{cells[0]}"
        return None

    def _meaning(self, name: str) -> Axis | Value | None:
        """A role that the user gives keeps the component, the element and the frequency of its header."""
        meaning = meaning_of(self.source, self.sheet.title(name))
        if name not in self.sheet.chosen() or not isinstance(meaning, Value):
            return meaning
        stated = self._stated(name)
        if not isinstance(stated, Value) or _family(stated) != _family(meaning):
            return meaning
        kind = stated.kind if meaning.kind in ("field", "gain") else meaning.kind
        return replace(stated, part=meaning.part, unit=meaning.unit, scale=meaning.scale, kind=kind)

    def _stated(self, name: str) -> Axis | Value | None:
        """What the file's own header says of a column."""
        return meaning_of(self.source, self.sheet.origins[self.sheet.columns.index(name)].title)

    def _angles(self) -> list[str]:
        return [name for name, one in self._meanings.items() if isinstance(one, Axis) and one.name in _PLACES]

    def _angle_roles(self) -> list[str]:
        return [one.name for one in self._meanings.values() if isinstance(one, Axis) and one.name in _PLACES]

    def _values(self) -> dict[str, Value]:
        return {name: one for name, one in self._meanings.items() if isinstance(one, Value)}

    def _is_numeric(self, name: str) -> bool:
        try:
            return bool(np.isfinite(self._numbers(name)).any())
        except InputError:
            return False

    def _varies(self, name: str) -> bool:
        return self._is_numeric(name) and bool(
            np.nanmax(self._numbers(name)) > np.nanmin(self._numbers(name))
        )

    def _unknown(self, numeric: bool = True) -> list[str]:
        names = [name for name in self.sheet.columns if name not in ("", "index", *self._meanings)]
        return [name for name in names if not numeric or self._varies(name)]

    def _find_angle(self) -> None:
        """'Turntable position' and 'Deg' are the angle, in a table that has no plainer one."""
        if self._angles():
            return
        candidates: dict[str, list[str]] = {}
        for name in self.sheet.columns:
            role = self.sheet.meaning(name).role
            is_free = name not in self._meanings or name in ("ang", "ang_deg", "ang_rad")
            if is_free and role is not None and role in DIRECTIONS:
                candidates.setdefault(role, []).append(name)
        for role, names in candidates.items():
            # A phase has the unit of an angle too, but does not run one way.
            name = next(filter(self._is_monotonic, names), names[0])
            self._meanings[name] = Axis(role, self.sheet.meaning(name).unit)

    def _is_monotonic(self, name: str) -> bool:
        if not self._varies(name):
            return False
        steps = np.diff(self._numbers(name))
        return bool((steps >= 0).all() or (steps <= 0).all())

    def _name_angle_across(self) -> None:
        """Bare numbers across the header are the other angle than that of the rows."""
        roles = self._angle_roles()
        if len(roles) == 2 and roles[1] == "angle" and self.sheet.origins[-2].key == "across":
            self._meanings[self._angles()[1]] = Axis(
                _partner(roles[0]) or "angle", self.sheet.meaning(self._angles()[1]).unit
            )

    def _find_level(self) -> None:
        """Beside the angles, one column with no known name is the level, as MATLAB's `pat` is."""
        unknown = self._unknown()
        if self._angles() and not self._values() and len(unknown) == 1:
            is_free = self.sheet.meaning(unknown[0]).role in (None, "beam", "weight")
            if is_free and np.nanmin(self._numbers(unknown[0])) < -1:
                self._meanings[unknown[0]] = Value("level", "total", "field")

    def _find_polarizations(self) -> None:
        """Over two angles, H and V in headers that are otherwise alike. In one cut they may be planes."""
        titles = {name: self.sheet.title(name) for name in self._values() if name not in self.sheet.chosen()}
        stems = Counter(_H_OR_V.sub("H", title) for title in titles.values())
        for name, title in titles.items() if sum(map(self._varies, self._angles())) > 1 else ():
            if _H_OR_V.search(title) and stems[_H_OR_V.sub("H", title)] == 2:
                spelt = _H_OR_V.sub(lambda letter: f"{letter[0]}pol".lower(), title, count=1)
                self._meanings[name] = meaning_of(self.source, spelt) or self._meanings[name]

    def _pair_phases(self) -> None:
        """Phases that only the user names belong to the levels in turn."""
        values = self._values()
        levels = [value for value in values.values() if _family(value) == "level"]
        phases = [name for name in self.sheet.chosen("phase") if not isinstance(self._stated(name), Value)]
        for name, level in zip(phases, levels, strict=True) if len(phases) == len(levels) else ():
            self._meanings[name] = replace(level, part="phase", unit=values[name].unit)

    def _drop_spare_angles(self) -> None:
        """Beside theta or azimuth, a positioner's `tilt` counts only if it sweeps the other angle."""
        roles = dict(zip(self._angles(), self._angle_roles(), strict=True))
        plain = [
            name for name, role in roles.items() if name in self.sheet.chosen() or _is_named_for(name, role)
        ]
        plain_roles = {roles[name] for name in plain}
        spans = {name: np.ptp(self._numbers(name)) if self._varies(name) else 0 for name in roles}
        is_any_swept = any(map(self._varies, plain))
        for name, role in roles.items():
            completes = any({*plain_roles, role} == set(pair) != plain_roles for pair in PAIRS)
            is_spare = spans[name] <= JITTER * max(spans.values()) or (is_any_swept and not completes)
            if is_spare and name not in plain and len(roles) > 1:
                del self._meanings[name]

    def _drop_readouts(self) -> None:
        """A `sensor` with a new value in each row is no element, and an `RF` with no unit no frequency."""
        for name, axis in list(self._meanings.items()):
            if not isinstance(axis, Axis) or name in self.sheet.chosen() or _is_named_for(name, axis.name):
                continue
            is_counter = axis.name == "element" and self._is_numeric(name)
            is_readout = is_counter and 2 * len(np.unique(self._numbers(name))) > len(self._numbers(name))
            if is_readout or axis == Axis("frequency", None):
                del self._meanings[name]

    def _advise(self, problem: str, role: str, name: str, unit: str | None = None) -> None:
        self._problems.append(problem)
        self._words.append(self.sheet.assignment(role, name, unit))

    def _advise_on_unknown(self) -> None:
        """The likeliest roles of the columns whose names say nothing."""
        unknown = self._unknown()
        has_values = any(value.part != "phase" for value in self._values().values())
        if self._angles() and has_values:
            return
        if len(unknown) < (not self._angles()) + (not has_values):
            raise InputError(
                f"{self.source} needs a column of angles and one of a field, such as angle_deg,re0,im0 "
                "or theta_deg,phi_deg,gain_db"
            )
        labels = ", ".join(map(self.sheet.label, unknown[:_MOST_NAMED]))
        lacking = "field" if self._angles() else "angle"
        problem = f"no header names the {lacking}, which could be in {labels}"
        if not self._angles():
            unknown = self._advise_on_angles(problem, unknown, has_values)
        if not has_values:
            self._advise_on_field(problem, unknown)

    def _advise_on_angles(self, problem: str, unknown: list[str], has_values: bool) -> list[str]:
        """Returns the columns that are left. Two angles form a grid, in which each value comes again."""
        distinct = {name: len(np.unique(self._numbers(name))) for name in unknown}
        rows = len(self._numbers(unknown[0]))
        grid = [name for name in unknown if 3 * distinct[name] <= rows][:2]
        if len(grid) < 2 or distinct[grid[0]] * distinct[grid[1]] > 2 * rows:
            even = [name for name in unknown if np.ptp(np.diff(np.unique(self._numbers(name)))) < 0.02]
            roles = {(even or unknown)[0]: "angle"}
        else:
            grid.sort(key=lambda name: np.ptp(self._numbers(name)))
            roles = dict(zip(grid, likely_pair(*map(self._numbers, grid)), strict=True))
        for name, role in roles.items():
            self._advise(problem, role, name, likely_angle_unit(self._numbers(name)))
        return [name for name in unknown if name not in roles]

    def _advise_on_field(self, problem: str, unknown: list[str]) -> None:
        in_pairs = len(unknown) % 2 == 0
        has_phases = in_pairs and all(map(self._looks_like_phase, unknown[1::2]))
        is_signed = [np.nanmin(self._numbers(name)) < 0 < np.nanmax(self._numbers(name)) for name in unknown]
        for place, name in enumerate(unknown):
            if has_phases and place % 2:
                self._advise(problem, "phase", name, "deg")
            elif in_pairs and not has_phases and any(is_signed[1::2]):
                self._advise(problem, ("re", "im")[place % 2], name)
            else:
                self._advise(problem, "level", name, likely_level_unit(self._numbers(name)))

    def _looks_like_phase(self, name: str) -> bool:
        values = self._numbers(name)
        return bool(
            _PHASE_SPAN_DEG[0] < np.nanmax(np.abs(values)) <= _PHASE_SPAN_DEG[1] and np.nanmax(values) > 20
        )

    def _check_angles(self) -> None:
        """One angle or a pair may vary, and each role has one column."""
        roles = dict(zip(self._angles(), self._angle_roles(), strict=True))
        varying = [name for name in roles if self._varies(name)]
        first_of = {roles[name]: name for name in varying[::-1]}
        pair = next((pair for pair in PAIRS if set(pair) <= set(first_of)), ())
        kept = [first_of[role] for role in pair] or varying[:1]
        for name in varying:
            if name not in kept:
                self._problems.append(f"{self.sheet.label(name)} varies beside {self.sheet.label(kept[0])}")
                self._words.append(self._without(name, kept))

    def _check_elevation(self) -> None:
        """Some ranges call theta the elevation."""
        names = dict(zip(self._angle_roles(), self._angles(), strict=True))
        elevation = names.get("elevation")
        around = names.get("azimuth") or names.get("phi")
        if elevation is None or around is None or elevation in self.sheet.chosen():
            return
        if look_like_zenith_angles(self._numbers(elevation), self._numbers(around)):
            problem = f"{self.sheet.label(elevation)} runs far past 90 degrees, as theta does"
            self._advise(problem, "theta", elevation, "deg")
            self._advise(problem, "phi", around, "deg")

    def _without(self, name: str, kept: list[str]) -> str:
        """A column that only follows the angles is skipped. Of another sweep, one step is chosen."""
        places = np.column_stack([self._numbers(one) for one in kept])
        if len(np.unique(places, axis=0)) > len(places) // 2:
            return f"skip={self.sheet.reference(name)}"
        return f"where={self.sheet.reference(name)}:{min(self._numbers(name), key=abs):g}"

    def _column(self, name: str) -> Column:
        meaning = self._meanings[name]
        if isinstance(meaning, Axis):
            numbers = self._numbers(name) if self._is_plain else self.sheet.numbers(name)
            meaning = self._axis_with_unit(name, meaning, numbers)
        else:
            numbers = self._numbers(name)
            meaning = self._value_with_unit(name, meaning, numbers)
        is_chosen = isinstance(meaning, Value) and name in self.sheet.chosen()  # and so not to be skipped
        return Column(
            self.sheet.title(name), meaning, numbers, None if is_chosen else self.sheet.reference(name)
        )

    def _axis_with_unit(self, name: str, axis: Axis, numbers: Floats) -> Axis:
        label = self.sheet.label(name)
        largest = np.abs(numbers).max()
        kind = UNITS[axis.unit].kind if axis.unit else None
        if axis.name == "frequency" and kind != "frequency":
            if largest < _SURELY_HERTZ:
                unit = "mhz" if largest >= _SURELY_MEGAHERTZ else "ghz"
                self._advise(f"{label} does not state its unit", axis.name, name, unit)
            return replace(axis, unit="hz")
        if axis.name not in DIRECTIONS:
            return axis if axis.name == "frequency" else replace(axis, unit=None)
        if kind != "angle":
            if 0 < largest <= WIDEST_RADIANS:
                self._advise(f"{label} does not state its unit", axis.name, name, "rad")
            return replace(axis, unit="deg")
        if name not in self.sheet.chosen():
            if axis.unit == "deg" and largest and self._are_radians():
                self._advise(f"{label} ends at {largest:.3g}, as radians do", axis.name, name, "rad")
            elif axis.unit == "rad" and largest > WIDEST_RADIANS:
                self._advise(f"{label} reaches {largest:.3g}, as degrees do", axis.name, name, "deg")
        return axis

    def _are_radians(self) -> bool:
        angles = [self._numbers(name) for name in self._angles()]
        return bool(np.nanmax(np.abs(angles)) <= WIDEST_RADIANS) and any(map(look_like_radians, angles))

    def _value_with_unit(self, name: str, value: Value, numbers: Floats) -> Value:
        label = self.sheet.label(name)
        role = "level" if value.kind == "field" else "gain"
        if value.part == "phase" and value.unit is None:
            phases = [self._numbers(one) for one, other in self._values().items() if other.part == "phase"]
            largest = np.abs(np.nan_to_num(numbers)).max()
            if largest and np.abs(np.nan_to_num(phases)).max() <= WIDEST_RADIANS:
                self._advise(f"{label} does not state its unit", "phase", name, "rad")
            return replace(value, unit="deg")
        if value.part == "level":
            bare = [one for one, other in self._values().items() if other.part == "level"]
            if any((self._numbers(one) < 0).any() for one in bare):
                warn(f"{self.source}: the levels state no unit, and are read as dB because some are negative")
            else:
                unit = likely_level_unit(numbers, "amplitude" if role == "level" else "linear")
                self._advise(f"{label} does not state its unit (db, amplitude or power)", role, name, unit)
            return replace(value, part="db")
        if value.part in ("amplitude", "power") and (numbers < 0).any():
            self._advise(f"{label} has negative values, as only decibels can", role, name, "db")
        if value.part == "db" and name not in self.sheet.chosen() and self._are_all_linear():
            words = [self.sheet.assignment("level", one, "amplitude") for one in self._in_decibels()]
            warn(
                f"{self.source}: the levels are read as dB, as the header says, but they look linear; "
                f"if they are amplitudes, give {with_overrule(self.source, *words)}"
            )
        return value

    def _in_decibels(self) -> list[str]:
        return [name for name, value in self._values().items() if value.part == "db"]

    def _are_all_linear(self) -> bool:
        return all(look_linear(self._numbers(name)) for name in self._in_decibels())

    def _warn_of_dropped_phases(self) -> None:
        values = self._values()
        if any(value.part not in (*LEVEL_PARTS, "level") for value in values.values()):
            return
        phases = [name for name in self._unknown() if self._looks_like_phase(name)]
        if len(phases) == len(values) and self.other_sweep() is None:
            words = [f"phase={self.sheet.reference(name)}:deg" for name in phases]
            warn(
                f"{self.source} is read without phases, and {self.sheet.label(phases[0])} looks like one, "
                f"which can change the beam; to use it, give {with_overrule(self.source, *words)}"
            )


def _is_named_for(column: str, role: str) -> bool:
    """By the role's own word or its start, as in `freq`, and not by another word for it."""
    return any(map(role.startswith, words_of(column)))


def _partner(role: str) -> str | None:
    return next((other for pair in PAIRS if role in pair for other in pair if other != role), None)


def _family(value: Value) -> str:
    return "level" if value.part in (*LEVEL_PARTS, "level") else value.part
