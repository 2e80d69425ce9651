"""Tables and filters as source files."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.base.usertemplate import render_users
from hwbeam.base.writing import write_files
from hwbeam.beams.filters.fixed import FixedPointFir
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import DataPath, to_fixed
from hwbeam.targets.table.context import Context, fir_context, operating_point_lines, table_context
from hwbeam.targets.table.formats import SHARED_FORMATS, Files, filter_c
from hwbeam.targets.table.image import Table

DEFAULT_NAME = "hwbeam_table"
FIR_FORMATS = ("c", *SHARED_FORMATS)
FORMATS = (*FIR_FORMATS, "image")


@dataclass(frozen=True)
class Output:
    """What is written, and where. With neither formats nor a template, that is C."""

    folder: Path
    formats: tuple[str, ...] = ()
    name: str = DEFAULT_NAME
    template: Path | None = None

    @classmethod
    def of(
        cls,
        folder: str | os.PathLike[str],
        formats: str | Sequence[str] | None,
        name: str,
        template: str | os.PathLike[str] | None,
    ) -> Self:
        """From a call's arguments. Formats may be listed in one string, with commas."""
        texts = [formats] if isinstance(formats, str) else formats or ()
        names = dict.fromkeys(one.strip() for text in texts for one in text.lower().split(","))
        return cls(Path(folder), tuple(names), name, None if template is None else Path(template))

    def __post_init__(self) -> None:
        for format in self.formats:
            if format not in FORMATS:
                raise InputError(f"unknown format {format!r}; {suggest(format, FORMATS)}")
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", self.name):
            raise InputError(
                f"the name {self.name!r} must be a letter and up to 47 more letters, digits or underscores"
            )
        if "vhdl" in self.formats and "__" in f"{self.name}_":
            raise InputError("a VHDL name can have neither two underscores together nor one at its end")
        if (
            "verilog" in self.formats
            and self.name in (data_folder("templates") / "hdl" / "reserved.txt").read_text().split()
        ):
            raise InputError(
                f"{self.name!r} is a reserved word in Verilog; choose another {argument('name')}"
            )

    @property
    def chosen(self) -> tuple[str, ...]:
        return self.formats or (() if self.template else ("c",))

    def write_table(self, board: Board, table: Table) -> list[Path]:
        table.check_board(board)
        context = table_context(board, table, self.name)
        files = Files()
        if "c" in self.chosen:
            files |= filter_c(context) if context["taps"] else _weights_c(board, table, self.name)
        if "image" in self.chosen:
            files[f"{self.name}.hwbt"] = table.image
        return self._write(context, files)

    def write_fir(self, fir: FixedPointFir, datapath: DataPath) -> list[Path]:
        if "image" in self.formats:
            raise InputError("an image is a board's table; a filter alone has none")
        context = fir_context(fir, datapath, self.name)
        return self._write(context, filter_c(context) if "c" in self.chosen else {})

    def _write(self, context: Context, files: Files) -> list[Path]:
        for format in self.chosen:
            files |= SHARED_FORMATS[format](context) if format in SHARED_FORMATS else {}
        if self.template is not None:
            name = re.sub(r"(?<=.)\.(j2|jinja2?|tmpl|in)$", "", self.template.name, flags=re.IGNORECASE)
            if name in files or (self.folder / name).resolve() == self.template.resolve():
                raise InputError(
                    f"{self.template} would be written over another file; name it as in table.inc.j2"
                )
            files[name] = render_users(self.template, context)
        return write_files({self.folder / name: content for name, content in files.items()})


def _weights_c(board: Board, table: Table, name: str) -> Files:
    gains = table.gains(board)
    width = next(size for size in (8, 16, 32) if size >= max(field.bits for field in table.fields))
    values = {
        "board": board,
        "table": table,
        "name": name,
        "macro": name.upper(),
        "code_type": f"{'' if table.fields[0].signed else 'u'}int{width}_t",
        "operating_points": operating_point_lines(table),
        "codes": table.codes.tolist(),
        "weights": to_fixed(np.stack([gains.real, gains.imag], axis=-1), 16).tolist(),
    }
    return {f"{name}.{suffix}": render(f"c/table.{suffix}.j2", **values) for suffix in "hc"}
