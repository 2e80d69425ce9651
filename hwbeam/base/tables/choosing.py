"""Applying an overrule to a table: which rows and columns are read, and what the columns are."""

import math
import re
from collections import Counter
from dataclasses import replace

from hwbeam.base.errors import InputError
from hwbeam.base.tables.cells import as_integer, column_name, is_value
from hwbeam.base.tables.grid import Grid
from hwbeam.base.tables.overrule import Assignment, Overrule
from hwbeam.base.tables.vocabulary import AXES, DIRECTIONS, LEVELS, ROLES, UNITS, has, meaning_of

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE)
_CODES_OF_A_PLAN = re.compile(r"(phase|atten|i|q)_\d+")  # which stand beside its readings
_SAME_NUMBER = 1e-6  # relative: a float32 has seven digits
_MOST_LISTED = 12
_FIELD_PARTS = ("re", "im", "i", "q")


def chosen_cells(grid: Grid, overrule: Overrule) -> Grid:
    """Columns are counted as they stand in the file, whatever else is chosen."""
    assigned = [(find_column(grid, one.column), one) for one in overrule.roles(grid.titles)]
    skipped = {find_column(grid, name) for name in overrule.all("skip")}
    wanted = {find_column(grid, name) for name in overrule.all("column")}
    for index, count in Counter([*(index for index, _ in assigned), *skipped]).items():
        if count > 1:
            raise InputError(f"{grid.source}: column {grid.origins[index].number} is given two roles")
    if not overrule.has("where", "row", "column", "skip", *ROLES):
        overrule.all("where")  # so that they are listed among the keys that apply
        overrule.all("row")
        return grid
    given = {index for index, _ in assigned}
    named = _with_roles(grid, assigned)
    roles = [meaning_of(title).role for title in named.titles]
    for condition in overrule.all("where"):
        index, named = _where(grid, named, condition)
        if roles[index] not in (*DIRECTIONS, "frequency"):  # these still say where the rows belong
            skipped.add(index)
    if names := overrule.all("row"):
        named = replace(named, rows=[named.rows[_find_row(named, name)] for name in names])
    given_roles = {one.role for _, one in assigned}

    def is_kept(index: int) -> bool:
        if index in given | wanted:
            return True
        if index in skipped or _is_displaced(named, index, given_roles):
            return False
        return not wanted or roles[index] in AXES

    kept = list(filter(is_kept, range(len(roles))))
    if not kept:
        raise InputError(f"{grid.source}: the overrule leaves no column to read")
    return named.with_columns(kept)


def find_column(grid: Grid, wanted: str) -> int:
    """By its number from 1, its title, or words of its title."""
    name = column_name(wanted)
    names = [column_name(title) for title in grid.titles]
    places = range(len(names))
    searches = (
        (at for at in places if wanted == str(grid.origins[at].number)),
        (at for at in places if wanted == grid.titles[at]),
        (at for at in places if name and name == names[at]),
        (at for at in places if name and not name.isdigit() and f"_{name}_" in f"_{names[at]}_"),
        (at for at in places if name and meaning_of(name).role == name == meaning_of(names[at]).role),
    )
    found = next(filter(None, map(list, searches)), [])
    if len(found) == 1:
        return found[0]
    listed = [f"{grid.origins[at].number} {grid.titles[at][:40]!r}" for at in found or places]
    if found:
        raise InputError(f"{grid.source}: {wanted!r} could be column {_listed(listed)}; give its number")
    there = f"it has {_listed(listed)}" if any(names) else f"it has {len(names)}, counted from 1"
    raise InputError(f"{grid.source} has no column {wanted!r}; {there}")


def title_for(role: str, unit: str | None, number: str = "") -> str:
    """A header that every reader takes for this role and unit."""
    if role in LEVELS and (unit in ("amplitude", "power") or (role, unit) == ("level", "linear")):
        role = "power" if unit == "power" else "amplitude"
        unit = "linear"
    return f"{role}{number} ({unit})" if unit else f"{role}{number}"


