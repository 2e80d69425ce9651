"""A board with its beams and codes: from keywords, from a design file that they override, or from a table."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field

from hwbeam.app.job.beams import beam_entries
from hwbeam.app.job.codes import table_of_codes
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.keywords import BEAMS, RADIATION, SEARCH, DesignOptions
from hwbeam.app.job.setup import Setup, SetupSpec, named_board, plain_values, recognised_board
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.parallel import Progress
from hwbeam.base.reading import read_start
from hwbeam.base.tomlfile import dump_toml, load_toml, validate
from hwbeam.base.writing import EDITABLE_HEADING, TABLE_MAGIC
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.designer import IdealBeams, design_all, design_at_points
from hwbeam.devices.link.status import Identity
from hwbeam.files.beams import BEAM_FILE_KEYS, BeamEntry
from hwbeam.hardware.board import Board
from hwbeam.lab.calibration.policy import Calibrated
from hwbeam.lab.verification.specification import SpecificationKeys, saved_specification
from hwbeam.targets.table.image import Table, load_table
from hwbeam.targets.table.pointing import warn_if_mispointed
from hwbeam.targets.table.quantize import DESIGN_FORMAT_VERSION, build_table, design_document


class DesignFile(SetupSpec, SpecificationKeys):
    format_version: int
    name: str | None = None
    description: str | None = None
    quantizer: QuantizerSpec = Field(default_factory=QuantizerSpec)
    beams: list[BeamEntry] = Field(min_length=1)


@dataclass(frozen=True, eq=False)
class Project:
    """It has either a `design` or a `given_table`. Nothing is designed or searched until it is needed."""

    options: DesignOptions
    setup: Setup
    file: DesignFile | None = None
    given_table: Table | None = None

    @classmethod
    def of(cls, options: DesignOptions) -> Self:
        _ = options.pool  # checks it before any work
        if options.codes is not None:
            setup = Setup.of(options)
            return cls(options, setup, None, table_of_codes(options, setup))
        if options.table is not None:
            return cls._of_table(options, options.table)
        file = None
        if options.design is not None:
            options.refuse(BEAMS, f"{argument('design')} holds the beams")
            if isinstance(options.design, IdealBeams):
                file = getattr(options.design, "file", None)
            else:
                file = _load_design_file(Path(options.design))
        return cls(options, Setup.of(options, file), file)

    @classmethod
    def _of_table(cls, options: DesignOptions, given: Table | str | os.PathLike[str]) -> Self:
        options.refuse(
            (*BEAMS, "quantizer", "effort", "max_loss_db", "design", "frequency_hz", "mode"),
            f"{argument('table')} holds finished codes",
        )
        options.warn_of_unused(("seed", "scheduler"), f"{argument('table')} holds finished codes")
        if not isinstance(given, Table) and Path(given).suffix.lower() in (".csv", ".txt", ".xlsx"):
            start = read_start(Path(given), len(TABLE_MAGIC))
            if start and start != TABLE_MAGIC:
                raise InputError(
                    f"{given} is not a table's image; for a list of codes, use {argument('codes')}"
                )
        table = given if isinstance(given, Table) else load_table(given)
        board = named_board(options) or recognised_board(table, options)
        table.check_board(board)
        table.check_geometry(board, options.force)
        return cls(options, Setup(given=board.at(table.points[0])), None, table)

    @property
    def array(self) -> Array:
        return self.setup.array

    @cached_property
    def quantizer(self) -> QuantizerSpec:
        saved = self.file.quantizer.model_dump(exclude_unset=True) if self.file else {}
        given = plain_values(self.options, *SEARCH)
        renamed = {"name" if name == "quantizer" else name: value for name, value in given.items()}
        return validate(QuantizerSpec, saved | renamed)

    @cached_property
    def design(self) -> IdealBeams | None:
        if self.given_table is not None:
            return None
        if isinstance(self.options.design, IdealBeams):
            return self.options.design
        entries = self.file.beams if self.file else beam_entries(self.options, self.array)
        specs = [entry.read(self.array) for entry in entries]
        if self.setup.grid.is_single and "tx" not in self.setup.grid.modes:
            return design_all(self.array, specs)
        if self.array.band is not None and len(self.setup.grid.frequencies_hz) > 1:
            raise InputError(f"a broadband beam covers its whole band; give one {argument('frequency_hz')}")
        return design_at_points(self.array, self.setup.frequency_hz, specs, self.setup.points)

    def require_design(self) -> IdealBeams:
        if self.design is None:
            given = "table" if self.options.codes is None else "codes"
            raise InputError(f"this needs a design, and {argument(given)} holds only codes")
        return self.design

    def calibrated_board(self, unit: Identity | None = None, predicts: bool = True) -> Calibrated:
        """With a `unit`, the calibration is its own. A pattern that is predicted needs the table's."""
        board, policy = self.setup.require_board(), self.options.policy
        if self.given_table is None:
            return policy.for_new_table(board, unit, self.setup.points)
        if (
            self.options.codes is not None
        ):  # bare codes record no calibration, so the unit's own predicts them
            return policy.for_new_table(board, unit, list(dict.fromkeys(self.given_table.points)))
        return policy.for_table(board, self.given_table, unit, required=predicts)

    def board_to_render(self) -> Calibrated:
        """For jobs that write the table out, and predict no pattern."""
        if self.given_table is not None:
            self.options.warn_of_unused(RADIATION, "the given codes are written as they are")
        board = self.setup.require_board()
        if needed := self._missing_hardware(board):
            warn(f"the table leaves out the design's {board.exact}, as no part sets it; add {needed}")
        return self.calibrated_board(predicts=False)

    def table_for(self, board: Board, progress: Progress) -> Table:
        if self.given_table is not None and self.options.codes is not None:
            return Table.for_board(board, self.given_table.codes, points=self.given_table.points)
        if self.given_table is not None:
            return self.given_table
        if self.quantizer.name == "round" or board.array.band is not None:
            self.options.warn_of_unused(
                ("seed", "effort", "max_loss_db", "scheduler"), "the codes are rounded"
            )
        return build_table(board, self.require_design(), self.quantizer, self.options.pool, progress)

    def check_flashable(self) -> Board:
        """A table holds only codes, so no part of the design may rest on a part that is merely exact."""
        board = self.setup.require_board()
        if "tx" in self.setup.grid.modes:
            board.bus.require_transmit(board.name)
        if needed := self._missing_hardware(board):  # so a bad request is refused before a port opens
            raise InputError(f"a board cannot set an exact {board.exact}; add {needed}")
        return board

    def _missing_hardware(self, board: Board) -> str | None:
        """The options that would let codes hold all of the design, if it rests on an exact part."""
        beams = self.design.beams if self.design and board.exact else ()
        if all(np.allclose(Problem(board, beam).factors, board.element_gains) for beam in beams):
            return None
        if board.exact == "amplitude":
            return f"{argument('atten_bits')} or {argument('phase_only', True)}"
        return argument("phase_bits")

    def evaluation(self, progress: Progress) -> Evaluation:
        """The design, with its table where there is hardware."""
        if self.setup.board is None:
            ideal = Evaluation(self.array, self.design, frequency_hz=self.setup.frequency_hz)
            warn_if_mispointed((one.array, None, one.ideal, one.weights) for one in ideal.beams if one.ideal)
            return ideal
        board, path = self.calibrated_board()
        return Evaluation(board.array, self.design, board, self.table_for(board, progress), None, path)

    def check_without_hardware(self) -> None:
        if self.setup.board is None:
            if self.options.policy.given is not None:
                raise InputError(f"a calibration is of a board; add {argument('board')}")
            self.options.warn_of_unused((*SEARCH, "scheduler"), "there is no hardware to quantize for")

    def as_toml(self, path: Path) -> str:
        """A design file for `path` that rebuilds this project, with its masks and weights written into it."""
        setup = _with_paths(self.setup.as_saved(), lambda name: _relative(name, path.parent))
        labels = self.file.model_dump(include={"name", "description"}, exclude_none=True) if self.file else {}
        spec = None if self.setup.board is None else self.quantizer.for_board(self.setup.board)
        document = {
            "format_version": DESIGN_FORMAT_VERSION,
            **labels,
            **saved_specification(self.file),
            **setup.model_dump(exclude_defaults=True),
        }
        return EDITABLE_HEADING + dump_toml(document | design_document(self.require_design(), spec))


def _load_design_file(path: Path) -> DesignFile:
    """With the files that it names made relative to the working folder."""

    def from_folder(name: str) -> str:
        return str(path.parent / name)

    loaded = _with_paths(load_toml(path, DesignFile, DESIGN_FORMAT_VERSION), from_folder)
    file: DesignFile = _converted(loaded, ("require_mask",), from_folder)
    beams = [_converted(beam, BEAM_FILE_KEYS, from_folder) for beam in file.beams]
    return file.model_copy(update={"beams": beams})


def _with_paths(spec: Any, convert: Callable[[str], str]) -> Any:
    if spec.board is not None and spec.board.lower().endswith(".toml"):
        spec = _converted(spec, ("board",), convert)
    return spec.model_copy(
        update={"array": _converted(spec.array, ("element_patterns", "coupling"), convert)}
    )


def _converted(section: Any, names: tuple[str, ...], convert: Callable[[str], str]) -> Any:
    paths = {name: value for name in names if isinstance(value := getattr(section, name), str)}
    return section.model_copy(update={name: convert(value) for name, value in paths.items()})


def _relative(name: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(name, folder)).as_posix()
    except ValueError:  # another drive
        return Path(name).resolve().as_posix()
