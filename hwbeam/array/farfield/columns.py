"""Far fields from columns of numbers, whichever file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.farfield.axes import Directions, axis_values, directions_of
from hwbeam.array.farfield.field import Basis, FarField, as_spherical, joined, transverse_part
from hwbeam.array.farfield.headers import LEVEL_PARTS, Axis, Column, Value, is_derived, meaning_of
from hwbeam.array.farfield.meaning import peak_together
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor, power
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.columns import names_a_loss
from hwbeam.base.tables.overrule import refusal

_BASES: dict[Basis, tuple[str, ...]] = {
    "spherical": ("theta", "phi"),
    "ludwig3": ("x", "y"),
    "circular": ("right", "left"),
    "cartesian": ("ex", "ey", "ez"),
}
# Where a file gives the level in several ways, the first of these is used.
_KINDS = ("realized", "field", "power", "absolute", "gain", "directivity")
_MOST_NAMED = 8  # columns in one message
_RADIAL_SHARE = 0.01  # of the power; rounding to three digits leaves far less
_SAME_SHAPE = 0.01  # of the peak: two columns that were rounded to 0.1 dB agree this well


@dataclass(frozen=True, eq=False)
class _Column:
    header: str
    value: Value
    numbers: Floats
    reference: str | None


@dataclass(frozen=True, eq=False)
class _Component:
    field: Complexes
    kind: str
    has_phase: bool
    columns: tuple[_Column, ...]


def far_fields_from_columns(
    source: str, headers: Sequence[str], columns: Sequence[Floats], bare_gain_unit: str
) -> list[FarField]:
    """For a simulator's format, which says what a gain with no unit is in. Its angles are in degrees."""
    known = []
    for header, numbers in zip(headers, columns, strict=True):
        meaning = meaning_of(source, header)
        if isinstance(meaning, Value) and meaning.part == "level":
            meaning = replace(meaning, part=bare_gain_unit)
        if is_derived(header) or (meaning is None and np.isnan(numbers).all()):
            continue
        if meaning is None:
            warn(f"{source}: the column {header!r} is not used")
        else:
            known.append(Column(header, meaning, numbers))
    return far_fields_of(source, known, is_measured=False)


def far_fields_of(source: str, columns: Sequence[Column], is_measured: bool) -> list[FarField]:
    """One for each frequency and element, in the order of the elements' numbers. NaN is a gap.

    A measured gain in dBi is realized gain.
    """
    axes: dict[str, Floats] = {}
    groups: dict[tuple[int | None, tuple[tuple[str, float], ...]], list[_Column]] = {}
    for one in columns:
        meaning = one.meaning
        if isinstance(meaning, Axis):
            if meaning.name in axes:
                raise _skipping(source, f"two columns give the {meaning.name}", one)
            axes[meaning.name] = axis_values(source, one.header, meaning, one.numbers)
            continue
        if meaning.kind == "absolute" and is_measured:
            meaning = replace(meaning, kind="realized")
        column = _Column(one.header, meaning, one.numbers, one.reference)
        groups.setdefault((meaning.element, tuple(meaning.fixed.items())), []).append(column)
    if not groups:
        raise InputError(f"{source} has no column of a field, such as re0 and im0, or gain_db and phase_deg")
    numbered = [one for (element, _), group in groups.items() if element is not None for one in group]
    if numbered and (others := [one for key, group in groups.items() if key[0] is None for one in group]):
        raise _skipping(source, "some columns have an element's number and some have none", *others)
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
            counter = next(one for one in columns if one.meaning == Axis("element", None))
            problem = f"{source} numbers its elements both in a column and in the headers"
            raise refusal(source, problem, f"where={counter.reference}:{counter.numbers[0]:g}")
        for one_hertz, at_frequency in _split(hertz, np.arange(count)):
            for number, rows in _split(elements, at_frequency):
                part = replace(whole, theta_deg=whole.theta_deg[rows], phi_deg=whole.phi_deg[rows])
                part = replace(part, fields=whole.fields[rows], frequency_hz=one_hertz or None)
                found.setdefault((one_hertz, number), []).append(part)
    if unused and is_measured:  # a simulator's own columns only repeat the field
        more = f" and {len(unused) - _MOST_NAMED} more" if unused[_MOST_NAMED:] else ""
        warn(
            f"{source}: other columns give the pattern, so these are not used: "
            f"{', '.join(map(repr, unused[:_MOST_NAMED]))}{more}"
        )
    _check_numbering(source, list(found))
    return [joined(found[key]) for key in sorted(found)]


