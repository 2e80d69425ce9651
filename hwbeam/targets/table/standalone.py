"""The steering routine and one unit's data, as one C file and its header."""

import re

from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.hardware.board import Board
from hwbeam.targets.steering.data import UNSTATED_FREQUENCY_HZ, Steering
from hwbeam.targets.table.formats import Files
from hwbeam.targets.table.image import Table


def standalone_c(board: Board, table: Table, steering: Steering, name: str) -> Files:
    """The routine is the firmware's own. Its public names take `name`, so that a program can hold several."""
    width = next(size for size in (8, 16, 32) if size >= max(field.bits for field in table.fields))
    values = {
        "board": board,
        "table": table,
        "steering": steering,
        "name": name,
        "prefix": f"{name}_steer",
        "macro": f"{name.upper()}_STEER",
        "code_type": f"{'' if table.fields[0].signed else 'u'}int{width}_t",
        "has_frequency": steering.frequencies_hz != [UNSTATED_FREQUENCY_HZ],
        "defines": {_renamed(key, name): value for key, value in steering.c_defines.items()},
        "declarations": _renamed(_declarations(), name),
        "routine": _renamed(_routine(), name),
    }
    return {f"{name}.{suffix}": render(f"c/steerable.{suffix}.j2", **values) for suffix in "hc"}


def _source(file: str) -> str:
    return (data_folder("firmware") / "core" / file).read_text(encoding="utf-8")


def _routine() -> str:
    """As one text, which includes none of the firmware's files."""
    text = _source("hwb_steer.c").replace('#include "hwb_steer.h"\n\n', "")
    return text.replace('#include "hwb_steer_data.h"\n', _source("hwb_steer_data.h"))


def _declarations() -> str:
    """What the routine's header has between its opening and its closing for C++."""
    return re.split(r"#ifdef __cplusplus\n.*\n#endif\n", _source("hwb_steer.h"))[1].strip()


def _renamed(text: str, name: str) -> str:
    names = {"hwb_steer": f"{name}_steer", "HWB_STEER": f"{name.upper()}_STEER"}
    return re.sub("|".join(names), lambda match: names[match[0]], text)
