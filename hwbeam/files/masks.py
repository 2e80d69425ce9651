"""Mask files."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, from_db
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import MINUS_INFINITY, NUMBER_START, words_of
from hwbeam.base.tables.columns import without_radians
from hwbeam.base.tables.overrule import overrule_of, refusal, takes_overrule
from hwbeam.base.tables.sheet import Sheet, find_sheet, read_table
from hwbeam.base.tables.vocabulary import DIRECTIONS, LEVELS, has, meaning_of, units_of, words
from hwbeam.beams.synthesis.masktable import LIMITS, MASK_HEADERS, MaskTable, layout_of, without_gaps
from hwbeam.files.weightroles import DECIBELS, numbers_in

_LEVEL_WORDS = words("level", "gain", "amplitude", "power", "limit", "normalized")
_LEVEL_NAMES = ("level", "level_db")
_FARTHEST_DB = 300.0  # stands for minus infinity
_AS_LOSS = -1.0  # the exponent that turns it into an amplitude
_AS_POWER = 0.5  # likewise


@takes_overrule
def read_mask(path: Path) -> MaskTable:
    overrule_of(path).has_long_columns = True
    sheet = find_sheet(path, _is_header) or read_table(path)
    sheet = without_radians(_with_plain_names(sheet))
    sheet, exponent = _with_loss_or_power_as_level(sheet)
    places = layout_of(sheet.columns)
    if places is None:
        problem = f"{path} has no header line that gives the units; expected {MASK_HEADERS}"
        raise refusal(path, problem, *_likely_words(sheet))
    levels = [name for name in sheet.columns if name in _LEVEL_NAMES]
    limits = {role: name for name in sheet.columns if (role := _limit_of(name)) and sheet.has_numbers(name)}
    if limits:
        return _with_limits(path, sheet, places, levels, limits)
    if len(levels) > 1:
        raise refusal(
            path,
            f"{path} needs one of the columns level and level_db, and has several",
            *_likely_words(sheet),
        )
    if not levels:
        raise refusal(path, f"{path} needs one of the columns level and level_db", *_likely_words(sheet))
    sheet.check_other_columns([*places, *_LEVEL_NAMES, "weight"])
    level = sheet.numbers(levels[0])
    if levels == ["level_db"]:
        level = from_db((exponent * level).clip(max=300))
    if level.min() < 0:
        problem = f"{path}: a mask's level cannot be negative, unless it is in dB, as level_db is"
        raise refusal(path, problem, f"level={sheet.reference('level')}:db")
    if levels == ["level"]:
        level = level**exponent
    weight = sheet.numbers("weight", blank=1.0) if "weight" in sheet.columns else np.ones_like(level)
    rows = np.column_stack([*map(sheet.numbers, places), level, weight])
    table = _checked(path, [*places, "level", "weight"], rows)
    kind = "bands" if len(places) == 2 else "samples"
    scale = "in dB" if levels == ["level_db"] else "as amplitude"
    scale = {_AS_LOSS: "as attenuation in dB", _AS_POWER: "as power"}.get(exponent, scale)
    note_reading(path, f"{len(rows)} {kind} by {' and '.join(places)}, with the level {scale}")
    return table


def _checked(path: Path, columns: list[str], rows: Floats) -> MaskTable:
    table = MaskTable(columns=columns, rows=rows.tolist())
    try:
        table.build()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return table


def _limit_of(name: str) -> str | None:
    """Which limit a column holds, as in lower_db or Upper limit (dBi). An angle is none."""
    is_angle = words_of(name) & units_of("angle").keys()
    return None if is_angle else next((role for role in LIMITS if has(name, role)), None)


def _with_limits(
    path: Path, sheet: Sheet, places: Sequence[str], levels: list[str], limits: dict[str, str]
) -> MaskTable:
    """An empty cell is no limit."""
    sheet.check_other_columns([*places, *levels[:1], *limits.values(), "weight"])
    columns = {name: sheet.numbers(name) for name in places}
    for name in levels[:1]:
        columns[name] = sheet.numbers(name).clip(-_FARTHEST_DB)
    for role, name in limits.items():
        present = words_of(name)
        values = sheet.numbers(name, blank=math.nan)
        if present & DECIBELS:
            # In an upper limit, -inf and -999 ask for the lowest level, and mark no gap.
            is_deep = np.isnan(values) & [_is_far_below(cell) for _, cell in sheet.text(name)]
            columns[f"{role}_db"] = without_gaps(f"{role}_db", np.where(is_deep, -math.inf, values))
        elif present & units_of("amplitude", "power", "linear").keys() and not (values < 0).any():
            exponent = _AS_POWER if present & units_of("power").keys() else 1
            columns[role] = without_gaps(role, (values / (100 if "percent" in present else 1)) ** exponent)
        else:
            problem = f"{path}: the {role} limit needs its unit, as in {role}_db or {role}_amplitude"
            raise refusal(path, problem, *(sheet.assignment(one, limits[one], "db") for one in limits))
    if "weight" in sheet.columns:
        columns["weight"] = sheet.numbers("weight", blank=1.0)
    rows = np.column_stack(list(columns.values()))
    table = _checked(path, list(columns), rows)
    kind = "bands" if len(places) == 2 else "samples"
    note_reading(path, f"{len(rows)} {kind} by {' and '.join(places)}, with {' and '.join(limits)} limits")
    return table


def _is_far_below(cell: str) -> bool:
    return bool(MINUS_INFINITY.fullmatch(cell) or (cell.startswith("-") and NUMBER_START.match(cell)))


def _is_header(names: Sequence[str]) -> bool:
    return len(names) > 1 and _has_places(list(map(_plain_place, names)))


def _has_places(names: Sequence[str]) -> bool:
    return layout_of([name.replace("_rad", "_deg") for name in names]) is not None


def _with_plain_names(sheet: Sheet) -> Sheet:
    """hwbeam's own names go before the other words for the same things."""
    names = sheet.columns
    if not _has_places(names):
        places = tuple(map(_plain_place, names))
        names = places if len(set(places)) == len(set(names)) else names
    if not set(_LEVEL_NAMES) & set(names):
        names = tuple(map(_plain_level, names))
    return replace(sheet, columns=names)


