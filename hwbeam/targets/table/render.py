"""Tables and filters as source files."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.digest import digest
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.reading import read_text
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.base.usertemplate import render_users
from hwbeam.base.writing import check_writable, holding, write_files
from hwbeam.beams.filters.fixed import FixedPointFir
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import DataPath, to_fixed
from hwbeam.targets.table.context import Context, fir_context, operating_point_lines, table_context
from hwbeam.targets.table.formats import SHARED_FORMATS, Files, c_lookup, filter_c
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.manifest import MANIFEST_NAME, Inputs, Made, Stale, check_outputs, manifest_with

DEFAULT_NAME = "hwbeam_table"
FIR_FORMATS = ("c", *SHARED_FORMATS)
FORMATS = (*FIR_FORMATS, "image")
_STEERING_FORMATS = ("c", "image")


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

    @property
    def lists_directions(self) -> bool:
        return self.template is not None or bool({"c", "csv"} & set(self.chosen))

    def check_holds_steering(self) -> None:
        if listing := [one for one in self.chosen if one not in _STEERING_FORMATS]:
            raise InputError(
                f"the format {listing[0]} lists fixed beams, and cannot hold steering data; "
                f"use {' or '.join(_STEERING_FORMATS)}"
            )

    def write_table(
        self, board: Board, table: Table, intents: Sequence[Beam | None], inputs: Inputs
    ) -> list[Path]:
        """With the record of their `inputs`, which `check` reads."""
        table.check_board(board)
        context = table_context(board, table, self.name, intents)
        own: dict[str, Files] = {}
        if "c" in self.chosen and table.steering is not None:
            from hwbeam.targets.table.standalone import standalone_c  # seldom needed

            own["c"] = standalone_c(board, table, table.steering, self.name)
        elif "c" in self.chosen:
            own["c"] = filter_c(context) if context["taps"] else _weights_c(board, table, context)
        if "image" in self.chosen:
            own["image"] = {f"{self.name}.hwbt": table.image}
        template = self._read_template()
        outputs = self._rendered(context, own, template)
        made = {
            name: Made.of(one, outputs[name])
            for name, one in self._inputs_by_output(inputs, template).items()
        }
        files = self._by_path(outputs)
        for path in files:
            check_writable(path)  # before any folder is made
        with holding([self.folder]):
            write_files(files | {self.folder / MANIFEST_NAME: manifest_with(self.folder, made)})
        return list(files)

    def check(self, inputs: Inputs) -> tuple[list[Path], list[Stale]]:
        """The files that `write_table` left for these outputs, and what is stale about them."""
        return check_outputs(self.folder, self._inputs_by_output(inputs, self._read_template()))

    def write_fir(self, fir: FixedPointFir, datapath: DataPath) -> list[Path]:
        if "image" in self.formats:
            raise InputError("an image is a board's table; a filter alone has none")
        context = fir_context(fir, datapath, self.name)
        own = {"c": filter_c(context)} if "c" in self.chosen else {}
        return write_files(self._by_path(self._rendered(context, own, self._read_template())))

    def _rendered(self, context: Context, own: dict[str, Files], template: str | None) -> dict[str, Files]:
        """The files of each output. `own` has those of the formats that are not shared."""
        by_format = own | {one: SHARED_FORMATS[one](context) for one in self.chosen if one in SHARED_FORMATS}
        outputs = {self._output_name(format): files for format, files in by_format.items()}
        if self.template is not None and template is not None:
            name = self._template_output
            is_taken = name == MANIFEST_NAME or any(name in files for files in outputs.values())
            if is_taken or (self.folder / name).resolve() == self.template.resolve():
                raise InputError(
                    f"{self.template} would be written over another file; name it as in table.inc.j2"
                )
            outputs[name] = {name: render_users(self.template, template, context)}
        return outputs

    def _inputs_by_output(self, inputs: Inputs, template: str | None) -> dict[str, Inputs]:
        wanted = {self._output_name(format): inputs for format in self.chosen}
        if template is not None:
            wanted[self._template_output] = inputs | {"template": digest(template), "name": digest(self.name)}
        return wanted

    def _read_template(self) -> str | None:
        return None if self.template is None else read_text(self.template, holds_names=True)

    def _output_name(self, format: str) -> str:
        return f"{self.name} as {format}"

    @property
    def _template_output(self) -> str:
        assert self.template is not None
        return re.sub(r"(?<=.)\.(j2|jinja2?|tmpl|in)$", "", self.template.name, flags=re.IGNORECASE)

    def _by_path(self, outputs: dict[str, Files]) -> dict[Path, str | bytes]:
        return {self.folder / name: content for files in outputs.values() for name, content in files.items()}


def _weights_c(board: Board, table: Table, context: Context) -> Files:
    name = context["name"]
    gains = table.gains(board)
    width = next(size for size in (8, 16, 32) if size >= max(field.bits for field in table.fields))
    values = {
        "board": board,
        "table": table,
        "name": name,
        "macro": name.upper(),
        "code_type": f"{'' if table.fields[0].signed else 'u'}int{width}_t",
        "operating_points": operating_point_lines(table),
        "lookup": c_lookup(context),
        "calibration": context["calibration"],
        "monopulse": context["monopulse"],
        "codes": table.codes.tolist(),
        "weights": to_fixed(np.stack([gains.real, gains.imag], axis=-1), 16).tolist(),
    }
    return {f"{name}.{suffix}": render(f"c/table.{suffix}.j2", **values) for suffix in "hc"}
