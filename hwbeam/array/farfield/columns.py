"""Far fields from columns of numbers, whichever file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.farfield.field import Basis, FarField, as_spherical, joined
from hwbeam.array.farfield.headers import Axis, Value, is_derived, meaning_of
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor, power
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.columns import names_a_loss
from hwbeam.base.units import HERTZ

_BASES: dict[Basis, tuple[str, str]] = {
    "spherical": ("theta", "phi"),
    "ludwig3": ("x", "y"),
    "circular": ("right", "left"),
}
# Where a file gives the level in several ways, the first of these is used.
_KINDS = ("realized", "field", "power", "absolute", "gain", "directivity")
_MOST_NAMED = 8  # columns in one message
_LEVELS = ("db", "amplitude", "power")


@dataclass(frozen=True, eq=False)
class _Column:
    header: str
    value: Value
    numbers: Floats


@dataclass(frozen=True, eq=False)
class _Component:
    field: Complexes
    kind: str
    has_phase: bool
    columns: tuple[_Column, ...]


def far_fields_from_columns(
    source: str,
    headers: Sequence[str],
    columns: Sequence[Floats],
    bare_gain_unit: str | None = None,
    bare_angle_unit: str | None = None,
) -> list[FarField]:
    """One for each frequency and element, in the order of the elements' numbers. NaN is a gap.

    A simulator's format says what a gain or an angle with no unit is in. Without `bare_gain_unit` the table
    is taken as measured, so that its gain in dBi is realized gain.
    """
    axes: dict[str, Floats] = {}
    groups: dict[tuple[int | None, tuple[tuple[str, float], ...]], list[_Column]] = {}
    for header, numbers in zip(headers, columns, strict=True):
        meaning = meaning_of(source, header)
        if is_derived(header) or (meaning is None and np.isnan(numbers).all()):
            continue
        if meaning is None:
            warn(f"{source}: the column {header!r} is not used")
        elif isinstance(meaning, Axis):
            if meaning.name in axes:
                raise InputError(f"{source}: two columns give the {meaning.name}")
            axes[meaning.name] = _axis(source, header, meaning, numbers, bare_angle_unit)
        else:
            column = _Column(
                header, _with_units(source, header, meaning, bare_gain_unit, bare_angle_unit), numbers
            )
            groups.setdefault((meaning.element, tuple(meaning.fixed.items())), []).append(column)
    if not groups:
        raise InputError(f"{source} has no column of a field, such as re0 and im0, or gain_db and phase_deg")
    found: dict[tuple[float, float], list[FarField]] = {}
    unused: list[str] = []
    for (element, fixed), group in groups.items():
        count = len(group[0].numbers)
        where = axes | {name: np.full(count, value) for name, value in fixed}
        whole, used = _far_field(source, where, group)
        unused += [column.header for column in group if column not in used]
        hertz = where.get("frequency", np.zeros(1))
        elements = where.get("element", np.full(1, element or 0))
        if element is not None and "element" in axes:
            raise InputError(f"{source} numbers its elements both in a column and in the headers")
        for one_hertz, at_frequency in _split(hertz, np.arange(count)):
            for number, rows in _split(elements, at_frequency):
                part = replace(whole, theta_deg=whole.theta_deg[rows], phi_deg=whole.phi_deg[rows])
                part = replace(part, fields=whole.fields[rows], frequency_hz=one_hertz or None)
                found.setdefault((one_hertz, number), []).append(part)
    if unused and bare_gain_unit is None:  # a simulator's own columns only repeat the field
        more = f" and {len(unused) - _MOST_NAMED} more" if unused[_MOST_NAMED:] else ""
        warn(
            f"{source}: other columns give the pattern, so these are not used: "
            f"{', '.join(map(repr, unused[:_MOST_NAMED]))}{more}"
        )
    _check_numbering(source, list(found), {element for element, _ in groups})
    return [joined(found[key]) for key in sorted(found)]


def _split(values: Floats, rows: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The rows that have each value. A single value stands for every row."""
    if len(values) == 1:
        return [(float(values[0]), rows)]
    rows = rows[np.argsort(values[rows], kind="stable")]
    return [
        (float(values[part[0]]), part) for part in np.split(rows, np.flatnonzero(np.diff(values[rows])) + 1)
    ]