def _with_loss_or_power_as_level(sheet: Sheet) -> tuple[Sheet, float]:
    """If the user gave a column such a role; and the exponent that turns it into an amplitude."""
    chosen = [name for name in sheet.chosen(*LEVELS) if name not in _LEVEL_NAMES]
    if len(chosen) != 1:
        return sheet, 1
    meaning = meaning_of(chosen[0])
    if meaning.role == "loss" and meaning.unit in DECIBELS:
        plain = "level_db"
        exponent = _AS_LOSS if sheet.numbers(chosen[0]).sum() > 0 else 1  # it may have either sign
    elif words_of(chosen[0]) & units_of("power").keys() and meaning.unit not in DECIBELS:
        plain = "level"
        exponent = _AS_POWER
    else:
        return sheet, 1
    columns = tuple(plain if name == chosen[0] else name for name in sheet.columns)
    return replace(sheet, columns=columns), exponent


def _plain_place(name: str) -> str:
    """Other names for an angle or a band's ends, such as Azimuth (deg) or Start angle (deg)."""
    meaning = meaning_of(name)
    if meaning.unit not in units_of("angle") or meaning.role not in (*DIRECTIONS, "from", "to"):
        return name
    return f"{'angle' if meaning.role in DIRECTIONS else meaning.role}_{meaning.unit}"


def _plain_level(name: str) -> str:
    """Other names for the level, such as Gain (dBi) or Amplitude."""
    present = words_of(name)
    if present & DECIBELS and present - DECIBELS <= _LEVEL_WORDS | words("directivity"):
        return "level_db"
    is_linear = present - words("normalized") <= words("amplitude") | {"linear", "lin"}
    return "level" if is_linear and has(name, "amplitude") else name


def _likely_words(sheet: Sheet) -> list[str]:
    """In the order of hwbeam's own files: the angle or a band's two ends, the level, and the weight."""
    names = [name for name in sheet.columns if sheet.has_numbers(name) and name != "index"]
    if len(names) < 2:
        raise InputError(f"{sheet.source} needs at least two columns; expected {MASK_HEADERS}")
    places = list(layout_of(sheet.columns) or ())
    found = []
    if not places:
        named = [name for name in names if meaning_of(name).role in (*DIRECTIONS, "from", "to")]
        first, second = (numbers_in(sheet, name) for name in names[:2])
        are_bands = (
            len(names) > 2 and (first < second).all() and (np.sort(first)[1:] >= np.sort(second)[:-1]).all()
        )
        named.sort(key=lambda name: meaning_of(name).role == "to")
        places = named[:2] if named else names[: 1 + are_bands]
        roles = ("from", "to") if len(places) == 2 else ("angle",)
        found = [f"{role}={sheet.reference(name)}:deg" for role, name in zip(roles, places, strict=True)]
    others = [name for name in names if name not in places]
    if not others:
        raise InputError(f"{sheet.source} needs one of the columns level and level_db")
    level, *others = sorted(others, key=lambda name: (meaning_of(name).role not in LEVELS, name == "weight"))
    in_db = words_of(level) & DECIBELS or numbers_in(sheet, level).min() < 0
    if has(level, "loss") or "rejection" in words_of(level):
        role, unit = "loss", "db"
    elif in_db:
        role, unit = "level", "db"
    else:
        is_power = words_of(level) & units_of("power").keys()
        role, unit = "power" if is_power else "level", "linear"
    found.append(f"{role}={sheet.reference(level)}:{unit}")
    if not sheet.has_header:
        found += [f"weight={sheet.reference(name)}" for name in others[:1]]
    return found
