"""A request that has been resolved, and the steps from it to beams and a table."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.request import RequestKeys
from hwbeam.app.job.setup import Setup
from hwbeam.app.options.keywords import RADIATION, SEARCH, Keywords
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import Progress, Workers
from hwbeam.base.paths import relative_name
from hwbeam.base.tomlfile import dump_toml
from hwbeam.base.writing import EDITABLE_HEADING
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import has_pairs
from hwbeam.beams.synthesis.designer import IdealBeams, design_all, design_at_points
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.devices.link.status import Identity
from hwbeam.hardware.board import Board
from hwbeam.lab.calibration.policy import Calibrated, CalibrationPolicy
from hwbeam.lab.verification.specification import Specification, saved_specification
from hwbeam.targets.table.design_format import with_version
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import intents_for_pairs
from hwbeam.targets.table.made_for import remember_origin, warn_if_made_for_another
from hwbeam.targets.table.pointing import warn_if_mispointed
from hwbeam.targets.table.quantize import build_table, design_document

if TYPE_CHECKING:
    from hwbeam.app.job.steerable import SteerablePlan


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """What flags, keywords, a design file and a `Design` all resolve to. It has `beams` or a `table`."""

    setup: Setup  # the array, the board and the operating points
    request: RequestKeys  # the quantizer and the requirements, and the keys that gave the setup
    beams: tuple[BeamSpec, ...] = ()  # with their files read in
    table: Table | None = None
    has_bare_codes: bool = False  # the table was made from codes, which record no calibration
    calibration: CalibrationPolicy
    workers: Workers
    keywords: Keywords  # only to name, in a warning, those that have no effect
    folder: Path  # where the names of files start
    synthesized: IdealBeams | None = None  # an earlier job's beams, where they still hold

    @property
    def array(self) -> Array:
        return self.setup.array

    @property
    def quantizer(self) -> QuantizerSpec:
        return self.request.quantizer

    @cached_property
    def steerable(self) -> "SteerablePlan | None":
        """None unless steering data is to be made."""
        if not self.request.steerable:
            return None
        from hwbeam.app.job.steerable import SteerablePlan  # seldom needed

        return SteerablePlan.of(self.setup, self.request, self.beams, self.keywords)

    @cached_property
    def design(self) -> IdealBeams | None:
        """The ideal beams. A given table has none."""
        if self.steerable is not None:
            return self.steerable.design
        if self.table is not None or self.synthesized is not None:
            return self.synthesized
        grid = self.setup.grid
        if grid.is_single and "tx" not in grid.modes:
            return design_all(self.array, self.beams, self._errors_in_samples, self.setup.frequency_hz)
        if self.array.band is not None and len(grid.frequencies_hz) > 1:
            raise InputError(f"a broadband beam covers its whole band; give one {argument('frequency_hz')}")
        return design_at_points(
            self.array, self.setup.frequency_hz, self.beams, self.setup.points, self._errors_in_samples
        )

    @property
    def has_raw_samples(self) -> bool:
        return any(beam.raw_samples and beam.covariance is not None for beam in self.beams)

    @cached_property
    def _errors_in_samples(self) -> Complexes | None:
        """The calibration's gains on receive, if raw samples need them."""
        if not self.has_raw_samples or self.setup.board is None:
            return None
        board, _ = self.calibrated_board()
        if board.calibration is None:
            return None
        gains = board.calibration.errors_at(replace(board.point, mode="rx")).gains
        for beam in self.beams:
            if beam.raw_samples and beam.covariance is not None:
                from hwbeam.files.covariance import (
                    note_corrected,
                )  # with the readers, which are slow to import

                note_corrected(self.array, beam.without_errors(gains))
        return gains

    def for_calibrated(self, board: Board) -> "Job":
        """Raw samples are corrected by the calibration that the connected unit turned out to have."""
        if not self.has_raw_samples or board.calibration is None:
            return self
        policy = replace(
            self.calibration,
            given=board.calibration,
            force=board.calibration_is_forced or self.calibration.force,
        )
        return replace(self, calibration=policy, synthesized=None)

    def warn_of_samples(self, board: Board | None) -> None:
        """Nothing in samples tells whether they were taken before or after a calibration's correction."""
        is_calibrated = board is not None and board.calibration is not None
        if self.has_raw_samples and not is_calibrated:
            warn(f"{argument('raw_samples', True)} has no effect without a calibration")
        if is_calibrated and any(one.covariance and one.raw_samples is None for one in self.beams):
            warn(
                "the samples or the covariance are taken as already corrected for the calibration. If they "
                f"are as the channels gave them, give {argument('raw_samples', True)}; "
                f"if not, {argument('raw_samples', False)}"
            )

    def require_design(self) -> IdealBeams:
        if self.design is None:
            given = "codes" if self.has_bare_codes else "table"
            raise InputError(f"this needs a design, and {argument(given)} holds only codes")
        if self.quantizer.bandwidth_hz is not None and has_pairs(self.design.beams):
            raise InputError(
                f"a monopulse pair is made for one frequency; drop {argument('bandwidth_hz')}, "
                f"and give {argument('frequency_hz')} each one that needs a pair"
            )
        return self.design

    def points_on(self, board: Board) -> tuple[OperatingPoint, ...]:
        """One for each beam."""
        if self.table is not None:
            return tuple(self.table.points)
        design = self.require_design()
        return design.points or (board.point,) * len(design.beams)

    def calibrated_board(self, unit: Identity | None = None, predicts: bool = True) -> Calibrated:
        """With a `unit`, the calibration is its own. A pattern that is predicted needs the table's."""
        board = self.setup.require_board()
        if self.table is None:
            return self.calibration.for_new_table(board, unit, self.setup.points)
        if self.has_bare_codes:  # the unit's own calibration predicts them
            return self.calibration.for_new_table(board, unit, list(dict.fromkeys(self.table.points)))
        return self.calibration.for_table(board, self.table, unit, required=predicts)

    @property
    def takes_newest_calibration(self) -> bool:
        """Whether the store chooses it, so that the same request may later give another table."""
        policy = self.calibration
        is_stated = policy.disabled or policy.given is not None or self.setup.require_board().calibration
        return not is_stated and policy.store is not None and (self.table is None or self.has_bare_codes)

    def board_to_render(self) -> Calibrated:
        """For calls that write the table out, and predict no pattern."""
        if self.table is not None:
            unused = (*RADIATION, "bandwidth_hz")
            self.keywords.warn_of_unused(unused, "the given codes are written as they are")
        board = self.setup.require_board()
        if needed := self._missing_hardware(board):
            warn(f"the table leaves out the design's {board.exact}, as no part sets it; add {needed}")
        return self.calibrated_board(predicts=False)

    def board_to_predict(self) -> Calibrated | None:
        """For calls that need no hardware: None where there is none."""
        if self.steerable is not None or self.setup.board is not None:
            assert self.setup.board is not None
            if self.quantizer.label or self.quantizer.bandwidth_hz:
                self.quantizer.for_board(self.setup.board)  # it refuses a board that is too large for it
            if self.table is not None and not self.has_bare_codes:
                warn_if_made_for_another(self.setup.board, self.table, self.calibration.store)
            board, path = self.calibrated_board()
            self.warn_of_samples(board)
            return board, path
        self.warn_of_samples(None)
        if self.calibration.given is not None:
            raise InputError(f"a calibration is of a board; add {argument('board')}")
        self.keywords.warn_of_unused(
            (*SEARCH, "scheduler", "temperature_c"), "there is no hardware to quantize for"
        )
        return None

    def board_to_flash(self) -> Board:
        """A table holds only codes, so no part of the design may rest on a part that is merely exact."""
        board = self.setup.require_board()
        if "tx" in self.setup.grid.modes:
            board.bus.require_transmit(board.name)
        if needed := self._missing_hardware(board):
            raise InputError(f"a board cannot set an exact {board.exact}; add {needed}")
        return board

    def _missing_hardware(self, board: Board) -> str | None:
        """The options that would let codes hold all of the design, if it rests on an exact part."""
        if not board.exact or self.design is None:
            return None
        if all(np.allclose(Problem(board, beam).factors, board.element_gains) for beam in self.design.beams):
            return None
        if board.exact == "amplitude":
            return f"{argument('atten_bits')} or {argument('phase_only', True)}"
        return argument("phase_bits")

    def table_for(self, board: Board, progress: Progress, is_for_use: bool = False) -> Table:
        """A table that `is_for_use` goes to a board or into firmware, and is not only shown."""
        if self.table is not None and self.has_bare_codes:
            return Table.for_board(board, self.table.codes, points=self.table.points)
        if self.table is not None:
            return self.table
        if self.steerable is not None:
            return self.steerable.table(board)
        if self.quantizer.name == "round" or board.array.band is not None:
            unused = ("seed", "effort", "max_loss_db", "scheduler")
            self.keywords.warn_of_unused(unused, "the codes are rounded")
        elif self.quantizer.draws:
            reason = f"the quantizer {self.quantizer.label} runs in this process, and not as a search"
            self.keywords.warn_of_unused(("effort", "max_loss_db", "scheduler"), reason)
        self.warn_of_samples(board)
        specification = Specification.of(self.request)
        requirements = specification if specification.names else None
        design = self.require_design()
        return build_table(board, design, self.quantizer, self.workers, progress, requirements, is_for_use)

    def remember_written(self, table: Table) -> None:
        """So that `select` and `verify` know the request and the array of a table that is a file."""
        if self.table is None:
            remember_origin(self.calibration.store, table, self.request.array)

    def evaluation(self, calibrated: Calibrated | None, progress: Progress) -> Evaluation:
        """The design, with its table where `board_to_predict` gave hardware."""
        if calibrated is None:
            ideal = Evaluation(self.array, self.design, frequency_hz=self.setup.frequency_hz)
            warn_if_mispointed((one.array, None, one.ideal, one.weights) for one in ideal.beams if one.ideal)
            return ideal
        board, path = calibrated
        table = self.table_for(board, progress)
        intents = () if self.design else intents_for_pairs(self.calibration.store, table, board)
        return Evaluation(
            board.array,
            self.design,
            board,
            table,
            None,
            path,
            bandwidth_hz=self.quantizer.bandwidth_hz,
            intents=intents,
        )

    def from_here(self, name: str) -> str:
        """The name of one of its files, for today's working folder."""
        return name if self.folder == working_folder() else str(self.folder / name)

    def as_toml(self, path: Path) -> str:
        """A design file for `path` that rebuilds this job, with its masks and weights written into it."""
        if self.quantizer.function is not None:
            raise InputError(
                f"a design file cannot hold the Python function {self.quantizer.label}; save the table, "
                f"which holds its codes, or make the design with a {argument('quantizer')} that has a name"
            )
        request = self.setup.as_saved(self.request).with_paths(self.from_here)
        quantizer = self.quantizer if self.quantizer.model_fields_set else None
        if self.setup.board is not None and self.steerable is None:
            quantizer = self.quantizer.for_board(self.setup.board)
        document = {
            **request.model_dump(include={"name", "description", "steerable"}, exclude_defaults=True),
            **saved_specification(request),
            **request.with_paths(lambda name: relative_name(name, path.parent)).setup_document(),
            **design_document(self.require_design(), quantizer),
        }
        return EDITABLE_HEADING + dump_toml(with_version(document))


class Designed:
    """A result that can stand for its job in a later call."""

    job: Job


def working_folder() -> Path:
    try:
        return Path.cwd()
    except FileNotFoundError:  # it was deleted, which matters only to a job that names a file in it
        return Path()