def _check_numbering(source: str, keys: list[tuple[float, float]], in_headers: set[int | None]) -> None:
    if None in in_headers and len(in_headers) > 1:
        raise InputError(f"{source}: some columns have an element's number and some have none")
    numbers = sorted({number for _, number in keys})
    first = 1 if numbers[0] >= 1 else 0
    for expected, number in enumerate(numbers if len(numbers) > 1 else (), first):
        if number != expected:
            raise InputError(f"{source}: element {expected} is missing; elements count from 0 or 1")
    if len(keys) != len(numbers) * len({hertz for hertz, _ in keys}):
        raise InputError(f"{source} does not have every element at every frequency")


def _axis(source: str, header: str, axis: Axis, numbers: Floats, bare_angle_unit: str | None) -> Floats:
    if not np.isfinite(numbers).all():
        raise InputError(f"{source}: {header} needs a finite number in every row")
    if axis.name in ("element", "u", "v"):
        return numbers
    if axis.name == "frequency":
        if axis.unit is None or axis.unit not in HERTZ:
            raise InputError(f"{source}: the column {header!r} does not state its unit, as in frequency_ghz")
        return numbers * HERTZ[axis.unit]
    # Nobody sweeps more than a full turn in radians.
    unit = axis.unit or bare_angle_unit or ("deg" if np.abs(numbers).max() > 7 or not numbers.any() else None)
    if unit not in ("deg", "rad"):
        raise InputError(f"{source}: the column {header!r} does not state its unit, as in {axis.name}_deg")
    if unit == "deg":
        return numbers
    # Radians are written with few digits, which must not move a right angle past the horizon.
    degrees = np.degrees(numbers)
    return np.asarray(np.where(np.abs(degrees - degrees.round()) < 0.06, degrees.round(), degrees))


def _with_units(
    source: str, header: str, value: Value, gain_unit: str | None, angle_unit: str | None
) -> Value:
    if value.kind == "absolute" and gain_unit is None:
        value = replace(value, kind="realized")
    if value.part == "level":
        if gain_unit is None:
            raise InputError(f"{source}: the column {header!r} does not state its unit; add (dB) or (linear)")
        return replace(value, part=gain_unit)
    return replace(value, unit=value.unit or angle_unit)


def _far_field(source: str, axes: dict[str, Floats], group: list[_Column]) -> tuple[FarField, list[_Column]]:
    """All the rows as one field, and the columns that it comes from."""
    theta, phi, has_plane = _directions(source, axes)
    others = [column for column in group if column.value.part not in ("re", "im")]
    if others and not any(column.numbers.any() for column in group if column not in others):
        group = others  # some programs write gains only, and zeros for the field
    found = {
        name: component
        for name in dict.fromkeys(column.value.component for column in group)
        if (component := _component(source, [column for column in group if column.value.component == name]))
    }
    if not found:
        raise InputError(f"{source}: the column {group[0].header!r} has no level beside it")

    def merit(names: Sequence[str]) -> tuple[bool, bool, bool]:
        given = [found[name] for name in names if name in found]
        return bool(given), all(one.has_phase for one in given), len(given) == len(names)

    basis = max(_BASES, key=lambda basis: merit(_BASES[basis]))
    names: Sequence[str] = _BASES[basis] if merit(_BASES[basis]) >= merit(["total"]) else ["total", ""]
    used = [found[name] for name in names if name in found]
    if len({one.kind for one in used}) > 1:
        raise InputError(f"{source} gives one component as {used[0].kind} and the other as {used[1].kind}")
    has_phase = all(one.has_phase for one in used)
    if not has_phase and any(one.has_phase for one in used):
        lacking = next(one.columns[0].header for one in used if not one.has_phase)
        raise InputError(f"{source} has the phase of one polarization, and none for {lacking!r}")
    fields: Complexes = np.column_stack(
        [found[name].field if name in found else np.zeros(len(theta), complex) for name in names]
    )
    is_polarized = "total" not in names and (basis == "spherical" or (has_phase and len(used) == 2))
    if is_polarized:
        fields = as_spherical(fields if has_phase else np.abs(fields).astype(complex), basis, phi)
    else:
        total = used[0].field if len(used) == 1 else np.linalg.norm(fields, axis=1)
        fields = np.column_stack([total, np.zeros(len(theta), complex)])
    fields[~np.isfinite(fields).all(axis=1)] = np.nan
    if {"u", "v"} <= set(axes):  # the corners of a grid of u and v are no directions
        fields[np.hypot(axes["u"], axes["v"]) > 1 + 1e-6] = np.nan
    gains = [
        column
        for column in group
        if (column.value.kind, column.value.component) == ("realized", "total")
        and column.value.part in _LEVELS
    ][:1]
    scale = 1.0 if used[0].kind == "realized" else _gain_scale(source, fields, gains[0]) if gains else None
    whole = FarField(
        source,
        None,
        theta,
        phi,
        fields,
        gain_scale=scale,
        has_phase=has_phase,
        is_polarized=is_polarized,
        has_plane=has_plane,
        is_normalized=used[0].kind in ("absolute", "gain", "directivity"),
    )
    return whole, [*gains, *(column for one in used for column in one.columns)]


