"""Mask files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.base.columns import without_radians
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import from_db
from hwbeam.base.sheet import read_sheet
from hwbeam.synthesis.masktable import MASK_HEADERS, MaskTable, layout_of


def read_mask(path: Path) -> MaskTable:
    def is_header(names: Sequence[str]) -> bool:
        return len(names) > 1 and layout_of([name.replace("_rad", "_deg") for name in names]) is not None

    sheet = read_sheet(path, is_header, MASK_HEADERS)
    sheet = without_radians(sheet)
    places = layout_of(sheet.columns) or ()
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
    return table