def is_same_value(cell: str, wanted: str, unit: str | None = None) -> bool:
    """As text in any letter case, or as numbers. `unit` is the cell's, if it states none itself."""
    if cell.casefold() == wanted.casefold():
        return True
    first = _QUANTITY.fullmatch(cell)
    second = _QUANTITY.fullmatch(wanted)
    if not (first and second):
        return as_integer(cell) is not None and as_integer(cell) == as_integer(wanted)
    value, target = (float(match[1].replace(",", ".")) for match in (first, second))
    own = UNITS.get(column_name(first[2]) or unit or "")
    asked = UNITS.get(column_name(second[2]))
    if second[2] and (asked is None or (own and own.kind != asked.kind)):
        return False
    scales = [1.0]
    if asked and own:
        scales = [own.size / asked.size]
    elif asked and asked.kind == "frequency":  # a column of frequencies that states no unit
        scales = [one.size / asked.size for one in UNITS.values() if one.kind == asked.kind]
    return any(math.isclose(value * scale, target, rel_tol=_SAME_NUMBER, abs_tol=1e-9) for scale in scales)


def _with_roles(grid: Grid, assigned: list[tuple[int, Assignment]]) -> Grid:
    titles = list(grid.titles)
    origins = list(grid.origins)
    totals = Counter(one.role for _, one in assigned)
    seen: Counter[str] = Counter()
    for index, one in assigned:
        name = column_name(titles[index])
        role = one.role
        unit = one.unit or meaning_of(f"{role} {_unit_words(titles[index])}").unit
        # Choosing a column does not change its sign.
        if role == "level" and has(name, "loss"):
            role = "loss"
        if role == "phase" and has(name, "delay"):
            role = "phase delay"
        titles[index] = title_for(role, unit, str(seen[one.role]) if totals[one.role] > 1 else "")
        origins[index] = replace(origins[index], role=one.role)
        seen[one.role] += 1
    return replace(grid, titles=tuple(titles), origins=tuple(origins))


def _unit_words(title: str) -> str:
    """A letter alone, as in the header w, is a name and no unit."""
    if (unit := meaning_of(title).unit) is not None:
        return unit
    return " ".join(word for word in column_name(title).split("_")[1:] if word in UNITS)


def _is_displaced(grid: Grid, index: int, given: set[str]) -> bool:
    """Whether the user has named another column for what this one seems to hold."""
    if _CODES_OF_A_PLAN.fullmatch(grid.titles[index]):
        return False
    role = meaning_of(grid.titles[index]).role
    if role in given:
        return True
    if role in (*LEVELS, *_FIELD_PARTS, "weight") and given & {*LEVELS, *_FIELD_PARTS}:
        return role != "weight" or not given & {"level"}  # a mask has a weight beside its level
    if role == "phase":
        return bool(given & set(_FIELD_PARTS))
    return role in DIRECTIONS and "angle" in given and len(set(grid.cells(index))) == 1


def _where(original: Grid, grid: Grid, condition: str) -> tuple[int, Grid]:
    name, colon, wanted = condition.partition(":")
    if not colon:
        raise InputError(f"{grid.source}: where= is COLUMN:VALUE, as in where=pol:V; not {condition!r}")
    if titled := [title for title in original.titles if condition.startswith(f"{title}:")]:
        name = max(titled, key=len)  # it may have a colon of its own
        wanted = condition[len(name) + 1 :]
    index = find_column(original, name)
    unit = meaning_of(grid.titles[index]).unit
    present = list(dict.fromkeys(grid.cells(index)))
    matching = {cell for cell in present if is_same_value(cell, wanted.strip(), unit)}
    if not matching:
        there = _listed([cell[:40] for cell in present])
        raise InputError(f"{grid.source} has no row where {name} is {wanted}; it has {there}")
    return index, replace(grid, rows=[row for row in grid.rows if row[1][index] in matching])


def _find_row(grid: Grid, wanted: str) -> int:
    """By its number among the rows of data, or by the name in its first cell."""
    if re.fullmatch(r"[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(grid.rows):
        return int(wanted) - 1
    labels = ["" if is_value(cell) else column_name(cell) for cell in grid.cells(0)]
    if column_name(wanted) and labels.count(column_name(wanted)) == 1:
        return labels.index(column_name(wanted))
    raise InputError(f"{grid.source} has no row {wanted!r}; its rows of data count from 1 to {len(labels)}")


def _listed(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= _MOST_LISTED else [*texts[: _MOST_LISTED - 2], "...", texts[-1]])
