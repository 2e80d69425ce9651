"""Mask files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import from_db
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.columns import DECIBEL_WORDS, without_radians
from hwbeam.base.tables.sheet import read_sheet
from hwbeam.beams.synthesis.masktable import MASK_HEADERS, MaskTable, layout_of

_LEVEL_WORDS = {"level", "gain", "amplitude", "magnitude", "power", "limit", "mask", "target"}


def _plain_level(name: str) -> str:
    """Other names for the level, such as Gain (dBi) or Amplitude."""
    words = words_of(name)
    if words & set(DECIBEL_WORDS) and words - set(DECIBEL_WORDS) <= _LEVEL_WORDS:
        return "level_db"
    return "level" if name in ("amplitude", "magnitude") else name


def read_mask(path: Path) -> MaskTable:
    def is_header(names: Sequence[str]) -> bool:
        return len(names) > 1 and layout_of([name.replace("_rad", "_deg") for name in names]) is not None

    sheet = read_sheet(path, is_header, MASK_HEADERS)
    sheet = without_radians(sheet)
    if not {"level", "level_db"} & set(sheet.columns):
        sheet = replace(sheet, columns=tuple(map(_plain_level, sheet.columns)))
    places = layout_of(sheet.columns) or ()
    if sheet.columns.count("level_db") + sheet.columns.count("level") > 1:
        raise InputError(f"{path} needs one of the columns level and level_db, and has several")
    sheet.check_other_columns([*places, "level", "level_db", "weight"])
    if ("level" in sheet.columns) == ("level_db" in sheet.columns):
        raise InputError(f"{path} needs one of the columns level and level_db")
    level = (
        sheet.numbers("level")
        if "level" in sheet.columns
        else from_db(sheet.numbers("level_db").clip(max=300))
    )
    weight = sheet.numbers("weight", blank=1.0) if "weight" in sheet.columns else np.ones_like(level)
    rows = np.column_stack([*map(sheet.numbers, places), level, weight])
    table = MaskTable(columns=[*places, "level", "weight"], rows=rows.tolist())
    try:
        table.build()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    kind = "bands" if len(places) == 2 else "samples"
    scale = "in dB" if "level_db" in sheet.columns else "as amplitude"
    note_reading(path, f"{len(rows)} {kind} by {' and '.join(places)}, with the level {scale}")
    return table
