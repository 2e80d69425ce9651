"""Mask files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import from_db
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import without_radians
from hwbeam.base.tables.overrule import overrule_of, refusal, takes_overrule
from hwbeam.base.tables.sheet import Sheet, find_sheet, read_table
from hwbeam.base.tables.vocabulary import DIRECTIONS, LEVELS, has, meaning_of, units_of, words
from hwbeam.beams.synthesis.masktable import MASK_HEADERS, MaskTable, layout_of
from hwbeam.files.weightroles import DECIBELS, numbers_in

_LEVEL_WORDS = words("level", "gain", "amplitude", "power", "limit", "normalized")
_LEVEL_NAMES = ("level", "level_db")


@takes_overrule
def read_mask(path: Path) -> MaskTable:
    overrule_of(path).has_long_columns = True
    sheet = find_sheet(path, _is_header) or read_table(path)
    sheet = without_radians(_with_plain_names(sheet))
    places = layout_of(sheet.columns)
    if places is None:
        problem = f"{path} has no header line that gives the units; expected {MASK_HEADERS}"
        raise refusal(path, problem, *_likely_words(sheet))
    levels = [name for name in sheet.columns if name in _LEVEL_NAMES]
    if len(levels) > 1:
        raise refusal(
            path,
            f"{path} needs one of the columns level and level_db, and has several",
            *_likely_words(sheet),
        )
    if not levels:
        raise refusal(path, f"{path} needs one of the columns level and level_db", *_likely_words(sheet))
    sheet.check_other_columns([*places, *_LEVEL_NAMES, "weight"])
    level = (
        sheet.numbers("level") if levels == ["level"] else from_db(sheet.numbers("level_db").clip(max=300))
    )
    if level.min() < 0:
        problem = f"{path}: a mask's level cannot be negative, unless it is in dB, as level_db is"
        raise refusal(path, problem, f"level={sheet.reference('level')}:db")
    weight = sheet.numbers("weight", blank=1.0) if "weight" in sheet.columns else np.ones_like(level)
    rows = np.column_stack([*map(sheet.numbers, places), level, weight])
    table = MaskTable(columns=[*places, "level", "weight"], rows=rows.tolist())
    try:
        table.build()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    kind = "bands" if len(places) == 2 else "samples"
    scale = "in dB" if levels == ["level_db"] else "as amplitude"
    note_reading(path, f"{len(rows)} {kind} by {' and '.join(places)}, with the level {scale}")
    return table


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
        places = named[:2] if named else names[: 1 + are_bands]
        roles = ("from", "to") if len(places) == 2 else ("angle",)
        found = [f"{role}={sheet.reference(name)}:deg" for role, name in zip(roles, places, strict=True)]
    others = [name for name in names if name not in places]
    if not others:
        raise InputError(f"{sheet.source} needs one of the columns level and level_db")
    level, *others = sorted(others, key=lambda name: (meaning_of(name).role not in LEVELS, name == "weight"))
    in_db = words_of(level) & DECIBELS or numbers_in(sheet, level).min() < 0
    found.append(f"level={sheet.reference(level)}:{'db' if in_db else 'linear'}")
    if not sheet.has_header:
        found += [f"weight={sheet.reference(name)}" for name in others[:1]]
    return found
