"""Tables as source files."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.templates import render
from hwbeam.base.writing import write_files
from hwbeam.hardware.board import Board
from hwbeam.hardware.channels import to_fixed
from hwbeam.table.image import Table

DEFAULT_NAME = "hwbeam_table"


def _c_files(board: Board, table: Table, name: str) -> dict[str, str | bytes]:
    gains = table.gains(board)
    width = next(size for size in (8, 16, 32) if size >= max(field.bits for field in table.fields))
    values = {
        "board": board,
        "table": table,
        "name": name,
        "macro": name.upper(),
        "code_type": f"{'' if table.fields[0].signed else 'u'}int{width}_t",
        "codes": table.codes.tolist(),
        "weights": to_fixed(np.stack([gains.real, gains.imag], axis=-1), 16).tolist(),
    }
    return {f"{name}.{suffix}": render(f"c/table.{suffix}.j2", **values) for suffix in "hc"}


def _image_file(board: Board, table: Table, name: str) -> dict[str, str | bytes]:
    return {f"{name}.hwbt": table.image}


FORMATS: dict[str, Callable[[Board, Table, str], dict[str, str | bytes]]] = {
    "c": _c_files,
    "image": _image_file,
}


def generate(
    board: Board, table: Table, folder: str | os.PathLike[str], format: str = "c", name: str = DEFAULT_NAME
) -> list[Path]:
    """Write the table into a folder, as "c" or "image". `name` names the files and their symbols."""
    check_output(format, name)
    table.check_board(board)
    return write_files(
        {Path(folder, file): text for file, text in FORMATS[format](board, table, name).items()}
    )


def check_output(format: str, name: str) -> None:
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}; {suggest(format, FORMATS)}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", name):
        raise InputError(
            f"the name {name!r} must be a letter and up to 47 more letters, digits or underscores"
        )
