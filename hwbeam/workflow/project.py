"""Design files. The command line's options fill the same model, and may override a file's."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from hwbeam.array.geometry import Array
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ, ArraySpec
from hwbeam.base.errors import InputError
from hwbeam.base.parallel import Progress, Workers
from hwbeam.base.tomlfile import Section, dump_toml, load_toml
from hwbeam.base.writing import EDITABLE_HEADING
from hwbeam.files.beams import BEAM_FILE_KEYS, BeamEntry
from hwbeam.hardware.board import Board, find_board
from hwbeam.hardware.generic import HardwareSpec
from hwbeam.lab.choice import Choice
from hwbeam.quantization.quantizer import QuantizerSpec
from hwbeam.synthesis.designer import Design, design_all
from hwbeam.table.image import Table
from hwbeam.table.quantize import DESIGN_FORMAT_VERSION, build_table, design_document
from hwbeam.workflow.outcome import Outcome


class DesignFile(Section):
    format_version: int
    name: str | None = None
    description: str | None = None
    board: str | None = None
    frequency_hz: float | None = Field(default=None, ge=MIN_FREQUENCY_HZ, le=MAX_FREQUENCY_HZ)
    array: ArraySpec = Field(default_factory=ArraySpec)
    hardware: HardwareSpec = Field(default_factory=HardwareSpec)
    quantizer: QuantizerSpec = Field(default_factory=QuantizerSpec)
    beams: list[BeamEntry] = Field(min_length=1)


def load_design_file(path: Path) -> DesignFile:
    """With the files that it names made relative to the working folder."""
    return _with_paths(
        load_toml(path, DesignFile, DESIGN_FORMAT_VERSION), lambda name: str(path.parent / name)
    )


@dataclass(frozen=True, eq=False)
class Project:
    file: DesignFile
    calibration: Choice = field(default_factory=Choice)  # for work with no unit connected

    @cached_property
    def named_board(self) -> Board | None:
        """The board that a name or file gives, before other options change it."""
        if self.file.board is None:
            return None
        if self.file.array.has_geometry:
            raise InputError(
                "a board has its own geometry; give --board, or --elements or --positions, not both"
            )
        return find_board(self.file.board, Path()).at_frequency(self.file.frequency_hz)

    @property
    def frequency_hz(self) -> float | None:
        return self.named_board.frequency_hz if self.named_board else self.file.frequency_hz

    @cached_property
    def array(self) -> Array:
        return self.file.array.build(
            self.frequency_hz, Path(), self.named_board.array if self.named_board else None
        )

    def board_with(self, hardware: HardwareSpec) -> Board | None:
        board = hardware.apply(self.array, self.frequency_hz, self.named_board)
        if board is None and self.calibration.file is not None:
            raise InputError("a calibration is of a board; add --board")
        return board and self.calibration.for_new_table(board, None)[0]

    @cached_property
    def board(self) -> Board | None:
        """None where there is an array but no hardware."""
        return self.board_with(self.file.hardware)

    def require_board(self) -> Board:
        if self.board is None:
            raise InputError(
                "no hardware given; use --board, or --phase-bits with --atten-bits, or --word-bits"
            )
        return self.board

    @cached_property
    def design(self) -> Design:
        return design_all(self.array, [entry.read(self.array) for entry in self.file.beams])

    def table(self, workers: Workers, progress: Progress) -> Table:
        return build_table(self.require_board(), self.design, self.file.quantizer, workers, progress)

    def outcome(self, workers: Workers, progress: Progress) -> Outcome:
        """The design, with its table where there is hardware."""
        table = None if self.board is None else self.table(workers, progress)
        return Outcome(self.array, self.design, self.board, table, calibration_file=self.calibration.file)

    def as_toml(self, path: Path) -> str:
        """A design file for `path` that rebuilds this project, with masks and weights written into it."""
        file = _with_paths(self.file, lambda name: _relative(name, path.parent))
        setup = file.model_dump(exclude_defaults=True, exclude={"quantizer", "beams"})
        spec = None if self.board is None else self.file.quantizer.for_board(self.board)
        return EDITABLE_HEADING + dump_toml(setup | design_document(self.design, spec))


def _with_paths(file: DesignFile, convert: Callable[[str], str]) -> DesignFile:
    def changed(section: Any, *names: str) -> Any:
        paths = {name: value for name in names if isinstance(value := getattr(section, name), str)}
        return section.model_copy(update={name: convert(value) for name, value in paths.items()})

    is_file = file.board is not None and file.board.lower().endswith(".toml")
    file = changed(file, "board") if is_file else file
    beams = [changed(beam, *BEAM_FILE_KEYS) for beam in file.beams]
    return file.model_copy(
        update={"array": changed(file.array, "element_patterns", "coupling"), "beams": beams}
    )


def _relative(name: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(name, folder)).as_posix()
    except ValueError:  # another drive
        return Path(name).resolve().as_posix()