def _gain_scale(source: str, fields: Complexes, total_gain: _Column) -> float | None:
    gain = _amplitude(source, total_gain) ** 2
    density = power(fields).sum(axis=1)
    known = ~np.isnan(gain + density)
    return float(gain[known].sum() / density[known].sum()) if density[known].any() else None


def _component(source: str, columns: list[_Column]) -> _Component | None:
    by_part: dict[tuple[str, str], _Column] = {}
    for column in columns:
        part = column.value.part
        other = by_part.setdefault((part, column.value.kind if part in _LEVELS else ""), column)
        if other is not column:
            raise InputError(
                f"{source}: the columns {other.header!r} and {column.header!r} give the same thing"
            )
    real, imaginary, phase = (by_part.get((part, "")) for part in ("re", "im", "phase"))
    levels = [by_part[part, kind] for kind in _KINDS for part in _LEVELS if (part, kind) in by_part]
    level = min(levels, key=lambda column: column.value.has_other_words, default=None)
    if real and imaginary:
        field = real.numbers * real.value.scale + 1j * imaginary.numbers * imaginary.value.scale
        return _Component(field, "field", True, (real, imaginary))
    if lone := real or imaginary:
        missing = f"{'im' if real else 're'}{'' if lone.value.element is None else lone.value.element}"
        raise InputError(f"{source}: the column {missing} is missing beside {lone.header!r}")
    if level is None:
        return None
    if phase is None:
        return _Component(_amplitude(source, level).astype(complex), level.value.kind, False, (level,))
    unit = phase.value.unit or ("deg" if (np.abs(phase.numbers) > 7).any() else None)
    if unit is None and phase.numbers.any():
        raise InputError(f"{source}: the column {phase.header!r} does not state its unit; add (deg) or (rad)")
    radians = phase.numbers if unit == "rad" else np.radians(phase.numbers)
    turn = phasor(np.where(np.isfinite(radians), radians, np.nan))
    return _Component(_amplitude(source, level) * turn, level.value.kind, True, (level, phase))


def _amplitude(source: str, column: _Column) -> Floats:
    if column.value.part == "db":
        level_db = column.numbers.clip(-1000, 1000)
        is_loss = names_a_loss(column_name(column.header)) and np.nansum(level_db) > 0
        return from_db(-level_db if is_loss else level_db)
    if (column.numbers < 0).any():
        raise InputError(
            f"{source}: {column.header} has negative values; if it is in dB, say so in the header"
        )
    scaled = column.numbers * column.value.scale
    return np.sqrt(scaled) if column.value.part == "power" else scaled


def _directions(source: str, axes: dict[str, Floats]) -> tuple[Floats, Floats, bool]:
    """Theta and phi, and whether the file says in which plane they lie."""
    given = {name for name in axes if name not in ("frequency", "element")}
    if given == {"theta", "phi"}:
        return axes["theta"], axes["phi"], True
    if given == {"azimuth", "elevation"}:  # azimuth from +z toward +x, then elevation toward +y
        azimuth = np.radians(axes["azimuth"])
        elevation = np.radians(axes["elevation"])
        x = np.cos(elevation) * np.sin(azimuth)
        y = np.sin(elevation)
        z = np.cos(elevation) * np.cos(azimuth)
    elif given == {"u", "v"}:
        x = axes["u"]
        y = axes["v"]
        z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    else:
        varying = [name for name in given if np.ptp(axes[name]) > 0]
        if len(varying) != 1 or varying[0] in ("u", "v"):
            raise InputError(
                f"{source} needs angle_deg, or theta_deg and phi_deg, or azimuth_deg and elevation_deg"
            )
        return axes[varying[0]], np.zeros_like(axes[varying[0]]), False
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y.round(12), x.round(12))), True
