"""A mask as a table of bands or samples, as a design file holds it."""

from collections.abc import Sequence

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, from_db
from hwbeam.base.tomlfile import Section
from hwbeam.base.units import signed_degrees
from hwbeam.beams.synthesis.masks import Mask

MAX_MASK_ROWS = 20001
_LAYOUTS = (("from_deg", "to_deg"), ("from_u", "to_u"), ("angle_deg",), ("theta_deg",), ("angle_u",), ("u",))
MASK_HEADERS = "from_deg,to_deg,level,weight or angle_deg,level,weight"


class MaskTable(Section):
    columns: list[str]
    rows: list[list[float]]

    def build(self) -> Mask:
        places = layout_of(self.columns)
        if places is None or sorted(set(self.columns) - {*places, "weight"}) not in (["level"], ["level_db"]):
            raise InputError(f"a mask's columns are {MASK_HEADERS}, with level or level_db")
        if not 0 < len(self.rows) <= MAX_MASK_ROWS or {len(row) for row in self.rows} != {len(self.columns)}:
            raise InputError(f"a mask needs 1 to {MAX_MASK_ROWS} rows, each with one number a column")
        table = dict(zip(self.columns, np.array(self.rows).T, strict=True))
        level = table["level"] if "level" in table else from_db(table["level_db"].clip(max=300))
        weight = table.get("weight", np.ones_like(level))
        if (level < 0).any() or (weight < 0).any():
            raise InputError(
                "a mask's level and weight cannot be negative; for decibels, name the column level_db"
            )
        if max(level.max(), weight.max()) > 1e12:
            raise InputError("a mask's level and weight must stay below 1e12")
        u = np.column_stack([_to_u(name, table[name]) for name in places])
        return _bands(u, level, weight) if len(places) == 2 else _samples(u[:, 0], level, weight)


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