def _split(values: Floats, rows: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The rows that have each value. A single value stands for every row."""
    if len(values) == 1:
        return [(float(values[0]), rows)]
    rows = rows[np.argsort(values[rows], kind="stable")]
    return [
        (float(values[part[0]]), part) for part in np.split(rows, np.flatnonzero(np.diff(values[rows])) + 1)
    ]


def _check_numbering(source: str, keys: list[tuple[float, float]]) -> None:
    numbers = sorted({number for _, number in keys})
    first = 1 if numbers[0] >= 1 else 0
    for expected, number in enumerate(numbers if len(numbers) > 1 else (), first):
        if number != expected:
            raise InputError(f"{source}: element {expected} is missing; elements count from 0 or 1")
    if len(keys) != len(numbers) * len({hertz for hertz, _ in keys}):
        raise InputError(f"{source} does not have every element at every frequency")


def _skipping(source: str, problem: str, *columns: Column | _Column) -> InputError:
    """In a table, the refusal ends with the overrule that leaves these columns out."""
    words = [f"skip={column.reference}" for column in columns if column.reference]
    return refusal(source, f"{source}: {problem}", *words) if words else InputError(f"{source}: {problem}")


def _far_field(source: str, axes: dict[str, Floats], group: list[_Column]) -> tuple[FarField, list[_Column]]:
    """All the rows as one field, and the columns that it comes from."""
    directions = directions_of(source, axes)
    count = len(directions.theta_deg)
    others = [column for column in group if column.value.part not in ("re", "im")]
    if others and not any(column.numbers.any() for column in group if column not in others):
        group = others  # some programs write gains only, and zeros for the field
    found = {
        name: component
        for name in dict.fromkeys(column.value.component for column in group)
        if (component := _component(source, [column for column in group if column.value.component == name]))
    }
    if not found:
        raise _skipping(source, f"the column {group[0].header!r} has no level beside it", *group)

    def merit(names: Sequence[str]) -> tuple[bool, bool, bool, int]:
        given = [found[name] for name in names if name in found]
        has_phase = all(one.has_phase for one in given)
        # Some programs mark a component's zeros as they would a gap, and the total then has more readings.
        gaps = 0 if has_phase else int(np.isnan(sum(one.field for one in given)).sum())
        return bool(given), has_phase, len(given) >= min(len(names), 2), -gaps

    basis = max(_BASES, key=lambda basis: merit(_BASES[basis]))
    names: Sequence[str] = _BASES[basis]
    # Without phases, such components could only be added up to the total again.
    is_summed = basis != "spherical" and not merit(names)[1] and any(one.value.says_total for one in group)
    if merit(names) < merit(["total"]) or (is_summed and "total" in found):
        names = ["total", ""]
    used = [found[name] for name in names if name in found]
    if len({one.kind for one in used}) > 1:
        other = next(one for one in used if one.kind != used[0].kind)
        problem = f"one component is given as {used[0].kind} and another as {other.kind}"
        raise _skipping(source, problem, *other.columns)
    has_phase = all(one.has_phase for one in used)
    if not has_phase and any(one.has_phase for one in used):
        lacking = next(one.columns[0].header for one in used if not one.has_phase)
        problem = f"it has the phase of one polarization, and none for {lacking!r}"
        raise _skipping(source, problem, *(one.columns[-1] for one in used if one.has_phase))
    fields: Complexes = np.column_stack(
        [found[name].field if name in found else np.zeros(count, complex) for name in names]
    )
    is_polarized = "total" not in names and (basis == "spherical" or (has_phase and len(used) > 1))
    if is_polarized:
        fields = _spherical(
            source, fields if has_phase else np.abs(fields) + 0j, basis, directions, "ez" in found
        )
    else:
        total = used[0].field if len(used) == 1 else np.linalg.norm(fields, axis=1)
        fields = np.column_stack([total, np.zeros(count, complex)])
    fields[~np.isfinite(fields).all(axis=1)] = np.nan
    if {"u", "v"} <= set(axes):  # the corners of a grid of u and v are no directions
        fields[np.hypot(axes["u"], axes["v"]) > 1 + 1e-6] = np.nan
    gains = [
        column
        for column in group
        if (column.value.kind, column.value.component) == ("realized", "total")
        and column.value.part in LEVEL_PARTS
    ][:1]
    scale = 1.0 if used[0].kind == "realized" else _gain_scale(source, fields, gains[0]) if gains else None
    whole = FarField(
        source,
        None,
        directions.theta_deg,
        directions.phi_deg,
        fields,
        gain_scale=scale,
        has_phase=has_phase,
        is_polarized=is_polarized,
        has_plane=directions.has_plane,
        up=directions.up,
        is_normalized=used[0].kind in ("absolute", "gain", "directivity"),
    )
    return whole, [*gains, *(column for one in used for column in one.columns)]


def _spherical(source: str, fields: Complexes, basis: Basis, toward: Directions, has_z: bool) -> Complexes:
    if basis == "ludwig3" and toward.up == "z":  # vertical is toward the zenith, and so against theta
        return np.column_stack([-fields[:, 1], fields[:, 0]])
    if basis != "cartesian":
        return as_spherical(fields, basis, toward.phi_deg)
    if not has_z:
        warn(f"{source} has no z component, so its x and y are taken as those of Ludwig's third definition")
        return as_spherical(fields[:, :2], "ludwig3", toward.phi_deg)
    transverse = transverse_part(fields, toward.theta_deg, toward.phi_deg)
    whole = np.nansum(power(fields).sum(axis=1))
    radial = whole - np.nansum(power(transverse).sum(axis=1))
    if radial > _RADIAL_SHARE * whole:
        warn(
            f"{source}: {radial / whole:.0%} of the power in its x, y and z components is radial, and is "
            "left out; a far field has none, so check the file's axes and angles"
        )
    return transverse


def _gain_scale(source: str, fields: Complexes, total_gain: _Column) -> float | None:
    gain = _amplitude(source, total_gain) ** 2
    density = power(fields).sum(axis=1)
    known = ~np.isnan(gain + density)
    return float(gain[known].sum() / density[known].sum()) if density[known].any() else None


def _component(source: str, columns: list[_Column]) -> _Component | None:
    alike: dict[tuple[str, str], list[_Column]] = {}
    for column in columns:
        part = column.value.part
        alike.setdefault((part, column.value.kind if part in LEVEL_PARTS else ""), []).append(column)
    by_part = {key: _one_of(source, twins) for key, twins in alike.items()}
    real, imaginary, phase = (by_part.get((part, "")) for part in ("re", "im", "phase"))
    levels = [by_part[part, kind] for kind in _KINDS for part in LEVEL_PARTS if (part, kind) in by_part]
    level = min(levels, key=lambda one: (one.value.has_other_words, one.value.is_normalized), default=None)
    if real and imaginary:
        field = real.numbers * real.value.scale + 1j * imaginary.numbers * imaginary.value.scale
        return _Component(field, "field", True, (real, imaginary))
    if (lone := real or imaginary) and not levels:
        missing = f"{'im' if real else 're'}{'' if lone.value.element is None else lone.value.element}"
        raise InputError(f"{source}: the column {missing} is missing beside {lone.header!r}")
    if level is None:
        return None
    if phase is None:
        return _Component(_amplitude(source, level).astype(complex), level.value.kind, False, (level,))
    radians = phase.numbers if phase.value.unit == "rad" else np.radians(phase.numbers)
    turn = phasor(np.where(np.isfinite(radians), radians, np.nan))
    return _Component(_amplitude(source, level) * turn, level.value.kind, True, (level, phase))


def _one_of(source: str, twins: list[_Column]) -> _Column:
    """Of columns for one thing: a total, the original of a normalized copy, or the first if all are alike."""

    def rank(column: _Column) -> tuple[bool, bool]:
        is_total = column.value.says_total and not names_a_loss(column_name(column.header))
        return not is_total, column.value.is_normalized

    def gives_way(one: _Column, to: _Column) -> bool:
        is_copy = one.value.is_normalized > to.value.is_normalized and peak_together(one.numbers, to.numbers)
        return rank(to)[0] < rank(one)[0] or is_copy or _have_one_shape(source, to, one)

    best, *others = sorted(twins, key=lambda one: (rank(one), one.value.has_other_words))
    if not all(gives_way(one, best) for one in others):
        best, *rivals = sorted(twins, key=lambda one: (one.value.has_other_words, rank(one)))
        raise _skipping(
            source, f"the columns {best.header!r} and {rivals[0].header!r} give the same thing", *rivals
        )
    return best


def _have_one_shape(source: str, *columns: _Column) -> bool:
    if columns[0].value.part not in LEVEL_PARTS:
        return False
    first, second = (np.nan_to_num(_amplitude(source, one)) for one in columns)
    difference = first * second.max() - second * first.max()
    return bool(np.abs(difference).max() < _SAME_SHAPE * first.max() * second.max())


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
