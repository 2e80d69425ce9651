"""A mask as a table of bands or samples, as a design file holds it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Floats, from_db
from hwbeam.base.tomlfile import Section
from hwbeam.base.units import signed_degrees
from hwbeam.beams.synthesis.masks import Mask

MAX_MASK_ROWS = 20001
_LAYOUTS = (("from_deg", "to_deg"), ("from_u", "to_u"), ("angle_deg",), ("theta_deg",), ("angle_u",), ("u",))
MASK_HEADERS = "from_deg,to_deg,level,weight or angle_deg,level,weight"
LIMITS = ("lower", "upper")

_NO_LOWER_LIMIT_DB = -79.99  # people write -99 or -100 where they mean none
_NO_UPPER_LIMIT_DB = 79.99
_LEFT_OUT_DB = 200.0


class MaskTable(Section):
    columns: list[str]
    rows: list[list[float]]

    def build(self) -> Mask:
        places = layout_of(self.columns)
        values = [name.removesuffix("_db") for name in set(self.columns) - {*(places or ()), "weight"}]
        if places is None or not values or len(set(values) & {"level", *LIMITS}) < len(values):
            raise InputError(
                f"a mask's columns are {MASK_HEADERS}, with level or level_db, or with lower_db and upper_db"
            )
        if not 0 < len(self.rows) <= MAX_MASK_ROWS or {len(row) for row in self.rows} != {len(self.columns)}:
            raise InputError(f"a mask needs 1 to {MAX_MASK_ROWS} rows, each with one number a column")
        table = dict(zip(self.columns, np.array(self.rows).T, strict=True))
        weight = table.get("weight", np.ones(len(self.rows)))
        level, lower, upper = (_amplitudes(table, name) for name in ("level", *LIMITS))
        if any((part < 0).any() for part in (weight, level, lower, upper) if part is not None):
            raise InputError(
                "a mask's level and weight cannot be negative; for decibels, name the column level_db"
                if lower is None and upper is None
                else "a mask's amplitudes and weights cannot be negative; end a name in _db for decibels"
            )
        if any(part.max() > 1e12 for part in (level, weight) if part is not None):
            raise InputError("a mask's level and weight must stay below 1e12")
        u = np.column_stack([_to_u(name, table[name]) for name in places])
        if lower is None and upper is None:
            assert level is not None
            return _segments(u, level, weight)
        lower = np.zeros(len(u)) if lower is None else lower
        upper = np.full(len(u), np.inf) if upper is None else upper
        return _with_limits(u, level, weight, lower, upper)


def without_gaps(name: str, values: Floats) -> Floats:
    """A column, with a finite number for each limit that is left out, as a design file needs."""
    limit = name.removesuffix("_db")
    if limit not in LIMITS:
        return values
    far_db = _LEFT_OUT_DB if limit == "upper" else -_LEFT_OUT_DB
    left_out = far_db if name.endswith("_db") else float(from_db(far_db))
    is_left_out = np.isnan(values) | (values == math.copysign(math.inf, far_db))
    deepest = -_LEFT_OUT_DB if name.endswith("_db") else -math.inf
    return np.where(is_left_out, left_out, values.clip(deepest))


def _amplitudes(table: Mapping[str, Floats], name: str) -> Floats | None:
    return from_db(table[f"{name}_db"].clip(max=300)) if f"{name}_db" in table else table.get(name)


def _segments(u: Floats, level: Floats, weight: Floats) -> Mask:
    return _bands(u, level, weight) if u.shape[1] == 2 else _samples(u[:, 0], level, weight)


def _with_limits(u: Floats, level: Floats | None, weight: Floats, lower: Floats, upper: Floats) -> Mask:
    """Without a level, the wanted one is midway between the limits in dB, and 0 in the stop band."""
    has_lower = (lower > from_db(_NO_LOWER_LIMIT_DB)) & (weight > 0)
    has_upper = (upper < from_db(_NO_UPPER_LIMIT_DB)) & (weight > 0)
    crossed = np.flatnonzero(has_lower & (lower >= upper))
    if crossed.size:
        raise InputError(f"in row {crossed[0] + 1}, the lower limit must lie under the upper one")
    highest = lower[has_lower].max(initial=0)
    if highest >= 1 and not (upper[has_upper] > highest).any():
        raise InputError("limits are relative to the peak, so a lower one of 0 dB or more needs an upper one")
    if (upper[has_upper] == 0).any():
        raise InputError("no pattern meets an upper limit of 0; state the limit in an upper_db column")
    upper = np.where(has_upper, upper, np.inf)
    if level is None and not has_lower.any():
        level = np.where(has_upper, upper, 0)
        weight = weight * has_upper
    elif level is None:
        middle = np.sqrt(lower * np.where(has_upper, upper, lower))
        level = np.where(has_lower, middle, 0)
        weight = weight * (has_lower | (upper < lower[has_lower].max()))
    wanted = _segments(u, level, weight)
    return replace(wanted, lower=_limit(u, lower, has_lower), upper=_limit(u, upper, has_upper))


def _limit(u: Floats, values: Floats, is_stated: Bools) -> Mask | None:
    """Between two samples it holds only if both state it."""
    if not is_stated.any():
        return None
    limit = _segments(u, np.where(is_stated, values, 0), is_stated.astype(float))
    is_whole = limit.weight.all(axis=1)
    covered = limit.u[is_whole]
    for place in u[is_stated, 0] if u.shape[1] == 1 else ():
        if not ((covered[:, 0] - 1e-9 <= place) & (place <= covered[:, 1] + 1e-9)).any():
            raise InputError(
                f"the limit at {math.degrees(math.asin(place)):g} degrees stands alone; "
                "state it in two neighbouring samples, or give bands"
            )
    return Mask.of(limit.u[is_whole], limit.level[is_whole], 1.0)


def layout_of(columns: Sequence[str]) -> tuple[str, ...] | None:
    return next((places for places in _LAYOUTS if set(places) <= set(columns)), None)


def _to_u(name: str, values: Floats) -> Floats:
    limit = 90 if name.endswith("deg") else 1
    values = signed_degrees(values) if name.endswith("deg") else values
    worst = values[np.argmax(np.abs(values))]
    if abs(worst) > limit + 1e-9:
        raise InputError(f"{name} is {worst:g}; it is measured from broadside, from -{limit} to {limit}")
    return np.sin(np.radians(values)) if name.endswith("deg") else values


def _bands(u: Floats, level: Floats, weight: Floats) -> Mask:
    empty = np.flatnonzero(u[:, 1] <= u[:, 0])
    if empty.size:
        raise InputError(f"the band in row {empty[0] + 1} must start below its end")
    order = np.argsort(u[:, 0])
    overlaps = np.flatnonzero(u[order[1:], 0] < u[order[:-1], 1] - 1e-9)
    if overlaps.size:
        raise InputError(
            f"the bands in rows {order[overlaps[0]] + 1} and {order[overlaps[0] + 1] + 1} overlap"
        )
    return Mask.of(u, level[:, None], weight[:, None])


def _samples(u: Floats, level: Floats, weight: Floats) -> Mask:
    # Two rows at one angle make a step, so their order is kept, counted in the file's own direction.
    rows = np.arange(len(u))[:: 1 if u[0] <= u[-1] else -1]
    rows = rows[np.argsort(u[rows], kind="stable")]
    u = u[rows]
    level = level[rows]
    weight = weight[rows]
    # A sample of weight 0 has no say in the level between it and a weighted neighbour.
    mask = Mask.curve(u, level, weight)
    return Mask(mask.u, np.where(mask.weight > 0, mask.level, mask.level[:, ::-1]), mask.weight)
